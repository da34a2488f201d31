"""What a fitted model expects of its data's rows, and of those that follow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitting.problem import rows, weather
from fitting.problem.assembly import FitProblem
from fitting.problem.runner import SEARCH
from seasonal import Climate, InputError
from seasonal.internal import DAY, climate_for, weather_on

_MOST_YEARS = 15  # of past weather, tried in place of the unknown future's


class Outlook(NamedTuple):
    start: np.ndarray  # of each past row
    past: np.ndarray
    ahead: np.ndarray  # a row for each weather that may come
    scenario: np.ndarray | None  # the same under weather that was given
    parameters: int  # that were fitted to shape it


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


def outlook(
    fitted: FitProblem,
    values: Mapping[str, Any],
    start: np.ndarray,
    end: np.ndarray,
    scenario: Climate | None = None,
) -> Outlook:
    """The model runs with any drift at its mean, since a drift's last stretch is its least certain.

    Weather dated from the first of the periods on is not used, unless it is a `scenario`.
    """
    count, parameters = len(fitted.cases), fitted.parameters
    cases = rows.with_blank_rows(fitted.cases, start, end)
    climate = weather.before(fitted.climate, start[0])
    x = fitted.space.coordinates(
        {**values, **parameters.periodic(fitted.space.coordinates(values))}
    )

    def run(past: Climate | None, future: Climate | None) -> np.ndarray:
        problem = FitProblem(fitted.base, cases, past, fitted.settings, future=future)
        return problem.expected_cases(x, SEARCH, throw=True)

    given = None
    if scenario is not None:
        given = run(_for_scenario(fitted, climate, scenario, start[0], end[-1]), scenario)[count:]
    usual = run(climate, None)
    years = [run(climate, year)[count:] for year in _past_years(climate, start[0], end[-1])]
    shaping = parameters.in_model & ~fitted.space.layout.mask(parameters.terms.drifts)
    ahead = np.array(years or [usual[count:]])
    return Outlook(fitted.cases.start, usual[:count], ahead, given, int(shaping.sum()))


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
