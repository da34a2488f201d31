"""Hold one quantity while the others are refitted."""

from collections.abc import Callable

import numpy as np

from .optimisers import Surface

Gauge = Callable[[np.ndarray, bool], tuple[float, np.ndarray]]
"""(x, with gradient?) → the held quantity in its own coordinate, and its gradient."""


def held(free: Surface, gauge: Gauge, target: float, slack: float) -> Surface:
    """The objective with a stiff spring that holds the quantity near `target`."""

    def local(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        (value, gradient, hessian), (at, slope) = free.local(x), gauge(x, True)
        pull, slope = (at - target) / slack, slope / slack
        return value + pull**2 / 2, gradient + pull * slope, hessian + np.outer(slope, slope)

    return Surface(
        lambda x: free.value(x) + ((gauge(x, False)[0] - target) / slack) ** 2 / 2, local, free.bend
    )
