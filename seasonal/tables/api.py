"""The functions that read a file or a DataFrame. pandas loads when one is called."""

import os
from typing import TYPE_CHECKING, Any, TypeAlias

from seasonal.errors import InputError

from .inspection import Inspection
from .options import ReadOptions, flag
from .records import Cases, Weather

if TYPE_CHECKING:
    import pandas as pd

    from .context import Want

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series"


def _read(source: Source, want: "Want", options: dict[str, Any]) -> Inspection:
    from .context import Context
    from .reader import read

    return read(source, Context(ReadOptions.from_keywords(options), want))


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
    """Read a case file and a separate weather file under one set of options.

    Each option applies to the file that it fits, and is an error only if it fits neither. Any
    weather in the case file is left unread. `location` selects in each file that has locations.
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
    return counts, weather


def inspect_table(source: Source, **options: Any) -> Inspection:
    """Read a table of cases, weather or both, and keep an account of how it was understood."""
    return _read(source, "any", options)
