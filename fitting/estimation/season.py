"""When the fitted force of infection peaks, and whether that suits the rains."""

from typing import TYPE_CHECKING

import numpy as np

from seasonal.internal import weather_on

from . import thresholds

if TYPE_CHECKING:
    from fitting.result import Fit


def rain(fit: "Fit") -> np.ndarray | None:
    """The mean rainfall on each of 365 days of the year, smoothed over a month."""
    climate = fit.climate
    if climate is None or "rainfall" not in climate.variables:
        return None
    if climate.span is not None and np.ptp(climate.edges) < 366:
        return None
    year = np.arange("2001-01-01", "2002-01-01", dtype="datetime64[D]")
    daily = weather_on(climate.mean_year(), year)["rainfall"]
    return np.mean([np.roll(daily, shift) for shift in range(-15, 16)], axis=0)


def peak(fit: "Fit") -> int | None:
    """The day of the year with the highest force of infection, if it varies and all are covered."""
    force = fit.force
    if len(force) and np.isfinite(force).all() and force.max() > 1.05 * force.mean() > 0:
        return int(np.argmax(force))
    return None


def peaks_when_dry(fit: "Fit") -> bool:
    """Whether, in a place with a rainy season, the peak is neither in it nor soon after."""
    day, rains = peak(fit), rain(fit)
    if day is None or rains is None or not rains.max() > thresholds.RAINY_SEASON * rains.mean():
        return False
    return bool(rains[np.arange(day - thresholds.RAIN_LAG, day + 1)].max() < rains.mean())
