"""The errors and the warning that the library raises on purpose."""

import difflib
import importlib
from collections.abc import Iterable
from numbers import Integral
from types import ModuleType
from typing import Any

CHECK = "Check the input: "
"""Begins each note on a file that is also a warning. A report puts those before all else."""


class InputError(ValueError):
    """A file, a declaration or an argument is wrong. The message says what to change."""


class SolveError(RuntimeError):
    """There is no trustworthy numerical result. The message says why, and what to try."""


class SeasonalWarning(UserWarning):
    """The result is valid, but easy to misread without this note."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, offering the nearest one."""
    names = list(known)
    folded = {n.casefold(): n for n in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    choices = f" Choose from: {listed}." if names else " There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint}{choices}")


SIZE_LIMITS = {
    "stages": 2_000,
    "periods": 256,
    "doublings": 8,
    "harmonics": 182,
    "years": 1_000,
    "burn_in": 1_000,
    "starts": 10_000,
    "horizon": 10_000,
    "origins": 10_000,
    "chains": 1_000,
    "paths": 10_000_000,
    "knots": 10_000,
    "controls": 100,  # the numbers in their parameters
    "strategies": 6,  # the controls whose subsets they are
    "controlled periods": 100,  # in the horizon of an optimal control
    **dict.fromkeys(("samples", "draws", "n", "warmup"), 1_000_000),
}
"""By the name of an argument. Far beyond these, a call would exhaust the memory or never end."""

MOST_NUMBERS = 500_000_000  # in one result, which is 4 GB


def whole_number(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number from `least` to `most`, or to its usual limit."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` must be a whole number, {least} or more, but got {value!r}.")
    if int(value) > (most := most or SIZE_LIMITS.get(name, int(value))):
        raise InputError(f"The limit for `{name}` is {most:,}, but got {value:,}. Ask for fewer.")
    return int(value)


def require_room(count: int, of: str) -> None:
    if count > MOST_NUMBERS:
        raise InputError(
            f"The result would hold {count:,} numbers, and the limit is {MOST_NUMBERS:,}. Ask for "
            f"fewer {of}."
        )


def checked_solver(solver: Any, adaptive: bool = True) -> Any:
    """`solver`, if it is None or a diffrax solver. For `adaptive` steps it estimates its error."""
    if solver is None:
        return None
    import diffrax

    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(
            f"`solver` must be a diffrax solver, such as diffrax.Dopri8(): {solver!r}."
        )
    lacking = adaptive and not isinstance(solver, diffrax.AbstractAdaptiveSolver)
    return diffrax.HalfSolver(solver) if lacking else solver


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. Install the {extra!r} extra: "
            f'run pip install ".[{extra}]" in a clone of seasonal.'
        ) from error
