"""Scenarios in words, tables and a picture."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from fitting.estimation.posterior import ENDS
from fitting.reports.figures import count_axis, middles
from fitting.reports.html import Section, page, picture
from fitting.reports.wording import Block, Rows, figure, span
from seasonal.internal import DAY, Campaigns, style

from .runs import ALL

if TYPE_CHECKING:
    from .projection import Projection

_MOST_CAMPAIGNS = 40  # that are listed for one scenario
_RATIOS = (
    "Each ratio is the extra cost of one more case averted, against the next cheaper scenario that "
    "is not dominated. Past campaigns that every scenario has are left out of the costs."
)
_DOMINANCE = {
    "strong": "dominated: another averts as much for no more",
    "extended": "dominated by a mix of two others",
    "equal": "the same as another",
}


def scenarios(projection: "Projection", place: str, ax: Axes | None = None) -> Axes:
    """A month that some location covers only in part would look like a fall, and is left out.

    The baseline lies on top, so that it shows where the scenarios are still the same.
    """
    ax, monthly = style.axes(ax), projection._by_period(place, "month", None)
    places = [*projection._paths] if place == ALL else [place]
    starts = np.array([*monthly], "datetime64[M]")
    first = max(projection._paths[own].edges[0] for own in places)
    whole = (starts >= first) & (starts + 1 <= projection.until)
    when, cases = middles(starts, starts + 1)[whole], np.array([*monthly.values()])[whole]
    for k, name in enumerate(projection.scenarios):
        look = style.line_style(k)
        ax.fill_between(
            when, *np.nanquantile(cases[:, k], ENDS, axis=1), color=look["color"], alpha=0.15, lw=0
        )
        ax.plot(
            when,
            np.nanmean(cases[:, k], axis=1),
            label=style.plain(name),
            zorder=3 - k / 100,
            **look,
        )
    today = min(projection._fits[own]._series.end for own in places)
    if today < projection.until:
        ax.axvline(date2num(today), color=style.GREY, ls=":", lw=1, label="end of the data")
    count_axis(ax, "cases a month")
    return ax


def _title(projection: "Projection") -> str:
    places = [*projection._paths]
    where = (
        f" in {len(places)} locations" if len(places) > 1 else f" in {places[0]}" * bool(places[0])
    )
    return f"Scenarios{where}, to {projection.until - DAY}"


def _with_interval(value: float, low: float, high: float) -> str:
    return "0" if value == low == high == 0 else f"{figure(value)} ({span(low, high)})"


def _rows(table: Any, columns: list[str], baseline: str) -> Rows:
    rows = [[*columns, "cases", f"averted against {baseline}"]]
    for row in table.itertuples():
        cases = _with_interval(row.cases, row.low, row.high)
        averted = _with_interval(row.averted, row.averted_low, row.averted_high)
        rows.append([*(str(getattr(row, name)) for name in columns), cases, averted])
    return rows


def _money_rows(projection: "Projection") -> Rows:
    if np.isnan(costs := projection._costs()).any() or not costs.any():
        return []
    rows = [["scenario", "cost", "cases averted", "cost per extra case averted"]]
    for row in projection.cost_effectiveness().itertuples():
        ratio = f"{figure(row.icer)}, against {row.against}" if row.against else "the cheapest"
        averted = _with_interval(row.averted, row.averted_low, row.averted_high)
        rows.append(
            [row.scenario, f"{row.cost:,.10g}", averted, _DOMINANCE.get(row.dominance, ratio)]
        )
    return rows


def _allocation(projection: "Projection", budget: float | None) -> Block:
    if budget is None:
        return "", [], []
    table = projection.allocate(budget)
    rows = [
        [place, name, f"{cost:,.10g}", figure(averted)]
        for place, name, cost, averted in table.itertuples(index=False)
    ]
    whole = (
        f"This spends {table['cost'].sum():,.10g}, and averts {figure(table['averted'].sum())} "
        "cases on average."
    )
    return (
        f"The best use of {budget:,.10g}",
        [whole],
        [["location", "scenario", "cost", "cases averted"], *rows],
    )


def blocks(projection: "Projection", table: Any, budget: float | None) -> list[Block]:
    """`table` is the projection's frame by year."""
    money = _money_rows(projection)
    totals = table[(table["location"] == ALL) & (table["year"] == ALL)]
    about = (
        "These are totals from the start of the data, as means with 90% intervals. Below 0, a "
        "scenario adds cases."
    )
    return [
        (_title(projection), [about], _rows(totals, ["scenario"], projection.scenarios[0])),
        ("Cost-effectiveness", [_RATIOS] * bool(money), money),
        _allocation(projection, budget),
        ("Warnings", projection.warnings, []),
        ("Assumptions", projection.assumptions, []),
    ]


def _campaigns(name: str, table: Campaigns | None) -> Section:
    if table is None or not table.rows:
        return Section(f"The scenario {name}", ["It has no campaigns."])
    rows = [["date", "to", "location", "intervention", "product", "ages", "coverage", "cost"]]
    for x in sorted(table.rows, key=lambda row: row.date)[-_MOST_CAMPAIGNS:]:
        last, cost = (
            "" if x.end is None else str(x.end - DAY),
            "" if x.cost is None else f"{x.cost:,.10g}",
        )
        rows.append(
            [
                str(x.date),
                last,
                x.location,
                x.intervention,
                x.product,
                x.ages,
                f"{x.coverage:.0%}",
                cost,
            ]
        )
    used = [k for k in range(len(rows[0])) if any(row[k] for row in rows[1:])]
    more = [f"These are the last {_MOST_CAMPAIGNS} of its {len(table.rows)} campaigns."]
    return Section(
        f"The scenario {name}",
        more * (len(table.rows) > _MOST_CAMPAIGNS),
        [[row[k] for k in used] for row in rows],
    )


def html(projection: "Projection", table: Any, budget: float | None) -> str:
    (title, about, totals), money, allocation, *_ = blocks(projection, table, budget)
    baseline = projection.scenarios[0]
    of_all, in_all = table["location"] == ALL, table["year"] == ALL
    by_place = _rows(
        table[~of_all & in_all].sort_values("location", kind="stable"),
        ["location", "scenario"],
        baseline,
    )
    caption = (
        "Each scenario's mean, with its 90% interval. Differences are surer than these bands "
        "suggest, since scenarios share their draws."
    )
    sections = [
        Section("Cases", about, totals, [picture(caption, partial(scenarios, projection, ALL))]),
        Section("Warnings", bullets=projection.warnings, alert=True),
        Section(*money),
        Section(*allocation),
        Section("What is assumed, and what is extrapolated", bullets=projection.assumptions),
        Section(
            "By year",
            table=_rows(
                table[of_all & ~in_all].sort_values("year", kind="stable"),
                ["year", "scenario"],
                baseline,
            ),
        ),
        Section("By location", table=by_place if len(projection._paths) > 1 else []),
        *(_campaigns(name, own) for name, own in projection._tables.items()),
    ]
    return page(title, f"The baseline is {baseline}", sections)
