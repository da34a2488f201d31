"""Fit each location alone, and then in rounds under a common prior until that holds still."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fitting.problem.common import CommonPrior
from fitting.problem.request import Request
from fitting.problem.surveys import observed
from fitting.running.cluster import Team
from fitting.running.tasks import for_each
from seasonal.internal import Surveys

from . import whole
from .hierarchy import Hierarchy, Whole, learned
from .sites import Shared, Site, alone, together
from .state import Pool

MOST_ROUNDS = 16
_REACH = 0.6  # of a prior's width: the most that a common value moves in a round
_STILL = 0.3  # standard deviations of a common value
_UNLIKE = 4.0  # spreads from the common value
_SAVED_EVERY = 10.0  # seconds, while locations are fitted alone


def halved(request: Request) -> Request:
    """A pooled fit searches twice, alone and at the end, each time from half the starts."""
    return replace(
        request, settings=replace(request.settings, starts=-(-request.settings.starts // 2))
    )


class _Coordinates:
    """All that any member shares. A member's own are some of them."""

    def __init__(self, pool: Pool) -> None:
        known: dict[str, list[Shared]] = {}
        for place in sorted(pool.members):
            for label, shared in pool.members[place].shared.items():
                known.setdefault(label, []).append(shared)
        self.labels = list(known)
        table = np.reshape(
            [np.median(each, axis=0) for each in known.values()], (-1, len(Shared._fields))
        )
        self.mean, self.sd, unit, self.low, self.high, lever, alike = table.T
        self.width = np.minimum(self.sd, unit)
        # The level is the first parameter to account for much of R0's uncertainty, and one that
        # raises R0 if any does.
        reach = self.sd * (lever if np.any(lever > 0.01) else -lever)
        names = [label.split("[")[0] for label in self.labels]
        strong = (reach > 0) & (reach >= reach.max(initial=0.0) / 2)
        self.level = names[np.argmax(strong)] if strong.any() else ""
        self.guess = self.width * np.where(np.array(names, str) == self.level, 1.0, alike)

    def slots(self, labels: list[str]) -> np.ndarray:
        return np.array([self.labels.index(label) for label in labels], int)

    def prior(
        self, pool: Pool, place: str, mean: np.ndarray, covariance: np.ndarray, apart: np.ndarray
    ) -> CommonPrior:
        labels, member = list(pool.members[place].shared), pool.members[place]
        k, others = self.slots(labels), len(pool.teachers) - member.teaches
        return CommonPrior(labels, mean[k], covariance[np.ix_(k, k)], apart[k], self.level, others)


def _begin(pool: Pool, coordinates: _Coordinates) -> None:
    """Start from the median fit, or from where an earlier pool of the same coordinates ended."""
    if pool.labels != coordinates.labels:
        members = [pool.members[place] for place in pool.teachers]
        seen = [[m.at[label] for m in members if label in m.at] for label in coordinates.labels]
        pairs = zip(seen, coordinates.mean, strict=True)
        pool.mean = np.array([np.median(each) if each else mean for each, mean in pairs])
        pool.labels, pool.spread = coordinates.labels, coordinates.guess
    pool.level, pool.step, apart = coordinates.level, 0 * pool.mean, pool.spread**2
    pool.priors = {
        place: coordinates.prior(pool, place, pool.mean, np.diag(apart), apart)
        for place in pool.members
    }


def _stacked(sites: list[Site], slots: list[np.ndarray], size: int, seen: np.ndarray) -> Site:
    """Among all the coordinates and all the surveys. `seen` says which each site predicted."""
    n, count = seen.shape
    shapes = ((size,), (size,), (size, size), (count,), (count, size), (count, count))
    stack = Site(*(np.zeros((n, *shape)) for shape in shapes))
    for i, (site, k) in enumerate(zip(sites, slots, strict=True)):
        s = np.flatnonzero(seen[i])
        places = ((k,), (k,), (k, k), (s,), (s, k), (s, s))
        for part, own, where in zip(stack, site, places, strict=True):
            part[i][np.ix_(*where)] = own
    return stack


