"""Forecasts from fits: quantiles, totals and whole paths, with a report."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fitting.problem.request import Climates, climate_of
from fitting.reports import forecasts as reports
from fitting.reports.wording import figure
from fitting.result import Fit
from fitting.running.quiet import quietly
from fitting.saving.folders import write_files
from seasonal import Cases, InputError, SolveError
from seasonal.internal import DAY, Tabular, csv_text, whole_number

from .baselines import COLUMNS, QUANTILES
from .paths import DRAWS, sample_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = ("forecast.csv", "totals.csv", "samples.csv", "forecast.png", "report.html")
_KEPT = 1000  # paths in samples.csv


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Tabular):
    """The next observations in one location or several.

    Attributes:
        quantiles: a row for each location and period: start, end, q05, q25, q50, q75 and q95.
        totals: the same for each location's sum over the periods; if not `summed`, as for a
            prevalence, for its mean.
        samples: each location's paths, one a row. Locations are drawn apart from each other, so a
            sum over them would be too sure of itself.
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
        for place, start, end, *q in pd.concat(shown).itertuples(index=False):
            dates = (str(np.datetime64(day, "D")) for day in (start, end - DAY))
            low, quarter, median, upper, high = (
                f"{x:,.0f}" if x % 1 == 0 else figure(x) for x in q
            )
            rows.append([place, *dates, median, f"{quarter} to {upper}", f"{low} to {high}"])
        kind = "total" if self.summed else "mean"
        if not alone:
            return f"Forecast {kind}s for {len(self.samples)} locations", rows
        place = "".join(f" for {name}" for name in self.samples if name)
        return f"Forecast{place}, and its {kind}", [row[1:] for row in rows]

    def plot(self, ax: "Axes | None" = None, *, location: str | None = None) -> "Axes":
        """The last years and the forecast, for one `location`: by default the first."""
        return reports.fan(self, location, ax)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write forecast.csv, totals.csv, samples.csv, forecast.png and report.html."""
        paths = np.hstack([own[:_KEPT] for own in self.samples.values()]).T
        samples = pd.DataFrame(paths).add_prefix("sample_")
        samples = pd.concat([self.quantiles[["location", "start", "end"]], samples], axis=1)
        tables = map(csv_text, (self.quantiles, self.totals, samples))
        contents: tuple[str | bytes, ...] = (
            *tables,
            reports.forecast_png(self),
            reports.forecast_report(self),
        )
        write_files(directory, dict(zip(FILES, contents, strict=True)), overwrite)


def _frame(place: str, start: np.ndarray, end: np.ndarray, samples: np.ndarray) -> pd.DataFrame:
    quantiles = dict(zip(COLUMNS, np.quantile(samples, QUANTILES, axis=0), strict=True))
    return pd.DataFrame({"location": place, "start": start, "end": end, **quantiles})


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
    subjects = {}
    cautions = [*dict.fromkeys(doubt for fit in fits.values() for doubt in fit._input_doubts())]
    for place, fit in sorted(fits.items()):
        lead = f"{place}: " * (len(fits) > 1)
        try:
            with quietly():
                subjects[place] = fit._subject(horizon, climate_of(climate, place))
        except SolveError as error:
            if climate is not None:
                raise
            subjects[place] = fit._subject(horizon, None, modelled=False)
            cautions.append(f"{lead}The forecast is by the error model alone. {error}")
        edges = np.append(subjects[place].start, subjects[place].end[-1])
        cautions += [lead + text for text in fit._extrapolations(climate_of(climate, place), edges)]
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
    # A prevalence is a state, of which a sum over periods means nothing.
    combine = np.mean if next(iter(fits.values())).settings.observe == "prevalence" else np.sum
    each = [(place, subjects[place], own) for place, own in paths.samples.items()]
    quantiles = [_frame(place, s.start, s.end, own) for place, s, own in each]
    totals = [
        _frame(place, s.start[:1], s.end[-1:], combine(own, axis=1)[:, None])
        for place, s, own in each
    ]
    return Forecast(
        pd.concat(quantiles, ignore_index=True),
        pd.concat(totals, ignore_index=True),
        paths.samples,
        combine is np.sum,
        paths.weight,
        {place: subject.cases for place, subject in subjects.items()},
        [*cautions, *paths.cautions()],
    )
