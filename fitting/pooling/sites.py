"""One location's part in pooling. Each function here is a task for a worker."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fitting.estimation import diagnostics
from fitting.estimation.scoring import score
from fitting.estimation.search import search
from fitting.estimation.surfaces import objective_surface
from fitting.problem.assembly import FitProblem
from fitting.problem.common import CommonPrior
from fitting.problem.request import Request
from fitting.problem.runner import SEARCH
from fitting.problem.space import LOOSE
from seasonal import SolveError
from seasonal.internal import Surveys

_ALIKE, _SEASONS_ALIKE = 0.2, 0.5  # a seasonal term holds what is peculiar to a place
_STEP = 1e-3  # units, for the slope of the posterior's width


class Shared(NamedTuple):
    """A coordinate that locations can share, with what is known of it before any data."""

    mean: float
    sd: float
    unit: float
    low: float
    high: float
    lever: float  # the slope of log R0
    alike: float  # the first guess of how far locations differ, as a share of the prior's width


@dataclass(frozen=True)
class Member:
    """Where a location's fit stands."""

    free: tuple[str, ...]
    values: dict[str, Any]
    inflation: float | tuple[float, ...]  # of each series
    shared: dict[str, Shared]
    at: dict[str, float]  # the shared coordinates
    teaches: bool  # false if the fit is too poor for others to learn from


class Site(NamedTuple):
    """A location's likelihood as a normal in the shared coordinates, with its others summed out.

    The last three have a row for each survey of the whole that it was asked to predict.
    """

    at: np.ndarray
    slope: np.ndarray
    information: np.ndarray
    expected: np.ndarray
    response: np.ndarray  # of `expected` to the shared coordinates
    scatter: np.ndarray  # its covariance when those are known


def _shared(problem: FitProblem) -> dict[str, Shared]:
    """All but the drifts, the dispersions, and a `reporting` that stands in for the population."""
    space, parameters = problem.space, problem.parameters
    scales = () if problem.has_population else ("reporting", *problem.scales)
    own = [*parameters.terms.drifts, *problem.dispersions, *scales]
    precision = np.diag(problem.inflated(1.0).parameters.prior.precision)
    lever, found = np.nan_to_num(problem.log_r0(space.start)[1]) * ~parameters.in_terms, {}
    for i in np.flatnonzero(~space.layout.mask(own)):
        if precision[i] > 0:
            mean, sd = space.prior_mean[i], precision[i] ** -0.5
        elif space.bounded[i]:
            mean, sd = space.low[i] + space.width[i] / 2, space.width[i] / 12**0.5
        else:
            mean, sd = space.start[i], LOOSE * space.unit[i]
        alike = _SEASONS_ALIKE if parameters.in_terms[i] else _ALIKE
        numbers = (mean, sd, space.unit[i], space.low[i], space.high[i], lever[i], alike)
        found[space.layout.labels[i]] = Shared(*map(float, numbers))
    return found


def alone(request: Request) -> Member:
    """The location's fit by itself."""
    optimum = search(request.problem()[0], polish=False)
    problem, x = optimum.problem, optimum.x
    found, shared = problem.objective.differentiate(x, SEARCH), _shared(problem)
    count = diagnostics.effective_parameters(found.information, problem.parameters.prior.precision)
    missed = diagnostics.misses_the_season(
        diagnostics.scores(problem, x, problem.of_series(found.expected), count).aic,
        *(diagnostics.reference_scores(problem, x, by_month).aic for by_month in (True, False)),
    )
    at = {label: float(x[problem.space.layout.labels.index(label)]) for label in shared}
    free = problem.settings.free or ()
    return Member(free, problem.space.values(x), problem.inflations, shared, at, not missed)


def together(
    request: Request, member: Member, common: CommonPrior, watched: Surveys | None
) -> tuple[Member, Site]:
    """The fit under the common prior, from where it stood, and what it tells the others."""
    problem = FitProblem(
        request.model,
        request.series,
        request.climate,
        replace(request.settings, free=member.free),
        surveys=request.surveys,
        inflations=member.inflation,
        common=common,
        watched=watched,
    )
    space = problem.space
    start = space.open(space.coordinates(member.values), margin=1e-3)
    x = space.close(score(objective_surface(problem, SEARCH), start, 40, 0.005).u)
    site = _site(problem, common, x, 0 if watched is None else len(watched))
    if not all(np.isfinite(part).all() for part in site):
        raise SolveError("The model cannot be solved here with the values of the other locations.")
    at = dict(zip(common.labels, site.at.tolist(), strict=True))
    return replace(member, values=space.values(x), at=at), site


def _log_width(problem: FitProblem, x: np.ndarray, halvings: int | None) -> float:
    """−½ log det H at x, on fixed steps if their `halvings` are given.

    Where there is no prior, H takes the precision of a normal as wide as the range.
    """
    space, objective = problem.space, problem.objective
    if halvings is None:
        information = objective.differentiate(x, SEARCH).information
    else:
        information = objective.differentiate_on_steps(x, halvings).information
    ranges = np.where(space.bounded, 12 / space.width**2, (LOOSE * space.unit) ** -2.0)
    hessian = information + problem.parameters.prior.precision + np.diag(ranges * ~space.has_prior)
    return float(-np.linalg.slogdet(hessian)[1] / 2) if np.isfinite(hessian).all() else np.nan


def _site(problem: FitProblem, common: CommonPrior, x: np.ndarray, surveys: int) -> Site:
    space, found = problem.space, problem.objective.differentiate(x, SEARCH, throw=True)
    slots = common.slots(space.layout.labels)
    rest = np.setdiff1d(np.arange(len(x)), slots)
    hessian = found.information + problem.parameters.prior.precision
    loose = np.diag((LOOSE * space.unit[rest]) ** -2.0)  # so that a flat direction has a width
    within = np.linalg.inv(hessian[np.ix_(rest, rest)] + loose)
    follows = np.eye(len(x))[:, slots]  # how the whole fit moves with each shared coordinate
    follows[rest] = -within @ hessian[np.ix_(rest, slots)]

    own = np.linalg.inv(common.covariance)
    sizes, axes = np.linalg.eigh(follows.T @ hessian @ follows - own)
    left = np.where(space.on_bound(x), 0.0, found.gradient) @ follows
    # Summing a location out counts its width as well as its height. Without that, every location
    # would push the common values the same way: to where its own terms need to do least.
    halvings, steps = problem.objective.halvings(x, SEARCH), _STEP * space.unit[slots]
    here, *beside = (_log_width(problem, z, halvings) for z in (x, *(x + (follows * steps).T)))
    widening = np.nan_to_num((np.array(beside) - here) / steps)

    expected, jacobian = np.zeros(surveys), np.zeros((surveys, len(x)))
    for k, rows in enumerate(problem.watched, len(problem.observations) - len(problem.watched)):
        positions, means = rows.positions[rows.known], rows.natural(found.expected[k])
        expected[positions] = means
        jacobian[positions] = found.jacobians[k][rows.known] * means[:, None] ** rows.logarithmic
    return Site(
        at=x[slots],
        slope=own @ (x[slots] - common.mean) - left + widening,
        information=(axes * np.maximum(sizes, 0.0)) @ axes.T,
        expected=expected,
        response=jacobian @ follows,
        scatter=jacobian[:, rest] @ within @ jacobian[:, rest].T,
    )
