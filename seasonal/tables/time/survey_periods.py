"""The period of each survey or campaign, from its own cells: there is no spacing to go by."""

import re
from dataclasses import dataclass

import numpy as np

from seasonal.tables.context import Context
from seasonal.tables.grid import Column

from .choice import assemble, joined, part_number, part_role
from .dates import NONE, YEARS, Times, resolve, settle_numbers
from .stamps import Stamp, stamp

_PARTS = (("year", "month", "day"), ("year", "month"), ("year", "week"), ("year", "quarter"))
_YEARS = re.compile(r"(\d{4}) ?(?:[-–/]|to) ?(\d{4})")
_SURVEY_YEARS = range(1900, 2100)


@dataclass
class When:
    """The shape of each row's date, start or end, and the columns that give it."""

    stamps: list[Stamp | None]
    columns: list[Column]
    cited: Column

    def written(self) -> np.ndarray:
        """Which rows have anything in these columns."""
        return np.any([column.codes != 0 for column in self.columns], axis=0)

    def take(self, keep: np.ndarray) -> "When":
        """Some of the rows."""
        stamps = [found for found, kept in zip(self.stamps, keep, strict=True) if kept]
        return When(stamps, [column.take(keep) for column in self.columns], self.cited.take(keep))


def read_when(columns: dict[str, Column], context: Context) -> When | None:
    """The finest time that some columns give, each under its role; None if they lack a year."""
    parts = {part_role(c) or role if role == "date" else role: c for role, c in columns.items()}
    whole = [r for r in ("date", "day", "week", "month", "quarter") if r in parts]
    for role in whole:
        if role == "date" or parts[role].mostly(lambda text: _has_year(stamp(text))):
            return _from_whole(parts[role], role, context)
    for needed in _PARTS:
        if set(needed) <= set(parts):
            used = [parts[role] for role in needed]
            cited, cells = joined(used, " ")
            stamps = [
                assemble({r: part_number(r, text) for r, text in zip(needed, row, strict=True)})
                for row in cells
            ]
            return When([stamps[i] for i in cited.index], used, cited)
    return _from_whole(parts["year"], "year", context) if "year" in parts else None


def _has_year(found: Stamp | None) -> bool:
    return found is not None and (found.kind != "number" or found.parts[0] >= YEARS[0])


def _from_whole(column: Column, role: str, context: Context) -> When:
    def settled(found: Stamp | None) -> Stamp | None:
        if found is not None and found.kind == "number":
            if found.parts[0] < YEARS[-1] and found.parts[0] not in _SURVEY_YEARS:
                return None  # 2017.5 may be a month, a day or half a year
            (found,), form = settle_numbers([found], column)
            if found and form:
                context.note(f"Read the numbers in {column.name!r} as {form}.")
        if found is None:
            return None
        if found.kind == "range":
            first, last = map(settled, found.ends)
            return found._replace(ends=(first, last)) if first and last else None
        if found.kind == "months" and found.parts[0] < 100:
            context.note(f"Read the two digits beside a month in {column.name!r} as its year.")
        if found.kind != "pair":
            return found
        if role == "year":
            return None  # 2010-11 is more likely two years than November
        if role == "week":
            return Stamp("week", (*found.parts, 1, -1))
        year, n = found.parts
        return Stamp("months", (year, 3 * n - 2, 3) if role == "quarter" else (year, n, 1))

    def shape(text: str) -> Stamp | None:
        if years := _YEARS.fullmatch(text):
            return Stamp("range", ends=tuple(Stamp("number", (float(y),)) for y in years.groups()))
        return stamp(text)

    stamps = [settled(shape(text)) for text in column.texts]
    return When([stamps[i] for i in column.index], [column], column)


def find_periods(sides: dict[str, When], context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first day and the day after its last: from "start" and "end", or else "date"."""
    length = len(next(iter(sides.values())).stamps)
    paired = np.full(length, "date" not in sides)
    if "start" in sides:
        paired |= sides["start"].written() | sides["end"].written()
    cells = [
        (sides[side if paired[i] else "date"], i, position)
        for side, position in (("start", 0), ("end", -1))
        for i in range(length)
    ]
    times = resolve_cells(cells, context)
    start, last, after = times.start[:length], times.start[length:], times.end[length:]
    end = days_after(start, last, after, "survey", context)
    for side, rows in (("end", paired), ("date", ~paired)):
        if rows.any():
            sides[side].cited.refuse(
                rows & (end <= start), "ends before the survey starts. Correct the dates."
            )
    if (days := end - start == 1).any() and _is_first(start[days]).all():
        context.note(
            "A date on the first of a month was read as that one day. For the whole month, write "
            "it as text such as 2017-05, or give a start and an end."
        )
    return start.astype("datetime64[D]"), end.astype("datetime64[D]")


def resolve_cells(cells: list[tuple[When, int, int]], context: Context) -> Times:
    """The times of some cells: each a `When`, a row, and 0 or -1 for a range's start or end."""
    stamps = [when.stamps[i] for when, i, _ in cells]
    stamps = [s and (s.ends or [s])[at] for s, (*_, at) in zip(stamps, cells, strict=True)]
    # As one column, starts and ends share their evidence on the order of day and month.
    stacked = Column(
        ", ".join(dict.fromkeys(when.cited.name for when, *_ in cells)),
        np.arange(len(cells)) + 1,
        ["", *(when.cited.text(i) for when, i, _ in cells)],
        np.array([when.cited.rows[i] for when, i, _ in cells]),
    )
    times = resolve(stamps, stacked, context, regular=False)
    for k in np.flatnonzero(times.start == NONE)[:1]:
        when, i, _ = cells[k]
        problem = "is not a date. Write a day, a month or a year: 2017-05-23, 2017-05 or 2017."
        if any(not column.text(i) for column in when.columns):
            problem = "leaves the date blank, but the row has values. Give it, or delete the row."
        when.cited.refuse(np.arange(len(when.stamps)) == i, problem)
    return times


def days_after(
    start: np.ndarray, last: np.ndarray, after: np.ndarray, noun: str, context: Context
) -> np.ndarray:
    """The day after each period, whose end is written as the day `last` or runs up to `after`.

    A day is included, except from the first of one month to the first of another.
    """
    to_a_day = after == NONE
    exclusive = to_a_day & _is_first(start) & _is_first(last) & (last > start)
    end = np.where(to_a_day, last + ~exclusive, after)
    if exclusive.any():
        context.note(
            f"In {exclusive.sum():,} row(s) that run from the first of one month to the first of "
            f"another, the end was read as the day after the {noun}."
        )
    if (included := to_a_day & ~exclusive & (last > start) & ~_is_first(end)).any():
        context.note(f"In {included.sum():,} row(s), the end was read as the {noun}'s last day.")
    return end


def _is_first(days: np.ndarray) -> np.ndarray:
    dates = days.astype("datetime64[D]")
    return dates == dates.astype("datetime64[M]")
