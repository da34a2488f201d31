"""Long files, where --cases-column names a group of rows, such as an age, and not a column."""

from dataclasses import replace

from seasonal.errors import unknown
from seasonal.tables import names
from seasonal.tables.columns.numbers import is_censored, is_missing, is_number, is_numeric
from seasonal.tables.context import Ambiguous, Context, NotHere, find_column, listed, split_names
from seasonal.tables.grid import Column, Table
from seasonal.tables.records import match_name
from seasonal.tables.time.choice import time_columns

from .reshape import WEATHER
from .selection import keep_rows, rows_with

_BESIDE_CASES = ("population", *WEATHER)


def _wanted(table: Table, context: Context) -> str | None:
    """The text of --cases-column, if it applies to this file and no column has that name."""
    text = context.options.cases_column
    if not text or context.declined("cases_column"):
        return None
    if context.shared and context.want == "weather":
        return None
    return None if find_column(text, [*table.columns, *table.set_aside()]) else text


def _label_columns(table: Table) -> list[Column]:
    """The columns whose cells may name groups: neither times nor figures."""

    def is_figure(text: str) -> bool:  # <5 and 1-4 may be censored counts, but also ages
        return is_missing(text) or (is_number(text) and not is_censored(text))

    def holds_labels(column: Column) -> bool:
        if names.role(column.name) in ("cases", "count", "value", *_BESIDE_CASES):
            return not is_numeric(column)
        category = set(names.words(column.name)) & names.CATEGORIES
        return bool(category) or not all(map(is_figure, column.sample))

    times = time_columns(table)
    return [column for column in table.columns if column not in times and holds_labels(column)]


def is_indicator(table: Table, context: Context) -> bool:
    """Whether --cases-column names an indicator, which is unstacked so that the others are kept."""
    text = _wanted(table, context)
    indicators = [column for column in table.columns if names.is_indicator(column.name)]
    return text is not None and any(match_name(text, column.texts) for column in indicators)


def select(table: Table, context: Context) -> Table:
    """The rows of the group that --cases-column names, if any. The cases are then guessed."""
    if (text := _wanted(table, context)) is None:
        return table
    holders = [column for column in _label_columns(table) if rows_with(column, text).any()]
    if not holders:
        return table
    group = f"{holders[0].name}={text}"
    if len(holders) > 1:
        raise Ambiguous(
            f"No column is named {text!r}, and several hold that value: {listed(holders)}. "
            f"Choose the rows with --where, as in --where {group!r}."
        )
    (column,) = holders
    if _holds_other_measures(column, table, context):
        return replace(
            table,
            columns=[replace(c, name="indicator") if c is column else c for c in table.columns],
        )
    context.group, context.options = group, replace(context.options, cases_column=None)
    return keep_rows(table, {column: [text]}, context)


def _holds_other_measures(column: Column, table: Table, context: Context) -> bool:
    """Whether the population or the weather is in other rows, so that the labels are indicators."""
    if names.is_indicator(column.name) or context.options.count_by:
        return False
    columns = [*table.columns, *table.set_aside()]
    for text in (context.options.population_column, context.options.completeness_column):
        if text and not find_column(text, columns) and rows_with(column, text).any():
            return True
    plain = [text for text in column.texts if len(names.words(text.partition("(")[0])) == 1]
    valued = any(names.role(c.name) in ("value", "count") for c in table.columns)
    return valued and any(names.role(text) in _BESIDE_CASES for text in plain)


def check_found(table: Table, context: Context) -> None:
    """Refuse a --cases-column that names no column and no group, and list both."""
    if context.want == "weather" or (text := _wanted(table, context)) is None:
        return
    columns = [*table.columns, *table.set_aside()]
    absent = [part for part in split_names(text, "+") if not find_column(part, columns)]
    labels = [c for c in _label_columns(table) if 1 < len(c.texts) <= min(30, len(table) // 2)]
    labels = [column for column in labels if names.role(column.name) != "location"]
    if not (absent and labels):
        return
    error = unknown("--cases-column", absent[0].strip(), [c.name for c in table.columns])
    groups = [
        f"{column.name!r} ({', '.join(label[:40] for label in column.texts if label)})"
        for column in labels[:3]
    ]
    adding = " To add groups up, give --where for each, and --add-over."
    raise NotHere(
        f"{error} Or name one group of {' or '.join(groups)}." + adding * ("+" in text[:-1])
    )
