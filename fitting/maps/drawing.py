"""Pictures of a map: a field of colour for a grid, and dots for a table of locations."""

import io
import textwrap
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fitting.reports.html import Section, page, picture
from seasonal.internal import style

if TYPE_CHECKING:
    from .mapping import R0Map

_WRONG = "averaging gives the wrong side of 1"
_MOST_NAMED = 30


def _unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes moved by whole turns, so that a region is in one piece and Africa is not cut."""
    around = np.unique(longitudes % 360)
    steps = np.diff(around, append=around[0] + 360)
    whole = steps.max() < 1.5 * np.median(steps) and len(around) > 2
    west = -180 if whole else (around[(steps.argmax() + 1) % len(around)] + 180) % 360 - 180
    return longitudes - 360 * np.floor((longitudes - west + 1e-6) / 360)


def _field(found: "R0Map", k: int, ax: Axes) -> None:
    axes = [(str(name), values) for name, values in found.coordinates.items() if len(values) > 1]
    r0, wrong, failed = (
        np.squeeze(x[k])
        for x in (found.r0, found.wrong_side, np.isnan(found.r0) & (found.reason > 1))
    )
    attrs = {name: label[2] for name, label in found._labels.items()}
    if attrs.get(axes[0][0], {}).get("axis") == "X" or axes[0][0].lower().startswith(("lon", "x")):
        axes, r0, wrong, failed = axes[::-1], r0.T, wrong.T, failed.T
    (y_name, y), (x_name, x) = axes
    if attrs.get(x_name, {}).get("standard_name") == "longitude" and np.abs(x).max() <= 360:
        x = _unbroken(x.astype(float))
    (y, rows), (x, columns) = (np.unique(v, return_index=True) for v in (y, x))
    r0, wrong, failed = (v[np.ix_(rows, columns)] for v in (r0, wrong, failed))
    positive = found.r0[found.r0 > 0]
    reach = float(np.clip(np.exp(np.abs(np.log(positive)).max(initial=0)), 2, 10))
    mesh = ax.pcolormesh(
        x, y, np.maximum(r0, 1 / reach), cmap=colormaps["RdBu_r"], norm=LogNorm(1 / reach, reach)
    )
    ax.pcolormesh(x, y, np.where(failed, 1, np.nan), cmap=ListedColormap([style.BLACK]))
    if wrong.any():
        ax.contourf(x, y, wrong, [0.5, 1.5], colors="none", hatches=["/////"])
        ax.contour(x, y, wrong, [0.5], colors=style.BLACK, linewidths=0.5)
    ticks = [t for t in (0.1, 0.2, 0.5, 1, 2, 5, 10) if 1 / reach <= t <= reach]
    bar = ax.figure.colorbar(mesh, ax=ax, label="R0", extend="both", ticks=ticks, format="{x:g}")
    bar.minorticks_off()
    ax.set(xlabel=style.plain(x_name), ylabel=style.plain(y_name), facecolor="0.85")
    ax.grid(False)
    key = [Patch(fc="white", ec=style.BLACK, hatch="/////", label=_WRONG)]
    key += [Patch(fc=style.BLACK, label="no valid R0")] * bool(failed.any())
    key += [Patch(fc="0.85", label="masked")] * bool((found.reason[k] == 1).any())
    ax.legend(
        handles=key,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3 if ax.figure.bbox.width > 6 * ax.figure.dpi else 1,
        frameon=False,
        fontsize="small",
    )


def _dots(found: "R0Map", k: int, ax: Axes) -> None:
    r0, averaged, wrong = (x[k].ravel() for x in (found.r0, found.r0_averaged, found.wrong_side))
    if not found.is_grid and len(r0) <= _MOST_NAMED:
        rows = np.arange(len(r0))
        ax.plot(averaged, rows, "o", mfc="white", color=style.GREY, label="averaged R0")
        ax.set_yticks(
            rows,
            [
                style.plain(textwrap.shorten(n, 24, placeholder="…"))
                for n in found.coordinates["location"]
            ],
        )
        ax.set(ylim=(len(r0) - 0.5, -0.5), xlabel="R0")
    else:
        rows = averaged
        style.threshold_line(ax)
        ax.set(xlabel="R0", ylabel="averaged R0")
    ax.axvline(1, color=style.BLACK, lw=0.8)
    ax.plot(r0[~wrong], rows[~wrong], "o", ms=5, color=style.BLUE, label="R0")
    ax.plot(r0[wrong], rows[wrong], "X", ms=8, color=style.RED, label=_WRONG)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize="small")


def draw(found: "R0Map", k: int, ax: Axes | None = None) -> Axes:
    ax, long = style.axes(ax), [v for v in found.coordinates.values() if len(v) > 1]
    plane = len(long) == 2 and all(v.dtype.kind in "iuf" for v in long)
    (_field if plane else _dots)(found, k, ax)
    return ax


def image(found: "R0Map") -> bytes:
    """Every scenario, with the model's warnings beneath, since a picture travels alone."""
    count, buffer = len(found.warming), io.BytesIO()
    height = 4.4 if found.is_grid else float(np.clip(1.6 + 0.2 * found.r0[0].size, 2.4, 6))
    figure = Figure(figsize=(7.6, height * count + 0.6 * len(found.warnings)), layout="constrained")
    for k, panel in enumerate(figure.subfigures(count, 1, squeeze=False)[:, 0]):
        draw(found, k, panel.add_subplot())
        panel.suptitle(style.plain(f"R0 of {found.name}, {found.warming[k]:+g} °C"))
    if found.warnings:
        text = "\n".join(textwrap.fill(warning, 120) for warning in found.warnings)
        figure.supxlabel(style.plain(text), fontsize=8, x=0.01, ha="left")
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def failures(found: "R0Map") -> list[str]:
    counts = np.bincount(found.reason.ravel(), minlength=len(found.reasons))
    worst = [k for k in np.argsort(-counts, kind="stable") if k > 1][:10]
    return [f"{counts[k]:,} with no value: {found.reasons[k]}" for k in worst]


def report(found: "R0Map") -> str:
    title, rows = found._table()
    pictures = [
        picture(f"Warming of {w:+g} °C.", partial(draw, found, k))
        for k, w in enumerate(found.warming)
    ]
    sections = [
        Section("Summary", table=rows),
        Section("Warnings", bullets=[*found.warnings, *failures(found)], alert=True),
        Section("Maps", pictures=pictures),
        Section("Notes", bullets=found.notes),
    ]
    return page(title, "The periodic R0 beside the time-averaged R0", sections)
