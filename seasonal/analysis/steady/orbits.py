"""Periodic orbits and their Floquet multipliers."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from seasonal._core.binding import Inputs
from seasonal._core.dispatch import dispatch
from seasonal._core.display import Tabular, number, state_rows
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import OK, Fault, Status, first, flag
from seasonal._core.fixed_delays import in_cohorts
from seasonal._core.periods import mesh_status
from seasonal._core.signal import YEAR
from seasonal._core.structure import Structure
from seasonal._core.transfers import whole
from seasonal.analysis.r0.floquet import TOLERANCE, largest_first, without_neutral
from seasonal.climate import Climate
from seasonal.errors import checked_solver, whole_number
from seasonal.model import Model, Params
from seasonal.simulation import Trajectory, run, series_of, trajectory_of
from seasonal.solvers import floquet
from seasonal.solvers.arrays import Array, frozen, namespace, scatter_add
from seasonal.solvers.collocation import Variational
from seasonal.solvers.compiling import compiled, compiled_if_traced, tabulate
from seasonal.solvers.linalg import eigenvalues
from seasonal.solvers.mesh import FINE, MOST_STATES, Block, Path, block_size, over_blocks
from seasonal.solvers.problem import Method, capacity_for
from seasonal.solvers.quadrature import step_integrals
from seasonal.solvers.stops import Stops

from .conditions import PRECISE, ClosesByShooting, ClosesOnMesh
from .search import count_conserved, geometry_of
from .targets import Kind, Located, check_kind, locate, seeking

if TYPE_CHECKING:
    import pandas as pd


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Tabular):
    """A periodic solution: `state` at t = 0, and `orbit["I_h"]` on each day of the `trajectory`.

    `multipliers` come largest first. Each of the `conserved` totals adds a 1, which `stable`
    leaves out.
    `yearly` holds each flow's and pulse's total over one period of the coefficients, on average.
    """

    state: dict[str, jax.Array]
    multipliers: jax.Array
    stable: jax.Array
    conserved: jax.Array
    trajectory: Trajectory
    yearly: dict[str, jax.Array]

    def __getitem__(self, name: str) -> Array:
        return self.trajectory[name]

    def to_frame(self) -> "pd.DataFrame":
        """The whole orbit as a table.

        Returns:
            The DataFrame of `trajectory`, indexed by `t`.
        """
        return self.trajectory.to_frame()

    def _table(self) -> tuple[str, list[list[str]]]:
        deciding = without_neutral(self.multipliers, 1.0, self.conserved)
        leading = "".join(f"; the leading multiplier is {number(x)}" for x in deciding[:1])
        length = float(self.trajectory.ts[-1])
        unit = self.trajectory.time_unit + "s" * (length != 1)
        verdict = "Stable" if self.stable else "Not a stable"
        title = f"{verdict} orbit of {length:g} {unit}{leading}"
        return title, state_rows(self.trajectory.names, self.state, "at t = 0")


def orbit_start(structure: Structure, inputs: Inputs, method: Method) -> tuple[Array, Status]:
    """The state at t = 0 on the orbit that the initial state leads to."""
    located, status = locate(structure, inputs, method, "reached", periodic=True)
    return located.y, status


def _counted(problem: Dynamics, t: Array, y: Array) -> Array:
    """The rates of the flows that the problem adds up."""
    return problem.field(t, jnp.append(y, jnp.zeros(problem.counters.size)), None)[len(y) :]


def _pulsed(problem: Dynamics, t0: Array, t1: Array, y: Array) -> Array:
    return problem.jump(t0, t1, jnp.append(y, jnp.zeros(problem.counters.size)))[len(y) :]


@compiled_if_traced
def _along_path(problem: Dynamics, stops: Stops, path: Path, ts: Array) -> Array:
    """The states at `ts`, each followed by the totals since the time before, as in a run."""
    xp, size = namespace(problem, stops, path), block_size(problem.layout.size)

    def add(totals: Array, block: Block) -> tuple[Array, None]:
        times, ys = block.samples(stops, FINE), path.at_nodes(block, FINE)
        rates = tabulate(_counted, problem, times.ravel(), ys, chunk=times.size)
        amounts = step_integrals(rates.reshape(*times.shape, -1), block, FINE)
        if problem.has_jumps:
            ends = ys.reshape(*times.shape, -1)[:, -1]
            amounts = amounts + tabulate(
                _pulsed, problem, block.edges[:-1], block.edges[1:], ends, chunk=size
            )
        rows = xp.minimum(xp.searchsorted(ts, block.middles), len(ts) - 1)
        return scatter_add(totals, rows, amounts), None

    nothing: Array = np.zeros((len(ts), problem.counters.size))
    totals, _ = over_blocks(xp, add, nothing, path.mesh, stops, size)
    return xp.concatenate([path.at(ts), totals], axis=1)


def _whole_path(located: Located) -> Path | None:
    path = located.search.steady.path
    return None if path is None else path._replace(values=located.whole_state(path.values))


def _trajectory(
    located: Located, ts: Array, totals: tuple[str, ...], status: Status
) -> tuple[Trajectory, Status]:
    """Once around the orbit. Its steps end on `ts`, if it was found on the mesh."""
    system, condition, path = located.system, located.search.condition, _whole_path(located)
    if isinstance(condition, ClosesOnMesh) and path is not None:
        problem = Dynamics(system, system.structure.states, totals)
        ys = _along_path(problem, condition.stops, path, ts)
        return compiled(trajectory_of)(system, totals, ts, ys), OK
    return run(system, located.y, ts * status.ok, totals, PRECISE, condition.method)


def _monodromy(located: Located, method: Method) -> tuple[Array, Status]:
    """That of the whole model, whichever states were searched."""
    system, condition, path = located.system, located.search.condition, _whole_path(located)
    problem, n = Dynamics(system, system.structure.states), system.structure.states.size
    small = n <= MOST_STATES and not system.structure.cohorts
    if isinstance(condition, ClosesOnMesh) and path is not None and small:
        scaled, refinement = floquet.monodromy(
            Variational(condition.stops, problem, path), path.mesh, TOLERANCE
        )
        return scaled.matrix * namespace(scaled).exp(scaled.log_scale[0]), mesh_status(refinement)
    once = ClosesByShooting(problem, method).linearise(located.y, None)
    return once.jacobian + np.eye(n), once.status


def _orbit(
    structure: Structure, method: Method, kind: str, inputs: Inputs, seed: Array
) -> tuple[Orbit, Status]:
    def watched(orbit: Orbit) -> Any:
        return series_of(orbit.trajectory), 1 + abs(orbit.multipliers[:2])

    once = partial(_one_orbit, structure, method, kind, seed)
    return in_cohorts(once, structure, inputs, watched)


def _one_orbit(
    structure: Structure, method: Method, kind: str, seed: Array, inputs: Inputs
) -> tuple[Orbit, Status]:
    period = structure.cycle(inputs.signal.period)
    steps = structure.period_count * (round(period) if period >= 100 else 365)
    ts: Array = np.linspace(0.0, structure.period_count * period, steps + 1)
    located, status = locate(structure, inputs, method, kind, periodic=True, seed=seed, outputs=ts)
    structure = located.system.structure
    daily, followed = _trajectory(located, ts, structure.countable.names, status)
    matrix, linearised = _monodromy(located, method)
    y, values = located.y, eigenvalues(matrix)
    geometry = geometry_of(located.system, structure.states, y)
    orbit = Orbit(
        whole(structure, structure.states.unpack(y)),
        largest_first(values, abs(values)),
        located.search.condition.trend(y, matrix - np.eye(len(y)), geometry) < 0,
        count_conserved(y, geometry),
        replace(daily, ts=ts / structure.unit, time_unit=structure.time_unit),
        {name: total.sum(0) / structure.period_count for name, total in daily.totals.items()},
    )
    return orbit, first(status, *frozen((followed, linearised)))


def _yearly_cases(
    structure: Structure, method: Method, flows: tuple[str, ...], inputs: Inputs
) -> tuple[tuple[Array, Array], Status]:
    """A year's total of the flows, and the number of people."""
    once = partial(_one_year, structure, method, flows)
    return in_cohorts(once, structure, inputs, lambda totals: totals)


