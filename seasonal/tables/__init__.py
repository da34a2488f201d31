"""Reading surveillance and weather files as people have them."""

from .api import inspect_table, read_cases, read_pair, read_weather
from .examples import example_path
from .inspection import Inspection
from .records import Cases, Weather

__all__ = [
    "Cases",
    "Inspection",
    "Weather",
    "example_path",
    "inspect_table",
    "read_cases",
    "read_pair",
    "read_weather",
]
