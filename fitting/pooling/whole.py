"""Surveys that name no location: each is of the population-weighted mean of all of them."""

from collections.abc import Mapping

import numpy as np

from fitting.problem.counts import everybody
from fitting.problem.guesses import with_roles
from fitting.problem.request import Request
from fitting.problem.run import Clock
from fitting.problem.surveys import observations
from seasonal import InputError
from seasonal.internal import DAY, Surveys


def populations(
    surveys: Surveys, requests: Mapping[str, Request], spanning: bool = True
) -> dict[str, np.ndarray]:
    """Each location's population during each survey. If `spanning`, 0 unless its cases span it."""
    found = dict.fromkeys(requests, np.zeros(len(surveys)))
    if all(request.series.with_population is None for request in requests.values()):
        raise InputError(
            "A survey of all the locations weighs them by population, and the cases give none. Add "
            "a population column, or give each survey's location."
        )
    for place, request in requests.items():
        if (people := everybody(request.model, request.series, request.settings)) is not None:
            inside = (request.series.start <= surveys.start) & (surveys.end <= request.series.end)
            found[place] = (inside | (not spanning)) * people(surveys.start)
    if (empty := np.sum([*found.values()], axis=0) == 0).any():
        i = np.argmax(empty)
        raise InputError(
            f"The survey of {surveys.start[i]} to {surveys.end[i] - DAY} is outside every "
            "location's cases. Drop that survey, or supply cases for its dates."
        )
    return found


def variances(surveys: Surveys, request: Request, means: np.ndarray) -> np.ndarray:
    """That of each survey about its mean, in its own unit."""
    clock, found = Clock(surveys.start.min(), surveys.end.max()), np.zeros(len(surveys))
    model, _ = with_roles(request.model, request.series, request.settings.observe, surveyed=True)
    for group in observations(surveys, model, clock):
        own = means[group.positions]
        spread = group.likelihood.variance(own, {}) * own ** (2 * group.logarithmic)
        found[group.positions[group.known]] = spread[group.known]
    return found
