"""Put a model, its data and the settings together as the three parts of a fit."""

import numpy as np

from seasonal import Cases, Climate, InputError, Model, Parameter
from seasonal.internal import structure_of

from . import rows
from .guesses import with_roles
from .objective import POLISH, Objective, Parts
from .observations import Counts
from .parameters import FreeParameters
from .run import Clock, Run
from .settings import Settings
from .terms import Terms


class FitProblem:
    """The `parameters`, the `observations` and the `run`, with the `objective` that joins them.

    Args:
        model: kept as `base`. The attribute `model` also has the terms and any guessed roles.
        cases: one location. Rows without a count are predicted but not scored. They are always the
            first of the observations.
        climate: covers the observed rows, if it is dated.
        settings: with `free` filled in.
        future: the weather after a dated climate ends; by default its mean year.
    """

    def __init__(
        self,
        model: Model,
        cases: Cases,
        climate: Climate | None,
        settings: Settings,
        future: Climate | None = None,
    ) -> None:
        assert settings.free is not None
        self.base, self.cases, self.climate, self.settings = model, cases, climate, settings
        self.clock = Clock(cases.start[0], cases.end[-1])
        seen = rows.observed(cases)
        span = self.clock.days(cases.start[seen][0]), self.clock.days(cases.end[seen][-1])
        terms = Terms.among(settings.free, model, span)
        model, self.guesses = with_roles(model, cases, settings.observe)
        self.model = terms.added_to(model)

        self.counts = Counts.of(self.model, cases, self.clock, settings)
        self.observations = (self.counts,)
        self.parameters = FreeParameters.of(self.model, self._extra(), terms, settings)
        self.space = self.parameters.space
        self.run = Run.of(
            self.model,
            climate,
            self.clock,
            settings,
            times=np.concatenate([each.times() for each in self.observations]),
            flows=tuple(dict.fromkeys(f for each in self.observations for f in each.flows())),
            drifts=tuple(terms.drifts),
            future=future,
        )
        parts = Parts(self.space.scales, self.parameters.prior, self.observations, self.run)
        self.objective = Objective(structure_of(self.model), parts)

    def _extra(self) -> dict[str, Parameter]:
        """The parameters that belong to the observations."""
        if "dispersion" in self.model.params:
            raise InputError("A fit needs the name 'dispersion' for itself. Rename that parameter.")
        share = self.settings.reporting
        limits = (1e-7, 1.0) if self.counts.people and share <= 1 else None
        extra = {"reporting": Parameter(share, "", "share of cases that are reported", limits)}
        if (dispersion := self.counts.likelihood.dispersion) is not None:
            extra["dispersion"] = dispersion
        return extra

    @property
    def population(self) -> np.ndarray | None:
        """That of each row of the cases, if it scales the model's."""
        return self.counts.population[: len(self.cases)] if self.counts.people else None

    def expected_cases(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False
    ) -> np.ndarray:
        return self.objective.evaluate(x, rtol, throw).expected[0][: len(self.cases)]
