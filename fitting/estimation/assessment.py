"""Turn an optimum into a result: uncertainty, R0, diagnostics and warnings."""

from dataclasses import replace
from typing import Any

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.objective import Derivatives
from fitting.reports.basis import r0_basis
from fitting.reports.wording import figure
from fitting.result import Estimate, Fit
from fitting.saving import provenance
from seasonal import InputError, SolveError, r0, r0_averaged, r_frozen
from seasonal.internal import DAY, season_factor

from . import diagnostics
from .laplace import WIDEST_R0, Laplace, Z
from .search import Optimum

_MOST_PULL = 0.02  # the largest relative change in R0 that a bound may be holding back


def assess(
    problem: FitProblem,
    optimum: Optimum,
    cautions: list[str],
    notes: list[str],
    hashes: dict[str, str],
) -> Fit:
    x, space, model = optimum.best.x, problem.space, problem.base
    found = problem.objective.differentiate(x, throw=True)
    expected, jacobian = (
        each[0][: len(problem.cases)] for each in (found.expected, found.jacobians)
    )
    residuals = diagnostics.residuals(problem, x, expected)
    inflation = diagnostics.inflation(residuals)
    laplace = Laplace(space, x, found.information / inflation + problem.parameters.prior.precision)
    count = diagnostics.effective_parameters(found.information, problem.parameters.prior.precision)
    scores = {
        "model": diagnostics.scores(problem, x, expected, count),
        "monthly means": diagnostics.reference_scores(problem, x, by_month=True),
        "constant": diagnostics.reference_scores(problem, x, by_month=False),
    }
    values, cases, terms = space.values(x), problem.cases, problem.parameters.terms
    weather = () if problem.climate is None else problem.climate.notes
    result = Fit(
        name=model.name,
        location="".join(cases.locations),
        settings=problem.settings,
        cases=replace(cases, weather=None),
        climate=problem.climate,
        estimates={name: v for name, v in values.items() if name not in terms},
        terms={name: values[name] for name in values if name in terms},
        intervals=_estimates(problem, laplace),
        converged=optimum.converged,
        objective=float(found.objective),
        waterfall=[float(point.value) for point in optimum.starts],
        scores=scores,
        fitted=expected,
        band=diagnostics.band(problem, x, expected, jacobian @ laplace.root_within_ranges),
        residuals=residuals,
        inflation=inflation,
        flat_directions=laplace.flat_directions(),
        hessian=laplace.hessian,
        notes=list(dict.fromkeys([*notes, *_notes(problem, values), *cases.notes, *weather])),
        warnings=[
            *([f"The fit did not converge: {optimum.reason}."] if optimum.reason else []),
            *cautions,
            *problem.guesses,
        ],
        declaration=provenance.describe_model(model),
        versions=provenance.versions(),
        input_hashes=hashes,
        base=model,
    )
    if blocked := _held_positive(problem, x, found):
        advice = f"--bounds {blocked[0]}=-1:1"
        result = replace(
            result,
            warnings=[
                *result.warnings,
                f"The fit pushes {', '.join(blocked)} to 0, and a parameter with a positive "
                "default and no range is kept positive. If it may be negative, allow that, "
                f"as in {advice}.",
            ],
        )
    pull = np.where(space.on_bound(x), found.gradient / inflation, 0.0)
    result = _with_r0(result, problem, optimum, laplace, pull, bool(blocked))
    return replace(result, warnings=[*result.warnings, *_warnings(result, problem), *model.notes])


def _estimates(problem: FitProblem, laplace: Laplace) -> dict[str, Estimate]:
    space, layout = problem.space, problem.space.layout
    columns = zip(
        space.natural(laplace.x),
        *laplace.limits(),
        laplace.determined,
        space.on_bound(laplace.x),
        strict=True,
    )
    table = {}
    for label, owner, (value, low, high, determined, bound) in zip(
        layout.labels, layout.owners, columns, strict=True
    ):
        if (name := layout.names[owner]) not in problem.parameters.terms:
            about = problem.parameters.declared[name]
            table[label] = Estimate(
                float(value),
                float(low),
                float(high),
                bool(determined),
                bool(bound),
                about.unit,
                about.description,
            )
    return table


def _held_positive(problem: FitProblem, x: np.ndarray, found: Derivatives) -> list[str]:
    """Parameters with no range that have collapsed towards 0, and would gain by crossing it."""
    space = problem.space
    collapsed = space.logarithmic & ~space.bounded & (x < space.start - 3)
    gains = (found.gradient > 0) & (found.gradient**2 > np.diag(found.information))
    return [
        space.layout.labels[i]
        for i in np.flatnonzero(collapsed & gains)
        if space.layout.names[space.layout.owners[i]] in problem.model.params
    ]


def explains_little(result: Fit) -> bool:
    """Whether the model gains under a quarter of what a clear season in the data offers."""
    constant = result.scores["constant"].aic
    offered = constant - result.scores["monthly means"].aic
    return offered > 10 and constant - result.scores["model"].aic < offered / 4


