"""Lets others say that work is going on. Importing this does not import JAX."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

watchers: list[Callable[[], AbstractContextManager[Any]]] = []
"""Each is entered while a program is traced and compiled."""

listeners: list[Callable[[], None]] = []
"""Each is called before every call of a program."""
