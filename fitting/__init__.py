"""Calibrate seasonal models to surveillance data, forecast with them and plan interventions.

Names load on first use, so that the command line starts without JAX.
"""

from typing import TYPE_CHECKING

from seasonal.internal import lazy

if TYPE_CHECKING:
    from .calibration import fit
    from .estimation.estimates import Estimate
    from .estimation.posterior import Interval
    from .forecasting.backtests import backtest
    from .forecasting.forecasts import Forecast, forecast
    from .forecasting.hindsight import Backtest
    from .maps.mapping import R0Map, r0_map
    from .planning.plans import Plan, plan
    from .problem.series import Series
    from .result import Fit, load
    from .scenarios.projecting import project
    from .scenarios.projection import Projection
    from .studies.comparison import compare
    from .studies.densities import LogDensity, log_density
    from .studies.fits import Fits
    from .studies.locations import fit_many
    from .studies.profiles import Profile, profile
    from .studies.sampling import sample

_HOMES = {
    "calibration": ("fit",),
    "estimation.posterior": ("Interval",),
    "forecasting.backtests": ("backtest",),
    "forecasting.forecasts": ("Forecast", "forecast"),
    "forecasting.hindsight": ("Backtest",),
    "maps.mapping": ("R0Map", "r0_map"),
    "planning.plans": ("Plan", "plan"),
    "problem.series": ("Series",),
    "estimation.estimates": ("Estimate",),
    "result": ("Fit", "load"),
    "scenarios.projecting": ("project",),
    "scenarios.projection": ("Projection",),
    "studies.comparison": ("compare",),
    "studies.fits": ("Fits",),
    "studies.locations": ("fit_many",),
    "studies.profiles": ("Profile", "profile"),
    "studies.densities": ("LogDensity", "log_density"),
    "studies.sampling": ("sample",),
}

__all__ = [
    "Backtest",
    "Estimate",
    "Fit",
    "Fits",
    "Forecast",
    "Interval",
    "LogDensity",
    "Plan",
    "Profile",
    "Projection",
    "R0Map",
    "Series",
    "backtest",
    "compare",
    "fit",
    "fit_many",
    "forecast",
    "load",
    "log_density",
    "plan",
    "profile",
    "project",
    "r0_map",
    "sample",
]

__getattr__, __dir__ = lazy(globals(), _HOMES)
