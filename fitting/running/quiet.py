"""Hold back the library's warnings, where a result carries its own."""

import contextlib
import warnings
from collections.abc import Iterator

from seasonal import SeasonalWarning


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeasonalWarning)
        yield
