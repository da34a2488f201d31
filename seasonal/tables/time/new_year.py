"""Numbered weeks at New Year: padding, halves of a week, and weeks filed under the wrong year."""

from dataclasses import replace

import numpy as np

from seasonal.tables.columns.numbers import is_missing
from seasonal.tables.columns.places import location_columns
from seasonal.tables.context import Context
from seasonal.tables.grid import Column, Table, first_rows, group

from .choice import Timeline
from .dates import NONE, Times, resolve
from .stamps import Stamp
from .weeks import CALENDARS, new_year

UNKNOWN_WEEK = 99


def mend_weeks(
    table: Table, line: Timeline, figures: list[Column], context: Context
) -> tuple[Timeline, np.ndarray]:
    """The timeline with each week in its place, and which rows are not padding."""
    assert line.times.weeks is not None
    written, week = line.times.weeks.T
    places = [column.filled_down().codes for column in location_columns(table, context)]
    before, after = _neighbours(group(places, len(table)), week >= 0)
    blank = np.all([column.where(is_missing) for column in figures], axis=0)
    empty = np.all([column.where(_is_nothing) for column in figures], axis=0)

    year = written + _years_out(written, week, before, after)
    if (moved := year != written).any():
        context.note(
            f"{line.cited.cite(int(moved.argmax()))} lies at New Year among its neighbours, so it "
            f"was read as week {week[moved][0]} of {year[moved][0]} ({moved.sum():,} row(s))."
        )
    padding = _padding(year, week, empty, blank, context)
    if (padding & ~blank).any():
        context.note(
            f"Left out {padding.sum():,} row(s) of zeros for weeks 0 and 53, which pad the years."
        )
    times = line.times
    if moved.any() or padding.any():
        context.notes[:] = [note for note in context.notes if note not in times.guesses]
        times = _resolved(year, np.where(padding, -1, week), line.cited, context)
    # Days summed by calendar year and ISO week give both halves the same number.
    for i in np.flatnonzero(moved):
        for first, second in ((before[i], i), (i, after[i])):
            if min(first, second) >= 0 and times.start[first] == times.start[second] != NONE:
                times.end[first] = times.start[second] = new_year(written[second])
    if context.options.weeks == "jan1":  # with no week 53, week 52 takes the spare days
        spare = (week == 52) & ~np.isin(year, year[(week == 53) & ~padding])
        times.end[spare] = new_year(year[spare] + 1)
    real = (week >= 0) & (week != UNKNOWN_WEEK) & ~padding & ~blank
    if (absent := real & (times.start == NONE)).any():
        remedy = _remedy(year[real], week[real])
        line.cited.refuse(absent, f"is not among the {times.calendar}. {remedy}")
    return replace(line, times=times), ~padding


def _is_nothing(text: str) -> bool:
    return is_missing(text) or not text.strip("0.,")


def _neighbours(place: np.ndarray, dated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dated row of the same place before each row, and that after it; -1 if there is none."""
    rows = np.flatnonzero(dated)
    rows = rows[np.argsort(place[rows], kind="stable")]
    same = place[rows[1:]] == place[rows[:-1]]
    before, after = np.full((2, len(place)), -1)
    before[rows[1:][same]], after[rows[:-1][same]] = rows[:-1][same], rows[1:][same]
    return before, after


def _years_out(
    year: np.ndarray, week: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """-1 for a last week that bears the new year, and 1 for a first week that bears the old."""

    def is_at(rows: np.ndarray, years: int, weeks: list[int]) -> np.ndarray:
        return (rows >= 0) & (year[rows] == year + years) & np.isin(week[rows], weeks)

    late = np.isin(week, [52, 53]) & is_at(after, 0, [1])
    late &= is_at(before, -1, [51, 52, 53]) | ((before < 0) & is_at(after[after], 0, [2]))
    early = (week == 1) & is_at(before, 0, [52]) & ~late[before]
    early &= is_at(after, 1, [1, 2]) | ((after < 0) & is_at(before[before], 0, [51]))
    return early.astype(np.int32) - late


def _padding(
    year: np.ndarray, week: np.ndarray, empty: np.ndarray, blank: np.ndarray, context: Context
) -> np.ndarray:
    """The weeks 0 and 53 that are empty in every location, if the calendar lacks one of them.

    A real week with no cases cannot then be told from padding, and is left as a gap.
    """
    cell = group([year, week], len(year))
    idle = np.isin(week, [0, 53]) & (np.bincount(cell, ~empty)[cell] == 0)
    zeros = idle & (week == 53) & ~blank
    systems = [context.options.weeks] if context.options.weeks else ["iso", "mmwr"]
    fits = any(CALENDARS[system].has(year[zeros], week[zeros]).all() for system in systems)
    split = ((week == 0) & ~idle).any()
    return idle & (not fits or ((week == 0) & (not split)))


def _resolved(year: np.ndarray, week: np.ndarray, cited: Column, context: Context) -> Times:
    cell = group([year, week, cited.index], len(year))
    firsts = first_rows(cell).tolist()
    stamps = [
        Stamp("week", (int(year[i]), int(week[i]), 1, -1)) if week[i] >= 0 else None for i in firsts
    ]
    column = replace(cited, codes=cell + 1, pool=["", *map(cited.text, firsts)])
    return resolve(stamps, column, context)


def _remedy(year: np.ndarray, week: np.ndarray) -> str:
    """Name only the calendars that have all these weeks."""
    fitting = [
        f"--weeks {system} for {calendar.title}"
        for system, calendar in CALENDARS.items()
        if calendar.has(year, week).all()
    ]
    return f"Correct it, or set {', or '.join(fitting)}." if fitting else "Correct it."
