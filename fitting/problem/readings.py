"""What observations read from a run: flows added up over periods, and states or outputs."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import Trajectory

from .rows import padded

_SPACING, _FEWEST = 7, 8  # the most days between the times in a row's mean, and the fewest times


class Sum(eqx.Module):
    """A weighted sum over the elements of some flows, states or outputs, at each time."""

    weights: dict[str, Any]

    def __call__(self, columns: "Trajectory | Mapping[str, Any]") -> Any:
        return sum(
            columns[name].reshape(-1, weights.size) @ weights.ravel()
            for name, weights in self.weights.items()
        )


class Share(eqx.Module):
    part: Sum
    whole: Sum

    def __call__(self, path: Trajectory) -> Array:
        return self.part(path) / self.whole(path)


class AgeMean(eqx.Module):
    """The mean over some people of an output that has an element for each age band."""

    output: str = eqx.field(static=True)
    people: Sum

    def __call__(self, path: Trajectory) -> Array:
        by_band = sum(
            (path[name] * weights[None]).reshape(*path[name].shape[:2], -1).sum(axis=2)
            for name, weights in self.people.weights.items()
        )
        return jnp.sum(by_band * path[self.output], axis=1) / jnp.sum(by_band, axis=1)


Reading = Sum | Share | AgeMean
"""One number at each time of a run."""


class Totals(eqx.Module):
    """Some flows, added up over each row's period."""

    flows: Sum
    start: Any
    end: Any

    def times(self) -> np.ndarray:
        return np.append(self.start, self.end)

    def __call__(self, path: Trajectory) -> Array:
        # Other observations may cut a period into pieces. A difference of running sums would lose
        # the small counts of the off-season, so each row adds up its own pieces.
        row, count = jnp.searchsorted(self.end, path.ts), len(self.end)
        inside = path.ts > self.start[jnp.minimum(row, count - 1)]
        return jax.ops.segment_sum(inside * self.flows(path.totals), row, count)


class Levels(eqx.Module):
    """A reading at one time in each row."""

    reading: Reading
    start: Any
    among: Sum | None  # the people of whom the reading is a share, if it is one

    @property
    def end(self) -> Any:
        return self.start

    def times(self) -> np.ndarray:
        return self.start

    def __call__(self, path: Trajectory) -> Array:
        number = self.reading(path) * (1.0 if self.among is None else self.among(path))
        return number[jnp.searchsorted(path.ts, self.start)]


class Means(eqx.Module):
    """A reading's mean over each row's period, by the midpoint rule."""

    reading: Reading
    nodes: Any  # the times that the means are taken over
    owners: Any  # the row of each node
    portions: Any  # each node's weight in its row's mean
    rows: int = eqx.field(static=True)  # with their padding

    @classmethod
    def of(cls, reading: Reading, start: np.ndarray, end: np.ndarray) -> "Means":
        days = (end - start).astype(int)
        counts = np.minimum(days, np.maximum(_FEWEST, -(-days // _SPACING)))
        owners = np.repeat(np.arange(len(start)), counts)
        places = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
        nodes, portions = start[owners] + days[owners] * places, 1 / counts[owners]
        return cls(
            reading, padded(nodes), padded(owners), padded(portions, "constant"), len(padded(start))
        )

    def times(self) -> np.ndarray:
        return self.nodes

    def __call__(self, path: Trajectory) -> Array:
        at_nodes = self.reading(path)[jnp.searchsorted(path.ts, self.nodes)]
        return jnp.zeros(self.rows).at[self.owners].add(self.portions * at_nodes)
