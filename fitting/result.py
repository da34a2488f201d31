"""The result of a fit."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seasonal import Climate, InputError, Model, SeasonalWarning, SolveError, Trajectory
from seasonal.internal import (
    CHECK,
    LIMITS,
    Aside,
    Surveys,
    climate_for,
    identify,
    progress_line,
    split_index,
    structure_of,
    unknown,
    whole_number,
)
from seasonal.tables import Cases

from .estimation import thresholds
from .estimation.course import Course
from .estimation.diagnostics import Scores
from .estimation.estimates import Estimate
from .estimation.extrapolation import beyond_the_data
from .estimation.posterior import DRAWS as POSTERIOR_DRAWS
from .estimation.posterior import Interval, Posterior, interval_ends
from .estimation.ridge import SavedRidge
from .estimation.scoring import score
from .estimation.surfaces import objective_surface
from .forecasting.baselines import COLUMNS, QUANTILES
from .forecasting.outlook import outlook
from .forecasting.paths import DRAWS, Subject, label, sample_paths, subject_of
from .problem import rows
from .problem.assembly import FitProblem
from .problem.common import CommonPrior
from .problem.request import with_density
from .problem.rerun import rerun
from .problem.runner import POLISH
from .problem.series import Series, SeriesList, likelihood_of
from .problem.settings import Settings
from .problem.verdict import Verdict
from .reports import cautions, wording
from .running.quiet import quietly
from .saving import storage
from .saving.identity import require_same_likelihood, require_same_results

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SCENARIO_DRAWS = 64


def _empty() -> np.ndarray:
    return np.zeros(0)


class SeriesFit(NamedTuple):
    """One series, with its own rows of a fit's arrays."""

    series: Series
    fitted: np.ndarray
    band: np.ndarray
    residuals: np.ndarray
    prior_band: np.ndarray
    inflation: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """What `fit` returns and `load` reads back. Print it for a summary.

    Attributes:
        estimates: the free parameters, with the reporting fraction and the dispersion.
        estimated_at: "median" if they are the best fit at R0's median, or "optimum" where there is
            no such median. A result that was saved in format 2 may have "centre".
        terms: the coefficients of any drift or seasonal term.
        intervals: an `Estimate` for each entry of `estimates`.
        outputs: an `Estimate` of the mean over the data of each of the model's outputs.
        r0, r0_averaged: at the estimates, on the `r0_basis`; NaN if there is none.
        r0_determined: whether the data pin R0 down. If not, `r0_doubt` says why, and `r0` must
            not be quoted as an estimate.
        r0_method: "profile" if the posterior follows R0's ridge, or "normal" if it is one normal.
        r0_prior, r0_narrowing: R0's 90% interval under the priors alone, and by what share the
            data shortened it.
        r0_rests_on: the share of R0's variance that each prior accounts for.
        imported_share: the share of the fitted infections that came from outside.
        force: the fitted force of infection on each day of the year, in infections a year.
        r0_with_campaigns: in a fit with campaigns, whose `r0` is without them, R0 if their effects
            in the last year of the data came every year.
        r0_by_year: with drift, R0 at each year's mean drift and the same mean-year climate.
        season: the frozen-coefficient R(t) on each day of the year.
        objective: the least penalised negative log-likelihood; `waterfall` has it for every start.
        optimiser, loss: its name, and the objective at each step from the best start.
        verdicts: the records from which `warnings` and `r0_doubt` are worded.
        scores: those of the "model", of "monthly means" and of a "constant".
        fitted, band, residuals: for each row of `to_frame()`, the expected value, the 90%
            predictive interval and the Pearson residual.
        prior_band: the 5, 25, 50, 75 and 95% points of the expected values under the priors alone.
        survey_fitted, survey_residuals: for each row of `surveys`.
        inflation: the factor by which the cases' information was reduced. For several series it
            is a geometric mean.
        cases: the data: those of the first series, if there are several.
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
    r0_with_campaigns: Interval | None = None
    r0_by_year: dict[str, float] = field(default_factory=dict)
    r0_method: str = "normal"
    r0_prior: tuple[float, float] = (np.nan, np.nan)
    r0_narrowing: float = np.nan
    r0_rests_on: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, Estimate] = field(default_factory=dict)
    imported_share: float = np.nan
    converged: bool
    warnings: list[str]
    verdicts: list[Verdict] = field(default_factory=list)
    notes: list[str]
    estimates: dict[str, Any]
    estimated_at: str = "optimum"
    intervals: dict[str, Estimate]
    terms: dict[str, np.ndarray]
    flat_directions: list[dict[str, float]]
    objective: float
    waterfall: list[float]
    optimiser: str = "scoring"
    loss: np.ndarray = field(default_factory=_empty)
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
    _series: SeriesList
    _inflations: tuple[float, ...]
    surveys: Surveys | None = None
    common: CommonPrior | None = None
    climate: Climate | None
    base: Model | None  # the model as it was given, if it is at hand
    _optimum: dict[str, Any] | None = None  # these two are found anew for an older result
    _ridge: SavedRidge | None = None

    def __post_init__(self) -> None:
        first, *others = self._series
        object.__setattr__(self, "_series", SeriesList((replace(first, cases=self.cases), *others)))

    @property
    def correlation(self) -> float:
        return self.scores["model"].correlation

    @property
    def aic(self) -> float:
        return self.scores["model"].aic

    @property
    def series(self) -> dict[str, "pd.DataFrame"]:
        """For each series by its name, a DataFrame of start, end, observed and fitted."""
        import pandas as pd

        tables = {}
        for series, fitted, *_ in self._each:
            cases = series.cases
            columns = {"start": cases.start, "end": cases.end, "observed": cases.values}
            tables[series.name] = pd.DataFrame(columns | {"fitted": fitted})
        return tables

    @cached_property
    def _each(self) -> list[SeriesFit]:
        arrays = map(self._series.split, (self.fitted, self.band, self.residuals, self.prior_band))
        return [*map(SeriesFit, self._series, *arrays, self._inflations)]

    @property
    def _of_cases(self) -> list[SeriesFit]:
        return [self._each[k] for k in self._problem.of_cases]

    def _choice(self, name: str | None) -> SeriesFit:
        """A series by its name: by default the first."""
        if name is not None and name not in self._series.names:
            raise unknown("series", name, self._series.names)
        return self._each[0 if name is None else self._series.names.index(name)]

    @property
    def _likelihoods(self) -> list[Any]:
        return [likelihood_of(series, self.settings) for series in self._series]

    def _require_likelihoods(self) -> None:
        if "custom" in self._likelihoods:
            raise InputError(
                "This needs the fit's likelihood, which is your own code and is not saved with a "
                "result. Pass it to load as likelihood=..."
            )

    @cached_property
    def _problem(self) -> FitProblem:
        if self.base is None:
            raise InputError(
                f"This needs the model {self.name!r}, which is your own code and is not saved with "
                "a result. Pass it to load as model=..., or give --model FILE.py:NAME."
            )
        return FitProblem(
            self.base,
            self._series,
            self.climate,
            self.settings,
            surveys=self.surveys,
            inflations=self._inflations,
            common=self.common,
        )

    @cached_property
    def _x(self) -> np.ndarray:
        """The coordinates of the estimates."""
        return self._problem.space.coordinates(self.estimates | self.terms)

    @cached_property
    def optimum(self) -> dict[str, Any]:
        """The estimates and terms at the objective's minimum. `objective` and AIC belong there."""
        if self._optimum is not None:
            return self._optimum
        if self.estimated_at == "optimum":
            return self.estimates | self.terms
        problem, space = self._problem, self._problem.space
        with quietly():
            best = score(objective_surface(problem, POLISH), space.open(self._x), 300, 1e-3)
        return space.values(space.close(best.u))

    @cached_property
    def _posterior(self) -> Posterior:
        self._require_likelihoods()
        problem = self._problem
        optimum = problem.space.coordinates(self.optimum)
        if self._ridge is not None:
            return Posterior(problem, optimum, self._ridge.restored(problem.space))
        with quietly():
            return Posterior.about(problem, optimum, self.converged)

    def _drawn(self, count: int, seed: int | None = None) -> np.ndarray:
        """Coordinates from the posterior. By default the seed is the fit's own."""
        with quietly():
            return self._posterior.draws(count, self.settings.seed if seed is None else seed).xs

    @property
    def _has_cases(self) -> bool:
        return self._series.any_observed

    @property
    def _doubts(self) -> list[str]:
        """The reasons, in a few words each, not to trust this fit among many."""
        return cautions.doubts(self.verdicts, pooled=self.common is not None)

    @cached_property
    def model(self) -> Model:
        """The model at the estimates, with this climate and the mean drift: its R0 is `r0`."""
        return self._problem.model_at(self._x)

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

    def draws(self, n: int = 1000, seed: int = 0) -> "pd.DataFrame":
        """Draws from the posterior whose quantiles are this fit's intervals.

        Args:
            n, seed: how many, and their seed. Each takes an R0 and a few runs.

        Returns:
            A row for each draw. It has a column for each number in `estimates` and `terms`, for
            `r0`, and for each output's mean over the data. `simulate` takes a row as its `params`.
        """
        import pandas as pd

        problem, xs = (
            self._problem,
            self._drawn(whole_number("n", n), whole_number("seed", seed, 0)),
        )
        space, outputs = problem.space, structure_of(problem.model).output_layout.labels
        columns = dict(zip(space.layout.labels, space.natural(xs).T, strict=True))
        with quietly(), progress_line("Drawing from the posterior"):
            derived = {"r0": problem.r0s(xs)}
            if outputs:
                derived |= dict(zip(outputs, Course(problem).means(xs).T, strict=True))
        return pd.DataFrame(columns | {k: v for k, v in derived.items() if k not in columns})

    def _params_at(self, x: np.ndarray) -> dict[str, Any]:
        """Those of `model`. Each series' reporting, and each free element, is set `Aside`."""
        problem = self._problem
        periodic, values = problem.parameters.periodic(x), problem.parameters.values(x)
        values = {"reporting": self.settings.reporting, **problem.model.params} | values
        names = {"reporting", *problem.scales} - {*periodic}
        aside = {name: Aside(values[name]) for name in names if name in values}
        elements = {name: Aside(v) for name, v in periodic.items() if name not in values}
        arrays = {name: values[name] for name, _ in map(split_index, elements)}
        return aside | periodic | elements | arrays

    def interval(
        self, function: Callable[[dict[str, Any]], Any], *, draws: int = POSTERIOR_DRAWS
    ) -> Interval:
        """Any scalar `function(params)` at the estimates, with a 90% interval from so many `draws`.

        `params` overrides the parameters of `model`, and also holds each series' reporting, which
        a model without it ignores. The function is called once for each draw, so take fewer if it
        is slow. Draws for which the function fails are left out, with a warning.
        """
        value = float(function(self._params_at(self._x)))

        def at(x: np.ndarray) -> float:
            try:
                return float(function(self._params_at(x)))
            except (InputError, SolveError):
                return np.nan

        with quietly(), progress_line("Finding the interval"):
            values = np.array([at(x) for x in self._drawn(whole_number("draws", draws, 2))])
        if (failed := np.isnan(values).mean()) > thresholds.FAILED_DRAWS:
            message = f"The function failed for {failed:.0%} of the draws, which were left out."
            warnings.warn(message, SeasonalWarning, stacklevel=2)
        return Interval(value, *interval_ends(values))

    def simulate(
        self, dates: Any, params: Mapping[str, Any] | None = None, climate: Climate | None = None
    ) -> Trajectory:
        """The fitted run itself, with its burn-in and its drift.

        Args:
            dates: increasing dates, from the start of the burn-in on. After the data a drift keeps
                its last level, and the weather is the mean year's.
            params: override the estimates or any other parameter. It may be a row of `draws`.
            climate: takes the place of the fit's, in the burn-in too.

        Returns:
            A `Trajectory`. In a fit to incidence, its `totals` hold the model's cases since the
            date before, and "fitted" holds them as they would be reported in the data's population.
            With several series, each that counts a flow has its own, such as "fitted_deaths".
        """
        if climate is not None:
            climate = self._under(climate).climate
            for caution in self._extrapolations(climate):
                warnings.warn(caution, SeasonalWarning, stacklevel=2)
        values, given = self.estimates | self.terms, {} if params is None else dict(params)
        with quietly():
            return rerun(self._problem, values, dates, given, climate)

    def _extrapolations(
        self, climate: Climate | None, edges: np.ndarray | None = None
    ) -> list[str]:
        """Warnings on drivers that go beyond those of the data, between the dates `edges`."""
        if climate is None or self.climate is None:
            return []
        return cautions.warnings(
            beyond_the_data(self.climate, self.cases, climate, edges, self._drivers)
        )

    def _input_doubts(self) -> list[str]:
        """The warnings that reading its files gave, which go wherever the fit is used."""
        return [note for note in self.notes if note.startswith(CHECK)]

    def _subjects(
        self, horizon: int, climate: Climate | None, modelled: bool = True
    ) -> dict[str, Subject]:
        """One for each series, by its label."""
        if not self._has_cases:
            raise InputError("A forecast of cases needs a fit to cases, and this one had none.")
        edges = [
            rows.following(own.cases, whole_number("horizon", horizon)) for own in self._series
        ]
        windows = {
            name: (own[:-1], own[1:]) for name, own in zip(self._series.names, edges, strict=True)
        }
        outlooks = {}
        if modelled:
            draws = [] if climate is None else list(self._drawn(_SCENARIO_DRAWS))
            outlooks = outlook(self._problem, self._x, windows, climate, draws)
        several = len(self._series) > 1
        return {
            label(self.location, own.name * several): subject_of(
                own, self.settings, windows[own.name], outlooks.get(own.name)
            )
            for own in self._series
        }

    def forecast_samples(
        self,
        horizon: int,
        draws: int = 1000,
        climate: Climate | None = None,
        *,
        series: str | None = None,
    ) -> np.ndarray:
        """Whole paths of the next `horizon` observations, one a row, so that sums have intervals.

        They are of one `series`: by default the first. The weather is drawn from past years, or
        else is the scenario `climate`. The population stays as it last was.
        """
        position = self._series.names.index(self._choice(series).series.name)
        return self._forecast_paths(horizon, draws, climate)[position][1]

    def _forecast_paths(
        self, horizon: int, draws: int, climate: Climate | None
    ) -> list[tuple[Subject, np.ndarray]]:
        with progress_line("Forecasting"):
            subjects = self._subjects(horizon, climate)
        paths = sample_paths(subjects, whole_number("draws", draws), self.settings.seed)
        edges = rows.following(self.cases, horizon)
        for caution in (*self._extrapolations(climate, edges), *paths.cautions()):
            warnings.warn(caution, SeasonalWarning, stacklevel=3)
        return [(subject, paths.samples[key]) for key, subject in subjects.items()]

    def forecast(self, horizon: int, climate: Climate | None = None) -> "pd.DataFrame":
        """The quantiles of `forecast_samples`: start, end, q05, q25, q50, q75, q95.

        With several series, a first column names each.
        """
        import pandas as pd

        tables = []
        for subject, samples in self._forecast_paths(horizon, DRAWS, climate):
            quantiles = dict(zip(COLUMNS, np.quantile(samples, QUANTILES, axis=0), strict=True))
            tables.append(pd.DataFrame({"start": subject.start, "end": subject.end, **quantiles}))
        return self._stacked(tables)

    def to_frame(self) -> "pd.DataFrame":
        """The rows of fitted.csv: start, end, observed, fitted, and for several their `series`."""
        return self._stacked([*self.series.values()])

    def _stacked(self, tables: "list[pd.DataFrame]") -> "pd.DataFrame":
        import pandas as pd

        if len(tables) == 1:
            return tables[0]
        whole = pd.concat(tables, keys=self._series.names, names=["series"])
        return whole.reset_index(level=0).reset_index(drop=True)

    def summary(self) -> str:
        """R0, the estimates, the scores and every warning, as text."""
        return wording.Text(wording.as_text(wording.summary(self)))

    def plot(self, ax: "Axes | None" = None, *, series: str | None = None) -> "Axes":
        """The data against the fit and its predictive band, for one `series` or else for all."""
        from .reports import figures

        if not self._has_cases:
            return figures.surveys_and_fit(self, ax)
        if series is None and len(self._series) > 1:
            return figures.all_series(self, ax)
        return figures.data_and_fit(self, ax, self._choice(series))

    def plot_prior(self, ax: "Axes | None" = None, *, series: str | None = None) -> "Axes":
        """The prior predictive plot of one `series`, by default the first."""
        from .reports.figures import data_and_prior

        if not self.prior_band.size:
            raise InputError("This fit has no priors to plot. Give some with priors= or --prior.")
        return data_and_prior(self, ax, self._choice(series))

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


