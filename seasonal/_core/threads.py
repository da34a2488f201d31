"""Call compiled code on all cores. It runs without Python's lock, so threads are enough."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in order."""
    pool = ThreadPoolExecutor(os.cpu_count() or 1)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def in_background() -> Iterator[Callable[[Callable[[], object]], object]]:
    """Yield a function that starts a call in another thread, so that it is compiled when needed.

    Its result and any error are dropped, since the real call will meet both again.
    """
    pool = ThreadPoolExecutor(os.cpu_count() or 1)
    try:
        yield pool.submit
    finally:
        pool.shutdown(cancel_futures=True)
