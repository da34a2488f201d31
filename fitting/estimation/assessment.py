"""Turn an optimum into a result: uncertainty, outputs, R0, diagnostics and warnings."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.objective import Derivatives
from fitting.problem.runner import SEARCH
from fitting.problem.space import Z
from fitting.problem.terms import covariates_of
from fitting.result import Fit
from fitting.saving import provenance
from seasonal import r_frozen
from seasonal.internal import side_by_side, structure_of

from . import cautions, diagnostics, estimates
from .course import Course
from .estimates import Estimate
from .laplace import Laplace
from .marginals import Ridge
from .reproduction import spread_of_r0, with_r0
from .search import Optimum

_PRIOR_DRAWS = 80
_PRIOR_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def warm_up(start: Callable[[Callable[[], object]], object], problem: FitProblem) -> None:
    """`start` the calls that a fit must compile, so that they compile side by side."""
    x = problem.space.start

    def reproduction() -> None:
        problem.r0(x)
        r_frozen(problem.model, problem.parameters.held(x), problem.climate, throw=False)

    start(reproduction)
    start(lambda: problem.objective.warm_up(x))
    start(lambda: Course(problem)(x, SEARCH, persist=False))


def assess(optimum: Optimum, warnings: list[str], notes: list[str], hashes: dict[str, str]) -> Fit:
    problem, x = optimum.problem, optimum.estimate
    space, cases, terms = problem.space, problem.cases, problem.parameters.terms
    precision, peak = problem.parameters.prior.precision, optimum.best.x
    at_peak = problem.objective.differentiate(peak, throw=True)
    found = at_peak if x is peak else problem.objective.differentiate(x, throw=True)
    expected, jacobian = (each[0][: len(cases)] for each in (found.expected, found.jacobians))
    laplace = Laplace(space, x, found.information / problem.slack + precision)
    pull = np.where(space.on_bound(x), found.gradient / problem.slack, 0.0)
    spread = spread_of_r0(optimum, laplace, pull)
    ridge = None if spread is None else spread.ridge
    draws = np.zeros((0, len(x)))
    if problem.has_priors:
        draws = problem.inflated(1.0).parameters.draws(_PRIOR_DRAWS, problem.settings.seed)
        # An effect with no prior could be any size, which would make every prior look wide.
        effects = space.layout.mask(covariates_of(problem.model, problem.climate))
        draws = np.where(effects & ~space.has_prior, x, draws)
    left = found.gradient if x is peak else np.zeros(len(x))  # the centre is its own minimum
    course, values = Course(problem), space.values(x)
    series = course(x)
    survey_fitted, survey_residuals = diagnostics.surveys(problem, x, found.expected)
    weather = () if problem.climate is None else problem.climate.notes
    notes = [*notes, *cautions.notes(problem, values), *cases.notes, *weather]
    result = Fit(
        name=problem.base.name,
        location="".join(cases.locations),
        settings=problem.settings,
        cases=replace(cases, weather=None),
        surveys=problem.surveys,
        common=problem.common,
        climate=problem.climate,
        estimates={name: v for name, v in values.items() if name not in terms},
        terms={name: v for name, v in values.items() if name in terms},
        intervals=estimates.of_parameters(problem, laplace, left, ridge),
        outputs=_outputs(problem, course, laplace, draws, ridge),
        imported_share=float(series.imported.sum() / (series.infections.sum() or 1.0)),
        force=365 * course.through_the_year(series.force),
        converged=optimum.converged,
        objective=at_peak.objective,
        waterfall=[float(point.value) for point in optimum.starts],
        scores={
            "model": _scores(problem, peak, at_peak, x, expected),
            "monthly means": diagnostics.reference_scores(problem, x, by_month=True),
            "constant": diagnostics.reference_scores(problem, x, by_month=False),
        },
        fitted=expected,
        band=diagnostics.band(problem, x, expected, jacobian @ laplace.root_within_ranges),
        prior_band=_prior_band(problem, draws),
        residuals=diagnostics.residuals(problem, x, expected),
        survey_fitted=survey_fitted,
        survey_residuals=survey_residuals,
        inflation=problem.inflation,
        flat_directions=laplace.flat_directions(),
        hessian=laplace.hessian,
        notes=list(dict.fromkeys(notes)),
        warnings=[f"The fit did not converge: {optimum.reason}."] if optimum.reason else [],
        declaration=provenance.describe_model(problem.base),
        versions=provenance.versions(),
        input_hashes=hashes,
        base=problem.base,
    )._warned(*warnings, *problem.guesses)

    result = with_r0(result, optimum, spread, draws)
    if blocked := _held_positive(problem, x, found):
        result = result._warned(
            f"The fit pushes {', '.join(blocked)} to 0, and a parameter with a positive default "
            "and no range is kept positive. If it may be negative, allow that, as in "
            f"--bounds {blocked[0]}=-1:1."
        )
        if result.r0_determined:
            result = replace(result, r0_determined=False, r0_doubt=cautions.ON_BOUNDS)
    if not result.converged or cautions.explains_little(result) or problem.level_unknown:
        doubted = {name: replace(e, determined=False) for name, e in result.outputs.items()}
        result = replace(result, outputs=doubted)
    return result._warned(*cautions.warnings(result, problem), *problem.base.notes)


def _scores(
    problem: FitProblem, peak: np.ndarray, at_peak: Derivatives, x: np.ndarray, expected: np.ndarray
) -> diagnostics.Scores:
    """Those of the estimates x, except that AIC and its parts belong to the optimum."""
    count = diagnostics.effective_parameters(
        at_peak.information, problem.parameters.prior.precision
    )
    best = diagnostics.scores(problem, peak, at_peak.expected[0][: len(expected)], count)
    own = diagnostics.scores(problem, x, expected, count)
    return replace(own, log_likelihood=best.log_likelihood, aic=best.aic)


def _outputs(
    problem: FitProblem, course: Course, laplace: Laplace, draws: np.ndarray, ridge: Ridge | None
) -> dict[str, Estimate]:
    """Each output's mean over the data."""
    if not (labels := structure_of(problem.model).output_layout.labels):
        return {}

    def means(x: np.ndarray, persist: bool = True) -> np.ndarray:
        return course(x, SEARCH, persist).outputs.mean(axis=0)

    values = course(laplace.x).outputs.mean(axis=0)
    scales = estimates.scales_of(labels, values)

    def slope(x: np.ndarray) -> np.ndarray:
        near = course.near(x)
        return replace(laplace, x=x).slope(
            lambda x: scales.coordinate(near(x).outputs.mean(axis=0), np),
            problem.parameters.in_model,
            rough=True,
        )

    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.full((2, len(labels)), np.nan)
        if ridge is not None:
            ends = ridge.of(lambda x: scales.coordinate(means(x), np), slope)
        if np.isnan(ends).any():
            reach = Z * np.linalg.norm(slope(laplace.x).T @ laplace.root_within_ranges, axis=1)
            ends = scales.coordinate(values, np) + np.outer([-1, 1], reach)
    lows, highs = scales.natural(np.where(scales.logarithmic, ends.clip(-600, 600), ends), np)
    drawn = np.reshape(
        side_by_side(partial(means, persist=problem.stiff), draws), (-1, len(labels))
    )
    return {
        label: estimates.of_output(float(value), low, high, estimates.central(prior))
        for label, value, low, high, prior in zip(labels, values, lows, highs, drawn.T, strict=True)
    }


def _prior_band(problem: FitProblem, draws: np.ndarray) -> np.ndarray:
    """Quantiles of the expected cases under the priors alone, if there are any."""
    runs = side_by_side(partial(problem.expected_cases, rtol=SEARCH, persist=problem.stiff), draws)
    solved = [run for run in runs if np.isfinite(run).all()]
    return np.quantile(solved, _PRIOR_QUANTILES, axis=0) if solved else np.zeros(0)


def _held_positive(problem: FitProblem, x: np.ndarray, found: Derivatives) -> list[str]:
    """Parameters with no range that have collapsed towards 0, and would gain by crossing it."""
    space = problem.space
    collapsed = space.logarithmic & ~space.bounded & ~space.has_prior & (x < space.start - 3)
    gains = (found.gradient > 0) & (found.gradient**2 > np.diag(found.information))
    return [
        space.layout.labels[i]
        for i in np.flatnonzero(collapsed & gains)
        if space.layout.names[space.layout.owners[i]] in problem.model.params
    ]
