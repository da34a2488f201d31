"""What makes a state steady: a residual r(y) that is 0 there.

For an equilibrium r is the vector field. For a periodic orbit it is the state one period after y,
less y, and `orbit_condition` chooses which of the two engines computes that.
"""

import abc
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seasonal._core.dynamics import Cursor, Dynamics, SystemProblem
from seasonal._core.faults import OK, Fault, Status, first, flag
from seasonal._core.periods import mesh_capacity, period_stops
from seasonal.solvers import Rodas5P
from seasonal.solvers.arrays import Array, Module, frozen, namespace, when
from seasonal.solvers.collocation import linearised, solve_period, straight_path, sweep
from seasonal.solvers.compiling import compiled
from seasonal.solvers.mesh import FINE, MOST_STATES, Path
from seasonal.solvers.newton import Geometry
from seasonal.solvers.problem import RELATIVE, Method, Tolerances
from seasonal.solvers.recurrence import SAMPLES
from seasonal.solvers.solve import integrate, record, solve
from seasonal.solvers.stops import Stops, merge

PRECISE = Tolerances(1e-10)
_ROUGH = Tolerances(1e-7, RELATIVE, 8.0)  # collocation on such a run's steps is good to 1e-10
_SAME_MESH = 1e-3  # a start that has moved by a smaller share keeps its mesh


class Linearisation(NamedTuple):
    residual: Float[Array, " n"]
    jacobian: Float[Array, "n n"]
    path: Path | None  # the solution through the period, where the mesh gives it
    status: Status = OK


class Condition(Module):
    """Only `residual_terms` is differentiable."""

    problem: Any
    method: Method

    rounds: ClassVar[int] = 10  # of a search, after which it gives up
    noise: ClassVar[float] = 1e-9  # the error of the residual, relative to y
    first_round: ClassVar[int] = 1  # round 0 tries Newton's method before any run

    def no_path(self, y: Array) -> Path | None:
        """What `linearise` takes when there is no earlier path."""
        return None

    def runs_in(self, round_: Array) -> Array:
        return 2**round_

    @abc.abstractmethod
    def run(self, y: Array, round_: Array) -> tuple[Array, Status]:
        """A rough run from y: where it ends, or where it fails."""

    @abc.abstractmethod
    def linearise(self, y: Array, path: Path | None) -> Linearisation: ...

    @abc.abstractmethod
    def residual_terms(self, held: Any, y: Array, path: Path | None) -> Linearisation:
        """The same about a solution, with the Jacobian from `held`; see `implicit.fixed_point`."""

    def trend(self, y: Array, jacobian: Array, geometry: Geometry) -> Array:
        """−1 if a disturbance fades, 1 if it grows, and 0 if it does neither."""
        multipliers = _transverse(y, jacobian + np.eye(len(y)), geometry, 1.0)
        return _sign(abs(multipliers).max() - 1, 1e-8)


def _transverse(y: Array, matrix: Array, geometry: Geometry, shift: Array) -> Array:
    """The eigenvalues of a matrix, with those of the conserved totals moved by −`shift`."""
    y, matrix, shift = frozen((y, matrix, shift))
    xp = namespace(y, matrix, geometry)
    return xp.linalg.eigvals(
        xp.nan_to_num(geometry.rescaled(matrix, y) - shift * geometry.conserved(y))
    )


def _sign(excess: Array, margin: Array) -> Array:
    xp = namespace(excess, margin)
    return xp.where(abs(excess) > margin, xp.sign(excess), 0.0)


@compiled
def _run_to(
    problem: SystemProblem, y: Array, end: Array, tolerances: Tolerances, method: Method
) -> tuple[Array, Status]:
    solution = integrate(problem, y, jnp.stack([0 * end, end]), tolerances, method)
    return solution.y, problem.status(solution)


class _AtTimeZero(Dynamics):
    """The coefficients of t = 0, for ever."""

    def stops(self, outputs: Array, capacity: int) -> tuple[Stops, Array]:
        return merge(outputs, np.zeros(0), np.zeros(0), self.unit), np.True_

    def now(self, t: Array, local: Cursor) -> Any:
        return self.system.now(jnp.zeros(()))


class AtRest(Condition):
    """An equilibrium. The time that is run grows threefold in each round."""

    rounds: ClassVar[int] = 8
    noise: ClassVar[float] = 1e-16
    first_round: ClassVar[int] = 0

    def runs_in(self, round_: Array) -> Array:
        """A long time is cut into runs, whose ends show any oscillation."""
        return namespace(round_).where(round_ < 4, round_ > 0, SAMPLES)

    def run(self, y: Array, round_: Array) -> tuple[Array, Status]:
        problem = _AtTimeZero(self.problem.system, self.problem.layout, floor=self.problem.floor)
        runs = namespace(round_).maximum(self.runs_in(round_), 1)
        end = problem.system.period * 3.0 ** (round_ - 1) / runs
        return _run_to(problem, y, end, _ROUGH._replace(longest=np.inf), self.method)

    def linearise(self, y: Array, path: Path | None) -> Linearisation:
        fields, jacobians = linearised(self.problem, np.zeros(1), y[None])
        return Linearisation(fields[0], jacobians[0], None)

    def residual_terms(self, held: "AtRest", y: Array, path: Path | None) -> Linearisation:
        return held.linearise(y, None)._replace(residual=self.problem.field(jnp.zeros(()), y, None))

    def trend(self, y: Array, jacobian: Array, geometry: Geometry) -> Array:
        fastest = frozen(abs(jacobian.diagonal()).max()) + 1e-30
        return _sign(_transverse(y, jacobian, geometry, fastest).real.max(), 1e-14 * fastest)


