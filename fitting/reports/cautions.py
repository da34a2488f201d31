"""The words for each verdict. They are made last, and nothing is ever decided from them.

In a template, {0} and {1} are a verdict's subjects, {all} lists them, and any other field is one of
its numbers.
"""

import string
from collections.abc import Iterable
from typing import Any

from fitting.problem.verdict import Verdict
from seasonal.internal import day_in_words

from .wording import figure

_MOST_LISTED = 12
_CHECK_PLACE = "Check its cases, population and weather."

WARNINGS = {
    "unfinished": "The fit did not converge: the optimiser stopped with about {decrease:.2g} still "
    "to gain in log-likelihood. Raise --max-iterations, free fewer parameters or bound them.",
    "solver_sensitive": "The fit did not converge: the objective moves by {change:.2g} when the "
    "solver's tolerance is tightened. The model may be chaotic here; bound the parameters.",
    "lone_start": "Only one start reached the best fit, so a better one may exist. Raise --starts.",
    "held_positive": "The fit pushes {all} to 0, and a parameter with a positive default and no "
    "range is kept positive. If it may be negative, allow that, as in --bounds {0}=-1:1.",
    "on_bound": "On a bound: {all}. The bound, not the data, sets such a value, and the other "
    "estimates and R0 depend on it. Compare with --bounds.",
    "weights": "The intervals allow only for small changes in the weights of {all}. Quite "
    "different weights may fit as well, so the intervals may be too narrow.",
    "rough_draws": "The intervals may be too narrow: {share:.0%} of the parameter sets that were "
    "drawn for them did not fit the data, and were replaced. Check them with fitting.sample.",
    "failed_draws": "The model could not be solved for {share:.0%} of the draws, which the "
    "intervals of the outputs leave out.",
    "unsettled": "The fit rests on how the run starts. After {years:g} years of burn-in the model "
    "has not settled, and one more year changes what it expects by {size} standard errors. "
    "Raise --burn-in, or give an initial state that is close to the truth.",
    "no_origin": "The model is not periodic, and has no `origin`, so t = 0 was taken to be {0}. "
    "Data that begin in another year would move every event that is written in t. Declare the "
    'date, as in Model(..., origin="{0}").',
    "distant_origin": "The origin is {years:.0f} years from the data. The model's year has 365 "
    "days, so by then its seasons are {days:.0f} days from the calendar's. Choose a nearer origin.",
    "no_r0": "There is no R0 at the estimates. {0}",
    "no_averaged_r0": "There is no averaged R0 at the estimates. {0}",
    "r0_fixed": "No free parameter changes R0, so it is an assumption, and no finding of this fit.",
    "r0_loose": "R0 is held only loosely, between {low} and {high}. Never quote it without that "
    "interval. Surveys of prevalence (--surveys FILE), or more of them, would narrow it.",
    "no_population": "The data give no population, so the counts cannot say how common infection "
    "is. R0 and the outputs then rest on assumptions and on the shape of the season; do not quote "
    "them. Add a population column, or else a prevalence survey (--surveys FILE) with `reporting` "
    "left free and given no prior.",
    "many_imports": "{share:.0%} of the fitted infections are imported, and R0 hangs on that: with "
    "fewer imports, the same cases need a higher R0. Counts hardly tell the two apart. If you know "
    "the rate, give it (--prior {0}=LOW:HIGH).",
    "constant_counts": "Every count is {count:g}. Real counts vary, so these are probably a "
    "placeholder or the wrong column. Check the file with `seasonal inspect`.",
    "fractional_counts": "The data are not whole numbers, but the likelihood is for counts, so the "
    "intervals depend on their unit. Supply counts, or use --likelihood squares.",
    "unlikely_zeros": "The count is 0 in the periods that begin on {all}, where both the model and "
    "the counts nearby expect far more. If nothing was reported then, these zeros distort the fit. "
    "Leave those cells blank, and fit again.",
    "reporting_is_scale": "`{0}` is above 1: with no population in the data, it also scales "
    "the model's population to the real one.",
    "explains_little": "The model explains little of these data (correlation {correlation:.2f}, "
    "against {of_means:.2f} for monthly means). Do not rely on its estimates.",
    "loses_to_means": "Plain monthly means fit better than the model, by {aic:.1f} in AIC.",
    "dependent_errors": "The cases stray from the fit in runs, or further than chance allows (one "
    "residual's correlation with the next is {lag_1:.2f}). So they say less than their number "
    "suggests, and the uncertainty that they leave was widened by a factor of {inflation:root}.",
    "dependent_series": "The series stray from the fit together, in runs, or further than chance "
    "allows. So they say less than their number suggests, and the uncertainty that they leave was "
    "widened by a factor of about {inflation:root}.",
    "prior_conflict": "The data conflict with the prior for {0}, {low} to {high}: they pull it "
    "{deviations:way}, to {value}, harder than chance explains. Check that prior, the data and "
    "whether the model suits this place.",
    "r0_conflict": "The data conflict with the priors on R0, which expect {low} to {high}. Check "
    "the priors, and whether the model suits this place.",
    "prior_cut_off": "The prior for {0} is cut off by its range, {low:g} to {high:g}. Widen that "
    "with --bounds {0}=LOW:HIGH.",
    "survey_missed": "The fit misses the survey of {0}: {1} is {fitted} against {observed}. It "
    "conflicts with the cases, the priors or another survey. If its sample was clustered, give its "
    "estimate and interval in place of counts.",
    "survey_ages": "The surveys are of ages {all}. They were compared with the model as it stands, "
    "with no allowance for age. That needs a model with age bands, such as endemic with --ages.",
    "splits_band": "The ages {all} cut through the model's age bands, within which it takes "
    "everybody to be alike. Put the bands' edges at those ages (--ages).",
    "series_missed": "The fit misses this series as a whole: it expects {fitted} in all, against "
    "{observed}. Check its population, or give it a `reporting` of its own.",
    "uneven_populations": "Against that of {1}, the population of {0} is {ratio} times what the "
    "model's initial state implies. Check that each series has the population that it counts, and "
    "not everybody's.",
    "off_centre": "Your likelihood is centred on {ratio} times `expected`. The estimates allow for "
    "that, but `fitted`, the correlation and the RMSE are of `expected` itself. Scale it with a "
    "series' `reporting` instead.",
    "empty_series": "There was no count to fit in the series {all}, so the fit is to the others.",
    "overlapping_series": "The series {0} and {1} count some of the same events on the same dates, "
    "so those weigh twice, and the intervals are too narrow. Subtract one from the other.",
    "campaign_assumed": "{0}",
    "role_guessed": "The model declares no `{0}`, so {1} was used. Declare it if that is wrong.",
    "default_climate": "No weather came with the data, so the model's default climate was used, "
    "and it is not this place's. Supply weather (--climate FILE).",
    "driver_missing": "The climate has no {all}, so the model ran without it.",
    "covariate_unused": "The covariate '{0}' was not used: the model does not read it. To estimate "
    "its effect on a parameter, add --free +PARAMETER_by_{0}.",
    "covariate_uncentred": "The priors hold where the covariate of {0} is 0, far from its mean of "
    "{mean}, so they hold that effect back too. Subtract the mean from the covariate, and "
    "fit again.",
    "extrapolated": "Here {0} runs from {low} to {high}, but the data had {least} to {most}. The "
    "result extrapolates the model beyond what the fit has seen.",
    "dry_season_peak": "The fitted force of infection peaks near {day:day}, out of season: that is "
    "a dry time, and so are the two months before it. Unless the place has irrigation or standing "
    "water then, distrust the season and the timing of any plan.",
    "nothing_pooled": "Nothing was pooled, and each location was fitted by itself: that needs a "
    "free parameter to share, and two locations that the model can follow.",
    "pool_unsettled": "The common values were still moving after {rounds:g} rounds, so intervals "
    "may be too narrow. Free fewer parameters, or give them priors.",
    "unlike_others": "This place is unlike the other locations in {all}, so it took little from "
    f"them there. {_CHECK_PLACE}",
    "not_followed": "This place is unlike the other locations: the model could not follow it, so "
    f"they learned nothing from it. {_CHECK_PLACE}",
}

