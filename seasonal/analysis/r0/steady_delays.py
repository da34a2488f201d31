"""V for fixed delays under constant coefficients, where R0 has a closed form.

Let G hold the rates of death and movement within a delayed state, P its paces, and A = G·P⁻¹. Of a
steady flow b into it, the flow exp(x A)·b reaches the share x of the way through. So

    the flow out is  exp(A)·b,    and the number within is  P⁻¹·φ·b,    with φ = ∫₀¹ exp(x A) dx.

One stage that is left at the rates K = exp(A)·φ⁻¹·P has the same two, and so gives the same R0.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import expm
from jaxtyping import Float

from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal._core.transfers import Values, entering
from seasonal.solvers.arrays import Array
from seasonal.solvers.compiling import compiled

_MOST_SQUARINGS = 40
_STOPPED = 1e-9  # of the rate of death: a slower pace lets nobody through


def with_entrants_in_f(system: System) -> System:
    """Its V has no flow into a delayed state, and so has just P − G within one."""
    structure = system.structure
    routes = tuple(
        route._replace(infection=route.name in structure.into_fixed_delays)
        for route in structure.routes
    )
    return replace(system, structure=replace(structure, routes=routes, passive=()))


@compiled
def with_fixed_times(
    structure: Structure, v: Float[Array, "n n"], leaving: Float[Array, "n n"], paces: Values
) -> Float[Array, "n n"]:
    """From the V in which each fixed delay is one stage, left at the rate of its pace.

    `leaving` is the same for the system `with_entrants_in_f`.
    """
    layout = structure.infected_states
    for route in (r for r in structure.fixed_delays if r.source in layout.shape):
        own, size = layout.slices[route.state], int(np.prod(route.shape))
        pace = jnp.broadcast_to(paces[route.name].ravel(), size)
        within = jnp.diag(pace) - leaving[own, own]
        exponent = within / jnp.maximum(pace, _STOPPED * abs(within).max() + 1e-300)[None]
        # The exponential of [[A, I], [0, 0]] has exp(A) and φ in its first row.
        blocks = jnp.block([[exponent, np.eye(size)], [np.zeros((size, 2 * size))]])
        survival, mean = jnp.split(expm(blocks, max_squarings=_MOST_SQUARINGS)[:size], 2, axis=1)
        rates = jnp.linalg.solve(mean, survival) * pace[None]

        # What leaving each element at a rate of 1 adds to V.
        columns = []
        for unit in np.eye(size).reshape(size, *route.shape):
            moved = {route.state: unit[None]}
            if route.target is not None:
                moved[route.target] = -entering(structure, route.target, unit)
            columns.append(layout.pack(moved))
        pattern = np.stack(columns, axis=1)
        others = v[:, own] - pattern * pace[None]
        # The rounding of that difference could be far more than a tiny survival.
        rounding = abs(others) < 1e-8 * abs(pattern) * pace[None]
        v = v.at[:, own].set(jnp.where(rounding, 0.0, others) + pattern @ rates)
    return v
