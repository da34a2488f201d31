"""The sentences and tables that a summary and a report share."""

import html
import math
import shlex
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fitting.estimation.diagnostics import correlation
from fitting.problem.parts import BY_AGE_ENDING
from fitting.problem.surveys import observed
from seasonal.internal import DAY, bands, html_table, split_effect, split_term, text_table

if TYPE_CHECKING:
    from fitting.estimation.diagnostics import Scores
    from fitting.estimation.estimates import Estimate
    from fitting.result import Fit

ELIMINATION = (
    "all but ends transmission. That is far outside the data, and a model of one evenly mixed "
    "place reaches it too easily."
)

Rows = list[list[str]]
Block = tuple[str, list[str], Rows]  # a heading, sentences and a table

_LIKELIHOODS = {
    "negbin": "negative binomial errors",
    "poisson": "Poisson errors",
    "squares": "least squares",
    "binomial": "binomial errors",
}
_OPTIMISERS = {"scoring": "Fisher scoring", "adam": "optax's Adam", "lbfgs": "optax's L-BFGS"}
_ESTIMATED_AT = {
    "median": "The estimates are the best fit at R0's median.",
    "optimum": "The estimates are the best fit itself, and are not taken at R0's median.",
}


class Text(str):
    """A string that a prompt or a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)


def figure(value: float) -> str:
    """Three significant digits, or a whole number from 1,000 to a billion."""
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def title(fit: "Fit") -> str:
    place = f" in {fit.location}" if fit.location else ""
    return f"The {fit.name} model, fitted to {'cases' if fit._has_cases else 'surveys'}{place}"


def subtitle(fit: "Fit") -> str:
    cases, state = fit.cases, "converged" if fit.converged else "NOT CONVERGED"
    if not fit._has_cases and (surveys := fit.surveys) is not None:
        count = f"{len(surveys)} surveys" if len(surveys) > 1 else "One survey"
        return f"{count}, {surveys.start.min()} to {surveys.end.max() - DAY}; {state}"
    series = fit._series
    what = f"{len(cases)} periods of {series.each[0].of or fit.settings.observe}"
    if len(series) > 1:
        what = f"{len(series)} series"
    errors = dict.fromkeys(
        _LIKELIHOODS.get(str(own), "your own likelihood") for own in fit._likelihoods
    )
    return f"{what}, {series.start} to {series.end - DAY}; {' and '.join(errors)}; {state}"


def series_rows(fit: "Fit") -> Rows:
    """Each series, unless the fit has only the model's cases. Totals are over the counted rows."""
    rows = [["series", "of", "ages", "periods", "observed", "fitted", "correlation", "inflation"]]
    for series, fitted, *_, inflation in fit._each:
        y = series.cases.values
        counted = ~np.isnan(y)
        totals = (figure(each[counted].sum()) for each in (y, fitted))
        what = [series.name, series.of or "", str(series.ages or ""), str(counted.sum())]
        rows.append([*what, *totals, f"{correlation(y, fitted):.2f}", f"{inflation:.1f}"])
    used = [k for k in range(len(rows[0])) if any(row[k] for row in rows[1:])]
    plain = len(rows) == 2 and not (rows[1][1] or rows[1][2])
    return [] if plain else [[row[k] for k in used] for row in rows]


def in_words(label: str) -> str:
    """A parameter's label. The numbers of a term mean nothing one by one, and share its name."""
    if "[" in label and (term := split_term(label.partition("[")[0])):
        return f"the {'seasonal term' if term[1] == 'season' else 'drift'} of {term[0]}"
    return label


def r0_cell(fit: "Fit") -> str:
    """R0 for a table, with its interval."""
    if math.isnan(fit.r0):
        return "none"
    both = f"{figure(fit.r0)} ({span(*fit.r0_interval)})"
    return both if fit.r0_determined else f"not determined: {both}"


def span(low: float, high: float, form: Callable[[float], str] = figure) -> str:
    return "" if math.isnan(low) else f"{form(low)} to {form(high)}"


def _percent(share: float) -> str:
    return (
        ""
        if math.isnan(share)
        else f"{share:.0%}"
        if not 0 < share < 0.1
        else f"{100 * share:.2g}%"
    )


def form_of(output: str, value: float) -> Callable[[float], str]:
    return _percent if "prevalence" in output and value <= 1 else figure


