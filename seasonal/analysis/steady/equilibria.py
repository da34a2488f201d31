"""Steady states under constant coefficients, and their stability."""

from dataclasses import dataclass, field
from fractions import Fraction

import jax
import numpy as np
from jax import Array

from seasonal._core.binding import Inputs
from seasonal._core.dispatch import dispatch
from seasonal._core.display import Tabular, number, state_rows
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import Status
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal._core.transfers import whole
from seasonal.analysis.r0.floquet import largest_first, without_neutral
from seasonal.analysis.r0.linearised import TRACE
from seasonal.climate import Climate
from seasonal.errors import InputError
from seasonal.model import Model, Params
from seasonal.solvers.arrays import namespace
from seasonal.solvers.compiling import compiled_if_traced
from seasonal.solvers.linalg import eigenvalues
from seasonal.solvers.problem import Method

from .conditions import rest_condition
from .search import count_conserved, geometry_of
from .targets import Kind, check_kind, locate, seeking


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Tabular):
    """A steady state.

    `eigenvalues` are those of `jacobian`, by falling real part. Each of the `conserved` totals
    adds a zero, which `stable` and the polynomial leave out. The Jacobian has a row for each
    stage of a delay.
    """

    state: dict[str, Array]
    jacobian: Array
    eigenvalues: Array
    stable: Array
    conserved: Array
    names: tuple[str, ...] = field(metadata={"static": True})
    time_unit: str = field(default="day", metadata={"static": True})

    @property
    def characteristic_polynomial(self) -> np.ndarray:
        """The coefficients 1, a₁, …, aₙ of det(λI − J), without the conserved totals' factors λ."""
        return np.atleast_1d(np.poly(self._deciding()).real)

    def _deciding(self) -> np.ndarray:
        return without_neutral(self.eigenvalues, 0.0, self.conserved)

    @property
    def routh_hurwitz(self) -> np.ndarray:
        """The first column of the Routh array, Δₖ/Δₖ₋₁. All are positive exactly when stable.

        Its running product gives the Hurwitz determinants. After a zero the rest are NaN.
        """
        exact = [Fraction(c) for c in self.characteristic_polynomial]  # the terms nearly cancel
        upper, lower = exact[0::2], exact[1::2]
        column = np.full(len(exact) - 1, np.nan)
        for k in range(len(column)):
            column[k] = lower[0]
            if lower[0] == 0:
                break
            rest = zip(upper[1:], [*lower[1:], Fraction(0)], strict=False)
            upper, lower = lower, [a - upper[0] / lower[0] * b for a, b in rest]
        return column

    def _table(self) -> tuple[str, list[list[str]]]:
        verdict = "Stable" if self.stable else "Not a stable"
        leading = "".join(f"; the leading eigenvalue is {number(x)}" for x in self._deciding()[:1])
        title = f"{verdict} equilibrium{leading}"
        return title, state_rows(self.names, self.state, "value")


@compiled_if_traced
def _described(system: System, y: Array) -> Equilibrium:
    """Its stability is that of the whole model, whichever states were searched."""
    structure, states = system.structure, system.structure.states
    geometry = geometry_of(system, states, y)
    condition = rest_condition(Dynamics(system, states, floor=geometry.floor))
    jacobian = condition.linearise(y + TRACE, None).jacobian
    jacobian = namespace(jacobian).where(abs(jacobian) > 1e-100, jacobian, 0.0)
    values = eigenvalues(jacobian)
    return Equilibrium(
        whole(structure, states.unpack(y)),
        jacobian * structure.unit,
        largest_first(values, values.real) * structure.unit,
        condition.trend(y, jacobian, geometry) < 0,
        count_conserved(y, geometry),
        states.names,
        structure.time_unit,
    )


def _equilibrium(
    structure: Structure, method: Method, kind: str, inputs: Inputs, seed: Array
) -> tuple[Equilibrium, Status]:
    located, status = locate(structure, inputs, method, kind, periodic=False, seed=seed)
    return _described(located.system, located.y), status


def equilibrium(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    kind: Kind = "reached",
    throw: bool = True,
) -> Equilibrium:
    """A steady state of a model whose coefficients are constant, with its stability.

    Args:
        model, params, climate, throw: as in `r0`.
        kind: "reached" is the state that `initial` leads to. "endemic" is the same, but seeds
            infection if there is none. If that dies out it tries larger seeds (though not under
            `jit` or `vmap`), and then fails. "disease-free" sets `imports` to 0. "vector-free"
            keeps them. Stability is always that of the whole model.

    Returns:
        An `Equilibrium`, with `state`, `eigenvalues` and `stable`.

    Example:
        >>> import seasonal as sn
        >>> warm = sn.Climate.constant(temperature=25)
        >>> round(float(sn.equilibrium(sn.models.thermal(), climate=warm).state["S_h"]), 1)
        1007.4
    """
    model = model._traced_for(climate)
    if pulses := model._structure.pulses:
        raise InputError(
            f"The pulse {pulses[0].name!r} acts in every period, so there is no equilibrium. Use "
            "periodic_orbit."
        )
    inputs = model._inputs(params, climate)
    check_kind(model, inputs, kind)

    def call(seed: Array, throw: bool) -> Equilibrium:
        return dispatch(_equilibrium, model._structure, kind, inputs, seed, throw=throw)

    return seeking(kind, call, throw)
