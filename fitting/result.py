"""The result of a fit."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from seasonal import Climate, InputError, Model, SeasonalWarning
from seasonal.internal import CHECK, LIMITS, Aside, Surveys, climate_for, identify, whole_number
from seasonal.tables import Cases

from .estimation.diagnostics import Scores
from .estimation.estimates import Estimate
from .estimation.laplace import Interval, Laplace
from .forecasting.baselines import COLUMNS, QUANTILES
from .forecasting.outlook import outlook
from .forecasting.paths import DRAWS, Subject, sample_paths
from .problem import likelihoods, rows
from .problem.assembly import FitProblem
from .problem.common import CommonPrior
from .problem.settings import Settings
from .reports import wording
from .saving import storage
from .saving.identity import require_same_results

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """What `fit` returns and `load` reads back. Print it for a summary.

    Attributes:
        estimates: the free parameters, with the reporting fraction and the dispersion. With priors
            or surveys they are the centre of the posterior, and otherwise the optimum.
        terms: the coefficients of any drift or seasonal term.
        intervals: an `Estimate` for each entry of `estimates`.
        outputs: an `Estimate` of the mean over the data of each of the model's outputs.
        r0, r0_averaged: at the estimates, on the `r0_basis`; NaN if there is none.
        r0_determined: whether the data pin R0 down. If not, `r0_doubt` says why, and `r0` must
            not be quoted as an estimate.
        r0_method: "normal", or "profile" where that gives a clearly different `r0_interval`.
        r0_prior, r0_narrowing: R0's 90% interval under the priors alone, and by what share the
            data shortened it.
        r0_rests_on: the share of R0's variance that each prior accounts for.
        imported_share: the share of the fitted infections that came from outside.
        force: the fitted force of infection on each day of the year, in infections a year.
        r0_by_year: with drift, R0 at each year's mean drift and the same mean-year climate.
        season: the frozen-coefficient R(t) on each day of the year.
        objective: the least penalised negative log-likelihood; `waterfall` has it for every start.
        scores: those of the "model", of "monthly means" and of a "constant".
        fitted, band, residuals: for each row of `cases`, the expected value, the 90% predictive
            interval and the Pearson residual.
        prior_band: the 5, 25, 50, 75 and 95% points of the expected values under the priors alone.
        survey_fitted, survey_residuals: for each row of `surveys`.
        inflation: the factor by which the cases' information was reduced.
        common: for a pooled fit, the prior that it took from the other locations.
        flat_directions: changes (of logarithms, if positive) that barely alter the fit.
    """

    name: str
    location: str
    r0: float = np.nan
    r0_averaged: float = np.nan
    r0_interval: tuple[float, float] = (np.nan, np.nan)
    r0_determined: bool = False
    r0_doubt: str = "there is none at the estimates"
    r0_basis: str = ""
    r0_by_year: dict[str, float] = field(default_factory=dict)
    r0_method: str = "normal"
    r0_prior: tuple[float, float] = (np.nan, np.nan)
    r0_narrowing: float = np.nan
    r0_rests_on: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, Estimate] = field(default_factory=dict)
    imported_share: float = np.nan
    converged: bool
    warnings: list[str]
    notes: list[str]
    estimates: dict[str, Any]
    intervals: dict[str, Estimate]
    terms: dict[str, np.ndarray]
    flat_directions: list[dict[str, float]]
    objective: float
    waterfall: list[float]
    scores: dict[str, Scores]
    inflation: float
    settings: Settings
    versions: dict[str, str]
    input_hashes: dict[str, str]
    declaration: dict[str, Any]
    season: np.ndarray = field(default_factory=_empty)
    force: np.ndarray = field(default_factory=_empty)
    fitted: np.ndarray
    band: np.ndarray
    residuals: np.ndarray
    prior_band: np.ndarray = field(default_factory=_empty)
    survey_fitted: np.ndarray = field(default_factory=_empty)
    survey_residuals: np.ndarray = field(default_factory=_empty)
    hessian: np.ndarray
    cases: Cases
    surveys: Surveys | None = None
    common: CommonPrior | None = None
    climate: Climate | None
    base: Model | None  # the model as it was given, if it is at hand

    @property
    def correlation(self) -> float:
        return self.scores["model"].correlation

    @property
    def aic(self) -> float:
        return self.scores["model"].aic

    @property
    def _likelihood(self) -> likelihoods.Likelihood:
        return likelihoods.named(self.settings.likelihood, self.fitted)

    @cached_property
    def _problem(self) -> FitProblem:
        if self.base is None:
            raise InputError(
                f"This needs the model {self.name!r}, which is your own code and is not saved with "
                "a result. Pass it to load as model=..., or give --model FILE.py:NAME."
            )
        return FitProblem(
            self.base,
            self.cases,
            self.climate,
            self.settings,
            surveys=self.surveys,
            inflation=self.inflation,
            common=self.common,
        )

    @cached_property
    def _laplace(self) -> Laplace:
        return self._laplace_of(self._problem)

    def _laplace_of(self, problem: FitProblem) -> Laplace:
        space = problem.space
        return Laplace(space, space.coordinates(self.estimates | self.terms), self.hessian)

    def _warned(self, *warnings: str) -> "Fit":
        return replace(self, warnings=[*self.warnings, *warnings])

    @cached_property
    def model(self) -> Model:
        """The model at the estimates, with this climate and the mean drift: its R0 is `r0`."""
        return self._problem.model_at(self._laplace.x)

    @property
    def _drivers(self) -> tuple[str, ...]:
        """The climate variables that the estimates rest on."""
        given = () if self.climate is None else self.climate.variables
        return tuple(name for name in given if name in self.model.weather)

    def _check_drivers(self, given: Iterable[str], where: str) -> None:
        """The estimates hold only under the drivers that they were fitted with."""
        if missing := [name for name in self._drivers if name not in given]:
            flag = "".join(f" with --covariate {n}" for n in missing[-1:] if n not in LIMITS)
            raise InputError(
                f"The fit used {' and '.join(missing)}, which {where} lacks. Supply that too{flag}."
            )

    def _under(self, climate: Climate | None) -> Model:
        """`model` under another climate, less any driver that the fit did not have."""
        if climate is None or not self._drivers:
            return self.model.replace(climate=climate_for(self.model, climate, periodic=False))
        self._check_drivers(climate.variables, "this climate")
        values, waves = (
            {name: v for name, v in part.items() if name in self._drivers}
            for part in (climate.signal.values, climate.signal.waves)
        )
        signal = replace(climate.signal, values=values, waves=waves)
        return self.model.replace(climate=replace(climate, signal=signal))

    def interval(self, function: Callable[[dict[str, Any]], Any]) -> Interval:
        """Any scalar `function(params)` with a 90% interval, by the delta method.

        `params` overrides the parameters of `model`, and also holds "reporting", which a model
        without it ignores. Where the data leave a parameter free, its plausible range limits it.
        """
        problem = self._problem

        def at(x: np.ndarray) -> float:
            values = {"reporting": self.settings.reporting, **problem.model.params}
            reporting = (values | problem.space.values(x))["reporting"]
            return float(
                function({"reporting": Aside(reporting), **problem.parameters.periodic(x)})
            )

        return self._laplace.interval(at)

    def _input_doubts(self) -> list[str]:
        """The warnings that reading its files gave, which go wherever the fit is used."""
        return [note for note in self.notes if note.startswith(CHECK)]

    def _subject(self, horizon: int, climate: Climate | None, modelled: bool = True) -> Subject:
        edges = rows.following(self.cases, whole_number("horizon", horizon))
        subject = Subject(self.cases, edges[:-1], edges[1:], self._likelihood.counts)
        if not modelled:
            return subject
        values = self.estimates | self.terms
        expected = outlook(self._problem, values, subject.start, subject.end, climate)
        return replace(subject, outlook=expected)

    def forecast_samples(
        self, horizon: int, draws: int = 1000, climate: Climate | None = None
    ) -> np.ndarray:
        """Whole paths of the next `horizon` observations, one a row, so that sums have intervals.

        The weather is drawn from past years, or else is the scenario `climate`. The population
        stays as it last was.
        """
        subjects = {self.location: self._subject(horizon, climate)}
        paths = sample_paths(subjects, whole_number("draws", draws), self.settings.seed)
        for caution in paths.cautions():
            warnings.warn(caution, SeasonalWarning, stacklevel=2)
        return paths.samples[self.location]

    def forecast(self, horizon: int, climate: Climate | None = None) -> "pd.DataFrame":
        """The quantiles of `forecast_samples`: start, end, q05, q25, q50, q75, q95."""
        import pandas as pd

        quantiles = np.quantile(self.forecast_samples(horizon, DRAWS, climate), QUANTILES, axis=0)
        edges = rows.following(self.cases, horizon)
        return pd.DataFrame(
            {"start": edges[:-1], "end": edges[1:], **dict(zip(COLUMNS, quantiles, strict=True))}
        )

    def to_frame(self) -> "pd.DataFrame":
        """The rows of fitted.csv: start, end, observed, fitted."""
        import pandas as pd

        cases = self.cases
        return pd.DataFrame(
            {
                "start": cases.start,
                "end": cases.end,
                "observed": cases.values,
                "fitted": self.fitted,
            }
        )

    def summary(self) -> str:
        """R0, the estimates, the scores and every warning, as text."""
        return wording.Text(wording.as_text(wording.summary(self)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The data against the fit and its predictive band."""
        from .reports.figures import data_and_fit

        return data_and_fit(self, ax)

    def plot_prior(self, ax: "Axes | None" = None) -> "Axes":
        """The data against what the priors alone expect: the prior predictive plot."""
        from .reports.figures import data_and_prior

        if not self.prior_band.size:
            raise InputError("This fit has no priors to plot. Give some with priors= or --prior.")
        return data_and_prior(self, ax)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json, fitted.csv, report.html and, with surveys, surveys.csv.

        A different result there is an error, unless `overwrite`.
        """
        from .reports.pages import fit_report

        storage.save(self, directory, fit_report(self), overwrite)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return wording.as_html(wording.summary(self))


def load(directory: str | PathLike[str], model: Model | None = None) -> Fit:
    """Read a saved fit. Nothing in it is executed.

    Args:
        directory: the folder that it was saved in, or its result.json.
        model: your own model, to forecast or plan with. It is run, and refused unless it gives
            the saved cases, outputs and R0. A built-in one is rebuilt.

    Returns:
        The `Fit`, whole.
    """
    fit = Fit(**storage.read(directory, model))
    if model is not None and not (
        fit.declaration["built_in"] and identify(model) == fit.declaration["built_in"]
    ):
        require_same_results(fit)
    for doubt in fit._input_doubts():
        warnings.warn(doubt, SeasonalWarning, stacklevel=2)
    return fit
