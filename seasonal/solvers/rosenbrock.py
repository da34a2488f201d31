"""The stiff solver. Diffrax has no Rosenbrock method."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import put
from .base import Field, OneStepSolver, combine, lower_triangle

# fmt: off
_GAMMA = 0.21193756319429014
_LAST = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
         0.030198172008377946]
_A = lower_triangle([
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _LAST,
    [*_LAST, 1.0],
    [*_LAST, 1.0, 1.0],
])
_C = lower_triangle([
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
])
_NODES = np.array([0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716,
                   0.4288403609558664, 1.0, 1.0, 1.0])
_D = np.array([_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
               2.325825639765069, 0.0, 0.0, 0.0])
# fmt: on


_MOST_ELIMINATED = 48  # states; for more, LAPACK is much faster


@jax.custom_jvp
def inverse(a: Array) -> Array:
    """Gauss–Jordan elimination, for a matrix such as I − hJ whose diagonal makes safe pivots.

    Without pivoting, exact zeros stay exact, so an empty compartment stays empty. Nor does the
    rounding of a large state leak into one that is 1e-30 of it.
    """
    if len(a) > _MOST_ELIMINATED:
        return jnp.linalg.inv(a)

    def eliminate(k: Array, m: Array) -> Array:
        is_pivot = jnp.arange(len(a)) == k
        row = jnp.where(is_pivot, 1.0, m[k]) / m[k, k]
        rest = jnp.where(is_pivot[None, :], 0.0, m) - m[:, k][:, None] * row[None, :]
        return jnp.where(is_pivot[:, None], row[None, :], rest)

    return jax.lax.fori_loop(0, len(a), eliminate, a)


inverse.defjvps(lambda change, result, a: -result @ change @ result)


class Rodas5P(OneStepSolver):
    """Steinebach's L-stable Rosenbrock 5(4) method (2023), with the exact Jacobian.

    It inverts one matrix a step and iterates on nothing, so a step is smooth in its inputs.
    """

    def advance(self, field: Field, t0: Any, t1: Any, y0: Array) -> tuple[Array, Array]:
        t0 = jnp.asarray(t0, y0.dtype)
        h = t1 - t0
        by_time, by_state = jax.jacfwd(field, (0, 1))(t0, y0)
        jacobian = by_state.reshape(y0.size, y0.size)
        resolvent = _GAMMA * inverse(jnp.eye(y0.size) - _GAMMA * h * jacobian)

        def stage(carry: tuple[Array, Array], row: Any) -> tuple[Any, None]:
            (increments, y), (index, node, c, d, a) = carry, row
            load = h * (field(t0 + node * h, y) + h * d * by_time) + combine(c, increments)
            increments = put(increments, index, (resolvent @ load.ravel()).reshape(y0.shape))
            return (increments, y0 + combine(a, increments)), None

        rows = (np.arange(len(_A)), _NODES, _C, _D, np.vstack([_A[1:], _A[-1:]]))
        (increments, y), _ = jax.lax.scan(stage, (jnp.zeros((len(_A), *y0.shape)), y0), rows)
        return y + increments[-1], increments[-1]
