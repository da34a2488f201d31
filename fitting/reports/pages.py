"""The report of a fit."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from fitting.estimation.diagnostics import correlation
from fitting.estimation.season import peak
from seasonal.internal import LIMITS, day_in_words

from . import figures, wording
from .html import Picture, Section, page, picture

if TYPE_CHECKING:
    from fitting.result import Fit

_TWO_R0S = (
    "R0 follows the seasons and is the true threshold: a few infections spread exactly when it is "
    "above 1. The time-averaged R0 holds every rate at its yearly mean, and can fall on the wrong "
    "side of 1."
)
_GENERATIONS = " Both count host → vector as one generation; many papers quote the square."
_SEASON = (
    "R(t) is the R0 that would hold if one day's conditions lasted for ever. It shows when "
    "transmission is strongest, and is not a threshold."
)
_PRIORS = (
    "What the priors alone expect, before the data are seen. Data far outside the bands mean that "
    "the priors do not suit this place."
)
_SURVEYS = "Each survey, with its 95% interval."
_CHECKS = (
    ("Residuals should show no pattern.", figures.residuals),
    (
        "Bars outside the grey band mean that each error is like those before it.",
        figures.residual_autocorrelation,
    ),
)


def fit_report(fit: "Fit") -> str:
    def drawn(caption: str, figure: Callable[..., Axes], half: bool = False) -> Picture:
        return picture(caption, partial(figure, fit), half=half)

    drivers = () if fit.climate is None else fit.climate.variables
    weather = [name for name in drivers if name in LIMITS]
    climate = [
        drawn(caption, partial(figures.weather, names=names))
        for caption, names in (
            ("The weather that drove the model.", weather),
            *((f"The covariate {name}.", [name]) for name in drivers if name not in weather),
        )
        if names
    ]
    season = []
    if (day := peak(fit)) is not None:
        caption = f"The fitted force of infection peaks near {day_in_words(day)}."
        season.append(drawn(caption, figures.force_and_rain))
    if len(fit.season):
        season.append(drawn(_SEASON, figures.season))
    assumed, sources = wording.assumption_rows(fit), wording.source_sentences(fit)
    priors, checks, several = [], [], len(fit._series) > 1
    lead = [] if fit._has_cases else [drawn(_SURVEYS, figures.surveys_and_fit)]
    for own in fit._each if fit._has_cases else ():
        name = f"{own.series.name}: " * several
        caption = (
            f"{name}The correlation is {correlation(own.series.cases.values, own.fitted):.2f}."
        )
        lead.append(drawn(caption, partial(figures.data_and_fit, own=own)))
        if fit.prior_band.size:
            priors.append(drawn(name + _PRIORS, partial(figures.data_and_prior, own=own), several))
        for caption, figure in _CHECKS if np.sum(~np.isnan(own.residuals)) > 1 else ():
            checks.append(picture(name + caption, partial(figure, own), half=several))
    search = [drawn(wording.starts_sentence(fit), figures.waterfall, True)]
    if len(fit.loss):
        caption = f"The loss curve of {wording.optimiser_name(fit)}, from the best start."
        search.append(drawn(caption, figures.loss_curve, True))
    settings = fit.settings
    method = (
        f"Start: {settings.start}; {settings.starts} starts from seed {settings.seed}. result.json "
        "holds every setting, version and input hash."
    )
    two_r0s = _TWO_R0S + (_GENERATIONS if fit.declaration.get("vector_borne") else "")
    fixed = [
        [name, wording.figure(p["value"]), p["unit"]]
        for name, p in fit.declaration["parameters"].items()
        if name not in fit.estimates and isinstance(p["value"], float)
    ]
    by_age = wording.age_rows(fit)
    first_sentence, *about_r0 = wording.r0_sentences(fit)
    sections = [
        Section("Data and fit", table=wording.series_rows(fit), pictures=lead),
        Section("Main results", [first_sentence], wording.headline_rows(fit)),
        Section("By age", [wording.BY_AGE] * bool(by_age), by_age),
        Section("Warnings", bullets=fit.warnings, alert=True),
        Section("Reproduction number", [*about_r0, two_r0s]),
        Section("Surveys", table=wording.survey_rows(fit)),
        Section("Season of transmission", pictures=season),
        Section("Estimates", table=wording.estimate_rows(fit)),
        Section("From the priors", [wording.ASSUMED] if assumed else [], assumed),
        Section("The priors and their sources", bullets=sources, pictures=priors),
        Section("What the data leave open", bullets=wording.flat_sentences(fit)),
        Section("Climate", pictures=climate),
        *(
            [Section("R0 by year", [wording.BY_YEAR], wording.year_rows(fit))]
            if fit.r0_by_year
            else []
        ),
        Section(
            "Goodness of fit",
            ["Lower AIC is better."] if checks else [],
            wording.score_rows(fit),
            checks,
        ),
        Section("The search", pictures=search),
        Section(
            "Parameters held fixed", table=[["parameter", "value", "unit"], *fixed] if fixed else []
        ),
        Section("Notes", bullets=[*fit.notes, method]),
    ]
    return page(wording.title(fit), wording.subtitle(fit), sections)
