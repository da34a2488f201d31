"""Columns of shares: percentages where a cell or the header says so, and otherwise fractions."""

import re

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names
from seasonal.tables.context import Context
from seasonal.tables.grid import Column

from .numbers import Numbers

_PERCENT = re.compile(r"\b(pct|(per|pour|por) ?c(ent|iento)\w*)\b")


def figures(column: Column) -> Column:
    """The column without its percent signs."""
    return column.rewritten(lambda text: text[:-1].strip() if text.endswith("%") else text)


def read(
    column: Column, what: str, if_above: str, numbers: Numbers, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's share from 0 to 1, NaN if missing; and whether it was written as a percentage.

    `what` names the quantity in messages, and `if_above` is the remedy for more than 100%.
    """
    signed = column.where(lambda text: text.endswith("%"))
    values = numbers.read(figures(column), "other")
    in_header = bool(_PERCENT.search(" ".join(names.words(column.name))))
    percent = signed | in_header
    column.refuse(values < 0, f"is a negative {what}. Correct it, or leave it empty.")
    column.refuse(percent & (values > 100), f"is above 100%. {if_above}")
    column.refuse(
        ~percent & (values > 1),
        "is above 1. If these are percentages, add % to the header. Otherwise give fractions, "
        "such as 0.85 for 85%.",
    )
    if in_header:
        _check_not_fractions(column, np.where(signed, np.nan, values), context)
    return np.where(percent, values / 100, values), percent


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
