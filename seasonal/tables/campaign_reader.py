"""The steps from a source to checked campaigns: header, columns, rows, dates, values."""

import re
import warnings
from collections import defaultdict
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from seasonal.errors import CHECK, InputError, SeasonalWarning

from . import events, names
from .campaigns import Campaign, Campaigns
from .columns import campaign_headers as headers
from .columns.campaign_values import intervention, read_values
from .columns.numbers import is_missing, is_number
from .columns.survey_cells import is_figure
from .context import Context, NotHere, listed
from .grid import Column, Grid, Table
from .layout.header import find_table
from .options import ReadOptions
from .reader import read_source
from .time.dates import NONE
from .time.survey_periods import When, days_after, resolve_cells

_WANTED = "Campaigns need the columns date, intervention and coverage. Rename or add columns."
_EVERYWHERE = ("all", "everywhere", "alllocations", "alldistricts")


def read(source: Any, day_first: bool | None) -> Campaigns:
    """Read a source of campaigns."""
    context = Context(ReadOptions(day_first=day_first), "cases")
    ours = _is_of_records(source)
    try:
        found = read_source(source, context, lambda grid, _, own: _understand(grid, ours, own))
    except InputError as error:
        raise InputError(_without_flags(str(error))) from error.__cause__
    for note in found.notes:
        if note.startswith(CHECK):
            warnings.warn(note, SeasonalWarning, stacklevel=3)
    return found


def _is_of_records(source: Any) -> bool:
    """Whether this is a DataFrame of `Campaign` records, whose ends are exclusive."""
    return (
        isinstance(source, pd.DataFrame)
        and list(source.columns) == [field.name for field in fields(Campaign)]
        and source["date"].dtype.kind == "M"
    )


def _without_flags(message: str) -> str:
    """The message, with another remedy in place of any flag that this reader does not take."""
    for flag, remedy in events.remedies("campaign").items():
        if flag not in message:
            continue
        shorter = re.sub(rf", or (set|pass|give) {flag}.*", f", or {remedy}.", message)
        if flag in shorter:
            cause = message[: message.index(flag)].rsplit(". ", 1)[0]
            shorter = f"{cause}. {remedy[0].upper()}{remedy[1:]}."
        message = shorter
    return message


def _understand(grid: Grid, ours: bool, context: Context) -> Campaigns:
    table = _table(grid, context)
    if table is None:
        return Campaigns(notes=events.notes(context))
    found, sides = _choose(table, context)
    keep = _campaign_rows(table, found, sides["start"], context)
    if not keep.any():
        return Campaigns(notes=events.notes(context))
    used = [*found.values(), *(column for when in sides.values() for column in when.columns)]
    unread = [c for c in table.columns if c not in used and not _is_empty(c.take(keep))]
    if unread:
        context.warn(
            f"Left the campaign column(s) {listed(unread)} unread. If one is meant to be read, "
            f"give it one of these names: {', '.join(field.name for field in fields(Campaign))}."
        )

    ended = _has_end(sides)[keep]
    table, found = table.take(keep), {role: column.take(keep) for role, column in found.items()}
    sides = {side: when.take(keep) for side, when in sides.items()}
    values = read_values(found, table, context)
    values["date"], values["end"] = _dates(sides, ended, ours, context)
    if "location" in found:
        in_workbook = grid.names is None and grid.separator is None
        values["location"] = _locations(found["location"], in_workbook, context)
    rows = [Campaign(**{field: values[field][i] for field in values}) for i in range(len(table))]
    distinct = _distinct(rows, table.columns[0].rows, context)
    return Campaigns(distinct, events.notes(context))


def _table(grid: Grid, context: Context) -> Table | None:
    """The named columns; None for a table of campaigns that has no rows."""
    if grid.names is not None:
        return find_table(grid, context) if len(grid.codes) else None
    at = events.header_row(grid, lambda name: headers.role(name) or headers.time_role(name))
    if at is None:
        raise NotHere(f"No header was found. {_WANTED}")
    try:
        return find_table(grid, context, at, lambda text: is_figure(text) or intervention(text))
    except NotHere:  # nothing but remarks follows the header
        roles = {(headers.role(name) or "").rstrip("?") for name in grid.texts(at)}
        if {"intervention", "coverage"} <= roles:
            return None
        raise NotHere(f"There is a header, but no rows. {_WANTED}") from None


def _is_empty(column: Column) -> bool:
    """Whether a column has no values, or only the row numbers that pandas and R write."""
    unnamed = column.name.lower().startswith(("(unnamed", "unnamed: "))
    counters = [[str(first + i) for i in range(len(column.codes))] for first in (0, 1)]
    return all(map(is_missing, column.texts)) or (
        unnamed and column.name[-2:] in ("1)", " 0") and column.texts in counters
    )


def _choose(table: Table, context: Context) -> tuple[dict[str, Column], dict[str, When]]:
    """The column for each role, and the times of the "start" and of any "end"."""
    roles: dict[str, list[Column]] = defaultdict(list)
    times: dict[tuple[str, str], list[Column]] = defaultdict(list)
    for column in table.columns:
        # Words from a title above do no harm, but those from a row of units below must be known.
        name = column.label if column.name.endswith(column.label) else column.name
        if role := headers.role(name):
            roles[role].append(column)
        elif (time := headers.time_role(name)) and column.sample:
            times[time].append(column)
    found = events.one_for_each(roles)
    sides = events.read_sides(times, context)
    if date := sides.pop("date", None):
        sides.setdefault("start", date)
    lacking = [] if "start" in sides else ["date"]
    lacking += [role for role in ("intervention", "coverage") if role not in found]
    if lacking:
        raise NotHere(
            f"The columns {listed(table.columns)} give no {' or '.join(lacking)}. {_WANTED}"
        )
    if place := events.location(table, found, "campaign", context):
        found["location"] = place
    return found, sides


