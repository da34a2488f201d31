"""The infected states linearised about the disease-free orbit: z' = (F(t)/λ − V(t)) z."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seasonal._core import pulses
from seasonal._core.dynamics import Dynamics
from seasonal._core.system import Now, System
from seasonal._core.transfers import Values
from seasonal.solvers.arrays import Array
from seasonal.solvers.collocation import jump_matrices
from seasonal.solvers.compiling import compiled, tabulate
from seasonal.solvers.floquet import LinearSystem
from seasonal.solvers.mesh import FINE, Block, Path, Rule, block_size
from seasonal.solvers.stops import Stops

TRACE = 1e-150
"""Derivatives are taken at this much infection. At exactly 0, that of jnp.maximum(I, 0) is ½."""

NEGLIGIBLE = 1e-60
"""A derivative below this comes from a product of infected states, and is really 0."""


def responses(system: System, now: Now, uninfected: Array, z: Any, at: Any = TRACE) -> Values:
    """How each flow responds to a little infection along `z`: a Jacobian–vector product."""
    structure = system.structure
    background = structure.uninfected_states.unpack(uninfected)

    def flows(x: Array) -> Values:
        return system.flows(now, background | structure.infected_states.unpack(x))

    return jax.jvp(flows, (jnp.full(z.shape, at),), (z,))[1]


def split_balance(system: System, flows: Values) -> Float[Array, "2 n"]:
    """What the flows add to the infected states as new infections, and take from them otherwise."""
    layout = system.structure.infected_states
    gains, losses = (
        system.changes(flows, layout, 1.0, 0.0),
        system.changes(flows, layout, 0.0, -1.0),
    )
    return jnp.stack([layout.pack(gains), layout.pack(losses)])


def matrices(system: System, t: Array, uninfected: Array) -> Float[Array, "2 n n"]:
    """F and V at one time, with the cohorts of any fixed delay pooled."""
    if system.structure.cohorts:
        system, uninfected = (
            system.pooled,
            system.pooling(system.structure.uninfected_states) @ uninfected,
        )
    now = system.now(t)

    def column(z: Array) -> Array:
        return split_balance(system, responses(system, now, uninfected, z))

    both = jax.vmap(column, out_axes=-1)(jnp.eye(system.structure.infected_states.size))
    return jnp.where(jnp.abs(both) > NEGLIGIBLE, both, both - jax.lax.stop_gradient(both))


def matrices_at_nodes(
    background: tuple[System, Path], stops: Stops, block: Block, rule: Rule
) -> Float[Array, "steps stages 2*n*n"]:
    """F and V, flattened, along a disease-free path."""
    (system, path), ts = background, block.samples(stops, rule)
    chunk = len(FINE.c) * len(ts)
    table = tabulate(matrices, system, ts.ravel(), path.at_nodes(block, rule), chunk=chunk)
    return table.reshape(*ts.shape, -1)


@compiled
def pulse_losses(system: System, most: float = np.inf) -> Float[Array, "n n"]:
    """What the pulses would add to V as steady rates, each of them `most` a day at most."""
    layout = system.structure.infected_states
    rates = {name: jnp.minimum(rate, most) for name, rate in pulses.steady_rates(system).items()}

    def column(z: Array) -> Array:
        return -pulses.changes(system, rates, Dynamics(system, layout).states(z), layout).sum(0)

    return jax.vmap(column, out_axes=1)(jnp.eye(layout.size))


class Invasion(LinearSystem):
    """z' = (gain · F(t) − V(t)) z, with the pulses that act on the infected."""

    system: System
    path: Path  # of the uninfected states
    gain: Float[Array, ""]

    @property
    def size(self) -> int:
        return self.system.structure.infected_states.size

    @property
    def block_size(self) -> int:
        return block_size(self.size)

    def coefficients(self, block: Block, rule: Rule) -> Array:
        table = matrices_at_nodes((self.system, self.path), self.stops, block, rule)
        table = table.reshape(*table.shape[:2], 2, self.size, self.size)
        return self.gain * table[:, :, 0] - table[:, :, 1]

    def jumps(self, block: Block) -> Array | None:
        if not self.system.structure.pulses:
            return None
        return jump_matrices(
            Dynamics(self.system, self.system.structure.infected_states), block, self.size
        )
