"""The infected states linearised about the disease-free orbit: z' = (F(t)/λ − V(t)) z."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core import pulses
from seasonal._core.dynamics import Dynamics, SystemProblem
from seasonal._core.names import depends_on
from seasonal._core.signal import Weather
from seasonal._core.system import Now, System
from seasonal._core.transfers import Values, stage_sizes

Entries = dict[tuple[int, int], Array]

TRACE = 1e-150
"""Slopes are taken at this much infection. At exactly 0, jnp.maximum(I, 0) has slope ½."""

NEGLIGIBLE = 1e-60
"""A slope below this comes from a product of infected states, and is really 0."""

WIPED = -1e7
"""Stands for the logarithm of 0, when a pulse removes all of an infection."""


def slopes(system: System, now: Now, healthy: Array, z: Any, at: Any = TRACE) -> Values:
    """How each flow responds to a little infection, distributed as `z`."""
    structure = system.structure

    def flows(x: Array) -> Values:
        return system.flows(now, {**structure.healthy.unpack(healthy), **structure.sick.unpack(x)})

    return jax.jvp(flows, (jnp.full(z.shape, at),), (z,))[1]


def entries(system: System, now: Now, healthy: Array) -> tuple[Entries, Entries]:
    """The entries of F and of V that can be nonzero, each by its row and column."""
    sick = system.structure.sick
    base = {name: jnp.full(shape, TRACE) for name, shape in sick.shape.items()}
    slots = sick.unpack(np.arange(sick.size))

    def flows(x: Values) -> Values:
        return system.flows(now, {**system.structure.healthy.unpack(healthy), **base, **x})

    depends = depends_on(flows, base)
    found: tuple[Entries, Entries] = ({}, {})
    for name, columns in slots.items():
        for j in columns.ravel().tolist():
            _, response = jax.jvp(flows, ({name: base[name]},), ({name: 1.0 * (columns == j)},))
            response = {flow: r for flow, r in response.items() if name in depends[flow]}
            for part, weights in zip(found, ((1.0, 0.0), (0.0, -1.0)), strict=True):
                for state, change in system.changes(response, sick, *weights).items():
                    rows = slots[state].ravel().tolist()
                    part.update({(i, j): change.ravel()[k] for k, i in enumerate(rows)})
    return found


def split_balance(system: System, flows: Values) -> tuple[Array, Array]:
    """What the flows add to the infected states as new infections, and take from them otherwise."""
    sick = system.structure.sick
    gains, losses = system.changes(flows, sick, 1.0, 0.0), system.changes(flows, sick, 0.0, -1.0)
    return sick.pack(gains), sick.pack(losses)


def matrices(system: System, now: Now, healthy: Array) -> Array:
    """F and V at one time."""

    def column(z: Array) -> Array:
        return jnp.stack(split_balance(system, slopes(system, now, healthy, z)))

    both = jax.vmap(column, out_axes=-1)(jnp.eye(system.structure.sick.size))
    return jnp.where(jnp.abs(both) > NEGLIGIBLE, both, both - jax.lax.stop_gradient(both))


def pulse_losses(system: System, most: float = np.inf) -> Array:
    """What the pulses would add to V as steady rates, each of them `most` a day at most."""
    sick = system.structure.sick
    rates = {name: jnp.minimum(rate, most) for name, rate in pulses.steady_rates(system).items()}

    def column(z: Array) -> Array:
        return -pulses.changes(system, rates, Dynamics(system, sick).states(z), sick).sum(0)

    return jax.vmap(column, out_axes=1)(jnp.eye(sick.size))


class AlongOrbit(SystemProblem):
    """A matrix solved together with the disease-free orbit, unless that is a declared constant.

    The orbit takes the first rows of the state, repeated in each column.
    """

    healthy: Array  # at t = 0

    @property
    def carried(self) -> int:
        return 0 if self.system.structure.rests else len(self.healthy)

    def join(self, healthy: Array, own: Array) -> Array:
        if not self.carried:
            return own
        return jnp.concatenate([jnp.repeat(healthy[:, None], own.shape[1], axis=1), own])

    def split(self, y: Array) -> tuple[Array, Array]:
        return (y[: self.carried, 0] if self.carried else self.healthy), y[self.carried :]

    def levels(self, t: Array, y: Array, local: Weather) -> Array:
        structure = self.system.structure
        few = structure.sick.unpack(jnp.full(structure.sick.size, TRACE))
        return self._levels(t, structure.healthy.unpack(self.split(y)[0]) | few, local)

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        if not self.system.structure.pulses:
            return y
        healthy, own = self.split(y)
        if self.carried:
            healthy = Dynamics(self.system, self.system.structure.healthy).jump(t0, t1, healthy)
        return self.join(healthy, self.own_jump(t0, t1, own))

    def own_jump(self, t0: Array, t1: Array, own: Array) -> Array:
        return own

    def orbit_magnitude(self, y: Array) -> Array:
        """That of the orbit's rows."""
        problem = Dynamics(self.system, self.system.structure.healthy)
        return problem.magnitude(y[: self.carried, 0]) if self.carried else y[:0, 0]

    def magnitude(self, y: Array) -> Array:
        if not self.system.structure.stages:
            return jnp.abs(y)
        return self.join(self.orbit_magnitude(y), jnp.abs(self.split(y)[1]))

    def with_drift(self, now: Now, healthy: Array, own: Array) -> Array:
        if not self.carried:
            return own
        layout = self.system.structure.healthy
        flows = self.system.flows(now, Dynamics(self.system, layout).states(healthy))
        return self.join(self.system.balance(flows, layout), own)


