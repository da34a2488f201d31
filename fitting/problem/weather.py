"""The weather for a fit: choosing it, cutting and extending it, and putting it on the clock."""

from dataclasses import replace

import numpy as np

from seasonal import Climate, InputError, Model
from seasonal.internal import (
    DAY,
    LIMITS,
    FillGaps,
    Signal,
    climate_for,
    from_weather,
    new_year,
    weather_on,
)

from .rows import padded
from .series import SeriesList
from .verdict import Verdict, verdict

_SHORTEST_FILL = 7  # days; the mean year is smooth enough for weekly rows


def choose(
    model: Model, cases: SeriesList, climate: Climate | None, fill_gaps: FillGaps
) -> tuple[Climate | None, list[Verdict]]:
    """The climate given, else the cases' own weather, else the model's, with any warning due."""
    if climate is None and (model.weather or _covariates(cases)):
        climate = _climate_of(cases, fill_gaps)
    if climate is not None and not model.weather and _covariates(cases):
        return climate, []  # kept, so that the report can say that they were not used
    if climate is not None or not model.weather:
        return climate_for(model, climate, periodic=False), []
    return model.climate, [verdict("default_climate")]


def _covariates(cases: SeriesList) -> bool:
    return cases.weather is not None and bool(cases.weather.covariates)


def _climate_of(cases: SeriesList, fill_gaps: FillGaps) -> Climate | None:
    """The weather that came with the cases: all of it, unless it has a long gap outside them."""
    if cases.weather is None:
        return None
    try:
        return from_weather(cases.weather, fill_gaps)
    except InputError:
        return from_weather(cases.weather.between(cases.start, cases.end), fill_gaps)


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


def means(climate: Climate, edges: np.ndarray) -> dict[str, np.ndarray]:
    """The mean weather between each date and the next."""
    days, at = weather_on(climate, np.arange(edges[0], edges[-1])), (edges - edges[0]).astype(int)
    return {name: np.add.reduceat(values, at[:-1]) / np.diff(at) for name, values in days.items()}


def lasting(climate: Climate) -> list[str]:
    """The covariates of a dated record that follow no season, such as the coverage of nets.

    Outside the record they keep their nearest value, where other drivers follow their mean year.
    """
    edges, values = _rows(climate)
    covariates = [name for name in values if name not in LIMITS]
    if not covariates or edges[-1] - edges[0] < 2 * 365 * DAY:  # too short to show a season
        return [n for n in covariates if _one_way(np.diff(values[n]))]
    days = np.arange(edges[0], edges[-1])
    actual, seasonal = weather_on(climate, days), weather_on(climate.mean_year(), days)

    def lasts(name: str) -> bool:
        """Whether much of its variance lies in departures from the season that last months."""
        departure = actual[name] - seasonal[name]
        return bool(np.mean(departure[91:] * departure[:-91]) > np.var(actual[name]) / 3)

    return [name for name in covariates if lasts(name)]


def _one_way(steps: np.ndarray) -> bool:
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def held(climate: Climate, count: int, row: int) -> dict[str, np.ndarray]:
    """`count` copies of one row of each lasting covariate."""
    values = _rows(climate)[1]
    return {name: np.full(count, values[name][row]) for name in lasting(climate)}


def usual(climate: Climate | None) -> Climate | None:
    """A dated climate with each row's seasonal drivers replaced by the mean year's."""
    if climate is None or climate.span is None:
        return climate
    edges, values = _rows(climate)
    rows = means(climate.mean_year(), edges) | {name: values[name] for name in lasting(climate)}
    return Climate.series(edges[:-1], **rows, end=edges[-1])


def extended(
    climate: Climate, start: np.datetime64, end: np.datetime64, future: Climate | None = None
) -> Climate:
    """A dated climate carried back to `start` by its mean year, and on to `end` by `future`.

    `future` defaults to the mean year too. A lasting covariate keeps its nearest value instead.
    """
    edges, values = _rows(climate)
    step = max(_SHORTEST_FILL, int(np.median(np.diff(edges).astype(int))))

    if start < edges[0]:
        cuts = np.append(start, np.arange(edges[0], start, -step * DAY)[::-1])
        rows = means(climate.mean_year(), cuts) | held(climate, len(cuts) - 1, 0)
        edges, values = (
            np.append(cuts[:-1], edges),
            {n: np.append(rows[n], v) for n, v in values.items()},
        )
    if end > edges[-1]:
        cuts = np.append(np.arange(edges[-1], end, step * DAY), end)
        rows = means(future or climate.mean_year(), cuts)
        if future is None:
            rows |= held(climate, len(cuts) - 1, -1)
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
    knots = padded(knots[keep], room=2048)
    knots += np.cumsum(np.diff(knots, prepend=-np.inf) == 0)
    values = {
        name: padded(np.asarray(v)[keep], room=2048) for name, v in climate.signal.values.items()
    }
    return Signal(values, knots, dated=True)
