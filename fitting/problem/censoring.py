"""Counts that are known only to lie in a range."""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from .likelihoods import Likelihood, Values

_EXACT = 512  # counts at each end of a range that are added one by one


def _blocks(least: float, most: float) -> tuple[np.ndarray, np.ndarray]:
    """The middles and sizes of blocks of counts that cover a range.

    A block in the middle of a long range is a quarter of a Poisson standard deviation wide, so the
    probability hardly bends within it.
    """
    low, high = np.ceil(least), np.floor(most) + 1
    ends = np.append(low + np.arange(_EXACT + 1), high - np.arange(_EXACT + 1)).clip(low, high)
    edges = np.union1d(ends, np.round(np.arange(np.sqrt(low), np.sqrt(high), 1 / 8) ** 2))
    return (edges[1:] + edges[:-1] - 1) / 2, np.diff(edges)


class Ranges(eqx.Module):
    """One row for each censored count, padded with blocks and rows of size 0."""

    rows: Any
    counts: Any
    sizes: Any

    @classmethod
    def of(cls, rows: np.ndarray, least: np.ndarray, most: np.ndarray) -> "Ranges":
        blocks = [_blocks(*bounds) for bounds in zip(least, most, strict=True)]
        longest = max(len(sizes) for _, sizes in blocks)
        shape = [max(8, 1 << (n - 1).bit_length()) for n in (len(rows), longest)]
        counts, sizes = np.zeros((2, *shape))
        for i, (middles, widths) in enumerate(blocks):
            counts[i, : len(widths)], sizes[i, : len(widths)] = middles, widths
        return cls(np.resize(rows, shape[0]), counts, sizes)

    def log_likelihood(self, likelihood: Likelihood, expected: Array, values: Values) -> Array:
        terms = likelihood.log_probability(self.counts, expected[self.rows][:, None], values)
        real = self.sizes[:, :1] > 0
        return (real[:, 0] * logsumexp(terms, axis=1, b=self.sizes + ~real)).sum()
