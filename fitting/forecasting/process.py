"""One series as a Gaussian process: a level, quick and slow anomalies, a season, and noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

_HARMONICS = np.arange(1, 7)  # as free a yearly shape as twelve monthly means
_SEASON_LASTS = 3.0  # years, for the part of the season that changes
_LEVEL = 10.0  # the variance of the overall level, which leaves it free


class Settings(NamedTuple):
    """Variances, in units of a series' own scale, and the years for which anomalies last."""

    quick: float
    quick_lasts: float
    slow: float
    slow_lasts: float
    changing_season: float
    steady_season: float
    noise: float


@dataclass(frozen=True, eq=False)
class Process:
    years: np.ndarray
    z: np.ndarray
    noise: np.ndarray  # a known part of each row's variance
    scale: float

    def take(self, rows: np.ndarray) -> "Process":
        return replace(self, years=self.years[rows], z=self.z[rows], noise=self.noise[rows])

    @cached_property
    def _patterns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The time between each pair of rows, and their correlation by each kind of season."""
        lags = np.abs(self.years[:, None] - self.years[None])
        angles = 2 * np.pi * np.outer(self.years, _HARMONICS)
        waves = np.hstack([np.cos(angles) / _HARMONICS, np.sin(angles) / _HARMONICS])
        season = waves @ waves.T / np.sum(_HARMONICS**-2.0)
        return lags, season * np.exp(-lags / _SEASON_LASTS), season

    def _parts(self, settings: Settings) -> tuple[np.ndarray, list[np.ndarray]]:
        """The covariance, and its slope by the logarithm of each setting, over the scale."""
        lags, changing, steady = self._patterns
        quick = settings.quick * np.exp(-lags / settings.quick_lasts)
        slow = settings.slow * np.exp(-lags / settings.slow_lasts)
        others = [
            settings.changing_season * changing,
            settings.steady_season * steady,
            settings.noise * np.eye(len(lags)),
        ]
        total = self.scale * (_LEVEL + quick + slow + sum(others)) + np.diag(self.noise)
        slopes = [
            quick,
            quick * lags / settings.quick_lasts,
            slow,
            slow * lags / settings.slow_lasts,
        ]
        return total, [*slopes, *others]

    def precision(self, settings: Settings) -> np.ndarray:
        factor = cholesky(self._parts(settings)[0], lower=True)
        return cho_solve((factor, True), np.eye(len(factor)))

    def loss(self, settings: Settings) -> tuple[float, np.ndarray]:
        """The negative log marginal likelihood, and its gradient by the settings' logarithms."""
        covariance, slopes = self._parts(settings)
        factor = cholesky(covariance, lower=True)
        precision = cho_solve((factor, True), np.eye(len(factor)))
        pull = precision @ self.z
        misfit = self.scale * (precision - np.outer(pull, pull)) / 2
        value = self.z @ pull / 2 + np.log(np.diag(factor)).sum()
        return float(value), np.array([np.sum(misfit * slope) for slope in slopes])

    def rescaled(self, settings: Settings) -> "Process":
        """With a scale that suits the errors of predicting each row from all the others."""
        precision = self.precision(settings)
        squares = (precision @ self.z) ** 2 / np.diag(precision)
        return replace(self, scale=self.scale * np.clip(np.minimum(squares, 9).mean(), 0.1, 3))

    def ahead(self, settings: Settings, years: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean and covariance at later times, and each past row's standard one-step error."""
        n, blank = len(self.z), np.zeros(len(years))
        longer = replace(
            self, years=np.append(self.years, years), noise=np.append(self.noise, blank)
        )
        covariance = longer._parts(settings)[0]
        factor = cholesky(covariance[:n, :n], lower=True)
        errors = solve_triangular(factor, self.z, lower=True)
        links = solve_triangular(factor, covariance[:n, n:], lower=True)
        return links.T @ errors, covariance[n:, n:] - links.T @ links, errors
