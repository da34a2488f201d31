"""An observed series as a user declares it, and the list of them that one fit takes."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias, get_args

import numpy as np

from seasonal import Cases, InputError
from seasonal.internal import age_range, take_rows, unknown
from seasonal.tables import Weather

from . import rows
from .settings import SeriesLikelihood, Settings

REPORTING = "reporting"


@dataclass(frozen=True, eq=False)
class Series:
    """One observed series, and what of the model it counts. `fit` takes a list of them.

    Args:
        cases: its own dates and counts, with any completeness. Their population is that of the
            people whom it counts. Without one, it is scaled as another series that has one is.
        of: a flow, a state or an output, or a part of one: "death", "onset[0]", "onset[1:]". Join
            several with "+". The default is the model's cases.
        name: its key in `Fit.series`, and its name in reports.
        ages: in a model with `ages`, those that it counts, such as "0-5", "15+" or (0.5, 5).
        reporting: the name of the parameter that multiplies what it expects, or a fixed number.
            Series that name the same parameter share it. A new name is estimated.
        likelihood: as in `fit`, whose own is the default. With "binomial" the counts are
            positives, their population is the number tested, and `of` is an output or a state.
        whole_population: true if the population is everybody's, although the series counts only
            some ages or elements.

    >>> import seasonal as sn
    >>> cases = sn.Cases(["2020-01-01"], ["2020-02-01"], [12])
    >>> print(Series(cases, ages="6-59 months").ages)
    0.5 to under 5
    """

    cases: Cases
    of: str | None = None
    _: KW_ONLY
    name: str = ""
    ages: Any = None
    reporting: str | float = REPORTING
    likelihood: "SeriesLikelihood | Callable[..., Any] | None" = None
    whole_population: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.cases, Cases):
            raise InputError(
                f"`cases` must come from read_cases or Cases, not {type(self.cases).__name__}."
            )
        if not isinstance(self.of, str | None):
            raise InputError(f"`of` must be text such as 'death' or 'onset[0]', not {self.of!r}.")
        ages = None if self.ages is None else age_range(self.ages)
        written = self.ages if isinstance(self.ages, str) else ages
        name = str(self.name or " ".join(str(x) for x in (self.of, written) if x) or "cases")
        object.__setattr__(self, "ages", ages)
        object.__setattr__(self, "name", name)
        share = self.reporting
        is_number = isinstance(share, int | float | np.number) and 0 < share < np.inf
        is_name = isinstance(share, str) and re.match(r"(?!dispersion(_|$))[^\W\d]", share)
        if not (is_number or is_name):
            raise InputError(
                f"The `reporting` of {name!r} must be a positive number, or the name of a "
                f"parameter other than a dispersion, not {share!r}."
            )
        names = get_args(SeriesLikelihood)
        if not (self.likelihood is None or callable(self.likelihood) or self.likelihood in names):
            raise unknown("choice of likelihood", self.likelihood, names)
        if self.is_binomial:
            self._check_tests()

    def _check_tests(self) -> None:
        cases = self.cases
        if cases.population is None:
            raise InputError(
                f"The series {self.name!r} is binomial, so it needs the number tested. Give that "
                "as the population of its cases, or with tested=COLUMN in --series."
            )
        if (wrong := (cases.values > 0) & ~(cases.values <= cases.population)).any():
            raise InputError(
                f"In the series {self.name!r}, the period that starts on "
                f"{cases.start[wrong][0]} has more positives than tests. Correct it, or leave its "
                "count blank."
            )

    @property
    def is_binomial(self) -> bool:
        return self.likelihood == "binomial"


def exposure(series: Series) -> np.ndarray:
    """The known factor in each row's expected count: the number tested, or the completeness.

    A blank completeness is interpolated. Where the factor is 0, the row says nothing.
    """
    cases = series.cases
    if series.is_binomial and cases.population is not None:
        return np.nan_to_num(cases.population)
    known = rows.interpolated(cases, cases.completeness)
    return np.ones(len(cases)) if known is None else known


def likelihood_of(series: Series, settings: Settings) -> Any:
    """A name, or a user's log density."""
    return series.likelihood or settings.likelihood


