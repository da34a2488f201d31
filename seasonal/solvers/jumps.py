"""One path of a jump process: event by event where numbers are small, and in leaps elsewhere.

Time is cut into short windows, in which the coefficients are those of the middle. An event is
*rare* if it changes a small count. Rare events are drawn one at a time, as by Gillespie (1977),
with the large counts at their expected values in the middle of the window. Each other event then
happens a Poisson number of times, at its rate in that middle, and each flow of amounts by just its
mean. The error of a mean is of the second order in the window.
"""

import abc
import enum
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from .arrays import pick, put

_SMALL = 100  # individuals
_CHANGE = 0.05  # the largest share of a large count, or of an amount, that a leap may turn over
_LONGEST = 0.5  # units
_MOST_RARE = 500.0  # events expected in a window
_NEARLY_NORMAL = 30.0  # a Poisson mean
_MOST_WINDOWS = 10_000  # for each unit passed


class Ending(enum.IntEnum):
    OK = 0
    NO_RATE = 1  # a rate was negative, or took from nothing
    NOT_FINITE = 2
    TOO_SLOW = 3


class Process(eqx.Module):
    """Each event takes 1 from its `source` slot, and adds 1 to its `target` and its `counter`.

    The counters follow the states in one vector. One past its end stands for no slot.
    """

    source: np.ndarray
    target: np.ndarray
    counter: np.ndarray
    whole: np.ndarray  # for each state, whether it is a count and not an amount
    random: np.ndarray  # for each event, the same

    @property
    @abc.abstractmethod
    def unit(self) -> float: ...

    @abc.abstractmethod
    def switches(self) -> Array:
        """The sorted times at which a rate jumps, followed by infinity."""

    @abc.abstractmethod
    def conditions(self, t: Array) -> Any:
        """All that the rates read, apart from the state."""

    @abc.abstractmethod
    def rates(self, conditions: Any, y: Array) -> Array: ...

    @abc.abstractmethod
    def jump(self, key: Array, t0: Array, t1: Array, y: Array) -> Array:
        """The vector to go on from after a window, which may end on an impulse."""

    def _sum(self, slots: np.ndarray, numbers: Array, size: int) -> Array:
        return jnp.zeros(size + 1).at[slots].add(numbers)[:-1]

    def lost(self, numbers: Array, size: int) -> Array:
        return self._sum(self.source, numbers, size)

    def gained(self, numbers: Array, size: int) -> Array:
        return self._sum(np.append(self.target, self.counter), jnp.tile(numbers, 2), size)


class Path(NamedTuple):
    ys: Array
    ending: Array
    event: Array  # the one at fault
    t: Array


def poisson(key: Array, mean: Array) -> Array:
    """By inversion, or for a large mean by a normal with the right skew. JAX's works in float32."""
    u = random.uniform(key, mean.shape, minval=1e-15, maxval=1 - 1e-13)
    z, large = jax.scipy.special.ndtri(u), mean > _NEARLY_NORMAL
    small = jnp.where(large, 0.0, mean)

    def next_count(carry: Any) -> Any:
        k, term, total, count = carry
        term *= small / k
        return k + 1, term, total + term, count + (total < u)

    start = (1.0, jnp.exp(-small), jnp.exp(-small), jnp.zeros_like(mean))
    count = lax.while_loop(lambda c: jnp.any(c[2] < u), next_count, start)[3]
    skewed = mean + jnp.sqrt(mean - 1 / 7) * z + (z * z - 1) / 6
    return jnp.where(large, jnp.maximum(jnp.round(skewed), 0.0), count)


def _at(y: Array, slots: np.ndarray, default: Any) -> Array:
    return jnp.append(y, default)[slots]


def _fault(process: Process, rates: Array, y: Array) -> Array:
    """0, or the ending and the event in one number."""
    noise = 1e-12 * jnp.max(jnp.abs(rates))
    empty = _at(y, process.source, 1.0) <= 0
    wrong = process.random & ((rates < -noise) | (empty & (rates > noise)))
    codes = jnp.where(jnp.isfinite(rates), wrong * int(Ending.NO_RATE), int(Ending.NOT_FINITE))
    return jnp.max(jnp.where(codes > 0, codes * len(rates) + np.arange(len(rates))[::-1], 0))


def _one_at_a_time(
    process: Process, key: Array, conditions: Any, y: Array, rare: Array, width: Array
) -> tuple[Array, Array, Array]:
    """What the rare events add to y over a window, what they add on average, and any fault."""
    size, index = len(y), np.arange(len(y))

    def event(carry: Any) -> Any:
        count, t, change, area, _ = carry
        rates = process.rates(conditions, y + change)
        fault = _fault(process, rates, y + change)
        possible = rare & (_at(y + change, process.source, 1.0) >= 1)
        shares = jnp.cumsum(jnp.where(possible & (rates > 0), rates, 0.0))
        wait, choice = random.uniform(random.fold_in(key, count), (2,), minval=1e-300)
        later = jnp.minimum(t - jnp.log(wait) / shares[-1], width)
        k = jnp.minimum(jnp.sum(shares < choice * shares[-1]), len(shares) - 1)
        source, target, counter = (
            index == pick(jnp.asarray(slots), k)
            for slots in (process.source, process.target, process.counter)
        )
        moved = (later < width) * (1.0 * target + counter - source)
        return count + 1, later, change + moved, area + (later - t) * change, fault

    start = (0, jnp.zeros(()), jnp.zeros(size), jnp.zeros(size), jnp.zeros((), int))
    _, _, change, area, fault = lax.while_loop(lambda c: (c[1] < width) & (c[4] == 0), event, start)
    return change, area / jnp.where(width > 0, width, 1.0), fault


