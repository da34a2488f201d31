"""Plots against time."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import matplotlib.dates
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from seasonal._core.binding import Inputs, bind
from seasonal._core.calendar import UNITS
from seasonal._core.declaration import in_order
from seasonal._core.declaration import names as as_names
from seasonal._core.dispatch import dispatch, kernel
from seasonal._core.faults import Status
from seasonal._core.names import Layout
from seasonal._core.signal import YEAR
from seasonal._core.structure import Structure
from seasonal.analysis.r0.reproduction import r0, r0_averaged, r_frozen
from seasonal.analysis.steady.orbits import Orbit
from seasonal.climate import Climate, new_year
from seasonal.errors import InputError, unknown
from seasonal.model import Model, Params
from seasonal.simulation import Trajectory
from seasonal.solvers.problem import Method

from . import style

Names = str | Iterable[str] | None
MOST_LINES = 28


def _columns(
    kind: str, values: Mapping[str, ArrayLike], chosen: Iterable[str]
) -> dict[str, np.ndarray]:
    """One series for each chosen name, or for each entry of an array."""
    columns: dict[str, np.ndarray] = {}
    for name in chosen:
        if name not in values:
            raise unknown(kind, name, values)
        series = np.asarray(values[name])
        labels = Layout(kind, (name,), (series.shape[1:],)).labels
        columns.update(zip(labels, series.reshape(len(series), -1).T, strict=True))
    if not columns:
        raise InputError(f"There is nothing to plot. Name at least one {kind}.")
    return columns


def _draw(
    ax: Axes,
    x: np.ndarray,
    columns: Mapping[str, np.ndarray],
    log: bool | None,
    line: Mapping[str, Any],
) -> None:
    """Draw the columns after any lines that `ax` has, so that two runs differ in colour."""
    line = normalize_kwargs(dict(line), Line2D)
    label, crowded = line.pop("label", None), len(columns) > MOST_LINES
    families = list(dict.fromkeys(name.partition("[")[0] for name in columns))
    first, listed = len(ax.lines), set()
    for index, (name, series) in enumerate(columns.items()):
        if crowded:  # the entries of an array share a colour and a line of the legend
            name = name.partition("[")[0]
            index = families.index(name)
        text = name if label is None else label if len(columns) == 1 else f"{name}, {label}"
        shown = style.plain(text) if text and name not in listed else None
        ax.plot(x, series, **{**style.line_style(first + index), "label": shown, **line})
        listed.add(name)
    peaks = [peak for series in columns.values() if (peak := series.max()) > 0]
    if peaks and (style.spans_decades(peaks) if log is None else log):
        # Reach down to where the states spend their time, but not to an infection's last trace.
        usual = min(np.median(series) for series in columns.values() if series.max() > 0)
        lowest = np.clip(usual / 3, 1e-8 * min(peaks), 1e-4 * min(peaks))
        lowest = lowest if log is None else 1e-12 * min(peaks)
        style.log_axis(ax, min(lowest, ax.get_ylim()[0]) if first else lowest)
    if label or len(columns) > 1 or first:
        style.legend(ax)


def _states(
    ax: Axes,
    x: np.ndarray,
    run: Trajectory,
    states: Names,
    log: bool | None,
    line: Mapping[str, Any],
) -> None:
    chosen = run.names if states is None else as_names(states)
    _draw(ax, x, _columns("state", {**run.totals, **run.states}, chosen), log, line)
    ax.set_ylabel(style.plain(chosen[0]) if len(chosen) == 1 else "size of compartment")


def _single(values: ArrayLike) -> np.ndarray:
    if np.ndim(values) != 1:
        raise InputError("This is a batch of results. Plot one member at a time.")
    return np.asarray(values)


def _dates(ax: Axes, origin: str | np.datetime64, days: np.ndarray) -> np.ndarray:
    """Give `ax` an axis of dates, and return `days` after `origin` on it."""
    locator = matplotlib.dates.AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    ax.set_xlabel("date")
    return np.datetime64(origin) + np.round(days * 86400).astype("timedelta64[s]")


def time_axis(ax: Axes, run: Trajectory) -> np.ndarray:
    """Label the axis for a run, and return its times as that axis has them."""
    x = _single(run.ts)
    ax.margins(x=0.015)  # keeps a fast start clear of the frame
    if run.origin is not None:
        return _dates(ax, run.origin, x * UNITS[run.time_unit])
    if run.time_unit != "day":
        ax.set_xlabel(f"time ({run.time_unit}s)")
        return x
    unit = "years" if np.ptp(x) > 5 * YEAR else "days"
    if ax.get_xlabel() in ("time (days)", "time (years)", "month"):  # as the run before
        unit = "years" if "years" in ax.get_xlabel() else "days"
    ax.set_xlabel(f"time ({unit})")
    return x / YEAR if unit == "years" else x


def trajectory(
    run: Trajectory,
    states: Names = None,
    *,
    log: bool | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Axes:
    """The result of `simulate`, against dates if it has them, and else days or (past 5) years.

    Args:
        run: a `Trajectory`.
        states: the states, or totals of flows, to draw. The default is every state.
        log: a logarithmic axis. By default, when the states differ a hundredfold in size.
        line: properties of the lines, such as `label` or `linestyle`, to tell two runs apart.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Example:
        >>> import seasonal as sn
        >>> run = sn.simulate(sn.models.thermal(), range(366))
        >>> sn.plots.trajectory(run, "I_h").get_ylabel()
        'I_h'
    """
    style.require(run, Trajectory, "the result of simulate")
    ax = style.axes(ax)
    x = time_axis(ax, run)
    _states(ax, x, run, states, log, line)
    return ax


def orbit(
    cycle: Orbit,
    states: Names = None,
    *,
    log: bool | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Axes:
    """The result of `periodic_orbit`, once around.

    Args:
        cycle: an `Orbit`.
        states, log, ax, line: as in `trajectory`.

    Returns:
        The matplotlib axes.
    """
    style.require(cycle, Orbit, "the result of periodic_orbit")
    ts, ax = _single(cycle.trajectory.ts), style.axes(ax)
    ts = np.round(ts * UNITS[cycle.trajectory.time_unit], 9)
    _states(ax, ts, cycle.trajectory, states, log, line)
    style.year_axis(ax, ts[-1])
    return ax


def _weather(
    ax: Axes, x: np.ndarray, series: Mapping[str, ArrayLike], label: Callable[[str, str], str]
) -> list[Axes]:
    """Each driver on its own y axis: the first on the left, and the others on the right."""
    sides = [ax, *(ax.twinx() for _ in range(len(series) - 1))]
    for k, (side, name) in enumerate(zip(sides, in_order(series), strict=True)):
        (unit, colour), dashes = style.driver(name, k), style.DASHES[k % len(style.DASHES)]
        side.plot(
            x, np.asarray(series[name]), color=colour, linestyle=dashes, label=style.plain(name)
        )
        side.set_ylabel(label(name, unit), color=colour)
        side.spines["top"].set_visible(False)
        side.margins(x=0)
        if k > 1:
            side.spines["right"].set_position(("outward", 52 * (k - 1)))
    if len(sides) > 1:
        style.legend(*sides)
    return sides


def climate(weather: Climate, *, ax: Axes | None = None) -> Axes:
    """A climate over one period, or its whole dated record. Each driver has its own axis.

    Args:
        weather: a `Climate`.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes; with several drivers, those of the first.
    """
    style.require(weather, Climate, "a Climate")
    ax, period = style.axes(ax), weather.period or YEAR
    if weather.span is None:
        x = ts = np.linspace(0, period, 2 * round(period) + 1)
        style.year_axis(ax, period)
    else:
        ts = np.asarray(weather.signal.knots)
        x = _dates(ax, new_year(weather.span[0]), ts)
    series = weather.signal.at(ts)
    sides = _weather(ax, x, series, style.with_unit)
    if "rainfall" in series:
        sides[weather.variables.index("rainfall")].set_ylim(bottom=0)
    return ax


def climate_sensitivity(slopes: Mapping[str, ArrayLike], *, ax: Axes | None = None) -> Axes:
    """The result of `climate_sensitivity`: on which days a change in the weather moves R0.

    Args:
        slopes: for each variable, one value for each day.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes; with several drivers, those of the first.
    """
    style.require(slopes, Mapping, "the result of climate_sensitivity")
    if not slopes or any(np.size(daily) < 2 for daily in slopes.values()):
        raise InputError("This plot takes the result of climate_sensitivity.")
    days, ax = len(_single(next(iter(slopes.values())))), style.axes(ax)
    sides = _weather(
        ax,
        np.arange(days) + 0.5,
        slopes,
        lambda name, unit: style.plain(f"change in R0 per {unit or name} on one day"),
    )
    if len(sides) > 1:  # the axes share their zero
        for side in sides:
            reach = max(map(abs, side.get_ylim()))
            side.set_ylim(-reach, reach)
    ax.axhline(0.0, color=style.BLACK, linewidth=0.8)
    style.year_axis(ax, days)
    return ax


@kernel
def _rates(
    structure: Structure, method: Method, _: None, inputs: Inputs, ts: Array
) -> tuple[dict[str, Array], Status]:
    system, status = bind(structure, inputs, method, breaks=False)
    return jax.vmap(lambda t: system.now(t).rates)(ts), status


def rates(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    names: Names = None,
    log: bool | None = None,
    ax: Axes | None = None,
    **line: Any,
) -> Axes:
    """The model's `rates` over one period, with any scaling applied.

    Args:
        model, params, climate: as in `r0`.
        names: the rates to draw. The default is all of them.
        log, ax, line: as in `trajectory`.

    Returns:
        The matplotlib axes.
    """
    style.require(model, Model, "a Model")
    model = model._traced_for(climate)
    if not model.rate_names:
        raise InputError(
            f"The model {model.name!r} declares no `rates`, so there are none to plot."
        )
    inputs = model._inputs(params, climate, fixed_delays=True)
    period = model._structure.cycle(inputs.signal.period)
    ts = np.linspace(0, period, max(731, round(period) + 1))
    values = dispatch(_rates, model._structure, None, inputs, ts, throw=True)
    chosen = model.rate_names if names is None else as_names(names)
    columns, ax = _columns("rate", values, chosen), style.axes(ax)
    _draw(ax, ts, columns, log, line)
    ax.set_ylabel(
        style.plain(chosen[0]) if len(chosen) == 1 else f"value (rates are per {model.time_unit})"
    )
    style.year_axis(ax, period)
    return ax


def season(
    model: Model, params: Params = None, climate: Climate | None = None, *, ax: Axes | None = None
) -> Axes:
    """R(t) of `r_frozen` through one period, with lines at R0, the averaged R0 and 1.

    Days on which R(t) is infinite are shaded.

    Args:
        model, params, climate: as in `r0`.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.
    """
    style.require(model, Model, "a Model")
    model = model._traced_for(climate)
    period = model._structure.cycle(model._inputs(params, climate, fixed_delays=True).signal.period)
    ts = np.linspace(0, period, max(366, round(period) + 1))
    frozen = np.asarray(r_frozen(model, params, climate, ts=ts / model._structure.unit))
    periodic, averaged = (float(f(model, params, climate)) for f in (r0, r0_averaged))
    ax, finite = style.axes(ax), np.isfinite(frozen)
    ax.plot(ts, np.where(finite, frozen, np.nan), color=style.BLUE, label="R(t), frozen")
    ax.axhline(periodic, color=style.RED, linestyle="--", label=f"R0 = {periodic:.3g}")
    ax.axhline(averaged, color=style.GREEN, linestyle=":", label=f"averaged R0 = {averaged:.3g}")
    style.threshold_line(ax)
    if not finite.all():
        shade = partial(ax.fill_between, transform=ax.get_xaxis_transform(), linewidth=0)
        shade(ts, 0, 1, where=~finite, color=style.BLUE, alpha=0.15, label="R(t) is infinite")
    levels = [x for x in (1.0, periodic, averaged) if x > 0]
    top = max(*levels, frozen[finite].max(initial=0.0))
    if top > 15 * min(levels):
        style.log_axis(ax, min(levels) / 30)
        ax.set_ylim(top=min(1.5 * top, 1e3 * max(levels)))
    else:
        ax.set_ylim(0, 1.08 * top)
    ax.set_ylabel("reproduction number")
    style.year_axis(ax, period)
    style.legend(ax)
    return ax
