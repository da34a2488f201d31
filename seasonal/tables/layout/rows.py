"""Which rows are data: dropping totals and footers, and refusing periods that come twice."""

import re

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names
from seasonal.tables.columns.numbers import Numbers, is_number, is_numeric
from seasonal.tables.columns.places import Places
from seasonal.tables.context import Context, NotHere, listed
from seasonal.tables.gaps import span_text
from seasonal.tables.grid import Column, Table, group
from seasonal.tables.time.choice import Timeline
from seasonal.tables.time.dates import NONE
from seasonal.tables.time.spacing import Periods
from seasonal.tables.time.stamps import stamp

LINE_LIST = " If each row is one patient, pass --count-by day, week or month."
_UNKNOWN = re.compile(
    r"(\d{4}[-_ ]?)?([a-z]+[-_ .]?)?99|(\d{4}[-_ ]?w?)?(unk|ign|inconnu|desconoc|desconhec).{0,20}"
)


def is_unknown(text: str) -> bool:
    """Whether a cell in the place of a time says that it is not known, as week 99 does."""
    return bool(_UNKNOWN.fullmatch(names.fold(text)))


def dated_rows(
    table: Table, line: Timeline, values: list[Column], numbers: Numbers, context: Context
) -> np.ndarray:
    """Which rows have a time. Any other must be a total or hold no figures."""
    dated = line.times.start != NONE
    if dated.all():
        return dated
    rest = ~dated
    figures = np.any([c.take(rest).where(is_number) for c in values], axis=0)
    summary = np.any([c.take(rest).where(names.is_summary) for c in line.columns], axis=0)
    unlabelled = line.columns[-1].codes[rest] == 0
    for column in table.columns:
        summary |= unlabelled & column.take(rest).where(names.is_summary)
    if rest[-1] and unlabelled[-1] and figures[-1] and not summary[-1] and dated.any():
        counts = numbers.read_cases(values[0].blanked(~values[0].where(is_number)))[0]
        summary[-1] = dated.sum() > 1 and np.isclose(np.nansum(counts[dated]), counts[-1])
    unknown = line.columns[-1].take(rest).where(is_unknown) & figures & ~summary
    if unknown.any():
        held = values[0].take(rest).take(unknown)
        total = np.nansum(numbers.read_cases(held.blanked(~held.where(is_number)))[0])
        context.note(
            f"Left out {unknown.sum():,} row(s) whose time is unknown, from row {held.rows[0]}. "
            f"Their {held.name!r} adds up to {total:,.10g}."
        )
    bad = np.zeros(len(dated), bool)
    bad[rest] = figures & ~summary & ~unknown
    if bad.any():
        text = line.cited.text(int(bad.argmax()))
        remedy = "Correct it, or name the right column with --time-column."
        if not text:
            problem = "is blank, but the row has figures. Give its date, or write 'unknown'."
        elif "weeks" in line.times.calendar:
            problem = f"is not among the {line.times.calendar}. Correct it, or write 'unknown'."
        elif (found := stamp(text)) and found.kind == "number" and abs(found.parts[0]) < 1600:
            problem = f"is a plain number, and calendar dates are needed. {remedy}"
        else:
            problem = f"is not a date or a period. {remedy}"
        line.cited.refuse(bad, problem)
    if not dated.any():
        raise NotHere(f"No row has a date in {line.cited.name!r}. Set --time-column.")
    rows = np.unique(line.cited.rows[rest][(summary | (not table.from_grid)) & ~unknown])
    if len(rows):
        context.note(f"Skipped {len(rows):,} row(s) of totals or text, from row {rows[0]}.")
    return dated


def whole_population_rows(
    table: Table, used: list[Column], periods: Periods, places: Places, context: Context
) -> np.ndarray:
    """Where each period is broken down, as by sex, and also has a total row: the total rows."""
    keep = np.ones(len(table), bool)
    cells = group([places.index, periods.start], len(table))
    if periods.seconds is not None or cells.max() + 1 == len(table):
        return keep
    taken = {column.name for column in used}
    chosen = []
    for column in table.columns:
        if column.name not in taken and not is_numeric(column):
            total = column.where(lambda text: names.key(text) in names.EVERYONE)
            if total.any() and not total.all():
                keep &= total
                chosen.append(column.name)
    if not np.array_equal(np.sort(cells[keep]), np.arange(cells.max() + 1)):
        return np.ones(len(table), bool)
    context.note(f"Kept only the rows that give the total over {', '.join(map(repr, chosen))}.")
    return keep


