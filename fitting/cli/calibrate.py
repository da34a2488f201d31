"""The commands that fit: fit, backtest and compare."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fitting.problem.settings import Settings
from seasonal import InputError, SolveError
from seasonal.internal import ReadOptions, safe_name

from .flags import (
    NO_RESULT,
    ClimateFile,
    FitFlags,
    ModelFlags,
    Out,
    Overwrite,
    Parallel,
    Pooled,
    Source,
    option,
)

if TYPE_CHECKING:
    from fitting.result import Fit
    from seasonal import Model
    from seasonal.tables import Cases


def _inputs(
    source: Source, climate: Path | None, choice: ModelFlags, flags: FitFlags, reading: ReadOptions
) -> tuple["Model", "Cases", dict[str, Any]]:
    from fitting.problem.surveys import read
    from fitting.problem.terms import with_effects

    from .loading import load_cases, load_model

    model = load_model(choice, extra=("reporting",))
    options = {**flags.options(), "seed": choice.seed}
    if "reporting" not in model.params:
        options["reporting"] = choice.values.get("reporting", Settings.reporting)
    options["surveys"] = read(flags.surveys, model, reading.day_first)
    named = Settings.of({key: options[key] for key in ("free", "priors")}).named_free
    driven = with_effects(model, (*model.free, *named))
    return model, load_cases(source, climate, reading, driven), options


def fit(
    source: Source,
    out: Out,
    choice: ModelFlags,
    flags: FitFlags,
    parallel: Parallel,
    reading: ReadOptions,
    climate: ClimateFile = None,
    pool: Pooled = False,
    overwrite: Overwrite = False,
    profile: Annotated[
        str | None, option("Also print the profile likelihood of r0 or estimates.", metavar="A,B")
    ] = None,
) -> None:
    """Calibrate a model to cases, and report its periodic R0.

    Writes result.json, fitted.csv, report.html and any surveys.csv. With several locations and no
    --location, each gets a folder, beside summary.csv and one report.html for all; run the same
    command again to resume.
    """
    from fitting.calibration import calibrate, saved_fit
    from fitting.problem.request import Request
    from fitting.saving.storage import SURVEYS

    if flags.surveys and flags.surveys.resolve() == (out / SURVEYS).resolve():
        raise InputError(f"The fit would write over {flags.surveys}. Choose another --out.")
    model, cases, options = _inputs(source, climate, choice, flags, reading)
    if len(cases.locations) > 1:
        from fitting.studies.locations import fit_many, report_path

        if profile:
            raise InputError("--profile works on one location. Choose one with --location.")
        fits = fit_many(
            model,
            cases,
            pool=pool,
            out=out,
            overwrite=overwrite,
            progress=True,
            **vars(parallel),
            **options,
        )
        print(f"{fits}\n\nThe report is {report_path(out)}. Each location has a folder beside it.")
        for warning in fits.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
        for place, error in fits.failures.items():
            print(f"{place} failed: {error}", file=sys.stderr)
        if not fits:
            raise next(iter(fits.failures.values()))
        results = list(fits.values())
        raise typer.Exit(NO_RESULT if fits.failures or not all(map(_trusted, results)) else 0)

    if pool:
        print("There is one location, so there is nothing to pool.", file=sys.stderr)
    data = {key: options.pop(key) for key in ("surveys", "fill_gaps")}
    request = Request.of(model, cases, None, Settings.of(options), **data)
    if (result := saved_fit(request, out, overwrite)) is not None:
        print(
            f"{out} holds this very fit already. Add --overwrite to run it again.", file=sys.stderr
        )
    else:
        result = calibrate(request, progress=True)
        result.save(out, overwrite=overwrite)
    print(f"{result.summary()}\n\nThe report is {out / 'report.html'}")
    for name in profile.split(",") if profile else ():
        from fitting.studies import profiles

        print(f"\n{profiles.profile(result, name.strip())}")
    if not _trusted(result):
        raise SolveError("The fit did not converge, or has no R0. It was saved, with its warnings.")


def _trusted(result: "Fit") -> bool:
    return result.converged and not math.isnan(result.r0)


def backtest(
    source: Source,
    out: Out,
    choice: ModelFlags,
    flags: FitFlags,
    reading: ReadOptions,
    horizon: Annotated[int, option("Rows in each forecast window.")] = 3,
    origins: Annotated[int, option("Windows, back to back, up to the end of the data.")] = 8,
    climate: ClimateFile = None,
    overwrite: Overwrite = False,
) -> None:
    """Forecast the last windows of the data, and score them beside two baselines.

    Writes forecasts.csv, baselines.csv, scores.csv, backtest.json and report.html. With several
    locations and no --location, each gets a folder.
    """
    from fitting.forecasting import backtests
    from fitting.problem.surveys import by_location
    from fitting.saving.folders import check_folder

    model, cases, options = _inputs(source, climate, choice, flags, reading)
    places = cases.locations if len(cases.locations) > 1 else ()
    jobs = {out / safe_name(place): cases.select(place) for place in places} or {out: cases}
    for folder in jobs:
        check_folder(folder, backtests.FILES, overwrite)
    surveys = options.pop("surveys")
    surveyed = by_location(surveys, cases) if places else {}
    errors = []
    for folder, own in jobs.items():
        table = surveyed.get(own.locations[0]) if places else surveys
        try:
            result = backtests.backtest(
                model,
                own,
                surveys=table,
                horizon=horizon,
                origins=origins,
                progress=True,
                **options,
            )
        except (InputError, SolveError) as error:
            errors.append(type(error)(f"{own.locations[0]}: {error}") if places else error)
            continue
        result.save(folder, overwrite=overwrite)
        print(f"{result}\nThe report is {folder / 'report.html'}\n")
        for warning in result.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    if errors:
        raise type(errors[0])("\n".join(map(str, errors)))


def compare(
    folders: Annotated[list[Path], typer.Argument(help="Saved fits of the same cases.")],
) -> None:
    """Rank saved fits of the same cases by AIC, together with monthly means."""
    from fitting import result
    from fitting.studies import comparison

    fits = {folder: result.load(folder) for folder in folders}
    table = comparison.compare({f"{fit.name} ({folder})": fit for folder, fit in fits.items()})
    print(table.to_string(float_format="{:.2f}".format, na_rep="-"))
    print("r0 is shown only where the data determine it.")
