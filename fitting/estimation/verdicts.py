"""Judge a fit. Each finding is a `Verdict`, by a threshold from `thresholds`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.objective import Derivatives
from fitting.problem.runner import POLISH, VERIFY
from fitting.problem.surveys import observed
from fitting.problem.terms import covariates_of
from fitting.problem.verdict import Verdict, verdict
from seasonal.internal import LIMITS

from . import season, thresholds
from .diagnostics import fits_exactly, misses_the_season
from .laplace import Laplace
from .search import Optimum
from .series_verdicts import on_ages, on_series
from .surfaces import objective_surface

if TYPE_CHECKING:
    from fitting.result import Fit


def on_convergence(optimum: Optimum, at_optimum: Derivatives) -> Iterator[Verdict]:
    problem, best = optimum.problem, optimum.best
    if not best.decrease < thresholds.STILL_TO_GAIN:
        if not fits_exactly(problem, objective_surface(problem, POLISH), best.u):
            yield verdict("unfinished", decrease=best.decrease)
        return
    verified = problem.objective.evaluate(optimum.x, VERIFY, throw=True)
    change = abs(verified.objective - at_optimum.objective)
    # On exact data the residuals are the solver's own error, which the likelihood does notice.
    steady = all(
        abs(fine - coarse).max(initial=0) <= thresholds.SOLVER_STEADY * abs(fine).max(initial=0)
        for fine, coarse in zip(verified.expected, at_optimum.expected, strict=True)
    )
    if not (change < thresholds.SOLVER_SHIFT or steady):
        yield verdict("solver_sensitive", change=change)


def on_optimum(optimum: Optimum, at_optimum: Derivatives) -> Iterator[Verdict]:
    problem, x, space = optimum.problem, optimum.x, optimum.problem.space
    labels, gradient = np.array(space.layout.labels), at_optimum.gradient
    # A parameter with no range that has collapsed towards 0, and would gain by crossing it.
    unlimited = space.logarithmic & ~space.bounded & ~space.has_prior & problem.parameters.in_model
    gains = (gradient > 0) & (gradient**2 > np.diag(at_optimum.information))
    if (blocked := unlimited & gains & (x < space.start - thresholds.COLLAPSED)).any():
        yield verdict("held_positive", *labels[blocked])
    values = [start.value for start in optimum.starts]
    if len(values) > 2 and values[1] > values[0] + thresholds.LONE_START:
        yield verdict("lone_start")
    if space.weight.any():
        yield verdict(
            "weights",
            *dict.fromkeys(np.array(space.layout.names)[space.layout.owners][space.weight]),
        )


def on_burn_in(
    problem: FitProblem, laplace: Laplace, at_x: Derivatives, r0_slope: np.ndarray
) -> Iterator[Verdict]:
    """Run one more year before the data. A run that has settled then predicts the same.

    A change Δ in the expected data, whose inverse variances are W, has the size √(Δᵀ W Δ). A new
    fit would answer it with a Newton step on the gradient Jᵀ W Δ.
    """
    if problem.settings.start != "burn-in":
        return
    years = problem.settings.burn_in
    longer = problem.with_burn_in(years + 1).objective.evaluate(laplace.x).expected
    changes = [b - a for a, b in zip(at_x.expected, longer, strict=True)]
    each = list(zip(changes, at_x.precisions, at_x.jacobians, strict=True))
    size = np.nan_to_num(np.sqrt(sum(w @ change**2 for change, w, _ in each)), nan=np.inf)
    if not size < thresholds.UNSETTLED:
        yield verdict("unsettled", years=years, size=size)
        step = laplace.newton_step(np.sum([(w * change) @ j for change, w, j in each], axis=0))
        if not abs(r0_slope @ step) <= thresholds.R0_UNSETTLED * np.linalg.norm(
            r0_slope @ laplace.root
        ):
            yield verdict("r0_unsettled")


def on_result(result: "Fit", problem: FitProblem) -> list[Verdict]:
    found = [verdict("no_population")] if problem.level_unknown else []
    if problem.has_cases:
        found += [*on_series(result, problem), *_on_fit(result)]
    years = abs(problem.clock.first_new_year) / 365.25
    if years / 4 > thresholds.LEAP_DAYS:
        found.append(verdict("distant_origin", years=years, days=years / 4))
    if result.imported_share > thresholds.MANY_IMPORTS:
        found.append(verdict("many_imports", problem.model.imports[0], share=result.imported_share))
    if bound := [name for name, estimate in result.intervals.items() if estimate.on_bound]:
        found.append(verdict("on_bound", *bound))
    return [
        *found,
        *_on_priors(result, problem),
        *_on_surveys(result),
        *on_ages(problem),
        *_on_drivers(result, problem),
    ]


def _on_fit(result: "Fit") -> Iterator[Verdict]:
    model, means, constant = (result.scores[k] for k in ("model", "monthly means", "constant"))
    if misses_the_season(model.aic, means.aic, constant.aic):
        yield verdict("explains_little", correlation=model.correlation, of_means=means.correlation)
    elif model.aic > means.aic:
        yield verdict("loses_to_means", aic=model.aic - means.aic)
    if result.inflation > 1 and len(result._series) > 1:
        yield verdict("dependent_series", inflation=result.inflation)
    elif result.inflation > 1:
        yield verdict("dependent_errors", inflation=result.inflation, lag_1=model.autocorrelation)


def _on_priors(result: "Fit", problem: FitProblem) -> Iterator[Verdict]:
    for name, parameter in (problem.parameters.declared | problem.parameters.singled_out).items():
        prior, limits = parameter.prior, parameter.range
        if prior and limits and (prior.low < limits[0] or prior.high > limits[1]):
            yield verdict("prior_cut_off", name, low=limits[0], high=limits[1])
    low, high = result.r0_prior
    if result.r0_interval[0] > high or result.r0_interval[1] < low:
        yield verdict("r0_conflict", low=low, high=high)


def _on_surveys(result: "Fit") -> Iterator[Verdict]:
    if (surveys := result.surveys) is None:
        return
    for i in np.flatnonzero(np.abs(result.survey_residuals) > thresholds.SURVEY_MISSED):
        numbers = {"fitted": result.survey_fitted[i], "observed": observed(surveys)[i]}
        yield verdict("survey_missed", surveys.start[i], surveys.observes[i], **numbers)


def _on_drivers(result: "Fit", problem: FitProblem) -> Iterator[Verdict]:
    given, read = () if result.climate is None else result.climate.variables, problem.model.weather
    if lacking := [name for name in read if name not in (*given, "rainfall")]:
        yield verdict("driver_missing", *lacking)
    for name in (name for name in given if name not in (*read, *LIMITS)):
        yield verdict("covariate_unused", name)
    for name, values in covariates_of(problem.model, problem.climate).items():
        uncentred = abs(values.mean()) > thresholds.UNCENTRED * values.std()
        if uncentred and problem.has_priors and name in result.intervals:
            yield verdict("covariate_uncentred", name, mean=values.mean())
    if "rainfall" in read and problem.model.vectors and season.peaks_when_dry(result):
        yield verdict("dry_season_peak", day=season.peak(result) or 0)
