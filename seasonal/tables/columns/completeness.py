"""Finding and reading the column that the user named as the share of reports received."""

import numpy as np

from seasonal.tables.context import Context, find_column
from seasonal.tables.grid import Column, Table

from . import shares
from .numbers import Numbers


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
    if_above = "Write 100% if every report was received, or leave it empty if unknown."
    values, percent = shares.read(column, "completeness", if_above, numbers, context)
    column.refuse(
        (values == 0) & (cases > 0),
        "says that no report was received, but the row has cases. Correct it, or leave it empty.",
    )
    unit = "percentages" if percent.any() else "fractions"
    context.facts.append(("Completeness", f"{column.name!r}, as {unit}"))
    return values
