"""Put dated cases and weather on the model's clock: days since 1 January of the first year."""

from dataclasses import replace
from typing import Any

import numpy as np

from seasonal._calendar import DAY, MONTH, new_year
from seasonal._signal import Signal
from seasonal.climate import Climate, from_weather
from seasonal.errors import InputError
from seasonal.tables import Cases

_SHORTEST_FILL = 7  # days; the mean year is smooth enough for weekly rows


def padded(values: np.ndarray, mode: Any = "edge") -> np.ndarray:
    """Lengthened to a power of two, so that series of similar lengths share compiled code."""
    return np.pad(values, (0, max(128, 1 << (len(values) - 1).bit_length()) - len(values)), mode)


def observed(cases: Cases) -> np.ndarray:
    """Which rows carry information: a count, or a limit on one."""
    known = ~np.isnan(cases.values)
    return known if cases.censored is None else known | ~np.isnan(cases.censored)


def trimmed(cases: Cases) -> Cases:
    """One location's rows, from its first observation to its last."""
    if not isinstance(cases, Cases):
        raise InputError(f"`cases` must come from read_cases or Cases, not {type(cases).__name__}.")
    if len(cases.locations) > 1:
        raise InputError(
            f"The cases cover {len(cases.locations)} locations ({', '.join(cases.locations[:5])}, "
            "…). "
            "Choose one with cases.select(name) or --location, or use fit_many."
        )
    rows = np.flatnonzero(observed(cases))
    if not rows.size:
        raise InputError(
            "There is no observed count to fit. Check the file with `seasonal inspect`."
        )
    return cases._take(slice(rows[0], rows[-1] + 1))


def climate_of(cases: Cases, fill_gaps: str = "error") -> Climate | None:
    """The weather that came with the cases: all of it, unless it has a long gap outside them."""
    if cases.weather is None:
        return None
    try:
        return from_weather(cases.weather, fill_gaps)
    except InputError:
        return from_weather(cases.weather.between(cases.start[0], cases.end[-1]), fill_gaps)


def require_cover(
    climate: Climate | None, start: np.datetime64, end: np.datetime64, what: str
) -> None:
    if climate is not None and (span := climate.span) and (span[0] > start or span[1] < end):
        raise InputError(
            f"The climate runs from {span[0]} to {span[1] - DAY}, so it does not cover {what}, "
            "from "
            f"{start} to {end - DAY}. Supply weather for all those dates, or drop the others."
        )


def _rows(climate: Climate) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    values = {name: np.asarray(v)[1:-1] for name, v in climate.signal.values.items()}
    return np.array(climate.edges, "datetime64[D]"), values


def before(climate: Climate | None, date: np.datetime64) -> Climate | None:
    """Only the rows of a dated climate that are over when `date` begins."""
    if climate is None or climate.span is None or climate.span[1] <= date:
        return climate
    edges, values = _rows(climate)
    count = int(np.sum(edges[1:] <= date))
    rows = {name: v[:count] for name, v in values.items()}
    return replace(Climate.series(edges[:count], **rows, end=edges[count]), notes=climate.notes)


def daily(climate: Climate, dates: np.ndarray) -> dict[str, np.ndarray]:
    """The weather at noon on each date."""
    origin = dates.astype("datetime64[Y]") if climate.span is None else new_year(climate.span[0])
    t = (dates - origin).astype(float) + 0.5
    signal = climate.signal
    if signal.knots is None:
        values = {name: np.full(len(t), v) for name, v in signal.values.items()}
    else:
        knots, period = np.asarray(signal.knots), signal.period
        t = t if period is None else (t - knots[0]) % period + knots[0]
        values = {name: np.interp(t, knots, v) for name, v in signal.values.items()}
    for name, (amplitude, peak) in signal.waves.items():
        values[name] += amplitude * np.cos(2 * np.pi * (t - peak) / 365)
    return values


def _means(climate: Climate, edges: np.ndarray) -> dict[str, np.ndarray]:
    """The mean weather between each date and the next."""
    days, at = daily(climate, np.arange(edges[0], edges[-1])), (edges - edges[0]).astype(int)
    return {name: np.add.reduceat(values, at[:-1]) / np.diff(at) for name, values in days.items()}


def usual(climate: Climate | None) -> Climate | None:
    """A dated climate with each row replaced by the mean year's weather on its dates."""
    if climate is None or climate.span is None:
        return climate
    edges, _ = _rows(climate)
    return Climate.series(edges[:-1], **_means(climate.mean_year(), edges), end=edges[-1])


def extended(
    climate: Climate, start: np.datetime64, end: np.datetime64, future: Climate | None = None
) -> Climate:
    """A dated climate carried back to `start` by its mean year, and on to `end` by `future`.

    `future` defaults to the mean year too.
    """
    edges, values = _rows(climate)
    step = max(_SHORTEST_FILL, int(np.median(np.diff(edges).astype(int))))

    if start < edges[0]:
        cuts = np.append(start, np.arange(edges[0], start, -step * DAY)[::-1])
        rows = _means(climate.mean_year(), cuts)
        edges, values = (
            np.append(cuts[:-1], edges),
            {n: np.append(rows[n], v) for n, v in values.items()},
        )
    if end > edges[-1]:
        cuts = np.append(np.arange(edges[-1], end, step * DAY), end)
        rows = _means(future or climate.mean_year(), cuts)
        edges, values = (
            np.append(edges, cuts[1:]),
            {n: np.append(v, rows[n]) for n, v in values.items()},
        )
    return Climate.series(edges[:-1], **values, end=edges[-1])


def on_clock(climate: Climate, origin: np.datetime64, first: float, last: float) -> Signal:
    """A dated climate's signal between two times, with t = 0 at `origin`, and padded."""
    assert climate.span is not None
    knots = np.asarray(climate.signal.knots) + (new_year(climate.span[0]) - origin).astype(float)
    keep = slice(max(0, np.searchsorted(knots, first) - 1), np.searchsorted(knots, last) + 2)
    knots = padded(knots[keep])
    knots += np.cumsum(np.diff(knots, prepend=-np.inf) == 0)
    values = {name: padded(np.asarray(v)[keep]) for name, v in climate.signal.values.items()}
    return Signal(values, knots, dated=True)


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
