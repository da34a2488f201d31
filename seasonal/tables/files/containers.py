"""From a path or a DataFrame to grids. The content tells the container, not the extension."""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from seasonal.errors import InputError
from seasonal.tables import limits, names
from seasonal.tables.context import Context
from seasonal.tables.grid import Grid, cell_text

from .decoding import decode
from .delimited import SEPARATORS, split


def open_source(source: Any, context: Context) -> dict[str, Callable[[], Grid]]:
    """A loader for each sheet that may hold the table. Other sources have one, with no name."""
    if isinstance(source, pd.DataFrame | pd.Series):
        context.facts.append(("Format", "DataFrame"))
        return {"": lambda: _frame_grid(source)}
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a path or a DataFrame to read, not {type(source).__name__}.")
    data = _unpacked(_file_bytes(source))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from .workbooks import sheets

        context.facts.append(("Format", "workbook"))
        return sheets(data, context)
    if context.options.sheet is not None:
        context.unfit["sheet"] = InputError("Only a workbook has sheets. Drop --sheet.")
    text, encoding = decode(data, context)
    del data
    grid = split(text, context)
    between = SEPARATORS.get(grid.separator or "", repr(grid.separator))
    context.facts.append(("Format", f"text in {encoding}, separated by {between}"))
    return {"": lambda: grid}


def _file_bytes(source: str | os.PathLike[str]) -> bytes:
    if "://" in str(source):
        raise InputError("Addresses are not fetched. Download the file and give its path.")
    try:
        path = Path(source).expanduser()
        if path.is_dir():
            raise InputError("This is a folder. Give the path of a file in it.")
        limits.check_bytes(size := path.stat().st_size, "The file")
        with path.open("rb") as stream:
            data = stream.read(size or limits.MAX_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError("There is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"The file cannot be opened ({error.strerror}). Check the path and its permissions."
        ) from None
    limits.check_bytes(len(data), "The file")
    if not data:
        raise InputError("The file is empty. Export it again.")
    return data


def _unpacked(data: bytes) -> bytes:
    """The file inside a gzip file or a zip of one file; anything else as it is."""
    try:
        if data.startswith(b"\x1f\x8b"):
            size = 0
            with gzip.open(io.BytesIO(data)) as stream:
                while block := stream.read(1 << 20):
                    limits.check_bytes(size := size + len(block), "The unpacked file")
            return gzip.decompress(data)
        if data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if {"[Content_Types].xml", "content.xml", "xl/workbook.xml"} & set(archive.namelist()):
                return data
            files = [m for m in archive.infolist() if m.file_size and "__MACOSX" not in m.filename]
            if len(files) != 1:
                raise InputError(f"This archive holds {len(files)} files. Unpack it and give one.")
            limits.check_bytes(files[0].file_size, "The unpacked file")
            with archive.open(files[0]) as member:
                return member.read(files[0].file_size)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"The workbook or archive is damaged ({error}). Download or save it again."
        ) from None
    return data


def _frame_grid(frame: pd.DataFrame | pd.Series) -> Grid:
    """The frame's columns, after any index that is more than a row counter."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    columns: list[tuple[Any, Any]] = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
            name = name if name and names.role(str(name)) in names.TIME else "date"
        counter = name is None and values.dtype.kind in "iu" and not (values >= 1800).all()
        if not counter and (name is None or name not in list(frame.columns)):
            columns.append((name, values))
    columns += frame.items()
    limits.check_cells(len(frame), len(columns))
    pool = [""]
    codes = np.zeros((len(frame), len(columns)), np.int32)
    for j, (_, column) in enumerate(columns):
        try:
            index, distinct = pd.factorize(column)
        except TypeError:
            index, distinct = pd.factorize(column.astype(str))
        texts = [cell_text(value) for value in distinct]
        known = [len(pool) + i if text else 0 for i, text in enumerate(texts)]
        codes[:, j] = np.array([*known, 0])[index]
        pool += texts
    header = [
        " ".join(map(cell_text, name)).strip() if isinstance(name, tuple) else cell_text(name)
        for name, _ in columns
    ]
    used = codes.any(axis=1)
    return Grid(codes[used], pool, np.flatnonzero(used) + 1, names=header)
