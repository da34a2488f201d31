"""Keep compiled code on disk."""

import contextlib
import hashlib
import importlib
import os
import platform
import sys
import warnings
import zlib
from os import PathLike
from pathlib import Path

_THRESHOLD = "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"
_SLOW = 0.1  # seconds; a program that compiles faster is not worth a file
_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # how its files begin
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"


def _processor() -> str:
    """A name for this kind of processor. Machines that share a home folder must not share code."""
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    except OSError:
        lines = []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(f"{platform.machine()} {features}".encode()).hexdigest()[:12]


def cache_folder(directory: str | PathLike[str] | None = None) -> Path | None:
    """The folder, made and rid of damaged entries, or None if it cannot be made."""
    from platformdirs import user_cache_path

    directory = directory or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    folder = Path(directory or user_cache_path("seasonal") / "jax" / _processor())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    with contextlib.suppress(OSError):
        _remove_damaged(folder)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    return folder


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces an entry, so one that a full disk cut short would fail on every run.

    Only entries that have changed since the last look are read.
    """
    marker = folder / ".checked"
    since = marker.stat().st_mtime if marker.exists() else 0.0
    marker.touch()
    for entry in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            if entry.stat().st_ctime >= since and not _is_whole(entry.read_bytes()):
                entry.unlink()


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where that is installed, and else with zlib."""
    try:
        if not entry.startswith(_ZSTANDARD):
            return bool(zlib.decompress(entry))
        module = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
        return bool(importlib.import_module(module).decompress(entry))
    except ImportError:  # another environment wrote it, and may still read it
        return True
    except Exception:  # each library has its own error
        return False


def with_loop_flag(flags: str) -> str:
    """`XLA_FLAGS` with the option that compiles a CPU loop as one kernel, beside the user's own.

    XLA takes this option from the environment alone, and only before its first computation.
    """
    if flags.strip() and not flags.lstrip().startswith("--"):  # XLA takes it for a file of flags
        try:
            flags = " ".join(Path(flags).read_text(encoding="utf-8").split())
        except (OSError, UnicodeError):
            return flags
    if _LOOP_OPTION in flags:
        return flags
    option = f"{_EXTRA_OPTIONS}{_LOOP_OPTION}=1000000000"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{option},", 1)
    return f"{flags} {option}".strip()


def _set_loop_flag() -> None:
    os.environ["XLA_FLAGS"] = with_loop_flag(os.environ.get("XLA_FLAGS", ""))


def configure_command() -> None:
    """For the command line, which owns its process and has not loaded JAX. Workers inherit this."""
    _set_loop_flag()
    if (folder := cache_folder()) is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault(_THRESHOLD, str(_SLOW))


def enable_cache(directory: str | PathLike[str] | None = None) -> Path | None:
    """Keep compiled code on disk, so that the next script or notebook starts sooner.

    The command line does so by itself. The folder may be shared by processes, and is safe to
    delete. An entry that is damaged, or cannot be written, only costs the time to compile it.

    If it comes before JAX's first computation, it also has XLA compile each loop as one kernel. On
    JAX 0.10 that makes runs and fits on a CPU several times faster. It does so through
    XLA_FLAGS, which child processes inherit.

    Args:
        directory: where to keep it. The default is JAX_COMPILATION_CACHE_DIR if that is set, and
            else your cache folder, which is ~/.cache/seasonal on Linux.

    Returns:
        The folder, or None if it cannot be made, in which case nothing is kept.

    Example:
        >>> import seasonal as sn
        >>> sn.enable_cache()  # doctest: +SKIP
    """
    _set_loop_flag()
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    if (folder := cache_folder(directory)) is not None:
        compilation_cache.reset_cache()  # JAX looks for a cache only once
        jax.config.update("jax_compilation_cache_dir", str(folder))
        if _THRESHOLD not in os.environ:
            jax.config.update(_THRESHOLD.lower(), _SLOW)
    return folder
