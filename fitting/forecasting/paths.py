"""Whole sample paths of the next observations, in one location or in several."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fitting.problem.series import Series, exposure, likelihood_of
from fitting.problem.settings import Settings
from fitting.reports.wording import figure
from seasonal import Cases
from seasonal.internal import DAY, require_room

from . import dependence, error_model
from .dependence import Variates
from .error_model import Prediction, Surprise
from .lapses import VOUCHED
from .outlook import Outlook, Window

DRAWS = 10_000
_COUNTING = 0.6  # of Poisson's variance; the process's own noise takes up the rest
_MOST = 10.0  # times the highest count so far, or the median ahead
_LAPSED = "The counts from {} were taken for lapses or slips in reporting, and all but left out."
COMPLETED = "Counts were divided by their completeness, so the forecast is of complete reporting."
_UNLESS_REAL = (
    " If the fall at the end is real, say so with `seasonal forecast --fall-is-real`, or "
    "`fitting.forecast(..., fall_is_real=True)`."
)
_SURPRISED = (
    "From {first} to {last} the data show {observed}, where the history before them led one to "
    "expect {expected}. That is {score:.1f} standard deviations {side}, where the threshold is "
    "{threshold:g}. The forecast expects much of that to fade, and may be badly wrong."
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
    name: str = ""  # of the series, which is the same in every location
    fall_is_real: bool = False  # whether the last rows are to be believed, however low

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
        return error_model.Series(
            years, self.scaled(y), self.noise(smooth), guide, count, self.fall_is_real
        )

    @property
    def weathers(self) -> int:
        """How many past years may stand in for the weather ahead."""
        outlook = self.outlook
        return 1 if outlook is None or outlook.scenario is not None else len(outlook.ahead)

    def rows_at(self, years: np.ndarray) -> np.ndarray:
        return np.isin(_years(self.cases.start, self.cases.end), years)

    def described(self, surprise: Surprise) -> str:
        def listed(z: np.ndarray) -> str:
            *others, last = (f"{y:,.0f}" if self._whole else figure(y) for y in self.natural(z))
            return f"{', '.join(others)} and {last}" if others else last

        rows = self.rows_at(surprise.years)
        return _SURPRISED.format(
            first=self.cases.start[rows][0],
            last=self.cases.end[rows][-1] - DAY,
            observed=listed(surprise.z),
            expected=listed(surprise.expected),
            score=abs(surprise.score),
            side="higher, as in an outbreak" if surprise.score > 0 else "lower",
            threshold=error_model.SURPRISING,
        )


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
        return Subject(completed(series), *window, counts, outlook, most=1.0, name=series.name)
    incomplete = bool(np.any(exposure(series) < 1))
    return Subject(
        completed(series), *window, counts, outlook, incomplete=incomplete, name=series.name
    )


class Paths(NamedTuple):
    samples: dict[str, np.ndarray]  # for each label, a row for each path
    lapses: dict[str, np.ndarray]  # the first days of the rows that were not believed
    ending_in_lapse: list[str]  # the labels whose last row is among those
    surprises: dict[str, str]  # in words, where the last rows are far from what was expected
    weight: float  # of the model
    incomplete: bool  # whether any past counts were made up to complete reporting

    def cautions(self) -> list[str]:
        found = [
            (
                key,
                _LAPSED.format(", ".join(map(str, days)))
                + _UNLESS_REAL * (key in self.ending_in_lapse),
            )
            for key, days in self.lapses.items()
            if len(days)
        ]
        found += self.surprises.items()
        each = [f"{key}: " * (len(self.samples) > 1) + text for key, text in found]
        return each + [COMPLETED] * self.incomplete


def _generator(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])


def _samples(
    subject: Subject,
    prediction: Prediction,
    weight: float,
    variates: Variates,
    rngs: Sequence[np.random.Generator],
) -> np.ndarray:
    """The error model's paths, plus the model's share, plus the noise of counting."""
    z = prediction.paths(variates)
    if (outlook := subject.outlook) is not None:
        ahead = subject.scaled(outlook.ahead)
        if outlook.scenario is None:
            z += weight * ahead[variates.weather]
        else:  # the question is what the model makes of this weather, so that counts in full
            drawn = outlook.scenario[rngs[1].integers(len(outlook.scenario), size=len(z))]
            z += subject.scaled(drawn) - (1 - weight) * ahead.mean(0)
    spread = np.sqrt(subject.noise(subject.natural(np.median(z, axis=0))))
    return subject.finished(z + spread * rngs[2].normal(size=z.T.shape).T)


def sample_paths(subjects: Mapping[str, Subject], draws: int, seed: int) -> Paths:
    """Each subject needs a value among its cases.

    The paths of one series in several locations belong together, row by row. Those of different
    series are independent.
    """
    keys = sorted(subjects)
    require_room(draws * sum(len(own.start) for own in subjects.values()), "draws or periods")
    learned = error_model.learn([subjects[key].series for key in keys])
    times = {key: _years(subjects[key].start, subjects[key].end) for key in keys}
    predicted = {
        key: error_model.predict(subjects[key].series, learned, times[key]) for key in keys
    }
    rngs = {key: _generator(seed, key).spawn(3) for key in keys}
    variates = {
        key: Variates.draw(draws, len(times[key]), subjects[key].weathers, rngs[key])
        for key in keys
    }
    for name in {subject.name for subject in subjects.values()}:
        if len(group := [key for key in keys if subjects[key].name == name]) > 1:
            together = dependence.coupled(
                [variates[key] for key in group],
                [times[key] for key in group],
                dependence.correlation([predicted[key].errors for key in group]),
                _generator(seed, name),
            )
            variates.update(zip(group, together, strict=True))

    paths = Paths({}, {}, [], {}, learned.weight, any(own.incomplete for own in subjects.values()))
    for key, prediction in predicted.items():
        subject = subjects[key]
        paths.samples[key] = _samples(subject, prediction, learned.weight, variates[key], rngs[key])
        paths.lapses[key] = subject.cases.start[subject.rows_at(prediction.suspects)]
        if subject.series.years[-1] in prediction.suspects:
            paths.ending_in_lapse.append(key)
        if prediction.surprise is not None:
            recent = prediction.suspects > subject.series.years[-1] - VOUCHED
            in_doubt = prediction.surprise.score < 0 and (prediction.chance > 0 or any(recent))
            paths.surprises[key] = subject.described(prediction.surprise) + _UNLESS_REAL * in_doubt
    return paths
