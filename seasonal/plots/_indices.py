"""The bars of a global sensitivity analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import style


def bars(table: pd.DataFrame, of: str, ax: Axes | None) -> Axes:
    sobol = "total" in table
    table = table.sort_values("total" if sobol else "prcc", key=np.abs, ascending=False)
    ax = style.axes(ax, (style.SIZE[0], 1.3 + (0.42 if sobol else 0.3) * len(table)))
    rows = np.arange(len(table))
    if sobol:
        kinds = (("first", "by itself", style.SKY, -0.2), ("total", "in all", style.BLUE, 0.2))
        for kind, label, colour, shift in kinds:
            ax.barh(rows + shift, table[kind], 0.38, color=colour, label=f"{label} ({kind})")
            ax.hlines(rows + shift, table[f"{kind}_low"], table[f"{kind}_high"], color=style.BLACK)
        ax.set_xlabel(style.plain(f"share of the variance of {of}, with 90% intervals"))
        ax.legend(loc="lower right", fontsize="small", edgecolor="none")
    else:
        ax.barh(rows, table["prcc"], color=np.where(table["prcc"] > 0, style.RED, style.BLUE))
        ax.hlines(rows, table["low"], table["high"], color=style.BLACK)
        ax.set(xlim=(-1.03, 1.03), xlabel=style.plain(f"PRCC with {of}, with 90% intervals"))
    ax.set_yticks(rows, [style.plain(name) for name in table.index])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.axvline(0.0, color=style.BLACK, linewidth=0.8)
    ax.yaxis.grid(False)
    return ax
