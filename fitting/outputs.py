"""Write a folder of results so that nothing is half-written and nothing earlier is lost."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from seasonal.errors import InputError


def check_folder(directory: str | PathLike[str], names: Iterable[str], overwrite: bool) -> None:
    """Refuse, before any long computation, a folder that cannot or must not take these files."""
    folder = Path(directory)
    nearest = next(p for p in (folder, *folder.absolute().parents) if p.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write to {folder}: {nearest} is not a writable folder. Choose another --out."
        )
    for name in names:
        if (folder / name).is_dir():
            raise InputError(
                f"{folder / name} is a folder, so it cannot be written. Choose another --out."
            )
        if (folder / name).exists() and not overwrite:
            raise InputError(
                f"{folder / name} exists already. Choose another --out, or replace it with "
                "--overwrite (overwrite=True in Python)."
            )


def write_files(
    directory: str | PathLike[str], files: Mapping[str, str | bytes], overwrite: bool
) -> None:
    """Write all the files in full, and only then move them into place, the last one last.

    Writing again what is there already is not an error.
    """
    folder = Path(directory)
    contents = {k: v.encode() if isinstance(v, str) else v for k, v in files.items()}
    try:
        changed = [
            k
            for k, v in contents.items()
            if not (folder / k).is_file() or (folder / k).read_bytes() != v
        ]
        check_folder(folder, changed, overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        try:
            for name in changed:
                with open(staging / name, "wb") as file:
                    file.write(contents[name])
                    file.flush()
                    os.fsync(file.fileno())
            for name in changed:
                os.replace(staging / name, folder / name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from error
