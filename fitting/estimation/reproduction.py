"""R0 at a fit's estimates, its interval, and the verdict on whether the data determine it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.space import Z
from fitting.reports.basis import r0_basis
from fitting.reports.wording import figure
from fitting.result import Fit
from seasonal import InputError, SolveError, r0, r0_averaged, r_frozen
from seasonal.internal import DAY

from . import cautions
from .estimates import LEARNT, central, narrowed
from .laplace import WIDEST_R0, Laplace
from .marginals import Ridge, along
from .search import Optimum

_MOST_PULL = 0.02  # the largest relative change in R0 that a bound may be holding back
_WIDEST_ON_RIDGE = 10.0
_POOR = 0.05  # of its width: a normal interval whose end is further from the profile's is poor


class Spread(NamedTuple):
    """How uncertain a fit's R0 is."""

    slope: np.ndarray
    low: float
    high: float
    pinned: bool  # whether a bound holds it back
    ridge: Ridge | None  # if a normal interval is poor


def spread_of_r0(optimum: Optimum, laplace: Laplace, pull: np.ndarray) -> Spread | None:
    """None if there is no R0. `pull` is the objective's gradient where a bound holds it."""
    problem, rough = optimum.problem, optimum.problem.informed
    if np.isnan(value := problem.r0(laplace.x)):
        return None
    slope = laplace.slope(problem.r0, problem.parameters.in_model, rough)
    _, low, high = laplace.spanned(value, slope, pull)
    # The interval is lopsided by as much as R0 would move if the bounds gave way.
    pinned = bool(low > 0 and abs(np.log(low * high / value**2)) > _MOST_PULL)
    normal = Spread(slope, low, high, pinned, None)
    if not (problem.informed and optimum.converged and 0 < low < high < 10 * WIDEST_R0 * low):
        return normal
    if (ridge := along(problem, laplace, slope / value)) is None:
        return normal

    # R0 sees a drift only through its mean, so that part of its slope never changes.
    drifts = problem.space.layout.mask(problem.parameters.terms.drifts)

    def log_r0(x: np.ndarray) -> np.ndarray:
        return np.log([found if (found := problem.r0(x)) > 0 else np.nan])

    def slope_at(x: np.ndarray) -> np.ndarray:
        moving = (np.abs(slope / value) * problem.space.unit > 1e-5) & ~drifts
        found = replace(laplace, x=x).slope(log_r0, moving, rough=True)
        return np.where(drifts, slope / value, found[:, 0])[:, None]

    ends, plain = ridge.of(log_r0, slope_at)[:, 0], np.log([low, high])
    if not np.any(np.abs(ends - plain) > _POOR * np.ptp(plain)):
        return normal
    return Spread(slope, np.exp(ends[0]), np.exp(ends[1]), pinned, ridge)


def with_r0(result: Fit, optimum: Optimum, spread: Spread | None, draws: np.ndarray) -> Fit:
    """`draws` are from the priors."""
    problem = optimum.problem
    model, climate, laplace = problem.model, problem.climate, result._laplace_of(problem)
    params = problem.parameters.held(laplace.x)
    try:
        value = float(r0(model, params, climate))
    except (InputError, SolveError) as error:
        return result._warned(f"There is no R0 at the estimates. {error}")
    try:
        averaged, season = r0_averaged(model, params, climate), r_frozen(model, params, climate)
        result = replace(result, r0_averaged=float(averaged), season=np.asarray(season))
    except (InputError, SolveError) as error:
        result = result._warned(f"There is no averaged R0 at the estimates. {error}")

    assert spread is not None
    # Another start that fits about as well is direct evidence, whatever the curvature says.
    allowed = result.objective + problem.slack * Z**2 / 2
    rivals = [problem.r0(point.x) for point in optimum.starts[1:] if point.value < allowed]
    interval = (
        float(np.min([spread.low, value, *rivals])),
        float(np.max([spread.high, value, *rivals])),
    )

    prior = central(problem.r0s(draws))
    drifts = bool(problem.parameters.terms.drifts)
    result = replace(
        result,
        r0=value,
        r0_interval=interval,
        r0_method="normal" if spread.ridge is None else "profile",
        r0_prior=prior,
        r0_narrowing=narrowed(interval, prior),
        r0_rests_on=laplace.prior_shares(spread.slope, problem.common),
        r0_basis=r0_basis(model, climate, drift=drifts),
        r0_by_year=_by_year(problem, laplace.x) if drifts else {},
    )
    doubt = _doubt(result, problem, spread)
    return replace(result, r0_determined=not doubt, r0_doubt=doubt)


def _doubt(result: Fit, problem: FitProblem, spread: Spread) -> str:
    # A wide normal interval is a sign that the approximation has broken down. One from a ridge that
    # fades at both ends is only wide.
    (low, high), widest = (
        result.r0_interval,
        WIDEST_R0 if spread.ridge is None else _WIDEST_ON_RIDGE,
    )
    if not result.converged or cautions.explains_little(result):
        return "the fit itself cannot be trusted (see the warnings)"
    if problem.level_unknown:
        return "without a population or a survey, they cannot tell how common infection is"
    if not (low > 0 and high < widest * low):
        span = f"{figure(low)} to {figure(high)}" if 0 < high < 1e4 * low else "orders of magnitude"
        return f"its 90% interval spans {span}"
    if spread.pinned:
        return cautions.ON_BOUNDS
    if result.r0_narrowing < LEARNT:
        return f"it comes from the priors, whose interval they narrow by {result.r0_narrowing:.0%}"
    if cautions.hangs_on_imports(result, problem):
        return "it hangs on how much infection is imported, which they do not fix"
    return ""


def _by_year(problem: FitProblem, x: np.ndarray) -> dict[str, float]:
    clock, (begins, ends) = problem.clock, problem.parameters.terms.span
    years = np.arange(clock.origin, clock.end + 366 * DAY, dtype="datetime64[Y]")
    edges = clock.days(years.astype("datetime64[D]"))
    return {
        str(year): problem.r0(x, first, last)
        for year, first, last in zip(years, edges, edges[1:], strict=False)
        if min(last, ends) - max(first, begins) >= 28
    }
