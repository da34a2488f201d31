"""Diffrax solvers and the loops that drive them. Nothing here knows any epidemiology.

Diffrax is slow to import, so it is loaded only when one of its solvers is needed.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .explicit import Tsit5
    from .rosenbrock import Rodas5P

__all__ = ["Rodas5P", "Tsit5"]
_HOMES = {"Rodas5P": "rosenbrock", "Tsit5": "explicit"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
