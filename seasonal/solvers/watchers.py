"""Lets the command line say that it is compiling. Importing this does not import JAX."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

watchers: list[Callable[[], AbstractContextManager[Any]]] = []
"""Each is entered while a program is traced and compiled."""
