"""Follow the ridge of best fits away from the optimum, while one quantity is held."""

from collections.abc import Callable

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import SEARCH
from fitting.problem.space import Z

from .laplace import Laplace
from .optimisers import Surface, score
from .search import surface

Gauge = Callable[[np.ndarray, bool], tuple[float, np.ndarray]]
"""(x, with gradient?) → the held quantity in its own coordinate, and its gradient."""

_MOST_STEPS = 7
_STALE = 0.6  # the change in the deviate after which the tangent is taken afresh
_CLOSE = 0.04  # of the normal deviate that the end is at


def held(free: Surface, gauge: Gauge, target: float, slack: float) -> Surface:
    """The objective with a stiff spring that holds the quantity near `target`."""

    def local(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        (value, gradient, hessian), (at, slope) = free.local(x), gauge(x, True)
        pull, slope = (at - target) / slack, slope / slack
        return value + pull**2 / 2, gradient + pull * slope, hessian + np.outer(slope, slope)

    return Surface(
        lambda x: free.value(x) + ((gauge(x, False)[0] - target) / slack) ** 2 / 2, local
    )


def _tangent(x: np.ndarray, slope: np.ndarray) -> Gauge:
    return lambda other, _: (float(slope @ (other - x)), slope)


def profile_end(
    problem: FitProblem,
    laplace: Laplace,
    function: Callable[[np.ndarray], float],
    gradient: Callable[[np.ndarray], np.ndarray],
    sign: int,
) -> float:
    """One end of the 90% profile interval of `function`.

    If the profile does not close, the end is the furthest point reached, or that of the normal
    interval if it is further.

    The function is dear and the objective cheap, so each step holds the function's tangent plane,
    and refits on that. Progress is measured by the deviate √(2·rise), in which a normal profile is
    a straight line; the first step therefore aims at the end of the normal interval.
    """
    space, free, x = problem.space, surface(problem, SEARCH), laplace.x
    best, slope, sloped_at = free.value(x), gradient(x), 0.0
    visited, step = [(0.0, function(x))], sign * Z * np.linalg.norm(slope @ laplace.root)
    normal = visited[0][1] + step
    for _ in range(_MOST_STEPS):
        if not np.isfinite(step) or step == 0:
            break
        spring = held(free, _tangent(x, slope), step, abs(step) / 10)
        x = score(spring, space, space.close(space.open(x, margin=1e-3))[0], 25, 0.01).x
        deviate, at = np.sqrt(2 * max(free.value(x) - best, 0.0)), function(x)
        if not np.isfinite(deviate + at):
            break
        visited.append((deviate, at))
        inside = max((p for p in visited if p[0] <= Z), key=lambda p: sign * p[1])
        beyond = min((p for p in visited if p[0] > Z), default=None)
        if beyond is None:  # go on along the line from the centre, but at most twice as far
            end = visited[0][1] + (inside[1] - visited[0][1]) * min(Z / max(inside[0], 1e-9), 2.0)
        else:
            end = np.interp(Z, (inside[0], beyond[0]), (inside[1], beyond[1]))
        if abs(deviate - Z) < _CLOSE * Z:
            return float(end)
        step = end - at
        if abs(deviate - sloped_at) > _STALE:
            slope, sloped_at = gradient(x), deviate
    if max(visited)[0] > Z:
        return float(end)
    return float(sign * max(sign * normal, *(sign * at for _, at in visited)))
