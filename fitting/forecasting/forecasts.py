"""Forecasts with intervals, from what was known when the data ended."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.problem import weather
from fitting.problem.assembly import FitProblem
from seasonal import Climate, InputError
from seasonal.internal import DAY, climate_for, weather_on
from seasonal.tables import Cases

from .baselines import QUANTILES
from .error_model import Errors, project

_DRAWS = 20_000
_HARMONICS = 6  # as free a yearly shape as twelve monthly means
_SHAPE_SD, _WEATHER_SD = (
    0.3,
    0.5,
)  # of a correction to the first harmonic, and to the weather's effect
_MOST_YEARS = 15  # of past weather, tried in place of the unknown future's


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


def _past_years(climate: Climate | None, start: np.datetime64, end: np.datetime64) -> list[Climate]:
    """The weather of the same dates in earlier years, each moved up to `start`."""
    if climate is None or climate.span is None:
        return []
    dates = np.arange(min(start, climate.span[1]), end)
    years: list[Climate] = []
    for back in range(1, 200):
        earlier = dates - round(365.2425 * back) * DAY
        if earlier[0] < climate.span[0] or len(years) == _MOST_YEARS:
            break
        if earlier[-1] < climate.span[1]:
            rows = weather_on(climate, earlier) | weather.held(climate, len(dates), -1)
            years.append(Climate.series(dates, **rows, end=end))
    return years


def predict(
    fitted: FitProblem,
    values: Mapping[str, Any],
    start: np.ndarray,
    end: np.ndarray,
    scenario: Climate | None = None,
) -> np.ndarray:
    """Quantiles of the observations in later periods, given the fit's `values`.

    The model runs with any drift at its mean, because a drift's last stretch is its least certain
    and compounds when it is extended. The anomaly carries the present level instead. Weather dated
    from the first of the periods on is not used, unless it is a `scenario`.
    """
    horizon, settings = len(start), fitted.settings
    cases, climate = (
        with_blank_rows(fitted.cases, start, end),
        weather.before(fitted.climate, start[0]),
    )
    if scenario is not None:
        climate = _for_scenario(fitted, climate, scenario, start[0], end[-1])
    x = fitted.space.coordinates(
        {**values, **fitted.parameters.periodic(fitted.space.coordinates(values))}
    )

    def run(past: Climate | None, future: Climate | None) -> np.ndarray:
        return FitProblem(fitted.base, cases, past, settings, future=future).expected_cases(
            x, throw=True
        )

    mean, size = run(climate, scenario), float(fitted.counts.size)
    counts, unit = fitted.counts.likelihood.counts, min(1.0, size)
    years = (
        []
        if scenario
        else [run(climate, year)[-horizon:] for year in _past_years(climate, start[0], end[-1])]
    )
    if years:  # real years' swings do not cancel out in a nonlinear model
        mean = np.append(mean[:-horizon], np.exp(np.log(years).mean(0)))

    def error(y: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """For counts a log ratio, which one more case keeps finite at 0; else a difference."""
        if not counts:
            return (y - mean) / size
        return np.log((y + unit) / (mean + unit)) * (mean + unit) / np.maximum(mean, unit / 2)

    angles = np.pi / 365.2425 * (cases.start.astype(float) + cases.end.astype(float))
    features = [
        np.ones(len(cases)),
        -_WEATHER_SD * error(run(weather.usual(climate), None), mean),
        *(
            _SHAPE_SD / k * wave(k * angles)
            for k in range(1, _HARMONICS + 1)
            for wave in (np.cos, np.sin)
        ),
    ]
    gaps = np.diff(cases.start).astype(float) / np.median((cases.end - cases.start).astype(float))
    noise = counts * unit / mean
    centre, variance, corrections = project(
        Errors(error(cases.values, mean), np.transpose(features), noise, gaps), horizon
    )
    mean = mean[-horizon:]
    if years:
        variance += (1 + _WEATHER_SD * corrections[1]) ** 2 * error(np.array(years), mean).var(0)

    rng = np.random.default_rng(settings.seed)
    z = centre + np.sqrt(variance) * rng.normal(size=(_DRAWS, 1))
    if counts:
        draws = unit * rng.poisson(np.minimum(mean * np.exp(np.minimum(z, 20)) / unit, 1e15))
    else:
        draws = np.maximum(mean + z * size, 0.0)
    return np.quantile(draws, QUANTILES, axis=0).T


def _for_scenario(
    fitted: FitProblem,
    climate: Climate | None,
    scenario: Climate,
    start: np.datetime64,
    end: np.datetime64,
) -> Climate:
    """The past climate as a dated record that `scenario` can follow."""
    if climate_for(fitted.model, scenario, periodic=False) is None or climate is None:
        raise InputError(
            "The model reads no weather, so a climate scenario cannot change its forecast."
        )
    if missing := set(climate.variables) - set(scenario.variables):
        raise InputError(f"The fit used {' and '.join(missing)}. Give the scenario that too.")
    if climate.span is None:
        dates = np.arange(fitted.clock.origin - 366 * DAY * (fitted.settings.burn_in + 1), start)
        climate = Climate.series(dates, **weather_on(climate, dates))
    assert climate.span is not None
    weather.require_cover(scenario, start, end, "the forecast")
    return replace(weather.extended(climate, climate.span[0], start), notes=climate.notes)
