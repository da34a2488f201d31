"""Choosing and reading the columns of cases and population."""

import re
import shlex

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names
from seasonal.tables.context import Ambiguous, Context, listed
from seasonal.tables.grid import Column, Table

from .numbers import Numbers, is_numeric

_PLAIN = names.CASES | names.FILLER | {"disease", "count", "counts", "n", "ncases"}
_NUMBERING = {"id", "uid", "no", "nr", "nro", "num", "number", "numero", "serial", "sn", "sno"}
PERSONAL = {"age", "idade", "edad", "sex", "sexe", "sexo", "gender"}
_IF_WEATHER = " If they are weather, name one with --temperature-column or --rainfall-column."


def case_columns(
    table: Table, free: list[Column], has_weather: bool, context: Context
) -> list[Column]:
    """The column of cases, or the columns to add; none if the table has no cases.

    `free` are the columns that do not give the time or the place.
    """
    if named := context.named(table, "cases_column", joint="+"):
        if (twin := table.get(f"{named[0].name} (2)")) and context.want != "weather":
            context.note(f"Another column has the same name. Choose it as {twin.name!r}.")
        return named
    free = [column for column in free if not numbers_the_rows(column, table)]
    numeric = dict.fromkeys(filter(is_numeric, free))
    found = [c for c in free if names.role(c.name) == "cases"]
    found = [c for c in found if c in numeric] or found[:1]
    found = [c for c in found if c.sample] or found
    totals = [c for c in numeric if names.key(c.name) in names.TOTAL]
    if not found:
        found = [c for c in free if names.role(c.name) in ("count", "value")]
        found = [c for c in found if c in numeric or c.mostly(re.compile(r"\d").search)]
        unknown = [c for c in numeric if names.role(c.name) is None and c.sample]
        unknown = [c for c in unknown if not set(names.words(c.name)) & PERSONAL]
        if not found and (context.want == "cases" or not has_weather):
            found = unknown
            if has_weather and len(found) == 1 and any("." in t for t in found[0].sample):
                return []
        if len(found) == 1 and names.role(found[0].name) is None:
            context.note(
                f"Took {found[0].name!r}, the only other column of numbers, as the cases; "
                "--cases-column overrides this."
            )
    if len(found) <= 1:
        return found
    if (total := _clear_total(found, totals, table, context)) is None:
        raise Ambiguous(
            f"Several columns may be the cases: {listed(found)}. Choose one with --cases-column, "
            "or add some, as in --cases-column 'a+b'. If each is a location, pass "
            "--location-column header."
            + _IF_WEATHER * all(names.role(c.name) is None for c in found)
            + context.group_remedy()
        )
    others = [c for c in found if c is not total]
    context.note(f"Took {total.name!r} as the cases, and not {listed(others)}.")
    return [total]


def numbers_the_rows(column: Column, table: Table) -> bool:
    """Whether a column such as "Case no." is an identifier, by its name and its rise by ones."""
    words = set(names.words(column.name))
    named = words & _NUMBERING or re.search(r"#|[nN][°º]", column.name)
    personal = any(set(names.words(c.name)) & PERSONAL for c in table.columns)
    if not (named or personal) or words & {"cases", "casos", "of", "de"}:
        return False
    if words & {"id", "uid"}:
        return True
    distinct = len(column.texts) == len(column.codes) >= 4
    if not (distinct and all(map(str.isdecimal, column.texts))):
        return False
    return bool(np.mean(np.diff(sorted(map(float, column.texts))) == 1) > 0.7)


