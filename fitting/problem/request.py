"""The one way from a user's arguments to a problem, for single fits, many, and backtests."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seasonal import Climate, InputError, Model
from seasonal.internal import (
    DAY,
    FillGaps,
    Surveys,
    flat_values,
    require_days,
    split_index,
    split_term,
)

from . import parts, weather
from .assembly import FitProblem
from .campaigns import check_locations, rounds_in
from .common import CommonPrior
from .counts import dispersion_of, reporting_of
from .densities import UserDensity
from .likelihoods import Binomial
from .runner import SEARCH
from .series import REPORTING, Data, Series, SeriesList, likelihood_of
from .settings import FILL_GAPS, Settings
from .surveys import SurveySource, blank_cases, by_location, for_cases, read
from .terms import with_effects
from .verdict import Verdict, verdict

Climates = Climate | Mapping[str, Climate] | None
"""One for all locations, or one for each. By default, the cases' own weather."""


@dataclass(frozen=True)
class Request:
    """A fit that has been checked but not yet run."""

    model: Model
    series: SeriesList
    climate: Climate | None
    settings: Settings
    surveys: Surveys | None
    verdicts: list[Verdict]
    common: CommonPrior | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        cases: "Data | None",
        climate: Climate | None,
        settings: Settings,
        *,
        params: Mapping[str, Any] | None = None,
        surveys: SurveySource = None,
        fill_gaps: FillGaps = FILL_GAPS,
        weather_lag: int = 0,
    ) -> "Request":
        """The weather may end `weather_lag` days before the cases do."""
        table, found = read(surveys, model), []
        if cases is None and table is None:
            raise InputError("There is nothing to fit. Give cases, surveys or both.")
        if cases is None:
            assert table is not None
            series, what = SeriesList.of(blank_cases(table)), "the surveys"
            span = table.start.min(), table.end.max()
            model = model.replace(params=params)
        else:
            given = SeriesList.of(cases)
            series, what = given.trimmed(), "the cases"
            span = series.start, series.end - weather_lag * DAY
            model, settings = with_params(model, given, settings, params)
            series = SeriesList(tuple(with_density(model, each, settings) for each in series))
            parts.refuse_overlapping_ages(model, series)
            if empty := [each for each in given if each.name not in series.names]:
                found.append(verdict("empty_series", *(each.name for each in empty)))
                settings = _without_parameters_of(empty, series, settings)
        require_days(model, "a fit")
        if (given_campaigns := settings.campaigns) is not None:
            rounds = rounds_in(model, given_campaigns, "".join(series.locations))
            found += [verdict("campaign_assumed", note) for note in rounds.notes]
            settings = replace(settings, campaigns=replace(rounds, notes=given_campaigns.notes))
        if (share := model.parameters.get("reporting")) and share.prior and settings.reporting != 1:
            model = model.replace(params={"reporting": settings.reporting})  # it applies its own
            settings = replace(settings, reporting=1.0)
        free = (*(model.free if settings.defaults_are_free else ()), *settings.named_free)
        climate, verdicts = weather.choose(with_effects(model, free), series, climate, fill_gaps)
        weather.require_cover(climate, *span, what)
        own = None if table is None else for_cases(table, series)
        return cls(model, series, climate, settings, own, [*found, *verdicts])

    @property
    def has_cases(self) -> bool:
        return self.series.any_observed

    def problem(
        self, warm_up: Callable[[FitProblem], None] = lambda _: None
    ) -> tuple[FitProblem, list[str]]:
        """The problem, with the default free parameters filled in, and notes on them.

        `warm_up` is called with a first version of it, before anything waits for the compiler.
        """
        counted = self.series.values[~np.isnan(self.series.values)]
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
        _check_shares(problem)
        return problem, notes

    def _freeing(self, free: tuple[str, ...]) -> FitProblem:
        """A `reporting` that has a new name and no value can only be estimated."""
        known = (REPORTING, *self.model.params, *self.settings.shares)
        unknown = [name for name in self._reporting() if split_index(name)[0] not in known]
        settings = replace(self.settings, free=(*free, *unknown))
        return FitProblem(
            self.model,
            self.series,
            self.climate,
            settings,
            surveys=self.surveys,
            common=self.common,
        )

    def _reporting(self) -> list[str]:
        """The parameters that the series name. The default one counts only for flows."""
        names = []
        for each in self.series:
            if each.reporting != REPORTING:
                names.append(reporting_of(self.model, each, self.settings)[0])
            elif parts.kind_of(self.model, each, self.settings.observe) == "flow":
                names.append(REPORTING)
        return [name for name in names if name is not None]

    def _default_free(self) -> tuple[str, ...]:
        """The model's own list, the reporting fractions, and any that the user adds."""
        model, settings = self.model, self.settings
        if not model.free and not settings.named_free:
            raise InputError(
                "Say which parameters to estimate, with free=[...] or --free. The model has "
                f"{', '.join(model.params)}; 'reporting' can be estimated too."
            )
        free = (*model.free, *self._reporting())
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
        moves[problem.objective.read_directly] = True
        if self.common is not None:
            moves[self.common.slots(space.layout.labels)] = True
        slices = space.layout.slices
        idle = [name for name in free if name in slices and not moves[slices[name]].any()]
        idle = [name for name in idle if name not in (*settings.bounds, *settings.named_free)]
        if not idle:
            return problem, []
        note = f"{', '.join(idle)} have no effect on these data, and were not estimated."
        return self._freeing(tuple(name for name in free if name not in idle)), [note]


