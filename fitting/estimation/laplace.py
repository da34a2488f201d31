"""The Laplace approximation: what the curvature at the optimum says that the data determine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fitting.problem.common import CommonPrior
from fitting.problem.space import LOOSE, Space, Z

FLAT = 1.0  # a standard deviation, in the space's units, from which a direction counts as flat
WIDEST_R0 = 4.0  # the largest ratio of an interval's ends at which R0 counts as determined
_LEAST_CURVATURE = 1e-3


class Interval(NamedTuple):
    """A value and its 90% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Laplace:
    """A normal approximation about x, with the Hessian of the penalised objective."""

    space: Space
    x: np.ndarray
    hessian: np.ndarray

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard deviation along each principal axis, and the axes, in units."""
        unit = self.space.unit
        curvatures, axes = np.linalg.eigh(self.hessian * np.outer(unit, unit))
        return np.maximum(curvatures, _LEAST_CURVATURE) ** -0.5, axes

    @cached_property
    def root(self) -> np.ndarray:
        """A square root of the covariance that the data and the priors give."""
        spreads, axes = self._axes
        return self.space.unit[:, None] * axes * spreads[None, :]

    @cached_property
    def root_within_ranges(self) -> np.ndarray:
        """The same, with each parameter that has no prior held to its plausible range."""
        space = self.space
        # The precision of a normal as wide as each range, or a few units where there is none.
        ranges = np.where(space.bounded, 12 / space.width**2, 1 / (LOOSE * space.unit) ** 2)
        prior = np.diag(np.where(space.has_prior, 0.0, ranges))
        scale = np.where(space.has_prior, space.prior_sd, ranges**-0.5)
        curvatures, axes = np.linalg.eigh((self.hessian + prior) * np.outer(scale, scale))
        return scale[:, None] * axes / np.sqrt(np.maximum(curvatures, 1.0))[None, :]

    @property
    def spread(self) -> np.ndarray:
        return np.linalg.norm(self.root, axis=1)

    @property
    def determined(self) -> np.ndarray:
        """Whether the data hold each parameter within a factor of 5, and well inside its range."""
        space = self.space
        return (self.spread < FLAT * space.unit) & (
            ~space.bounded | (2 * Z * self.spread < space.width)
        )

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Each value's interval, cut at its bounds."""
        space, half = self.space, Z * self.spread
        low, high = (np.clip(self.x + sign * half, space.low, space.high) for sign in (-1, 1))
        return space.natural(low), space.natural(high)

    def flat_directions(self) -> list[dict[str, float]]:
        """Each direction in which the fit barely changes, by the parameters that move along it."""
        spreads, axes = self._axes
        basis, labels = axes[:, spreads > FLAT].T.copy(), self.space.layout.labels
        # Any rotation of the flat axes is flat too. Elimination picks the sparsest to name.
        for k in range(len(basis)):
            pivot = np.argmax(np.abs(basis[k]))
            basis[k] /= basis[k, pivot]
            others = np.arange(len(basis)) != k
            basis[others] -= np.outer(basis[others, pivot], basis[k])
        rows = basis / np.abs(basis).max(axis=1, keepdims=True, initial=0.0)
        return [
            {
                labels[i]: round(float(row[i]), 2)
                for i in np.argsort(-np.abs(row))
                if abs(row[i]) > 0.2
            }
            for row in rows
        ]

    def slope(
        self, function: Callable[[np.ndarray], Any], moving: Any = True, rough: bool = False
    ) -> np.ndarray:
        """The gradient by differences, which needs nothing new to be compiled.

        It has a row for each coordinate, which is 0 unless that is `moving`. The differences are
        central, or if `rough` one-sided, at half the cost.
        """
        space, x, centre = self.space, self.x, function(self.x)
        slopes = np.zeros((len(x), *np.shape(centre)))
        near = np.clip(np.abs(x), 0.01 * space.unit, space.unit)
        steps = np.diag(2e-3 * np.where(space.logarithmic | space.logistic, 1.0, near))
        for i in np.flatnonzero(np.broadcast_to(moving, len(x))):
            a, b = (np.clip(x + sign * steps[i], space.low, space.high) for sign in (-1, 1))
            if rough:
                other = b if b[i] - x[i] >= steps[i, i] / 2 else a
                slopes[i] = (function(other) - centre) / (other[i] - x[i])
            else:
                slopes[i] = (function(b) - function(a)) / (b[i] - a[i])
        return slopes

    def interval(self, function: Callable[[np.ndarray], float]) -> Interval:
        return self.spanned(function(self.x), self.slope(function))

    def spanned(
        self, value: float, slope: np.ndarray, gradient: np.ndarray | None = None
    ) -> Interval:
        """The delta method, on the logarithm if the value is positive.

        With no `gradient`, the parameters are held to their ranges. With the objective's gradient,
        ranges have no say: the interval also reaches to where the bounds stop the fit from going.
        """
        root = self.root_within_ranges if gradient is None else self.root
        half = Z * np.linalg.norm(slope @ root)
        shift = 0.0 if gradient is None else -(slope @ root) @ (gradient @ root)
        ends = np.array([min(shift, 0.0) - half, max(shift, 0.0) + half])
        ends = value * np.exp(np.clip(ends / value, -100, 100)) if value > 0 else value + ends
        return Interval(value, *map(float, ends))

    def prior_shares(self, slope: np.ndarray, common: CommonPrior | None) -> dict[str, float]:
        """For each prior, largest first, the share of a quantity's variance that it accounts for.

        That is how far the variance would fall, in proportion, as the prior's own variance did.
        """
        response = self.root @ (slope @ self.root)
        variance, labels = response @ slope or np.inf, self.space.layout.labels
        if common is not None:  # the priors are then on the common values
            slots = common.slots(labels)
            response[slots] -= common.apart * np.linalg.solve(common.covariance, response[slots])
        shares = (response / self.space.prior_sd) ** 2 / variance
        return {labels[i]: float(shares[i]) for i in np.argsort(-shares) if shares[i] > 0.005}
