"""result.json: the saved form of a fit. It is plain JSON, and every released format must open."""

import dataclasses
import json
import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fitting.estimation.diagnostics import Scores
from fitting.estimation.estimates import Estimate
from fitting.estimation.posterior import Interval
from fitting.estimation.ridge import SavedRidge
from fitting.problem.common import CommonPrior
from fitting.problem.series import Series, SeriesList, saved_name
from fitting.problem.settings import Settings
from fitting.problem.surveys import observed
from fitting.problem.verdict import Verdict
from seasonal import Climate, InputError, Model, Prior
from seasonal.internal import (
    Campaign,
    Campaigns,
    Signal,
    Surveys,
    csv_text,
    parameter_layout,
    structure_of,
)
from seasonal.tables import Cases

from . import migration
from .folders import write_files
from .provenance import restore_model

if TYPE_CHECKING:
    from fitting.result import Fit

FORMAT_VERSION = 3
SURVEYS = "surveys.csv"
_CODE = ("solver", "optimiser")  # settings that are not saved

# How each field is read back. Each format added to the one before and changed nothing in it, so a
# field that a file's format lacks keeps its default.
_AS_IS = (
    *(
        "name",
        "location",
        "r0_determined",
        "r0_doubt",
        "r0_basis",
        "converged",
        "warnings",
        "notes",
    ),
    *("flat_directions", "versions", "input_hashes", "declaration", "r0_method"),
    *("estimated_at", "optimiser"),
)
_NUMBERS = (
    *("r0", "r0_averaged", "objective", "inflation", "season", "fitted", "band", "residuals"),
    *("hessian", "r0_narrowing", "imported_share", "force", "prior_band", "survey_fitted"),
    *("survey_residuals", "loss"),
)
_SINCE_FORMAT_2 = (
    *("r0_method", "r0_prior", "r0_narrowing", "r0_rests_on", "outputs", "imported_share", "force"),
    *("prior_band", "surveys", "survey_fitted", "survey_residuals"),
)
_SINCE_FORMAT_3 = ("estimated_at", "optimiser", "loss", "verdicts", "optimum", "ridge")
_PRIVATE = ("optimum", "ridge")  # as fields, they begin with an underscore


def file_names(surveys: Surveys | None) -> tuple[str, ...]:
    return ("fitted.csv", *([] if surveys is None else [SURVEYS]), "report.html", "result.json")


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


def _flat(value: Any) -> Any:
    """A pytree's numbers as one vector."""
    return parameter_layout({"": value}).fit("", value)


def save(fit: "Fit", directory: str | PathLike[str], report: str, overwrite: bool) -> None:
    fields = {f.name.lstrip("_"): getattr(fit, f.name) for f in dataclasses.fields(fit)}
    del fields["base"]
    fields["settings"] = {k: v for k, v in vars(fit.settings).items() if k not in _CODE}
    fields["settings"]["likelihood"] = saved_name(fit.settings.likelihood)
    # The first series keeps its data under "cases", where every format has them.
    fields["series"] = [
        vars(own) | {"likelihood": saved_name(own.likelihood)} for own in fit._series
    ]
    del fields["series"][0]["cases"]
    for key in ("estimates", "optimum"):
        fields[key] = fields[key] and {name: _flat(value) for name, value in fields[key].items()}
    document = {"format_version": FORMAT_VERSION, "seed": fit.settings.seed, **fields}
    files = {"fitted.csv": csv_text(fit.to_frame())}
    if fit.surveys is not None:
        table = fit.surveys.to_frame().assign(
            observed=observed(fit.surveys), fitted=fit.survey_fitted
        )
        files[SURVEYS] = csv_text(table)
    stale = fit.surveys is None and _had_surveys(Path(directory))
    write_files(
        directory, files | {"report.html": report, "result.json": json_text(document)}, overwrite
    )
    if stale:
        (Path(directory) / SURVEYS).unlink(missing_ok=True)


