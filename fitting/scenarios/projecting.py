"""Run scenarios from fits, and say what that assumes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fitting.estimation import thresholds
from fitting.problem import campaigns
from fitting.problem.campaigns import CampaignSource
from fitting.problem.terms import DRIFT_SD
from fitting.reports.wording import ELIMINATION, span
from fitting.result import Fit
from fitting.running.quiet import quietly
from seasonal import InputError, SolveError
from seasonal.internal import CHECK, DAY, Campaigns, progress_bar, uncertain, whole_number

from .projection import Projection
from .runs import ALL, Paths, run_scenarios

MOST_DRAWS, MOST_YEARS = 10_000, 50  # the second after the data


def project(
    fits: Fit | Mapping[str, Fit],
    scenarios: Mapping[str, CampaignSource],
    until: Any,
    draws: int = 200,
    *,
    seed: int = 0,
    progress: bool | None = None,
) -> Projection:
    """Run whole histories of campaigns from a fit's posterior, through the data and beyond.

    The same draws, future weather and future drift serve every scenario, so differences are paired.

    Args:
        fits: one `Fit`, or one for each location, as `fit_many` returns them.
        scenarios: for each name, a file or a DataFrame of campaigns, or None for none. Each is a
            whole history, past and future, so one that leaves out a past campaign shows what that
            averted. The first is the baseline.
        until: the last day, month or year to run through. The first of a month is not included.
        draws, seed: how many draws from the posterior, and their seed.
        progress: as in `fit`.

    Returns:
        A `Projection`.
    """
    failed = [*getattr(fits, "failures", ())]
    fits = _by_location(fits)
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise InputError(
            "`scenarios` must map names to tables of campaigns, as in {'none': None, 'nets': "
            "'nets.csv'}. The first is the baseline."
        )
    end, seed = _day_after(until, fits), whole_number("seed", seed, 0)
    draws = whole_number("draws", draws, 2, MOST_DRAWS)
    doubts = [f"There is no fit for {place}, so the totals leave it out." for place in failed]
    tables: dict[str, Campaigns | None] = {}
    rounds: dict[str, dict[str, Campaigns]] = {place: {} for place in fits}
    for name, source in scenarios.items():
        try:
            tables[str(name)] = table = campaigns.read(source)
            doubts += _on_table(str(name), table, [*fits, *failed], end)
            for place, fit in fits.items():
                rounds[place][str(name)] = campaigns.rounds_in(fit._problem.model, table, place)
        except InputError as error:
            raise InputError(f"In the scenario {name!r}: {error}") from None

    paths = {}
    with progress_bar("Running the scenarios", len(fits), progress) as tick, quietly():
        for place, fit in fits.items():
            each = [[x for x in own.rows if x.date < end] for own in rounds[place].values()]
            paths[place] = run_scenarios(fit, each, end, draws, seed)
            tick()

    notes = [note for own in rounds.values() for table in own.values() for note in table.notes]
    doubts += [note for note in notes if CHECK in note]
    for place, fit in fits.items():
        prefix = f"{place}: " if len(fits) > 1 else ""
        found = (*_on_runs(paths[place], [*tables]), *_on_fit(fit), *_on_past(fit, rounds[place]))
        doubts += [prefix + text for text in found]
        doubts += [*fit._input_doubts(), *fit._problem.base.notes]
    assumed = [note for note in notes if CHECK not in note]
    assumed += _assumptions(fits, rounds, paths, end)
    warnings, assumptions = ([*dict.fromkeys(texts)] for texts in (doubts, assumed))
    return Projection(tuple(tables), end, warnings, assumptions, tables, rounds, fits, paths)


def _by_location(fits: Any) -> dict[str, Fit]:
    fits = {fits.location: fits} if isinstance(fits, Fit) else fits
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise InputError("Scenarios need a Fit, or a mapping from each location to its Fit.")
    if ALL in fits:
        raise InputError(
            f"A location cannot be named {ALL!r}, which stands for the total. Rename it."
        )
    return dict(sorted(fits.items()))


def _day_after(until: Any, fits: Mapping[str, Fit]) -> np.datetime64:
    try:
        last = np.datetime64(str(until) if isinstance(until, int | np.integer) else until)
    except (TypeError, ValueError):
        last = np.datetime64("NaT")
    if np.isnat(last):
        raise InputError(f"`until` must be a date, such as '2026-12-31', not {until!r}.")
    if np.datetime_data(last.dtype)[0] in ("Y", "M"):
        end = (last + 1).astype("datetime64[D]")
    else:
        day = last.astype("datetime64[D]")
        end = day if day == day.astype("datetime64[M]") else day + DAY
    first, latest = (
        max(f._series.start for f in fits.values()),
        min(f._series.end for f in fits.values()),
    )
    if not first < end <= latest + MOST_YEARS * 366 * DAY:
        raise InputError(
            f"`until` must be after {first}, when the data begin, and at most {MOST_YEARS} years "
            f"after they end, but is {until}."
        )
    return end


def _on_table(
    name: str, table: Campaigns | None, places: list[str], end: np.datetime64
) -> Iterator[str]:
    if table is None:
        return
    yield from (note for note in table.notes if CHECK in note)
    if message := campaigns.left_out(table, places):
        yield message
    if late := sorted(row.date for row in table.rows if row.date >= end):
        yield f"{name!r} has a campaign on {late[0]}, after the last day, which does nothing here."


def _on_runs(paths: Paths, names: list[str]) -> Iterator[str]:
    failed = np.isnan(paths.cases[0, :, 0, 0])
    if failed.mean() >= 0.5:
        raise SolveError("The model could not be solved in most draws. Check the campaigns' sizes.")
    if failed.mean() > thresholds.FAILED_DRAWS:
        yield (
            f"The model could not be solved in {failed.mean():.0%} of the draws, which are left "
            "out."
        )
    monthly = paths.cases[:, ~failed].sum(axis=2)
    last_year, usual = monthly[:, :, -12:].mean(axis=2), monthly.mean(axis=2).max(axis=0)
    for name, own in zip(names, last_year, strict=True):
        if (share := np.mean(own < thresholds.ELIMINATED * usual)) > thresholds.ELIMINATING_DRAWS:
            yield f"In {share:.0%} of the draws, {name!r} {ELIMINATION}"


def _on_fit(fit: Fit) -> Iterator[str]:
    if reasons := fit._doubts:
        yield f"The fit is not to be trusted: {'; '.join(reasons)}."
    if not fit.r0_determined:
        yield f"The data do not determine R0, on which every effect rests: {fit.r0_doubt}."


def _on_past(fit: Fit, scenarios: Mapping[str, Campaigns]) -> Iterator[str]:
    """A fit takes any control that it is not told of for a part of the place."""
    known, today = {*fit._problem.rounds}, fit._series.end
    past = {name: {x for x in own.rows if x.date < today} for name, own in scenarios.items()}
    for name, own in past.items():
        if new := sorted(x.date for x in own - known):
            yield (
                f"{name!r} has a campaign on {new[0]}, before the data end, that the fit did not "
                "have. If it really took place, its effect now counts twice: fit again with the "
                "campaigns."
            )
    if not any(own >= {x for x in known if x.date < today} for own in past.values()):
        yield (
            "No scenario has all the past campaigns that the fit had, so none is what happened. A "
            "table is a whole history: add those rows, unless you mean to leave them out."
        )


def _assumptions(
    fits: Mapping[str, Fit],
    rounds: Mapping[str, Mapping[str, Campaigns]],
    paths: Mapping[str, Paths],
    end: np.datetime64,
) -> Iterator[str]:
    for place, fit in fits.items():
        problem, names = fit._problem, paths[place].series
        used = uncertain(x for table in rounds[place].values() for x in table.rows)
        for name, own in used.items():
            assert own.prior is not None
            how = (
                "is as the fit estimated it"
                if name in fit.estimates
                else f"is drawn from {span(own.prior.low, own.prior.high)} {own.unit}".rstrip()
            )
            yield f"{name}, the {own.description}, {how}."
        if not problem.of_cases:
            yield "No series counts the model's cases, so these are all of them, reported or not."
        elif len(problem.series) > 1 or problem.series.each[0].ages or problem.series.each[0].of:
            yield f"Cases are the sum of the series {', '.join(names)}."
        for day in (problem.series.start, end):
            if day != (year := day.astype("datetime64[Y]")):
                yield f"The figures for {year} are, at least in one location, of part of that year."
        if end > problem.series.end:
            yield (
                f"The data end on {problem.series.end - DAY}, and all after that is extrapolated. "
                "The population and the reporting stay as they last were."
            )
            if problem.climate is not None and problem.climate.span is not None:
                yield "The weather after its record is that of past years."
            for name in problem.parameters.terms.drifts.values():
                yield f"{name} goes on drifting at random, by about {DRIFT_SD:.0%} a year."
    yield (
        "Control that was in place during the data, and is in no table, goes on in every scenario. "
        "Coverage is even, and intervals are of expected cases, with no allowance for a wrong "
        "model."
    )
    if len(fits) > 1:
        yield "Locations do not infect each other. A row with no location acts, and costs, in each."
        yield (
            "Locations share their biology and its priors, so their draws rise and fall together. "
            "The interval of a total is therefore on the wide side."
        )
