"""Writing text that came from a user's file so that it stays text."""

import csv
import datetime
import hashlib
import io
import math
import re
import unicodedata
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
"""The start of a cell that a spreadsheet would run, or of one that we have already guarded."""

_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        whole = float(value).is_integer() and abs(float(value)) < 1e16
        return str(int(value)) if whole else repr(float(value))
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    text = str(value)
    return "'" + text if FORMULA.match(text) else text


def csv_text(frame: "pd.DataFrame") -> str:
    """The frame as CSV, without its index: ISO dates, exact numbers, empty cells for NaN.

    Text that a spreadsheet would take for a formula gets a leading apostrophe, which the readers
    here remove again.
    """
    import pandas as pd

    columns = []
    for _, column in frame.items():
        codes, values = pd.factorize(column)
        columns.append(np.array([*map(_cell, values), ""], dtype=object)[codes])
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([_cell(str(name)) for name in frame.columns])
    if any("\r" in cell for column in columns for cell in set(column)):
        # Before Python 3.13 the writer leaves a bare carriage return unquoted.
        writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(zip(*columns, strict=True))
    return out.getvalue()


def safe_name(text: str) -> str:
    """One harmless path component for a name, distinct even where file names ignore case.

    A capitalised word such as `Phalombe`, or a number, is kept. Any other name is reduced to
    ASCII letters, digits and underscores, and ends in a digest of the original.
    """
    if re.fullmatch(r"[A-Z0-9][a-z0-9_]{0,63}", text) and not _DEVICES.fullmatch(text):
        return text
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:48] or "location"
    return f"{stem}-{hashlib.sha256(text.encode('utf-8', 'surrogatepass')).hexdigest()[:10]}"
