"""Forecasts that use no model of transmission, and the score that all forecasts are judged by."""

import numpy as np
from scipy.special import ndtri

from seasonal.tables import Cases

QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
COLUMNS = ("q05", "q25", "q50", "q75", "q95")


def monthly_means(cases: Cases, values: np.ndarray) -> tuple[np.ndarray, int]:
    """For each row, the mean of `values` in its calendar month, and how many months have one.

    A row belongs to the month that its middle is in. A month with no value gets the overall mean.
    """
    months = (cases.start + (cases.end - cases.start) // 2).astype("datetime64[M]").astype(int) % 12
    known = ~np.isnan(values)
    counts = np.bincount(months[known], minlength=12)
    sums = np.bincount(months[known], values[known], minlength=12)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), values[known].mean())
    return means[months], int(np.sum(counts > 0))


def baseline_quantiles(cases: Cases, horizon: int) -> dict[str, np.ndarray]:
    """Both baselines' quantiles for the last `horizon` rows of `cases`, which must be blank.

    "monthly means" has normal errors about each calendar month's mean of log(1 + cases). "AR(1)"
    adds an autoregression of the anomalies from those means.
    """
    logs = np.log1p(cases.values)
    means, months = monthly_means(cases, logs)
    anomaly = logs - means
    known = np.flatnonzero(~np.isnan(anomaly))
    variance = np.nansum(anomaly**2) / max(len(known) - months, 1)
    pairs = ~np.isnan(anomaly[1:] + anomaly[:-1])
    now, last = anomaly[1:][pairs], anomaly[:-1][pairs]
    rho = np.clip(now @ last / (last @ last or 1.0), -0.99, 0.99)
    decay = rho ** (np.arange(len(logs) - horizon, len(logs)) - known[-1])

    def quantiles(shift: np.ndarray, spread: np.ndarray) -> np.ndarray:
        centre = means[-horizon:] + shift
        return np.maximum(
            np.expm1(centre[:, None] + np.sqrt(spread)[:, None] * ndtri(QUANTILES)), 0.0
        )

    return {
        "monthly means": quantiles(np.zeros(horizon), np.full(horizon, variance)),
        "AR(1)": quantiles(decay * anomaly[known[-1]], variance * (1 - decay**2)),
    }


def interval_score(observed: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Each row's weighted interval score (Bracher et al. 2021): twice the mean pinball loss."""
    miss = observed[:, None] - quantiles
    return 2 * np.maximum(QUANTILES * miss, (QUANTILES - 1) * miss).mean(axis=1)
