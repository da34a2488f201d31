"""CHAP's `train` and `predict`, by the contract in chap-core 1.0.17.

Its tables have `time_period`, `location`, `disease_cases` and covariates. It trains once, and then
predicts from ever longer histories. Every future row needs finite samples, whatever its past.
"""

import json
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fitting.problem.campaigns import check_locations
from fitting.problem.request import Request
from fitting.problem.series import Series, SeriesList
from fitting.problem.settings import Settings
from fitting.problem.surveys import by_location, of_the_whole
from fitting.running.cluster import team
from fitting.running.quiet import quietly
from fitting.saving.folders import write_files
from fitting.saving.storage import json_text
from seasonal import Cases, Climate, InputError, Model, SeasonalWarning, read_cases
from seasonal.internal import FillGaps, Surveys, from_weather, take_rows

from .backtests import WEATHER_LAG
from .paths import sample_paths, subject_of
from .refits import Refits

FORMAT_VERSION = 1
SAMPLES = 1000
_KEYS = ["time_period", "location"]
_ROLES = {
    "population_column": "population",
    "temperature_column": "mean_temperature",
    "rainfall_column": "rainfall",
}
_SHORTEST = 365  # days of counts that a model is fitted to


def _table(path: Path, needed: list[str]) -> pd.DataFrame:
    """Everything as text, so that locations and periods go back as they came."""
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}: {error}. Give the CSV file that CHAP wrote."
        ) from None
    if missing := [name for name in needed if name not in table]:
        raise InputError(f"{path} has no column {missing[0]!r}. Give a table in CHAP's form.")
    if table.empty:
        raise InputError(f"{path} has no rows. Give a table in CHAP's form.")
    return table


@dataclass(frozen=True)
class Service:
    model: Model
    settings: Settings
    surveys: Surveys | None
    fill_gaps: FillGaps
    reading: dict[str, Any]
    pool: bool

    @classmethod
    def of(
        cls, model: Model, options: dict[str, Any], reading: dict[str, Any], pool: bool
    ) -> "Service":
        """`options` are the keywords of `fit`, and `reading` those of `read_cases`."""
        data = [options[key] for key in ("surveys", "fill_gaps")]
        settings = Settings.of(
            {k: v for k, v in options.items() if k not in ("surveys", "fill_gaps")}
        )
        return cls(model, settings, data[0], data[1], reading, pool)

    def _read(self, table: pd.DataFrame) -> dict[str, Cases]:
        """By each location's name, exactly as it is written."""
        codes = {name: f"Place {k}" for k, name in enumerate(table["location"].unique())}
        roles = {
            k: name if name in table and any(table[name].fillna("")) else "none"
            for k, name in _ROLES.items()
        }
        roles |= {"time_column": "time_period", "location_column": "location"}
        coded = table.assign(location=table["location"].map(codes))
        for name in sorted({"disease_cases", "population", "rainfall"} & {*table}):
            if (negative := pd.to_numeric(table[name], errors="coerce") < 0).any():
                coded[name] = coded[name].mask(negative, "")
                message = f"{negative.sum()} negative values of {name} were taken as missing."
                warnings.warn(message, SeasonalWarning, stacklevel=1)
        cases = read_cases(coded, **{"cases_column": "disease_cases", **roles, **self.reading})  # type: ignore[arg-type]
        return {name: cases.select(code) for name, code in codes.items() if code in cases.locations}

    def _requests(
        self, places: dict[str, Cases]
    ) -> tuple[dict[str, Request], Surveys | None, dict[str, Exception]]:
        """One for each location that has enough to fit, the surveys of the whole, and errors."""
        pooled = self.pool and len(places) > 1
        whole, named = of_the_whole(self.surveys) if pooled else (None, self.surveys)
        surveyed = by_location(named, tuple(places))
        check_locations(self.settings.campaigns, places)
        requests: dict[str, Request] = {}
        failures: dict[str, Exception] = {}
        for place, cases in places.items():
            try:
                past = SeriesList.of(_named(cases, place)).trimmed()
                if (past.end - past.start).astype(int) < _SHORTEST:
                    raise InputError("There is less than a year of counts.")
                own = surveyed.get(place)
                requests[place] = Request.of(
                    self.model,
                    past,
                    None,
                    self.settings,
                    surveys=own and (own.take(own.end <= past.end) or None),
                    fill_gaps=self.fill_gaps,
                    weather_lag=WEATHER_LAG,
                )
            except InputError as error:
                failures[place] = error
        if whole is not None and requests:
            whole = whole.take(whole.end <= max(r.series.end for r in requests.values())) or None
        return requests, whole, failures

    def train(self, data: Path, model: Path) -> list[str]:
        """Write each location's fitted values to the file `model`, and return any warnings."""
        places = self._read(_table(data, [*_KEYS, "disease_cases"]))
        requests, whole, failures = self._requests(places)
        with quietly(), team() as run:
            refits = Refits(run, self.pool)
            refits.fit(requests, whole)
        if not refits.fitted:  # CHAP would score the error model alone, under the model's name
            raise next(iter((refits.failures or failures).values()))
        document = {
            "format_version": FORMAT_VERSION,
            "model": self.model.name,
            "fits": refits.fitted,
        }
        write_files(model.parent, {model.name: json_text(document)}, overwrite=True)
        return [*dict.fromkeys(refits.cautions), *_unmodelled(failures | refits.failures)]

    def _trained(self, path: Path) -> dict[str, Any]:
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            if (saved["format_version"], saved["model"]) == (FORMAT_VERSION, self.model.name):
                return {
                    place: (tuple(free), values) for place, (free, values) in saved["fits"].items()
                }
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise InputError(
            f"{path} is not a trained {self.model.name} model. Run `chap train` first."
        )

    def predict(self, model: Path, history: Path, future: Path, out: Path) -> list[str]:
        """Write the samples, with the trained values but the whole history."""
        trained, past = self._trained(model), _table(history, [*_KEYS, "disease_cases"])
        asked = _table(future, _KEYS).assign(disease_cases="")
        periods = _periods(pd.concat([past, asked])["time_period"], self.reading)
        asked_start, asked_end = (
            asked["time_period"].map(each).to_numpy("datetime64[D]") for each in periods
        )
        origins = pd.Series(asked_start).groupby(asked["location"].to_numpy()).min()
        later = past["time_period"].map(periods[0]) >= past["location"].map(origins)
        places = self._read(
            pd.concat([past[~later], asked.drop_duplicates(_KEYS)], ignore_index=True)
        )

        pasts, weather, windows = {}, {}, {}
        for place in origins.index:
            own = (asked["location"] == place).to_numpy()
            windows[place] = np.unique(asked_start[own]), np.unique(asked_end[own])
            if place in places and not np.isnan(places[place].values).all():
                pasts[place] = places[place].before(windows[place][0][0])
                if (ahead := _weather_ahead(places[place], *windows[place])) is not None:
                    weather[place] = ahead
        if not pasts:
            raise InputError(f"No location of {future} has a count in {history}.")
        requests, _, failures = self._requests(pasts)
        with quietly(), team() as run:
            refits = Refits(run, fitted=trained)
            refits.fit({place: r for place, r in requests.items() if place not in trained})
            usable = {p: w for p, w in weather.items() if p in requests and _suits(requests[p], w)}
            named = {p: dict.fromkeys(r.series.names, windows[p]) for p, r in requests.items()}
            outlooks = refits.outlooks(requests, named, usable)
        subjects = {}
        for place, series in ((place, Series(cases)) for place, cases in pasts.items()):
            expected = outlooks.get(place, {}).get(series.name)
            subjects[place] = subject_of(series, self.settings, windows[place], expected)
        found = sample_paths(subjects, SAMPLES, self.settings.seed)
        samples = found.samples

        drawn = np.full((len(asked), SAMPLES), np.nan)
        for place, paths in samples.items():
            own = (asked["location"] == place).to_numpy()
            drawn[own] = paths.T[np.searchsorted(windows[place][0], asked_start[own])]
        blank = sorted(set(origins.index) - set(samples))
        _borrow(drawn, asked_start)
        table = pd.concat([asked[_KEYS], pd.DataFrame(drawn).add_prefix("sample_")], axis=1)
        write_files(out.parent, {out.name: table.to_csv(index=False)}, overwrite=True)
        borrowed = [f"{p} has no counts, so its samples are the other locations'." for p in blank]
        return [*_unmodelled(failures | refits.failures), *borrowed, *found.cautions()]


