"""The result of a backtest."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fitting.reports import forecasts as reports
from fitting.reports.wording import figure
from fitting.saving import storage
from fitting.saving.folders import write_files
from seasonal.internal import Tabular, csv_text, safe_name, unknown
from seasonal.tables import Cases

from . import national as totals
from . import scores as scoring
from .scores import ALONE, AR1, MEANS, MODEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
FILES = ("forecasts.csv", "baselines.csv", "scores.csv", "report.html", "backtest.json")
MORE_FILES = ("error_model.csv", "calibration.csv")
LOCATIONS = "locations.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Tabular):
    """Forecasts of the past, and their scores. With several locations, tables have a `location`.

    With several series they have a `series`, and each series of each location is scored as a
    location would be, under a name such as "Phalombe, deaths". `cases` has them by those names.

    A score is the mean weighted interval score on counts, and lower is better. A ratio of scores is
    a geometric mean over the locations.

    Attributes:
        forecasts, baselines: the model's quantiles, and those of the two baselines.
        scores: for all three, the score, its ratios to monthly means and to AR(1), and the shares
            of observations inside the 50% and 90% intervals.
        error_model: the quantiles of the same error model with no mechanistic part.
        failures: the locations that could not be tested, each with its error.
        national: the total over the locations: origin, start, end, observed, the quantiles, and
            any `series`. Both the observed total and its forecast are over the locations that have
            a count in that period, and `locations` says how many. It is empty for one location,
            and where a warning says why.
    """

    name: str
    cases: Cases
    forecasts: pd.DataFrame
    baselines: pd.DataFrame
    scores: pd.DataFrame
    warnings: list[str]
    record: dict[str, Any]
    error_model: pd.DataFrame
    failures: dict[str, Exception] = field(default_factory=dict)
    national: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        kinds = self.baselines["baseline"]
        plain = {
            name: self.baselines[kinds == name].reset_index(drop=True) for name in (MEANS, AR1)
        }
        return {MODEL: self.forecasts, ALONE: self.error_model, **plain}

    @property
    def _several(self) -> bool:
        return "location" in self.forecasts or "series" in self.forecasts

    @property
    def _places(self) -> pd.Series:
        alone = pd.Series("".join(self.cases.locations), self.forecasts.index, name="location")
        return scoring.labels(self.forecasts) if self._several else alone

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """The model's scores and coverages, by how many periods ahead it looked."""
        ahead = self.forecasts.groupby([self._places, "origin"]).cumcount() + 1
        return scoring.grouped(self._tables, ahead.rename("ahead"))

    @cached_property
    def locations(self) -> pd.DataFrame:
        """The same for each location."""
        return scoring.grouped(self._tables, self._places)

    @property
    def against_error_model(self) -> float:
        """The model's score over that without it. Below 1, the mechanistic part helps."""
        whole = scoring.grouped(self._tables, pd.Series(0, self.forecasts.index))
        return float(whole["against_error_model"].iloc[0])

    @property
    def _national_scores(self) -> dict[str, dict[str, float]]:
        """By series."""
        return {name: scoring.summary(own) for name, own in totals.by_series(self.national).items()}

    def _select(self, location: str) -> "Backtest":
        if location not in {*self._places}:
            raise unknown("location", location, self._places.unique())
        if not self._several:
            return self
        forecasts, baselines, alone = (
            table[scoring.labels(table) == location]
            .drop(columns=["location", "series"], errors="ignore")
            .reset_index(drop=True)
            for table in (self.forecasts, self.baselines, self.error_model)
        )
        others = tuple(f"{place}: " for place in self.cases.locations if place != location)
        own = replace(
            self,
            cases=self.cases.select(location),
            forecasts=forecasts,
            baselines=baselines,
            error_model=alone,
            warnings=[warning for warning in self.warnings if not warning.startswith(others)],
            record={**self.record, "input_hashes": self.record["input_hashes"].get(location, {})},
            failures={},
            national=self.national.iloc[:0],
        )
        return replace(own, scores=scoring.overall(own._tables).drop(ALONE))

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [
            [
                "forecast",
                "score",
                "against monthly means",
                "against AR(1)",
                "50% coverage",
                "90% coverage",
            ]
        ]
        for name, wis, means, half, most, ar1 in scoring.overall(self._tables).itertuples():
            rows.append(
                [name, figure(wis), f"{means:.2f}", f"{ar1:.2f}", f"{half:.0%}", f"{most:.0%}"]
            )
        for name, own in self._national_scores.items():
            coverages = (f"{own[key]:.0%}" for key in ("coverage_50", "coverage_90"))
            rows.append([totals.title(name), figure(own["wis"]), "", "", *coverages])
        places = self._places.unique()
        place = (
            f" in {len(places)} {'series' if 'series' in self.forecasts else 'locations'}"
            if len(places) > 1
            else f" in {places[0]}" * bool(places[0])
        )
        horizon, origins = self.record["horizon"], self.record["origins"]
        return f"Backtest of {self.name}{place}: {origins} origins, {horizon} periods ahead", rows

    def plot(
        self, ax: "Axes | None" = None, *, location: str | None = None, series: str | None = None
    ) -> "Axes":
        """The forecasts and the data of one `location` and `series`: by default the first."""
        if self._several:
            location = scoring.chosen_label(self.forecasts, location, series)
        return reports.forecasts_and_data(self._select(location or self._places[0]), ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """The share of observations below each quantile, against the share that was promised."""
        return reports.calibration(self, ax)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables, report.html, backtest.json, and a folder for each location."""
        document = {
            "format_version": FORMAT_VERSION,
            "scores": self.scores.to_dict("index"),
            "against_error_model": self.against_error_model,
            "national": [
                ({"series": name} if name else {}) | own
                for name, own in self._national_scores.items()
            ],
            "warnings": self.warnings,
            **self.record,
        }
        more = dict(
            zip(MORE_FILES, (self.error_model, self.calibration.reset_index()), strict=True)
        )
        if "location" in self.forecasts:
            more[totals.FILE] = self.national
        if self._several:
            more[LOCATIONS] = self.locations.reset_index()
            for place in self.locations.index:
                self._select(place).save(Path(directory) / safe_name(place), overwrite=overwrite)
        tables = map(csv_text, (self.forecasts, self.baselines, self.scores.reset_index()))
        contents = (*tables, reports.backtest_report(self), storage.json_text(document))
        files = {name: csv_text(table) for name, table in more.items()}
        write_files(directory, files | dict(zip(FILES, contents, strict=True)), overwrite)
