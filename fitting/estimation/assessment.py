"""Turn an optimum into a result: the posterior, estimates, intervals, diagnostics and verdicts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.objective import Derivatives
from fitting.problem.runner import SEARCH
from fitting.problem.terms import covariates_of
from fitting.problem.verdict import Verdict, verdict
from fitting.reports import cautions
from fitting.reports.notes import notes_on
from fitting.result import Fit
from fitting.saving import provenance
from seasonal.internal import side_by_side, structure_of

from . import diagnostics, estimates, thresholds, verdicts
from .course import Course
from .estimates import Estimate
from .laplace import Laplace
from .posterior import DRAWS, Posterior, interval_ends
from .reproduction import has_median, on_r0, with_r0
from .ridge import SavedRidge
from .search import Optimum

_PRIOR_DRAWS = 80
_PRIOR_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def warm_up(start: Callable[[Callable[[], object]], object], problem: FitProblem) -> None:
    """`start` the calls that a fit must compile, so that they compile side by side."""
    x = problem.space.start
    start(lambda: problem.log_r0(x))
    start(lambda: problem.objective.warm_up(x))
    start(lambda: Course(problem)(x, SEARCH, persist=False))


def assess(optimum: Optimum, given: list[Verdict], notes: list[str], hashes: dict[str, str]) -> Fit:
    """`given` and `notes` are what was found before the search."""
    problem, space = optimum.problem, optimum.problem.space
    at_optimum = problem.objective.differentiate(optimum.x, throw=True)
    unconverged = list(verdicts.on_convergence(optimum, at_optimum))
    posterior = Posterior.about(problem, optimum.x, converged=not unconverged)
    at_median = has_median(posterior)
    x = posterior.best_fit_at_median() if at_median else optimum.x
    at_x = problem.objective.differentiate(x, throw=True)
    laplace, draws = _laplace(problem, x, at_x), posterior.draws(DRAWS, problem.settings.seed)
    prior_draws = _prior_draws(problem, x)

    on_bound = space.on_bound(optimum.x)
    conflicts = laplace.conflicts(np.where(on_bound | at_median, 0.0, at_x.gradient))
    course, values, terms = Course(problem), space.values(x), problem.parameters.terms
    derived, expected = course(x), problem.of_series(at_x.expected)
    drawn_outputs = course.means(draws.xs)
    survey_fitted, survey_residuals = diagnostics.surveys(problem, x, at_x.expected)
    series = problem.series.changed(lambda cases: replace(cases, weather=None))
    of_files = [note for each in problem.series for note in each.cases.notes]
    weather = () if problem.climate is None else problem.climate.notes
    scale, optimiser = problem.reported_scale, problem.settings.optimiser or "scoring"
    result = Fit(
        name=problem.base.name,
        location="".join(problem.series.locations),
        settings=problem.settings,
        cases=series.each[0].cases,
        _series=series,
        surveys=problem.surveys,
        common=problem.common,
        climate=problem.climate,
        estimates={name: v for name, v in values.items() if name not in terms},
        terms={name: v for name, v in values.items() if name in terms},
        estimated_at="median" if at_median else "optimum",
        intervals=estimates.of_parameters(problem, laplace, draws.xs, conflicts),
        outputs=_outputs(
            problem,
            derived.outputs.mean(axis=0),
            drawn_outputs,
            course.means(prior_draws, problem.stiff),
        ),
        imported_share=float(derived.imported.sum() / (derived.infections.sum() or 1.0)),
        force=365 * course.through_the_year(derived.force),
        converged=not unconverged,
        optimiser=optimiser if isinstance(optimiser, str) else "optax",
        objective=scale * at_optimum.objective,
        waterfall=[scale * float(point.value) for point in optimum.starts],
        loss=scale * np.array(optimum.best.history),
        scores=_scores(problem, optimum.x, at_optimum, x, expected),
        fitted=expected,
        band=diagnostics.band(problem, draws.xs, draws.expected),
        prior_band=_prior_band(problem, prior_draws),
        residuals=diagnostics.residuals(problem, x, expected),
        survey_fitted=survey_fitted,
        survey_residuals=survey_residuals,
        inflation=problem.inflation,
        _inflations=problem.inflations,
        flat_directions=laplace.flat_directions(),
        hessian=laplace.hessian,
        notes=[*dict.fromkeys([*notes, *notes_on(problem, values), *of_files, *weather])],
        warnings=[],
        declaration=provenance.describe_model(problem.base),
        versions=provenance.versions(),
        input_hashes=hashes,
        base=problem.base,
        _optimum=space.values(optimum.x),
        _ridge=SavedRidge.of(posterior.ridge, space),
    )

    slope = np.nan_to_num(problem.log_r0(x)[1])
    result, without_r0 = with_r0(result, posterior, laplace, slope, draws.xs, prior_draws)
    found = [
        *unconverged,
        *given,
        *problem.guesses,
        *without_r0,
        *verdicts.on_result(result, problem),
        *verdicts.on_burn_in(problem, laplace, at_x, slope),
        *verdicts.on_optimum(optimum, at_optimum),
        *_on_conflicts(result, problem, conflicts),
    ]
    if not np.isnan(result.r0):
        found += on_r0(result, optimum, posterior, laplace, slope, on_bound * at_optimum.gradient)
    if draws.redrawn > thresholds.REDRAWN and not unconverged:
        found.append(verdict("rough_draws", share=draws.redrawn))
    if (failed := np.isnan(drawn_outputs).any(axis=1).mean()) > thresholds.FAILED_DRAWS:
        found.append(verdict("failed_draws", share=failed))
    return _judged(result, found, problem)


def _judged(result: Fit, found: list[Verdict], problem: FitProblem) -> Fit:
    """With its verdicts, and the words that are made from them."""
    doubt = cautions.r0_doubt(found)
    if doubt:  # that is said more strongly than a loose interval would be
        found = [each for each in found if each.code != "r0_loose"]
    outputs = result.outputs
    if any(each.code in cautions.UNTRUSTED for each in found):
        outputs = {name: replace(e, determined=False) for name, e in outputs.items()}
    return replace(
        result,
        verdicts=found,
        warnings=[*cautions.warnings(found), *problem.base.notes],
        r0_determined=not doubt,
        r0_doubt=doubt,
        outputs=outputs,
    )


def _laplace(problem: FitProblem, x: np.ndarray, at_x: Derivatives) -> Laplace:
    return Laplace(problem.space, x, at_x.information + problem.parameters.prior.precision)


def _on_conflicts(result: Fit, problem: FitProblem, conflicts: np.ndarray) -> Iterator[Verdict]:
    for label, deviations in zip(problem.space.layout.labels, conflicts, strict=True):
        if (e := result.intervals.get(label)) and e.conflict:
            prior = {"low": e.prior_low, "high": e.prior_high}
            yield verdict("prior_conflict", label, deviations=deviations, value=e.value, **prior)


def _prior_draws(problem: FitProblem, x: np.ndarray) -> np.ndarray:
    """From the priors alone, if there are any."""
    if not problem.has_priors:
        return np.zeros((0, len(x)))
    space = problem.space
    draws = problem.inflated(1.0).parameters.draws(_PRIOR_DRAWS, problem.settings.seed)
    # An effect with no prior could be any size, which would make every prior look wide.
    effects = space.layout.mask(covariates_of(problem.model, problem.climate))
    return np.where(space.weight | (effects & ~space.has_prior), x, draws)


def _scores(
    problem: FitProblem,
    optimum: np.ndarray,
    at_optimum: Derivatives,
    x: np.ndarray,
    expected: np.ndarray,
) -> dict[str, diagnostics.Scores]:
    """Those of the estimates x, except that AIC and its parts belong to the optimum."""
    if not problem.has_cases:
        unscored = diagnostics.Scores(*[np.nan] * 6)
        return dict.fromkeys(("model", "monthly means", "constant"), unscored)
    precision = problem.parameters.prior.precision
    count = diagnostics.effective_parameters(at_optimum.information, precision)
    best = diagnostics.scores(problem, optimum, problem.of_series(at_optimum.expected), count)
    own = diagnostics.scores(problem, x, expected, count)
    return {
        "model": replace(own, log_likelihood=best.log_likelihood, aic=best.aic),
        "monthly means": diagnostics.reference_scores(problem, x, by_month=True),
        "constant": diagnostics.reference_scores(problem, x, by_month=False),
    }


def _outputs(
    problem: FitProblem, means: np.ndarray, drawn: np.ndarray, under_priors: np.ndarray
) -> dict[str, Estimate]:
    """From each output's mean over the data: at the estimates, and in two sets of draws."""
    labels = structure_of(problem.model).output_layout.labels
    columns = zip(labels, means, drawn.T, under_priors.T, strict=True)
    return {
        label: estimates.of_output(float(value), interval_ends(own), interval_ends(prior))
        for label, value, own, prior in columns
    }


def _prior_band(problem: FitProblem, draws: np.ndarray) -> np.ndarray:
    """Quantiles of the expected cases under the priors alone, if there are any."""
    runs = side_by_side(partial(problem.expected_cases, rtol=SEARCH, persist=problem.stiff), draws)
    solved = [run for run in runs if np.isfinite(run).all()]
    return np.quantile(solved, _PRIOR_QUANTILES, axis=0) if solved else np.zeros(0)
