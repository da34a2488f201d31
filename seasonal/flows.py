"""Flows, the only thing that a model declares about its dynamics."""

from dataclasses import dataclass

from jax.typing import ArrayLike


@dataclass(frozen=True)
class Flow:
    """Individuals move from `source` to `target` at `rate`, in individuals a day.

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
