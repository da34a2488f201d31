"""The groups of flags that commands share. A command takes a group as one dataclass argument."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fitting.problem.settings import FILL_GAPS, OPTIMISERS, Settings
from seasonal import InputError, Prior
from seasonal.internal import ReadOptions
from seasonal.tables import example_path

BAD_INPUT, NO_RESULT = 2, 3  # exit statuses


def option(text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar)


Out = Annotated[Path, option("The folder to write to.", metavar="DIR")]
Overwrite = Annotated[bool, option("Replace an earlier result.", "--overwrite")]
ClimateFile = Annotated[
    Path | None,
    option("A file of weather, in place of any in the case file.", "--climate", metavar="FILE"),
]
FillGaps = Annotated[
    str, option("What to do with a long gap in the weather.", metavar="error|mean-year")
]
Weather = Annotated[Path | None, option("A file of weather.", "--climate", metavar="FILE")]
SERIES_FORM = "NAME=COLUMN[,KEY=VALUE...]"
SeriesFlags = Annotated[
    list[str] | None,
    option(
        "One of several series: its name, and its column or its group in a long file. The keys "
        "are of, ages, population, completeness, tested, reporting, likelihood, minus and file, as "
        "in under5=cases_u5,ages=0-5,population=pop_u5. Repeat for more.",
        "--series",
        metavar=SERIES_FORM,
    ),
]
Pooled = Annotated[bool, option("Let several locations learn from each other.", "--pool")]
SavedFit = Annotated[Path | None, Argument(help="A saved fit, in place of --model.")]
Example = Annotated[
    str | None, option("Shipped weather in place of --climate: malawi.", metavar="NAME")
]


def assignments(texts: list[str] | None, flag: str, form: str) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    for name, sign, value in pairs:
        if not (name.strip() and sign and value.strip()):
            raise InputError(f"{flag} takes {form}, but got {name + sign + value!r}.")
    return {name.strip(): value for name, _, value in pairs}


def numbers(text: str, flag: str, separator: str = ",") -> list[float]:
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        raise InputError(f"{flag} takes numbers such as 0.25 or 1e-3, but got {text!r}.") from None


@dataclass(frozen=True)
class Source:
    """A file of cases or weather."""

    file: Annotated[Path | None, Argument(help="A table: CSV, TSV, xlsx, xls or ods.")] = None
    example: Annotated[
        str | None, option("Shipped data in place of FILE: malawi.", metavar="NAME")
    ] = None

    @property
    def path(self) -> Path:
        if self.file is not None and self.example is not None:
            raise InputError("Give either FILE or --example, not both.")
        if self.file is None and self.example is None:
            raise InputError("Give a FILE to read, or try --example malawi.")
        return self.file or example_path(str(self.example))


@dataclass(frozen=True)
class ModelFlags:
    model: Annotated[
        str | None,
        option(
            "field (the default), endemic, thermal, lifecycle, migration, density, or "
            "my_model.py:name.",
            metavar="NAME",
        ),
    ] = None
    preset: Annotated[str | None, option("One of the model's presets.", metavar="NAME")] = None
    rates: Annotated[str | None, option("For lifecycle.", metavar="table|climate")] = None
    stages: Annotated[int | None, option("For endemic: stages of incubation in the mosquito.")] = (
        None
    )
    ages: Annotated[
        str | None, option("For endemic: the edges between age bands, in years.", metavar="5,15")
    ] = None
    set: Annotated[
        list[str] | None, option("Give a parameter a value. Repeat for more.", metavar="NAME=VALUE")
    ] = None
    seed: Annotated[int, option("Seeds everything that is random.")] = Settings.seed

    @property
    def values(self) -> dict[str, Any]:
        given = assignments(self.set, "--set", "NAME=VALUE")
        parsed = {name: numbers(text, f"--set {name}") for name, text in given.items()}
        return {name: v[0] if len(v) == 1 else v for name, v in parsed.items()}


@dataclass(frozen=True)
class FitFlags:
    free: Annotated[
        str | None,
        option(
            "The parameters to estimate. It may hold reporting, NAME[INDEX], NAME_drift, "
            "NAME_season and NAME_by_COVARIATE. Begin with + to add to the default.",
            metavar="A,B,C",
        ),
    ] = None
    bounds: Annotated[
        list[str] | None,
        option("Bound a free parameter. Repeat for more.", metavar="NAME=LOW:HIGH"),
    ] = None
    prior: Annotated[
        list[str] | None,
        option(
            "A parameter's prior, as a 90% interval, or NAME=none. Repeat for more.",
            metavar="NAME=LOW:HIGH",
        ),
    ] = None
    surveys: Annotated[
        Path | None, option("A file of surveys, to fit beside the cases or alone.", metavar="FILE")
    ] = None
    campaigns: Annotated[
        Path | None, option("A file of the dated interventions that took place.", metavar="FILE")
    ] = None
    observe: Annotated[str, option("What the data count.", metavar="incidence|prevalence")] = (
        Settings.observe
    )
    likelihood: Annotated[str, option("The error model.", metavar="negbin|poisson|squares")] = (
        Settings.likelihood
    )
    start: Annotated[str, option("How the run begins.", metavar="initial|burn-in|orbit")] = (
        Settings.start
    )
    burn_in: Annotated[int, option("Years to run before the data.")] = Settings.burn_in
    starts: Annotated[int, option("How many starting points to try.")] = Settings.starts
    max_iterations: Annotated[
        int | None, option("For each start: 300, or 3,000 steps of adam or lbfgs.")
    ] = None
    optimiser: Annotated[str, option("What does the descent.", metavar="|".join(OPTIMISERS))] = (
        "scoring"
    )
    fill_gaps: FillGaps = FILL_GAPS

    def options(self) -> dict[str, Any]:
        given = assignments(self.bounds, "--bounds", "NAME=LOW:HIGH")
        bounds = {
            name: tuple(numbers(text, f"--bounds {name}", ":")) for name, text in given.items()
        }
        given = assignments(self.prior, "--prior", "NAME=LOW:HIGH")
        priors = {name: _prior(name, text) for name, text in given.items()}
        others = {key: value for key, value in vars(self).items() if key != "prior"}
        if self.max_iterations is None:
            del others["max_iterations"]
        return {**others, "bounds": bounds, "priors": priors}


def _prior(name: str, text: str) -> Prior | None:
    if text.strip().lower() == "none":
        return None
    if len(ends := numbers(text, f"--prior {name}", ":")) != 2:
        raise InputError(f"--prior takes NAME=LOW:HIGH, but got {name}={text}.")
    try:
        return Prior(ends[0], ends[1], "your own, from --prior")
    except InputError as error:
        raise InputError(f"--prior {name}: {error}") from None


@dataclass(frozen=True)
class Parallel:
    workers: Annotated[
        int | None, option("Start a local Dask cluster of this size.", metavar="N")
    ] = None
    scheduler: Annotated[str | None, option("Join your own Dask cluster.", metavar="ADDRESS")] = (
        None
    )


def _annotation(group: Any, field: dataclasses.Field[Any]) -> Any:
    if group is not ReadOptions:
        return field.type
    if field.name == "covariates":
        flag = option(field.metadata["help"], "--covariate", metavar="COLUMN")
        return Annotated[list[str] | None, flag]
    if field.name == "where":
        return Annotated[list[str] | None, option(field.metadata["help"], metavar="COLUMN=VALUE")]
    names = ["--day-first/--month-first"] if field.name == "day_first" else []
    return Annotated[field.type, option(field.metadata["help"], *names)]


def expand(command: Callable[..., None]) -> Callable[..., None]:
    """Give `command` one flag for each field of its dataclass arguments."""
    groups: dict[str, Any] = {}
    flat, by_name = [], inspect.Parameter.KEYWORD_ONLY
    for name, parameter in inspect.signature(command).parameters.items():
        group = parameter.annotation
        if not dataclasses.is_dataclass(group):
            flat.append(parameter.replace(kind=by_name))
            continue
        groups[name] = group
        flat += [
            inspect.Parameter(f.name, by_name, default=f.default, annotation=_annotation(group, f))
            for f in dataclasses.fields(group)
        ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        built = {
            name: group(**{f.name: given.pop(f.name) for f in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**built, **given)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
