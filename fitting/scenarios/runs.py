"""Run one location's fit under several histories of campaigns, from the same draws.

One model holds the rounds of all the scenarios, and a scenario only sets their coverages. With the
same parameters, weather, drift and solver steps, two scenarios then agree to the last digit until
the first round in which they differ.
"""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.problem import weather
from fitting.problem.assembly import FitProblem
from fitting.problem.counts import Counts, counts_of
from fitting.problem.parameters import prior_draws
from fitting.problem.run import Accuracy, Run
from fitting.problem.runner import SEARCH, Packed, Runner
from fitting.problem.series import Series, SeriesList
from fitting.problem.terms import DRIFT_SD
from fitting.result import Fit
from seasonal import Climate
from seasonal.internal import (
    DAY,
    MONTH,
    Campaign,
    Layout,
    Method,
    Status,
    Structure,
    coverages,
    kernel,
    side_by_side,
    structure_of,
    uncertain,
    weather_on,
    with_campaigns,
)

ALL = "all"  # the location, or the year, of a total
SHARED_DRIFT = 0.5  # of the variance of the drift to come: the part that all locations share
_MOST_WEATHERS = 8


class Paths(NamedTuple):
    """One location's expected cases, in each month from the start of its data."""

    edges: np.ndarray
    series: tuple[str, ...]
    cases: np.ndarray  # by scenario, draw, series and month. NaN in a draw that failed in any


class _Parts(eqx.Module):
    layout: Layout = eqx.field(static=True)
    run: Run
    counts: tuple[Counts, ...]


@kernel
def _cases(
    structure: Structure, method: Method, _: None, packed: Packed, x: Array, accuracy: Accuracy
) -> tuple[Array, Status]:
    parts = packed.unpack()
    values = parts.layout.unpack(x)
    path, status = parts.run(structure, method, values, accuracy)
    return jnp.stack([own.expected(path, values) for own in parts.counts], axis=1), status


def months(first: np.datetime64, until: np.datetime64) -> np.ndarray:
    inside = np.arange(first.astype("datetime64[M]") + MONTH, until.astype("datetime64[M]") + MONTH)
    return np.unique([first, *inside.astype("datetime64[D]"), until])


def _counted(problem: FitProblem) -> dict[str, Counts]:
    """The fit's series of cases. If it has none, all the model's cases, reported or not."""
    if problem.of_cases:
        return {problem.series.names[k]: problem.counts[k] for k in problem.of_cases}
    # It borrows the population of the fit's own series, as any that has none does.
    blank = replace(problem.series.each[0].cases, population=None, completeness=None)
    whole = Series(blank, name="all cases", reporting=1.0, likelihood="poisson")
    series = SeriesList((whole, *problem.series))
    settings = replace(problem.settings, observe="incidence")
    return {whole.name: counts_of(problem.model, series, problem.clock, settings)[0]}


def _weathers(climate: Climate | None, until: np.datetime64) -> Sequence[Climate | None]:
    """Ways to go on from a dated record: its own years in their order, from each of them."""
    if climate is None or climate.span is None or until <= climate.span[1]:
        return [None]
    first, last = climate.span
    years = int((last - first) / DAY // 365)
    dates, found = np.arange(last, until), []
    ahead = ((dates - last) / DAY // 365.2425).astype(int)
    for start in range(max(0, years - _MOST_WEATHERS), years):
        back = ahead + years - (start + ahead) % years
        earlier = np.clip(dates - np.round(365.2425 * back).astype(int) * DAY, first, last - DAY)
        rows = weather_on(climate, earlier) | weather.held(climate, len(dates), -1)
        found.append(Climate.series(dates, **rows, end=until))
    return found or [None]


def _drift_to_come(name: str, place: str, shape: tuple[int, int], seed: int) -> np.ndarray:
    """The random walk that a drift's prior describes, from 0, with a row for each draw."""
    common, own = (
        np.random.default_rng([seed, zlib.crc32(key.encode(errors="replace"))])
        .normal(size=shape[::-1])
        .T
        for key in (name, f"{name} {place}")
    )
    steps = np.sqrt(SHARED_DRIFT) * common + np.sqrt(1 - SHARED_DRIFT) * own
    return DRIFT_SD * np.cumsum(steps, axis=1)


def _values(fit: Fit, rounds: Sequence[Campaign], draws: int, seed: int) -> list[dict[str, Any]]:
    """For each draw, all that the scenarios share."""
    problem = fit._problem
    found = [problem.parameters.values(x) for x in fit._drawn(draws, seed)]
    new = {name: own for name, own in uncertain(rounds).items() if name not in found[0]}
    for values, drawn in zip(found, prior_draws(new, draws, seed), strict=True):
        values |= drawn
    for name in problem.parameters.terms.drifts:
        spare = len(problem.model.params[name]) - len(found[0][name])
        walks = _drift_to_come(name, fit.location, (draws, spare), seed)
        for values, walk in zip(found, walks, strict=True):
            values[name] = np.append(values[name], values[name][-1] + walk)
    return found


def run_scenarios(
    fit: Fit, scenarios: Sequence[Sequence[Campaign]], until: np.datetime64, draws: int, seed: int
) -> Paths:
    problem = fit._problem
    rounds = list(dict.fromkeys(own for scenario in scenarios for own in scenario))
    model = with_campaigns(problem.model, rounds, problem.clock.origin)
    edges, clock = (
        months(problem.series.start, until),
        replace(problem.clock, end=max(until, problem.clock.end)),
    )
    counted = _counted(problem)
    counts = tuple(own.on(clock.days(edges)) for own in counted.values())
    shared, chosen = (
        _values(fit, rounds, draws, seed),
        [coverages(rounds, own) for own in scenarios],
    )
    layout = Layout.of("parameter", shared[0] | chosen[0])

    def runner(future: Climate | None) -> Runner:
        run = Run.of(
            model,
            problem.climate,
            clock,
            problem.settings,
            times=clock.days(edges),
            flows=tuple(dict.fromkeys(name for own in counts for name in own.flows())),
            drifts=tuple(problem.parameters.terms.drifts),
            future=future,
        )
        parts, slots = _Parts(layout, run, counts), np.arange(layout.size)
        return Runner(structure_of(model), run, parts, slots, _cases, lambda cases: cases)

    runners = [*map(runner, _weathers(problem.climate, until))]

    def draw(k: int) -> np.ndarray:
        xs = [layout.pack(shared[k] | own) for own in chosen]
        cases = np.array(runners[k % len(runners)].alike(xs, SEARCH))[:, : len(edges) - 1]
        return cases if np.isfinite(cases).all() else np.nan * cases

    cases = np.array(side_by_side(draw, range(draws))).transpose(1, 0, 3, 2)
    return Paths(edges, tuple(counted), cases)
