"""The error-controlled loop. It is not differentiated: it records a mesh for `replay`."""

from functools import partial
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .problem import (
    BREAK,
    OUTPUT,
    SUDDEN,
    Control,
    Mesh,
    Outcome,
    Problem,
    Solution,
    pick,
    put,
    resolution,
    take_step,
    thrown,
)

_RUNNING = -1
_SHORT = 0.1  # units
_PROBE_SLACK = 10.0  # derivatives are held to this many times the tolerance


class Budget(NamedTuple):
    """The attempts allowed so far: a start, and an allowance for each stop and each unit passed."""

    start: int
    per_stop: int
    per_unit: int
    wary: bool  # the solver's error estimate is not to be trusted at a kink


class _State(NamedTuple):
    t: Array
    y: Array
    h: Array
    probe: Array | None
    output: Array
    knot: Any
    jump: Any
    allowance: Array
    outcome: Array
    ys: Array
    mesh: Mesh | None


def _next_step(h: Array, error: Array, order: float) -> Array:
    """h · 0.9 · error^(−1/order) within [h/8, 4h], rounded down to one of 8 sizes an octave.

    A float's bits are a piecewise-linear log2, so this needs no power function. Rounding makes the
    mesh locally constant in the parameters, so finite differences of a solve are clean.
    """
    octave = 2.0**52
    log_error = lax.bitcast_convert_type(error, jnp.int64) / octave - 1023
    octaves = jnp.clip(-0.15 - log_error / order, -3.0, 2.0)
    bits = lax.bitcast_convert_type(h, jnp.int64) + (octaves * octave).astype(jnp.int64)
    return lax.bitcast_convert_type(bits & -(1 << 49), jnp.float64)


