"""The functions that read a file or a DataFrame. pandas loads when one is called."""

import os
from typing import TYPE_CHECKING, Any, TypeAlias

from seasonal.tables.inspection import Inspection
from seasonal.tables.options import ReadOptions
from seasonal.tables.records import Cases, Weather

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series"


def _read(source: Source, want: str, options: dict[str, Any]) -> Inspection:
    from seasonal.tables.reader import read

    return read(source, want, ReadOptions.from_keywords(options))


def read_cases(source: Source, **options: Any) -> Cases:
    """Read cases, and any population and weather beside them, from a file or a DataFrame.

    The keywords are the fields of `ReadOptions`. Every location is read unless `location` names
    one. Raises `InputError`, with the cause and the remedy, where the table is wrong or ambiguous.
    """
    cases = _read(source, "cases", options).cases
    assert cases is not None
    return cases


def read_weather(source: Source, **options: Any) -> Weather:
    """Read temperature (°C) and rainfall (mm/day), dated or as monthly normals.

    Gaps are left as they are; see `Weather.filled`. The keywords are those of `read_cases`.
    """
    weather = _read(source, "weather", options).weather
    assert weather is not None
    return weather


def read_pair(cases: Source, climate: Source, **options: Any) -> tuple[Cases, Weather]:
    """Read a case file and a separate weather file under one set of options."""
    return read_cases(cases, **options), read_weather(climate, **options)


def inspect_table(source: Source, **options: Any) -> Inspection:
    """Read a table of cases, weather or both, and keep an account of how it was understood."""
    return _read(source, "any", options)
