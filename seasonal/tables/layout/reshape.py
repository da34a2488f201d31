"""Bringing grids, pivots and stacked exports to one row for each place and period."""

import re
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import pandas as pd

from seasonal.errors import InputError
from seasonal.tables import limits, names
from seasonal.tables.columns.numbers import is_numeric
from seasonal.tables.context import Ambiguous, Context, find_column
from seasonal.tables.grid import Column, Table, first_rows, group
from seasonal.tables.records import match_name
from seasonal.tables.time.choice import part_number, time_columns
from seasonal.tables.time.dates import months_or_weeks
from seasonal.tables.time.stamps import WEEK_WORD, is_period, misspelt_month, month_number, stamp

from .surroundings import dashes_as_zero, with_year

WEATHER = ("temperature", "minimum", "maximum", "rainfall")
_ENDS_IN_PERIOD = re.compile(r"(.*?)[ _]+([^\W\d]+\.? \d{4}|W\d\d? \d{4}|\d{4}-?[WQ]?\d\d?|\d{4})")
_YEAR_OR_SEASON = re.compile(r"((?:18|19|20)\d\d)(?: ?[-/–] ?(\d\d|\d{4}))?\*?")
_INDICATOR_WORDS = names.CASES | names.DISEASES | names.COUNTED | {"rdt", "tdr", "microscopy"}


@dataclass
class Across:
    """Headers that are times: what they give, and the label at each position."""

    name: str
    labels: dict[int, str]
    measures: dict[int, str] | None = None
    """The words before the period, in headers such as "Malaria cases January 2023"."""


def periods_across(header: list[str]) -> Across | None:
    """The times in a row of headers, if it runs through months, weeks, days, years or periods."""
    cells = {j: re.sub(r" \(\d+\)$", "", cell) for j, cell in enumerate(header) if cell}
    roles = {names.role(cell) for cell in cells.values() if not stamp(cell)}
    months = {j: cell for j, cell in cells.items() if month_number(cell)}
    if len(set(months.values())) >= 3:
        beside = {j: c for j, c in cells.items() if j - 1 in months or j + 1 in months}
        taken = set(map(month_number, months.values()))
        for j, cell in beside.items():
            if (name := misspelt_month(cell)) and month_number(name) not in taken:
                months[j] = cell
        return Across("month", dict(sorted(months.items())))
    counted = {
        j: match
        for j, cell in cells.items()
        if (match := re.fullmatch(rf"({WEEK_WORD}[ ._-]*|[xmd])?(\d{{1,4}})", names.fold(cell)))
    }
    numbers = [int(match[2]) for match in counted.values()]
    if len(numbers) >= 2 and set(np.diff(numbers)) in ({1}, {-1}):
        labels = {j: match[2] for j, match in counted.items()}
        if 1800 < numbers[0] < 2200:
            return Across("year", labels)
        worded = any(match[1] not in (None, "x", "m", "d") for match in counted.values())
        if numbers[0] in (0, 1) and len(numbers) >= 12 and ("year" in roles or len(numbers) > 50):
            if worded or len(numbers) > 31:
                return Across("week", labels)
            if "month" in roles or len(numbers) == 12:
                return Across("day" if "month" in roles else "month", labels)
    periods = {j: c for j, c in cells.items() if is_period(c) or re.fullmatch(r"20\d{4}", c)}
    others = [cell for j, cell in cells.items() if j not in periods]
    if len(set(periods.values())) >= 2 and not any(map(stamp, others)):
        return Across("period", periods)
    split = {j: m for j, c in cells.items() if (m := _ENDS_IN_PERIOD.fullmatch(c[-200:]))}
    split = {j: m for j, m in split.items() if is_period(m[2]) or m[2].isdigit()}
    kinds = {names.role(match[1]) for match in split.values()}
    plain = {names.role(cell) for j, cell in cells.items() if j not in split}
    yearly = all(len(match[2]) == 4 for match in split.values())
    if (
        len({match[2] for match in split.values()}) >= 2
        and kinds & {"cases", *WEATHER}
        and not plain & {"date", "year"}
    ):
        labels, measures = ({j: m[part] for j, m in split.items()} for part in (2, 1))
        return Across("year" if yearly else "period", labels, measures)
    return None