def _named(cases: Cases, place: str) -> Cases:
    weather = cases.weather and replace(cases.weather, location=None)
    return replace(cases, location=np.full(len(cases), place), weather=weather)


def _unmodelled(failures: dict[str, Exception]) -> list[str]:
    return [f"{place} is forecast by the error model alone. {e}" for place, e in failures.items()]


def _periods(labels: pd.Series, reading: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The start and the end of each label, as the reader understands them."""
    names = labels.unique()
    numbered = pd.DataFrame({"time_period": names, "cases": np.arange(len(names))})
    flags = {key: reading[key] for key in ("weeks", "day_first", "date_marks") if key in reading}
    cases = read_cases(numbered, time_column="time_period", cases_column="cases", **flags)
    cases = take_rows(cases, ~np.isnan(cases.values))
    order = names[cases.values.astype(int)]
    return dict(zip(order, cases.start, strict=True)), dict(zip(order, cases.end, strict=True))


def _weather_ahead(cases: Cases, start: np.ndarray, end: np.ndarray) -> Climate | None:
    """That of the future rows, if they have it all."""
    if cases.weather is None:
        return None
    try:
        ahead = from_weather(cases.weather.between(start[0], end[-1]), "error")
    except InputError:
        return None
    return ahead if ahead.span and ahead.span[0] <= start[0] and end[-1] <= ahead.span[1] else None


def _suits(request: Request, ahead: Climate) -> bool:
    climate = request.climate if request.model.weather else None
    return climate is not None and {*climate.variables} <= {*ahead.variables}


def _borrow(drawn: np.ndarray, start: np.ndarray) -> None:
    """Fill each empty row with samples from the other rows of its period, or else of any."""
    filled, columns = ~np.isnan(drawn[:, 0]), np.arange(drawn.shape[1])
    for i in np.flatnonzero(~filled):
        alike = filled & (start == start[i])
        lenders = np.flatnonzero(alike if alike.any() else filled)
        drawn[i] = drawn[lenders[columns % len(lenders)], columns]
