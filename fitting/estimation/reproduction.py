"""R0 at a fit's estimates, its interval, and the verdicts on whether the data determine it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.space import Z
from fitting.problem.verdict import Verdict, verdict
from fitting.reports.basis import r0_basis
from fitting.result import Fit
from seasonal import InputError, SolveError, r0, r0_averaged, r_frozen
from seasonal.internal import DAY

from . import thresholds
from .estimates import narrowed
from .laplace import Laplace
from .posterior import ENDS, Interval, Posterior, interval_ends
from .search import Optimum

_DRAWS = 64  # for R0's interval where it has no ridge, as with campaigns


def _is_fixed(interval: tuple[float, float]) -> bool:
    """Whether R0 is the same in every draw, but for the solver's error."""
    low, high = interval
    return low > 0 and high < low * (1 + 1e-8)


def has_median(posterior: Posterior) -> bool:
    """Whether R0's median is held well enough to take the estimates there."""
    ridge = posterior.ridge
    return ridge.closed and np.ptp(ridge.quantiles(ENDS)) < np.log(thresholds.R0_WIDEST)


def with_r0(
    result: Fit,
    posterior: Posterior,
    laplace: Laplace,
    slope: np.ndarray,
    draws: np.ndarray,
    prior_draws: np.ndarray,
) -> tuple[Fit, list[Verdict]]:
    """`slope` is the gradient of log R0 at the estimates, which are `laplace.x`."""
    problem, x, found = posterior.problem, laplace.x, []
    model, climate, params = problem.model, problem.climate, problem.parameters.held(x)
    try:
        value = float(r0(model, params, climate))
    except (InputError, SolveError) as error:
        if model.origin is None and not problem.is_periodic(x):
            found.append(verdict("no_origin", problem.clock.origin))
        return result, [*found, verdict("no_r0", error)]
    try:
        averaged, season = r0_averaged(model, params, climate), r_frozen(model, params, climate)
        result = replace(result, r0_averaged=float(averaged), season=np.asarray(season))
    except (InputError, SolveError) as error:
        found.append(verdict("no_averaged_r0", error))

    if posterior.ridge.is_point:
        low, high = interval_ends(problem.r0s(draws[:_DRAWS]))
    else:
        low, high = np.exp(posterior.ridge.quantiles(ENDS))
    interval = float(low), float(high)
    prior = interval_ends(problem.r0s(prior_draws[:0] if _is_fixed(interval) else prior_draws))
    if problem.rounds:
        controlled, *drawn = problem.r0s_with_campaigns(np.vstack([x, draws[:_DRAWS]]))
        with_campaigns = Interval(float(controlled), *interval_ends(np.array(drawn)))
        result = replace(result, r0_with_campaigns=with_campaigns)
    drifts = bool(problem.parameters.terms.drifts)
    return replace(
        result,
        r0=value,
        r0_interval=interval,
        r0_method="normal" if posterior.ridge.is_point else "profile",
        r0_prior=prior,
        r0_narrowing=narrowed(interval, prior),
        r0_rests_on=laplace.prior_shares(slope, problem.common),
        r0_basis=r0_basis(model, climate, drift=drifts) + "; no campaigns" * bool(problem.rounds),
        r0_by_year=_by_year(problem, x) if drifts else {},
    ), found


def _sd(posterior: Posterior, x: np.ndarray, slope: np.ndarray) -> float:
    """That of log R0, by the posterior's curvature at x."""
    space = posterior.problem.space
    u = space.open(x, margin=1e-6)
    return float(np.linalg.norm(slope * space.slope(u) @ posterior.root(u)))


def on_r0(
    result: Fit,
    optimum: Optimum,
    posterior: Posterior,
    laplace: Laplace,
    slope: np.ndarray,
    against_bounds: np.ndarray,
) -> Iterator[Verdict]:
    """`against_bounds` is the objective's gradient at the optimum, where a bound holds it."""
    problem, ridge, (low, high) = optimum.problem, posterior.ridge, result.r0_interval
    if _is_fixed(result.r0_interval):
        yield verdict("r0_fixed")
        return
    # A wide normal interval is a sign that the approximation has broken down. One from a ridge that
    # fades at both ends is only wide.
    widest = thresholds.R0_WIDEST if ridge.closed else thresholds.R0_LOOSE
    if not (low > 0 and high < widest * low):
        yield verdict("r0_wide", low=low, high=high)
    if not (ridge.closed or ridge.is_point):
        yield verdict("r0_open")
    without_ranges = np.linalg.norm(slope @ laplace.root)
    taken_away = 1 - (_sd(posterior, laplace.x, slope) / (without_ranges or np.nan)) ** 2
    if (
        2 * Z * without_ranges > np.log(thresholds.R0_LOOSE)
        and taken_away > thresholds.RANGES_SHARE
    ):
        yield verdict("r0_from_ranges")
    if abs(slope @ laplace.newton_step(against_bounds)) > thresholds.BOUND_PULL:
        yield verdict("r0_on_bounds")
    if result.r0_narrowing < thresholds.LEARNT:
        yield verdict("r0_from_priors", narrowing=result.r0_narrowing)
    imports = [e for k, e in result.intervals.items() if k.split("[")[0] in problem.model.imports]
    assumed = any(not e.determined or e.narrowing < thresholds.IMPORTS_LEARNT for e in imports)
    if assumed and result.imported_share > thresholds.MOSTLY_IMPORTS:
        yield verdict("r0_from_imports")

    # Another start that fits about as well, but lies off the ridge, is a second mode.
    covered = [low, high, *([] if ridge.is_point else np.exp(ridge.levels))]
    for start in optimum.starts[1:]:
        if start.value < optimum.best.value + Z**2 / 2:
            rival = problem.r0(problem.space.close(start.u))
            if rival < min(covered) or rival > max(covered):
                yield verdict("r0_rival", r0=rival)
                break
    if high > thresholds.R0_LOOSE * low:
        yield verdict("r0_loose", low=low, high=high)


def _by_year(problem: FitProblem, x: np.ndarray) -> dict[str, float]:
    clock, (begins, ends) = problem.clock, problem.parameters.terms.span
    years = np.arange(clock.start, clock.end + 366 * DAY, dtype="datetime64[Y]")
    edges = clock.days(years.astype("datetime64[D]"))
    return {
        str(year): problem.r0(x, first, last)
        for year, first, last in zip(years, edges, edges[1:], strict=False)
        if min(last, ends) - max(first, begins) >= 28
    }
