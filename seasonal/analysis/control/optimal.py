"""Optimal control in one call."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seasonal._core.calendar import as_dates
from seasonal._core.display import Tabular, number
from seasonal._core.names import as_floats
from seasonal._core.transfers import whole
from seasonal.climate import Climate, Dates
from seasonal.errors import SIZE_LIMITS, InputError, whole_number
from seasonal.model import Model, Params
from seasonal.parameters import Numbers
from seasonal.simulation import Trajectory, schedule
from seasonal.solvers.arrays import Array, namespace
from seasonal.solvers.compiling import tabulate

from .controls import read_controls
from .faults import cleared
from .problem import Controlled, Integrand, bound, takes, with_integrands
from .search import Optima, Task, minimise, warn_of_gap
from .strategies import compare

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FIRST_INTERVALS = 32  # between knots, in each period


@dataclass(frozen=True, eq=False, repr=False)
class OptimalControl(Tabular):
    """The result of `optimal_control`.

    Attributes:
        cost: the integral of the running cost, plus any terminal cost.
        gap: how far the controls are from Pontryagin's minimum principle, as the share of the cost
            that other controls nearby might still save. Above 0.001 there is a warning.
    """

    cost: float
    gap: float
    _task: Task
    _controls: dict[str, np.ndarray]  # each element's values, at the times of the run
    _run: Trajectory

    def to_frame(self) -> "pd.DataFrame":
        """The controls and the run under them.

        Returns:
            A DataFrame indexed by `t`, with a column for each control, state and output, and `date`
            if the run has dates. The times are uneven, and the controls are linear between them.
        """
        frame = self._run.to_frame()
        for name, values in reversed(self._controls.items()):
            label = f"{name}_control" if name in frame else name
            frame.insert(int(self._run.origin is not None), label, values)
        return frame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The controls through time. Several are each drawn as a share of their own range.

        Args:
            ax: the axes to draw on. The default is a new figure.

        Returns:
            The matplotlib axes.
        """
        from seasonal.plots._controls import lines

        controls = self._task.controls
        low, high = controls.low[controls.varying], controls.high[controls.varying]
        return lines(self._run, self._controls, low, high, ax)

    def strategies(
        self,
        effect: str | Iterable[str] | Integrand | None = None,
        spending: Integrand | None = None,
    ) -> "pd.DataFrame":
        """Optimise every subset of the controls, and compare their cost-effectiveness.

        A control that a strategy leaves out keeps its value in `params`, or else the model's.

        Args:
            effect: what is to be averted: some flows or pulses, the time spent in some states, or a
                function like `cost`. The default is the model's cases.
            spending: a function like `cost`. The default is the part of `cost` that is due to the
                controls: its value, less its value at the same states with no control.

        Returns:
            A row for each `strategy`, and one for "none", cheapest first. `cost` is the integral of
            the spending, `averted` is counted from "none", and `objective` is what was minimised.
            `icer` is the extra cost of each extra one averted, `against` the next cheaper strategy
            that is not `dominated`. `dominance` is "strong" if another costs no more and averts no
            less, "extended" if a mix of two does, and "equal" if a smaller one does the same.
        """
        return compare(self._task, effect, spending)

    def _table(self) -> tuple[str, list[list[str]]]:
        ts = np.asarray(self._run.ts)
        rows = [["control", "least", "mean", "most"]]
        for name, u in self._controls.items():
            mean = np.trapezoid(u, ts) / np.ptp(ts)
            rows.append([name, *(number(value, 4) for value in (u.min(), mean, u.max()))])
        return f"Optimal control: cost {number(self.cost)}, gap {self.gap:.1e}", rows


