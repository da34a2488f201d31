"""The command that makes a model usable from CHAP, the forecasting platform of DHIS2."""

import dataclasses
import json
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from fitting.saving.folders import write_files
from seasonal import InputError
from seasonal.internal import ReadOptions

from .flags import FitFlags, ModelFlags, Overwrite, Pooled, option

_ENTRIES = {
    "train": ("train_data", "model"),
    "predict": ("model", "historic_data", "future_data", "out_file"),
}
_COLUMNS = {"temperature": "mean_temperature", "rainfall": "rainfall"}


def _flags(*groups: Any) -> list[str]:
    """Those that give these groups their values again, from any folder."""
    words = []
    for group in groups:
        for field in dataclasses.fields(group):
            value = getattr(group, field.name)
            flag = "--" + field.name.replace("_", "-").replace("covariates", "covariate")
            if value == field.default:
                continue
            if isinstance(value, bool):
                words.append(flag if value else "--month-first")
            elif isinstance(value, Path) or (field.name == "model" and ".py" in value):
                words += [flag, str(Path(value).absolute())]
            else:
                words += [
                    f"{flag}={v}" for v in (value if isinstance(value, list | tuple) else [value])
                ]
    return words


def _project(name: str, drivers: tuple[str, ...], flags: list[str]) -> str:
    """The MLproject file. It names no environment, so CHAP runs the commands as they stand."""

    def literal(words: list[str]) -> str:  # CHAP fills in braces, and hands the rest to a shell
        return shlex.join(words).replace("{", "{{").replace("}", "}}")

    lines = [
        f"name: {json.dumps('seasonal_' + name)}",
        f"required_covariates: {json.dumps([_COLUMNS.get(d, d) for d in drivers])}",
        "meta_data:",
        f"  display_name: {json.dumps(f'seasonal: {name}')}",
        "  description: A seasonal transmission model, with a learned error model.",
        "entry_points:",
    ]
    for entry, parameters in _ENTRIES.items():
        start = literal([sys.executable, "-m", "fitting.cli", "chap", entry])
        command = " ".join([start, *(f"{{{p}}}" for p in parameters), literal(flags)]).strip()
        lines += [f"  {entry}:", "    parameters:", *(f"      {p}: str" for p in parameters)]
        lines.append(f"    command: {json.dumps(command, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def chap(
    choice: ModelFlags,
    flags: FitFlags,
    reading: ReadOptions,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[DIR | train DATA MODEL | predict MODEL HISTORY FUTURE OUT]"),
    ] = None,
    out: Annotated[Path | None, option("The folder to write to, as DIR.", metavar="DIR")] = None,
    pool: Pooled = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a folder with an MLproject file for CHAP, the forecasting platform of DHIS2.

    The other flags choose the model and its fit, as in `fit`. CHAP then calls `train` and `predict`
    with them.
    """
    from .loading import given, load_options

    entry, *paths = words or [""]
    if entry in _ENTRIES and len(paths) != len(_ENTRIES[entry]):
        raise InputError(f"`chap {entry}` takes {' '.join(_ENTRIES[entry]).upper()}.")
    if entry not in _ENTRIES and (paths or bool(entry) == (out is not None)):
        raise InputError("Give one folder to write to, as in `seasonal chap --out DIR`.")
    model, driven, options = load_options(choice, flags, reading)
    if entry not in _ENTRIES:
        folder, chosen = out or Path(entry), [*_flags(choice, flags, reading), *["--pool"] * pool]
        write_files(folder, {"MLproject": _project(model.name, driven.weather, chosen)}, overwrite)
        print(f"Wrote {folder / 'MLproject'}. Try: chap evaluate {folder} --dataset-csv FILE")
        return
    from fitting.forecasting.chap import Service

    service = Service.of(model, options, given(reading), pool)
    for warning in getattr(service, entry)(*map(Path, paths)):
        print(f"Warning: {warning}", file=sys.stderr)
