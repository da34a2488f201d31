"""Where the search starts: at points that span the plausible values of R0."""

from functools import partial

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import SEARCH
from seasonal.internal import side_by_side

from .scoring import score
from .surfaces import objective_surface, spring

_R0_RANGE = (0.9, 12.0)
_HELD = 6  # iterations for which a start keeps its R0


def _matched(problem: FitProblem, u: np.ndarray) -> np.ndarray:
    """u with each reporting that matches its series' total, and each dispersion their scatter."""
    space, series = problem.space, problem.series
    x, counted = space.close(u), ~np.isnan(series.values)
    expected = problem.expected_cases(x, SEARCH, persist=problem.stiff)
    if not (counted.any() and np.isfinite(expected[counted]).all()):
        return u
    ys, means = (
        [own[seen] for own, seen in zip(series.split(each), series.split(counted), strict=True)]
        for each in (series.values, expected)
    )
    values = space.values(x)
    for name, scaled in problem.scales.items():
        declared = problem.parameters.declared.get(name)
        seen, due = (sum(each[k].sum() for k in scaled) for each in (ys, means))
        if declared is not None and declared.prior is None and seen > 0:
            limit = 0.9 * (declared.range or (0, np.inf))[1]  # a start on a bound would stay there
            factor = min(seen / due, limit / values[name])
            values[name] *= factor
            means = [mean * (factor if k in scaled else 1) for k, mean in enumerate(means)]
    for counts, y, mean in zip(problem.counts, ys, means, strict=True):
        values |= counts.likelihood.guess(y, mean)
    return space.open(space.coordinates(values), margin=1e-6)


def _random(problem: FitProblem, rng: np.random.Generator, default: np.ndarray) -> np.ndarray:
    """From each prior, or else about the `default` u. Terms and weights keep their values."""
    space, noise = problem.space, rng.normal(size=len(default))
    drawn = space.prior_mean + noise * np.where(space.has_prior, space.prior_sd, 0.0)
    u = np.where(space.has_prior, space.open(drawn, margin=1e-3), default + noise)
    return np.where(problem.parameters.in_terms | space.weight, default, u)


def _moved_to(
    problem: FitProblem, slope: np.ndarray, start: tuple[float, np.ndarray]
) -> np.ndarray:
    """A point u, moved to about a target R0 by what is least known.

    With g the `slope` of log R0, and S the squared width of each prior or range, the least move in
    the metric S⁻¹ that changes log R0 by d is  d · S g / (gᵀ S g).
    """
    space, (target, u) = problem.space, start
    x = space.close(u)
    move = slope * np.where(space.has_prior, 4 * space.prior_sd, space.width) ** 2
    if not (move @ slope > 1e-4 and (r0 := problem.r0(x)) > 0):
        return _matched(problem, u)
    u = _matched(problem, space.open(x + np.log(target / r0) * move / (move @ slope), margin=0.02))
    if problem.settings.optimiser is not None:  # which is to do all the descent
        return u

    # Left free at once, many would leap to where transmission is saturated and the fit is flat.
    def log_r0(u: np.ndarray) -> tuple[float, np.ndarray]:
        return slope @ space.close(u), slope * space.slope(u)

    held = objective_surface(problem, SEARCH, limited=True).plus(spring(log_r0, log_r0(u)[0], 0.02))
    return score(held, u, min(_HELD, problem.settings.max_iterations), 0.02).u


def starting_points(problem: FitProblem) -> list[np.ndarray]:
    """The defaults, and then random points with R0s from just below the threshold to far above.

    Random points alone would seldom fall near the threshold, where the fit changes most.
    """
    space, count = problem.space, problem.settings.starts
    default = space.open(space.start, margin=1e-6)
    default = np.where(space.logarithmic & space.bounded, np.clip(default, -3, 3), default)
    points = [_matched(problem, default)]
    if count > 1:
        rng, fixed = np.random.default_rng(problem.settings.seed), problem.parameters.in_terms
        slope = np.nan_to_num(problem.log_r0(space.close(default))[1]) * ~(fixed | space.weight)
        starts = [
            (r0, _random(problem, rng, default)) for r0 in np.geomspace(*_R0_RANGE, count - 1)
        ]
        points += side_by_side(partial(_moved_to, problem, slope), starts)
    return points
