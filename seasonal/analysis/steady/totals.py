"""The totals that a system conserves, and the state without infection that has the same ones."""

import numpy as np
from jaxtyping import Float

from seasonal._core import pulses
from seasonal._core.dynamics import Dynamics
from seasonal._core.names import Layout
from seasonal._core.system import System
from seasonal._core.transfers import Values, regrouped, staged, whole
from seasonal.solvers.arrays import Array, frozen, namespace
from seasonal.solvers.compiling import compiled_if_traced, tabulate
from seasonal.solvers.newton import linear_invariants, sizes


def generic_states(system: System, count: int) -> Float[Array, "count states"]:
    """Fixed, irregular states of about the size of the initial one, with nothing empty."""
    size = sizes(system.structure.states.pack(system.initial))
    return size[None, :] * np.random.default_rng(0).uniform(0.5, 1.5, (count, len(size)))


def _changes(problem: Dynamics, t: Array, y: Array) -> tuple[Array, Array]:
    """A row for the flows and one for each pulse: each state's net change, and its turnover."""
    system, layout, states = problem.system, problem.layout, problem.states(y)
    flows = system.flows(system.now(t), states)
    net, gross = system.balance(flows, layout)[None], system.turnover(flows, layout)[None]
    if not system.structure.pulses:
        return net, gross
    rates = {name: size / system.period for name, (size, _) in system.pulses().items()}
    jumps, xp = pulses.changes(system, rates, states, layout), namespace(t)
    return xp.concatenate([net, jumps]), xp.concatenate([gross, abs(jumps)])


def conserved_totals(system: System, layout: Layout) -> Float[Array, "n n"]:
    """Rows that span the totals which flows and pulses conserve, such as a closed population."""
    system = frozen(system)
    if system.structure.cohorts:
        pooling, pooled = system.pooling(layout), system.pooled
        return (
            pooling.T
            @ conserved_totals(pooled, pooled.structure.states.only(layout.names))
            @ pooling
        )
    ts = system.sample_times(365 + 2 * layout.size)
    ys = generic_states(system, len(ts))[:, system.structure.states.mask(layout.names)]
    net, gross = tabulate(_changes, Dynamics(system, layout), ts, ys, chunk=512)
    return linear_invariants(net.reshape(-1, layout.size), gross.max((0, 1)))


@compiled_if_traced
def _put_back(system: System) -> Values:
    """The initial state, with everyone infected put back where they were before infection."""
    structure = system.structure
    initial, uninfected = whole(structure, system.initial), structure.uninfected_states
    y = {name: initial[name] for name in uninfected.names}
    for name in structure.infected_states.names:
        back = initial[name]
        weights = {origin: initial[origin] + 1e-300 for origin in structure.origins(name)}
        alike = all(weight.shape == back.shape for weight in weights.values())  # patch by patch
        total = sum(weight if alike else weight.sum() for weight in weights.values())
        for origin, weight in weights.items():
            y[origin] = y[origin] + (back if alike else back.sum()) * (weight / total)
    return staged(structure, y)


@compiled_if_traced
def _restored(system: System, y: Values, totals: Array) -> Values:
    """`y`, with the least relative change that gives it the `totals` of the initial state."""
    states, uninfected = system.structure.states, system.structure.uninfected_states
    xp, start = namespace(system, y, totals), uninfected.pack(y)
    totals = totals / (xp.linalg.norm(totals, axis=1, keepdims=True) + 1e-300)
    own, missing = (
        totals[:, states.mask(y)],
        totals @ (states.pack(system.initial) - states.pack(y)),
    )
    gram = xp.nan_to_num((own * start[None, :]) @ own.T)
    multipliers = xp.linalg.pinv(gram, rtol=1e-12, hermitian=True) @ missing
    return uninfected.unpack(start * (1 + multipliers @ own))


def without_infection(system: System) -> Values:
    """Where to look for the disease-free state: the declared one, or else the initial state with
    its infection undone."""
    structure = system.structure
    if structure.disease_free:
        return system.disease_free
    if structure.cohorts:
        pooled = system.pooled
        return regrouped(pooled.structure, structure, without_infection(pooled))
    y = _put_back(system)
    if not y or all(map(structure.origins, structure.infected)):
        return y
    # Some pass through None on their way, and could not be put back.
    return _restored(system, y, conserved_totals(system, structure.states))
