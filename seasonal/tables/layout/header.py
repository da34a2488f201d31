"""From a grid to a table: finding the header among titles, and dropping what is not data."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names
from seasonal.tables.columns.numbers import is_number
from seasonal.tables.columns.providers import GHCN_COLUMNS, is_ghcn_row
from seasonal.tables.context import Context, NotHere
from seasonal.tables.grid import Column, Grid, Table
from seasonal.tables.time.stamps import is_period, month_number, stamp

from .reshape import periods_across

_SCAN = 300
_REMARK = re.compile(
    r"#[ a-mo-z#]|```|[*†]+ ?[a-z]|(data )?(sources?|fuentes?|fontes?|notes?|notas?|nb|obs|legend|"
    r"generated|exported|downloaded|printed|updated)( \w+)? ?(:|$)"
)


def is_datum(text: str) -> bool:
    """Whether a cell is a number or a time."""
    return is_number(text) or stamp(text) is not None


def _is_data(cells: list[str]) -> bool:
    return any(is_datum(cell) or month_number(cell) for cell in cells if cell)


def find_table(
    grid: Grid,
    context: Context,
    at: int | None = None,
    is_figure: Callable[[str], object] = is_datum,
) -> Table:
    """The named columns of a grid.

    A caller with headers and cells of its own kind gives the header's position, `at`, and the test
    for a cell that is data and so no part of the header.
    """
    if not len(grid.codes):
        raise NotHere("There is no data. Export the table again.")
    preamble: list[list[str]] = []
    if grid.names is not None:
        labels = header = grid.names
        first = 0
    elif is_ghcn_row(grid.texts(0)):
        labels = header = (GHCN_COLUMNS + [""] * grid.codes.shape[1])[: grid.codes.shape[1]]
        first = 0
    else:
        if at is None:
            at, grid = _open_meteo_block(grid) or (_header_row(grid), grid)
        labels, header, first = _names(grid, at, is_figure)
        preamble = [[cell for cell in grid.texts(i) if cell] for i in range(min(at, _SCAN))]
        context.facts.append(("Header", f"row {grid.rows[at]}"))
    keep = np.arange(len(grid.codes)) >= first
    if at is not None and first:
        keep &= ~_remarks(grid, first, context) & ~_repeats(grid, at, keep)
        shift = _check_widths(grid, at, keep, context)
        labels, header = ([""] * shift + row[: len(row) - shift] for row in (labels, header))
    if not keep.any():
        raise NotHere("There is a header, but no rows of data. Export the table again.")
    rows, columns = grid.rows[keep], []
    seen: dict[str, int] = {}
    for j, (name, label) in enumerate(zip(header, labels, strict=True)):
        codes = grid.codes[keep, j]
        if name or codes.any():
            name = name or f"(unnamed {j + 1})"
            seen[name] = seen.get(name, 0) + 1
            if seen[name] > 1:
                name = label = f"{name} ({seen[name]})"
            columns.append(Column(name, codes, grid.pool, rows, label))
    return Table(columns, preamble, grid.separator)


def _header_row(grid: Grid) -> int:
    """The row above data that names the most things we know, a time first of all."""
    rows = [
        grid.texts(i)
        for i in range(min(len(grid.codes), _SCAN, 3 + 200_000 // grid.codes.shape[1]))
    ]
    data = [_is_data(cells) for cells in rows]
    scores = {}
    for i, cells in enumerate(rows):
        filled = [cell for cell in cells if cell]
        below = next((rows[k] for k in range(i + 1, min(i + 5, len(rows))) if data[k]), None)
        indexed = len(cells) > 1 and not cells[0] and names.role(cells[1])
        if (len(filled) < 2 and not indexed) or (below is None and i < len(rows) - 1):
            continue
        across = periods_across(cells) if below is not None else None
        if across and below and any(_is_worded_time(below[j]) for j in across.labels):
            across = None
        if across or not data[i] or _names_with_figures(filled):
            roles = {names.role(cell) for cell in filled} - {None, "other"}
            timed = bool(across or roles & names.TIME)
            scores[i] = (below is not None, timed, len(roles) + 2 * bool(across), len(filled), -i)
    if not scores:
        raise NotHere(
            "No header was found. The table needs a row of column names, such as date,cases, "
            "above at least two columns of data. If it has one, set --separator."
        )
    best = max(scores, key=scores.__getitem__)
    earlier = next((i for i, score in scores.items() if score[:3] >= (True, True, 2)), best)
    if sum(sum(map(is_datum, cells)) > 1 for cells in rows[earlier + 1 : best]) > 1:
        raise _second_table(grid, best)
    months_below = best + 1 < len(rows) and sum(bool(month_number(c)) for c in rows[best + 1]) > 2
    return best + months_below


def _is_worded_time(text: str) -> bool:
    return not is_number(text) and stamp(text) is not None


def _names_with_figures(cells: list[str]) -> bool:
    """Whether a row with some numbers is still a header, as with age groups or place codes."""
    timed = any(names.role(cell) in names.TIME and not is_datum(cell) for cell in cells)
    return timed and len(cells) > 2 and not any(map(_is_worded_time, cells))


def _open_meteo_block(grid: Grid) -> tuple[int, Grid] | None:
    """Open-Meteo stacks tables of places, hours and days. Take the last with the most weather."""
    if "utc_offset_seconds" not in grid.texts(0):
        return None
    heads = np.isin(grid.codes[:, :2], [i for i, t in enumerate(grid.pool) if t == "time"])
    starts = np.flatnonzero(heads.any(axis=1)).tolist()
    if not starts:
        return None

    def worth(i: int) -> tuple[bool, bool, int]:
        roles = {names.role(cell) for cell in grid.texts(i)}
        return "temperature" in roles or {"minimum", "maximum"} <= roles, "rainfall" in roles, i

    at = max(starts, key=worth)
    end = next((i for i in starts if i > at), len(grid.codes))
    widths = None if grid.widths is None else grid.widths[:end]
    return at, Grid(grid.codes[:end], grid.pool, grid.rows[:end], widths, grid.separator)


def _names(
    grid: Grid, at: int, is_figure: Callable[[str], object]
) -> tuple[list[str], list[str], int]:
    """The header's cells; the same with words from the rows around them; the first data row."""
    labels, first = grid.texts(at), at + 1
    header = list(labels)
    if across := periods_across(labels):
        above, year = grid.texts(at - 1) if at else labels, ""
        if across.name == "month" and re.fullmatch(r"\d{4}", above[min(across.labels)]):
            for j in across.labels:  # each year is a merged cell above its months
                year = above[j] or year
                labels[j] = f"{labels[j]} {year}"
        return labels, [own or up for own, up in zip(labels, above, strict=True)], first
    if at and sum(map(bool, grid.texts(at - 1))) > 1 and grid.rows[at] - grid.rows[at - 1] == 1:
        header = _under_groups(grid.texts(at - 1), header)
    while first < min(at + 4, len(grid.codes)) and not _is_data(below := grid.texts(first)):
        if any(map(is_figure, below)):
            break
        if below != labels and any(below[1:]):
            merged = ""
            for j, cell in enumerate(below):
                merged = header[j] or merged
                if cell:
                    header[j] = f"{merged} ({cell.strip('()[]')})" if merged else cell
        first += 1
    return labels, header, first


