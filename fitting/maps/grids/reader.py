"""Join a grid's variables into the climates of its cells."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from seasonal import InputError
from seasonal.internal import LIMITS, FillGaps, ReadOptions, to_celsius

from ..chunks import Chunk, Source, faults, screened
from . import axes, fields, periods, steps, units, variables


class _Series(NamedTuple):
    """A variable that is understood: where its values are, when they hold, and in what unit."""

    kind: str
    name: str
    pieces: list[axes.Piece]
    steps: steps.Steps
    convert: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (values, days) to °C or mm/day


def _used(times: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Which steps belong to a variable.

    Files that were merged share one time axis. ERA5's monthly temperature is at 0 h and its rain at
    6 h, so each is empty at the other's hour. Empty steps at either end are padding too.
    """
    held, minute = ~np.isnan(sample).all(0), np.round(times % 1 * 1440)
    used = np.isin(minute, minute[held]) & (times >= times[held].min())
    used &= times <= times[held].max()
    # Months that were merged with days, or with months dated by another day, keep only their own.
    months = np.diff(np.sort(times[held])).min(initial=31) >= 28
    return held if months else used


def _series(
    kind: str,
    variable: variables.Variable,
    pieces: list[axes.Piece],
    sample: np.ndarray,
    options: ReadOptions,
    notes: list[str],
) -> _Series:
    name, stamps = variable.name, steps.stamps(pieces)
    # Twelve steps stay whole, since normals with an empty January can still be filled.
    used = _used(stamps.times, sample) | (len(stamps.times) == 12)
    own = steps.periods(name, stamps, used, options.date_marks, notes)
    if kind == "temperature":
        scale = units.temperature(variable, options.temperature_unit, sample, notes)
        notes.append(f"The {variable.role or kind} is {name!r}, in {scale}.")

        def celsius(values: np.ndarray, days: np.ndarray) -> np.ndarray:
            values, (low, high, _) = to_celsius(values, scale), LIMITS["temperature"]
            return np.where((values < low) | (values > high), np.inf, values)  # no mean can hide it

        return _Series(kind, name, pieces, own, celsius)
    if totals := units.daily_totals(own, sample):
        own = totals
        notes.append(f"{name!r} builds up through each day, so its values at midnight were used.")
    unit = units.rainfall(variable, options.rainfall_unit, own, sample, notes)
    if totals and unit.per not in (None, "day"):
        raise InputError(
            f"{name!r} builds up through each day, so it is not in {unit}. Set --rainfall-unit "
            f"{unit.depth}."
        )
    notes.append(f"The rainfall is {name!r}, in {str(unit).replace('row', 'step')}.")

    def rate(values: np.ndarray, days: np.ndarray) -> np.ndarray:
        values = unit.to_mm_per_day(values, days)
        # Packed grids hold tiny negative amounts of rain.
        return np.where(values <= -0.1, np.inf, np.maximum(values, 0))

    return _Series(kind, name, pieces, own, rate)


def _calendar(series: list[_Series], notes: list[str]) -> tuple[list[_Series], np.ndarray, bool]:
    """The edges of the periods that all share, and whether those are monthly normals."""
    normals = all(steps.is_one_year(s.steps) for s in series)
    spans = {s.name: periods.span(s.steps) for s in series}
    if normals:
        series = [s._replace(steps=steps.as_normals(s.steps)) for s in series]
    edges = periods.common_edges([(s.name, s.steps) for s in series])
    used = "twelve monthly normals" if normals else f"{len(edges) - 1:,} periods from {edges[0]}"
    notes.append(f"The weather was read as {used}{f' to {edges[-1] - 1}' * (not normals)}.")
    if len({*spans.values()}) > 1:
        notes[-1] += f" In the files, {' and '.join(f'{n!r} has {s}' for n, s in spans.items())}."
    return series, edges, normals


def read_grid(
    files: list[Any], wanted: tuple[str, ...], fill_gaps: FillGaps, options: ReadOptions
) -> Source:
    """The cells of one or more xarray Datasets. Only a sample is read until the chunks are."""
    notes: list[str] = []
    known = variables.catalogue(files)
    choosers = {"temperature": variables.temperature, "rainfall": variables.rainfall}
    chosen = [
        (kind, variable)
        for kind in wanted
        if (column := getattr(options, f"{kind}_column")) != "none"
        for variable in choosers[kind](known, column, notes)
    ]
    if not chosen:
        raise InputError(
            f"The grid has no {' or '.join(wanted)}. Name it with --{wanted[0]}-column."
        )
    located = [axes.locate(f, v.name, options.time_column) for _, v in chosen for f in v.files]
    aligned, model = axes.align(located, notes)
    pieces = [[aligned.pop(0) for _ in v.files] for _, v in chosen]
    longest = max(
        sum(p.time.size * p.array.sizes.get(axes.VERSION, 1) for p in own) for own in pieces
    )
    blocks = [*fields.blocks({d: model.array.sizes[d] for d in model.axes}, longest)]
    series = [
        _series(kind, variable, own, fields.sample(own, model.axes, blocks), options, notes)
        for (kind, variable), own in zip(chosen, pieces, strict=True)
    ]
    series, edges, normals = _calendar(series, notes)
    shares = [periods.overlaps(s.steps, edges) for s in series]
    dates, kinds = None if normals else edges, tuple(dict.fromkeys(s.kind for s in series))
    for s, share in zip(series, shares, strict=True):
        # A gap in the time axis is in every cell, so it is refused or noted once.
        presence = periods.average(np.ones((1, len(s.steps.stored))), share)[0]
        notes += periods.filled(s.kind, dates, presence, fill_gaps)[1]

    def climates(block: fields.Block) -> dict[str, np.ndarray]:
        parts: dict[str, list[np.ndarray]] = {kind: [] for kind in kinds}
        for s, share in zip(series, shares, strict=True):
            stored = fields.read(s.pieces, model.axes, block)[:, s.steps.stored]
            parts[s.kind].append(periods.average(s.convert(stored, s.steps.days), share))
        return {k: (np.mean if k == "temperature" else np.sum)(own, 0) for k, own in parts.items()}

    def chunks() -> Iterator[Chunk]:
        first, filled = 0, Counter[str]()
        for block in blocks:
            values = climates(block)
            reasons = faults(values)
            for kind, table in values.items():
                filled[kind] += periods.fill_cells(kind, dates, table, reasons, fill_gaps)
            yield screened(first + np.arange(len(reasons)), dates, values, reasons)
            first += len(reasons)
        notes.extend(
            f"Missing or invalid values of {kind} were filled in {count:,} cell(s)."
            for kind, count in filled.items()
            if count
        )

    coordinates = {axis: model.array[axis].values for axis in model.axes}
    return Source(coordinates, chunks(), notes, kinds, axes.labels(model))
