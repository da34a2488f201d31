"""Find the rest point that a non-negative state leads to: run for a while, then use Newton."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .implicit import found

_CONVERGED = 1e-8  # the last Newton step, relative to each component; that step is still taken
_TRACE = 1e-30  # of the largest component: a run keeps at least this much of anything alive


class Rest(NamedTuple):
    y: Array
    jacobian: Array  # of the residual
    converged: Array
    trend: Array  # of a disturbance: −1 if it fades, 1 if it grows, 0 if it stays


def linear_invariants(changes: Array, gross: Array) -> Array:
    """Rows that span the conserved totals, from samples (rows) of a vector field.

    `gross` is each component's turnover, against which a net change is judged to be rounding.
    """
    gross = jnp.where(gross > 0, gross, 1.0)
    _, sizes, right = jnp.linalg.svd(jnp.nan_to_num(changes / gross[None, :]), full_matrices=False)
    null = jnp.where((sizes < 1e-13)[:, None], right, 0.0)
    projector = null.T @ null
    return jnp.where(jnp.abs(projector) > 1e-7, projector, 0.0) / gross[None, :]


def scales(y: Array) -> Array:
    """Each component's own size; an empty one gets the smallest of the others."""
    y = lax.stop_gradient(y)
    smallest = jnp.min(jnp.where(y > 0, y, jnp.inf))
    return jnp.where(y > 0, y, jnp.where(jnp.isfinite(smallest), smallest, 1.0))


def rescaled(matrix: Array, scale: Array) -> Array:
    return matrix * scale[None, :] / scale[:, None]


def conserved(invariants: Array, scale: Array) -> Array:
    """The orthogonal projector onto the conserved totals, in units of `scale`."""
    rows = invariants * scale[None, :]
    norms = jnp.linalg.norm(rows, axis=1, keepdims=True)
    _, sizes, right = jnp.linalg.svd(rows / jnp.where(norms > 0, norms, 1.0))
    basis = jnp.where((sizes > 1e-6)[:, None], right, 0.0)
    return basis.T @ basis


def _correction(
    jacobian: Array, residual: Array, drift: Array, invariants: Array, y: Array, frozen: Any = False
) -> Array:
    """The step that cancels `residual` and changes the conserved totals as `drift` would."""
    scale = scales(y)
    matrix = -rescaled(jacobian, scale)
    # Weigh the constraint like the equations that it stands in for.
    projector = conserved(invariants, scale)
    weight = lax.stop_gradient(jnp.max(jnp.abs(matrix * jnp.diag(projector)[:, None])))
    projector *= jnp.where(weight > 0, weight, 1.0)
    frozen = jnp.broadcast_to(frozen, y.shape)
    matrix = jnp.where(frozen[:, None] | frozen[None, :], jnp.eye(len(y)), matrix + projector)
    load = jnp.where(frozen, 0.0, residual / scale + projector @ (drift / scale))
    rows = lax.stop_gradient(jnp.max(jnp.abs(matrix), axis=1))
    return scale * jnp.linalg.solve(matrix / rows[:, None], load / rows)


def _newton(
    linearise: Callable[[Array], tuple[Array, Array]],
    start: Array,
    invariants: Array,
    most: Array,
    noise: float,
) -> tuple[Array, Array, Array, Array]:
    """The point, its Jacobian, whether it converged, and where the first step pointed."""

    def iterate(carry: Any) -> Any:
        count, y, _, _, aimed = carry
        residual, jacobian = linearise(y)
        step = _correction(jacobian, residual, start - y, invariants, y, (y == 0) & (residual == 0))
        # Among a continuum of rest points, a residual that is only noise asks for a wild step.
        closed = jnp.all(jnp.abs(residual) <= noise * y)
        step = jnp.where(closed & ~jnp.all(jnp.abs(step) <= 1e-3 * y), 0.0, step)
        relative = step / scales(y)
        # A component that is aimed at zero goes there. No other may lose more than nine tenths.
        dies = (y > 0) & (jnp.abs(1 + relative) < 1e-5)
        fall = jnp.max(jnp.where(dies | (y == 0), 0.0, -relative))
        y1 = jnp.where(dies, 0.0, jnp.maximum(y + step * 0.9 / jnp.maximum(fall, 0.9), 0.0))
        return (
            count + 1,
            y1,
            jacobian,
            jnp.max(jnp.abs(relative)),
            jnp.where(count, aimed, y + step),
        )

    carry = (jnp.zeros((), int), start, jnp.zeros((len(start),) * 2), jnp.array(1.0), start)
    _, y, jacobian, size, aimed = lax.while_loop(
        lambda c: (c[0] < most) & (c[3] > _CONVERGED), iterate, carry
    )
    # A component that was sent to zero may have taken a part of a conserved total with it.
    kept = jnp.abs(invariants @ (y - start)) <= 1e-6 * jnp.abs(invariants) @ jnp.maximum(y, start)
    return y, jacobian, (size <= _CONVERGED) & kept.all(), aimed