_NOT_TRUSTED = "the fit itself cannot be trusted (see the warnings)"
_ON_BOUNDS = "it depends on parameters that the fit has pushed against their bounds"

R0_DOUBTS = {
    "no_r0": "there is none at the estimates",
    "unfinished": _NOT_TRUSTED,
    "solver_sensitive": _NOT_TRUSTED,
    "explains_little": _NOT_TRUSTED,
    "constant_counts": _NOT_TRUSTED,
    "no_population": "without a population or a survey, they cannot tell how common infection is",
    "r0_unsettled": "it rests on how the run starts",
    "r0_wide": "its 90% interval spans {low} to {high}",
    "r0_open": "fits that are about as good go on to far higher or lower values",
    "r0_on_bounds": _ON_BOUNDS,
    "held_positive": _ON_BOUNDS,
    "r0_from_ranges": "only the parameters' plausible ranges hold it",
    "r0_from_priors": "it comes from the priors, whose interval they narrow by {narrowing:.0%}",
    "r0_from_imports": "it hangs on how much infection is imported, which they do not fix",
    "r0_rival": "another start fits about as well, with an R0 of {r0}",
}
"""Why the data do not determine R0. The first that holds is given."""

_R0_DOUBTS_IN_BRIEF = {
    "r0_wide": "its 90% interval is too wide",
    "r0_from_priors": "it comes from the priors",
    "r0_rival": "another start fits about as well, with a different R0",
}

