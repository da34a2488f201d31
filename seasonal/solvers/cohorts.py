"""The timetable of a run in which each entrant leaves once a clock has advanced by 1.

All who enter between two nodes are a cohort. The clocks are known beforehand, so the time at which
an entrant of each node leaves is too, and those times become further nodes. In any step between two
of them all, just one cohort is leaving on each clock. A cohort that gathers while its clock stands
still leaves in a step of no length, as it should.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_LATE = 1e-9  # so that an output at the very time of a sudden exit comes first, despite rounding
_THIN = 1e-7  # of the way through; a cohort that is spread over less leaves at once


class Timetable(NamedTuple):
    """A row for each step. Cohort n entered between the nodes n and n + 1."""

    starts: Array
    ends: Array
    closes: Array  # the cohort that the step completes, or −1
    shares: Array  # for each clock, the share of its leaving cohort that goes in the step
    leaving: Array  # the cohort that is leaving after the step, or −1
    left: Array  # and the share of that which is still there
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

    def departures(clock: Array, index: Array) -> tuple[Array, ...]:
        own = owners == index
        cohort = jnp.cumsum(own) - 1
        first, last = clock[cohort], clock[jnp.minimum(cohort + 1, count - 1)]
        reading = clock[node] + along * (clock[ahead] - clock[node]) - 1 - _LATE
        partly = ~own & (cohort >= 0) & (last - first > _THIN)
        gone = jnp.where(partly, (reading - first) / jnp.where(partly, last - first, 1.0), 0.0)
        shares = jnp.where(cohort[:-1] >= 0, own[1:] + jnp.diff(gone), 0.0)
        return shares, cohort[1:], jnp.where(cohort[1:] >= 0, 1 - gone[1:], 0.0)

    shares, leaving, left = jax.vmap(departures, out_axes=1)(clocks, 1 + jnp.arange(len(clocks)))
    running = (node[:-1] < count - 1)[:, None]
    return Timetable(
        times[:-1],
        times[1:],
        jnp.where(owners[1:] == 0, node[:-1], -1),
        jnp.where(running, shares, 0.0),
        leaving,
        left,
        jnp.any((node[1:] < count - 1)[:, None] & (leaving >= node[1:, None])),
    )


class Ledger(NamedTuple):
    """The complete cohorts, each as a size and the hazard that had been met by then.

    Those still waiting cannot be counted as all who came less all who left: after an epidemic, the
    rounding of that difference is far more than the trough. So sums over aligned blocks of 1, 2, 4,
    … cohorts are kept, and a few of those add up to any tail with no subtraction.
    """

    blocks: Array  # (block, clock, size or hazard): a heap, whose leaves are the cohorts
    open: Array  # for each level, a copy of the block that is being added to

    @classmethod
    def empty(cls, cohorts: int, clocks: int) -> "Ledger":
        levels = cohorts.bit_length()
        return cls(jnp.zeros((2 * 2**levels + 1, clocks, 2)), jnp.zeros((levels + 1, clocks, 2)))

    def _slots(self, index: Array) -> Array:
        """In the heap, for an index on each level along the last axis."""
        return (len(self.blocks) // 2 >> np.arange(len(self.open))) + index

    def added(self, cohort: Array, size: Array, hazard: Array) -> "Ledger":
        """With one more cohort, unless that is −1."""
        levels = np.arange(len(self.open))
        continued = (cohort % 2**levels > 0)[:, None] * survivors(self.open, hazard[None])
        record = jnp.stack(jnp.broadcast_arrays(continued + size[None], hazard[None]), axis=-1)
        slots = jnp.where(cohort >= 0, self._slots(cohort >> levels), 0)  # no block has slot 0
        return Ledger(self.blocks.at[slots].set(record), jnp.where(cohort >= 0, record, self.open))

    def cohort(self, index: Array) -> Array:
        """That of each clock."""
        return self.blocks[len(self.blocks) // 2 + index, np.arange(len(index))]

    def after(self, index: Array, hazard: Array) -> Array:
        """For each clock, the survivors of all the cohorts after that one."""

        def tail(blocks: Array, index: Array, hazard: Array) -> Array:
            levels = np.arange(len(self.open))
            first = (index >> levels) + 1  # the first block on each level that lies after it
            root = levels == levels[-1]
            wanted = jnp.where(index < 0, root, (first % 2 == 1) & ~root)
            return jnp.sum(wanted * survivors(blocks[self._slots(first)], hazard))

        return jax.vmap(tail, (1, 0, 0))(self.blocks, index, hazard)


def survivors(records: Array, hazard: Array) -> Array:
    return records[..., 0] * jnp.exp(records[..., 1] - hazard)
