"""Run a system with fixed delays, by following the cohorts that enter them.

A delayed state has two stages here: the cohort that is gathering, and all the earlier ones. Each
cohort's survivors are handed to the target when `timetable` says, half at each end of the step. The
error is of the second order in the step, and is estimated from a run on steps twice as long.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal import solvers
from seasonal.errors import InputError
from seasonal.solvers.cohorts import Ledger, survivors, timetable
from seasonal.solvers.problem import Method, Outcome, Solution
from seasonal.solvers.stepping import prepared, step_with_error
from seasonal.solvers.stops import margin

from . import pulses
from .dynamics import Dynamics
from .faults import Fault, Status, first, flag
from .names import Layout, depends_on
from .switching import moving_breaks
from .system import System
from .transfers import Values, entering, shaped, whole

STAGES = 2
_PER_DAY = 4  # steps, at first
_WITHOUT_RETRY = 4  # times as many under `jit` or `vmap`, where there can be no second try
_TOLERANCE = 5e-4  # between the two runs; the finer is about four times closer
_SMALL = 1e-3  # of a series' peak: an error in a smaller value counts against this
_BEFORE = 1e-8  # units: a node so long before each break gives a pulse's entrants their own cohort
_GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)


def steps_for(days: float, most: int | None, can_retry: bool) -> int:
    steps = 2 ** math.ceil(math.log2(max(most or _PER_DAY * days, 2**10)))
    return steps if can_retry else _WITHOUT_RETRY * steps


class _Waiting(Dynamics):
    """Nobody leaves a fixed delay by itself. The state ends with the hazard met in each so far."""

    @property
    def delayed(self) -> Layout:
        structure = self.system.structure
        return structure.declared.only([r.state for r in structure.fixed_delays])

    def field(self, t: Array, y: Array, local: Any) -> Array:
        system, states = self.system, self.states(y)
        now, totals = system.now(t), whole(system.structure, states)
        flows = system.flows(now, states)
        flows |= {r.name: jnp.zeros_like(flows[r.name]) for r in system.structure.fixed_delays}
        hazards = {
            state: sum(shaped(h, shape) for h in system.hazards(now, totals, state).values())
            for state, shape in self.delayed.shape.items()
        }
        parts = system.balance(flows, self.layout), self.counters.pack(system.counted(flows))
        return jnp.concatenate([*parts, self.delayed.pack(hazards)])

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        routes = self.system.structure.pulses
        if not routes:
            return y
        (own, hazard), shares = self.split(y), pulses.in_step(self.system, t0, t1)
        for route in (r for r in routes if r.source in self.delayed.names):
            hazard -= self.delayed.pack({route.state: jnp.log(1 - shares[route.name] + 1e-300)})
        return jnp.append(super().jump(t0, t1, own), hazard)

    def split(self, y: Array) -> list[Array]:
        return jnp.split(y, [len(y) - self.delayed.size])

    def hand_over(self, y: Array, amounts: Array) -> Array:
        structure, (own, hazard) = self.system.structure, self.split(y)
        states, leaving, counts = self.states(own), self.delayed.unpack(amounts), {}
        for route in structure.fixed_delays:
            source, target = route.state, route.target
            counts[route.name] = leaving[source]
            earlier = states[source][1] - leaving[source]
            earlier -= lax.stop_gradient(jnp.minimum(earlier, 0.0))  # rounding
            states[source] = states[source].at[1].set(earlier)
            if target is not None:
                states[target] += entering(structure, target, leaving[source])
        counted = own[self.layout.size :] + self.counters.pack(counts)
        return jnp.concatenate([self.layout.pack(states), counted, hazard])

    def gathering(self, y: Array) -> Array:
        states = self.states(y)
        return self.delayed.pack({name: states[name][0] for name in self.delayed.names})

    def holding(self, y: Array, gathering: Array, earlier: Array) -> Array:
        """The state with both stages of each delay replaced."""
        stages = self.delayed.unpack(jnp.stack([gathering, earlier]))
        return jnp.append(self.layout.pack(self.states(y) | stages), y[self.layout.size :])


def _paces(system: System, delayed: Layout, t: Array) -> Array:
    rates = system.coefficients(system.now(t), whole(system.structure, system.initial))
    return delayed.pack({r.state: rates[r.name] for r in system.structure.fixed_delays})


def _refuse_what_it_lacks(system: System) -> None:
    structure, totals = system.structure, whole(system.structure, system.initial)
    reads = depends_on(lambda y: system.coefficients(system.now(jnp.zeros(())), y), totals)
    for delay in structure.fixed_delays:
        moves = any(
            r.within and r.source == delay.source for r in (*structure.routes, *structure.pulses)
        )
        if moves or reads[delay.name]:
            why = f"movement within {delay.source!r}" if moves else "a pace that reads the state"
            raise InputError(
                f"simulate cannot follow the fixed delay {delay.name!r} with {why}. Give it "
                "stages, as in Delay(..., stages=20)."
            )


class _Carry(NamedTuple):
    y: Array
    ledger: Ledger
    leaving: Array  # the ledger's record of the cohorts that are leaving
    ys: Array
    fault: tuple[Array, Array, Array]  # whether a state was inadmissible; the first, and its time


def _nodes(system: System, ts: Array, even: Array) -> tuple[Array, Array]:
    """Increasing nodes, and the output at each, or 0. The first two hold the initial cohort."""
    breaks = moving_breaks(system)[: len(even) // 8]
    before = breaks - _BEFORE * system.unit
    others = jnp.concatenate([ts[0] + even * (ts[-1] - ts[0]), before, breaks])
    others = jnp.where((others > ts[0]) & (others < ts[-1]), others, ts[-1])
    nodes = jnp.concatenate([ts[:1], ts, others])
    order = jnp.argsort(lax.stop_gradient(nodes), stable=True)
    return nodes[order], jnp.where(order <= len(ts), jnp.maximum(order - 1, 0), 0)


def _run(
    problem: _Waiting, y0: Array, ts: Array, solver: Any, even: Array
) -> tuple[Array, Status, Array]:
    """The states at `ts`, any fault in them, and whether a step was longer than a delay."""
    system, delayed = problem.system, problem.delayed
    nodes, outputs = _nodes(system, ts, even)
    widths = jnp.diff(nodes)
    inside = nodes[:-1, None] + widths[:, None] * _GAUSS[None]
    paces = jax.vmap(jax.vmap(lambda t: _paces(system, delayed, t)))(inside).mean(1)
    gains = jnp.where(paces > 0, paces, 0.0) * widths[:, None]  # a negative pace is flagged below
    clocks = jnp.cumsum(jnp.concatenate([jnp.zeros_like(gains[:1]), gains]), axis=0)
    table = timetable(nodes, clocks.T)

    @jax.checkpoint  # or a reverse pass would keep every stage of every step
    def advance(t0: Array, t1: Array, y: Array) -> Array:
        gap = margin(lax.stop_gradient(t0), system.unit)

        def field(t: Array, y: Array) -> Array:
            """Sampled strictly inside the step, on one side of any switch."""
            inside = jnp.clip(t, t0 + gap, jnp.maximum(t1 - gap, t0 + gap))
            return problem.field(t + lax.stop_gradient(inside - t), y, None)

        return step_with_error(solver, field, t0, t1, y)[0]

    def step(carry: _Carry, row: Any) -> tuple[_Carry, None]:
        t0, t1, closes, shares, leaving, left = row

        def half(y: Array) -> Array:
            return problem.hand_over(y, shares * survivors(carry.leaving, problem.split(y)[1]) / 2)

        y = half(advance(t0, t1, half(carry.y)))
        output = jnp.where(closes >= 0, outputs[closes + 1], 0)
        ys = carry.ys.at[jnp.where(output > 0, output, len(ts))].set(y, mode="drop")
        own, hazard = problem.split(y)
        held, now = lax.stop_gradient((problem, (t1, own)))
        bad = ~(held.admissible(*now, None) & jnp.all(jnp.isfinite(own)))
        fault = jax.tree.map(partial(jnp.where, carry.fault[0]), carry.fault, (bad, *now))

        own = jnp.where(output > 0, problem.restart(own), own)
        y = problem.jump(t0, t1, jnp.append(own, hazard))
        hazard, gathering = problem.split(y)[1], problem.gathering(y)
        # The ledger is read only after it is written, or XLA would copy all of it in every step.
        ledger = carry.ledger.added(closes, gathering, hazard)
        record = ledger.cohort(leaving)
        earlier = left * survivors(record, hazard) + ledger.after(leaving, hazard)
        y = problem.holding(y, jnp.where(closes >= 0, 0.0, gathering), earlier)
        return _Carry(y, ledger, record, ys, fault), None

    start = jnp.append(y0, jnp.zeros(delayed.size))
    ys = jnp.zeros((len(ts), len(start))).at[0].set(start)
    fault = lax.stop_gradient((jnp.array(False), ts[0], y0))
    ledger = Ledger.empty(len(nodes), delayed.size)
    *_, ys, (bad, t, y) = lax.scan(
        step, _Carry(start, ledger, ledger.open[0], ys, fault), table[:-1]
    )[0]
    outcome = jnp.where(bad, int(Outcome.INADMISSIBLE), int(Outcome.OK))
    status = problem.status(Solution(ys, outcome, t, y)).only(bad)
    return ys[:, : len(y0)], status, table.overtaken


def _series(problem: Dynamics, ys: Array) -> Array:
    """What a run reports, with a column for each series."""
    structure = problem.system.structure
    states: Values = whole(structure, problem.layout.unpack(ys[:, : problem.layout.size]), axis=1)
    return jnp.concatenate(
        [jax.vmap(structure.declared.pack)(states), ys[:, problem.layout.size :]], axis=1
    )


def march(problem: Dynamics, y0: Array, ts: Array, method: Method) -> tuple[Array, Status]:
    """The states at `ts`, on about `method.capacity` steps."""
    system = problem.system
    _refuse_what_it_lacks(system)
    count = method.capacity
    index, waiting = np.arange(count), _Waiting(system, problem.layout, problem.totals)
    # The coarse run has each node twice, so that one program serves for both.
    (coarse, fine), statuses, overtaken = lax.map(
        lambda even: _run(waiting, y0, ts, prepared(method.solver or solvers.Tsit5(), 1e-9), even),
        jnp.stack([index - index % 2, index]) / count,
    )
    a, b = (_series(problem, ys) for ys in lax.stop_gradient((coarse, fine)))
    size = jnp.abs(b) + _SMALL * jnp.abs(b).max(0, keepdims=True)
    agree = jnp.all(jnp.abs(a - b) <= _TOLERANCE * size) & ~overtaken.any()
    if system.breaks is not None:  # all must have been nodes
        agree &= system.breaks[min(count // 8, len(system.breaks) - 1)] >= ts[-1]
    # A fault that depends on the step is the step's, and not the model's.
    real = (statuses.fault[0] == statuses.fault[1]) & (statuses.subject[0] == statuses.subject[1])
    status = jax.tree.map(lambda both: both[1], statuses)
    failed = ~agree | ~statuses.ok.all()
    return fine, first(status.only(real & ~status.may_recover), flag(failed, Fault.TOO_COARSE))
