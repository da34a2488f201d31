"""Hold back the library's warnings, where a result carries its own."""

import contextlib
import threading
import warnings
from collections.abc import Iterator

from seasonal import SeasonalWarning

_LOCK = threading.Lock()
_filters = contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Python has one list of filters, so the first thread in changes it, and the last one out."""
    global _users
    with _LOCK:
        if not _users:
            _filters.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", SeasonalWarning)
        _users += 1
    try:
        yield
    finally:
        with _LOCK:
            _users -= 1
            if not _users:
                _filters.close()
