"""The disease-free orbit, declared or computed, with the assumptions of R0 checked along it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from seasonal._core import pulses
from seasonal._core.binding import Inputs, bind
from seasonal._core.dynamics import Dynamics
from seasonal._core.faults import OK, Fault, Status, first, flag, flag_any
from seasonal._core.periods import mesh_status, period_mesh, period_stops
from seasonal._core.progress import progress_line
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal.analysis.steady.search import find_steady
from seasonal.analysis.steady.totals import without_infection
from seasonal.solvers import floquet
from seasonal.solvers.arrays import Array, frozen, namespace, when
from seasonal.solvers.collocation import Variational
from seasonal.solvers.compiling import compiled
from seasonal.solvers.linalg import log_radius
from seasonal.solvers.mesh import MOST_STATES, Mesh, Path
from seasonal.solvers.problem import Method, Tolerances
from seasonal.solvers.solve import solve

from .assumptions import survey
from .linearised import TRACE, Invasion

_ROUGH = 1e-5  # the tolerance of a monodromy that only decides on stability
_NEUTRAL = 1e-6  # of a log multiplier. A conserved total has 0, and is allowed


class Background(NamedTuple):
    """A system without imports, and its disease-free orbit."""

    system: System
    start: Float[Array, " uninfected"]  # at t = 0
    path: Path | None  # unless the orbit was found by shooting

    def at(self, ts: Array, method: Method) -> tuple[Float[Array, "times uninfected"], Status]:
        """The uninfected states at increasing times in the first period."""
        if self.path is not None:
            return self.path.at(ts), OK
        return _followed(self.system, self.start, ts, method)

    @property
    def has_mesh(self) -> bool:
        """A mesh has no edge where an uninfected state makes a flow jump, even a resting one."""
        uninfected = self.system.structure.uninfected_states
        return self.path is not None and not self.system.features.jumps_among(uninfected)

    def on_mesh(self, method: Method) -> bool:
        """Whether the mesh serves for R0 and the monodromy, or else `matrix_free` must."""
        structure = self.system.structure
        small = structure.infected_states.size <= MOST_STATES and not structure.cohorts
        return small and self.has_mesh and method.solver is None

    def invasion(self, method: Method) -> tuple[Invasion, Mesh]:
        """The linearised infection, and a first mesh for it: that of the orbit, if that moves."""
        assert self.path is not None
        system, path = self.system.pooled, self.path
        if self.system.structure.cohorts:
            pooling = self.system.pooling(self.system.structure.uninfected_states)
            path = path._replace(values=path.values @ pooling.T)
        invasion = Invasion(period_stops(system), system, path, np.float64(1))
        if not path.is_constant:
            return invasion, path.mesh
        return invasion, period_mesh(system, invasion.stops, method, invasion.size)


@compiled
def _followed(system: System, start: Array, ts: Array, method: Method) -> tuple[Array, Status]:
    problem = Dynamics(system, system.structure.uninfected_states)
    solution = solve(problem, start, jnp.append(0.0, ts), Tolerances(1e-9), method)
    return solution.ys[1:], problem.status(solution)


def _grows(matrix: Array, log_scale: Array = 0.0) -> Status:
    grows = ~(log_scale + log_radius(matrix).log[0] <= _NEUTRAL)
    return flag(grows, Fault.NOT_ATTRACTING, abs(matrix.diagonal()).argmax())


def _declared_attracts(system: System, y: Array, method: Method) -> Status:
    """No disturbance of a declared disease-free state may grow."""
    problem, stops = Dynamics(system, system.structure.uninfected_states), period_stops(system)
    disturbances = Variational(stops, problem, Path.constant(y + TRACE, system.period))
    mesh = period_mesh(system, stops, method, len(y))
    (matrix, log_scale), refinement = floquet.monodromy(disturbances, mesh, _ROUGH)
    return first(mesh_status(refinement), _grows(matrix, log_scale[0]))


def _computed(system: System, method: Method, status: Status) -> tuple[Background, Status, Status]:
    """With it come the status of the search, and whether what it found attracts."""
    layout, periodic = system.structure.uninfected_states, not system.features.autonomous_uninfected
    y0 = layout.pack(without_infection(system))
    (*_, steady), status = find_steady(system, layout, y0, method, status, periodic)
    if periodic:
        attracts = _grows(steady.jacobian + np.eye(len(y0)))
        if system.structure.cohorts:  # name the state, and not its cohort
            states = namespace(attracts).asarray(system.pooled_slots(layout))
            attracts = attracts._replace(subject=states[attracts.subject])
        return Background(system, steady.y, steady.path), status, attracts
    xp = namespace(steady.jacobian)
    rates, modes = xp.linalg.eig(xp.nan_to_num(steady.jacobian))
    attracts = flag(
        rates.real.max() * system.period > _NEUTRAL,
        Fault.NOT_ATTRACTING,
        abs(modes[:, rates.real.argmax()]).argmax(),
    )
    return Background(system, steady.y, Path.constant(steady.y, system.period)), status, attracts


@progress_line("Finding and checking the disease-free state")
def background(structure: Structure, inputs: Inputs, method: Method) -> tuple[Background, Status]:
    """Find the disease-free orbit, and check the assumptions on every fifth day."""
    system, status = bind(structure, inputs, method, imports=False, closed_form=True)
    fixed, status, layout = frozen(system).pooled, frozen(status), structure.uninfected_states
    if structure.pulses:
        status = first(status, pulses.refills(fixed, layout.names))
    if structure.at_rest or not layout.size:
        infected = structure.infected_states.pack(fixed.disease_free)
        status = first(status, flag_any(infected != 0, Fault.INFECTED_AT_REST))
        y = system.structure.uninfected_states.pack(system.disease_free)
        back, searched, attracts = Background(system, y, Path.constant(y, system.period)), OK, OK
    else:
        back, searched, attracts = _computed(system, method, status)

    ts = fixed.sample_times(1 if fixed.features.autonomous else 73)
    ys, followed = frozen(back).at(ts, method)
    if system.structure.cohorts:
        ys = ys @ system.pooling(system.structure.uninfected_states).T
    checked, may_grow = survey(fixed, ts, ys)
    if structure.at_rest and layout.size:
        doubtful = may_grow & status.ok & checked.ok
        attracts = when(doubtful, lambda: _declared_attracts(fixed, ys[0], method), OK)
    if not structure.at_rest and layout.size:  # a flow may divide by a population that died out
        emptied = ((ys[0] == 0) & (layout.pack(fixed.initial) > 0)).any()
        searched = first(
            searched, flag(emptied & checked.has(Fault.FLOW_NOT_FINITE), Fault.NO_DISEASE_FREE)
        )
    # A carrier that is left out can upset the search too, and is then the better explanation.
    carrier = checked.only(checked.has(Fault.CARRIER_LEFT_OUT) & ~searched.may_recover)
    return back, first(status, carrier, searched, followed, checked, attracts)
