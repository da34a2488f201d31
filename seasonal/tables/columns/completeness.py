"""Finding and reading the column that the user named as the share of reports received."""

import re

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names
from seasonal.tables.context import Context, find_column
from seasonal.tables.grid import Column, Table

from .numbers import Numbers

_PERCENT = re.compile(r"\b(pct|(per|pour|por) ?c(ent|iento)\w*)\b")


def _is_wanted(table: Table, context: Context) -> bool:
    """Whether the column was asked for, and has not been found yet."""
    asked = context.options.completeness_column is not None and context.want != "weather"
    return asked and not context.declined("completeness_column") and table.completeness is None


def set_aside(table: Table, context: Context) -> None:
    """Move the column to `table.completeness`, where no guess at another role can reach it."""
    if not _is_wanted(table, context):
        return
    if column := find_column(str(context.options.completeness_column), table.columns):
        table.completeness = column
        table.columns.remove(column)


def check_found(table: Table, context: Context) -> None:
    """Refuse a name that no column has, or that a covariate took."""
    if _is_wanted(table, context):
        context.named(table, "completeness_column", joint="\0")


def read(column: Column, cases: np.ndarray, numbers: Numbers, context: Context) -> np.ndarray:
    """Each row's share of reports received, from 0 to 1; NaN if missing."""
    signed = column.where(lambda text: text.endswith("%"))
    figures = column.rewritten(lambda text: text[:-1].strip() if text.endswith("%") else text)
    values = numbers.read(figures, "other")
    in_header = bool(_PERCENT.search(" ".join(names.words(column.name))))
    percent = signed | in_header
    column.refuse(values < 0, "is a negative completeness. Correct it, or leave it empty.")
    column.refuse(
        percent & (values > 100),
        "is above 100%. Write 100% if every report was received, or leave it empty if unknown.",
    )
    column.refuse(
        ~percent & (values > 1),
        "is above 1. If these are percentages, add % to the header. Otherwise give fractions, "
        "such as 0.85 for 85%.",
    )
    column.refuse(
        (values == 0) & (cases > 0),
        "says that no report was received, but the row has cases. Correct it, or leave it empty.",
    )
    if in_header:
        _check_not_fractions(column, np.where(signed, np.nan, values), context)
    unit = "percentages" if percent.any() else "fractions"
    context.facts.append(("Completeness", f"{column.name!r}, as {unit}"))
    return np.where(percent, values / 100, values)


def _check_not_fractions(column: Column, bare: np.ndarray, context: Context) -> None:
    """Catch fractions under a header with %: a spreadsheet's cell that shows 85% holds 0.85."""
    small = (bare > 0) & (bare <= 1)
    if not small.any():
        return
    cell = column.cite(int(small.argmax()))
    if not (bare > 1).any():
        raise InputError(
            f"{cell} looks like a fraction, but the header says percent. If these are fractions, "
            "as a spreadsheet stores 85%, take that out of the header. Otherwise write 0.85%."
        )
    context.warn(
        f"{cell} was read as a percentage, like the rest. If it is a fraction, rewrite it."
    )