def _campaign_rows(
    table: Table, found: dict[str, Column], start: When, context: Context
) -> np.ndarray:
    """Which rows are campaigns, sound or not, rather than totals or text."""
    kind, coverage = found["intervention"], found["coverage"]
    dated = np.array([stamp is not None for stamp in start.stamps])
    plain = dated | kind.where(intervention)
    filled = np.sum([start.written(), kind.codes != 0, coverage.codes != 0], axis=0) > 1
    figures = np.any([c.where(lambda t: is_number(t.strip("%$ "))) for c in found.values()], axis=0)
    summary = np.any([column.where(names.is_summary) for column in table.columns], axis=0)
    keep = plain | ((filled | figures) & ~summary)
    for column in [*start.columns, kind]:
        keep &= ~column.where(names.is_total)
    if "location" in found and (others := keep & ~found["location"].where(names.is_total)).any():
        keep = others
    if len(skipped := kind.rows[~keep]):
        context.note(f"Skipped {len(skipped):,} row(s) of totals or text, from row {skipped[0]}.")
    return keep


def _has_end(sides: dict[str, When]) -> np.ndarray:
    """Which rows give an end. A year that serves the start too does not count."""
    ended = np.zeros(len(sides["start"].stamps), bool)
    for column in sides["end"].columns if "end" in sides else []:
        if column not in sides["start"].columns:
            ended |= ~column.where(is_missing)
    return ended


def _dates(
    sides: dict[str, When], ended: np.ndarray, ours: bool, context: Context
) -> tuple[list, list]:
    """Each row's first day, and the day after its last or None."""
    length, with_end = len(ended), np.flatnonzero(ended).tolist()
    cells = [(sides["start"], i, position) for position in (0, -1) for i in range(length)]
    times = resolve_cells(cells + [(sides["end"], i, -1) for i in with_end], context)
    start = times.start[:length]
    own = times.take(np.arange(length, 2 * length))
    own_end = np.where(own.end == NONE, own.start + 1, own.end)
    _note_long_dates(sides["start"].cited, start, own_end, context)

    ends: list[np.datetime64 | None] = [None] * length
    if with_end:
        last, after = times.start[2 * length :], times.end[2 * length :]
        if ours:
            context.note("The columns are those of Campaign, so each end is the day after.")
            after = np.where(after == NONE, last, after)
        end = days_after(start[ended], last, after, "campaign", context)
        sides["end"].cited.take(ended).refuse(
            end <= start[ended], "ends before the campaign starts. Correct the dates."
        )
        for i, day in zip(with_end, end.astype("datetime64[D]"), strict=True):
            ends[i] = day
    return list(start.astype("datetime64[D]")), ends


def _note_long_dates(cited: Column, start: np.ndarray, end: np.ndarray, context: Context) -> None:
    """Say so where a date that is neither a day nor a month was read as its first day."""
    first, after = start.astype("datetime64[D]"), end.astype("datetime64[D]")

    def is_one(unit: str) -> np.ndarray:
        period = first.astype(f"datetime64[{unit}]")
        following = (period.astype(np.int64) + 1).astype(period.dtype)
        return (period == first) & (following == after)

    if (years := is_one("Y")).any():
        context.note(
            f"In {years.sum():,} row(s), from row {cited.rows[years][0]}, the date is a year, and "
            "was read as 1 January. Give the month if it is known."
        )
    if (spans := (end - start > 1) & ~years & ~is_one("M")).any():
        context.warn(
            f"{cited.cite(int(spans.argmax()))} is a period, and only its first day was read. "
            "Give one day or month as the date, and any last day in a column 'end'."
        )


def _locations(column: Column, in_workbook: bool, context: Context) -> list:
    """Each row's location; empty for every location."""
    texts = events.texts(column)
    if 0 < (blank := np.count_nonzero(texts == "")) < len(texts):
        note = f"{blank:,} campaign(s) name no location, and so are in every location."
        if in_workbook and column.codes[0] and column.filled_down() is not column:
            context.warn(f"{note} If cells are merged, fill in each row. Otherwise write 'all'.")
        else:
            context.note(note)
    return ["" if "".join(names.words(text)) in _EVERYWHERE else text for text in texts]


def _distinct(rows: list[Campaign], numbers: np.ndarray, context: Context) -> tuple[Campaign, ...]:
    """The campaigns, with each that is repeated kept once."""
    first: dict[Campaign, int] = {}
    repeats = []
    for row, number in zip(rows, numbers.tolist(), strict=True):
        if row in first:
            repeats.append(f"row {number} repeats row {first[row]}")
        first.setdefault(row, number)
    if repeats:
        context.warn(
            f"Left out {len(repeats):,} repeated campaign(s): {', '.join(repeats[:5])}. Delete "
            "the repeats, or correct their dates or locations."
        )
    return tuple(first)
