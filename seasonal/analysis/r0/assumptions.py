"""The assumptions of Wang and Zhao (2008), checked at sample times along the disease-free orbit."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import OK, Fault, Status, earliest, first, flag_any
from seasonal._core.system import Now, System
from seasonal.analysis.periodicity import repeats
from seasonal.solvers.arrays import Array, namespace, select
from seasonal.solvers.compiling import tabulate

from .carriers import left_out, links
from .linearised import NEGLIGIBLE, TRACE, responses, split_balance


class _Sample(NamedTuple):
    status: Status
    links: Bool[Array, "groups groups"]  # see `carriers.links`
    gain: Float[Array, ""]  # an upper bound on how fast a disturbance of a declared state grows


def survey(system: System, ts: Array, uninfected: Array) -> tuple[Status, Bool[Array, ""]]:
    """The first assumption that fails, and whether a declared state may fail to attract."""
    structure = system.structure
    entries = structure.flow_layout.size * structure.states.size  # of one Jacobian of the flows
    chunk = min(len(ts), max(2**21 // entries, 1))
    samples = tabulate(_checked, system, ts, uninfected, chunk=chunk)
    status = earliest(samples.status)
    status = first(
        status.only(status.has(Fault.FLOW_NOT_FINITE)), left_out(samples.links.any(0)), status
    )
    if not system.features.autonomous:
        status = first(
            status, repeats(system, structure.states.pack(_with_a_few(system, uninfected[0])))
        )
    return status, samples.gain.max() * system.period > 1e-9


def _checked(system: System, t: Array, uninfected: Array) -> _Sample:
    now = system.now(t)
    signs, backwards = _signs(system, now, uninfected), _backwards(system, now, uninfected)
    per_head = np.array([route.kind != "flow" for route in system.structure.routes])
    # A negative pace is better named as such than by its effect on V.
    signs = select(~backwards.ok & jnp.asarray(per_head)[backwards.subject], backwards, signs)
    status = first(
        _at_rest(system, now, uninfected), _linear(system, now, uninfected), signs, backwards
    )
    return _Sample(status, links(system, now, uninfected), _gain(system, t, uninfected))


def _with_a_few(system: System, uninfected: Array) -> dict[str, Array]:
    xp, structure = namespace(uninfected), system.structure
    few = 1e-7 * xp.min(xp.where(uninfected > 0, uninfected, 1.0), initial=1.0)
    infected = structure.infected_states.unpack(xp.full(structure.infected_states.size, few))
    return structure.uninfected_states.unpack(uninfected) | infected


def _at_rest(system: System, now: Now, uninfected: Array) -> Status:
    """With nobody infected, no flow may touch an infected state, nor a declared state move."""
    structure, layout = system.structure, system.structure.flow_layout
    flows = system.flows(now, Dynamics(system, structure.uninfected_states).states(uninfected))
    rates = layout.pack(flows)
    touching = [r.name for r in structure.routes if {r.source, r.target} & {*structure.infected}]
    moving = OK
    if structure.at_rest:
        moving = flag_any(system.moves(flows, uninfected), Fault.NOT_STATIONARY, now.t)
    return first(
        flag_any(~jnp.isfinite(rates), Fault.FLOW_NOT_FINITE, now.t, layout.owners),
        flag_any((rates != 0) & layout.mask(touching), Fault.NOT_INVARIANT, now.t, layout.owners),
        moving,
    )


def _linear(system: System, now: Now, uninfected: Array) -> Status:
    """Each flow's derivative must be the same however few are infected, or F and V do not exist."""
    layout = system.structure.flow_layout
    direction = 2 + np.sin(np.arange(system.structure.infected_states.size))
    near, far = jax.vmap(lambda at: layout.pack(responses(system, now, uninfected, direction, at)))(
        np.array([TRACE, 1e-60])
    )
    curved = ~(jnp.abs(near - far) <= 1e-9 * jnp.abs(near) + 1e-20)
    return flag_any(curved, Fault.NOT_LINEAR, now.t, layout.owners)


def _signs(system: System, now: Now, uninfected: Array) -> Status:
    """F must not be negative, and nor must −V off its diagonal."""
    structure, layout = system.structure, system.structure.flow_layout
    identity = np.eye(structure.infected_states.size)

    def respond(z: Any) -> tuple[Array, Array]:
        flows = responses(system, now, uninfected, z)
        return layout.pack(flows), split_balance(system, flows)[1]

    jacobian, v = jax.vmap(respond, out_axes=-1)(identity)
    noise = 1e-13 * jnp.max(jnp.abs(v), axis=0, keepdims=True) + NEGLIGIBLE
    negative = layout.mask(structure.generating) & jnp.any(jacobian < -noise, axis=1)
    # A flow is to blame for a positive V[i, j] if it drains i, or feeds it less, as j grows.
    wrong = jnp.concatenate([(v > noise) & (identity == 0), np.zeros_like(identity[:1], bool)])
    sources, targets = structure.infected_ends
    blamed = (wrong[sources] & (jacobian > 0)) | (wrong[targets] & (jacobian < 0))
    # A net flow would take only from those who have just entered.
    blamed |= layout.mask(structure.into_fixed_delays)[:, None] & (jacobian < -noise)
    return first(
        flag_any(negative, Fault.NEGATIVE_INFECTION, now.t, layout.owners),
        flag_any(blamed.any(1), Fault.NOT_COOPERATIVE, now.t, layout.owners),
    )


def _backwards(system: System, now: Now, uninfected: Array) -> Status:
    """With a few infected, no flow may be negative."""
    negative = system.negative_flows(now, _with_a_few(system, uninfected))
    return flag_any(negative, Fault.NEGATIVE_FLOW, now.t, system.structure.flow_layout.owners)


def _gain(system: System, t: Array, uninfected: Array) -> Array:
    """The logarithmic 1-norm of the uninfected states' Jacobian.

    If it is never positive, no state multiplies what it passes on, and no disturbance can grow.
    """
    layout = system.structure.uninfected_states
    if not (system.structure.at_rest and layout.size):
        return jnp.zeros(())
    jacobian = jax.jacfwd(Dynamics(system, layout).field, 1)(t, uninfected + TRACE, None)
    return jnp.where(np.eye(layout.size) == 1, jacobian, jnp.abs(jacobian)).sum(0).max()
