"""Periodic orbits and their Floquet multipliers."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal._core.binding import Inputs, bind
from seasonal._core.dispatch import dispatch, kernel
from seasonal._core.display import Tabular, number, state_rows
from seasonal._core.dynamics import Dynamics, outcome_status
from seasonal._core.faults import OK, Fault, Status, first, flag
from seasonal._core.names import Layout
from seasonal._core.signal import YEAR
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal._core.transfers import whole
from seasonal.analysis.r0.floquet import largest_first, without_neutral
from seasonal.climate import Climate
from seasonal.errors import whole_number
from seasonal.model import Model, Params
from seasonal.simulation import Trajectory, run
from seasonal.solvers.cycles import grid
from seasonal.solvers.laps import closed_orbit
from seasonal.solvers.linalg import eigenvalues
from seasonal.solvers.solve import QUICK, Method, capacity_for, solve

from .search import ORBIT, count_conserved, find_orbit, invariants, orbit_trend, repeats
from .targets import Kind, check_kind, locate, seeking

if TYPE_CHECKING:
    import pandas as pd

_MOST_TABULATED = 40  # states


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Tabular):
    """A periodic solution: `state` at t = 0, and `orbit["I_h"]` on each day of the `trajectory`.

    `multipliers` come largest first. Each of the `conserved` totals adds a 1, which `stable`
    leaves out.
    `yearly` holds each flow's and pulse's total over one period of the coefficients, on average.
    """

    state: dict[str, Array]
    multipliers: Array
    stable: Array
    conserved: Array
    trajectory: Trajectory
    yearly: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.trajectory[name]

    def to_frame(self) -> "pd.DataFrame":
        """One lap of the orbit as a table.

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


def orbit_start(
    structure: Structure, inputs: Inputs, method: Method, kind: str, periods: int, seed: Any = 0.0
) -> tuple[System, Array, Status]:
    def find(system: System, layout: Layout, y0: Array, status: Status) -> tuple[Array, Status]:
        ts = system.sample_times(73)
        status = first(status, repeats(system, ts, ts + system.period, Fault.NOT_PERIODIC))
        y, _, status = find_orbit(system, layout, y0, periods, method, status)
        return y, status

    return locate(structure, inputs, method, kind, find, seed)


def _days(system: System, periods: int) -> np.ndarray:
    steps = round(system.period) if system.period >= 100 else 365
    return np.linspace(0.0, periods * system.period, periods * steps + 1)


@kernel
def _orbit(
    structure: Structure, method: Method, options: tuple[str, int], inputs: Inputs, seed: Array
) -> tuple[Orbit, Status]:
    kind, periods = options
    system, y, status = orbit_start(structure, inputs, method, kind, periods, seed)
    ts = jnp.asarray(_days(system, periods)) * (status == 0)
    daily, followed = run(system, y, ts, structure.countable.names, ORBIT, method)
    problem = Dynamics(system, structure.states)

    def lap(y: Array) -> tuple[Array, Status]:
        solution = solve(problem, y, ts[np.array([0, -1])], ORBIT, method)
        return solution.ys[-1], outcome_status(solution)

    matrix, linearised = jax.jacfwd(lap, has_aux=True)(y)
    values = eigenvalues(matrix)
    totals = invariants(system, structure.states)
    orbit = Orbit(
        whole(structure, structure.states.unpack(y)),
        largest_first(values, jnp.abs(values)),
        orbit_trend(y, matrix, totals) < 0,
        count_conserved(y, totals),
        replace(daily, ts=ts / structure.unit, time_unit=structure.time_unit),
        {name: total.sum(0) / periods for name, total in daily.totals.items()},
    )
    return orbit, first(status, followed, linearised)


def _tabulated_year(
    structure: Structure, flows: tuple[str, ...], inputs: Inputs
) -> tuple[System, dict[str, Array], Array, Status]:
    """As `_adaptive_year`, on a fixed grid. It declines where that is not accurate."""
    system, status = bind(structure, inputs, QUICK)
    problem, steps = Dynamics(system, structure.states), grid(system.timing(), system.period)
    ts = jnp.append(system.spread_times(73), system.stretch_times()[0])
    status = first(status, repeats(system, ts, ts + system.period, Fault.NOT_PERIODIC))
    path, ok = closed_orbit(problem, steps, structure.states.pack(system.initial), status == OK)

    def counted(t: Array, y: Array) -> Array:
        rates = system.counted(system.flows(system.now(t), problem.states(y)))
        return jnp.asarray(sum(rates[name].sum() for name in flows))

    frozen, middles = lax.stop_gradient((problem, (steps.times[:, 2], path[:, 2])))
    ok &= jnp.all(jax.vmap(lambda t, y: frozen.admissible(t, y, None))(*middles))
    cases, _ = steps.integral(jax.vmap(jax.vmap(counted))(steps.times, path))
    start = problem.states(steps.at(path, jnp.zeros(1))[0])
    return system, start, cases, flag(~ok, Fault.STALLED)


def _adaptive_year(
    structure: Structure, flows: tuple[str, ...], inputs: Inputs, method: Method
) -> tuple[System, dict[str, Array], Array, Status]:
    """The system, its orbit's state at t = 0, and the total of `flows` over the period."""
    system, y, status = orbit_start(structure, inputs, method, "reached", 1)
    ts = jnp.array([0.0, system.period]) * (status == 0)
    year, followed = run(system, y, ts, flows, ORBIT, method)
    cases = jnp.asarray(sum(total.sum() for total in year.totals.values()))
    return system, structure.states.unpack(y), cases, first(status, followed)


@kernel
def _yearly_cases(
    structure: Structure, method: Method, flows: tuple[str, ...], inputs: Inputs
) -> tuple[tuple[Array, Array], Status]:
    if method.shortcut and not method.blind:
        system, start, cases, status = _tabulated_year(structure, flows, inputs)
    else:
        method = method._replace(shortcut=False)
        system, start, cases, status = _adaptive_year(structure, flows, inputs, method)
    people = sum(start[name].sum() for name in structure.people)
    year = system.break_period if structure.time_unit == "day" and not structure.pulses else YEAR
    return (cases * year / system.period, jnp.asarray(people, float)), status


def yearly_cases(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    population: float | None = None,
    throw: bool = True,
) -> Array:
    """A year's cases on the periodic orbit, in the model's own people or in `population`."""
    inputs = model._inputs(params, climate)
    structure = model._structure
    method = Method(shortcut=structure.states.size <= _MOST_TABULATED and not structure.pulses)
    cases, people = dispatch(
        _yearly_cases, structure, model.case_flows, inputs, throw=throw, method=method
    )
    return cases if population is None else cases * population / people


def periodic_orbit(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    kind: Kind = "reached",
    periods: int = 1,
    throw: bool = True,
) -> Orbit:
    """The periodic orbit that `initial` leads to, by Newton shooting. It closes to 1e-8.

    Args:
        model, params, climate, throw: as in `r0`.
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
    periods = whole_number("periods", periods)
    inputs = model._inputs(params, climate)
    check_kind(model, inputs, kind)
    years = periods * max(1.0, (inputs.signal.period or 0.0) / model._structure.period)
    method = Method(capacity=capacity_for(8000 * years))

    def call(seed: Array, throw: bool) -> Orbit:
        arguments = (model._structure, (kind, periods), inputs, seed)
        return dispatch(_orbit, *arguments, throw=throw, method=method)

    return seeking(kind, call, throw)
