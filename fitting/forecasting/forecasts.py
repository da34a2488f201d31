"""Forecasts from fits: quantiles, totals and whole paths, with a report."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fitting.problem import rows
from fitting.problem.parts import kind_of
from fitting.problem.request import Climates, climate_of
from fitting.problem.series import Series
from fitting.reports import forecasts as reports
from fitting.reports.wording import figure
from fitting.result import Fit
from fitting.running.quiet import quietly
from fitting.saving.folders import write_files
from seasonal import Cases, InputError, SolveError
from seasonal.internal import DAY, Tabular, csv_text, whole_number

from .baselines import COLUMNS, QUANTILES
from .paths import DRAWS, Subject, label, sample_paths
from .scores import chosen_label, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = ("forecast.csv", "totals.csv", "samples.csv", "forecast.png", "report.html")
_KEPT = 1000  # paths in samples.csv


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Tabular):
    """The next observations in one location or several.

    Attributes:
        quantiles: a row for each location and period: start, end, q05, q25, q50, q75 and q95. For
            fits to several series there is a column `series` too.
        totals: the same for each location's sum over the periods; if not `summed`, as for a
            prevalence, for its mean.
        samples: each location's paths, one a row. Locations are drawn apart from each other, so a
            sum over them would be too sure of itself. So are series, whose keys are such as
            "Phalombe, deaths".
        weight: the share of the model's path that the forecast believes.
        cases: each location's past.
    """

    quantiles: pd.DataFrame
    totals: pd.DataFrame
    samples: dict[str, np.ndarray]
    summed: bool
    weight: float
    cases: dict[str, Cases]
    warnings: list[str]

    def _table(self) -> tuple[str, list[list[str]]]:
        alone = len(self.samples) == 1
        shown = [self.quantiles] * alone + [self.totals] * (len(self.quantiles) > 1)
        rows = [["location", "from", "to", "median", "50% interval", "90% interval"]]
        table = pd.concat(shown)
        columns = (table[name] for name in ("start", "end", *COLUMNS))
        for place, start, end, *q in zip(labels(table), *columns, strict=True):
            dates = (str(np.datetime64(day, "D")) for day in (start, end - DAY))
            low, quarter, median, upper, high = (
                f"{x:,.0f}" if x % 1 == 0 else figure(x) for x in q
            )
            rows.append([place, *dates, median, f"{quarter} to {upper}", f"{low} to {high}"])
        kind = "total" if self.summed else "mean"
        if not alone:
            what = "series" if "series" in table else "locations"
            rows[0][0] = "series" if "series" in table else "location"
            return f"Forecast {kind}s for {len(self.samples)} {what}", rows
        place = "".join(f" for {name}" for name in self.samples if name)
        return f"Forecast{place}, and its {kind}", [row[1:] for row in rows]

    def plot(
        self, ax: "Axes | None" = None, *, location: str | None = None, series: str | None = None
    ) -> "Axes":
        """The last years and the forecast, of one `location` and `series`: by default the first."""
        return reports.fan(self, chosen_label(self.quantiles, location, series), ax)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write forecast.csv, totals.csv, samples.csv, forecast.png and report.html."""
        paths = np.hstack([own[:_KEPT] for own in self.samples.values()]).T
        samples = pd.DataFrame(paths).add_prefix("sample_")
        samples = pd.concat([self.quantiles.drop(columns=list(COLUMNS)), samples], axis=1)
        tables = map(csv_text, (self.quantiles, self.totals, samples))
        contents: tuple[str | bytes, ...] = (
            *tables,
            reports.forecast_png(self),
            reports.forecast_report(self),
        )
        write_files(directory, dict(zip(FILES, contents, strict=True)), overwrite)


def _frame(
    key: Mapping[str, str], start: np.ndarray, end: np.ndarray, samples: np.ndarray
) -> pd.DataFrame:
    quantiles = dict(zip(COLUMNS, np.quantile(samples, QUANTILES, axis=0), strict=True))
    return pd.DataFrame({**key, "start": start, "end": end, **quantiles})


def _is_summed(fit: Fit, series: Series) -> bool:
    """A sum over periods means nothing for a state or an output, so their mean is taken."""
    if series.of is None:
        return fit.settings.observe == "incidence" and not series.is_binomial
    return kind_of(fit._problem.model, series, fit.settings.observe) == "flow"


def forecast(
    fits: Fit | Mapping[str, Fit],
    horizon: int = 3,
    climate: Climates = None,
    *,
    draws: int = DRAWS,
    seed: int | None = None,
) -> Forecast:
    """Forecast the next observations. With several fits, the error model learns from them all.

    Args:
        fits: one `Fit`, or one for each location, as `fit_many` returns them.
        horizon: how many periods.
        climate: a scenario for the weather ahead, or one for each location. By default past years'
            weather stands in.
        draws: how many paths.
        seed: by default the fit's own.

    Returns:
        A `Forecast`.
    """
    fits = {fits.location: fits} if isinstance(fits, Fit) else fits
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise InputError("A forecast needs a Fit, or a mapping from each location to its Fit.")
    subjects: dict[str, Subject] = {}
    keys, summed = {}, {}
    several = any(len(fit._series) > 1 for fit in fits.values())
    cautions = [*dict.fromkeys(doubt for fit in fits.values() for doubt in fit._input_doubts())]
    for place, fit in sorted(fits.items()):
        lead, scenario = f"{place}: " * (len(fits) > 1), climate_of(climate, place)
        try:
            with quietly():
                own = fit._subjects(horizon, scenario)
        except SolveError as error:
            if climate is not None:
                raise
            own = fit._subjects(horizon, None, modelled=False)
            cautions.append(f"{lead}The forecast is by the error model alone. {error}")
        for series, subject in zip(fit._series, own.values(), strict=True):
            key = label(place, series.name * several)
            subjects[key], summed[key] = subject, _is_summed(fit, series)
            keys[key] = {"location": place} | ({"series": series.name} if several else {})
        edges = rows.following(fit.cases, horizon)
        cautions += [lead + text for text in fit._extrapolations(scenario, edges)]
        if not fit.converged:
            cautions.append(f"{lead}The fit did not converge.")
    seed = (
        next(iter(fits.values())).settings.seed if seed is None else whole_number("seed", seed, 0)
    )
    paths = sample_paths(subjects, whole_number("draws", draws), seed)
    if climate is not None:
        cautions.append(
            f"The scenario counts as the model says, in full. {reports.belief(paths.weight)}"
        )
    if any(summed.values()) and not all(summed.values()):
        means = ", ".join(key for key, is_summed in summed.items() if not is_summed)
        cautions.append(f"The totals of {means} are means over the periods, and not sums.")
    quantiles, totals = [], []
    for key, subject in subjects.items():
        samples = paths.samples[key]
        whole = samples.sum(axis=1) if summed[key] else samples.mean(axis=1)
        quantiles.append(_frame(keys[key], subject.start, subject.end, samples))
        totals.append(_frame(keys[key], subject.start[:1], subject.end[-1:], whole[:, None]))
    return Forecast(
        pd.concat(quantiles, ignore_index=True),
        pd.concat(totals, ignore_index=True),
        {key: paths.samples[key] for key in subjects},
        any(summed.values()),
        paths.weight,
        {key: subject.cases for key, subject in subjects.items()},
        [*cautions, *paths.cautions()],
    )
