"""What a finished pool has to say: to each location's own fit, and of the whole."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.estimation import thresholds
from fitting.problem.assembly import FitProblem
from fitting.problem.request import Request
from fitting.problem.space import Z
from fitting.problem.surveys import ages_of, observed
from fitting.problem.verdict import Verdict, verdict
from fitting.reports.wording import figure, in_words
from fitting.result import Fit
from seasonal.internal import Surveys

from . import whole
from .rounds import halved
from .state import Pool

_COVERED = 0.9  # of the population


def verdicts(pool: Pool, place: str | None = None) -> list[Verdict]:
    """Those of the whole pool and, if it is named, of one location."""
    if not pool.priors:
        return [verdict("nothing_pooled")]
    found = [] if pool.settled else [verdict("pool_unsettled", rounds=pool.rounds)]
    if place in pool.unlike:
        found.append(verdict("unlike_others", *dict.fromkeys(map(in_words, pool.unlike[place]))))
    elif place is not None and place not in pool.teachers:
        found.append(verdict("not_followed"))
    return found


def final(pool: Pool, place: str, request: Request) -> Request:
    """The request for a location's own fit, under the prior that it takes from the others."""
    request = replace(request, verdicts=[*request.verdicts, *verdicts(pool, place)])
    return replace(halved(request), common=pool.priors[place]) if place in pool.priors else request


def conflicts(fits: Mapping[str, Fit]) -> list[str]:
    """The parameters whose priors most of the pooled fits contradict."""
    counts = Counter(
        name for fit in fits.values() for name, e in fit.intervals.items() if e.conflict
    )
    return [
        f"Together the data conflict with the prior for {name}. Check that prior, and whether the "
        "model suits this country."
        for name, count in counts.items()
        if 2 * count > len(fits)
    ]


def common_values(pool: Pool, fits: Mapping[str, Fit]) -> pd.DataFrame:
    table = {}
    for label, mean, sd in zip(pool.labels, pool.mean, pool.sd, strict=True):
        sharing = [f for f in fits.values() if f.common and label in f.common.labels]
        if values := [fit.intervals[label].value for fit in sharing if label in fit.intervals]:
            space = sharing[0]._problem.space
            k = space.layout.labels.index(label)
            ends = np.clip(mean + Z * sd * np.array([0, -1, 1]), space.low[k], space.high[k])
            natural = space.natural(np.outer(ends, np.arange(space.layout.size) == k))[:, k]
            table[label] = [*natural, min(values), max(values)]
    columns = ["value", "low", "high", "least", "most"]
    return pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("parameter")


def _predicted(fit: Fit, surveys: Surveys) -> np.ndarray:
    assert fit.base is not None
    problem = FitProblem(fit.base, fit._series, fit.climate, fit.settings, watched=surveys)
    x, found = problem.space.coordinates(fit.estimates | fit.terms), np.zeros(len(surveys))
    for group, means in zip(
        problem.watched, problem.of_surveys(problem.objective.evaluate(x).expected), strict=True
    ):
        found[group.positions[group.known]] = group.natural(means)
    return found


def survey_table(
    surveys: Surveys, requests: Mapping[str, Request], fits: Mapping[str, Fit], pool: Pool
) -> tuple[pd.DataFrame, list[str]]:
    """The surveys of the whole beside what the locations' fits add up to, and any warnings."""
    people, total, covered = whole.populations(surveys, requests), 0.0, np.zeros(len(surveys))
    for place in (place for place in pool.teachers if place in fits):
        if (inside := people[place] > 0).any():
            own = np.zeros(len(surveys))
            own[inside] = _predicted(fits[place], surveys.take(inside))
            total, covered = total + people[place] * own, covered + people[place]
    fitted, seen = total / np.where(covered > 0, covered, np.nan), observed(surveys)
    everyone = np.sum([*whole.populations(surveys, requests, spanning=False).values()], axis=0)
    error = np.sqrt(whole.variances(surveys, next(iter(requests.values())), fitted))
    found = [
        f"The survey of {surveys.start[i]} was compared with locations that hold only "
        f"{covered[i] / everyone[i]:.0%} of the population. The others have no usable fit for "
        "its dates."
        for i in np.flatnonzero(covered < _COVERED * everyone)
    ]
    found += [
        f"Together the fits miss the survey of {surveys.start[i]}: {surveys.observes[i]} is "
        f"{figure(fitted[i])} against {figure(seen[i])}. It conflicts with the cases, the priors "
        "or another survey."
        for i in np.flatnonzero(np.abs(fitted - seen) > thresholds.SURVEY_MISSED * error)
    ]
    if unweighed := [
        place for place, own in requests.items() if own.series.with_population is None
    ]:
        found.append(f"The surveys leave out {', '.join(unweighed)}, for want of a population.")
    pairs = zip(surveys.ages, ages_of(next(iter(requests.values())).model, surveys), strict=True)
    if ages := sorted({written for written, modelled in pairs if written and modelled is None}):
        found.append(f"The surveys are of ages {', '.join(ages)}, for which nothing was allowed.")
    return surveys.to_frame().assign(observed=seen, fitted=fitted), found
