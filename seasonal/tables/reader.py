"""The steps from a source to checked records: grid, table, columns, periods, values."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from seasonal.errors import CHECK, InputError, SeasonalWarning

from . import names
from .columns import completeness, counts, covariates, providers, weather
from .columns.numbers import Numbers
from .columns.places import Places, find_places, location_columns, wanted_rows
from .context import Context, NotHere, listed
from .files.containers import open_source
from .grid import Column, Grid, Table, first_rows, group
from .inspection import Inspection
from .layout import adding, groups, reshape, rows, selection
from .layout.header import find_table
from .layout.surroundings import with_year
from .records import Cases
from .time.choice import Timeline, find_timeline, time_columns
from .time.new_year import mend_weeks
from .time.spacing import Periods, find_periods
from .weather_rows import as_normals, weather_of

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
        if own.options.count_by and own.want != "weather":
            lone = grid.codes.shape[1] == 1  # a column of dates is line list enough
            return _read_line_list(find_table(grid, own, 0 if lone else None), own)
        return _read_table(_long_table(grid, title, own), own, with_weather)

    found = read_source(source, context, understand)
    record = found.weather if found.cases is None else found.cases
    for note in () if record is None else record.notes:
        if note.startswith(CHECK):
            warnings.warn(note, SeasonalWarning, stacklevel=4)
    return found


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


def _read_line_list(table: Table, context: Context) -> Inspection:
    providers.recognise(table, context)
    table = selection.apply_where(table, context)
    covariates.set_aside(table, context)
    covariates.check_found(table, context)
    table = groups.select(table, context)
    beside = context.named(table, "population_column") + context.named(table, "completeness_column")
    if table.covariates or beside:
        raise InputError(
            "--count-by reads only cases. Give covariates in a file with --climate. To keep a "
            "population or a completeness, give a table with one row for each period."
        )
    return Inspection(adding.count_patients(table, context), tuple(context.facts))


def _long_table(grid: Grid, title: str, context: Context) -> Table:
    table = find_table(grid, context)
    providers.recognise(table, context)
    table = selection.apply_where(table, context)
    covariates.set_aside(table, context)
    completeness.set_aside(table, context)
    table = reshape.melt_periods(table, title, context)
    if not groups.is_indicator(table, context):
        table = groups.select(table, context)
    if table.provider is None:
        table = reshape.melt_places(table, title, context)
    table = reshape.unstack(table, context)
    covariates.set_aside(table, context)  # those that were indicators
    covariates.check_found(table, context)
    completeness.set_aside(table, context)
    completeness.check_found(table, context)
    table = groups.select(table, context)  # an indicator that could not be unstacked
    groups.check_found(table, context)
    return with_year(table, title, context)


def _choose(table: Table, line: Timeline, context: Context, with_weather: bool) -> _Measures:
    taken = {*line.columns, *time_columns(table), *location_columns(table, context)}
    taken |= {*context.added_over(table.columns)}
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
        if found.population is not None:
            counts.check_population(found.cases, found.population, free, context)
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
            + rows.LINE_LIST * (context.want != "weather")
            + context.group_remedy()
        )
    if line.normals and found.cases:
        raise NotHere(f"{line.cited.name!r} gives months with no year. Add a year column.")
    return found


def _read_table(table: Table, context: Context, with_weather: bool) -> Inspection:
    line = find_timeline(table, context)
    measures = _choose(table, line, context, with_weather)
    if line.times.weeks is not None:
        deciding = measures.cases or [*measures.all(), *table.covariates.values()]
        line, real = mend_weeks(table, line, deciding, context)
        table, measures, line = table.take(real), measures.take(real), line.take(real)
    figures = [*measures.all(), *table.covariates.values()]
    numbers = Numbers(figures, table, context)
    context.facts.append(("Time", listed(line.columns)))

    dated = rows.dated_rows(table, line, figures, numbers, context)
    table, measures, line = table.take(dated), measures.take(dated), line.take(dated)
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
    cells = np.arange(len(table))
    if measures.cases:
        rows.check_gregorian(cited, periods, context)
        if periods.seconds is not None:
            raise InputError(
                f"{cited.name!r} gives several times of day. To add the cases up, name them with "
                "--cases-column, and pass --count-by day, week or month."
            )
        cells = adding.parts_of_periods(table, measures.cases[0], periods, places, context)
    one = first_rows(cells)
    for column in (*measures.weather.all(), *table.covariates.values()):
        column.refuse(
            column.codes != column.codes[one][cells],
            "differs from a row that it is added to. Give the weather in a file with --climate.",
        )
    each = table.take(one), cited.take(one), periods.take(one), places.take(one)
    if periods.seconds is None:
        rows.check_distinct(*each, used, can_add=bool(measures.cases))
        if len(line.columns) > 1 and not table.from_grid and len(one) == len(cells):
            rows.check_calendar_years(cited, periods, places, context)

    found = weather_of(measures.weather.take(one), *each, numbers, context)
    if found is not None and line.normals:
        found = as_normals(found)
    if not measures.cases:
        if found is None:
            raise InputError("The weather columns have no values. Export the table again.")
        return Inspection(replace(found, notes=tuple(context.notes)), tuple(context.facts))
    weekly = line.times.weeks is not None
    cases = _cases(measures, table.completeness, cells, periods, places, weekly, numbers, context)
    notes = tuple(context.notes)
    cases = replace(cases, weather=found and replace(found, notes=notes), notes=notes)
    population = (
        "" if cases.population is None or not measures.population else measures.population.name
    )
    return Inspection(cases, tuple(context.facts), population, context.group or "")


def _dates(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]")


def _cases(
    measures: _Measures,
    received: Column | None,
    cells: np.ndarray,
    periods: Periods,
    places: Places,
    weekly: bool,
    numbers: Numbers,
    context: Context,
) -> Cases:
    """The cases, with the rows that share a number in `cells` added up."""
    values, least, most = counts.read_cases(measures.cases, numbers, context)
    rows.check_daily_counts(measures.cases[0], ~np.isnan(values), periods, places)
    context.facts.append(("Cases", " + ".join(repr(c.name) for c in measures.cases)))
    population = None
    if measures.population is not None:
        population = counts.read_population(measures.population, numbers, context)
        context.facts.append(("Population", repr(measures.population.name)))
    if population is not None:
        population = adding.add_population(cells, population, context)[cells]
    parts = cells
    if weekly:
        cells = adding.join_halves(cells, periods, places, context)
    shares = None
    if received is not None:
        shares = completeness.read(received, values, numbers, context)
        shares = adding.add_completeness(received, shares, parts, cells, periods)
    one = first_rows(cells)
    start, end = periods.start[one], periods.end[one]
    np.minimum.at(start, cells, periods.start)
    np.maximum.at(end, cells, periods.end)
    values, least, most = adding.add_counts(cells, values, least, most)
    people = None if population is None else population[one]
    location = places.per_row(places.index[one])
    start, end = _dates(start), _dates(end)
    cases = Cases(start, end, values, people, location, most, at_least=least, completeness=shares)
    steps = np.diff(cases.values)
    if cases.location is not None:
        steps = steps[cases.location[1:] == cases.location[:-1]]
    if len(steps) >= 24 and (steps >= 0).all() and steps.any():
        context.note("The cases never fall. If they are cumulative, give new cases instead.")
    return cases
