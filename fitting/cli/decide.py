"""The commands that put a model to use: map and plan."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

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
    SavedFit,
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
        Path | None, option("The weather, in place of FILE.", "--climate", metavar="FILE")
    ] = None,
    warming: Annotated[str, option("Degrees to add, one scenario each.", metavar="0,1,2")] = "0",
    fill_gaps: FillGaps = "error",
    overwrite: Overwrite = False,
) -> None:
    """Map R0 over a table of locations or a NetCDF grid.

    Writes r0.csv or r0.nc, map.png and report.html, and marks where averaging gives the wrong side
    of the threshold. FILE may be a saved fit, in place of --model; the weather then comes from
    --climate or --example.
    """
    import numpy as np

    from fitting.maps import drawing, mapping, places

    from .loading import given, load_subject

    fit = None
    if source.file and (source.file.is_dir() or source.file.suffix.lower() == ".json"):
        fit, source = source.file, Source(None, source.example)
        if climate is None and source.example is None:
            raise InputError("Give the weather to map the fit over, with --climate FILE.")
    if climate is not None and (source.file or source.example):
        raise InputError("A map reads one file of weather. Give FILE or --climate, not both.")
    path = climate or source.path
    folder, names = mapping.file_names(out, places.is_netcdf(path))
    check_folder(folder, names, overwrite)
    options = {**vars(parallel), **given(reading), "fill_gaps": fill_gaps}
    found = mapping.r0_map(
        load_subject(fit, choice),
        path,
        params=choice.values,
        warming=numbers(warming, "--warming"),
        progress=True,
        **options,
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
    fit: SavedFit = None,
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

    from fitting.planning import plans

    from .loading import load_climate, load_subject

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
    result = plans.plan(
        load_subject(fit, choice),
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
