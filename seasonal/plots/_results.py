"""Plots of sensitivities, sweeps and spectra."""

from collections.abc import Mapping

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from seasonal._core.names import Layout
from seasonal.analysis.r0.floquet import Monodromy
from seasonal.analysis.steady.equilibria import Equilibrium
from seasonal.analysis.steady.orbits import Orbit
from seasonal.analysis.sweeps import Sweep
from seasonal.errors import InputError, whole_number
from seasonal.model import Model

from . import style


def sensitivity(
    elasticities: Mapping[str, ArrayLike], *, top: int = 25, ax: Axes | None = None
) -> Axes:
    """The result of `sensitivity` as bars: the `top` largest in size, largest first.

    Args:
        elasticities: a mapping from each parameter to its elasticity.
        top: the most bars to draw.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.

    Example:
        >>> import seasonal as sn
        >>> sn.plots.sensitivity({"alpha": 1.0, "gamma_h": -0.25}).get_xlabel()
        'elasticity of R0 (% per 1%)'
    """
    style.require(elasticities, Mapping, "the result of sensitivity")
    top = whole_number("top", top)
    if not elasticities:
        raise InputError("There are no elasticities to plot.")
    layout = Layout.of("parameter", elasticities)
    values = np.concatenate([np.ravel(value) for value in elasticities.values()])
    order = np.argsort(-np.abs(values).round(9), kind="stable")[:top]
    rows, shown = np.arange(len(order)), values[order]
    ax = style.axes(ax, (style.SIZE[0], 1.2 + 0.22 * len(order)))
    bars = ax.barh(rows, shown, color=[style.RED if x > 0 else style.BLUE for x in shown])
    ax.bar_label(bars, [f"{round(x, 6) + 0.0:.3g}" for x in shown], padding=3, fontsize="x-small")
    ax.set_yticks(rows, [style.plain(layout.labels[i]) for i in order])
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    ax.set_ylim(len(order) - 0.4, -0.6)
    ax.axvline(0.0, color=style.BLACK, linewidth=0.8)
    ax.yaxis.grid(False)
    of = getattr(elasticities, "of", "r0")
    of = {"r0": "R0", "cases": "yearly cases"}.get(of, of)
    part = f"; largest {len(order)} of {len(values)}" if len(order) < len(values) else ""
    ax.set_xlabel(style.plain(f"elasticity of {of} (% per 1%{part})"))
    return ax


def _is_geometric(x: np.ndarray) -> bool:
    """Whether sorted values are spread more evenly on a logarithmic axis."""
    if x[0] <= 0 or len(x) < 3 or x[-1] < 10 * x[0]:
        return False
    steps, log_steps = np.diff(x), np.diff(np.log(x))
    return bool(log_steps.max() / log_steps.sum() < steps.max() / steps.sum())


def _curve(ax: Axes, x: np.ndarray, r0: np.ndarray, averaged: np.ndarray) -> None:
    ax.plot(x, r0, color=style.BLUE, marker="." if len(x) < 8 else "", label="R0")
    if not np.allclose(r0, averaged, rtol=1e-5, equal_nan=True):
        ax.plot(x, averaged, color=style.GREEN, linestyle=":", label="averaged R0")
    style.threshold_line(ax)
    logarithmic = _is_geometric(x)
    if logarithmic and style.spans_decades(r0, 30):
        style.log_axis(ax)
    else:
        ax.set_ylim(bottom=0)
    # Mark where the drawn line crosses 1. `threshold` gives the exact value.
    u = np.log(x) if logarithmic else x
    v = np.log(np.maximum(r0, 1e-300)) if ax.get_yscale() == "log" else r0 - 1
    i = np.flatnonzero(np.isfinite(v[:-1] + v[1:]) & ((v[:-1] > 0) != (v[1:] > 0)))
    roots = u[i] - v[i] * (u[i + 1] - u[i]) / (v[i + 1] - v[i])
    roots = np.exp(roots) if logarithmic else roots
    if roots.size:
        label = "R0 = 1 near " + ", ".join(f"{float(f'{root:.2g}'):g}" for root in roots)
        ax.plot(roots, np.ones(len(roots)), "o", color=style.RED, label=label)
    ax.set_ylabel("reproduction number")
    style.legend(ax)


def _surface(ax: Axes, x: np.ndarray, y: np.ndarray, r0: np.ndarray) -> None:
    if min(r0.shape) < 2:
        raise InputError("A map of R0 needs at least two values of each parameter.")
    field = np.ma.masked_invalid(r0.T)
    norm = LogNorm() if field.min() > 0 and style.spans_decades(r0.ravel()) else None
    mesh = ax.pcolormesh(x, y, field, shading="gouraud", cmap="viridis", norm=norm, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label="R0")
    if field.min() < 1 < field.max():
        for colour, width in (("white", 3.5), (style.BLACK, 1.5)):
            ax.contour(x, y, field, [1.0], colors=colour, linewidths=width)
            bar.ax.axhline(1.0, color=colour, linewidth=width)
        ax.legend(handles=[Line2D([], [], color=style.BLACK, label="R0 = 1")], fontsize="small")
    if _is_geometric(y):
        ax.set_yscale("log")
    ax.grid(False)


