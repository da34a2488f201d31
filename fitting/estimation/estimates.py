"""Estimates with their intervals, and how much of each the data gave, as against the prior."""

from dataclasses import dataclass

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.space import LEVEL

from . import thresholds
from .laplace import Laplace
from .posterior import interval_ends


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
        return self.narrowing < thresholds.LEARNT


def of_parameters(
    problem: FitProblem,
    laplace: Laplace,
    draws: np.ndarray,
    conflicts: np.ndarray,
) -> dict[str, Estimate]:
    """At `laplace.x`, with intervals from the `draws`."""
    space, layout = problem.space, problem.space.layout
    values, drawn = space.natural(laplace.x), space.natural(draws)
    narrowing = np.clip(1 - laplace.spread / space.prior_sd, 0.0, 1.0)
    determined = laplace.determined & (~space.has_prior | (narrowing >= thresholds.LEARNT))
    on_bound, table = space.on_bound(laplace.x), {}

    def ends(i: int) -> tuple[float, float]:
        """The interval of a value on a bound runs from there, and leaves all 10% on one side."""
        if not on_bound[i]:
            return interval_ends(drawn[:, i])
        low, high = interval_ends(drawn[:, i], np.array([1 - LEVEL, LEVEL]))
        upper = laplace.x[i] > space.low[i] + space.width[i] / 2
        least, most = space.natural(space.low)[i], space.natural(space.high)[i]
        return (low, float(most)) if upper else (float(least), high)

    in_network = space.weight & layout.mask(dict(layout.trees))
    for i in np.flatnonzero(~problem.parameters.in_terms & ~in_network):
        about = problem.parameters.about(int(i))
        prior = about.prior
        table[layout.labels[i]] = Estimate(
            float(values[i]),
            *ends(int(i)),
            bool(determined[i]),
            bool(on_bound[i]),
            about.unit,
            about.description,
            prior_low=np.nan if prior is None else prior.low,
            prior_high=np.nan if prior is None else prior.high,
            narrowing=np.nan if prior is None else float(narrowing[i]),
            conflict=bool(abs(conflicts[i]) > thresholds.CONFLICT),
            source="" if prior is None else prior.source,
        )
    return table


def narrowed(interval: tuple[float, float], prior: tuple[float, float]) -> float:
    """By what share an interval is shorter than the prior's; in logarithms, if positive."""
    ends = np.array([interval, prior])
    if np.isnan(ends).any():
        return np.nan
    after, before = np.ptp(np.log(ends) if ends.min() > 0 else ends, axis=1)
    return float(max(0.0, 1 - after / before)) if before > 0 else 0.0


def of_output(value: float, ends: tuple[float, float], prior: tuple[float, float]) -> Estimate:
    (low, high), narrowing = ends, narrowed(ends, prior)
    tight = np.isfinite(high - low) and (value <= 0 or high < thresholds.OUTPUT_WIDEST * low)
    determined = bool(tight and not narrowing < thresholds.LEARNT)
    return Estimate(value, low, high, determined, False, "", "", *prior, narrowing)
