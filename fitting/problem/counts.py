"""A series as observations. Each row expects

    reporting × exposure × (what the run gives) × population / (the model's people),

where the exposure is the completeness of its reports, or the number tested.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import InputError, Model, Trajectory
from seasonal.internal import initial_state, labels_of, split_index, structure_of

from . import likelihoods, parts, rows
from .censoring import Ranges
from .likelihoods import Likelihood, Positives, Values
from .observations import Observations
from .readings import Levels, Means, Sum, Totals
from .run import Clock
from .series import REPORTING, Series, SeriesList, exposure, likelihood_of, population
from .settings import Settings

_LEAST = 1e-9  # of the data's size: added to expected counts, so that their logarithm is finite


class Population(eqx.Module):
    """The real number of some `people` of the model, in each row."""

    people: Sum
    size: Any


class Counts(Observations):
    source: Totals | Levels | Means
    exposure: Any
    population: Population | None
    share: Any  # the fixed part of the reporting
    reporting: str | None = eqx.field(static=True)  # the parameter or element that is the rest
    censored: Any  # where `y` is a limit on the count
    ranges: Ranges | None  # of the censored rows
    size: Any  # of a typical count

    def times(self) -> np.ndarray:
        return self.source.times()

    def flows(self) -> tuple[str, ...]:
        return tuple(self.source.flows.weights) if isinstance(self.source, Totals) else ()

    def expected(self, path: Trajectory, values: Values) -> Array:
        cases = jnp.maximum(self.source(path), 0.0)
        if self.population is not None and not isinstance(self.source, Means):
            people = self.population.people(path)
            first, last = (
                jnp.searchsorted(path.ts, t) for t in (self.source.start, self.source.end)
            )
            cases *= self.population.size * 2 / (people[first] + people[last])
        return self.share_reported(values) * self.exposure * cases + _LEAST * self.size

    def on(self, edges: np.ndarray) -> "Counts":
        """The same flows between other times, with complete reporting, and only to be predicted."""
        assert isinstance(self.source, Totals)
        start, end = rows.padded(edges[:-1]), rows.padded(edges[1:])
        real, nothing = self.population, np.zeros(())
        if real is not None:
            row = np.maximum(np.searchsorted(self.source.start, (start + end) / 2, "right") - 1, 0)
            real = replace(real, size=real.size[row])
        unscored: dict[str, Any] = dict.fromkeys(
            ("y", "known", "weight", "censored", "size"), nothing
        )
        return replace(
            self,
            source=replace(self.source, start=start, end=end),
            exposure=np.ones(()),
            population=real,
            likelihood=likelihoods.Poisson(),
            ranges=None,
            **unscored,
        )

    def share_reported(self, values: Values) -> Any:
        if self.reporting is None:
            return self.share
        name, index = split_index(self.reporting)
        return values[name][index]

    def log_likelihood(self, expected: Array, values: Values) -> Array:
        terms = self.likelihood.log_probability(self.y, expected, values)
        counted = jnp.sum(jnp.where(self.known & ~self.censored, terms, 0.0))
        if self.ranges is None:
            return counted
        return counted + self.ranges.log_likelihood(self.likelihood, expected, values)

    def precision(self, expected: Array, values: Values) -> Array:
        exact = super().precision(expected, values)
        if self.ranges is None:
            return exact
        # A range says less than a count would, and nothing if the mean is well inside it.
        slope = jax.grad(partial(self.ranges.log_likelihood, self.likelihood, values=values))
        first, second = jax.jvp(slope, (expected,), (jnp.ones_like(expected),))
        return jnp.where(self.censored, jnp.minimum(jnp.maximum(-second, first**2), exact), exact)


def dispersion_of(series: Series) -> str:
    """The name of its dispersion among several. Brackets would make that an element's."""
    return "dispersion_" + re.sub(r"[\[\],\s]+", "_", series.name).rstrip("_")


def counts_of(
    model: Model, series: SeriesList, clock: Clock, settings: Settings
) -> tuple[Counts, ...]:
    sources = [_source(model, each, clock, settings) for each in series]
    populations = _populations(model, series, sources)
    keys = [*map(dispersion_of, series)] if len(series) > 1 else ["dispersion"]
    each = zip(series, sources, populations, keys, strict=True)
    return tuple(_counts(model, settings, *own) for own in each)


def _source(
    model: Model, series: Series, clock: Clock, settings: Settings
) -> Totals | Levels | Means:
    start, end = clock.days(series.cases.start), clock.days(series.cases.end)
    kind, ages = parts.kind_of(model, series, settings.observe), parts.ages_of(model, series)
    structure, text = structure_of(model), series.of or "prevalence"
    # An output may give the prevalence, as a share of the people.
    is_share = bool(model.people) and "prevalence" in structure.output_layout.labels
    if kind == "state" and series.of is None and not is_share:
        text = "+".join(model.prevalence)
    try:
        if kind == "flow":
            terms = parts.terms_of(series) or model.case_flows
            flows = parts.weighted(model, structure.countable, terms, ages)
            return Totals(flows, rows.padded(start), rows.padded(end))
        reading = parts.reading(model, text, ages, share=series.is_binomial)
    except InputError as error:
        if series.of is None and ages is None:
            raise
        raise InputError(f"In the series {series.name!r}: {error}") from None
    if kind == "output":
        return Means.of(reading, start, end)
    # A state is read on its row's date, or in the middle of a month or longer.
    at = np.where(end - start < 28, start, (start + end) / 2)
    among = parts.people_aged(model, ages) if is_share and series.of is None else None
    return Levels(reading, rows.padded(at), among)


