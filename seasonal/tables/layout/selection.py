"""Keeping only the rows that have a given value in a given column."""

import re
from dataclasses import fields, replace
from decimal import Decimal

import numpy as np

from seasonal.errors import InputError, unknown
from seasonal.tables import names
from seasonal.tables.columns import counts
from seasonal.tables.columns.numbers import is_numeric
from seasonal.tables.columns.places import location_columns
from seasonal.tables.context import Context, NotHere, find_column
from seasonal.tables.grid import Column, Table
from seasonal.tables.options import split_condition, split_covariate
from seasonal.tables.time.choice import time_columns

_SIGNS = str.maketrans({"–": "-", "—": "-", "−": "-", "≤": "<=", "≥": ">=", "_": " "})
_NUMBER = re.compile(r"-?\d+(\.\d+|,(?!\d{3}$)\d+)?")  # 1,000 is not 1
_TRUTH = {"true": "1", "false": "0"}


def _comparable(text: str) -> str | Decimal:
    """A cell without its case, spaces and accents, or its number. Signs count: <5 is not 5."""
    text = "".join(names.fold(text).translate(_SIGNS).split())
    text = _TRUTH.get(text, text)
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else text


def rows_with(column: Column, value: str) -> np.ndarray:
    """For each row, whether its cell is the value that the user typed."""
    wanted = _comparable(value)
    return column.where(lambda text: text and _comparable(text) == wanted)


def apply_where(table: Table, context: Context) -> Table:
    """The rows that --where asks for."""
    wanted: dict[Column, list[str]] = {}
    for text in context.options.where or ():
        splits = split_condition(text)
        for name, value in splits:
            if column := find_column(name, table.columns):
                wanted.setdefault(column, []).append(value)
                break
        else:
            error = unknown("--where column", splits[0][0], [c.name for c in table.columns])
            context.lacks("where", text, NotHere(str(error)))
    return keep_rows(table, wanted, context) if wanted else table


def keep_rows(table: Table, wanted: dict[Column, list[str]], context: Context) -> Table:
    """The rows that have, in each wanted column, one of its values.

    The columns that chose the rows are then dropped, unless they have more to tell.
    """
    times, places = time_columns(table), _places(table, context)
    # A label that is written once for a group of rows must not leave with the first of them.
    covariates = [find_column(text, table.columns) for text in _covariate_columns(context)]
    filled = {column: column for column in table.columns}
    for column in table.columns:
        label = column in (*times, *wanted) or not (is_numeric(column) or column in covariates)
        if column in places or (label and _is_written_once(column)):
            filled[column] = column.filled_down()
    keep = np.ones(len(table), bool)
    spent = []
    for column, values in wanted.items():
        if filled[column] is not column and column not in (*times, *places):
            context.warn(
                f"The blank cells of {column.name!r} were taken to repeat the label above them. "
                "If they do not, fill them in."
            )
        matching = _matching(filled[column], values, keep, context)
        if len(values) == 1:
            _check_population(table, column, values[0], matching, keep & ~matching, context)
        keep = matching
        if column not in (*times, *places) and not _has_more_to_tell(column, values, context):
            spent.append(column)
    columns = [filled[column] for column in table.columns if column not in spent]
    if not columns:
        raise NotHere("Every column is named by --where. Add a column of dates.")
    dropped = (*table.dropped, *(column.name for column in spent))
    return replace(table, columns=columns, dropped=dropped).take(keep)


def _covariate_columns(context: Context) -> list[str]:
    return [split_covariate(text)[1] for text in context.options.covariates or ()]


def _places(table: Table, context: Context) -> list[Column]:
    """The columns of places, even if --location-column names one that reshaping has yet to make."""
    return location_columns(table, replace(context, shared=True, unfit={}))


def _is_written_once(column: Column) -> bool:
    blank = column.codes == 0
    return not blank[0] and bool(blank.mean() >= 0.5)


def _matching(column: Column, values: list[str], among: np.ndarray, context: Context) -> np.ndarray:
    """Those of the rows `among` that have one of the values. Each value must have a row."""
    matching = np.zeros(len(among), bool)
    for value in values:
        rows = rows_with(column, value) & among
        if not rows.any():
            held = [text[:60] for text in column.take(among).texts if text]
            rest = "" if among.all() else " that the other conditions keep"
            raise InputError(
                f"--where matches none of the rows{rest}. "
                f"{unknown(f'value of {column.name!r}:', value, held)}"
            )
        matching |= rows
    kept = " or ".join(map(repr, column.take(matching).texts))
    share = f"{matching.sum():,} of {among.sum():,}"
    context.facts.append(("Rows kept", f"{share}, where {column.name!r} is {kept}"))
    return matching


def _has_more_to_tell(column: Column, values: list[str], context: Context) -> bool:
    """Whether a column says what is measured, tells the kept rows apart, or is named elsewhere."""
    if names.is_indicator(column.name) or names.key(column.name) in ("unit", "units"):
        return not is_numeric(column)
    if len(values) > 1 and names.role(column.name) is None and not is_numeric(column):
        return True
    options = context.options
    if options.cases_column and rows_with(column, options.cases_column).any():
        return True
    named = _covariate_columns(context)
    for option in fields(options):
        text = getattr(options, option.name)
        if text and (option.name.endswith("_column") or option.name == "add_over"):
            named += [text, *text.split(",")]
    return any(find_column(text, [column]) for text in named)


def _check_population(
    table: Table, column: Column, value: str, kept: np.ndarray, left: np.ndarray, context: Context
) -> None:
    """Warn if the rows are one age's or sex's, and the other groups have the same population."""
    personal = set(names.words(column.name)) & counts.PERSONAL or names.is_of_an_age(value)
    guessed = context.options.population_column is None and context.want != "weather"
    if not (personal and guessed) or names.key(value) in names.EVERYONE:
        return
    found = [c for c in table.columns if names.role(c.name) == "population" and c is not column]
    if len(found) != 1:
        return
    own, others = (set(found[0].take(rows).texts) - {""} for rows in (kept, left))
    if own and own <= others:
        context.warn(
            f"{value!r} seems to be one group of people, but {found[0].name!r} is the same for "
            f"other groups. Give each its own; or confirm {found[0].name!r} with "
            "--population-column."
        )
