"""The steps from a source to checked records: grid, table, columns, periods, values."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from seasonal.errors import InputError

from . import names
from .columns import counts, covariates, providers, weather
from .columns.numbers import Numbers
from .columns.places import Places, find_places, location_columns, wanted_rows
from .context import Context, NotHere, listed
from .files.containers import open_source
from .grid import Column, Grid, Table, group
from .inspection import Inspection
from .layout import reshape, rows
from .layout.header import find_table
from .records import Cases, Weather
from .time.choice import Timeline, find_timeline, time_columns
from .time.spacing import Periods, find_periods

Result = TypeVar("Result")


@dataclass
class _Measures:
    """The columns of figures."""

    cases: list[Column]
    population: Column | None
    weather: weather.WeatherColumns

    def all(self) -> list[Column]:
        return [*self.cases, *filter(None, [self.population]), *self.weather.all()]

    def take(self, keep: np.ndarray) -> "_Measures":
        population = self.population and self.population.take(keep)
        return _Measures([c.take(keep) for c in self.cases], population, self.weather.take(keep))


def read(source: Any, context: Context, with_weather: bool = True) -> Inspection:
    """Read a source of cases or weather."""

    def understand(grid: Grid, title: str, own: Context) -> Inspection:
        return _read_table(_long_table(grid, title, own), own, with_weather)

    return read_source(source, context, understand)


def read_source(
    source: Any, context: Context, understand: Callable[[Grid, str, Context], Result]
) -> Result:
    """What `understand` makes of a source's cells and title.

    Every failure is an `InputError` that begins with the source's name.
    """
    is_path = isinstance(source, str | os.PathLike)
    label = str(source)[:300] if is_path else "The DataFrame"
    try:
        sheets = open_source(source, context)
        return _read_sheets(sheets, Path(source).stem if is_path else "", context, understand)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except MemoryError:
        raise InputError(f"{label}: There is not enough memory. Export fewer rows.") from None
    except Exception as error:
        raise InputError(
            f"{label}: The table could not be understood ({type(error).__name__}: {error}). "
            "Save it as a plain CSV file with one header row, such as date,cases."
        ) from error


def _read_sheets(
    sheets: dict[str, Callable[[], Grid]],
    title: str,
    context: Context,
    understand: Callable[[Grid, str, Context], Result],
) -> Result:
    """The one sheet that holds the wanted table, even if that table then proves faulty."""
    outcomes: dict[str, tuple[Result | InputError, Context]] = {}
    for name, load in sheets.items():
        own = replace(context, notes=[*context.notes], facts=[*context.facts], unfit={}, absent={})
        own.facts += [("Sheet", name)] if name else []
        try:
            outcomes[name] = understand(load(), name if names.role(name) else title, own), own
        except InputError as error:
            outcomes[name] = error, own
    if not outcomes:
        raise InputError("The workbook has no sheets of cells. Export the table again.")
    found = [name for name, (result, _) in outcomes.items() if not isinstance(result, NotHere)]
    if len(found) > 1 and context.want == "any":
        found = [n for n in found if getattr(outcomes[n][0], "cases", True) is not None] or found
    if len(found) > 1:
        raise InputError(
            f"Several sheets hold tables: {', '.join(map(repr, found))}. Choose one with --sheet."
        )
    name = found[0] if found else next(iter(outcomes))
    result, own = outcomes[name]
    context.unfit |= own.unfit
    context.absent |= own.absent
    if not isinstance(result, InputError):
        return result
    others = " No other sheet has the table either." if len(sheets) > 1 and not found else ""
    raise InputError(f"Sheet {name!r}: {result}{others}") if name else result


def _long_table(grid: Grid, title: str, context: Context) -> Table:
    table = find_table(grid, context)
    providers.recognise(table, context)
    covariates.set_aside(table, context)
    table = reshape.melt_periods(table, title, context)
    if table.provider is None:
        table = reshape.melt_places(table, context)
    table = reshape.unstack(table, context)
    covariates.set_aside(table, context)  # those that were indicators
    covariates.check_found(table, context)
    return table


def _choose(table: Table, line: Timeline, context: Context, with_weather: bool) -> _Measures:
    taken = {*line.columns, *time_columns(table), *location_columns(table, context)}
    free = [column for column in table.columns if column not in taken]
    named = context.named(table, "cases_column", "+") if context.want != "weather" else []
    free = [column for column in free if column not in named]
    found = _Measures([], None, weather.WeatherColumns())
    if with_weather:
        found.weather = weather.weather_columns(table, free, context)
    has_weather = bool(found.weather.all() or table.covariates)
    weather_only = table.provider not in (None, "seasonal") and not named
    if context.want != "weather" and not weather_only:
        free = [column for column in free if column not in found.weather.all()]
        found.population = counts.population_column(table, free, context)
        free = [column for column in free if column is not found.population]
        found.cases = counts.case_columns(table, free, has_weather, context)
        if context.want == "any" and has_weather and not any(c.sample for c in found.cases):
            found.cases = []
    if not found.cases:
        found.population = None
    if not (found.cases or (has_weather and context.want != "cases")):
        what, flags = {
            "cases": ("cases", "--cases-column"),
            "weather": ("temperature or rainfall", "--temperature-column or --rainfall-column"),
            "any": (
                "cases or weather",
                "--cases-column, --temperature-column or --rainfall-column",
            ),
        }[context.want]
        other = "" if context.want == "cases" else ", or another driver with --covariate"
        raise NotHere(
            f"No column is known to hold {what}. Name one with {flags}{other}. "
            f"The columns are {listed(table.columns)}."
        )
    if line.normals and found.cases:
        raise NotHere(f"{line.cited.name!r} gives months with no year. Add a year column.")
    return found


def _read_table(table: Table, context: Context, with_weather: bool) -> Inspection:
    line = find_timeline(table, context)
    measures = _choose(table, line, context, with_weather)
    figures = [*measures.all(), *table.covariates.values()]
    numbers = Numbers(figures, table, context)
    context.facts.append(("Time", listed(line.columns)))

    dated = rows.dated_rows(table, line, figures, numbers, context)
    table, measures = table.take(dated), measures.take(dated)
    line = replace(line, times=line.times.take(dated), cited=line.cited.take(dated))
    places = find_places(table, group([line.times.start, line.times.seconds], len(table)), context)
    periods = find_periods(line, places.index, table.provider, context)
    context.facts.append(("Calendar", periods.description))

    used = [*line.columns, *places.columns, *measures.all()]
    read_names = {column.name for column in used}
    if unread := [column for column in table.columns if column.name not in read_names]:
        context.facts.append(("Not used", listed(unread)))
    keep = wanted_rows(places, bool(measures.cases), context)
    keep &= rows.whole_population_rows(table, used, periods, places, context)
    if table.from_grid and len(line.columns) > 1:
        keep &= rows.reported_span(periods, places, measures.all() or [*table.covariates.values()])
    table, measures, cited = table.take(keep), measures.take(keep), line.cited.take(keep)
    periods, places = periods.take(keep), places.take(keep)
    if periods.seconds is None:
        rows.check_distinct(table, cited, periods, places)
        if len(line.columns) > 1 and not table.from_grid:
            rows.check_calendar_years(cited, periods, places, context)
    elif measures.cases:
        raise InputError(
            f"{cited.name!r} gives several times of day. Add the cases up by day, week or month."
        )

    found = _weather(measures.weather, table, cited, periods, places, numbers, context)
    if found is not None and line.normals:
        found = _as_normals(found)
    if not measures.cases:
        if found is None:
            raise InputError("The weather columns have no values. Export the table again.")
        return Inspection(replace(found, notes=tuple(context.notes)), tuple(context.facts))
    cases = _cases(measures, periods, places, numbers, context)
    notes = tuple(context.notes)
    cases = replace(cases, weather=found and replace(found, notes=notes), notes=notes)
    return Inspection(cases, tuple(context.facts))


def _dates(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]")


def _cases(
    measures: _Measures, periods: Periods, places: Places, numbers: Numbers, context: Context
) -> Cases:
    values, least, most = counts.read_cases(measures.cases, numbers, context)
    rows.check_daily_counts(measures.cases[0], ~np.isnan(values), periods, places)
    context.facts.append(("Cases", " + ".join(repr(c.name) for c in measures.cases)))
    population = None
    if measures.population is not None:
        population = counts.read_population(measures.population, numbers, context)
        context.facts.append(("Population", repr(measures.population.name)))
    start, end = _dates(periods.start), _dates(periods.end)
    cases = Cases(
        start, end, values, population, places.per_row(places.index), most, at_least=least
    )
    steps = np.diff(cases.values)
    if cases.location is not None:
        steps = steps[cases.location[1:] == cases.location[:-1]]
    if len(steps) >= 24 and (steps >= 0).all() and steps.any():
        context.note("The cases never fall. If they are cumulative, give new cases instead.")
    return cases


def _weather(
    columns: weather.WeatherColumns,
    table: Table,
    cited: Column,
    periods: Periods,
    places: Places,
    numbers: Numbers,
    context: Context,
) -> Weather | None:
    if not (columns.all() or table.covariates):
        return None
    days = None if periods.seconds is None else weather.Days(periods, places.index, cited)
    temperature, unit = weather.read_temperature(columns, table, numbers, context)
    rainfall = None
    if columns.rain is not None:
        lengths = (periods.end - periods.start) / (days.per_day if days else 1)
        own = table.provider == "seasonal" or (periods.exclusive and _has_own_header(table))
        rainfall = weather.read_rainfall(columns.rain, table, lengths, own, unit, numbers, context)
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
    start, end = _dates(periods.start), _dates(periods.end)
    return Weather(start, end, location=places.per_row(places.index), **series)


def _has_own_header(table: Table) -> bool:
    """Whether the columns are some of those that we write, or all of them and then covariates."""
    header = [column.name for column in (*table.columns, *table.covariates.values())]
    own = providers.OWN_COLUMNS
    return {"start", "end"} <= set(header) <= set(own) or header[: len(own)] == own


def _as_normals(found: Weather) -> Weather:
    for name, part in (found.split() or {"": found}).items():
        if len(part) != 12:
            raise InputError(
                f"Months with no year are read as normals, which need all 12, but "
                f"{repr(name) if name else 'the table'} has {len(part)}. "
                "Add the other months, or a year column."
            )
    return replace(found, normals=True)
