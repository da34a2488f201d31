"""Forecast what a model leaves unexplained, having learned from several series how that behaves.

Each series is a share of its model's path, plus a `Process`. The share and the process's settings
are common to all the series, and each has its own scale.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from .dependence import Variates
from .lapses import lapses
from .process import Process, Settings

USUAL = Settings(0.5, 0.25, 0.5, 3.0, 0.1, 1.0, 0.1)
_UNSURE = np.array([1.0, 0.7, 1.0, 0.7, 1.0, 1.5, 1.0])  # standard deviations of their logarithms
_WORTH = 8  # series: places in one country share their years, so more of them add little
_TEACHERS = 24  # the most series that the settings are learned from
_YEARS, _ROWS = 10.0, 300  # the most of a series that is used
_USUAL_SCALE = 0.3
LEAST_WEIGHT = 0.15
SURPRISING = 3.0  # standard deviations
_LAST_MONTHS = np.array([0.0, 0.5, 1.5, 2.5]) / 12  # years: the last row, and 1, 2 or 3 months
_SETTLING = 3  # first rows, whose errors mostly tell of the unknown level
_RECENT = 1.5  # years over which the size of past errors is forgotten
_SPENT = 12  # rows: a variance is widened as if learning the settings had used up so many


class Series(NamedTuple):
    """The past rows that have a value, on the scale on which errors are about normal."""

    years: np.ndarray
    z: np.ndarray
    noise: np.ndarray  # a known part of each row's variance
    guide: np.ndarray  # the model's path, or 0
    parameters: int  # that were fitted to shape it
    fall_is_real: bool  # whether the last rows are to be believed, however low

    def take(self, rows: np.ndarray) -> "Series":
        years, z, noise, guide = (column[rows] for column in self[:4])
        return self._replace(years=years, z=z, noise=noise, guide=guide)


class Learned(NamedTuple):
    settings: Settings
    weight: float  # of the model's path


def _used(series: Series) -> Series:
    """The last years. If they hold too many rows, the older ones are thinned."""
    rows = np.flatnonzero(series.years > series.years[-1] - _YEARS)
    if len(rows) > _ROWS:
        half = _ROWS // 2
        older = np.linspace(0, len(rows) - half - 1, half).round().astype(int)
        rows = np.append(rows[older], rows[-half:])
    return series.take(rows)


def _process(series: Series, weight: float, settings: Settings) -> Process:
    z = series.z - weight * series.guide
    later = np.minimum(np.searchsorted(series.years, series.years + 0.15), len(z) - 1)
    first = Process(
        series.years, z - z.mean(), series.noise, max(np.mean((z[later] - z) ** 2), 1e-6)
    )
    found = first.rescaled(settings).rescaled(settings)
    unknown = max(0.0, 1 - len(z) / _SPENT)  # a few rows say little of how much a series varies
    return replace(found, scale=(1 - unknown) * found.scale + unknown * _USUAL_SCALE)


def _cleaned(series: Series) -> Series:
    dropped, doubted, _ = lapses(_process(series, 0.0, USUAL), USUAL, series.fall_is_real)
    return series.take(~dropped & ~doubted)


def _weight(several: Iterable[Series]) -> float:
    """How much of the model's path to believe.

    The model was fitted to these very rows, so it follows them by about one unit of χ² for each
    parameter even if it knows nothing. Twice that is discounted, as in AIC.
    """
    agreement = size = parameters = 0.0
    for series in several:
        process = _process(series, 0.0, USUAL)
        precision = process.precision(USUAL)
        guide = series.guide - series.guide.mean()
        misfit = max(process.z @ precision @ process.z / len(guide), 1e-9)
        agreement += guide @ precision @ process.z / misfit
        size += guide @ precision @ guide / misfit
        parameters += series.parameters
    if not agreement > 0:
        return LEAST_WEIGHT
    return float(np.clip(agreement / size - 2 * parameters / agreement, LEAST_WEIGHT, 1.0))


def learn(several: Sequence[Series]) -> Learned:
    """By marginal likelihood, with a prior about the `USUAL` settings."""
    chosen = np.unique(np.linspace(0, len(several) - 1, _TEACHERS).round().astype(int))
    clean = [_cleaned(_used(several[i])) for i in chosen]
    weight, usual = _weight(clean), np.log(USUAL)
    processes = [_process(series, weight, USUAL) for series in clean]
    # A series that seldom leaves its least value, as one of zeros, has little to teach.
    says = [min(1.0, 1.5 * np.mean(s.z > s.z.min())) * min(1.0, _WORTH / len(clean)) for s in clean]

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = np.sum(((logs - usual) / _UNSURE) ** 2) / 2, (logs - usual) / _UNSURE**2
        for process, say in zip(processes, says, strict=True):
            own, slope = process.loss(Settings(*np.exp(logs)))
            value, gradient = value + say * own, gradient + say * slope
        return float(value), gradient

    bounds, options = np.add.outer(usual, [-7, 5]), {"maxiter": 25, "ftol": 1e-5}
    best = minimize(loss, usual, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Learned(Settings(*np.exp(best.x)), weight)


class Normal(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    errors: np.ndarray  # of the past rows: standardised, each from the rows before it


class Surprise(NamedTuple):
    """The last rows, beside what the rows before them led one to expect."""

    years: np.ndarray
    z: np.ndarray
    expected: np.ndarray
    score: float  # standard deviations by which they lie above that, or below if negative


class Prediction(NamedTuple):
    """The distribution of z, less the guide's share, at later times."""

    level: float
    normals: list[tuple[np.ndarray, np.ndarray]]  # mean and Cholesky factor; then if rows lapsed
    chance: float  # that the last rows lapsed
    suspects: np.ndarray  # the times of the rows taken for lapses
    errors: pd.Series  # the past one-step errors, standardised, by time
    surprise: Surprise | None

    def paths(self, variates: Variates) -> np.ndarray:
        student = variates.normals * variates.tail_scale
        each = [mean + student @ factor.T for mean, factor in self.normals]
        return self.level + np.where(variates.uniform < self.chance, each[-1], each[0])


