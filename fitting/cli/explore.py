"""The commands that fit nothing: inspect, r0 and simulate."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from fitting.saving.folders import check_folder, write_files
from seasonal import InputError
from seasonal.internal import DAY, ReadOptions, csv_text, structure_of
from seasonal.tables import inspect_table, read_pair

from .flags import ClimateFile, Example, FillGaps, ModelFlags, Overwrite, Source, Weather, option

if TYPE_CHECKING:
    from seasonal import Climate, Model


def inspect(
    source: Source,
    reading: ReadOptions,
    climate: ClimateFile = None,
    csv: Annotated[bool, option("Print the whole table as it was understood.", "--csv")] = False,
) -> None:
    """Show how a file is understood.

    Prints the columns chosen, the units, the calendar, the span and the gaps.
    """
    from dataclasses import replace

    if climate is not None and not csv:
        raise InputError("Inspect the weather file by itself, or add --csv to see the two joined.")
    if climate is not None:
        cases, weather = read_pair(source.path, climate, **vars(reading))
        sys.stdout.write(csv_text(replace(cases, weather=weather).to_frame()))
        return
    found = inspect_table(source.path, **vars(reading))
    if csv:
        sys.stdout.write(csv_text(found.to_frame()))
        return
    rows = found.describe()
    width = max(len(label) for label, _ in rows)
    print("\n".join(f"{label:{width}}  {text}" for label, text in rows))


def _notes(model: "Model", climate: "Climate | None") -> None:
    used = climate or model.climate
    for note in (*model.notes, *(() if used is None else used.notes)):
        print(f"Note: {note}", file=sys.stderr)


def r0(
    choice: ModelFlags,
    reading: ReadOptions,
    climate: Weather = None,
    example: Example = None,
    whole_record: Annotated[
        bool, option("Use a dated record as one period, not its mean year.", "--whole-record")
    ] = False,
    fill_gaps: FillGaps = "error",
    as_json: Annotated[bool, option("Print JSON.", "--json")] = False,
) -> None:
    """Print a model's periodic R0 beside its time-averaged R0."""
    import seasonal as sn
    from fitting.reports.basis import r0_basis

    from .loading import load_climate, load_model

    model, weather = load_model(choice), load_climate(climate, example, reading, fill_gaps)
    basis = r0_basis(model, weather, whole_record=whole_record)
    if whole_record:
        if weather is None or weather.span is None:
            raise InputError("--whole-record needs a dated record. Give one with --climate.")
        weather = weather.whole_record()
    values = {
        "r0": float(sn.r0(model, climate=weather)),
        "r0_averaged": float(sn.r0_averaged(model, climate=weather)),
    }
    if as_json:
        print(json.dumps({**values, "r0_basis": basis}))
    else:
        print(
            f"R0           {values['r0']:.6g}\naveraged R0  {values['r0_averaged']:.6g}\nbasis    "
            f"    {basis}"
        )
        if (values["r0"] - 1) * (values["r0_averaged"] - 1) < 0:
            print("Averaging gives the wrong side of the threshold here.")
    _notes(model, weather)


def simulate(
    choice: ModelFlags,
    reading: ReadOptions,
    climate: Weather = None,
    example: Example = None,
    days: Annotated[
        int | None, option("How long to run: by default a dated record's length, or 3650.")
    ] = None,
    out: Annotated[
        Path | None,
        option(
            "A .csv file, or a folder for trajectory.csv and a plot. By default, print.",
            metavar="PATH",
        ),
    ] = None,
    fill_gaps: FillGaps = "error",
    overwrite: Overwrite = False,
) -> None:
    """Run a model from its initial state, and give every state and the cases on each day."""
    import seasonal as sn

    from .loading import load_climate, load_model

    if days is not None and not 1 <= days <= 1_000_000:
        raise InputError(f"--days must be between 1 and 1,000,000, not {days}.")
    single = out is not None and out.suffix.lower() == ".csv"
    folder, names = (
        (out.parent, [out.name]) if out and single else (out, ["trajectory.csv", "trajectory.png"])
    )
    if folder is not None:
        check_folder(folder, names, overwrite)
    model, weather = load_model(choice), load_climate(climate, example, reading, fill_gaps)
    ts: np.ndarray = np.arange((days or 3650) + 1)
    if weather is not None and (span := weather.span):
        ts = np.arange(span[0], (span[0] + days * DAY if days else span[1]) + DAY)
    counted = model.cases or [r.name for r in structure_of(model).routes if r.infection]
    path = sn.simulate(model, ts, climate=weather, totals=counted)
    files: dict[str, str | bytes] = {names[0]: (table := csv_text(path.to_frame().reset_index()))}
    _notes(model, weather)
    if folder is None:
        sys.stdout.write(table)
        return
    if not single:
        from fitting.reports.html import png
        from seasonal import plots

        files[names[1]] = png(lambda ax: plots.trajectory(path, ax=ax))
    write_files(folder, files, overwrite)
    print(f"Wrote {' and '.join(str(folder / name) for name in files)}")
