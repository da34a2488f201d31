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
from seasonal._core.faults import Status, first
from seasonal._core.messages import error_for
from seasonal._core.structure import Structure
from seasonal.analysis import periodicity
from seasonal.analysis.steady.conditions import PRECISE, Condition, orbit_condition, rest_condition
from seasonal.analysis.steady.targets import locate
from seasonal.analysis.steady.totals import conserved_totals, generic_states, without_infection
from seasonal.errors import InputError, SolveError
from seasonal.solvers.problem import Method
from seasonal.solvers.solve import integrate

_SAMPLES = 183  # of an orbit, in each period
_SEEDS = (0.0, 0.5)  # as in `periodic_orbit`: a large one may lead to another attractor


class Evaluation(NamedTuple):
    """For an orbit, `value` is the state after its periods. For an equilibrium it is the slope."""

    value: Any
    by_state: Any
    by_parameter: Any
    path: Any  # the states through each period; one row for an equilibrium
    turnover: Any  # inflow plus outflow, at the start
    origin: Any  # a state with the right conserved totals
    origin_slope: Any  # by the parameter


def _at(structure: Structure, inputs: Inputs, name: str, x: float) -> Inputs:
    known = inputs.known.copy()
    known[structure.params.slices[name]] = x
    return inputs._replace(known=known)


@kernel
def _evaluate(
    structure: Structure,
    method: Method,
    options: tuple[str, bool, bool],
    inputs: Inputs,
    y: Array,
    x: Array,
) -> tuple[Evaluation, Status]:
    """A branch takes thousands of these, so they are one compiled program."""
    name, periodic, cured = options
    states = structure.states

    def at(x: Array) -> tuple[tuple[Condition, Array], Status]:
        own = inputs._replace(traced={**inputs.traced, "params": {name: x}})
        system, status = bind(structure, own, method, breaks=periodic)
        problem = Dynamics(system, states, floor=np.zeros(states.size))
        condition = orbit_condition(problem, method) if periodic else rest_condition(problem)
        return (
            condition,
            states.pack(without_infection(system) if cured else system.initial),
        ), status

    (condition, origin), status = at(x)
    system, now = condition.problem.system, condition.problem.system.now(jnp.zeros(()))
    residual, jacobian, path, solved = condition.linearise(y, condition.no_path(y))

    def moved(x: Array) -> tuple[Array, Array]:
        (own, origin), _ = at(x)
        return own.residual_terms(condition, y, path).residual, jnp.asarray(origin)

    _, (by_parameter, origin_slope) = jax.jvp(moved, (x,), (jnp.ones(()),))
    ts = np.linspace(0, system.period, _SAMPLES + 1)
    if not periodic:
        samples, solved = y[None], system.diagnose(now, states.unpack(y))
    elif path is None:
        samples = integrate(condition.problem, y, ts, PRECISE, method).ys[:-1]
    else:
        samples = path.at(ts[:-1])
    evaluation = Evaluation(
        residual + periodic * y,
        jacobian + periodic * np.eye(len(y)),
        by_parameter,
        samples[None],
        system.turnover(system.flows(now, states.unpack(y)), states),
        origin,
        origin_slope,
    )
    return evaluation, first(status, solved)


def _outline(
    structure: Structure, method: Method, _: None, inputs: Inputs
) -> tuple[tuple[Array, Array], Status]:
    """The conserved totals, and whether the flows vary with time."""
    system, status = bind(structure, inputs, method)
    y = generic_states(system, 1)[0]
    varies = ~periodicity.constant(system, y).ok
    return (conserved_totals(system, structure.states), varies), first(
        status, periodicity.repeats(system, y)
    )


def _attractor(
    structure: Structure, method: Method, options: tuple[str, bool], inputs: Inputs, seed: Array
) -> tuple[Array, Status]:
    located, status = locate(structure, inputs, method, *options, seed=seed)
    return located.y, status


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
                found.append(
                    dispatch(_outline, structure, None, _at(structure, inputs, name, x), throw=True)
                )
            except InputError as error:
                errors.append(error)
        if not found:
            raise errors[0]
        periodic = bool(structure.pulses) or any(varies for _, varies in found)
        return cls(structure, inputs, name, periodic, np.asarray(found[0][0]))

    def _one_period(self, y: np.ndarray, x: float) -> Evaluation:
        arguments = ((self.name, self.periodic, self.cured), self.inputs, y, np.float64(x))
        evaluation, status = _evaluate(self.structure, self.method, *arguments)
        if not status.ok:
            raise error_for(self.structure, status)
        return evaluation

    def harden(self) -> bool:
        """Allow more steps and the stiff solver, and say whether that is a change."""
        changed = self.periodic and not self.method.stiff_fallback
        self.method = Method(capacity=2**16, mesh=2**14, stiff_fallback=self.periodic)
        return changed

    def __call__(self, y: np.ndarray, x: float, period_count: int) -> Evaluation:
        found = self._one_period(y, x)
        for _ in range(period_count - 1):
            more = self._one_period(np.maximum(found.value, 0.0), x)
            found = found._replace(
                value=more.value,
                by_state=more.by_state @ found.by_state,
                by_parameter=more.by_state @ found.by_parameter + more.by_parameter,
                path=np.concatenate([found.path, more.path]),
            )
        return found

    def attractor(self, x: float, kind: str, seed: float = 0.0) -> np.ndarray:
        inputs = _at(self.structure, self.inputs, self.name, x)
        arguments = ((kind, self.periodic), inputs, np.float64(seed))
        return np.asarray(
            dispatch(_attractor, self.structure, *arguments, throw=True, method=self.method)
        )

    def endemic(self, x: float) -> Iterator[np.ndarray]:
        for seed in _SEEDS:
            with suppress(InputError, SolveError):
                yield self.attractor(x, "endemic", seed)
