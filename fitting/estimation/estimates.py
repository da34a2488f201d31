"""Estimates with their intervals, and how much of each the data gave, as against the prior."""

from dataclasses import dataclass

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.space import LEVEL, Scales
from seasonal.internal import Layout

from .laplace import Laplace
from .marginals import Ridge

LEARNT = 0.2  # the least narrowing at which a number is the data's, and not the prior's
WIDEST_OUTPUT = 100.0  # the largest ratio of an interval's ends at which an output is determined
_CONFLICT = 3.0  # standard deviations


@dataclass(frozen=True)
class Estimate:
    """A value with its 90% interval, which means little unless the data have `determined` it.

    Attributes:
        prior_low, prior_high: the 90% interval before the data were seen; NaN if there is none.
        narrowing: by what share the data shortened that interval, on its own scale.
        conflict: whether the data pull the value further from its prior than chance explains.
        source: where a parameter's prior comes from.
    """

    value: float
    low: float
    high: float
    determined: bool
    on_bound: bool
    unit: str
    description: str
    prior_low: float = np.nan
    prior_high: float = np.nan
    narrowing: float = np.nan
    conflict: bool = False
    source: str = ""

    @property
    def from_prior(self) -> bool:
        """Whether the data added so little that this is an assumption, and no finding."""
        return self.narrowing < LEARNT


def of_parameters(
    problem: FitProblem, laplace: Laplace, gradient: np.ndarray, ridge: Ridge | None
) -> dict[str, Estimate]:
    """`gradient` is what the optimiser left of its objective's."""
    space, layout = problem.space, problem.space.layout
    values, (lows, highs) = space.natural(laplace.x), laplace.limits()
    determined, bound = laplace.determined, space.on_bound(laplace.x)
    narrowing = np.clip(1 - laplace.spread / space.prior_sd, 0.0, 1.0)
    # If prior and data agree, an estimate strays from the prior's centre by as much variance as the
    # data took away. A last Newton step keeps the optimiser's slack from passing for a conflict.
    strays = space.prior_sd * np.sqrt(np.maximum(1 - (1 - narrowing) ** 2, 1e-3**2))
    exact = laplace.x - laplace.root @ (np.where(bound, 0.0, gradient) @ laplace.root)
    conflict = np.abs(exact - space.prior_mean) > _CONFLICT * strays
    if ridge is not None:
        ends = np.clip(ridge.coordinates(), space.low, space.high)
        lows, highs = (
            space.natural(np.minimum(ends[0], laplace.x)),
            space.natural(np.maximum(ends[1], laplace.x)),
        )
    table = {}
    for i in np.flatnonzero(~problem.parameters.in_terms):
        about = problem.parameters.declared[layout.names[layout.owners[i]]]
        prior = about.prior
        table[layout.labels[i]] = Estimate(
            float(values[i]),
            float(lows[i]),
            float(highs[i]),
            bool(determined[i] and (prior is None or narrowing[i] >= LEARNT)),
            bool(bound[i]),
            about.unit,
            about.description,
            prior_low=np.nan if prior is None else prior.low,
            prior_high=np.nan if prior is None else prior.high,
            narrowing=np.nan if prior is None else float(narrowing[i]),
            conflict=bool(conflict[i]),
            source="" if prior is None else prior.source,
        )
    return table


def central(draws: np.ndarray) -> tuple[float, float]:
    """The 90% interval of those draws that could be solved, if most could."""
    solved = draws[np.isfinite(draws)]
    if 2 * len(solved) <= len(draws):
        return np.nan, np.nan
    low, high = np.quantile(solved, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2])
    return float(low), float(high)


def narrowed(interval: tuple[float, float], prior: tuple[float, float]) -> float:
    """By what share an interval is shorter than the prior's; in logarithms, if positive."""
    ends = np.array([interval, prior])
    if np.isnan(ends).any():
        return np.nan
    after, before = np.ptp(np.log(ends) if ends.min() > 0 else ends, axis=1)
    return float(max(0.0, 1 - after / before)) if before > 0 else 0.0


def scales_of(labels: tuple[str, ...], values: np.ndarray) -> Scales:
    """Where outputs are about normal: the logit of a prevalence, the log of a positive value."""
    shares = np.array(["prevalence" in label for label in labels]) & (values > 0) & (values < 1)
    return Scales(Layout("output", labels, ((),) * len(labels)), (values > 0) & ~shares, shares)


def of_output(value: float, low: float, high: float, prior: tuple[float, float]) -> Estimate:
    low, high = float(np.minimum(low, value)), float(np.maximum(high, value))
    narrowing = narrowed((low, high), prior)
    tight = np.isfinite(high - low) and (value <= 0 or high < WIDEST_OUTPUT * low)
    determined = bool(tight and not narrowing < LEARNT)
    return Estimate(value, low, high, determined, False, "", "", *prior, narrowing)
