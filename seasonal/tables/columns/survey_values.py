"""The figures of each survey: counts or an interval, with shares as fractions."""

import re
from dataclasses import dataclass

import numpy as np

from seasonal.errors import InputError
from seasonal.tables.context import Context
from seasonal.tables.grid import Column, Exact, Table
from seasonal.tables.surveys import COUNTS, INTERVAL, faults

from . import survey_headers
from .numbers import Numbers
from .survey_cells import figure_columns

_MARK = "Put a % sign in the header or in each cell that is a percentage."
_HUGE_SURVEY = 20_000


@dataclass
class _Figures:
    """Each figure's values, NaN where there is none, and the cells that they came from."""

    values: dict[str, np.ndarray]
    columns: dict[str, Column]
    rows: np.ndarray

    def has(self, *names: str) -> np.ndarray:
        return np.all([~np.isnan(self.values[name]) for name in names], axis=0)

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
        """Cite the figure `name`, or else one that the first bad row has."""
        if bad.any():
            i = int(bad.argmax())
            for column in map(self.columns.get, (name, *INTERVAL, *COUNTS)):
                if column is not None and column.text(i):
                    column.refuse(bad, problem)
            raise InputError(f"Row {self.rows[i]} {problem}")


def read_values(
    found: dict[str, Column], share: np.ndarray, table: Table, context: Context
) -> dict[str, np.ndarray]:
    """The five figures of `Surveys`, from the columns `found` for each role."""
    columns, signed = figure_columns(found)
    columns |= {name: found[name] for name in COUNTS if name in found}
    numbers = Numbers(columns.values(), table, context)
    values = {name: np.full(len(table), np.nan) for name in (*COUNTS, *INTERVAL)}
    for name, column in columns.items():
        values[name] = numbers.read(column, "count" if name in COUNTS else "other")
    figures = _Figures(values, columns, table.columns[0].rows)

    counts, interval = figures.has(*COUNTS), figures.has("low", "high")
    _check_complete(figures, share)
    _check_whole(figures, context)
    headed = any(
        survey_headers.says_percent(found[name].name)
        for name in (*INTERVAL, "interval")
        if name in found
    )
    percent = signed | (share & headed)
    if (interval | ~counts)[share & ~signed].any():
        percent |= _unsigned_percentages(figures, share & ~signed, headed, table, context)
    for name in INTERVAL:
        values[name][counts & ~interval] = np.nan
        values[name] = np.where(percent, (values[name] / 100).round(14), values[name])
    for bad, name, problem in faults(values, share):
        figures.refuse(bad, name, problem)
    _keep_one_kind(figures, share, context)
    return values


def _check_complete(figures: _Figures, share: np.ndarray) -> None:
    has = figures.has
    figures.refuse(
        has("low") != has("high"), "low", "comes with only one limit. Give both, or neither."
    )
    usable = has(*COUNTS) | has(*INTERVAL) | (share & has("estimate", "examined"))
    usable &= share | has("estimate") | ~has("low")
    if not usable.all():
        i = int(usable.argmin())
        given = " and ".join(name for name in figures.values if has(name)[i])
        raise InputError(
            f"Row {figures.rows[i]} has a date but {f'only {given}' if given else 'no values'}. "
            "Give positive and examined, or estimate, low and high."
        )


def _check_whole(figures: _Figures, context: Context) -> None:
    """Catch a share under the header of a count, and thousands that were read as decimals."""
    for name in COUNTS:
        values = figures.values[name]
        if (broken := (values > 0) & (values % 1 > 0)).any():
            column = figures.columns[name]
            grouped = column.where(re.compile(r"[1-9]\d{0,2}[.,]\d{3}").fullmatch)
            figures.refuse(
                broken & (grouped | (values < 1)),
                name,
                "is not a whole number. Write a count with no thousands separator, and put a "
                "share in a column named estimate.",
            )
            context.note(f"{column.cite(int(broken.argmax()))} is not whole, but was kept a count.")


def _unsigned_percentages(
    figures: _Figures, rows: np.ndarray, headed: bool, table: Table, context: Context
) -> np.ndarray:
    """Which of `rows`, the shares with no % in their cells, are percentages."""
    top = np.fmax.reduce([figures.values[name] for name in INTERVAL])
    large, small = rows & (top > 1), rows & (top > 0) & (top <= 1)
    if headed:
        if small.any() and not large.any():
            _doubt_small_percentages(figures, small, context)
        return rows
    if large.any():
        _check_one_unit(figures, top, small, large)
        context.note("Some shares are above 1, so all those with no % sign were read as percent.")
        return rows
    if any(survey_headers.says_percent(cell) for row in table.preamble for cell in row):
        problem = f"may be a fraction, or a percentage as the title says. {_MARK}"
        figures.refuse(small, "estimate", f"{problem} If there is none, remove the title.")
    if small.any():
        context.note(
            "No share without a % sign is above 1, so they were read as fractions: 0.5 is 50%. "
            "If 0.5 means 0.5%, put a % sign in the header or in the cells."
        )
    return np.zeros(len(rows), bool)


def _doubt_small_percentages(figures: _Figures, small: np.ndarray, context: Context) -> None:
    """A workbook stores a cell that shows 24% as 0.24, and its format does not reach us."""
    if ("Format", "workbook") in context.facts:
        for name in INTERVAL:
            if column := figures.columns.get(name):
                column.refuse(
                    small & column.where(lambda text: isinstance(text, Exact)),
                    "is under a header with %, but a workbook also stores 24% as 0.24. If the "
                    "cells show % signs, take the % out of the header; else save the sheet as CSV.",
                )
    context.note("The header says percent, so every share is 1% or less: 0.5 was read as 0.5%.")


def _check_one_unit(
    figures: _Figures, top: np.ndarray, small: np.ndarray, large: np.ndarray
) -> None:
    """Refuse fractions among percentages: rows far below the rest, or too precise for percent."""
    if not small.any():
        return
    estimate, low, high = (figures.values[name] / 100 for name in INTERVAL)
    precise = 3.92**2 * estimate * (1 - estimate) > _HUGE_SURVEY * (high - low) ** 2
    apart = 10 * top[small].max() < top[large].min()
    figures.refuse(
        small & (precise | apart),
        "estimate",
        f"looks like a fraction, but row {figures.rows[large][0]} has percentages. {_MARK}",
    )


def _keep_one_kind(figures: _Figures, share: np.ndarray, context: Context) -> None:
    """Leave each row with its interval if it has one, and otherwise with counts."""
    values, has = figures.values, figures.has
    interval, both = has("low"), has("low", *COUNTS)
    ratio = values["positive"] / values["examined"]
    figures.refuse(
        share & both & ((5 * ratio < values["low"]) | (ratio > 5 * values["high"])),
        "estimate",
        f"is far from what the row's counts give. Correct one of them. {_MARK}",
    )
    if both.any():
        context.note(f"Of counts and an interval, took the interval in {both.sum():,} row(s).")
    if (derived := both & ~has("estimate")).any():
        values["estimate"][derived] = ratio[derived]
        outside = derived & ((ratio < values["low"]) | (ratio > values["high"]))
        figures.refuse(outside, "positive", "gives a share outside the interval. Correct the row.")
    if (derived := ~interval & ~has("positive")).any():
        values["positive"][derived] = (values["estimate"] * values["examined"]).round(10)[derived]
        context.note(f"Took positive as estimate × examined in {derived.sum():,} row(s).")
    values["estimate"][~interval] = np.nan
    for name in COUNTS:
        values[name][interval] = np.nan