def _leap(process: Process, key: Array, means: Array, y: Array) -> Array:
    """y after the common events. Should they ask more of a state than it has, they share it."""
    drawn = poisson(key, jnp.where(process.random, jnp.maximum(means, 0.0), 0.0))
    numbers, size = jnp.where(process.random, drawn, means), len(y)
    asked = process.lost(numbers, size)
    numbers *= _at(jnp.where(asked > y, y / asked, 1.0), process.source, 1.0)
    numbers = jnp.where(process.random, jnp.floor(numbers), numbers)
    return jnp.maximum(y + process.gained(numbers, size) - process.lost(numbers, size), 0.0)


def _relaxation(process: Process, conditions: Any, y: Array) -> Array:
    """How fast any amount returns to its balance. A net flow hides that from the turnover."""
    amounts = np.flatnonzero(~process.whole)
    if not amounts.size:
        return jnp.zeros(())

    def change(own: Array) -> Array:
        rates = process.rates(conditions, y.at[amounts].set(own))
        return (process.gained(rates, len(y)) - process.lost(rates, len(y)))[amounts]

    # A little way from 0, where a root would have no finite slope.
    return jnp.max(jnp.abs(jnp.diag(jax.jacfwd(change)(jnp.maximum(y[amounts], 1e-3)))))


def _window(process: Process, key: Array, t: Array, stop: Array, y: Array) -> tuple[Array, ...]:
    """The end of one window, the vector there, and any fault."""
    size, unit, states = len(y), process.unit, len(process.whole)
    whole, counter = np.pad(process.whole, (0, size - states)), np.arange(size) >= states
    small = whole & (y < _SMALL)
    rare = _at(small, process.source, False) | _at(small, process.target, False)

    # An empty amount has a rate per head too. A coefficient may jump at t, so look just after it.
    some = jnp.where(whole, y, jnp.maximum(y, 1e-30))
    start = process.conditions(t + 1e-9 * unit)
    rates = process.rates(start, some)
    lost, gained = process.lost(jnp.abs(rates), size), process.gained(jnp.abs(rates), size)
    turnover = jnp.where(small | counter, 0.0, jnp.maximum(lost, whole * gained) / some)
    fastest = (
        jnp.maximum(jnp.max(turnover), _relaxation(process, start, some)) / _CHANGE
        + jnp.sum(rare * jnp.abs(rates)) / _MOST_RARE
    )
    pieces = jnp.ceil((stop - t) * jnp.fmax(fastest, 1 / (_LONGEST * unit)))
    end = jnp.where(pieces <= 1, stop, t + (stop - t) / pieces)
    width, conditions = end - t, process.conditions((t + end) / 2)

    common = jnp.where(rare, 0.0, rates) * width / 2
    middle = jnp.maximum(y + process.gained(common, size) - process.lost(common, size), 0.0)
    first, second = random.split(key)
    change, mean_change, fault = _one_at_a_time(process, first, conditions, middle, rare, width)
    means = jnp.where(rare, 0.0, process.rates(conditions, middle + mean_change)) * width
    after = jnp.maximum(y + change, 0.0)
    after = lax.cond(
        jnp.any(means != 0), lambda: _leap(process, second, means, after), lambda: after
    )
    return end, after, fault


class _Walk(NamedTuple):
    windows: Array
    t: Array
    y: Array
    next_output: Array
    next_switch: Array
    ys: Array
    fault: Array


def path(process: Process, key: Array, y0: Array, ts: Array) -> Path:
    """The vector at each of `ts`. The counters start again from 0 at each."""
    switches, states = process.switches(), np.arange(len(y0)) < len(process.whole)

    def advance(s: _Walk) -> _Walk:
        t_output, t_switch = pick(ts, s.next_output), pick(switches, s.next_switch)
        within, at_end = random.split(random.fold_in(key, s.windows))
        end, y, fault = _window(process, within, s.t, jnp.minimum(t_output, t_switch), s.y)
        saved, ys = end >= t_output, put(s.ys, s.next_output, y)
        y = process.jump(at_end, s.t, end, jnp.where(saved & ~states, 0.0, y))
        slow = s.windows > _MOST_WINDOWS * (1 + (end - ts[0]) / process.unit) + len(ts)
        fault = jnp.where(slow & (fault == 0), int(Ending.TOO_SLOW) * len(process.source), fault)
        next_switch = s.next_switch + (end >= t_switch)
        return _Walk(s.windows + 1, end, y, s.next_output + saved, next_switch, ys, fault)

    zero, ys = jnp.zeros((), int), jnp.zeros((len(ts), len(y0))).at[0].set(y0)
    start = _Walk(zero, ts[0], y0, zero + 1, jnp.sum(switches <= ts[0]), ys, zero)
    end = lax.while_loop(lambda s: (s.next_output < len(ts)) & (s.fault == 0), advance, start)
    ending, rank = jnp.divmod(end.fault, len(process.source))
    return Path(end.ys, ending, len(process.source) - 1 - rank, end.t)