def sweep(result: Sweep, model: Model | None = None, *, ax: Axes | None = None) -> Axes:
    """The result of `sweep`: a curve for one parameter and a map for two, with R0 = 1 marked.

    Values that are spaced by a constant ratio get a logarithmic axis.

    Args:
        result: a `Sweep`.
        model: if given, the axes also show the parameters' units.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.
    """
    style.require(result, Sweep, "the result of sweep")
    ax = style.axes(ax)
    grids, orders = zip(
        *(np.unique(values, return_index=True) for values in result.values.values()), strict=True
    )
    r0, averaged = result.r0[np.ix_(*orders)], result.r0_averaged[np.ix_(*orders)]
    if len(grids) == 1:
        _curve(ax, grids[0], r0, averaged)
    else:
        _surface(ax, grids[0], grids[1], r0)
    if _is_geometric(grids[0]):
        ax.set_xscale("log")
    declared = {} if model is None else model.parameters
    for name, axis in zip(result.values, (ax.xaxis, ax.yaxis), strict=False):
        axis.set_label_text(style.with_unit(name, declared[name].unit if name in declared else ""))
    return ax


def _fit_axis(ax: Axes, which: str, parts: np.ndarray) -> None:
    """Show both signs of `parts`, on a symmetric logarithmic axis if they span decades."""
    sizes = np.abs(parts)
    sizes = sizes[sizes > 1e-12 * sizes.max()]
    if not sizes.size:
        ax.set(**{f"{which}lim": (-1, 1), f"{which}ticks": [0]})
    elif style.spans_decades(sizes):
        low, high = np.floor(np.log10(sizes.min())), np.ceil(np.log10(sizes.max()))
        stride = np.ceil((high - low + 1) / (3 if parts.min() < 0 < parts.max() else 5))
        getattr(ax, f"set_{which}scale")("symlog", linthresh=10**low, linscale=stride)
        decades = 10 ** np.arange(low, high + 1, stride)
        axis = getattr(ax, f"{which}axis")
        axis.set_ticks([*-decades[::-1], 0, *decades])
        axis.set_major_formatter(FuncFormatter(style.tick))
        limits = min(3 * parts.min(), -(10**low)), max(3 * parts.max(), 10**low)
        ax.set(**{f"{which}lim": limits})


def spectrum(result: Equilibrium | Orbit | Monodromy, *, ax: Axes | None = None) -> Axes:
    """An equilibrium's eigenvalues, or the Floquet multipliers of an orbit or a monodromy matrix.

    Modes that grow, which lie right of the imaginary axis or outside the unit circle, are crosses.

    Args:
        result: that of `equilibrium`, `periodic_orbit` or `monodromy`.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.
    """
    wanted = "the result of equilibrium, periodic_orbit or monodromy"
    style.require(result, (Equilibrium, Orbit, Monodromy), wanted)
    steady = isinstance(result, Equilibrium)
    values = np.asarray(
        result.eigenvalues if isinstance(result, Equilibrium) else result.multipliers
    )
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("This result is a batch or a failure. Plot one that succeeded.")
    ax = style.axes(ax)
    growth = values.real if steady else np.abs(values) - 1
    neutral = np.zeros(len(values), bool)
    nearest = np.argsort(np.abs(values - (0 if steady else 1)))
    neutral[nearest[: int(getattr(result, "conserved", 0))]] = True
    for chosen, marker, colour, label in (
        (~neutral & (growth <= 0), "o", style.BLUE, "decays"),
        (~neutral & (growth > 0), "X", style.RED, "grows"),
        (neutral, "s", style.GREY, "conserved total"),
    ):
        if chosen.any():
            points = values[chosen]
            ax.plot(points.real, points.imag, marker, color=colour, alpha=0.8, label=label)
    if steady:
        ax.axvline(0.0, color=style.BLACK, linewidth=0.8)
        _fit_axis(ax, "x", values.real)
        _fit_axis(ax, "y", values.imag)
    else:
        angles = np.linspace(0, 2 * np.pi, 361)
        ax.plot(np.cos(angles), np.sin(angles), color=style.BLACK, lw=0.8, label="unit circle")
        if np.abs(values).max() < 10:
            ax.set_aspect("equal", adjustable="datalim")
        else:  # linear up to 1, so that the circle stays in sight
            ax.set_xscale("symlog", linthresh=1, linscale=1 + np.log10(np.abs(values).max()) / 4)
            if np.abs(values.imag).max() > 10:
                ax.set_yscale("symlog", linthresh=1)
    what, unit = (
        ("eigenvalue", f"1/{getattr(result, 'time_unit', 'day')}") if steady else ("multiplier", "")
    )
    ax.set_xlabel(style.with_unit(f"real part of {what}", unit))
    ax.set_ylabel(style.with_unit("imaginary part", unit))
    style.legend(ax)
    return ax