def _with_r0(
    result: Fit,
    problem: FitProblem,
    optimum: Optimum,
    laplace: Laplace,
    pull: np.ndarray,
    blocked: bool,
) -> Fit:
    model, climate, x = problem.model, problem.climate, laplace.x

    def at(x: np.ndarray, *span: float) -> float:
        return float(r0(model, problem.parameters.periodic(x, *span), climate, throw=False))

    try:
        params = problem.parameters.periodic(x)
        value = float(r0(model, params, climate))
    except (InputError, SolveError) as error:
        return replace(
            result, warnings=[*result.warnings, f"There is no R0 at the estimates. {error}"]
        )
    extra: dict[str, Any] = {}
    try:
        extra["r0_averaged"] = float(r0_averaged(model, params, climate))
        extra["season"] = np.asarray(r_frozen(model, params, climate))
    except (InputError, SolveError) as error:
        extra["warnings"] = [*result.warnings, f"There is no averaged R0 at the estimates. {error}"]

    # Another start that fits about as well is direct evidence, whatever the curvature says.
    allowed = result.objective + result.inflation * Z**2 / 2
    rivals = [at(point.x) for point in optimum.starts[1:] if point.value < allowed]
    _, low, high = laplace.interval(at, pull)
    # The interval is lopsided by as much as R0 would move if the bounds gave way.
    pinned = low > 0 and abs(np.log(low * high / value**2)) > _MOST_PULL
    low, high = float(np.min([low, *rivals])), float(np.max([high, *rivals]))
    doubt = ""
    if not optimum.converged or explains_little(result):
        doubt = "the fit itself cannot be trusted (see the warnings)"
    elif not (low > 0 and high < WIDEST_R0 * low):
        span = f"{figure(low)} to {figure(high)}" if 0 < high < 1e4 * low else "orders of magnitude"
        doubt = f"its 90% interval spans {span}"
    elif pinned or blocked:
        doubt = "it depends on parameters that the fit has pushed against their bounds"
    by_year = {}
    if drifts := bool(problem.parameters.terms.drifts):
        years = np.arange(
            problem.clock.origin, problem.cases.end[-1] + 366 * DAY, dtype="datetime64[Y]"
        )
        edges = problem.clock.days(years.astype("datetime64[D]"))
        begins, ends = problem.parameters.terms.span
        for year, first, last in zip(years, edges, edges[1:], strict=False):
            if min(last, ends) - max(first, begins) >= 28:
                by_year[str(year)] = at(x, first, last)
    return replace(
        result,
        r0=value,
        r0_interval=(low, high),
        r0_determined=not doubt,
        r0_doubt=doubt,
        r0_basis=r0_basis(model, climate, drift=drifts),
        r0_by_year=by_year,
        **extra,
    )


def _notes(problem: FitProblem, values: dict[str, Any]) -> list[str]:
    notes = []
    for name, parameter in problem.parameters.terms.seasons.items():
        factor = season_factor(values[name], np.linspace(0, 2 * np.pi, 365), np)
        notes.append(
            f"Beyond what the weather explains, the seasonal term multiplies {parameter} by "
            f"{figure(factor.min())} to {figure(factor.max())} through the year."
        )
    if problem.cases.population is not None and problem.population is None:
        notes.append("The data's population was not used, because the model declares no `people`.")
    if (skipped := len(problem.cases) - int(problem.counts.known.sum())) > 0:
        notes.append(f"{skipped} rows with no usable count were skipped.")
    return notes


def _warnings(result: Fit, problem: FitProblem) -> list[str]:
    found = []
    model, means = result.scores["model"], result.scores["monthly means"]
    if explains_little(result):
        found.append(
            f"The model explains little of these data (correlation {model.correlation:.2f}, "
            f"against {means.correlation:.2f} for monthly means). Do not rely on its estimates."
        )
    elif model.aic > means.aic + 2:
        found.append(
            f"Plain monthly means fit better than the model, by {model.aic - means.aic:.0f} in AIC."
        )
    if bound := [name for name, estimate in result.intervals.items() if estimate.on_bound]:
        found.append(
            f"On a bound: {', '.join(bound)}. The bound, not the data, sets such a value, and the "
            "other estimates and R0 depend on it. Compare with --bounds."
        )
    if result.inflation > 1:
        found.append(
            "The residuals are more autocorrelated or more spread out than the likelihood assumes "
            f"(lag 1: {model.autocorrelation:.2f}), so intervals were widened by a factor of "
            f"{result.inflation**0.5:.1f}."
        )
    if (
        len(result.waterfall) > 2
        and result.waterfall[1] > result.waterfall[0] + 2 * result.inflation
    ):
        found.append(
            "Only one start reached the best fit, so a better one may exist. Raise --starts."
        )
    counts = problem.cases.values[~np.isnan(problem.cases.values)]
    if problem.counts.likelihood.counts and np.any(counts % 1):
        found.append(
            "The data are not whole numbers, but the likelihood is for counts, so the intervals "
            "depend on their unit. Supply counts, or use --likelihood squares."
        )
    if "reporting" not in problem.model.params and result.estimates.get("reporting", 0) > 1:
        found.append(
            "`reporting` is above 1: with no population in the data, it also scales the model's "
            "population to the real one."
        )
    return found
