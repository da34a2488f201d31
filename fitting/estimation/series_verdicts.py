"""Judge each series of a fit, and the ages that series and surveys cover."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from fitting.problem import parts, surveys
from fitting.problem.assembly import FitProblem
from fitting.problem.counts import Counts
from fitting.problem.likelihoods import NegativeBinomial
from fitting.problem.readings import Totals
from fitting.problem.rows import meet, padded
from fitting.problem.series import Series
from fitting.problem.verdict import Verdict, verdict
from seasonal.internal import bands, initial_state, share_of_people, share_within

from . import thresholds

if TYPE_CHECKING:
    from fitting.result import Fit, SeriesFit


def on_series(result: "Fit", problem: FitProblem) -> Iterator[Verdict]:
    several = len(problem.series) > 1
    values = problem.parameters.values(problem.space.coordinates(result.estimates | result.terms))
    for own, counts in zip(result._each, problem.counts, strict=True):
        found = [*_on_counts(own.series, counts, own.fitted), *(_on_total(own) if several else ())]
        means = counts.likelihood.centre(padded(own.fitted), values)[: len(own.fitted)]
        if abs(np.log(ratio := means.sum() / own.fitted.sum())) > np.log(thresholds.OFF_CENTRE):
            found.append(verdict("off_centre", ratio=ratio))
        yield from (replace(each, series=own.series.name * several) for each in found)
    if not problem.has_population:
        for name in (name for name in problem.scales if result.estimates.get(name, 0) > 1):
            yield verdict("reporting_is_scale", name)
    yield from _on_populations(problem)
    yield from _on_overlaps(problem)


def _on_counts(series: Series, counts: Counts, fitted: np.ndarray) -> Iterator[Verdict]:
    cases = series.cases
    values = cases.values[~np.isnan(cases.values)]
    if len(values) > 2 and np.ptp(values) == 0 and values[0] > 0:
        yield verdict("constant_counts", count=values[0])
    if counts.likelihood.whole_numbers and np.any(values % 1):
        yield verdict("fractional_counts")
    if len(rows := unlikely_zeros(cases.values, fitted)):
        yield verdict("unlikely_zeros", *cases.start[rows])


def unlikely_zeros(counts: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The rows with a count of 0 where both the fit and the nearest counts expect far more.

    Such zeros pull the fit down and widen its dispersion, so both are taken from the other rows.
    """
    zeros, others = np.flatnonzero(counts == 0), np.flatnonzero(counts > 0)
    if not len(zeros) or len(others) <= len(zeros):
        return zeros[:0]
    fitted = fitted * counts[others].sum() / fitted[others].sum()
    size = NegativeBinomial().guess(counts[others], fitted[others])["dispersion"]
    beside = others[np.clip(np.searchsorted(others, zeros)[:, None] - [1, 0], 0, len(others) - 1)]
    mean = np.minimum(fitted[zeros], counts[beside].min(axis=1))
    return zeros[len(counts) * (1 + mean / size) ** -size < thresholds.UNLIKELY_ZERO]


def _on_total(own: "SeriesFit") -> Iterator[Verdict]:
    """A series that the others outweigh can be missed throughout, with a wide dispersion."""
    counted = ~np.isnan(own.series.cases.values)
    observed, fitted = own.series.cases.values[counted].sum(), own.fitted[counted].sum()
    far = max(observed, fitted) > thresholds.SERIES_MISSED * min(observed, fitted)
    if far and abs(own.residuals[counted].sum()) > thresholds.SURVEY_MISSED * counted.sum() ** 0.5:
        yield verdict("series_missed", observed=observed, fitted=fitted)


def _on_populations(problem: FitProblem) -> Iterator[Verdict]:
    """A series that was given everybody's population, for a part of them, shows here."""
    if len(problem.series) == 1 or not problem.has_population:
        return
    initial = initial_state(problem.model)
    scales = {
        each.name: own.population.size[: len(each.cases)].mean()
        / own.population.people(initial).item()
        for each, own in zip(problem.series, problem.counts, strict=True)
        if own.population is not None and own.population.people(initial).item() > 0
    }
    ranked = sorted(scales, key=scales.__getitem__)
    if ranked and (ratio := scales[ranked[-1]] / scales[ranked[0]]) > thresholds.UNEVEN_POPULATIONS:
        yield verdict("uneven_populations", ranked[-1], ranked[0], ratio=ratio)


def _on_overlaps(problem: FitProblem) -> Iterator[Verdict]:
    """Two series of the same events may each have its own reporting, or be replicates."""
    for (a, own), (b, other) in combinations(zip(problem.series, problem.counts, strict=True), 2):
        if not (isinstance(own.source, Totals) and isinstance(other.source, Totals)):
            continue
        first, second = own.source.flows.weights, other.source.flows.weights
        shared = any(np.max(first[k] + second[k]) > 1 + 1e-9 for k in first.keys() & second.keys())
        alike = a.of == b.of and a.ages == b.ages
        if shared and not alike and a.reporting == b.reporting and meet(a.cases, b.cases):
            yield verdict("overlapping_series", a.name, b.name)


def on_ages(problem: FitProblem) -> Iterator[Verdict]:
    model, table = problem.model, problem.surveys
    asked = [parts.ages_of(model, each) for each in problem.series]
    if table is not None:
        modelled = surveys.ages_of(model, table)
        asked += modelled
        pairs = zip(table.ages, modelled, strict=True)
        if ignored := sorted({written for written, ages in pairs if written and ages is None}):
            yield verdict("survey_ages", *ignored)
    sizes, cutting = share_of_people(*np.transpose(bands(model.ages))), []
    for ages in filter(None, dict.fromkeys(asked)):
        within = share_within(model.ages, ages)
        if sizes @ within < (1 - thresholds.OTHER_AGES) * (sizes @ (within > 0)):
            cutting.append(ages)
    if cutting:
        yield verdict("splits_band", *cutting)
