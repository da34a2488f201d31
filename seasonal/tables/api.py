"""The functions that read a file or a DataFrame. pandas loads when one is called."""

import os
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, Unpack

from seasonal._core.keywords import spelled_out
from seasonal.errors import InputError

from .campaigns import Campaigns
from .inspection import Inspection
from .joining import join
from .options import ReadKeywords, ReadOptions, flag
from .records import Cases, Weather
from .surveys import Surveys

if TYPE_CHECKING:
    import pandas as pd

    from .context import Want

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series"


def _read(source: Source, want: "Want", options: ReadKeywords) -> Inspection:
    from .context import Context
    from .reader import read

    return read(source, Context(ReadOptions.from_keywords(options), want))


@spelled_out()
def read_cases(source: Source, **options: Unpack[ReadKeywords]) -> Cases:
    """Read cases, and any population and weather beside them, from a file or a DataFrame.

    Each keyword overrides a guess. Whatever is left out is worked out from the file.

    Args:
        source: a path, a DataFrame or a Series.
        location: read only this location. The default is every one.
        cases_column: the column of cases, or an indicator or a group in a long file, such as
            "0-4". "a+b" adds two columns.
        time_column, location_column: name several with commas, as in "year,week".
        population_column, rainfall_column: a column, or "none".
        temperature_column: a column of means, a "minimum,maximum" pair, or "none".
        temperature_unit: "C", "F", "K", or "0.1C" for tenths of a degree.
        rainfall_unit: "mm", "cm", "m", "in" or "0.1mm" for each row's total, or a rate such as
            "mm/day".
        weeks: "iso" weeks start on Monday, and "mmwr" weeks on Sunday. "jan1" counts from 1
            January, and "excel" as WEEKNUM does.
        day_first: true if 01/02/2020 is 1 February.
        date_marks: whether a row's date is the "start" or the "end" of its period.
        sheet: the sheet of a workbook, by name or by number from 1.
        encoding, separator, decimal: of a text file, such as "cp1252", ";" and ",".
        covariates: one or more columns of other drivers, such as humidity, each as "COLUMN" or
            "NAME=COLUMN". They come back in `weather.covariates`, as written.
        count_by: each row is one patient, to be counted by "day", "week" or "month".
        add_over: add up the rows of a period that differ in these columns, as in "age,sex", or
            in any: "all".
        completeness_column: the column of the share of reports received, as fractions or as
            percentages marked %. It is read only when named.
        where: keep only some rows, as `{column: value}` or as one or more "COLUMN=VALUE". A row
            must match in every column named, and may have any of the values given for one.

    Returns:
        `Cases`, with one row for each location and period.

    Raises:
        InputError: the table is wrong or ambiguous. The message gives the cause and the remedy.

    Example:
        >>> import seasonal as sn
        >>> sn.read_cases(sn.tables.example_path("malawi"), location="Phalombe").locations
        ('Phalombe',)
    """
    cases = _read(source, "cases", options).cases
    assert cases is not None
    return cases


@spelled_out()
def read_weather(source: Source, **options: Unpack[ReadKeywords]) -> Weather:
    """Read temperature (°C), rainfall (mm/day) and any covariates, dated or as normals.

    Args:
        source: a path, a DataFrame or a Series.
        options: as in `read_cases`.

    Returns:
        `Weather`, with its gaps left as they are; see `Weather.filled`.
    """
    weather = _read(source, "weather", options).weather
    assert weather is not None
    return weather


@spelled_out()
def read_pair(
    cases: Source, climate: Source, **options: Unpack[ReadKeywords]
) -> tuple[Cases, Weather]:
    """Read a case file and a separate weather file under one set of options.

    Each option applies to the file that it fits, and is an error only if it fits neither. Any
    weather in the case file is left unread. `location` selects in each file that has locations.
    Each covariate may be in either file, and comes back in the `Weather`.

    Args:
        cases, climate: each a path, a DataFrame or a Series.
        options: as in `read_cases`.

    Returns:
        The `Cases` and the `Weather`.
    """
    from .context import Context
    from .reader import read

    chosen = ReadOptions.from_keywords(options)
    first, second = Context(chosen, "cases", shared=True), Context(chosen, "weather", shared=True)
    counts = read(cases, first, with_weather=False).cases
    weather = read(climate, second).weather
    assert counts is not None and weather is not None
    if "location" in first.unfit and not weather.locations:
        raise first.unfit["location"]
    for option in sorted(first.unfit.keys() & second.unfit.keys()):
        raise InputError(f"{flag(option)} fits neither file. {first.unfit[option]}")
    for request in sorted(first.absent.keys() & second.absent.keys()):
        raise InputError(
            f"{request} fits neither file. In the case file: {first.absent[request]} "
            f"In the weather file: {second.absent[request]}"
        )
    if counts.weather is not None:
        weather, counts = join(weather, counts.weather), replace(counts, weather=None)
    return counts, weather


@spelled_out()
def inspect_table(source: Source, **options: Unpack[ReadKeywords]) -> Inspection:
    """Read a table of cases, weather or both, and keep an account of how it was understood.

    Args:
        source: a path, a DataFrame or a Series.
        options: as in `read_cases`.

    Returns:
        An `Inspection`, whose `describe` lists the choices made.
    """
    return _read(source, "any", options)


def read_surveys(
    source: Source, *, shares: Collection[str] = (), day_first: bool | None = None
) -> Surveys:
    """Read surveys: each a period with `positive,examined` or with `estimate,low,high`.

    Args:
        source: a path or a DataFrame.
        shares: the values of `observes` that are shares, besides any that contains "prevalence".
            Shares come back as fractions, whether or not they were written as percentages.
        day_first: true if 01/02/2020 is 1 February.

    Returns:
        `Surveys`, in the order of the table's rows.

    Raises:
        InputError: the table is wrong or ambiguous. The message gives the cause and the remedy.
    """
    from .survey_reader import read

    return read(source, [shares] if isinstance(shares, str) else shares, day_first)


def read_campaigns(source: Source, *, day_first: bool | None = None) -> Campaigns:
    """Read campaigns: each a `date`, an `intervention` and a `coverage`, with optional details.

    Args:
        source: a path or a DataFrame.
        day_first: true if 01/02/2020 is 1 February.

    Returns:
        `Campaigns`, in the order of the table's rows.

    Raises:
        InputError: the table is wrong or ambiguous. The message gives the cause and the remedy.
    """
    from .campaign_reader import read

    return read(source, day_first)
