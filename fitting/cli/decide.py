"""The commands that put a model to use: map, plan and project."""

import sys
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from fitting.saving.folders import check_folder
from seasonal import InputError, SolveError
from seasonal.internal import CHECK, ReadOptions, unknown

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
        list[Path] | None,
        option(
            "The weather, or more of a grid: a file, a zip or a folder. Repeat for more.",
            "--climate",
            metavar="FILE",
        ),
    ] = None,
    warming: Annotated[str, option("Degrees to add, one scenario each.", metavar="0,1,2")] = "0",
    fill_gaps: FillGaps = "error",
    overwrite: Overwrite = False,
) -> None:
    """Map R0 over a table of locations or a NetCDF grid.

    Writes r0.csv or r0.nc, map.png and report.html, and marks where averaging gives the wrong side
    of the threshold. FILE may be a saved fit, in place of --model; the weather then comes from
    --climate or --example. A grid may be in several files, a zip or a folder.
    """
    import numpy as np

    from fitting.maps import drawing, mapping
    from fitting.maps.grids.files import is_grid

    from .loading import given, load_subject

    fit, file = None, source.file
    if file and (
        file.suffix.lower() == ".json"
        or (file.is_dir() and ((file / "result.json").exists() or not is_grid(file)))
    ):
        fit, source = file, Source(None, source.example)
        if not climate and source.example is None:
            raise InputError(
                f"{file} is taken for a saved fit, not a grid. Give the weather to map the fit "
                "over, with --climate FILE."
            )
    paths = [source.path] if source.file or source.example or not climate else []
    paths += climate or []
    folder, names = mapping.file_names(out, is_grid(paths[0]))
    check_folder(folder, names, overwrite)
    options = {**vars(parallel), **given(reading), "fill_gaps": fill_gaps}
    found = mapping.r0_map(
        load_subject(fit, choice),
        paths,
        params=choice.values,
        warming=numbers(warming, "--warming"),
        progress=True,
        **options,
    )
    found.save(out, overwrite=overwrite)
    print(found, "", *(f"Note: {note}" for note in found.notes), sep="\n")
    print(f"\nWrote {', '.join(str(folder / name) for name in names)}")
    for warning in (*found.warnings, *drawing.failures(found)):
        if CHECK not in warning:  # those were printed as they arose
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
            "bed_nets, spraying (the default), larviciding, drug_rounds or "
            "mass_drug_administration, with any of coverage, efficacy, duration, half_life, "
            "rounds, every, product, resistance, ages, cost and name. Repeat for more.",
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
            k: v if k in ("name", "product", "ages") else numbers(v, f"{name}'s {k}")[0]
            for k, v in pairs.items()
        }
        if "cost" in options:
            costs[options.get("name", name)] = options.pop("cost")
        wrap = plans.ready_made(name)
        known = [key for key in signature(wrap).parameters if key not in ("model", "moves")]
        for key in (key for key in options if key not in known):
            raise unknown(f"option of {name}", key, [*known, "cost"])
        wrappers.append(partial(wrap, **options))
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


def project(
    fit: Annotated[Path, Argument(help="A saved fit, or the folder of many locations' fits.")],
    out: Out,
    scenario: Annotated[
        list[str],
        option(
            "A whole history of campaigns, past and future, or NAME=none. Repeat for more. The "
            "first is the baseline.",
            metavar="NAME=FILE",
        ),
    ],
    until: Annotated[str, option("The last day, month or year to run through.", metavar="DATE")],
    draws: Annotated[int, option("How many draws from the posterior.")] = 200,
    budget: Annotated[float | None, option("Also choose a scenario for each location.")] = None,
    model: Annotated[
        str | None, option("Your own model, if the fit was of one.", metavar="FILE.py:NAME")
    ] = None,
    day_first: Annotated[
        bool | None, option("Whether 01/02/2020 is 1 February.", "--day-first/--month-first")
    ] = None,
    seed: Annotated[int, option("Seeds the draws.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Compare histories of campaigns: what the last averted, or what skipping the next would do.

    Writes projection.csv and report.html, with costs cost_effectiveness.csv, and with a budget
    allocation.csv.
    """
    from fitting.problem import campaigns
    from fitting.scenarios import projecting, projection

    from .loading import check_beside_fit, load_fits

    check_beside_fit(out, projection.FILES, overwrite)
    files = assignments(scenario, "--scenario", "NAME=FILE")
    if len(files) < len(scenario):
        raise InputError("Two scenarios have one name. Give each a name of its own.")
    tables = {
        name: None if file.strip().lower() == "none" else campaigns.read(Path(file), day_first)
        for name, file in files.items()
    }
    result = projecting.project(
        load_fits(fit, model)[0], tables, until, draws, seed=seed, progress=True
    )
    try:
        result.save(out, budget=budget, overwrite=overwrite)
    except InputError as error:
        if budget is None:
            raise
        result.save(out, overwrite=overwrite)  # so that the runs are not lost
        raise InputError(f"{error} The rest was saved in {out}.") from None
    print(f"{result.summary(budget)}\n\nThe report is {out / 'report.html'}")
