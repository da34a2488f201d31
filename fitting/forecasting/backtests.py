"""Forecast the recent past from rolling origins, beside baselines."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fitting.problem import campaigns, rows, weather
from fitting.problem.request import Climates, Request, climate_of, with_params
from fitting.problem.series import Series, SeriesList, saved_name
from fitting.problem.settings import FILL_GAPS, FitOptions, Settings
from fitting.problem.surveys import SurveySource, by_location, for_cases, of_the_whole, read
from fitting.running.cluster import team
from fitting.running.quiet import quietly
from fitting.saving import provenance
from seasonal import InputError, Model
from seasonal.internal import FillGaps, Surveys, progress_bar, spelled_out, take_rows, whole_number
from seasonal.tables import Cases

from . import national, scores
from .baselines import COLUMNS, QUANTILES, baseline_quantiles
from .hindsight import Backtest
from .outlook import Window
from .paths import COMPLETED, DRAWS, Subject, completed, label, sample_paths, subject_of
from .refits import Refits
from .scores import ALONE, AR1, MEANS, MODEL

WEATHER_LAG = 62  # days: weather that ends this near an origin is carried on by the mean year
_HISTORY = 2 * 364  # days before a location's first forecast


@dataclass
class _Trial:
    """A backtest as it runs. `places` maps each location to all its series."""

    model: Model
    places: dict[str, SeriesList]
    climates: Climates
    settings: Settings
    surveyed: dict[str, Surveys]
    whole: Surveys | None
    fill_gaps: FillGaps
    refits: Refits
    frames: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    totals: list[pd.DataFrame] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    unmodelled: dict[str, list[Exception]] = field(default_factory=dict)
    hashes: dict[str, dict[str, str]] = field(default_factory=dict)

    def _request(self, place: str, past: SeriesList, origin: np.datetime64) -> Request:
        table = self.surveyed.get(place)
        return Request.of(
            self.model,
            past,
            weather.before(climate_of(self.climates, place), origin),
            replace(self.settings, campaigns=campaigns.before(self.settings.campaigns, origin)),
            surveys=table and (table.take(table.end <= past.trimmed().end) or None),
            fill_gaps=self.fill_gaps,
            weather_lag=WEATHER_LAG,
        )

    def _label(self, place: str, name: str) -> str:
        return label(place, name * (len(self.places[place]) > 1))

    def forecast(
        self, origin: np.datetime64, until: np.datetime64, scored: list[str], totalled: bool
    ) -> None:
        """Every series with enough history takes part, also in any national total.

        Locations `scored` have their rows kept.
        """
        subjects: dict[tuple[str, str], Subject] = {}
        requests: dict[str, Request] = {}
        windows = {}
        failures: dict[str, Exception] = {}
        for place, series in self.places.items():
            past = series.changed(lambda cases: cases.before(origin))
            windows[place] = {own.name: _window(own.cases, origin, until) for own in series}
            ready = {
                (place, own.name): subject_of(own, self.settings, windows[place][own.name])
                for own in past
                if _has_history(own.cases, origin)
            }
            subjects |= ready
            try:
                requests |= {place: self._request(place, past, origin)} if ready else {}
            except InputError as error:
                failures[place] = error
        if not subjects:
            return
        self.refits.fit(requests, self._whole_before(requests))
        outlooks = self.refits.outlooks(requests, windows)
        self.cautions += self.refits.cautions
        self.cautions += [COMPLETED] * any(own.incomplete for own in subjects.values())
        alone = {self._label(*key): subject for key, subject in subjects.items()}
        modelled = {
            self._label(place, name): replace(subject, outlook=outlooks.get(place, {}).get(name))
            for (place, name), subject in subjects.items()
        }
        paths = {
            name: sample_paths(each, DRAWS, self.settings.seed).samples
            for name, each in ((MODEL, modelled), (ALONE, alone))
        }
        if totalled:
            self._keep_totals(origin, subjects, paths[MODEL])
        for place in scored:
            kept = [
                self._keep(place, own, subjects[place, own.name].cases, (origin, until), paths)
                for own in self.places[place]
                if (place, own.name) in subjects
            ]
            if any(kept) and (failure := (failures | self.refits.failures).get(place)):
                self.unmodelled.setdefault(place, []).append(failure)
            elif any(kept):
                whole, table = self.places[place].trimmed(), self.surveyed.get(place)
                asked = replace(requests[place], series=whole, surveys=table)
                self.hashes[place] = provenance.input_hashes(asked)

    def _keep(
        self,
        place: str,
        series: Series,
        past: Cases,
        span: tuple[np.datetime64, np.datetime64],
        paths: Mapping[str, Mapping[str, np.ndarray]],
    ) -> bool:
        """Add its forecasts and its baselines' to the frames, if it has rows in the window."""
        cases, key = completed(series), self._label(place, series.name)
        window = take_rows(cases, (span[0] <= cases.start) & (cases.start < span[1]))
        if not len(window):
            return False
        blank = rows.with_blank_rows(past, window.start, window.end)
        found = {name: np.quantile(own[key], QUANTILES, axis=0).T for name, own in paths.items()}
        columns = {"location": place, "series": series.name, "origin": span[0]}
        rows_ahead = {"start": window.start, "end": window.end, "observed": window.values}
        for name, quantiles in (found | baseline_quantiles(blank, len(window))).items():
            numbers = dict(zip(COLUMNS, quantiles.T, strict=True))
            self.frames.setdefault(name, []).append(pd.DataFrame(columns | rows_ahead | numbers))
        return True

    def _keep_totals(
        self,
        origin: np.datetime64,
        subjects: Mapping[tuple[str, str], Subject],
        paths: Mapping[str, np.ndarray],
    ) -> None:
        """Add the national total of each series, or a warning of why there is none."""
        groups: dict[str, dict[str, Series]] = {}
        for place, each in self.places.items():
            for series in (own for own in each if (place, own.name) in subjects):
                groups.setdefault(series.name, {})[place] = series
        for name, members in groups.items():
            parts, observed = [], []
            for place, series in members.items():
                subject, cases = subjects[place, name], completed(series)
                counts = pd.Series(cases.values, cases.start).reindex(subject.start)
                parts.append(
                    national.Part(subject.start, subject.end, paths[self._label(place, name)])
                )
                observed.append(counts.to_numpy())
            try:
                national.require_counts(self.model, next(iter(members.values())), self.settings)
                table = national.beside_observed(parts, observed)
            except InputError as error:
                self.cautions.append(f"The national total of {name} was not tested. {error}")
            else:
                self.totals += [table.assign(series=name, origin=origin)] * bool(len(table))

    def _whole_before(self, requests: Mapping[str, Request]) -> Surveys | None:
        if self.whole is None or not requests:
            return None
        last = max(request.series.end for request in requests.values())
        return self.whole.take(self.whole.end <= last) or None

    def run(self, horizon: int, origins: int, tick: Callable[[], None]) -> dict[str, Exception]:
        """The windows end with the latest data. A location that misses the last gets its own.

        They are counted in the rows of a location's longest series.
        """
        failures: dict[str, Exception] = {}
        waiting = {place: _longest(own.trimmed()) for place, own in self.places.items()}
        totalled = len(self.places) > 1
        while waiting:
            leader = max(waiting, key=lambda place: (waiting[place].end[-1], len(waiting[place])))
            try:
                edges = _edges(waiting[leader], horizon, origins)
            except InputError as error:
                failures[leader] = error
                del waiting[leader]
                continue
            scored = [p for p, own in waiting.items() if p == leader or own.end[-1] > edges[-2]]
            waiting = {place: cases for place, cases in waiting.items() if place not in scored}
            self.refits = Refits(self.refits.team, self.refits.pooled)  # none that saw later data
            for origin, until in pairwise(edges):
                self.forecast(origin, until, scored, totalled)
                tick()
            totalled = False  # the national total has the latest windows only
        return failures


