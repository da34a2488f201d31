"""Steps shared by the readers of surveys and campaigns, whose rows are events and not a series."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from . import names
from .columns.numbers import is_number
from .columns.places import location_columns
from .context import Ambiguous, Context, listed
from .grid import Column, Grid, Table
from .time.survey_periods import When, read_when

_OFFER = re.compile(r"; --[\w-]+ overrides this|\. [^.]*--(weeks|encoding)[^.]*")


def remedies(noun: str) -> dict[str, str]:
    """What to do in place of each flag that these readers do not take."""
    return {
        "--sheet": f"save the sheet of {noun}s as a file of its own",
        "--decimal": "use one decimal mark, and no thousands separators",
        "--separator": "save it as xlsx, or as CSV with commas",
        "--encoding": "save it as xlsx, or as CSV in UTF-8",
    }


def notes(context: Context) -> tuple[str, ...]:
    """The notes, without their offers of flags."""
    return tuple(_OFFER.sub("", note) for note in context.notes)


def header_row(grid: Grid, role: Callable[[str], Hashable]) -> int | None:
    """The first row that names the most roles; None if no row names two."""

    def score(i: int) -> int:
        cells = [cell for cell in grid.texts(i)[:200] if cell and not is_number(cell)]
        return len({role(cell) for cell in cells} - {None})

    best = max(range(min(len(grid.codes), 100)), key=score, default=None)
    return best if best is not None and score(best) > 1 else None


def _only(columns: list[Column], what: str) -> Column:
    if len(columns) > 1:
        raise Ambiguous(
            f"Several columns may give {what!r}: {listed(columns)}. Rename or delete all but one."
        )
    return columns[0]


def one_for_each(roles: dict[str, list[Column]]) -> dict[str, Column]:
    """The column for each role. One under "role?" has a vague name, and yields to a plain one."""
    found = {}
    for role in dict.fromkeys(role.rstrip("?") for role in roles):
        columns = roles.get(role) or roles[f"{role}?"]
        found[role] = _only([c for c in columns if c.sample] or columns[:1], role)
    return found


def read_sides(times: dict[tuple[str, str], list[Column]], context: Context) -> dict[str, When]:
    """Those of "start", "end" and "date" that the columns give, listed by side and part."""
    sides = {}
    for side in ("start", "end", "date"):
        parts = {part: _only(columns, side) for (s, part), columns in times.items() if s == side}
        shared = times.get(("date", "year")) if parts and "year" not in parts else None
        year = {"year": _only(shared, "year")} if shared else {}
        if when := read_when(parts | year, context):
            sides[side] = when
    return sides


def location(table: Table, found: dict[str, Column], noun: str, context: Context) -> Column | None:
    """The column of locations, among those that have no role in `found`."""
    free = [column for column in table.columns if column not in found.values()]
    columns = location_columns(replace(table, columns=free), context)
    plain = [c for c in free if names.key(c.name) == "location" and c.sample]
    if len(columns) > 1 and not plain:
        context.note(
            f"Took the {noun}s' locations from {columns[0].name!r}. To use another column, name "
            "it 'location'."
        )
    return _only(plain, "location") if plain else next(iter(columns), None)


def texts(column: Column) -> np.ndarray:
    """The cells as plain text, with nothing for a dash or the like."""
    plain = [str(text) if any(map(str.isalnum, text)) else "" for text in column.texts]
    return np.array(plain, dtype=object)[column.index]
