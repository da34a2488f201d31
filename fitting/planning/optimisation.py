"""The best start days and coverages: scan the year for basins, then descend by gradient."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.optimize import brentq, minimize

from seasonal import SolveError
from seasonal.internal import Schedule, side_by_side

_SCAN = 73  # start days in a year
_BASINS = 3
_MOST_COMBINATIONS = 9


class Choice(NamedTuple):
    """A coverage and a start day for each intervention."""

    coverage: np.ndarray
    start: np.ndarray

    def moved(self, index: int, day: float) -> "Choice":
        return self._replace(start=np.where(np.arange(len(self.start)) == index, day, self.start))


@dataclass(frozen=True)
class Outcome:
    """R0 or yearly cases, as a function of a choice. `function(params)` gives NaN on failure."""

    function: Callable[[dict[str, Any]], Any]
    schedules: list[Schedule]

    @property
    def timed(self) -> list[int]:
        return [i for i, schedule in enumerate(self.schedules) if schedule.shape]

    @property
    def days(self) -> np.ndarray:
        return np.arange(_SCAN) * self.schedules[0].period / _SCAN

    def params(self, choice: Choice) -> dict[str, Any]:
        values = {f"{s.name}_coverage": choice.coverage[i] for i, s in enumerate(self.schedules)}
        return values | {f"{self.schedules[i].name}_start": choice.start[i] for i in self.timed}

    def __call__(self, choice: Choice) -> float:
        return float(np.nan_to_num(float(self.function(self.params(choice))), nan=np.inf))

    def with_gradient(self, choice: Choice) -> tuple[float, Choice]:
        value, by = jax.device_get(jax.value_and_grad(self.function)(self.params(choice)))
        parts = (
            [by.get(f"{s.name}_{part}", 0.0) for s in self.schedules] for part in Choice._fields
        )
        return float(value), Choice(*map(np.array, parts))

    def curve(self, choice: Choice, index: int) -> np.ndarray:
        """The outcome on each of `days`, as one intervention's start moves."""
        return np.array(side_by_side(self, [choice.moved(index, day) for day in self.days]))

    def basins(self, choice: Choice, index: int) -> np.ndarray:
        """The days of the curve's lowest local minima. The year is a circle."""
        values = self.curve(choice, index)
        lowest = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
        return self.days[lowest[np.argsort(values[lowest], kind="stable")][:_BASINS]]


def descend(outcome: Outcome, choice: Choice, costs: np.ndarray | None) -> Choice:
    """Follow the gradient. With `costs`, as shares of the budget, the coverages move too."""
    count, month = len(choice.start), outcome.schedules[0].period / 12
    first = outcome(choice)
    if not 0 < first < np.inf or (costs is None and not outcome.timed):
        return choice

    def unpack(z: np.ndarray) -> Choice:
        return Choice(np.clip(z[:count], 0, 1), z[count:] * month)

    def value_and_gradient(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, by = outcome.with_gradient(unpack(z))
        if not np.isfinite(value):
            return 1e3, np.zeros(len(z))
        return value / first, np.nan_to_num(np.append(by.coverage, by.start * month)) / first

    coverages = [(c, c) if costs is None else (0, 1) for c in choice.coverage]
    limits = [] if costs is None else [{"type": "ineq", "fun": lambda z: 1 - costs @ z[:count]}]
    found = minimize(
        value_and_gradient,
        np.append(choice.coverage, choice.start / month),
        jac=True,
        method="SLSQP",
        bounds=[*coverages, *((s - 2, s + 2) for s in choice.start / month)],
        constraints=limits,
        options={"ftol": 1e-9, "maxiter": 40},
    )
    best = unpack(found.x)
    if costs is not None:
        coverage = np.where(best.coverage < 1e-6, 0.0, best.coverage)
        best = best._replace(coverage=coverage / max(1.0, costs @ coverage))
    best = best._replace(start=best.start % (12 * month))
    return best if outcome(best) < first else choice


def _splits(costs: np.ndarray) -> list[np.ndarray]:
    """An even coverage, and each intervention funded first with the rest shared."""
    splits = [np.full(len(costs), min(1.0, 1 / costs.sum()))]
    for i, cost in enumerate(costs if len(costs) > 1 else ()):
        own = min(1.0, 1 / cost)
        splits.append(
            np.where(
                np.arange(len(costs)) == i, own, min(1.0, (1 - own * cost) / (costs.sum() - cost))
            )
        )
    return splits


def optimise(outcome: Outcome, choice: Choice, costs: np.ndarray | None = None) -> Choice:
    """The best timing and, with `costs`, the best coverages. No single scanned day beats it."""
    coverages = [choice.coverage] if costs is None else _splits(costs)
    choice, days = choice._replace(coverage=coverages[0]), [[day] for day in choice.start]
    for i in outcome.timed:
        alone = np.where(
            np.isin(np.arange(len(days)), outcome.timed) & (np.arange(len(days)) != i),
            0,
            choice.coverage,
        )
        days[i] = list(outcome.basins(choice._replace(coverage=alone), i))
    timings = [choice._replace(start=np.array(start)) for start in itertools.product(*days)]
    starts = sorted(timings, key=outcome)[:_MOST_COMBINATIONS]
    starts += [starts[0]._replace(coverage=coverage) for coverage in coverages[1:]]
    best = min((descend(outcome, start, costs) for start in starts), key=outcome)
    for _ in range(4 if len(days) > 1 or costs is not None else 0):
        moves = [best.moved(i, day) for i in outcome.timed for day in outcome.basins(best, i)]
        again = min((descend(outcome, move, costs) for move in moves), key=outcome, default=best)
        if not outcome(again) < outcome(best) * (1 - 1e-6):
            break
        best = again
    if np.isinf(outcome(best)):
        raise SolveError("No plan could be evaluated. Check the model with r0 or periodic_orbit.")
    return best


def coverage_needed(r0: Outcome, timing: Choice) -> float:
    """The common coverage that takes R0 to 1 with this timing. It is infinite if none does."""

    @functools.cache
    def excess(coverage: float) -> float:
        return r0(timing._replace(coverage=np.full(len(timing.start), coverage))) - 1

    if np.isinf(at_none := excess(0.0)) or at_none <= 0:
        return np.nan if at_none > 0 else 0.0
    if (at_full := excess(1.0)) >= 0:
        return np.nan if np.isinf(at_full) else np.inf  # a failed R0 is infinite
    return brentq(excess, 0.0, 1.0, xtol=2e-3)


def least_coverage(r0: Outcome, choice: Choice) -> tuple[Choice | None, float]:
    """The least common coverage that, well timed, takes R0 to 1; and R0 at full coverage."""

    def at(coverage: float, timing: Choice) -> Choice:
        return timing._replace(coverage=np.full(len(timing.start), coverage))

    choice = optimise(r0, at(1.0, choice))
    full, least = r0(choice), None
    if r0(at(0.0, choice)) <= 1:
        return at(0.0, choice), full
    for _ in range(6):  # the best timing depends a little on the coverage
        grid = np.linspace(0, 1 if least is None else least + 1e-6, 11).clip(0, 1)
        k = next((k for k, c in enumerate(grid) if r0(at(c, choice)) < 1), None)
        if k is None:
            break
        found = brentq(
            lambda c, timing=choice: r0(at(c, timing)) - 1, grid[k - 1], grid[k], xtol=1e-9
        )
        settled, least = least is not None and least - found < 1e-5, found
        if settled or not r0.timed:
            break
        choice = min(at(least, choice), optimise(r0, at(least, choice)), key=r0)
    return (None if least is None else at(least, choice)), full