def _counted(source: Totals | Levels) -> Sum:
    if isinstance(source, Totals):
        return source.flows
    counted = source.among or source.reading
    assert isinstance(counted, Sum)
    return counted


class _Known(NamedTuple):
    """A series' population: whom it is of in the model, and their real number on any dates."""

    people: Sum
    share: float  # of the model's people, at its start
    size: Callable[[Any], np.ndarray]


def _known_populations(
    model: Model, series: SeriesList, sources: list[Totals | Levels | Means]
) -> dict[str, _Known]:
    """By the names of the series that have one, and that it can scale."""
    found = {}
    for each, source in zip(series, sources, strict=True):
        sizes = population(each)
        if sizes is None or not model.people or isinstance(source, Means):
            continue
        people = parts.people_behind(model, None if each.whole_population else _counted(source))
        initial, whole = initial_state(model), parts.people_aged(model, None)
        share = people(initial).item() / (whole(initial).item() or 1.0)
        found[each.name] = _Known(people, share, partial(_on_dates, each.cases.start, sizes))
    return found


def _on_dates(known: np.ndarray, values: np.ndarray, dates: Any) -> np.ndarray:
    return np.interp(dates.astype(float), known.astype(float), values)


def _populations(
    model: Model, series: SeriesList, sources: list[Totals | Levels | Means]
) -> list[Population | None]:
    """A series with no population of its own is scaled as the one that covers the most people."""
    known = _known_populations(model, series, sources)
    largest = max(known.values(), key=lambda own: own.share, default=None)
    found: list[Population | None] = []
    for each, source in zip(series, sources, strict=True):
        own = known.get(each.name, largest)
        if own is None or isinstance(source, Means):
            found.append(None)
        else:
            found.append(Population(own.people, rows.padded(own.size(each.cases.start))))
    return found


def everybody(
    model: Model, series: SeriesList, settings: Settings
) -> Callable[[Any], np.ndarray] | None:
    """The whole population on any dates: the series' own, over their share of the model's."""
    if (first := series.with_population) is None:
        return None
    clock, known = Clock(series.start, series.end), {}
    if model.people:
        sources = [_source(model, each, clock, settings) for each in series]
        known = _known_populations(model, series, sources)
    if not known:
        sizes = population(first)
        assert sizes is not None
        return partial(_on_dates, first.cases.start, sizes)
    share = sum(own.share for own in known.values()) or len(known)
    return lambda dates: np.sum([own.size(dates) for own in known.values()], axis=0) / share


def reporting_of(model: Model, series: Series, settings: Settings) -> tuple[str | None, float]:
    """The parameter that multiplies the series, or else the fixed number that does."""
    name = series.reporting
    if not isinstance(name, str):
        return None, float(name)
    if name == REPORTING and parts.kind_of(model, series, settings.observe) == "output":
        return None, 1.0
    if name == REPORTING and name in model.params:  # the model applies it, in its own flows
        return None, settings.reporting
    if "[" in name or name in model.params:
        if len(labels := labels_of(structure_of(model).params, name)) > 1:
            raise InputError(
                f"The `reporting` of {series.name!r}, {name}, is several numbers. Name one, as in "
                f"{labels[0]}."
            )
        return labels[0], 1.0
    return name, 1.0


def _counts(
    model: Model,
    settings: Settings,
    series: Series,
    source: Totals | Levels | Means,
    real: Population | None,
    key: str,
) -> Counts:
    cases, factor = series.cases, exposure(series)
    factor = rows.padded(np.where(factor > 0, factor, 1.0))
    counted = ~np.isnan(cases.values)
    choice = likelihood_of(series, settings)
    likelihood: Likelihood
    if isinstance(choice, Likelihood):
        likelihood = choice
    elif series.is_binomial:
        likelihood = Positives(factor)
    else:  # with no counts there is no dispersion to estimate
        likelihood = likelihoods.named(
            str(choice) if counted.any() else "poisson", cases.values[counted], key
        )
    censored = rows.observed(cases) & ~counted & likelihood.counts & (not series.is_binomial)
    # A row with no count holds one that was seen, at which any density is finite.
    y = np.where(counted, cases.values, np.nanmin(cases.values) if counted.any() else 0.0)
    ranges = None
    if censored.any():
        y = np.where(censored, np.array(cases.censored, float), y)
        least = np.zeros(len(y)) if cases.at_least is None else np.nan_to_num(cases.at_least)
        ranges = Ranges.of(np.flatnonzero(censored), least[censored], y[censored])
    if series.is_binomial:
        y = np.minimum(y, factor[: len(y)])
    reporting, share = reporting_of(model, series, settings)
    return Counts(
        y=rows.padded(y),
        known=rows.padded(counted | censored, "constant"),
        weight=np.float64(1.0),
        likelihood=likelihood,
        source=source,
        exposure=factor,
        population=real,
        share=np.float64(share),
        reporting=reporting,
        censored=rows.padded(censored, "constant"),
        ranges=ranges,
        size=likelihoods.typical(y[counted]),
    )
