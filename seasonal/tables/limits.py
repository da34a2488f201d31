"""The sizes past which a file is refused, rather than left to exhaust memory."""

from seasonal.errors import InputError

MAX_BYTES = 500_000_000
"""The size of a file, and of a workbook or archive once unpacked."""
MAX_CELLS = 100_000_000
"""Rows times columns of a table, empty cells included."""
MAX_SHEET_CELLS = 30_000_000
"""The same for a sheet of a workbook, whose cells cost more memory."""
MAX_COLUMNS = 20_000
"""Columns of a table, or indicators of a stacked export."""


def check_bytes(size: int, what: str) -> None:
    """Refuse `what` if it is too large."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} is over the limit of {MAX_BYTES / 1e6:g} MB. "
            "Export only the locations and columns that you need, as CSV."
        )


def check_cells(rows: int, columns: int, sheet: bool = False) -> None:
    """Refuse a table that spans too many cells."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"The table has {columns:,} columns or indicators, over the limit of {MAX_COLUMNS:,}. "
            "Export only what you need, with one row for each place and period."
        )
    limit = MAX_SHEET_CELLS if sheet else MAX_CELLS
    if rows * columns > limit:
        raise InputError(
            f"The table spans {rows:,} rows and {columns:,} columns, over the limit of {limit:,} "
            "cells. Delete stray cells far from the data, or export only what you need, as CSV."
        )
