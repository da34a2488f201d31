"""From text to a grid: finding the separator."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from seasonal.errors import InputError
from seasonal.tables.columns.providers import fixed_width_as_csv
from seasonal.tables.context import Context
from seasonal.tables.grid import Grid
from seasonal.tables.layout.header import is_datum

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK = 1 << 20


def split(text: str, context: Context) -> Grid:
    """The cells of a delimited text."""
    if re.match(r'\s*(<[!?a-zA-Z][^,;\t\n]*>|<\?xml|\{\s*"|\[\s*[{\[]|%PDF)', text[:200]):
        raise InputError(
            "This is HTML, XML, JSON or PDF, not a table of delimited text. "
            "Download it as CSV, or open it in a spreadsheet and save it as xlsx."
        )
    text = fixed_width_as_csv(text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", ""))
    separator = context.options.separator
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    elif separator is None or context.shared:
        guess = _guess(text)
        head = text[:_BLOCK].splitlines()[:200]
        fits = separator is not None and all(separator in line for line in head if guess in line)
        separator = separator if fits else guess
    assert separator is not None

    def check_quotes(cells: Iterable[str]) -> None:
        for cell in cells:
            if "\n" in cell and separator != " " and _holds_rows(cell, separator):
                row = text.count("\n", 0, max(0, text.find(cell[:40]))) + 1
                raise InputError(
                    f"Row {row} opens a quotation mark that swallows the rows after it. "
                    "Close it or remove it."
                )

    try:
        grid = Grid.from_rows(_rows(text, separator), check_quotes)
    except csv.Error as error:
        raise InputError(
            f"The text cannot be split into cells ({error}). Look for a quotation mark that is "
            "never closed, or set --separator."
        ) from None
    grid.separator = separator
    return grid


def _holds_rows(cell: str, separator: str) -> bool:
    later = [line.split(separator) for line in cell.split("\n")[1:4]]
    return any(len(row) > 1 and sum(is_datum(c.strip()) for c in row) > 1 for row in later)


def _lines(text: str) -> Iterator[str]:
    """The lines, a block at a time, because StringIO spends four bytes on each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    lines = _lines(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _guess(text: str) -> str:
    """The separator that frees the most numbers and dates; spaces only when no other serves."""
    scores = {}
    for separator in "\t;|,":
        try:
            rows = [row for row in itertools.islice(_rows(text[:_BLOCK], separator), 300) if row]
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        data = [sum(is_datum(cell.strip()) for cell in row[:40]) for row in rows if len(row) > 1]
        if widths and (0 in data or len(data) > 0.95 * len(rows) or max(widths) > 3):
            scores[separator] = (sum(data), max(widths.values()))
    best = max(scores, key=scores.__getitem__, default=None)
    if best is not None and scores[best][0]:
        return best
    spaced = [line.split() for line in text[:_BLOCK].split("\n", 300)[:300]]
    return " " if any(sum(map(is_datum, row[:40])) > 1 for row in spaced) else best or ","
