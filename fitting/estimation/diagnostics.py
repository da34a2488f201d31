"""How well a fit describes its data, beside what plain monthly means achieve."""

from dataclasses import dataclass
from itertools import combinations

import jax
import numpy as np
from scipy.optimize import minimize_scalar

from fitting.forecasting.baselines import monthly_means
from fitting.problem.assembly import FitProblem
from fitting.problem.counts import Counts
from fitting.problem.objective import Each
from fitting.problem.runner import SEARCH
from fitting.problem.series import SeriesList

from . import thresholds
from .posterior import ENDS
from .scoring import solve
from .surfaces import Surface

_REPLICATES = 8  # series of counts for each draw


@dataclass(frozen=True)
class Scores:
    """`parameters` is an effective count: a penalised coefficient counts as less than one."""

    log_likelihood: float
    parameters: float
    aic: float
    correlation: float
    rmse: float
    autocorrelation: float  # of the residuals, at lag 1


def residuals(problem: FitProblem, x: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Pearson residuals; NaN where nothing was counted."""
    values, each = problem.parameters.values(x), problem.by_series(expected)
    pairs = zip(problem.counts, each, strict=True)
    found = tuple(own.likelihood.residuals(own.y, mean, values) for own, mean in pairs)
    return np.where(np.isnan(problem.series.values), np.nan, problem.of_series(found))


def fits_exactly(problem: FitProblem, surface: Surface, u: np.ndarray) -> bool:
    """Whether the data are the model's own at u, and Newton's method would hardly move it.

    The likelihood of such data rises without end as the dispersion shrinks, so the decrease that is
    left says nothing of convergence.
    """
    space, series = problem.space, problem.series
    if not problem.has_cases or problem.surveys is not None:
        return False
    for own, expected in zip(
        series, series.split(problem.expected_cases(space.close(u), SEARCH)), strict=True
    ):
        counts = own.cases.values
        misses = abs(counts - expected)[~np.isnan(counts)]
        if not misses.max(initial=0.0) <= thresholds.EXACT * np.nanmax(counts, initial=0.0):
            return False
    _, gradient, hessian = surface.local(u)
    moves = solve(hessian, gradient) * space.slope(u) / space.unit
    moves[problem.objective.read_directly] = 0.0
    return bool(np.all(abs(moves) < thresholds.EXACT))


def autocorrelation(values: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to `lags`, over the pairs of rows that both have a value."""
    centred = np.nan_to_num(values - np.nanmean(values))
    total = centred @ centred or 1.0
    return np.array(
        [centred[k:] @ centred[:-k] / total for k in range(1, min(lags + 1, len(values)))]
    )


def _lag_1(values: np.ndarray) -> float:
    return float(autocorrelation(values, 1)[0]) if np.sum(~np.isnan(values)) > 1 else 0.0


def inflation(values: np.ndarray, turns: float = 0.0) -> float:
    """How much the residuals' spread and autocorrelation overstate the data's information.

    Errors with memory hide a slow signal more than a quick one, by the spectrum of an AR(1)
    process. This is for a signal of so many `turns` a row; at 0, it is for a mean.
    """
    count = np.sum(~np.isnan(values))
    if not count:
        return 1.0
    rho = _beyond_chance(np.clip(_lag_1(values), 0, 0.98), 1 / np.sqrt(count))
    spread = 1 + _beyond_chance(np.nanmean(values**2) - 1, np.sqrt(2 / count))
    spectrum = (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(2 * np.pi * turns))
    return float(max(max(spectrum, 1.0) * spread, 1.0))


def echoes(series: SeriesList, residuals: np.ndarray) -> np.ndarray:
    """For each series, how many times the list as a whole repeats its errors.

    A month that is bad at one age is bad at all. The variance of a mean over series whose errors
    have the correlations ρ is 1 + Σρ times what it would be for independent ones.
    """
    each = [
        {
            (a, b): r
            for a, b, r in zip(own.cases.start, own.cases.end, errors, strict=True)
            if np.isfinite(r)
        }
        for own, errors in zip(series, series.split(residuals), strict=True)
    ]
    found = np.ones(len(series))
    for i, j in combinations(range(len(series)), 2):
        pairs = np.array(
            [(r, each[j][period]) for period, r in each[i].items() if period in each[j]]
        )
        if len(pairs) > 2 and pairs.std(axis=0).all():
            rho = max(np.corrcoef(pairs.T)[0, 1], 0.0)
            found[[i, j]] += _beyond_chance(rho, 1 / np.sqrt(len(pairs)))
    return found


def _beyond_chance(excess: float, error: float) -> float:
    """None of an `excess` up to two standard errors, and all of it from three."""
    return float(excess * np.clip(abs(excess) / error - 2, 0.0, 1.0))


_compiled_log_likelihood = jax.jit(Counts.log_likelihood)


def _log_likelihood(problem: FitProblem, x: np.ndarray, expected: np.ndarray) -> float:
    """That of the series alone, about any expected values."""
    values, pairs = (
        problem.parameters.values(x),
        zip(problem.counts, problem.by_series(expected), strict=True),
    )
    return float(sum(_compiled_log_likelihood(own, mean, values) for own, mean in pairs))


def correlation(y: np.ndarray, expected: np.ndarray) -> float:
    a, b = y[~np.isnan(y)], expected[~np.isnan(y)]
    varies = len(a) > 1 and min(np.std(a), np.std(b)) > 1e-12 * np.abs(a).mean()
    return float(np.corrcoef(a, b)[0, 1]) if varies else 0.0


def scores(problem: FitProblem, x: np.ndarray, expected: np.ndarray, parameters: float) -> Scores:
    """The two correlations are means over the series."""
    y, split = problem.series.values, problem.series.split
    fit = _log_likelihood(problem, x, expected)
    return Scores(
        log_likelihood=fit,
        parameters=float(parameters),
        aic=2 * (float(parameters) - fit),
        correlation=float(np.mean([*map(correlation, split(y), split(expected))])),
        rmse=float(np.sqrt(np.nanmean((y - expected) ** 2))),
        autocorrelation=float(np.mean([*map(_lag_1, split(residuals(problem, x, expected)))])),
    )


def effective_parameters(information: np.ndarray, precision: np.ndarray) -> float:
    """tr((I + P)⁻¹·I), in a form that counts a parameter with no prior as one, even a flat one."""
    total = information + precision
    scale = np.outer(*[np.sqrt(np.where(np.diag(total) > 0, np.diag(total), 1.0))] * 2)
    inverse = np.linalg.pinv(total / scale, rcond=1e-13, hermitian=True)
    return float(len(total) - np.trace(inverse @ (precision / scale)))


def surveys(problem: FitProblem, x: np.ndarray, expected: Each) -> tuple[np.ndarray, np.ndarray]:
    """The fitted value and the Pearson residual of each survey row."""
    fitted, misses = np.zeros((2, 0 if problem.surveys is None else len(problem.surveys)))
    for group, means in zip(problem.surveyed, problem.of_surveys(expected), strict=True):
        spread = np.sqrt(group.likelihood.variance(means, problem.space.values(x)))
        own = group.positions[group.known]
        fitted[own], misses[own] = group.natural(means), ((group.y - means) / spread)[group.known]
    return fitted, misses


def reference_scores(problem: FitProblem, x: np.ndarray, by_month: bool) -> Scores:
    """The scores of calendar-month means, or of one overall mean, under the same likelihoods."""
    space, x, count, each = problem.space, x.copy(), 0, []
    for series, counts in zip(problem.series, problem.counts, strict=True):
        cases, factor = series.cases, counts.exposure[: len(series.cases)]
        values = np.where(counts.censored[: len(cases)].all(), 0.0, cases.values) / factor
        means, months = monthly_means(cases, values)
        if not by_month:
            means, months = np.full(len(cases), np.nanmean(values)), 1
        each.append(means * factor + 1e-9 * float(counts.size))
        count += months
    means = np.concatenate(each)

    def loss(value: float, k: int) -> float:
        x[k] = value
        return -np.nan_to_num(_log_likelihood(problem, x, means), nan=-np.inf)

    for k in problem.objective.read_directly:
        reach = 15 * space.unit[k]
        ends = (space.low[k], space.high[k]) if space.bounded[k] else (x[k] - reach, x[k] + reach)
        x[k] = minimize_scalar(loss, bounds=ends, args=(k,), method="bounded").x
    return scores(problem, x, means, count + len(problem.objective.read_directly))


def misses_the_season(model: float, monthly_means: float, constant: float) -> bool:
    """Whether, by their AICs, a model gains under a quarter of what a clear season offers."""
    offered = constant - monthly_means
    return (
        offered > thresholds.CLEAR_SEASON
        and constant - model < thresholds.LITTLE_EXPLAINED * offered
    )


def band(problem: FitProblem, draws: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each row's 90% predictive interval, from the posterior's draws and what each `expected`."""
    rng = np.random.default_rng(problem.settings.seed)

    def replicates(x: np.ndarray, means: np.ndarray) -> np.ndarray:
        values, each = problem.parameters.values(x), problem.by_series(means)
        counts = [
            own.likelihood.draw(rng, np.tile(mean, (_REPLICATES, 1)), values).T
            for own, mean in zip(problem.counts, each, strict=True)
        ]
        return problem.of_series(tuple(counts)).T

    counts = [*map(replicates, draws, expected)] if problem.has_cases else [expected]
    return np.maximum(np.quantile(np.vstack(counts), ENDS, axis=0), 0.0)
