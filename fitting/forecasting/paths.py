"""Whole sample paths of the next observations, in one location or in several."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fitting.problem.series import Series, exposure, likelihood_of
from fitting.problem.settings import Settings
from seasonal import Cases

from . import error_model
from .outlook import Outlook, Window

DRAWS = 10_000
_COUNTING = 0.6  # of Poisson's variance; the process's own noise takes up the rest
_MOST = 10.0  # times the highest count so far, or the median ahead
_LAPSED = "The counts from {} were taken for lapses or slips in reporting, and all but left out."
COMPLETED = "Counts were divided by their completeness, so the forecast is of complete reporting."
_STARTLED = (
    "The last counts moved far more than those before them, as in an outbreak. The forecast "
    "expects that to fade, and may be badly wrong."
)


def _years(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (start.astype(float) + end.astype(float)) / 2 / 365.2425


@dataclass(frozen=True, eq=False)
class Subject:
    """One series' past, the periods to forecast, and what its model expects, if it has one.

    Counts are taken by their logarithms, which one more case keeps finite at 0.
    """

    cases: Cases
    start: np.ndarray
    end: np.ndarray
    counts: bool
    outlook: Outlook | None = None
    most: float = np.inf  # that an observation can be
    incomplete: bool = False  # whether its past counts were made up to complete reporting

    @cached_property
    def _values(self) -> np.ndarray:
        """A censored count is taken at the middle of its range."""
        cases = self.cases
        if cases.censored is None:
            return cases.values
        least = 0.0 if cases.at_least is None else np.nan_to_num(cases.at_least)
        return np.where(np.isnan(cases.values), (least + cases.censored) / 2, cases.values)

    @cached_property
    def _whole(self) -> bool:
        return self.counts and not np.any(np.nan_to_num(self.cases.values) % 1)

    @cached_property
    def _unit(self) -> float:
        size = float(np.nanmean(self._values)) or 1.0
        return 1.0 if self._whole else min(1.0, size) if self.counts else size

    def scaled(self, y: Any) -> Any:
        return np.log1p(y / self._unit) if self.counts else y / self._unit

    def noise(self, y: np.ndarray) -> np.ndarray:
        """The variance that counting adds on that scale, about a mean of y."""
        return self.counts * _COUNTING * (y / self._unit + 0.1) / (y / self._unit + 1) ** 2

    def natural(self, z: np.ndarray) -> np.ndarray:
        return self._unit * np.maximum(np.expm1(np.minimum(z, 50)) if self.counts else z, 0.0)

    def finished(self, z: np.ndarray) -> np.ndarray:
        """Heavy tails on a logarithm would otherwise give a few impossible paths."""
        y = self.natural(z)
        y = np.minimum(
            y, _MOST * np.maximum(np.median(y, axis=0), np.nanmax(self._values) + self._unit)
        )
        y = np.minimum(y, self.most)
        return y.round() if self._whole else y

    @cached_property
    def series(self) -> error_model.Series:
        known = ~np.isnan(self._values)
        y, start = self._values[known], self.cases.start[known]
        guide, outlook = np.zeros(len(y)), self.outlook
        if outlook is not None:
            guide = self.scaled(
                np.interp(start.astype(float), outlook.start.astype(float), outlook.past)
            )
        smooth = np.convolve(np.pad(y, 1, "edge"), [0.3, 0.4, 0.3], "valid")
        years, count = _years(start, self.cases.end[known]), outlook.parameters if outlook else 0
        return error_model.Series(years, self.scaled(y), self.noise(smooth), guide, count)


def label(place: str, name: str) -> str:
    """What a forecast calls one series of one location. A lone series has no name."""
    return ", ".join(filter(None, (place, name)))


def completed(series: Series) -> Cases:
    """The counts as they would be with complete reporting; for a binomial series, the shares."""
    cases, factor = series.cases, exposure(series)
    factor = np.where(factor > 0, factor, np.nan)
    columns = {name: getattr(cases, name) for name in ("values", "censored", "at_least")}
    scaled = {name: own / factor for name, own in columns.items() if own is not None}
    if not series.is_binomial and not np.any(np.nan_to_num(cases.values) % 1):
        scaled["values"] = scaled["values"].round()
    return replace(cases, **scaled, completeness=None)


def subject_of(
    series: Series, settings: Settings, window: Window, outlook: Outlook | None = None
) -> Subject:
    counts = likelihood_of(series, settings) not in ("squares", "binomial")
    if series.is_binomial:
        return Subject(completed(series), *window, counts, outlook, most=1.0)
    incomplete = bool(np.any(exposure(series) < 1))
    return Subject(completed(series), *window, counts, outlook, incomplete=incomplete)


class Paths(NamedTuple):
    samples: dict[str, np.ndarray]  # for each label, a row for each path
    lapses: dict[str, np.ndarray]  # the first days of the rows that were not believed
    startled: list[str]  # the locations whose last rows are unlike all before them
    weight: float  # of the model
    incomplete: bool  # whether any past counts were made up to complete reporting

    def cautions(self) -> list[str]:
        found = [
            (place, _LAPSED.format(", ".join(map(str, days))))
            for place, days in self.lapses.items()
            if len(days)
        ]
        found += [(place, _STARTLED) for place in self.startled]
        each = [f"{place}: " * (len(self.samples) > 1) + text for place, text in found]
        return each + [COMPLETED] * self.incomplete


def sample_paths(subjects: Mapping[str, Subject], draws: int, seed: int) -> Paths:
    """Each subject needs a value among its cases. The locations' paths are independent."""
    places = sorted(subjects)
    learned = error_model.learn([subjects[place].series for place in places])
    found = Paths({}, {}, [], learned.weight, any(own.incomplete for own in subjects.values()))
    for place in places:
        subject = subjects[place]
        rng, *others = np.random.default_rng(
            [seed, zlib.crc32(place.encode(errors="replace"))]
        ).spawn(3)
        years = _years(subject.start, subject.end)
        z, suspects, startled = error_model.draw(subject.series, learned, years, draws, rng)
        if (outlook := subject.outlook) is not None:
            ahead = subject.scaled(outlook.ahead)
            if outlook.scenario is None:
                z += learned.weight * ahead[others[0].integers(len(ahead), size=draws)]
            else:  # the question is what the model makes of this weather, so that counts in full
                drawn = outlook.scenario[others[0].integers(len(outlook.scenario), size=draws)]
                z += subject.scaled(drawn) - (1 - learned.weight) * ahead.mean(0)
        spread = np.sqrt(subject.noise(subject.natural(np.median(z, axis=0))))
        found.samples[place] = subject.finished(z + spread * others[1].normal(size=z.T.shape).T)
        found.startled.extend([place] * startled)
        cases = subject.cases
        found.lapses[place] = cases.start[np.isin(_years(cases.start, cases.end), suspects)]
    return found
