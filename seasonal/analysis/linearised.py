"""The infected states linearised about the disease-free orbit: z' = (F(t)/λ − V(t)) z."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._signal import Weather
from .._system import Dynamics, Now, System, SystemProblem, Values

TRACE = 1e-150
"""Slopes are taken at this much infection. At exactly 0, jnp.maximum(I, 0) has slope ½."""


def slopes(system: System, now: Now, healthy: Array, z: Array, at: float = TRACE) -> Values:
    """How each flow responds to a little infection, distributed as `z`."""
    structure = system.structure

    def flows(x: Array) -> Values:
        return system.flows(now, {**structure.healthy.unpack(healthy), **structure.sick.unpack(x)})

    return jax.jvp(flows, (jnp.full(z.shape, at),), (z,))[1]


def matrices(system: System, now: Now, healthy: Array) -> tuple[Array, Array]:
    """F and V at one time."""
    sick = system.structure.sick

    def column(z: Array) -> tuple[Array, Array]:
        flows = slopes(system, now, healthy, z)
        return system.balance(flows, sick, 1.0, 0.0), system.balance(flows, sick, 0.0, -1.0)

    return jax.vmap(column, out_axes=1)(jnp.eye(sick.size))


class AlongOrbit(SystemProblem):
    """A problem solved together with the disease-free orbit, unless that is a declared constant."""

    healthy: Array  # at t = 0

    @property
    def carried(self) -> int:
        return 0 if self.system.structure.disease_free else len(self.healthy)

    def join(self, healthy: Array, own: Array) -> Array:
        return jnp.append(healthy, own) if self.carried else own.ravel()

    def split(self, y: Array) -> tuple[Array, Array]:
        return (y[: self.carried] if self.carried else self.healthy), y[self.carried :]

    def drift(self, t: Array, healthy: Array, local: Weather) -> Array:
        return Dynamics(self.system, self.system.structure.healthy).field(t, healthy, local)


class Growth(AlongOrbit):
    """Columns z = exp(l)·u, with the growth kept in l so that u neither overflows nor fades.

    The state is u with l as a last row. Any l' gives the same z; the Rayleigh quotient makes u
    vary slowly, so fast growth or decay costs no steps.
    """

    gain: Array  # 1/λ
    seepage: float = eqx.field(static=True, default=0.0)

    def start(self, columns: Array) -> Array:
        return self.join(self.healthy, jnp.concatenate([columns, jnp.zeros_like(columns[:1])]))

    def columns(self, y: Array) -> tuple[Array, Array]:
        """u and l."""
        own = self.split(y)[1].reshape(self.system.structure.sick.size + 1, -1)
        return own[:-1], own[-1]

    def field(self, t: Array, y: Array, local: Weather) -> Array:
        system, healthy, (u, _) = self.system, self.split(y)[0], self.columns(y)
        now = system.now(t, local)

        def act(z: Array) -> Array:
            return system.balance(slopes(system, now, healthy, z), system.structure.sick, self.gain)

        change = jax.vmap(act, 1, 1)(u)
        rate = jnp.sum(u * change, 0, keepdims=True) / jnp.sum(u * u, 0, keepdims=True)
        own = jnp.concatenate([change - rate * u + self.seepage, rate])
        return self.join(self.drift(t, healthy, local), own)

    def magnitude(self, y: Array) -> Array:
        u, logs = self.columns(y)
        rows = jnp.broadcast_to(jnp.max(u, axis=1, keepdims=True), u.shape)
        return self.join(self.split(y)[0], jnp.concatenate([rows, jnp.ones_like(logs)[None]]))


class MeanMatrices(AlongOrbit):
    """Quadrature of F and V over a period."""

    def start(self) -> Array:
        n = self.system.structure.sick.size
        return self.join(self.healthy, jnp.zeros((2, n, n)))

    def means(self, y: Array) -> Array:
        n = self.system.structure.sick.size
        return self.split(y)[1].reshape(2, n, n) / self.system.period

    def field(self, t: Array, y: Array, local: Any) -> Array:
        healthy = self.split(y)[0]
        both = jnp.stack(matrices(self.system, self.system.now(t, local), healthy))
        return self.join(self.drift(t, healthy, local), jnp.where(jnp.abs(both) > 1e-60, both, 0.0))
