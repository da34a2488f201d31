"""A bifurcation diagram in one parameter."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from seasonal._core.display import Tabular, number
from seasonal._core.structure import Structure
from seasonal.analysis.r0.reproduction import note_imports
from seasonal.climate import Climate
from seasonal.errors import InputError, SeasonalWarning, unknown, whole_number
from seasonal.model import Model, Params

from .equations import Equations
from .exploring import PLACES, Explorer
from .points import Axis, Point

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Continuation(Tabular):
    """The result of `continuation`. It prints its events.

    Attributes:
        parameter: the one that was varied.
        events: a DataFrame of each event's `kind`, `value` and `branch`, by rising value. For a
            transcritical one, `direction` is "forward" or "backward".
        lost: a DataFrame of the `value`, `branch` and `reason` wherever a branch could not be
            followed further. One that could not even be begun has the branch −1.
    """

    parameter: str
    events: "pd.DataFrame"
    lost: "pd.DataFrame"
    _points: "pd.DataFrame"
    _peaks: "pd.DataFrame"  # a row for each period of each point and event, as the plot needs them
    _axis: Axis
    _state: str  # the state that the plot shows by default
    _unit: str

    def to_frame(self) -> "pd.DataFrame":
        """The points of every branch, in order along it.

        Returns:
            A DataFrame with the parameter, `branch`, `stable`, `periods` (0 for an equilibrium) and
            each state, summed over its elements. For an orbit that is its mean, and there are also
            columns such as `I_min` and `I_max`, from 183 times in each period.
        """
        return self._points.copy()

    def plot(
        self, state: str | None = None, *, log: bool = False, ax: "Axes | None" = None
    ) -> "Axes":
        """The diagram: solid where stable, dashed where not, with the events and losses marked.

        Args:
            state: the one to show. For orbits it is its peak in each period, so a doubling splits
                the line. The default is the model's `prevalence`, or else its last infected state.
            log: a logarithmic axis, which leaves out the disease-free branch.
            ax: the axes to draw on. The default is a new figure.

        Returns:
            The matplotlib axes.
        """
        from seasonal.plots._branches import diagram

        states = list(self._peaks["peak"].columns)
        if (state := state or self._state) not in states:
            raise unknown("state", state, states)
        table = self._peaks["about"].assign(y=self._peaks["peak"][state])
        label = f"peak of {state} in each period" if self._points["periods"].any() else state
        axis = (self.parameter, self._unit, *self._axis, self._axis.logarithmic)
        return diagram(table, axis, label, log, ax)

    def _table(self) -> tuple[str, list[list[str]]]:
        count, (low, high) = self._points["branch"].nunique(), self._axis
        kind = "orbits" if self._points["periods"].any() else "equilibria"
        branches = f"{count} branch{'es' * (count > 1)} of {kind}"
        title = f"{branches}, for {self.parameter} from {low:g} to {high:g}"
        rows = [
            [e.kind, number(e.value, 7), str(e.branch), e.direction]
            for e in self.events.itertuples()
        ]
        rows += [["LOST", number(x, 7), str(k), reason] for x, k, reason in self.lost.to_numpy()]
        return title + (", with no event" * (not rows)), [
            ["event", self.parameter, "branch", ""],
            *rows,
        ]


def _totals(structure: Structure, point: Point) -> dict[str, np.ndarray]:
    """Each state through each period, summed over its elements and stages."""
    path = point.found.path * (point.found.path > 1e-100)  # the trace in an absent state
    return {name: path[..., part].sum(-1) for name, part in structure.states.slices.items()}


def _frames(explorer: Explorer) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    import pandas as pd

    structure, name, periodic = (
        getattr(explorer.equations, k) for k in ("structure", "name", "periodic")
    )
    points, about, peaks = [], [], []

    def draw(point: Point, branch: int, mark: str) -> None:
        highest = {state: np.sort(v.max(1)) for state, v in _totals(structure, point).items()}
        for index in range(point.family.period_count):
            about.append(
                {
                    "x": point.x,
                    "branch": branch,
                    "period": index,
                    "stable": point.stable,
                    "mark": mark,
                }
            )
            peaks.append({state: values[index] for state, values in highest.items()})

    for k, branch in enumerate(explorer.branches):
        for point in branch.points:
            row: dict[str, Any] = {name: point.x, "branch": k, "stable": point.stable}
            row["periods"] = branch.family.period_count * periodic
            for state, values in _totals(structure, point).items():
                row[state] = values.mean()
                if periodic:
                    row |= {f"{state}_min": values.min(), f"{state}_max": values.max()}
            points.append(row)
            draw(point, k, "")
        for event in branch.events:
            draw(event.point, k, f"{event.direction} {event.kind}".strip())
        for point, _ in branch.lost:
            draw(point, k, "lost")
    return pd.DataFrame(points), pd.concat(
        {"about": pd.DataFrame(about), "peak": pd.DataFrame(peaks)}, axis=1
    )


def continuation(
    model: Model,
    parameter: str,
    within: tuple[float, float],
    params: Params = None,
    climate: Climate | None = None,
    *,
    doublings: int = 2,
) -> Continuation:
    """Follow equilibria, or under seasons periodic orbits, as one parameter changes.

    It follows the disease-free branch, those that leave it where R0 = 1, those of a doubled period,
    and any that runs from `initial` lead to. Stable or not, each is followed around its folds to
    the end of the range. A branch that is lost on the way gets a warning, and is listed and marked.
    The cycles and tori born at a Hopf or torus point are not followed. Imports are set to 0, as in
    `r0`, unless they are what is varied.

    Args:
        model, params, climate: as in `r0`.
        parameter: the name of a scalar parameter.
        within: its (low, high).
        doublings: how many doublings of the period to follow in turn.

    Returns:
        A `Continuation`, with `events`, `lost`, `to_frame` and `plot`.
    """
    import pandas as pd

    model = model._traced_for(climate)
    structure = model._structure
    structure.params.require([parameter])
    if structure.params.shape[parameter]:
        raise InputError(
            f"{parameter!r} is an array. Scale it by a new scalar parameter, and vary that."
        )
    try:
        axis = Axis(*map(float, within))
    except (TypeError, ValueError):
        axis = Axis(np.nan, np.nan)
    if not -np.inf < axis.low < axis.high < np.inf:
        raise InputError(f"Give the range as (low, high) with low < high, not {within!r}.")
    if parameter not in model.imports:
        note_imports(model, model._inputs(params, climate), "This diagram")
        params = {**(params or {}), **dict.fromkeys(model.imports, 0.0)}
    xs = np.array([axis.value(u) for u in PLACES])
    equations = Equations.of(structure, model._inputs(params, climate), parameter, xs)
    explorer = Explorer(equations, axis, 2 ** whole_number("doublings", doublings, least=0))
    explorer.explore()

    numbered = list(enumerate(explorer.branches))
    events = [(e.kind, e.x, k, e.direction) for k, branch in numbered for e in branch.events]
    lost = [(point.x, k, reason) for k, branch in numbered for point, reason in branch.lost]
    lost += [(x, -1, reason) for x, reason in dict.fromkeys(explorer.doubts)]
    if lost:
        places = ", ".join(dict.fromkeys(f"{x:.6g}" for x, *_ in lost))
        message = (
            f"The diagram is incomplete: a branch was lost at {parameter} = {places}. {lost[0][2]}"
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)
    return Continuation(
        parameter,
        pd.DataFrame(
            sorted(events, key=lambda e: e[1]), columns=["kind", "value", "branch", "direction"]
        ),
        pd.DataFrame(lost, columns=["value", "branch", "reason"]),
        *_frames(explorer),
        axis,
        (*model.prevalence, model.infected[-1])[0],
        model.parameters[parameter].unit,
    )
