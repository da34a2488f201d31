"""Reading surveillance and weather files as people have them."""

from seasonal.tables.api import inspect_table, read_cases, read_pair, read_weather
from seasonal.tables.examples import example_path
from seasonal.tables.records import Cases, Weather

__all__ = [
    "Cases",
    "Weather",
    "example_path",
    "inspect_table",
    "read_cases",
    "read_pair",
    "read_weather",
]