def _narrowed(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.0%}"


# What the outputs of `endemic` are called, with their units.
_OUTPUTS = {
    "prevalence": "prevalence",
    "eir": "EIR (infectious bites a year)",
    "incidence": "incidence (illnesses a person a year)",
}
_NO_FINDING = "from the prior, not a finding"


def headline_rows(fit: "Fit") -> Rows:
    """R0, its square and the outputs. With no outputs and no priors, sentences are enough."""
    if not fit.outputs and math.isnan(fit.r0_narrowing):
        return []
    rows = [["", "estimate", "90% interval", "under the priors alone", "data narrowed it by"]]
    powers = {
        "R0": 1,
        **({"R0², human to human": 2} if fit.declaration.get("vector_borne") else {}),
    }
    (low, high), (least, most) = fit.r0_interval, fit.r0_prior
    for name, k in powers.items() if not math.isnan(fit.r0) else ():
        found = [figure(fit.r0**k), span(low**k, high**k)]
        found = found if fit.r0_determined else ["not determined", ""]
        rows.append([name, *found, span(least**k, most**k), _narrowed(fit.r0_narrowing)])
    labels = _OUTPUTS if fit.name == "endemic" else {}
    whole = [name for name in fit.outputs if name.partition("[")[0] not in _by_age(fit)]
    for name in sorted(whole, key=lambda n: [*_OUTPUTS, n].index(n)):
        e = fit.outputs[name]
        form = form_of(name, e.value)
        found = [form(e.value), span(e.low, e.high, form)]
        found = found if e.determined else [_NO_FINDING if e.from_prior else "not determined", ""]
        prior = span(e.prior_low, e.prior_high, form)
        rows.append([labels.get(name, name), *found, prior, _narrowed(e.narrowing)])
    return rows if fit.prior_band.size else [row[:3] for row in rows]


BY_AGE = "Each is a mean over the data, with its 90% interval."
_OUTPUTS_BY_AGE = {
    "incidence_by_age": "illnesses a person a year",
    "reported_by_age": "reported cases a person a year",
}


def _by_age(fit: "Fit") -> list[str]:
    """The outputs that have an element for each of the model's age bands."""
    last = len(fit.declaration.get("ages", ()))
    names = dict.fromkeys(label.partition("[")[0] for label in fit.outputs)
    return [
        n for n in names if last and n.endswith(BY_AGE_ENDING) and f"{n}[{last}]" in fit.outputs
    ]


def age_rows(fit: "Fit") -> Rows:
    names = sorted(_by_age(fit), key=lambda name: "prevalence" not in name)
    labels = _OUTPUTS_BY_AGE if fit.name == "endemic" else {}
    rows = [["ages", *(labels.get(name, name.removesuffix(BY_AGE_ENDING)) for name in names)]]
    for k, band in enumerate(bands(tuple(fit.declaration.get("ages", ())))):
        rows.append(
            [str(band), *(output_cell(name, fit.outputs[f"{name}[{k}]"]) for name in names)]
        )
    return rows if names else []


def output_cell(name: str, e: "Estimate") -> str:
    """An output for a table, with its interval."""
    form = form_of(name, e.value)
    both = f"{form(e.value)} ({span(e.low, e.high, form)})"
    return both if e.determined else f"not determined: {both}"


