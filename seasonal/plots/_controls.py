"""The plot of an optimal control."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from seasonal.simulation import Trajectory

from . import style
from ._series import time_axis


def lines(
    run: Trajectory,
    controls: Mapping[str, np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    ax: Axes | None,
) -> Axes:
    """Controls with the same bounds share a scale. Others are drawn as shares of their ranges."""
    ax = style.axes(ax)
    x, alike = time_axis(ax, run), np.ptp(low) == np.ptp(high) == 0
    for k, (name, u) in enumerate(controls.items()):
        if not alike:
            name, u = f"{name} ({low[k]:g} to {high[k]:g})", (u - low[k]) / (high[k] - low[k])
        ax.plot(x, u, label=style.plain(name), **style.line_style(k))
    for bound in (low[0], high[0]) if alike else (0, 1):
        ax.axhline(bound, color=style.GREY, linewidth=0.6, linestyle=":", zorder=1)
    if len(controls) == 1:
        ax.set_ylabel(style.plain(*controls))
    else:
        ax.set_ylabel("control" if alike else "control, as a share of its range")
        style.legend(ax)
    return ax