def load(
    directory: str | PathLike[str],
    model: Model | None = None,
    *,
    likelihood: Callable[..., Any] | Mapping[str, Callable[..., Any]] | None = None,
) -> Fit:
    """Read a saved fit. Nothing in it is executed.

    Args:
        directory: the folder that it was saved in, or its result.json.
        model: your own model, to forecast or plan with. It is run, and refused unless it gives
            the saved cases, outputs and R0. A built-in one is rebuilt.
        likelihood: your own log density, to draw from the posterior with; or one for each series
            that had one, by its name.

    Returns:
        The `Fit`, whole.
    """
    fit = Fit(**storage.read(directory, model))
    if model is not None and not (
        fit.declaration["built_in"] and identify(model) == fit.declaration["built_in"]
    ):
        require_same_results(fit)
    if likelihood is not None:
        fit = _with_likelihood(fit, likelihood)
        require_same_likelihood(fit)
    for doubt in fit._input_doubts():
        warnings.warn(doubt, SeasonalWarning, stacklevel=2)
    return fit


def _with_likelihood(fit: Fit, likelihood: Any) -> Fit:
    model, each = fit._problem.base, []
    for series, choice in zip(fit._series, fit._likelihoods, strict=True):
        function = likelihood.get(series.name) if isinstance(likelihood, Mapping) else likelihood
        if choice == "custom" and function is not None:
            series = with_density(model, replace(series, likelihood=function), fit.settings)
        each.append(series)
    return replace(fit, _series=SeriesList(tuple(each)))