def r0_sentences(fit: "Fit") -> list[str]:
    if math.isnan(fit.r0):
        return ["There is no R0 for this fit; see the warnings."]
    both = f"R0 = {figure(fit.r0)}, beside a time-averaged R0 of {figure(fit.r0_averaged)}"
    if fit.r0_determined:
        examples = ", such as nets and treatment" if fit.declaration["built_in"] else ""  # malaria
        control = f"the control that was in place{examples}"
        if fit.r0_with_campaigns:
            control = "any control that was in place, other than the campaigns"
        found = [
            f"{both}. The 90% interval for R0 is {span(*fit.r0_interval)}.",
            f"This R0 includes {control}. It also depends on the "
            "model's structure: another model can fit the same data with a very different R0, so "
            "name the model when you quote it.",
        ]
    else:
        found = [
            f"R0 is NOT DETERMINED by these data: {fit.r0_doubt}. The best fit happens to have "
            f"{both}; do not quote either as an estimate."
        ]
    if fit.r0_with_campaigns:
        value, low, high = fit.r0_with_campaigns
        found[0] += (
            " That is without the campaigns. With their effects in the last year of the data, it "
            f"is {figure(value)} ({span(low, high)})."
            if value >= 0
            else " That is without the campaigns. With them it could not be computed."
        )
    if not fit.r0_determined and fit.declaration["built_in"] == {"name": "field"}:
        place = f" --location {shlex.quote(fit.location)}" if fit.location else ""
        found.append(
            "For endemic falciparum malaria, try the model that has priors from the literature: "
            f"seasonal fit FILE{place} --model endemic --out NEW_FOLDER"
        )
    main = [f"{name} ({share:.0%})" for name, share in fit.r0_rests_on.items() if share >= 0.1]
    if main and fit.r0_determined:
        advice = " A prevalence survey (--surveys FILE) would narrow it."
        found.append(
            f"Much of R0's uncertainty is that of the priors for {', '.join(main)}."
            + advice * (fit.surveys is None and "prevalence" in fit.outputs)
        )
    if fit.imported_share > 0:
        share = _percent(fit.imported_share) if fit.imported_share >= 0.001 else "under 0.1%"
        found.append(f"Imports make up {share} of the fitted infections.")
    basis = f"Basis: {fit.r0_basis}." + " Outputs are means over the data." * bool(fit.outputs)
    basis += " Parameters that were not estimated are taken as known."
    return [*found, f"{basis} {_ESTIMATED_AT.get(fit.estimated_at, '')}".rstrip()]


BY_YEAR = (
    "Only the drift changes from year to year. Every other parameter, the seasonal term and the "
    "mean-year climate are held fixed, so a year's own weather plays no part."
)


def year_rows(fit: "Fit") -> Rows:
    """R0 by year; only relative to the mean, unless the data determine its level."""
    if fit.r0_determined:
        return [["year", "R0"], *([year, figure(value)] for year, value in fit.r0_by_year.items())]
    rows = ([year, f"{value / fit.r0:.2f}"] for year, value in fit.r0_by_year.items())
    return [["year", "R0, relative to the mean drift's"], *(rows if fit.r0 else ())]


def _change(log_factor: float) -> str:
    share = math.expm1(min(log_factor, 30.0))
    return f"{100 * share:+.2g}%" if abs(share) < 0.1 else f"{share:+,.0%}"


def _form_and_meaning(fit: "Fit", name: str) -> tuple[Callable[[float], str], str]:
    """An effect is estimated as a logarithm, and shown as a percentage."""
    declared = fit.declaration["parameters"]
    drivers = () if fit.climate is None else fit.climate.variables
    signed = name not in declared or declared[name]["range"] == (-math.inf, math.inf)
    if (effect := split_effect(name, declared)) and effect[1] in drivers and signed:
        return _change, f"change in {effect[0]} for each unit of {effect[1]}"
    return figure, fit.intervals[name].description


def estimate_rows(fit: "Fit") -> Rows:
    """The parameters that the data speak to. `assumption_rows` has the others."""
    rows = [["parameter", "estimate", "90% interval", "prior", "narrowed by", "unit", "meaning"]]
    for name, e in fit.intervals.items():
        if not e.from_prior:
            form, meaning = _form_and_meaning(fit, name)
            value = form(e.value) + " (on a bound)" * e.on_bound
            interval = span(e.low, e.high, form) if e.determined else "not determined"
            prior = [span(e.prior_low, e.prior_high, form), _narrowed(e.narrowing)]
            rows.append([name, value, interval, *prior, e.unit, meaning])
    if len(rows) == 1:
        return []
    return rows if any(row[3] for row in rows[1:]) else [row[:3] + row[5:] for row in rows]


ASSUMED = (
    "The data say little about these. They are assumptions, and must not be quoted as findings."
)


def assumption_rows(fit: "Fit") -> Rows:
    rows = [["parameter", "prior", "narrowed by", "value used", "unit", "meaning"]]
    for name, e in fit.intervals.items():
        if e.from_prior:
            form, meaning = _form_and_meaning(fit, name)
            prior = span(e.prior_low, e.prior_high, form)
            rows.append([name, prior, _narrowed(e.narrowing), form(e.value), e.unit, meaning])
    return rows if len(rows) > 1 else []


