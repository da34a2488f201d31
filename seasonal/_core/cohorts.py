"""Those who wait in a fixed delay, held as cohorts (an escalator boxcar train).

A delay has an entry clock and an exit clock. Whoever enters when the first shows some reading
leaves when the second shows it. A cohort is all who enter between two times of a `Timetable`.

Let u be how far the entry clock has advanced since a member entered. While a cohort gathers at the
rate b, its moments mₖ = Σ uᵏ obey

    m₀' = b,    m₁' = c' m₀,    m₂' = 2 c' m₁,        where c' is the rate of that clock.

It then waits. When it is due, its members leave in the order in which they came, with the one
quadratic density in u that has those three moments. So the error in R0 is of about the sixth order
in the width of a cohort. Deaths, movement and pulses act on all the moments alike.

All this is an ordinary differential equation with a jump at each time of the timetable, which the
solvers treat like any other. The moments are the stages of the delayed state:

                gathering   waiting, newest first   leaving
    m₀          ·           · · · · · · · · · · ·   ·           the sizes, which add up to the state
    m₁          ·           · · · · · · · · · · ·   ·
    m₂          ·           · · · · · · · · · · ·   ·

One last stage is the size that the leaving cohort would have if none of it had left. That cohort's
m₁ and m₂ are those of the whole of it too, with u as a share of its width.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from seasonal.solvers.arrays import Array
from seasonal.solvers.clocks import Clock

_POWERS = np.arange(3)
_DENSITY = np.linalg.inv(1 / (1 + _POWERS[:, None] + _POWERS[None]))  # from moments to coefficients
_EVEN = 1 / (1 + _POWERS)  # the moments of an even density
_SAMPLES = np.linspace(0, 1, 17)[:, None] ** _POWERS[None] @ _DENSITY
_THIN = 1e-7  # a cohort whose readings differ by less leaves all at once


def stage_count(cohorts: int) -> int:
    """For so many waiting cohorts."""
    return 3 * size_count(cohorts) + 1


def size_count(cohorts: int) -> int:
    """How many of the first stages are sizes."""
    return cohorts + 2


class Timetable(NamedTuple):
    """That of one pair of clocks. Cohort n enters between the entries n and n + 1.

    A delay has a batch of these: one for each element if its pace is an array, and else just one.
    """

    entries: Float[Array, " times"]
    exits: Float[Array, " times"]  # when those who came at each of the entries leave
    readings: Float[Array, " times"]
    exit_clock: Clock
    mean_pace: Float[Array, ""]

    def gathering(self, t: Array) -> Array:
        return jnp.searchsorted(*lax.stop_gradient((self.entries, t)), side="right") - 1

    def leaving(self, t: Array) -> Array:
        """It is −1 until the first is due."""
        return jnp.searchsorted(*lax.stop_gradient((self.exits, t)), side="right") - 1

    def per_reading(self, cohort: Array) -> Array:
        """1 over a cohort's width, or 0 for a thin one."""
        width = self.readings[cohort + 1] - self.readings[cohort]
        return jnp.where(width > _THIN, 1 / jnp.where(width > _THIN, width, 1.0), 0.0)


class _Train(NamedTuple):
    """The stages of the elements that share a timetable."""

    moments: Float[Array, "3 slots elements"]  # of the gathering cohort, and the waiting ones
    remaining: Float[Array, " elements"]  # of the leaving cohort
    leaving: Float[Array, "3 elements"]  # its moments, as if none had left

    @classmethod
    def of(cls, stages: Float[Array, "stages elements"]) -> "_Train":
        table = stages[:-1].reshape(3, -1, stages.shape[1])
        return cls(table[:, :-1], table[0, -1], jnp.concatenate([stages[-1:], table[1:, -1]]))

    def stages(self) -> Float[Array, "stages elements"]:
        last = jnp.concatenate([self.remaining[None], self.leaving[1:]])
        table = jnp.concatenate([self.moments, last[:, None]], axis=1)
        return jnp.concatenate([table.reshape(-1, len(self.remaining)), self.leaving[:1]])


def _by_clock(timetables: Timetable, values: Array) -> Float[Array, "clocks rows elements"]:
    return values.reshape(len(values), len(timetables.entries), -1).swapaxes(0, 1)


