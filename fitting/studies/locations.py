"""Fit many locations in one call, keeping each result as soon as it is ready."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fitting.calibration import calibrate, saved_fit
from fitting.estimation.cautions import loses_to_means
from fitting.problem.request import Request
from fitting.problem.settings import FILL_GAPS, FitOptions, Settings
from fitting.problem.surveys import SurveySource, by_location, read
from fitting.reports.wording import figure, r0_cell
from fitting.result import Fit
from fitting.running.cluster import run_tasks
from fitting.running.progress import progress_bar
from fitting.saving.folders import check_folder, write_files
from seasonal import Climate, InputError, Model, SolveError
from seasonal.internal import FillGaps, Tabular, csv_text, safe_name, spelled_out
from seasonal.tables import Cases

SUMMARY = "summary.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Tabular, Mapping[str, Fit]):
    """A mapping from each location that was fitted to its result. `failures` has the others."""

    results: dict[str, Fit]
    failures: dict[str, Exception]

    def __getitem__(self, location: str) -> Fit:
        return self.results[location]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def to_frame(self) -> pd.DataFrame:
        """One row a location. `r0` is empty unless the data determine it."""
        rows = [
            {"location": place, "folder": safe_name(place), **_row(fit)}
            for place, fit in self.items()
        ]
        rows += [
            {"location": place, "folder": "", "status": "failed", "error": str(e)}
            for place, e in self.failures.items()
        ]
        return pd.DataFrame(rows).sort_values("location", ignore_index=True)

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [
            [
                place,
                _status(fit),
                r0_cell(fit),
                figure(fit.r0_averaged),
                f"{fit.correlation:.2f}",
                _against_means(fit),
            ]
            for place, fit in self.items()
        ]
        rows += [[place, "failed", *[""] * 4] for place in self.failures]
        header = ["location", "status", "R0 (90% interval)", "averaged R0", "correlation", "fit"]
        return f"{len(self)} of {len(rows)} locations fitted", [header, *sorted(rows)]


def _status(fit: Fit) -> str:
    return "converged" if fit.converged else "not converged"


def _against_means(fit: Fit) -> str:
    return "WORSE than monthly means" if loses_to_means(fit) else ""


def _row(fit: Fit) -> dict[str, Any]:
    return {
        "status": _status(fit),
        "r0": fit.r0 if fit.r0_determined else np.nan,
        "r0_low": fit.r0_interval[0],
        "r0_high": fit.r0_interval[1],
        "r0_best_fit": fit.r0,
        "r0_averaged": fit.r0_averaged,
        **{
            f"{name}{end}": number if e.determined or end else np.nan
            for name, e in fit.outputs.items()
            for end, number in (("", e.value), ("_low", e.low), ("_high", e.high))
        },
        "imported_share": fit.imported_share,
        "correlation": fit.correlation,
        "aic": fit.aic,
        "aic_monthly_means": fit.scores["monthly means"].aic,
        "loses_to_monthly_means": loses_to_means(fit),
        **{name: estimate.value for name, estimate in fit.intervals.items()},
        "from_prior": " ".join(name for name, e in fit.intervals.items() if e.from_prior),
        "error": "",
    }


def _attempt(model: Model, parts: dict[str, Any]) -> Fit | Exception:
    """One location's fit. The model is passed apart, so that a worker keeps one compiled copy."""
    try:
        return replace(calibrate(Request(model=model, **parts)), base=None)
    except (InputError, SolveError, np.linalg.LinAlgError) as error:
        return error


@spelled_out(vars(Settings()))
def fit_many(
    model: Model,
    cases: Cases,
    climate: Climate | Mapping[str, Climate] | None = None,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    params: Mapping[str, Any] | None = None,
    surveys: SurveySource = None,
    fill_gaps: FillGaps = FILL_GAPS,
    **options: Unpack[FitOptions],
) -> Fits:
    """Fit every location of `cases` by itself. One location's failure does not stop the others.

    Args:
        cases: with a location for each row.
        climate: one for all locations, or one for each. By default, the cases' own weather.
        out: save each result in a folder of its own here, and a table in summary.csv. The same
            call again resumes: it keeps every result that came from the same inputs.
        overwrite: fit everything again, and replace what is there.
        workers, scheduler: start a local Dask cluster of this size, or join one at this address.
        surveys: with a location for each row. A location with none is fitted to its cases alone.
        model, params, fill_gaps, progress, options: as in `fit`.

    Returns:
        `Fits`: a mapping from each location to its `Fit`, with the others in `failures`.
    """
    if not isinstance(cases, Cases) or not cases.locations:
        raise InputError("These cases name no locations. Use fit, or give --location-column.")
    model, settings = model.replace(params=params), Settings.of(options)
    surveyed = by_location(read(surveys, model), cases)
    folder = None if out is None else Path(out)
    results: dict[str, Fit] = {}
    failures: dict[str, Exception] = {}
    waiting: dict[str, Request] = {}
    for place in cases.locations:
        try:
            if isinstance(climate, Mapping) and place not in climate:
                raise InputError(f"There is no climate for {place!r}. Add one to the mapping.")
            own = climate[place] if isinstance(climate, Mapping) else climate
            waiting[place] = Request.of(
                model,
                cases.select(place),
                own,
                settings,
                surveys=surveyed.get(place),
                fill_gaps=fill_gaps,
            )
        except InputError as error:
            failures[place] = error
    if folder is not None:
        for place in list(waiting):
            if (
                earlier := saved_fit(waiting[place], folder / safe_name(place), overwrite)
            ) is not None:
                results[place] = earlier
                del waiting[place]
        # A summary that lists other locations belongs to another run.
        check_folder(folder, [SUMMARY], overwrite or _lists_only(folder / SUMMARY, cases))

    with progress_bar(f"Fitting {model.name} to each location", len(waiting), progress) as tick:
        tasks = [
            (place, {k: v for k, v in vars(request).items() if k != "model"})
            for place, request in waiting.items()
        ]
        for place, outcome in run_tasks(_attempt, model, tasks, workers, scheduler, threads=1):
            if isinstance(outcome, Exception):
                failures[place] = outcome
            else:
                results[place] = replace(outcome, base=model)
                if folder is not None:
                    results[place].save(folder / safe_name(place), overwrite=overwrite)
            tick()
    fits = Fits(dict(sorted(results.items())), failures)
    if folder is not None:
        write_files(folder, {SUMMARY: csv_text(fits.to_frame())}, overwrite=True)
    return fits


def _lists_only(path: Path, cases: Cases) -> bool:
    try:
        table = pd.read_csv(path, dtype=str)
        return {*table["folder"].dropna()} <= {*map(safe_name, cases.locations)}
    except (OSError, ValueError, KeyError):
        return False
