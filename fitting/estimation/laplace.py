"""What the objective's curvature at one point says that the data determine."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitting.problem.common import CommonPrior
from fitting.problem.space import LOOSE, Space, Z

from . import thresholds

_LEAST_CURVATURE = 1e-3  # in the space's units, so that a flat direction has a finite width


@dataclass(frozen=True, eq=False)
class Laplace:
    """A normal about x, from the data and the priors alone. Ranges have no part in it."""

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
        """A square root of the covariance."""
        spreads, axes = self._axes
        return self.space.unit[:, None] * axes * spreads[None, :]

    @property
    def spread(self) -> np.ndarray:
        return np.linalg.norm(self.root, axis=1)

    @property
    def determined(self) -> np.ndarray:
        """Whether the data hold each parameter within a factor of 5, and well inside its range."""
        space = self.space
        inside = ~space.bounded | (2 * Z * self.spread < space.width)
        return (self.spread < thresholds.FLAT * space.unit) & inside

    def newton_step(self, gradient: np.ndarray) -> np.ndarray:
        return -self.root @ (gradient @ self.root)

    def conflicts(self, gradient: np.ndarray) -> np.ndarray:
        """For each prior, how many standard deviations above its centre the data put the value.

        x is the posterior's centre, once a Newton step has taken out the `gradient`.

        A posterior of variance v that has moved by d from a prior of variance σ² implies a
        likelihood with the precision I = 1/v − 1/σ², and a peak at d / (v I). That peak and the
        prior's centre differ with the variance σ² + 1/I. The likelihood is given a loose prior,
        since one that says nothing has no peak.
        """
        space, variance = self.space, self.spread**2
        moved = self.x + self.newton_step(gradient) - space.prior_mean
        precision = (
            np.maximum(1 / variance - space.prior_sd**-2.0, 0) + (LOOSE * space.unit) ** -2.0
        )
        return moved / (variance * precision) / np.sqrt(space.prior_sd**2 + 1 / precision)

    def flat_directions(self) -> list[dict[str, float]]:
        """Each direction in which the fit barely changes, by the parameters that move along it."""
        if self.space.weight.any():  # there are as many as weights, and none has a meaning
            return []
        spreads, axes = self._axes
        basis, labels = axes[:, spreads > thresholds.FLAT].T.copy(), self.space.layout.labels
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
