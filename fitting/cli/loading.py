"""Turn flags into models, cases and climates."""

import importlib.util
import sys
import traceback
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from fitting.saving.folders import check_folder
from seasonal import Climate, InputError, Model, SolveError, read_climate
from seasonal.internal import LIMITS, FillGaps, ReadOptions, build, unknown
from seasonal.tables import Cases, read_cases, read_pair

from .flags import FitFlags, ModelFlags, Source, numbers

if TYPE_CHECKING:
    from fitting.result import Fit
    from fitting.studies.fits import Fits


def load_model(flags: ModelFlags, extra: tuple[str, ...] = ()) -> Model:
    """The model with its --set values, leaving out any `extra` names that it does not have."""
    name = flags.model or "field"
    if ".py" not in name:
        ages = None if flags.ages is None else numbers(flags.ages, "--ages")
        model = build(name, flags.preset, flags.rates, flags.stages, ages)
    elif flags.preset or flags.rates or flags.stages is not None or flags.ages is not None:
        raise InputError(
            "--preset, --rates, --stages and --ages belong to built-in models. Use --set with your "
            "own."
        )
    else:
        model = _from_file(name)
    return model.replace(
        params={k: v for k, v in flags.values.items() if k in model.params or k not in extra}
    )


def load_subject(fit: Path | None, flags: ModelFlags) -> "Model | Fit":
    """A saved fit, or else the model. Neither has the --set values yet."""
    unset = replace(flags, set=None)
    if fit is None:
        return load_model(unset)
    from fitting.result import load

    return load(fit, load_model(unset) if flags.model else None)


def load_fits(folder: Path, model: str | None) -> "tuple[Fits, bool]":
    """The fits in a folder by their locations, and whether it is one of many locations."""
    from fitting.result import load
    from fitting.studies.fits import Fits
    from fitting.studies.locations import listed

    own = None if model is None else load_model(ModelFlags(model))
    several = not (folder / "result.json").exists() and (folder / "summary.csv").is_file()
    folders, failed = listed(folder) if several else ([folder], [])
    fits = {each.location: each for each in (load(path, own) for path in folders)}
    return Fits(fits, {place: SolveError("Its fit failed.") for place in failed}), several


def check_beside_fit(out: Path, names: Iterable[str], overwrite: bool) -> None:
    if (out / "result.json").exists() or (out / "summary.csv").exists():
        raise InputError(f"{out} holds a fit, whose report would be lost. Choose another --out.")
    check_folder(out, names, overwrite)


def _from_file(reference: str) -> Model:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"Name the model inside the file too, as in --model {reference}:model.")
    if not (path := Path(file).absolute()).is_file():
        raise InputError(f"There is no file {file}. Check the path given to --model.")
    spec = importlib.util.spec_from_file_location("_seasonal_user_model", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # for the modules beside it
    try:
        spec.loader.exec_module(module)
        if not hasattr(module, name):
            raise unknown(f"name in {file}:", name, [n for n in vars(module) if n[0] != "_"])
        found = getattr(module, name)
        found = found() if callable(found) else found
    except InputError:
        raise
    except Exception as error:  # whatever the user's own code raises
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(
            f"{file}{where}: {type(error).__name__}: {error}. Correct that file."
        ) from None
    finally:
        del sys.modules[spec.name]  # so that its functions travel to workers by value
    if not isinstance(found, Model):
        raise InputError(
            f"{reference} is a {type(found).__name__}. Name a Model, or a function that returns "
            "one."
        )
    return found.replace(name=name) if found.name == "model" else found


def given(reading: ReadOptions) -> dict[str, Any]:
    return {name: value for name, value in vars(reading).items() if value is not None}


def without_unread_weather(model: Model) -> dict[str, Any]:
    reads = any(name in LIMITS for name in model.weather)
    return {} if reads else {"temperature_column": "none", "rainfall_column": "none"}


def load_cases(file: Path, climate: Path | None, reading: ReadOptions, model: Model) -> Cases:
    """The cases, carrying the weather of `climate` if that is given."""
    if climate is None:
        return read_cases(file, **(without_unread_weather(model) | given(reading)))
    if model.no_climate:
        raise InputError(model.no_climate)
    cases, weather = read_pair(file, climate, **given(reading))
    return replace(cases, weather=weather)


def load_climate(
    file: Path | None, example: str | None, reading: ReadOptions, fill_gaps: str
) -> Climate | None:
    if file is None and example is None:
        if given(reading):
            raise InputError(
                "--location and the reading flags need a file. Give --climate FILE too."
            )
        return None
    return read_climate(
        Source(file, example).path, fill_gaps=cast(FillGaps, fill_gaps), **given(reading)
    )


def load_options(
    choice: ModelFlags, flags: FitFlags, reading: ReadOptions, shares: tuple[str, ...] = ()
) -> tuple[Model, Model, dict[str, Any]]:
    """The model, the same with the effects that are to be fitted, and the keywords of `fit`.

    `shares` are the names that series give their reporting, which --set may give values.
    """
    from fitting.problem import campaigns
    from fitting.problem.settings import Settings
    from fitting.problem.surveys import read
    from fitting.problem.terms import with_effects

    model = load_model(choice, extra=("reporting", *shares))
    options = {**flags.options(), "seed": choice.seed}
    if "reporting" not in model.params:
        options["reporting"] = choice.values.get("reporting", Settings.reporting)
    if own := {k: v for k, v in choice.values.items() if k in shares and k not in model.params}:
        options["params"] = own
    options["campaigns"] = campaigns.read(flags.campaigns, reading.day_first)
    options["surveys"] = read(flags.surveys, model, reading.day_first)
    named = Settings.of({key: options[key] for key in ("free", "priors")}).named_free
    return model, with_effects(model, (*model.free, *named)), options


def load_surveys_alone(
    climate: Path | None, choice: ModelFlags, flags: FitFlags, reading: ReadOptions
) -> tuple[Model, Climate | None, dict[str, Any]]:
    model, _, options = load_options(choice, flags, reading)
    if reading.location is not None:
        every, options["surveys"] = options["surveys"], options["surveys"].select(reading.location)
        if not len(options["surveys"]):
            raise unknown("location", reading.location, every.locations)
    weather = None if climate is None else load_climate(climate, None, reading, flags.fill_gaps)
    return model, weather, options
