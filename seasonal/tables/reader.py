"""From a source to checked records."""

from typing import Any

import numpy as np
import pandas as pd

from seasonal.errors import InputError
from seasonal.tables.inspection import Inspection
from seasonal.tables.options import ReadOptions
from seasonal.tables.records import Cases, Weather

_NAMES = {
    "time_period": "start",
    "date": "start",
    "disease_cases": "cases",
    "I_h": "cases",
    "N": "cases",
    "mean_temperature": "temperature",
    "temp": "temperature",
}


def read(source: Any, want: str, options: ReadOptions) -> Inspection:
    """Read a clean CSV file with ISO dates."""
    try:
        frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
        frame = frame.rename(columns=_NAMES).dropna(axis=1, how="all")
        start = pd.to_datetime(frame["start"]).to_numpy("datetime64[D]")
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"Cannot read the table: {error}") from error
    step = np.diff(np.unique(start)).min()
    end = (start.astype("datetime64[M]") + 1).astype(start.dtype) if step >= 28 else start + step
    column: dict[Any, Any] = {name: values.to_numpy() for name, values in frame.items()}
    place, rain = column.get("location"), column.get("rainfall")
    if "end" in frame:
        end = pd.to_datetime(frame["end"]).to_numpy("datetime64[D]")
    elif rain is not None:
        rain = rain / (end - start).astype(float)
    weather = None
    if "temperature" in frame or rain is not None:
        weather = Weather(start, end, column.get("temperature"), rain, place)
    records: Cases | Weather | None = weather
    if want != "weather" and "cases" in frame:
        records = Cases(start, end, column["cases"], column.get("population"), place, None, weather)
    if records is None or (want == "cases" and records is weather):
        raise InputError(f"The table has no column of {want}.")
    return Inspection(records.select(options.location) if options.location else records)
