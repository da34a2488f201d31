"""Plan interventions for a model or a saved fit."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from fitting.estimation import thresholds
from fitting.estimation.posterior import Interval
from fitting.problem.counts import everybody
from fitting.reports.wording import ELIMINATION, Text, figure
from fitting.result import Fit
from fitting.running.quiet import quietly
from fitting.saving import provenance, storage
from fitting.saving.folders import write_files
from seasonal import Climate, InputError, Model, SolveError, r0
from seasonal import interventions as library
from seasonal.internal import (
    CHECK,
    climate_for,
    csv_text,
    flat_values,
    in_background,
    progress_bar,
    unknown,
    yearly_cases,
)
from seasonal.internal import schedules as schedules_of

from . import report
from .baseline import CaseScale, is_whole
from .optimisation import Choice, Outcome, least_coverage, optimise
from .uncertainty import spread_of_plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
FILES = ("start_days.csv", "report.html", "plan.json")
READY_MADE = ("bed_nets", "spraying", "larviciding", "drug_rounds", "mass_drug_administration")


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The best use of some interventions. Print it for a summary.

    Attributes:
        coverage, start: for each intervention; one that acts all year has no start.
        r0_before, r0, cases_before, cases: without and with the plan. Cases are a year's on the
            periodic orbit, and for a fit they are reported cases, in an average year of its data.
        averted: those cases' difference, with a 90% interval if there was a fit or a product.
        least_coverage: the least common coverage that takes R0 to 1, with the starts
            `least_start`; None if full coverage does not, in which case it reaches `r0_at_full`.
        least_coverage_interval: for a fit, its 90% interval. An end is infinite where full coverage
            is not enough.
        r0_determined: false for a fit whose data do not determine R0.
        curves: the outcome against each intervention's start day, with the others as planned.
        model: the model with the plan in place.
    """

    name: str
    minimise: str
    budget: float | None
    costs: dict[str, float]
    coverage: dict[str, float]
    start: dict[str, float]
    r0_before: float
    r0: float
    r0_determined: bool
    cases_before: float
    cases: float
    averted: Interval
    least_coverage: float | None
    least_start: dict[str, float]
    r0_at_full: float
    warnings: list[str]
    curves: pd.DataFrame
    model: Model
    least_coverage_interval: tuple[float, float] = (np.nan, np.nan)

    def summary(self) -> str:
        return Text(report.summary(self))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The outcome against the start day."""
        return report.start_days(self, ax)

    def save(self, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write plan.json, start_days.csv and report.html."""
        document = {
            "format_version": FORMAT_VERSION,
            **{k: v for k, v in vars(self).items() if k not in ("curves", "model")},
            "averted": self.averted._asdict(),
            "params": flat_values(self.model),
            "versions": provenance.versions(),
        }
        contents = (
            csv_text(self.curves.reset_index()),
            report.html(self),
            storage.json_text(document),
        )
        write_files(directory, dict(zip(FILES, contents, strict=True)), overwrite)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return report.notebook(self)


def ready_made(name: str) -> Callable[..., Model]:
    if name not in READY_MADE:
        raise unknown("intervention", name, READY_MADE)
    return getattr(library, name)


def _budget(
    names: list[str], budget: float | None, costs: Mapping[str, float] | None
) -> dict[str, float]:
    for name in costs or {}:
        if name not in names:
            raise unknown("intervention", name, names)
    if costs and budget is None:
        raise InputError("Costs need a budget to split. Give budget= or --budget.")
    prices = {name: float((costs or {}).get(name, 1.0)) for name in names}
    if not all(0 < x < np.inf for x in (*prices.values(), 1.0 if budget is None else budget)):
        raise InputError("The budget and every cost must be positive numbers.")
    return prices


