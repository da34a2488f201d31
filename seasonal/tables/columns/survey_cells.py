"""Taking apart cells such as "23.9% (20.3–27.4)" into a column for each figure."""

import re
from dataclasses import replace

import numpy as np

from seasonal.tables import names
from seasonal.tables.grid import Column
from seasonal.tables.surveys import INTERVAL

from . import survey_headers
from .numbers import is_missing, is_number

_FIGURE = r"-?(?:\d+(?:[.,]\d+)?|\.\d+) ?%?"
_LIMITS = re.compile(rf"({_FIGURE}) ?(?:--?|;|, |to|a) ?({_FIGURE})")
_BRACKETED = re.compile(rf"({_FIGURE})?[ ,;]*[(\[][ :,=]*(.*?) ?[)\]]( ?%)?")
_LABEL = re.compile(r"95 ?% ?(ci|ic|cri|ui)\b|\b(ci|ic|cri|ui) ?(95 ?%)?")


def split(text: str) -> tuple[str, str, str] | None:
    """The estimate, if any, and the two limits of a cell that holds an interval."""
    text = re.sub("[‐‑‒–—−]", "-", names.fold(text[:200]))
    text = _LABEL.sub("", text).strip(" :*†")
    bracketed = _BRACKETED.fullmatch(text)
    estimate, limits = (bracketed[1] or "", bracketed[2]) if bracketed else ("", text)
    if limits.count(",") == 1 and (bracketed or not is_number(limits.rstrip("% "))):
        found = _LIMITS.fullmatch(limits) or _LIMITS.fullmatch(limits.replace(",", ";"))
    else:
        found = _LIMITS.fullmatch(limits)
    return (estimate, found[1], found[2]) if found else None


def is_figure(text: str) -> bool:
    """Whether a cell is a number, a percentage or an interval."""
    return is_number(text.rstrip("% ")) or split(text) is not None


def _bare(text: str) -> str:
    """A figure without its percent sign; nothing for a mark of a missing value."""
    if is_missing(text):
        return ""
    return (text.rstrip("% ") or text) if text.endswith(("%", " ")) else text


def figure_columns(found: dict[str, Column]) -> tuple[dict[str, Column], np.ndarray]:
    """A column of bare figures for each of `INTERVAL` that is given, and which rows had a %."""
    columns = {name: found[name].rewritten(_bare) for name in INTERVAL if name in found}
    for role in ("estimate", "interval"):
        if role in found:
            lone = role == "estimate" or (
                "estimate" not in found and survey_headers.names_an_estimate(found[role].name)
            )
            if role == "estimate":
                del columns[role]
            for name, part in _parts(found[role], lone).items():
                columns[name] = _merged(columns[name], part) if name in columns else part

    def marked(text: str) -> bool:
        return "%" in _LABEL.sub("", names.fold(text))

    signs = [found[name].where(marked) for name in (*INTERVAL, "interval") if name in found]
    return columns, np.any(signs, axis=0)


def _parts(column: Column, lone: bool) -> dict[str, Column]:
    """The figures in one column. With `lone`, a cell with no interval is an estimate."""
    if not lone:
        column.refuse(
            column.where(lambda text: not is_missing(text) and split(text) is None),
            "is not an interval. Write both limits, as in 20.3-27.4.",
        )
    cells = {text: split(text) or (text, "", "") for text in column.texts}
    parts = {}
    for i, name in enumerate(INTERVAL):
        part = column.rewritten({text: _bare(cell[i]) for text, cell in cells.items()}.__getitem__)
        if part.codes.any():
            parts[name] = replace(part, name=f"{column.name} ({name})") if i else part
    return parts


def _merged(first: Column, second: Column) -> Column:
    """One column from two that give the same figure, each for some of the rows."""
    rows = range(len(first.codes))
    pairs = [(first.text(i), second.text(i)) for i in rows]
    second.refuse(
        np.array([bool(a and b and a != b) for a, b in pairs]),
        f"differs from the figure in {first.name!r}. Keep one of the two.",
    )
    codes = np.where((first.codes != 0) | (second.codes != 0), np.array(rows) + 1, 0)
    return replace(first, codes=codes, pool=["", *(a or b for a, b in pairs)])
