"""What a reader of a fit may want to know, although it is no cause for doubt."""

from typing import Any

import numpy as np

from fitting.problem.assembly import FitProblem
from fitting.problem.series import population
from fitting.problem.weather import lasting
from seasonal.internal import season_factor

from .wording import figure


def notes_on(problem: FitProblem, values: dict[str, Any]) -> list[str]:
    found = []
    for name, parameter in problem.parameters.terms.seasons.items():
        factor = season_factor(values[name], np.linspace(0, 2 * np.pi, 365), np)
        found.append(
            f"Beyond what the weather explains, the seasonal term multiplies {parameter} by "
            f"{figure(factor.min())} to {figure(factor.max())} through the year."
        )
    if problem.series.with_population is not None and not problem.model.people:
        found.append("The data's population was not used, because the model declares no `people`.")
    for series, counts in zip(problem.series, problem.counts, strict=True):
        lead = f"{series.name}: " * (len(problem.series) > 1)
        if problem.has_cases and (skipped := len(series.cases) - int(counts.known.sum())) > 0:
            found.append(f"{lead}{skipped} rows with no usable count were skipped.")
        if (shares := series.cases.completeness) is not None and not series.is_binomial:
            blank = int(np.sum(np.isnan(shares) & ~np.isnan(series.cases.values)))
            found.append(
                f"{lead}What the model expects was multiplied by the completeness of reporting."
                + f" In {blank} rows that is blank, and was taken from those beside them."
                * bool(blank)
            )
        is_part = series.ages or "[" in (series.of or "")
        if counts.population is not None and (
            (series.whole_population and is_part) or population(series) is None
        ):
            found.append(
                f"The series {series.name!r} has no population of its own. Its people were taken "
                "to be the same share of everybody as in the model."
            )
    if problem.climate is not None and problem.climate.span is not None:
        found += [
            f"{name} follows no season, so before and after its record it keeps its nearest value."
            for name in lasting(problem.climate)
        ]
    if problem.settings.campaigns is not None:
        found += problem.settings.campaigns.notes
    if problem.surveys is not None:
        found += problem.surveys.notes
    if (common := problem.common) is not None:
        own = f" It has its own level of {common.level}." if common.level else ""
        found.append(
            f"This fit is pooled with {common.others} other locations. Its estimates, and what is "
            f"said of how far the data narrowed them, draw on the data of all.{own}"
        )
    return found
