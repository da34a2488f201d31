"""What a table's title and totals say of its cells."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from seasonal.tables import names
from seasonal.tables.context import Context
from seasonal.tables.grid import Column, Table
from seasonal.tables.time.choice import part_number, part_role, time_columns
from seasonal.tables.time.stamps import month_number

_DASHES = ("-", "–", "—")
_COUNT = re.compile(r"\d{1,3}([., ]\d{3})+|\d+")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_ASIDE = re.compile(r"source|f(ue|o)nte|cens|publi|print|generat|revis|version|copyright|©")
_SEASON = re.compile(r"(?:19|20)\d\d ?[-/–] ?\d\d")


def with_year(table: Table, title: str, context: Context) -> Table:
    """A table of cases by month or week alone, with the one year that its title or name gives."""
    parts = {part_role(column) for column in time_columns(table)}
    counted = any(names.role(c.name) in ("cases", "count") for c in table.columns)
    counted |= context.want == "cases" or any(names.role(c.name) == "value" for c in table.columns)
    if context.want == "weather" or not counted or not parts or parts - {"month", "week", "day"}:
        return table
    lines = [_DATE.sub("", line) for line in (*map(" ".join, table.preamble), title)]
    telling = [line for line in lines if _YEAR.search(line) and not _is_aside(line)]
    years = {year for line in telling for year in _YEAR.findall(line)}
    if len(years) != 1 or any(map(_SEASON.search, telling)) or _passes_new_year(table):
        return table
    context.note(f"Took the year from the words {telling[0][:80]!r}.")
    year = Column("year", np.ones(len(table), np.int32), ["", *years], table.columns[0].rows)
    return replace(table, columns=[year, *table.columns])


def _is_aside(line: str) -> bool:
    """Whether a year in this line is that of a source or of the export, and not of the cases."""
    dated = sum(bool(month_number(word)) for word in names.words(line)) == 1
    return dated or names.is_clerical(line) or bool(_ASIDE.search(names.fold(line)))


def _passes_new_year(table: Table) -> bool:
    """Whether the months or weeks, as they first appear, step from a year's end to its start."""
    for column in time_columns(table):
        if (role := part_role(column)) in ("month", "week"):
            numbers = [part_number(role, text) for text in column.texts]
            if any(pair in ((12, 1), (52, 1), (53, 1)) for pair in pairwise(numbers)):
                return True
    return False


def dashes_as_zero(table: Table, cells: list[Column], context: Context) -> list[Column]:
    """A grid's counts, with 0 for a dash if the totals add up that way and no cell is written 0."""
    texts = {text for column in cells for text in column.texts}
    counts = texts - {"", *_DASHES}
    if texts.isdisjoint(_DASHES) or "0" in counts or not all(map(_COUNT.fullmatch, counts)):
        return cells
    values = np.array([_counts(column) for column in cells])
    others = [column for column in table.columns if column not in cells]
    across = [_counts(column) for column in others if names.is_total(column.name)]
    total = np.any([column.where(names.is_total) for column in others], axis=0)
    proofs = [(values.sum(axis=0) == sums).all() for sums in across[:1]]
    if np.sum(total) == 1:
        proofs.append((values[:, ~total].sum(axis=1) == values[:, total][:, 0]).all())
    if not (proofs and all(proofs)):
        return cells
    dashes = np.array([column.where(_DASHES.__contains__) for column in cells])
    dashes &= ~_yet_to_come(values > 0, np.broadcast_to(total, len(table)), others)
    if dashes.any():
        context.note("Read '-' as 0, since the totals add up that way and no cell is written 0.")
    pool = [*cells[0].pool, "0"]
    return [
        replace(column, pool=pool, codes=np.where(zero, len(pool) - 1, column.codes))
        for column, zero in zip(cells, dashes, strict=True)
    ]


def _yet_to_come(filled: np.ndarray, total: np.ndarray, labels: list[Column]) -> np.ndarray:
    """The cells after the last figure, by column and row. Totals add up without those too."""
    filled = filled & ~total
    after = _after_the_last(filled)
    for column in labels:
        if years := [text for text in column.texts if _YEAR.match(text)]:
            return after & column.where(max(years).__eq__)
    return np.all(after, axis=1, keepdims=True) | _after_the_last(np.any(filled, axis=0))


def _after_the_last(filled: np.ndarray) -> np.ndarray:
    return ~np.logical_or.accumulate(filled[::-1])[::-1]


def _counts(column: Column) -> np.ndarray:
    digits = (re.sub(r"\D", "", text) if _COUNT.fullmatch(text) else 0 for text in column.texts)
    return np.array([float(number) for number in digits])[column.index]
