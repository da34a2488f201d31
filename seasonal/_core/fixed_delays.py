"""A result with fixed delays, checked against the same with cohorts twice as wide.

A system holds a fixed delay in one of three ways.

- As cohorts (`cohorts.py`), which is exact but for their width. An analysis asks for that by going
  through `in_cohorts`, which sets `Inputs.coarseness`. `bind` then sets `Structure.cohorts` and
  `System.timetables`.
- Pooled into one stage that is left at the rate of its pace. That is how a model starts, and what
  `System.pooled` gives. Its flows have the right ends and signs, but the wrong timing. It serves
  for checks, first guesses, and the closed form in `r0/steady_delays.py`. `bind` refuses it to any
  analysis that goes on to solve in time.
- As a chain of `Structure.chain` stages, for R0 where cohorts cannot serve (`r0/chains.py`).
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import TypeVar

import jax
import numpy as np

from seasonal.solvers.arrays import Array, all_known, frozen, is_traced, namespace

from .binding import Inputs
from .faults import Fault, Status, first, flag
from .structure import Structure

Result = TypeVar("Result")

_SERIES = 2e-3  # between two runs or orbits; the finer is at least three times closer
_SMALL = 1e-3  # of a series' peak: an error in a smaller value counts against this
_NOISE = 1e-9  # of the largest series: the error of the solve itself


def in_cohorts(
    compute: Callable[[Inputs], tuple[Result, Status]],
    structure: Structure,
    inputs: Inputs,
    watched: Callable[[Result], object],
    tolerance: float = _SERIES,
) -> tuple[Result, Status]:
    """`compute(inputs)`, in which `bind` follows the cohorts of any fixed delays.

    The arrays that are `watched` must be the same with wider cohorts, or `dispatch` tries again
    with more of them. Any first axis is time.
    """
    if not structure.has_exact_delays:
        return compute(inputs)

    def at(inputs: Inputs, coarseness: Array) -> tuple[Result, Status]:
        return compute(inputs._replace(coarseness=coarseness))

    if all_known(inputs):
        fine, status = at(inputs, np.float64(1))
        if not is_traced(status.fault) and not status.ok:
            return fine, status
        coarse, checked = at(frozen(inputs), np.float64(2))
    else:  # as a loop, the two are compiled once
        both = jax.lax.map(partial(at, inputs), np.array([1.0, 2.0]))
        (fine, status), (coarse, checked) = (jax.tree.map(itemgetter(k), both) for k in (0, 1))
    close = checked.ok & _agree(frozen(watched(coarse)), frozen(watched(fine)), tolerance)
    return fine, first(status, flag(~close, Fault.TOO_COARSE))


def _agree(coarse: object, fine: object, tolerance: float) -> Array:
    xp, close = namespace(coarse, fine), np.True_
    sizes = [abs(xp.atleast_1d(series)) for series in jax.tree.leaves(fine)]
    noise = _NOISE * xp.stack([size.max() for size in sizes]).max()
    for a, b, size in zip(jax.tree.leaves(coarse), jax.tree.leaves(fine), sizes, strict=True):
        allowed = tolerance * (size + _SMALL * size.max(0, keepdims=True)) + noise
        close = close & xp.all(abs(a - b) <= allowed)
    return close
