"""A bifurcation diagram."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import style

_MARKS = {"transcritical": "o", "fold": "s", "period-doubling": "D", "hopf": "^", "torus": "v"}


def _line(ax: Axes, line: pd.DataFrame, events: set[float]) -> None:
    """A stretch has the stability of its ends, leaving aside an end that is an event."""
    x, y, stable = (line[column].to_numpy() for column in ("x", "y", "stable"))
    solid = np.where(np.isin(x[:-1], [*events]), stable[1:], stable[:-1])
    for part in np.split(np.arange(len(solid)), np.flatnonzero(np.diff(solid)) + 1):
        if part.size:
            ends = np.append(part, part[-1] + 1)
            colour, dashes = (style.BLUE, "-") if solid[part[0]] else (style.RED, "--")
            label = "stable" if solid[part[0]] else "unstable"
            ax.plot(x[ends], y[ends], dashes, color=colour, linewidth=1.6, label=label)


def diagram(
    table: pd.DataFrame,
    axis: tuple[str, str, float, float, bool],
    label: str,
    log: bool,
    ax: Axes | None,
) -> Axes:
    """`axis` is the parameter's name, unit and range, and whether that is logarithmic."""
    ax, (name, unit, low, high, geometric) = style.axes(ax), axis
    table = table[table["y"] > 0] if log else table
    marked = table[table["mark"] != ""]
    for (branch, _), line in table[table["mark"] == ""].groupby(["branch", "period"]):
        _line(ax, line, {*marked["x"][marked["branch"] == branch]})
    for mark, rows in marked.groupby("mark"):
        places = ", ".join(f"{x:.4g}" for x in sorted({*rows["x"]}))
        look: dict[str, Any]
        if mark == "lost":
            look = {"marker": "X", "color": style.ORANGE, "markersize": 11}
            text = f"LOST at {places}: it may go on"
        else:
            look = {"marker": _MARKS[str(mark).split()[-1]], "color": "white", "markersize": 6}
            text = f"{mark} at {places}"
        ax.plot(
            rows["x"],
            rows["y"],
            ls="",
            markeredgecolor=style.BLACK,
            label=text,
            clip_on=False,
            zorder=3,
            **look,
        )
    if geometric:
        ax.set_xscale("log")
    if log:
        ax.set_yscale("log")
    ax.set(xlim=(low, high), xlabel=style.with_unit(name, unit), ylabel=style.plain(label))
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    ax.legend(once.values(), once.keys(), fontsize="small", edgecolor="none")
    return ax
