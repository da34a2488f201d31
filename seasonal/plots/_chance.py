"""Plots of the chance of an outbreak, and of random runs."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from seasonal.simulation import Trajectory

from . import style
from ._series import time_axis

_SHOWN = 20  # paths


def outbreak_calendar(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    for k, (name, chances) in enumerate(table.items()):
        ax.plot(table.index, chances, label=style.plain(name), **style.line_style(k))
    style.year_axis(ax, len(table))
    ax.set(
        xlabel=f"{ax.get_xlabel()} in which one case arrives".replace("time (days) in", "day on")
    )
    ax.set(ylabel="chance that its line never dies out", ylim=(0, 1.08 * table.max(axis=None) or 1))
    if table.shape[1] > 1:
        style.legend(ax)
    return ax


def paths(runs: Trajectory, name: str, ax: Axes | None) -> Axes:
    values = np.asarray(runs[name])
    values, ax = values.reshape(*values.shape[:2], -1).sum(2), style.axes(ax)
    x, (low, high) = time_axis(ax, runs), np.quantile(values, [0.05, 0.95], axis=0)
    ax.fill_between(x, low, high, color=style.SKY, alpha=0.3, linewidth=0, label="90% of the paths")
    lines = ax.plot(x, values[:_SHOWN].T, color=style.GREY, linewidth=0.5, alpha=0.7)
    lines[0].set_label(f"{len(lines)} of the {len(values):,} paths")
    ax.plot(x, values.mean(0), color=style.BLUE, linewidth=2, label="mean")
    ax.set_ylabel(style.plain(name))
    style.legend(ax)
    return ax
