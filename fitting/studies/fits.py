"""The results for many locations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fitting.estimation.season import peak
from fitting.reports import country
from fitting.reports.wording import figure, r0_cell
from fitting.result import Fit
from seasonal.internal import Tabular, safe_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Tabular, Mapping[str, Fit]):
    """A mapping from each location that was fitted to its result.

    Attributes:
        failures: the others, each with its error.
        common: after pooling, each shared parameter's common `value`, its 90% interval from `low`
            to `high`, and the `least` and `most` among the locations.
        surveys: after pooling, the surveys of all locations together, `observed` and `fitted`.
        warnings: those that concern the whole.
    """

    results: dict[str, Fit]
    failures: dict[str, Exception]
    common: pd.DataFrame | None = None
    surveys: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, location: str) -> Fit:
        return self.results[location]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def to_frame(self) -> pd.DataFrame:
        """One row a location. `r0` is empty unless the data determine it."""
        rows = [
            {"location": place, "folder": safe_name(place), **_row(fit)}
            for place, fit in self.items()
        ]
        rows += [
            {"location": place, "folder": "", "status": "failed", "error": str(e)}
            for place, e in self.failures.items()
        ]
        return pd.DataFrame(rows).sort_values("location", ignore_index=True)

    def _table(self) -> tuple[str, list[list[str]]]:
        rows = [
            [
                place,
                _status(fit),
                r0_cell(fit),
                figure(fit.r0_averaged),
                f"{fit.correlation:.2f}",
                _against_means(fit),
            ]
            for place, fit in self.items()
        ]
        rows += [[place, "failed", *[""] * 4] for place in self.failures]
        header = ["location", "status", "R0 (90% interval)", "averaged R0", "correlation", "fit"]
        how = "fitted" if self.common is None else "fitted together"
        return f"{len(self)} of {len(rows)} locations {how}", [header, *sorted(rows)]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The locations ranked by R0, with their intervals."""
        return country.ranking(self, ax)


def _status(fit: Fit) -> str:
    return "converged" if fit.converged else "not converged"


def _loses_to_means(fit: Fit) -> bool:
    return fit.aic > fit.scores["monthly means"].aic


def _against_means(fit: Fit) -> str:
    return "WORSE than monthly means" if _loses_to_means(fit) else ""


def _row(fit: Fit) -> dict[str, Any]:
    return {
        "status": _status(fit),
        "r0": fit.r0 if fit.r0_determined else np.nan,
        "r0_low": fit.r0_interval[0],
        "r0_high": fit.r0_interval[1],
        "r0_best_fit": fit.r0,
        "r0_averaged": fit.r0_averaged,
        **{
            f"{name}{end}": number if e.determined or end else np.nan
            for name, e in fit.outputs.items()
            for end, number in (("", e.value), ("_low", e.low), ("_high", e.high))
        },
        "imported_share": fit.imported_share,
        "correlation": fit.correlation,
        "aic": fit.aic,
        "aic_monthly_means": fit.scores["monthly means"].aic,
        "loses_to_monthly_means": _loses_to_means(fit),
        **{name: estimate.value for name, estimate in fit.intervals.items()},
        "from_prior": " ".join(name for name, e in fit.intervals.items() if e.from_prior),
        "peak_day": np.nan if (day := peak(fit)) is None else day,
        "doubts": "; ".join(fit._doubts),
        "error": "",
    }
