"""Calibrate seasonal models to surveillance data, forecast with them and plan interventions.

Names load on first use, so that the command line starts without JAX.
"""

from typing import TYPE_CHECKING

from seasonal._lazy import lazy

if TYPE_CHECKING:
    from .backtests import backtest
    from .bayes import log_density, sample
    from .calibration import fit
    from .comparison import compare
    from .locations import fit_many
    from .maps.mapping import r0_map
    from .planning.plans import plan
    from .profiles import profile
    from .result import Fit, load

__all__ = [
    "Fit",
    "backtest",
    "compare",
    "fit",
    "fit_many",
    "load",
    "log_density",
    "plan",
    "profile",
    "r0_map",
    "sample",
]

__getattr__, __dir__ = lazy(
    globals(),
    {
        "backtests": ("backtest",),
        "bayes": ("log_density", "sample"),
        "calibration": ("fit",),
        "comparison": ("compare",),
        "locations": ("fit_many",),
        "maps.mapping": ("r0_map",),
        "planning.plans": ("plan",),
        "profiles": ("profile",),
        "result": ("Fit", "load"),
    },
)
