"""From the cases on a model's periodic orbit to the cases that a fit's data report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitting.result import Fit
from seasonal import Model, SolveError
from seasonal.internal import schedules


@dataclass(frozen=True)
class CaseScale:
    """`model` carries the interventions, and `yearly(params, throw, climate)` gives its cases."""

    fit: Fit | None
    model: Model
    yearly: Callable[..., Any]
    same_climate: bool  # as the fit's

    @property
    def reported(self) -> float:
        """The share of the model's cases that is reported."""
        fit = self.fit
        if fit is None or "reporting" in self.model.params:
            return 1.0
        return fit.estimates.get("reporting", fit.settings.reporting)

    @property
    def anchored(self) -> bool:
        """Whether the orbit leaves out something that the fitted years had.

        Drift, real weather and a changing population do not average out in a nonlinear model. The
        orbit then gives only the relative effect of a plan, and the fit gives the level.
        """
        if self.fit is None or self.fit.settings.observe != "incidence":
            return False
        problem = self.fit._problem
        dated = problem.climate is not None and problem.climate.span is not None
        growing = problem.population is not None and np.ptp(problem.population) > 0
        return bool(problem.parameters.terms.drifts or dated or growing)

    @property
    def average_year(self) -> float:
        """The cases in an average year of the fit."""
        assert self.fit is not None
        days = (self.fit.cases.end - self.fit.cases.start).astype(float)
        return float(365 * np.sum(self.fit.fitted) / np.sum(days))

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
