"""The result of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from seasonal import Climate, InputError, Model
from seasonal.internal import whole_number
from seasonal.tables import Cases

from .estimation.diagnostics import Scores
from .estimation.laplace import Interval, Laplace
from .forecasting.baselines import COLUMNS
from .forecasting.forecasts import predict
from .problem import likelihoods, rows
from .problem.assembly import FitProblem
from .problem.settings import Settings
from .reports import wording
from .saving import storage

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Estimate:
    """A value with its 90% interval, which means little unless the data have `determined` it."""

    value: float
    low: float
    high: float
    determined: bool
    on_bound: bool
    unit: str
    description: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """What `fit` returns and `load` reads back. Print it for a summary.

    Attributes:
        estimates: the free parameters, with the reporting fraction and the dispersion.
        terms: the coefficients of any drift or seasonal term.
        intervals: an `Estimate` for each entry of `estimates`.
        r0, r0_averaged: at the estimates, on the `r0_basis`; NaN if there is none.
        r0_determined: whether the data pin R0 down. If not, `r0_doubt` says why, and `r0` must
            not be quoted as an estimate.
        r0_by_year: with drift, R0 at each year's mean drift and the same mean-year climate.
        season: the frozen-coefficient R(t) on each day of the year.
        objective: the penalised negative log-likelihood; `waterfall` has it for every start.
        scores: those of the "model", of "monthly means" and of a "constant".
        fitted, band, residuals: for each row of `cases`, the expected value, the 90% predictive
            interval and the Pearson residual.
        inflation: the factor by which the data's information was reduced for the intervals.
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
    season: np.ndarray = field(default_factory=lambda: np.zeros(0))
    fitted: np.ndarray
    band: np.ndarray
    residuals: np.ndarray
    hessian: np.ndarray
    cases: Cases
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
        return FitProblem(self.base, self.cases, self.climate, self.settings)

    @cached_property
    def _laplace(self) -> Laplace:
        space = self._problem.space
        return Laplace(space, space.coordinates(self.estimates | self.terms), self.hessian)

    @cached_property
    def model(self) -> Model:
        """The model at the estimates, with this climate and the mean drift: its R0 is `r0`."""
        params = self._problem.parameters.periodic(self._laplace.x)
        return self._problem.model.replace(params=params, climate=self.climate)

    def interval(self, function: Callable[[dict[str, Any]], Any]) -> Interval:
        """Any scalar `function(params)` with a 90% interval, by the delta method.

        `params` overrides the parameters of `model`, and also holds "reporting". Where the data
        leave a parameter free, its plausible range limits it.
        """
        problem = self._problem

        def at(x: np.ndarray) -> float:
            reporting = problem.space.values(x).get("reporting", self.settings.reporting)
            return float(function({"reporting": reporting, **problem.parameters.periodic(x)}))

        return self._laplace.interval(at)

    def forecast(self, horizon: int, climate: Climate | None = None) -> "pd.DataFrame":
        """Quantiles of the next `horizon` observations: start, end, q05, q25, q50, q75, q95.

        The weather is the mean year's, allowing for how past years varied about it, or else the
        scenario `climate`. The population stays as it last was.
        """
        import pandas as pd

        edges = rows.following(self.cases, whole_number("horizon", horizon))
        quantiles = predict(
            self._problem, self.estimates | self.terms, edges[:-1], edges[1:], climate
        )
        return pd.DataFrame(
            {"start": edges[:-1], "end": edges[1:], **dict(zip(COLUMNS, quantiles.T, strict=True))}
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

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json, fitted.csv and report.html. A different result there is an error."""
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
        model: your own model, to forecast or plan with. A built-in one is rebuilt.

    Returns:
        The `Fit`, whole.
    """
    fields = storage.read(directory, model)
    fields["intervals"] = {name: Estimate(**e) for name, e in fields["intervals"].items()}
    return Fit(**fields)
