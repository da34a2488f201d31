"""Epidemic models whose coefficients follow the seasons: periodic R0, orbits and sensitivities.

Names load on first use, so that importing the package does not import JAX or pandas.
"""

from typing import TYPE_CHECKING

from . import _runtime
from ._lazy import lazy
from ._version import __version__
from .errors import InputError, SeasonalWarning, SolveError

_runtime.configure()

if TYPE_CHECKING:
    from . import interventions, models, plots, solvers, tables, traits
    from .analysis.equilibria import equilibrium
    from .analysis.floquet import monodromy
    from .analysis.orbits import periodic_orbit
    from .analysis.reproduction import r0, r0_averaged, r_frozen, vector_r0
    from .analysis.sensitivities import climate_sensitivity, sensitivity
    from .analysis.sweeps import sweep, threshold
    from .climate import Climate, read_climate
    from .flows import Flow, Infection
    from .model import Model
    from .parameters import Parameter
    from .simulation import simulate
    from .tables import Cases, read_cases
    from .terms import with_drift, with_season

_HOMES = {
    "analysis.equilibria": ("equilibrium",),
    "analysis.floquet": ("monodromy",),
    "analysis.orbits": ("periodic_orbit",),
    "analysis.reproduction": ("r0", "r0_averaged", "r_frozen", "vector_r0"),
    "analysis.sensitivities": ("climate_sensitivity", "sensitivity"),
    "analysis.sweeps": ("sweep", "threshold"),
    "climate": ("Climate", "read_climate"),
    "flows": ("Flow", "Infection"),
    "model": ("Model",),
    "parameters": ("Parameter",),
    "simulation": ("simulate",),
    "tables": ("Cases", "read_cases"),
    "terms": ("with_drift", "with_season"),
}

__all__ = [
    "Cases",
    "Climate",
    "Flow",
    "Infection",
    "InputError",
    "Model",
    "Parameter",
    "SeasonalWarning",
    "SolveError",
    "__version__",
    "climate_sensitivity",
    "equilibrium",
    "interventions",
    "models",
    "monodromy",
    "periodic_orbit",
    "plots",
    "r0",
    "r0_averaged",
    "r_frozen",
    "read_cases",
    "read_climate",
    "sensitivity",
    "simulate",
    "solvers",
    "sweep",
    "tables",
    "threshold",
    "traits",
    "vector_r0",
    "with_drift",
    "with_season",
]

__getattr__, __dir__ = lazy(globals(), _HOMES)
