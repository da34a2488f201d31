"""The rows of a series of cases: which count, their population, and those that come next."""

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
    """One location's rows, from its first observation to its last."""
    if not isinstance(cases, Cases):
        raise InputError(f"`cases` must come from read_cases or Cases, not {type(cases).__name__}.")
    if len(cases.locations) > 1:
        raise InputError(
            f"The cases cover {len(cases.locations)} locations ({', '.join(cases.locations[:5])}, "
            "…). Choose one with cases.select(name) or --location, or use fit_many."
        )
    rows = np.flatnonzero(observed(cases))
    if not rows.size:
        raise InputError(
            "There is no observed count to fit. Check the file with `seasonal inspect`."
        )
    return take_rows(cases, slice(rows[0], rows[-1] + 1))


def following(cases: Cases, count: int) -> np.ndarray:
    """The edges of the next `count` periods, each like the periods so far."""
    months = np.append(cases.start, cases.end).astype("datetime64[M]")
    if (months == np.append(cases.start, cases.end)).all():
        step = int(np.median((months[len(cases) :] - months[: len(cases)]).astype(int)))
        return (months[-1] + step * MONTH * np.arange(count + 1)).astype("datetime64[D]")
    return cases.end[-1] + DAY * int(np.median((cases.end - cases.start).astype(int))) * np.arange(
        count + 1
    )


def population(cases: Cases) -> np.ndarray | None:
    """Each row's population, with blanks interpolated and the ends held."""
    if cases.population is None or np.isnan(cases.population).all():
        return None
    known = ~np.isnan(cases.population)
    if (cases.population[known] == 0).any():
        day = cases.start[np.argmax(cases.population == 0)]
        raise InputError(f"The population is 0 on {day}. Correct it, or leave that cell blank.")
    days = cases.start.astype(float)
    return np.interp(days, days[known], cases.population[known])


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
    )