def _under_groups(above: list[str], header: list[str]) -> list[str]:
    """Names such as Min and Max, completed by the merged cell above them."""
    group, full, counts = "", [], Counter(header)
    for upper, name in zip(above, header, strict=True):
        group = upper or group
        vague = names.role(name) in (None, "count") or counts[name] > 1
        if name and vague and group and not is_datum(group):
            full.append(f"{group} {name}" if names.role(group) or counts[name] > 1 else name)
        else:
            full.append(name or upper)
    return full


def _remarks(grid: Grid, first: int, context: Context) -> np.ndarray:
    """Which rows are comments or footnotes."""
    leading = grid.codes[np.arange(len(grid.codes)), (grid.codes != 0).argmax(axis=1)]
    marked = [c for c in np.unique(leading).tolist() if _REMARK.match(names.fold(grid.pool[c]))]
    remark = np.isin(leading, marked)
    remark[:first] = False
    for i in np.flatnonzero(remark):
        cells = grid.texts(i)
        remark[i] = not (any(map(is_period, cells)) and any(map(is_number, cells)))
    if remark.any():
        context.note(
            f"Skipped {remark.sum():,} row(s) of remarks, from row {grid.rows[remark][0]}."
        )
    return remark


def _repeats(grid: Grid, at: int, keep: np.ndarray) -> np.ndarray:
    """Which rows repeat the header, as when files are joined. A different header is an error."""
    head = grid.codes[at]
    same = (grid.codes == head).all(axis=1)
    timed = [code for code in head.tolist() if names.role(grid.pool[code]) in names.TIME]
    for i in np.flatnonzero(np.isin(grid.codes, timed).any(axis=1) & keep & ~same):
        cells = grid.texts(i)
        if sum(map(bool, cells)) > 1 and not _is_data(cells):
            raise _second_table(grid, i)
    return same


def _second_table(grid: Grid, i: int | np.integer) -> InputError:
    return InputError(
        f"Row {grid.rows[i]} starts a second table with other columns. "
        "Put each table in a file or sheet of its own."
    )


def _check_widths(grid: Grid, at: int, keep: np.ndarray, context: Context) -> int:
    """Refuse lines whose cells may have slid. Returns 1 if rows begin with R's unnamed row name."""
    if grid.widths is None:
        return 0
    width = int(grid.widths[at])
    rows = np.flatnonzero(keep)
    if len(rows) and (grid.widths[rows] == width + 1).all() and grid.codes[rows, width].any():
        counters = [grid.pool[code] for code in grid.codes[rows, 0].tolist()]
        if counters == [str(i + 1) for i in range(len(rows))]:
            return 1
    named = int(np.flatnonzero(grid.codes[at])[-1]) + 1
    long = (grid.widths > width) & grid.codes[:, named:].any(axis=1)
    short = grid.widths < named
    for i in np.flatnonzero(keep & (long | short)):
        if sum(map(is_datum, grid.texts(i))) < 2:
            continue
        if long[i] or grid.separator == " ":
            raise InputError(
                f"Row {grid.rows[i]} has {grid.widths[i]} cells, but the header has {width}. "
                "Put quotation marks around cells that hold the separator, or set --separator."
            )
        context.note(
            f"Row {grid.rows[i]} has fewer cells than the header. "
            "In such rows the last columns were read as blank."
        )
        if not (keep & long).any():
            break
    return 0
