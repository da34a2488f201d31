"""A plan in words, a table and a picture."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from fitting.reports.html import Section, page, picture
from fitting.reports.wording import Block, as_html, as_text, figure
from seasonal.internal import day_in_words, schedules, structure_of, style

if TYPE_CHECKING:
    from .plans import Plan


def _day(plan: "Plan", day: float) -> str:
    if structure_of(plan.model).period != 365:
        return f"day {day:.1f}"
    return f"{day_in_words(day)} (day {day:.0f})"


def _title(plan: "Plan") -> str:
    return (
        f"A plan for {plan.name} that minimises {'R0' if plan.minimise == 'r0' else 'yearly cases'}"
    )


def _rows(plan: "Plan") -> list[list[str]]:
    rows = [["intervention", "coverage", "start", "efficacy", "lasts", "spend"]]
    by_product = {own.name for own in schedules(plan.model) if own.product}
    for name, coverage in plan.coverage.items():
        p, start, lasts = plan.model.params, "", "all year"
        if name in plan.start:
            flat = np.ptp(plan.curves[name]) <= 1e-6 * np.max(plan.curves[name])
            start = "any day" if flat else _day(plan, plan.start[name])
            lasts = "at once"
            if name in by_product:
                lasts = "as the product does"
            elif f"{name}_half_life" in p:
                lasts = f"half-life {p[f'{name}_half_life']:g} days"
            elif f"{name}_duration" in p:
                lasts = f"{p[f'{name}_duration']:g} days"
        rows.append(
            [
                name,
                f"{coverage:.0%}",
                start,
                f"{p[f'{name}_efficacy']:.0%}",
                lasts,
                figure(coverage * plan.costs[name]),
            ]
        )
    return rows if plan.budget is not None else [row[:-1] for row in rows]


def _outcomes(plan: "Plan") -> list[str]:
    change = f"from {figure(plan.r0_before)} to {figure(plan.r0)}"
    if plan.r0_before:
        change += f" ({plan.r0 / plan.r0_before - 1:+.0%})"
    sentences = [f"R0 goes {change}."]
    if not plan.r0_determined:
        sentences = [f"At the best fit, whose R0 the data do NOT determine, R0 goes {change}."]
    value, low, high = plan.averted
    if np.isfinite(value):
        interval = f" (90% interval {figure(low)} to {figure(high)})" if np.isfinite(high) else ""
        sentences.append(
            f"In the long run, a year's cases go from {figure(plan.cases_before)} to "
            f"{figure(plan.cases)}, "
            f"which averts {figure(value)}{interval}."
        )
    if plan.least_coverage is None:
        enough = (
            "No coverage brings R0 below 1: full coverage, at its best timing, leaves "
            f"{figure(plan.r0_at_full)}."
        )
    elif plan.least_coverage == 0:
        enough = "R0 is below 1 already, with no intervention."
    else:
        timing = "".join(
            f", with {name} from {_day(plan, day)}" for name, day in plan.least_start.items()
        )
        each = " of each intervention" * (len(plan.coverage) > 1)
        enough = (
            f"The least coverage{each} that brings R0 below 1 is {plan.least_coverage:.1%}{timing}."
        )
    sentences.append(enough if plan.r0_determined else f"At the best fit only: {enough}")
    least, most = plan.least_coverage_interval
    if np.isfinite(least) and most > 0:
        highest = f"{most:.0%}" if most <= 1 else "more than full coverage"
        sentences.append(f"The 90% interval for the coverage needed is {least:.0%} to {highest}.")
    return sentences


def _blocks(plan: "Plan") -> list[Block]:
    return [
        (_title(plan), [], _rows(plan)),
        ("Outcome", _outcomes(plan), []),
        ("Warnings", plan.warnings, []),
    ]


def summary(plan: "Plan") -> str:
    return as_text(_blocks(plan))


def notebook(plan: "Plan") -> str:
    return as_html(_blocks(plan))


def start_days(plan: "Plan", ax: Axes | None = None) -> Axes:
    ax, by_r0, period = style.axes(ax), plan.minimise == "r0", structure_of(plan.model).period
    before, best = (plan.r0_before, plan.r0) if by_r0 else (plan.cases_before, plan.cases)
    ax.axhline(before, color=style.GREY, ls="--", label="no intervention")
    for k, (name, values) in enumerate(plan.curves.items()):
        if not plan.coverage[name]:
            continue
        look = style.line_style(k)
        ax.plot([*values.index, period], [*values, values.iloc[0]], label=style.plain(name), **look)
        ax.plot(plan.start[name], best, "o", color=look["color"], clip_on=False)
    if by_r0 and plan.r0_determined and best < 1.5 and before > 1:
        style.threshold_line(ax)
    if not by_r0:
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: figure(y) if y else "0"))
    style.year_axis(ax, period)
    ax.set(
        xlabel="start day",
        ylabel=("R0" if by_r0 else "cases a year") + " at the best fit" * (not plan.r0_determined),
    )
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    return ax


def html(plan: "Plan") -> str:
    caption = "Each line moves one start day, with the others as planned. A dot marks the plan."
    pictures = [picture(caption, plan.plot)] if plan.start else []
    budget = "Coverages as given" if plan.budget is None else f"Budget {plan.budget:g}"
    sections = [
        Section("The plan", table=_rows(plan)),
        Section("Outcome", _outcomes(plan)),
        Section("Warnings", bullets=plan.warnings, alert=True),
        Section("When to start", pictures=pictures),
    ]
    days = structure_of(plan.model).period
    repeat = "year" if days == 365 else f"{days:g} days"
    return page(_title(plan), f"{budget}; repeated every {repeat}", sections)
