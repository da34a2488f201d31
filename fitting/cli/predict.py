"""The commands that look ahead: forecast and backtest."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from seasonal import InputError
from seasonal.internal import CHECK, ReadOptions, safe_name

from .flags import (
    BAD_INPUT,
    NO_RESULT,
    ClimateFile,
    FillGaps,
    FitFlags,
    ModelFlags,
    Out,
    Overwrite,
    Parallel,
    Pooled,
    SeriesFlags,
    Source,
    option,
)


def forecast(
    fit: Annotated[
        Path, typer.Argument(help="A saved fit, or the folder of many locations' fits.")
    ],
    reading: ReadOptions,
    horizon: Annotated[int, option("How many periods to forecast.")] = 3,
    out: Annotated[Path | None, option("The folder to write to.", metavar="DIR")] = None,
    model: Annotated[
        str | None, option("Your own model, if the fit was of one.", metavar="FILE.py:NAME")
    ] = None,
    climate: Annotated[
        Path | None, option("A scenario for the weather ahead.", "--climate", metavar="FILE")
    ] = None,
    draws: Annotated[int, option("How many sample paths.")] = 10_000,
    seed: Annotated[int | None, option("By default the fit's own.")] = None,
    fall_is_real: Annotated[
        bool, option("Never take the last year's rows for a lapse in reporting.", "--fall-is-real")
    ] = False,
    fill_gaps: FillGaps = "error",
    overwrite: Overwrite = False,
) -> None:
    """Forecast the next periods, and their total, from a saved fit.

    With --out, writes forecast.csv, totals.csv, samples.csv, forecast.png and report.html. Many
    locations also get their total, in national.csv.
    """
    from fitting.forecasting import forecasts, national

    from .loading import check_beside_fit, load_climate, load_fits

    if out is not None:
        check_beside_fit(out, (*forecasts.FILES, national.FILE), overwrite)
    fits, several = load_fits(fit, model)
    if several and reading.location:
        raise InputError(f"To forecast one location, give its own folder under {fit}.")
    scenario: Any
    if several and climate is not None:
        readings = {place: replace(reading, location=place) for place in fits}
        scenario = {p: load_climate(climate, None, r, fill_gaps) for p, r in readings.items()}
    else:
        scenario = load_climate(climate, None, reading, fill_gaps)
    result = forecasts.forecast(
        fits, horizon, scenario, draws=draws, seed=seed, fall_is_real=fall_is_real
    )
    print(result)
    if out is not None:
        result.save(out, overwrite=overwrite)
        print(f"\nThe report is {out / 'report.html'}")
    for warning in result.warnings:
        if not warning.startswith(CHECK):  # which loading the fit has given
            print(f"Warning: {warning}", file=sys.stderr)


def backtest(
    source: Source,
    out: Out,
    choice: ModelFlags,
    flags: FitFlags,
    parallel: Parallel,
    reading: ReadOptions,
    horizon: Annotated[int, option("Rows in each forecast window.")] = 3,
    origins: Annotated[int, option("Windows, back to back, up to the end of the data.")] = 8,
    series: SeriesFlags = None,
    climate: ClimateFile = None,
    pool: Pooled = False,
    overwrite: Overwrite = False,
) -> None:
    """Forecast the last windows of the data, and score them beside baselines.

    Writes forecasts.csv, other tables and report.html. With several locations and no --location,
    those cover them all, and each also gets a folder.
    """
    from fitting.forecasting import backtests, hindsight
    from fitting.forecasting.paths import label
    from fitting.reports.forecasts import mechanism_sentence
    from fitting.saving.folders import check_folder

    from .series import load_inputs

    model, cases, options = load_inputs(source, climate, choice, flags, reading, series)
    places = [
        label(place, name)
        for place in (cases.locations if len(cases.locations) > 1 else [""])
        for name in (cases.names if len(cases) > 1 else [""])
        if place or name
    ]
    check_folder(out, [hindsight.LOCATIONS] * bool(places), overwrite)
    for folder in (out, *(out / safe_name(place) for place in places)):
        check_folder(folder, (*hindsight.FILES, *hindsight.MORE_FILES), overwrite)
    options |= {"horizon": horizon, "origins": origins, "pool": pool, **vars(parallel)}
    result = backtests.backtest(model, cases, progress=True, **options)
    result.save(out, overwrite=overwrite)
    print(f"{result}\n{mechanism_sentence(result)}\n\nThe report is {out / 'report.html'}")
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if result.failures:
        bad_input = isinstance(next(iter(result.failures.values())), InputError)
        raise typer.Exit(BAD_INPUT if bad_input else NO_RESULT)
