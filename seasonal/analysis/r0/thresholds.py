"""Reproduction numbers of some routes alone, and of an invader among residents."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal._core.binding import Inputs, bind
from seasonal._core.declaration import names
from seasonal._core.dispatch import dispatch, kernel
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import Status
from seasonal._core.progress import progress_line
from seasonal._core.structure import Structure
from seasonal.analysis.steady.totals import without_infection
from seasonal.climate import Climate
from seasonal.errors import InputError, SeasonalWarning, unknown, whole_number
from seasonal.model import Model, Params
from seasonal.solvers.arrays import all_known, frozen, known
from seasonal.solvers.problem import Method, Tolerances
from seasonal.solvers.solve import integrate

from .reproduction import checked_r0, note_imports

_LONGEST = 16  # periods in a resident's cycle
_MOST_PERIODS = 2000
_CLOSED = 1e-5
_GONE = 1e-100  # of the largest state


def type_r0(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    flows: str | Iterable[str],
    throw: bool = True,
) -> Array:
    """The type, or target, reproduction number of some routes of infection.

    It is the periodic R0 with only these infections in F, and the others in V. Cutting them all by
    more than this factor ends transmission. If the other routes alone sustain the infection there
    is no such factor, and the error says so.

    Args:
        model, params, climate, throw: as in `r0`.
        flows: the names of one or more `Infection` flows.

    Returns:
        The reproduction number, as a scalar array.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.type_r0(sn.models.thermal(), flows="infection") ** 0.5), 6)
        1.518246
    """
    model = model._traced_for(climate)
    structure, chosen = model._structure, names(flows)
    if not chosen:
        raise InputError(f"`flows` is empty. Choose from: {', '.join(structure.generating)}.")
    for name in chosen:
        if name not in structure.generating:
            raise unknown("infection", name, structure.generating)
    others = tuple(name for name in structure.generating if name not in chosen)
    inputs = model._inputs(params, climate, fixed_delays=True)
    note_imports(model, inputs, "This type reproduction number")
    typed = replace(structure, passive=others, question="type") if others else structure
    return checked_r0(typed, inputs, throw)[0]


class _History(NamedTuple):
    periods: Array
    ys: Array  # the state at the start of each of the last few periods, newest first
    status: Status


@kernel
def _cycle_length(
    structure: Structure, method: Method, _: None, inputs: Inputs
) -> tuple[Array, Status]:
    """The fewest periods after which the residents' run repeats, or comes nearest to it."""
    system, status = bind(structure, inputs, method, imports=False)
    if system.features.autonomous or not structure.uninfected_states.size:
        return jnp.ones(()), status
    problem, ts = Dynamics(system, structure.uninfected_states), jnp.array([0.0, system.period])

    def gaps(ys: Array) -> Array:
        size = jnp.maximum(ys[:1], ys[1:]) + _GONE * jnp.max(ys)
        return jnp.max(jnp.abs(ys[1:] - ys[:1]) / size, axis=1)

    def one_period(s: _History) -> _History:
        solution = integrate(problem, s.ys[0], ts, Tolerances(1e-9), method)
        y = solution.y
        y = jnp.where(s.ys[0] > 0, jnp.maximum(y, _GONE**2 * jnp.max(y)), y)  # no trough is final
        return _History(
            s.periods + 1, jnp.concatenate([y[None], s.ys[:-1]]), problem.status(solution)
        )

    def going(s: _History) -> Array:
        return s.status.ok & (s.periods < _MOST_PERIODS) & ~(jnp.min(gaps(s.ys)) < _CLOSED / 100)

    y0 = structure.uninfected_states.pack(without_infection(system))
    history = jnp.concatenate([y0[None], jnp.zeros((_LONGEST, len(y0)))])
    _periods, ys, status = lax.while_loop(
        going, one_period, _History(jnp.zeros((), int), history, status)
    )
    near = gaps(ys) <= jnp.maximum(_CLOSED, 3 * jnp.min(gaps(ys)))
    return 1.0 + jnp.argmax(near), status


def invasion_r0(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    invader: str | Iterable[str],
    periods: int | None = None,
    throw: bool = True,
) -> Array:
    """The periodic R0 of some states, on the attractor that the rest reach without them.

    The invader, when it is rare, spreads exactly when this is above 1. The residents start from
    `initial`, with the invader's share put back where it came from.

    Args:
        model, params, climate, throw: as in `r0`.
        invader: all the infected states of the invading strain.
        periods: how many periods the residents' cycle spans. By default a long run finds that, up
            to 16. Under `jit` or `vmap` the default is 2, which serves for yearly cycles too.

    Returns:
        The invasion number, as a scalar array.
    """
    model = model._traced_for(climate)
    structure, states = model._structure, names(invader)
    for state in states:
        if state not in model.infected:
            raise unknown("infected state", state, model.infected)
    own = [r.name for r in structure.routes if r.infection and r.target in states]
    if not own:
        raise InputError(
            "No Infection leads to the states in `invader`. List all the infected states of the "
            f"invading strain, from {', '.join(model.infected)}."
        )
    inputs = model._inputs(params, climate, fixed_delays=True)
    note_imports(model, inputs, "This invasion number")
    rare = replace(
        structure,
        infected=states,
        passive=tuple(name for name in structure.generating if name not in own),
        disease_free=False,
        vectors=tuple(name for name in model.infected if name not in states),
        question="invasion",
    )
    period_count = (
        _period_count(rare, inputs) if periods is None else whole_number("periods", periods)
    )
    with progress_line("Finding the invasion number"):
        value, absent = checked_r0(replace(rare, period_count=period_count), inputs, throw)
    if known(absent):
        message = (
            "No resident infection persists without the invader, so this is the invader's own R0. "
            "Check that the residents are present in `initial`, and that their R0 is above 1."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)
    return value


def _period_count(structure: Structure, inputs: Inputs) -> int:
    """After a failure it is 1, and the search for the orbit then gives the reason."""
    if not all_known(inputs):
        return 2
    staged = replace(structure, chain=16) if structure.fixed_delays else structure
    period_count = dispatch(_cycle_length, staged, None, frozen(inputs), throw=False)
    return int(np.nan_to_num(period_count, nan=1))
