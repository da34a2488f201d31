"""The calendars of numbered weeks, and which of them a file keeps."""

import re
from typing import NamedTuple

import numpy as np

from seasonal.tables import names
from seasonal.tables.context import Context
from seasonal.tables.grid import Column


class Calendar(NamedTuple):
    """Week 1 holds January's `anchor`th day. With `split`, no week runs across New Year."""

    title: str
    weekday: int | None
    """The first day of a week: 0 is Monday. None is whichever day the year begins on."""
    anchor: int = 4
    split: bool = False

    def spans(self, year: np.ndarray, week: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first day of each week and the day after it. They meet if there is no such week."""
        start = self._first_week(year) + 7 * (week - 1)
        begins = new_year if self.split else self._first_week
        low, high = begins(year), begins(year + 1)
        return np.clip(start, low, high), np.clip(start + 7, low, high)

    def has(self, year: np.ndarray, week: np.ndarray) -> np.ndarray:
        """Whether each week exists."""
        start, end = self.spans(year, week)
        return end > start

    def _first_week(self, year: np.ndarray) -> np.ndarray:
        day = new_year(year) + self.anchor - 1
        return day if self.weekday is None else day - (day + 3 - self.weekday) % 7


CALENDARS = {
    "iso": Calendar("ISO weeks (from Monday)", 0),
    "mmwr": Calendar("MMWR weeks (from Sunday)", 6),
    "jan1": Calendar("weeks from 1 January", None, 1, split=True),
    "excel": Calendar("WEEKNUM's weeks (from Sunday)", 6, 1, split=True),
}
_ISO_FORM = re.compile(r"\d{4}-?W\d\d?")
_CHAP_SUNDAY = re.compile(r"\d{4}-S\d\d?")


def new_year(year: np.ndarray) -> np.ndarray:
    """1 January, in days from 1970."""
    return np.asarray(year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)


def choose_calendar(seen: set[tuple[int, int]], column: Column, context: Context) -> Calendar:
    """The calendar of some years and weeks. A week 0 is the days of a year before its week 1."""
    zeros = np.array([year for year, week in seen if week == 0], np.int64)
    calendar = CALENDARS[_system(set() if len(zeros) else seen, column, context)]
    if calendar.split or not len(zeros):
        return calendar
    calendar = calendar._replace(split=True)
    if calendar.has(zeros, 0 * zeros).all():
        return calendar
    day = "Sunday" if calendar.weekday else "Monday"  # as strftime's %U and %W count
    return calendar._replace(title=f"weeks from the year's first {day}", anchor=7)


def _system(seen: set[tuple[int, int]], column: Column, context: Context) -> str:
    """By the option, the header, the form of the cells, or which years have a week 53."""
    if context.options.weeks:
        return context.options.weeks
    header = " ".join(names.words(column.name))
    chap = header == "time period" and column.mostly(_CHAP_SUNDAY.fullmatch)
    if chap or re.search(r"mmwr|\bcdc", header):
        return "mmwr"
    long_years = {year for year, week in seen if week == 53}
    if re.search(r"\biso", header) or (not long_years and column.mostly(_ISO_FORM.fullmatch)):
        return "iso"
    # With no week 53 at all, the years that pass from week 52 to week 1 tell instead.
    years = long_years or {y for y, week in seen if week == 52 and (y + 1, 1) in seen}
    telling = np.array([*years], np.int64), np.array(53)
    faults = {
        s: int((CALENDARS[s].has(*telling) != bool(long_years)).sum()) for s in ("iso", "mmwr")
    }
    system = min(faults, key=faults.__getitem__)
    if faults["iso"] != faults["mmwr"] and (long_years or not faults[system]):
        context.note(
            f"Read the weeks as {CALENDARS[system].title}, by which years have a week 53; "
            "--weeks overrides this."
        )
        return system
    if column.mostly(_ISO_FORM.fullmatch):
        return "iso"
    system = "mmwr" if re.search(r"\bepi|epidemio|\b(se|ew)\b", header) else "iso"
    context.note(
        f"The file does not say how its weeks are numbered, so they were read as "
        f"{CALENDARS[system].title}. Set --weeks iso or --weeks mmwr to choose."
    )
    return system
