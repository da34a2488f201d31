"""The explicit solver of the tuned path."""

from collections.abc import Iterable
from typing import Any

import diffrax
from jax import Array

from .base import Field, OneStepSolver


def _combine(weights: Iterable[float], slopes: list[Array]) -> Array:
    first, *rest = (float(w) * k for w, k in zip(weights, slopes, strict=True) if w)
    return sum(rest, first)


class Tsit5(OneStepSolver):
    """Tsitouras' 5(4) pair (2011), with diffrax's tableau and the stages unrolled for XLA."""

    def advance(self, field: Field, t0: Any, t1: Any, y0: Array) -> tuple[Array, Array]:
        tableau = diffrax.Tsit5.tableau
        h = t1 - t0
        slopes = [field(t0, y0)]
        for node, row in zip(tableau.c, tableau.a_lower, strict=True):
            y = y0 + h * _combine(row, slopes)
            slopes.append(field(t1 if node == 1 else t0 + float(node) * h, y))
        return y, h * _combine(tableau.b_error, slopes)  # the last stage is the solution
