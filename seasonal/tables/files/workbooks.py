"""The sheets of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from seasonal.errors import InputError, unknown
from seasonal.tables import limits
from seasonal.tables.context import Context
from seasonal.tables.grid import Grid
from seasonal.tables.records import match_name


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the Rust parser is not an Exception
        raise InputError(
            f"The workbook is damaged or has a password ({error}). "
            "Open it in a spreadsheet and save it again, or export it as CSV."
        ) from None


def sheets(data: bytes, context: Context) -> dict[str, Callable[[], Grid]]:
    """A loader for the sheet that the user chose, or else for each visible sheet."""
    with _damage():
        if data.startswith(b"PK"):
            _check_extent(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    tables = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    every = [sheet.name for sheet in tables]
    names = [sheet.name for sheet in tables if sheet.visible == SheetVisibleEnum.Visible] or every
    if (wanted := context.options.sheet) is not None:
        numbered = {str(i + 1): name for i, name in enumerate(every)}
        if name := match_name(wanted, every) or numbered.get(wanted.strip()):
            names = [name]
        else:
            context.misfit("sheet", unknown("--sheet", wanted, every))

    def load(name: str) -> Grid:
        with _damage():
            sheet = book.get_sheet_by_name(name)
            limits.check_cells(sheet.height, sheet.width, sheet=True)
            grid = Grid.from_rows(sheet.iter_rows() if sheet.height else [])
        grid.widths = None
        return grid

    return {name: partial(load, name) for name in names}


def _check_extent(archive: zipfile.ZipFile) -> None:
    """Refuse sheets too large to load: the parser allocates every cell up to the last one used."""
    limits.check_bytes(sum(m.file_size for m in archive.infolist()), "The unpacked workbook")
    for member in archive.infolist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
            with archive.open(member) as stream:
                limits.check_cells(*_xlsx_extent(stream), sheet=True)
        elif member.filename == "content.xml":
            limits.check_cells(*_ods_extent(archive.read(member)), sheet=True)


def _xlsx_extent(stream: IO[bytes]) -> tuple[int, int]:
    """The last row and column with a value. Cells that have only a style close themselves."""
    rows, columns, tail = 0, 0, b""
    while block := stream.read(1 << 20):
        cells = re.findall(rb' r="([A-Z]{1,3})(\d+)"[^>/]*>', tail + block)
        tail = block[-200:]
        if cells:
            letters, numbers = map(set, zip(*cells, strict=True))
            rows = max(rows, *map(int, numbers))
            for name in letters:
                columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(name[::-1])))
    return rows, columns


def _ods_extent(content: bytes) -> tuple[int, int]:
    """The largest span of cells with a value, counting the rows and cells marked as repeated."""

    def repeats(attributes: bytes) -> int:
        count = re.search(rb'-repeated="(\d+)"', attributes)
        return int(count[1]) if count else 1

    largest = (0, 0)
    row = column = width = 0
    for tag in re.finditer(rb"<table:(?:covered-)?table(-row|-cell|)(?=[ />])([^>]*)", content):
        if tag[1] == b"-cell":
            column += repeats(tag[2])
            if b"value-type" in tag[2]:
                width = max(width, column)
                if row * width > largest[0] * largest[1]:
                    largest = (row, width)
        elif tag[1] == b"-row":
            row, column = row + repeats(tag[2]), 0
        else:
            row = width = 0
    return largest
