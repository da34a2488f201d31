"""The one way from a user's arguments to a problem, for single fits, many, and backtests."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seasonal import Cases, Climate, InputError, Model
from seasonal.internal import DAY, FillGaps, Surveys, require_days, split_term

from . import rows, weather
from .assembly import FitProblem
from .common import CommonPrior
from .likelihoods import Binomial
from .runner import SEARCH
from .settings import FILL_GAPS, Settings
from .surveys import SurveySource, blank_cases, by_location, for_cases, read
from .terms import with_effects
from .verdict import Verdict

Climates = Climate | Mapping[str, Climate] | None
"""One for all locations, or one for each. By default, the cases' own weather."""


@dataclass(frozen=True)
class Request:
    """A fit that has been checked but not yet run."""

    model: Model
    cases: Cases
    climate: Climate | None
    settings: Settings
    surveys: Surveys | None
    verdicts: list[Verdict]
    common: CommonPrior | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        cases: Cases | None,
        climate: Climate | None,
        settings: Settings,
        *,
        params: Mapping[str, Any] | None = None,
        surveys: SurveySource = None,
        fill_gaps: FillGaps = FILL_GAPS,
        weather_lag: int = 0,
    ) -> "Request":
        """The weather may end `weather_lag` days before the cases do."""
        model, table = model.replace(params=params), read(surveys, model)
        if cases is None and table is None:
            raise InputError("There is nothing to fit. Give cases, surveys or both.")
        if cases is None:
            assert table is not None
            cases, what, span = (
                blank_cases(table),
                "the surveys",
                (table.start.min(), table.end.max()),
            )
        else:
            cases, what = rows.trimmed(cases), "the cases"
            span = cases.start[0], cases.end[-1] - weather_lag * DAY
        require_days(model, "a fit")
        if (share := model.parameters.get("reporting")) and share.prior and settings.reporting != 1:
            model = model.replace(params={"reporting": settings.reporting})  # it applies its own
            settings = replace(settings, reporting=1.0)
        free = (*(model.free if settings.defaults_are_free else ()), *settings.named_free)
        climate, verdicts = weather.choose(with_effects(model, free), cases, climate, fill_gaps)
        weather.require_cover(climate, *span, what)
        own = None if table is None else for_cases(table, cases)
        return cls(model, cases, climate, settings, own, verdicts)

    @property
    def has_cases(self) -> bool:
        return rows.any_observed(self.cases)

    def problem(
        self, warm_up: Callable[[FitProblem], None] = lambda _: None
    ) -> tuple[FitProblem, list[str]]:
        """The problem, with the default free parameters filled in, and notes on them.

        `warm_up` is called with a first version of it, before anything waits for the compiler.
        """
        counted = self.cases.values[~np.isnan(self.cases.values)]
        if self.has_cases and not counted.any():
            raise InputError("No case was counted, so there is nothing to fit. Choose other data.")
        if self.settings.defaults_are_free:
            problem = self._freeing(self._default_free())
            warm_up(problem)
            problem, notes = self._without_idle(problem)
        else:
            problem, notes = self._freeing(self.settings.named_free), []
            warm_up(problem)
        needed = int(np.sum(problem.parameters.flat & ~problem.space.weight))
        count = len(counted) + len(self.surveys or ())
        if count < (max(needed, 2) + 1 if self.has_cases else needed):
            raise InputError(
                f"There are {count} observations for {needed} free parameters. Supply more "
                "data, free fewer (--free), or give them priors (--prior)."
            )
        _check_surveys(problem)
        return problem, notes

    def _freeing(self, free: tuple[str, ...]) -> FitProblem:
        settings = replace(self.settings, free=free)
        return FitProblem(
            self.model, self.cases, self.climate, settings, surveys=self.surveys, common=self.common
        )

    def _default_free(self) -> tuple[str, ...]:
        """The model's own list, the reporting fraction, and any that the user adds."""
        model, settings = self.model, self.settings
        if not model.free and not settings.named_free:
            raise InputError(
                "Say which parameters to estimate, with free=[...] or --free. The model has "
                f"{', '.join(model.params)}; 'reporting' can be estimated too."
            )
        free = (*model.free, *(("reporting",) if settings.observe == "incidence" else ()))
        if not self.has_cases:  # a few surveys say nothing of these
            terms = [name for name in free if name not in model.params and split_term(name)]
            free = tuple(name for name in free if name not in (*terms, "reporting"))
        return tuple(dict.fromkeys((*free, *settings.named_free)))

    def _without_idle(self, problem: FitProblem) -> tuple[FitProblem, list[str]]:
        """The problem without those default parameters that cannot matter here, and a note."""
        settings, space, free = self.settings, problem.space, problem.settings.free or ()
        jacobians = problem.objective.differentiate(space.start, SEARCH).jacobians
        moves = np.any(np.vstack(jacobians[0 if self.has_cases else 1 :]) != 0, axis=0)
        moves |= problem.parameters.in_terms | space.has_prior  # a prior reaches the outputs
        if self.common is not None:
            moves[self.common.slots(space.layout.labels)] = True
        idle = [name for name in free if not moves[space.layout.slices[name]].any()]
        idle = [name for name in idle if name not in (*settings.bounds, *settings.named_free)]
        if not idle:
            return problem, []
        note = f"{', '.join(idle)} have no effect on these data, and were not estimated."
        return self._freeing(tuple(name for name in free if name not in idle)), [note]


def climate_of(climates: Climates, place: str) -> Climate | None:
    if not isinstance(climates, Mapping):
        return climates
    if place not in climates:
        raise InputError(f"There is no climate for {place!r}. Add one to the mapping.")
    return climates[place]


def requests_of(
    model: Model,
    cases: Cases,
    climates: Climates,
    settings: Settings,
    surveys: Surveys | None,
    fill_gaps: FillGaps,
) -> tuple[dict[str, Request], dict[str, Exception]]:
    """One for each location, and the errors of those that have none."""
    surveyed = by_location(surveys, cases.locations)
    requests: dict[str, Request] = {}
    failures: dict[str, Exception] = {}
    for place in cases.locations:
        try:
            own = cases.select(place), climate_of(climates, place), settings
            requests[place] = Request.of(
                model, *own, surveys=surveyed.get(place), fill_gaps=fill_gaps
            )
        except InputError as error:
            failures[place] = error
    return requests, failures


def _check_surveys(problem: FitProblem) -> None:
    """Refuse a survey of a share when what it observes is none."""
    if problem.surveys is None:
        return
    expected = problem.objective.evaluate(problem.space.start, SEARCH).expected
    for rows_of, means in zip(problem.surveyed, expected[1:], strict=True):
        if isinstance(rows_of.likelihood, Binomial) and (highest := means.max()) > 1 + 1e-6:
            name = problem.surveys.observes[rows_of.positions[0]]
            raise InputError(
                f"The surveys give {name!r} as a share, but in the model it reaches {highest:.3g}. "
                "Make that output a fraction, or declare the model's `people`."
            )
