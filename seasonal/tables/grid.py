"""Cells as small integers that index a pool of distinct texts.

Each distinct text is cleaned and parsed once however often it occurs, and reshaping a table moves
only integers. This is what keeps time and memory linear.
"""

import datetime
import itertools
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from seasonal.errors import InputError

from . import limits
from .writing import FORMULA

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\u2060\ufeff]")


class Exact(str):
    """The text of a cell that was stored as a number, so its point is a decimal point."""

    __slots__ = ()


def cell_text(value: Any) -> str:
    """A cell as tidy text: empty if blank, ISO if a date."""
    if isinstance(value, str):
        if not (value.isascii() and value.isprintable()):
            value = unicodedata.normalize("NFC", _INVISIBLE.sub("", value))
        text = " ".join(value.split())
        if text[:1] == "'" and FORMULA.match(text):
            return text[1:].strip()
        return text[2:-1] if text[:2] == '="' and text.count('"') == 2 and text[-1] == '"' else text
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, int | np.integer):
        return Exact(int(value))
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else Exact(str(value).removesuffix(".0"))
    if isinstance(value, pd.Period):
        if value.end_time - value.start_time < pd.Timedelta(hours=23):
            return value.start_time.isoformat()
        return f"{value.start_time.date()}/{value.end_time.date()}"
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return cell_text(str(value))


@dataclass
class Grid:
    """A sheet before its header is known. Code 0 is the blank cell."""

    codes: np.ndarray
    pool: list[str]
    rows: np.ndarray
    """The number by which the user knows each row."""
    widths: np.ndarray | None = None
    """For text files, how many cells each line had."""
    separator: str | None = None
    names: list[str] | None = None
    """The header, where the source has one of its own."""

    def texts(self, i: int | np.integer) -> list[str]:
        """The cells of one row."""
        return [self.pool[code] for code in self.codes[i].tolist()]

    @classmethod
    def from_rows(
        cls, rows: Iterable[Sequence[Any]], check: Callable[[Iterable[Any]], None] | None = None
    ) -> "Grid":
        """Pool ragged rows, numbered from 1, and drop the blank ones.

        `check` sees the distinct cells before they are tidied.
        """
        index: dict[Any, int] = defaultdict(itertools.count().__next__)
        code = index.__getitem__
        code("")
        flat, lengths = array("i"), array("i")
        rows, width = iter(rows), 0
        while chunk := list(itertools.islice(rows, 256)):
            lengths.extend(map(len, chunk))
            width = max(width, *lengths[-len(chunk) :])
            limits.check_cells(len(lengths), max(width, 1))
            flat.extend(map(code, itertools.chain.from_iterable(chunk)))
        if check is not None:
            check(index)
        pool = [cell_text(value) for value in index]
        index.clear()
        kept = np.arange(len(pool), dtype=np.int32) * np.array([text != "" for text in pool])
        widths = np.asarray(lengths)
        codes = np.zeros((len(widths), width), np.int32)
        codes[np.arange(width) < widths[:, None]] = kept[np.asarray(flat)]
        used = codes.any(axis=1)
        return cls(codes[used], pool, np.flatnonzero(used) + 1, widths[used])


