"""The posterior along the ridge of best fits, as a mixture of normals: one for each slice across it.

A normal approximation about the optimum misses two things. The ridge curves, and it widens: where
the other parameters are held more loosely there is more room, and so more probability, than the
height of the ridge shows. Each slice therefore counts by its height and its width, as in Tierney
and Kadane (1986), Journal of the American Statistical Association 81, 82–86.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import ndtr

from fitting.problem.assembly import FitProblem
from fitting.problem.runner import SEARCH
from fitting.problem.space import LEVEL
from fitting.running.threads import side_by_side

from .laplace import Laplace
from .optimisers import Surface, score
from .ridges import held
from .search import surface

_MOST_SLICES = 12  # on each side
_FAR = 4.5  # the fall in log density at which a side ends; a normal has 0.1% beyond it
_STRIDE = 0.9  # the change in the normal deviate that a step aims at


class Slice(NamedTuple):
    """The best fit among all those that are equally far along the ridge."""

    at: float
    x: np.ndarray
    depth: float  # the negative log of its probability density
    root: np.ndarray  # of the covariance within the slice


@dataclass(frozen=True, eq=False)
class Ridge:
    """Slices in order. It is `closed` if the probability has faded at both ends."""

    slices: list[Slice]
    closed: bool

    def interval(self, centres: Sequence[float], spreads: Sequence[float]) -> tuple[float, float]:
        """The 90% interval of a quantity that is normal within each slice."""
        at, depths = np.array([(s.at, s.depth) for s in self.slices]).T
        # Slices crowd where the density changes quickly, so they are interpolated by their number.
        curves = PchipInterpolator(np.arange(len(at)), np.transpose([at, depths, centres, spreads]))
        fine = np.linspace(0, len(at) - 1, 801)
        _, depth, centre, spread = curves((fine[1:] + fine[:-1]) / 2).T
        weights = np.diff(curves(fine)[:, 0]) * np.exp(depth.min() - depth)
        spread = np.maximum(spread, 1e-3 * np.ptp(centre) + 1e-12)

        def excess(value: float, share: float) -> float:
            return float(np.average(ndtr((value - centre) / spread), weights=weights)) - share

        span = np.min(centre - 5 * spread), np.max(centre + 5 * spread)
        return brentq(excess, *span, (0.5 - LEVEL / 2,)), brentq(excess, *span, (0.5 + LEVEL / 2,))


def _tilted(free: Surface, tilt: np.ndarray) -> Surface:
    def local(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, hessian = free.local(x)
        return value + tilt @ x, gradient + tilt, hessian

    return Surface(lambda x: free.value(x) + tilt @ x, local)


def centre(problem: FitProblem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    space, free = problem.space, surface(problem, SEARCH)
    moving = np.flatnonzero(space.has_prior | problem.parameters.in_terms | space.layout.mask(["dispersion"]))

    def width(x: np.ndarray) -> float:
        hessian = free.local(x)[2]
        if not np.isfinite(hessian).all():
            return np.nan
        return np.linalg.slogdet(Laplace(space, x, hessian).root_within_ranges)[1]

    here, tilt = width(x), np.zeros(len(x))
    for _ in range(3):
        steps = np.diag(1e-3*space.unit)
        slope = np.zeros(len(x))
        slope[moving] = (here - np.array(side_by_side(width, x + steps[moving]))) / np.diag(steps)[moving]
        for share in (.6, .3):
            t = tilt + share*(slope-tilt)
            trial = score(_tilted(free, t), space, x, 12, 0.02).x
            there = width(trial)
            gain = free.value(x) - here - free.value(trial) + there
            print(share, round(gain,2), end='; ')
            if gain > 0: break
        else: break
        x, here, tilt = trial, there, t
        if gain < .1: break
    return x, tilt


def _slice(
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
    problem: FitProblem, laplace: Laplace, normal: np.ndarray, tilt, sign: int
) -> tuple[list[Slice], bool]:
    """The slices from the optimum outwards, and whether the probability faded."""
    space, free = problem.space, _tilted(surface(problem, SEARCH), tilt)
    if (found := _slice(problem, laplace, normal, laplace.x)) is None:
        return [], False
    slices, heading = [found[0]], found[1]
    step = _STRIDE * np.linalg.norm(normal @ laplace.root_within_ranges)
    for _ in range(_MOST_SLICES):
        last = slices[-1]
        spring = held(
            free,
            lambda x, _: (float(normal @ (x - laplace.x)), normal),
            last.at + sign * step,
            step / 20,
        )
        guesses = (last.x + sign * step * heading, last.x)
        start = min(
            (space.close(space.open(x, margin=1e-3))[0] for x in guesses),
            key=lambda x: np.nan_to_num(spring.value(x), nan=np.inf),
        )
        found = _slice(problem, laplace, normal, score(spring, space, start, 15, 0.03).x)
        if found is None:
            break
        if sign * (found[0].at - last.at) < step / 50:  # against a bound, or a cliff
            return slices, True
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


def along(problem: FitProblem, laplace: Laplace, normal: np.ndarray, tilt) -> Ridge:
    """Cut the posterior into slices in which `normal` · x is constant."""
    (below, low), (above, high) = side_by_side(partial(_side, problem, laplace, normal, tilt), (-1, 1))
    slices = [*below[:0:-1], *above]
    return Ridge(slices, low and high and len(slices) > 2)
