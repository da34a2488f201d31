"""The timetable of a run in which each entrant leaves once a clock has advanced by 1.

All who enter between two nodes are a cohort. The clocks are known beforehand, so the time at which
an entrant of each node leaves is too, and those times become further nodes. In any step between two
of them all, just one cohort is leaving on each clock. A cohort that gathers while its clock stands
still leaves in a step of no length, as it should.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_LATE = 1e-9  # so that an output at the very time of a sudden exit comes first, despite rounding
_THIN = 1e-7  # of the way through; a cohort that is spread over less leaves at once


class Timetable(NamedTuple):
    """A row for each step. Cohort n entered between the nodes n and n + 1."""

    starts: Array
    ends: Array
    closes: Array  # the cohort that the step completes, or −1
    leaving: Array  # for each clock, the cohort that is leaving, or −1
    shares: Array  # and the share of it that leaves in the step
    overtaken: Array  # one number: whether any cohort would leave before it is complete


def _exits(nodes: Array, clock: Array) -> Array:
    """When an entrant at each node leaves. It is past the last node if that is too late."""
    due = clock + 1 + _LATE
    after = jnp.searchsorted(*lax.stop_gradient((clock, due)))
    within, after = after < len(nodes), jnp.minimum(after, len(nodes) - 1)
    gained = jnp.where(within, clock[after] - clock[after - 1], 1.0)
    times = nodes[after] - (clock[after] - due) / gained * (nodes[after] - nodes[after - 1])
    return jnp.where(within, times, nodes[-1])


def timetable(nodes: Array, clocks: Array) -> Timetable:
    """From increasing `nodes`, and a row for each clock of its readings there."""
    count = len(nodes)
    times = jnp.append(nodes, jax.vmap(_exits, (None, 0))(nodes, clocks))
    order = jnp.argsort(lax.stop_gradient(times), stable=True)
    times, owners = times[order], order // count
    node = jnp.cumsum(owners == 0) - 1
    ahead = jnp.minimum(node + 1, count - 1)
    width = nodes[ahead] - nodes[node]
    along = jnp.where(width > 0, (times - nodes[node]) / jnp.where(width > 0, width, 1.0), 0.0)

    def departures(clock: Array, index: Array) -> tuple[Array, Array]:
        own = owners == index
        cohort = jnp.cumsum(own) - 1
        first, last = clock[cohort], clock[jnp.minimum(cohort + 1, count - 1)]
        reading = clock[node] + along * (clock[ahead] - clock[node]) - 1 - _LATE
        partly = ~own & (cohort >= 0) & (last - first > _THIN)
        gone = jnp.where(partly, (reading - first) / jnp.where(partly, last - first, 1.0), 0.0)
        return cohort[:-1], jnp.where(cohort[:-1] >= 0, own[1:] + jnp.diff(gone), 0.0)

    leaving, shares = jax.vmap(departures, out_axes=1)(clocks, 1 + jnp.arange(len(clocks)))
    running = (node[:-1] < count - 1)[:, None]
    return Timetable(
        times[:-1],
        times[1:],
        jnp.where(owners[1:] == 0, node[:-1], -1),
        leaving,
        jnp.where(running, shares, 0.0),
        jnp.any(running & (leaving >= node[:-1, None])),
    )
