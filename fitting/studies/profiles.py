"""Profile likelihoods: the best fit at each value of one parameter, or of R0 itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fitting.estimation.ridge import Gauge
from fitting.estimation.scoring import score
from fitting.estimation.surfaces import objective_surface, spring
from fitting.problem.runner import POLISH
from fitting.problem.space import Z
from fitting.reports.figures import profile_curve
from fitting.reports.wording import figure
from fitting.result import Fit
from fitting.running.quiet import quietly
from seasonal import SolveError
from seasonal.internal import Tabular, progress_line, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THRESHOLD = Z**2 / 2
_MOST_POINTS = 14  # on each side
_FURTHEST = 7.0  # units from the estimate: a factor of about 1,000


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Tabular):
    """`rise` is the objective, with its inflation, above that at the optimum, at each of `values`.

    `low` and `high` are where it crosses `threshold`, for a 90% interval. An end that the data do
    not close is where a bound stops it, and is then marked in `on_bound`. If there is none within a
    factor of 1,000, it is infinite.
    """

    name: str
    values: np.ndarray
    rise: np.ndarray
    threshold: float
    low: float
    high: float
    on_bound: tuple[bool, bool] = (False, False)
    _better_by: float = 0.0  # than the optimum, in the objective alone

    def _table(self) -> tuple[str, list[list[str]]]:
        low, high = (
            figure(x) + " (a bound)" * bound if np.isfinite(x) else "(not closed by the data)"
            for x, bound in zip((self.low, self.high), self.on_bound, strict=True)
        )
        title = f"Profile of {self.name}: 90% interval {low} to {high}"
        if self._better_by > 0.5:
            title += f". It found a fit better by {self._better_by:.2g}: fit again with more starts"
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

        return lambda u: (space.close(u)[k], own * space.slope(u)), natural, space.unit[k]
    if not fit.r0 > 0:
        raise SolveError("This fit has no positive R0 to profile. See its warnings.")
    return fit._posterior.log_r0, np.exp, 1.0


def _log_width(flat: np.ndarray, hessian: np.ndarray, gradient: np.ndarray, slack: float) -> float:
    """What it adds to integrate over the parameters with priors, and maximise over the `flat` ones.

    By Laplace's method that is −½ log det of the Schur complement of the flat block. The profiled
    quantity is held within `slack` along its `gradient`.
    """
    held = hessian + np.outer(gradient, gradient) / slack**2 + 1e-3 * np.eye(len(flat))
    return float(np.linalg.slogdet(held[np.ix_(flat, flat)])[1] - np.linalg.slogdet(held)[1]) / 2


def profile(fit: Fit, name: str = "r0") -> Profile:
    """Walk one estimate, or "r0", away from the optimum while refitting all the others.

    It is an independent check of the fit's intervals. Parameters with no prior are maximised over,
    as in a profile likelihood, and those with one are integrated over, by Laplace's method.

    Args:
        fit: a result whose model is at hand.
        name: "r0", or a key of `fit.intervals`.

    Returns:
        A `Profile`, with the 90% interval as `low` and `high`.
    """
    with quietly(), progress_line(f"Profiling {name}"):
        gauge, natural, unit = _gauge(fit, name)
        problem, space = fit._problem, fit._problem.space
        optimum = space.coordinates(fit.optimum)
        surface, start = objective_surface(problem, POLISH), space.open(optimum, margin=1e-3)
        centre = gauge(space.open(optimum))[0]
        sd = np.linalg.norm(gauge(start)[1] @ fit._posterior.root(start))
        first_step = float(np.clip(0.6 * sd, 1e-9 * unit, unit / 2))

        values = [surface.value(space.open(optimum))]

        def refit(u: np.ndarray, target: float, step: float) -> tuple[np.ndarray, float, float]:
            """The best fit at about `target`, the quantity there, and the profile's height."""
            inside = space.open(space.close(u), margin=1e-3)
            u = score(surface.plus(spring(gauge, target, step / 20)), inside, 80, 2e-3).u
            (value, _, hessian), (at, slope) = surface.local(u), gauge(u)
            if not np.isfinite(value + at + hessian.sum()):
                return u, at, np.nan
            values.append(value)
            to_units = space.unit / space.slope(u)
            hessian, slope = hessian * np.outer(to_units, to_units), slope * to_units
            return (
                u,
                at,
                value - _log_width(problem.parameters.flat, hessian, slope, first_step / 20),
            )

        middle, centre, best = refit(start, centre, first_step)
        points, stopped = [(centre, 0.0)], []
        for sign in (-1, 1):
            u, at, rise, step, bound = middle, centre, 0.0, first_step, False
            for _ in range(_MOST_POINTS):
                u, reached, height = refit(u, at + sign * step, step)
                if not np.isfinite(height):
                    break
                if not sign * (reached - at) > step / 20:
                    bound = bool(space.on_bound(space.close(u)).any())
                    break
                step *= 2.0 if height - best - rise < _THRESHOLD / 5 else 1.0
                at, rise = reached, height - best
                points.append((at, rise))
                if rise > 1.3 * _THRESHOLD or abs(at - centre) > _FURTHEST * unit:
                    break
            stopped.append(bound)

    where, rises = np.array(sorted(points)).T
    # The root of a parabola is a straight line, so the crossing is interpolated on that scale.
    roots, inside = np.sqrt(rises - rises.min()), np.flatnonzero(rises - rises.min() <= _THRESHOLD)

    def end(last: int, sign: int, bound: bool) -> tuple[float, bool]:
        if 0 <= last + sign < len(where):
            pair = [last, last + sign]
            return natural(np.interp([_THRESHOLD**0.5], roots[pair], where[pair]))[0], False
        return (natural(where[[last]])[0], True) if bound else (sign * np.inf, False)

    (low, below), (high, above) = end(inside[0], -1, stopped[0]), end(inside[-1], 1, stopped[1])
    return Profile(
        name,
        natural(where),
        rises,
        _THRESHOLD,
        float(low),
        float(high),
        (below, above),
        values[0] - min(values),
    )