def _longest(series: SeriesList) -> Cases:
    return max((own.cases for own in series), key=lambda cases: cases.end[-1] - cases.start[0])


def _window(cases: Cases, origin: np.datetime64, until: np.datetime64) -> Window:
    """The rows that start between two dates, or else the whole time between them."""
    inside = (origin <= cases.start) & (cases.start < until)
    if inside.any():
        return cases.start[inside], cases.end[inside]
    return np.array([origin]), np.array([until])


def _has_history(past: Cases, origin: np.datetime64) -> bool:
    seen = past.start[~np.isnan(past.values)]
    return len(seen) > 2 and (origin - seen[0]).astype(int) >= _HISTORY


def _edges(cases: Cases, horizon: int, origins: int) -> np.ndarray:
    """The first day of each window, and the end of the last."""
    # Rows that a file leaves out still count, or the windows would stretch over them.
    usual, gaps = np.median(cases.end - cases.start), cases.start[1:] - cases.end[:-1]
    absent = [
        rows.following(take_rows(cases, slice(i + 1)), round(gaps[i] / usual))[:-1]
        for i in np.flatnonzero(gaps > usual / 2)
    ]
    starts = np.sort(np.concatenate([cases.start, *absent]))
    firsts = len(starts) - horizon * np.arange(origins, 0, -1)
    if firsts[0] < 1 or (starts[firsts[0]] - starts[0]).astype(int) < _HISTORY:
        raise InputError(
            f"{origins} windows of {horizon} rows leave less than two years of the {len(cases)} "
            "rows to learn from. Lower --origins or --horizon, or supply more data."
        )
    if np.isnan(cases.values[cases.start >= starts[firsts[0]]]).all():
        raise InputError("The windows hold no exact count to score. Raise --origins or --horizon.")
    return np.append(starts[firsts], cases.end[-1])


