"""Read the data of a fit: the cases of a file, or the series that --series describes."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fitting.problem.series import Series, SeriesList
from fitting.problem.settings import split_at_commas
from seasonal import Cases, InputError, Model, SeasonalWarning
from seasonal.internal import ReadOptions, unknown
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
    """A series that names no population takes the file's.

    In a long file that is its own group's. It is everybody's if it is the same for all the series.
    """
    if reading.cases_column:
        raise InputError("--series names its own columns. Leave --cases-column out.")
    guessed = {
        own["name"]: _inspected(Path(own.get("file", file)), _options(own, reading), model)
        for own in descriptions
        if "population" not in own
    }
    populations = (seen.cases.population for seen in guessed.values() if seen.cases)
    sizes = {np.nansum(own) for own in populations if own is not None}
    found = []
    for own in descriptions:
        options, whole = _options(own, reading), False
        if (seen := guessed.get(own["name"])) and seen.population:
            options = replace(options, population_column=seen.population)
            whole = len(sizes) == 1 and (len(guessed) > 1 or not seen.group)
        cases = load_cases(Path(own.get("file", file)), climate, options, model)
        found.append(_series(own, cases, whole))
    by_name = dict(zip(SeriesList.of(found).names, found, strict=True))
    for own in (own for own in descriptions if "minus" in own):
        if own["minus"] not in by_name.keys() - {own["name"]}:
            raise unknown("series to subtract:", own["minus"], by_name.keys() - {own["name"]})
        by_name[own["name"]] = _less(by_name[own["name"]], by_name[own["minus"]])
    return list(by_name.values())


def _options(own: Description, reading: ReadOptions) -> ReadOptions:
    columns: dict[str, Any] = {
        f"{key}_column": own[key] for key in ("population", "completeness") if key in own
    }
    return replace(reading, cases_column=own["column"], **columns)


def _inspected(file: Path, options: ReadOptions, model: Model) -> Inspection:
    """Only to learn what is guessed. The reading that counts gives the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeasonalWarning)
        return inspect_table(file, **(without_unread_weather(model) | given(options)))


def _series(own: Description, cases: Cases, whole: bool) -> Series:
    keywords: dict[str, Any] = {key: own[key] for key in own.keys() & {"ages", "likelihood"}}
    if "reporting" in own:
        try:
            keywords["reporting"] = float(own["reporting"])
        except ValueError:
            keywords["reporting"] = own["reporting"]
    return Series(cases, own.get("of"), name=own["name"], whole_population=whole, **keywords)


def _less(series: Series, part: Series) -> Series:
    """The counts less those of a `part` of them, and the population too if that has its own."""
    whole, other = series.cases, part.cases
    pair = f"the series {part.name!r} from {series.name!r}"
    rows = (
        np.array_equal(getattr(whole, k), getattr(other, k)) for k in ("start", "end", "location")
    )
    if not all(rows):
        raise InputError(f"To subtract {pair}, both need the same rows. Read them from one file.")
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
    return replace(series, cases=rest, whole_population=is_everybody)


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
