"""Read the data of a fit: the cases of a file, or the series that --series describes."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fitting.problem.series import Series, SeriesList, exposure
from fitting.problem.settings import split_at_commas
from seasonal import Cases, InputError, Model, SeasonalWarning
from seasonal.internal import ReadOptions, is_of_an_age, unknown
from seasonal.tables import Inspection, inspect_table

from .flags import SERIES_FORM, FitFlags, ModelFlags, Source, assignments
from .loading import given, load_cases, load_options, without_unread_weather

_KEYS = ("of", "ages", "population", "completeness", "tested", "reporting", "likelihood", "minus")

Description = dict[str, str]
"""The keys of one --series, with its "name" and "column"."""


def described(text: str) -> Description:
    first, *rest = split_at_commas(text)
    name, sign, column = (part.strip() for part in first.partition("="))
    if not name or (sign and not column):
        raise InputError(f"--series takes {SERIES_FORM}, but got {text!r}.")
    options = {k: v.strip() for k, v in assignments(rest, "--series", SERIES_FORM).items()}
    for key in (key for key in options if key not in (*_KEYS, "file")):
        raise unknown("option of --series", key, (*_KEYS, "file"))
    if "tested" in options:
        options |= {"population": options.pop("tested"), "likelihood": "binomial"}
    return options | {"name": name, "column": column or name}


def load_series(
    descriptions: list[Description],
    file: Path,
    climate: Path | None,
    reading: ReadOptions,
    model: Model,
) -> list[Series]:
    if reading.cases_column:
        raise InputError("--series names its own columns. Leave --cases-column out.")
    descriptions = [{"file": str(file)} | own for own in descriptions]
    guessed = {
        own["name"]: _inspected(own, reading, model)
        for own in descriptions
        if "population" not in own and own.get("likelihood") != "binomial"
    }
    as_read = []
    for own in descriptions:
        column, whole = _population(own, descriptions, guessed)
        options = replace(_options(own, reading), population_column=column)
        as_read.append(_series(own, load_cases(Path(own["file"]), climate, options, model), whole))
    names, found = SeriesList.of(as_read).names, []
    for own, series in zip(descriptions, as_read, strict=True):
        if (part := own.get("minus")) and (part == series.name or part not in names):
            raise unknown("series to subtract:", part, [x for x in names if x != series.name])
        found.append(_less(series, as_read[names.index(part)]) if part else series)
    return found


def _population(
    own: Description, descriptions: list[Description], guessed: dict[str, Inspection]
) -> tuple[str, bool]:
    """A series' column of population, and whether that is everybody's.

    If it names none, it takes the file's. That is everybody's if the other series of the file get
    the same numbers, or if there are none and the file is wide.
    """
    if own["name"] not in guessed:
        return own.get("population", "none"), False
    seen = guessed[own["name"]]
    others = [x for x in descriptions if x is not own and x["file"] == own["file"]]
    claimed = {x["population"] for x in others if "ages" in x and "population" in x}
    if not seen.population or (seen.population in claimed and not seen.group):
        return "none", False
    if is_of_an_age(seen.population):
        raise InputError(
            f"{seen.population!r} seems to be the population of some ages, and the series "
            f"{own['name']!r} names none. Give it population=COLUMN, or population=none."
        )
    beside = [guessed[x["name"]] for x in others if x["name"] in guessed]
    if not beside:
        return seen.population, not seen.group
    return seen.population, all(_agree(seen, other) for other in beside)


def _agree(first: Inspection, second: Inspection) -> bool:
    """Whether two series have the same population, in the rows where both have one."""
    both = first.to_frame().merge(second.to_frame(), on=["location", "start"])
    both = both[["population_x", "population_y"]].dropna()
    return bool((both["population_x"] == both["population_y"]).all())


def _options(own: Description, reading: ReadOptions) -> ReadOptions:
    columns: dict[str, Any] = {
        f"{key}_column": own[key] for key in ("population", "completeness") if key in own
    }
    return replace(reading, cases_column=own["column"], **columns)


def _inspected(own: Description, reading: ReadOptions, model: Model) -> Inspection:
    """Only to learn what is guessed. The reading that counts gives the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeasonalWarning)
        return inspect_table(
            own["file"], **(without_unread_weather(model) | given(_options(own, reading)))
        )


def _series(own: Description, cases: Cases, whole: bool) -> Series:
    keywords: dict[str, Any] = {key: own[key] for key in own.keys() & {"ages", "likelihood"}}
    if "reporting" in own:
        try:
            keywords["reporting"] = float(own["reporting"])
        except ValueError:
            keywords["reporting"] = own["reporting"]
    return Series(cases, own.get("of"), name=own["name"], whole_population=whole, **keywords)


def _less(series: Series, part: Series) -> Series:
    """The counts less those of a `part` as it was read, and the population too."""
    whole, other = series.cases, part.cases
    pair = f"the series {part.name!r} from {series.name!r}"
    rows = (
        np.array_equal(getattr(whole, k), getattr(other, k)) for k in ("start", "end", "location")
    )
    if not all(rows):
        raise InputError(f"To subtract {pair}, both need the same rows. Read them from one file.")
    if not np.array_equal(exposure(series), exposure(part)):
        raise InputError(f"To subtract {pair}, both need the same completeness. Give them that.")
    if (negative := whole.values < other.values).any():
        raise InputError(
            f"Subtracting {pair} leaves fewer than no cases on {whole.start[negative][0]}. Correct "
            "that row, or leave it blank."
        )
    population, is_everybody = whole.population, part.whole_population or other.population is None
    if population is not None and other.population is not None and not is_everybody:
        population = population - other.population
        if (population <= 0).any():
            raise InputError(f"Subtracting {pair} leaves nobody. Check their populations.")
    rest = replace(
        whole,
        values=whole.values - other.values,
        population=population,
        censored=None,
        at_least=None,
    )
    return replace(series, cases=rest, whole_population=is_everybody and population is not None)


def load_inputs(
    source: Source,
    climate: Path | None,
    choice: ModelFlags,
    flags: FitFlags,
    reading: ReadOptions,
    texts: list[str] | None,
) -> tuple[Model, SeriesList, dict[str, Any]]:
    """The model, the data, and the keywords of `fit`. `texts` are those of --series."""
    descriptions = [described(text) for text in texts or ()]
    names = (own.get("reporting", "") for own in descriptions)
    shares = tuple(name for name in names if name.isidentifier())
    model, driven, options = load_options(choice, flags, reading, shares)
    if not descriptions:
        return model, SeriesList.of(load_cases(source.path, climate, reading, driven)), options
    series = load_series(descriptions, source.path, climate, reading, driven)
    return model, SeriesList.of(series), options
