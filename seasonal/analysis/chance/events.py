"""A system's flows as a list of events, each of which moves one individual between two slots."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.routes import Route
from seasonal._core.structure import Structure
from seasonal._core.system import Now, System
from seasonal._core.transfers import whole


class Events(NamedTuple):
    """For each event, its slots. One past the last stands for none."""

    source: np.ndarray  # among the states
    target: np.ndarray
    counter: np.ndarray  # among the totals that are asked for
    unit: np.ndarray  # the slot of a state in whose units its rate is
    route: np.ndarray  # the index of its flow


def _between(rows: int, slots: np.ndarray, stages: int) -> tuple[np.ndarray, np.ndarray]:
    """The source and the target of each move, by stage, target row, source row and column."""
    places = slots.reshape(stages, rows, -1)
    source, target = np.broadcast_arrays(places[:, None], places[:, :, None])
    return source, target


def _ends(structure: Structure, route: Route, rows: int, counters: Any) -> list[np.ndarray]:
    size, shape = structure.states.size, route.shape
    slots: dict[Any, Any] = structure.states.unpack(np.arange(size))
    stages = 1 if route.tally else structure.stages.get(route.source, 1)

    def spread(places: Any, stages: int = 1) -> np.ndarray:
        """One row a stage, or the same in each, over the entries of the flow."""
        return np.broadcast_to(np.reshape(places, (stages, -1)), (stages, int(np.prod(shape))))

    counter, own = spread(counters), slots[route.state]
    if route.kind == "movement":
        source, target = _between(rows, own, stages)
        return [source, target, counter.reshape(1, rows, 1, -1), source]
    entry = slots.get(route.target, size)
    target = spread(entry[0] if route.target in structure.stages else entry)
    source = spread(slots.get(route.source, size) if not route.tally else size, stages)
    if route.tally:
        target = source
    if route.kind == "delay":  # only the last stage leads out, and counts
        target = np.vstack([source[1:], target])
        counter = np.vstack([np.full_like(source[1:], -1), counter])
    return [source, target, counter, np.ravel(own)[:1]]


def table(system: System, totals: tuple[str, ...]) -> Events:
    structure = system.structure
    counters = structure.countable.only(totals)
    places = counters.unpack(np.arange(counters.size))
    given = system.coefficients(system.now(jnp.zeros(())), whole(structure, system.initial))
    columns = []
    for index, route in enumerate(structure.routes):
        rows = len(given[route.name]) if route.kind == "movement" else 0
        ends = _ends(structure, route, rows, places.get(route.name, -1))
        columns.append([np.ravel(x) for x in np.broadcast_arrays(*ends, index)])
    source, target, counter, unit, route_of = map(np.concatenate, zip(*columns, strict=True))
    return Events(source, target, np.where(counter < 0, counters.size, counter), unit, route_of)


def rates(system: System, now: Now, y: Array) -> Array:
    """Each event's rate, in the order of `table`, at the flat state `y` and in its units."""
    structure, states = system.structure, system.structure.states.unpack(y)
    found = system.flows(now, states)
    for route in (r for r in structure.routes if r.kind == "movement"):
        matrix = system.coefficients(now, whole(structure, states))[route.name]
        present = states[route.state].reshape(structure.stages.get(route.state, 1), len(matrix), -1)
        found[route.name] = matrix[None, :, :, None] * present[:, None]
    return jnp.concatenate([found[route.name].ravel() for route in structure.routes])
