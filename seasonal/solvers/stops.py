"""The times on which steps must end: outputs, the knots of a climate, and switches.

The interval between two stops is a *segment*. A stop can move with a parameter, as the first day of
a campaign does. The steps in its segments then stretch in proportion, so each stays on its own side
of the switch, and a derivative of any order is as accurate as the value.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .arrays import Array, frozen, namespace, running_max


def resolution(t: Array, unit: float) -> Array:
    """A time too short to matter, yet longer than any rounding of `t` modulo a period.

    `unit` is the problem's natural time step, which is a day when the period is a year.
    """
    return 4e-15 * (abs(t) + 365 * unit)


def margin(t: Array, unit: float) -> Array:
    """How far from a switch the field is sampled, to be safely on one side of it."""
    return resolution(t, unit) + 2e-10 * unit


class Cycle(NamedTuple):
    """Sorted times that repeat for ever: the last is the first, one cycle later."""

    times: Float[Array, " knots"]

    def locate(self, t: Array) -> tuple[Array, Array]:
        """The index of the last knot up to `t`, and the time by which its cycle is shifted."""
        xp, (times, t) = namespace(self, t), frozen((self.times, t))
        length = times[-1] - times[0]
        offset = xp.floor((t - times[0]) / length) * length
        index = xp.searchsorted(xp.asarray(times), t - offset, side="right") - 1
        return xp.clip(index, 0, len(times) - 2).astype(int), offset

    def after(self, t: Array, count: int) -> Float[Array, " count"]:
        """The next `count` knots."""
        times, (index, offset) = namespace(self, t).asarray(frozen(self.times)), self.locate(t)
        cycles, within = divmod(index + 1 + np.arange(count), len(times) - 1)
        return times[within] + offset + cycles * (times[-1] - times[0])


class Stops(NamedTuple):
    """Entries past the last stop repeat it."""

    times: Float[Array, " stops"]  # strictly increasing, and differentiable where they move
    segments: Int[Array, ""]  # how many there are
    output: Int[Array, " stops"]  # the index of the output at each stop, or else −1
    earliest: Float[Array, " stops"]  # the field is sampled between these in each segment,
    latest: Float[Array, " stops"]  # which keeps it clear of the switches on either side

    def segment(self, t: Array) -> Array:
        """That of a step which starts at `t`."""
        xp = namespace(self, t)
        index = xp.searchsorted(frozen(self.times), frozen(t), side="right") - 1
        return xp.clip(index, 0, xp.maximum(self.segments - 1, 0))

    def moved(self, t: Array, segment: Array) -> Array:
        """The fixed time `t`, with the derivative that it has from the ends of its segment."""
        if namespace(self.times) is np:
            return t
        ends = self.times[segment], self.times[segment + 1]
        start, end = frozen(ends)
        share = (frozen(t) - start) / jnp.where(end > start, end - start, 1.0)
        return t + (1 - share) * (ends[0] - start) + share * (ends[1] - end)

    def inside(self, t: Array, segment: Array) -> Array:
        """`t`, kept on this segment's side of any switch. It keeps its derivative."""
        xp, fixed = namespace(self, t), frozen(t)
        earliest, latest = (xp.asarray(bound)[segment] for bound in (self.earliest, self.latest))
        return t + (xp.minimum(xp.maximum(fixed, earliest), latest) - fixed)


def merge(outputs: Array, knots: Array, switches: Array, unit: float) -> Stops:
    """The stops from the first of the sorted `outputs` to the last.

    Knots and switches outside that span are left out. At a tie the output comes first. Ties are
    then parted by a few roundings, so that every segment has a step, which can stretch.
    """
    xp = namespace(outputs, knots, switches)
    candidates = xp.concatenate([outputs, knots, switches, outputs[-1:]])
    fixed, index = frozen(candidates), np.arange(len(candidates))
    first, last = fixed[0], fixed[-1]
    is_switch = (index >= len(outputs) + len(knots)) & (index < len(index) - 1)
    wanted = (index < len(outputs)) | ((fixed >= first) & (fixed < last))
    count = xp.sum(wanted)
    order = xp.argsort(xp.where(wanted, fixed, xp.inf), stable=True)[xp.minimum(index, count - 1)]

    gaps = 16 * resolution(xp.maximum(abs(first), abs(last)), unit) * xp.minimum(index, count - 1)
    nudge = running_max(fixed[order] - gaps) - (fixed[order] - gaps)
    times = candidates[order] + nudge

    at_switch = xp.asarray(is_switch)[order]
    before = xp.max(xp.where(is_switch & (fixed < first), fixed, -xp.inf))
    after = xp.min(xp.where(is_switch & (fixed >= last), fixed, xp.inf))
    previous = running_max(xp.where(at_switch, fixed[order], before))
    following = -running_max(-xp.where(at_switch, fixed[order], after)[::-1])[::-1]
    clearance = margin(frozen(times), unit)
    return Stops(
        times,
        count - 1,
        xp.where(order < len(outputs), order, -1),
        previous + clearance,
        xp.append(following[1:], after) - clearance,
    )
