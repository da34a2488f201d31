"""A fit's own run again, with its burn-in and drift, at any dates and with any values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import Climate, InputError, Trajectory
from seasonal.internal import (
    DAY,
    Layout,
    Method,
    Status,
    Structure,
    as_dates,
    climate_for,
    dispatch,
    flat_values,
    kernel,
    split_index,
    structure_of,
    unknown,
    with_elements,
)

from . import weather
from .assembly import FitProblem
from .counts import Counts
from .parameters import whole_values
from .readings import Totals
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
    values: dict[str, Any] = {
        "reporting": problem.settings.reporting,
        **flat_values(problem.driven),
    }
    estimated = {name: own.fit(name, value) for name, value in estimates.items()}
    values |= whole_values(problem.parameters.fixed, estimated)
    derived = ("r0", *structure.output_layout.labels)
    given = {key: value for key, value in params.items() if key in values or key not in derived}
    for key, value in given.items():
        if key in values:
            layout = own if key in own.shape else structure.params
            given[key] = layout.fit(key, value) if key in layout.shape else value
        elif split_index(str(key))[0] not in values:
            raise unknown("parameter", key, values)
    values |= with_elements(Layout.of("parameter", values), values, given)
    values = {name: np.array(value, float) for name, value in values.items()}
    for name in problem.parameters.terms.drifts:  # its spare levels repeat its last
        spare = structure.params.shape[name][0] - len(values[name])
        values[name] = np.pad(values[name], (0, spare), "edge")
    return values


def _reported(
    counts: Counts,
    values: Mapping[str, Any],
    stops: np.ndarray,
    states: Mapping[str, Any],
    totals: Mapping[str, Any],
) -> np.ndarray:
    """What a series of flows would report between each of the times `stops` and the one before.

    Outside its rows the population keeps its nearest value, and all reports come in.
    """
    source = counts.source
    assert isinstance(source, Totals)
    cases = counts.share_reported(values) * source.flows(totals)
    rows = np.maximum(np.searchsorted(source.start, stops[:-1], side="right") - 1, 0)
    inside = (source.start[rows] <= stops[:-1]) & (stops[:-1] < source.end[rows])
    cases[1:] *= np.where(inside, counts.exposure[rows], 1.0)
    if counts.population is not None:
        people = counts.population.people(states)
        cases[1:] *= counts.population.size[rows] * 2 / (people[:-1] + people[1:])
    return cases


def rerun(
    problem: FitProblem,
    estimates: Mapping[str, Any],
    dates: Any,
    params: Mapping[str, Any],
    climate: Climate | None,
) -> Trajectory:
    dates, model = np.atleast_1d(as_dates(dates)), problem.driven
    if dates.ndim != 1 or not len(dates) or not (np.diff(dates) >= DAY).all():
        raise InputError("`dates` must be a list of dates, each later than the one before.")
    clock = replace(problem.clock, end=max(problem.clock.end, dates[-1]))
    if climate is not None:
        weather.require_cover(climate, dates[0], dates[-1], "these dates")
    edges = np.concatenate([[*own.cases.start, *own.cases.end] for own in problem.series])
    stops = np.union1d(dates, edges[(edges > dates[0]) & (edges < dates[-1])])
    run = Run.of(
        model,
        problem.climate if climate is None else climate_for(model, climate, periodic=False),
        clock,
        problem.settings,
        times=clock.days(stops),
        flows=tuple(dict.fromkeys(name for own in problem.counts for name in own.flows())),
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
    for name, counts in zip(problem.series.names, problem.counts, strict=True):
        if counts.flows():
            key = FITTED if len(problem.series) == 1 else f"{FITTED}_{name}"
            totals[key] = _reported(counts, values, clock.days(stops), states, totals)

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
