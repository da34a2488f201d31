"""The chance that a line of infection survives, in the branching process that the flows define.

While infection is rare, each infected individual moves, dies and infects at the slopes of the
flows, whatever the others do. Let p be the chance that the line of one in each state never dies
out, h the individuals in a value of 1, and x = h·p. Kolmogorov's backward equation is then

    −x' = Aᵀx − (x/h)·Bᵀx,

where A = F − V, and B is the part of A that makes new individuals. A continuous state has 1/h = 0.
The answer is its largest periodic solution (Bacaër and Ait Dads, 2014).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal._core import pulses
from seasonal._core.binding import Inputs
from seasonal._core.dispatch import kernel
from seasonal._core.dynamics import Dynamics, outcome_status
from seasonal._core.faults import OK, Fault, Status, first, flag, flag_any
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal._core.transfers import Values
from seasonal.analysis.r0.assumptions import along, background
from seasonal.analysis.r0.growth import reproduction_number
from seasonal.analysis.r0.linearised import NEGLIGIBLE, TRACE, slopes
from seasonal.analysis.steady.search import ORBIT, periodic_point
from seasonal.solvers.problem import Problem, Timing, margin, pick
from seasonal.solvers.solve import Method, solve

_NODES = 1460  # in a year, of a disease-free orbit that has to be tabulated
_BESIDE = 1e-8  # units: a node lies this far on each side of a pulse
_CRITICAL = 1 + 3e-7  # an R0 up to this is 1, within its own error


class _Table(NamedTuple):
    """The disease-free orbit, which cannot be solved backwards, as cubics between nodes."""

    ts: Array
    ys: Array
    slopes: Array

    def at(self, t: Array) -> Array:
        k = jnp.clip(jnp.searchsorted(self.ts, t) - 1, 0, len(self.ts) - 2).astype(int)
        (t0, y0, d0), (t1, y1, d1) = ([pick(column, i) for column in self] for i in (k, k + 1))
        width = t1 - t0
        u = (t - t0) / jnp.where(width > 0, width, 1.0)
        bend = (1 - u) * (width * d0 - (y1 - y0)) - u * (width * d1 - (y1 - y0))
        return jnp.maximum(y0 + u * (y1 - y0) + u * (1 - u) * bend, 0.0)


def _tabulated(system: System, healthy: Array, method: Method) -> tuple[_Table, Status]:
    structure, period = system.structure, system.period
    ts = jnp.linspace(0, period, _NODES * round(period / system.break_period) + 1)
    if structure.pulses:
        days = jnp.concatenate([times for _, times in system.pulses().values()]) % structure.period
        laps = structure.period * np.arange(round(period / structure.period))
        sides = np.add.outer(laps, _BESIDE * system.timing().unit * np.array([-1, 1])).ravel()
        ts = jnp.sort(jnp.append(ts, jnp.clip(days[:, None] + sides[None], 0, period)))
    ys, status = along(system, healthy, ts, method)
    field = jax.vmap(Dynamics(system, structure.healthy).field, (0, 0, None))
    return _Table(ts, ys, field(ts, ys, None)), status


def _births(structure: Structure) -> list[str]:
    """The flows that add an infected individual, and take none away."""
    sick = structure.infected
    return [r.name for r in structure.routes if r.target in sick and r.source not in sick]


class _Backward(Problem):
    """The equation for x, in the time s = −t."""

    system: System
    healthy: Array | _Table
    crowding: Array  # 1/h

    def timing(self) -> Timing:
        unit, *cycles = self.system.timing()
        return Timing(unit, *(None if cycle is None else cycle.mirrored() for cycle in cycles))

    def field(self, t: Array, y: Array, local: Any) -> Array:
        system, sick = self.system, self.system.structure.sick
        now, healthy = system.now(-t), self.healthy
        if isinstance(healthy, _Table):
            healthy = healthy.at(-t % system.period)

        def rates(z: Array) -> Array:
            flows = system.flows(now, system.structure.healthy.unpack(healthy) | sick.unpack(z))
            born: Values = {name: flows[name] for name in _births(system.structure)}
            return jnp.stack([system.balance(flows, sick), system.balance(born, sick)]) @ y

        whole, new = jax.jacrev(rates)(jnp.full(sick.size, TRACE))
        return whole - y * self.crowding * new

    def magnitude(self, y: Array) -> Array:
        """The slopes are taken at a trace of infection, which leaves as much noise."""
        return jnp.abs(y) + 1e-100 * jnp.max(jnp.abs(y))

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        system, sick = self.system, self.system.structure.sick
        if not system.structure.pulses:
            return y
        # Backwards, the step that ends on a pulse lies after it, so `kept` must look the other way.
        left = pulses.kept(system, *(-s - 6 * margin(s, system.timing().unit) for s in (t1, t0)))
        states = Dynamics(system, sick).states
        return jax.grad(lambda z: sick.pack(pulses.jumped(system, left, states(z))[0]) @ y)(y)


def _net_flows(system: System, healthy: Array | _Table, continuous: tuple[str, ...]) -> Status:
    """Flag a flow from None that falls as infection grows, and so hides a death.

    Only between two amounts is that no matter.
    """
    structure, layout = system.structure, system.structure.flow_layout
    fills = layout.mask([r.name for r in structure.routes if r.target in continuous])
    harmless = np.outer(structure.sick.mask(continuous), fills)

    def falls(t: Array) -> Array:
        y = healthy.at(t) if isinstance(healthy, _Table) else healthy
        each = jax.vmap(lambda z: layout.pack(slopes(system, system.now(t), y, z)))
        return jnp.any((each(jnp.eye(structure.sick.size)) < -NEGLIGIBLE) & ~harmless, axis=0)

    wrong = lax.map(falls, system.sample_times(73)).any(0) & layout.mask(_births(structure))
    return flag_any(wrong, Fault.NOT_EVENTS, owners=layout.owners)


@kernel
def survival(
    structure: Structure,
    method: Method,
    continuous: tuple[str, ...],
    inputs: Inputs,
    heads: Array,
    days: Array,
) -> tuple[Array, Status]:
    """p for each infected state on each of `days`. `heads` is h for all the states."""
    back, status = background(structure, inputs, method)
    r0, status = reproduction_number(lax.stop_gradient(back), method, status)
    system, sick = back.system, structure.sick
    healthy: Array | _Table = back.healthy
    if structure.healthy.size and not (structure.rests or system.autonomous):
        healthy, followed = _tabulated(system, back.healthy, method)
        status = first(status, followed)
    status = first(
        status,
        flag(~jnp.all(jnp.isfinite(days)), Fault.BAD_TIMES),
        _net_flows(*lax.stop_gradient((system, healthy)), continuous),
    )
    heads, counted = heads[structure.states.mask(sick.names)], ~sick.mask(continuous)
    problem = _Backward(system, healthy, counted / heads)
    grows = (status == OK) & (r0 > _CRITICAL)

    x, rest, solved = periodic_point(
        problem,
        lax.stop_gradient(counted * heads),
        system.period,
        jnp.zeros((sick.size, sick.size)),
        method,
        flag(~grows, Fault.NO_CHANCE),
        lambda _, solution, start: outcome_status(solution),
    )
    unsettled = ~rest.converged | (rest.trend >= 0)
    solved = first(solved, flag(unsettled, Fault.NO_CHANCE if method.thorough else Fault.STALLED))
    before = -jnp.nan_to_num(days) % system.period
    order = jnp.argsort(before)
    ts = jnp.append(0.0, before[order]) * grows
    solution = solve(problem, jnp.where(grows, x, heads), ts, ORBIT, method)
    chances = jnp.clip(solution.ys[1:][jnp.argsort(order)] / heads[None], 0.0, 1.0)
    solved = jnp.where(grows, first(solved, outcome_status(solution)), OK)
    return jnp.where(grows, chances, 0.0), first(status, solved)
