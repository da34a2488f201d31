"""The steps from a source to checked surveys: header, columns, rows, periods, values."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from seasonal.errors import InputError

from . import names
from .columns import survey_headers as headers
from .columns.numbers import is_missing, is_number
from .columns.places import location_columns
from .columns.survey_cells import is_figure
from .columns.survey_values import read_values
from .context import Ambiguous, Context, NotHere, listed
from .grid import Column, Grid, Table
from .layout.header import find_table
from .options import ReadOptions
from .reader import read_source
from .records import match_name
from .surveys import COUNTS, INTERVAL, PREVALENCE, Surveys, is_share
from .time.choice import joined
from .time.survey_periods import When, find_periods, read_when

_FIGURES = (*COUNTS, *INTERVAL, "interval")
_WANTED = (
    "Surveys need a date (or start and end), and either positive and examined, or estimate, low "
    "and high. Rename or add columns."
)
_IN_PLACE_OF = {
    "--sheet": "save the sheet of surveys as a file of its own",
    "--decimal": "use one decimal mark, and no thousands separators",
    "--separator": "save it as xlsx, or as CSV with commas",
    "--encoding": "save it as xlsx, or as CSV in UTF-8",
}
_OFFER = re.compile(r"; --[\w-]+ overrides this|\. [^.]*--(weeks|encoding)[^.]*")


def read(source: Any, shares: Collection[str], day_first: bool | None) -> Surveys:
    """Read a source of surveys."""
    context = Context(ReadOptions(day_first=day_first), "cases")
    try:
        return read_source(source, context, lambda grid, _, own: _understand(grid, shares, own))
    except InputError as error:
        for flag, remedy in _IN_PLACE_OF.items():
            if flag in str(error):
                message = f"{str(error).rstrip('.')}. A survey file takes no {flag}, so {remedy}."
                raise InputError(message) from None
        raise


def _understand(grid: Grid, shares: Collection[str], context: Context) -> Surveys:
    table = find_table(grid, context, _header_row(grid), is_figure)
    found, sides = _choose(table, context)
    place = _location(table, found, context)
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
        values["location"] = _texts(place.take(keep))
        if blank := np.count_nonzero(values["location"] == ""):
            context.note(f"{blank:,} survey(s) name no location, and so belong to none.")
    notes = tuple(_OFFER.sub("", note) for note in context.notes)
    return Surveys(start, end, observes, notes=notes, **values)


def _header_row(grid: Grid) -> int | None:
    """The first row that names the most of a survey's columns; None if no row names two."""

    def score(i: int) -> int:
        cells = [cell for cell in grid.texts(i)[:200] if cell and not is_number(cell)]
        return len({headers.role(cell) or headers.time_role(cell) for cell in cells} - {None})

    best = max(range(min(len(grid.codes), 100)), key=score, default=None)
    return best if best is not None and score(best) > 1 else None


def _only(columns: list[Column], what: str) -> Column:
    if len(columns) > 1:
        raise Ambiguous(
            f"Several columns may give {what!r}: {listed(columns)}. Rename or delete all but one."
        )
    return columns[0]


def _choose(table: Table, context: Context) -> tuple[dict[str, Column], dict[str, When]]:
    """The column for each role, and the times that make up the periods."""
    roles: dict[str, list[Column]] = defaultdict(list)
    times: dict[tuple[str, str], list[Column]] = defaultdict(list)
    for column in table.columns:
        if role := headers.role(column.name):
            roles[role].append(column)
        elif (time := headers.time_role(column.name)) and column.sample:
            times[time].append(column)
    found = {}
    for role in dict.fromkeys(role.rstrip("?") for role in roles):
        columns = roles.get(role) or roles[f"{role}?"]
        found[role] = _only([c for c in columns if c.sample] or columns[:1], role)
    _split_merged_header(table, found)

    sides = {}
    for side in ("start", "end", "date"):
        parts = {part: _only(columns, side) for (s, part), columns in times.items() if s == side}
        shared = times.get(("date", "year")) if parts and "year" not in parts else None
        year = {"year": _only(shared, "year")} if shared else {}
        if when := read_when(parts | year, context):
            sides[side] = when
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


def _location(table: Table, found: dict[str, Column], context: Context) -> Column | None:
    free = [column for column in table.columns if column not in found.values()]
    columns = location_columns(replace(table, columns=free), context)
    plain = [c for c in free if names.key(c.name) == "location" and c.sample]
    if len(columns) > 1 and not plain:
        context.note(
            f"Took the surveys' locations from {columns[0].name!r}. To use another column, name "
            "it 'location'."
        )
    return _only(plain, "location") if plain else next(iter(columns), None)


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


def _texts(column: Column) -> np.ndarray:
    """The cells as plain text, with nothing for a dash or the like."""
    texts = [str(text) if any(map(str.isalnum, text)) else "" for text in column.texts]
    return np.array(texts, dtype=object)[column.index]


def _observes(column: Column | None, length: int, shares: Collection[str]) -> np.ndarray:
    """What each row observes, spelled as the caller spells it where that is known."""
    texts = [""] * length if column is None else _texts(column).tolist()
    known = {*shares, PREVALENCE}
    spelled = [match_name(text, known) or text if text else PREVALENCE for text in texts]
    return np.array(spelled, dtype=object)


def _ages(found: dict[str, Column]) -> np.ndarray | None:
    if "ages" in found:
        return _texts(found["ages"].blanked(found["ages"].where(is_missing)))
    limits = [found[role] for role in ("youngest", "oldest") if role in found]
    return _texts(joined(limits, "-")[0]) if len(limits) == 2 else None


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