def integrate(
    problem: Problem,
    solver: Any,
    y0: Array,
    ts: Array,
    control: Control,
    budget: Budget,
    *,
    capacity: int = 0,
    probe: bool = False,
    active: Any = True,
) -> Solution:
    """Step from `ts[0]` through every output time, knot and break.

    Args:
        capacity: the most steps to record; 0 records no mesh.
        probe: also control the error of a perturbation. A state at rest has no error of its own,
            and would otherwise get steps far too long for its derivatives.
        active: false skips the solve, for a member of a batch that does not need it.
    """
    problem, y0, ts, control = lax.stop_gradient((problem, y0, jnp.asarray(ts), control))
    unit, knots, breaks = problem.timing()
    order = solver.order(None)
    pace = budget.per_unit / unit * jnp.maximum(1e-8 / control.rtol, 1.0) ** 0.2
    strictest = jnp.minimum(jnp.maximum(1e5 * control.rtol, 1e-14 / control.rtol), 1.0)
    strictest = jnp.where(budget.wary, strictest, 1.0)

    def attempt(s: _State) -> _State:
        t_output = pick(ts, s.output)
        t_knot = jnp.inf if knots is None else knots.end(s.knot)
        t_break = jnp.inf if breaks is None else breaks.end(s.jump)
        stop = jnp.minimum(jnp.minimum(t_output, t_knot), t_break)
        pieces = jnp.ceil((stop - s.t) / s.h)
        lands = pieces <= 1
        t1 = jnp.where(lands, jnp.maximum(stop, s.t), s.t + (stop - s.t) / pieces)
        to_break = lands & (t_break <= stop)
        h, tick = t1 - s.t, resolution(s.t, unit)
        local = problem.localise(s.knot)

        def step(y: Array) -> tuple[Array, Array]:
            return take_step(problem, solver, local, s.t, t1, y, to_break)

        def ratio(error: Array, a: Array, b: Array, size: Array, rtol: Array) -> Array:
            # Being early or late by a sliver of time is no error. This lets a component leave
            # zero at a kink, where its relative error does not shrink with the step.
            largest = jnp.max(size)
            sliver = 8 * tick + jnp.where(size < 1e-9 * largest, 0.1 * unit * rtol, 0.0)
            excused = jnp.minimum(sliver / jnp.maximum(h, tick) * jnp.abs(b - a), 0.01 * largest)
            return jnp.sum(jnp.square(error / (control.atol + rtol * size + excused)))

        if s.probe is None:
            y1, error = step(s.y)
        else:
            (y1, error), (probe1, probe_error) = jax.jvp(step, (s.y,), (s.probe,))
        size = problem.magnitude(jnp.maximum(jnp.abs(s.y), jnp.abs(y1)))
        # At a kink the error estimate can be a hundred times too small, and derivatives suffer
        # more. Kinks force short steps, so short steps are held to a stricter tolerance.
        strict = control.rtol * jnp.clip(h / (_SHORT * unit), strictest, 1.0)
        squared = ratio(error, s.y, y1, size, strict)
        if s.probe is not None:
            size = 0.1 * size + jnp.maximum(jnp.abs(s.probe), jnp.abs(probe1))
            squared += ratio(probe_error, s.probe, probe1, size, _PROBE_SLACK * control.rtol)
        if s.mesh is not None and (crossed := thrown(problem, local, s.t, t1, s.y, y1)).size:
            squared += jnp.where(crossed.any() & ~to_break & (h > SUDDEN * unit), 1e6, 0.0)
        squared = jnp.where(squared < 1e300, squared, 1e300)  # NaN too

        running = s.outcome == _RUNNING
        admissible = problem.admissible(s.t + tick, s.y, local)
        accept = running & admissible & (squared <= 1)
        arrived = accept & lands & ~to_break
        saved = arrived & (t_output <= stop)
        proposal = _next_step(h, squared, 2 * order)
        proposal = jnp.where(accept & (h < s.h / 2), jnp.maximum(proposal, s.h), proposal)
        earned = budget.per_stop * lands + pace * h
        allowance = s.allowance - 1 + jnp.where(accept, earned, 0.0)

        outcome = jnp.where(allowance < 0, int(Outcome.TOO_SLOW), _RUNNING)
        outcome = jnp.where(~accept & ~(proposal > tick / 4), int(Outcome.STALLED), outcome)
        mesh = s.mesh
        if mesh is not None:
            event = (t_output <= stop) * OUTPUT
            if breaks is not None:
                event = jnp.where(t_break <= stop, BREAK + s.jump[0] + 1, event)
            mesh = mesh._replace(
                steps=mesh.steps + accept,
                ends=put(mesh.ends, mesh.steps, t1),
                events=put(mesh.events, mesh.steps, event),
                shares=put(mesh.shares, mesh.steps, 1 / jnp.maximum(pieces, 1.0)),
            )
            outcome = jnp.where(mesh.steps >= capacity, int(Outcome.TOO_LONG), outcome)
        outcome = jnp.where(s.output + saved == len(ts), int(Outcome.OK), outcome)
        outcome = jnp.where(admissible, outcome, int(Outcome.INADMISSIBLE))

        onward = jnp.where(saved, problem.restart(y1), y1)
        carried = None
        if s.probe is None:
            onward = problem.jump(s.t, t1, onward)
        else:
            onward, probe1 = jax.jvp(partial(problem.jump, s.t, t1), (onward,), (probe1,))
            carried = jnp.where(accept, probe1, s.probe)
            carried = carried * jnp.where(jnp.max(jnp.abs(carried)) > 1e100, 1e-50, 1.0)
        return _State(
            t=jnp.where(accept, t1, s.t),
            y=jnp.where(accept, onward, s.y),
            h=jnp.minimum(proposal, control.longest * unit),
            probe=carried,
            output=s.output + saved,
            knot=None if knots is None else knots.advance(s.knot, arrived & (t_knot <= stop)),
            jump=None if breaks is None else breaks.advance(s.jump, accept & to_break),
            allowance=allowance,
            outcome=jnp.where(running, outcome, s.outcome).astype(int),
            ys=put(s.ys, s.output, y1),
            mesh=mesh,
        )

    # Each buffer has a spare slot, which finished members of a batch write to.
    zero = jnp.zeros((), int)
    slots = jnp.zeros(capacity + 1)
    uneven = 1 + jnp.sin(np.arange(y0.size)).reshape(y0.shape) / 2
    start = _State(
        t=ts[0],
        y=y0,
        h=jnp.asarray(unit / 2, float),
        probe=uneven * jnp.where(y0 == 0, 1e-6 * jnp.max(jnp.abs(y0)), y0) if probe else None,
        output=zero + 1,
        knot=None if knots is None else knots.locate(ts[0]),
        jump=None if breaks is None else breaks.locate(ts[0]),
        allowance=jnp.asarray(budget.start, float),
        outcome=jnp.where(active & (len(ts) > 1), _RUNNING, zero),
        ys=jnp.zeros((len(ts) + 1, *y0.shape)).at[0].set(y0),
        mesh=Mesh(zero, slots, slots.astype(jnp.int32), slots, jnp.array(False))
        if capacity
        else None,
    )
    # One predicate for a whole batch: vmap would otherwise copy every buffer at every step.
    end = lax.while_loop(lambda s: eqxi.unvmap_any(s.outcome == _RUNNING), attempt, start)
    return Solution(end.ys[:-1], end.outcome, end.t, end.y, end.mesh)
