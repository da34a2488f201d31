"""The marginal posterior of one quantity, by Laplace's method along its ridge.

A normal about the posterior's peak misses two things. The ridge of good fits curves, and it widens:
where the other parameters are held more loosely there is more probability than the ridge's height
shows. So the posterior is cut into slices in which the quantity q is constant. With f the negative
log posterior, H its Hessian and g the gradient of q, all at the slice's best fit,

    p(q) ∝ exp(−f) · det(H)^(−1/2) · (gᵀ H⁻¹ g)^(−1/2)

(Tierney, Kass and Kadane, 1989, Biometrika 76, 425–433).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fitting.problem.space import Space
from seasonal.internal import side_by_side

from .scoring import score
from .surfaces import Surface, spring

Gauge = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""u → the quantity, and its gradient."""

_NO_SLOPE = 1e-9  # a gradient of q that is only rounding
_STRIDE = 0.9  # standard deviations from one slice to the next
_FADED = 4.5  # the fall in log probability at which a side ends; a normal has 0.13% beyond it
_MOST_TRIES = 16  # on each side
_FURTHEST = 4.0  # from the peak, in q; a ridge that goes further is open
_ITERATIONS, _TOLERANCE = 25, 0.01  # of the descent within a slice


class _Slice(NamedTuple):
    level: float  # q
    u: np.ndarray
    gradient: np.ndarray  # of q
    depth: float  # f + ½ log det H: the negative log probability within a standard deviation of q
    sd: float  # of q, by the curvature here
    heading: np.ndarray  # du/dq along the ridge


def inverse_root(hessian: np.ndarray) -> np.ndarray:
    """The triangular L with L Lᵀ = H⁻¹. It changes smoothly from one slice to the next."""
    scale = np.sqrt(np.diag(hessian))
    balanced = hessian / np.outer(scale, scale) + 1e-13 * np.eye(len(scale))
    return np.linalg.inv(np.linalg.cholesky(balanced)).T / scale[:, None]


@dataclass(frozen=True, eq=False)
class Ridge:
    """The slices in order of q. A single one stands for a plain normal approximation."""

    levels: np.ndarray
    log_densities: np.ndarray  # of q, up to a constant
    centres: np.ndarray  # a row of u for each slice
    gradients: np.ndarray  # of q, the same. They are 0 in a plain normal approximation
    closed: bool = False  # whether the probability fades at both ends

    @classmethod
    def point(cls, u: np.ndarray) -> "Ridge":
        return cls(np.zeros(1), np.zeros(1), u[None], np.zeros((1, len(u))))

    @property
    def is_point(self) -> bool:
        return len(self.levels) == 1

    @cached_property
    def _distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """The probability below each of a fine grid of levels, and that grid."""
        count = len(self.levels)
        places = np.linspace(0, count - 1, 40 * count)
        grid, straight = (
            np.interp(places, range(count), x) for x in (self.levels, self.log_densities)
        )
        # A spline is exact for a normal. It may not stray far, since slices can crowd together.
        logs = np.clip(
            CubicSpline(self.levels, self.log_densities)(grid), straight - 0.4, straight + 0.4
        )
        density = np.exp(logs - logs.max())
        below = np.append(0.0, np.cumsum(np.diff(grid) * (density[1:] + density[:-1])))
        return below / below[-1], grid

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        return np.zeros(len(shares)) if self.is_point else np.interp(shares, *self._distribution)

    def nearest(self, level: float) -> int:
        return int(np.argmin(abs(self.levels - level)))

    def between(self, rows: np.ndarray, level: float) -> np.ndarray:
        """Values with a row for each slice, interpolated to a `level`."""
        if self.is_point:
            return rows[0]
        k = int(np.clip(np.searchsorted(self.levels, level) - 1, 0, len(rows) - 2))
        share = (level - self.levels[k]) / (self.levels[k + 1] - self.levels[k])
        return rows[k] + share * (rows[k + 1] - rows[k])


@dataclass(frozen=True, eq=False)
class SavedRidge:
    """A ridge in the coordinates x, which do not depend on how a search opens out the bounds."""

    levels: np.ndarray
    log_densities: np.ndarray
    coordinates: np.ndarray
    gradients: np.ndarray
    closed: bool

    @classmethod
    def of(cls, ridge: Ridge, space: Space) -> "SavedRidge":
        xs, gradients = space.close(ridge.centres), ridge.gradients / space.slope(ridge.centres)
        return cls(ridge.levels, ridge.log_densities, xs, gradients, bool(ridge.closed))

    def restored(self, space: Space) -> Ridge:
        us = space.open(self.coordinates)
        return Ridge(
            self.levels, self.log_densities, us, self.gradients * space.slope(us), self.closed
        )


