"""Estimates with their intervals, and how much of each the data gave, as against the prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from fitting.problem.assembly import FitProblem
from fitting.problem.space import LEVEL, Z

from .laplace import Laplace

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
    problem: FitProblem, laplace: Laplace, gradient: np.ndarray
) -> dict[str, Estimate]:
    """`gradient` is what is left of the objective's at the optimum."""
    space, layout = problem.space, problem.space.layout
    values, (lows, highs) = space.natural(laplace.x), laplace.limits()
    determined, bound = laplace.determined, space.on_bound(laplace.x)
    narrowing = np.clip(1 - laplace.spread / space.prior_sd, 0.0, 1.0)
    # If prior and data agree, an estimate strays from the prior's centre by as much variance as the
    # data took away. A last Newton step keeps the optimiser's slack from passing for a conflict.
    strays = space.prior_sd * np.sqrt(np.maximum(1 - (1 - narrowing) ** 2, 1e-3**2))
    exact = laplace.x - laplace.root @ (np.where(bound, 0.0, gradient) @ laplace.root)
    conflict = np.abs(exact - space.prior_mean) > _CONFLICT * strays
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


def of_output(name: str, value: float, sd: float, prior: tuple[float, float]) -> Estimate:
    """The delta method: on the logit of a prevalence, and on the logarithm of a positive value."""
    reach = Z * sd * np.array([-1.0, 1.0])
    if "prevalence" in name and 0 < value < 1:
        low, high = expit(logit(value) + reach / (value * (1 - value)))
    elif value > 0:
        low, high = value * np.exp(np.clip(reach / value, -100, 100))
    else:
        low, high = value + reach
    narrowing = narrowed((low, high), prior)
    tight = np.isfinite(high - low) and (value <= 0 or high < WIDEST_OUTPUT * low)
    determined = bool(tight and not narrowing < LEARNT)
    return Estimate(value, float(low), float(high), determined, False, "", "", *prior, narrowing)
