"""R0 at a fit's estimates, its interval, and the verdict on whether the data determine it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.space import Z
from fitting.reports.basis import r0_basis
from fitting.reports.wording import figure
from fitting.result import Fit
from fitting.running.threads import side_by_side
from seasonal import InputError, SolveError, r0, r0_averaged, r_frozen
from seasonal.internal import DAY

from . import cautions
from .estimates import LEARNT, central, narrowed
from .laplace import WIDEST_R0, Laplace
from .ridges import profile_end
from .search import Optimum

_MOST_PULL = 0.02  # the largest relative change in R0 that a bound may be holding back
_POOR = 0.05  # of its width: a normal interval whose end is further from the profile's is poor

R0At = Callable[..., float]


def with_r0(
    result: Fit, problem: FitProblem, optimum: Optimum, pull: np.ndarray, draws: np.ndarray
) -> Fit:
    """`pull` is the objective's gradient where a bound holds it. `draws` are from the priors."""
    model, climate, laplace = problem.model, problem.climate, result._laplace_of(problem)

    def at(x: np.ndarray, *span: float) -> float:
        return float(r0(model, problem.parameters.periodic(x, *span), climate, throw=False))

    params = problem.parameters.periodic(laplace.x)
    try:
        value = float(r0(model, params, climate))
    except (InputError, SolveError) as error:
        return result._warned(f"There is no R0 at the estimates. {error}")
    try:
        averaged, season = r0_averaged(model, params, climate), r_frozen(model, params, climate)
        result = replace(result, r0_averaged=float(averaged), season=np.asarray(season))
    except (InputError, SolveError) as error:
        result = result._warned(f"There is no averaged R0 at the estimates. {error}")

    slope = laplace.slope(at, problem.parameters.in_model, rough=problem.informed)
    _, low, high = laplace.spanned(value, slope, pull)
    # The interval is lopsided by as much as R0 would move if the bounds gave way.
    pinned = low > 0 and abs(np.log(low * high / value**2)) > _MOST_PULL
    method = "normal"
    if problem.informed and optimum.converged and 0 < low < high < 10 * WIDEST_R0 * low:
        ends = np.log([low, high])
        profiled = _profiled(problem, laplace, at, slope / value)
        if np.any(np.abs(profiled - ends) > _POOR * np.ptp(ends)):
            (low, high), method = np.exp(profiled), "profile"
    # Another start that fits about as well is direct evidence, whatever the curvature says.
    allowed = result.objective + problem.slack * Z**2 / 2
    rivals = [at(point.x) for point in optimum.starts[1:] if point.value < allowed]
    interval = float(np.min([low, *rivals])), float(np.max([high, *rivals]))

    prior = central(np.array(side_by_side(at, draws)))
    drifts = bool(problem.parameters.terms.drifts)
    result = replace(
        result,
        r0=value,
        r0_interval=interval,
        r0_method=method,
        r0_prior=prior,
        r0_narrowing=narrowed(interval, prior),
        r0_rests_on=laplace.prior_shares(slope),
        r0_basis=r0_basis(model, climate, drift=drifts),
        r0_by_year=_by_year(problem, at, laplace.x) if drifts else {},
    )
    doubt = _doubt(result, problem, pinned)
    return replace(result, r0_determined=not doubt, r0_doubt=doubt)


def _profiled(problem: FitProblem, laplace: Laplace, at: R0At, first: np.ndarray) -> np.ndarray:
    """The ends of the profile interval of log R0, whose gradient at the optimum is `first`."""
    # R0 sees a drift only through its mean, which is pinned, and some parameters not at all.
    moving = np.abs(first) * problem.space.unit > 1e-5
    moving &= ~problem.space.layout.mask(problem.parameters.terms.drifts)

    def log_r0(x: np.ndarray) -> float:
        value = at(x)
        return float(np.log(value)) if value > 0 else np.nan

    def gradient(x: np.ndarray) -> np.ndarray:
        return first if x is laplace.x else replace(laplace, x=x).slope(log_r0, moving, rough=True)

    return np.array(side_by_side(partial(profile_end, problem, laplace, log_r0, gradient), (-1, 1)))


def _doubt(result: Fit, problem: FitProblem, pinned: bool) -> str:
    low, high = result.r0_interval
    if not result.converged or cautions.explains_little(result):
        return "the fit itself cannot be trusted (see the warnings)"
    if problem.level_unknown:
        return "without a population or a survey, they cannot tell how common infection is"
    if not (low > 0 and high < WIDEST_R0 * low):
        span = f"{figure(low)} to {figure(high)}" if 0 < high < 1e4 * low else "orders of magnitude"
        return f"its 90% interval spans {span}"
    if pinned:
        return cautions.ON_BOUNDS
    if result.r0_narrowing < LEARNT:
        return f"it comes from the priors, whose interval they narrow by {result.r0_narrowing:.0%}"
    if cautions.hangs_on_imports(result, problem):
        return "it hangs on how much infection is imported, which they do not fix"
    return ""


def _by_year(problem: FitProblem, at: R0At, x: np.ndarray) -> dict[str, float]:
    clock, (begins, ends) = problem.clock, problem.parameters.terms.span
    years = np.arange(clock.origin, clock.end + 366 * DAY, dtype="datetime64[Y]")
    edges = clock.days(years.astype("datetime64[D]"))
    return {
        str(year): at(x, first, last)
        for year, first, last in zip(years, edges, edges[1:], strict=False)
        if min(last, ends) - max(first, begins) >= 28
    }
