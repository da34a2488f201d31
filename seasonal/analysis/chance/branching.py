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
from seasonal._core.dynamics import Dynamics, SystemProblem, outcome_status
from seasonal._core.faults import Fault, Status, first, flag, flag_any
from seasonal._core.structure import Structure
from seasonal._core.switching import stops_of
from seasonal._core.system import System
from seasonal._core.transfers import Values
from seasonal.analysis.r0.disease_free import Background, background
from seasonal.analysis.r0.linearised import NEGLIGIBLE, TRACE, responses
from seasonal.analysis.r0.reproduction import periodic_r0
from seasonal.analysis.steady.conditions import PRECISE, ClosesByShooting
from seasonal.analysis.steady.search import steady_state
from seasonal.solvers.arrays import frozen, namespace, pick
from seasonal.solvers.compiling import compiled
from seasonal.solvers.newton import Geometry
from seasonal.solvers.problem import Method
from seasonal.solvers.solve import solve
from seasonal.solvers.stops import Stops, margin

_NODES = 1460  # in a year, of a disease-free orbit that has to be tabulated
_BESIDE = 1e-9  # units: a node lies this far on each side of a pulse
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


@compiled
def _tabulated(back: Background, method: Method) -> tuple[_Table, Status]:
    system, structure, period = back.system, back.system.structure, back.system.period
    ts = jnp.linspace(0, period, _NODES * round(period / system.break_period) + 1)
    if structure.pulses:
        days = jnp.concatenate([times for _, times in system.pulses().values()]) % structure.period
        starts = structure.period * np.arange(round(period / structure.period))
        sides = np.add.outer(starts, _BESIDE * system.unit * np.array([-1, 1])).ravel()
        ts = jnp.sort(jnp.append(ts, jnp.clip(days[:, None] + sides[None], 0, period)))
    ys, status = back.at(ts, method)
    field = jax.vmap(Dynamics(system, structure.uninfected_states).field, (0, 0, None))
    return _Table(ts, ys, field(ts, ys, None)), status


def _births(structure: Structure) -> list[str]:
    """The flows that add an infected individual, and take none away."""
    infected = structure.infected
    return [r.name for r in structure.routes if r.target in infected and r.source not in infected]


class _Backward(SystemProblem):
    """The equation for x, in the time s = −t."""

    uninfected: Array | _Table
    crowding: Array  # 1/h

    def stops(self, outputs: Array, capacity: int) -> tuple[Stops, Array]:
        return stops_of(self.system, outputs, capacity, backwards=True)

    def localise(self, t: Array) -> None:
        return None

    def field(self, t: Array, y: Array, local: Any) -> Array:
        system, infected = self.system, self.system.structure.infected_states
        now, uninfected = system.now(-t), self.uninfected
        if isinstance(uninfected, _Table):
            uninfected = uninfected.at(-t % system.period)

        def rates(z: Array) -> Array:
            flows = system.flows(
                now, system.structure.uninfected_states.unpack(uninfected) | infected.unpack(z)
            )
            born: Values = {name: flows[name] for name in _births(system.structure)}
            return jnp.stack([system.balance(flows, infected), system.balance(born, infected)]) @ y

        whole, new = jax.jacrev(rates)(jnp.full(infected.size, TRACE))
        return whole - y * self.crowding * new

    def magnitude(self, y: Array) -> Array:
        """The slopes are taken at a trace of infection, which leaves as much noise."""
        return jnp.abs(y) + 1e-100 * jnp.max(jnp.abs(y))

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        system, infected = self.system, self.system.structure.infected_states
        if not system.structure.pulses:
            return y
        # Backwards, the step that ends on a pulse lies after it, so this must look the other way.
        sizes = pulses.in_step(system, *(-s - 6 * margin(s, system.unit) for s in (t1, t0)))
        states = Dynamics(system, infected).states
        return jax.grad(lambda z: infected.pack(pulses.jumped(system, sizes, states(z))[0]) @ y)(y)


@compiled
def _net_flows(system: System, uninfected: Array | _Table, continuous: tuple[str, ...]) -> Status:
    """Flag a flow from None that falls as infection grows, and so hides a death.

    Only between two amounts is that no matter.
    """
    structure, layout = system.structure, system.structure.flow_layout
    fills = layout.mask([r.name for r in structure.routes if r.target in continuous])
    harmless = np.outer(structure.infected_states.mask(continuous), fills)

    def falls(t: Array) -> Array:
        y = uninfected.at(t) if isinstance(uninfected, _Table) else uninfected
        each = jax.vmap(lambda z: layout.pack(responses(system, system.now(t), y, z)))
        return jnp.any(
            (each(jnp.eye(structure.infected_states.size)) < -NEGLIGIBLE) & ~harmless, axis=0
        )

    wrong = lax.map(falls, system.sample_times(73)).any(0) & layout.mask(_births(structure))
    return flag_any(wrong, Fault.NOT_EVENTS, owners=layout.owners)


@compiled
def _chances(
    problem: _Backward, x: Array, heads: Array, days: Array, grows: Array, method: Method
) -> tuple[Array, Status]:
    """p on each of `days`, from x at t = 0."""
    before = -jnp.nan_to_num(days) % problem.system.period
    order = jnp.argsort(before)
    solution = solve(
        problem, jnp.where(grows, x, heads), jnp.append(0.0, before[order]) * grows, PRECISE, method
    )
    chances = jnp.clip(solution.ys[1:][jnp.argsort(order)] / heads[None], 0.0, 1.0)
    return jnp.where(grows, chances, 0.0), outcome_status(solution)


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
    r0, solved = periodic_r0(frozen(back), method)
    system, infected, status = back.system, structure.infected_states, first(status, solved)
    uninfected: Array | _Table = back.start
    if structure.uninfected_states.size and not (
        structure.at_rest or system.features.autonomous_uninfected
    ):
        uninfected, followed = _tabulated(back, method)
        status = first(status, frozen(followed))
    status = first(
        status,
        flag(~namespace(frozen(days)).isfinite(frozen(days)).all(), Fault.BAD_TIMES),
        _net_flows(*frozen((system, uninfected)), continuous),
    )
    heads, counted = heads[structure.states.mask(infected.names)], ~infected.mask(continuous)
    problem, grows = _Backward(system, uninfected, counted / heads), status.ok & (r0 > _CRITICAL)

    geometry = Geometry(np.zeros((infected.size,) * 2), np.zeros(infected.size))
    condition, wanted = ClosesByShooting(problem, method), flag(~grows, Fault.NO_CHANCE)
    steady, settled = steady_state(
        condition, frozen(counted * heads), geometry, wanted, Fault.NO_CHANCE
    )
    unstable = flag(steady.trend >= 0, Fault.NO_CHANCE if method.is_last_resort else Fault.STALLED)
    chances, followed = _chances(problem, steady.y, heads, days, grows, method)
    return chances, first(status, first(settled, unstable, frozen(followed)).only(grows))
