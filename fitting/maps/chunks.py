"""The climates of a map's places, in pieces small enough to hold in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from seasonal.internal import LIMITS

MASKED = "masked"
CELLS, NUMBERS = 2048, 4_000_000  # the most cells, and the most values of a variable, in a chunk

Label = tuple[tuple[str, ...], np.ndarray, dict[str, Any]]
"""A coordinate as xarray takes it: axes, values and attributes."""


class Chunk(NamedTuple):
    """Cells that share a calendar: `edges` are dates, or None for twelve monthly normals."""

    cells: np.ndarray
    edges: np.ndarray | None
    values: dict[str, np.ndarray]  # (cells, periods), in °C and mm/day
    reasons: dict[int, str]  # for cells outside `cells` that have no usable climate


@dataclass(frozen=True)
class Source:
    coordinates: dict[str, np.ndarray]  # one for each axis; the cells run through them in C order
    chunks: Iterator[Chunk]
    notes: list[str]  # more are added as the chunks are read
    variables: tuple[str, ...]
    labels: dict[str, Label] = field(default_factory=dict)
    announced: tuple[str, ...] = ()  # notes that their reader has already given as warnings

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coordinates.values()))


def faults(values: dict[str, np.ndarray]) -> np.ndarray:
    """For each cell, why its values cannot be used, or "" if they can."""
    reasons = np.full(len(next(iter(values.values()))), "", object)
    for name, table in values.items():
        low, high, unit = LIMITS[name]
        reasons[((table < low) | (table > high)).any(1)] = (
            f"The {name} is outside {low:g} to {high:g} {unit}. Check its unit, and that missing "
            "values are marked as such."
        )
    for table in values.values():
        reasons[np.isnan(table).all(1)] = MASKED
    return reasons


def screened(
    cells: np.ndarray, edges: np.ndarray | None, values: dict[str, np.ndarray], reasons: np.ndarray
) -> Chunk:
    """The chunk in which each cell that has a reason is set aside."""
    good = reasons == ""
    return Chunk(
        cells[good],
        edges,
        {n: v[good] for n, v in values.items()},
        dict(zip(cells[~good].tolist(), reasons[~good], strict=True)),
    )
