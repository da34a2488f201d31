"""The forward pass for the states, and the backward pass for the costates and the gradient.

A solver's step takes xₖ to xₖ₊₁ = Φ(xₖ, uₖ, uₖ₊₁), with the control linear in between. The cost J
is a function of the last x, since x holds the integral too. The costates λₖ = ∂J/∂xₖ obey

    λₖ = λₖ₊₁ · ∂Φ/∂xₖ,

and the step adds λₖ₊₁ · ∂Φ/∂u to the gradient at both of its ends. That is reverse-mode
differentiation, written out so that the costates are kept.

The steps are laid out beforehand, which makes J smooth in u, and are taken a block at a time, so
that more steps or knots compile nothing. Both passes work on a batch of controls.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from seasonal.solvers.arrays import Array
from seasonal.solvers.compiling import compiled
from seasonal.solvers.stops import Stops

from .problem import Controlled

_BLOCK = 64  # steps


class Steps(NamedTuple):
    solver: Any
    stops: Stops
    edges: Float[Array, " edges"]  # in days. They include all the stops

    @property
    def segments(self) -> Array:
        return self.stops.segment((self.edges[:-1] + self.edges[1:]) / 2)

    @property
    def samples(self) -> Float[Array, " edges"]:
        """The edges, each kept on the side of any switch that the following step is on."""
        return self.stops.inside(self.edges, np.append(self.segments, self.segments[-1]))


class Run(NamedTuple):
    """From a step in which the solver broke down, a member's numbers are NaN."""

    u: Float[Array, "edges members u"]
    x: Float[Array, "edges members x"]  # after any pulse
    errors: Float[Array, "steps members x"]  # the solver's estimate for each step
    cost: Float[Array, " members"]
    cost_slope: Float[Array, "members x"]  # ∂J/∂x at the end


class Adjoint(NamedTuple):
    costates: Float[Array, "edges members x"]
    gradient: Float[Array, "edges members u"]


class _Step(NamedTuple):
    t0: Array
    t1: Array
    segment: Array
    u0: Array
    u1: Array


def _take(problem: Controlled, solver: Any, stops: Stops, step: _Step, x: Array) -> Any:
    """Φ, and the estimate of its error."""
    t0, t1, segment, u0, u1 = step
    local = problem.under(problem.off).localise((t0 + t1) / 2)
    slope = (u1 - u0) / jnp.where(t1 > t0, t1 - t0, 1.0)

    def field(t: Array, x: Array) -> Array:
        return problem.field(stops.inside(t, segment), x, u0 + (t - t0) * slope, local)

    reached, error = solver.advance(field, t0, t1, x)
    return problem.jump(t0, t1, reached), error


_MEMBERS = _Step(None, None, None, 0, 0)  # the axis of the batch in each part of a step


@compiled
def _forward_block(problem: Controlled, solver: Any, stops: Stops, block: _Step, x: Array) -> Any:
    def member(step: _Step, x: Array) -> Any:
        reached, error = _take(problem, solver, stops, step, x)
        return reached, (reached, error)

    return lax.scan(lambda x, step: jax.vmap(member, (_MEMBERS, 0))(step, x), x, block)


@compiled
def _backward_block(
    problem: Controlled, solver: Any, stops: Stops, block: tuple[_Step, Array], costate: Array
) -> Any:
    def member(step: _Step, x: Array, costate: Array) -> Any:
        def take(x: Array, u0: Array, u1: Array) -> Array:
            return _take(problem, solver, stops, step._replace(u0=u0, u1=u1), x)[0]

        slopes = jax.vjp(take, x, step.u0, step.u1)[1](costate)
        return slopes[0], slopes

    members = jax.vmap(member, (_MEMBERS, 0, 0))
    return lax.scan(lambda costate, row: members(*row, costate), costate, block, reverse=True)


@compiled
def _cost(problem: Controlled, t: Array, x: Array) -> tuple[Array, Array]:
    """J and its slope, from the last x. That ends with the integral of the running cost."""

    def cost(x: Array) -> Array:
        return x[-1] + problem.terminal(t, x)

    return jax.vmap(jax.value_and_grad(cost))(x)


def _in_blocks(rows: Array) -> Array:
    """The last row is repeated to fill the last block."""
    index = np.minimum(np.arange(len(rows) + -len(rows) % _BLOCK), len(rows) - 1)
    return rows[index].reshape(-1, _BLOCK, *rows.shape[1:])


def _blocks(steps: Steps, u: Array) -> list[_Step]:
    """The last one is filled with steps of no length, which change nothing."""
    count, edges = len(steps.edges) - 1, steps.edges
    t0 = _in_blocks(edges)[: -(-count // _BLOCK)]
    rest = map(_in_blocks, (edges[1:], steps.segments, u[:-1], u[1:]))
    return [_Step(*columns) for columns in zip(t0, *rest, strict=True)]


def _joined(outputs: list[Any], count: int) -> list[Array]:
    return [np.concatenate(column)[:count] for column in zip(*outputs, strict=True)]


def forward(problem: Controlled, steps: Steps, u: Float[Array, "edges members u"]) -> Run:
    x = start = np.tile(problem.start, (u.shape[1], 1))
    outputs = []
    for block in _blocks(steps, u):
        x, output = _forward_block(problem, steps.solver, steps.stops, block, x)
        outputs.append(output)
    reached, errors = _joined(outputs, len(u) - 1)
    x, states = np.concatenate([start[None], reached]), slice(problem.state_count)

    # An error of the order of the states themselves leaves nothing of the run that follows.
    sound = abs(errors[..., states]).max(2) <= 0.1 * abs(x[:-1, :, states]).max(2)
    broken = np.logical_or.accumulate(~(sound & np.isfinite(reached).all(2)))
    x[1:][broken] = errors[broken] = np.nan
    return Run(u, x, errors, *_cost(problem, steps.edges[-1], x[-1]))


def backward(problem: Controlled, steps: Steps, run: Run) -> Adjoint:
    costate, outputs = run.cost_slope, list[Any]()
    for block in reversed([*zip(_blocks(steps, run.u), _in_blocks(run.x[:-1]), strict=True)]):
        costate, output = _backward_block(problem, steps.solver, steps.stops, block, costate)
        outputs.insert(0, output)
    costates, by_start, by_end = _joined(outputs, len(run.errors))
    gradient = np.zeros_like(run.u)
    gradient[:-1] += by_start
    gradient[1:] += by_end
    return Adjoint(np.concatenate([costates, run.cost_slope[None]]), gradient)
