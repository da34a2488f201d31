"""Cases and weather as the rest of the library sees them: checked arrays, one row a period."""

import copy
import datetime
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, get_args

import numpy as np

from seasonal.errors import InputError, unknown

from . import gaps

if TYPE_CHECKING:
    import pandas as pd

Date = str | datetime.date | np.datetime64
FillGaps = Literal["error", "mean-year"]

NORMAL_YEAR = 2001
"""The year, not a leap year, in which an undated climatology is dated."""


def match_name(name: object, known: Iterable[str]) -> str | None:
    """The one entry of `known` that is `name`, give or take case, spaces and accents."""
    names = list(known)

    def squeezed(text: str) -> str:
        return "".join(unicodedata.normalize("NFKD", text).casefold().split())

    def plain(text: str) -> str:
        return "".join(c for c in squeezed(text) if c.isalnum())

    for key in (str, squeezed, plain):
        wanted = key(str(name))
        found = [n for n in names if key(n) == wanted]
        if len(found) == 1:
            return found[0]
    return None


def as_dates(name: str, values: Date | np.ndarray) -> np.ndarray:
    """The argument `name` as days, none of them missing."""
    try:
        array = np.asarray(values)
        if array.size and array.dtype.kind in "biuf":
            raise ValueError("numbers are not dates")
        array = array.astype("datetime64[D]")
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must hold dates such as '2020-01-31': {error}.") from None
    if np.isnat(array).any():
        raise InputError(f"`{name}` has a missing date. Drop that row or give its date.")
    return array


