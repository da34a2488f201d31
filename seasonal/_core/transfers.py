"""What a route takes from its source and gives to its target, where stages and movement come in.

A state that a delay leaves is held as a chain of stages along a first axis, and entrants join the
first. Everything here is linear in the flows, so it serves for their slopes too.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from seasonal.solvers.arrays import Array, namespace

from .routes import Route, Shape
from .structure import Structure

Values = dict[str, Array]

_FLOOR = 1e-4  # of a delayed state: errors in anything smaller that it may feed count against this


def shaped(value: Array, shape: Shape) -> Array:
    """A flow's contribution to a state of `shape`: its sum, if the state is a scalar."""
    return value if value.shape == shape else value.sum().reshape(shape)


def whole(structure: Structure, y: Values, axis: int = 0) -> Values:
    """The states as the model names them, each summed over any stages."""

    def total(state: str, stages: Array) -> Array:
        counted = (slice(None),) * axis + (slice(structure.headcount(state)),)
        return stages[counted].sum(axis)

    return {k: total(k, v) if k in structure.stages else v for k, v in y.items()}


def entering(structure: Structure, state: str, amount: Array) -> Array:
    """What newcomers add to a state as it is solved."""
    amount = shaped(amount, structure.declared.shape[state])
    if state not in structure.stages:
        return amount
    later = np.zeros((structure.stages[state] - 1, *amount.shape))
    return namespace(amount).concatenate([amount[None], later])


def staged(structure: Structure, y: Values) -> Values:
    """The reverse of `whole`, with everyone in a first stage."""
    return {k: entering(structure, k, v) if k in structure.stages else v for k, v in y.items()}


def regrouped(old: Structure, new: Structure, y: Values) -> Values:
    """States for another way of holding the fixed delays, in which everyone has just entered."""
    fixed = {name: value for name, value in y.items() if name in old.cohort_states}
    return y | staged(new, whole(old, fixed))


def by_stage(per_head: Array, stages: Array) -> Array:
    """A rate per head, times the number in each stage."""
    if stages.shape[1:] != per_head.shape:  # a scalar state
        stages = stages.reshape(-1, *[1] * per_head.ndim)
    return per_head[None] * stages


def fitted(pace: Array, hazard: Any) -> Array:
    """The rate of leaving a stage at which as many survive it as would a fixed time of 1/pace.

    A chain of such stages nears a fixed delay much sooner than an Erlang one, if few survive it.
    """
    moves = pace > hazard / 500
    x = hazard / jnp.where(moves, pace, 1.0)
    small = ~moves | (jnp.abs(x) < 1e-4)
    safe = jnp.where(small, 1.0, x)
    return jnp.where(
        moves, pace * jnp.where(small, 1 - x / 2 + x**2 / 12, safe / jnp.expm1(safe)), 0.0
    )


def off_diagonal(rates: Array) -> Array:
    return jnp.where(np.eye(len(rates), dtype=bool), 0.0, rates)


def moving(rates: Array, y: Array) -> Array:
    """Arrivals and departures, from rates with no diagonal."""
    rows = y.reshape(len(rates), -1)
    return jnp.stack([rates @ rows, rates.sum(0)[:, None] * rows]).reshape(2, *y.shape)


def passing(structure: Structure, route: Route, rate: Array) -> Array:
    """How many pass along a route, in its own shape. For a movement, how many arrive."""
    if route.kind == "delay":
        return rate[structure.headcount(route.source) - 1]
    if route.kind == "movement":
        rate = rate[0]
    if route.source in structure.stages and not route.tally:
        return rate[: structure.headcount(route.source)].sum(0)
    return rate


def given(structure: Structure, route: Route, rate: Array) -> Array:
    """What the target gains."""
    if route.kind == "movement":
        return rate[0]
    return entering(structure, str(route.target), passing(structure, route, rate))


def taken(structure: Structure, route: Route, rate: Array) -> Array:
    """What the source loses. Within a chain, each stage also gains from the one before."""
    shape = structure.declared.shape[route.state]
    if route.kind == "movement":
        return rate[1]
    if route.kind == "delay" and structure.has_cohorts(route.source):
        return rate
    if route.kind == "delay":
        return rate - jnp.concatenate([jnp.zeros_like(rate[:1]), rate[:-1]])
    if route.source in structure.stages and not route.tally:
        return jax.vmap(lambda stage: shaped(stage, shape))(rate)
    return shaped(rate, shape)


def error_floors(structure: Structure, y: Values) -> Values:
    """For each state of `y`, the least size that its error is relative to.

    When a chain fills from empty, its k-th stage grows as t^k, and so does what follows it. No step
    is short enough to get that right to a share of itself.
    """
    sizes = {name: _FLOOR * y[name].sum(0).max() for name in y if name in structure.stages}

    def floor(state: str) -> Array:
        sick = state in structure.infected  # and so not to be judged against a healthy crowd
        own = (size for name, size in sizes.items() if name in structure.infected or not sick)
        return sum(own, jnp.zeros(()))

    floors = {name: floor(name) for name in y}
    for name in filter(structure.has_cohorts, y):
        floors[name] += y[name].sum(0, keepdims=True)
    return floors


def stage_sizes(structure: Structure, y: Values) -> Values:
    """A narrower rule, where nothing starts empty: a stage counts against its own chain alone."""
    return {name: jnp.maximum(v, _least_size(structure, name, v)) for name, v in y.items()}


def _least_size(structure: Structure, state: str, stages: Array) -> Array:
    """Each new cohort starts from 0, so its error counts against all of its state."""
    if state not in structure.stages:
        return jnp.zeros(())
    share = 1.0 if structure.has_cohorts(state) else _FLOOR
    return share * stages.sum(0, keepdims=True)
