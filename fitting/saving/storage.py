"""result.json: the saved form of a fit. It is plain JSON, and every released format must open."""

import dataclasses
import json
import math
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fitting.estimation.diagnostics import Scores
from fitting.problem.settings import Settings
from seasonal import Climate, InputError, Model
from seasonal.internal import Signal, csv_text
from seasonal.tables import Cases

from .folders import write_files
from .provenance import restore_model

if TYPE_CHECKING:
    from fitting.result import Fit

FORMAT_VERSION = 1
FILES = ("fitted.csv", "report.html", "result.json")


def plain(value: Any) -> Any:
    """`value` as strict JSON: NaN is null, and an infinity is a string."""
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: plain(v) for key, v in value.items()}
    if hasattr(value, "tolist"):
        return plain((value.astype(str) if value.dtype.kind == "M" else value).tolist())
    if isinstance(value, list | tuple):
        return [plain(v) for v in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def json_text(document: dict[str, Any]) -> str:
    """One line for each top-level key, so that the head of the file can be read by eye."""
    lines = (
        f" {json.dumps(k)}: {json.dumps(plain(v), allow_nan=False)}" for k, v in document.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _array(value: Any) -> Any:
    return np.array(value, float)  # NumPy reads None as NaN, and "Infinity" as itself


def _number(value: Any) -> Any:
    return _array(value) if isinstance(value, list) else float(_array(value))


def save(fit: "Fit", directory: str | PathLike[str], report: str, overwrite: bool) -> None:
    fields = {f.name: getattr(fit, f.name) for f in dataclasses.fields(fit) if f.name != "base"}
    document = {"format_version": FORMAT_VERSION, "seed": fit.settings.seed, **fields}
    contents = (csv_text(fit.to_frame()), report, json_text(document))
    write_files(directory, dict(zip(FILES, contents, strict=True)), overwrite)


def read(directory: str | PathLike[str], model: Model | None) -> dict[str, Any]:
    """The fields of a saved fit."""
    path = Path(directory)
    path = path if path.is_file() else path / "result.json"
    try:
        document = json.loads(path.read_text(encoding="utf-8"))
        if document["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {document['format_version']}, and this version of seasonal "
                f"reads up to {FORMAT_VERSION}. Upgrade seasonal."
            )
        return _fields(document, model)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give the folder that a fit was saved in."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or is not a saved fit ({type(error).__name__}: {error}). Restore "
            "it, or fit again."
        ) from None


def _fields(document: dict[str, Any], model: Model | None) -> dict[str, Any]:
    kept = (
        "name",
        "location",
        "r0_determined",
        "r0_doubt",
        "r0_basis",
        "converged",
        "warnings",
        "notes",
    )
    fields = {
        k: document[k]
        for k in (*kept, "flat_directions", "versions", "input_hashes", "declaration")
    }
    for key in (
        "r0",
        "r0_averaged",
        "objective",
        "inflation",
        "season",
        "fitted",
        "band",
        "residuals",
        "hessian",
    ):
        fields[key] = _number(document[key])
    for key in ("estimates", "terms", "r0_by_year"):
        fields[key] = {name: _number(value) for name, value in document[key].items()}
    fields["r0_interval"] = tuple(map(_number, document["r0_interval"]))
    fields["waterfall"] = [*map(_number, document["waterfall"])]
    fields["intervals"] = {
        name: {**e, **{k: _number(e[k]) for k in ("value", "low", "high")}}
        for name, e in document["intervals"].items()
    }
    fields["scores"] = {
        name: Scores(**{k: _number(v) for k, v in s.items()})
        for name, s in document["scores"].items()
    }
    fields["settings"], fields["cases"] = (
        Settings(**document["settings"]),
        Cases(**document["cases"]),
    )
    fields["climate"] = document["climate"] and _climate(**document["climate"])
    for parameter in fields["declaration"]["parameters"].values():
        parameter["range"] = parameter["range"] and tuple(map(_number, parameter["range"]))
    fields["base"] = restore_model(fields["declaration"], model)
    return fields


def _climate(signal: dict[str, Any], edges: list[int], notes: list[str]) -> Climate:
    values, waves = (
        {k: _array(v) for k, v in signal[part].items()} for part in ("values", "waves")
    )
    knots = None if signal["knots"] is None else _array(signal["knots"])
    return Climate(
        Signal(values, knots, waves, signal["period"], signal["dated"]), tuple(edges), tuple(notes)
    )
