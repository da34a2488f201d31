"""Classical Runge–Kutta on steps that are laid out beforehand.

It is several times quicker than `diffeqsolve`, to compile and to run, because all that does not
depend on the state is tabulated for many steps at once. It controls no error: the caller halves the
steps until the result holds still.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arrays import pick, put
from .problem import Problem
from .staging import staged
from .stops import margin

_CHUNK = 128  # steps that are tabulated together
_NODES = np.array([0.0, 0.5, 1.0])
RUNGE_KUTTA = (np.array([0, 1, 1, 2]), np.array([0.5, 0.5, 1, 0]), np.array([1, 2, 2, 1]) / 6)
"""For each stage: its node, how far along its slope the next stage starts, and its weight."""


class Steps(NamedTuple):
    """The arrays have spare rows, so that other steps compile nothing."""

    edges: Any
    rows: Any  # the output that each step ends on, or 0 for none
    ordinals: Any  # for each output, how many steps lead up to it
    used: Any  # how many of the steps there are
    halvings: Any = np.int64(0)  # how often each is halved


def lay_out(ts: np.ndarray, corners: np.ndarray, longest: float) -> Steps:
    """Steps that end on all of the increasing times `ts`, and on the `corners` between them."""
    stops = np.union1d(ts, corners[(corners > ts[0]) & (corners < ts[-1])])
    counts = np.ceil(np.diff(stops) / longest).astype(int)
    ordinals = np.append(0, np.cumsum(counts))
    used, capacity = ordinals[-1], 2**14
    while capacity < used:
        capacity *= 4
    rows, reached = np.zeros(capacity + 1, int), ordinals[np.searchsorted(stops, ts)]
    rows[reached] = np.arange(len(ts))
    reached = np.pad(reached, (0, capacity + 2 - len(ts)), constant_values=capacity + _CHUNK)
    return Steps(np.interp(np.arange(capacity + 1), ordinals, stops), rows[1:], reached, used)


def march_fixed(
    problem: Problem, y0: Array, steps: Steps, outputs: int, capacity: int = 0
) -> tuple[Array, Array]:
    """The states at the first `outputs` times, and whether all the states were admissible.

    Rows beyond the last time repeat it. Forward derivatives always work. Reverse ones need a loop
    of known length, and so a `capacity` of at least the number of steps, after their halving.
    """
    if capacity:
        return _march(*eqx.partition(problem, False), y0, steps, outputs, capacity)
    return _forward((problem, y0), steps, outputs=outputs)


@eqx.filter_custom_jvp
def _forward(inputs: tuple[Problem, Array], steps: Steps, *, outputs: int) -> tuple[Array, Array]:
    return _march(*eqx.partition(inputs[0], False), inputs[1], steps, outputs, 0)


@_forward.def_jvp
def _forward_jvp(primals: Any, tangents: Any, *, outputs: int) -> Any:
    """What has a derivative stays out of the tables, or XLA would redo them for each direction."""
    ((problem, y0), steps), (change, drift) = primals, tangents[0]
    moving = jax.tree.map(lambda t: t is not None, change, is_leaf=lambda t: t is None)
    varied, fixed = eqx.partition(problem, moving)
    ys, slopes, fine = jax.jvp(
        lambda varied, y0: _march(varied, fixed, y0, steps, outputs, 0),
        (varied, y0),
        (change, jnp.zeros_like(y0) if drift is None else drift),
        has_aux=True,
    )
    return (ys, fine), (slopes, None)


def _march(
    varied: Problem, fixed: Problem, y0: Array, steps: Steps, outputs: int, capacity: int
) -> tuple[Array, Array]:
    """The problem comes in two parts. Only what needs nothing from `varied` is tabulated."""
    problem = eqx.combine(varied, fixed)
    unit = problem.unit
    parts, total = 1 << steps.halvings, steps.used << steps.halvings

    def field(when: tuple[Array, Any], y: Array, varied: Problem) -> Array:
        return eqx.combine(varied, fixed).field(when[0], y, when[1])

    def admissible(when: tuple[Array, Any], y: Array) -> Array:
        return lax.stop_gradient(problem).admissible(when[0], y, when[1])

    first = steps.edges[0]
    prepare, finish = staged(field, (first, problem.localise(first)), y0, varied)

    def chunk(carry: Any) -> Any:
        done, y, (row, ys), fine = carry
        index = done + jnp.arange(_CHUNK)
        whole, part = jnp.minimum(index >> steps.halvings, steps.used - 1), index & (parts - 1)
        width = (steps.edges[whole + 1] - steps.edges[whole]) / parts
        start, gap = steps.edges[whole] + part * width, margin(steps.edges[whole], unit)
        # The field is sampled strictly inside each step, on one side of any jump.
        times = (start + gap)[:, None] + jnp.maximum(width - 2 * gap, 0.0)[:, None] * _NODES[None]
        cursors = jax.vmap(problem.localise)(start + width / 2)
        table = jax.vmap(jax.vmap(prepare, ((0, None),)))((times, cursors))
        table = [column.reshape(times.size, *column.shape[2:]) for column in table]
        rows = jnp.where((index < total) & (part == parts - 1), steps.rows[whole], 0)

        def step(y: Array, row: Any) -> tuple[Array, Array]:
            at, t, h, saved = row

            def stage(carry: tuple[Array, Array], tableau: Any) -> tuple[Any, None]:
                node, reach, weight = tableau
                slope = finish([pick(column, at + node) for column in table], carry[0])
                return (y + reach * h * slope, carry[1] + weight * h * slope), None

            after = lax.scan(stage, (y, y), RUNGE_KUTTA)[0][1]
            return problem.jump(t, t + h, jnp.where(saved, problem.restart(after), after)), after

        widths = jnp.where(index < total, width, 0.0)
        y, states = lax.scan(step, y, (len(_NODES) * np.arange(_CHUNK), start, widths, rows > 0))
        fine &= jnp.all(jax.vmap(admissible)((times[:, -1], cursors), lax.stop_gradient(states)))
        if capacity:
            ys = ys.at[jnp.where(rows > 0, rows, outputs)].add(states, mode="drop")
            return done + _CHUNK, y, (row, ys), fine

        # That would write every step's derivatives, where few steps end on an output.
        def step_of(row: Array) -> Array:
            return (pick(steps.ordinals, row) << steps.halvings) - done - 1

        def save(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            row, ys = carry
            return row + 1, put(ys, row, pick(states, step_of(row)))

        saved = lax.while_loop(lambda carry: step_of(carry[0]) < _CHUNK, save, (row, ys))
        return done + _CHUNK, y, saved, fine

    def going(carry: Any) -> Array:
        return (carry[0] < total) & jnp.all(jnp.isfinite(carry[1]))

    saved = (jnp.ones((), int), jnp.zeros((outputs, *y0.shape)).at[0].set(y0))
    start = (jnp.zeros((), int), y0, saved, jnp.array(True))
    if capacity:
        end = lax.fori_loop(0, -(-capacity // _CHUNK), lambda _, carry: chunk(carry), start)
    else:
        end = lax.while_loop(going, chunk, start)
    done, y, (_, ys), fine = end
    beyond = np.arange(outputs) > jnp.max(steps.rows)
    ys = jnp.where(beyond[:, None], y[None], ys)
    return ys, fine & (done >= total) & jnp.all(jnp.isfinite(y))