def as_numbers(name: str, values: Any) -> np.ndarray:
    """The argument `name` as a new array of floats, with NaN for None."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must hold numbers or NaN: {error}.") from None


def check_length(name: str, column: np.ndarray, length: int) -> None:
    """Refuse a column that does not have one value for each start date."""
    if column.shape != (length,):
        raise InputError(
            f"`{name}` has shape {column.shape}, but there are {length} start dates. "
            "Give one value for each period."
        )


@dataclass(frozen=True, eq=False)
class _Rows:
    """Periods in order of location and then time, with columns of numbers beside them."""

    start: np.ndarray
    end: np.ndarray

    _numbers: ClassVar[tuple[str, ...]]
    if TYPE_CHECKING:

        @property
        def location(self) -> np.ndarray | None: ...
        @property
        def notes(self) -> tuple[str, ...]: ...

    def _check_and_sort(self) -> np.ndarray:
        """Put the columns in order, and return the position that each row came from."""
        columns = {"start": as_dates("start", self.start), "end": as_dates("end", self.end)}
        for name in self._numbers:
            if getattr(self, name) is not None:
                columns[name] = as_numbers(name, getattr(self, name))
        if self.location is not None:
            names = self.location
            every = [names] * columns["start"].size if isinstance(names, str) else names
            columns["location"] = np.array([str(name) for name in every], dtype=object)
        for name, column in columns.items():
            check_length(name, column, columns["start"].size)
        place = np.zeros(len(columns["start"]), int)
        if "location" in columns:
            rank = {name: i for i, name in enumerate(sorted(set(columns["location"])))}
            place = np.array([rank[name] for name in columns["location"]], dtype=int)
        order = np.lexsort((columns["start"], place))
        for name, column in columns.items():
            object.__setattr__(self, name, column[order])
        notes = (self.notes,) if isinstance(self.notes, str) else tuple(self.notes)
        object.__setattr__(self, "notes", notes)
        self._refuse(self.end <= self.start, "does not end after it starts; `end` is exclusive")
        overlap = (self.start[1:] < self.end[:-1]) & (np.diff(place[order]) == 0)
        self._refuse(overlap, "overlaps the next. Give each period once")
        for name in set(self._numbers) & set(columns):
            column = getattr(self, name)
            self._refuse(np.isinf(column), f"has an infinite number in `{name}`. Use NaN")
            if name != "temperature":
                self._refuse(column < 0, f"has a negative number in `{name}`. Use NaN if missing")
        return order

    def _refuse(self, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            i = int(bad.argmax())
            place = "" if self.location is None else f" in {self.location[i]!r}"
            raise InputError(f"The period that starts on {self.start[i]}{place} {problem}.")

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def _blocks(self) -> dict[str, slice]:
        if self.location is None or not len(self):
            return {}
        cuts = [0, *(np.flatnonzero(self.location[1:] != self.location[:-1]) + 1), len(self)]
        return {self.location[a]: slice(a, b) for a, b in pairwise(cuts)}

    @property
    def locations(self) -> tuple[str, ...]:
        """The names of the locations, sorted; empty when there is no location column."""
        return tuple(self._blocks)

    def _name(self, name: str) -> str:
        found = name if name in self._blocks else match_name(name, self._blocks)
        if found is None:
            raise unknown("location", name, self._blocks)
        return found

    def _take(self, rows: slice | np.ndarray, **changes: Any) -> Self:
        """Some of the rows, which need no second check."""
        part = copy.copy(self)
        vars(part).pop("_blocks", None)
        for name in ("start", "end", "location", *self._numbers):
            if (column := getattr(self, name)) is not None:
                vars(part)[name] = column[rows]
        vars(part).update(changes)
        return part

    def _frame(
        self, weather: Mapping[str, np.ndarray], **counts: np.ndarray | None
    ) -> "pd.DataFrame":
        import pandas as pd

        table = {
            "location": np.full(len(self), "") if self.location is None else self.location,
            "start": self.start,
            "end": self.end,
        }
        for name in ("cases", "population", "temperature", "rainfall"):
            column = (weather if name in Weather._numbers else counts).get(name)
            table[name] = np.full(len(self), np.nan) if column is None else column
        if (completeness := counts.get("completeness")) is not None:
            table["completeness"] = completeness
        for name, column in weather.items():
            if name not in Weather._numbers:
                table[f"{name} (covariate)" if name in table else name] = column
        return pd.DataFrame(table)


@dataclass(frozen=True, eq=False)
class Weather(_Rows):
    """Mean temperature (°C) and rainfall (mm/day) from `start` up to, but not including, `end`.

    NaN is missing. With `normals`, the rows are the twelve months of an undated climatology,
    which holds for every year. `covariates` are any other drivers, by name and in their own
    units. They may be negative.
    """

    temperature: np.ndarray | None = None
    rainfall: np.ndarray | None = None
    location: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    normals: bool = False
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)

    _numbers = ("temperature", "rainfall")

    def __post_init__(self) -> None:
        if not isinstance(self.covariates, Mapping):
            raise InputError("`covariates` must be a dict from each name to its values.")
        order = self._check_and_sort()
        covariates = {}
        for name, values in self.covariates.items():
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"A covariate's name must be some text, not {name!r}.")
            if name in self._numbers:
                raise InputError(f"{name!r} is not a covariate. Pass it as `{name}=`.")
            column = as_numbers(name, values)
            check_length(name, column, len(self))
            covariates[name] = column[order]
            self._refuse(np.isinf(covariates[name]), f"has an infinite number in `{name}`. Use NaN")
        object.__setattr__(self, "covariates", covariates)

    @property
    def variables(self) -> dict[str, np.ndarray]:
        """Each column that is present, by name: temperature, rainfall, then the covariates."""
        own = {name: getattr(self, name) for name in self._numbers}
        return {**{n: values for n, values in own.items() if values is not None}, **self.covariates}

    def _take(self, rows: slice | np.ndarray, **changes: Any) -> Self:
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return super()._take(rows, **{"covariates": covariates, **changes})

    def select(self, name: str) -> "Weather":
        """The weather of one location. Weather with no location column holds for any.

        Args:
            name: the location. Case, spaces and accents need not match.

        Returns:
            `Weather` with that location's rows.
        """
        return self if self.location is None else self._take(self._blocks[self._name(name)])

    def split(self) -> dict[str, "Weather"]:
        """The weather of each location; empty when there is no location column.

        Returns:
            A dict from each location's name to its `Weather`.
        """
        return {name: self._take(rows) for name, rows in self._blocks.items()}

    def before(self, date: Date) -> "Weather":
        """The rows that are over when `date` begins. Normals are kept whole.

        Args:
            date: a date, or text such as "2020-01-31".

        Returns:
            `Weather` with those rows.
        """
        return self if self.normals else self._take(self.end <= as_dates("date", date))

    def between(self, start: Date, end: Date) -> "Weather":
        """The rows that overlap `start` up to, but not including, `end`. Normals are kept whole.

        Args:
            start, end: dates, or text such as "2020-01-31".

        Returns:
            `Weather` with those rows.
        """
        if self.normals:
            return self
        return self._take(
            (self.end > as_dates("start", start)) & (self.start < as_dates("end", end))
        )

    def filled(self, long_gaps: FillGaps = "error") -> "Weather":
        """One location's weather on contiguous rows with no NaN.

        Gaps of up to 31 days (two months in monthly rows) are interpolated. Rows with no value at
        either end are dropped, and so is temperature or rainfall that has no value at all. A
        covariate with no value is an error.

        Args:
            long_gaps: "error" refuses a longer gap, and "mean-year" gives it the mean of the other
                years.

        Returns:
            New `Weather`, whose `notes` say what was filled.
        """
        if long_gaps not in get_args(FillGaps):
            raise unknown("--fill-gaps", long_gaps, get_args(FillGaps))
        if len(self.locations) > 1:
            raise InputError(
                f"The weather covers {len(self.locations)} locations. Choose one with --location."
            )
        place = f" of {self.locations[0]!r}" if self.locations else ""
        given = self.variables
        known = {name: values for name, values in given.items() if not np.isnan(values).all()}
        if empty := [name for name in self.covariates if name not in known]:
            raise InputError(
                f"The covariate {empty[0]!r}{place} has no values for the dates needed. "
                "Supply values that cover them."
            )
        if not known:
            raise InputError(
                f"The weather{place} has no values for the dates needed. "
                "Supply weather that covers them."
            )
        notes = [f"The {name}{place} has no values." for name in given if name not in known]
        rows = np.flatnonzero(~np.isnan(list(known.values())).all(axis=0))
        if self.normals:
            rows = np.arange(len(self))
        edges = gaps.contiguous(self.start[rows], self.end[rows])
        columns: dict[str, Any] = dict.fromkeys(self._numbers)
        for name, values in known.items():
            spread = np.full(len(edges) - 1, np.nan)
            spread[np.searchsorted(edges, self.start[rows])] = values[rows]
            if self.normals:
                columns[name], done = gaps.fill_normals(name, spread, place)
            else:
                columns[name], done = gaps.fill(name, edges, spread, long_gaps != "error", place)
            notes += done
        covariates = {name: columns.pop(name) for name in self.covariates}
        return replace(
            self,
            start=edges[:-1],
            end=edges[1:],
            location=np.repeat(self.locations, len(edges) - 1) if self.locations else None,
            notes=(*self.notes, *notes),
            covariates=covariates,
            **columns,
        )

    def to_frame(self) -> "pd.DataFrame":
        """The table that `seasonal inspect --csv` prints.

        Returns:
            A DataFrame with the columns of `Cases.to_frame`. Cases and population are NaN.
        """
        return self._frame(self.variables)


@dataclass(frozen=True, eq=False)
class Cases(_Rows):
    """Cases from `start` up to, but not including, `end`. NaN is missing.

    `censored` holds the largest possible count of a cell such as `<5`, and NaN elsewhere.
    `at_least` holds its least, as for `1-4`, which is otherwise 0. `completeness` is the known
    share of reports that were received, from 0 to 1, by which a fit multiplies what it expects.
    `weather` is the weather that came in the same file. Rows are sorted on construction.

    >>> cases = Cases(["2020-01-01", "2020-02-01"], ["2020-02-01", "2020-03-01"], [12, 30])
    >>> len(cases.before("2020-02-01"))
    1
    """

    values: np.ndarray
    population: np.ndarray | None = None
    location: np.ndarray | None = None
    censored: np.ndarray | None = None
    weather: Weather | None = None
    notes: tuple[str, ...] = ()
    at_least: np.ndarray | None = None
    completeness: np.ndarray | None = None

    _numbers = ("values", "population", "censored", "at_least", "completeness")

    def __post_init__(self) -> None:
        if self.values is None:
            raise InputError("`values` must hold one number, or NaN, for each period.")
        if not isinstance(self.weather, Weather | None):
            raise InputError(f"`weather` must be a Weather, not {type(self.weather).__name__}.")
        self._check_and_sort()
        if self.censored is not None:
            both = ~np.isnan(self.censored) & ~np.isnan(self.values)
            self._refuse(both, "is both counted and censored. Set one of the two to NaN")
        if self.at_least is not None:
            most = np.nan if self.censored is None else self.censored
            wrong = (self.at_least > 0) & ~(self.at_least <= most)
            self._refuse(wrong, "has `at_least` without a `censored` as large. Give both bounds")
        if self.completeness is not None:
            self._refuse(
                self.completeness > 1,
                "has a `completeness` above 1. Give the share of reports received, such as 0.85 "
                "for 85%",
            )
            self._refuse(
                (self.completeness == 0) & (self.values > 0),
                "has cases, but a `completeness` of 0. Correct it, or leave it blank if unknown",
            )

    def select(self, name: str) -> "Cases":
        """The cases and weather of one location.

        Args:
            name: the location. Case, spaces and accents need not match.

        Returns:
            `Cases` with that location's rows.
        """
        name = self._name(name)
        weather = None if self.weather is None else self.weather.select(name)
        return self._take(self._blocks[name], weather=weather)

    def split(self) -> dict[str, "Cases"]:
        """The cases and weather of each location; empty when there is no location column.

        Returns:
            A dict from each location's name to its `Cases`.
        """
        return {name: self.select(name) for name in self._blocks}

    def before(self, date: Date) -> "Cases":
        """The cases and weather of the periods that are over when `date` begins.

        Args:
            date: a date, or text such as "2020-01-31".

        Returns:
            `Cases` with those rows.
        """
        weather = None if self.weather is None else self.weather.before(date)
        return self._take(self.end <= as_dates("date", date), weather=weather)

    def to_frame(self) -> "pd.DataFrame":
        """The table that `seasonal inspect --csv` prints, with each period's mean weather.

        Returns:
            A DataFrame of `location`, `start`, `end`, `cases`, `population`, `temperature` and
            `rainfall`, then `completeness` if there is one, and then any covariates.
        """
        weather = {}
        if self.weather is not None:
            parts = self.split().values() or [self]
            for name in self.weather.variables:
                weather[name] = np.concatenate([part._mean_weather(name) for part in parts])
        return self._frame(
            weather, cases=self.values, population=self.population, completeness=self.completeness
        )

    def _mean_weather(self, name: str) -> np.ndarray:
        weather = self.weather
        assert weather is not None
        values = weather.variables[name]
        if np.array_equal(weather.start, self.start) and np.array_equal(weather.end, self.end):
            return values
        if len(weather.locations) > 1:
            raise InputError("The weather covers several locations, but the cases name none.")
        means = np.full(len(self), np.nan)
        for i, (start, end) in enumerate(zip(self.start, self.end, strict=True)):
            days = np.arange(start, end)
            if weather.normals:
                means[i] = values[days.astype("datetime64[M]").astype(int) % 12].mean()
                continue
            rows = np.searchsorted(weather.end, days, side="right")
            if rows[-1] < len(weather) and (weather.start[rows] <= days).all():
                means[i] = values[rows].mean()
        return means
