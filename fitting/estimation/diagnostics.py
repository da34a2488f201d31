"""How well a fit describes its data, beside what plain monthly means achieve."""

from dataclasses import dataclass

import jax
import numpy as np
from scipy.optimize import minimize_scalar

from fitting.forecasting.baselines import monthly_means
from fitting.problem import rows
from fitting.problem.assembly import FitProblem
from fitting.problem.objective import Each
from fitting.problem.observations import Counts
from fitting.problem.runner import SEARCH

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
    if not problem.has_cases:
        return problem.cases.values
    spread = problem.counts.likelihood.variance(expected, problem.space.values(x))
    return (problem.cases.values - expected) / np.sqrt(spread)


def fits_exactly(problem: FitProblem, surface: Surface, u: np.ndarray) -> bool:
    """Whether the data are the model's own at u, and Newton's method would hardly move it.

    The likelihood of such data rises without end as the dispersion shrinks, so the decrease that is
    left says nothing of convergence.
    """
    space, counts = problem.space, problem.cases.values
    if not problem.has_cases or problem.surveys is not None:
        return False
    misses = abs(counts - problem.expected_cases(space.close(u), SEARCH))[~np.isnan(counts)]
    if not misses.max() <= thresholds.EXACT * np.nanmax(counts):
        return False
    _, gradient, hessian = surface.local(u)
    moves = solve(hessian, gradient) * space.slope(u) / space.unit
    return bool(np.all(space.layout.mask(["dispersion"]) | (abs(moves) < thresholds.EXACT)))


def autocorrelation(values: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to `lags`, over the pairs of rows that both have a value."""
    centred = np.nan_to_num(values - np.nanmean(values))
    total = centred @ centred or 1.0
    return np.array(
        [centred[k:] @ centred[:-k] / total for k in range(1, min(lags + 1, len(values)))]
    )


def inflation(values: np.ndarray, turns: float = 0.0) -> float:
    """How much the residuals' spread and autocorrelation overstate the data's information.

    Errors with memory hide a slow signal more than a quick one, by the spectrum of an AR(1)
    process. This is for a signal of so many `turns` a row; at 0, it is for a mean.
    """
    count = np.sum(~np.isnan(values))
    rho = _beyond_chance(np.clip(autocorrelation(values, 1)[0], 0, 0.98), 1 / np.sqrt(count))
    spread = 1 + _beyond_chance(np.nanmean(values**2) - 1, np.sqrt(2 / count))
    spectrum = (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(2 * np.pi * turns))
    return float(max(max(spectrum, 1.0) * spread, 1.0))


def _beyond_chance(excess: float, error: float) -> float:
    """None of an `excess` up to two standard errors, and all of it from three."""
    return float(excess * np.clip(abs(excess) / error - 2, 0.0, 1.0))


_compiled_log_likelihood = jax.jit(Counts.log_likelihood)


def _log_likelihood(problem: FitProblem, x: np.ndarray, expected: np.ndarray) -> float:
    """That of the cases alone, about any expected values."""
    values = problem.space.layout.unpack(problem.space.natural(x))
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


def effective_parameters(information: np.ndarray, precision: np.ndarray) -> float:
    """tr((I + P)⁻¹·I), in a form that counts a parameter with no prior as one, even a flat one."""
    total = information + precision
    scale = np.outer(*[np.sqrt(np.where(np.diag(total) > 0, np.diag(total), 1.0))] * 2)
    inverse = np.linalg.pinv(total / scale, rcond=1e-13, hermitian=True)
    return float(len(total) - np.trace(inverse @ (precision / scale)))


def surveys(problem: FitProblem, x: np.ndarray, expected: Each) -> tuple[np.ndarray, np.ndarray]:
    """The fitted value and the Pearson residual of each survey row."""
    fitted, misses = np.zeros((2, 0 if problem.surveys is None else len(problem.surveys)))
    for group, means in zip(problem.surveyed, expected[1:], strict=True):
        spread = np.sqrt(group.likelihood.variance(means, problem.space.values(x)))
        own = group.positions[group.known]
        fitted[own], misses[own] = group.natural(means), ((group.y - means) / spread)[group.known]
    return fitted, misses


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


def misses_the_season(model: float, monthly_means: float, constant: float) -> bool:
    """Whether, by their AICs, a model gains under a quarter of what a clear season offers."""
    offered = constant - monthly_means
    return (
        offered > thresholds.CLEAR_SEASON
        and constant - model < thresholds.LITTLE_EXPLAINED * offered
    )


def band(problem: FitProblem, draws: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each row's 90% predictive interval, from the posterior's draws and what each `expected`."""
    likelihood, rng = problem.counts.likelihood, np.random.default_rng(problem.settings.seed)
    counts = [
        likelihood.draw(rng, np.tile(means, (_REPLICATES, 1)), problem.space.values(x))
        if problem.has_cases
        else means[None]
        for x, means in zip(draws, expected, strict=True)
    ]
    return np.maximum(np.quantile(np.vstack(counts), ENDS, axis=0), 0.0)
