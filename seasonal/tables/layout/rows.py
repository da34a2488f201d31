"""Which rows are data: dropping totals and footers, and refusing periods that come twice."""

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names
from seasonal.tables.columns.numbers import Numbers, is_number, is_numeric
from seasonal.tables.columns.places import Places
from seasonal.tables.context import Context, NotHere
from seasonal.tables.gaps import span_text
from seasonal.tables.grid import Column, Table, group
from seasonal.tables.time.choice import Timeline
from seasonal.tables.time.dates import NONE
from seasonal.tables.time.spacing import Periods
from seasonal.tables.time.stamps import stamp

_EVERYONE = names.TOTAL | {"both", "bothsexes", "allages", "ambos", "ensemble"}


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
    bad = np.zeros(len(dated), bool)
    bad[rest] = figures & ~summary
    if bad.any():
        text = line.cited.text(int(bad.argmax()))
        remedy = "Correct it, or name the right column with --time-column."
        if not text:
            problem = "is blank, but the row has figures. Give its date, or delete the row."
        elif "weeks" in line.times.calendar:
            problem = f"is not among the {line.times.calendar}. Correct it, or set --weeks."
        elif (found := stamp(text)) and found.kind == "number" and abs(found.parts[0]) < 1600:
            problem = f"is a plain number, and calendar dates are needed. {remedy}"
        else:
            problem = f"is not a date or a period. {remedy}"
        line.cited.refuse(bad, problem)
    if not dated.any():
        raise NotHere(f"No row has a date in {line.cited.name!r}. Set --time-column.")
    rows = np.unique(line.cited.rows[rest][summary | (not table.from_grid)])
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
            total = column.where(lambda text: names.key(text) in _EVERYONE)
            if total.any() and not total.all():
                keep &= total
                chosen.append(column.name)
    if not np.array_equal(np.sort(cells[keep]), np.arange(cells.max() + 1)):
        return np.ones(len(table), bool)
    context.note(f"Kept only the rows that give the total over {', '.join(map(repr, chosen))}.")
    return keep


def check_distinct(table: Table, cited: Column, periods: Periods, places: Places) -> None:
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
    remedy = "Keep one row for each period."
    labels = [c for c in table.columns if names.role(c.name) in (None, "other", "location")]
    for column in sorted(labels, key=is_numeric):
        keys = [places.index, periods.start, column.codes]
        few = len(column.texts) <= max(2, len(table) // 2) and clash.mean() > 0.2
        if few and group(keys, len(table)).max() + 1 == len(table):
            option = ",".join(c.label for c in [*places.columns, column])
            remedy = (
                f"The rows differ in {column.name!r}. To read a series for each of its values, "
                f"pass --location-column {option!r}; otherwise add the rows up first."
            )
            break
    raise InputError(
        f"Row {cited.rows[j]} {verb} the period of row {cited.rows[i]}: {period}{place}. {remedy}"
    )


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
