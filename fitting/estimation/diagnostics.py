"""How well a fit describes its data, beside what plain monthly means achieve."""

from dataclasses import dataclass

import jax
import numpy as np
from scipy.optimize import minimize_scalar

from fitting.forecasting.baselines import monthly_means
from fitting.problem import rows
from fitting.problem.assembly import FitProblem
from fitting.problem.observations import Counts

from .laplace import LEVEL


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
    spread = problem.counts.likelihood.variance(expected, problem.space.values(x))
    return (problem.cases.values - expected) / np.sqrt(spread)


def autocorrelation(values: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to `lags`, over the pairs of rows that both have a value."""
    centred = np.nan_to_num(values - np.nanmean(values))
    total = centred @ centred or 1.0
    return np.array(
        [centred[k:] @ centred[:-k] / total for k in range(1, min(lags + 1, len(values)))]
    )


def inflation(values: np.ndarray) -> float:
    """How much the residuals' spread and autocorrelation overstate the data's information.

    Each part applies only when it is too large to be chance.
    """
    count = np.sum(~np.isnan(values))
    rho, spread = min(autocorrelation(values, 1)[0], 0.98), np.nanmean(values**2)
    dependence = (1 + rho) / (1 - rho) if rho > 2 / np.sqrt(count) else 1.0
    return float(dependence * (spread if spread > 1 + 3 * np.sqrt(2 / count) else 1.0))


_compiled_log_likelihood = jax.jit(Counts.log_likelihood)


def _log_likelihood(problem: FitProblem, x: np.ndarray, expected: np.ndarray) -> float:
    """That of the cases alone, about any expected values."""
    values = problem.space.values(x)
    return float(_compiled_log_likelihood(problem.counts, rows.padded(expected), values))


def scores(problem: FitProblem, x: np.ndarray, expected: np.ndarray, parameters: float) -> Scores:
    y = problem.cases.values
    fit = _log_likelihood(problem, x, expected)
    a, b = y[~np.isnan(y)], expected[~np.isnan(y)]
    varies = min(np.std(a), np.std(b)) > 1e-12 * np.abs(a).mean()
    return Scores(
        log_likelihood=fit,
        parameters=float(parameters),
        aic=2 * (float(parameters) - fit),
        correlation=float(np.corrcoef(a, b)[0, 1]) if varies else 0.0,
        rmse=float(np.sqrt(np.mean((a - b) ** 2))),
        autocorrelation=float(autocorrelation(residuals(problem, x, expected), 1)[0]),
    )


def effective_parameters(information: np.ndarray, penalty: np.ndarray) -> float:
    penalised = np.diag(penalty) > 0
    block = np.ix_(penalised, penalised)
    shares = np.linalg.solve(information[block] + penalty[block], information[block])
    return float(np.sum(~penalised) + np.trace(shares))


def reference_scores(problem: FitProblem, x: np.ndarray, by_month: bool) -> Scores:
    """The scores of calendar-month means, or of one overall mean, under the same likelihood."""
    cases, space = problem.cases, problem.space
    means, count = monthly_means(cases, cases.values)
    if not by_month:
        means, count = np.full(len(cases), np.nanmean(cases.values)), 1
    means = means + 1e-9 * float(problem.counts.size)
    x = x.copy()
    if "dispersion" in space.layout.slices:
        k, count = space.layout.slices["dispersion"].start, count + 1

        def loss(value: float) -> float:
            x[k] = value
            return -_log_likelihood(problem, x, means)

        middle = np.log(float(problem.counts.size))
        bounds = (space.low[k], space.high[k]) if space.bounded[k] else (middle - 15, middle + 8)
        x[k] = minimize_scalar(loss, bounds=bounds, method="bounded").x
    return scores(problem, x, means, count)


def band(
    problem: FitProblem, x: np.ndarray, expected: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Each row's 90% predictive interval. `shifts` is the Jacobian times √covariance."""
    likelihood, rng = problem.counts.likelihood, np.random.default_rng(problem.settings.seed)
    noise = rng.normal(size=(2000, 1)) * np.linalg.norm(shifts, axis=1)[None, :]
    means = expected + noise
    if likelihood.counts:
        means = expected * np.exp(np.clip(noise / expected, -5, 5))
    draws = likelihood.draw(rng, means, problem.space.values(x))
    return np.maximum(np.quantile(draws, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=0), 0.0)