def _slice_at(posterior: Surface, gauge: Gauge, u: np.ndarray) -> _Slice | None:
    (value, _, hessian), (level, gradient) = posterior.local(u), gauge(u)
    if not (np.isfinite(value + hessian.sum() + level + gradient.sum()) and gradient.any()):
        return None
    root = inverse_root(hessian)
    sd = float(np.linalg.norm(gradient @ root))
    depth = value - np.log(np.diag(root)).sum()
    return _Slice(level, u, gradient, depth, sd, root @ (gradient @ root) / sd**2)


def _learned(curvature: np.ndarray, old: _Slice, new: _Slice) -> np.ndarray:
    """An estimate of q's Hessian, after Powell's symmetric Broyden update from two gradients."""
    step = new.u - old.u
    miss, unit = new.gradient - old.gradient - curvature @ step, step / (step @ step + 1e-12)
    cross = np.outer(miss, unit)
    return curvature + cross + cross.T - (miss @ step) * np.outer(unit, unit)


def _best_fit_beyond(
    surface: Surface, last: _Slice, curvature: np.ndarray, change: float, tolerance: float
) -> np.ndarray:
    """That of the slice where q is `change` higher than in the `last`.

    q is dear, so a quadratic stands in for it, as in sequential quadratic programming. With no
    `curvature`, the descent would slide off the slice wherever q is far from linear.
    """

    def quadratic(u: np.ndarray) -> tuple[float, np.ndarray]:
        turn = curvature @ (u - last.u)
        return (last.gradient + turn / 2) @ (u - last.u), last.gradient + turn

    held = surface.plus(spring(quadratic, change, last.sd / 30))
    guesses = [last.u + change * last.heading, last.u]
    guess = guesses[np.argmin(np.nan_to_num([*map(held.value, guesses)], nan=np.inf))]
    return score(held, guess, _ITERATIONS, tolerance).u


def _side(posterior: Surface, gauge: Gauge, peak: _Slice, sign: int) -> tuple[list[_Slice], bool]:
    """The slices from the peak outwards, and whether the probability faded."""
    slices, stride, curvature = [peak], _STRIDE, np.zeros((len(peak.u),) * 2)
    for _ in range(_MOST_TRIES):
        last = slices[-1]
        change = sign * min(stride * last.sd, _FURTHEST / 4)
        u = _best_fit_beyond(posterior, last, curvature, change, _TOLERANCE)
        if (new := _slice_at(posterior, gauge, u)) is not None:
            curvature = _learned(curvature, last, new)
        if new is None or not (new.level - last.level) / change > 0:
            stride /= 2.5
            continue
        # Steps are measured by the deviate of a normal that has fallen as far in probability.
        least = min(each.depth for each in (*slices, new))
        before, after = (np.sqrt(2 * (each.depth - least)) for each in (last, new))
        if after - before > 2 * _STRIDE:
            stride /= 2.5
            continue
        slices.append(new)
        if new.depth > least + _FADED or abs(new.level - peak.level) > _FURTHEST:
            break
        stride *= np.clip(_STRIDE / max(after - before, 1e-9), 0.5, 1.6)
    return slices, slices[-1].depth > min(each.depth for each in slices) + _FADED / 2


def trace_ridge(posterior: Surface, gauge: Gauge, peak: np.ndarray) -> Ridge:
    """From the posterior's `peak`. The result is that one point if q cannot be followed."""
    if (first := _slice_at(posterior, gauge, peak)) is None or abs(
        first.gradient
    ).max() < _NO_SLOPE:
        return Ridge.point(peak)
    (below, fades_below), (above, fades_above) = side_by_side(
        partial(_side, posterior, gauge, first), (-1, 1)
    )
    if len(below) == 1 or len(above) == 1:
        return Ridge.point(peak)
    levels, centres, gradients, depths, sds, _ = map(
        np.array, zip(*below[:0:-1], *above, strict=True)
    )
    return Ridge(levels, -depths - np.log(sds), centres, gradients, fades_below and fades_above)


def best_fit_at_median(
    objective: Surface, posterior: Surface, gauge: Gauge, ridge: Ridge
) -> np.ndarray:
    """The least `objective` where q has its median. It may be on a bound, as no centre is."""
    (median,) = ridge.quantiles(np.array([0.5]))
    u = ridge.centres[ridge.nearest(median)]
    here, curvature = _slice_at(posterior, gauge, u), np.zeros((len(u),) * 2)
    for surface in (posterior, objective, objective):  # each pass mends the last one's quadratic
        if here is not None:
            u = _best_fit_beyond(surface, here, curvature, median - here.level, _TOLERANCE / 10)
            if (new := _slice_at(posterior, gauge, u)) is not None:
                here, curvature = new, _learned(curvature, here, new)
    return u