def with_params(
    model: Model, series: SeriesList, settings: Settings, params: Mapping[str, Any] | None
) -> tuple[Model, Settings]:
    """`params` holds values for the model, and for any `reporting` of the series that it lacks."""
    if not isinstance(params, Mapping):
        return model.replace(params=params), settings
    names = {each.reporting for each in series if "[" not in str(each.reporting)} - {*model.params}
    shares = {name: value for name, value in params.items() if name in names}
    model = model.replace(params={k: v for k, v in params.items() if k not in names})
    reporting = shares.pop(REPORTING, settings.reporting)
    return model, replace(settings, reporting=reporting, shares={**settings.shares, **shares})


def with_density(model: Model, series: Series, settings: Settings) -> Series:
    """With a user's function traced, and tried on the counts."""
    choice = likelihood_of(series, settings)
    if choice == "custom" or (choice == "binomial" and not series.is_binomial):
        remedy = {"custom": "Give the function itself", "binomial": "Give it to a Series"}[choice]
        raise InputError(f"The likelihood cannot be {choice!r} here. {remedy}.")
    if not callable(choice) or isinstance(choice, UserDensity):
        return series
    counted = ~np.isnan(series.cases.values)
    y = series.cases.values[counted]
    density = UserDensity.of(choice, model.params, y)
    terms = density.log_probability(y, np.abs(y).mean() or 1.0, flat_values(model))
    if (impossible := ~np.isfinite(np.asarray(terms))).any():
        raise InputError(
            f"The likelihood of {series.name!r} is not finite for the count of "
            f"{series.cases.start[counted][impossible][0]}, which is {y[impossible][0]:g}. Make it "
            "allow for that value, or leave the cell blank."
        )
    middle = np.array([np.abs(y).mean() or 1.0])
    if not 0 < density.variance(middle, flat_values(model))[0] < 1e6 * middle[0] ** 2:
        raise InputError(
            f"The likelihood of {series.name!r} has no smooth peak in `expected`, from which the "
            "intervals could come. For errors with heavy tails, use a Student t and not a Laplace."
        )
    return replace(series, likelihood=density)


def _without_parameters_of(empty: list[Series], kept: SeriesList, settings: Settings) -> Settings:
    """Without what was said of the parameters that only those series had."""
    gone = {each.reporting for each in empty} - {REPORTING, *(each.reporting for each in kept)}
    gone |= {*map(dispersion_of, empty)}
    lone = {dispersion_of(kept.each[0]): "dispersion"} if len(kept) == 1 else {}

    def left(given: Mapping[str, Any]) -> dict[str, Any]:
        return {lone.get(name, name): own for name, own in given.items() if name not in gone}

    return replace(
        settings,
        free=settings.free and tuple(n for n in settings.free if n.lstrip("+ ") not in gone),
        bounds=left(settings.bounds),
        priors=left(settings.priors),
    )


def climate_of(climates: Climates, place: str) -> Climate | None:
    if not isinstance(climates, Mapping):
        return climates
    if place not in climates:
        raise InputError(f"There is no climate for {place!r}. Add one to the mapping.")
    return climates[place]


def requests_of(
    model: Model,
    cases: SeriesList,
    climates: Climates,
    settings: Settings,
    surveys: Surveys | None,
    fill_gaps: FillGaps,
) -> tuple[dict[str, Request], dict[str, Exception]]:
    """One for each location, and the errors of those that have none."""
    surveyed = by_location(surveys, cases.locations)
    check_locations(settings.campaigns, cases.locations)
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


def _check_shares(problem: FitProblem) -> None:
    """Refuse a survey or a binomial series of a share when what it observes is none."""
    if problem.surveys is None and not any(each.is_binomial for each in problem.series):
        return
    expected = problem.objective.evaluate(problem.space.start, SEARCH).expected
    for each, counts, means in zip(problem.series, problem.counts, expected, strict=False):
        if each.is_binomial and (highest := np.max(means / counts.exposure)) > 1 + 1e-6:
            raise InputError(
                f"The series {each.name!r} is binomial, but in the model what it observes reaches "
                f"{highest:.3g}. Make that output a fraction, or declare the model's `people`."
            )
    for rows_of, means in zip(problem.surveyed, problem.of_surveys(expected), strict=True):
        if isinstance(rows_of.likelihood, Binomial) and (highest := means.max()) > 1 + 1e-6:
            assert problem.surveys is not None
            name = problem.surveys.observes[rows_of.positions[0]]
            raise InputError(
                f"The surveys give {name!r} as a share, but in the model it reaches {highest:.3g}. "
                "Make that output a fraction, or declare the model's `people`."
            )