def _normal(process: Process, settings: Settings, years: np.ndarray) -> Normal:
    """The mean and covariance ahead, the second scaled by how large recent errors were."""
    mean, covariance, errors = process.ahead(settings, years)
    settled = np.arange(len(errors)) >= _SETTLING
    recent = np.exp((process.years - process.years[-1]) / _RECENT) * settled
    factor = (recent @ np.minimum(errors**2, 12) + 4) / (recent.sum() + 4)
    widened = (1 + _SPENT / max(len(errors), 2 * _SPENT)) * factor * covariance
    return Normal(mean, widened, errors)


def _surprise(process: Process, settings: Settings, z: np.ndarray) -> Surprise | None:
    """Of the last row and the last one, two and three months, those least like their forecast.

    With the mean m and covariance C of the forecast from the rows before them, their score is
    Σ(z − m) / √(1ᵀC1). There is a surprise if that is beyond ±`SURPRISING`. `z` has the rows with
    the level and the guide's share still in them.
    """
    each = []
    for first in np.unique(np.searchsorted(process.years, process.years[-1] - _LAST_MONTHS)):
        if first >= _SPENT:
            last = process.take(np.arange(first, len(z)))
            mean, covariance, _ = _normal(process.take(np.arange(first)), settings, last.years)
            excess = last.z - mean
            score = excess.sum() / np.sqrt(covariance.sum() + last.noise.sum())
            each.append(Surprise(last.years, z[first:], z[first:] - excess, float(score)))
    surprises = [own for own in each if abs(own.score) > SURPRISING]
    return max(surprises, key=lambda own: abs(own.score), default=None)


def predict(series: Series, learned: Learned, years: np.ndarray) -> Prediction:
    series, settings = _used(series), learned.settings
    process = _process(series, learned.weight, settings)
    dropped, doubted, chance = lapses(process, settings, series.fall_is_real)
    trusted = process.take(~dropped & ~doubted).rescaled(settings)
    whole = replace(process.take(~dropped), scale=trusted.scale)
    normals = [_normal(own, settings, years) for own in ((whole, trusted) if chance else (whole,))]
    jitter, lapsed = 1e-10 * trusted.scale * np.eye(len(years)), chance > 0.5
    return Prediction(
        float(np.mean(series.z - learned.weight * series.guide)),
        [(own.mean, np.linalg.cholesky(own.covariance + jitter)) for own in normals],
        chance,
        series.years[dropped | (doubted & lapsed)],
        pd.Series(normals[-1].errors, trusted.years).iloc[_SETTLING:],
        None if lapsed else _surprise(whole, settings, series.z[~dropped]),
    )
