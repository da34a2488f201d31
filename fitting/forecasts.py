"""Forecasts with intervals, from what was known when the data ended."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from seasonal.climate import Climate
from seasonal.errors import InputError
from seasonal.tables import Cases

from . import timeline
from .anomalies import Errors, project
from .baselines import QUANTILES
from .laplace import range_precision
from .objective import SEARCH, Objective

_DRAWS = 20_000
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
    )


def _past_years(climate: Climate | None, start: np.datetime64, end: np.datetime64) -> list[Climate]:
    """The weather of the same dates in earlier years, each moved up to `start`."""
    if climate is None or climate.span is None:
        return []
    dates, years = np.arange(min(start, climate.span[1]), end), []
    for back in range(1, 200):
        earlier = dates - round(365.2425 * back)
        if earlier[0] < climate.span[0] or len(years) == _MOST_YEARS:
            break
        if earlier[-1] < climate.span[1]:
            years.append(Climate.series(dates, **timeline.daily(climate, earlier), end=end))
    return years


def predict(
    fitted: Objective,
    values: Mapping[str, Any],
    start: np.ndarray,
    end: np.ndarray,
    scenario: Climate | None = None,
) -> np.ndarray:
    """Quantiles of the observations in later periods, given the fit's `values`.

    Weather dated from the first of those periods on is not used, unless it is a `scenario`.
    """
    horizon, settings = len(start), fitted.settings
    cases, climate = (
        with_blank_rows(fitted.cases, start, end),
        timeline.before(fitted.climate, start[0]),
    )
    if scenario is not None:
        climate = _for_scenario(fitted, climate, scenario, start[0], end[-1])

    def under(future: Climate | None) -> Objective:
        return Objective(fitted.base, cases, climate, settings, future)

    objective = under(scenario)
    x = objective.space.coordinates(values)
    found = objective.differentiate(x, throw=True)
    mean, counts = found.expected, settings.likelihood != "squares"
    # Counts err by a factor. Adding `shift` keeps the logarithm of a zero finite.
    shift = min(1.0, float(objective.data.size))

    def error(y: np.ndarray) -> np.ndarray:
        if not counts:
            return (y - mean) / float(objective.data.size)
        return np.log((y + shift) / (mean + shift)) * (mean + shift) / np.maximum(mean, shift / 2)

    precision = objective.penalty + range_precision(objective.space)
    lengths = (cases.end - cases.start).astype(float)
    errors = Errors(
        z=error(cases.values),
        jacobian=found.jacobian / (mean[:, None] if counts else float(objective.data.size)),
        noise=shift / mean if counts else np.zeros(len(mean)),
        gaps=np.diff(objective.start) / np.median(lengths),
        precision=precision,
        centre=-np.linalg.solve(precision, objective.penalty @ x),
    )
    centre, variance = project(errors, horizon)
    if scenario is None and (years := _past_years(climate, start[0], end[-1])):
        others = [
            error(under(year).evaluate(x, SEARCH, throw=True).expected)[-horizon:] for year in years
        ]
        variance += np.mean(np.square(others), axis=0)

    rng = np.random.default_rng(settings.seed)
    z = centre + np.sqrt(variance) * rng.normal(size=(_DRAWS, 1))
    if counts:
        draws = shift * rng.poisson(
            np.minimum(mean[-horizon:] * np.exp(np.minimum(z, 20)) / shift, 1e15)
        )
    else:
        draws = np.maximum(mean[-horizon:] + z * float(objective.data.size), 0.0)
    return np.quantile(draws, QUANTILES, axis=0).T


def _for_scenario(
    fitted: Objective,
    climate: Climate | None,
    scenario: Climate,
    start: np.datetime64,
    end: np.datetime64,
) -> Climate:
    """The past climate as a dated record that `scenario` can follow."""
    if fitted.base._climate(scenario, periodic=False) is None or climate is None:
        raise InputError(
            "The model reads no weather, so a climate scenario cannot change its forecast."
        )
    if missing := set(climate.variables) - set(scenario.variables):
        raise InputError(f"The fit used {' and '.join(missing)}. Give the scenario that too.")
    if climate.span is None:
        dates = np.arange(fitted.origin - 366 * (fitted.settings.burn_in + 1), start)
        climate = Climate.series(dates, **timeline.daily(climate, dates))
    assert climate.span is not None
    timeline.require_cover(scenario, start, end, "the forecast")
    return replace(timeline.extended(climate, climate.span[0], start), notes=climate.notes)
