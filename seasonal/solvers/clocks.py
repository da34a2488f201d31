"""The integral of a rate that is never negative, at any time, and the time of any reading."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float
from numpy.polynomial import legendre

from .arrays import Array

NODES = (legendre.leggauss(3)[0] + 1) / 2
"""Gauss's, as shares of a cell. The rate in a cell is the parabola through its values there."""

_POWERS = np.arange(1, 4)
_INTEGRATED = np.linalg.inv(NODES[:, None] ** (_POWERS - 1)[None]) / _POWERS[:, None]
_BISECTIONS = 54
_LEAST_GAIN = 1e-30


class Clock(NamedTuple):
    """A cubic in each cell. Beyond the edges, the rate repeats itself."""

    edges: Float[Array, " cells+1"]
    readings: Float[Array, " cells+1"]
    cubics: Float[Array, "cells 3"]  # the coefficients of x, x² and x³, for a share x of the cell

    @classmethod
    def of(cls, edges: Array, rates: Float[Array, "cells nodes"], start: Array = 0.0) -> "Clock":
        cubics = jnp.diff(edges)[:, None] * (rates @ _INTEGRATED.T)
        return cls(edges, start + jnp.cumsum(jnp.append(0.0, cubics.sum(1))), cubics)

    @property
    def span(self) -> Array:
        return self.edges[-1] - self.edges[0]

    @property
    def gain(self) -> Array:
        """How far it advances over its span."""
        return self.readings[-1] - self.readings[0]

    def _in_cell(self, cell: Array, x: Array) -> Array:
        a, b, c = (self.cubics[cell, power] for power in range(3))
        return self.readings[cell] + x * (a + x * (b + x * c))

    def at(self, t: Array) -> Array:
        spans = jnp.floor(lax.stop_gradient((t - self.edges[0]) / self.span))
        t = t - spans * self.span
        cell = _interval(self.edges, t)
        width = self.edges[cell + 1] - self.edges[cell]
        x = (t - self.edges[cell]) / jnp.where(width > 0, width, 1.0)
        return self._in_cell(cell, x) + spans * self.gain

    def time_of(self, reading: Array) -> Array:
        """When it passes each reading. Bisection finds that, and Newton's step the derivative."""
        held, wanted = lax.stop_gradient((self, reading))
        spans = jnp.floor((wanted - held.readings[0]) / jnp.maximum(held.gain, _LEAST_GAIN))
        cell = _interval(held.readings, wanted - spans * held.gain)

        def halve(k: Array, x: Array) -> Array:
            further = x + 0.5 ** (k + 1)
            return jnp.where(held._in_cell(cell, further) + spans * held.gain <= wanted, further, x)

        x = lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros_like(wanted))
        a, b, c = (held.cubics[cell, power] for power in range(3))
        slope = a + x * (2 * b + 3 * x * c)
        moves = (slope > 0) & (held.gain > _LEAST_GAIN)
        miss = self._in_cell(cell, x) + spans * self.gain - reading
        x -= jnp.where(moves, miss - lax.stop_gradient(miss), 0.0) / jnp.where(moves, slope, 1.0)
        return self.edges[cell] + x * (self.edges[cell + 1] - self.edges[cell]) + spans * self.span


def _interval(edges: Array, value: Array) -> Array:
    after = jnp.searchsorted(*lax.stop_gradient((edges, value)), side="right")
    return jnp.clip(after - 1, 0, len(edges) - 2)
