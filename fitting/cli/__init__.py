"""The `seasonal` command: it parses, calls and prints. JAX loads only when a command needs it."""

import atexit
import contextlib
import gc
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

from seasonal import InputError, SeasonalWarning, SolveError
from seasonal.internal import configure_command, watchers

from .flags import BAD_INPUT, NO_RESULT

_PATIENCE = 1.5  # seconds of compiling after which a command says so


class _Notice:
    """Says once that the command is compiling, if that takes long enough to wonder."""

    def __init__(self) -> None:
        self._unsaid = threading.Lock()

    def _say(self) -> None:
        if self._unsaid.acquire(blocking=False):
            print("Compiling the model. The next run with it will start sooner.", file=sys.stderr)

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        timer = threading.Timer(_PATIENCE, self._say)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


def main(arguments: Sequence[str] | None = None) -> None:
    from .app import app

    if arguments is None:  # the process is ours
        # Importing and tracing make many long-lived objects, which are not worth sweeping.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        configure_command()
        watchers.append(_Notice())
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