@dataclass(eq=False)
class Column:
    """One column: `pool[codes[i]]` is the text that came from row `rows[i]` of the source."""

    name: str
    codes: np.ndarray
    pool: Sequence[str]
    rows: np.ndarray
    label: str = ""
    """The header cell itself, when `name` also has words from the rows around it."""

    def __post_init__(self) -> None:
        self.label = self.label or self.name

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, list[str]]:
        index, codes = pd.factorize(self.codes)
        return index.astype(np.int32), [self.pool[code] for code in codes.tolist()]

    @property
    def index(self) -> np.ndarray:
        """For each row, the position of its text in `texts`."""
        return self._distinct[0]

    @property
    def texts(self) -> list[str]:
        """The distinct cells, in order of appearance."""
        return self._distinct[1]

    @cached_property
    def sample(self) -> list[str]:
        """Up to 200 cells that are not blank, from all along the column."""
        codes = self.codes[self.codes != 0]
        picks = np.linspace(0, len(codes) - 1, min(len(codes), 200)).astype(int)
        return [self.pool[code] for code in codes[picks].tolist()]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether at least half of the cells that are not blank pass `test`."""
        return 2 * sum(bool(test(text)) for text in self.sample) >= max(1, len(self.sample))

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """For each row, whether its cell passes `test`."""
        return np.array([bool(test(text)) for text in self.texts], dtype=bool)[self.index]

    def text(self, i: int) -> str:
        """The cell at position `i`."""
        return self.pool[self.codes[i]]

    def take(self, keep: np.ndarray) -> "Column":
        """Some of the rows."""
        return replace(self, codes=self.codes[keep], rows=self.rows[keep])

    def blanked(self, mask: np.ndarray) -> "Column":
        """The column with the masked cells made blank."""
        return replace(self, codes=np.where(mask, 0, self.codes))

    def rewritten(self, change: Callable[[str], str]) -> "Column":
        """The column with `change` applied to each cell that is not blank."""
        pool = ["", *(text and change(text) for text in self.texts)]
        codes = np.array([i if text else 0 for i, text in enumerate(pool)], np.int32)
        return replace(self, codes=codes[self.index + 1], pool=pool)

    def filled_down(self) -> "Column":
        """Labels that are written once a group, as in merged cells, repeated on every row."""
        blank = self.codes == 0
        repeats = (self.codes[1:] == self.codes[:-1]) & ~blank[1:]
        if not blank.any() or repeats.any():
            return self
        last = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
        return replace(self, codes=self.codes[last])

    def cite(self, i: int) -> str:
        """The start of a message about the cell at position `i`."""
        return f"Row {self.rows[i]}, column {self.name[:80]!r}: {self.text(i)[:60]!r}"

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise an error that cites the first cell for which `bad` is true, if there is one."""
        if bad.any():
            more = f" ({bad.sum() - 1:,} more row(s) have this fault.)" if bad.sum() > 1 else ""
            raise InputError(f"{self.cite(int(bad.argmax()))} {problem}{more}")


@dataclass
class Table:
    """Named columns of equal length, and what is known about them from outside the cells."""

    columns: list[Column]
    preamble: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    separator: str | None = None
    provider: str | None = None
    """The service whose layout this is, such as "GSOD"."""
    from_grid: bool = False
    """Whether the periods ran across the columns."""
    covariates: dict[str, Column] = field(default_factory=dict)
    """The columns that the user named as covariates, kept apart from those left to guess at."""
    completeness: Column | None = None
    """The column that the user named as the share of reports received, also kept apart."""
    dropped: tuple[str, ...] = ()
    """The names of the columns that served only to choose the rows."""

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    def take(self, keep: np.ndarray) -> "Table":
        """Some of the rows."""
        if keep.dtype == bool and keep.all():
            return self
        columns = [column.take(keep) for column in self.columns]
        covariates = {name: column.take(keep) for name, column in self.covariates.items()}
        completeness = self.completeness and self.completeness.take(keep)
        return replace(self, columns=columns, covariates=covariates, completeness=completeness)

    def set_aside(self) -> list[Column]:
        """The columns that are kept apart from `columns`."""
        return [*self.covariates.values(), *filter(None, [self.completeness])]

    def get(self, name: str) -> Column | None:
        """The column with this header, in any letter case."""
        return next((c for c in self.columns if c.label.lower() == name.lower()), None)

    def swap(self, old: Column, new: Column) -> None:
        """Put `new` in the place of `old`."""
        self.columns[self.columns.index(old)] = new


def group(keys: Iterable[np.ndarray], length: int) -> np.ndarray:
    """A number from 0 for each distinct combination of the keys, in order of appearance."""
    groups = np.zeros(length, np.int64)
    for key in keys:
        index, distinct = pd.factorize(key)
        groups = pd.factorize(groups * len(distinct) + index)[0]
    return groups


def first_rows(groups: np.ndarray) -> np.ndarray:
    """The position at which each group, numbered as by `group`, first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))
