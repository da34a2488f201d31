"""A stable periodic orbit on a fixed grid: run some laps, then use Newton's method.

It is the quick counterpart of `fixed_point`, and declines whatever is stiff, unstable or in doubt.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .cycles import NODES, Grid
from .fixed import RUNGE_KUTTA
from .fixed_point import rescaled, scales
from .implicit import found
from .linalg import matmul
from .problem import Problem, pick
from .staging import staged

_CLOSED = 1e-8  # the Newton step that is left, relative to each component
_AGREEMENT = 5e-6  # on average, between whole and half steps, which are 16 times closer
_DOUBLINGS = 14  # a Newton step looks 2¹⁴ periods ahead
_MOST_LAPS = 600
_DENSE = np.array([5, 4, 4, -1]) / 24  # the weights that give the state half way through a step

Lap = Callable[[Array, int], tuple[Array, Array]]


def _lap(problem: Problem, grid: Grid, y: Array) -> Lap:
    """`lap(y, parts)` takes each step in 1 or 2 parts, and gives the end and the states on the way.

    Those are at the start and the middle of each part.
    """

    def field(when: tuple[Array, Any], y: Array) -> Array:
        return problem.field(when[0], y, problem.localise(when[1]))

    when = jax.tree.map(jnp.ravel, grid.nodes())
    prepare, finish = staged(field, jax.tree.map(lambda x: x[0], when), y)
    table = jax.vmap(prepare)(when)

    def lap(y: Array, parts: int) -> tuple[Array, Array]:
        def step(y: Array, index: Any) -> tuple[Array, Array]:
            row = lax.div(index, parts)
            h, at = pick(grid.widths, row) / parts, len(NODES) * row + 2 * lax.rem(index, parts)

            def stage(carry: tuple[Array, ...], tableau: Any) -> tuple[Any, None]:
                node, *weights = tableau
                slope = finish([pick(x, at + node * (2 // parts)) for x in table], carry[0])
                pairs = zip((y, *carry[1:]), weights, strict=True)
                return tuple(base + weight * h * slope for base, weight in pairs), None

            _, after, middle = lax.scan(stage, (y, y, y), (*RUNGE_KUTTA, _DENSE))[0]
            return after, jnp.stack([y, middle])

        return lax.scan(step, y, np.arange(parts * len(grid.widths)))

    return lap


def _ahead(matrix: Array) -> tuple[Array, Array]:
    """Mᴷ and 1 + M + … + Mᴷ⁻¹ for a large K: where the linearised map leads in the long run.

    Unlike (1 − M)⁻¹, the sum exists when a total is conserved, and keeps that total.
    """

    def double(_: Any, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        power, total = carry
        return matmul(power, power), total + matmul(power, total)

    return lax.fori_loop(0, _DOUBLINGS, double, (matrix, jnp.eye(len(matrix))))


def _monodromy(arguments: tuple[Problem, Grid, Array]) -> Array:
    problem, grid, y = arguments
    lap = _lap(problem, grid, y)
    return jax.jacfwd(lambda y: lap(y, 2)[0])(y)


class _Search(NamedTuple):
    y: Array
    laps: Array
    wait: Array  # laps to run before Newton's method is tried again
    stride: Array  # the relative size of the Newton step that led to y; 0 if a lap did
    retreat: Array  # where to go on from if that step was bad
    alive: Array  # each component as it last was before it became 0
    ahead: Array
    path: Array
    done: Array


def _search(problem: Problem, grid: Grid, y0: Array, active: Array) -> tuple[Array, Array, Array]:
    """The start of the orbit, its half steps' states, and whether it was found accurately."""
    lap = _lap(problem, grid, y0)

    def newton(y: Array, end: Array) -> tuple[Array, Array, Array]:
        rough, matrix = jax.vmap(
            lambda push: jax.jvp(lambda y: lap(y, 1)[0], (y,), (push,)), out_axes=(None, 1)
        )(jnp.eye(len(y)))
        limit, ahead = _ahead(matrix)
        scale = scales(jnp.maximum(y, end))
        fades = jnp.max(jnp.abs(rescaled(matmul(limit, limit) - limit, scale))) < 1e-6
        # A component that is aimed at 0 goes there. The whole steps' own map says so exactly.
        dies = jnp.abs(y + matmul(ahead, rough - y)) < 1e-9 * y
        target = jnp.where(dies, 0.0, y + matmul(ahead, end - y))
        stride = jnp.max(jnp.abs(target - y) / scales(jnp.maximum(y, target))) + _CLOSED
        usable = fades & jnp.all(target >= 0)
        return jnp.where(usable, target, end), jnp.where(usable, stride, 0.0), ahead

    def advance(s: _Search) -> _Search:
        end, path = lap(s.y, 2)
        left = jnp.max(jnp.abs(matmul(s.ahead, end - s.y)) / scales(s.y))
        # A step that nearly lands on the orbit was taken where the run is drawn in to it.
        trial = s.stride > 0
        done, bad = trial & (left < _CLOSED), trial & ~(left < 0.2 * s.stride)
        due = ~done & ~bad & (s.wait <= 0)
        plain = end, jnp.zeros(()), s.ahead
        y, stride, ahead = lax.cond(eqxi.unvmap_any(due), newton, lambda *_: plain, s.y, end)
        y, stride = jnp.where(due, y, end), jnp.where(due, stride, 0.0)
        refused = bad | (due & (stride == 0))
        return _Search(
            jnp.where(done, s.y, jnp.where(bad, s.retreat, y)),
            s.laps + 1,
            jnp.where(refused, 1 + s.laps // 2, s.wait - 1),
            stride,
            end,
            jnp.where(end > 0, end, s.alive),
            jnp.where(due, ahead, s.ahead),
            path,
            done,
        )

    zero, n = jnp.zeros((), int), len(y0)
    path = jnp.zeros((2 * len(grid.widths), 2, n))
    start = _Search(y0, zero, zero, jnp.zeros(()), y0, y0, jnp.eye(n), path, jnp.array(False))
    s = lax.while_loop(
        lambda s: active & ~s.done & (s.laps < _MOST_LAPS) & jnp.all(s.y >= 0), advance, start
    )
    # What was sent to 0 may have been only in a trough, as after a first epidemic. A trace of it
    # must fade on the orbit itself.
    trace = jnp.where((s.y == 0) & (s.alive > 0), 1e-20 * s.alive + 1e-200, 0.0)
    end, rough = lap(s.y + trace, 1)
    fades = (trace == 0) | (end < (1 - 1e-6) * trace)
    fine = s.path[::2, 0]
    agrees = jnp.abs(fine - rough[:, 0]).sum(0) <= _AGREEMENT * fine.sum(0) + 1e6 * trace.max()
    return s.y, s.path, s.done & jnp.all(agrees & fades) & jnp.all(s.path >= 0)


@eqx.filter_custom_jvp
def _closed(inputs: tuple[Problem, Grid, Array], active: Array) -> tuple[Array, Array, Array]:
    return _search(*inputs, active)


@_closed.def_jvp
def _closed_jvp(primals: Any, tangents: Any) -> Any:
    """The orbit moves to where the linearised map leads, from the change in the start."""
    (problem, grid, _), (change, regrid, drift) = primals[0], tangents[0]
    y, path, ok = _closed(*primals)
    y = jnp.where(ok, y, primals[0][2])  # after a failure, keep what is discarded finite
    matrix = _monodromy(lax.stop_gradient((problem, grid, y)))
    limit, ahead = _ahead(
        found((problem, grid, y), jnp.where(ok, matrix, 0.0), function=_monodromy)
    )

    def run(inputs: tuple[Problem, Grid], y: Array) -> tuple[Array, Array]:
        return _lap(*inputs, y)(y, 2)

    # One linearisation serves twice: first for the push that the change gives to a lap's end.
    moving = jax.tree.map(lambda t: t is not None, (change, regrid), is_leaf=lambda t: t is None)
    free, fixed = eqx.partition((problem, grid._replace(widths=grid.widths * ok)), moving)
    _, linear = jax.linearize(lambda x, y: run(eqx.combine(x, fixed), y), free, y)
    push, _ = linear((change, regrid), jnp.zeros_like(y))
    moved = matmul(ahead, push) + (0.0 if drift is None else matmul(limit, drift))
    return (y, path, ok), (moved, linear((change, regrid), moved)[1], None)


def closed_orbit(problem: Problem, grid: Grid, y0: Array, active: Array) -> tuple[Array, Array]:
    """The states of the orbit that `y0` leads to at each node, and whether they can be trusted."""
    y, path, ok = _closed((problem, grid, y0), active)
    path = path.reshape(len(grid.widths), len(NODES) - 1, len(y))
    return jnp.concatenate([path, jnp.roll(path[:, :1], -1, axis=0)], axis=1), ok