def _one_year(
    structure: Structure, method: Method, flows: tuple[str, ...], inputs: Inputs
) -> tuple[tuple[Array, Array], Status]:
    located, status = locate(structure, inputs, method, "reached", periodic=True)
    system = located.system
    start = whole(system.structure, system.structure.states.unpack(located.y))
    once, followed = _trajectory(located, np.array([0.0, system.period]), flows, status)
    cases = sum(total.sum() for total in once.totals.values())
    people = sum((start[name].sum() for name in structure.people), np.float64(0))
    year = system.break_period if structure.time_unit == "day" and not structure.pulses else YEAR
    # No run follows an unstable orbit, unless it has no infection to leave it by.
    unstable = flag((located.search.steady.trend > 0) & (frozen(cases) > 0), Fault.UNSTABLE_ORBIT)
    return (cases * year / system.period, people), first(status, frozen(followed), unstable)


def yearly_cases(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    population: float | None = None,
    throw: bool = True,
) -> Array:
    """A year's cases on the periodic orbit, in the model's own people or in `population`."""
    model = model._traced_for(climate)
    inputs = model._inputs(params, climate, fixed_delays=True)
    cases, people = dispatch(_yearly_cases, model._structure, model.case_flows, inputs, throw=throw)
    return cases if population is None else cases * population / people


def periodic_orbit(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    kind: Kind = "reached",
    periods: int = 1,
    solver: diffrax.AbstractSolver | None = None,
    throw: bool = True,
) -> Orbit:
    """The periodic orbit that `initial` leads to, by Newton's method. It closes to 1e-8.

    Args:
        model, params, climate, solver, throw: as in `r0`.
        kind: as in `equilibrium`.
        periods: how many periods of the coefficients the orbit spans: 2 for a biennial cycle. When
            the attractor is longer than that, the result is the unstable orbit inside it.

    Returns:
        An `Orbit`, with `state`, `multipliers`, `stable`, `trajectory` and `yearly`.

    Example:
        >>> import seasonal as sn
        >>> bool(sn.periodic_orbit(sn.models.thermal()).stable)
        True
    """
    model = model._traced_for(climate)
    periods = whole_number("periods", periods)
    inputs = model._inputs(params, climate, fixed_delays=True)
    check_kind(model, inputs, kind)
    years = periods * max(1.0, (inputs.signal.period or 0.0) / model._structure.period)
    method = Method(capacity=capacity_for(8000 * years), solver=checked_solver(solver))
    structure = replace(model._structure, period_count=periods)

    def call(seed: Array, throw: bool) -> Orbit:
        return dispatch(_orbit, structure, kind, inputs, seed, throw=throw, method=method)

    return seeking(kind, call, throw)