@spelled_out(vars(Settings()))
def backtest(
    model: Model,
    cases: Cases | Series | Iterable[Series],
    climate: Climates = None,
    *,
    horizon: int = 3,
    origins: int = 8,
    pool: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    params: Mapping[str, Any] | None = None,
    surveys: SurveySource = None,
    fill_gaps: FillGaps = FILL_GAPS,
    progress: bool | None = None,
    **options: Unpack[FitOptions],
) -> Backtest:
    """Forecast the last `origins` back-to-back windows of `horizon` rows, refitting before each.

    A forecast sees no case, survey, campaign, population or weather dated at or after its origin,
    in any location. Gaps in the cases' own weather are filled afresh at each origin; a `climate` is
    used as it is given. Several locations share their origins, and one error model.

    Args:
        model, params, fill_gaps, progress, options: as in `fit`.
        cases, climate, surveys, pool, workers, scheduler: as in `fit`, or in `fit_many`.
        horizon: the rows in each window: those of the longest series, if there are several.
        origins: how many windows there are. The last ends with the data.

    Returns:
        A `Backtest`, with the forecasts and their scores beside the baselines'.
    """
    series = SeriesList.of(cases)
    model, settings = with_params(model, series, Settings.of(options), params)
    campaigns.check_locations(settings.campaigns, series.locations)
    horizon, origins = whole_number("horizon", horizon), whole_number("origins", origins)
    several, table = len(series.locations) > 1, read(surveys, model)
    failures: dict[str, Exception] = {}
    if several:
        whole, named = of_the_whole(table) if pool else (None, table)
        places = {place: series.select(place) for place in series.locations}
        surveyed = by_location(named, series.locations)
        for place in [place for place, own in places.items() if not own.any_observed]:
            failures[place] = InputError("There is no observed count.")
            del places[place]
    else:
        series, whole = series.trimmed(), None
        places = {"".join(series.locations): series}
        surveyed = {} if table is None else dict.fromkeys(places, for_cases(table, series))

    with (
        progress_bar(f"Backtest of {model.name}", origins, progress) as tick,
        quietly(),
        team(workers, scheduler, threads=None if several else 1) as run,
    ):
        trial = _Trial(
            model, places, climate, settings, surveyed, whole, fill_gaps, Refits(run, pool)
        )
        failures |= trial.run(horizon, origins, tick)
    record = {
        "model": model.name,
        "horizon": horizon,
        "origins": origins,
        "pool": pool and several,
        "settings": replace(settings, likelihood=saved_name(settings.likelihood)),
        "versions": provenance.versions(),
        "input_hashes": trial.hashes if several else next(iter(trial.hashes.values()), {}),
    }
    return _result(trial, series, failures, record)


