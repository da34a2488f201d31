"""A fit's own run again, with its burn-in and drift, at any dates and with any values."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import Climate, InputError, Trajectory
from seasonal.internal import (
    DAY,
    Method,
    Status,
    Structure,
    as_dates,
    climate_for,
    dispatch,
    flat_values,
    kernel,
    structure_of,
    unknown,
)

from . import weather
from .assembly import FitProblem
from .observations import total
from .run import Accuracy, Run

FITTED = "fitted"  # the name of the reported cases among a run's totals
_RTOL = 1e-8


@kernel
def _path(
    structure: Structure, method: Method, _: None, run: Run, values: dict[str, Array]
) -> tuple[Trajectory, Status]:
    return run(structure, method, values, Accuracy(rtol=_RTOL))


def _overridden(
    problem: FitProblem, estimates: Mapping[str, Any], params: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Every value as a flat array or a number. `params` may be a row of `Fit.draws`."""
    structure, own = structure_of(problem.model), problem.space.layout
    values = {"reporting": np.array(problem.settings.reporting), **flat_values(problem.model)}
    values |= {name: own.fit(name, value) for name, value in estimates.items()}
    values = {name: np.array(value) for name, value in values.items()}
    for key, value in params.items():
        name, index = re.fullmatch(r"(.*?)(?:\[([\d, ]+)\])?", str(key)).groups()  # type: ignore[union-attr]
        if name not in values:
            if key not in ("r0", *structure.output_layout.labels):
                raise unknown("parameter", key, values)
        elif index is None:
            layout = own if name in own.shape else structure.params
            values[name] = np.array(layout.fit(name, value) if name in layout.shape else value)
        else:
            try:
                values[name][tuple(map(int, index.split(",")))] = value
            except IndexError:
                raise InputError(
                    f"{key} is outside {name}, of shape {values[name].shape}."
                ) from None
    for name in problem.parameters.terms.drifts:  # its spare levels repeat its last
        spare = structure.params.shape[name][0] - len(values[name])
        values[name] = np.pad(values[name], (0, spare), "edge")
    return values


def _reported(
    problem: FitProblem,
    values: Mapping[str, Any],
    stops: np.ndarray,
    states: Mapping[str, Any],
    totals: Mapping[str, Any],
) -> np.ndarray:
    """The cases that would be reported between each of the dates `stops` and the one before."""
    cases = problem.counts.share_reported(values) * np.asarray(total(totals.values()))
    if (population := problem.population) is not None:
        people = np.asarray(total(states[name] for name in problem.model.people))
        rows = np.maximum(np.searchsorted(problem.cases.start, stops[:-1], side="right") - 1, 0)
        cases[1:] *= population[rows] * 2 / (people[:-1] + people[1:])
    return cases


def rerun(
    problem: FitProblem,
    estimates: Mapping[str, Any],
    dates: Any,
    params: Mapping[str, Any],
    climate: Climate | None,
) -> Trajectory:
    dates, model = np.atleast_1d(as_dates(dates)), problem.model
    if dates.ndim != 1 or not len(dates) or not (np.diff(dates) >= DAY).all():
        raise InputError("`dates` must be a list of dates, each later than the one before.")
    clock = replace(problem.clock, end=max(problem.clock.end, dates[-1]))
    if climate is not None:
        weather.require_cover(climate, dates[0], dates[-1], "these dates")
    edges = np.append(problem.cases.start, problem.cases.end[-1])  # where the population changes
    stops = np.union1d(dates, edges[(edges > dates[0]) & (edges < dates[-1])])
    run = Run.of(
        model,
        problem.climate if climate is None else climate_for(model, climate, periodic=False),
        clock,
        problem.settings,
        times=clock.days(stops),
        flows=problem.counts.summed,
        drifts=tuple(problem.parameters.terms.drifts),
    )
    structure, values = structure_of(model), _overridden(problem, estimates, params)
    arrays = replace(run, steps=None), values
    path = dispatch(_path, structure, None, *arrays, throw=True, method=run.method())
    rows, kept = np.searchsorted(run.ts, clock.days(stops)), np.searchsorted(stops, dates)
    states, totals, outputs = (
        {name: np.asarray(column)[rows] for name, column in series.items()}
        for series in (path.states, path.totals, path.outputs)
    )
    if totals:
        totals[FITTED] = _reported(problem, values, stops, states, totals)

    def since_last_date(pieces: np.ndarray) -> Array:
        sums = np.zeros((len(dates), *pieces.shape[1:]))
        np.add.at(sums, np.searchsorted(dates, stops[1:]), pieces[1:])
        return jnp.asarray(sums)

    origin = clock.origin if model.origin is None else model.origin
    return Trajectory(
        jnp.asarray((dates - origin).astype(float) / structure.unit),
        {name: jnp.asarray(column[kept]) for name, column in states.items()},
        {name: since_last_date(pieces) for name, pieces in totals.items()},
        path.names,
        str(origin),
        {name: jnp.asarray(column[kept]) for name, column in outputs.items()},
        structure.time_unit,
    )
