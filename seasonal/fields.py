"""A model as a plain vector field, for a user's own `diffeqsolve`."""

import warnings
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ._core.binding import Inputs, bind
from ._core.dispatch import dispatch
from ._core.faults import Status
from ._core.structure import Structure
from .climate import Climate
from .errors import SeasonalWarning
from .model import Model, Params
from .solvers.problem import Method

States = dict[str, Array]


def _initial(
    structure: Structure, method: Method, _: None, inputs: Inputs
) -> tuple[States, Status]:
    system, status = bind(structure, inputs, method, breaks=False)
    return system.initial, status


def vector_field(
    model: Model, params: Params = None, climate: Climate | None = None
) -> tuple[Callable[[Array, States, Params], States], States]:
    """The model's equations and its initial state, as `diffrax.diffeqsolve` takes them.

    The solve is then yours. Nothing ends its steps on the model's switches, applies its pulses, or
    checks that a dated climate covers its times, as `simulate` does.

    Args:
        model, params, climate: as in `simulate`.

    Returns:
        `f` and `y0`. `f(t, y, args)` takes the time in the model's unit and a dict of states, and
        gives their rates of change. `args` is None, or a dict that overrides parameters. A state
        that a `Delay` leaves has its stages as a first axis.

    Example:
        >>> import diffrax, seasonal as sn
        >>> f, y0 = sn.vector_field(sn.models.thermal())
        >>> control = diffrax.PIDController(rtol=1e-8, atol=1e-10)
        >>> run = diffrax.diffeqsolve(diffrax.ODETerm(f), diffrax.Tsit5(), 0, 365, None, y0,
        ...                           stepsize_controller=control)
        >>> round(float(run.ys["I_h"][-1]))
        18
    """
    model = model._traced_for(climate)
    structure, inputs = model._structure, model._inputs(params, climate, periodic=False)
    if structure.pulses:
        message = (
            f"A vector field cannot hold the pulse {structure.pulses[0].name!r}, so it is left "
            "out. Apply pulses between your own solves, or use simulate."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)
    y0, given = dispatch(_initial, structure, None, inputs, throw=True), model._own(params)

    def f(t: Array, y: States, args: Params = None) -> States:
        numbers = model._numbers.updated(structure, "params", given | model._own(args))
        system, _ = bind(
            structure, Inputs(*numbers, inputs.signal, inputs.constants), Method(), breaks=False
        )
        states = {name: structure.states.fit(name, y[name]) for name in structure.states.names}
        flows = system.flows(
            system.now(jnp.asarray(structure.lead + t * structure.unit, float)), states
        )
        changes = system.balance(flows, structure.states)
        return structure.states.unpack(jnp.asarray(structure.unit * changes))

    return f, y0