@compiled
def _recorded(
    problem: Dynamics, stops: Stops, y: Array, method: Method
) -> tuple[Path, Array, Status]:
    """One period as a first guess for collocation, where it ends, and its status."""
    steps, ending = record(problem, stops, y, _ROUGH, method, with_states=True)
    states: Any = steps.states
    used = (np.arange(steps.mesh.capacity) < steps.mesh.count)[:, None]
    starts = jnp.concatenate([y[None], states.onward[:-1]])
    path = straight_path(steps.mesh, *(jnp.where(used, x, 0.0) for x in (starts, states.reached)))
    return path, ending.y, problem.status(ending)


class ClosesOnMesh(Condition):
    """An orbit by collocation. A run of the stiff solver chooses the mesh, and gives the guess."""

    stops: Stops

    def no_path(self, y: Array) -> Path:
        capacity = mesh_capacity(self.problem.system, self.method)
        values = np.broadcast_to(np.nan, (capacity, len(FINE.c) + 1, len(y)))
        return Path(np.zeros(capacity + 1), np.zeros((), int), values)

    def _record(self, y: Array) -> tuple[Path, Array, Status]:
        capacity = mesh_capacity(self.problem.system, self.method)
        method = Method(capacity, solver=self.method.solver)
        return _recorded(self.problem, self.stops, y, method)

    def run(self, y: Array, round_: Array) -> tuple[Array, Status]:
        return self._record(y)[1:]

    def linearise(self, y: Array, path: Any) -> Linearisation:
        near = abs(y - path.values[0, 0]) <= _SAME_MESH * (y + self.problem.floor)
        path, _, status = when(~near.all(), lambda: self._record(y), (path, y, OK))
        mapped, settled = solve_period(self.problem, self.stops, y, path)
        status = first(status, flag(~settled, Fault.STALLED))
        residual = namespace(mapped, status).where(status.ok, mapped.end - y, np.nan)
        return Linearisation(residual, mapped.monodromy - np.eye(len(y)), mapped.path, status)

    def residual_terms(self, held: "ClosesOnMesh", y: Array, path: Any) -> Linearisation:
        mapped = sweep(self.problem, self.stops, y, path, (held.problem, held.stops))
        return Linearisation(mapped.end - y, mapped.monodromy - np.eye(len(y)), mapped.path)


class ClosesByShooting(Condition):
    """An orbit by runs of `diffeqsolve` over a period, with the Jacobian in forward mode."""

    def run(self, y: Array, round_: Array) -> tuple[Array, Status]:
        return _run_to(self.problem, y, self.problem.system.period, _ROUGH, self.method)

    def _residual(self, y: Array) -> tuple[Array, Status]:
        ts = np.array([0.0, self.problem.system.period])
        solution = solve(self.problem, y, ts, PRECISE, self.method)
        status = self.problem.status(solution)
        return (solution.y - y) * jnp.where(status.ok, 1.0, jnp.nan), status

    @compiled
    def linearise(self, y: Array, path: Path | None) -> Linearisation:
        def twice(y: Array) -> tuple[Array, tuple[Array, Status]]:
            residual, status = self._residual(y)
            return residual, (residual, status)

        jacobian, (residual, status) = jax.jacfwd(twice, has_aux=True)(y)
        return Linearisation(residual, jacobian, None, status)

    def residual_terms(
        self, held: "ClosesByShooting", y: Array, path: Path | None
    ) -> Linearisation:
        return held.linearise(y, None)._replace(residual=self._residual(y)[0])


def rest_condition(problem: Dynamics) -> AtRest:
    return AtRest(problem, Method(solver=Rodas5P()))


def orbit_condition(problem: Dynamics, method: Method, outputs: Array = None) -> Condition:
    """The mesh, whose steps then end on any `outputs`, unless the model or the user rules it out.

    A mesh has no node where a state makes a flow jump or a cohort is due, and its steps are dense.
    """
    events = problem.system.features.jumps_among(problem.layout)
    cohorts = any(map(problem.system.structure.has_cohorts, problem.layout.names))
    if method.solver is not None or events or cohorts or problem.layout.size > MOST_STATES:
        return ClosesByShooting(problem, method)
    stops = period_stops(problem.system, outputs)
    method = replace(method, solver=Rodas5P(), stiff_fallback=False)
    return ClosesOnMesh(problem, method, stops)
