"""Flows and pulses, the only things that a model declares about its dynamics."""

from dataclasses import dataclass

from jax.typing import ArrayLike


@dataclass(frozen=True)
class Flow:
    """Individuals move from `source` to `target` at `rate`, in individuals a unit of time.

    `None` as the source is a birth, and as the target a death. With array states the rate is an
    array; a scalar end receives its sum. A flow from a state to itself moves nobody, and only
    counts events, such as fevers in those who are infected already.
    """

    source: str | None
    target: str | None
    rate: ArrayLike


@dataclass(frozen=True)
class Infection(Flow):
    """A flow of new infections. It counts in F, and every other flow in V."""


@dataclass(frozen=True)
class Delay:
    """Individuals stay in `source` for a set time, and then move to `target`. Give one of:

    - `pace`: an entrant leaves when the integral of `pace` since entry reaches 1, as with degree
      days. A constant `pace` is 1 over the delay.
    - `lag`: those who leave at t entered at t − `lag`. It must be positive and continuous, with a
      slope below 1, and must not read the state.

    With `stages=k` the time is that of k equal stages, an Erlang time, and `source` stands for
    their sum. With None it is fixed, which some analyses lack. Other flows out of `source` act on
    all within it alike. Those who are in `source` at the start of a run have just entered, unless
    the run has a `history`.
    """

    source: str
    target: str | None
    pace: ArrayLike | None = None
    stages: int | None = None
    lag: ArrayLike | None = None


@dataclass(frozen=True)
class Movement:
    """Movement within an array `state`: `rates[i, j]` is the rate per head from element j to i.

    The diagonal moves nobody. A negative entry there must balance its column, since a loss is a
    `Flow` to None. If the state has several axes, the matrix is over its first axis, or over all
    its elements in order.
    """

    state: str
    rates: ArrayLike


@dataclass(frozen=True)
class Pulse:
    """A `share` of `source` moves to `target` at once, at the time `at` in every period.

    `None` as the target removes it. `at` may list several times. The state at that very time is the
    one before the pulse. Pulses at the same time act in the order in which they are declared.

    With `None` as the source, `share` is an amount that is added to `target`. From an array state
    to itself, it is a matrix: `share[i, j]` of element j moves to element i, and the rest stay.
    """

    source: str | None
    target: str | None
    share: ArrayLike
    at: ArrayLike


@dataclass(frozen=True)
class SinglePulses(Pulse):
    """Pulses that do not come again, for runs alone. `share` has a row for each time in `at`."""