UNTRUSTED = (
    "unfinished",
    "solver_sensitive",
    "explains_little",
    "constant_counts",
    "no_population",
)
"""With any of these, no output is determined either."""

DOUBTS = {
    "unfinished": "it did not converge",
    "solver_sensitive": "it did not converge",
    "explains_little": "it explains little of the cases",
    "loses_to_means": "plain monthly means fit better",
    "constant_counts": "its counts never vary",
    "unlikely_zeros": "some of its zeros seem to be missing reports",
    "unsettled": "it rests on how the run starts",
    "no_population": "it has no population",
    "default_climate": "it lacks its own weather",
    "driver_missing": "it lacks its own weather",
    "dry_season_peak": "transmission peaks in the dry season",
    "unlike_others": "it is unlike the other locations",
    "not_followed": "it is unlike the other locations",
    "prior_conflict": "it conflicts with the priors",
    "r0_conflict": "it conflicts with the priors",
    "survey_missed": "it misses a survey",
    "series_missed": "it misses a series",
    "uneven_populations": "its series' populations disagree",
    "many_imports": "many infections are imported",
}
"""The reasons, in a few words each, not to trust one fit among many."""


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, float) and not format_spec:
            return figure(value)
        if format_spec == "root":
            return f"{value**0.5:.1f}" if value > 1.2 else f"{value**0.5:.2f}"
        if format_spec == "way":
            return "up" if value > 0 else "down"
        return day_in_words(value) if format_spec == "day" else format(value, format_spec)


def _filled(template: str, verdict: Verdict) -> str:
    subjects = verdict.subjects
    more = f" and {len(subjects) - _MOST_LISTED} more" if len(subjects) > _MOST_LISTED else ""
    listed = ", ".join(subjects[:_MOST_LISTED]) + more
    lead = f"{verdict.series}: " * bool(verdict.series)
    return lead + _Formatter().format(template, *subjects, all=listed, **verdict.numbers)


def warnings(verdicts: Iterable[Verdict]) -> list[str]:
    return [_filled(WARNINGS[each.code], each) for each in verdicts if each.code in WARNINGS]


def r0_doubt(verdicts: Iterable[Verdict], brief: bool = False) -> str:
    """It is empty if R0 is determined. A `brief` one has no figures, so places can share it."""
    by_code = {each.code: each for each in verdicts}
    templates = R0_DOUBTS | _R0_DOUBTS_IN_BRIEF if brief else R0_DOUBTS
    return next((_filled(t, by_code[code]) for code, t in templates.items() if code in by_code), "")


def doubts(verdicts: Iterable[Verdict], pooled: bool = False) -> list[str]:
    """In a pool, a conflict is that of the common values, which the report gives once."""
    codes = {each.code for each in verdicts} - (
        {"prior_conflict", "r0_conflict"} if pooled else set()
    )
    return [*dict.fromkeys(words for code, words in DOUBTS.items() if code in codes)]
