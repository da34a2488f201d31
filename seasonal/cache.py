"""Keep compiled code on disk."""

import hashlib
import os
import platform
import sys
import warnings
from os import PathLike
from pathlib import Path

from ._core import runtime

_SLOW = 0.1  # seconds; a program that compiles faster is not worth a file


def _processor() -> str:
    """A name for this kind of processor. Machines that share a home folder must not share code."""
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    except OSError:
        lines = []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(f"{platform.machine()} {features}".encode()).hexdigest()[:12]


def enable_cache(directory: str | PathLike[str] | None = None) -> Path | None:
    """Keep compiled code on disk, so that the next script or notebook starts sooner.

    The command line does so by itself. The folder may be shared by processes, and is safe to
    delete. An entry that is damaged, or cannot be written, only costs the time to compile it.

    Args:
        directory: where to keep it. The default is JAX_COMPILATION_CACHE_DIR if that is set, and
            else your cache folder, which is ~/.cache/seasonal on Linux.

    Returns:
        The folder, or None if it cannot be made, in which case nothing is kept.

    Example:
        >>> import seasonal as sn
        >>> sn.enable_cache()  # doctest: +SKIP
    """
    from platformdirs import user_cache_path

    directory = directory or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    folder = Path(directory or user_cache_path("seasonal") / "jax" / _processor())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None

    def apply() -> None:
        from jax.experimental.compilation_cache import compilation_cache

        config = sys.modules["jax"].config
        compilation_cache.reset_cache()  # JAX looks for a cache only once
        config.update("jax_compilation_cache_dir", str(folder))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            config.update("jax_persistent_cache_min_compile_time_secs", _SLOW)

    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    runtime.once_jax_is_imported(apply)
    runtime.trace_folder = folder / "traces"
    return folder
