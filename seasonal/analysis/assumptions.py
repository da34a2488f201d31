"""The disease-free orbit, and the assumptions of Wang and Zhao (2008) checked along it."""

from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import Array, lax

from .._faults import Fault, Status, first, flag, flag_any
from .._structure import Structure
from .._system import Dynamics, Inputs, System, bind
from ..solvers.linalg import log_spectral_radius, matmul, perron_vectors
from ..solvers.problem import Control
from ..solvers.solve import Method, solve
from .linearised import matrices, slopes
from .steady import RELATIVE, find_orbit, repeats, without_infection

_SAMPLES = 73  # a year
_ROUNDING = 1e-11


class Background(NamedTuple):
    """A system without imports, and its disease-free state at t = 0."""

    system: System
    healthy: Array
    mean_f: Array  # rough means over the samples, without derivatives
    mean_v: Array


def along(system: System, healthy: Array, ts: Array, method: Method) -> tuple[Array, Status]:
    """The disease-free state at increasing times from 0 on."""
    if system.structure.disease_free or not healthy.size:
        return jnp.broadcast_to(healthy[None], (len(ts), len(healthy))), jnp.zeros(3)
    problem = Dynamics(system, system.structure.healthy)
    solution = solve(problem, healthy, jnp.append(0.0, ts), Control(1e-9, RELATIVE), method)
    return solution.ys[1:], problem.status(solution)


def background(structure: Structure, inputs: Inputs, method: Method) -> tuple[Background, Status]:
    system, status = bind(structure, inputs, method, imports=False)
    frozen = lax.stop_gradient(system)
    ts = frozen.sample_times(_SAMPLES)
    status = first(status, repeats(frozen, ts, ts + system.period, Fault.NOT_PERIODIC))
    healthy, searched = structure.healthy.pack(system.disease_free), jnp.zeros(3)
    if not structure.disease_free and structure.healthy.size:
        start = structure.healthy.pack(without_infection(system))
        healthy, searched = find_orbit(system, structure.healthy, start, 1, method, status)
    ys, followed = along(frozen, lax.stop_gradient(healthy), ts, method)
    mean_f, mean_v, signs = _signs(frozen, ts, ys)
    status = first(
        status,
        _invariant(frozen, ts, ys),
        searched,
        followed,
        signs,
        _at_rest(frozen, ts, ys),
        _attracting(frozen, ts, ys),
    )
    return Background(system, healthy, mean_f, mean_v), status


def _any_flow(failed: dict[str, Array], structure: Structure, fault: Fault, ts: Array) -> Status:
    """Flag the first flow that fails at any of the times, which are the leading axis."""
    table = jnp.stack([failed[r.name].reshape(len(ts), -1).any(1) for r in structure.routes])
    flow = jnp.argmax(table.any(1))
    return flag(table.any(), fault, flow, ts[jnp.argmax(table[flow])])


def _invariant(system: System, ts: Array, ys: Array) -> Status:
    """No flow may touch an infected state while all of them are empty."""
    structure = system.structure
    states = Dynamics(system, structure.healthy).states
    flows = jax.vmap(lambda t, y: system.flows(system.now(t), states(y)))(ts, ys)
    touching = {
        r.name: bool({r.source, r.target} & {*structure.infected}) for r in structure.routes
    }
    moving = {name: (rate != 0) & touching[name] for name, rate in flows.items()}
    broken = {name: ~jnp.isfinite(rate) for name, rate in flows.items()}
    declared = structure.sick.pack(system.disease_free)
    return first(
        flag_any(declared != 0, Fault.INFECTED_AT_REST),
        _any_flow(broken, structure, Fault.FLOW_NOT_FINITE, ts),
        _any_flow(moving, structure, Fault.NOT_INVARIANT, ts),
    )


