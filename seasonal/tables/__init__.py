"""Reading surveillance and weather files as people have them."""

from seasonal.tables.api import inspect_table, read_cases, read_pair, read_weather
from seasonal.tables.examples import example_path
from seasonal.tables.inspection import Inspection
from seasonal.tables.options import ReadOptions
from seasonal.tables.records import Cases, Weather
from seasonal.tables.writing import csv_text, safe_name

__all__ = [
    "Cases",
    "Inspection",
    "ReadOptions",
    "Weather",
    "csv_text",
    "example_path",
    "inspect_table",
    "read_cases",
    "read_pair",
    "read_weather",
    "safe_name",
]
