"""The seeded multi-start search for the best fit, and the verdict on whether it converged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import POLISH, SEARCH, VERIFY
from seasonal.internal import side_by_side

from .diagnostics import inflation, residuals
from .marginals import centre
from .optimisers import Point, Surface, polish, released, score, surface
from .starts import hops, starting_points

CONVERGED = 0.05  # the most that may still be gained, in units of log-likelihood
_STEADY = 2e-5  # the share by which a tighter solve may move the predictions, and change nothing
_AGREED, _ROUNDS = 3, 2  # starts that must reach the best fit, or else the rounds of hops from it
_STOPPED, _HOPEFUL = 0.5, 20.0  # what a start still has to gain, and how far behind it may be


class Optimum(NamedTuple):
    problem: FitProblem  # with the inflation that its residuals call for
    best: Point
    converged: bool
    reason: str  # why not
    starts: list[Point]  # where each start ended, best first
    estimate: np.ndarray  # the best point or, with priors or surveys, the centre of the posterior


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
    space, most = problem.space, problem.settings.max_iterations

    def descend(rough: Surface, x: np.ndarray) -> Point:
        point = score(rough, space, x, min(most, 120), 0.02)
        if np.isfinite(point.value) and (moved := released(rough, space, point.x)) is not None:
            again = score(rough, space, moved, min(most, 60), 0.02)
            point = min(point, again, key=lambda p: p.value)
        return point

    def frugally(x: np.ndarray) -> Point:
        point = descend(surface(problem, SEARCH, frugal=True), x)
        tick()
        return point

    # Short steps are dear, so a start that stopped for want of them goes on only if it may win.
    ends = side_by_side(frugally, points)
    reach = min(point.value for point in ends) + _HOPEFUL

    def finished(point: Point) -> Point:
        stopped = point.value <= reach and not point.promise < _STOPPED
        return descend(surface(problem, SEARCH), point.x) if stopped else point

    return sorted(side_by_side(finished, ends), key=lambda p: p.value)


def _hopped(problem: FitProblem, ends: list[Point]) -> list[Point]:
    """If few starts reached the best fit, there may be a better one close by, so look for it."""
    agreed = sum(end.value < ends[0].value + _STOPPED for end in ends)
    for seed in range(_ROUNDS if agreed < min(_AGREED, len(ends)) else 0):
        points = hops(problem, ends[0].x, max(1, problem.settings.starts // 2), seed)
        best = _descend_all(problem, points, lambda: None)[0]
        if best.value < ends[0].value - _STOPPED:
            ends = [best, *ends[:-1]]
    return ends


def _turns(problem: FitProblem) -> float:
    """The slowest signal that the cases must weigh in with, in cycles a row.

    That is their mean, unless they stand beside priors and a drift takes up all that is slower than
    a year. What they then add to the priors lies in the shape of the season.
    """
    if not (problem.informed and problem.parameters.terms.drifts):
        return 0.0
    days = np.median(np.diff(problem.cases.start).astype(float))
    period = problem.parameters.terms.period
    return float(days / period) if days < period / 2 else 0.0


def sketch(problem: FitProblem, warm: np.ndarray | None = None) -> tuple[FitProblem, Point]:
    """The best start at a loose tolerance, and the problem with its inflation.

    It is enough where no estimate is reported: for a forecast, or to begin pooling from.
    """
    points = starting_points(problem, problem.settings.starts) + ([] if warm is None else [warm])
    best = _descend_all(problem, points, lambda: None)[0]
    problem = _inflated(problem, best.x, SEARCH)
    if problem.informed and problem.inflation > 1:
        best = _descend_all(problem, [best.x], lambda: None)[0]
    return problem, best


def _inflated(problem: FitProblem, x: np.ndarray, rtol: float) -> FitProblem:
    expected = problem.expected_cases(x, rtol, throw=True)  # says why, if no start could be solved
    return problem.inflated(inflation(residuals(problem, x, expected), _turns(problem)))


def search(
    problem: FitProblem,
    warm: np.ndarray | None = None,
    tick: Callable[[], None] = lambda: None,
) -> Optimum:
    """Run every start, polish the best, and check it again at a tighter solver tolerance.

    `warm` is one more start. `tick` is called after each start, and once at the end.
    """
    points = starting_points(problem, problem.settings.starts) + ([] if warm is None else [warm])
    ends = _descend_all(problem, points, tick)
    ends = ends if problem.informed else _hopped(problem, ends)
    best = _finish(problem, ends[0].x)
    problem = _inflated(problem, best.x, POLISH)
    if problem.informed:  # the balance with the priors may have moved
        ends = _descend_all(problem, [best.x, *(end.x for end in ends[1:])], lambda: None)
        ends = _hopped(problem, ends)
        best = _finish(problem, ends[0].x)
    polished = problem.objective.differentiate(best.x, throw=True)
    verified = problem.objective.evaluate(best.x, VERIFY, throw=True)
    change = abs(verified.objective - best.value)
    # On exact data the residuals are the solver's own error, to which the likelihood is not blind.
    steady = all(
        np.abs(fine - coarse).max(initial=0) <= _STEADY * np.abs(fine).max(initial=0)
        for fine, coarse in zip(verified.expected, polished.expected, strict=True)
    )
    tick()
    reason = ""
    if not best.promise < CONVERGED:
        reason = (
            f"the optimiser stopped with about {best.promise:.2g} still to gain in log-likelihood. "
            "Raise --max-iterations, free fewer parameters or bound them"
        )
    elif not (change < 10 * CONVERGED or steady):
        reason = (
            f"the objective moves by {change:.2g} when the solver's tolerance is tightened. The "
            "model may be chaotic here; bound the parameters"
        )
    estimate = centre(problem, best.x) if problem.informed and not reason else best.x
    return Optimum(problem, best, not reason, reason, [best, *ends[1:]], estimate)
