"""Observations: each has its own times, what it reads from a run, and its likelihood.

Their arrays are padded with rows that are not `known`, so that similar series share compiled code.
"""

import abc
from collections.abc import Iterable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import Cases, Model, Trajectory
from seasonal.internal import structure_of

from . import likelihoods, rows
from .censoring import Ranges
from .likelihoods import Likelihood, Values
from .run import Clock
from .settings import Settings

_LEAST = 1e-9  # of the data's size: added to expected counts, so that their logarithm is finite


class Observations(eqx.Module):
    """Rows `y` that share a likelihood."""

    y: Any
    known: Any
    weight: Any  # of their log-likelihood: below 1 if they are not as independent as it assumes
    likelihood: Likelihood

    @abc.abstractmethod
    def times(self) -> np.ndarray:
        """The times at which the run must stop."""

    def flows(self) -> tuple[str, ...]:
        """The flows that the run must add up."""
        return ()

    @abc.abstractmethod
    def expected(self, path: Trajectory, values: Values) -> Array:
        """The mean of each row."""

    def log_likelihood(self, expected: Array, values: Values) -> Array:
        terms = self.likelihood.log_probability(self.y, expected, values)
        return jnp.sum(jnp.where(self.known, terms, 0.0))

    def precision(self, expected: Array, values: Values) -> Array:
        """How much each row says about its mean: its weight in the Fisher information."""
        return self.known / self.likelihood.variance(expected, values)


def total(series: Iterable[Array]) -> Array:
    """The sum at each time, over several series and over the elements of each."""
    return jnp.sum(jnp.hstack([s.reshape(len(s), -1) for s in series]), axis=1)


class Counts(Observations):
    """Reported cases: the total of some flows over each period, or of some states at a time."""

    start: Any
    end: Any  # equal to `start` for a prevalence
    population: Any
    censored: Any  # where `y` is a limit on the count
    size: Any  # of a typical count
    reporting: Any  # the share reported, unless it is estimated here
    estimates_reporting: bool = eqx.field(static=True)  # false if the model has its own
    summed: tuple[str, ...] = eqx.field(static=True)
    states: tuple[str, ...] = eqx.field(static=True)
    shared_among: tuple[str, ...] = eqx.field(static=True)  # if an output gives the prevalence
    people: tuple[str, ...] = eqx.field(static=True)  # empty when there is no population
    ranges: Ranges | None  # of the censored rows

    @classmethod
    def of(cls, model: Model, cases: Cases, clock: Clock, settings: Settings) -> "Counts":
        incidence = settings.observe == "incidence"
        start, end = clock.days(cases.start), clock.days(cases.end)
        if not incidence:  # on its row's date, or in the middle of a month or longer
            start = end = np.where(end - start < 28, start, (start + end) / 2)
        counted = ~np.isnan(cases.values)
        name = settings.likelihood if counted.any() else "poisson"  # which has nothing to estimate
        likelihood = likelihoods.named(name, cases.values[counted])
        censored = rows.observed(cases) & ~counted
        y = np.nan_to_num(np.where(censored, np.array(cases.censored, float), cases.values))
        censored &= likelihood.counts
        least = np.zeros(len(y)) if cases.at_least is None else np.nan_to_num(cases.at_least)
        ranges = None
        if censored.any():
            ranges = Ranges.of(np.flatnonzero(censored), least[censored], y[censored])
        known = counted | censored
        population = rows.population(cases) if model.people else None
        derived = "prevalence" in structure_of(model).output_layout.labels
        return cls(
            y=rows.padded(y),
            known=rows.padded(known, "constant"),
            weight=np.float64(1.0),
            likelihood=likelihood,
            start=rows.padded(start),
            end=rows.padded(end),
            population=rows.padded(np.ones(len(y)) if population is None else population),
            censored=rows.padded(censored, "constant"),
            size=likelihoods.typical(y[counted]),
            reporting=np.float64(settings.reporting),
            estimates_reporting="reporting" not in model.params,
            summed=model.case_flows if incidence else (),
            states=() if incidence else model.prevalence,
            shared_among=model.people if derived and not incidence else (),
            people=() if population is None else model.people,
            ranges=ranges,
        )

    def times(self) -> np.ndarray:
        return np.append(self.start, self.end)

    def flows(self) -> tuple[str, ...]:
        return self.summed

    def expected(self, path: Trajectory, values: Values) -> Array:
        first, last = (jnp.searchsorted(path.ts, t) for t in (self.start, self.end))
        if self.summed:
            # Other observations may cut a period into pieces. A difference of running sums would
            # lose the small counts of the off-season, so each row adds up its own pieces.
            row = jnp.searchsorted(self.end, path.ts)
            inside = path.ts > self.start[jnp.minimum(row, len(self.y) - 1)]
            pieces = inside * total(path.totals[name] for name in self.summed)
            cases = jax.ops.segment_sum(pieces, row, len(self.y))
        elif self.shared_among:
            cases = (path["prevalence"] * total(path[name] for name in self.shared_among))[last]
        else:
            cases = total(path[name] for name in self.states)[last]
        if self.people:
            people = total(path[name] for name in self.people)
            cases *= self.population * 2 / (people[first] + people[last])
        return self.share_reported(values) * jnp.maximum(cases, 0.0) + _LEAST * self.size

    def share_reported(self, values: Values) -> Any:
        if self.estimates_reporting:
            return values.get("reporting", self.reporting)
        return self.reporting

    def log_likelihood(self, expected: Array, values: Values) -> Array:
        terms = self.likelihood.log_probability(self.y, expected, values)
        counted = jnp.sum(jnp.where(self.known & ~self.censored, terms, 0.0))
        if self.ranges is None:
            return counted
        return counted + self.ranges.log_likelihood(self.likelihood, expected, values)

    def precision(self, expected: Array, values: Values) -> Array:
        exact = self.known / self.likelihood.variance(expected, values)
        if self.ranges is None:
            return exact
        # A range says less than a count would, and nothing if the mean is well inside it.
        slope = jax.grad(partial(self.ranges.log_likelihood, self.likelihood, values=values))
        first, second = jax.jvp(slope, (expected,), (jnp.ones_like(expected),))
        return jnp.where(self.censored, jnp.minimum(jnp.maximum(-second, first**2), exact), exact)
