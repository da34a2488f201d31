"""The monodromy matrix of the infected states at the disease-free orbit."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.binding import Inputs
from seasonal._core.dispatch import dispatch, kernel
from seasonal._core.display import Tabular, number
from seasonal._core.faults import Fault, Status, first, flag
from seasonal._core.structure import Structure
from seasonal.analysis.steady.search import RELATIVE
from seasonal.climate import Climate
from seasonal.model import Model, Params
from seasonal.solvers.linalg import eigenvalues, perron_root
from seasonal.solvers.problem import Control, Outcome
from seasonal.solvers.solve import Method

from .assumptions import background
from .growth import scaled_monodromy
from .linearised import Growth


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
    return values[jnp.argsort(-size)]


def without_neutral(values: Array, neutral: float, count: Array) -> np.ndarray:
    """`values` in order, less the `count` nearest to `neutral`, which are conserved totals'."""
    known = np.asarray(values)
    return np.delete(known, np.argsort(np.abs(known - neutral))[: int(count)])


@kernel
def _monodromy(
    structure: Structure, method: Method, _: None, inputs: Inputs
) -> tuple[Monodromy, Status]:
    (system, healthy, *_means), status = background(structure, inputs, method)
    problem = Growth(system, healthy, jnp.ones(()))
    matrix, log_scale, outcome = scaled_monodromy(problem, Control(1e-10, RELATIVE), method)
    values = eigenvalues(matrix)
    result = Monodromy(
        matrix * jnp.exp(log_scale),
        largest_first(values, jnp.abs(values)) * jnp.exp(log_scale),
        (log_scale + jnp.log(perron_root(matrix))) / system.period * structure.unit,
        structure.sick.labels,
    )
    return result, first(
        status,
        flag(outcome == Outcome.TOO_LONG, Fault.TOO_LONG),
        flag(outcome != Outcome.OK, Fault.STALLED),
        flag(log_scale > 690, Fault.OVERFLOW),
    )


def monodromy(
    model: Model, params: Params = None, climate: Climate | None = None, *, throw: bool = True
) -> Monodromy:
    """The monodromy matrix of z' = (F(t) − V(t)) z and its Floquet multipliers.

    Args:
        model, params, climate, throw: as in `r0`.

    Returns:
        A `Monodromy`, with `matrix`, `multipliers` and `growth_rate`.

    Example:
        >>> import seasonal as sn
        >>> bool(sn.monodromy(sn.models.thermal()).growth_rate > 0)
        True
    """
    return dispatch(_monodromy, model._structure, None, model._inputs(params, climate), throw=throw)
