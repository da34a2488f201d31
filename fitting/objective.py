"""A model, its data and the free parameters, put together as a function to minimise."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from seasonal._calendar import DAY, new_year
from seasonal._dispatch import dispatch
from seasonal.climate import Climate
from seasonal.errors import InputError, unknown
from seasonal.model import Model
from seasonal.parameters import Parameter, split_term
from seasonal.solvers.solve import Method, capacity_for
from seasonal.tables import Cases
from seasonal.terms import drift_weights, with_drift, with_season

from . import kernels, timeline
from .kernels import Data, Derivatives, Design, Evaluation
from .roles import with_roles
from .settings import Settings
from .space import Space

SEARCH, POLISH, VERIFY = 1e-5, 1e-7, 1e-9
"""The solver's relative tolerance while searching, while polishing, and for the final check."""

DRIFT_SD = 0.3  # of the log factor's change in a year
SEASON_SD = 0.5  # of the first harmonic's coefficients; the k-th has 1/k of it
_LEVEL_SD = 0.01  # pins the mean drift to 0, since the parameter itself sets the level
_MOST_CENSORED = 1000


class Objective:
    """The penalised negative log-likelihood, as a function of the coordinates x of `space`.

    Args:
        cases: one location. Rows without a count are predicted but not scored.
        climate: covers the observed rows, if it is dated.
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
        model, self.assumed = with_roles(model, cases, settings.observe)
        self.origin = new_year(cases.start[0])
        self.start, self.end = ((d - self.origin).astype(float) for d in (cases.start, cases.end))
        self.known = timeline.observed(cases)
        self.population = timeline.population(cases) if model.people else None
        self.terms = {n: t for n in settings.free if (t := split_term(n)) and t[0] in model.params}
        self.drifts = tuple(name for name, (_, kind) in self.terms.items() if kind == "drift")
        self.model = self._with_terms(model)
        self.parameters = self._free_parameters()
        self.space = Space.of(self.parameters)
        self.penalty = self._penalty()
        self.design, self.data = self._compile(future)
        days = self.data.ts[-1] - self.data.ts[0]
        self.method = Method(capacity=capacity_for(max(6 * days, 4 * len(self.data.ts))))

    def _with_terms(self, model: Model) -> Model:
        for name, (parameter, kind) in self.terms.items():
            if name not in model.params and kind == "season":
                model = with_season(model, parameter)
            elif name not in model.params:
                years = int(np.ceil(self.end[self.known][-1] / model.period))
                model = with_drift(model, parameter, years)
        return model

    def _free_parameters(self) -> dict[str, Parameter]:
        settings = self.settings
        if "dispersion" in self.model.params:
            raise InputError("A fit needs the name 'dispersion' for itself. Rename that parameter.")
        limits = (1e-7, 1.0) if self.population is not None else None
        if limits and settings.reporting > 1:
            limits = None
        available = {
            "reporting": Parameter(
                settings.reporting, "", "share of cases that are reported", limits
            ),
            **self.model.parameters,
        }
        if settings.likelihood == "negbin":
            what = "negative binomial size k; variance = μ + μ²/k"
            available["dispersion"] = Parameter(10.0, "", what, (0.01, 1e6))
        elif settings.likelihood == "squares":
            available["dispersion"] = Parameter(1.0, "cases", "standard deviation of the errors")
        names = dict.fromkeys([*(settings.free or ()), *({"dispersion"} & set(available))])
        for name in names:
            if name not in available:
                raise unknown("parameter", name, available)
        for name, bounds in settings.bounds.items():
            if name not in names:
                raise unknown("free parameter", name, names)
            inside = np.clip(available[name].value, *bounds)
            available[name] = replace(available[name], value=inside, range=bounds)
        # Penalised terms are signed, whatever values they start from.
        signed = {n: replace(available[n], range=(-np.inf, np.inf)) for n in self.terms}
        return {name: signed.get(name, available[name]) for name in names}

    def drift_mean(self, name: str, first: float = -np.inf, last: float = np.inf) -> np.ndarray:
        """Weights that give a drift's mean over the days of data between two times."""
        rows = np.flatnonzero(self.known)
        days = np.arange(max(first, self.start[rows[0]]), min(last, self.end[rows[-1]])) + 0.5
        count = self.space.layout.shape[name][0]
        return drift_weights(days[:, None] / self.model.period, count, np).mean(0)

    def _penalty(self) -> np.ndarray:
        penalty = np.zeros((self.space.layout.size,) * 2)
        for name, (_, kind) in self.terms.items():
            part, count = self.space.layout.slices[name], self.space.layout.shape[name][0]
            if kind == "season":
                root = np.diag(np.repeat(np.arange(1, count + 1), 2) / SEASON_SD)
            else:
                walk = np.diff(np.eye(count), axis=0) / DRIFT_SD
                root = np.vstack([walk, self.drift_mean(name) / _LEVEL_SD])
            penalty[part, part] = root.T @ root
        return penalty

    def _compile(self, future: Climate | None) -> tuple[Design, Data]:
        model, cases, settings = self.model, self.cases, self.settings
        incidence = settings.observe == "incidence"
        # A prevalence is taken on its row's date, or in the middle of a month or longer.
        times = np.where(self.end - self.start < 28, self.start, (self.start + self.end) / 2)
        times = self.end if incidence else times
        first = {
            "initial": self.start[0],
            "burn-in": self.start[0] - 365.0 * settings.burn_in,
            "orbit": 0.0,
        }[settings.start]
        ts = np.unique([first, *times, *(self.start if incidence else ())])

        inputs = model._inputs(None, self.climate, periodic=False)
        if self.climate is not None and inputs.signal.dated:
            whole = timeline.extended(
                self.climate, self.origin + int(first) * DAY, cases.end[-1], future
            )
            inputs = inputs._replace(signal=timeline.on_clock(whole, self.origin, first, ts[-1]))
        cycle = model._inputs(None, self.climate).signal if settings.start == "orbit" else None

        censored = self.known & np.isnan(cases.values)
        limits = np.nan if cases.censored is None else cases.censored
        y = np.nan_to_num(np.where(censored, limits, cases.values))
        if settings.likelihood == "squares" or y[censored].max(initial=0) > _MOST_CENSORED:
            self.known, censored = self.known & ~censored, np.zeros_like(censored)
        design = Design(
            free=self.space.layout,
            flows=model.case_flows if incidence else (),
            states=() if incidence else model.prevalence,
            per_person=self.population is not None,
            likelihood=settings.likelihood,
            censored=int(y[censored].max(initial=-1)),
            drifts=self.drifts,
        )
        data = Data(
            inputs=inputs,
            cycle=cycle,
            ts=timeline.padded(ts),
            index=timeline.padded(np.searchsorted(ts, times)),
            population=timeline.padded(
                np.ones(len(y)) if self.population is None else self.population
            ),
            y=timeline.padded(y),
            known=timeline.padded(self.known, "constant"),
            censored=timeline.padded(censored, "constant"),
            size=np.float64(y[self.known].mean() or 1.0),
            reporting=np.float64(settings.reporting),
            logarithmic=self.space.logarithmic,
            penalty=self.penalty,
        )
        return design, jax.device_put(data)

    def _run(self, kernel: Any, x: Any, rtol: float, throw: bool) -> Any:
        arrays = (self.data, x, np.float64(rtol))
        return dispatch(
            kernel, self.model._structure, self.design, *arrays, throw=throw, method=self.method
        )

    def traced(self, x: Any, rtol: float = POLISH) -> Any:
        """The objective as a plain JAX function of x. A failed solve gives NaN."""
        return self._run(kernels.evaluate, x, rtol, False).objective

    def evaluate(self, x: np.ndarray, rtol: float = POLISH, throw: bool = False) -> Evaluation:
        value, fit, expected = jax.device_get(self._run(kernels.evaluate, x, rtol, throw))
        return Evaluation(float(value), float(fit), expected[: len(self.cases)])

    def differentiate(
        self, x: np.ndarray, rtol: float = POLISH, throw: bool = False
    ) -> Derivatives:
        found = jax.device_get(self._run(kernels.differentiate, x, rtol, throw))
        rows = slice(len(self.cases))
        return found._replace(expected=found.expected[rows], jacobian=found.jacobian[rows])

    def periodic_params(
        self, x: Any, first: float = -np.inf, last: float = np.inf
    ) -> dict[str, Any]:
        """The model's free parameters at x, with each drift held at its mean between two times."""
        values = (
            kernels.values_at(self.design, self.data, x)
            if isinstance(x, jax.Array)
            else self.space.values(x)
        )
        for name in self.drifts:
            weights = self.drift_mean(name, first, last)
            values[name] = (weights @ values[name]) * np.ones(len(weights))
        return {name: value for name, value in values.items() if name in self.model.params}
