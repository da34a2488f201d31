"""What one reading of one table is asked for, and what it has decided so far."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from seasonal.errors import CHECK, InputError, unknown

from .grid import Column, Table
from .options import ReadOptions, flag
from .plausibility import Ambiguous as Ambiguous
from .records import match_name

Want = Literal["cases", "weather", "any"]
_FOR_EITHER_FILE = {"time_column", "location_column", "location", "sheet", "day_first"}


class NotHere(InputError):
    """The sheet does not hold the table that is wanted, so another sheet may."""


@dataclass
class Context:
    """The options of a reading, and its account of itself.

    With `shared`, the options serve two files, so one that does not fit this file is set aside in
    `unfit` rather than raised.
    """

    options: ReadOptions
    want: Want
    shared: bool = False
    notes: list[str] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    unfit: dict[str, InputError] = field(default_factory=dict)
    absent: dict[str, InputError] = field(default_factory=dict)
    """With `shared`, why each covariate or condition that this file lacks could not be used."""
    group: str | None = None
    """The rows that --cases-column chose in place of a column, as `COLUMN=VALUE`."""

    def note(self, text: str) -> None:
        """Record something that was guessed, dropped or filled."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """Record a doubt that the user must see: a note that is also a warning."""
        self.note(CHECK + text.removeprefix(CHECK))

    def added_over(self, columns: Collection[Column]) -> list[Column]:
        """Those of the columns that --add-over names."""
        text = self.options.add_over
        if text is None or self.want == "weather":
            return []
        parts = [text] if find_column(text, columns) else text.split(",")
        return [column for part in parts if (column := find_column(part, columns))]

    def misfit(self, option: str, error: InputError) -> None:
        """Raise `error`, unless the option may be meant for the other file."""
        if not (self.shared and option in _FOR_EITHER_FILE):
            raise error
        self.unfit[option] = error

    def lacks(self, option: str, item: str, error: InputError) -> None:
        """Raise `error`, unless the other file may have this item of a repeatable option."""
        if not self.shared:
            raise error
        self.absent[f"{flag(option)} {item!r}"] = error

    def group_remedy(self) -> str:
        """What to add to advice to set --cases-column, if that is in use for a group."""
        if self.group is None:
            return ""
        return f" To free --cases-column for that, choose the rows with --where {self.group!r}."

    def declined(self, option: str) -> bool:
        """Whether the user set a column option to 'none'."""
        return (getattr(self.options, option) or "").strip().lower() == "none"

    def named(self, table: Table, option: str, joint: str = ",") -> list[Column]:
        """The columns that an option names; none if it is not set."""
        text = getattr(self.options, option)
        if text is None or self.declined(option):
            return []
        columns = [*table.set_aside(), *table.columns]
        found = []
        for part in [text] if find_column(text, columns) else split_names(text, joint):
            if (column := find_column(part, columns)) is None:
                error = unknown(flag(option), part.strip(), [c.name for c in table.columns])
                self.misfit(option, NotHere(str(error)))
                return []
            if column not in table.columns:
                other = "completeness_column" if column is table.completeness else "covariates"
                raise InputError(
                    f"Both {flag(option)} and {flag(other)} name {column.name!r}. Drop one of them."
                )
            found.append(column)
        return found


def split_names(text: str, joint: str) -> list[str]:
    """The names in a list. A plus sign that no name follows ends one, as in "60-79+80+"."""
    return re.split(r"\+(?=\s*[^+\s])", text) if joint == "+" else text.split(joint)


def find_column(text: str, columns: Collection[Column]) -> Column | None:
    """The column that the user means by `text`."""
    known = {column.label: column for column in columns}
    known |= {column.name: column for column in columns}
    name = match_name(text, known)
    return None if name is None else known[name]


def listed(columns: list[Column]) -> str:
    """The names of some columns, for a message."""
    names = ", ".join(repr(column.name[:80]) for column in columns[:12])
    return names + (f" and {len(columns) - 12:,} more" if len(columns) > 12 else "")
