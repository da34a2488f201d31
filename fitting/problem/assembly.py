"""Put a model, its data and the settings together as the three parts of a fit."""

import copy
from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from seasonal import Cases, Climate, InputError, Model, Parameter, r0
from seasonal.internal import Fault, Surveys, r0_by_parameters, traced_for

from . import rows
from .common import CommonPrior
from .guesses import with_roles
from .objective import Objective
from .observations import Counts
from .parameters import FreeParameters
from .run import Clock, Run
from .runner import POLISH, SEARCH
from .settings import Settings
from .surveys import observations
from .terms import Terms, effect_units, with_effects


class FitProblem:
    """The `parameters`, the `observations` and the `run`, with the `objective` that joins them.

    Args:
        model: kept as `base`. The attribute `model` also has any guessed roles, and the terms,
            with room to spare in a drift.
        cases: one location. Rows without a count are predicted but not scored. They are always the
            first of the observations. In a fit to surveys alone, all the rows are blank.
        climate: covers the observed rows, if it is dated.
        settings: with `free` filled in.
        surveys: inside the dates of the cases.
        inflation: by how much the cases' likelihood overstates their information.
        common: the prior from other locations, if this one is pooled with them.
        watched: surveys that are predicted but not scored. They are the last observations.
        future: the weather after a dated climate ends; by default its mean year.
    """

    def __init__(
        self,
        model: Model,
        cases: Cases,
        climate: Climate | None,
        settings: Settings,
        *,
        surveys: Surveys | None = None,
        inflation: float = 1.0,
        common: CommonPrior | None = None,
        watched: Surveys | None = None,
        future: Climate | None = None,
    ) -> None:
        assert settings.free is not None
        self.base, self.cases, self.climate, self.settings = model, cases, climate, settings
        self.surveys, self.common, self._future = surveys, common, future
        self.clock = Clock(cases.start[0], cases.end[-1], model.origin)
        self.has_cases = rows.any_observed(cases)
        seen = rows.observed(cases) | (not self.has_cases)
        span = self.clock.days(cases.start[seen][0]), self.clock.days(cases.end[seen][-1])
        terms = Terms.among(settings.free, model, span, self.clock.first_new_year)
        surveyed = surveys is not None or watched is not None
        model, self.guesses = with_roles(
            traced_for(model, climate), cases, settings.observe, surveyed
        )
        self._without_terms = with_effects(model, settings.free)
        self.model = terms.added_to(self._without_terms, roomy=True)

        self.counts = Counts.of(self.model, cases, self.clock, settings)
        units = effect_units(self.model, climate)
        levels = {
            name: replace(self.model.parameters[name], value=np.zeros(terms.years + 1))
            for name in terms.drifts
            if name not in model.params
        }
        self.parameters = FreeParameters.of(
            self.model, self._extra() | levels, terms, units, settings
        )
        self.space, self._unweighted = self.parameters.space, self.parameters
        self.surveyed = () if surveys is None else observations(surveys, self.model, self.clock)
        unscored = () if watched is None else observations(watched, self.model, self.clock)
        self.watched = tuple(replace(rows, weight=np.float64(0.0)) for rows in unscored)
        self._weigh(inflation)

    @cached_property
    def run(self) -> Run:
        """Laying out its steps compiles, which a saved fit that is only planned with can spare."""
        return self.run_to(
            np.concatenate([each.times() for each in self.observations]),
            tuple(dict.fromkeys(name for each in self.observations for name in each.flows())),
        )

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.model, self.parameters, self.observations, self.run)

    def _weigh(self, inflation: float) -> None:
        self.inflation = inflation
        # The terms' priors give way with the cases, so that the fit follows the shape of the series
        # as closely as before. With no other prior and no survey, the optimum stays where it was.
        self.parameters = self._unweighted.loosened(inflation)
        self.counts = replace(self.counts, weight=np.float64(1 / inflation))
        if self.common is not None:
            self.parameters = self.parameters.pooled(self.common)
        self.observations = (self.counts, *self.surveyed, *self.watched)
        vars(self).pop("objective", None)

    def inflated(self, inflation: float) -> "FitProblem":
        other = copy.copy(self)
        other._weigh(inflation)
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
            self.model,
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

    def _extra(self) -> dict[str, Parameter]:
        """The parameters that belong to the observations."""
        if "dispersion" in self.model.params:
            raise InputError("A fit needs the name 'dispersion' for itself. Rename that parameter.")
        extra = {}
        if self.counts.estimates_reporting:
            share, prior = self.settings.reporting, self.settings.priors.get("reporting")
            capped = self.counts.people and share <= 1 and not (prior and prior.high >= 1)
            limits = (1e-7, 1.0) if capped else None
            extra["reporting"] = Parameter(share, "", "share of cases that are reported", limits)
        elif self.reporting_is_scale:
            extra["reporting"] = replace(self.model.parameters["reporting"], range=None, prior=None)
        if self.has_cases and (dispersion := self.counts.likelihood.dispersion) is not None:
            extra["dispersion"] = dispersion
        return extra

    @property
    def _wants_population(self) -> bool:
        """Whether the model has a prior on reporting, which means nothing without a population."""
        own = self.model.parameters.get("reporting")
        lacking = self.has_cases and self.model.people and not self.counts.people
        return bool(own and own.prior and lacking)

    @property
    def reporting_is_scale(self) -> bool:
        """Whether `reporting` drops that prior, to carry the real population's unknown size too."""
        free, own_prior = self.settings.free or (), self.settings.priors.get("reporting")
        return self._wants_population and "reporting" in free and not own_prior

    @property
    def level_unknown(self) -> bool:
        """Whether the data cannot say how common infection is."""
        return self._wants_population and not (self.reporting_is_scale and self.surveys)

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

        Where the cases stand alone, their weight only scales it, and it is given without that.
        """
        alone = not self.has_priors and self.surveys is None and self.common is None
        return self.inflation if alone else 1.0

    @property
    def population(self) -> np.ndarray | None:
        """That of each row of the cases, if it scales the model's."""
        return self.counts.population[: len(self.cases)] if self.counts.people else None

    def expected_cases(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False, persist: bool = True
    ) -> np.ndarray:
        return self.objective.evaluate(x, rtol, throw, persist).expected[0][: len(self.cases)]
