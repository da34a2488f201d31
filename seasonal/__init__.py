"""Epidemic models whose coefficients follow the seasons: periodic R0, orbits and sensitivities.

Names load on first use, so that importing the package does not import JAX or pandas.
"""

from typing import TYPE_CHECKING

from ._core import float64
from ._core.lazy import lazy
from ._version import __version__
from .cache import enable_cache
from .errors import InputError, SeasonalWarning, SolveError

float64.enable()

if TYPE_CHECKING:
    from . import interventions, models, plots, solvers, tables, traits
    from .analysis.branches.continuation import Continuation, continuation
    from .analysis.chance.outbreaks import OutbreakCalendar, outbreak_calendar, outbreak_probability
    from .analysis.chance.stochastic import Paths, simulate_stochastic
    from .analysis.control.optimal import OptimalControl, optimal_control
    from .analysis.global_sensitivity import GlobalSensitivity, global_sensitivity
    from .analysis.r0.floquet import Monodromy, monodromy
    from .analysis.r0.reproduction import r0, r0_averaged, r_frozen
    from .analysis.r0.thresholds import invasion_r0, type_r0
    from .analysis.r0.vectors import vector_r0
    from .analysis.sensitivity import Elasticities, climate_sensitivity, sensitivity
    from .analysis.steady.equilibria import Equilibrium, equilibrium
    from .analysis.steady.orbits import Orbit, periodic_orbit
    from .analysis.sweeps import Sweep, sweep, threshold
    from .climate import Climate, read_climate
    from .fields import vector_field
    from .flows import Delay, Flow, Infection, Movement, Pulse
    from .model import Model
    from .parameters import Parameter, Prior
    from .simulation import Trajectory, simulate
    from .tables import Cases, read_cases
    from .terms import with_drift, with_effect, with_season

_HOMES = {
    "analysis.branches.continuation": ("Continuation", "continuation"),
    "analysis.chance.outbreaks": ("OutbreakCalendar", "outbreak_calendar", "outbreak_probability"),
    "analysis.chance.stochastic": ("Paths", "simulate_stochastic"),
    "analysis.control.optimal": ("OptimalControl", "optimal_control"),
    "analysis.global_sensitivity": ("GlobalSensitivity", "global_sensitivity"),
    "analysis.steady.equilibria": ("Equilibrium", "equilibrium"),
    "analysis.r0.floquet": ("Monodromy", "monodromy"),
    "analysis.steady.orbits": ("Orbit", "periodic_orbit"),
    "analysis.r0.reproduction": ("r0", "r0_averaged", "r_frozen"),
    "analysis.r0.thresholds": ("invasion_r0", "type_r0"),
    "analysis.r0.vectors": ("vector_r0",),
    "analysis.sensitivity": ("Elasticities", "climate_sensitivity", "sensitivity"),
    "analysis.sweeps": ("Sweep", "sweep", "threshold"),
    "climate": ("Climate", "read_climate"),
    "fields": ("vector_field",),
    "flows": ("Delay", "Flow", "Infection", "Movement", "Pulse"),
    "model": ("Model",),
    "parameters": ("Parameter", "Prior"),
    "simulation": ("Trajectory", "simulate"),
    "tables": ("Cases", "read_cases"),
    "terms": ("with_drift", "with_effect", "with_season"),
}

__all__ = [
    "Cases",
    "Climate",
    "Continuation",
    "Delay",
    "Elasticities",
    "Equilibrium",
    "Flow",
    "GlobalSensitivity",
    "Infection",
    "InputError",
    "Model",
    "Monodromy",
    "Movement",
    "OptimalControl",
    "Orbit",
    "OutbreakCalendar",
    "Parameter",
    "Paths",
    "Prior",
    "Pulse",
    "SeasonalWarning",
    "SolveError",
    "Sweep",
    "Trajectory",
    "__version__",
    "climate_sensitivity",
    "continuation",
    "enable_cache",
    "equilibrium",
    "global_sensitivity",
    "interventions",
    "invasion_r0",
    "models",
    "monodromy",
    "optimal_control",
    "outbreak_calendar",
    "outbreak_probability",
    "periodic_orbit",
    "plots",
    "r0",
    "r0_averaged",
    "r_frozen",
    "read_cases",
    "read_climate",
    "sensitivity",
    "simulate",
    "simulate_stochastic",
    "solvers",
    "sweep",
    "tables",
    "threshold",
    "traits",
    "type_r0",
    "vector_field",
    "vector_r0",
    "with_drift",
    "with_effect",
    "with_season",
]

__getattr__, __dir__ = lazy(globals(), _HOMES)
