"""Forecast what a model leaves unexplained, having learned from several series how that behaves.

Each series is a share of its model's path, plus a `Process`. The share and the process's settings
are common to all the series, and each has its own scale.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .lapses import TAILS, lapses
from .process import Process, Settings

USUAL = Settings(0.5, 0.25, 0.5, 3.0, 0.1, 1.0, 0.1)
_UNSURE = np.array([1.0, 0.7, 1.0, 0.7, 1.0, 1.5, 1.0])  # standard deviations of their logarithms
_WORTH = 8  # series: places in one country share their years, so more of them add little
_TEACHERS = 24  # the most series that the settings are learned from
_YEARS, _ROWS = 10.0, 300  # the most of a series that is used
_USUAL_SCALE = 0.3
LEAST_WEIGHT = 0.15
_LAST, _STARTLING = 3, 4.0  # rows, and standard deviations of their errors' sum
_RECENT = 1.5  # years over which the size of past errors is forgotten
_SPENT = 12  # rows: a variance is widened as if learning the settings had used up so many


class Series(NamedTuple):
    """The past rows that have a value, on the scale on which errors are about normal."""

    years: np.ndarray
    z: np.ndarray
    noise: np.ndarray  # a known part of each row's variance
    guide: np.ndarray  # the model's path, or 0
    parameters: int  # that were fitted to shape it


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
    years, z, noise, guide = (column[rows] for column in series[:4])
    return Series(years, z, noise, guide, series.parameters)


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
    dropped, doubted, _ = lapses(_process(series, 0.0, USUAL), USUAL)
    years, z, noise, guide = (column[~dropped & ~doubted] for column in series[:4])
    return Series(years, z, noise, guide, series.parameters)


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


def _normal(process: Process, settings: Settings, years: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean and covariance ahead, the second scaled by how large recent errors were."""
    mean, covariance, errors = process.ahead(settings, years)
    recent = np.exp((process.years - process.years[-1]) / _RECENT) * (np.arange(len(errors)) > 2)
    factor = (recent @ np.minimum(errors**2, 12) + 4) / (recent.sum() + 4)
    return mean, (1 + _SPENT / max(len(errors), 2 * _SPENT)) * factor * covariance


def draw(
    series: Series, learned: Learned, years: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Paths of z, less the guide's share, at later times.

    With them come the times of the rows taken as lapses, and whether the last rows are unlike all
    before them.
    """
    series, settings = _used(series), learned.settings
    process = _process(series, learned.weight, settings)
    dropped, doubted, chance = lapses(process, settings)
    trusted = process.take(~dropped & ~doubted).rescaled(settings)
    whole = replace(process.take(~dropped), scale=trusted.scale)

    normals = rng.normal(size=(len(years), count)).T
    normals *= np.sqrt((TAILS - 2) / rng.spawn(1)[0].chisquare(TAILS, (count, 1)))
    paths = []
    for each in (whole, trusted) if chance else (whole,):
        mean, covariance = _normal(each, settings, years)
        jitter = 1e-10 * each.scale * np.eye(len(years))
        paths.append(mean + normals @ np.linalg.cholesky(covariance + jitter).T)
    lapsed = rng.spawn(1)[0].random((count, 1)) < chance
    level = np.mean(series.z - learned.weight * series.guide)
    suspects = series.years[dropped | (doubted & (chance > 0.5))]
    surprise = whole.ahead(settings, years[:1])[2][-_LAST:]
    startled = (
        not chance and len(whole.z) > _SPENT and abs(surprise.sum()) > _STARTLING * _LAST**0.5
    )
    return level + np.where(lapsed, paths[-1], paths[0]), suspects, bool(startled)
