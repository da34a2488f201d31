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
from .weeks import CALENDARS, choose_calendar, new_year

UNKNOWN_WEEK = 99


def mend_weeks(
    table: Table, line: Timeline, figures: list[Column], context: Context
) -> tuple[Timeline, np.ndarray]:
    """The timeline with each week in its place, and which rows are not padding."""
    assert line.times.weeks is not None
    written, week = line.times.weeks.T
    places = [column.filled_down().codes for column in location_columns(table, context)]
    place = group(places, len(table))
    run, lead = _runs(place, written, week)
    before, after = _neighbours(place[lead])
    blank = np.all([column.where(is_missing) for column in figures], axis=0)
    empty = np.all([column.where(_is_nothing) for column in figures], axis=0)

    out = _years_out(written[lead], week[lead], before, after)
    out[_stranded(place[lead], written[lead], week[lead])] = -1
    year = written + np.where(run >= 0, out[run], 0)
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
    for k in np.flatnonzero(out):
        for first, second in ((before[k], k), (k, after[k])):
            if (
                min(first, second) >= 0
                and times.start[lead[first]] == times.start[lead[second]] != NONE
            ):
                day = new_year(written[lead[second]])
                times.end[run == first], times.start[run == second] = day, day
    if context.options.weeks == "jan1":  # with no week 53, week 52 takes the spare days
        spare = (week == 52) & ~np.isin(year, year[(week == 53) & ~padding])
        times.end[spare] = new_year(year[spare] + 1)
    real = (week >= 0) & (week != UNKNOWN_WEEK) & ~padding & ~blank
    if (absent := real & (times.start == NONE)).any():
        remedy = _remedy(year[real], week[real], line.cited, context)
        line.cited.refuse(absent, f"is not among the {times.calendar}. {remedy}")
    return replace(line, times=times), ~padding


def _is_nothing(text: str) -> bool:
    return is_missing(text) or not text.strip("0.,")


def _runs(place: np.ndarray, year: np.ndarray, week: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's run of one place and week, numbered in time's order; and a row of each run."""
    rows = np.flatnonzero(week >= 0)
    steps = np.sign(np.diff((year * 100 + week)[rows[np.argsort(place[rows], kind="stable")]]))
    rows = rows[::-1] if steps.sum() < 0 else rows
    rows = rows[np.argsort(place[rows], kind="stable")]
    fresh = np.diff([place[rows], year[rows], week[rows]], prepend=-1).any(axis=0)
    run = np.full(len(place), -1)
    run[rows] = np.cumsum(fresh) - 1
    return run, rows[fresh]


def _neighbours(place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The run of the same place before each run, and that after it; -1 if there is none."""
    at, same = np.arange(len(place)), place[1:] == place[:-1]
    return np.where(np.append(False, same), at - 1, -1), np.where(
        np.append(same, False), at + 1, -1
    )


def _stranded(place: np.ndarray, year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """Last weeks that stand alone in their year, and would fill a gap in the year before."""
    key = (place * 10_000 + year) * 100 + week
    has = [np.isin(key + step, key) for step in (-1, -100, -101, 1 - week)]
    return np.isin(week, [52, 53]) & ~has[0] & ~has[1] & has[2] & has[3]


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


def _remedy(year: np.ndarray, week: np.ndarray, cited: Column, context: Context) -> str:
    """Name only the calendars that have all these weeks."""
    iso = CALENDARS["iso"]
    odd = ~iso.has(year, week)
    if odd.any() and (week[odd] == 53).all() and iso.has(year[odd] - 1, week[odd]).all():
        return (
            "These look like ISO weeks under calendar years, which mix days from both ends of a "
            "year. Add the days up by ISO year and week instead. If the weeks are counted from "
            "1 January, set --weeks jan1."
        )
    seen, fitting = set(zip(year.tolist(), week.tolist(), strict=True)), []
    for system in CALENDARS:
        trial = Context(replace(context.options, weeks=system), context.want)
        if (calendar := choose_calendar(seen, cited, trial)).has(year, week).all():
            fitting.append(f"--weeks {system} for {calendar.title}")
    return f"Correct it, or set {', or '.join(fitting)}." if fitting else "Correct it."