def _melt(table: Table, melted: list[Column], keys: dict[str, list[str]], name: str) -> Table:
    """Stack the `melted` columns into one, with a new column for each list of their `keys`."""
    count, length = len(melted), len(table)
    gone = set(melted)
    kept = [c for c in table.columns if c not in gone]
    limits.check_cells(length * count, len(kept) + len(keys) + 1)
    rows = np.tile(melted[0].rows, count)
    labelled = [
        c if names.role(c.name) in ("population", *WEATHER) else c.filled_down() for c in kept
    ]
    columns = [replace(c, codes=np.tile(c.codes, count), rows=rows) for c in labelled]
    for key, labels in keys.items():
        index, distinct = pd.factorize(np.array(labels, dtype=object))
        columns.append(Column(key, np.repeat(index + 1, length), ["", *distinct], rows))
    values = np.concatenate([c.codes for c in melted])
    columns.append(Column(name, values, melted[0].pool, rows, "value"))
    repeated = np.tile(np.arange(length), count)
    covariates = {key: column.take(repeated) for key, column in table.covariates.items()}
    completeness = table.completeness and table.completeness.take(repeated)
    return replace(table, columns=columns, covariates=covariates, completeness=completeness)


def melt_periods(table: Table, title: str, context: Context) -> Table:
    """One row a period, where the periods ran across the columns. `title` may name the values."""
    across = periods_across([column.label for column in table.columns])
    if across is None:
        return table
    melted = [table.columns[j] for j in across.labels]
    unmelted = [c for j, c in enumerate(table.columns) if j not in across.labels]
    around = " ".join([*(c.name for c in unmelted), *map(" ".join, table.preamble)])
    weekly = any(names.role(word) == "week" for word in names.words(around))
    if weekly and months_or_weeks(across.labels.values()) and not context.options.weeks:
        raise Ambiguous(
            f"{melted[0].name!r} reads as a month, but the headers speak of weeks. For weeks, pass "
            "--weeks mmwr (from Sunday) or --weeks iso (from Monday). For months, write 2022-01."
        )
    rest = [c for c in unmelted if not _summarises(c)]
    hints = [c.name for c in rest[:1]] + [" ".join(row) for row in table.preamble] + [title]
    rest = [_labelled(column, across) for column in rest]
    keys = {across.name: list(across.labels.values())}
    if across.measures:
        keys["indicator"] = list(across.measures.values())
    name = next((hint for hint in hints if _names_one_measure(hint)), "value")
    if name != "value" and not any(names.is_indicator(c.name) for c in rest):
        context.note(f"Took what the values measure from the words {name[:80]!r}.")
    else:
        name = "value"
    context.facts.append(("Layout", f"a grid with one column for each {across.name}"))
    if context.want != "weather" and names.role(name) not in WEATHER and not across.measures:
        melted = dashes_as_zero(table, melted, context)
    whole = replace(table, columns=rest + melted, from_grid=True)
    long = with_year(_melt(whole, melted, keys, name), title, context)
    if across.name == "month":
        months = [misspelt_month(label) or label for label in keys["month"]]
        _date_seasons(long, [part_number("month", label) or 0 for label in months])
    return long


def _summarises(column: Column) -> bool:
    """Whether a grid's column is a total or a mean. One headed Year may be that, or the years."""
    years = names.role(column.name) == "year" and column.mostly(_YEAR_OR_SEASON.fullmatch)
    return names.is_summary(column.name) and is_numeric(column) and not years


