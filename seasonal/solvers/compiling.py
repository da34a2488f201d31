"""`jax.jit` for the library's own functions.

Arrays and floats among a function's arguments are traced, and all else is static, as with
`equinox.filter_jit`. This module adds three things to that. A call with known values runs at once,
even inside a user's `jit`, and can then pass options to the compiler. Threads that want the same
program wait for one of them to compile it. And old programs are forgotten, so that a loop over many
models does not fill the memory.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .arrays import Array, is_traced, namespace, to_numpy
from .watchers import listeners, watchers

Function = TypeVar("Function", bound=Callable[..., Any])
Options = tuple[tuple[str, Any], ...]

_PROGRAMS = 128  # that are kept
_TRACED_TYPES = (jax.Array, np.ndarray, np.generic, float)
_LOOPS: Options = (
    ("xla_cpu_use_fusion_emitters", False),  # compiles a third sooner
    # A loop that calls a library for a matrix product is not compiled as one kernel. That made the
    # derivative of a run with a contact or movement matrix three times slower.
    ("xla_cpu_experimental_ynn_fusion_type", ""),
)
_TABLES: Options = (*_LOOPS, ("xla_backend_optimization_level", 1))


@functools.cache
def _accepted(name: str, value: Any) -> bool:
    """Whether this version of XLA has an option."""
    try:
        jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


class _Program:
    """A function of arrays alone, with its static arguments filled in."""

    def __init__(
        self,
        function: Callable[..., Any],
        tree: Any,
        static: tuple[Hashable, ...],
        options: Options,
    ) -> None:
        def of_arrays(*arrays: Array) -> Any:
            given = iter(arrays)
            return function(*tree.unflatten(next(given) if x is None else x for x in static))

        of_arrays.__name__ = function.__name__
        self._function, self._options = of_arrays, options
        self._lock = threading.Lock()
        self._outermost: Callable[..., Any] | None = None
        self.nested = jax.jit(of_arrays)

    def run(self, arrays: list[Array]) -> Any:
        with jax.core.eval_context():
            with self._lock:
                if self._outermost is None:
                    return self._first_run(arrays)
            return self._outermost(*arrays)

    def _first_run(self, arrays: list[Array]) -> Any:
        with contextlib.ExitStack() as stack:
            for watcher in watchers:
                stack.enter_context(watcher())
            options = {name: value for name, value in self._options if _accepted(name, value)}
            outermost = jax.jit(self._function, compiler_options=options)
            result = outermost(*arrays)
        self._outermost = outermost
        return result


_program = functools.lru_cache(maxsize=_PROGRAMS)(_Program)


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], options: Options) -> Any:
    for listener in listeners:
        listener()
    leaves, tree = jax.tree.flatten(arguments)
    arrays = [x for x in leaves if isinstance(x, _TRACED_TYPES)]
    static = tuple(None if isinstance(x, _TRACED_TYPES) else x for x in leaves)
    program = _program(function, tree, static, options)
    return program.nested(*arrays) if any(map(is_traced, arrays)) else program.run(arrays)


def compiled(function: Function) -> Function:
    """Always compile `function`, as one that calls a model or holds a long loop must be.

    Known results come back as NumPy arrays.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return to_numpy(_call(function, arguments, _LOOPS))

    return call  # type: ignore[return-value]


def compiled_if_traced(function: Function) -> Function:
    """For a function that is written for both array libraries: one program, or none at all."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if namespace(arguments) is np:
            return function(*arguments)
        return to_numpy(_call(function, arguments, _LOOPS))

    return call  # type: ignore[return-value]


def _vmapped(function: Callable[..., Any], shared: Any, columns: Any) -> Any:
    return jax.vmap(lambda row: function(shared, *row))(columns)


def tabulate(function: Callable[..., Any], shared: Any, *columns: Array, chunk: int) -> Any:
    """`function(shared, *row)` for each row of the `columns`, stacked.

    Rows are taken `chunk` at a time, with the last one repeated to fill the last chunk. That bounds
    the memory, and lets one compiled program serve for tables of any length.
    """
    xp, count = namespace(shared, columns), len(columns[0])
    if xp is jnp and count <= chunk:
        return _call(_vmapped, (function, shared, columns), _TABLES)
    rows = np.minimum(np.arange(count + -count % chunk), count - 1).reshape(-1, chunk)
    chunks = [xp.asarray(column)[rows] for column in columns]

    def one(columns: Any) -> Any:
        return _call(_vmapped, (function, shared, columns), _TABLES)

    if xp is jnp:
        table = lax.map(one, chunks)
        return jax.tree.map(lambda x: x.reshape(rows.size, *x.shape[2:])[:count], table)
    tables = map(one, zip(*chunks, strict=True))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *tables)
