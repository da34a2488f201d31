"""The one way from a user's arguments to a problem, for single fits, many, and backtests."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seasonal import Cases, Climate, InputError, Model
from seasonal.internal import DAY, FillGaps

from . import rows, weather
from .assembly import FitProblem
from .objective import SEARCH
from .settings import FILL_GAPS, Settings


@dataclass(frozen=True)
class Request:
    """A fit that has been checked but not yet run."""

    model: Model
    cases: Cases
    climate: Climate | None
    settings: Settings
    cautions: list[str]

    @classmethod
    def of(
        cls,
        model: Model,
        cases: Cases,
        climate: Climate | None,
        settings: Settings,
        *,
        params: Mapping[str, Any] | None = None,
        fill_gaps: FillGaps = FILL_GAPS,
        weather_lag: int = 0,
    ) -> "Request":
        """The weather may end `weather_lag` days before the cases do."""
        model, cases = model.replace(params=params), rows.trimmed(cases)
        climate, cautions = weather.choose(model, cases, climate, fill_gaps)
        weather.require_cover(
            climate, cases.start[0], cases.end[-1] - weather_lag * DAY, "the cases"
        )
        return cls(model, cases, climate, settings, cautions)

    def problem(self) -> tuple[FitProblem, list[str]]:
        """The problem, with the default free parameters filled in, and notes on them."""
        counted = self.cases.values[~np.isnan(self.cases.values)]
        if not counted.any():
            raise InputError("No case was counted, so there is nothing to fit. Choose other data.")
        free, notes = (
            self._default_free() if self.settings.free is None else (self.settings.free, [])
        )
        problem = self._freeing(free)
        needed = int(np.sum(np.diag(problem.parameters.prior.precision) == 0))
        if not problem.space.layout.size:
            raise InputError("Nothing is free to fit. Name parameters with free=[...] or --free.")
        if len(counted) <= max(needed, 2):
            raise InputError(
                f"There are {len(counted)} observations for {needed} free parameters. Supply more "
                "data, or free fewer (--free)."
            )
        return problem, notes

    def _freeing(self, free: tuple[str, ...]) -> FitProblem:
        return FitProblem(self.model, self.cases, self.climate, replace(self.settings, free=free))

    def _default_free(self) -> tuple[tuple[str, ...], list[str]]:
        """The model's own list, and the reporting fraction, less any that cannot matter here."""
        model, settings = self.model, self.settings
        if not model.free:
            raise InputError(
                "Say which parameters to estimate, with free=[...] or --free. The model has "
                f"{', '.join(model.params)}; 'reporting' can be estimated too."
            )
        free = (*model.free, *(("reporting",) if settings.observe == "incidence" else ()))
        trial = self._freeing(free)
        jacobians = trial.objective.differentiate(trial.space.start, SEARCH).jacobians
        moves = np.any(np.vstack(jacobians) != 0, axis=0) | trial.parameters.in_terms
        idle = [name for name in free if not moves[trial.space.layout.slices[name]].any()]
        idle = [name for name in idle if name not in settings.bounds]
        notes = [f"{', '.join(idle)} have no effect on these data, and were not estimated."]
        return tuple(name for name in free if name not in idle), notes if idle else []
