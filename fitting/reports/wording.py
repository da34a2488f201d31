"""The sentences and tables that a summary and a report share."""

import html
import math
import shlex
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

from fitting.problem.surveys import observed
from seasonal.internal import DAY, html_table, text_table

if TYPE_CHECKING:
    from fitting.estimation.diagnostics import Scores
    from fitting.result import Fit

Rows = list[list[str]]
Block = tuple[str, list[str], Rows]  # a heading, sentences and a table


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
    return f"The {fit.name} model, fitted to cases{place}"


def subtitle(fit: "Fit") -> str:
    cases, settings = fit.cases, fit.settings
    return (
        f"{len(cases)} periods of {settings.observe}, {cases.start[0]} to {cases.end[-1] - DAY}; "
        f"{settings.likelihood} likelihood; {'converged' if fit.converged else 'NOT CONVERGED'}"
    )


def r0_cell(fit: "Fit") -> str:
    """R0 for a table: with its interval, or marked as not determined."""
    if math.isnan(fit.r0):
        return "none"
    if not fit.r0_determined:
        return f"not determined (best fit {figure(fit.r0)})"
    return f"{figure(fit.r0)} ({figure(fit.r0_interval[0])} to {figure(fit.r0_interval[1])})"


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
    for name in sorted(fit.outputs, key=lambda n: [*_OUTPUTS, n].index(n)):
        e = fit.outputs[name]
        form = form_of(name, e.value)
        found = [form(e.value), span(e.low, e.high, form)]
        found = found if e.determined else [_NO_FINDING if e.from_prior else "not determined", ""]
        prior = span(e.prior_low, e.prior_high, form)
        rows.append([labels.get(name, name), *found, prior, _narrowed(e.narrowing)])
    return rows if fit.prior_band.size else [row[:3] for row in rows]


def r0_sentences(fit: "Fit") -> list[str]:
    if math.isnan(fit.r0):
        return ["There is no R0 for this fit; see the warnings."]
    both = f"R0 = {figure(fit.r0)}, beside a time-averaged R0 of {figure(fit.r0_averaged)}"
    if fit.r0_determined:
        how = ", from its profile" * (fit.r0_method == "profile")
        found = [
            f"{both}. The 90% interval for R0 is {span(*fit.r0_interval)}{how}.",
            "This R0 includes the control that was in place, such as nets and treatment. It also "
            "depends on the model's structure: another model can fit the same data with a very "
            "different R0, so name the model when you quote it.",
        ]
    else:
        found = [
            f"R0 is NOT DETERMINED by these data: {fit.r0_doubt}. The best fit happens to have "
            f"{both}; do not quote either as an estimate."
        ]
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
    return [*found, f"{basis} Parameters that were not estimated are taken as known."]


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


def estimate_rows(fit: "Fit") -> Rows:
    """The parameters that the data speak to. `assumption_rows` has the others."""
    rows = [["parameter", "estimate", "90% interval", "prior", "narrowed by", "unit", "meaning"]]
    for name, e in fit.intervals.items():
        if not e.from_prior:
            value = figure(e.value) + " (on a bound)" * e.on_bound
            interval = span(e.low, e.high) if e.determined else "not determined"
            prior = [span(e.prior_low, e.prior_high), _narrowed(e.narrowing)]
            rows.append([name, value, interval, *prior, e.unit, e.description])
    if len(rows) == 1:
        return []
    return rows if any(row[3] for row in rows[1:]) else [row[:3] + row[5:] for row in rows]


ASSUMED = (
    "The data say little about these. They are assumptions, and must not be quoted as findings."
)


def assumption_rows(fit: "Fit") -> Rows:
    rows = [
        [
            name,
            span(e.prior_low, e.prior_high),
            _narrowed(e.narrowing),
            figure(e.value),
            e.unit,
            e.description,
        ]
        for name, e in fit.intervals.items()
        if e.from_prior
    ]
    return (
        [["parameter", "prior", "narrowed by", "value used", "unit", "meaning"], *rows]
        if rows
        else []
    )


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
    columns = (surveys.start, surveys.end, surveys.observes, observed(surveys), fit.survey_fitted)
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
    header = ["", "parameters", "log-likelihood", "AIC", "correlation", "RMSE", "residual lag 1"]
    return [header, *(score_row(fit.name if k == "model" else k, s) for k, s in fit.scores.items())]


def flat_sentences(fit: "Fit") -> list[str]:
    sentences = []
    for direction in fit.flat_directions:
        if all(name in fit.intervals and fit.intervals[name].from_prior for name in direction):
            continue  # listed among the assumptions
        (name, lead), *others = direction.items()
        moves = [f"{other} {'rises' if w * lead > 0 else 'falls'}" for other, w in others]
        change = f"{name} rises while {' and '.join(moves)}" if moves else f"{name} alone changes"
        sentences.append(f"The fit barely changes if {change}.")
    return sentences


def starts_sentence(fit: "Fit") -> str:
    near = sum(value < fit.objective + 0.5 for value in fit.waterfall)
    count, best = len(fit.waterfall), fit.objective
    return f"{near} of {count} starts ended within 0.5 of the best objective, {best:.2f}."


def summary(fit: "Fit") -> list[Block]:
    return [
        (title(fit), [subtitle(fit)], []),
        ("Reproduction number", r0_sentences(fit), headline_rows(fit)),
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
        listed = heading in ("Flat directions", "Warnings", "Notes")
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
