"""Choosing the columns that tell the time, and putting separate parts together."""

import calendar
import datetime
import re
from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from seasonal.tables import names
from seasonal.tables.columns.places import location_columns
from seasonal.tables.context import Ambiguous, Context, NotHere, listed
from seasonal.tables.grid import Column, Table, first_rows, group
from seasonal.tables.records import NORMAL_YEAR

from .dates import NONE, YEARS, Times, full_year, read_times, resolve
from .stamps import QUARTER_WORD, WEEK_WORD, Stamp, is_period, misspelt_month, month_number, stamp

_PARTS: dict[str, tuple[str, Container[int]]] = {
    "year": (r"(\d{4}|\d\d)", YEARS),
    "quarter": (rf"{QUARTER_WORD}? ?(\d)", range(1, 5)),
    "month": (r"m?(\d\d?)", range(1, 13)),
    "week": (rf"(?:{WEEK_WORD}[ ._-]*)?(\d\d?)", [*range(55), 99]),
    "day": (r"(\d\d?)", range(1, 32)),
    "doy": (r"(\d{1,3})", range(1, 367)),
    "hour": (r"(\d\d?)(?::?\d\d){0,2}(?: utc)?", range(25)),
}


@dataclass
class Timeline:
    """The times of a table's rows, and the columns that gave them."""

    times: Times
    columns: list[Column]
    cited: Column
    """The cells to quote in messages."""
    marks_end: bool = False
    normals: bool = False

    def take(self, keep: np.ndarray) -> "Timeline":
        """Some of the rows."""
        columns = [column.take(keep) for column in self.columns]
        return replace(
            self, times=self.times.take(keep), columns=columns, cited=self.cited.take(keep)
        )


def part_number(role: str, text: str) -> int | None:
    """The number in a cell that holds only a year, a month, a week or the like."""
    if role == "month" and (month := month_number(text)):
        return month
    pattern, valid = _PARTS[role]
    match = re.fullmatch(pattern + r"(?:[.,]0+)?\*?", names.fold(text))
    if match is None:
        return None
    number = full_year(int(match[1])) if role == "year" else int(match[1])
    return number if number in valid else None


def part_role(column: Column) -> str | None:
    """Which part of a date the column holds, if it holds just one."""
    role = names.role(column.name)
    if role in ("date", None) and column.mostly(month_number):
        return "month"
    if role == "date" and column.mostly(re.compile(r"\d\d?:\d\d(:\d\d)?").fullmatch):
        return "hour"
    if role == "day" and any(
        part_number("doy", t) and not part_number("day", t) for t in column.sample
    ):
        role = "doy" if len(column.texts) > 33 else role
    if role == "year" and any(re.fullmatch(r"\d{4}[.,]0*[1-9]\d*", t) for t in column.sample):
        return None
    if role in _PARTS and column.mostly(lambda text: part_number(role, text) is not None):
        return role
    return None


def _holds_times(column: Column) -> bool:
    def is_time(text: str) -> bool:
        found = stamp(text)
        return found is not None and (found.kind != "number" or abs(found.parts[0]) >= YEARS[0])

    return column.mostly(is_time)


def time_columns(table: Table) -> list[Column]:
    """Every column that tells the time, in whole or in part."""
    found = [
        c
        for c in table.columns
        if names.role(c.name) in names.TIME
        and (names.is_calendar_part(c.name) if part_role(c) else _holds_times(c))
    ]
    found = [c for c in found if not names.is_clerical(c.name)] or found
    if all(part_role(column) in ("year", "hour") for column in found):
        found += [
            c
            for c in table.columns[:4]
            if names.role(c.name) in (None, "other")
            and not names.is_clerical(c.name)
            and (c.mostly(is_period) or c.mostly(month_number))
            and not (found and c.mostly(str.isdigit))
        ][:1]
    return found


def _named_columns(table: Table, context: Context) -> list[Column]:
    """The columns of --time-column. A year and its parts need not have names that we know."""
    columns = context.named(table, "time_column")
    if len(columns) < 2 or not columns[0].mostly(re.compile(r"\d{4}").fullmatch):
        return columns
    largest = max(part_number("doy", text) or 0 for text in columns[1].texts)
    second = "month" if largest <= 12 else "week" if largest <= 53 else "doy"
    for column, role in zip(list(columns), ["year", second, "day", "hour"], strict=False):
        if not part_role(column):
            renamed = replace(column, name=role)
            table.swap(column, renamed)
            columns[columns.index(column)] = renamed
    return columns


