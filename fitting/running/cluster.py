"""Run independent tasks here, or on a Dask cluster, and yield each result as it is ready."""

import contextlib
import functools
import itertools
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from seasonal import InputError, SolveError
from seasonal.internal import cores, import_extra, thread_pool

Tasks = Iterable[tuple[Any, Any]]
Team = Callable[[Callable[[Any, Any], Any], Any, Tasks], Iterator[tuple[Any, Any]]]
"""(function, shared, tasks) → (key, function(shared, task)) for each (key, task).

Only a few tasks are held at once.
"""


@functools.lru_cache(maxsize=4)
def _unpacked(shared: bytes) -> Any:
    """One copy a worker, so that a model's compiled code serves all its tasks."""
    return pickle.loads(shared)  # sent by this run's own client, as all Dask tasks are


def _call(function: Callable[[Any, Any], Any], shared: bytes, task: Any) -> Any:
    return function(_unpacked(shared), task)


@contextlib.contextmanager
def _client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    distributed = import_extra("distributed", "dask")
    with contextlib.ExitStack() as stack:
        address: Any = scheduler
        if scheduler is None:
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
            )
            address = stack.enter_context(local)
        try:
            client = stack.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check --scheduler, as in tcp://HOST:8786."
            ) from None
        yield client


def _on_dask(
    client: Any, function: Callable[[Any, Any], Any], shared: Any, tasks: Tasks
) -> Iterator[tuple[Any, Any]]:
    distributed, packed = (
        import_extra("distributed", "dask"),
        import_extra("cloudpickle", "dask").dumps(shared),
    )
    keys: dict[Any, Any] = {}
    waiting, running = iter(tasks), distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        room = 2 * max(1, sum(client.nthreads().values())) - len(keys)
        for key, task in itertools.islice(waiting, max(room, 0)):
            future = client.submit(_call, function, packed, task, pure=False)
            keys[future] = key
            running.add(future)

    top_up()
    for future in running:
        try:
            result = future.result()  # if its worker has died, Dask computes it again
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise SolveError(
                f"The cluster lost a task: {error}. Check the workers' memory, and run again."
            ) from None
        yield keys.pop(future), result
        top_up()


def _here(
    threads: int | None, function: Callable[[Any, Any], Any], shared: Any, tasks: Tasks
) -> Iterator[tuple[Any, Any]]:
    if threads == 1:
        yield from ((key, function(shared, task)) for key, task in tasks)
        return
    threads = threads or cores()
    with thread_pool(threads) as pool:
        queue: deque[Any] = deque()
        for key, task in tasks:
            queue.append((key, pool.submit(function, shared, task)))
            if len(queue) > 2 * threads:
                done, future = queue.popleft()
                yield done, future.result()
        yield from ((key, future.result()) for key, future in queue)


@contextlib.contextmanager
def team(
    workers: int | None = None, scheduler: str | None = None, threads: int | None = None
) -> Iterator[Team]:
    """`workers` starts a local Dask cluster, and `scheduler` joins one.

    With neither, tasks run on `threads` threads, by default one a core.
    """
    if workers is not None and (scheduler is not None or workers < 1):
        raise InputError("Give either --workers, 1 or more, or --scheduler.")
    if workers is None and scheduler is None:
        yield functools.partial(_here, threads)
        return
    with _client(workers, scheduler) as client:
        yield functools.partial(_on_dask, client)


def run_tasks(
    function: Callable[[Any, Any], Any],
    shared: Any,
    tasks: Tasks,
    workers: int | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
) -> Iterator[tuple[Any, Any]]:
    """One batch of tasks, on a `team` of its own."""
    with team(workers, scheduler, threads) as run:
        yield from run(function, shared, tasks)
