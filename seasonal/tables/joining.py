"""Joining the covariates of a case file to the weather of another file."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import gaps
from .records import Weather, match_name


def join(weather: Weather, beside_cases: Weather) -> Weather:
    """`weather` with the covariates of `beside_cases`, each value holding over its own period.

    Rows are cut wherever a row of either begins or ends. A table with no locations holds for all
    of the other's. A location that has no weather is left out, so that asking for it is an error.
    """
    notes = list(weather.notes)
    for name in beside_cases.covariates:
        if name in weather.covariates:
            notes.append(f"Both files have the covariate {name!r}. Took the weather file's.")
    added = {n: v for n, v in beside_cases.covariates.items() if n not in weather.covariates}
    if not added:
        return replace(weather, notes=tuple(notes))
    if weather.normals:
        notes.append("The monthly normals were repeated over the dates of the covariates.")
    extra = replace(beside_cases, covariates=added)
    months = extra.start.min(), extra.end.max()
    pairs = _by_location(weather, extra)
    parts = [
        _overlay(_dated(own, *months) if own.normals else own, other)
        for own, other in pairs.values()
    ]
    starts, ends, values = zip(*parts, strict=True)
    columns: dict[str, Any] = {n: np.concatenate([part[n] for part in values]) for n in values[0]}
    location = np.repeat(np.array(list(pairs), dtype=object), list(map(len, starts)))
    return Weather(
        np.concatenate(starts),
        np.concatenate(ends),
        columns.pop("temperature", None),
        columns.pop("rainfall", None),
        location if weather.locations or extra.locations else None,
        tuple(notes),
        covariates=columns,
    )


def _by_location(weather: Weather, extra: Weather) -> dict[str, tuple[Weather, Weather]]:
    """Each location's rows of both tables, under the name that the case file gives it."""
    ours, theirs = weather.split(), extra.split()
    if not (ours and theirs):
        return {name: (weather.select(name), extra.select(name)) for name in ours or theirs or [""]}
    matches = {name: name if name in ours else match_name(name, ours) for name in theirs}
    pairs = {name: (ours[match], theirs[name]) for name, match in matches.items() if match}
    nothing = extra.before(extra.start.min())
    return pairs | {name: (ours[name], nothing) for name in ours.keys() - matches.values()}


def _dated(normals: Weather, start: np.datetime64, end: np.datetime64) -> Weather:
    """One location's normals, repeated over the months that touch a span."""
    months = np.arange(start.astype("datetime64[M]"), (end - gaps.DAY).astype("datetime64[M]") + 1)
    rows = normals._take(months.astype(int) % 12)
    return replace(rows, start=months, end=months + 1, normals=False)


def _overlay(
    weather: Weather, extra: Weather
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """The starts, ends and values of the pieces of time that either table covers."""
    edges = np.concatenate([gaps.contiguous(weather.start, weather.end), extra.start, extra.end])
    edges = np.unique(edges)
    start, end = edges[:-1], edges[1:]
    covered, columns = np.zeros(len(start), bool), {}
    for table in (weather, extra):
        rows = np.searchsorted(table.end, start, side="right")
        inside = rows < np.searchsorted(table.start, start, side="right")
        covered |= inside
        for name, values in table.variables.items():
            columns[name] = np.full(len(start), np.nan)
            columns[name][inside] = values[rows[inside]]
    return start[covered], end[covered], {name: v[covered] for name, v in columns.items()}
