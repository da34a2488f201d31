"""What a fitted model expects of its data's rows, and of those that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.problem import rows, weather
from fitting.problem.assembly import FitProblem
from fitting.problem.runner import SEARCH
from fitting.problem.series import SeriesList
from seasonal import Climate, InputError
from seasonal.internal import DAY, climate_for, new_year, weather_on

_MOST_YEARS = 15  # of past weather, tried in place of the unknown future's


Window = tuple[np.ndarray, np.ndarray]
"""The starts and the ends of the periods to forecast."""


class Outlook(NamedTuple):
    """Counts are those of complete reporting, and a binomial series is a share."""

    start: np.ndarray  # of each past row
    past: np.ndarray
    ahead: np.ndarray  # a row for each weather that may come
    scenario: np.ndarray | None  # under weather that was given: a row for each draw, if any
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
    x: np.ndarray,
    windows: Mapping[str, Window],
    scenario: Climate | None = None,
    draws: Sequence[np.ndarray] = (),
) -> dict[str, Outlook]:
    """One for each series, by its name.

    The model runs with any drift at its mean, since a drift's last stretch is its least certain.
    Weather dated from the latest window on is not used, unless it is a `scenario`. What
    that changes is as uncertain as the `draws` of the coordinates x make it.
    """
    space, parameters = fitted.space, fitted.parameters
    longer = SeriesList(
        tuple(
            replace(own, cases=rows.with_blank_rows(own.cases, *windows[own.name]))
            for own in fitted.series
        )
    )
    start = max(windows[name][0][0] for name in longer.names)
    end, climate = longer.end, weather.before(fitted.climate, start)

    def runs(past: Climate | None, future: Climate | None, xs: Sequence[np.ndarray]) -> np.ndarray:
        """A row for each of `xs`. Only the first must succeed."""
        problem = FitProblem(fitted.base, longer, past, fitted.settings, future=future)
        levelled = [space.coordinates(space.values(x) | parameters.periodic(x)) for x in xs]
        expected = [problem.expected_cases(x, SEARCH, throw=not k) for k, x in enumerate(levelled)]
        return np.array(expected) / problem.of_series(tuple(own.exposure for own in problem.counts))

    usual, given = runs(climate, None, [x, *draws]), None
    if scenario is not None:
        past = _for_scenario(fitted, climate, scenario, start, end)
        given = usual[0] * runs(past, scenario, [x, *draws]) / usual
        given = given[np.isfinite(given).all(axis=1)]
    years = [runs(climate, year, [x])[0] for year in _past_years(climate, start, end)]
    shaping = parameters.in_model & ~fitted.space.layout.mask(parameters.terms.drifts)
    ahead, found = np.array(years or [usual[0]]), {}
    for own, columns in zip(fitted.series, longer.split(np.arange(usual.shape[1])), strict=True):
        before, after = np.split(columns, [len(own.cases)])
        found[own.name] = Outlook(
            own.cases.start,
            usual[0, before],
            ahead[:, after],
            None if given is None else given[:, after],
            int(shaping.sum()),
        )
    return found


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
        dates = np.arange(
            new_year(fitted.clock.start) - 366 * DAY * (fitted.settings.burn_in + 1), start
        )
        climate = Climate.series(dates, **weather_on(climate, dates))
    assert climate.span is not None
    weather.require_cover(scenario, start, end, "the forecast")
    return replace(weather.extended(climate, climate.span[0], start), notes=climate.notes)
