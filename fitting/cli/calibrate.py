"""The commands that fit: fit and compare."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fitting.problem.settings import Settings
from seasonal import InputError, SolveError
from seasonal.internal import ReadOptions

from .flags import (
    NO_RESULT,
    ClimateFile,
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

if TYPE_CHECKING:
    from fitting.result import Fit


def fit(
    source: Source,
    out: Out,
    choice: ModelFlags,
    flags: FitFlags,
    parallel: Parallel,
    reading: ReadOptions,
    series: SeriesFlags = None,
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
    command again to resume. With --surveys and no FILE, it fits the surveys alone.
    """
    from fitting.calibration import calibrate, saved_fit
    from fitting.problem.campaigns import check_locations
    from fitting.problem.request import Request
    from fitting.saving.storage import SURVEYS

    from .loading import load_surveys_alone
    from .series import load_inputs

    if flags.surveys and flags.surveys.resolve() == (out / SURVEYS).resolve():
        raise InputError(f"The fit would write over {flags.surveys}. Choose another --out.")
    cases, weather = None, None
    if flags.surveys and source == Source():
        model, weather, options = load_surveys_alone(climate, choice, flags, reading)
    else:
        model, cases, options = load_inputs(source, climate, choice, flags, reading, series)
    if cases is not None and len(cases.locations) > 1:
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
    data = {key: options.pop(key) for key in ("surveys", "fill_gaps", "params") if key in options}
    request = Request.of(model, cases, weather, Settings.of(options), **data)
    check_locations(options["campaigns"], request.series.locations)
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
