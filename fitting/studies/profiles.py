"""Profile likelihoods: the best fit at each value of one parameter, or of R0 itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fitting.estimation.marginals import about, cut
from fitting.estimation.optimisers import score, surface
from fitting.estimation.ridges import Gauge, held
from fitting.problem.runner import POLISH
from fitting.problem.space import Z
from fitting.reports.figures import profile_curve
from fitting.reports.wording import figure
from fitting.result import Fit
from fitting.running.quiet import quietly
from seasonal import SolveError
from seasonal.internal import Tabular, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 14  # on each side
_FURTHEST = 7.0  # units from the estimate: a factor of about 1,000


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Tabular):
    """`rise` is the objective above the fit's at each of `values`.

    `low` and `high` are where it crosses `threshold`, for a 90% interval. An end that the data do
    not close, before a bound or a factor of 1,000, is infinite.
    """

    name: str
    values: np.ndarray
    rise: np.ndarray
    threshold: float
    low: float
    high: float

    def _table(self) -> tuple[str, list[list[str]]]:
        low, high = (
            figure(x) if np.isfinite(x) else "(not closed by the data)"
            for x in (self.low, self.high)
        )
        title = f"Profile of {self.name}: 90% interval {low} to {high}"
        if self.rise.min() < -0.5:
            title += (
                f". It found a fit better by {-self.rise.min():.2g}: fit again with more starts"
            )
        rows = [[figure(v), f"{r:.2f}"] for v, r in zip(self.values, self.rise, strict=True)]
        return title, [[self.name, "rise in objective"], *rows]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        return profile_curve(self, ax)


def _gauge(fit: Fit, name: str) -> tuple[Gauge, Callable[[Any], Any], float]:
    """The quantity, the way from its coordinate to its value, and its unit."""
    problem = fit._problem
    space = problem.space
    if name != "r0":
        if name not in fit.intervals:
            raise unknown("estimate", name, ["r0", *fit.intervals])
        k = space.layout.labels.index(name)
        own = np.eye(space.layout.size)[k]

        def natural(at: np.ndarray) -> np.ndarray:
            return space.natural(np.outer(at, own))[:, k]

        return lambda x, _: (x[k], own), natural, space.unit[k]
    if not fit.r0 > 0:
        raise SolveError("This fit has no positive R0 to profile. See its warnings.")

    def log_r0(x: np.ndarray) -> float:
        value = problem.r0(x)
        return float(np.log(value)) if value > 0 else np.nan

    def gauge(x: np.ndarray, slope: bool) -> tuple[float, np.ndarray]:
        moving = problem.parameters.in_model & slope
        return log_r0(x), replace(fit._laplace, x=x).slope(log_r0, moving) if slope else x

    return gauge, np.exp, 1.0


def profile(fit: Fit, name: str = "r0") -> Profile:
    """Walk one estimate, or "r0", away from the optimum while refitting all the others.

    Unlike the Laplace interval, this follows curved ridges and respects the bounds. With priors
    or surveys it takes them in, and the ridge's width beside its height, as the fit's intervals do.

    Args:
        fit: a result whose model is at hand.
        name: "r0", or a key of `fit.intervals`.

    Returns:
        A `Profile`, with the 90% interval as `low` and `high`.
    """
    with quietly():
        gauge, natural, unit = _gauge(fit, name)
        laplace, problem = fit._laplace, fit._problem
        free = about(problem, laplace.x, POLISH) if problem.informed else surface(problem, POLISH)
        centre, slope = gauge(laplace.x, True)

        def depth(x: np.ndarray) -> float:
            if not problem.informed:
                return free.value(x)
            found = cut(problem, laplace, gauge(x, True)[1], x)
            return np.nan if found is None else found[0].depth

        best = depth(laplace.x)
        spread = np.linalg.norm(slope @ laplace.root_within_ranges)
        threshold, points = fit._problem.slack * Z**2 / 2, [(centre, 0.0)]
        for sign in (-1, 1):
            x, at, rise, step = (
                laplace.x,
                centre,
                0.0,
                float(np.clip(0.6 * spread, 1e-9 * unit, unit / 2)),
            )
            for _ in range(_MOST_POINTS):
                start = laplace.space.close(laplace.space.open(x, margin=1e-3))[0]
                spring = held(free, gauge, at + sign * step, step / (20 * fit._problem.slack**0.5))
                x = score(spring, laplace.space, start, 80, 2e-3).x
                reached, height = gauge(x, False)[0], depth(x) - best
                if not (np.isfinite(height) and sign * (reached - at) > step / 20):
                    break  # a bound, or the edge of what can be solved
                step *= 2.0 if height - rise < threshold / 5 else 1.0
                at, rise = reached, height
                points.append((at, rise))
                if rise > 1.3 * threshold or abs(at - centre) > _FURTHEST * unit:
                    break
    where, rises = np.array(sorted(points)).T
    # The root of a parabola is a straight line, so the crossing is interpolated on that scale.
    roots, inside = np.sqrt(rises - rises.min()), np.flatnonzero(rises - rises.min() <= threshold)
    ends = [
        np.interp(threshold**0.5, roots[[i, i + sign]], where[[i, i + sign]])
        if 0 <= i + sign < len(where)
        else sign * np.inf
        for i, sign in ((inside[0], -1), (inside[-1], 1))
    ]
    low, high = (float(natural(np.array([e]))[0] if np.isfinite(e) else e) for e in ends)
    return Profile(name, natural(where), rises, threshold, low, high)