def _joined(values: Float[Array, "clocks rows elements"], like: Array) -> Array:
    return values.swapaxes(0, 1).reshape(-1, *like.shape[1:])


def losses(timetables: Timetable, t: Array, entry_rate: Array, exit_rate: Array, y: Array) -> Array:
    """How fast each stage falls, by the clocks alone. That of the last size is the flow out."""

    def one(timetable: Timetable, rates: Array, stages: Array) -> Array:
        train, cohort = _Train.of(stages), jnp.maximum(timetable.leaving(t), 0)
        per_reading = timetable.per_reading(cohort)
        u = 1 - (timetable.exit_clock.at(t) - timetable.readings[cohort]) * per_reading
        constant, linear, square = (_DENSITY[:, :, None] * train.leaving[None]).sum(1)
        out = (constant + u * (linear + u * square)) * per_reading * rates[1]
        ageing = rates[0][None] * _POWERS[:, None] * jnp.roll(train.moments[:, 0], 1, axis=0)
        first_slot = (np.arange(train.moments.shape[1]) == 0)[None, :, None]
        moments = jnp.where(first_slot, -ageing[:, None], 0.0)
        return _Train(moments, out, jnp.zeros_like(train.leaving)).stages()

    rates = _by_clock(timetables, jnp.stack([entry_rate, exit_rate]))
    return _joined(jax.vmap(one)(timetables, rates, _by_clock(timetables, y)), y)


def _limited(moments: Float[Array, "3 elements"]) -> Array:
    """Nearer to those of an even density, as far as is needed for none to be negative.

    This is the limiter of Zhang and Shu (2010). It leaves the size as it is.
    """
    size, least = moments[0], (_SAMPLES[:, :, None] * moments[None]).sum(1).min(0)
    needed = (least < 0) & (size > 0)
    kept = 1 / (1 - jnp.where(needed, least, 0.0) / jnp.where(needed, size, 1.0))
    even = _EVEN[:, None] * size[None]
    return even + kept[None] * (moments - even)


def after_exits(
    timetables: Timetable, t0: Array, t1: Array, y: Array, limit: bool
) -> tuple[Array, Array]:
    """The stages after any exits between two times, and how many leave at once.

    Those are what is left of the leaving cohort, and any thin ones. The next then takes its place.
    """

    def one(timetable: Timetable, stages: Array) -> tuple[Array, Array]:
        train = _Train.of(stages)
        old, new = timetable.leaving(t0), timetable.leaving(t1)
        cohorts = (timetable.gathering(t0) - np.arange(train.moments.shape[1]))[:, None]
        changed = new > old
        passed = jnp.where(changed & (cohorts < new), train.moments[0], 0.0).sum(0)
        due = jnp.where((cohorts == new)[None], train.moments, 0.0).sum(1)
        scale = timetable.per_reading(jnp.maximum(new, 0))
        due *= jnp.stack([1.0, scale, scale**2])[:, None]
        after = _Train(
            jnp.where((changed & (cohorts <= new))[None], 0.0, train.moments),
            jnp.where(changed, due[0], train.remaining),
            jnp.where(changed, _limited(due) if limit else due, train.leaving),
        )
        return after.stages(), (passed + jnp.where(changed, train.remaining, 0.0))[None]

    stages, leavers = jax.vmap(one)(timetables, _by_clock(timetables, y))
    return _joined(stages, y), _joined(leavers, y)[0]


def after_entries(timetables: Timetable, t0: Array, t1: Array, y: Array) -> Array:
    """The stages after any new cohorts have opened between two times, and moved the others on."""

    def one(timetable: Timetable, stages: Array) -> Array:
        train = _Train.of(stages)
        slots = np.arange(train.moments.shape[1])
        shift = timetable.gathering(t1) - timetable.gathering(t0)
        source = (slots - shift)[None, :, None]
        moved = jnp.where(source >= 0, jnp.roll(train.moments, shift, axis=1), 0.0)
        # Where the clock never advances, the last slot keeps all who would fall off the end.
        beyond = jnp.where((slots + shift > slots[-1])[None, :, None], train.moments, 0.0)
        is_last = (slots == slots[-1])[None, :, None]
        moved += jnp.where(is_last, beyond.sum(1, keepdims=True), 0.0)
        return train._replace(moments=moved).stages()

    return _joined(jax.vmap(one)(timetables, _by_clock(timetables, y)), y)
