"""The seeded multi-start search for the objective's minimum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import POLISH, SEARCH
from seasonal import Cases
from seasonal.internal import side_by_side

from .diagnostics import echoes, inflation, residuals
from .scoring import Point, score
from .starts import starting_points
from .surfaces import Surface, objective_surface

_ROUGH, _FINE = 0.02, 1e-3  # the predicted decrease at which a descent stops


class Optimum(NamedTuple):
    problem: FitProblem  # with the inflation that its residuals call for
    starts: list[Point]  # where each ended, best first

    @property
    def best(self) -> Point:
        return self.starts[0]

    @property
    def x(self) -> np.ndarray:
        return self.problem.space.close(self.best.u)


def _descend(
    problem: FitProblem, starts: list[Point], polish: bool, tick: Callable[[], None]
) -> list[Point]:
    """Where each start ends, best first. Its history is joined to the one that it has."""
    most = problem.settings.max_iterations

    def continued(start: Point, end: Point) -> Point:
        if not end.history or np.isinf(start.value):
            return end
        earlier = np.array(start.history[:-1]) - start.value + end.history[0]
        return end._replace(history=(*earlier, *end.history))

    def scored(start: Point, surface: Surface, tolerance: float) -> Point:
        return continued(start, score(surface, start.u, most, tolerance))

    def by_value(points: list[Point]) -> list[Point]:
        return sorted(points, key=lambda point: point.value)

    if problem.settings.optimiser is not None:
        from .descent import descend  # optax is slow to import

        ends = descend(problem, [start.u for start in starts], SEARCH, _FINE if polish else _ROUGH)
        return by_value([*map(continued, starts, ends)])

    def rough(start: Point) -> Point:
        end = scored(start, objective_surface(problem, SEARCH, limited=True), _ROUGH)
        tick()
        return end

    # Short solver steps are dear, so only the best start may go on to where it needs them.
    best, *others = by_value(side_by_side(rough, starts))
    rtol, tolerance = (POLISH, _FINE) if polish else (SEARCH, _ROUGH)
    best = scored(best, objective_surface(problem, rtol), tolerance)
    if polish and not best.decrease < _ROUGH:  # it may have stopped where the model turns stiff
        best = scored(best, objective_surface(problem, rtol, persist=True), tolerance)
    return [best, *others]


def _turns(problem: FitProblem, cases: Cases) -> float:
    """The slowest signal that the cases must weigh in with, in cycles a row.

    That is their mean, unless a drift takes up all that is slower than a year. What they then say
    lies in the shape of the season.
    """
    terms, gaps = problem.parameters.terms, np.diff(cases.start).astype(float)
    days = np.median(gaps) if len(gaps) else np.inf
    return float(days / terms.period) if terms.drifts and days < terms.period / 2 else 0.0


def search(
    problem: FitProblem,
    warm: np.ndarray | None = None,
    tick: Callable[[], None] = lambda: None,
    polish: bool = True,
) -> Optimum:
    """Descend from every start, weigh the cases by their residuals, and descend again.

    `warm` holds the coordinates of one more start. `tick` is told of each that ends. There is no
    need to `polish` the best where no estimate is reported: for a forecast, or to begin pooling.
    """
    points = starting_points(problem) + ([] if warm is None else [problem.space.open(warm)])
    ends = _descend(problem, [Point(u, np.inf, np.inf) for u in points], polish, tick)
    x = problem.space.close(ends[0].u)
    expected = problem.expected_cases(x, throw=True)  # says why, if no start could be solved
    series, errors = problem.series, residuals(problem, x, expected)
    pairs = zip(series, series.split(errors), strict=True)
    factors = [inflation(own, _turns(problem, each.cases)) for each, own in pairs]
    problem = problem.inflated((echoes(series, errors) * factors).tolist())
    if (factor := problem.inflation) == 1:
        return Optimum(problem, ends)
    ends = [
        end._replace(value=end.value / factor, history=tuple(np.divide(end.history, factor)))
        for end in ends
    ]
    return Optimum(problem, _descend(problem, ends, polish, lambda: None))
