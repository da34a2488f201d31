"""The disease-free orbit, and the assumptions of Wang and Zhao (2008) checked along it."""

from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal._core import pulses
from seasonal._core.binding import Inputs, bind
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import (
    OK,
    Fault,
    Status,
    fault_of,
    first,
    flag,
    flag_any,
    index_of,
    may_recover,
)
from seasonal._core.structure import Structure
from seasonal._core.system import Now, System
from seasonal.analysis.steady.search import (
    RELATIVE,
    find_equilibrium,
    find_orbit,
    without_infection,
)
from seasonal.solvers.linalg import log_spectral_radius, matmul
from seasonal.solvers.problem import Control, pick
from seasonal.solvers.solve import Method, solve

from .carriers import left_out, links
from .linearised import NEGLIGIBLE, TRACE, pulse_losses, slopes, split_balance


class Background(NamedTuple):
    """A system without imports, and its disease-free state at t = 0."""

    system: System
    healthy: Array
    mean_f: Array  # rough means over the samples, without derivatives
    mean_v: Array


def along(system: System, healthy: Array, ts: Array, method: Method) -> tuple[Array, Status]:
    """The disease-free state at increasing times from 0 on."""
    if system.structure.rests or not healthy.size or system.autonomous:
        return jnp.broadcast_to(healthy[None], (len(ts), len(healthy))), OK
    problem = Dynamics(system, system.structure.healthy)
    solution = solve(problem, healthy, jnp.append(0.0, ts), Control(1e-9, RELATIVE), method)
    return solution.ys[1:], problem.status(solution)


def background(structure: Structure, inputs: Inputs, method: Method) -> tuple[Background, Status]:
    """Find the disease-free orbit, and check the assumptions on every fifth day."""
    system, status = bind(structure, inputs, method, imports=False)
    frozen, layout = lax.stop_gradient(system), structure.healthy
    if structure.pulses:
        status = first(status, pulses.refills(frozen, layout.names))
    ts = frozen.sample_times(1 if frozen.autonomous else 73)
    healthy, searched, attracts = layout.pack(system.disease_free), OK, OK
    if structure.rests:
        attracts = declared_rest(frozen, ts, method)
        status = first(
            status, jnp.where(fault_of(attracts) == Fault.INFECTED_AT_REST, attracts, OK)
        )
    elif layout.size and frozen.autonomous:
        start = layout.pack(without_infection(system))
        healthy, jacobian, searched = find_equilibrium(system, layout, start, status)
        fastest = jnp.max(jnp.linalg.eigvals(jnp.nan_to_num(jacobian)).real)
        attracts = flag(
            fastest * system.period > 1e-6, Fault.NOT_ATTRACTING, jnp.argmax(jnp.diag(jacobian))
        )
    elif layout.size:
        start = layout.pack(without_infection(system))
        healthy, monodromy, searched = find_orbit(system, layout, start, 1, method, status)
        attracts = _grows(monodromy, jnp.zeros(()))
    ys, followed = along(frozen, lax.stop_gradient(healthy), ts, method)
    around = jnp.concatenate([ts[-1:] - system.period, ts, ts[:1] + system.period])
    weights = (around[2:] - around[:-2]) / (2 * system.period)
    means, checked = survey(frozen, ts, ys, weights, len(ts), quick=False)
    # A carrier that is left out can upset the search too, and is then the better explanation.
    carrier = jnp.where(fault_of(checked) == Fault.CARRIER_LEFT_OUT, checked, OK)
    searched = first(jnp.where(may_recover(searched), searched, carrier), searched)
    status = first(status, searched, followed, checked, attracts)
    if structure.pulses:
        means = means.at[1].add(pulse_losses(frozen, most=10.0))
    return Background(system, healthy, *means), status


