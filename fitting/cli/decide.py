"""The commands that put a model to use: map and plan."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from fitting.saving.folders import check_folder
from seasonal import InputError, SolveError
from seasonal.internal import ReadOptions

from .flags import (
    Example,
    FillGaps,
    ModelFlags,
    Out,
    Overwrite,
    Parallel,
    Source,
    Weather,
    assignments,
    numbers,
    option,
)


def map_(
    source: Source,
    out: Annotated[Path, option("A folder, or a .csv or .nc file.", metavar="PATH")],
    choice: ModelFlags,
    parallel: Parallel,
    reading: ReadOptions,
    climate: Annotated[
        Path | None, option("The same as FILE.", "--climate", metavar="FILE")
    ] = None,
    warming: Annotated[str, option("Degrees to add, one scenario each.", metavar="0,1,2")] = "0",
    fill_gaps: FillGaps = "error",
    overwrite: Overwrite = False,
) -> None:
    """Map R0 over a table of locations or a NetCDF grid.

    Writes r0.csv or r0.nc, map.png and report.html, and marks where averaging gives the wrong side
    of the threshold.
    """
    import numpy as np

    from fitting.maps import drawing, mapping, places

    from .loading import given, load_model

    if climate is not None and (source.file or source.example):
        raise InputError("A map reads one file of weather. Give FILE or --climate, not both.")
    path = climate or source.path
    folder, names = mapping.file_names(out, places.is_netcdf(path))
    check_folder(folder, names, overwrite)
    options = {**vars(parallel), **given(reading), "fill_gaps": fill_gaps}
    found = mapping.r0_map(
        load_model(choice), path, warming=numbers(warming, "--warming"), progress=True, **options
    )
    found.save(out, overwrite=overwrite)
    print(f"{found}\n\nWrote {', '.join(str(folder / name) for name in names)}")
    for warning in (*found.warnings, *drawing.failures(found)):
        print(f"Warning: {warning}", file=sys.stderr)
    if np.isnan(found.r0).all():
        raise SolveError("No place has a valid R0. The table gives the reasons.")


def plan(
    out: Out,
    choice: ModelFlags,
    reading: ReadOptions,
    fit: Annotated[Path | None, typer.Argument(help="A saved fit, in place of --model.")] = None,
    intervention: Annotated[
        list[str] | None,
        option(
            "bed_nets, spraying (the default), larviciding or drug_rounds, with any of coverage, "
            "efficacy, duration, half_life, rounds, every, cost and name. Repeat for more.",
            metavar="NAME[:KEY=VALUE,...]",
        ),
    ] = None,
    minimise: Annotated[str, option("The outcome to make least.", metavar="r0|cases")] = "r0",
    budget: Annotated[float | None, option("The most for the sum of cost × coverage.")] = None,
    climate: Weather = None,
    example: Example = None,
    fill_gaps: FillGaps = "error",
    overwrite: Overwrite = False,
) -> None:
    """Find when to intervene, and how much is enough.

    Writes plan.json, start_days.csv and report.html.
    """
    from dataclasses import replace

    from fitting.planning import plans
    from fitting.result import load

    from .loading import load_climate, load_model

    check_folder(out, plans.FILES, overwrite)
    wrappers, costs = [], {}
    for text in intervention or ["spraying"]:
        name, _, rest = text.partition(":")
        pairs = assignments(
            rest.split(",") if rest else None, "--intervention", "NAME:KEY=VALUE,..."
        )
        options: dict[str, Any] = {
            k: v if k == "name" else numbers(v, f"{name}'s {k}")[0] for k, v in pairs.items()
        }
        if "cost" in options:
            costs[options.get("name", name)] = options.pop("cost")
        wrappers.append(partial(plans.ready_made(name), **options))
    unset = replace(choice, set=None)
    subject = (
        load_model(unset) if fit is None else load(fit, load_model(unset) if choice.model else None)
    )
    result = plans.plan(
        subject,
        wrappers,
        minimise=minimise,  # type: ignore[arg-type]  # checked by plan
        budget=budget,
        costs=costs,
        params=choice.values,
        climate=load_climate(climate, example, reading, fill_gaps),
        progress=True,
    )
    result.save(out, overwrite=overwrite)
    print(f"{result}\n\nThe report is {out / 'report.html'}")
