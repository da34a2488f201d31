"""The `seasonal` command: it parses, calls and prints. JAX loads only when a command needs it."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from seasonal import InputError, SeasonalWarning, SolveError

from .flags import BAD_INPUT, NO_RESULT


def _use_compilation_cache() -> None:
    """Keep compiled code in the user's cache folder, unless they have chosen otherwise."""
    from platformdirs import user_cache_path

    if "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    folder = user_cache_path("seasonal") / "jax"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # a read-only home only costs time
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")


def main(arguments: Sequence[str] | None = None) -> None:
    from .app import app

    if arguments is None:  # the process is ours
        # Importing and tracing make many long-lived objects, which are not worth sweeping.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        _use_compilation_cache()
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", SeasonalWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            app(args=None if arguments is None else list(arguments), prog_name="seasonal")
        except (InputError, SolveError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_RESULT)
