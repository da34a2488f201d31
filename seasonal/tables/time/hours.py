"""Rows that are parts of a day."""

import numpy as np

from seasonal.tables.context import Context
from seasonal.tables.grid import Column

from .spacing import Periods, mode

_ENOUGH_OF_A_DAY = 0.75


class Days:
    """The reduction of rows that are parts of a day to whole days."""

    def __init__(self, periods: Periods, place: np.ndarray, cited: Column) -> None:
        assert periods.seconds is not None
        keys = place.astype(np.int64) << 32 | (periods.start - periods.start.min())
        _, self.first, self._day, counts = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        moments = self._day * 86401 + periods.seconds
        order = np.argsort(moments, kind="stable")
        steps = np.diff(moments[order])
        repeated = np.zeros(len(order), bool)
        repeated[order[1:]] = steps == 0
        # When clocks go back, one small hour comes twice.
        if len(np.unique(self._day[repeated])) <= 1 + len(counts) / 300:
            repeated &= periods.seconds >= 4 * 3600
        cited.refuse(
            repeated,
            "is a time that an earlier row has. Correct the time, or set --location-column.",
        )
        step = mode(steps[steps > 0]) if (steps > 0).any() else 86400
        self._order, self._clock = order, periods.seconds[order] % 86400
        self._follows = np.diff(keys[order]) * 86400 + np.diff(periods.seconds[order]) == step
        self._follows &= np.diff(place[order]) == 0
        self.per_day = max(1, round(86400 / step))
        if len(counts) > 3 and step >= 3 * 3600:
            self.per_day = mode(counts)  # stations that read only by day

    def mean(self, values: np.ndarray, what: str, context: Context) -> np.ndarray:
        """Each day's mean; NaN where too much of the day is missing."""
        known = ~np.isnan(values)
        counts = np.bincount(self._day, known)
        sums = np.bincount(self._day, np.where(known, values, 0))
        enough = counts >= _ENOUGH_OF_A_DAY * self.per_day
        if partial := np.count_nonzero(enough & (counts < self.per_day)):
            context.note(f"On {partial:,} day(s), the {what} comes from most of the day, not all.")
        if not enough.all():
            context.note(f"On {(~enough).sum():,} day(s), too few readings give the {what}.")
        return np.where(enough, sums / np.maximum(counts, 1), np.nan)

    def unaccumulated(self, values: np.ndarray) -> np.ndarray | None:
        """What fell in each row, if the values are running sums that restart once a day.

        ERA5-Land's are. Such a series rises at many times of day, and falls at only one.
        """
        ordered, clock = values[self._order], self._clock[1:]
        change = np.where(self._follows, np.diff(ordered), np.nan)
        noise = 1e-4 * np.nanmax(ordered, initial=0)
        falls, rises = clock[change < -noise], clock[change > noise]
        few = len(np.unique(rises)) < min(3, self.per_day - 1)
        if few or len(falls) < (1 if self.per_day > 3 else 20):
            return None
        restart = mode(falls)
        if np.mean(falls == restart) < 0.95 or (ordered[:-1][clock != restart] > 0).sum() < 12:
            return None
        fell = np.empty(len(values))
        since = np.append(np.nan, np.maximum(change, 0))
        fell[self._order] = np.where(self._clock == restart, ordered, since)
        return fell
