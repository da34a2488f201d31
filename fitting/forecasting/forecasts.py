"""Forecasts from fits: quantiles, totals and whole paths, with a report."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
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
from seasonal.internal import DAY, Tabular, csv_text, progress_line, unknown, whole_number

from . import national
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
        samples: each location's paths, one a row. Row k of every location belongs together, so
            they can be added up over any locations. Series, whose keys are such as
            "Phalombe, deaths", are drawn apart from each other, so a sum over them is too sure.
        national: the total over all the locations: start, end and the quantiles, and any `series`.
            It has a row for each period that they all share, and then one for those periods
            together. It is empty for one location, and where a warning says why.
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
    national: pd.DataFrame

    def _table(self) -> tuple[str, list[list[str]]]:
        alone = len(self.samples) == 1
        shown = [self.quantiles] * alone + [self.totals] * (len(self.quantiles) > 1)
        table = pd.concat(shown)
        rows = [["location", "from", "to", "median", "50% interval", "90% interval"]]
        rows += _cells(labels(table), table)
        for name, own in national.by_series(self.national).items():
            rows += _cells([national.title(name)] * len(own), own)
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
        """Write forecast.csv, totals.csv, samples.csv, forecast.png and report.html.

        Several locations also get national.csv.
        """
        paths = np.hstack([own[:_KEPT] for own in self.samples.values()]).T
        samples = pd.DataFrame(paths).add_prefix("sample_")
        samples = pd.concat([self.quantiles.drop(columns=list(COLUMNS)), samples], axis=1)
        tables = map(csv_text, (self.quantiles, self.totals, samples))
        contents: tuple[str | bytes, ...] = (
            *tables,
            reports.forecast_png(self),
            reports.forecast_report(self),
        )
        files = dict(zip(FILES, contents, strict=True))
        if self.quantiles["location"].nunique() > 1:
            files = {national.FILE: csv_text(self.national), **files}
        write_files(directory, files, overwrite)


def _cells(names: Iterable[str], table: pd.DataFrame) -> list[list[str]]:
    rows, columns = [], (table[name] for name in ("start", "end", *COLUMNS))
    for name, start, end, *q in zip(names, *columns, strict=True):
        dates = (str(np.datetime64(day, "D")) for day in (start, end - DAY))
        low, quarter, median, upper, high = (f"{x:,.0f}" if x % 1 == 0 else figure(x) for x in q)
        rows.append([name, *dates, median, f"{quarter} to {upper}", f"{low} to {high}"])
    return rows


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


def _over_periods(key: Mapping[str, str], part: national.Part, summed: bool) -> pd.DataFrame:
    whole = part.values.sum(axis=1) if summed else part.values.mean(axis=1)
    return _frame(key, part.start[:1], part.end[-1:], whole[:, None])


def _total(
    members: Mapping[str, tuple[Fit, Series]], parts: Mapping[str, national.Part]
) -> national.Part:
    """Of one series over its locations, or an `InputError` that says why there is none."""
    for fit, series in members.values():
        national.require_counts(fit._problem.model, series, fit.settings)
    if len({(own.name, _is_summed(fit, own)) for fit, own in members.values()}) > 1:
        raise InputError("The locations' fits are of different things.")
    total = national.summed([parts[key] for key in members])
    if not len(total.start):
        raise InputError(
            "The locations' forecasts share no period, since their data end on different dates or "
            "have different periods. A longer horizon may reach one."
        )
    return total


def _national(
    fits: Mapping[str, Fit], parts: Mapping[str, national.Part], several: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The table of national totals, and warnings of what it lacks."""
    groups: dict[str, dict[str, tuple[Fit, Series]]] = {}
    for place, fit in fits.items():
        for series in fit._series:
            name = series.name * several
            groups.setdefault(name, {})[label(place, name)] = fit, series
    frames, cautions = [], []
    for name, members in groups.items() if len(fits) > 1 else ():
        what, key = "national total" + f" of {name}" * several, {"series": name} if several else {}
        try:
            total = _total(members, parts)
        except InputError as error:
            cautions.append(f"There is no {what}. {error}")
            continue
        frames.append(_frame(key, *total))
        if len(total.start) > 1:
            frames.append(_over_periods(key, total, _is_summed(*next(iter(members.values())))))
        if any(len(parts[own].start) > len(total.start) for own in members):
            cautions.append(
                f"The locations' periods differ, so the {what} has only the {len(total.start)} "
                "that they all share."
            )
        absent = [place for place in fits if label(place, name) not in members]
        if absent := [*absent, *getattr(fits, "failures", ())]:
            cautions.append(f"The {what} leaves out {', '.join(absent)}, for want of a fit.")
    if not frames:
        return pd.DataFrame(columns=["series"] * several + ["start", "end", *COLUMNS]), cautions
    return pd.concat(frames, ignore_index=True), cautions


def _fallen(fall_is_real: bool | Iterable[str], places: Iterable[str]) -> set[str]:
    if isinstance(fall_is_real, bool | np.bool_):
        return set(places) if fall_is_real else set()
    if not isinstance(fall_is_real, Iterable):
        raise InputError(
            f"`fall_is_real` must be True, False or a list of locations, not {fall_is_real!r}."
        )
    named = [fall_is_real] if isinstance(fall_is_real, str) else [*fall_is_real]
    for place in named:
        if place not in places:
            raise unknown("location", place, places)
    return set(named)


def forecast(
    fits: Fit | Mapping[str, Fit],
    horizon: int = 3,
    climate: Climates = None,
    *,
    draws: int = DRAWS,
    seed: int | None = None,
    fall_is_real: bool | Iterable[str] = False,
) -> Forecast:
    """Forecast the next observations. With several fits, the error model learns from them all.

    Args:
        fits: one `Fit`, or one for each location, as `fit_many` returns them.
        horizon: how many periods.
        climate: a scenario for the weather ahead, or one for each location. By default past years'
            weather stands in.
        draws: how many paths.
        seed: by default the fit's own.
        fall_is_real: True, or some locations, whose last year is then never taken for a lapse in
            reporting.

    Returns:
        A `Forecast`.
    """
    fits = {fits.location: fits} if isinstance(fits, Fit) else fits
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise InputError("A forecast needs a Fit, or a mapping from each location to its Fit.")
    subjects: dict[str, Subject] = {}
    keys, summed, fallen = {}, {}, _fallen(fall_is_real, fits)
    several = any(len(fit._series) > 1 for fit in fits.values())
    cautions = [*dict.fromkeys(doubt for fit in fits.values() for doubt in fit._input_doubts())]
    with progress_line("Forecasting") as retitle:
        for place, fit in sorted(fits.items()):
            retitle(f"Forecasting {place}")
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
                subjects[key] = replace(subject, fall_is_real=place in fallen)
                summed[key] = _is_summed(fit, series)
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
    parts = {k: national.Part(s.start, s.end, paths.samples[k]) for k, s in subjects.items()}
    quantiles = [_frame(keys[key], *part) for key, part in parts.items()]
    totals = [_over_periods(keys[key], part, summed[key]) for key, part in parts.items()]
    whole, lacking = _national(fits, parts, several)
    return Forecast(
        pd.concat(quantiles, ignore_index=True),
        pd.concat(totals, ignore_index=True),
        {key: paths.samples[key] for key in subjects},
        any(summed.values()),
        paths.weight,
        {key: subject.cases for key, subject in subjects.items()},
        [*cautions, *lacking, *paths.cautions()],
        whole,
    )