def _stacked(series: SeriesList) -> Cases:
    """The counts as they were scored. Several series stand as locations do, under their labels."""
    each = [completed(own) for own in series]
    if len(series) == 1:
        return each[0]
    names = [
        label(place * (len(series.locations) > 1), name)
        for name, cases in zip(series.names, each, strict=True)
        for place in ([""] * len(cases) if cases.location is None else cases.location)
    ]
    start, end, values = (
        np.concatenate([getattr(cases, column) for cases in each])
        for column in ("start", "end", "values")
    )
    notes = tuple(note for cases in each for note in cases.notes)
    return Cases(start, end, values, location=np.array(names), notes=notes)


def _national(trial: _Trial, series: SeriesList) -> tuple[pd.DataFrame, list[str]]:
    columns = ["series"] * (len(series) > 1) + ["origin", *national.TESTED]
    if not trial.totals:
        return pd.DataFrame(columns=columns), []
    table = pd.concat(trial.totals).sort_values(["series", "start"], ignore_index=True)
    partial = (table["locations"] < len(series.locations)).sum()
    caution = (
        f"In {partial} of its {len(table)} rows, the national total leaves out locations that have "
        "no count then, or too short a history. Its forecast leaves out the same."
    )
    return table[columns], [caution] * bool(partial)


def _result(
    trial: _Trial, series: SeriesList, failures: dict[str, Exception], record: dict[str, Any]
) -> Backtest:
    several = len(series.locations) > 1
    if not trial.hashes:  # the model ran nowhere, so there is nothing of it to test
        errors = [*(each[0] for each in trial.unmodelled.values()), *failures.values()]
        raise next(iter(errors), InputError("No location has two years of counts to learn from."))
    tables = {
        name: pd.concat(parts).sort_values(["location", "series", "start"], ignore_index=True)
        for name, parts in trial.frames.items()
    }
    tested = {*tables[MODEL].dropna(subset="observed")["location"]}
    for place in sorted(tested - set(trial.hashes)):  # its scores would say nothing of the model
        failures[place] = trial.unmodelled.pop(place)[0]
        tested.remove(place)
    for place in set(trial.places) - tested - set(failures):
        failures[place] = InputError("No window with a count has two years of counts before it.")
    for name, table in tables.items():
        kept = table[table["location"].isin(tested)].reset_index(drop=True)
        tables[name] = kept.drop(
            columns=["location"] * (not several) + ["series"] * (len(series) == 1)
        )
    cautions = [
        f"{place + ': ' if several else ''}The model could not be used at {len(errors)} of the "
        f"origins, where the error model forecast alone. {errors[0]}"
        for place, errors in trial.unmodelled.items()
    ]
    cautions += [
        f"{place}: It was not tested. {error}" for place, error in sorted(failures.items())
    ]
    asked = record["horizon"] * record["origins"]
    counts = tables[MODEL].groupby("location")["observed"].count().items() if several else ()
    cautions += [
        f"{p}: Only {n} of {asked} rows could be scored." for p, n in counts if n < asked / 2
    ]
    totals, lacking = _national(trial, series)
    plain = pd.concat({name: tables[name] for name in (MEANS, AR1)}, names=["baseline"])
    return Backtest(
        record["model"],
        _stacked(series),
        tables[MODEL],
        plain.reset_index(level=0).reset_index(drop=True),
        scores.overall(tables).drop(ALONE),
        [*dict.fromkeys([*trial.cautions, *cautions, *lacking])],
        record,
        tables[ALONE],
        failures,
        totals,
    )