class Growth(AlongOrbit):
    """Columns z = exp(l)·u, with the growth kept in l so that u neither overflows nor fades.

    The state is u with l as a last row. Any l' gives the same z; the Rayleigh quotient makes u
    vary slowly, so fast growth or decay costs no steps.
    """

    gain: Array  # 1/λ
    classes: Array | None = None  # 1 for the rows that each column follows, and 0 for the others
    seepage: float = eqx.field(static=True, default=0.0)

    def start(self, columns: Array) -> Array:
        return self.join(self.healthy, jnp.concatenate([columns, jnp.zeros_like(columns[:1])]))

    def columns(self, y: Array) -> tuple[Array, Array]:
        """u and l."""
        return y[self.carried : -1], y[-1]

    def field(self, t: Array, y: Array, local: Weather) -> Array:
        system, healthy, (u, _) = self.system, self.split(y)[0], self.columns(y)
        now = system.now(t, local)

        def act(z: Array) -> Array:
            return system.balance(slopes(system, now, healthy, z), system.structure.sick, self.gain)

        change = jax.vmap(act, 1, 1)(u)
        if self.classes is not None:
            change *= self.classes
        rate = jnp.sum(u * change, 0, keepdims=True) / jnp.sum(u * u, 0, keepdims=True)
        # The rows that are not followed hold 0, but a derivative's error control would chase them.
        followed = u if self.classes is None else u * self.classes
        own = jnp.concatenate([change - rate * followed + self.seepage, rate])
        return self.with_drift(now, healthy, own)

    def magnitude(self, y: Array) -> Array:
        """An entry's error counts against the largest in its row, and l's against 1."""
        rows, index = jnp.max(y, axis=1, keepdims=True), np.arange(len(y))[:, None]
        # u has length 1. A step that says otherwise has blown up, and must not excuse itself.
        rows = jnp.where(index < self.carried, rows, jnp.minimum(rows, 1.0))
        if self.system.structure.stages:
            sick = Dynamics(self.system, self.system.structure.sick)
            own = (self.sizes if self.seepage else sick.magnitude)(rows[self.carried : -1, 0])
            rows = jnp.concatenate([self.orbit_magnitude(y), own, jnp.ones(1)])[:, None]
        return jnp.where(index == len(y) - 1, 1.0, rows)

    def sizes(self, z: Array) -> Array:
        """What the entries of a positive column are accurate against, when there is `seepage`."""
        structure = self.system.structure
        if not structure.stages:
            return z
        return structure.sick.pack(stage_sizes(structure, structure.sick.unpack(z)))

    def own_jump(self, t0: Array, t1: Array, own: Array) -> Array:
        """Pulses act on u, and what they take from its length goes into l."""
        u, logs = own[:-1], own[-1:]
        jump = Dynamics(self.system, self.system.structure.sick).jump
        after = jax.vmap(lambda z: jump(t0, t1, z), 1, 1)(u)
        if self.classes is not None:
            after *= self.classes
        squared = jnp.sum(after**2, 0, keepdims=True) / jnp.sum(u**2, 0, keepdims=True)
        gone = squared == 0
        squared = jnp.where(gone, 1.0, squared)
        logs += jnp.where(gone, WIPED, jnp.log(squared) / 2)
        return jnp.concatenate([jnp.where(gone, u, after / jnp.sqrt(squared)), logs])


class MeanMatrices(AlongOrbit):
    """Quadrature of F and V over a period."""

    def start(self) -> Array:
        return self.join(self.healthy, jnp.zeros((2 * self.system.structure.sick.size**2, 1)))

    def means(self, y: Array) -> Array:
        n = self.system.structure.sick.size
        return self.split(y)[1].reshape(2, n, n) / self.system.period

    def field(self, t: Array, y: Array, local: Any) -> Array:
        now, healthy = self.system.now(t, local), self.split(y)[0]
        return self.with_drift(now, healthy, matrices(self.system, now, healthy).reshape(-1, 1))
