"""Numbers as people write them: decimal commas, grouped thousands, missing and censored values."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from seasonal.errors import InputError
from seasonal.tables.context import Ambiguous, Context
from seasonal.tables.grid import Column, Exact, Table
from seasonal.tables.names import fold

_MISSING = re.compile(
    r"[-–—.?*_/x ]*|n[./ ]?[adr]\.?|s[./]?[di]\.?|nan|<na>|null|none|m|mq|missing|unknown|no data|"
    r"not (available|reported)|suppressed|manquante?|inconnu|sin datos?|sem dados?|\\n|"
    r"#(n/[ad]|div/0!|value!|valeur!|¡?valor!|ref!|num!|null!|name\?)"
)
_TRACE = re.compile(r"t|tr|traces?|traza|traco|ip")
_CENSORED = re.compile(r"(<=|≤|<|1 ?(?:-|–|to) ?) ?(\d{1,4})")
_SHAPES = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
        rf"|(?={point}\d))({point}\d*)?([eE][+-]?\d+)?"
    )
    for mark, point, group in [(".", r"\.", ","), (",", ",", r"\.")]
}
_OTHER = {".": ",", ",": "."}
_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -32768]
_WEATHER_CODES = [999, 999.9, 9999, 9999.9, 99999, 32766, 32767]


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    return text.rstrip("*†")


def _number(text: str, mark: str) -> float | None:
    if isinstance(text, Exact):
        return float(text)
    text = _tidy(text)
    if not _SHAPES[mark].fullmatch(text):
        return None
    if mark == "." and text.replace(".", "").isdigit():
        return float(text)
    return float(re.sub(f"[{_OTHER[mark]} '’]", "", text).replace(",", "."))


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark, or a censored count."""
    text = _tidy(text)
    return any(p.fullmatch(text) for p in (_SHAPES["."], _SHAPES[","], _CENSORED))


def is_censored(text: str) -> bool:
    """Whether a cell gives only the bounds of a count, as <5 and 1-4 do."""
    return bool(_CENSORED.fullmatch(_tidy(text)))


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return bool(_MISSING.fullmatch(fold(text)))


def is_numeric(column: Column) -> bool:
    """Whether a column holds numbers, as far as it holds anything."""
    return column.mostly(lambda text: is_number(text) or is_missing(text)) or not column.sample


def _marks(column: Column) -> tuple[set[str], list[str]]:
    """The decimal marks that a column's cells prove, and cells such as 1,234 that prove neither."""
    proven: dict[str, int] = {".": 0, ",": 0}
    doubtful = []
    for text in column.texts:
        if ("." in text or "," in text) and not isinstance(text, Exact):
            fits = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(_tidy(text))]
            if len(fits) == 2:
                doubtful.append(text)
            elif fits:
                proven[fits[0]] += 1
                if proven[fits[0]] > 1000:
                    break
    most = max(proven.values())
    return {mark for mark, count in proven.items() if count and count == most}, doubtful


def _out_of_reach(values: np.ndarray, coded: np.ndarray) -> np.ndarray:
    """Which values are over twice as far from 0 as any on their side that is not a code."""
    plain = values[~coded & ~np.isnan(values)]
    return (values < 2 * plain.min(initial=0)) | (values > 2 * plain.max(initial=0))


class Numbers:
    """Parses the numeric columns of one table, which share their evidence on the decimal mark."""

    def __init__(self, columns: Iterable[Column], table: Table, context: Context) -> None:
        self._context = context
        self._separator = table.separator
        self._ours = table.provider == "seasonal" and table.separator == ","
        self._evidence = {column.name: _marks(column) for column in columns}
        self._proven = set().union(*(marks for marks, _ in self._evidence.values()))

    def _mark(self, column: Column, kind: str) -> str:
        own, doubtful = self._evidence.get(column.name) or _marks(column)
        given = self._context.options.decimal
        if given and not (self._context.shared and self._proven == {_OTHER[given]}):
            return given
        if own or not doubtful or self._ours:
            return "," if own == {","} else "."
        seen = "," if "," in doubtful[0] else "."
        if kind == "temperature":
            return seen
        # Whole numbers under 1,000 beside cells that all end in three digits are grouped counts.
        grouped = kind == "count" and any(re.fullmatch(r"\d\d\d?", t) for t in column.texts)
        if len(self._proven) == 1 and not (grouped and self._proven == {seen}):
            return next(iter(self._proven))
        if seen == "," and self._separator == "," and not self._proven:
            return "."
        if grouped and len(doubtful) >= 3 and seen not in self._proven:
            self._context.note(
                f"Read {doubtful[0]!r} in {column.name!r} as a count in thousands; "
                "--decimal overrides this."
            )
            return _OTHER[seen]
        if seen == "." and kind != "count" and self._separator != ";":
            return "."
        rows = np.flatnonzero(column.where(set(doubtful).__contains__))
        if not len(rows):
            return "."
        raise Ambiguous(
            f"{column.cite(rows[0])} may have a decimal mark or a thousands separator, and no "
            "other cell tells which. Give the decimal mark: --decimal . or --decimal ,"
        )

    def read(self, column: Column, kind: str) -> np.ndarray:
        """The values of a "count", "temperature", "rainfall" or "other" column; NaN if missing."""
        return self._read(column, kind, censoring=False)[0]

    def read_cases(self, column: Column) -> tuple[np.ndarray, ...]:
        """The counts, and the least and the largest possible count of each censored cell."""
        return self._read(column, "count", censoring=True)

    def _read(self, column: Column, kind: str, censoring: bool) -> tuple[np.ndarray, ...]:
        mark = self._mark(column, kind)
        values, least, most = np.full((3, len(column.texts)), np.nan)
        bad = np.zeros(len(values), bool)
        for i, text in enumerate(column.texts):
            if (value := _number(text, mark)) is not None:
                values[i], bad[i] = value, math.isinf(value)
            elif censoring and (bound := _CENSORED.fullmatch(_tidy(text))):
                most[i] = int(bound[2]) - (bound[1] == "<")
                least[i] = bound[1].startswith("1")
                bad[i] = most[i] < least[i]
            elif kind == "rainfall" and _TRACE.fullmatch(fold(text)):
                values[i] = 0
                self._context.note(f"Read traces of rain in {column.name!r} as 0.")
            else:
                bad[i] = not is_missing(text)
        if bad.any():
            rows = bad[column.index]
            if _number(column.text(int(rows.argmax())), _OTHER[mark]) not in (None, math.inf):
                raise InputError(
                    f"{column.cite(int(rows.argmax()))} does not fit the decimal mark {mark!r}. "
                    "Use one mark throughout, and check --decimal."
                )
            column.refuse(rows, "is not a number. Correct it, or leave the cell empty.")
        coded = np.isin(values, _CODES)
        if kind != "count":
            coded |= np.isin(values, _WEATHER_CODES) | (np.abs(values) >= 1e19)
        if kind == "other":  # 999 is no temperature, but it may be a pressure
            real = coded & ~_out_of_reach(values, coded)
            if real.any():
                self._context.note(
                    f"Kept {values[real][0]:g} in {column.name!r}, since other values come near "
                    "it. If it stands for a missing value, empty the cell."
                )
            coded &= ~real
        if coded.any():
            codes = ", ".join(f"{code:g}" for code in np.unique(values[coded]))
            self._context.note(f"Read {codes} in {column.name!r} as missing.")
            values[coded] = np.nan
        if "," in "".join(column.sample) and mark == ",":
            self._context.note("Read commas in numbers as decimal marks.")
        return values[column.index], least[column.index], most[column.index]
