"""Adding rows up: a line list, the parts of a period, and the halves of a week at New Year."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from seasonal.errors import InputError, unknown
from seasonal.tables import names
from seasonal.tables.columns import counts
from seasonal.tables.columns.numbers import Numbers, is_missing
from seasonal.tables.columns.places import Places, find_places, wanted_rows
from seasonal.tables.context import Ambiguous, Context, find_column, listed
from seasonal.tables.grid import Column, Table, first_rows, group
from seasonal.tables.records import Cases
from seasonal.tables.time.choice import Timeline, find_timeline
from seasonal.tables.time.dates import NONE
from seasonal.tables.time.spacing import Periods
from seasonal.tables.time.stamps import is_period, stamp

from .rows import is_unknown

_BIRTH = re.compile(r"birth|^dob$|naiss|nacim|nasc")


def parts_of_periods(
    table: Table, counted: Column, periods: Periods, places: Places, context: Context
) -> np.ndarray:
    """A number for each row, which rows share if --add-over adds them up."""
    text, columns = context.options.add_over, context.added_over(table.columns)
    if text is None or context.want == "weather":
        return np.arange(len(table))
    cells = group([places.index, periods.start, periods.end], len(table))
    every = text.strip().lower() == "all" and not columns
    for part in [] if every or find_column(text, columns) else text.split(","):
        if not find_column(part, columns):
            raise unknown("--add-over", part.strip(), [c.name for c in table.columns])
    sizes = np.bincount(cells)
    shared = sizes[cells] > 1
    for column in table.columns if every else columns:
        totals = column.where(lambda text: names.key(text) in names.EVERYONE)
        totals |= _sums_the_rest(column, cells, counted)
        column.refuse(
            totals & shared & (np.bincount(cells, ~totals)[cells] > 0),
            "is a total, so adding it to its parts would count them twice. Write it as Total in "
            "every period, or set --location-column to read it apart.",
        )
    keys = group([cells, *(column.codes for column in columns)], len(table))
    if not every and keys.max() + 1 < len(table):
        return np.arange(len(table))  # they differ in more than was named, which is then reported
    if shared.any():
        context.note(f"Added {len(table):,} rows up into {cells.max() + 1:,}.")
    if sizes.min() < sizes.max():
        context.note(
            f"Periods have from {sizes.min()} to {sizes.max()} rows. One that is absent adds 0."
        )
    return cells


def _sums_the_rest(column: Column, cells: np.ndarray, counted: Column) -> np.ndarray:
    """The rows of a label whose count is the sum of two or more others, in every period."""
    values = np.array([float(t) if t.isdecimal() else 0.0 for t in counted.texts])[counted.index]
    telling = (np.bincount(cells)[cells] > 2) & (values > 0)
    half = 2 * values == np.bincount(cells, values)[cells]
    hits, tries = (np.bincount(column.index, rows) for rows in (half & telling, telling))
    return ((hits == tries) & (hits >= 3))[column.index] & (column is not counted)


def join_halves(
    cells: np.ndarray, periods: Periods, places: Places, context: Context
) -> np.ndarray:
    """The same numbers, but shared by the two halves of each week that New Year splits."""
    firsts = first_rows(cells)
    firsts = firsts[np.lexsort((periods.start[firsts], places.index[firsts]))]
    a, b = firsts[:-1], firsts[1:]
    halves = (places.index[a] == places.index[b]) & (periods.end[a] == periods.start[b])
    halves &= periods.end[b] - periods.start[a] == 7
    if not halves.any():
        return cells
    context.note(f"Joined the two halves of {halves.sum():,} week(s) at New Year.")
    renamed = np.arange(cells.max() + 1)
    renamed[cells[b[halves]]] = cells[a[halves]]
    return group([renamed[cells]], len(cells))


def add_counts(
    cells: np.ndarray, values: np.ndarray, least: np.ndarray | None, most: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Each cell's sum, and its bounds if a part is censored. A blank part blanks the sum."""
    sums = np.bincount(cells, values)
    if most is None:
        return sums, None, None
    low, high = (
        np.where(np.isnan(sums), np.bincount(cells, np.where(np.isnan(values), b, values)), np.nan)
        for b in (0 * most if least is None else least, most)
    )
    return sums, (low if (low > 0).any() else None), high


def add_population(cells: np.ndarray, people: np.ndarray, context: Context) -> np.ndarray:
    """Each cell's population: the one that its rows all give, or else their sum."""
    if cells.max() + 1 == len(cells):
        return people
    rows = pd.Series(people).groupby(cells)
    differ = (rows.nunique() > 1)[rows.count() > 1]
    if differ.mean() > 0.5:
        context.note(
            "The rows that were added give different populations, so those were added too."
        )
        return np.bincount(cells, people)
    say = context.warn if differ.any() else context.note
    say("Most rows that were added give the same population, so one was taken, and not their sum.")
    return rows.median().to_numpy()