def _update(pool: Pool, coordinates: _Coordinates, places: list[str], first: Hierarchy) -> None:
    """Take the common values part of the way to where the sites point, since those are local."""
    found, pool.spread = learned(first, coordinates.guess)
    mean, covariance = found.common
    pool.sd = np.sqrt(np.diag(covariance))
    step = np.clip(mean, coordinates.low, coordinates.high) - pool.mean
    turned = (step / pool.sd) @ (pool.step / pool.sd) < 0
    pool.damping = pool.damping / 2 if turned else min(1.0, 1.25 * pool.damping)
    pool.rounds += 1
    pool.settled = bool(np.all(np.abs(step) < _STILL * np.hypot(pool.sd, pool.spread / 2)))
    pool.settled &= found.meets_surveys
    pool.finished = pool.settled or pool.rounds >= MOST_ROUNDS
    longest = np.max(np.abs(step) / coordinates.width)
    pool.step = step * min(pool.damping, _REACH / max(longest, _REACH))
    pool.mean = pool.mean + pool.step

    far = np.abs(found.departures()[0]) > _UNLIKE * pool.spread[None]
    pool.unlike = {
        place: [label for label, out in zip(pool.labels, far[i], strict=True) if out]
        for i, place in enumerate(places)
        if far[i].any()
    }
    for i, place in enumerate(places):
        prior = found.prior_of(i, None if pool.settled else pool.mean)
        if pool.finished:
            prior = prior[0], found.prior_of(i)[1]
        pool.priors[place] = coordinates.prior(pool, place, *prior, found.apart[i])
    apart = pool.spread**2
    for place in set(pool.members) - set(places):  # these learn, and do not teach
        unsure = covariance + np.diag(apart)
        pool.priors[place] = coordinates.prior(pool, place, pool.mean, unsure, apart)


def _round(
    pool: Pool, requests: Mapping[str, Request], surveys: Surveys | None, team: Team
) -> None:
    coordinates, count = _Coordinates(pool), 0 if surveys is None else len(surveys)
    people = dict.fromkeys(requests, np.zeros(0))
    if surveys is not None:
        people = whole.populations(surveys, requests)

    def task(place: str) -> tuple[object, ...]:
        watched = None if surveys is None else surveys.take(people[place] > 0) or None
        return requests[place], pool.members[place], pool.priors[place], watched

    sites: dict[str, Site] = {}
    for place, outcome in for_each(team, together, {place: task(place) for place in pool.teachers}):
        if isinstance(outcome, Exception):
            pool.members[place] = replace(pool.members[place], teaches=False)
        else:
            pool.members[place], sites[place] = outcome
    places = sorted(sites)
    weights = np.reshape([people[place] for place in places], (len(places), count))
    if not places:
        pool.finished, pool.priors = True, {}
        return
    spanned = weights.sum(0) > 0  # a survey that no fit spans says nothing
    weights = weights / np.where(spanned, weights.sum(0), 1.0)[None]

    slots = [coordinates.slots(pool.priors[place].labels) for place in places]
    stack = _stacked([sites[place] for place in places], slots, len(pool.labels), weights > 0)
    apart = np.tile(pool.spread**2, (len(places), 1))
    for row, k, place in zip(apart, slots, places, strict=True):
        row[k] = pool.priors[place].apart
    asked = Whole(np.zeros(0), np.zeros(0), weights)
    if surveys is not None:
        means = np.where(spanned, np.sum(weights * stack.expected, axis=0), 0.5)
        asked = Whole(
            spanned * observed(surveys),
            whole.variances(surveys, requests[places[0]], means),
            weights,
        )
    _update(
        pool, coordinates, places, Hierarchy(coordinates.mean, coordinates.sd, stack, asked, apart)
    )


def learn(
    pool: Pool,
    requests: Mapping[str, Request],
    surveys: Surveys | None,
    team: Team,
    folder: Path | None = None,
    tick: Callable[[int], None] = lambda _: None,
) -> None:
    """Carry `pool` on to its end, saving it in any `folder` as it goes.

    `surveys` are of the whole. `tick` counts up to the locations, plus `MOST_ROUNDS`. With no two
    locations to learn from, or nothing to share, the pool ends with no priors.
    """
    if surveys is not None:
        whole.populations(surveys, requests)  # any fault in them shows before the long work
    new = {p: (halved(r),) for p, r in requests.items() if p not in (*pool.members, *pool.failures)}
    tick(len(requests) - len(new) + pool.rounds)
    saved = time.monotonic()
    for place, outcome in for_each(team, alone, new):
        if isinstance(outcome, Exception):
            pool.failures[place] = str(outcome)
        else:
            pool.members[place] = outcome
        if time.monotonic() - saved > _SAVED_EVERY:
            pool.save(folder)
            saved = time.monotonic()
        tick(1)
    if not pool.rounds:
        coordinates = _Coordinates(pool)
        pool.finished = len(pool.teachers) < 2 or not coordinates.labels
        if not pool.finished:
            _begin(pool, coordinates)
    pool.save(folder)
    while not pool.finished:
        _round(pool, requests, surveys, team)
        pool.save(folder)
        tick(1)
    tick(MOST_ROUNDS - pool.rounds)
