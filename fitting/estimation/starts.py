"""Where the search starts: at points that span the plausible values of R0."""

from functools import partial

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import SEARCH
from fitting.running.threads import side_by_side

from .optimisers import surface

_SCREENED = 4  # random points tried for each start that is kept


def _calibrated(problem: FitProblem, x: np.ndarray) -> tuple[float, np.ndarray]:
    """x with the reporting and dispersion that suit it, and the objective there."""
    space, counted = problem.space, ~np.isnan(problem.cases.values)
    y = problem.cases.values[counted]
    expected = problem.expected_cases(x, SEARCH, persist=problem.stiff)[counted]
    if not np.isfinite(expected).all():
        return np.inf, x
    values = space.values(x)
    declared = problem.parameters.declared.get("reporting")
    scales = problem.counts.estimates_reporting or problem.reporting_is_scale
    if declared is not None and declared.prior is None and scales:
        limit = 0.9 * (declared.range or (0, np.inf))[1]
        reporting = min(values["reporting"] * y.sum() / expected.sum(), limit)
        expected, values["reporting"] = expected * reporting / values["reporting"], reporting
    values |= problem.counts.likelihood.guess(y, expected)
    x = space.close(space.open(space.coordinates(values), margin=1e-6))[0]
    return float(np.nan_to_num(surface(problem, SEARCH).value(x), nan=np.inf)), x


def _log_r0(problem: FitProblem, x: np.ndarray) -> float:
    value = problem.r0(x, persist=False)
    return float(np.log(value)) if value > 0 else np.nan


def _lever(problem: FitProblem, x: np.ndarray) -> np.ndarray:
    """A change in x that raises R0 by an e-fold, mostly through what is least known; or 0."""
    space, slope = problem.space, np.zeros(len(x))
    here, steps = _log_r0(problem, x), 0.05 * space.unit * np.where(space.open(x) > 0, -1, 1)
    if np.isnan(here):
        return slope
    for i in np.flatnonzero(problem.parameters.in_model & ~problem.parameters.in_terms):
        slope[i] = (_log_r0(problem, x + steps * (np.arange(len(x)) == i)) - here) / steps[i]
    slope = np.nan_to_num(slope)
    lever = slope * np.where(space.has_prior, 4 * space.prior_sd, space.width) ** 2
    return lever / (lever @ slope) if lever @ slope > 1e-4 else 0 * slope


def _random(
    problem: FitProblem, rng: np.random.Generator, centre: np.ndarray, far: bool
) -> np.ndarray:
    """A point near the `centre` u, or if `far` anywhere in the ranges. Priors take precedence."""
    space, count = problem.space, len(centre)
    u = centre + rng.normal(size=count) * np.where(space.logarithmic | space.bounded, 1.0, 0.5)
    if far:
        u = np.where(space.bounded, rng.logistic(size=count).clip(-3, 3), u)
    drawn = space.prior_mean + rng.normal(size=count) * np.where(space.has_prior, space.prior_sd, 0)
    u = np.where(space.has_prior, space.open(drawn, margin=1e-3), u)
    return space.close(np.where(problem.parameters.in_terms, centre, u))[0]


def _best_at(
    problem: FitProblem, lever: np.ndarray, group: tuple[float, list[np.ndarray]]
) -> np.ndarray:
    """The best of some points, each first moved towards the same R0."""
    space, (target, points), tried = problem.space, group, []
    for x in points:
        if lever.any() and np.isfinite(gap := np.log(target) - _log_r0(problem, x)):
            x = space.close(space.open(x + np.clip(gap, -4, 4) * lever, margin=0.02))[0]
        tried.append(_calibrated(problem, x))
    return min(tried, key=lambda pair: pair[0])[1]


def starting_points(problem: FitProblem, count: int) -> list[np.ndarray]:
    """The defaults, and then one point at each of a ladder of R0s from 0.9 to 13.

    Random points alone would seldom fall near the threshold, where the fit changes most, and would
    lose a first comparison to those where transmission is saturated and nothing matters much.
    """
    space, rng = problem.space, np.random.default_rng(problem.settings.seed)
    centre = space.open(space.start, margin=1e-6)
    centre = np.where(space.logarithmic & space.bounded, np.clip(centre, -3, 3), centre)
    first = _calibrated(problem, space.close(centre)[0])[1]
    if count == 1:
        return [first]
    ladder = 0.75 + 0.1 * 160 ** ((np.arange(count - 1) + 0.5) / (count - 1))
    groups = [
        (target, [_random(problem, rng, centre, far=k % 2 == 1) for _ in range(_SCREENED)])
        for k, target in enumerate(ladder)
    ]
    return [first, *side_by_side(partial(_best_at, problem, _lever(problem, first)), groups)]
