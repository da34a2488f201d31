"""The explicit solver of the tuned path."""

from typing import Any

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .base import Field, OneStepSolver, combine, lower_triangle
from .problem import put

_TABLEAU = diffrax.Tsit5.tableau
_A = lower_triangle([[], *map(list, _TABLEAU.a_lower)])
_NODES = np.append(0.0, _TABLEAU.c)


class Tsit5(OneStepSolver):
    """Tsitouras' 5(4) pair (2011), with diffrax's tableau, in a form that XLA makes one kernel of.

    The stages are a loop. Unrolled, they run no faster and take three times as long to compile.
    """

    def advance(self, field: Field, t0: Any, t1: Any, y0: Array) -> tuple[Array, Array]:
        h = t1 - t0

        # Carrying the next stage's state stops XLA from recomputing it in each of its users.
        def stage(carry: tuple[Array, Array], row: Any) -> tuple[Any, None]:
            index, node, weights = row
            slopes = put(carry[0], index, field(t0 + node * h, carry[1]))
            return (slopes, y0 + h * combine(weights, slopes)), None

        rows = (np.arange(len(_A)), _NODES, np.vstack([_A[1:], _A[-1:]]))
        (slopes, y1), _ = lax.scan(stage, (jnp.zeros((len(_A), *y0.shape)), y0), rows)
        return y1, h * combine(_TABLEAU.b_error, slopes)
