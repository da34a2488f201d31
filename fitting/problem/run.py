"""One run of the model for a fit: its clock, its climate, its start and its solver."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import Climate, Model, Trajectory
from seasonal.internal import (
    DAY,
    OK,
    Control,
    Inputs,
    Method,
    Signal,
    Status,
    Structure,
    System,
    bind,
    capacity_for,
    first,
    inputs_of,
    new_year,
    orbit_start,
    run,
)

from . import rows, weather
from .settings import Settings

_ATOL = 1e-20


@dataclass(frozen=True)
class Clock:
    """The dates of the data. The model's time is in days since 1 January of their first year."""

    start: np.datetime64
    end: np.datetime64

    @property
    def origin(self) -> np.datetime64:
        return new_year(self.start)

    def days(self, dates: Any) -> Any:
        return (dates - self.origin).astype(float)


class Run(eqx.Module):
    inputs: Inputs
    cycle: Signal | None  # the periodic climate, when the run starts on its orbit
    ts: Any
    flows: tuple[str, ...] = eqx.field(static=True)  # added up between the times
    drifts: tuple[str, ...] = eqx.field(static=True)  # held at their first level for the orbit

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
    ) -> "Run":
        """A run that stops at `times`. `future` is the weather after a dated climate ends."""
        begins = {
            "initial": clock.days(clock.start),
            "burn-in": clock.days(clock.start) - 365.0 * settings.burn_in,
            "orbit": 0.0,
        }[settings.start]
        ts = np.unique(np.append(begins, times))
        inputs = inputs_of(model, climate, periodic=False)
        if climate is not None and inputs.signal.dated:
            whole = weather.extended(climate, clock.origin + int(begins) * DAY, clock.end, future)
            inputs = inputs._replace(signal=weather.on_clock(whole, clock.origin, begins, ts[-1]))
        cycle = inputs_of(model, climate).signal if settings.start == "orbit" else None
        return cls(inputs, cycle, rows.padded(ts), flows, drifts)

    def method(self) -> Method:
        days = self.ts[-1] - self.ts[0]
        return Method(capacity=capacity_for(max(6 * days, 4 * len(self.ts))))

    def system(
        self, structure: Structure, method: Method, values: dict[str, Array]
    ) -> tuple[System, Status]:
        """The bound model. Those of `values` that it has replace its own."""
        params = {name: v for name, v in values.items() if name in structure.params.shape}
        return bind(structure, self.inputs._replace(traced={"params": params}), method)

    def __call__(
        self, structure: Structure, method: Method, values: dict[str, Array], rtol: Array
    ) -> tuple[Trajectory, Status]:
        """Solve, inside compiled code."""
        system, status = self.system(structure, method, values)
        y0 = structure.states.pack(system.initial)
        if self.cycle is not None:
            held = {name: jnp.full_like(values[name], values[name][0]) for name in self.drifts}
            periodic = Inputs(self.inputs.known, {"params": system.p | held}, self.cycle)
            _, y0, found = orbit_start(structure, periodic, method, "reached", 1)
            status = first(status, found)
        ts = self.ts * (status == OK)  # nothing is solved after a failure
        path, solved = run(system, y0, ts, self.flows, Control(rtol, _ATOL), method)
        return path, first(status, solved)
