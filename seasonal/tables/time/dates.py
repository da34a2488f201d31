"""From a column of time cells to days, deciding from the whole column what one cell leaves open."""

import calendar
import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names
from seasonal.tables.context import Ambiguous, Context
from seasonal.tables.grid import Column

from .stamps import Stamp, financial, stamp
from .weeks import CALENDARS, Calendar, choose_calendar

NONE = np.iinfo(np.int32).min
"""In place of a day: there is none."""
YEARS = range(1600, 2300)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal() - _EPOCH
_MONTH_OR_WEEK = re.compile(r"(\d\d?)/(\d{4})")


@dataclass
class Times:
    """The time of each row, in days from 1970.

    `start` is NONE where the cell is not a time, and `end` is NONE for a bare date. With
    `written_end`, `end` is the date as written, which may be the last day or the day after.
    """

    start: np.ndarray
    end: np.ndarray
    seconds: np.ndarray
    calendar: str = ""
    written_end: bool = False
    utc: bool = False
    weeks: np.ndarray | None = None
    """Where the times are numbered weeks, the year and number of each; -1 in any other row."""
    guesses: tuple[str, ...] = ()
    """The notes on how the calendar of weeks was chosen."""

    def take(self, keep: np.ndarray) -> "Times":
        """Some of the rows."""
        start, end, seconds = self.start[keep], self.end[keep], self.seconds[keep]
        weeks = None if self.weeks is None else self.weeks[keep]
        return replace(self, start=start, end=end, seconds=seconds, weeks=weeks)


def full_year(year: float) -> int:
    """A year of two digits placed in 1950-2049; any other as it is."""
    return int(year if year >= 100 else year + (2000 if year < 50 else 1900))


def day_number(year: float, month: float, day: float) -> int:
    """Days from 1970, or NONE if there is no such date."""
    try:
        date = datetime.date(full_year(year), int(month), int(day))
    except (ValueError, OverflowError):
        return NONE
    return date.toordinal() - _EPOCH if date.year in YEARS else NONE


def read_times(column: Column, context: Context) -> Times:
    """The times in one column."""
    return resolve([stamp(text) for text in column.texts], column, context)


def resolve(
    stamps: list[Stamp | None], column: Column, context: Context, regular: bool = True
) -> Times:
    """The times of the rows, given the shape of each of `column.texts`.

    Unless the rows are `regular`, their spacing is no evidence for the order of day and month.
    """
    stamps, form = settle_numbers(stamps, column)
    stamps = _settle_pairs(stamps, column, context)
    flat = [end for s in stamps if s for end in s.ends or [s]]
    kinds = {s.kind for s in flat}
    _check_years(flat, column)
    order = _date_order(stamps, column, context, regular) if "dmy" in kinds else "dmy"
    weeks, guess = CALENDARS["iso"], Context(context.options, context.want)
    if any(s.kind == "week" and s.parts[3] < 0 for s in flat):
        seen = {(int(s.parts[0]), int(s.parts[1])) for s in flat if s.kind == "week"}
        weeks = choose_calendar(seen, column, guess)
        form = weeks.title
    elif "dmy" in kinds:
        form = {"dmy": "day-first dates", "mdy": "month-first dates", "ymd": "year-first dates"}[
            order
        ]
    spans = np.array([_span(s, order, weeks) for s in stamps], dtype=np.int64).reshape(-1, 2)
    seconds = np.array([s.seconds if s else 0 for s in stamps], dtype=np.int64)
    written = any(s and s.ends and s.ends[1].kind in ("day", "dmy") for s in stamps)
    utc = form == "Unix times" or column.mostly(re.compile(r"(Z|UTC|\+00:?00)$").search)
    times = Times(spans[:, 0], spans[:, 1], seconds, form, written, utc)
    if kinds == {"week"} and all(s.parts[2:] == (1, -1) for s in stamps if s):
        times.weeks = np.array([s.parts[:2] if s else (-1, -1) for s in stamps], np.int32)
    times.guesses = tuple(guess.notes)
    for note in times.guesses:
        context.note(note)
    return times.take(column.index)


def _span(s: Stamp | None, order: str, weeks: Calendar) -> tuple[int, int]:
    if s is None:
        return NONE, NONE
    if s.kind == "range":
        (start, _), (last, end) = (_span(end, order, weeks) for end in s.ends)
        return (NONE, NONE) if NONE in (start, last) else (start, last if end == NONE else end)
    if s.kind == "day":
        return day_number(*s.parts), NONE
    if s.kind == "dmy":
        return day_number(*(s.parts[order.index(part)] for part in "ymd")), NONE
    if s.kind == "months":
        year, month, length = s.parts
        years, after = divmod(month + length - 1, 12)
        return day_number(year, month, 1), day_number(full_year(year) + years, after + 1, 1)
    if s.kind == "week" and s.parts[0] in YEARS:
        year, week, length, weekday = map(int, s.parts)
        own = weeks if weekday < 0 else Calendar("", weekday)
        starts, ends = own.spans(np.array(year), week + np.arange(length))
        return (starts[0], ends[-1]) if ends[0] > starts[0] else (NONE, NONE)
    return NONE, NONE


