"""The prior that a location takes from the others with which it is pooled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class CommonPrior:
    """A normal on some coordinates, which takes the place of their own priors.

    Attributes:
        labels: the coordinates.
        covariance: that of the common values, plus `apart`.
        apart: the variance with which this location differs from the common values.
        level: the parameter that each location keeps for itself, if any.
        others: how many other locations it was learned from.
    """

    labels: list[str]
    mean: np.ndarray
    covariance: np.ndarray
    apart: np.ndarray
    level: str = ""
    others: int = 0

    @classmethod
    def of(cls, saved: Mapping[str, Any]) -> "CommonPrior":
        arrays = {name: np.array(saved[name], float) for name in ("mean", "covariance", "apart")}
        return cls(**{**saved, **arrays})

    def slots(self, labels: tuple[str, ...]) -> np.ndarray:
        return np.array([labels.index(label) for label in self.labels], int)