def _date_seasons(table: Table, months: list[int]) -> None:
    """Give each cell its calendar year, in a grid whose rows run from July to June or the like."""
    year = next((c for c in table.columns if names.role(c.name) == "year"), None)
    falls = np.diff(months) < 0
    if year is None or falls.sum() != 1 or months[falls.argmax()] != 12:
        return
    later = np.repeat(np.cumsum([0, *falls]), len(table) // len(months))
    pool = [""]
    for text in year.texts:
        season = _YEAR_OR_SEASON.fullmatch(text)
        if season and not season[2]:
            raise Ambiguous(
                f"The months run past December, so {text!r} does not tell their calendar year. "
                f"Label each row with both of its years, as in {season[1]}/{int(season[1]) + 1}."
            )
        pool += [season[1], str(int(season[1]) + 1)] if season else [text, text]
    table.swap(year, replace(year, codes=2 * year.index + later + 1, pool=pool))


def _names_one_measure(text: str) -> bool:
    found = {names.role(word) for word in names.words(text)} & {"cases", "temperature", "rainfall"}
    return len(found) == 1 and names.role(text) in ("cases", *WEATHER)


def _labelled(column: Column, across: Across) -> Column:
    """The grid's column of row labels, named for what it holds where its header does not say."""
    role = names.role(column.name)
    if role in ("location", "population") or names.is_indicator(column.name):
        return column
    if across.name != "year" and column.mostly(_YEAR_OR_SEASON.fullmatch):
        return replace(column, name="year") if role != "year" else column
    if column.mostly(month_number):
        return replace(column, name="month")
    if column.mostly(lambda text: names.role(text) in ("cases", *WEATHER)):
        return replace(column, name="indicator")
    if (column.name.startswith("(unnamed 1") or role == across.name) and not is_numeric(column):
        return replace(column, name="location")
    return column


def melt_places(table: Table, title: str, context: Context) -> Table:
    """One row a place, where each place had its own column. `title` may name the values."""
    options = context.options
    times = set(time_columns(table))
    roles = {c: names.role(c.name) for c in table.columns}
    forced = (options.location_column or "").lower() == "header"
    hints = [*map(" ".join, table.preamble), title]
    titled = next((hint for hint in hints if _names_one_measure(hint)), "")
    if {"temp", "tmp"} & set(names.words(title)) and titled == title:  # a temporary file
        titled = ""
    told = options.cases_column or options.rainfall_column or options.temperature_column
    if names.role(titled) not in WEATHER or told or set(roles.values()) & {"cases", *WEATHER}:
        titled = ""
    if not forced and (
        (context.want == "weather" and not titled)
        or options.location_column
        or "value" in roles.values()
        or any(r == "location" and len(c.texts) > 2 and not is_numeric(c) for c, r in roles.items())
    ):
        return table
    added = context.added_over(table.columns)
    dhis2 = table.get("periodid") or table.get("periodname")
    described = re.compile(r"(period|data|organisationunit)(id|name|code|description)")
    melted = [
        c
        for c in table.columns
        if c not in times
        and c not in added
        and names.key(c.name) not in ("total", "totals", "grandtotal", "totalgeneral", "subtotal")
        and roles[c] not in ("population", "latitude", "longitude", *WEATHER)
        and not (roles[c] == "other" and len(names.words(c.name)) < 3)
        and not (roles[c] in ("location", *names.TIME) and len(names.words(c.name)) < 2)
        and not names.is_completeness(c.name)
        and not described.fullmatch(names.key(c.name))
        and not c.name.startswith("(unnamed")
        and is_numeric(c)
    ]
    if len(melted) < 2:
        return table
    measure, places = _split_measure([c.name for c in melted])
    if not forced:
        chosen = options.location is not None and match_name(options.location, places)
        named = options.cases_column and not match_name(options.cases_column, [measure])
        indicators = any(names.is_indicator(c.name) for c in table.columns if c not in times)
        if named and not indicators:
            return table
        plausible = sum(map(_may_be_place, places)) >= 0.8 * len(places)
        weather = any(role in WEATHER for role in roles.values())
        evident = dhis2 or (len(places) > 2 and (measure or not weather))
        if not measure and any(roles[c] in ("cases", "count") for c in melted):
            plausible &= bool(dhis2) and len(places) > 20
        if not chosen and not (plausible and evident):
            return table
    if table.completeness is not None:
        raise InputError(
            f"Each column is a location, and {table.completeness.name!r} cannot be the "
            "completeness of them all. Name one with --cases-column, or give a row to each."
        )
    context.facts.append(("Layout", "one column for each location"))
    context.note(
        f"Read each of {len(places):,} columns as the {names.role(titled) or 'cases'} of one "
        "location. Choose one with --location, or name a column with --cases-column."
    )
    if titled:
        context.note(f"Took what the values measure from the words {titled[:80]!r}.")
    else:
        zeroed = dashes_as_zero(table, melted, context)
        table = replace(table, columns=[c for c in table.columns if c not in melted] + zeroed)
        melted = zeroed
    melted_table = _melt(table, melted, {"location": places}, titled or measure or "value")
    *others, place, value = melted_table.columns
    others = [c for c in others if names.role(c.name) != "location" and not names.is_total(c.name)]
    if any(names.role(c.name) == "population" for c in others):
        others = [c for c in others if names.role(c.name) != "population"]
        context.note("Left out the population, which cannot be that of every location.")
    return replace(melted_table, columns=[*others, place, value])


def _split_measure(headers: list[str]) -> tuple[str, list[str]]:
    """The indicator's name that starts or ends every header, and what is left of each."""
    split = [re.split(r"[ _]+", header) for header in headers]
    for step in (1, -1):
        aligned = zip(*(words[::step][:-1] for words in split), strict=False)
        shared = [same[0] for same in takewhile(lambda same: len(set(same)) == 1, aligned)]
        known = [i for i, word in enumerate(shared) if set(names.words(word)) & _INDICATOR_WORDS]
        if known:
            count = known[-1] + 1
            rests = [" ".join(words[::step][count:][::step]).strip("-–:() ") for words in split]
            rests = [r + ")" * (r.count("(") - r.count(")")) for r in rests]
            if len(set(rests)) == len(rests) and all(rests):
                return " ".join(shared[:count][::step]), rests
    return "", headers


def _may_be_place(name: str) -> bool:
    """Whether a header reads like a proper name, and not like a kind of case."""
    found = set(names.words(name))
    kinds = _INDICATOR_WORDS | names.NOT_CASES | names.TOTAL | names.CUMULATIVE
    if found & kinds or found <= names.SUBGROUPS or re.search(r"[<>+]|\d ?- ?\d", name):
        return False
    numbered = any(word.isdigit() for word in found) and found & names.SUBGROUPS
    return not numbered and len(name) > 2 and name[0].isalpha() and not name[0].islower()


def unstack(table: Table, context: Context) -> Table:
    """One column for each indicator, where a column named what the value beside it measures."""
    options = context.options
    times = time_columns(table)
    chosen = [n.strip() for n in f"{options.location_column},{options.time_column}".split(",")]
    told = [c for c in table.columns if c.name in chosen or match_name(c.name, chosen)]
    told += context.added_over(table.columns)
    labels = [
        c
        for c in table.columns
        if names.is_indicator(c.name) and c not in times + told and not is_numeric(c)
    ]
    values = [c for c in table.columns if names.role(c.label) == "value"]
    values = values or [c for c in table.columns if names.role(c.name) in ("cases", "count")]
    if not labels or len(values) != 1:
        return table
    label, value = min(labels, key=lambda c: names.is_identifier(c.name)).filled_down(), values[0]
    if names.role(value.label) != "value" and len(set(label.sample)) == 1:
        return table
    parts = [label]
    for column in table.columns:
        key = names.key(column.name)
        combo = key.startswith(("categoryoption", "catoptcombo", "attributeoption", "attroptcombo"))
        combo = combo and len(set(column.sample)) > 1
        if column not in told and (key in ("unit", "units") or combo):
            parts.append(column)
    keys = [
        c.filled_down()
        for c in table.columns
        if c in times + told
        or names.role(c.name) in ("location", "latitude", "longitude")
        or set(names.words(c.name)) & names.CATEGORIES
    ]
    carried = [c for c in table.columns if names.role(c.name) in ("population", *WEATHER)]
    cell = group((c.codes for c in keys), len(table))
    measure = group((c.codes for c in parts), len(table))
    # A repeated measurement gets a row of its own, where it is reported as a duplicate.
    repeat = pd.Series(cell).groupby(group([cell, measure], len(table))).cumcount().to_numpy()
    row = group([cell, repeat], len(table))
    firsts, examples = first_rows(row), first_rows(measure)
    limits.check_cells(len(firsts), len(examples))
    codes = np.zeros((len(examples), len(firsts)), np.int32)
    rows = np.tile(value.rows[firsts], (len(examples), 1))
    codes[measure, row], rows[measure, row] = value.codes, value.rows
    indicators: dict[Column, int] = {}
    for k, i in enumerate(examples):
        if label.text(i) or codes[k].any():
            name = " ".join([label.text(i), *(f"({c.text(i)})" for c in parts[1:] if c.text(i))])
            short = value.label if len(examples) == 1 else label.text(i)
            combined = len(set(label.texts)) < len(examples)
            indicators[Column(name, codes[k], value.pool, rows[k], "" if combined else short)] = k
    cases = find_column(options.cases_column, indicators) if options.cases_column else None
    of_cases = measure == (-1 if cases is None else indicators[cases])
    columns = [c.take(firsts) for c in keys]
    for column in carried:
        if names.role(column.name) == "population" and column.codes[of_cases].any():
            columns.append(_one_each(column.blanked(~of_cases), row))
        elif column is not value:
            columns.append(column.take(firsts))
    columns += indicators
    completeness = table.completeness
    if completeness is not None:
        if completeness.codes[of_cases].any():
            completeness = completeness.blanked(~of_cases)
        completeness = _one_each(completeness, row)
    context.facts.append(("Indicator column", repr(label.name)))
    covariates = {name: _one_each(column, row) for name, column in table.covariates.items()}
    return replace(table, columns=columns, covariates=covariates, completeness=completeness)


def _one_each(column: Column, groups: np.ndarray) -> Column:
    """The one value that the rows of each group give, on some or all of them."""
    chosen, filled = first_rows(groups), np.flatnonzero(column.codes)
    chosen[groups[filled[::-1]]] = filled[::-1]
    column.refuse(
        (column.codes != 0) & (column.codes != column.codes[chosen[groups]]),
        "differs from another row of the same place and period. Give one value for both.",
    )
    return column.take(chosen)