def _had_surveys(folder: Path) -> bool:
    """Whether a surveys.csv there was written by the fit that is being replaced."""
    try:
        return bool(json.loads((folder / "result.json").read_text(encoding="utf-8"))["surveys"])
    except (OSError, ValueError, KeyError, TypeError):
        return False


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
    readers: dict[str, Callable[[Any], Any]] = {
        **dict.fromkeys(_AS_IS, lambda value: value),
        **dict.fromkeys(_NUMBERS, _number),
        **dict.fromkeys(("estimates", "terms", "r0_by_year", "r0_rests_on"), _each(_number)),
        **dict.fromkeys(("r0_interval", "r0_prior"), lambda pair: tuple(map(_number, pair))),
        **dict.fromkeys(("intervals", "outputs"), _each(_estimate)),
        "waterfall": lambda values: [*map(_number, values)],
        "scores": _each(lambda scores: Scores(**_each(_number)(scores))),
        "settings": _settings,
        "surveys": lambda surveys: surveys and Surveys(**surveys),
        "climate": lambda climate: climate and _climate(**climate),
        "verdicts": lambda verdicts: [_verdict(**each) for each in verdicts],
        "optimum": lambda values: values and _each(_number)(values),
        "ridge": lambda ridge: ridge and _ridge(**ridge),
    }
    version = document["format_version"]
    absent = {1: _SINCE_FORMAT_2 + _SINCE_FORMAT_3, 2: _SINCE_FORMAT_3}.get(version, ())
    fields = {
        f"_{key}" if key in _PRIVATE else key: reader(document[key])
        for key, reader in readers.items()
        if key not in absent
    }
    first, *others = document.get("series", [{}])
    each = (first | {"cases": document["cases"]}, *others)
    fields["_series"] = SeriesList(tuple(_series(**own) for own in each))
    fields["cases"] = fields["_series"].each[0].cases
    fields["_inflations"] = tuple(
        _array(document.get("inflations", [fields["inflation"]])).tolist()
    )
    if controlled := document.get("r0_with_campaigns"):
        fields["r0_with_campaigns"] = Interval(*map(_number, controlled))
    if common := document.get("common"):
        fields["common"] = CommonPrior.of(common)
    for parameter in fields["declaration"]["parameters"].values():
        parameter["range"] = parameter["range"] and tuple(map(_number, parameter["range"]))
    if version < 3:
        fields |= migration.added_in_format_3(fields)
    if (base := restore_model(fields["declaration"], model)) is not None:
        layout = structure_of(base).params
        for values in (fields["estimates"], fields.get("_optimum") or {}):
            values |= {k: layout.restored(k, values[k]) for k in dict(layout.trees) if k in values}
    fields["base"] = base
    return fields


def _each(reader: Callable[[Any], Any]) -> Callable[[dict[str, Any]], dict[str, Any]]:
    return lambda values: {name: reader(value) for name, value in values.items()}


def _estimate(saved: dict[str, Any]) -> Estimate:
    numbers = ("value", "low", "high", "prior_low", "prior_high", "narrowing")
    return Estimate(**{k: _number(v) if k in numbers else v for k, v in saved.items()})


def _series(cases: dict[str, Any], ages: list[Any] | None = None, **others: Any) -> Series:
    return Series(Cases(**cases), ages=ages and _array(ages).tolist(), **others)


def _verdict(code: str, subjects: list[str], numbers: dict[str, Any], series: str = "") -> Verdict:
    return Verdict(code, tuple(subjects), _each(_number)(numbers), series)


def _ridge(closed: bool, **arrays: Any) -> SavedRidge:
    return SavedRidge(closed=closed, **_each(_array)(arrays))


def _campaign(row: dict[str, Any]) -> Campaign:
    return Campaign(**row | {"half_life": row["half_life"] and _number(row["half_life"])})


def _settings(saved: dict[str, Any]) -> Settings:
    priors = {name: prior and Prior(**prior) for name, prior in saved.get("priors", {}).items()}
    if table := saved.get("campaigns"):
        table = Campaigns(tuple(map(_campaign, table["rows"])), tuple(table["notes"]))
    return Settings(**{**saved, "priors": priors, "campaigns": table})


def _climate(signal: dict[str, Any], edges: list[int], notes: list[str]) -> Climate:
    values, waves = (
        {k: _array(v) for k, v in signal[part].items()} for part in ("values", "waves")
    )
    knots = None if signal["knots"] is None else _array(signal["knots"])
    return Climate(
        Signal(values, knots, waves, signal["period"], signal["dated"]), tuple(edges), tuple(notes)
    )
