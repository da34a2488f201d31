"""R0 over ranges of parameters, and the value of a parameter at which it is 1."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from seasonal._core.display import Tabular, number
from seasonal._core.faults import Status, earliest
from seasonal._core.messages import error_for
from seasonal._core.progress import progress_line
from seasonal.climate import Climate
from seasonal.errors import InputError, SeasonalWarning, SolveError
from seasonal.model import Model, Params
from seasonal.parameters import Numbers

from .r0.batches import r0_by_parameters
from .r0.reproduction import r0

if TYPE_CHECKING:
    import pandas as pd


_HALVINGS = 24
_MOST_POINTS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabular):
    """`r0` and `r0_averaged` with one axis for each entry of `values`. NaN marks a failure."""

    values: dict[str, np.ndarray]
    r0: np.ndarray
    r0_averaged: np.ndarray

    def to_frame(self) -> "pd.DataFrame":
        """The grid as a table.

        Returns:
            A DataFrame with a row for each point: its parameters, `r0` and `r0_averaged`.
        """
        import pandas as pd

        grid = np.meshgrid(*self.values.values(), indexing="ij")
        columns = dict(
            zip(self.values, grid, strict=True), r0=self.r0, r0_averaged=self.r0_averaged
        )
        return pd.DataFrame({name: column.ravel() for name, column in columns.items()})

    def _table(self) -> tuple[str, list[list[str]]]:
        frame = self.to_frame()
        rows = [[*map(number, row)] for row in frame.to_numpy()]
        shown = rows if len(rows) <= 25 else [*rows[:12], ["…"] * len(rows[0]), *rows[-12:]]
        return f"R0 over {' and '.join(self.values)}", [list(frame.columns), *shown]


def sweep(
    model: Model,
    values: Mapping[str, Numbers],
    params: Params = None,
    climate: Climate | None = None,
) -> Sweep:
    """R0 and the averaged R0 on a grid over one or two parameters.

    A point with no R0 is NaN, and a warning gives the first reason.

    Args:
        model, params, climate: as in `r0`.
        values: for each of one or two parameters, the values to try.

    Returns:
        A `Sweep`, whose `r0` and `r0_averaged` have one axis for each parameter.

    Example:
        >>> import seasonal as sn
        >>> sn.sweep(sn.models.thermal(), {"alpha": [0.1, 0.2]}).r0.round(3)
        array([0.759, 1.518])
    """
    if not isinstance(values, Mapping) or len(values) not in (1, 2):
        raise InputError(
            'Give one or two parameters with their values, as in {"alpha": [0.1, 0.2]}.'
        )
    model = model._traced_for(climate)
    model._structure.params.require(values)
    axes = {name: np.asarray(axis, float) for name, axis in values.items()}
    if any(axis.ndim != 1 or not axis.size for axis in axes.values()):
        raise InputError("Give each parameter of a sweep a list of values.")
    if math.prod(map(len, axes.values())) > _MOST_POINTS:
        raise InputError(f"The limit for a sweep is {_MOST_POINTS:,} points. Give fewer values.")
    grid = itertools.product(*axes.values())
    points = [{**(params or {}), **dict(zip(axes, point, strict=True))} for point in grid]
    with progress_line("Sweeping") as retitle:
        finished = 0

        def tick(count: int) -> None:
            nonlocal finished
            finished += count
            retitle(f"Sweeping, {finished / (2 * len(points)):.0%} done")

        (periodic, statuses), (averaged, others) = (
            r0_by_parameters(model, points, climate, averaged, tick) for averaged in (False, True)
        )
    statuses = Status(*map(np.append, statuses, others))
    if failures := int(np.sum(~statuses.ok)):
        error = error_for(model._structure, earliest(statuses))
        if failures == 2 * len(points):
            raise error
        message = f"{failures} of the sweep's {2 * len(points)} values are NaN. The first: {error}"
        warnings.warn(message, SeasonalWarning, stacklevel=2)
    shape = tuple(map(len, axes.values()))
    return Sweep(axes, periodic.reshape(shape), averaged.reshape(shape))


def _candidates(
    model: Model, name: str, value: float, within: tuple[float, float] | None
) -> np.ndarray:
    low, high = within or model.parameters[name].range or (0.0, np.inf)
    if not low < high:
        raise InputError(f"`within` is (low, high) with low < high, but got {within}.")
    size = abs(value) or 1.0
    low, high = max(low, -1e6 * size), min(high, 1e6 * size) if np.isinf(high) else high
    points: list[Any] = [np.linspace(low, high, 17), [value] if low < value < high else []]
    if low >= 0:
        points.append(np.geomspace(low or min(size, high) * 1e-6, high, 37))
    return np.unique(np.concatenate(points))


def _crossings(ys: np.ndarray) -> np.ndarray:
    return np.flatnonzero((ys[:-1] * ys[1:] <= 0) & (ys[:-1] != ys[1:]))


def _roots(excess: Callable[..., float], xs: np.ndarray) -> tuple[np.ndarray, ...]:
    """Those among the candidates `xs`. With them come the points that were scanned, and R0 − 1."""
    from scipy.optimize import brentq

    ys = np.array([excess(x, throw=False) for x in xs])
    # R0 may cross 1 between the last value for which it exists and the first for which it does not,
    # as when a share passes 1. Halve those gaps until a crossing shows.
    for _ in range(_HALVINGS):
        gaps = np.flatnonzero(np.isfinite(ys[:-1]) != np.isfinite(ys[1:]))
        if _crossings(ys).size or not gaps.size:
            break
        middles = (xs[gaps] + xs[gaps + 1]) / 2
        xs = np.insert(xs, gaps + 1, middles)
        ys = np.insert(ys, gaps + 1, [excess(x, throw=False) for x in middles])
    roots = np.unique(
        [brentq(excess, xs[i], xs[i + 1], xtol=1e-300, rtol=1e-10) for i in _crossings(ys)]
    )
    roots = np.array([x for x in roots if abs(excess(x)) < 1e-5])  # R0 may jump across 1
    return roots, xs, ys


def threshold(
    model: Model,
    parameter: str,
    params: Params = None,
    climate: Climate | None = None,
    *,
    within: tuple[float, float] | None = None,
) -> float:
    """The value of one parameter at which R0 = 1, with the others fixed.

    The search covers `within`, or else the parameter's range, or else a factor of a million on
    each side of its value. Of several crossings, the nearest is returned, with a warning.

    Args:
        model, params, climate: as in `r0`.
        parameter: the name of a scalar parameter.
        within: the (low, high) to search.

    Returns:
        The parameter's value at the threshold.

    Example:
        >>> import seasonal as sn
        >>> round(sn.threshold(sn.models.thermal(), "alpha"), 4)
        0.1317
    """
    layout = model._structure.params
    present = layout.fit(parameter, {**model.params, **(params or {})}.get(parameter))
    if present.shape:
        raise InputError(
            f"{parameter!r} is an array. Scale it by a new scalar parameter, and ask for that."
        )
    r0(model, params, climate)  # an error in the model itself is reported as such

    def excess(x: float, throw: bool = True) -> float:
        return float(r0(model, {**(params or {}), parameter: x}, climate, throw=throw)) - 1

    with progress_line(f"Finding the threshold in {parameter}"):
        roots, xs, ys = _roots(excess, _candidates(model, parameter, float(present), within))
    if not roots.size:
        valid = np.isfinite(ys)
        seen = "R0 cannot be computed there"
        if valid.any():
            xs, ys = xs[valid], ys[valid] + 1
            seen = f"R0 runs from {ys.min():.4g} to {ys.max():.4g} and never equals 1"
        raise SolveError(
            f"There is no threshold in {parameter!r} between {xs[0]:g} and {xs[-1]:g}: {seen}. "
            "Try another parameter, or a wider `within`."
        )
    if roots.size > 1:
        listed = ", ".join(map(number, roots))
        message = f"R0 is 1 at several values of {parameter!r}: {listed}. The nearest is returned."
        warnings.warn(message, SeasonalWarning, stacklevel=2)
    return float(roots[np.argmin(np.abs(roots - present))])
