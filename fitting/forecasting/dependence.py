"""Make path k of every location belong together, so that the paths can be added up.

Each location's random numbers keep their distribution, and so its own forecast keeps its. Only how
they go with the other locations' changes: this is a Student t copula with one common factor.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .lapses import TAILS

_USUAL, _WORTH = 0.3, 12  # the prior correlation, and the periods of data that it counts as
_OUTLYING = 3.0  # standard deviations, at which a past error is clipped


class Variates(NamedTuple):
    """The random numbers behind one series' paths, with a row for each path."""

    normals: np.ndarray  # a column for each period
    tail_scale: np.ndarray  # which makes them Student t, with a variance of 1
    uniform: np.ndarray  # a path takes the last rows for a lapse if this is below its chance
    weather: np.ndarray  # which of the weathers that may come
    weathers: int  # how many there are

    @classmethod
    def draw(
        cls, draws: int, periods: int, weathers: int, rngs: Sequence[np.random.Generator]
    ) -> "Variates":
        tails, lapse = rngs[0].spawn(2)
        return cls(
            rngs[0].normal(size=(periods, draws)).T,
            np.sqrt((TAILS - 2) / tails.chisquare(TAILS, (draws, 1))),
            lapse.random((draws, 1)),
            rngs[1].integers(weathers, size=draws),
            weathers,
        )


def correlation(errors: Sequence[pd.Series]) -> float:
    """How far locations move together, from their standardised one-step errors, indexed by time.

    It is the mean correlation of two locations' errors in the same period,

        r = Σ_t Σ_{i≠j} e_it e_jt / Σ_t Σ_{i≠j} (e_it² + e_jt²)/2,

    shrunk to (T r + 12 × 0.3) / (T + 12), where T periods have two errors or more. Since errors
    that cancel are not to be relied on, it is at least 0.
    """
    table = pd.concat(errors, axis=1, sort=True).clip(-_OUTLYING, _OUTLYING)
    table = table[table.count(axis=1) > 1]
    squares = (table**2).sum(axis=1)
    products = (table.sum(axis=1) ** 2 - squares).sum()
    variances = ((table.count(axis=1) - 1) * squares).sum()
    if not variances > 0:
        return _USUAL
    shrunk = (len(table) * products / variances + _WORTH * _USUAL) / (len(table) + _WORTH)
    return max(float(shrunk), 0.0)


def coupled(
    each: Sequence[Variates], times: Sequence[np.ndarray], rho: float, rng: np.random.Generator
) -> list[Variates]:
    """The locations' variates, with the correlation `rho` in each period. `times` are the periods'.

    A location's normal u_it becomes √ρ f_t + √(1 − ρ) u_it, with one factor f_t for them all. They
    also share the tail scale, the verdict on a lapse, and the year of weather.
    """
    periods = np.unique(np.concatenate(times))
    factor = rng.normal(size=(len(periods), len(each[0].normals))).T
    leader = max(each, key=lambda own: own.weathers)
    return [
        leader._replace(
            normals=np.sqrt(rho) * factor[:, np.searchsorted(periods, own_times)]
            + np.sqrt(1 - rho) * own.normals,
            # A location that lacks the leader's year keeps its own, so all stay equally likely.
            weather=np.where(leader.weather < own.weathers, leader.weather, own.weather),
            weathers=own.weathers,
        )
        for own, own_times in zip(each, times, strict=True)
    ]
