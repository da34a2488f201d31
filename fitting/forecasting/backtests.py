"""Forecast the recent past from rolling origins, and score it beside two baselines."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from fitting.estimation.search import search
from fitting.problem import rows, weather
from fitting.problem.request import Request
from fitting.problem.settings import FILL_GAPS, FitOptions, Settings
from fitting.problem.surveys import SurveySource, for_cases, read
from fitting.reports.figures import forecasts_and_data
from fitting.reports.pages import backtest_report
from fitting.reports.wording import figure
from fitting.running.progress import progress_bar
from fitting.running.quiet import quietly
from fitting.saving import provenance, storage
from fitting.saving.folders import write_files
from seasonal import Climate, InputError, Model
from seasonal.internal import FillGaps, Tabular, csv_text, spelled_out, whole_number
from seasonal.tables import Cases

from .baselines import COLUMNS, baseline_quantiles, interval_score
from .forecasts import predict, with_blank_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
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
        lines = [
            [str(name), figure(wis), f"{ratio:.2f}", f"{half:.0%}", f"{most:.0%}"]
            for name, wis, ratio, half, most in self.scores.itertuples()
        ]
        place = "".join(f" in {x}" for x in self.cases.locations)
        horizon, origins = self.record["horizon"], self.record["origins"]
        return f"Backtest of {self.name}{place}: {origins} origins, {horizon} periods ahead", [
            header,
            *lines,
        ]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        return forecasts_and_data(self, ax)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write forecasts.csv, baselines.csv, scores.csv, report.html and backtest.json."""
        document = {
            "format_version": FORMAT_VERSION,
            "scores": self.scores.to_dict("index"),
            "warnings": self.warnings,
            **self.record,
        }
        tables = map(csv_text, (self.forecasts, self.baselines, self.scores.reset_index()))
        contents = (*tables, backtest_report(self), storage.json_text(document))
        write_files(directory, dict(zip(FILES, contents, strict=True)), overwrite)


@spelled_out(vars(Settings()))
def backtest(
    model: Model,
    cases: Cases,
    climate: Climate | None = None,
    *,
    horizon: int = 3,
    origins: int = 8,
    params: Mapping[str, Any] | None = None,
    surveys: SurveySource = None,
    fill_gaps: FillGaps = FILL_GAPS,
    progress: bool | None = None,
    **options: Unpack[FitOptions],
) -> Backtest:
    """Forecast the last `origins` back-to-back windows of `horizon` rows, refitting before each.

    A forecast sees no case, survey, population or weather dated at or after its origin. Gaps in the
    cases' own weather are filled afresh at each origin; a `climate` is used as it is given.

    Args:
        model, cases, climate, params, surveys, fill_gaps, progress, options: as in `fit`.
        horizon: the rows in each window.
        origins: how many windows there are. The last ends with the data.

    Returns:
        A `Backtest`, with the forecasts and their scores beside two baselines'.
    """
    settings, cases = Settings.of(options), rows.trimmed(cases)
    model, firsts = model.replace(params=params), _origins(cases, horizon, origins)
    table = read(surveys, model)
    table = None if table is None else for_cases(table, cases)
    later = replace(settings, starts=min(settings.starts, _LATER_STARTS))
    tables: dict[str, list[np.ndarray]] = {}
    cautions: list[str] = []
    values: dict[str, Any] = {}
    with progress_bar(f"Backtest of {model.name}", origins, progress) as tick, quietly():
        for first in firsts:
            window, origin = slice(first, first + horizon), cases.start[first]
            past = rows.trimmed(cases.before(origin))
            done = None if table is None else table.take(table.end <= past.end[-1])
            request = Request.of(
                model,
                past,
                weather.before(climate, origin),
                later if values else settings,
                surveys=done or None,
                fill_gaps=fill_gaps,
                weather_lag=_WEATHER_LAG,
            )
            problem, _ = request.problem()
            optimum = search(problem, problem.space.coordinates(values) if values else None)
            values = problem.space.values(optimum.estimate)
            cautions += [*request.cautions, *problem.guesses]
            if not optimum.converged:
                cautions.append(f"The fit before {origin} did not converge: {optimum.reason}.")
            blank = with_blank_rows(cases.before(origin), cases.start[window], cases.end[window])
            own = predict(problem, values, cases.start[window], cases.end[window])
            for name, quantiles in {"model": own, **baseline_quantiles(blank, horizon)}.items():
                tables.setdefault(name, []).append(quantiles)
            tick()

    scored = slice(firsts[0], None)
    columns = {
        "origin": np.repeat(cases.start[firsts], horizon),
        "start": cases.start[scored],
        "end": cases.end[scored],
        "observed": cases.values[scored],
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
        "input_hashes": provenance.input_hashes(
            replace(request, cases=cases, settings=settings, surveys=table)
        ),
    }
    baselines = pd.concat(frames, names=["baseline"]).reset_index(level=0).reset_index(drop=True)
    scores = _scores(cases.values[scored], stacked)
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
    y, found = observed[known], {}
    for name, table in quantiles.items():
        q = table[known]
        found[name] = {
            "wis": interval_score(y, q).mean(),
            "coverage_50": np.mean((q[:, 1] <= y) & (y <= q[:, 3])),
            "coverage_90": np.mean((q[:, 0] <= y) & (y <= q[:, 4])),
        }
    scores = pd.DataFrame.from_dict(found, orient="index").rename_axis("forecast")
    scores.insert(1, "relative_wis", scores["wis"] / scores["wis"]["monthly means"])
    return scores
