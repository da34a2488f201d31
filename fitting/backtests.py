"""Forecast the recent past from rolling origins, and score it beside two baselines."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from seasonal._calendar import DAY
from seasonal._display import Tabular
from seasonal.climate import Climate
from seasonal.errors import InputError, whole_number
from seasonal.model import Model
from seasonal.tables import Cases
from seasonal.tables.writing import csv_text

from . import provenance, storage, timeline
from .baselines import COLUMNS, baseline_quantiles, interval_score
from .calibration import choose_climate, prepare, quietly
from .forecasts import predict, with_blank_rows
from .outputs import write_files
from .progress import progress_bar
from .reports.figures import forecasts_and_data
from .reports.pages import backtest_report
from .search import search
from .settings import Settings
from .wording import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = ("forecasts.csv", "baselines.csv", "scores.csv", "report.html", "backtest.json")
_LATER_STARTS = 2  # after the first origin, beside the optimum of the origin before
_WEATHER_LAG = 62  # days: weather that ends this near an origin is carried on by the mean year


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Tabular):
    """`forecasts` has the model's quantiles, `baselines` the baselines', and `scores` all three's.

    A score is the mean weighted interval score on counts (lower is better), its ratio to that of
    monthly means, and the shares of observations inside the 50% and 90% intervals.
    """

    name: str
    cases: Cases
    forecasts: pd.DataFrame
    baselines: pd.DataFrame
    scores: pd.DataFrame
    warnings: list[str]
    record: dict[str, Any]

    def _table(self) -> tuple[str, list[list[str]]]:
        header = ["forecast", "score", "against monthly means", "50% coverage", "90% coverage"]
        rows = [
            [str(name), figure(wis), f"{ratio:.2f}", f"{half:.0%}", f"{most:.0%}"]
            for name, wis, ratio, half, most in self.scores.itertuples()
        ]
        place = "".join(f" in {x}" for x in self.cases.locations)
        horizon, origins = self.record["horizon"], self.record["origins"]
        return f"Backtest of {self.name}{place}: {origins} origins, {horizon} periods ahead", [
            header,
            *rows,
        ]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        return forecasts_and_data(self, ax)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write forecasts.csv, baselines.csv, scores.csv, report.html and backtest.json."""
        document = {
            "format_version": storage.FORMAT_VERSION,
            "scores": self.scores.to_dict("index"),
            "warnings": self.warnings,
            **self.record,
        }
        tables = map(csv_text, (self.forecasts, self.baselines, self.scores.reset_index()))
        contents = (*tables, backtest_report(self), storage.json_text(document))
        write_files(directory, dict(zip(FILES, contents, strict=True)), overwrite)


def backtest(
    model: Model,
    cases: Cases,
    climate: Climate | None = None,
    *,
    horizon: int = 3,
    origins: int = 8,
    params: Mapping[str, Any] | None = None,
    fill_gaps: str = "error",
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Forecast the last `origins` back-to-back windows of `horizon` rows, refitting before each.

    A forecast sees no case, population or weather dated at or after its origin. Gaps in the cases'
    own weather are filled afresh at each origin; a `climate` is used as it is given. The other
    arguments are those of `fit`.
    """
    settings, cases = Settings.of(options), timeline.trimmed(cases)
    model, firsts = model.replace(params=params), _origins(cases, horizon, origins)
    tables: dict[str, list[np.ndarray]] = {}
    cautions: list[str] = []
    values: dict[str, Any] = {}
    with progress_bar(f"Backtest of {model.name}", origins, progress) as tick, quietly():
        for first in firsts:
            window, origin = slice(first, first + horizon), cases.start[first]
            past = timeline.trimmed(cases.before(origin))
            known, remarks = choose_climate(
                model, past, timeline.before(climate, origin), fill_gaps
            )
            timeline.require_cover(
                known, past.start[0], past.end[-1] - _WEATHER_LAG * DAY, "the cases"
            )
            now = (
                replace(settings, starts=min(settings.starts, _LATER_STARTS))
                if values
                else settings
            )
            objective, _ = prepare(model, past, known, now)
            optimum = search(objective, objective.space.coordinates(values) if values else None)
            values = objective.space.values(optimum.best.x)
            if not optimum.converged:
                remarks.append(f"The fit before {origin} did not converge: {optimum.reason}.")
            cautions += remarks
            blank = with_blank_rows(cases.before(origin), cases.start[window], cases.end[window])
            own = predict(objective, values, cases.start[window], cases.end[window])
            for name, quantiles in {"model": own, **baseline_quantiles(blank, horizon)}.items():
                tables.setdefault(name, []).append(quantiles)
            tick()

    rows = slice(firsts[0], None)
    columns = {
        "origin": np.repeat(cases.start[firsts], horizon),
        "start": cases.start[rows],
        "end": cases.end[rows],
        "observed": cases.values[rows],
    }
    stacked = {name: np.vstack(parts) for name, parts in tables.items()}
    frames = {
        n: pd.DataFrame(columns | dict(zip(COLUMNS, q.T, strict=True))) for n, q in stacked.items()
    }
    forecasts = frames.pop("model")
    record = {
        "model": model.name,
        "horizon": horizon,
        "origins": origins,
        "settings": settings,
        "versions": provenance.versions(),
        "input_hashes": provenance.input_hashes(model, cases, known, settings),
    }
    baselines = pd.concat(frames, names=["baseline"]).reset_index(level=0).reset_index(drop=True)
    scores = _scores(cases.values[rows], stacked)
    return Backtest(
        model.name, cases, forecasts, baselines, scores, [*dict.fromkeys(cautions)], record
    )


def _origins(cases: Cases, horizon: int, origins: int) -> np.ndarray:
    """The first row of each window."""
    horizon, origins = whole_number("horizon", horizon), whole_number("origins", origins)
    firsts = len(cases) - horizon * np.arange(origins, 0, -1)
    if firsts[0] < 1 or (cases.start[firsts[0]] - cases.start[0]).astype(int) < 2 * 364:
        raise InputError(
            f"{origins} windows of {horizon} rows leave less than two years of the {len(cases)} "
            "rows "
            "to learn from. Lower --origins or --horizon, or supply more data."
        )
    if np.isnan(cases.values[firsts[0] :]).all():
        raise InputError("The windows hold no exact count to score. Raise --origins or --horizon.")
    return firsts


def _scores(observed: np.ndarray, quantiles: Mapping[str, np.ndarray]) -> pd.DataFrame:
    known = ~np.isnan(observed)
    y, rows = observed[known], {}
    for name, table in quantiles.items():
        q = table[known]
        rows[name] = {
            "wis": interval_score(y, q).mean(),
            "coverage_50": np.mean((q[:, 1] <= y) & (y <= q[:, 3])),
            "coverage_90": np.mean((q[:, 0] <= y) & (y <= q[:, 4])),
        }
    scores = pd.DataFrame.from_dict(rows, orient="index").rename_axis("forecast")
    scores.insert(1, "relative_wis", scores["wis"] / scores["wis"]["monthly means"])
    return scores