def add_completeness(
    column: Column, shares: np.ndarray, parts: np.ndarray, cells: np.ndarray, periods: Periods
) -> np.ndarray:
    """Each cell's completeness. `parts` are the cells before the halves of weeks were joined.

    The share of a sum is the mean of its terms' shares, weighted by their true cases. Days can
    stand for those in the halves of a week. Nothing can in groups of people, so they must agree.
    """
    one = first_rows(parts)
    first = shares[one][parts]
    column.refuse(
        ~np.isclose(shares, first, equal_nan=True),
        "differs from a row that it is added to, so the completeness of their sum is unknown. "
        "Give them one value, or read them apart with --where or --location-column.",
    )
    days = (periods.end - periods.start)[one]
    weights = days / np.bincount(cells[one], days)[cells[one]]
    return np.minimum(np.bincount(cells[one], weights * shares[one]), 1)


def count_patients(table: Table, context: Context) -> Cases:
    """The rows of a line list, counted in every period from the first to the last."""
    line = _patients_timeline(table, context)
    dated = line.times.start != NONE
    undated = line.columns[-1].where(lambda text: is_missing(text) or is_unknown(text))
    line.cited.refuse(~dated & ~undated, "is not a date. Correct it, or leave it empty.")
    if not dated.any():
        raise InputError(f"No row has a date in {line.cited.name!r}. Set --time-column.")
    if not dated.all():
        context.warn(f"{(~dated).sum():,} row(s) have no {line.cited.name!r}, and are not counted.")
    table, line = table.take(dated), line.take(dated)
    places = find_places(table, np.arange(len(table)), context)
    keep = wanted_rows(places, True, context)
    edges = _edges(line, context)
    period = np.searchsorted(edges, line.times.start, side="right") - 1
    line.cited.refuse(
        line.times.end > edges[period + 1],
        f"does not lie within one {context.options.count_by}. "
        "Choose another --count-by, or --time-column.",
    )
    present, place = np.unique(places.index[keep], return_inverse=True)
    length = len(edges) - 1
    values = np.bincount(
        place * length + period[keep], _patients(table, context)[keep], len(present) * length
    )
    context.facts += [("Time", listed(line.columns)), ("Calendar", f"{context.options.count_by}s")]
    used = {column.name for column in (*line.columns, *places.columns)}
    if others := [column for column in table.columns if column.name not in used]:
        context.facts.append(("Other columns", listed(others)))
    context.note(
        f"Counted {keep.sum():,} row(s) by the {context.options.count_by} of {line.cited.name!r}. "
        "A period with no row has 0 cases. "
        "The first and the last period may be incomplete."
    )
    start, end = (np.tile(e, len(present)).astype("datetime64[D]") for e in (edges[:-1], edges[1:]))
    location = places.per_row(np.repeat(present, length))
    return Cases(start, end, values, None, location, notes=tuple(context.notes))


def _is_day(text: str) -> bool:
    found = stamp(text)
    return found is not None and (
        found.kind in ("day", "dmy") or (len(text) == 8 and is_period(text))
    )


def _patients_timeline(table: Table, context: Context) -> Timeline:
    dates = [c for c in table.columns if c.mostly(_is_day) and not names.is_clerical(c.name)]
    if dates and not context.named(table, "time_column"):
        events = [column for column in dates if not _BIRTH.search(names.key(column.name))]
        if len(events) != 1:
            raise Ambiguous(
                f"The dates are in {listed(dates)}. Name those to count by with --time-column."
            )
        context = replace(context, options=replace(context.options, time_column=events[0].name))
    line = find_timeline(table, context)
    if line.normals:
        raise InputError(f"{line.cited.name!r} gives months with no year. Add a year column.")
    return line


def _patients(table: Table, context: Context) -> np.ndarray:
    """How many patients each row stands for: one, unless --cases-column says."""
    if named := context.named(table, "cases_column", joint="+"):
        context.facts.append(("Cases", " + ".join(repr(c.name) for c in named)))
        values = counts.read_cases(named, Numbers(named, table, context), context)[0]
        named[0].refuse(np.isnan(values), "is no count, so it cannot be added. Correct it.")
        return values
    context.facts.append(("Cases", "one for each row"))
    for column in table.columns:
        tallies = names.role(column.name) in ("cases", "count")
        tallies &= not counts.numbers_the_rows(column, table)
        if tallies and column.mostly(str.isdecimal) and not {*column.texts} <= {"", "0", "1"}:
            context.warn(
                f"Each row was counted as one patient, whatever its {column.name!r}. To add that "
                "column up instead, name it with --cases-column."
            )
    return np.ones(len(table))


def _edges(line: Timeline, context: Context) -> np.ndarray:
    """The first day of each period that is counted, and the day after the last."""
    first, last = int(line.times.start.min()), int(line.times.start.max())
    if context.options.count_by == "day":
        return np.arange(first, last + 2)
    if context.options.count_by == "month":
        low, high = np.array([first, last], "datetime64[D]").astype("datetime64[M]")
        return np.arange(low, high + 2).astype("datetime64[D]").astype(np.int64)
    if context.options.weeks not in (None, "iso", "mmwr"):
        raise InputError("--count-by week takes --weeks iso or --weeks mmwr.")
    if (line.times.end == NONE).any():
        day = "Sunday" if context.options.weeks == "mmwr" else "Monday"
        first -= (first + 3 + (day == "Sunday")) % 7
        context.note(f"The weeks start on {day}; --weeks overrides this.")
    return np.arange(first, last + 8, 7)
