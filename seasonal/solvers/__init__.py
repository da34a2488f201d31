"""Diffrax solvers and the loops that drive them. Nothing here knows any epidemiology."""

from .explicit import Tsit5
from .rosenbrock import Rodas5P

__all__ = ["Rodas5P", "Tsit5"]
