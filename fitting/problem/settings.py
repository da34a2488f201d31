"""The choices that define a fit, and their defaults."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from seasonal import InputError, Prior
from seasonal.internal import FillGaps, checked_solver, unknown, whole_number

from .campaigns import CampaignSource, read

Observe = Literal["incidence", "prevalence"]
LikelihoodName = Literal["negbin", "poisson", "squares"]
SeriesLikelihood = Literal["negbin", "poisson", "squares", "binomial", "custom"]
"""The last is what a saved fit has in place of a user's function."""
Start = Literal["initial", "burn-in", "orbit"]

FILL_GAPS: FillGaps = "error"
_CHOICES = {"observe": Observe, "start": Start}
OPTIMISERS = ("scoring", "adam", "lbfgs")
_OPTAX_STEPS = 3000  # in place of the default `max_iterations`


def split_at_commas(text: str) -> list[str]:
    """At those outside brackets, which keeps `contacts[0,1]` whole."""
    return re.split(r",(?![^\[]*\])", text)


class _Default(int):
    """Tells the default number of iterations from the same number that was given."""


class FitOptions(TypedDict, total=False):
    """The keywords of `fit` that `fit_many` and `backtest` hand on to it."""

    free: str | Iterable[str] | None
    bounds: Mapping[str, tuple[float, float]] | None
    priors: Mapping[str, Prior | None] | None
    reporting: float
    observe: Observe
    likelihood: LikelihoodName | Callable[..., Any]
    start: Start
    burn_in: int
    starts: int
    max_iterations: int
    seed: int
    campaigns: CampaignSource
    solver: Any
    optimiser: Any


@dataclass(frozen=True)
class Settings:
    """`FitOptions`, checked. `free` is None until the model's defaults are filled in."""

    free: tuple[str, ...] | None = None
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    reporting: float = 1.0
    observe: Observe = "incidence"
    likelihood: Any = "negbin"  # a name, or a user's log density
    start: Start = "burn-in"
    burn_in: int = 5
    starts: int = 8
    max_iterations: int = _Default(300)
    seed: int = 0
    priors: Mapping[str, Prior | None] = field(default_factory=dict)
    campaigns: Any = None  # a table as it was read; in a request, the rounds of its one location
    shares: Mapping[str, float] = field(default_factory=dict)  # values of series' own `reporting`
    solver: Any = None  # a diffrax solver. It is not saved, since it does not change the result
    optimiser: Any = None  # None for Fisher scoring, a name, or any of optax's. Nor is this saved

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        known = list(FitOptions.__annotations__)
        for name in options:
            if name not in known:
                raise unknown("option", name, known)
        return cls(**options)

    def __post_init__(self) -> None:
        if self.free is not None:
            names = split_at_commas(self.free) if isinstance(self.free, str) else self.free
            unique = dict.fromkeys(str(name).strip() for name in names if str(name).strip())
            object.__setattr__(self, "free", tuple(unique))
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in get_args(choices):
                raise unknown(f"choice of {name}", getattr(self, name), get_args(choices))
        if not (callable(self.likelihood) or self.likelihood in get_args(SeriesLikelihood)):
            raise unknown("choice of likelihood", self.likelihood, get_args(LikelihoodName))
        self._check_optimiser()
        object.__setattr__(self, "campaigns", read(self.campaigns))
        if self.campaigns is not None and self.start == "orbit":
            raise InputError("A run with campaigns cannot start on an orbit. Use start='burn-in'.")
        for name, least in (("burn_in", 0), ("starts", 1), ("max_iterations", 1), ("seed", 0)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        checked_solver(self.solver)
        for name, share in {"reporting": self.reporting, **self.shares}.items():
            if (
                np.ndim(share)
                or np.asarray(share).dtype.kind not in "iuf"
                or not 0 < share < np.inf
            ):
                raise InputError(f"`{name}` must be a positive number, not {share!r}.")
        bounds = {}
        for name, pair in (self.bounds or {}).items():
            if np.shape(pair) != (2,) or not float(pair[0]) < float(pair[1]):
                raise InputError(f"The bounds of {name!r} must be (low, high), with low < high.")
            bounds[name] = (float(pair[0]), float(pair[1]))
        object.__setattr__(self, "bounds", bounds)
        if not isinstance(self.priors, Mapping | None):
            raise InputError("`priors` must map names to priors, as in {'beta': Prior(0.1, 0.5)}.")
        for name, prior in (self.priors or {}).items():
            if not isinstance(prior, Prior | None):
                raise InputError(f"The prior of {name!r} must be Prior(low, high), or None.")
        object.__setattr__(self, "priors", dict(self.priors or {}))

    def _check_optimiser(self) -> None:
        optimiser = self.optimiser
        if isinstance(optimiser, str):
            if optimiser not in OPTIMISERS:
                raise unknown("optimiser", optimiser, OPTIMISERS)
            object.__setattr__(self, "optimiser", None if optimiser == "scoring" else optimiser)
        elif optimiser is not None and not all(hasattr(optimiser, x) for x in ("init", "update")):
            raise InputError(
                f"`optimiser` must be one of {', '.join(OPTIMISERS)}, or an optax optimiser that "
                f"has been built, such as optax.adam(0.05), not {optimiser!r}."
            )
        if self.optimiser is not None and isinstance(self.max_iterations, _Default):
            object.__setattr__(self, "max_iterations", _OPTAX_STEPS)

    @property
    def defaults_are_free(self) -> bool:
        """Whether the model's own list is free, as it is if `free` is None or begins with +."""
        return self.free is None or any(name.startswith("+") for name in self.free)

    @property
    def named_free(self) -> tuple[str, ...]:
        """What the user frees by name. Beside the model's own list, a prior frees its parameter."""
        given = [k for k, prior in self.priors.items() if prior and self.defaults_are_free]
        return tuple(name.lstrip("+ ") for name in (*(self.free or ()), *given))