def find_timeline(table: Table, context: Context) -> Timeline:
    """The plainest account of time that tells the rows of the table apart."""
    columns = _named_columns(table, context) or time_columns(table)
    columns = [_respelt(column, table, context) for column in columns]
    parts: dict[str, Column] = {}
    for column in columns:
        role = part_role(column)
        # With ISO years beside calendar years, the weeks belong with the former.
        weekly = role == "year" and re.search("epi|iso|mmwr", names.key(column.name))
        if role and (role not in parts or (weekly and "week" in map(part_role, columns))):
            parts[role] = column
    wholes = [column for column in columns if not part_role(column)]
    choices = [[column] for column in wholes]
    starts = [c for c in wholes if set(names.words(c.name)) & names.STARTS]
    ends = [c for c in wholes if names.marks_end(c.name)]
    if len(starts) == len(ends) == 1:
        choices = [starts + ends] + [c for c in choices if c[0] not in starts + ends]
    elif len(wholes) == 2 and context.options.time_column and "time_column" not in context.unfit:
        choices = [wholes]
    if used := _usable(parts):
        choices.append(list(used.values()))
    if not choices:
        raise NotHere(
            "No column gives dates or periods with their year"
            f"{', only ' + listed(columns) if columns else ''}. Name one with --time-column, or "
            f"add a year column. The columns are {listed(table.columns)}."
        )
    if len(choices) > 1:
        choices = sorted(_telling(choices, table, context), key=_rank)
    failure: Ambiguous | None = None
    for choice in choices:
        try:
            if part_role(choice[0]):
                return _from_parts(used, context)
            line = _from_wholes(choice, parts.get("hour"), context)
        except Ambiguous as error:
            failure = failure or error
            continue
        rivals = [c[0] for c in choices if c is not choice and _rank(c) == _rank(choice)]
        _check_rivals(line, rivals, context)
        return line
    assert failure is not None
    raise failure


def _respelt(column: Column, table: Table, context: Context) -> Column:
    """A column of named months, with any misspelling that has one plain reading corrected."""

    def names_month(text: str) -> bool:
        return any(map(month_number, re.findall(r"[^\W\d]+", text)))

    def correct(text: str) -> str:
        if stamp(text) or names_month(text):
            return text
        mended = re.sub(r"[^\W\d]+", lambda word: misspelt_month(word[0]) or word[0], text)
        if mended != text and len(context.notes) < 20:
            context.note(f"Read {text!r} as {mended!r}.")
        return mended

    if not column.mostly(names_month):
        return column
    table.swap(column, mended := column.rewritten(correct))
    return mended


def _telling(choices: list[list[Column]], table: Table, context: Context) -> list[list[Column]]:
    """The choices that tell each location's rows apart, with no more distinct times than needed.

    This prefers a date to its month in daily rows, but a month to the days on which each clinic
    happened to report it.
    """
    places = [column.filled_down().codes for column in location_columns(table, context)]
    times = [group((c.filled_down().codes for c in choice), len(table)) for choice in choices]
    rows = np.array([group([time, *places], len(table)).max() + 1 for time in times])
    distinct = np.array([time.max() + 1 for time in times])
    fine = rows >= 0.9 * rows.max()
    fine &= distinct <= 1.1 * distinct[fine].min() + 2
    return [choice for choice, kept in zip(choices, fine, strict=True) if kept]


def _rank(choice: list[Column]) -> int:
    """Lower is plainer. Numbered weeks come last, because their system may be unknown."""
    first, words = choice[0], set(names.words(choice[0].name))
    if part_role(first):
        return 6 if "week" in map(part_role, choice) else 3
    if len(choice) == 2:
        return 0
    if names.key(first.name) in ("date", "fecha", "data", "time", "timeperiod", "periodid"):
        return 1
    if first.mostly(lambda text: (s := stamp(text)) and s.kind in ("day", "dmy", "range")):
        return 2 if words & names.STARTS or names.marks_end(first.name) else 5
    return 7 if names.role(first.name) == "week" else 4


