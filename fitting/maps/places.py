"""Climates for a map, read a chunk at a time from a table or from a NetCDF grid."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seasonal import InputError
from seasonal.internal import (
    DAY,
    LIMITS,
    MONTH,
    FillGaps,
    ReadOptions,
    import_extra,
    parse_rainfall_unit,
    parse_temperature_unit,
    rainfall_unit,
    temperature_unit,
    to_celsius,
    unknown,
)
from seasonal.tables import Weather, read_weather

MASKED = "masked"
_CELLS, _NUMBERS = 2048, 4_000_000  # the most cells, and the most values of a variable, in a chunk
_NAMES = {
    "temperature": (
        "temperature",
        "air_temperature",
        "t2m",
        "2t",
        "tas",
        "tmp",
        "temp",
        "tavg",
        "tmean",
        "tg",
        "air",
    ),
    "rainfall": (
        "rainfall",
        "precipitation",
        "precipitation_flux",
        "precip",
        "pr",
        "tp",
        "pre",
        "prcp",
        "rain",
        "rr",
        "ppt",
        "prectotcorr",
    ),
}


class Chunk(NamedTuple):
    """Cells that share a calendar: `edges` are dates, or None for twelve monthly normals."""

    cells: np.ndarray
    edges: np.ndarray | None
    values: dict[str, np.ndarray]  # (cells, periods), in °C and mm/day
    reasons: dict[int, str]  # for cells outside `cells` that have no usable climate


@dataclass(frozen=True)
class Source:
    coordinates: dict[str, np.ndarray]  # one for each axis; the cells run through them in C order
    chunks: Iterator[Chunk]
    notes: list[str]
    variables: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coordinates.values()))


def open_source(
    source: Any, wanted: tuple[str, ...], fill_gaps: FillGaps, options: Mapping[str, Any]
) -> Source:
    if isinstance(source, str | Path) and is_netcdf(Path(source)):
        xarray = import_extra("xarray", "netcdf")
        try:
            source = xarray.open_dataset(source, cache=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot read {source} as NetCDF ({error}). Check the file, and the netcdf extra."
            ) from None
    if hasattr(source, "data_vars"):
        return _grid(source, wanted, ReadOptions(**options))
    weather = read_weather(source, **options)
    if weather.covariates:
        raise InputError("A map varies only temperature and rainfall. Leave --covariate out.")
    if any(name in weather.variables for name in wanted):
        weather = replace(weather, **dict.fromkeys({*LIMITS} - {*wanted}))  # type: ignore[arg-type]
    places = weather.split() or {"": weather}
    return Source(
        {"location": np.array([*places], object)},
        _table(places, fill_gaps),
        [*weather.notes],
        tuple(weather.variables),
    )


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.suffix.lower() in (".nc", ".nc4") or file.read(4) in (
                b"CDF\x01",
                b"CDF\x02",
                b"CDF\x05",
                b"\x89HDF",
            )
    except OSError:
        return False  # the table reader says what is wrong


def _screened(cells: np.ndarray, edges: np.ndarray | None, values: dict[str, np.ndarray]) -> Chunk:
    reasons = np.full(len(cells), "", object)
    for name, table in values.items():
        low, high, unit = LIMITS[name]
        reasons[((table < low) | (table > high)).any(1)] = (
            f"The {name} is outside {low:g} to {high:g} {unit}. Check its unit."
        )
        reasons[np.isnan(table).any(1)] = f"The {name} has gaps. Fill them."
    for table in values.values():
        reasons[np.isnan(table).all(1)] = MASKED
    good = reasons == ""
    return Chunk(
        cells[good],
        edges,
        {n: v[good] for n, v in values.items()},
        dict(zip(cells[~good].tolist(), reasons[~good], strict=True)),
    )


def _table(places: Mapping[str, Weather], fill_gaps: FillGaps) -> Iterator[Chunk]:
    """Neighbouring locations go together for as long as they have the same rows."""
    group: list[tuple[int, dict[str, np.ndarray]]] = []
    calendar: Any = None

    def flush() -> Iterator[Chunk]:
        if group:
            values = {name: np.stack([own[name] for _, own in group]) for name in group[0][1]}
            edges = None if calendar[0] else np.array(calendar[1], "datetime64[D]")
            yield _screened(np.array([cell for cell, _ in group]), edges, values)
            group.clear()

    for cell, weather in enumerate(places.values()):
        try:
            rows = weather.filled(fill_gaps)
        except InputError as error:
            yield Chunk(np.zeros(0, int), None, {}, {cell: str(error)})
            continue
        values = {name: v for name in LIMITS if (v := getattr(rows, name)) is not None}
        own = (rows.normals, np.append(rows.start, rows.end[-1]).astype(int).tolist(), [*values])
        if own != calendar or len(group) >= min(_CELLS // 8, _NUMBERS // len(rows)):
            yield from flush()
        calendar = own
        group.append((cell, values))
    yield from flush()


def _variable(data: Any, kind: str, chosen: str | None) -> Any:
    known = [str(name) for name in data.data_vars]
    if chosen is not None:
        if chosen != "none" and chosen not in known:
            raise unknown("variable", chosen, known)
        return None if chosen == "none" else data[chosen]
    found = [n for n in known if n.lower() in _NAMES[kind]]
    found = found or [
        n
        for n in known
        if data[n].attrs.get("standard_name") in _NAMES[kind]
        and not any(x in n.lower() for x in ("min", "max"))
    ]
    if len(found) > 1 or (not found and kind == "temperature"):
        raise InputError(
            f"Cannot tell which of {', '.join(found or known)} is the mean {kind}. Name it with "
            f"--{kind}-column."
        )
    return data[found[0]] if found else None


def _calendar(times: Any) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """The order to read the steps in, their edges (None for normals), and their lengths in days."""
    normal = np.diff(
        np.arange("2001-01", "2002-02", dtype="datetime64[M]").astype("datetime64[D]")
    ).astype(float)
    if times.dtype.kind in "iuf":
        if len(times) != 12 or np.ptp(times.values) != 11:
            raise InputError(
                f"The axis {times.name!r} holds neither dates nor 12 months. Give it CF time units."
            )
        return np.argsort(times.values), None, normal
    order = np.argsort(times.values)
    year, month, day = (getattr(times.dt, part).values[order] for part in ("year", "month", "day"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    if (np.diff(months).astype(int) == 1).all() and len(months) >= 12:
        if len(months) == 12:
            return order[np.argsort(month)], None, normal
        edges = np.append(months, months[-1] + MONTH).astype("datetime64[D]")
        return order, edges, np.diff(edges).astype(float)
    dates = months.astype("datetime64[D]") + (day - 1) * DAY
    steps = np.diff(dates).astype(int)
    if len(dates) < 12 or steps.min() < 1 or steps.max() > 2 * np.median(steps):
        raise InputError(
            "The grid needs regular steps of a day to a month, over at least a year, in a real "
            "calendar. "
            'Resample it first, as with xarray\'s .resample(time="MS").mean().'
        )
    edges = np.append(dates, dates[-1] + int(np.median(steps)) * DAY)
    return order, edges, np.diff(edges).astype(float)


def _converter(kind: str, variable: Any, options: ReadOptions, days: np.ndarray) -> tuple[Any, str]:
    stated, told = str(variable.attrs.get("units", "")), getattr(options, f"{kind}_unit")
    unsure = InputError(
        f"The unit of {variable.name!r} is {stated or 'not stated'}, which does not settle its "
        f"meaning. Give --{kind}-unit."
    )
    if kind == "temperature":
        scale = (
            parse_temperature_unit(told) if told else temperature_unit(stated) if stated else "C"
        )
        if scale is None:
            raise unsure
        return lambda values: to_celsius(values, scale), scale
    unit = parse_rainfall_unit(told) if told else rainfall_unit(stated)
    # ERA5's monthly means say "m" and mean metres a day.
    if unit is None or (not told and unit.depth == "m" and unit.per is None and days.max() > 2):
        raise unsure
    # Packed grids hold tiny negative amounts of rain.
    return lambda v: np.where((r := unit.to_mm_per_day(v, days)) > -0.01, np.maximum(r, 0), r), str(
        unit
    )


def _grid(data: Any, wanted: tuple[str, ...], options: ReadOptions) -> Source:
    found = {kind: _variable(data, kind, getattr(options, f"{kind}_column")) for kind in wanted}
    variables = {kind: v for kind, v in found.items() if v is not None}
    if not variables:
        raise InputError(
            f"The grid has no {' or '.join(wanted)}. Name it with --{wanted[0]}-column."
        )
    first = next(iter(variables.values()))
    named = (
        [options.time_column]
        if options.time_column
        else ["time", "valid_time", "month", "date", "t"]
    )
    time = next((d for d in first.dims if str(d).lower() in map(str.lower, named)), None)
    if time is None:
        raise InputError(
            f"None of the axes {', '.join(first.dims)} is time. Name it with --time-column."
        )
    axes = [d for d in first.dims if d != time]
    if not axes or any({*v.dims} != {*first.dims} for v in variables.values()):
        raise InputError(
            "A map needs temperature and rainfall on one grid with an axis of places. Regrid them."
        )
    order, edges, days = _calendar(data[time])
    converters = {kind: _converter(kind, v, options, days) for kind, v in variables.items()}
    notes = [
        f"The {kind} is {variables[kind].name!r}, in {unit}."
        for kind, (_, unit) in converters.items()
    ]
    shape = [data.sizes[d] for d in axes]

    def chunks() -> Iterator[Chunk]:
        size = max(1, min(_CELLS, _NUMBERS // len(order)))
        depth = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= size)
        step, cell = size // math.prod(shape[depth + 1 :]), 0
        for outer in np.ndindex(*shape[:depth]):
            for start in range(0, shape[depth], step):
                part = dict(zip(axes, (*outer, slice(start, start + step)), strict=False))
                values = {}
                for kind, variable in variables.items():
                    block = variable.isel(part).load().transpose(*axes[depth:], time).values
                    values[kind] = converters[kind][0](
                        block.reshape(-1, len(order))[:, order].astype(float)
                    )
                count = len(values[kind])
                yield _screened(cell + np.arange(count), edges, values)
                cell += count

    return Source({str(d): data[d].values for d in axes}, chunks(), notes, tuple(variables))
