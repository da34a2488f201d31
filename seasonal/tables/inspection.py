"""What was understood of a file, for people to check."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .gaps import span_text
from .records import Cases, Weather

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Inspection:
    """A file's cases, weather or both, with the choices made in reading it.

    `population` names the column of population, and `group` the rows that `cases_column` chose
    from a long file. Each is empty if there is none.
    """

    records: Cases | Weather
    facts: tuple[tuple[str, str], ...] = ()
    population: str = ""
    group: str = ""

    @property
    def cases(self) -> Cases | None:
        """The cases, if the file has any."""
        return self.records if isinstance(self.records, Cases) else None

    @property
    def weather(self) -> Weather | None:
        """The weather, if the file has any."""
        return self.records.weather if isinstance(self.records, Cases) else self.records

    def to_frame(self) -> "pd.DataFrame":
        """The table as understood, with nothing filled in.

        Returns:
            A DataFrame with the columns of `Cases.to_frame`.
        """
        return self.records.to_frame()

    def describe(self) -> list[tuple[str, str]]:
        """Labelled lines on the container, columns, units, calendar, span, locations and gaps.

        Returns:
            A list of (label, text) pairs.
        """
        records = self.records
        span = span_text(records.start.min(), records.end.max())
        if self.weather is not None and self.weather.normals:
            span = "monthly normals, with no year"
        lines = [*self.facts, ("Span", f"{span}; {len(records):,} rows")]
        if names := records.locations:
            shown = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
            lines.append(("Locations", f"{len(names):,}: {shown}"))
        lines.append(("Gaps", "; ".join(self._gaps()) or "none"))
        return lines + [("Note", note) for note in records.notes]

    def _gaps(self) -> list[str]:
        records, found = self.records, []

        def place(i: int) -> str:
            return "" if records.location is None else f" in {records.location[i]}"

        absent = records.start[1:] > records.end[:-1]
        if records.location is not None:
            absent &= records.location[1:] == records.location[:-1]
        if absent.any():
            i = int(absent.argmax())
            first = span_text(records.end[i], records.start[i + 1])
            found.append(f"{absent.sum():,} stretch(es) with no rows, first {first}{place(i)}")
        columns = {
            "cases": getattr(self.cases, "values", None),
            "population": getattr(self.cases, "population", None),
            "completeness": getattr(self.cases, "completeness", None),
            "temperature": getattr(self.weather, "temperature", None),
            "rainfall": getattr(self.weather, "rainfall", None),
        }
        for name, values in [*columns.items(), *getattr(self.weather, "covariates", {}).items()]:
            if values is not None and (missing := np.isnan(values)).any():
                i = int(missing.argmax())
                found.append(
                    f"no {name} in {missing.sum():,} row(s), first {records.start[i]}{place(i)}"
                )
        return found
