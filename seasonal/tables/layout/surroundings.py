"""What a table's title and totals say of its cells."""

import re
from dataclasses import replace

import numpy as np

from seasonal.tables import names
from seasonal.tables.context import Context
from seasonal.tables.grid import Column, Table
from seasonal.tables.time.choice import part_role, time_columns

_DASHES = ("-", "–", "—")
_COUNT = re.compile(r"\d{1,3}([., ]\d{3})+|\d+")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_SEASON = re.compile(r"(?:19|20)\d\d ?[-/–] ?\d\d")


def with_year(table: Table, title: str, context: Context) -> Table:
    """A table of cases by month or week alone, with the one year that its title or name gives."""
    parts = {part_role(column) for column in time_columns(table)}
    counted = any(names.role(c.name) in ("cases", "count") for c in table.columns)
    counted |= context.want == "cases" or any(names.role(c.name) == "value" for c in table.columns)
    if context.want == "weather" or not counted or not parts or parts - {"month", "week", "day"}:
        return table
    lines = [" ".join(row) for row in table.preamble]
    lines = [_DATE.sub("", line) for line in lines if not names.is_clerical(line)]
    telling = [line for line in lines if _YEAR.search(line)] or [_DATE.sub("", title)]
    years = {year for line in telling for year in _YEAR.findall(line)}
    if len(years) != 1 or any(map(_SEASON.search, telling)):
        return table
    context.note(f"Took the year from the words {telling[0][:80]!r}.")
    year = Column("year", np.ones(len(table), np.int32), ["", *years], table.columns[0].rows)
    return replace(table, columns=[year, *table.columns])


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
    context.note("Read '-' as 0, since the totals add up that way and no cell is written 0.")
    pool = ["0" if text in _DASHES else text for text in cells[0].pool]
    return [replace(column, pool=pool) for column in cells]


def _counts(column: Column) -> np.ndarray:
    digits = (re.sub(r"\D", "", text) if _COUNT.fullmatch(text) else 0 for text in column.texts)
    return np.array([float(number) for number in digits])[column.index]
