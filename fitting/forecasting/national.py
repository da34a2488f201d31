"""The total over all locations, from the sums of their paths."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from fitting.problem.parts import kind_of
from fitting.problem.series import Series
from fitting.problem.settings import Settings
from seasonal import Cases, InputError, Model

from .baselines import COLUMNS, QUANTILES

FILE = "national.csv"
TESTED = ["start", "end", "observed", *COLUMNS, "locations"]
Period = tuple[np.datetime64, np.datetime64]


class Part(NamedTuple):
    """One location's part of a total. `values` has a column for each period."""

    start: np.ndarray
    end: np.ndarray
    values: np.ndarray


def title(series: str = "") -> str:
    return ", ".join(filter(None, ("national total", series)))


def require_counts(model: Model, series: Series, settings: Settings) -> None:
    """Numbers of people or of events add up over locations. Shares and rates do not."""
    likelihood = series.likelihood or settings.likelihood
    output = series.of is not None and kind_of(model, series, settings.observe) == "output"
    if output or likelihood in ("squares", "binomial"):
        raise InputError("The values may be shares or rates, whose sum has no meaning.")


def _by_period(parts: Sequence[Part]) -> dict[Period, list[np.ndarray]]:
    """The columns of the locations that have each period, in the order of time."""
    columns = defaultdict(list)
    for part in parts:
        for start, end, column in zip(part.start, part.end, part.values.T, strict=True):
            columns[start, end].append(column)
    return dict(sorted(columns.items()))


def summed(parts: Sequence[Part]) -> Part:
    """Over the locations, in the periods that they all have."""
    sums = {span: sum(own) for span, own in _by_period(parts).items() if len(own) == len(parts)}
    start, end = np.array([*sums], "datetime64[D]").reshape(-1, 2).T
    return Part(start, end, np.array([*sums.values()]).T)


def past(each: Sequence[Cases]) -> Part:
    """The observed total, which is missing wherever one location's count is."""
    return summed([Part(cases.start, cases.end, cases.values) for cases in each])


def beside_observed(paths: Sequence[Part], observed: Sequence[np.ndarray]) -> pd.DataFrame:
    """The observed total and the forecast's quantiles, in each period in which two have a count.

    Both are sums over the same locations: those that have a count in that period.
    """
    known = [~np.isnan(counts) for counts in observed]
    stacked = [  # the count goes in a first row, above the paths
        Part(part.start[kept], part.end[kept], np.vstack([counts, part.values])[:, kept])
        for part, counts, kept in zip(paths, observed, known, strict=True)
    ]
    columns = _by_period(stacked)
    if any(later[0] < earlier[1] for earlier, later in pairwise(columns)):
        raise InputError("The locations' periods differ.")
    rows = []
    for span, own in columns.items():
        if len(own) > 1:
            total = np.sum(own, axis=0)
            rows.append([*span, total[0], *np.quantile(total[1:], QUANTILES), len(own)])
    return pd.DataFrame(rows, columns=TESTED)


def by_series(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of a table of national totals. A lone series has no name."""
    if "series" not in table:
        return {"": table} if len(table) else {}
    return {str(name): rows for name, rows in table.groupby("series", sort=False)}
