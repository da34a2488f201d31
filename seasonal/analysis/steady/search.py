"""Equilibria and periodic orbits inside compiled code, on all the states or on some of them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from seasonal import solvers
from seasonal._core import pulses
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import OK, Fault, Status, fault_of, first, flag, flag_any, may_recover
from seasonal._core.names import Layout, depends_on
from seasonal._core.system import System
from seasonal._core.transfers import Values, staged, whole
from seasonal.solvers.fixed_point import (
    Rest,
    conserved,
    implicit,
    linear_invariants,
    rescaled,
    scales,
    settle,
)
from seasonal.solvers.problem import Control, Outcome, Solution
from seasonal.solvers.solve import Method, march, solve

RELATIVE = 1e-280  # an absolute tolerance that leaves the control purely relative
ORBIT = Control(1e-10, RELATIVE)
_RUNAWAY = 1e100

Judge = Callable[[Any, Solution, Array], Status]


def _put_back(system: System) -> tuple[Values, list[str]]:
    """The uninfected states with the infected put back, and the infected that came from None."""
    structure = system.structure
    if structure.disease_free:
        return system.disease_free, []
    initial = whole(structure, system.initial)
    y = {name: initial[name] for name in structure.healthy.names}
    for name in structure.sick.names:
        origins, back = structure.origins(name), initial[name]
        sizes = {origin: initial[origin] + 1e-300 for origin in origins}
        alike = all(size.shape == back.shape for size in sizes.values())  # patch by patch
        total = sum(size if alike else size.sum() for size in sizes.values())
        for origin, size in sizes.items():
            y[origin] += (back if alike else back.sum()) * (size / total)
    astray = [name for name in structure.sick.names if y and not structure.origins(name)]
    return staged(structure, y), astray


def without_infection(system: System) -> Values:
    """Where to look for the disease-free state: the declared one, or else the initial state with
    everyone infected put back where they were before infection."""
    structure, (y, astray) = system.structure, _put_back(system)
    if not astray:
        return y
    # Some pass through None on their way, so restore each conserved total instead.
    states, healthy = structure.states, structure.healthy.pack(y)
    totals = invariants(system, states)
    totals /= jnp.linalg.norm(totals, axis=1, keepdims=True) + 1e-300
    own, missing = (
        totals[:, states.mask(y)],
        totals @ (states.pack(system.initial) - states.pack(y)),
    )
    weights = (
        jnp.linalg.pinv((own * healthy[None, :]) @ own.T, rtol=1e-12, hermitian=True) @ missing
    )
    return structure.healthy.unpack(healthy * (1 + weights @ own))


def quickly_without_infection(system: System) -> tuple[Values, Array]:
    """The same without a search for conserved totals where it can, and whether that was sound.

    A state is in no total if it has a flow to or from None that no other can cancel, because that
    flow alone reads some parameter, which is not 0.
    """
    structure, (y, astray) = system.structure, _put_back(system)

    def flows(p: Values) -> Values:
        own = replace(system, p=p)
        return own.flows(own.now(jnp.zeros(())), system.initial)

    reads = depends_on(flows, system.p) if astray else {}
    uses = Counter(name for names in reads.values() for name in names)
    single = {name for name in uses if uses[name] == 1} - {*structure.imports}
    own = {
        r.source or r.target: (r.name, min(reads[r.name] & single))
        for r in structure.routes
        if astray and None in r[1:3] and reads[r.name] & single
    }
    if not astray or not {*astray} <= {*own}:
        return without_infection(system), jnp.array(True)
    frozen = lax.stop_gradient(system)
    generic = structure.states.unpack(generic_states(frozen, 1)[0])
    rates = jax.vmap(lambda t: frozen.flows(frozen.now(t), generic))(frozen.spread_times(4))
    acts = [
        rates[flow].any(0).all() & frozen.p[name].all()
        for flow, name in map(own.__getitem__, astray)
    ]
    return y, jnp.stack(acts).all()


def generic_states(system: System, count: int) -> Array:
    """Fixed, irregular states of about the size of the initial one, with nothing empty."""
    size = scales(system.structure.states.pack(system.initial))
    return size[None, :] * np.random.default_rng(0).uniform(0.5, 1.5, (count, len(size)))


def repeats(system: System, ts: Array, later: Array, fault: Fault) -> Status:
    """Flag the first flow that differs between the times `ts` and `later`, at one state."""
    system = lax.stop_gradient(system)
    layout = system.structure.flow_layout
    y = system.structure.states.unpack(generic_states(system, 1)[0])
    times = jnp.append(ts, later)
    a, b = jnp.split(jax.vmap(lambda t: layout.pack(system.flows(system.now(t), y)))(times), 2)
    differs = jnp.max(jnp.abs(a - b), axis=0) > 1e-9 * jnp.max(jnp.abs(a), axis=0)
    return flag_any(differs, fault, owners=layout.owners)


def varying(system: System) -> Status:
    """Flag the first flow that varies with time."""
    ts = system.sample_times(365)
    return repeats(system, ts, jnp.roll(ts, 100) + system.period, Fault.NOT_CONSTANT)


def invariants(system: System, layout: Layout) -> Array:
    """Rows that span the totals which the flows conserve, such as a closed population."""
    problem = Dynamics(lax.stop_gradient(system), layout)
    structure = system.structure
    ts = problem.system.sample_times(365 + 2 * layout.size)
    ys = generic_states(problem.system, len(ts))[:, structure.states.mask(layout.names)]

    def sample(t: Array, y: Array) -> tuple[Array, Array]:
        flows = problem.system.flows(problem.system.now(t), problem.states(y))
        return problem.system.balance(flows, layout), problem.system.turnover(flows, layout)

    changes, gross = jax.vmap(sample)(ts, ys)
    if structure.pulse_routes:
        shares = {k: s / system.period for k, (s, _) in problem.system.pulses().items()}
        jumps = jax.vmap(
            lambda y: pulses.changes(problem.system, shares, problem.states(y), layout)
        )
        rows = jumps(ys[: 2 * layout.size]).reshape(-1, layout.size)
        changes, gross = jnp.concatenate([changes, rows]), jnp.concatenate([gross, jnp.abs(rows)])
    return linear_invariants(changes, jnp.max(gross, axis=0))


def count_conserved(y: Array, totals: Array) -> Array:
    return jnp.round(jnp.trace(conserved(totals, scales(y))))


def _transverse(y: Array, jacobian: Array, totals: Array, shift: ArrayLike) -> Array:
    """The eigenvalues of a Jacobian, with those of the conserved totals moved by −`shift`."""
    scale = scales(y)
    matrix = rescaled(jacobian, scale) - shift * conserved(totals, scale)
    return jnp.linalg.eigvals(jnp.nan_to_num(lax.stop_gradient(matrix)))


def _trend(excess: Array, margin: ArrayLike) -> Array:
    return jnp.where(jnp.abs(excess) > margin, jnp.sign(excess), 0.0)


def orbit_trend(y: Array, monodromy: Array, totals: Array) -> Array:
    """−1 if a disturbance fades, 1 if it grows, and 0 if it does neither."""
    return _trend(jnp.max(jnp.abs(_transverse(y, monodromy, totals, 1.0))) - 1, 1e-8)


def equilibrium_trend(y: Array, jacobian: Array, totals: Array) -> Array:
    fastest = jnp.max(jnp.abs(jnp.diag(jacobian))) + 1e-30
    return _trend(jnp.max(_transverse(y, jacobian, totals, fastest).real), 1e-14 * fastest)


def _status(problem: Dynamics, solution: Solution, start: Array, method: Method) -> Status:
    """A run that fails near either end of the range of floats was never going to settle."""
    status = problem.status(solution)
    grown = jnp.any(solution.y > _RUNAWAY * jnp.max(start))
    # Infection may fade that far in a run that the stiff solver could still finish.
    faded = jnp.any(solution.y < start / _RUNAWAY) & (method.thorough | ~may_recover(status))
    ran_away = (grown | faded) & (fault_of(status) >= Fault.FLOW_NOT_FINITE)
    return first(flag(ran_away, _unsettled(problem.system, problem.layout)), status)


def _unsettled(system: System, layout: Layout) -> Fault:
    return Fault.NO_DISEASE_FREE if layout == system.structure.healthy else Fault.NO_STEADY_STATE


def _verdict(system: System, layout: Layout, rest: Rest, status: Status, method: Method) -> Status:
    fault = _unsettled(system, layout)
    # The quick method may have failed for want of the stiff solver, so ask for the thorough one.
    return first(status, flag(~rest.converged, fault if method.thorough else Fault.STALLED))


def periodic_point(
    problem: Any,
    y0: Array,
    span: float,
    totals: Array,
    method: Method,
    status: Status,
    judge: Judge,
) -> tuple[Array, Rest, Status]:
    """The point that `y0` leads to, from which a run over `span` returns to itself.

    `totals` are conserved. `judge(problem, solution, start)` gives the status of a run.
    """
    frozen, start = lax.stop_gradient((problem, y0))
    ts: Any = np.array([0.0, span])  # not a tracer: `residual` outlives this trace

    def residual(problem: Any, y: Array) -> Array:
        solution = solve(problem, y, ts, ORBIT, method)
        return (solution.ys[-1] - y) * jnp.where(solution.outcome == Outcome.OK, 1.0, jnp.nan)

    def linearise(y: Array) -> tuple[Array, Array]:
        jacobian, value = jax.jacfwd(lambda y: (residual(frozen, y),) * 2, has_aux=True)(y)
        return value, jacobian

    def advance(y: Array, count: Array) -> tuple[Array, Array, Status]:
        def lap(carry: Any) -> Any:
            done, y, logs, _ = carry
            solution = march(frozen, y, ts, Control(1e-7, RELATIVE), method)
            y = jnp.maximum(solution.ys[-1], 0.0)
            return done + 1, y, logs + jnp.log(y), judge(frozen, solution, start)

        carry = (jnp.zeros((), int), y, jnp.zeros_like(y), OK)
        done, y, logs, status = lax.while_loop(
            lambda c: (c[0] < 2 ** (count + 1)) & (c[3] == 0), lap, carry
        )
        return y, jnp.exp(logs / done), status

    def trend(y: Array, jacobian: Array) -> Array:
        return orbit_trend(y, jacobian + jnp.eye(len(y)), totals)

    rest, status = settle(advance, linearise, trend, start, totals, 10, 1e-9, status)
    return implicit((problem, y0), rest, totals, residual=residual), rest, status


def find_orbit(
    system: System, layout: Layout, y0: Array, periods: int, method: Method, status: Status
) -> tuple[Array, Array, Status]:
    """The state at t = 0 of the orbit that `y0` leads to, and roughly its monodromy matrix."""
    problem, totals = Dynamics(system, layout), invariants(system, layout)
    judge = partial(_status, method=method)
    y, rest, status = periodic_point(
        problem, y0, periods * system.period, totals, method, status, judge
    )
    return y, rest.jacobian + jnp.eye(len(y)), _verdict(system, layout, rest, status, method)


def find_equilibrium(
    system: System, layout: Layout, y0: Array, status: Status
) -> tuple[Array, Array, Status]:
    """The equilibrium that `y0` leads to, and its Jacobian."""
    problem = Dynamics(system, layout)
    frozen, start = lax.stop_gradient((problem, y0))
    totals = invariants(system, layout)
    method = Method(thorough=True, solver=solvers.Rodas5P())

    def residual(problem: Dynamics, y: Array) -> Array:
        return problem.field(jnp.zeros(()), y, None)

    def advance(y: Array, count: Array) -> tuple[Array, Array, Status]:
        ts = jnp.array([0.0, system.period]) * 3.0**count
        solution = march(frozen, y, ts, Control(1e-7, RELATIVE, jnp.inf), method)
        y = jnp.maximum(solution.ys[-1], 0.0)
        return y, y, _status(frozen, solution, start, method)

    rest, status = settle(
        advance,
        lambda y: (residual(frozen, y), jax.jacfwd(residual, 1)(frozen, y)),
        lambda y, jacobian: equilibrium_trend(y, jacobian, totals),
        start,
        totals,
        8,
        1e-16,
        status,
    )
    y = implicit((problem, y0), rest, totals, residual=residual)
    return y, rest.jacobian, _verdict(system, layout, rest, status, method)
