"""How long each row lasts, when the file gives only a date or leaves the last day in doubt."""

from dataclasses import dataclass

import numpy as np

from seasonal.tables.context import Context
from seasonal.tables.gaps import runs

from .choice import Timeline
from .dates import NONE

_REMEDY = "Correct the date, or give each row's period in columns named start and end."
_WEEKDAYS = ["Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday"]


@dataclass
class Periods:
    """The half-open period of each row, in days from 1970."""

    start: np.ndarray
    end: np.ndarray
    description: str
    seconds: np.ndarray | None = None
    """The time of day, when a day has several rows."""
    exclusive: bool = False
    """Whether the file itself gave each end as the day after the period."""

    def take(self, keep: np.ndarray) -> "Periods":
        """Some of the rows."""
        seconds = None if self.seconds is None else self.seconds[keep]
        return Periods(self.start[keep], self.end[keep], self.description, seconds, self.exclusive)


def mode(values: np.ndarray) -> int:
    """The most common value; the smallest, of several."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _month(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _day_of_year(days: np.ndarray) -> np.ndarray:
    return days - _first_day(_month(days) // 12 * 12)


def _steps(days: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the days to its location's next date (0 for the last); and the sort order."""
    keys, first, index = np.unique(
        place.astype(np.int64) << 32 | (days - days.min()), return_index=True, return_inverse=True
    )
    steps = np.append(np.where(np.diff(keys >> 32) == 0, np.diff(keys), 0), 0)
    return steps[index], first


def find_periods(
    line: Timeline, place: np.ndarray, provider: str | None, context: Context
) -> Periods:
    """The period of each row. A row that is absent is left as a gap."""
    times = line.times
    bare = times.end == NONE
    if not bare.all():
        periods = _stated(line, place, provider)
    else:
        periods = _inferred(line, place, provider, context)
    if times.calendar and times.calendar != periods.description:
        weeks = "weeks" in times.calendar
        periods.description = (
            times.calendar if weeks else f"{periods.description}; {times.calendar}"
        )
    return periods


def _stated(line: Timeline, place: np.ndarray, provider: str | None) -> Periods:
    start, end = line.times.start, line.times.end.copy()
    bare = end == NONE
    if bare.any():
        # A spreadsheet turns some cells of a monthly column into the first of the month.
        monthly = np.isin(end[~bare] - start[~bare], range(28, 32)).all()
        odd = bare if bare.mean() <= 0.5 else ~bare
        if not (monthly and (start == _first_day(_month(start))).all()):
            line.cited.refuse(odd, "is not the same kind of period as the other rows. Mend it.")
        end[bare] = _first_day(_month(start[bare]) + 1)
    exclusive = False
    if line.times.written_end:
        steps, lengths = _steps(start, place)[0], end - start
        touching = ((steps == lengths) & (steps > 0)).sum() - (steps == lengths + 1).sum()
        whole = (lengths % 7 == 0) | (end == _first_day(_month(end)))
        exclusive = bool(touching > 0 if touching else whole.mean() > 0.5 and lengths.all())
        exclusive |= provider == "seasonal" and bool(lengths.all()) and touching >= 0
        end += not exclusive
    line.cited.refuse(end <= start, "ends before it starts. Correct the dates.")
    usual = mode(end - start)
    kinds = {(1, 1): "days", (7, 7): "weeks", (28, 31): "months", (89, 92): "quarters"}
    kinds[365, 366] = "years"
    named = (name for (low, high), name in kinds.items() if low <= usual <= high)
    description = next(named, f"periods of {usual} days")
    if line.times.written_end:
        description += f", with the end date {'excluded' if exclusive else 'included'}"
    return Periods(start, end, description, exclusive=exclusive)


