"""From the weather columns of a table's checked rows to `Weather`."""

from dataclasses import replace
from typing import Any

import numpy as np

from seasonal.errors import InputError

from .columns import covariates, providers, weather
from .columns.numbers import Numbers
from .columns.places import Places
from .context import Context
from .grid import Column, Table
from .records import Weather
from .time.hours import Days
from .time.spacing import Periods
from .units import parse_rainfall_unit


def weather_of(
    columns: weather.WeatherColumns,
    table: Table,
    cited: Column,
    periods: Periods,
    places: Places,
    numbers: Numbers,
    context: Context,
) -> Weather | None:
    """The weather in °C and mm/day, with hours reduced to days; None if there is none."""
    if not (columns.all() or table.covariates):
        return None
    days = None if periods.seconds is None else Days(periods, places.index, cited)
    temperature, unit = weather.read_temperature(columns, table, numbers, context)
    rainfall = None
    if columns.rain is not None:
        lengths = (periods.end - periods.start) / (days.per_day if days else 1)
        own = table.provider == "seasonal" or (periods.exclusive and _has_own_header(table))
        fell, differenced = _amounts(columns, days, numbers, context)
        if context.options.rainfall_unit is not None:
            rain_unit = parse_rainfall_unit(context.options.rainfall_unit)
        else:
            said = weather.said_of_rain(columns.rain, table, lengths, own)
            span = float(periods.end.max() - periods.start.min())
            said = replace(
                said, summed=said.summed or differenced, fahrenheit=unit == "F", span=span
            )
            rain_unit = weather.rainfall_unit(said, fell, lengths, context)
        context.facts.append(("Rainfall", f"{columns.rain.name!r}, in {rain_unit}"))
        rainfall = weather.read_rainfall(columns.rain, fell, lengths, rain_unit)
    series: dict[str, Any] = {}
    for name, values in (("temperature", temperature), ("rainfall", rainfall)):
        if values is not None and not np.isnan(values).all():
            series[name] = days.mean(values, name, context) if days else values
    if others := covariates.read(table, days, numbers, context):
        series["covariates"] = others
    if not series:
        return None
    if days:
        periods, places = periods.take(days.first), places.take(days.first)
    start, end = periods.start.astype("datetime64[D]"), periods.end.astype("datetime64[D]")
    return Weather(start, end, location=places.per_row(places.index), **series)


def _amounts(
    columns: weather.WeatherColumns, days: Days | None, numbers: Numbers, context: Context
) -> tuple[np.ndarray, bool]:
    """All the rain of each row in the file's own unit, and whether the file gave running sums."""
    assert columns.rain is not None
    fell = numbers.read(columns.rain, "rainfall")
    if columns.showers is not None:
        context.note(
            f"Added {columns.showers.name!r} to {columns.rain.name!r}, which leaves it out."
        )
        fell = fell + numbers.read(columns.showers, "rainfall")
    if days is not None and (each := days.unaccumulated(fell)) is not None:
        context.note(
            f"{columns.rain.name!r} is a running sum that restarts each day, as in ERA5-Land, so "
            "its differences were taken."
        )
        return each, True
    return fell, False


def _has_own_header(table: Table) -> bool:
    """Whether the columns are some of those that we write, or all of them and then covariates."""
    header = [*(column.name for column in (*table.columns, *table.set_aside())), *table.dropped]
    own = providers.OWN_COLUMNS
    return {"start", "end"} <= set(header) <= set(own) or header[: len(own)] == own


def as_normals(found: Weather) -> Weather:
    """The weather of months that have no year."""
    for name, part in (found.split() or {"": found}).items():
        if len(part) != 12:
            raise InputError(
                f"Months with no year are read as normals, which need all 12, but "
                f"{repr(name) if name else 'the table'} has {len(part)}. "
                "Add the other months, or a year column."
            )
    return replace(found, normals=True)
