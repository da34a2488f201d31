"""The look that all plots and reports share. Nothing here changes matplotlib's global settings."""

from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogFormatter

from seasonal._core.calendar import MONTH_EDGES, MONTHS
from seasonal._core.signal import YEAR
from seasonal.errors import InputError

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#222222", "#777777"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK)
DASHES = ("-", "--", ":", "-.")

SIZE = (6.4, 3.8)
WEATHER = {"temperature": ("°C", RED), "rainfall": ("mm/day", BLUE)}


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """`ax`, or the axes of a new figure, with a light frame and grid."""
    if ax is None:
        import matplotlib.pyplot as plt  # only here, so that a caller's own Figure needs no backend

        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"`ax` must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def plain(text: object) -> str:
    """A user's text, made safe from mathtext and from the rule that hides labels such as `_x`."""
    shown = str(text).replace("$", r"\$") if mpl.rcParams["text.parse_math"] else str(text)
    return "\N{ZERO WIDTH SPACE}" + shown if shown.startswith("_") else shown


def with_unit(name: str, unit: str = "") -> str:
    return plain(f"{name} ({unit})" if unit else name)


def driver(name: str, index: int) -> tuple[str, str]:
    """The unit and the colour of a driver. A covariate has no unit that we know."""
    return WEATHER.get(name, ("", COLOURS[2 + index % (len(COLOURS) - 2)]))


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of the line with this index. The first 28 all differ."""
    lap, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[lap % len(DASHES)]}


def legend(ax: Axes, *others: Axes) -> None:
    """A legend for `ax` and its twins, beside the axes if it is long."""
    handles = [h for a in (ax, *others) for h in a.get_legend_handles_labels()[0]]
    if not handles:
        return
    place: dict[str, Any] = {}
    if others:  # matplotlib cannot steer a legend clear of a twin's lines
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2, "frameon": False}
    elif len(handles) > 5:
        columns = -(-len(handles) // 15)
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns, "frameon": False}
    ax.legend(handles=handles, fontsize="small", edgecolor="none", **place)


def year_axis(ax: Axes, days: float = YEAR) -> None:
    """An x axis from day 0 to `days`: in months for one or two years, and else in days."""
    ax.set_xlim(0, days)
    if days not in (YEAR, 2 * YEAR):
        ax.set_xlabel("time (days)")
        return
    years = round(days / YEAR)
    starts = np.concatenate([MONTH_EDGES[:-1] + YEAR * k for k in range(years)])
    roomy = ax.bbox.width / ax.figure.dpi > 4.6 * years
    ax.set_xticks(starts, [name if roomy else name[0] for name in MONTHS] * years)
    ax.set_xlabel("month")


def spans_decades(values: Iterable[float], ratio: float = 100.0) -> bool:
    """Whether the positive, finite `values` differ so much that they need a logarithmic axis."""
    flat = np.asarray(list(values), float)
    flat = flat[np.isfinite(flat) & (flat > 0)]
    return bool(flat.size and flat.max() > ratio * flat.min())


def tick(value: float, _position: int | None = None) -> str:
    """A short label for a tick on a logarithmic axis: 0.01, 1000, 1e6."""
    if value == 0 or 1e-3 <= abs(value) < 1e4:
        return f"{value:g}".replace("-", "−")
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}".replace("-", "−")


def log_axis(ax: Axes, floor: float = 0.0) -> None:
    """A logarithmic y axis with plain numbers, which shows nothing below `floor`."""
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(FuncFormatter(tick))
    ax.yaxis.set_minor_formatter(LogFormatter())
    if ax.get_ylim()[0] < floor:
        ax.set_ylim(floor, 2 * ax.dataLim.y1)


def threshold_line(ax: Axes) -> None:
    ax.axhline(1.0, color=BLACK, linewidth=0.8)


def require(value: object, kinds: type | tuple[type, ...], wanted: str) -> None:
    if not isinstance(value, kinds):
        raise InputError(f"This plot takes {wanted}, not {type(value).__name__}.")
