"""Open the NetCDF files of a grid, whether loose, in a folder or in an archive."""

import gzip
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import IO, Any

from seasonal import InputError
from seasonal.internal import import_extra

_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf", ".nc.gz")
_FOREIGN = (".grib", ".grib2", ".grb", ".grb2", ".tif", ".tiff")
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF", b"GRIB")
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
_DAMAGED = (OSError, ValueError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _grids(names: Iterable[str]) -> list[str]:
    """The NetCDF files among `names`, or failing those the grids in other formats."""
    shown = sorted(name for name in names if not Path(name).name.startswith("."))
    own = [name for name in shown if name.lower().endswith(_NETCDF)]
    return own or [name for name in shown if name.lower().endswith(_FOREIGN)]


def is_grid(source: Any) -> bool:
    """Whether `source` is xarray's, a file of a grid, or a folder or zip that holds one."""
    if not isinstance(source, str | PathLike):
        return type(source).__module__.startswith("xarray") or hasattr(source, "data_vars")
    path = Path(source)
    try:
        if path.is_dir():
            return bool(_grids(map(str, path.iterdir())))
        if _head(path) in _SIGNATURES or _grids([path.name]):
            return True
        with zipfile.ZipFile(path) as archive:
            return bool(_grids(archive.namelist()))
    except _DAMAGED:
        return False  # the table reader says what is wrong


def _unpacked(stream: IO[bytes] | gzip.GzipFile, name: str, stack: ExitStack) -> Path:
    """A copy on disk, since NetCDF is read in parts only from a real file."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / Path(name).name
    with stream, path.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return path


def _paths(path: Path, stack: ExitStack) -> Iterator[Path]:
    if path.is_dir():
        for name in _grids(map(str, path.iterdir())):
            yield from _paths(Path(name), stack)
    elif (head := _head(path)).startswith(b"PK"):  # the Climate Data Store may name a zip .nc
        with zipfile.ZipFile(path) as archive:
            for name in _grids(archive.namelist()):
                yield from _paths(_unpacked(archive.open(name), name, stack), stack)
    elif head.startswith(b"\x1f\x8b"):
        yield _unpacked(gzip.GzipFile(path), path.stem, stack)
    elif head == b"GRIB" or path.name.lower().endswith(_FOREIGN):
        raise InputError(
            f"{path.name} is GRIB or GeoTIFF, and a map reads NetCDF. Download it as NetCDF, or "
            "open it with xarray (through cfgrib or rioxarray) and pass the Dataset to r0_map."
        )
    else:
        yield path


def open_files(sources: list[Any], stack: ExitStack) -> list[Any]:
    """An xarray Dataset for each file, unread, and with its times left as they are stored."""
    xarray = import_extra("xarray", "netcdf")
    undecoded = {"decode_times": False, "decode_timedelta": False}
    found = []
    for source in sources:
        named = isinstance(source, str | PathLike)
        if named and not Path(source).exists():
            raise InputError(f"There is no file {source}. Check the path.")
        if not is_grid(source):
            raise InputError(
                f"Only NetCDF grids can be mapped together, and "
                f"{source if named else 'a ' + type(source).__name__} is not one. A table must "
                "hold all the weather: give it alone."
            )
        if not named:
            data = source
            if isinstance(data, xarray.DataArray):
                data = data.to_dataset(name=data.name or "unnamed")
            packed = any(_PACKING & {*v.attrs} for v in data.data_vars.values())
            found.append(xarray.decode_cf(data, **undecoded) if packed else data)
            continue
        try:
            for path in _paths(Path(source), stack):
                data = xarray.open_dataset(path, cache=False, **undecoded)
                found.append(stack.enter_context(data))
        except InputError:
            raise
        except _DAMAGED as error:
            raise InputError(
                f"Cannot read {source} as NetCDF ({str(error).partition(chr(10))[0]}). Check that "
                "the download is whole, and that the netcdf extra is installed."
            ) from None
    return found
