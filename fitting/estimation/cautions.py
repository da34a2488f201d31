"""What a reader of a fit must be told: its warnings and its notes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.surveys import observed
from fitting.problem.terms import covariates_of
from fitting.problem.weather import DEFAULT_CLIMATE, lasting
from fitting.reports.wording import figure
from fitting.result import Fit
from seasonal.internal import LIMITS, day_in_words, season_factor

from . import season
from .diagnostics import misses_the_season
from .laplace import WIDEST_R0

ON_BOUNDS = "it depends on parameters that the fit has pushed against their bounds"
UNLIKE, _OUT_OF_SEASON = "unlike the other locations", "out of season"
_NO_POPULATION, _NO_WEATHER = "The data give no population", "The climate has no"
_CONFLICT = "The data conflict with the prior"
_MANY_IMPORTS, _MOSTLY_IMPORTS = 0.1, 0.25  # shares of all infections
_MISSED = 3.0  # standard errors between a survey and the fit


def explains_little(result: Fit) -> bool:
    return misses_the_season(
        *(result.scores[k].aic for k in ("model", "monthly means", "constant"))
    )


def loses_to_means(result: Fit) -> bool:
    return result.aic > result.scores["monthly means"].aic


def doubts(result: Fit) -> list[str]:
    """The reasons, in a few words each, not to trust one fit among many."""

    def warned(words: str) -> bool:
        return any(words in warning for warning in result.warnings)

    reasons = {
        "it did not converge": not result.converged,
        "it explains little of the cases": explains_little(result),
        "plain monthly means fit better": loses_to_means(result) and not explains_little(result),
        "it has no population": warned(_NO_POPULATION),
        "it lacks its own weather": warned(_NO_WEATHER) or warned(DEFAULT_CLIMATE),
        "transmission peaks in the dry season": warned(_OUT_OF_SEASON),
        "it is unlike the other locations": warned(UNLIKE),
        # In a pool, a conflict is that of the common values, which the report gives once.
        "it conflicts with the priors": warned(_CONFLICT) and result.common is None,
        "it misses a survey": bool(np.any(np.abs(result.survey_residuals) > _MISSED)),
        "many infections are imported": result.imported_share > _MANY_IMPORTS,
    }
    return [reason for reason, holds in reasons.items() if holds]


def hangs_on_imports(result: Fit, problem: FitProblem) -> bool:
    """Whether imports carry much of the infection, at a level that the data have not fixed."""
    estimates = [e for k, e in result.intervals.items() if k.split("[")[0] in problem.model.imports]
    assumed = any(not e.determined or e.narrowing < 0.5 for e in estimates)
    return assumed and result.imported_share > _MOSTLY_IMPORTS


def notes(problem: FitProblem, values: dict[str, Any]) -> list[str]:
    found = []
    for name, parameter in problem.parameters.terms.seasons.items():
        factor = season_factor(values[name], np.linspace(0, 2 * np.pi, 365), np)
        found.append(
            f"Beyond what the weather explains, the seasonal term multiplies {parameter} by "
            f"{figure(factor.min())} to {figure(factor.max())} through the year."
        )
    if problem.cases.population is not None and problem.population is None:
        found.append("The data's population was not used, because the model declares no `people`.")
    if (skipped := len(problem.cases) - int(problem.counts.known.sum())) > 0:
        found.append(f"{skipped} rows with no usable count were skipped.")
    if problem.climate is not None and problem.climate.span is not None:
        found += [
            f"{name} follows no season, so before and after its record it keeps its nearest value."
            for name in lasting(problem.climate)
        ]
    if problem.surveys is not None:
        found += problem.surveys.notes
    if (common := problem.common) is not None:
        found.append(
            f"This fit is pooled with {common.others} other locations. Its estimates, and what is "
            "said of how far the data narrowed them, draw on the data of all."
            + f" It has its own level of {common.level}."
            * bool(common.level)
        )
    return found


def warnings(result: Fit, problem: FitProblem) -> list[str]:
    return [
        *_on_level(result, problem),
        *_on_fit(result, problem),
        *_on_priors(result, problem),
        *_on_surveys(result),
        *_on_drivers(result, problem),
    ]


def _on_level(result: Fit, problem: FitProblem) -> Iterator[str]:
    if problem.level_unknown:
        yield (
            f"{_NO_POPULATION}, so the counts cannot say how common infection is. R0 and "
            "the outputs then rest on assumptions and on the shape of the season; do not quote "
            "them. Add a population column, or else a prevalence survey (--surveys FILE) with "
            "`reporting` left free and given no prior."
        )
    low, high = result.r0_interval
    if result.r0_determined and high > WIDEST_R0 * low:
        yield (
            f"R0 is held only loosely, between {figure(low)} and {figure(high)}. Never quote it "
            "without that interval. A prevalence survey (--surveys FILE) would narrow it."
        )
    if result.imported_share > _MANY_IMPORTS:
        yield (
            f"{result.imported_share:.0%} of the fitted infections are imported, and R0 hangs on "
            "that: with fewer imports, the same cases need a higher R0. Counts hardly tell the two "
            f"apart. If you know the rate, give it (--prior {problem.model.imports[0]}=LOW:HIGH)."
        )


def _on_priors(result: Fit, problem: FitProblem) -> Iterator[str]:
    for name, e in result.intervals.items():
        if e.conflict:
            k = problem.space.layout.labels.index(name)
            pulled_down = e.value < problem.space.natural(problem.space.prior_mean)[k]
            yield (
                f"{_CONFLICT} for {name}, {figure(e.prior_low)} to "
                f"{figure(e.prior_high)}: they pull it {'down' if pulled_down else 'up'}, to "
                f"{figure(e.value)}, harder than chance explains. Check that prior, the data and "
                "whether the model suits this place."
            )
    for name, parameter in problem.parameters.declared.items():
        prior, limits = parameter.prior, parameter.range
        if prior and limits and (prior.low < limits[0] or prior.high > limits[1]):
            yield (
                f"The prior for {name} is cut off by its range, {limits[0]:g} to {limits[1]:g}. "
                f"Widen that with --bounds {name}=LOW:HIGH."
            )
    low, high = result.r0_prior
    if result.r0_interval[0] > high or result.r0_interval[1] < low:
        yield (
            f"{_CONFLICT}s on R0, which expect {figure(low)} to "
            f"{figure(high)}. Check the priors, and whether the model suits this place."
        )


def _on_surveys(result: Fit) -> Iterator[str]:
    if (surveys := result.surveys) is None:
        return
    for i in np.flatnonzero(np.abs(result.survey_residuals) > _MISSED):
        yield (
            f"The fit misses the survey of {surveys.start[i]}: {surveys.observes[i]} is "
            f"{figure(result.survey_fitted[i])} against {figure(observed(surveys)[i])}. It "
            "conflicts with the cases, the priors or another survey. If its sample was clustered, "
            "give its estimate and interval in place of counts."
        )
    if ages := sorted({*surveys.ages} - {""}):
        yield (
            f"The surveys are of ages {', '.join(ages)}. They were compared with the model as it "
            "stands, with no allowance for age."
        )


def _on_drivers(result: Fit, problem: FitProblem) -> Iterator[str]:
    given, read = () if result.climate is None else result.climate.variables, problem.model.weather
    if lacking := [name for name in read if name not in (*given, "rainfall")]:
        yield f"{_NO_WEATHER} {' or '.join(lacking)}, so the model ran without it."
    for name in (name for name in given if name not in (*read, *LIMITS)):
        yield (
            f"The covariate {name!r} was not used: the model does not read it. To estimate its "
            f"effect on a parameter, add --free +PARAMETER_by_{name}."
        )
    for name, values in covariates_of(problem.model, problem.climate).items():
        if (
            problem.has_priors
            and name in result.intervals
            and abs(values.mean()) > 3 * values.std()
        ):
            yield (
                f"The priors hold where the covariate of {name} is 0, far from its mean of "
                f"{figure(values.mean())}, so they hold that effect back too. Subtract the mean "
                "from the covariate, and fit again."
            )
    if "rainfall" in read and problem.model.vectors and season.peaks_when_dry(result):
        day = day_in_words(season.peak(result) or 0)
        yield (
            f"The fitted force of infection peaks near {day}, {_OUT_OF_SEASON}: that is a dry "
            "time, and so are the two months before it. Unless the place has irrigation or "
            "standing water then, distrust the season and the timing of any plan."
        )


def _on_fit(result: Fit, problem: FitProblem) -> list[str]:
    found = []
    model, means = result.scores["model"], result.scores["monthly means"]
    if explains_little(result):
        found.append(
            f"The model explains little of these data (correlation {model.correlation:.2f}, "
            f"against {means.correlation:.2f} for monthly means). Do not rely on its estimates."
        )
    elif loses_to_means(result):
        found.append(
            f"Plain monthly means fit better than the model, by {model.aic - means.aic:.1f} in AIC."
        )
    if bound := [name for name, estimate in result.intervals.items() if estimate.on_bound]:
        found.append(
            f"On a bound: {', '.join(bound)}. The bound, not the data, sets such a value, and the "
            "other estimates and R0 depend on it. Compare with --bounds."
        )
    if result.inflation > 1:
        remedy = f"intervals were widened by a factor of {result.inflation**0.5:.1f}"
        if problem.informed:
            remedy = f"the cases were given 1/{result.inflation:.1f} of their weight"
        found.append(
            "The residuals are more autocorrelated or more spread out than the likelihood assumes "
            f"(lag 1: {model.autocorrelation:.2f}), so {remedy}."
        )
    if len(result.waterfall) > 2 and result.waterfall[1] > result.waterfall[0] + 2 * problem.slack:
        found.append(
            "Only one start reached the best fit, so a better one may exist. Raise --starts."
        )
    counts = problem.cases.values[~np.isnan(problem.cases.values)]
    if problem.counts.likelihood.counts and np.any(counts % 1):
        found.append(
            "The data are not whole numbers, but the likelihood is for counts, so the intervals "
            "depend on their unit. Supply counts, or use --likelihood squares."
        )
    if (
        problem.population is None
        and result.estimates.get("reporting", 0) > 1
        and (problem.counts.estimates_reporting or problem.reporting_is_scale)
    ):
        found.append(
            "`reporting` is above 1: with no population in the data, it also scales the model's "
            "population to the real one."
        )
    return found
