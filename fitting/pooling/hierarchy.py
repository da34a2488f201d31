"""The common prior, from normal approximations to the locations' likelihoods.

A location's shared coordinates are θ = μ + e. The common values μ have the model's own priors. Each
e has a Student t distribution, so that a location which is unlike the rest pulls them only so far.
Here that is a normal whose variance, `apart`, is learned for each location and coordinate.

Arrays have the locations as their first axis, and everything is linear in their number.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .sites import Site

_TAILS = 4.0  # degrees of freedom
_GUESS_COUNTS = 3.0  # as many locations as the first guess of a spread is worth
_SWEEPS = 30


class Whole(NamedTuple):
    """Surveys of all the locations together."""

    observed: np.ndarray
    variance: np.ndarray
    weights: np.ndarray  # of each location in each survey


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,...j->...i", matrices, vectors)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """`sites` are stacked, with zeros for what a location does not share or did not predict."""

    mean: np.ndarray  # of μ, before any data
    sd: np.ndarray
    sites: Site
    whole: Whole
    apart: np.ndarray

    @cached_property
    def _messages(self) -> tuple[np.ndarray, np.ndarray]:
        """Each location's likelihood of μ: its precision, and that times its mean."""
        information = self.sites.information
        blur = np.linalg.inv(np.eye(len(self.mean)) + information * self.apart[:, None, :])
        return blur @ information, _times(
            blur, _times(information, self.sites.at) + self.sites.slope
        )

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each location's part in the surveys, as a + b·μ with a covariance."""
        (precision, pull), sites, weights = self._messages, self.sites, self.whole.weights
        response = weights[:, :, None] * sites.response
        follows = np.eye(len(self.mean)) - self.apart[:, :, None] * precision
        unsure = response @ (follows * self.apart[:, None, :]) @ response.swapaxes(1, 2)
        return (
            weights * sites.expected + _times(response, self.apart * pull - sites.at),
            response @ follows,
            unsure + weights[:, :, None] * sites.scatter * weights[:, None, :],
        )

    @cached_property
    def _totals(self) -> list[np.ndarray]:
        """The sums of the messages and the parts, with the priors and the surveys' own errors."""
        precision, pull, a, b, noise = (x.sum(0) for x in (*self._messages, *self._parts))
        priors = np.diag(self.sd**-2.0), self.mean / self.sd**2
        return [precision + priors[0], pull + priors[1], a, b, noise + np.diag(self.whole.variance)]

    @cached_property
    def common(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and covariance of μ."""
        precision, pull, a, b, noise = self._totals
        weighed = np.linalg.solve(noise, b).T
        covariance = np.linalg.inv(precision + weighed @ b)
        return covariance @ (pull + weighed @ (self.whole.observed - a)), covariance

    @cached_property
    def _surprise(self) -> np.ndarray:
        _, _, a, b, noise = self._totals
        return np.linalg.solve(noise, self.whole.observed - a - b @ self.common[0])

    @property
    def meets_surveys(self) -> bool:
        """Whether the sites are already about where the surveys would have them."""
        whole = self.whole
        now, due = (
            np.sum(whole.weights * self.sites.expected, 0),
            whole.observed - whole.variance * self._surprise,
        )
        return bool(np.all(np.abs(now - due) < np.sqrt(whole.variance) / 2 + 0.005 * np.abs(due)))

    def departures(self) -> tuple[np.ndarray, np.ndarray]:
        """Each e's posterior mean, and the share of its variance that the data take away."""
        (precision, pull), (mean, covariance) = self._messages, self.common
        left = precision - precision @ covariance @ precision
        surveyed = _times(
            self.sites.response.swapaxes(1, 2), self.whole.weights * self._surprise[None]
        )
        shifts = self.apart * surveyed
        departure = shifts + self.apart * (pull - _times(precision, mean + shifts))
        return departure, self.apart * np.diagonal(left, axis1=1, axis2=2)

    def prior_of(self, i: int, given: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of one location's θ, from everything but its own data.

        μ is taken as known if it is `given`.
        """
        own = [x[i] for x in (*self._messages, *self._parts)]
        precision, pull, a, b, noise = (x - y for x, y in zip(self._totals, own, strict=True))
        site, weights = Site(*(part[i] for part in self.sites)), self.whole.weights[i]
        common = np.linalg.inv(precision) * (given is None)
        mean, covariance = (
            common @ pull if given is None else given,
            common + np.diag(self.apart[i]),
        )
        # The surveys see both μ, through the other locations, and this θ.
        direct = weights[:, None] * site.response
        linked = common @ b.T + covariance @ direct.T
        noise = noise + np.outer(weights, weights) * site.scatter
        noise = noise + b @ common @ (b + direct).T + direct @ linked
        expected = a + b @ mean + weights * site.expected + direct @ (mean - site.at)
        gain = np.linalg.solve(noise, linked.T).T
        return mean + gain @ (self.whole.observed - expected), covariance - gain @ linked.T


def learned(first: Hierarchy, guess: np.ndarray) -> tuple[Hierarchy, np.ndarray]:
    """The hierarchy with the variances that its data call for, and each coordinate's spread.

    These are the fixed-point updates of MacKay (1992), Neural Computation 4, 415–447, with a
    `guess` of each spread that counts for a few locations. A spread may pass its guess only if a
    typical location measures that coordinate more finely. Where the data say less, what they say
    is mostly the model's own misfit, which would pass for differences between the locations.
    """
    found, variance = first, np.median(first.apart, axis=0)
    known = np.median(
        replace(first, apart=np.tile(guess**2, (len(first.apart), 1))).departures()[1], axis=0
    )
    most = np.where(known > 0.5, np.inf, guess**2)
    for _ in range(_SWEEPS):
        departure, known = found.departures()
        weights = (_TAILS + known) / (_TAILS + departure**2 / variance[None])
        variance = _GUESS_COUNTS * guess**2 + np.sum(weights * departure**2, axis=0)
        variance = np.minimum(variance / (_GUESS_COUNTS + known.sum(0)), most)
        found = replace(first, apart=variance[None] / weights)
    return found, np.sqrt(variance)