def _check_rivals(line: Timeline, rivals: list[Column], context: Context) -> None:
    for rival in rivals:
        try:
            other = read_times(rival, Context(context.options, context.want)).start
        except Ambiguous:
            continue
        both = (other != NONE) & (line.times.start != NONE)
        if (other[both] != line.times.start[both]).any():
            raise Ambiguous(
                f"The columns {listed([line.cited, rival])} give different times. "
                "Choose one with --time-column."
            )


def _usable(parts: dict[str, Column]) -> dict[str, Column]:
    """The parts that together name a period. A month alone is a month of the normals."""
    for needed in (
        ("year", "month", "day", "hour"),
        ("year", "month", "day"),
        ("year", "doy", "hour"),
        ("year", "doy"),
        ("year", "week"),
        ("year", "month"),
        ("year", "quarter"),
    ):
        if set(needed) <= set(parts):
            return {role: parts[role] for role in needed}
    return parts if set(parts) in ({"year"}, {"month"}) else {}


def _from_wholes(columns: list[Column], hour: Column | None, context: Context) -> Timeline:
    if len(columns) == 1:
        times = read_times(columns[0], context)
        if hour is not None and not times.seconds.any():
            hours = np.array([part_number("hour", text) or 0 for text in hour.texts])
            times.seconds, columns = hours[hour.index] * 3600, [*columns, hour]
        return Timeline(times, columns, columns[0], marks_end=names.marks_end(columns[0].name))
    # Stacked, the two columns share their evidence on the order of day and month.
    first, last = columns
    codes = np.concatenate([first.index, last.index + len(first.texts)]) + 1
    rows = np.concatenate([first.rows, last.rows])
    both = read_times(Column(first.name, codes, ["", *first.texts, *last.texts], rows), context)
    times, ends = (
        both.take(np.arange(len(first.rows))),
        both.take(np.arange(len(first.rows), len(rows))),
    )
    times.weeks = None
    times.written_end = bool((ends.end == NONE).all())
    times.end = np.where(ends.end == NONE, ends.start, ends.end)
    times.start[times.end == NONE] = NONE
    return Timeline(times, columns, joined(columns, " to ")[0])


def joined(columns: list[Column], joint: str) -> tuple[Column, list[list[str]]]:
    """One column that quotes several, and the cells behind each of its texts."""
    groups = group((column.codes for column in columns), len(columns[0].codes))
    cells = [[column.text(i) for column in columns] for i in first_rows(groups).tolist()]
    pool = ["", *(joint.join(row).strip() if any(row) else "" for row in cells)]
    name = ", ".join(column.name for column in columns)
    return Column(name, groups + 1, pool, columns[0].rows), cells


def _from_parts(parts: dict[str, Column], context: Context) -> Timeline:
    columns = list(parts.values())
    filled = [column.filled_down() for column in columns[:-1]] + columns[-1:]
    cited, cells = joined(filled, " ")
    known = [{text: part_number(r, text) for text in c.texts} for r, c in parts.items()]
    stamps = [
        assemble({role: seen[text] for role, seen, text in zip(parts, known, row, strict=True)})
        for row in cells
    ]
    normals = set(parts) == {"month"}
    return Timeline(resolve(stamps, cited, context), columns, cited, normals=normals)


def assemble(found: dict[str, int | None]) -> Stamp | None:
    """The period that a year and its parts name; None if one is missing."""
    part = {role: number for role, number in found.items() if number is not None}
    if len(part) < len(found):
        return None
    year, seconds = part.get("year", NORMAL_YEAR), part.get("hour", 0) * 3600
    if "doy" in part:
        if part["doy"] > 365 + calendar.isleap(year):
            return None
        date = datetime.date(year, 1, 1) + datetime.timedelta(part["doy"] - 1)
        return Stamp("day", (year, date.month, date.day), seconds)
    if "day" in part:
        return Stamp("day", (year, part["month"], part["day"]), seconds)
    if "week" in part:
        return Stamp("week", (year, part["week"], 1, -1))
    if "quarter" in part:
        return Stamp("months", (year, 3 * part["quarter"] - 2, 3))
    return Stamp("months", (year, part["month"], 1) if "month" in part else (year, 1, 12))