def _day(number: float) -> Stamp:
    """The stamp of a number of days from 1970."""
    days, seconds = divmod(round(number * 86400), 86400)
    date = datetime.date.fromordinal(days + _EPOCH)
    return Stamp("day", (date.year, date.month, date.day), seconds)


def _digits(value: float) -> Stamp | None:
    """A number whose digits spell a year and what follows it."""
    text = f"{value:.0f}"
    if not value.is_integer() or not re.fullmatch(r"(1[6-9]|2[0-2])\d\d\d{0,10}", text):
        return None
    year, rest = int(text[:4]), text[4:]
    if not rest:
        return Stamp("months", (year, 1, 12))
    if len(rest) <= 2:
        return Stamp("pair", (year, int(rest)))
    if len(rest) == 3:
        valid = 1 <= int(rest) <= 365 + calendar.isleap(year)
        return _day(day_number(year, 1, 1) + int(rest) - 1) if valid else None
    month, day, hour, minute = (int(rest[i : i + 2] or 0) for i in (0, 2, 4, 6))
    valid = len(rest) % 2 == 0 and 1 <= month <= 12 and 1 <= day <= 31 and hour <= 24
    return Stamp("day", (year, month, day), hour * 3600 + minute * 60) if valid else None


def settle_numbers(stamps: list[Stamp | None], column: Column) -> tuple[list[Stamp | None], str]:
    """Bare numbers as decimal years, digit codes, Excel serials or Unix times."""
    values = [s.parts[0] for s in stamps if s and s.kind == "number"]
    if not values:
        return stamps, ""
    middle, form = float(np.median(values)), ""
    coded = {value: _digits(value) for value in values}
    weekly = names.role(column.name) == "week" and 190_000 < max(values) < 230_000
    read: dict[float, Stamp | None]
    if YEARS[0] <= middle < YEARS[-1]:
        if min(values) < 1000:
            read = {}
        elif all(value.is_integer() for value in values):
            read = coded
        else:
            read, form = _decimal_years([v for v in values if int(v) in YEARS]), "decimal years"
    elif 10_000 <= middle < 80_000 and min(values) > 3000 and not weekly:
        read = {v: _day(v + _EXCEL_EPOCH) for v in values if v < 80_000}
        form = "Excel serial dates"
    elif 2 * sum(s is not None for s in coded.values()) > len(coded) and middle > 80_000:
        read = coded
    else:
        scale = next((s for s in (1, 1e3, 1e6, 1e9) if 1e8 <= abs(middle) / s < 5e9), None)
        read = {v: _day(v / scale / 86400) for v in values if scale and abs(v) / scale < 1e10}
        form = "Unix times"
    return [read.get(s.parts[0]) if s and s.kind == "number" else s for s in stamps], form


