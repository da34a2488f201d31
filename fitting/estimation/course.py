"""The fitted run between its observations: outputs, the force of infection and imports."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.problem.assembly import FitProblem
from fitting.problem.run import Accuracy
from fitting.problem.runner import POLISH, SEARCH, Packed, Runner
from seasonal.internal import (
    Method,
    Status,
    Structure,
    System,
    day_of_year,
    kernel,
    side_by_side,
    staged,
    structure_of,
)

_SPACING = 5  # days
_MOST = 1000  # times, unless they would be over two weeks apart


class Derived(NamedTuple):
    """One row for each time."""

    outputs: Any  # a column for each element of each output
    force: Any  # infections a day for each host at risk
    infections: Any  # a day, by the flows that imports add to
    imported: Any


def _force(structure: Structure, flows: dict[str, Array], y: dict[str, Array]) -> Array:
    """The hosts are the states that are not vectors or, failing that, the first to be infected."""
    infections = [route for route in structure.routes if route.infection]
    of_hosts = [r for r in infections if structure.vectors and r.target not in structure.vectors]
    routes = of_hosts or [r for r in infections if r.source == infections[0].source]
    at_risk = {r.source for r in routes if r.source is not None}
    if not at_risk and any(r.target in structure.people for r in routes):
        at_risk = {*structure.people}
    new = jnp.asarray(sum(flows[route.name].sum() for route in routes), float)
    return new / sum(y[name].sum() for name in sorted(at_risk)) if at_risk else new


def _at(system: System, local: System, t: Array, y: dict[str, Array]) -> Derived:
    structure, now = system.structure, system.now(t)
    # How far a delay's occupants have come does not matter to infections.
    stages = staged(structure, y)
    flows, without = (s.counted(s.flows(s.now(t), stages)) for s in (system, local))
    entries = [
        r
        for r in structure.routes
        if r.target in structure.infected and r.source not in structure.infected
    ]
    infections = imported = jnp.zeros(())
    for state in structure.infected:
        inflow, own = (
            sum(f[r.name].sum() for r in entries if r.target == state) for f in (flows, without)
        )
        reached = inflow - own > 1e-12 * inflow
        infections += jnp.where(reached, inflow, 0.0)
        imported += jnp.where(reached, inflow - own, 0.0)
    outputs = structure.output_layout.pack(system.outputs(now, y))
    return Derived(outputs, _force(structure, flows, y), infections, imported)


@kernel
def _series(
    structure: Structure, method: Method, _: None, packed: Packed, x: Array, accuracy: Accuracy
) -> tuple[Derived, Status]:
    assignment, run = packed.unpack()
    values = assignment.values(x)
    path, status = run(structure, method, values, accuracy)
    system, _status = run.system(structure, method, values)
    local = replace(system, p=system.p | {k: 0 * system.p[k] for k in structure.imports})
    return jax.vmap(lambda t, y: _at(system, local, t, y))(path.ts, path.states), status


class Course:
    """A fit's run at evenly spaced `times` through the data, for any coordinates."""

    def __init__(self, problem: FitProblem) -> None:
        first, last = problem.parameters.terms.span
        count = int(
            np.ceil(np.clip((last - first) / _SPACING, 100, max(_MOST, (last - first) / 14)))
        )
        self.times = first + (last - first) * (np.arange(count) + 0.5) / count
        self._problem, run = problem, problem.run_to(self.times, room=1024)
        assignment, slots = problem.parameters.roomy(problem.model)
        rows = self._rows = np.searchsorted(run.ts, self.times)
        self._runner = Runner(
            structure_of(problem.driven),
            run,
            (assignment, run),
            slots,
            _series,
            lambda series: (series.outputs[rows], series.force[rows]),
        )

    def __call__(self, x: np.ndarray, rtol: float = POLISH, persist: bool = True) -> Derived:
        """NaN if the solve fails. `persist` is as in `Objective`."""
        found = self._runner(x, rtol, False, persist).result
        return Derived(*(part[self._rows] for part in found))

    def means(self, xs: np.ndarray, persist: bool = True) -> np.ndarray:
        """Each output's mean over the data, with a row for each of `xs`."""

        def at(x: np.ndarray) -> np.ndarray:
            return self(x, SEARCH, persist).outputs.mean(axis=0)

        size = structure_of(self._problem.model).output_layout.size
        return np.reshape(side_by_side(at, xs) if size else [], (len(xs), size))

    def through_the_year(self, values: np.ndarray) -> np.ndarray:
        """The mean on each of 365 days of the year; NaN on days that the data never reach."""
        clock = self._problem.clock
        dates = np.arange(clock.start, clock.end)
        dates = dates[day_of_year(dates) >= 0]
        day = day_of_year(dates)
        daily = np.interp(clock.days(dates) + 0.5, self.times, values)
        with np.errstate(invalid="ignore"):
            return np.bincount(day, daily, 365) / np.bincount(day, minlength=365)
