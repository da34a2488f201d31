"""From the cases on a model's periodic orbit to the cases that a fit's data report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fitting.problem.series import REPORTING, exposure
from fitting.result import Fit, SeriesFit
from seasonal import Model, SolveError
from seasonal.internal import schedules


def is_whole(series: list[SeriesFit]) -> bool:
    """Whether one series counts all the model's cases, under the usual reporting."""
    own = series[0].series
    return len(series) == 1 and own.of is None and own.ages is None and own.reporting == REPORTING


@dataclass(frozen=True)
class CaseScale:
    """`model` carries the interventions, and `yearly(params, throw, climate)` gives its cases."""

    fit: Fit | None
    model: Model
    yearly: Callable[..., Any]
    same_climate: bool  # as the fit's

    @property
    def is_reported(self) -> bool:
        """Whether the fit's `reporting` must still multiply the model's cases."""
        if self.fit is None or "reporting" in self.model.params:
            return False
        return self.fit._series.each[0].of is None or bool(self.fit._of_cases)

    @property
    def reported(self) -> float:
        """The share of the model's cases that is reported."""
        if self.fit is None or not self.is_reported:
            return 1.0
        return self.fit.estimates.get("reporting", self.fit.settings.reporting)

    @property
    def anchored(self) -> bool:
        """Whether the orbit leaves out something that the fitted years had.

        Drift, real weather and a changing population do not average out in a nonlinear model. The
        orbit then gives only the relative effect of a plan, and the fit gives the level.
        """
        if self.fit is None or not (series := self.fit._of_cases):
            return False
        problem = self.fit._problem
        dated = problem.climate is not None and problem.climate.span is not None
        sizes = (own.population.size for own in problem.counts if own.population is not None)
        growing = any(np.ptp(size) > 0 for size in sizes)
        changing = problem.parameters.terms.drifts or problem.rounds or dated or growing
        return bool(changing or not is_whole(series))

    @cached_property
    def average_year(self) -> float:
        """The cases in an average year of the fit, with complete reporting and no campaigns."""
        assert self.fit is not None
        problem, expected, years = self.fit._problem, self.fit.fitted, []
        if problem.rounds:
            expected = problem.without_campaigns().expected_cases(self.fit._x, throw=True)
        for k in problem.of_cases:
            series, fitted = problem.series.each[k], problem.series.split(expected)[k]
            days, factor = (series.cases.end - series.cases.start).astype(float), exposure(series)
            years.append(365 * np.sum(fitted / np.where(factor > 0, factor, 1.0)) / np.sum(days))
        return float(np.sum(years))

    @property
    def plans_from_the_fit(self) -> bool:
        """Whether `model` with no coverage is the fit's own model, under its own climate."""
        assert self.fit is not None
        return self.same_climate and not schedules(self.fit.model)

    def own_orbit(self, params: Mapping[str, Any] | None = None, throw: bool = False) -> float:
        """A year's cases on the orbit of the fit's own model and climate."""
        assert self.fit is not None
        own = self.fit.model
        unused = {f"{schedule.name}_coverage": 0.0 for schedule in schedules(self.model)}
        climate = own.climate if own.weather else None
        return float(self.yearly({**unused, **own.params, **(params or {})}, throw, climate))

    def to_fit(self) -> float:
        """The factor that takes the fit's own orbit to its average year of cases."""
        if not self.anchored:
            return 1.0
        if not (orbit := self.own_orbit(throw=True)) > 0:
            raise SolveError("In the fit's mean year infection dies out, so it has no cases.")
        return self.average_year / (self.reported * orbit)