def saved_name(likelihood: Any) -> Any:
    """Code is never saved."""
    return "custom" if callable(likelihood) else likelihood


def population(series: Series) -> np.ndarray | None:
    return None if series.is_binomial else rows.population(series.cases)


Data: TypeAlias = Cases | Series | Iterable[Series]


@dataclass(frozen=True, eq=False)
class SeriesList:
    """The series of one fit. Where results have a row for each count, theirs follow each other."""

    each: tuple[Series, ...]

    @classmethod
    def of(cls, data: Data) -> "SeriesList":
        if isinstance(data, SeriesList):
            return data
        if isinstance(data, Series):
            return cls((data,))
        if not isinstance(data, list | tuple | Iterator):
            return cls((Series(data),))  # type: ignore[arg-type]  # which checks it
        each = tuple(data)
        if not each or not all(isinstance(series, Series) for series in each):
            raise InputError(
                "`cases` must come from read_cases or Cases, or be a list of Series, as in "
                "[Series(cases), Series(deaths, of='death')]."
            )
        names = [series.name for series in each]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two series are named {twice[0]!r}. Give each a name of its own.")
        found = cls(each)
        nowhere = [series.name for series in each if not series.cases.locations]
        if nowhere and len(found.locations) > 1:
            raise InputError(
                f"The series {nowhere[0]!r} names no location, but the others cover several. Give "
                "it a location column."
            )
        return found

    def __iter__(self) -> Iterator[Series]:
        return iter(self.each)

    def __len__(self) -> int:
        return len(self.each)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(series.name for series in self)

    @property
    def locations(self) -> tuple[str, ...]:
        return tuple(sorted({place for series in self for place in series.cases.locations}))

    @property
    def start(self) -> np.datetime64:
        return np.concatenate([series.cases.start for series in self]).min()

    @property
    def end(self) -> np.datetime64:
        return np.concatenate([series.cases.end for series in self]).max()

    @property
    def values(self) -> np.ndarray:
        return np.concatenate([series.cases.values for series in self])

    @property
    def any_observed(self) -> bool:
        """None is in a fit to surveys alone."""
        return any(rows.any_observed(series.cases) for series in self)

    @property
    def weather(self) -> Weather | None:
        """The longest record that came with any of them."""
        records = [s.cases.weather for s in self if s.cases.weather is not None]
        return max(records, key=lambda own: np.sum(own.end - own.start), default=None)

    @property
    def with_population(self) -> Series | None:
        """The first that has one."""
        return next((series for series in self if population(series) is not None), None)

    def split(self, numbers: np.ndarray) -> list[np.ndarray]:
        """An array whose last axis has all their rows, as one for each."""
        return np.split(numbers, np.cumsum([len(series.cases) for series in self])[:-1], axis=-1)

    def changed(self, change: Callable[[Cases], Cases]) -> "SeriesList":
        return SeriesList(tuple(replace(s, cases=change(s.cases)) for s in self))

    def select(self, place: str) -> "SeriesList":
        """The rows of one location. A series may have none."""

        def own(cases: Cases) -> Cases:
            return cases.select(place) if place in cases.locations else take_rows(cases, slice(0))

        return self.changed(own)

    def trimmed(self) -> "SeriesList":
        """Those of one location that have an observation, each from its first to its last."""
        if len(places := self.locations) > 1:
            raise InputError(
                f"The cases cover {len(places)} locations ({', '.join(places[:5])}, …). Choose one "
                "with cases.select(name) or --location, or use fit_many."
            )
        blanked = (replace(s, cases=rows.blanked(s.cases, exposure(s) == 0)) for s in self)
        if not (kept := tuple(s for s in blanked if rows.any_observed(s.cases))):
            raise InputError(
                "There is no observed count to fit. Check the file with `seasonal inspect`."
            )
        return SeriesList(kept).changed(rows.trimmed)
