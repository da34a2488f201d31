"""The rows of a series of cases: which count, their population, and those that come next."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from seasonal import Cases, InputError
from seasonal.internal import DAY, MONTH, take_rows


def padded(
    values: np.ndarray, mode: Literal["edge", "constant"] = "edge", room: int = 256
) -> np.ndarray:
    """Lengthened to `room` times a power of 4, so that similar series share compiled code."""
    while room < len(values):
        room *= 4
    return np.pad(values, (0, room - len(values)), mode)


def observed(cases: Cases) -> np.ndarray:
    """Which rows carry information: a count, or a limit on one."""
    known = ~np.isnan(cases.values)
    return known if cases.censored is None else known | ~np.isnan(cases.censored)


def any_observed(cases: Cases) -> bool:
    """Whether any row carries information. None does in a fit to surveys alone."""
    return bool(observed(cases).any())


def trimmed(cases: Cases) -> Cases:
    """The rows from the first observation to the last."""
    rows = np.flatnonzero(observed(cases))
    return take_rows(cases, slice(rows[0], rows[-1] + 1))


def blanked(cases: Cases, rows: np.ndarray) -> Cases:
    """With no observation in some `rows`."""
    columns = {name: getattr(cases, name) for name in ("values", "censored", "at_least")}
    blank: dict[str, Any] = {
        k: np.where(rows, np.nan, own) for k, own in columns.items() if own is not None
    }
    return replace(cases, **blank) if rows.any() else cases


def meet(first: Cases, second: Cases) -> bool:
    """Whether any day lies in an observed row of both."""
    a, b = observed(first), observed(second)
    later = np.searchsorted(second.end[b], first.start[a], side="right")
    inside = later < b.sum()
    return bool(np.any(second.start[b][later[inside]] < first.end[a][inside]))


def following(cases: Cases, count: int) -> np.ndarray:
    """The edges of the next `count` periods, each like the periods so far."""
    months = np.append(cases.start, cases.end).astype("datetime64[M]")
    if (months == np.append(cases.start, cases.end)).all():
        step = int(np.median((months[len(cases) :] - months[: len(cases)]).astype(int)))
        return (months[-1] + step * MONTH * np.arange(count + 1)).astype("datetime64[D]")
    return cases.end[-1] + DAY * int(np.median((cases.end - cases.start).astype(int))) * np.arange(
        count + 1
    )


def interpolated(cases: Cases, column: np.ndarray | None) -> np.ndarray | None:
    """A column with its blanks interpolated and its ends held; None if it has no number."""
    if column is None or not (known := ~np.isnan(column)).any():
        return None
    days = cases.start.astype(float)
    return np.interp(days, days[known], column[known])


def population(cases: Cases) -> np.ndarray | None:
    if cases.population is not None and (cases.population == 0).any():
        day = cases.start[np.argmax(cases.population == 0)]
        raise InputError(f"The population is 0 on {day}. Correct it, or leave that cell blank.")
    return interpolated(cases, cases.population)


def with_blank_rows(cases: Cases, start: np.ndarray, end: np.ndarray) -> Cases:
    def longer(column: np.ndarray | None) -> Any:
        return None if column is None else np.append(column, np.full(len(start), np.nan))

    return Cases(
        np.append(cases.start, start),
        np.append(cases.end, end),
        longer(cases.values),
        population=longer(cases.population),
        censored=longer(cases.censored),
        at_least=longer(cases.at_least),
        completeness=longer(cases.completeness),
    )
