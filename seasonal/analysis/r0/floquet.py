"""The monodromy matrix of the infected states at the disease-free orbit."""

from dataclasses import dataclass, field

import diffrax
import jax
import numpy as np
from jax import Array

from seasonal._core.binding import Inputs
from seasonal._core.dispatch import dispatch
from seasonal._core.display import Tabular, number
from seasonal._core.faults import Fault, Status, first, flag
from seasonal._core.periods import mesh_status
from seasonal._core.progress import progress_line
from seasonal._core.structure import Structure
from seasonal.climate import Climate
from seasonal.errors import checked_solver
from seasonal.model import Model, Params
from seasonal.solvers import floquet
from seasonal.solvers.arrays import frozen, namespace
from seasonal.solvers.compiling import compiled_if_traced
from seasonal.solvers.linalg import eigenvalues, log_radius
from seasonal.solvers.problem import Method

from .disease_free import background
from .matrix_free import Growth, monodromy_by_columns

TOLERANCE = 1e-8  # of a monodromy matrix by the coarse rule


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Monodromy(Tabular):
    """How a small infection changes over one period: z(ω) = `matrix` · z(0).

    `multipliers` are its eigenvalues, largest first; those far below the largest are rounding.
    `growth_rate` is log(largest)/ω, per unit of time, and is positive exactly when R0 > 1.
    """

    matrix: Array
    multipliers: Array
    growth_rate: Array
    states: tuple[str, ...] = field(metadata={"static": True})

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [[s, *map(number, row)] for s, row in zip(self.states, self.matrix, strict=True)]
        title = f"Monodromy matrix; the largest Floquet multiplier is {number(self.multipliers[0])}"
        return title, [["", *self.states], *rows]


def largest_first(values: Array, size: Array) -> Array:
    return values[namespace(size).argsort(-size, stable=True)]


def without_neutral(values: Array, neutral: float, count: Array) -> np.ndarray:
    """`values` in order, less the `count` nearest to `neutral`, which are conserved totals'."""
    known = np.asarray(values)
    return np.delete(known, np.argsort(np.abs(known - neutral))[: int(count)])


@compiled_if_traced
def _described(structure: Structure, scaled: floquet.Scaled, period: float) -> Monodromy:
    xp, matrix, log_scale = namespace(scaled), scaled.matrix, scaled.log_scale[0]
    values = eigenvalues(matrix)
    return Monodromy(
        matrix * xp.exp(log_scale),
        largest_first(values, abs(values)) * xp.exp(log_scale),
        (log_scale + log_radius(matrix).log[0]) / period * structure.unit,
        structure.infected_states.labels,
    )


@progress_line("Finding the monodromy matrix")
def _monodromy(
    structure: Structure, method: Method, _: None, inputs: Inputs
) -> tuple[Monodromy, Status]:
    back, status = background(structure, inputs, method)
    if back.on_mesh(method):
        scaled, refinement = floquet.monodromy(*back.invasion(method), TOLERANCE)
        solved = mesh_status(refinement)
    else:
        scaled, solved = monodromy_by_columns(
            Growth(back.system, back.start, np.float64(1)), method
        )
    overflow = flag(frozen(scaled.log_scale)[0] > 690, Fault.OVERFLOW)
    return _described(structure, scaled, back.system.period), first(
        status, frozen(solved), overflow
    )


def monodromy(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    solver: diffrax.AbstractSolver | None = None,
    throw: bool = True,
) -> Monodromy:
    """The monodromy matrix of z' = (F(t) − V(t)) z and its Floquet multipliers.

    Args:
        model, params, climate, solver, throw: as in `r0`.

    Returns:
        A `Monodromy`, with `matrix`, `multipliers` and `growth_rate`.

    Example:
        >>> import seasonal as sn
        >>> bool(sn.monodromy(sn.models.thermal()).growth_rate > 0)
        True
    """
    model = model._traced_for(climate)
    inputs, method = model._inputs(params, climate), Method(solver=checked_solver(solver))
    return dispatch(_monodromy, model._structure, None, inputs, throw=throw, method=method)
