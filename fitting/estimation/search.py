"""The seeded multi-start search for the best fit, and the verdict on whether it converged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import POLISH, SEARCH, VERIFY
from fitting.running.threads import side_by_side

from .diagnostics import inflation, residuals
from .optimisers import Point, Surface, polish, released, score

CONVERGED = 0.05  # the most that may still be gained, in units of log-likelihood
_SCREENED = 8  # random points tried for each start that is kept


class Optimum(NamedTuple):
    problem: FitProblem  # with the inflation that its residuals call for
    best: Point
    converged: bool
    reason: str  # why not
    starts: list[Point]  # where each start ended, best first


def surface(problem: FitProblem, rtol: float, persist: bool = False) -> Surface:
    """Unless it must `persist`, or the model is stiff, points that need the stiff solver fail."""
    objective, persist = problem.objective, persist or problem.stiff

    def local(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        found = objective.differentiate(x, rtol, persist=persist)
        return (
            found.objective,
            found.gradient,
            found.information + problem.parameters.prior.precision,
        )

    return Surface(lambda x: objective.evaluate(x, rtol, persist=persist).objective, local)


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


def starting_points(problem: FitProblem, count: int) -> list[np.ndarray]:
    """The defaults, then the best of each group of random points, near them or anywhere.

    A parameter with a prior is drawn from that.
    """
    space, rng = problem.space, np.random.default_rng(problem.settings.seed)
    centre, shaken = space.open(space.start, margin=1e-6), ~problem.parameters.in_terms
    centre = np.where(space.logarithmic & space.bounded, np.clip(centre, -3, 3), centre)
    points = [_calibrated(problem, space.close(centre)[0])[1]]
    sd = np.where(space.has_prior, space.prior_sd, 0.0)
    for k in range(1, count):
        tried = []
        for _ in range(_SCREENED):
            u = centre + rng.normal(size=len(centre)) * np.where(
                space.logarithmic | space.bounded, 1.0, 0.5
            )
            if k % 2:
                u = np.where(space.bounded, rng.logistic(size=len(u)).clip(-3, 3), u)
            if problem.has_priors:
                drawn = space.prior_mean + rng.normal(size=len(u)) * sd
                u = np.where(space.has_prior, space.open(drawn, margin=1e-3), u)
            tried.append(_calibrated(problem, space.close(np.where(shaken, u, centre))[0]))
        points.append(min(tried, key=lambda pair: pair[0])[1])
    return points


def _finish(problem: FitProblem, x: np.ndarray, persist: bool = False) -> Point:
    """Alternate the two optimisers at a tight tolerance until neither has anything to gain."""
    fine, space = surface(problem, POLISH, persist), problem.space
    left, best = problem.settings.max_iterations, Point(x, np.inf, np.inf, 0)
    while left > 0:
        rough = score(fine, space, best.x, min(left, 40), 1e-3)
        point = polish(fine, space, rough.x, max(1, min(left - rough.iterations, 40)), 1e-3)
        left -= max(1, rough.iterations + point.iterations)
        gained, best = best.value - point.value, point
        if point.promise < 1e-3 or not gained > 2e-3:
            break
    if best.promise < CONVERGED or persist or problem.stiff:
        return best
    return _finish(problem, best.x, persist=True)  # it may have stopped where stiffness begins


def _descend_all(
    problem: FitProblem, points: list[np.ndarray], tick: Callable[[], None]
) -> list[Point]:
    """Where each start ends at a loose tolerance, best first."""
    space, rough, most = problem.space, surface(problem, SEARCH), problem.settings.max_iterations

    def descend(x: np.ndarray) -> Point:
        point = score(rough, space, x, min(most, 120), 0.02)
        if np.isfinite(point.value) and (moved := released(rough, space, point.x)) is not None:
            again = score(rough, space, moved, min(most, 60), 0.02)
            point = min(point, again, key=lambda p: p.value)
        tick()
        return point

    rough.local(points[0])  # compile once, before the threads start
    return sorted(side_by_side(descend, points), key=lambda p: p.value)


def _turns(problem: FitProblem) -> float:
    """The slowest signal that the cases must weigh in with, in cycles a row.

    That is their mean, unless they stand beside priors and a drift takes up all that is slower than
    a year. What they then add to the priors lies in the shape of the season.
    """
    if not (problem.informed and problem.parameters.terms.drifts):
        return 0.0
    days = np.median(np.diff(problem.cases.start).astype(float))
    return float(days / problem.model.period) if days < problem.model.period / 2 else 0.0


def search(
    problem: FitProblem, warm: np.ndarray | None = None, tick: Callable[[], None] = lambda: None
) -> Optimum:
    """Run every start, polish the best, and check it again at a tighter solver tolerance.

    `warm` is one more start. `tick` is called after each start, and once at the end.
    """
    points = starting_points(problem, problem.settings.starts) + ([] if warm is None else [warm])
    ends = _descend_all(problem, points, tick)
    best = _finish(problem, ends[0].x)
    expected = problem.expected_cases(best.x, throw=True)  # says why, if no start could be solved
    problem = problem.inflated(inflation(residuals(problem, best.x, expected), _turns(problem)))
    if problem.informed and problem.inflation > 1:  # the balance with the priors has moved
        ends = _descend_all(problem, [best.x, *(end.x for end in ends[1:])], lambda: None)
        best = _finish(problem, ends[0].x)
    problem.objective.differentiate(best.x, throw=True)
    change = abs(problem.objective.evaluate(best.x, VERIFY, throw=True).objective - best.value)
    tick()
    reason = ""
    if not best.promise < CONVERGED:
        reason = (
            f"the optimiser stopped with about {best.promise:.2g} still to gain in log-likelihood. "
            "Raise --max-iterations, free fewer parameters or bound them"
        )
    elif not change < 10 * CONVERGED:
        reason = (
            f"the objective moves by {change:.2g} when the solver's tolerance is tightened. The "
            "model may be chaotic here; bound the parameters"
        )
    return Optimum(problem, best, not reason, reason, [best, *ends[1:]])