def _decimal_years(values: list[float]) -> dict[float, Stamp | None]:
    ordered = np.unique(values)
    years, fractions = np.divmod(ordered, 1)
    step = float(np.median(np.diff(ordered))) if len(ordered) > 1 else 1 / 12
    hundredths = np.round(fractions * 100, 4)
    read: list[Stamp]
    if np.isin(hundredths, range(1, 54)).all() and np.isclose(np.diff(ordered), 0.01).any():
        read = [Stamp("pair", pair) for pair in zip(years, hundredths, strict=True)]  # 2015.01
    elif step > 0.07:
        # A fraction may mark the start or the middle of its period, and is often rounded down.
        per_year = min((12, 4, 2, 1), key=lambda n: abs(np.log(n * step)))
        months = np.floor(ordered * per_year + 0.25) * (12 // per_year)
        read = [Stamp("months", (m // 12, m % 12 + 1, 12 // per_year)) for m in months]
    else:
        lengths = np.array([365 + calendar.isleap(int(year)) for year in years])
        days = np.floor(fractions * lengths + (0.25 if step < 0.004 else 0.5))
        if step > 0.015 and np.abs(fractions * 52 - np.round(fractions * 52)).max() < 0.03:
            days = np.round(fractions * 52) * 7
        read = [_day(day_number(y, 1, 1) + d) for y, d in zip(years, days, strict=True)]
    return dict(zip(ordered.tolist(), read, strict=True))


def months_or_weeks(texts: Iterable[str]) -> bool:
    """Whether cells such as 1/2025 may be either: none is past 12, and no year ends at 12."""
    found = [_MONTH_OR_WEEK.fullmatch(text) for text in texts if stamp(text)]
    pairs = {(int(match[2]), int(match[1])) for match in found if match}
    ended = any(n > 12 or (n == 12 and (year + 1, 1) in pairs) for year, n in pairs)
    return bool(found) and all(found) and not ended


def _settle_pairs(
    stamps: list[Stamp | None], column: Column, context: Context
) -> list[Stamp | None]:
    """Whether 202305 is a month or a week, and 2023S1 a half year or a week."""
    role = names.role(column.name)
    numbers = {s.parts[1] for s in stamps if s and s.kind == "pair"}
    weekly = role == "week" or (role != "month" and sum(12 < n <= 53 for n in numbers) > 1)
    if (
        context.options.weeks
        and role != "month"
        and not (context.shared and context.want != "cases")
    ):
        weekly = weekly or months_or_weeks(column.texts)
    one_weekday = len({s.parts[2] for s in stamps if s and s.kind == "weekday"}) == 1
    any_weeks = role == "week" or any(s and s.kind == "week" for s in stamps)

    def settle(s: Stamp) -> Stamp:
        if s.kind == "range":
            return s._replace(ends=tuple(map(settle, s.ends)))
        if s.kind == "weekday":
            week = Stamp("week", (*s.parts[:2], 1, 0))
            monday = _span(week, "dmy", CALENDARS["iso"])[0]
            return week if one_weekday or monday == NONE else _day(monday + s.parts[2] - 1)
        if s.kind not in ("pair", "half"):
            return s
        year, n = s.parts
        if weekly if s.kind == "pair" else any_weeks:
            return Stamp("week", (year, n, 1, -1))
        if s.kind == "half":
            return Stamp("months", (year, 6 * n - 5, 6))
        return Stamp("months", (year, 3 * n - 2, 3) if role == "quarter" else (year, n, 1))

    if all(re.fullmatch(r"\d{4}(April|July|Oct|Nov)|", text) for text in column.texts):
        months = {s.parts[1] for s in stamps if s}
        if len(months) == 1:  # the financial years of DHIS2
            return [s and financial(int(s.parts[0]), int(s.parts[1])) for s in stamps]
    return [s and settle(s) for s in stamps]


def _check_years(stamps: list[Stamp], column: Column) -> None:
    short = {s.parts[0] for s in stamps if s.kind == "months" and s.parts[0] < 100}
    if short & {29, 30, 31} and max(short) <= 31 and min(short) < 10:
        raise InputError(
            f"Column {column.name!r} seems to give days and months with no year. "
            "Write the dates in full, as in 2020-01-31."
        )


def _coverage(days: list[int]) -> float:
    """The share of their span that dates fill, at their most common spacing."""
    steps = np.diff(np.unique(days))
    if len(steps) < 2:
        return 0.0
    return min(1.0, float(np.quantile(steps, 0.25, method="lower") * len(steps) / steps.sum()))


def _date_order(stamps: list[Stamp | None], column: Column, context: Context, regular: bool) -> str:
    """Whether the column's dates are "dmy", "mdy" or "ymd"."""
    cells = [(i, e) for i, s in enumerate(stamps) if s for e in s.ends or [s] if e.kind == "dmy"]
    days = {o: [_span(s, o, CALENDARS["iso"])[0] for _, s in cells] for o in ("dmy", "mdy", "ymd")}

    def cite(k: int) -> str:
        return column.cite(int(np.argmax(column.index == cells[k][0])))

    only = {
        order: [k for k, day in enumerate(days[order]) if day != NONE == days[other][k]]
        for order, other in (("dmy", "mdy"), ("mdy", "dmy"))
    }
    typed = [s.parts for s in stamps if s and s.kind == "day"]
    past_12 = len(only["dmy"]) + len(only["mdy"]) == len(cells)
    if past_12 and len(cells) > 2 and len(typed) > 2 and all(day <= 12 for *_, day in typed):
        raise InputError(
            f"{cite(0)} is text, like every date past the 12th, while the others are dates. A "
            "spreadsheet does this when it swaps day and month. Import the original file again."
        )
    if (given := context.options.day_first) is not None:
        order, other = ("dmy", "mdy") if given else ("mdy", "dmy")
        if not only[other]:
            return order
        option = "--day-first" if given else "--month-first"
        problem = f"{cite(only[other][0])} is not a date under {option}. Drop the flag or mend it."
        context.misfit("day_first", InputError(problem))
    cover = {
        order: _coverage(found) for order, found in days.items() if regular and NONE not in found
    }
    short = all(s.parts[2] < 100 for _, s in cells)
    if short and cover.get("ymd", 0) > 0.8 > 1.6 * max(cover.get("dmy", 0), cover.get("mdy", 0)):
        return "ymd"
    if only["dmy"] and only["mdy"]:
        raise InputError(
            f"{cite(only['dmy'][0])} has the day first, but {cite(only['mdy'][0])} has the month "
            "first. Write all the dates one way."
        )
    if only["dmy"] or days["dmy"] == days["mdy"]:
        return "dmy"
    if only["mdy"]:
        return "mdy"
    for order, other, word in (("dmy", "mdy", "day"), ("mdy", "dmy", "month")):
        if cover.get(order, 0) > 0.7 and cover.get(other, 0) < 0.5:
            context.note(
                f"Read the dates with the {word} first, which alone spaces them evenly; "
                "--day-first or --month-first overrides this."
            )
            return order
    k = next(k for k, day in enumerate(days["dmy"]) if day != days["mdy"][k])
    raise Ambiguous(
        f"{cite(k)} may have the day or the month first, and no other date tells which. "
        "Pass --day-first or --month-first."
    )
