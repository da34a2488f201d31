"""Call compiled code on all cores. It runs without Python's lock, so threads are enough."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_NAME = "seasonal"


def cores() -> int:
    """Those that this process may use, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_pool(threads: int | None = None) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads or cores(), _NAME)


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in order. Inside a `thread_pool` it starts no more, as all cores are busy."""
    if threading.current_thread().name.startswith(_NAME):
        return [*map(function, items)]
    pool = thread_pool()
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def in_background() -> Iterator[Callable[[Callable[[], object]], object]]:
    """Yield a function that starts a call in another thread, so that it is compiled when needed.

    Its result and any error are dropped, since the real call will meet both again.
    """
    pool = thread_pool()
    try:
        yield pool.submit
    finally:
        pool.shutdown(cancel_futures=True)
