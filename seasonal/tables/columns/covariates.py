"""Finding and reading the columns that the user named as covariates."""

import numpy as np

from seasonal.errors import InputError, unknown
from seasonal.tables import names
from seasonal.tables.context import Context, NotHere, find_column
from seasonal.tables.grid import Column, Table
from seasonal.tables.options import split_covariate
from seasonal.tables.time.choice import part_role
from seasonal.tables.time.hours import Days

from .numbers import Numbers, is_number

_YES = ("yes", "y", "true", "oui", "vrai", "sim", "si", "verdadeiro", "verdadero")
_NO = ("no", "n", "false", "non", "faux", "nao", "falso")
_ANSWERS = dict.fromkeys(_YES, "1") | dict.fromkeys(_NO, "0")


def _wanted(table: Table, context: Context) -> list[tuple[str, str]]:
    """The name and column of each covariate that has not been found yet."""
    every = map(split_covariate, context.options.covariates or ())
    return [(name, text) for name, text in every if name not in table.covariates]


def set_aside(table: Table, context: Context) -> None:
    """Move the covariates to `table.covariates`, where no guess at another role can reach them."""
    columns = list(table.columns)
    for name, text in _wanted(table, context):
        if (column := find_column(text, columns)) is None:
            continue
        twins = [c for c in columns if c.label in (column.label, f"{column.name} (2)")]
        if others := [c.name for c in twins if c is not column]:
            context.note(f"Took {column.name!r} as the covariate {name!r}, and not {others[0]!r}.")
        table.covariates[name] = _as_figures(column, context)
        if column in table.columns and not _tells_the_date(column):
            table.columns.remove(column)
    if table.covariates and not table.columns:
        raise NotHere("Every column is a covariate. Add a column of dates.")


def _tells_the_date(column: Column) -> bool:
    """Whether a covariate, such as the year for a trend, is needed for the time as well."""
    role = names.role(column.name)
    part = role in names.TIME - {"date", "hour"} and part_role(column)
    return bool(part) and names.is_calendar_part(column.name)


def _is_percentage(text: str) -> bool:
    return text.endswith("%") and is_number(text[:-1].strip())


def _as_figures(column: Column, context: Context) -> Column:
    """The column with 45 for 45%, and 1 and 0 for yes and no."""
    if example := next(filter(_is_percentage, column.texts), None):
        context.note(f"Read {example!r} in {column.name!r} as {example[:-1].strip()}, and so on.")
        if not any(_size(text) > 1 for text in column.texts):
            column.refuse(
                column.where(lambda text: _size(text) > 0),
                f"may be a fraction, while {example!r} is a percentage. Write them all one way.",
            )

    def figure(text: str) -> str:
        return text[:-1].strip() if _is_percentage(text) else _ANSWERS.get(names.fold(text), text)

    return column.rewritten(figure)


def _size(text: str) -> float:
    """Roughly the value of a bare number, under either decimal mark; 0 for any other cell."""
    try:
        return abs(float(text.replace(",", ".")))
    except ValueError:
        return 0.0


def check_found(table: Table, context: Context) -> None:
    """Refuse a covariate that no column matches."""
    known = [column.name for column in (*table.columns, *table.covariates.values())]
    for name, text in _wanted(table, context):
        error = unknown("--covariate", text, dict.fromkeys(known))
        context.lacks("covariates", name, NotHere(str(error)))


def read(
    table: Table, days: Days | None, numbers: Numbers, context: Context
) -> dict[str, np.ndarray]:
    """The values of each covariate, in the order asked for: by row, or else by day."""
    found = {}
    for name, _ in map(split_covariate, context.options.covariates or ()):
        if (column := table.covariates.get(name)) is None:
            continue
        values = numbers.read(column, "other")
        if days:
            values = days.mean(values, f"covariate {name!r}", context)
        if np.isnan(values).all():
            what = "too few values on every day" if days else "no values in the rows read"
            problem = f"The covariate {column.name!r} has {what}. Fill it in, or drop --covariate."
            context.lacks("covariates", name, InputError(problem))
            continue
        found[name] = values
        context.facts.append(("Covariate", f"{name}: {column.name!r}, as written"))
    return found