def survey(
    system: System,
    ts: Array,
    ys: Array,
    weights: Array,
    count: Any,
    quick: bool,
    signs: bool = True,
) -> tuple[Array, Status]:
    """The means of F and V over the first `count` samples, and the first assumption that fails.

    A `quick` survey may see a carrier that is left out where there is none. Without `signs`
    it neither checks nor averages F and V, which is then left to the caller.
    """
    n = system.structure.sick.size
    per_head = np.array([route.kind != "flow" for route in system.structure.routes])

    def visit(index: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        now, healthy = system.now(pick(ts, index)), pick(ys, index)
        both, signed = _signs(system, now, healthy) if signs else (0.0, OK)
        linear, near = _linear(system, now, healthy), _near(system, now, healthy)
        if per_head.any():  # a negative pace is better named as such than by its effect on V
            named = (fault_of(near) == Fault.NEGATIVE_FLOW) & jnp.asarray(per_head)[index_of(near)]
            signed = jnp.where(named, near, signed)
        status = first(carry[1], _at_rest(system, now, healthy), linear, signed, near)
        linked = carry[2] | links(system, now, healthy, quick)
        return carry[0] + pick(weights, index) * both, status, linked

    none = jnp.zeros((len(system.structure.healthy.names) + 1,) * 2, bool)
    means, status, linked = lax.fori_loop(0, count, visit, (jnp.zeros((2, n, n)), OK, none))
    carriers = flag(linked.any(), Fault.STALLED) if quick else left_out(linked)
    return jnp.where(jnp.abs(means) > NEGLIGIBLE, means, 0.0), first(carriers, status)


def declared_rest(system: System, ts: Array, method: Method) -> Status:
    """A declared disease-free state must hold no infection, and no disturbance of it may grow."""
    structure = system.structure
    infected = flag_any(structure.sick.pack(system.disease_free) != 0, Fault.INFECTED_AT_REST)
    return first(
        infected, _attracting(system, ts, structure.healthy.pack(system.disease_free), method)
    )


def _at_rest(system: System, now: Now, healthy: Array) -> Status:
    """With nobody infected, no flow may touch an infected state, nor a declared state move."""
    structure, layout = system.structure, system.structure.flow_layout
    flows = system.flows(now, Dynamics(system, structure.healthy).states(healthy))
    rates = layout.pack(flows)
    touching = [r.name for r in structure.routes if {r.source, r.target} & {*structure.infected}]
    moving = OK
    if structure.rests:
        moving = flag_any(system.moves(flows, healthy), Fault.NOT_STATIONARY, now.t)
    return first(
        flag_any(~jnp.isfinite(rates), Fault.FLOW_NOT_FINITE, now.t, layout.owners),
        flag_any((rates != 0) & layout.mask(touching), Fault.NOT_INVARIANT, now.t, layout.owners),
        moving,
    )


def _linear(system: System, now: Now, healthy: Array) -> Status:
    """Each flow's slope must be the same however few are infected, or F and V do not exist."""
    layout, push = system.structure.flow_layout, 2 + np.sin(np.arange(system.structure.sick.size))
    near, far = jax.vmap(lambda at: layout.pack(slopes(system, now, healthy, push, at)))(
        np.array([TRACE, 1e-60])
    )
    bent = ~(jnp.abs(near - far) <= 1e-9 * jnp.abs(near) + 1e-20)
    return flag_any(bent, Fault.NOT_LINEAR, now.t, layout.owners)


def _signs(system: System, now: Now, healthy: Array) -> tuple[Array, Status]:
    """F and V, having checked that F ≥ 0 and that −V is cooperative."""
    structure, layout = system.structure, system.structure.flow_layout
    eye = np.eye(structure.sick.size)

    def respond(z: Any) -> tuple[Array, Array]:
        flows = slopes(system, now, healthy, z)
        return layout.pack(flows), jnp.stack(split_balance(system, flows))

    responses, both = jax.vmap(respond, out_axes=-1)(eye)
    noise = 1e-13 * jnp.max(jnp.abs(both[1]), axis=0, keepdims=True) + NEGLIGIBLE
    infections = layout.mask(structure.generating)
    negative = infections & jnp.any(responses < -noise, axis=1)
    # A flow is to blame for a positive V[i, j] if it drains i, or feeds it less, as j grows.
    wrong = jnp.concatenate([(both[1] > noise) & (eye == 0), np.zeros_like(eye[:1], bool)])
    sources, targets = structure.infected_ends
    blamed = (wrong[sources] & (responses > 0)) | (wrong[targets] & (responses < 0))
    return both, first(
        flag_any(negative, Fault.NEGATIVE_INFECTION, now.t, layout.owners),
        flag_any(blamed.any(1), Fault.NOT_COOPERATIVE, now.t, layout.owners),
    )


def _near(system: System, now: Now, healthy: Array) -> Status:
    """With a few infected, no flow may be negative, and each must repeat a period later."""
    structure, layout = system.structure, system.structure.flow_layout
    few = 1e-7 * jnp.min(jnp.where(healthy > 0, healthy, 1.0), initial=1.0)
    y = structure.healthy.unpack(healthy) | structure.sick.unpack(
        jnp.full(structure.sick.size, few)
    )
    a, b = (layout.pack(system.flows(x, y)) for x in (now, system.now(now.t + system.period)))
    return first(
        flag_any(system.negative_flows(now, y), Fault.NEGATIVE_FLOW, now.t, layout.owners),
        flag_any(
            jnp.abs(a - b) > 1e-7 * jnp.abs(a) + 1e-12 * few, Fault.NOT_PERIODIC, 0.0, layout.owners
        ),
    )


def _grows(matrix: Array, log_scale: Array) -> Status:
    """A conserved total has a multiplier of 1, and is allowed."""
    grows = ~(log_scale + log_spectral_radius(matrix) <= 1e-6)
    return flag(grows, Fault.NOT_ATTRACTING, jnp.argmax(jnp.abs(jnp.diag(matrix))))


def _attracting(system: System, ts: Array, healthy: Array, method: Method) -> Status:
    """No disturbance of a declared disease-free state may grow."""
    layout = system.structure.healthy
    if not layout.size:
        return OK
    eye = jnp.eye(layout.size)

    def jacobian(t: Array) -> Array:
        return jax.jacfwd(Dynamics(system, layout).field, 1)(t, healthy + TRACE, None)

    def gain(t: Array) -> Array:
        """If no compartment multiplies what it passes on, the total disturbance cannot grow."""
        matrix = jacobian(t)
        return jnp.max(jnp.sum(jnp.where(eye == 1, matrix, jnp.abs(matrix)), axis=0))

    doubtful = jnp.max(lax.map(gain, ts)) * system.period > 1e-9
    if not method.thorough:
        return flag(doubtful, Fault.STALLED)

    def lap(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[Any, None]:
        """Multiply by the exponential of one sample's Jacobian, by scaling and squaring."""
        a = jacobian(row[0]) * row[1]
        halvings = jnp.clip(jnp.ceil(jnp.log2(jnp.abs(a).sum(0).max() * 64 + 1)), 0, 60)
        a /= 2**halvings
        step = eye + matmul(a, eye + matmul(a, eye / 2 + a / 6))
        step = lax.fori_loop(0, halvings.astype(int), lambda _, m: matmul(m, m), step)
        product = matmul(step, carry[0])
        size = jnp.max(jnp.abs(product)) + 1e-300
        return (product / size, carry[1] + jnp.log(size)), None

    def floquet() -> Status:
        widths = jnp.diff(ts, append=ts[:1] + system.period)
        return jnp.where(
            doubtful, _grows(*lax.scan(lap, (eye, jnp.zeros(())), (ts, widths))[0]), OK
        )

    return lax.cond(eqxi.unvmap_any(doubtful), floquet, lambda: OK)