def _inferred(line: Timeline, place: np.ndarray, provider: str | None, context: Context) -> Periods:
    days, seconds = line.times.start, line.times.seconds
    steps, order = _steps(days, place)
    if seconds.any():
        stamps = len(
            np.unique(place.astype(np.int64) << 40 | (days - days.min()) * 86401 + seconds)
        )
        if stamps > 1.5 * len(order):
            return Periods(days, days + 1, "times of day, reduced to days", seconds)
        if line.times.utc and (seconds > 43200).all() and not (seconds % 900).any():
            context.note("Read the UTC times as local midnights east of Greenwich.")
            days = days + 1
    gaps = steps[order][steps[order] > 0]
    if provider in ("GSOD", "GHCN", "Open-Meteo") and not (len(gaps) and gaps.min() >= 7):
        return Periods(days, days + 1, "days")
    if not len(gaps):
        context.note("There is only one date, so it was read as one day.")
        return Periods(days, days + 1, "days")
    if periods := _by_month(days, place, gaps, context):
        return periods
    step = _usual_step(gaps)
    _check_one_spacing(line, steps, order, step)
    if step > 7 and np.mean(np.abs((gaps + step // 2) % step - step // 2) <= 2) < 0.75:
        step = 1
        context.warn(
            "The dates keep no regular spacing, so each row was read as one day, and the days "
            "between as missing. If the rows are longer, give columns named start and end."
        )
    if step == 1:
        return Periods(days, days + 1, "days")
    marks = context.options.date_marks or ("end" if line.marks_end else "start")
    if marks == "end":
        steps = _steps(-days, place)[0]
    # Calendars of 52 weeks a year put the spare day or two into one week. No week takes more.
    slack = 2 if step >= 5 else 0
    lengths = np.where((steps > 0) & (steps <= step + slack), steps, step)
    start = days + 1 - lengths if marks == "end" else days
    new_year = (_day_of_year(start) == 0) | (_day_of_year(start + lengths) == 0)
    line.cited.refuse(
        (lengths < step - slack) & ~new_year,
        f"is too close to its neighbour for rows that are {step} days apart. {_REMEDY}",
    )
    if step == 7 and marks == "start" and (gaps % 7).any() and not (_day_of_year(days) % 7).any():
        last = (_day_of_year(days) == 357) & (_day_of_year(days) < 364).all()
        lengths[last] = (_first_day((_month(days) // 12 + 1) * 12) - days)[last]
    kind = "weeks" if step == 7 else f"periods of {step} days"
    weekday = f" ({_WEEKDAYS[days[0] % 7]})" if not ((days - days[0]) % 7).any() else ""
    if (lengths != step).any():
        context.note(
            f"{(lengths != step).sum():,} row(s) last from {lengths.min()} to {lengths.max()} "
            f"days rather than {step}, so as to meet the next row."
        )
    return Periods(start, start + lengths, f"{kind} that {marks} on the date given{weekday}")


def _by_month(
    days: np.ndarray, place: np.ndarray, gaps: np.ndarray, context: Context
) -> Periods | None:
    """Periods tied to the calendar month: months and their multiples, dekads and half months."""
    month = _month(days)
    first, following = _first_day(month), _first_day(month + 1)
    day = days - first + 1
    for marks, name in (
        ([1, 11, 21], "dekads"),
        ([1, 16], "half months"),
        ([1, 15], "half months"),
    ):
        if np.isin(day, marks).all() and len(set(day)) == len(marks) and len(gaps) > len(marks):
            later = np.array([*marks, 0])[np.searchsorted(marks, day) + 1]
            return Periods(days, np.where(later, first + later - 1, following), name)
    at_end = (days + 1 == following).all()
    aligned = at_end or len(np.unique(day)) == 1
    if not aligned and (np.median(gaps) < 28 or not (gaps % 28).any()):
        return None
    steps, order = _steps(month, place)
    if len(order) < len(_steps(days, place)[1]):
        return None
    common = int(np.gcd.reduce(steps[order]))
    length = next(n for n in (12, 6, 3, 2, 1) if common % n == 0 and (n == 1 or len(gaps) > 1))
    if at_end:
        month = month + 1 - length
    elif (day != 1).any():
        month = month // length * length
        context.note("Read each date as standing for the calendar period that it falls in.")
    name = {1: "months", 3: "quarters", 12: "years"}.get(length, f"periods of {length} months")
    return Periods(_first_day(month), _first_day(month + length), name)


def _usual_step(gaps: np.ndarray) -> int:
    common, usual = int(np.gcd.reduce(gaps)), mode(gaps)
    if common > 1 and (common == gaps.min() or common == 7):
        return common
    if usual % 7 == 0 and (gaps == 7).any():
        return 7
    return 1 if usual < 5 else usual


def _check_one_spacing(line: Timeline, steps: np.ndarray, order: np.ndarray, step: int) -> None:
    """Refuse weekly or monthly rows among finer ones, which would pass for short rows with gaps."""
    ordered = steps[order]
    for low, high, name, least in ((7, 7, "weekly", 6), (28, 31, "monthly", 4)):
        if step < low - 2:
            for a, b in runs((ordered >= low) & (ordered <= high)):
                if b - a >= least and (ordered[a:b] != 28).any():
                    line.cited.refuse(
                        np.arange(len(steps)) == order[a],
                        f"begins {name} rows, but others are {step} day(s) apart. {_REMEDY}",
                    )