def _clear_total(
    found: list[Column], totals: list[Column], table: Table, context: Context
) -> Column | None:
    """The one column whose name adds nothing to what all share, or that totals the others."""
    words = {c: set(names.words(c.name)) - _PLAIN for c in found}
    shared = set.intersection(*words.values())
    plain = [c for c in found if not words[c] - shared]
    summed = [c for c in found if words[c] & names.TOTAL and words[c] - names.TOTAL <= shared]
    if len(plain) == 1 and not summed:
        return None if table.get(f"{plain[0].name} (2)") else plain[0]
    summed = summed or totals
    if len(summed) != 1:
        return None
    numbers = Numbers([*found, *summed], table, Context(context.options, context.want))
    try:
        total = numbers.read_cases(summed[0])[0]
        parts = {c: numbers.read_cases(c)[0] for c in found if c is not summed[0]}
    except InputError:
        return summed[0]
    for column, values in parts.items():
        # Beside "new cases", "total cases" is a running sum.
        telling = (values[1:] > 0) & (total[:-1] > 0)
        if telling.any() and np.mean((np.diff(total) == values[1:])[telling]) > 0.8:
            return column
    bounded = all(not (values > total).any() for values in parts.values())
    running = any("new" in words[c] for c in parts)
    return summed[0] if bounded and not plain and not running else None


def population_column(table: Table, free: list[Column], context: Context) -> Column | None:
    """The column of population, if there is one."""
    if context.declined("population_column"):
        return None
    if named := context.named(table, "population_column", joint="\0"):
        return named[0]
    found = [c for c in free if names.role(c.name) == "population" and c.sample]
    if len(found) > 1:
        plain = [c for c in found if len(set(names.words(c.name)) - names.TOTAL) == 1]
        if len(plain) != 1:
            raise Ambiguous(
                f"Several columns may be the population: {listed(found)}. "
                "Choose one with --population-column, or pass --population-column none."
            )
        return plain[0]
    return found[0] if found else None


def check_population(
    cases: list[Column], population: Column, free: list[Column], context: Context
) -> None:
    """Warn if the cases are those of one group, and the guessed population is everyone's."""
    if len(cases) != 1 or context.options.population_column is not None:
        return
    name, whole = cases[0].name, names.words(population.name)
    group = {w for w in names.words(name) if w not in whole and names.role(w) is None}
    group -= names.EVERYONE | names.FILLER
    own = [c for c in free if names.role(c.name) == "population" and group & {*names.words(c.name)}]
    if own:
        best = max(own, key=lambda column: len(group & {*names.words(column.name)}))
        remedy = f"If {best.name!r} is theirs, set --population-column {shlex.quote(best.name)}"
    elif names.is_of_an_age(name) and not names.is_of_an_age(population.name):
        remedy = "Name their own with --population-column"
    else:
        return
    context.warn(
        f"{name!r} seems to count one group of people, but the population was taken from "
        f"{population.name!r}. {remedy}; or confirm {population.name!r} with that flag."
    )


def read_cases(
    columns: list[Column], numbers: Numbers, context: Context
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The counts, and the least and most of any censored cells. A blank part blanks a sum."""
    values, bounds = np.zeros(len(columns[0].codes)), np.zeros((2, len(columns[0].codes)))
    for column in columns:
        counts, *own = numbers.read_cases(column)
        column.refuse(counts < 0, "is a negative count. Correct it, or leave it empty if missing.")
        values += counts
        bounds += np.where(np.isnan(counts), own, counts)
    least, most = np.where(np.isnan(values), bounds, np.nan)
    if not (censored := np.count_nonzero(~np.isnan(most))):
        return values, None, None
    context.note(f"{censored:,} count(s) are censored, so only their bounds are known.")
    return values, (least if (least > 0).any() else None), most


def read_population(column: Column, numbers: Numbers, context: Context) -> np.ndarray | None:
    """The population, in people."""
    values = numbers.read(column, "count")
    column.refuse(values < 0, "is a negative population. Correct it, or leave it empty.")
    found = set(names.words(column.name))
    for scale, words in ((1e3, {"thousands", "000", "000s", "milliers"}), (1e6, {"millions"})):
        if found & words:
            context.note(f"Multiplied {column.name!r} by {scale:,.0f}.")
            values = values * scale
    if (values == 0).any():
        context.note(f"Read 0 in {column.name!r} as missing.")
        values[values == 0] = np.nan
    return None if np.isnan(values).all() else values