def source_sentences(fit: "Fit") -> list[str]:
    by_source: dict[str, list[str]] = {}
    for name, e in fit.intervals.items():
        if not math.isnan(e.prior_low):
            by_source.setdefault(e.source or "no source was given", []).append(name)
    return [f"{', '.join(names)}: {source}." for source, names in by_source.items()]


def survey_rows(fit: "Fit") -> Rows:
    if (surveys := fit.surveys) is None:
        return []
    rows = [["from", "to", "observes", "observed", "fitted"]]
    names = [
        f"{name}, {ages}" if ages else name
        for name, ages in zip(surveys.observes, surveys.ages, strict=True)
    ]
    columns = (surveys.start, surveys.end, names, observed(surveys), fit.survey_fitted)
    for start, end, name, seen, fitted in zip(*columns, strict=True):
        rows.append([str(start), str(end - DAY), name, *map(form_of(name, seen), (seen, fitted))])
    return rows


def score_row(name: str, scores: "Scores") -> list[str]:
    return [
        name,
        f"{scores.parameters:.1f}",
        f"{scores.log_likelihood:.1f}",
        f"{scores.aic:.1f}",
        f"{scores.correlation:.2f}",
        figure(scores.rmse),
        f"{scores.autocorrelation:.2f}",
    ]


def score_rows(fit: "Fit") -> Rows:
    if not fit._has_cases:
        return []
    header = ["", "parameters", "log-likelihood", "AIC", "correlation", "RMSE", "residual lag 1"]
    return [header, *(score_row(fit.name if k == "model" else k, s) for k, s in fit.scores.items())]


def flat_sentences(fit: "Fit") -> list[str]:
    sentences = []
    for direction in fit.flat_directions:
        if all(name in fit.intervals and fit.intervals[name].from_prior for name in direction):
            continue  # listed among the assumptions
        name, lead = next(iter(direction.items()))
        first, *moves = dict.fromkeys(
            _movement(label, weight * lead) for label, weight in direction.items()
        )
        change = (
            f"{first} while {' and '.join(moves)}" if moves else f"{in_words(name)} alone changes"
        )
        sentences.append(f"The fit barely changes if {change}.")
    return [*dict.fromkeys(sentences)]


def _movement(label: str, way: float) -> str:
    if in_words(label) != label:
        return f"{in_words(label)} changes"
    return f"{label} {'rises' if way > 0 else 'falls'}"


def optimiser_name(fit: "Fit") -> str:
    return _OPTIMISERS.get(fit.optimiser, "an optax optimiser")


def starts_sentence(fit: "Fit") -> str:
    near = sum(value < fit.objective + 0.5 for value in fit.waterfall)
    count, best = len(fit.waterfall), fit.objective
    return f"{near} of {count} starts ended within 0.5 of the best objective, {best:.2f}."


def summary(fit: "Fit") -> list[Block]:
    return [
        (title(fit), [subtitle(fit)], []),
        ("Reproduction number", r0_sentences(fit), headline_rows(fit)),
        ("By age", [], age_rows(fit)),
        ("Series", [], series_rows(fit)),
        ("Surveys", [], survey_rows(fit)),
        ("Estimates", [], estimate_rows(fit)),
        *([("From the priors", [ASSUMED], assumed)] if (assumed := assumption_rows(fit)) else []),
        *([("R0 by year", [BY_YEAR], year_rows(fit))] if fit.r0_by_year else []),
        ("Goodness of fit", [starts_sentence(fit)], score_rows(fit)),
        ("Flat directions", flat_sentences(fit), []),
        ("Warnings", fit.warnings, []),
        ("Notes", fit.notes, []),
    ]


def paragraph(text: str, bullet: bool = False) -> str:
    lead = "- " * bullet
    return textwrap.fill(
        text, 96, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def as_text(blocks: list[Block]) -> str:
    parts = []
    for heading, sentences, rows in blocks:
        listed = heading in ("Flat directions", "Warnings", "Notes", "Assumptions")
        lines = [*([text_table(rows)] if rows else []), *(paragraph(s, listed) for s in sentences)]
        parts += ["\n".join([heading, *lines])] if lines else []
    return "\n\n".join(parts)


def as_html(blocks: list[Block]) -> str:
    return "".join(
        f"<h4>{html.escape(heading)}</h4>{html_table(rows) if rows else ''}"
        + "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences)
        for heading, sentences, rows in blocks
        if sentences or rows
    )
