"""The sentences and tables that a summary and a report share."""

import html
import math
import textwrap
from typing import TYPE_CHECKING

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


def r0_sentences(fit: "Fit") -> list[str]:
    if math.isnan(fit.r0):
        return ["There is no R0 for this fit; see the warnings."]
    low, high = fit.r0_interval
    both = f"R0 = {figure(fit.r0)}, beside a time-averaged R0 of {figure(fit.r0_averaged)}"
    if fit.r0_determined:
        first = f"{both}. The 90% interval for R0 is {figure(low)} to {figure(high)}."
    else:
        first = (
            f"R0 is NOT DETERMINED by these data: {fit.r0_doubt}. The best fit happens to have "
            f"{both}; do "
            "not "
            "quote either as an estimate."
        )
    return [first, f"Basis: {fit.r0_basis}. Parameters that were not estimated are taken as known."]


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
    rows = [["parameter", "estimate", "90% interval", "unit", "meaning"]]
    for name, e in fit.intervals.items():
        interval = f"{figure(e.low)} to {figure(e.high)}" if e.determined else "not determined"
        rows.append(
            [name, figure(e.value) + " (on a bound)" * e.on_bound, interval, e.unit, e.description]
        )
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
        ("Reproduction number", r0_sentences(fit), []),
        ("Estimates", [], estimate_rows(fit)),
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
