"""Solve a model forward in time."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._core.binding import Inputs, bind
from ._core.calendar import DAY, UNITS, as_dates, new_year
from ._core.declaration import names
from ._core.dispatch import dispatch
from ._core.dynamics import Dynamics
from ._core.faults import Fault, Status, first, flag
from ._core.fixed_delays import in_cohorts
from ._core.history import AfterHistory, History, Past, sampled
from ._core.names import Layout, as_floats
from ._core.refusals import require_days
from ._core.structure import Structure
from ._core.system import System
from ._core.transfers import whole
from .climate import Climate, Dates
from .errors import InputError, SeasonalWarning, checked_solver, unknown
from .model import Model, Params
from .parameters import Numbers
from .solvers.arrays import frozen, is_traced, known, namespace
from .solvers.compiling import compiled
from .solvers.fixed import Steps, march_fixed
from .solvers.problem import RELATIVE, Method, Tolerances, capacity_for
from .solvers.solve import Choices, solve
from .solvers.switches import Kind

if TYPE_CHECKING:
    import pandas as pd

MOST_STEPS = 2**24


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Trajectory:
    """States through time: `trajectory["I_h"]` has one row for each of `ts`, as has an output.

    `totals[flow]` is how many a flow or pulse moved since the time before, and starts with 0.
    """

    ts: Array
    states: dict[str, Array]
    totals: dict[str, Array]
    names: tuple[str, ...] = field(metadata={"static": True})
    origin: str | None = field(default=None, metadata={"static": True})  # the date of t = 0
    outputs: dict[str, Array] = field(default_factory=dict)
    time_unit: str = field(default="day", metadata={"static": True})  # that of `ts`

    def __getitem__(self, name: str) -> Array:
        series = self.states | self.outputs
        if name not in series:
            raise unknown("state or output" if self.outputs else "state", name, series)
        return series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def to_frame(self) -> "pd.DataFrame":
        """The run as a table.

        Returns:
            A DataFrame indexed by `t`, with a column for each state (and patch), output and
            total, and `date` if the run has dates.
        """
        import pandas as pd

        columns: dict[str, Any] = {}
        ts = np.asarray(self.ts)
        if self.origin is not None:
            days = ts * UNITS[self.time_unit]
            columns["date"] = np.datetime64(self.origin) + np.floor(days + 1e-6).astype(int) * DAY
        series = {k: self.states[k] for k in self.names} | self.outputs
        totals = {f"{k}_total" if k in series else k: v for k, v in self.totals.items()}
        for name, values in (series | totals).items():
            labels = Layout("", (name,), (values.shape[1:],)).labels
            columns.update(zip(labels, np.asarray(values).reshape(len(ts), -1).T, strict=True))
        return pd.DataFrame(columns, index=pd.Index(ts, name="t"))

    def __repr__(self) -> str:
        return repr(self.to_frame()) if _printable(self.ts) else f"Trajectory{self.names}"

    def _repr_html_(self) -> str | None:
        return self.to_frame().to_html(max_rows=12) if _printable(self.ts) else None


def _printable(ts: Array) -> bool:
    return not is_traced(ts) and ts.ndim == 1


def trajectory_of(system: System, totals: tuple[str, ...], ts: Array, ys: Array) -> Trajectory:
    """From rows of the flat states, each followed by the `totals`."""
    structure = system.structure
    values, counts = jnp.split(ys, [structure.states.size], axis=1)
    values -= jax.lax.stop_gradient(jnp.minimum(values, 0.0))  # rounding; more is a fault
    named, outputs = whole(structure, structure.states.unpack(values), axis=1), {}
    if structure.output_layout.names:
        outputs = jax.vmap(lambda t, y: system.outputs(system.now(t), y))(ts, named)
    counted = structure.countable.only(totals).unpack(counts)
    return Trajectory(ts, named, counted, structure.states.names, outputs=outputs)


@compiled
def run(
    system: System,
    y0: Array,
    ts: Array,
    totals: tuple[str, ...],
    control: Tolerances | Steps,
    method: Method,
    choices: Choices = Choices(),  # noqa: B008
) -> tuple[Trajectory, Status]:
    """Solve from the flat state `y0`: with the error controlled, or on given steps."""
    problem = Dynamics(system, system.structure.states, totals)
    start = jnp.append(y0, jnp.zeros(problem.counters.size))
    if isinstance(control, Steps):
        ys, fine = march_fixed(problem, start, control, len(ts), method.capacity)
        status = flag(~fine, Fault.STALLED)
    else:
        solution = solve(problem, start, ts, control, method, choices)
        ys, status = solution.ys, problem.status(solution)
    return trajectory_of(system, totals, ts, ys), status


@compiled
def _run_after(
    system: System,
    history: History,
    ts: Array,
    totals: tuple[str, ...],
    tolerances: Tolerances,
    method: Method,
    choices: Choices,
) -> tuple[Trajectory, Status]:
    """The first of `ts` is where the history begins, and is left out of the result."""
    problem = AfterHistory(system, system.structure.states, totals, history=history)
    solution = solve(problem, problem.start(), ts, tolerances, method, choices)
    return trajectory_of(system, totals, ts[1:], solution.ys[1:]), problem.status(solution)


def bound_over(
    structure: Structure, inputs: Inputs, method: Method, ts: Array
) -> tuple[System, Array, Status]:
    """The system for a run through `ts`, and those times, which are all 0 after a fault."""
    times = frozen(ts)
    xp = namespace(times)
    ordered = xp.all(xp.isfinite(times)) & xp.all(times[1:] >= times[:-1])
    span = xp.where(ordered, times[0], 0.0), xp.where(ordered, times[-1], 0.0)
    system, status = bind(structure, inputs, method, breaks=span)
    status = first(frozen(status), flag(~ordered, Fault.BAD_TIMES))
    if system.signal.dated:
        knots = frozen(system.signal.knots)
        status = first(
            status, flag((times[0] < knots[0]) | (times[-1] > knots[-1]), Fault.NOT_COVERED)
        )
    return system, namespace(ts, status).where(status.ok, ts, 0.0), status


def _simulate(
    structure: Structure,
    method: Method,
    totals: tuple[str, ...],
    inputs: Inputs,
    ts: Array,
    tolerances: Tolerances,
    choices: Choices,
    history: History | None,
) -> tuple[Trajectory, Status]:
    if history is not None:
        ts = namespace(history, ts).append(history.start - history.ages[-1], ts)

    def once(inputs: Inputs) -> tuple[Trajectory, Status]:
        system, times, status = bound_over(structure, inputs, method, ts)
        if isinstance(choices.adjoint, diffrax.BacksolveAdjoint):
            _check_backsolve(system, totals)
        options = (times, totals, tolerances, method, choices)
        if history is None:
            trajectory, solved = run(system, system.structure.states.pack(system.initial), *options)
        else:
            trajectory, solved = _run_after(system, history, *options)
        return trajectory, first(status, frozen(solved))

    return in_cohorts(once, structure, inputs, series_of)


def series_of(trajectory: Trajectory) -> tuple[dict[str, Array], ...]:
    return trajectory.states, trajectory.totals


def _check_backsolve(system: System, totals: tuple[str, ...]) -> None:
    if totals or system.structure.pulses or system.timetables:
        raise InputError(
            "BacksolveAdjoint solves the flows backwards, and cannot pass through `totals`, pulses "
            "or fixed delays. Leave `adjoint` out, or use diffrax.RecursiveCheckpointAdjoint()."
        )
    if Kind.JUMP in system.features.kinds or system.features.jumps_with:
        message = (
            "BacksolveAdjoint does not follow the time of a jump in a flow. If a parameter moves "
            "one, its derivative is wrong: leave `adjoint` out."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)


def simulate(
    model: Model,
    ts: "Numbers | Dates",
    params: Params = None,
    climate: Climate | None = None,
    *,
    initial: Params = None,
    history: Past | None = None,
    totals: str | Iterable[str] = (),
    solver: diffrax.AbstractSolver | None = None,
    stepsize_controller: diffrax.AbstractStepSizeController | None = None,
    dt0: float | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    rtol: float = 1e-9,
    atol: float = 0.0,
    max_steps: int | None = None,
    throw: bool = True,
) -> Trajectory:
    """Solve the model from its initial state at `ts[0]`, with the error controlled.

    Args:
        model: any `Model`.
        ts: increasing dates, or times in the model's `time_unit` since 1 January or its `origin`.
        params: values that override the model's defaults.
        climate: overrides the model's default. A dated climate must cover `ts`.
        initial: starting values that override the model's, state by state.
        history: for a model with delays, the states before `ts[0]`: a dict of constants, or a
            function of t that returns a dict. It fills the delays, and gives the other starting
            values unless `initial` does. A state that it leaves out keeps its starting value.
        totals: flows or pulses to add up over each interval of `ts`, such as the flow of new cases.
        solver: any diffrax solver. By default an explicit one runs, and a stiff one takes over
            if it must.
        stepsize_controller: an adaptive diffrax controller, which replaces `rtol` and `atol` and
            counts in days, or `diffrax.ConstantStepSize()`. Steps still end on every output,
            switch and knot of the climate.
        dt0: the longest constant step, in the model's `time_unit`. The default is a 3,650th of
            the model's period.
        adjoint: any diffrax adjoint. By default the steps are recorded and taken again, which
            works in both modes of differentiation and to any order.
        rtol, atol: the error allowed in each step. With no `atol`, an infection that nearly dies
            out is followed accurately down to 1e-280, below which it may be lost for good.
            The cohorts of a fixed delay add an error of up to 1e-3.
        max_steps: room for the steps of a derivative, and for a quarter as many knots, switches
            and cohorts, should the default run out under `jit`.
        throw: false gives NaN in place of an error, as a batch under `vmap` needs.

    Returns:
        A `Trajectory`, in which `trajectory["I_h"]` has one row for each of `ts`, as has an output.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.simulate(sn.models.thermal(), [0, 365])["I_h"][-1]))
        18
    """
    model = model._traced_for(climate)
    climate = model._climate(climate, periodic=False)
    structure = model._structure
    own, ts, origin = schedule(model, ts, climate)
    totals = names(totals)
    structure.countable.require(totals)
    if not (0 < rtol < 1 and atol >= 0):
        raise InputError(
            f"`rtol` must lie between 0 and 1 and `atol` be 0 or more: {rtol}, {atol}."
        )
    times = known(ts)
    days = (
        0.0 if times is None else np.nan_to_num(np.ptp(times), posinf=0.0) * 365 / structure.period
    )
    knots = 0 if climate is None else len(climate.edges)
    if max_steps is not None and max_steps > MOST_STEPS:
        raise InputError(f"The limit for `max_steps` is {MOST_STEPS:,}. Ask for fewer.")
    daily = 32 if structure.fixed_delays else 5
    capacity = capacity_for(max_steps or max(8 * (len(ts) + knots), min(daily * days, 1e6)))
    inputs = model._inputs(params, climate, periodic=False, initial=initial, fixed_delays=True)
    past = None
    if history is not None:
        _check_history(structure, initial)
        system, _ = bind(structure, frozen(inputs), Method(), breaks=False)
        past, at_start = sampled(system, history, ts[0])
        initial = at_start | {**(initial or {})}
        inputs = model._inputs(params, climate, periodic=False, initial=initial, fixed_delays=True)
    choices = _choices(stepsize_controller, dt0, adjoint, structure)
    if hasattr(choices.control, "rtol"):  # an implicit solver's iterations follow it
        rtol = choices.control.rtol or rtol
    arrays = (
        inputs,
        ts,
        Tolerances(np.float64(rtol), np.float64(max(atol, RELATIVE))),
        choices,
        past,
    )
    adaptive = not isinstance(stepsize_controller, diffrax.ConstantStepSize)
    method = Method(capacity=capacity, solver=checked_solver(solver, adaptive))
    trajectory = dispatch(_simulate, structure, totals, *arrays, throw=throw, method=method)
    if structure.unit != 1 or structure.lead:
        trajectory = replace(trajectory, ts=jnp.asarray(own), time_unit=structure.time_unit)
    return replace(trajectory, origin=origin)


def _check_history(structure: Structure, initial: Params) -> None:
    if not structure.stages:
        raise InputError(
            "The model has no Delay, so its past does not matter. Pass `initial` in place of "
            "`history`."
        )
    for state in (name for name in initial or {} if name in structure.stages):
        raise InputError(
            f"A delay leaves {state!r}, so its starting value follows from the `history`. Leave "
            "it out of `initial`."
        )


def schedule(model: Model, ts: Any, climate: Climate | None) -> tuple[Any, Any, str | None]:
    """A run's times as the model's t and as days from 1 January, and any date of t = 0."""
    unit = model._structure.unit
    own, origin = _times(ts, climate, unit, model.origin)
    if origin is not None and (climate is None or climate.span is None):
        require_days(model._structure, "a run between dates")
    days = own * unit + model._structure.lead
    if unit != 1 and not is_traced(days):  # a date that has been through a unit is whole again
        days = np.where(np.abs(days - np.round(days)) < 1e-9, np.round(days), days)
    return own, days, origin


def _choices(controller: Any, dt0: float | None, adjoint: Any, structure: Structure) -> Choices:
    if not isinstance(adjoint, diffrax.AbstractAdjoint | None) or isinstance(
        adjoint, diffrax.ImplicitAdjoint
    ):
        raise InputError(
            "`adjoint` must be a diffrax adjoint for a run in time, such as "
            f"diffrax.RecursiveCheckpointAdjoint(), not {adjoint!r}."
        )
    if isinstance(controller, diffrax.ConstantStepSize):
        step = structure.period / 3650 if dt0 is None else dt0 * structure.unit
        if not 0 < step < np.inf:
            raise InputError(f"`dt0` must be a positive length of time, not {dt0!r}.")
        return Choices(np.float64(step), adjoint)
    if dt0 is not None:
        raise InputError(
            "`dt0` is the step of diffrax.ConstantStepSize(). Pass that too, or leave it out."
        )
    if not isinstance(controller, diffrax.AbstractAdaptiveStepSizeController | None):
        raise InputError(
            "`stepsize_controller` must be adaptive, as diffrax.PIDController(rtol, atol) is, or "
            f"diffrax.ConstantStepSize(), not {controller!r}. For steps of your own, pass "
            "seasonal.vector_field(model) to diffeqsolve."
        )
    return Choices(controller, adjoint)


def _times(
    ts: Any, climate: Climate | None, unit: float, origin: np.datetime64 | None
) -> tuple[Any, str | None]:
    """Times in units of so many days, and the date of t = 0 if it is known.

    Without the model's `origin`, that is 1 January of the first year of the climate or of `ts`.
    """
    span = None if climate is None else climate.span
    if origin is None and span is not None:
        origin = new_year(span[0])
    traced = (
        any(map(is_traced, jax.tree.leaves(ts))) if isinstance(ts, list | tuple) else is_traced(ts)
    )
    if not traced and np.asarray(ts).dtype.kind in "MOUS":
        dates = as_dates(ts)
        origin = new_year(dates.min()) if origin is None else origin
        ts = (dates - origin).astype(float) / unit
    ts = as_floats(ts, "`ts`")
    if ts.ndim != 1 or not ts.size:
        raise InputError(
            f"`ts` must be a list of times, such as np.arange(366), not shape {ts.shape}."
        )
    if span is not None and origin is not None and not traced:
        low, high = (np.array(span) - origin).astype(float) / unit
        if ts.min() < low or ts.max() > high:
            raise InputError(
                f"The climate covers {span[0]} to {span[1] - DAY}, which is t = {low:g} to "
                f"{high:g} "
                f"since {origin}, but `ts` runs from {ts.min():g} to {ts.max():g}. Supply "
                "a longer record, or pass climate.mean_year()."
            )
    return ts, None if origin is None else str(origin)