def plan(
    subject: Model | Fit,
    interventions: Iterable[str | Callable[[Model], Model]] = (),
    *,
    minimise: Literal["r0", "cases"] = "r0",
    budget: float | None = None,
    costs: Mapping[str, float] | None = None,
    params: Mapping[str, Any] | None = None,
    climate: Climate | None = None,
    progress: bool | None = None,
) -> Plan:
    """Find the start days, and the split of a budget, that minimise R0 or yearly cases.

    Args:
        subject: a model, or a fit, whose uncertainty is then carried into the cases averted.
        interventions: names from `seasonal.interventions`, or functions that wrap a model. Those
            that the model carries already are planned too.
        minimise: "r0" or "cases".
        budget, costs: the sum of cost × coverage may not pass the budget. A cost is that of full
            coverage, and 1 by default. With no budget the coverages stay as they were given.
        params, climate: override the model's.
        progress: as in `fit`.

    Returns:
        A `Plan`. Print it for a summary.
    """
    if minimise not in ("r0", "cases"):
        raise unknown("quantity to minimise", minimise, ("r0", "cases"))
    fit = subject if isinstance(subject, Fit) else None
    model = subject._under(climate) if isinstance(subject, Fit) else subject
    same_climate = climate is None
    beyond = [] if fit is None else fit._extrapolations(climate)
    climate = climate if fit is None else None
    for wrap in [interventions] if isinstance(interventions, str) else interventions:
        model = ready_made(wrap)(model) if isinstance(wrap, str) else wrap(model)
    model = model.replace(params=params, climate=climate_for(model, climate, periodic=True))
    if not (schedules := schedules_of(model)):
        raise InputError(
            f"There is nothing to plan. Name an intervention: {', '.join(READY_MADE)}."
        )
    prices = _budget([s.name for s in schedules], budget, costs)
    population = None
    if fit is not None and (problem := fit._problem).has_population:
        people = everybody(problem.model, problem.series, problem.settings)
        population = None if people is None else float(people(problem.series.end))

    def in_model(values: Mapping[str, Any], throw: bool = False, climate: Any = None) -> Any:
        return yearly_cases(model, values, climate, population=population, throw=throw)

    scale = CaseScale(fit, model, in_model, same_climate)

    def cases(values: Mapping[str, Any], throw: bool = False) -> Any:
        return scale.reported * in_model(values, throw)

    by_r0 = Outcome(lambda values: r0(model, values, throw=False), schedules)
    outcome = by_r0 if minimise == "r0" else Outcome(cases, schedules)
    given = Choice(
        *(
            np.array([model.params.get(f"{s.name}_{k}", 0.0) for s in schedules])
            for k in ("coverage", "start")
        )
    )
    nothing = by_r0.params(given._replace(coverage=0 * given.coverage))
    weather = () if model.climate is None else model.climate.notes
    cautions = [*model.notes, *(note for note in weather if note.startswith(CHECK))]
    with (
        progress_bar(f"Planning for {model.name}", 4, progress) as tick,
        quietly(),
        in_background() as start,
    ):
        start(lambda: cases(nothing))
        r0_before = float(r0(model, nothing))
        best = optimise(
            outcome, given, None if budget is None else np.array([*prices.values()]) / budget
        )
        chosen, r0_after = outcome.params(best), by_r0(best)
        tick()
        least, at_full = least_coverage(by_r0, best)
        tick()
        curves = {schedules[i].name: outcome.curve(best, i) for i in outcome.timed}
        try:
            factor = scale.to_fit()
            before, after = (factor * float(cases(v, throw=True)) for v in (nothing, chosen))
        except (InputError, SolveError) as error:
            if minimise == "cases":
                raise
            factor = before = after = np.nan
            cautions.append(f"Yearly cases could not be computed. {error}")
        if fit is not None and after < thresholds.ELIMINATED * before:
            cautions.append(f"The plan {ELIMINATION}")
        tick()
        timing = best if least is None else least
        spread = spread_of_plan(scale, by_r0, best, timing, set(params or ()), np.isfinite(before))
        tick()

    def starts(choice: Choice | None) -> dict[str, float]:
        return (
            {}
            if choice is None
            else {schedules[i].name: float(choice.start[i]) for i in outcome.timed}
        )

    return Plan(
        name=model.name + (f" in {fit.location}" if fit is not None and fit.location else ""),
        minimise=minimise,
        budget=budget,
        costs=prices,
        coverage={s.name: float(c) for s, c in zip(schedules, best.coverage, strict=True)},
        start=starts(best),
        r0_before=r0_before,
        r0=r0_after,
        r0_determined=fit is None or fit.r0_determined,
        cases_before=before,
        cases=after,
        averted=Interval(before - after, *spread.averted),
        least_coverage=None if least is None else float(least.coverage[0]),
        least_coverage_interval=spread.least_coverage,
        least_start=starts(least),
        r0_at_full=at_full,
        warnings=[
            *dict.fromkeys([*_fit_cautions(fit, factor), *beyond, *spread.cautions, *cautions])
        ],
        curves=pd.DataFrame(curves, index=pd.Index(outcome.days, name="start_day"))
        * (factor if minimise == "cases" else 1.0),
        model=model.replace(params=chosen),
    )


def _fit_cautions(fit: Fit | None, factor: float) -> list[str]:
    if fit is None:
        return []
    cautions = [
        "The plan holds the fit at its mean drift and mean year. Control that was in place during "
        "the data, and in no table of campaigns, is part of that fit, so the plan comes on top of "
        "it.",
        *fit._input_doubts(),
        *fit.warnings,
    ]
    if fit._problem.rounds:
        cautions.append(
            "The fit's dated campaigns are no part of the plan or its baseline, so the plan "
            "comes in their place. To go on from them, use `project`."
        )
    if (series := fit._of_cases) and not is_whole(series):
        cautions.append(
            f"Cases are the sum of the series {', '.join(own.series.name for own in series)}. The "
            "share averted is that of all the model's cases."
        )
    elif not series and fit._series.each[0].of is not None:
        cautions.append(
            "No series counts the model's cases, so these are all of them, reported or not."
        )
    elif abs(np.log(factor)) > np.log(1.25):
        cautions.insert(
            0,
            f"Left to itself, the model's mean year gives {figure(1 / factor)} times the cases of "
            "an average year of the fit, to which it was scaled. The model is sensitive to what "
            "the mean year leaves out, so the share of cases averted is in doubt too.",
        )
    if not fit.r0_determined:
        cautions.insert(
            0,
            "The data do not determine R0, so they do not determine the coverage that takes it "
            "below 1 either. The intervals lean on the parameters' plausible ranges.",
        )
    return cautions
