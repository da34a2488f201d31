"""The result of running scenarios."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from fitting.estimation.posterior import interval_ends
from fitting.reports.wording import Text, as_html, as_text
from fitting.result import Fit
from fitting.saving.folders import write_files
from seasonal import InputError
from seasonal.internal import Campaigns, cost_effectiveness, csv_text, unknown

from . import money, report
from .runs import ALL, Paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = ("projection.csv", "cost_effectiveness.csv", "allocation.csv", "report.html")


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """Cases under each scenario, and those that each averts against the first. Print it.

    Cases are those that would be reported, with complete reporting. Each figure is a mean over the
    draws, so that parts add up to their totals, with a 90% interval from `low` to `high`.

    Attributes:
        scenarios: their names. The first is the baseline.
        until: the day after the last.
        warnings: reasons for doubt, and what is extrapolated.
        assumptions: what was taken to be so.
    """

    scenarios: tuple[str, ...]
    until: np.datetime64
    warnings: list[str]
    assumptions: list[str]
    _tables: dict[str, Campaigns | None]
    _rounds: dict[str, dict[str, Campaigns]]  # by location and scenario
    _fits: dict[str, Fit]
    _paths: dict[str, Paths]

    def _by_period(self, place: str, by: str, series: str | None) -> dict[Any, np.ndarray]:
        """The cases of each year or month, by scenario and draw, in one location or in `ALL`."""
        found: dict[Any, np.ndarray] = {}
        for paths in self._paths.values() if place == ALL else [self._paths[place]]:
            chosen = [name == series or series is None for name in paths.series]
            cases = paths.cases[:, :, chosen].sum(axis=2)
            periods = paths.edges[:-1].astype("datetime64[Y]" if by == "year" else "datetime64[M]")
            for period in np.unique(periods):
                key = int(str(period)) if by == "year" else str(period)
                found[key] = found.get(key, 0.0) + cases[:, :, periods == period].sum(axis=2)
        return dict(sorted(found.items()))

    def to_frame(
        self, *, by: Literal["year", "month"] = "year", series: str | None = None
    ) -> pd.DataFrame:
        """A row for each scenario, location and year, from the start of the data.

        Args:
            by: "month" gives a column `month` in place of `year`.
            series: just one of a fit's series of cases, such as that of the under-fives.

        Returns:
            `scenario`, `location`, `year`, `cases`, `low`, `high`, `averted`, `averted_low` and
            `averted_high`. In rows of totals, `location` or `year` is "all".
        """
        if by not in ("year", "month"):
            raise unknown("choice of by", by, ("year", "month"))
        names = dict.fromkeys(name for own in self._paths.values() for name in own.series)
        if series is not None and series not in names:
            raise unknown("series", series, names)
        rows = []
        each = {place: self._by_period(place, by, series) for place in (*self._paths, ALL)}
        for k, scenario in enumerate(self.scenarios):
            for place, periods in each.items():
                for period, cases in (periods | {ALL: np.sum([*periods.values()], axis=0)}).items():
                    figures = (*_summary(cases[k]), *_summary(cases[0] - cases[k]))
                    rows.append((scenario, place, period, *figures))
        figures_named = ("cases", "low", "high", "averted", "averted_low", "averted_high")
        return pd.DataFrame(rows, columns=["scenario", "location", by, *figures_named])

    def _totals(self, place: str) -> np.ndarray:
        """By scenario and draw."""
        return np.sum([*self._by_period(place, "year", None).values()], axis=0)

    def _costs(self) -> np.ndarray:
        """By location and scenario."""
        ends = {place: fit._series.end for place, fit in self._fits.items()}
        return np.array([money.costs(self._tables, p, ends[p], self.until) for p in self._paths])

    def _costs_to_come(self, place: str) -> np.ndarray:
        """By scenario. The past cannot be undone, so one that lacks part of it costs infinity."""
        fit, costs = self._fits[place], np.full(len(self.scenarios), np.inf)
        problem, today = fit._problem, fit._series.end
        past = {own for own in problem.rounds if own.date < today}
        possible = {
            name: table
            for name, table in self._tables.items()
            if past <= {*self._rounds[place][name].rows}
        }
        possible = possible or self._tables  # no table tells the past, which has had its warning
        chosen = [name in possible for name in self.scenarios]
        costs[chosen] = money.costs(possible, place, today, self.until)
        return costs

    def _known(self, costs: np.ndarray) -> np.ndarray:
        if (lacking := np.isnan(costs).any(axis=0)).any():
            raise InputError(
                f"A campaign of the scenario {self.scenarios[lacking.argmax()]!r} has no cost. "
                "Fill in the column `cost` for each campaign that not every scenario has."
            )
        return costs

    def cost_effectiveness(self) -> pd.DataFrame:
        """The scenarios over all locations, cheapest first, with their incremental ratios.

        Returns:
            `scenario`, `cost`, `averted` with its interval, and `icer`: the extra cost of each
            extra case averted, `against` the next cheaper scenario that is not `dominated`.
            `dominance` is "strong" if another costs no more and averts no less, and "extended" if a
            mix of two does.
        """
        cases, costs = self._totals(ALL), self._known(self._costs()).sum(axis=0)
        averted = dict(
            zip(self.scenarios, (_summary(cases[0] - own) for own in cases), strict=True)
        )
        options = {
            name: (cost, averted[name][0]) for name, cost in zip(averted, costs, strict=True)
        }
        table = cost_effectiveness(options).rename(columns={"effect": "averted"})
        table.insert(2, "averted_low", [averted[name][1] for name in table.index])
        table.insert(3, "averted_high", [averted[name][2] for name in table.index])
        return table.rename_axis("scenario").reset_index()

    def allocate(self, budget: float) -> pd.DataFrame:
        """One scenario for each location, so as to avert the most cases within a `budget`.

        A scenario that leaves out a past campaign is never chosen.

        Returns:
            `location`, `scenario`, `cost` and `averted`, with a row for each location.
        """
        if np.ndim(budget) or not isinstance(budget, int | float | np.number) or not budget >= 0:
            raise InputError(f"The budget must be a number, 0 or more, not {budget!r}.")
        costs = self._known(np.array([*map(self._costs_to_come, self._paths)]))
        totals = [*map(self._totals, self._paths)]
        averted = np.array([np.nanmean(cases[:1] - cases, axis=1) for cases in totals])
        chosen = money.best_choice(costs, averted, float(budget))
        rows = [
            (place, self.scenarios[k], costs[i, k], averted[i, k])
            for i, (place, k) in enumerate(zip(self._paths, chosen, strict=True))
        ]
        return pd.DataFrame(rows, columns=["location", "scenario", "cost", "averted"])

    def plot(self, ax: "Axes | None" = None, *, location: str | None = None) -> "Axes":
        """Each scenario's cases by month, with its 90% interval, in one `location` or in all."""
        if location is not None and location not in (*self._paths, ALL):
            raise unknown("location", location, self._paths)
        return report.scenarios(self, ALL if location is None else location, ax)

    def summary(self, budget: float | None = None) -> str:
        """The totals, the cost-effectiveness, the allocation of any `budget`, and every warning."""
        return Text(as_text(report.blocks(self, self.to_frame(), budget)))

    def save(
        self,
        directory: str | PathLike[str],
        *,
        budget: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write projection.csv, report.html, cost_effectiveness.csv and any allocation.csv."""
        priced = not np.isnan(self._costs()).any()
        by_year = self.to_frame()
        tables = (
            by_year,
            self.cost_effectiveness() if priced else None,
            None if budget is None else self.allocate(budget),
        )
        files = {k: csv_text(x) for k, x in zip(FILES, tables, strict=False) if x is not None}
        write_files(directory, files | {FILES[-1]: report.html(self, by_year, budget)}, overwrite)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(report.blocks(self, self.to_frame(), None))


def _summary(draws: np.ndarray) -> tuple[float, float, float]:
    return float(np.nanmean(draws)), *interval_ends(draws)