def optimal_control(
    model: Model,
    controls: Mapping[str, tuple[Numbers, Numbers]],
    params: Params = None,
    climate: Climate | None = None,
    *,
    cost: Integrand,
    horizon: "float | Numbers | Dates | None" = None,
    terminal: Callable[..., Any] | None = None,
    knots: "int | Numbers | Dates | None" = None,
) -> OptimalControl:
    """Make some parameters the functions of time that minimise a cost, from the initial state.

    The search is local. It starts from the least control and from the most, and keeps the better
    end. It warns if that does not meet Pontryagin's minimum principle.

    Args:
        model: any `Model` without a fixed delay.
        controls: `(low, high)` for each parameter, or for a part of one such as `"u[0]"`. Each
            element of an array varies by itself, and may have its own bounds.
        params: values that override the model's defaults.
        climate: overrides the model's default. A dated climate must cover the horizon.
        cost: `cost(t, y, p, env)` is the cost in a unit of time. `p` holds the controls at `t`.
        horizon: the end, in the model's `time_unit`, or `(start, end)` as times or dates. The
            default is one period.
        terminal: `terminal(y)` is a further cost of the final state. It may also take `(y, p)` or
            `(t, y, p, env)`, where `p` has the values without control.
        knots: the controls are linear between these: a number of evenly spaced ones, or their
            times or dates, to which the ends of the horizon are added. By default knots are added
            where they lower the cost.

    Returns:
        An `OptimalControl`, with `.cost`, `.to_frame()`, `.plot()` and `.strategies()`.
    """
    integrands = {"cost": cost} | ({} if terminal is None else {"terminal": _widened(terminal)})
    costed = with_integrands(model, integrands)._traced_for(climate)
    if costed._structure.averaged:
        raise InputError(
            "An averaged model's rates cannot follow a control. Pass the model itself."
        )
    if namespace(params, costed._numbers, costed._constants) is not np:
        raise InputError(
            "optimal_control does not work under jit, vmap or grad. Call it in a loop."
        )
    weather = costed._climate(climate, periodic=False)
    span, origin = _span(model, horizon, weather)
    system, stops = bound(costed, params, weather, span)
    chosen = read_controls(system.structure, controls, system.p)
    problem = Controlled(system, chosen.off, chosen.layout)
    times = _knots(model, knots, span, origin)
    task = Task(model, climate, chosen, problem, stops, times, refine=knots is None)

    optimum = minimise(task, chosen.low[None], chosen.high[None])
    warn_of_gap(task, "The control", optimum.gap[0], stacklevel=2)
    columns = zip(chosen.layout.labels, optimum.u[:, 0].T, chosen.varying, strict=True)
    values = {label: u for label, u, varies in columns if varies}
    run = replace(_trajectory(task, optimum), origin=origin)
    return OptimalControl(float(optimum.cost[0]), float(optimum.gap[0]), task, values, run)


def _widened(terminal: Any) -> Integrand:
    """`terminal` as a function of (t, y, p, env)."""
    if takes(terminal, 1):
        return lambda t, y, p, env: terminal(y)
    if takes(terminal, 2):
        return lambda t, y, p, env: terminal(y, p)
    if takes(terminal, 4):
        return terminal
    raise InputError("`terminal` must be a function of (y), of (y, p) or of (t, y, p, env).")


def _span(model: Model, horizon: Any, climate: Climate | None) -> tuple[Array, str | None]:
    """The start and the end in days, and any date of t = 0."""
    horizon = model.period if horizon is None else horizon
    ends = horizon if np.ndim(horizon) else [0.0, as_floats(horizon, "A `horizon` with no start")]
    try:
        own, span, origin = schedule(model, ends, climate)
    except InputError as error:
        raise InputError(str(error).replace("`ts`", "`horizon`")) from None
    if len(span) != 2 or not 0 < span[1] - span[0] < np.inf:
        raise InputError(
            f"`horizon` must be a positive time, or a start and a later end, but got {horizon!r}."
        )
    if own[1] - own[0] > (most := SIZE_LIMITS["controlled periods"]) * model.period:
        raise InputError(
            f"The limit for `horizon` is {most} periods, which is {most * model.period:g} "
            f"{model.time_unit}s. Ask for fewer."
        )
    return span, origin


def _knots(model: Model, knots: Any, span: Array, origin: str | None) -> Array:
    """In days."""
    structure = model._structure
    if knots is None:
        periods = math.ceil(np.ptp(span) / structure.period)
        return np.linspace(span[0], span[1], _FIRST_INTERVALS * periods + 1)
    if not np.ndim(knots):
        return np.linspace(span[0], span[1], whole_number("knots", knots, least=2))
    if np.asarray(knots).dtype.kind in "MOUS":
        if origin is None:
            raise InputError("`knots` can be dates only if `horizon` is a pair of dates.")
        knots = (as_dates(knots) - np.datetime64(origin, "D")).astype(float) / structure.unit
    days = structure.lead + structure.unit * as_floats(knots, "`knots`")
    rounding = 1e-9 * np.ptp(span)
    rising = days.ndim == 1 and np.all(np.diff(days) > rounding)
    if not (rising and np.all((span[0] - rounding <= days) & (days <= span[1] + rounding))):
        start, end = (span - structure.lead) / structure.unit
        raise InputError(f"The times in `knots` must increase, within {start:g} to {end:g}.")
    inner = days[(span[0] + rounding < days) & (days < span[1] - rounding)]
    whole_number("knots", inner.size + 2, least=2)
    return np.concatenate([span[:1], inner, span[1:]])


def _outputs(problem: Controlled, t: Array, y: Array, u: Array) -> Any:
    return problem.outputs(t, y, u)


def _trajectory(task: Task, optimum: Optima) -> Trajectory:
    """The run under the controls, with the model's own outputs."""
    model, problem = task.model._traced_for(task.climate), task.problem
    structure, steps = model._structure, optimum.steps
    y, outputs = cleared(problem, optimum.x[:, 0]), {}
    if structure.output_layout.names:
        own = replace(problem.system, structure=structure, constants=model._constants)
        rows = steps.samples, y, optimum.u[:, 0]
        outputs = tabulate(_outputs, replace(problem, system=own), *rows, chunk=512)
    states = whole(structure, structure.states.unpack(y), axis=1)
    ts = (steps.edges - structure.lead) / structure.unit
    return Trajectory(ts, states, {}, model.states, outputs=outputs, time_unit=model.time_unit)
