"""Where a posterior's mass lies, when that is not where its peak is.

A normal approximation about the optimum misses two things. The ridge of good fits curves, and it
widens: where the other parameters are held more loosely there is more room, and so more
probability, than the height of the ridge shows. Here a point counts by its height and its width, as
in Tierney and Kadane (1986), Journal of the American Statistical Association 81, 82–86.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import SEARCH
from fitting.problem.space import LEVEL
from seasonal.internal import side_by_side

from .laplace import Laplace
from .optimisers import Surface, score, surface
from .ridges import held

_MOST_SLICES = 14  # on each side
_FAR = 4.0  # the fall in log density at which a side ends; a normal has 0.2% beyond it
_STRIDE = 0.9  # the change in the normal deviate that a step aims at


class Slice(NamedTuple):
    """The best fit among all those that are equally far along the ridge."""

    at: float
    x: np.ndarray
    depth: float  # the negative log of its probability density
    root: np.ndarray  # of the covariance within the slice


@dataclass(frozen=True, eq=False)
class Ridge:
    """A posterior as a mixture of normals, one for each slice, in order."""

    slices: list[Slice]

    def intervals(self, centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """The 90% intervals, as two rows, of quantities that are normal within each slice.

        The arguments have a row for each slice, and a column for each quantity.
        """
        # Slices crowd where the density changes quickly, so they are interpolated by their number.
        order, fine = np.arange(len(self.slices)), np.linspace(0, len(self.slices) - 1, 201)
        at, depth = PchipInterpolator(order, [(s.at, s.depth) for s in self.slices])(fine).T
        weights = np.gradient(at) * np.exp(depth.min() - depth)
        centre, spread = PchipInterpolator(order, np.stack([centres, spreads], 1))(fine).swapaxes(
            0, 1
        )
        spread = np.hypot(spread, np.gradient(centre, axis=0) / 2) + 1e-12
        low, high = (
            np.tile(f(centre + k * spread, axis=0), (2, 1)) for f, k in ((np.min, -5), (np.max, 5))
        )
        for _ in range(40):
            middle = (low + high) / 2
            below = np.average(ndtr((middle[:, None] - centre) / spread), axis=1, weights=weights)
            short = below < 0.5 + LEVEL / 2 * np.array([[-1], [1]])
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return (low + high) / 2

    def coordinates(self) -> np.ndarray:
        """The intervals of x."""
        spreads = [np.linalg.norm(s.root, axis=1) for s in self.slices]
        return self.intervals(np.array([s.x for s in self.slices]), np.array(spreads))

    def of(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        slope: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """The intervals of a vector `function`, whose `slope` is dear and is taken only thrice."""
        slices, depths = self.slices, np.array([s.depth for s in self.slices])
        likely = np.flatnonzero(depths <= depths.min() + _FAR / 2)
        chosen = np.unique([likely[0], np.argmin(depths), likely[-1]])
        known = side_by_side(
            lambda k: np.linalg.norm(slope(slices[k].x).T @ slices[k].root, axis=1), chosen
        )
        spreads = np.transpose(
            [np.interp(range(len(slices)), chosen, own) for own in np.transpose(known)]
        )
        centres = np.array([function(s.x) for s in slices])
        if not np.isfinite(centres + spreads).all():
            return np.full((2, centres.shape[1]), np.nan)
        return self.intervals(centres, spreads)


def _tilted(free: Surface, tilt: np.ndarray) -> Surface:
    def local(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, hessian = free.local(x)
        return value + tilt @ x, gradient + tilt, hessian

    return Surface(lambda x: free.value(x) + tilt @ x, local, free.bend)


def log_width(problem: FitProblem, x: np.ndarray, halvings: int | None) -> float:
    """That of the posterior about x, on fixed steps if their `halvings` are given."""
    objective = problem.objective
    found = (
        objective.differentiate(x, SEARCH)
        if halvings is None
        else objective.differentiate_on_steps(x, halvings)
    )
    hessian = found.information + problem.parameters.prior.precision
    if not np.isfinite(hessian).all():
        return np.nan
    return float(np.linalg.slogdet(Laplace(problem.space, x, hessian).root_within_ranges)[1])


def centre(problem: FitProblem, peak: np.ndarray) -> np.ndarray:
    """The point where height times width is greatest, which is close to the posterior's median.

    The logarithm of the width is taken as a plane, which tilts the objective. The plane is renewed
    a few times, and followed only part of the way, since it soon stops being true.
    """
    space, objective, free = problem.space, problem.objective, surface(problem, SEARCH)
    width = partial(log_width, problem)
    x, tilt, steps = peak, np.zeros(len(peak)), 1e-3 * space.unit
    halvings = objective.halvings(x, SEARCH)
    here = width(x, halvings)
    for _ in range(3):
        moving, slope = ~space.on_bound(x), np.zeros(len(x))
        beside = side_by_side(partial(width, halvings=halvings), x + np.diag(steps)[moving])
        slope[moving] = np.nan_to_num((here - np.array(beside)) / steps[moving])
        # Where nothing holds the fit, the least tilt would send it off without end.
        hessian = free.local(x)[2]
        root = Laplace(space, x, hessian).root_within_ranges
        slope = hessian @ root @ (slope @ root)
        for share in (0.65, 0.3):
            tried = tilt + share * (slope - tilt)
            trial = score(_tilted(free, tried), space, x, 12, 0.01).x
            halvings = objective.halvings(trial, SEARCH)
            there = width(trial, halvings)
            if (gain := free.value(x) - here - free.value(trial) + there) > 0:
                break
        else:
            break
        x, here, tilt = trial, there, tried
        if gain < 0.25:
            break
    return x


def about(problem: FitProblem, x: np.ndarray, rtol: float = SEARCH) -> Surface:
    """The objective, tilted so that the centre x is its minimum."""
    free = surface(problem, rtol)
    return _tilted(free, np.where(problem.space.on_bound(x), 0.0, -free.local(x)[1]))


def cut(
    problem: FitProblem, laplace: Laplace, normal: np.ndarray, x: np.ndarray
) -> tuple[Slice, np.ndarray] | None:
    """The slice through x, and how the ridge moves there for each unit along it."""
    value, _, hessian = surface(problem, SEARCH).local(x)
    if not np.isfinite(value + hessian.sum()):
        return None
    root = replace(laplace, x=x, hessian=hessian).root_within_ranges
    across = normal @ root
    heading = root @ across / (across @ across)
    width = np.linalg.slogdet(root)[1] - np.log(np.linalg.norm(across))
    within = root - np.outer(heading, across)
    return Slice(float(normal @ (x - laplace.x)), x, float(value - width), within), heading


def _side(
    problem: FitProblem, laplace: Laplace, normal: np.ndarray, sign: int
) -> tuple[list[Slice], bool]:
    """The slices from the centre outwards, and whether the probability faded."""
    space, free = problem.space, about(problem, laplace.x)
    if (found := cut(problem, laplace, normal, laplace.x)) is None:
        return [], False
    slices, heading = [found[0]], found[1]
    step = _STRIDE * np.linalg.norm(normal @ laplace.root_within_ranges)

    def gauge(x: np.ndarray, _: bool) -> tuple[float, np.ndarray]:
        return float(normal @ (x - laplace.x)), normal

    for _ in range(_MOST_SLICES):
        last = slices[-1]
        spring = held(free, gauge, last.at + sign * step, step / 20)
        guesses = [
            space.close(space.open(x, 1e-3))[0] for x in (last.x + sign * step * heading, last.x)
        ]
        start = guesses[np.argmin(np.nan_to_num([*map(spring.value, guesses)], nan=np.inf))]
        if (
            found := cut(problem, laplace, normal, score(spring, space, start, 15, 0.03).x)
        ) is None:
            break
        if sign * (found[0].at - last.at) < step / 50:
            if np.any(space.on_bound(found[0].x) & (np.abs(normal) * space.unit > 1e-3)):
                return slices, True
            break  # a solve may have failed, which says nothing of the probability beyond
        least = min(s.depth for s in (*slices, found[0]))
        before, after = (np.sqrt(2 * (s.depth - least)) for s in (last, found[0]))
        if after - before > 2 * _STRIDE:  # too far to interpolate over
            step /= 2.5
            continue
        slices.append(found[0])
        heading = found[1]
        if found[0].depth > least + _FAR:
            return slices, True
        step *= np.clip(_STRIDE / max(after - before, 1e-9), 0.5, 1.6)
    return slices, slices[-1].depth > min(s.depth for s in slices) + _FAR / 2


def along(problem: FitProblem, laplace: Laplace, normal: np.ndarray) -> Ridge | None:
    """Cut the posterior into slices in which `normal` · x is constant; None if it does not fade."""
    (below, low), (above, high) = side_by_side(partial(_side, problem, laplace, normal), (-1, 1))
    slices = [*below[:0:-1], *above]
    return Ridge(slices) if low and high and len(slices) > 2 else None