def _signs(system: System, ts: Array, ys: Array) -> tuple[Array, Array, Status]:
    """The means of F and V, having checked that F ≥ 0, −V is cooperative and no flow is negative."""
    structure = system.structure
    sick, n = structure.sick, structure.sick.size
    weights = jnp.gradient(jnp.concatenate([ts[-1:] - system.period, ts, ts[:1] + system.period]))

    def sample(t: Array, healthy: Array) -> tuple[Array, ...]:
        now = system.now(t)
        f, v = matrices(system, now, healthy)
        few = 1e-7 * jnp.min(jnp.where(healthy > 0, healthy, 1.0), initial=1.0)
        y = {**structure.healthy.unpack(healthy), **sick.unpack(jnp.full(n, few))}
        near, far = (slopes(system, now, healthy, jnp.ones(n), at) for at in (1e-150, 1e-60))
        bent = {k: ~(jnp.abs(near[k] - far[k]) <= 1e-9 * jnp.abs(far[k]) + 1e-20) for k in near}
        return jnp.stack([f, -v]), system.negative_flows(now, y), bent

    both, backwards, bent = jax.vmap(sample)(ts, ys)
    size = jnp.max(jnp.abs(both), axis=0)
    margin = both + (_ROUNDING * size + 1e-60)[None]
    margin = margin.at[:, 1].set(jnp.where(jnp.eye(n, dtype=bool)[None], 0.0, margin[:, 1]))
    k, part, i, j = jnp.unravel_index(jnp.argmin(margin), margin.shape)

    # The flow to blame is the one that adds the most negative term to that entry.
    response = slopes(system, system.now(ts[k]), ys[k], jnp.eye(n)[j])
    shares = jax.grad(lambda r: system.balance(r, sick, 1.0 - part, 1.0 * part)[i])(response)
    culprit = jnp.argmin(
        jnp.stack([jnp.min(shares[r.name] * response[r.name]) for r in structure.routes])
    )
    wrong = margin[k, part, i, j] < 0
    by_flow = dict(zip(structure.flow_layout.names, backwards.T, strict=True))
    status = first(
        _any_flow(bent, structure, Fault.NOT_LINEAR, ts),
        flag(wrong & (part == 0), Fault.NEGATIVE_INFECTION, culprit, ts[k]),
        flag(wrong, Fault.NOT_COOPERATIVE, culprit, ts[k]),
        _any_flow(by_flow, structure, Fault.NEGATIVE_FLOW, ts),
    )
    means = jnp.sum(both * weights[1:-1, None, None, None], axis=0) / system.period
    means = jnp.where(jnp.abs(means) > 1e-60, means, 0.0)
    return means[0], -means[1], status


def _at_rest(system: System, ts: Array, ys: Array) -> Status:
    """A declared disease-free state must not move."""
    structure = system.structure
    if not structure.disease_free or not structure.healthy.size:
        return jnp.zeros(3)
    states = Dynamics(system, structure.healthy).states

    def imbalance(t: Array, y: Array) -> Array:
        flows = system.flows(system.now(t), states(y))
        net = system.balance(flows, structure.healthy)
        allowed = 1e-8 * system.turnover(flows, structure.healthy) + 1e-13 * y
        return (jnp.abs(net) > allowed) | (y < 0)

    moving = jax.vmap(imbalance)(ts, ys)
    return flag_any(moving.any(0), Fault.NOT_STATIONARY, ts[jnp.argmax(moving.any(1))])


def _attracting(system: System, ts: Array, ys: Array) -> Status:
    """No disturbance of the uninfected states may grow. A conserved total neither grows nor fades."""
    layout = system.structure.healthy
    if not layout.size:
        return jnp.zeros(3)
    field = Dynamics(system, layout).field
    jacobians = jax.vmap(lambda t, y: jax.jacfwd(field, 1)(t, y, None))(ts, ys)
    widths = jnp.diff(ts, append=ts[:1] + system.period)
    eye = jnp.eye(layout.size)
    # When no compartment multiplies what it passes on, the total disturbance cannot grow.
    columns = jnp.sum(jnp.where(eye[None] == 1, jacobians, jnp.abs(jacobians)), axis=1)
    doubtful = jnp.max(columns) * system.period > 1e-9

    def floquet() -> Status:
        def lap(
            carry: tuple[Array, Array], row: tuple[Array, Array]
        ) -> tuple[tuple[Array, Array], None]:
            a = row[0] * row[1]
            halvings = jnp.clip(jnp.ceil(jnp.log2(jnp.abs(a).sum(0).max() * 64 + 1)), 0, 60)
            a /= 2**halvings
            step = eye + matmul(a, eye + matmul(a, eye / 2 + a / 6))
            step = lax.fori_loop(0, halvings.astype(int), lambda _, m: matmul(m, m), step)
            product = matmul(step, carry[0])
            size = jnp.max(jnp.abs(product)) + 1e-300
            return (product / size, carry[1] + jnp.log(size)), None

        (product, logs), _ = lax.scan(lap, (eye, jnp.zeros(())), (jacobians, widths))
        right, left = perron_vectors(jnp.abs(product), 12)
        grows = ~(logs + log_spectral_radius(product) <= 1e-6)
        return flag(grows, Fault.NOT_ATTRACTING, jnp.argmax(right * left))

    return lax.cond(eqxi.unvmap_any(doubtful), floquet, lambda: jnp.zeros(3))
