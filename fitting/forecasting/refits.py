"""Fit every location as far as a forecast needs, starting from the fits of an earlier origin."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fitting.estimation import thresholds
from fitting.estimation.search import search
from fitting.pooling import findings, rounds
from fitting.pooling.state import Pool
from fitting.problem.assembly import FitProblem
from fitting.problem.request import Request
from fitting.reports.cautions import warnings
from fitting.running.cluster import Team
from fitting.running.tasks import for_each
from seasonal import Climate
from seasonal.internal import Surveys

from .outlook import Outlook, Window, outlook

Fitted = tuple[tuple[str, ...], dict[str, Any]]
"""The names of the free parameters, and their values."""


def _refit(request: Request, earlier: Fitted | None) -> tuple[Fitted, list[str]]:
    if earlier is not None:  # one fresh start beside the last optimum is enough
        request = replace(request, settings=replace(request.settings, starts=1))
    problem, _ = request.problem()
    optimum = search(problem, earlier and problem.space.coordinates(earlier[1]), polish=False)
    problem, cautions = optimum.problem, warnings(problem.guesses)
    if not optimum.best.decrease < thresholds.FORECAST_TO_GAIN:
        lead = "".join(f"{place}: " for place in request.series.locations)
        cautions.append(f"{lead}The fit before {request.series.end} did not converge.")
    return (problem.settings.free or (), problem.space.values(optimum.x)), cautions


def _outlook(
    request: Request, fitted: Fitted, windows: Mapping[str, Window], weather: Climate | None
) -> dict[str, Outlook]:
    settings = replace(request.settings, free=fitted[0])
    problem = FitProblem(request.model, request.series, request.climate, settings)
    found = outlook(problem, problem.space.coordinates(fitted[1]), windows, weather)
    # Weather that is expected is no question put to the model, and gets no more than its weight.
    return {
        name: own if own.scenario is None else own._replace(ahead=own.scenario, scenario=None)
        for name, own in found.items()
    }


@dataclass
class Refits:
    """`fitted` has each location's last fit. `cautions` and `failures` are of the last `fit`."""

    team: Team
    pooled: bool = False
    fitted: dict[str, Fitted] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    failures: dict[str, Exception] = field(default_factory=dict)
    _pool: Pool = field(default_factory=Pool)
    _names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the series in that pool

    def fit(self, requests: Mapping[str, Request], whole: Surveys | None = None) -> None:
        """`whole` has the surveys of all the locations together."""
        self.cautions = warnings(each for request in requests.values() for each in request.verdicts)
        self.failures, done = {}, set()
        if self.pooled and len(requests) > 1:
            last = self._pool
            # A location whose series have changed has other parameters, and starts afresh.
            same = [p for p, own in requests.items() if self._names.get(p) == own.series.names]
            self._names = {place: own.series.names for place, own in requests.items()}
            kept = {p: m for p, m in last.members.items() if p in same and m.teaches}
            self._pool = Pool(labels=last.labels, mean=last.mean, spread=last.spread, members=kept)
            rounds.learn(self._pool, requests, whole, self.team)
            self.cautions += warnings(findings.verdicts(self._pool))
            done = set(self._pool.teachers if self._pool.priors else ())
            self.fitted |= {p: (m.free, m.values) for p, m in self._pool.members.items()}
        if whole is not None and not done:
            self.cautions.append("Nothing was pooled, so surveys with no location were not used.")
        tasks = {p: (r, self.fitted.get(p)) for p, r in requests.items() if p not in done}
        for place, outcome in for_each(self.team, _refit, tasks):
            if isinstance(outcome, Exception):
                self.failures[place] = outcome
                self.fitted.pop(place, None)
            else:
                self.fitted[place] = outcome[0]
                self.cautions += outcome[1]

    def outlooks(
        self,
        requests: Mapping[str, Request],
        windows: Mapping[str, Mapping[str, Window]],
        weather: Mapping[str, Climate] | None = None,
    ) -> dict[str, dict[str, Outlook]]:
        """By location and series, where there is a fit that runs. Any `weather` is that to come."""
        tasks = {
            place: (request, self.fitted[place], windows[place], (weather or {}).get(place))
            for place, request in requests.items()
            if place in self.fitted
        }
        found = dict(for_each(self.team, _outlook, tasks))
        self.failures |= {p: error for p, error in found.items() if isinstance(error, Exception)}
        return {place: own for place, own in found.items() if place not in self.failures}
