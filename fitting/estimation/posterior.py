"""A fit's approximate posterior, and draws from it.

It is a mixture of normals along the ridge of log R0 (see `ridge`). A draw takes R0 from its
marginal, and the other directions from the normal within that slice. On a straight line from the
slice's centre the model would soon leave the data, since the set of good fits is curved. So each
draw is then projected onto that set, by Gauss–Newton steps with the centre's Jacobian, until its
predictions η are those of the linearised model:

    u = u_straight − C Jᵀ W (η(u) − η(centre) − J (u − centre)).

Here C is the covariance within the slice, J the Jacobian of η, and W its inverse variances. For
counts, η is the logarithm of their mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from fitting.problem.assembly import FitProblem
from fitting.problem.objective import Each, Evaluation
from fitting.problem.runner import POLISH, SEARCH
from fitting.problem.space import LEVEL
from seasonal.internal import side_by_side

from .ridge import Ridge, best_fit_at_median, inverse_root, trace_ridge
from .scoring import score
from .surfaces import Penalty, Surface, in_u, objective_surface, vague_prior

DRAWS = 256  # behind the intervals of a fit
ENDS = np.array([0.5 - LEVEL / 2, 0.5 + LEVEL / 2])

_MOST_STEPS, _LAST_STEP = 12, 0.3  # of a projection; the second is in standard deviations
_TRIES = 4  # for a draw that follows the data, after which its slice's centre stands in
_RARE = 1e-3  # a draw is made again if, under the normal, so poor a fit has a smaller chance


class Interval(NamedTuple):
    """A value and its 90% interval."""

    value: float
    low: float
    high: float


def interval_ends(draws: np.ndarray, shares: np.ndarray = ENDS) -> tuple[float, float]:
    """The 90% interval of those draws that are not NaN, if most are not."""
    known = np.sort(draws[~np.isnan(draws)])
    if 2 * len(known) <= len(draws):
        return np.nan, np.nan
    # Draws are stratified, so the k-th stands for the middle of the k-th share.
    with np.errstate(invalid="ignore"):  # beside an infinite draw, the end is infinite
        ends = np.interp(shares, (np.arange(len(known)) + 0.5) / len(known), known)
    low, high = np.where(np.isnan(ends), np.inf, ends)
    return float(low), float(high)


class Draws(NamedTuple):
    xs: np.ndarray  # a row of coordinates for each
    expected: np.ndarray  # the cases that each predicts
    redrawn: float  # the share that did not follow the data at the first try


class _Normal(NamedTuple):
    """The posterior within one slice."""

    evaluate: Callable[[np.ndarray], Evaluation]
    value: float  # the negative log posterior at the centre
    predictions: np.ndarray  # η
    jacobian: np.ndarray
    hessian: np.ndarray
    root: np.ndarray  # of C
    gain: np.ndarray  # C Jᵀ W


@dataclass(frozen=True, eq=False)
class Posterior:
    problem: FitProblem
    optimum: np.ndarray  # the coordinates of the objective's minimum
    ridge: Ridge

    @classmethod
    def about(cls, problem: FitProblem, optimum: np.ndarray, converged: bool) -> "Posterior":
        """A fit that has not `converged`, or has weights, gets one normal about its `optimum`."""
        space = problem.space
        plain = cls(problem, optimum, Ridge.point(space.open(optimum, margin=1e-6)))
        if not converged or space.weight.any():
            return plain
        peak = score(plain.surface, plain.ridge.centres[0], 60, 0.01).u
        return cls(problem, optimum, trace_ridge(plain.surface, plain.log_r0, peak))

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what it has cached, which holds functions."""
        return Posterior, (self.problem, self.optimum, self.ridge)

    @cached_property
    def _rtol(self) -> float:
        """The looser tolerance serves, unless the data are precise enough to notice it."""
        rough, fine = (self.problem.objective.evaluate(self.optimum, x) for x in (SEARCH, POLISH))
        return SEARCH if abs(rough.objective - fine.objective) < 0.05 else POLISH

    @cached_property
    def _vague(self) -> Penalty:
        return vague_prior(self.problem.space, self.problem.parameters.flat, self.optimum)

    @property
    def surface(self) -> Surface:
        """The negative log posterior density."""
        return objective_surface(self.problem, self._rtol).plus(self._vague)

    def root(self, u: np.ndarray) -> np.ndarray:
        """A square root of the covariance of u, by the curvature there."""
        return inverse_root(self.surface.local(u).hessian)

    def log_r0(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.problem.log_r0(self.problem.space.close(u))
        return value, gradient * self.problem.space.slope(u)

    def best_fit_at_median(self) -> np.ndarray:
        objective = objective_surface(self.problem, self._rtol)
        u = best_fit_at_median(objective, self.surface, self.log_r0, self.ridge)
        return self.problem.space.close(u)

    @cached_property
    def _logarithmic(self) -> np.ndarray:
        groups = self.problem.observations
        return np.concatenate([np.full(len(rows.y), rows.likelihood.counts) for rows in groups])

    def _predictions(self, expected: Each) -> np.ndarray:
        means = np.concatenate(expected)
        return np.where(self._logarithmic, np.log(np.maximum(means, 1e-300)), means)

    def _normal(self, k: int) -> _Normal:
        problem, u, across = self.problem, self.ridge.centres[k], self.ridge.gradients[k]
        x = problem.space.close(u)
        at_x = problem.objective.differentiate(x, self._rtol, throw=True)
        own, vague = in_u(problem, u, at_x), self._vague(u)
        hessian = own.hessian + vague.hessian
        root = inverse_root(hessian)
        if across.any():  # R0 is held
            whitened = across @ root
            root = root - np.outer(root @ whitened, whitened) / (whitened @ whitened)
        scale = np.where(self._logarithmic, np.maximum(np.concatenate(at_x.expected), 1e-300), 1.0)
        jacobian = np.vstack(at_x.jacobians) * problem.space.slope(u) / scale[:, None]
        gain = root @ root.T @ (jacobian.T * np.concatenate(at_x.precisions) * scale**2)
        evaluate, predictions = (
            problem.objective.near(x, self._rtol),
            self._predictions(at_x.expected),
        )
        return _Normal(
            evaluate, own.value + vague.value, predictions, jacobian, hessian, root, gain
        )

    @cached_property
    def _normals(self) -> list[_Normal]:
        return side_by_side(self._normal, range(len(self.ridge.levels)))

    def _projected(self, level: float, noise: np.ndarray) -> tuple[np.ndarray, Evaluation, float]:
        """The draw u for some standard normal `noise`, its run, and its loss in log posterior."""
        ridge, normals, space = self.ridge, self._normals, self.problem.space
        normal = normals[ridge.nearest(level)]
        centre = ridge.between(ridge.centres, level)
        at_centre = ridge.between(np.array([each.predictions for each in normals]), level)
        straight = centre + normal.root @ noise
        u, run = straight, normal.evaluate(space.close(straight))
        share, last_size = 1.0, np.inf
        for _ in range(_MOST_STEPS):
            curvature = self._predictions(run.expected) - at_centre - normal.jacobian @ (u - centre)
            move = straight - normal.gain @ curvature - u
            size = np.sqrt(move @ normal.hessian @ move)
            if not size > _LAST_STEP:
                break
            share, last_size = share / 2 if size > last_size else share, size
            u = u + share * move
            run = normal.evaluate(space.close(u))
        least = ridge.between(np.array([each.value for each in normals]), level)
        return u, run, run.objective + self._vague(u).value - least

    def draws(self, count: int, seed: int) -> Draws:
        """R0 is stratified and the rest is a scrambled Sobol sequence, for steadier quantiles."""
        from scipy.stats import qmc  # slow to import

        space, rng = self.problem.space, np.random.default_rng(seed)
        size = space.layout.size
        shares = qmc.Sobol(size + 1, seed=rng).random_base2((count - 1).bit_length())[:count]
        levels = self.ridge.quantiles((shares[:, 0].argsort().argsort() + 0.5) / count)
        noises, worst = ndtri(shares[:, 1:].clip(1e-12, 1 - 1e-12)), chdtri(size, _RARE) / 2

        def draw(index: int) -> tuple[np.ndarray, np.ndarray, bool]:
            spare = np.random.default_rng([seed, index]).normal(size=(_TRIES - 1, size))
            for tries, noise in enumerate([noises[index], *spare]):
                with np.errstate(all="ignore"):
                    u, run, loss = self._projected(levels[index], noise)
                if loss < worst:
                    return space.close(u), self.problem.of_series(run.expected), tries > 0
            x = space.close(self.ridge.centres[self.ridge.nearest(levels[index])])
            return x, self.problem.expected_cases(x, self._rtol), True

        self._normals  # noqa: B018  (once, before the threads need them)
        xs, expected, redrawn = map(np.array, zip(*side_by_side(draw, range(count)), strict=True))
        return Draws(xs, expected, float(redrawn.mean()))
