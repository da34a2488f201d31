"""One run of the model for a fit: its clock, its climate, its start and its solver."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import Climate, InputError, Model, Trajectory
from seasonal.internal import (
    DAY,
    Inputs,
    Method,
    Signal,
    Status,
    Steps,
    Structure,
    System,
    Tolerances,
    bind,
    capacity_for,
    checked_solver,
    corners,
    first,
    in_cohorts,
    inputs_of,
    lay_out,
    new_year,
    orbit_start,
    run,
    series_of,
    structure_of,
)

from . import rows, weather
from .settings import Settings

_ATOL = 1e-20
_LONGEST = 4.0  # days in a fixed step, before any halving


class Accuracy(NamedTuple):
    """One of the two is given: an adaptive step's tolerance, or the halvings of fixed steps."""

    rtol: Any = None
    halvings: Any = None


@dataclass(frozen=True)
class Clock:
    """The dates of the data. A run counts days from 1 January of the year of the model's origin."""

    start: np.datetime64
    end: np.datetime64
    model_origin: np.datetime64 | None = None  # by default, the first date is taken

    @property
    def origin(self) -> np.datetime64:
        return new_year(self.start if self.model_origin is None else self.model_origin)

    @property
    def first_new_year(self) -> float:
        """The day on which the first year of the data begins."""
        return float(self.days(new_year(self.start)))

    def days(self, dates: Any) -> Any:
        return (dates - self.origin).astype(float)


class Run(eqx.Module):
    inputs: Inputs
    cycle: Signal | None  # the periodic climate, when the run starts on its orbit
    ts: Any
    steps: Steps | None  # fixed ones, unless they would have to move with a parameter
    flows: tuple[str, ...] = eqx.field(static=True)  # added up between the times
    drifts: tuple[str, ...] = eqx.field(static=True)  # held at their first level for the orbit
    solver: Any = eqx.field(static=True)  # the user's own, if any

    @classmethod
    def of(
        cls,
        model: Model,
        climate: Climate | None,
        clock: Clock,
        settings: Settings,
        *,
        times: np.ndarray,
        flows: tuple[str, ...],
        drifts: tuple[str, ...],
        future: Climate | None = None,
        room: int = 256,
    ) -> "Run":
        """A run that stops at `times`. `future` is the weather after a dated climate ends."""
        period = structure_of(model).period
        begins = {
            "initial": clock.days(clock.start),
            "burn-in": clock.days(clock.start) - 365.0 * settings.burn_in,
            "orbit": period * (clock.first_new_year // period),
        }[settings.start]
        if times.min() < begins:
            raise InputError(
                f"The fitted run begins on {clock.origin + int(begins) * DAY}, so it has no "
                "earlier date. Ask for later ones, or fit again with a longer `burn_in`."
            )
        ts = np.unique(np.append(begins, times))
        inputs = inputs_of(model, climate, periodic=False)
        if climate is not None and inputs.signal.dated:
            whole = weather.extended(climate, clock.origin + int(begins) * DAY, clock.end, future)
            inputs = inputs._replace(signal=weather.on_clock(whole, clock.origin, begins, ts[-1]))
        cycle = inputs_of(model, climate).signal if settings.start == "orbit" else None
        steps = None
        fixed_delays = structure_of(model).fixed_delays
        if fixed_delays and cycle is not None:
            raise InputError(
                f"The delay {fixed_delays[0].name!r} is fixed, so the fit cannot start on the "
                'orbit. Use start="burn-in", or give the Delay `stages`.'
            )
        if cycle is None and settings.solver is None and not fixed_delays:
            stops = corners(structure_of(model), inputs, settings.free or (), ts[0], ts[-1])
            steps = None if stops is None else lay_out(ts, stops, _LONGEST * period / 365)
        solver = checked_solver(settings.solver)
        return cls(inputs, cycle, rows.padded(ts, room=room), steps, flows, drifts, solver)

    def method(self) -> Method:
        days = self.ts[-1] - self.ts[0]
        return Method(
            capacity=capacity_for(max(6 * days, 4 * len(self.ts), 2**16)), solver=self.solver
        )

    def _inputs_with(self, structure: Structure, values: dict[str, Array]) -> Inputs:
        """Those of `values` that the model has replace its own."""
        params = {name: v for name, v in values.items() if name in structure.params.shape}
        return self.inputs._replace(traced={"params": params})

    def system(
        self, structure: Structure, method: Method, values: dict[str, Array]
    ) -> tuple[System, Status]:
        """The bound model, without its breaks."""
        return bind(structure, self._inputs_with(structure, values), method, breaks=False)

    def __call__(
        self, structure: Structure, method: Method, values: dict[str, Array], accuracy: Accuracy
    ) -> tuple[Trajectory, Status]:
        """Solve, inside compiled code."""
        solve = partial(self._solve, structure, method, accuracy)
        return in_cohorts(solve, structure, self._inputs_with(structure, values), series_of)

    def _solve(
        self, structure: Structure, method: Method, accuracy: Accuracy, inputs: Inputs
    ) -> tuple[Trajectory, Status]:
        breaks = accuracy.halvings is None and (self.ts[0], self.ts[-1])
        system, status = bind(structure, inputs, method, breaks=breaks)
        y0 = system.structure.states.pack(system.initial)
        if self.steps is not None and accuracy.halvings is not None:
            steps = self.steps._replace(halvings=accuracy.halvings)
            path, solved = run(system, y0, self.ts, self.flows, steps, method)
            return path, first(status, solved)
        if self.cycle is not None:
            values = inputs.traced["params"]
            held = {name: jnp.full_like(values[name], values[name][0]) for name in self.drifts}
            periodic = self.inputs._replace(traced={"params": system.p | held}, signal=self.cycle)
            y0, found = orbit_start(structure, periodic, method)
            status = first(status, found)
        ts = self.ts * status.ok  # nothing is solved after a failure
        path, solved = run(system, y0, ts, self.flows, Tolerances(accuracy.rtol, _ATOL), method)
        return path, first(status, solved)
