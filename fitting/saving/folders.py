"""Write a folder of results so that nothing is half-written and nothing earlier is lost."""

import filecmp
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path

from seasonal import InputError

Content = str | bytes | Callable[[Path], None]  # or a function that writes to a path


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
    directory: str | PathLike[str], files: Mapping[str, Content], overwrite: bool
) -> None:
    """Write all the files in full, and only then move them into place, the last one last.

    Writing again what is there already is not an error.
    """
    folder = Path(directory)
    check_folder(folder, files, overwrite=True)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as temporary:
            staging = Path(temporary)
            for name, content in files.items():
                if callable(content):
                    content(staging / name)
                else:
                    (staging / name).write_bytes(
                        content.encode() if isinstance(content, str) else content
                    )
                with open(staging / name, "ab") as file:
                    os.fsync(file.fileno())
            same, _, _ = filecmp.cmpfiles(staging, folder, list(files), shallow=False)
            check_folder(folder, [name for name in files if name not in same], overwrite)
            for name in files:
                os.replace(staging / name, folder / name)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from error
