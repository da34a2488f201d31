"""Tell from its samples that a run has settled on an oscillation, and will only repeat itself.

Equally spaced samples of a cycle, or of a torus, are almost periodic: some shift maps the whole
sequence nearly onto itself. Those of a run that drifts, grows or is damped are not. Nor are those
of chaos, which may be a transient, and so is never taken to be final.
"""

import numpy as np
from jaxtyping import Bool, Float

from .arrays import Array, namespace

SAMPLES = 128
_COMPARED = 32  # the newest samples, which are set against earlier ones
_SHIFTS = np.arange(24, SAMPLES - _COMPARED + 1)  # a short one would not show a slow change
_MISMATCH = 0.03  # the root mean square, as a share of a component's range
_NOISE = 1e-6  # a mismatch that the error of a run may explain
_LEAST_RANGE = 1e-3  # of some component, or else the run is at rest

History = Float[Array, "SAMPLES n"]
"""Logarithms of the state, newest first. Rows that are yet to be filled are NaN."""


def no_history(size: int) -> History:
    return np.full((SAMPLES, size), np.nan)


def extended(history: History, logs: Float[Array, " n"]) -> History:
    return namespace(history, logs).concatenate([logs[None], history[:-1]])


def oscillates(history: History) -> Bool[Array, ""]:
    """Whether the run moves, and yet one shift maps every component onto itself."""
    newest, earlier = history[:_COMPARED], history[_SHIFTS[:, None] + np.arange(_COMPARED)]
    ranges = newest.max(0) - newest.min(0)
    mismatches = ((earlier - newest[None]) ** 2).mean(1) ** 0.5
    repeats = (mismatches <= _MISMATCH * ranges[None] + _NOISE).all(1)
    return repeats.any() & (ranges.max() > _LEAST_RANGE)
