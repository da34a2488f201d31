"""The steps from a source to checked surveys: header, columns, rows, periods, values."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from seasonal.errors import InputError

from . import events, names
from .columns import survey_headers as headers
from .columns.numbers import is_missing, is_number
from .columns.survey_cells import is_figure
from .columns.survey_values import read_values
from .context import Context, NotHere, listed
from .grid import Column, Grid, Table
from .layout.header import find_table
from .options import ReadOptions
from .reader import read_source
from .records import match_name
from .surveys import COUNTS, INTERVAL, PREVALENCE, Surveys, is_share
from .time.choice import joined
from .time.survey_periods import When, find_periods

_FIGURES = (*COUNTS, *INTERVAL, "interval")
_WANTED = (
    "Surveys need a date (or start and end), and either positive and examined, or estimate, low "
    "and high. Rename or add columns."
)


def read(source: Any, shares: Collection[str], day_first: bool | None) -> Surveys:
    """Read a source of surveys."""
    context = Context(ReadOptions(day_first=day_first), "cases")
    try:
        return read_source(source, context, lambda grid, _, own: _understand(grid, shares, own))
    except InputError as error:
        for flag, remedy in events.remedies("survey").items():
            if flag in str(error):
                message = f"{str(error).rstrip('.')}. A survey file takes no {flag}, so {remedy}."
                raise InputError(message) from None
        raise


def _understand(grid: Grid, shares: Collection[str], context: Context) -> Surveys:
    at = events.header_row(grid, lambda name: headers.role(name) or headers.time_role(name))
    table = find_table(grid, context, at, is_figure)
    found, sides = _choose(table, context)
    place = events.location(table, found, "survey", context)
    used = [*found.values(), *(c for when in sides.values() for c in when.columns), place]
    if unread := [column for column in table.columns if column not in used and column.sample]:
        context.note(f"Left the survey column(s) {listed(unread)} unread.")

    keep = _survey_rows(found, sides, place, context)
    table, found = table.take(keep), {role: column.take(keep) for role, column in found.items()}
    start, end = find_periods({side: when.take(keep) for side, when in sides.items()}, context)
    observes = _observes(found.get("observes"), len(table), shares)
    share = np.array([is_share(name, shares) for name in observes])
    values: dict[str, Any] = read_values(found, share, table, context)
    if not np.isnan(values["low"]).all():
        _check_level(grid, found)
    values["ages"] = _ages(found)
    if place is not None:
        values["location"] = events.texts(place.take(keep))
        if blank := np.count_nonzero(values["location"] == ""):
            context.note(f"{blank:,} survey(s) name no location, and so belong to none.")
    notes = events.notes(context)
    return Surveys(start, end, observes, notes=notes, **values)


def _choose(table: Table, context: Context) -> tuple[dict[str, Column], dict[str, When]]:
    """The column for each role, and the times that make up the periods."""
    roles: dict[str, list[Column]] = defaultdict(list)
    times: dict[tuple[str, str], list[Column]] = defaultdict(list)
    for column in table.columns:
        if role := headers.role(column.name):
            roles[role].append(column)
        elif (time := headers.time_role(column.name)) and column.sample:
            times[time].append(column)
    found = events.one_for_each(roles)
    _split_merged_header(table, found)

    sides = events.read_sides(times, context)
    if sides.keys() == {"date", "end"}:
        sides["start"] = sides.pop("date")
    elif not {"start", "end"} <= sides.keys():
        sides = {side: when for side, when in sides.items() if side == "date"}

    limits = "interval" in found or {"low", "high"} <= set(found)
    figures = set(COUNTS) <= set(found) or "interval" in found
    if "estimate" in found:
        inside = any(
            is_figure(t) and not is_number(t.rstrip("% ")) for t in found["estimate"].texts
        )
        figures |= limits or inside or "examined" in found
    if not (sides and figures):
        lacking = "a survey's values" if sides else "the dates"
        raise NotHere(f"The columns {listed(table.columns)} do not give {lacking}. {_WANTED}")
    return found, sides


def _split_merged_header(table: Table, found: dict[str, Column]) -> None:
    """Read "95% CI" above two columns as the header of both limits."""
    if (both := found.get("interval")) is None or {"low", "high"} & set(found):
        return
    for beside in table.columns[table.columns.index(both) + 1 :][:1]:
        lone = all(c.mostly(lambda text: is_number(text.rstrip("% "))) for c in (both, beside))
        if lone and beside.name.startswith("(unnamed"):
            found["low"], found["high"] = found.pop("interval"), beside


def _survey_rows(
    found: dict[str, Column], sides: dict[str, When], place: Column | None, context: Context
) -> np.ndarray:
    """Which rows are surveys, sound or not, rather than totals or text."""
    figures = [found[role] for role in _FIGURES if role in found]
    keep = np.any([column.where(re.compile(r"\d").search) for column in figures], axis=0)
    for when in sides.values():
        keep |= np.array([stamp is not None for stamp in when.stamps])
    labels = [column for when in sides.values() for column in when.columns]
    for column in [*labels, *filter(None, [place])]:
        if (others := keep & ~column.where(names.is_total)).any():
            keep = others
    if not keep.any():
        raise NotHere("There is a header, but no surveys. Add a row for each survey.")
    if len(skipped := figures[0].rows[~keep]):
        context.note(f"Skipped {len(skipped):,} row(s) of totals or text, from row {skipped[0]}.")
    return keep


def _observes(column: Column | None, length: int, shares: Collection[str]) -> np.ndarray:
    """What each row observes, spelled as the caller spells it where that is known."""
    texts = [""] * length if column is None else events.texts(column).tolist()
    known = {*shares, PREVALENCE}
    spelled = [match_name(text, known) or text if text else PREVALENCE for text in texts]
    return np.array(spelled, dtype=object)


def _ages(found: dict[str, Column]) -> np.ndarray | None:
    if "ages" in found:
        return events.texts(found["ages"].blanked(found["ages"].where(is_missing)))
    limits = [found[role] for role in ("youngest", "oldest") if role in found]
    return events.texts(joined(limits, "-")[0]) if len(limits) == 2 else None


def _check_level(grid: Grid, found: dict[str, Column]) -> None:
    """Refuse intervals that a header, a title, a footnote or a cell says are not 95%."""
    problem = (
        "gives a level other than 95%, and intervals are read as 95%. Give the 95% limits, or "
        "positive and examined."
    )
    limits = [found[role].name for role in ("low", "high", "interval") if role in found]
    for text in [*limits, *(grid.names or ()), *grid.pool]:
        if headers.other_level(text, is_limit=text in limits):
            raise InputError(f"{text[:80]!r} {problem}")
    if level := found.get("level"):
        usual = re.compile(r"(95([.,]0+)? ?%?|0?[.,]950*)?").fullmatch
        level.refuse(~level.where(usual) & ~level.where(is_missing), problem)
