"""Fit many locations in one call, keeping each result as soon as it is ready."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain, count
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from fitting.calibration import calibrate, saved_fit
from fitting.pooling import findings, rounds, state
from fitting.problem.request import Climates, Request, requests_of, with_params
from fitting.problem.series import Series, SeriesList
from fitting.problem.settings import FILL_GAPS, FitOptions, Settings
from fitting.problem.surveys import SurveySource, of_the_whole, read
from fitting.reports import country
from fitting.reports.cautions import warnings
from fitting.result import Fit
from fitting.running.cluster import Team, team
from fitting.running.tasks import for_each
from fitting.saving import provenance, storage
from fitting.saving.folders import check_folder, write_files
from seasonal import InputError, Model
from seasonal.internal import FillGaps, Surveys, csv_text, progress_bar, safe_name, spelled_out
from seasonal.tables import Cases

from .fits import Fits

SUMMARY = "summary.csv"


def _fitted(request: Request, warm: Mapping[str, Any] | None) -> Fit:
    return replace(calibrate(request, warm=warm), base=None)


@spelled_out(vars(Settings()))
def fit_many(
    model: Model,
    cases: Cases | Series | Iterable[Series],
    climate: Climates = None,
    *,
    pool: bool = False,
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
    """Fit every location of `cases`. One location's failure does not stop the others.

    Args:
        cases: with a location for each row. They may be a list of `Series`.
        climate: one for all locations, or one for each. By default, the cases' own weather.
        pool: let the locations learn from each other, through a common prior on all but their
            level of transmission, drifts and dispersion. Otherwise each is fitted by itself.
        out: save each result in a folder of its own here, beside summary.csv and one report.html
            for all. The same call again resumes: it keeps all that came from the same inputs.
        overwrite: fit everything again, and replace what is there.
        workers, scheduler: start a local Dask cluster of this size, or join one at this address.
        surveys: with a location for each row. With `pool`, a row that names none is of the
            population-weighted whole.
        model, params, fill_gaps, progress, options: as in `fit`.

    Returns:
        `Fits`: a mapping from each location to its `Fit`, with the others in `failures`.
    """
    series = SeriesList.of(cases)
    if not series.locations:
        raise InputError("These cases name no locations. Use fit, or give --location-column.")
    model, settings = with_params(model, series, Settings.of(options), params)
    table, pool = read(surveys, model), pool and len(series.locations) > 1
    whole, named = of_the_whole(table) if pool else (None, table)
    requests, failures = requests_of(model, series, climate, settings, named, fill_gaps)
    folder, asked = None if out is None else Path(out), []
    for place, request in list(requests.items()) if folder else ():
        try:
            asked.append(provenance.input_hashes(request))
        except InputError as error:  # as when its weather lacks what the model reads
            failures[place] = error
            del requests[place]
    if folder is not None:  # a summary that lists other locations belongs to another run
        check_folder(folder, [SUMMARY], overwrite or _lists_only(folder / SUMMARY, series))
    earlier = folder and state.written(folder)
    pooled = _pool_so_far(requests, asked, whole, folder, overwrite) if pool else None

    # A pool's many small tasks keep every core busy only if they run side by side.
    with team(workers, scheduler, threads=None if pool else 1) as run:
        if pooled is not None:
            steps = len(requests) + rounds.MOST_ROUNDS
            with progress_bar(f"Pooling {len(requests)} locations", steps, progress) as tick:
                rounds.learn(pooled, requests, whole, run, folder, tick)
            requests = {place: findings.final(pooled, place, r) for place, r in requests.items()}
        results, failed = _fit_each(requests, pooled, run, folder, overwrite, progress)

    fits = Fits(dict(sorted(results.items())), failures | failed)
    if pooled is not None:
        fits = _with_findings(fits, pooled, requests, whole)
    if folder is not None:
        _save(fits, folder, pool, earlier or [])
    return fits


def _pool_so_far(
    requests: Mapping[str, Request],
    asked: list[dict[str, str]],
    whole: Surveys | None,
    folder: Path | None,
    overwrite: bool,
) -> state.Pool:
    text = repr((asked, whole and whole.to_frame().to_csv()))
    pool = state.resumed(folder, hashlib.sha256(text.encode()).hexdigest(), overwrite)
    pool.surveyed = whole is not None
    if folder is not None and not pool.finished:  # then no result there can be this run's
        check_folder(folder, [storage.SURVEYS] * (whole is not None), overwrite)
        for place, request in requests.items():
            check_folder(folder / safe_name(place), storage.file_names(request.surveys), overwrite)
    return pool


def _fit_each(
    requests: Mapping[str, Request],
    pool: state.Pool | None,
    run: Team,
    folder: Path | None,
    overwrite: bool,
    progress: bool | None,
) -> tuple[dict[str, Fit], dict[str, Exception]]:
    results: dict[str, Fit] = {}
    failures: dict[str, Exception] = {}
    waiting = {}
    for place, request in requests.items():
        if folder and (earlier := saved_fit(request, folder / safe_name(place), overwrite)):
            results[place] = earlier
        else:
            member = None if pool is None else pool.members.get(place)
            waiting[place] = request, member and member.values
    with progress_bar("Fitting each location", len(waiting), progress) as tick:
        for place, outcome in for_each(run, _fitted, waiting):
            if isinstance(outcome, Exception):
                failures[place] = outcome
            else:
                results[place] = replace(outcome, base=requests[place].model)
                if folder is not None:
                    results[place].save(folder / safe_name(place), overwrite=overwrite)
            tick()
    return results, failures


def _with_findings(
    fits: Fits, pool: state.Pool, requests: Mapping[str, Request], whole: Surveys | None
) -> Fits:
    fits = replace(fits, warnings=warnings(findings.verdicts(pool)))
    if not pool.priors:
        unused = ["The surveys that name no location were not used."] * (whole is not None)
        return replace(fits, warnings=[*fits.warnings, *unused])
    conflicts = findings.conflicts(fits)
    fits = replace(
        fits, common=findings.common_values(pool, fits), warnings=[*fits.warnings, *conflicts]
    )
    if whole is None:
        return fits
    table, cautions = findings.survey_table(whole, requests, fits, pool)
    return replace(fits, surveys=table, warnings=[*fits.warnings, *cautions])


def report_path(folder: Path) -> Path:
    """Where the report on all locations goes. It never takes the place of another file."""
    names = chain(["report.html"], (f"locations{k or ''}.html" for k in count()))
    paths = (folder / name for name in names)
    return next(
        p
        for p in paths
        if not p.exists() or (p.is_file() and country.MARK.encode() in p.read_bytes())
    )


def _save(fits: Fits, folder: Path, pooled: bool, earlier: list[str]) -> None:
    """Those `earlier` files of a pool that now describe nothing are removed."""
    files = {} if fits.surveys is None else {storage.SURVEYS: csv_text(fits.surveys)}
    files |= {report_path(folder).name: country.report(fits), SUMMARY: csv_text(fits.to_frame())}
    write_files(folder, files, overwrite=True)
    for name in {*earlier} - {*files, *[state.FILE] * pooled}:
        (folder / name).unlink(missing_ok=True)


def _lists_only(path: Path, series: SeriesList) -> bool:
    try:
        table = pd.read_csv(path, dtype=str)
        return {*table["folder"].dropna()} <= {*map(safe_name, series.locations)}
    except (OSError, ValueError, KeyError):
        return False


def listed(folder: Path) -> tuple[list[Path], list[str]]:
    """By its summary, the folders of the last run's fits, and the locations that failed."""
    try:
        table = pd.read_csv(folder / SUMMARY, dtype=str, keep_default_na=False)
        fitted = table["folder"] != ""
        return [folder / Path(name).name for name in table["folder"][fitted]], [
            *table["location"][~fitted]
        ]
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"Cannot read {folder / SUMMARY}: {error}. Run the fit again.") from None
