"""Results as tidy tables, in a terminal and in a notebook."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from seasonal.solvers.arrays import is_traced

from .names import Layout


def number(value: Any, digits: int = 6) -> str:
    x = complex(value)
    if x.imag:
        return f"{x.real:.{digits}g} ± {abs(x.imag):.{digits}g}i"
    return f"{x.real + 0.0:.{digits}g}"


def state_rows(names: Sequence[str], state: Mapping[str, Any], heading: str) -> list[list[str]]:
    layout = Layout.of("", {name: state[name] for name in names})
    values = map(number, np.asarray(layout.pack(state)))
    return [["state", heading], *map(list, zip(layout.labels, values, strict=True))]


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns, with a rule beneath the first row."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled)


def html_table(rows: Sequence[Sequence[str]], caption: str = "") -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    body = line(rows[0], "th") + "".join(line(row, "td") for row in rows[1:])
    return f"<table><caption>{html.escape(caption)}</caption>{body}</table>"


class Tabular:
    """Prints as the title and rows that `_table` gives, unless it is traced or a batch."""

    def _table(self) -> tuple[str, list[list[str]]]:
        raise NotImplementedError

    def _shown(self) -> tuple[str, list[list[str]]] | None:
        if any(map(is_traced, jax.tree.leaves(self))):
            return None
        try:
            return self._table()
        except (TypeError, ValueError):  # a batch from vmap has an extra axis
            return None

    def __repr__(self) -> str:
        shown = self._shown()
        return (
            f"{type(self).__name__}(...)"
            if shown is None
            else f"{shown[0]}\n{text_table(shown[1])}"
        )

    def _repr_html_(self) -> str | None:
        shown = self._shown()
        return None if shown is None else html_table(shown[1], shown[0])
