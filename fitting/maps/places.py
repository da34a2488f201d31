"""Open the weather of a map, which is a table of locations or a grid."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from seasonal import InputError
from seasonal.internal import CHECK, LIMITS, FillGaps, ReadOptions, unknown
from seasonal.tables import Weather, read_weather

from .chunks import CELLS, NUMBERS, Chunk, Source, faults, screened
from .grids.files import is_grid, open_files
from .grids.reader import read_grid


@contextmanager
def open_source(
    source: Any, wanted: tuple[str, ...], fill_gaps: FillGaps, options: Mapping[str, Any]
) -> Iterator[Source]:
    """The places of a source. A grid's files stay open until the block ends."""
    parts = [*source] if isinstance(source, list | tuple) else [source]
    reading = ReadOptions.from_keywords(options)
    if fill_gaps not in get_args(FillGaps):
        raise unknown("--fill-gaps", fill_gaps, get_args(FillGaps))
    if not parts:
        raise InputError("The list of sources is empty. Give a table, or a grid's files.")
    if reading.covariates:
        raise InputError("A map varies only temperature and rainfall. Leave --covariate out.")
    with ExitStack() as stack:
        if len(parts) == 1 and not is_grid(parts[0]):
            found = _table(read_weather(parts[0], **options), wanted, fill_gaps)
        else:
            found = read_grid(open_files(parts, stack), wanted, fill_gaps, reading)
        for name in wanted:
            if name in found.variables:
                continue
            lack = f"The model reads the {name}, but the map was made without it"
            found.notes.append(
                f"{lack}, as asked."
                if getattr(reading, f"{name}_column") == "none"
                else f"{CHECK}{lack}, since none was found. Name it with --{name}-column, or add "
                f"a grid's other file with --climate. To go without, set --{name}-column none."
            )
        yield found


def _table(weather: Weather, wanted: tuple[str, ...], fill_gaps: FillGaps) -> Source:
    if any(name in weather.variables for name in wanted):
        weather = replace(weather, **dict.fromkeys({*LIMITS} - {*wanted}))  # type: ignore[arg-type]
    places, notes = weather.split() or {"": weather}, [*weather.notes]
    for name in weather.variables:
        bare = [place for place, own in places.items() if np.isnan(own.variables[name]).all()]
        if bare and len(weather.variables) > 1:
            notes.append(
                f"{CHECK}{len(bare)} location(s) have no {name} ({', '.join(bare[:5])}"
                f"{', ...' * (len(bare) > 5)}), so any R0 of theirs is without it. Supply it."
            )
    return Source(
        {"location": np.array([*places], object)},
        _groups(places, fill_gaps, notes),
        notes,
        tuple(weather.variables),
        announced=tuple(weather.notes),
    )


def _groups(
    places: Mapping[str, Weather], fill_gaps: FillGaps, notes: list[str]
) -> Iterator[Chunk]:
    """Neighbouring locations go together for as long as they have the same rows."""
    group: list[tuple[int, dict[str, np.ndarray]]] = []
    calendar: Any = None
    filled: list[str] = []

    def flush() -> Iterator[Chunk]:
        if group:
            values = {name: np.stack([own[name] for _, own in group]) for name in group[0][1]}
            edges = None if calendar[0] else np.array(calendar[1], "datetime64[D]")
            yield screened(np.array([cell for cell, _ in group]), edges, values, faults(values))
            group.clear()

    for cell, weather in enumerate(places.values()):
        try:
            rows = weather.filled(fill_gaps)
        except InputError as error:
            yield Chunk(np.zeros(0, int), None, {}, {cell: str(error)})
            continue
        filled += [note for note in rows.notes if note not in weather.notes]
        values = {name: v for name in LIMITS if (v := getattr(rows, name)) is not None}
        own = (rows.normals, np.append(rows.start, rows.end[-1]).astype(int).tolist(), [*values])
        if own != calendar or len(group) >= min(CELLS // 8, NUMBERS // len(rows)):
            yield from flush()
        calendar = own
        group.append((cell, values))
    yield from flush()
    notes += filled[:5] + [f"There are {len(filled) - 5:,} more notes on gaps."] * (len(filled) > 5)
