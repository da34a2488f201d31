"""Where the search starts: at points that span the plausible values of R0."""

from functools import partial

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import SEARCH
from seasonal.internal import side_by_side

from .optimisers import Surface, score, surface
from .ridges import held

_SCREENED = 4  # random points tried for each start that is kept
_HELD = 6  # iterations for which a start keeps its R0


def _calibrated(problem: FitProblem, rough: Surface, x: np.ndarray) -> tuple[float, np.ndarray]:
    """x with the reporting and dispersion that suit it, and the objective there."""
    if not np.isfinite(rough.value(x)):
        return np.inf, x
    space, counted = problem.space, ~np.isnan(problem.cases.values)
    y = problem.cases.values[counted]
    expected = problem.expected_cases(x, SEARCH, persist=problem.stiff)[counted]
    values = space.values(x)
    declared = problem.parameters.declared.get("reporting")
    scales = problem.counts.estimates_reporting or problem.reporting_is_scale
    if declared is not None and declared.prior is None and scales:
        limit = 0.9 * (declared.range or (0, np.inf))[1]
        reporting = min(values["reporting"] * y.sum() / expected.sum(), limit)
        expected, values["reporting"] = expected * reporting / values["reporting"], reporting
    values |= problem.counts.likelihood.guess(y, expected)
    x = space.close(space.open(space.coordinates(values), margin=1e-6))[0]
    return float(np.nan_to_num(rough.value(x), nan=np.inf)), x


def _log_r0(problem: FitProblem, x: np.ndarray) -> float:
    value = problem.r0(x)
    return float(np.log(value)) if value > 0 else np.nan


def r0_slope(problem: FitProblem, x: np.ndarray) -> np.ndarray:
    """Roughly the gradient of log R0; 0 if there is none."""
    space, slope = problem.space, np.zeros(len(x))
    here, steps = _log_r0(problem, x), 0.05 * space.unit * np.where(space.open(x) > 0, -1, 1)
    if not np.isnan(here):
        for i in np.flatnonzero(problem.parameters.in_model & ~problem.parameters.in_terms):
            slope[i] = (_log_r0(problem, x + steps * (np.arange(len(x)) == i)) - here) / steps[i]
    return np.nan_to_num(slope)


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


def _start_at(
    problem: FitProblem, slope: np.ndarray, group: tuple[float, list[np.ndarray]]
) -> np.ndarray:
    """The best of some points, each moved towards the same R0, and then fitted with R0 held.

    Left free at once, most would leap to where transmission is saturated and the fit is flat.
    """
    space, (target, points), rough = problem.space, group, surface(problem, SEARCH, frugal=True)
    # R0 is moved mostly by what is least known.
    lever = slope * np.where(space.has_prior, 4 * space.prior_sd, space.width) ** 2
    if not lever @ slope > 1e-4:
        return min((_calibrated(problem, rough, x) for x in points), key=lambda pair: pair[0])[1]
    tried = []
    for x in points:
        gap = np.nan_to_num(np.log(target) - _log_r0(problem, x)).clip(-4, 4)
        for retreat in (0.0, 0.7, 1.4):  # from an R0 so high that the model is stiff
            moved = space.close(space.open(x + (gap - retreat) * lever / (lever @ slope), 0.02))[0]
            tried.append(_calibrated(problem, rough, moved))
            if np.isfinite(tried[-1][0]):
                break
    x = min(tried, key=lambda pair: pair[0])[1]
    spring = held(rough, lambda x, _: (float(slope @ x), slope), float(slope @ x), 0.02)
    return score(spring, space, x, min(_HELD, problem.settings.max_iterations), 0.02).x


def starting_points(problem: FitProblem, count: int) -> list[np.ndarray]:
    """The defaults, and then one point at each of a ladder of R0s from 0.9 to 13.

    Random points alone would seldom fall near the threshold, where the fit changes most, and would
    lose a first comparison to those where transmission is saturated and nothing matters much.
    """
    space, rng = problem.space, np.random.default_rng(problem.settings.seed)
    centre = space.open(space.start, margin=1e-6)
    centre = np.where(space.logarithmic & space.bounded, np.clip(centre, -3, 3), centre)
    first = _calibrated(problem, surface(problem, SEARCH), space.close(centre)[0])[1]
    if count == 1:
        return [first]
    ladder = 0.75 + 0.1 * 160 ** ((np.arange(count - 1) + 0.5) / (count - 1))
    groups = [
        (target, [_random(problem, rng, centre, far=k % 2 == 1) for _ in range(_SCREENED)])
        for k, target in enumerate(ladder)
    ]
    return [first, *side_by_side(partial(_start_at, problem, r0_slope(problem, first)), groups)]


def hops(problem: FitProblem, best: np.ndarray, count: int, seed: int) -> list[np.ndarray]:
    """Starts that keep the best fit's terms and roughly its R0, and draw half the rest afresh."""
    space, rng = problem.space, np.random.default_rng([problem.settings.seed, seed])
    centre, here = np.clip(space.open(best, margin=1e-6), -3, 3), np.exp(_log_r0(problem, best))
    shaken = problem.parameters.in_model & ~problem.parameters.in_terms
    groups = []
    for _ in range(count):
        chosen = shaken & (rng.random(len(best)) < 0.5)
        far = space.open(_random(problem, rng, centre, far=True))
        # A parameter at one end of its range goes towards the other.
        far = np.where(space.bounded & (np.abs(centre) > 1), -np.sign(centre) * np.abs(far), far)
        point = space.close(
            np.where(chosen, far, np.where(space.bounded, centre, space.open(best)))
        )[0]
        groups.append((here ** rng.uniform(0.3, 1.3), [point]))
    return side_by_side(partial(_start_at, problem, r0_slope(problem, best)), groups)
