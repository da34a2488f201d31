"""Surveys as the rest of the library sees them: checked arrays, one row a measurement."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seasonal.errors import InputError

from .records import as_dates, as_numbers, check_length, match_name

if TYPE_CHECKING:
    import pandas as pd

PREVALENCE = "prevalence"
COUNTS = ("positive", "examined")
INTERVAL = ("estimate", "low", "high")
_COLUMNS = ("start", "end", "observes", *COUNTS, *INTERVAL, "ages")
_LEFT_OUT: Any = None


def is_share(observes: str, shares: Collection[str] = ()) -> bool:
    """Whether what a row observes is a fraction of some whole."""
    return PREVALENCE in observes.lower() or match_name(observes, shares) is not None


def faults(
    values: Mapping[str, np.ndarray], share: np.ndarray
) -> Iterator[tuple[np.ndarray, str, str]]:
    """For each rule on the figures: the rows that break it, the figure to blame, and why."""
    positive, examined, estimate, low, high = (values[name] for name in (*COUNTS, *INTERVAL))
    yield examined <= 0, "examined", "is not above 0. Give the number examined, or drop the row."
    yield positive < 0, "positive", "is a negative count. Correct it."
    yield positive > examined, "positive", "is more than the number examined. Correct one of them."
    for name in INTERVAL:
        yield share & (values[name] > 1), name, "is a share above 100%. Correct it."
        yield share & (values[name] < 0), name, "is a share below 0. Correct it."
    yield low > high, "low", "puts the lower limit above the upper. Swap or correct them."
    yield low == high, "low", "gives an interval with no width. Give the 95% limits, or the counts."
    outside = (estimate < low) | (estimate > high)
    yield (
        outside,
        "estimate",
        "is outside its interval. Correct it, and give all three in one unit.",
    )


def _texts(values: Any, length: int, default: str) -> np.ndarray:
    every = [values] * length if np.ndim(values) == 0 else values
    blank = (None, "")
    return np.array([default if v in blank or v != v else str(v) for v in every], dtype=object)


@dataclass(frozen=True, eq=False)
class Surveys:
    """Measurements of what `observes` names, each from `start` up to, but not including, `end`.

    A row has either `positive` out of `examined`, or an `estimate` with its 95% interval from `low`
    to `high`, and NaN for the other kind. Shares are fractions. Rows keep the order that they are
    given in, and their periods may overlap or repeat. Lists do for arrays, with None for NaN.

    >>> surveys = Surveys(["2017-05-01"], ["2017-06-01"], positive=[48], examined=[200])
    >>> surveys.observes.tolist(), surveys.estimate.tolist()
    (['prevalence'], [nan])
    """

    start: np.ndarray
    end: np.ndarray
    observes: np.ndarray = _LEFT_OUT
    positive: np.ndarray = _LEFT_OUT
    examined: np.ndarray = _LEFT_OUT
    estimate: np.ndarray = _LEFT_OUT
    low: np.ndarray = _LEFT_OUT
    high: np.ndarray = _LEFT_OUT
    ages: np.ndarray = _LEFT_OUT
    location: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        columns = {name: as_dates(name, getattr(self, name)) for name in ("start", "end")}
        length = columns["start"].size
        for name in (*COUNTS, *INTERVAL):
            given = getattr(self, name)
            columns[name] = np.full(length, np.nan) if given is None else as_numbers(name, given)
        columns["observes"] = _texts(self.observes, length, PREVALENCE)
        columns["ages"] = _texts(self.ages, length, "")
        if self.location is not None:
            columns["location"] = _texts(self.location, length, "")
        for name, column in columns.items():
            check_length(name, column, length)
            object.__setattr__(self, name, column)
        notes = (self.notes,) if isinstance(self.notes, str) else tuple(self.notes)
        object.__setattr__(self, "notes", notes)

        self._refuse(self.end <= self.start, "`end` is not after `start`. It is exclusive.")
        for name in (*COUNTS, *INTERVAL):
            self._refuse(np.isinf(columns[name]), f"`{name}` is infinite. Give a number.")
        counts, interval = (~np.isnan([columns[n] for n in kind]) for kind in (COUNTS, INTERVAL))
        one_kind = (counts.all(0) & ~interval.any(0)) | (interval.all(0) & ~counts.any(0))
        self._refuse(
            ~np.asarray(one_kind),
            "give `positive` and `examined`, or else `estimate`, `low` and `high`, and NaN for "
            "the other kind.",
        )
        share = np.array([is_share(name) for name in self.observes], dtype=bool)
        for bad, name, problem in faults(columns, share):
            self._refuse(bad, f"`{name}` {problem}")

    def _refuse(self, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            i = int(bad.argmax())
            raise InputError(f"Survey {i + 1}, which starts on {self.start[i]}: {problem}")

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: np.ndarray | Sequence[int] | slice) -> "Surveys":
        """Some of the rows.

        Args:
            rows: a mask, or positions.

        Returns:
            `Surveys` with those rows.
        """
        if not isinstance(rows, slice):
            rows = np.atleast_1d(rows) if np.size(rows) else slice(0)
        columns: dict[str, Any] = {name: getattr(self, name)[rows] for name in _COLUMNS}
        location = None if self.location is None else self.location[rows]
        return replace(self, location=location, **columns)

    @property
    def locations(self) -> tuple[str, ...]:
        """The names of the locations, sorted, without the blank one."""
        return () if self.location is None else tuple(sorted(set(self.location) - {""}))

    def select(self, name: str) -> "Surveys":
        """The surveys of one location. Surveys with no location column hold for any.

        Args:
            name: the location. Case, spaces and accents need not match.

        Returns:
            `Surveys` with that location's rows, which may be none.
        """
        if self.location is None:
            return self
        digits = re.compile(r"\d+").findall  # zone 1.1 is not zone 11
        alike = [known for known in self.locations if digits(known) == digits(str(name))]
        spellings = {known for known in alike if match_name(name, [known])}
        return self.take(np.array([known in spellings for known in self.location], dtype=bool))

    def to_frame(self) -> "pd.DataFrame":
        """The surveys as a table.

        Returns:
            A DataFrame of `location`, `start`, `end`, `observes`, `positive`, `examined`,
            `estimate`, `low`, `high` and `ages`.
        """
        import pandas as pd

        location = np.full(len(self), "") if self.location is None else self.location
        return pd.DataFrame({"location": location, **{n: getattr(self, n) for n in _COLUMNS}})