def check_distinct(
    table: Table, cited: Column, periods: Periods, places: Places, used: list[Column], can_add: bool
) -> None:
    """Refuse two rows of one location whose periods are the same or overlap."""
    order = np.lexsort((periods.start, places.index))
    before, after = order[:-1], order[1:]
    clash = (places.index[before] == places.index[after]) & (
        periods.start[after] < periods.end[before]
    )
    if not clash.any():
        return
    k = np.flatnonzero(clash)[after[clash].argmin()]
    i, j = before[k], after[k]
    period = span_text(*np.array([periods.start[j], periods.end[j]]).astype("datetime64[D]"))
    place = f" in {places.names[places.index[j]]!r}" if places.names else ""
    verb = "duplicates" if periods.start[i] == periods.start[j] else "overlaps"
    remedy = "Correct the dates."
    if verb == "duplicates":
        remedy = _telling_apart(table, used, periods, places, can_add)
    raise InputError(
        f"Row {cited.rows[j]} {verb} the period of row {cited.rows[i]}: {period}{place}. {remedy}"
    )


def _telling_apart(
    table: Table, used: list[Column], periods: Periods, places: Places, can_add: bool
) -> str:
    """What to do about rows of the same period, naming the columns in which they differ."""
    taken = {column.name for column in used}
    cells, differing = group([places.index, periods.start], len(table)), []
    for column in sorted(table.columns, key=lambda c: len(c.texts)):
        finer = group([cells, column.codes], len(table))
        few = len(column.texts) <= max(2, len(table) // 2)
        if column.name not in taken and few and finer.max() > cells.max():
            cells = finer
            differing.append(column)
    if cells.max() + 1 < len(table):
        return "Correct the date or the location if one is wrong." + can_add * (
            " If the rows are separate reports, pass --add-over all to add them up." + LINE_LIST
        )
    over = ",".join(c.label for c in differing)
    apart = ",".join(c.label for c in [*places.columns, *differing])
    return (
        f"The rows differ in {listed(differing)}. "
        + can_add * f"To add them up, pass --add-over {over!r}. "
        + f"To read a series for each, pass --location-column {apart!r}. "
        + "To keep only some, pass --where COLUMN=VALUE."
    )


def check_gregorian(cited: Column, periods: Periods, context: Context) -> None:
    """Catch cases dated in Nepal's calendar, which DHIS2 writes just like ours, 57 years on."""
    first = periods.start.min().astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    if first < 2060:
        return
    problem = (
        "lies far in the future. It may be in another calendar, such as Nepal's Bikram Sambat, "
        "and only the Gregorian is read. Give Gregorian dates, as in 2022-04-14."
    )
    if cited.mostly(re.compile(r"\d{6}").fullmatch):
        cited.refuse(periods.start == periods.start.min(), problem)
    context.warn(f"{cited.cite(0)} {problem}")


def check_calendar_years(cited: Column, periods: Periods, places: Places, context: Context) -> None:
    """Catch fiscal or season years: rows in order but for a leap back where a year should end."""
    same = places.index[1:] == places.index[:-1]
    leaps = (periods.start[1:] - periods.end[:-1])[same]
    back = np.zeros(len(places.index), bool)
    back[1:][same] = np.abs(leaps + 365) <= 7
    if not back.any() or np.mean(leaps == 0) < 0.7:
        return
    problem = "follows the end of the same year, as if the years were seasons or fiscal years."
    if back.sum() > 1:
        cited.refuse(back, f"{problem} Give calendar years, or sort the rows if these are.")
    context.note(f"{cited.cite(int(back.argmax()))} {problem} They were read as calendar years.")


def check_daily_counts(cases: Column, known: np.ndarray, periods: Periods, places: Places) -> None:
    """Refuse weekly or monthly counts merged into daily rows: each would pass for one day's."""
    if known.all() or (periods.end - periods.start != 1).any():
        return
    start, place = periods.start[known], places.index[known]
    order = np.lexsort((start, place))
    steps = np.diff(start[order])[np.diff(place[order]) == 0]
    if len(steps) >= 3 and np.isin(steps, [7, 28, 29, 30, 31]).mean() > 0.8:
        raise InputError(
            f"The rows are days, but {cases.name!r} has a value only once a week or month. Put "
            "those rows in a file of their own, and give the daily weather with --climate."
        )


def reported_span(periods: Periods, places: Places, values: list[Column]) -> np.ndarray:
    """The rows from each location's first figure to its last: a grid's corners are only padding."""
    filled = np.any([column.codes != 0 for column in values], axis=0)
    first = np.full(places.index.max() + 1, np.iinfo(np.int64).max)
    last = np.full(len(first), np.iinfo(np.int64).min)
    np.minimum.at(first, places.index[filled], periods.start[filled])
    np.maximum.at(last, places.index[filled], periods.start[filled])
    inside = (periods.start >= first[places.index]) & (periods.start <= last[places.index])
    return inside | (first > last)[places.index]
