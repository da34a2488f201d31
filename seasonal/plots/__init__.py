"""Pictures of models and their results.

Each function draws on `ax`, or on a new figure if there is none, and returns the matplotlib Axes.
None shows or saves anything: call `ax.figure.savefig(...)` or `matplotlib.pyplot.show()`.
"""

from ._diagram import flow_diagram
from ._results import sensitivity, spectrum, sweep
from ._series import climate, climate_sensitivity, orbit, rates, season, trajectory

__all__ = [
    "climate",
    "climate_sensitivity",
    "flow_diagram",
    "orbit",
    "rates",
    "season",
    "sensitivity",
    "spectrum",
    "sweep",
    "trajectory",
]
