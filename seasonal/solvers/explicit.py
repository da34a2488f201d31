"""The default solver."""

from typing import Any

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import put
from .base import Field, OneStepSolver, combine, lower_triangle

_TABLEAU = diffrax.Tsit5.tableau
_A = lower_triangle([[], *map(list, _TABLEAU.a_lower)])
_NODES = np.append(0.0, _TABLEAU.c)


class Tsit5(OneStepSolver):
    """Tsitouras' 5(4) pair (2011), with diffrax's tableau, for any field on one flat vector.

    It computes what `diffrax.Tsit5` does, but is traced and compiled in a fraction of the time.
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
