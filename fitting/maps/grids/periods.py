"""Bring variables with their own steps onto one calendar, and fill its gaps."""

import numpy as np
from scipy import sparse

from seasonal import InputError
from seasonal.internal import DAY, FillGaps, contiguous, fill, fill_normals, span_text

from .steps import MINUTE, Steps, dates

_COVERED = 0.9  # the share of a period that must have values, or else it is a gap


def span(steps: Steps) -> str:
    return span_text(dates(steps.start)[0], dates(steps.end)[-1])


def common_edges(every: list[tuple[str, Steps]]) -> np.ndarray:
    """The periods of the coarsest variable, but no less than days, while all have values."""
    first = np.ceil(max(steps.start[0] for _, steps in every) - MINUTE)
    last = np.floor(min(steps.end[-1] for _, steps in every) + MINUTE)
    coarsest = max((steps for _, steps in every), key=lambda steps: np.median(steps.days))
    if np.median(coarsest.days) <= 1:
        edges = dates(np.arange(first, last + 1))
    else:
        edges = contiguous(dates(coarsest.start), dates(coarsest.end))
        edges = edges[(edges >= dates(first)) & (edges <= dates(last))]
    if not len(edges) or edges[-1] - edges[0] < 364 * DAY:
        spans = " and ".join(f"{name!r} covers {span(steps)}" for name, steps in every)
        raise InputError(
            f"A map needs a whole year of weather, but {spans}. Supply a year that all share. "
            "If one holds normals, make normals of the other too, as with xarray's "
            '.groupby("time.month").mean().'
        )
    return edges


def overlaps(steps: Steps, edges: np.ndarray) -> sparse.csr_array:
    """The share of each period that each step covers, as (steps, periods)."""
    limits = edges.astype(float)
    cuts = np.unique(np.concatenate([limits, steps.start, steps.end]).clip(limits[0], limits[-1]))
    middle = (cuts[:-1] + cuts[1:]) / 2
    step = np.searchsorted(steps.start, middle, "right") - 1
    period = np.searchsorted(limits, middle).clip(1, len(limits) - 1) - 1
    inside = (step >= 0) & (middle < steps.end[step]) & (np.diff(cuts) > MINUTE / 2)
    shares = np.diff(cuts) / np.diff(limits)[period]
    return sparse.csr_array(
        (shares[inside], (step[inside], period[inside])), (len(steps.start), len(limits) - 1)
    )


def average(values: np.ndarray, shares: sparse.csr_array) -> np.ndarray:
    """Each period's mean of (cells, steps), or NaN where too little of it is known."""
    known = ~np.isnan(values)
    covered = known.astype(float) @ shares
    return (np.where(known, values, 0) @ shares) / np.where(covered >= _COVERED, covered, np.nan)


def filled(
    name: str, edges: np.ndarray | None, values: np.ndarray, fill_gaps: FillGaps
) -> tuple[np.ndarray, list[str]]:
    """One cell's values with no gaps, by the rules for tables, and notes on what was done."""
    if edges is None:
        return fill_normals(name, values, "")
    return fill(name, edges, values, fill_gaps != "error", "")


def fill_cells(
    name: str, edges: np.ndarray | None, table: np.ndarray, reasons: np.ndarray, how: FillGaps
) -> int:
    """Fill the cells that have no reason yet, in place, and count them. The rest get a reason."""
    count = 0
    for cell in np.flatnonzero(np.isnan(table).any(1) & (reasons == "")):
        try:
            table[cell] = filled(name, edges, table[cell], how)[0]
            count += 1
        except InputError:
            # Without its dates, so that a large grid has few reasons.
            cure = ", or set --fill-gaps mean-year" * (edges is not None and how == "error")
            reasons[cell] = (
                f"The {name} has gaps too long to fill. Supply the missing values{cure}."
            )
    return count