def settle(
    advance: Callable[[Array, Array], tuple[Array, Array, Any]],
    linearise: Callable[[Array], tuple[Array, Array]],
    trend: Callable[[Array, Array], Array],
    y0: Array,
    invariants: Array,
    rounds: int,
    noise: float,
    status: Array,
) -> tuple[Rest, Array]:
    """Alternate ever longer runs with Newton, until Newton finds a stable point close by.

    "Close" means that the first Newton step nearly lands on it, so the run is already in its
    linear regime, however slowly that relaxes. If no round succeeds, the result is the best point
    that Newton found at all, which is then usually unstable.

    Args:
        advance: `(y, round)` → the state after that round's run, a typical state during it, and an
            integer status that is 0 on success.
        linearise: `y` → the residual and its Jacobian; NaN on failure.
        trend: `(y, jacobian)` → as in `Rest`.
        noise: the error of the residual, relative to y.
    """

    def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, y, best, _, _ = carry
        y, typical, status = advance(y, count)
        # The trough after a first epidemic can underflow. Only Newton may declare an extinction.
        y = jnp.where((carry[1] > 0) | (y > 0), jnp.maximum(y, _TRACE * jnp.max(y)), 0.0)
        # The centre of a longer cycle is a better guess at the unstable point inside it.
        centred = (count >= rounds - 4) & (count % 2 == rounds % 2)
        start = jnp.where(centred, typical, y)
        most = jnp.where(status == 0, 5 + 3 * count, 0)
        point, jacobian, converged, aimed = _newton(linearise, start, invariants, most, noise)
        rest = Rest(point, jacobian, converged, trend(point, jacobian))
        size = scales(jnp.maximum(start, point))
        miss, distance = (jnp.max(jnp.abs(x - point) / size) for x in (aimed, start))
        stable = converged & (rest.trend < 0)
        resting = converged & (rest.trend == 0) & (distance == 0)
        done = ~centred & (resting | (stable & (miss <= 0.2 * distance + 1e-6)))
        fuller = jnp.sum(point > 0) >= jnp.sum(best.y > 0)
        # A point that lacks what the run has, and that it would invade, is not where it is heading.
        heading = (rest.trend <= 0) | jnp.all((point > 0) | (y == 0))
        better = done | (converged & heading & (fuller | stable | ~best.converged))
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), rest, best)
        return count + 1, y, best, done, status

    no = jnp.array(False)
    nothing = Rest(y0, jnp.eye(len(y0)), no, jnp.zeros(()))
    *_, best, _, status = lax.while_loop(
        lambda c: (c[0] < rounds) & ~c[3] & (c[4] == 0),
        attempt,
        (jnp.zeros((), int), y0, nothing, no, status),
    )
    return best, status


@eqx.filter_custom_jvp
def implicit(
    inputs: tuple[Any, Array], rest: Rest, invariants: Array, *, residual: Callable[..., Array]
) -> Array:
    """`rest.y`, differentiable in `(problem, y0)` through `residual(problem, y) = 0`.

    The start `y0` matters only through the totals that it fixes.
    """
    return rest.y


@implicit.def_jvp
def _implicit_jvp(primals: Any, tangents: Any, *, residual: Callable[..., Array]) -> Any:
    (problem, _), rest, invariants = primals
    change, drift = tangents[0]
    y = implicit(*primals, residual=residual)
    jacobian = found((problem, y), rest.jacobian, function=lambda x: jax.jacfwd(residual, 1)(*x))
    forcing = None
    if jax.tree.leaves(change):
        _, forcing = eqx.filter_jvp(lambda p: residual(p, y), (problem,), (change,))
    forcing, drift = (jnp.zeros_like(y) if x is None else x for x in (forcing, drift))
    # A continuum has no implicit derivative. After a failure, the caller says what becomes of it.
    isolated = jnp.where(rest.converged & (rest.trend == 0), jnp.nan, 1.0)
    return y, isolated * _correction(jacobian, forcing, drift, invariants, y)
