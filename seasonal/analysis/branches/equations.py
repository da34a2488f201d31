"""The equations of a steady state or an orbit, with their slopes in the state and one parameter."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.binding import Inputs, bind
from seasonal._core.dispatch import dispatch, kernel
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import OK, Fault, Status, first
from seasonal._core.names import Layout
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal.analysis.steady.orbits import orbit_start
from seasonal.analysis.steady.search import (
    ORBIT,
    find_equilibrium,
    invariants,
    repeats,
    varying,
    without_infection,
)
from seasonal.analysis.steady.targets import locate
from seasonal.errors import InputError, SolveError
from seasonal.solvers.solve import Method, solve

_SAMPLES = 183  # of an orbit, in each period
_SEEDS = (0.0, 0.5)  # as in `periodic_orbit`: a large one may lead to another attractor


class Evaluation(NamedTuple):
    """For an orbit, `value` is the state after the laps. For an equilibrium it is the slope."""

    value: Any
    by_state: Any
    by_parameter: Any
    path: Any  # the states through each lap; one row for an equilibrium
    turnover: Any  # inflow plus outflow, at the start
    origin: Any  # a state with the right conserved totals
    origin_slope: Any  # by the parameter


def _at(inputs: Inputs, name: str, x: Any) -> Inputs:
    return inputs._replace(traced={**inputs.traced, "params": {name: x}})


@kernel
def _evaluate(
    structure: Structure,
    method: Method,
    options: tuple[str, bool, bool],
    inputs: Inputs,
    y: Array,
    x: Array,
) -> tuple[Evaluation, Status]:
    name, periodic, cured = options
    states = structure.states

    def equations(y: Array, x: Array) -> Any:
        system, status = bind(structure, _at(inputs, name, x), method, breaks=periodic)
        problem, now = Dynamics(system, states), system.now(jnp.zeros(()))
        if periodic:
            ts = jnp.linspace(0, system.period, _SAMPLES + 1) * (status == OK)
            solution = solve(problem, y, ts, ORBIT, method)
            value, path, solved = solution.ys[-1], solution.ys[:-1], problem.status(solution)
        else:
            value, path = problem.field(now.t, y, None), y[None]
            solved = system.diagnose(now, states.unpack(y))
        origin = states.pack(without_infection(system) if cured else system.initial)
        turnover = system.turnover(system.flows(now, states.unpack(y)), states)
        return (value, origin), (value, path, turnover, origin, first(status, solved))

    slopes, (value, path, turnover, origin, status) = jax.jacfwd(equations, (0, 1), has_aux=True)(
        y, x
    )
    (by_state, by_parameter), (_, origin_slope) = slopes
    found = Evaluation(value, by_state, by_parameter, path[None], turnover, origin, origin_slope)
    return found, status


@kernel
def _outline(
    structure: Structure, method: Method, name: str, inputs: Inputs, x: Array
) -> tuple[tuple[Array, Array], Status]:
    """The conserved totals, and whether the flows vary with time."""
    system, status = bind(structure, _at(inputs, name, x), method)
    ts = system.sample_times(365)
    varies = varying(system) != OK
    status = first(status, repeats(system, ts, ts + system.period, Fault.NOT_PERIODIC))
    return (invariants(system, structure.states), varies), status


@kernel
def _attractor(
    structure: Structure,
    method: Method,
    options: tuple[str, bool, str],
    inputs: Inputs,
    x: Array,
    seed: Array,
) -> tuple[Array, Status]:
    name, periodic, kind = options

    def find(system: System, layout: Layout, y0: Array, status: Status) -> tuple[Array, Status]:
        y, _, status = find_equilibrium(system, layout, y0, status)
        return y, status

    inputs = _at(inputs, name, x)
    if periodic:
        return orbit_start(structure, inputs, method, kind, 1, seed)[1:]
    return locate(structure, inputs, method, kind, find, seed)[1:]


@dataclass
class Equations:
    """A model as a function of one parameter. Each method raises if its solve fails."""

    structure: Structure
    inputs: Inputs
    name: str
    periodic: bool
    invariants: np.ndarray
    cured: bool = True  # the totals are those of the disease-free state, as in R0
    method: Method = Method()  # noqa: RUF009

    @classmethod
    def of(cls, structure: Structure, inputs: Inputs, name: str, xs: np.ndarray) -> "Equations":
        """`xs` are some values of the parameter, of which at least one must be valid."""
        found, errors = [], []
        for x in xs:
            try:
                found.append(dispatch(_outline, structure, name, inputs, x, throw=True))
            except InputError as error:
                errors.append(error)
        if not found:
            raise errors[0]
        periodic = bool(structure.pulses) or any(varies for _, varies in found)
        return cls(structure, inputs, name, periodic, np.asarray(found[0][0]))

    def harden(self) -> bool:
        """Turn to the stiff solver too, and say whether that is a change."""
        changed = self.periodic and not self.method.thorough
        self.method = Method(thorough=self.periodic, capacity=2**16)
        return changed

    def _lap(self, y: np.ndarray, x: float) -> Evaluation:
        arguments = ((self.name, self.periodic, self.cured), self.inputs, y, np.float64(x))
        choices: dict[str, Any] = {"throw": True, "method": self.method, "persist": False}
        return jax.tree.map(np.asarray, dispatch(_evaluate, self.structure, *arguments, **choices))

    def __call__(self, y: np.ndarray, x: float, laps: int) -> Evaluation:
        found = self._lap(y, x)
        for _ in range(laps - 1):
            more = self._lap(np.maximum(found.value, 0.0), x)
            found = found._replace(
                value=more.value,
                by_state=more.by_state @ found.by_state,
                by_parameter=more.by_state @ found.by_parameter + more.by_parameter,
                path=np.concatenate([found.path, more.path]),
            )
        return found

    def attractor(self, x: float, kind: str, seed: float = 0.0) -> np.ndarray:
        arguments = ((self.name, self.periodic, kind), self.inputs, np.float64(x), np.float64(seed))
        return np.asarray(
            dispatch(_attractor, self.structure, *arguments, throw=True, method=self.method)
        )

    def endemic(self, x: float) -> Iterator[np.ndarray]:
        for seed in _SEEDS:
            with suppress(InputError, SolveError):
                yield self.attractor(x, "endemic", seed)
