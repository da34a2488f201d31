"""Put a model, its data and the settings together as the three parts of a fit."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from seasonal import Climate, InputError, Model, Parameter, r0
from seasonal.internal import (
    Campaigns,
    Fault,
    Surveys,
    r0_by_parameters,
    split_index,
    traced_for,
    uncertain,
    with_campaigns,
)

from . import rows
from .common import CommonPrior
from .counts import counts_of
from .guesses import with_roles
from .objective import Each, Objective
from .parameters import FreeParameters
from .readings import Means, Totals
from .run import Clock, Run
from .runner import POLISH, SEARCH
from .series import REPORTING, SeriesList
from .settings import Settings
from .surveys import observations
from .terms import Terms, effect_units, with_effects


class FitProblem:
    """The `parameters`, the `observations` and the `run`, with the `objective` that joins them.

    Args:
        model: kept as `base`. The attribute `model` also has any guessed roles, and the terms,
            with room to spare in a drift. `driven` has the campaigns too, and is what is run.
        series: of one location. Rows without a count are predicted but not scored. As `counts`,
            they are the first of the observations. A fit to surveys alone has one, all blank.
        climate: covers the observed rows, if it is dated.
        settings: with `free` filled in.
        surveys: inside the dates of the cases.
        inflations: by how much each series' likelihood overstates its information.
        common: the prior from other locations, if this one is pooled with them.
        watched: surveys that are predicted but not scored. They are the last observations.
        future: the weather after a dated climate ends; by default its mean year.
    """

    def __init__(
        self,
        model: Model,
        series: SeriesList,
        climate: Climate | None,
        settings: Settings,
        *,
        surveys: Surveys | None = None,
        inflations: float | Sequence[float] = 1.0,
        common: CommonPrior | None = None,
        watched: Surveys | None = None,
        future: Climate | None = None,
    ) -> None:
        assert settings.free is not None
        self.base, self.series, self.climate, self.settings = model, series, climate, settings
        self.surveys, self.common, self._future = surveys, common, future
        self.clock = Clock(series.start, series.end, model.origin)
        self.has_cases = series.any_observed
        seen = series.trimmed() if self.has_cases else series
        span = self.clock.days(seen.start), self.clock.days(seen.end)
        terms = Terms.among(settings.free, model, span, self.clock.first_new_year)
        surveyed = surveys is not None or watched is not None
        model, self.guesses = with_roles(
            traced_for(model, climate), series, settings.observe, surveyed
        )
        self._without_terms = with_effects(model, settings.free)
        self.model = terms.added_to(self._without_terms, roomy=True)
        self.rounds = () if settings.campaigns is None else settings.campaigns.rows
        self.driven = with_campaigns(self.model, self.rounds, self.clock.origin)

        self.counts = counts_of(self.model, series, self.clock, settings)
        units = effect_units(self.model, climate)
        levels = {
            name: replace(self.model.parameters[name], value=np.zeros(terms.years + 1))
            for name in terms.drifts
            if name not in model.params
        }
        always_free = self._dispersions() | uncertain(self.rounds)
        self.parameters = FreeParameters.of(
            self.model,
            self._reporting_parameters() | always_free | levels,
            free=(*settings.free, *always_free),
            read=[
                *(split_index(own.reporting)[0] for own in self.counts if own.reporting),
                *(name for own in self.counts for name in own.likelihood.reads),
            ],
            terms=terms,
            units=units,
            settings=settings,
        )
        self.space, self._unweighted = self.parameters.space, self.parameters
        self.surveyed = () if surveys is None else observations(surveys, self.model, self.clock)
        unscored = () if watched is None else observations(watched, self.model, self.clock)
        self.watched = tuple(replace(rows, weight=np.float64(0.0)) for rows in unscored)
        self._weigh(inflations)

    @cached_property
    def run(self) -> Run:
        """Laying out its steps compiles, which a saved fit that is only planned with can spare."""
        return self.run_to(
            np.concatenate([each.times() for each in self.observations]),
            tuple(dict.fromkeys(name for each in self.observations for name in each.flows())),
        )

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.driven, self.parameters, self.observations, self.run)

    def _weigh(self, inflations: float | Sequence[float]) -> None:
        self.inflations = tuple(
            np.broadcast_to(inflations, len(self.series)).astype(float).tolist()
        )
        self.inflation = float(np.prod(self.inflations) ** (1 / len(self.inflations)))
        # The terms' priors give way with the cases, so that the fit follows the shape of the series
        # as closely as before. With no other prior and no survey, the optimum stays where it was.
        self.parameters = self._unweighted.loosened(self.inflation)
        self.counts = tuple(
            replace(own, weight=np.float64(1 / factor))
            for own, factor in zip(self.counts, self.inflations, strict=True)
        )
        if self.common is not None:
            self.parameters = self.parameters.pooled(self.common)
        self.observations = (*self.counts, *self.surveyed, *self.watched)
        vars(self).pop("objective", None)

    def inflated(self, inflations: float | Sequence[float]) -> "FitProblem":
        other = copy.copy(self)
        other._weigh(inflations)
        return other

    def with_burn_in(self, years: int) -> "FitProblem":
        other = copy.copy(self)
        other.settings = replace(self.settings, burn_in=years)
        for name in ("run", "objective"):
            vars(other).pop(name, None)
        return other

    def run_to(self, times: np.ndarray, flows: tuple[str, ...] = (), room: int = 256) -> Run:
        """This fit's run, stopping at `times` and adding up `flows`."""
        return Run.of(
            self.driven,
            self.climate,
            self.clock,
            self.settings,
            times=times,
            flows=flows,
            drifts=tuple(self.parameters.terms.drifts),
            future=self._future,
            room=room,
        )

    def model_at(self, x: np.ndarray) -> Model:
        """The model for a user: at x, with this climate, and with each drift at its mean."""
        model = self.parameters.terms.added_to(self._without_terms)
        return model.replace(params=self.parameters.periodic(x), climate=self.climate)

    def r0(self, x: np.ndarray, *span: float) -> float:
        """R0 with each drift at its mean between two times; NaN if there is none."""
        try:
            return float(r0(self.model, self.parameters.held(x, *span), self.climate, throw=False))
        except InputError:  # as for a climate too short to have a mean year
            return np.nan

    def r0s(self, xs: np.ndarray) -> np.ndarray:
        """The same for each row."""
        points = [self.parameters.held(x) for x in xs]
        try:
            return r0_by_parameters(self.model, points, self.climate)[0] if points else np.zeros(0)
        except InputError:
            return np.full(len(xs), np.nan)

    def r0s_with_campaigns(self, xs: np.ndarray) -> np.ndarray:
        """The same if the campaigns' effects in the last year of the data came every year."""
        model = with_campaigns(self.model, self.rounds, self.clock.origin, self.clock.end)
        names, parameters = uncertain(self.rounds), self.parameters
        points = [parameters.held(x) | {k: parameters.values(x)[k] for k in names} for x in xs]
        try:
            return r0_by_parameters(model, points, self.climate)[0]
        except InputError:
            return np.full(len(xs), np.nan)

    def without_campaigns(self) -> "FitProblem":
        """With the same parameters and compiled code, but no coverage."""
        rounds = tuple(replace(own, coverage=0.0) for own in self.rounds)
        settings = replace(self.settings, campaigns=Campaigns(rounds))
        return FitProblem(self.base, self.series, self.climate, settings)

    def log_r0(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """log R0 and its gradient. They are NaN unless R0 is positive."""
        value_and_grad = jax.value_and_grad(lambda p: r0(self.model, p, self.climate, throw=False))
        try:
            value, gradient = jax.device_get(value_and_grad(self.parameters.held(x)))
        except InputError:
            value = np.nan
        if not value > 0:
            return np.nan, np.full(len(x), np.nan)
        return float(np.log(value)), self.parameters.pulled_back(x, gradient) / value

    def is_periodic(self, x: np.ndarray) -> bool:
        """False if the model's flows are known not to repeat, as when it writes an event in t."""
        try:
            _, status = r0_by_parameters(self.model, [self.parameters.held(x)], self.climate)
        except InputError:
            return True
        return not status.has(Fault.NOT_PERIODIC).any()

    def _dispersions(self) -> dict[str, Parameter]:
        """Those of the likelihoods, which are always free."""
        found = {}
        for likelihood in (own.likelihood for own in self.counts):
            if likelihood.dispersion is not None:
                if (name := likelihood.key) in self.model.params:
                    raise InputError(f"A fit needs the name {name!r} for itself. Rename that one.")
                found[name] = likelihood.dispersion
        return found

    @property
    def dispersions(self) -> list[str]:
        return [*self._dispersions()]

    def _reporting_parameters(self) -> dict[str, Parameter]:
        """Those that the series name and the model lacks.

        Each is at most 1, if it is all that stands between real people's cases and the data.
        """
        found, settings = {}, self.settings
        for name in dict.fromkeys(own.reporting for own in self.counts):
            if name is None or split_index(name)[0] in self.model.params:
                continue
            share = settings.reporting if name == REPORTING else settings.shares.get(name, 1.0)
            prior = settings.priors.get(name)
            is_share = self.has_population and REPORTING not in self.model.params
            limits = (
                (1e-7, 1.0) if is_share and share <= 1 and not (prior and prior.high >= 1) else None
            )
            found[name] = Parameter(share, "", "share of cases that are reported", limits)
        if self.reporting_is_scale:
            found[REPORTING] = replace(self.model.parameters[REPORTING], range=None, prior=None)
        return found

    @property
    def scales(self) -> dict[str, list[int]]:
        """The parameters that only multiply some series, each with the positions of those."""
        found: dict[str, list[int]] = {}
        for k, own in enumerate(self.counts):
            if own.reporting is not None:
                found.setdefault(own.reporting, []).append(k)
            elif self.reporting_is_scale and not isinstance(own.source, Means):
                found.setdefault(REPORTING, []).append(k)
        return found

    @cached_property
    def of_cases(self) -> list[int]:
        """The series that count the model's cases, or a part of them that no earlier one counts."""
        found: list[int] = []
        counted: dict[str, Any] = {}
        for k, own in enumerate(self.counts):
            if isinstance(own.source, Totals) and {*own.flows()} <= {*self.model.case_flows}:
                total = {
                    name: counted.get(name, 0) + w for name, w in own.source.flows.weights.items()
                }
                if all(np.max(weights) < 1 + 1e-9 for weights in total.values()):
                    counted |= total
                    found.append(k)
        return found

    @property
    def has_population(self) -> bool:
        """Whether the data's population scales the model's."""
        return any(own.population is not None for own in self.counts)

    @property
    def _wants_population(self) -> bool:
        """Whether the model has a prior on reporting, which means nothing without a population."""
        own = self.model.parameters.get(REPORTING)
        counted = self.has_cases and not all(isinstance(c.source, Means) for c in self.counts)
        return bool(own and own.prior and counted and self.model.people and not self.has_population)

    @property
    def reporting_is_scale(self) -> bool:
        """Whether `reporting` drops that prior, to carry the real population's unknown size too."""
        free, own_prior = self.settings.free or (), self.settings.priors.get("reporting")
        return self._wants_population and "reporting" in free and not own_prior

    @property
    def level_unknown(self) -> bool:
        """Whether the data cannot say how common infection is."""
        surveyed = self.surveys or any(isinstance(own.source, Means) for own in self.counts)
        return self._wants_population and not (self.reporting_is_scale and surveyed)

    @cached_property
    def stiff(self) -> bool:
        """Whether fixed steps apply, but fail at the model's own values."""
        return bool(np.isnan(self.objective.evaluate(self.space.start, SEARCH, persist=False)[0]))

    @property
    def has_priors(self) -> bool:
        return bool(self.space.has_prior.any())

    @property
    def reported_scale(self) -> float:
        """What the objective is multiplied by in a result.

        Where one series stands alone, its weight only scales it, and it is given without that.
        """
        alone = not self.has_priors and self.surveys is None and self.common is None
        return self.inflation if alone and len(self.series) == 1 else 1.0

    def of_series(self, expected: Each) -> np.ndarray:
        """The rows of all the series, one after the other and without their padding."""
        pairs = zip(expected, self.series, strict=False)
        return np.concatenate([means[: len(series.cases)] for means, series in pairs])

    def of_surveys(self, expected: Each) -> Each:
        return expected[len(self.series) :]

    def by_series(self, flat: np.ndarray) -> list[np.ndarray]:
        """The reverse of `of_series`."""
        return [*map(rows.padded, self.series.split(flat))]

    def expected_cases(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False, persist: bool = True
    ) -> np.ndarray:
        return self.of_series(self.objective.evaluate(x, rtol, throw, persist).expected)
