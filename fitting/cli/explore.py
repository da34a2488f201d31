"""The commands that fit nothing: inspect, r0 and simulate."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from fitting.saving.folders import check_folder, write_files
from seasonal import InputError
from seasonal.internal import CHECK, DAY, ReadOptions, csv_text, structure_of
from seasonal.tables import inspect_table, read_pair

from .flags import (
    ClimateFile,
    Example,
    FillGaps,
    ModelFlags,
    Overwrite,
    SavedFit,
    Source,
    Weather,
    option,
)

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
        if CHECK not in note:  # which reading the file or the fit has given as a warning
            print(f"Note: {note}", file=sys.stderr)


def r0(
    choice: ModelFlags,
    reading: ReadOptions,
    fit: SavedFit = None,
    climate: Weather = None,
    example: Example = None,
    whole_record: Annotated[
        bool, option("Use a dated record as one period, not its mean year.", "--whole-record")
    ] = False,
    fill_gaps: FillGaps = "error",
    as_json: Annotated[bool, option("Print JSON.", "--json")] = False,
) -> None:
    """Print the periodic R0 of a model or a saved fit, beside its time-averaged R0."""
    import seasonal as sn
    from fitting.reports.basis import r0_basis

    from .loading import load_climate, load_subject

    subject, weather = load_subject(fit, choice), load_climate(climate, example, reading, fill_gaps)
    verdict: dict[str, Any] = {}
    if isinstance(subject, sn.Model):
        model, drift = subject, False
    else:
        model, drift = subject._under(weather), bool(subject.r0_by_year)
        unchanged = weather is None and not choice.values and not whole_record
        verdict = {"r0_determined": subject.r0_determined, "r0_doubt": subject.r0_doubt}
        if unchanged and subject.r0_determined:
            verdict["r0_interval"] = subject.r0_interval
        weather = model.climate if model.weather else None
    model = model.replace(params=choice.values)
    basis = r0_basis(model, weather, whole_record=whole_record, drift=drift)
    if whole_record:
        if weather is None or weather.span is None:
            raise InputError("--whole-record needs a dated record. Give one with --climate.")
        weather = weather.whole_record()
    true, averaged = (float(f(model, climate=weather)) for f in (sn.r0, sn.r0_averaged))
    if as_json:
        print(json.dumps({"r0": true, "r0_averaged": averaged, "r0_basis": basis, **verdict}))
    else:
        print(f"R0           {true:.6g}")
        if "r0_interval" in verdict:
            print("90% interval {:.3g} to {:.3g}".format(*verdict["r0_interval"]))
        print(f"averaged R0  {averaged:.6g}\nbasis        {basis}")
        if (true - 1) * (averaged - 1) < 0:
            print("Averaging gives the wrong side of the threshold here.")
    if doubt := verdict.get("r0_doubt"):
        print(f"Warning: The fit does not determine R0: {doubt}. Do not quote it.", file=sys.stderr)
    _notes(model, weather)


def outbreak(
    choice: ModelFlags,
    reading: ReadOptions,
    fit: SavedFit = None,
    climate: Weather = None,
    example: Example = None,
    state: Annotated[str | None, option("The infected state that the case enters.")] = None,
    out: Annotated[Path | None, option("A folder for outbreak.csv and a plot.")] = None,
    fill_gaps: FillGaps = "error",
    overwrite: Overwrite = False,
) -> None:
    """Print the chance that one imported case starts lasting transmission, by month."""
    import seasonal as sn
    from fitting.reports.html import png

    from .loading import load_climate, load_subject

    names = ["outbreak.csv", "outbreak.png"]
    if out is not None:
        check_folder(out, names, overwrite)
    subject, weather = load_subject(fit, choice), load_climate(climate, example, reading, fill_gaps)
    calendar = sn.outbreak_calendar(subject, choice.values, weather, state=state)
    print(calendar)
    _notes(subject if isinstance(subject, sn.Model) else subject.model, weather)
    if out is not None:
        contents: list[str | bytes] = [
            csv_text(calendar.to_frame().reset_index()),
            png(calendar.plot),
        ]
        write_files(out, dict(zip(names, contents, strict=True)), overwrite)
        print(f"Wrote {' and '.join(str(out / name) for name in names)}")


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
    ts: np.ndarray = np.arange((days or 3650) + 1) / structure_of(model).unit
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
