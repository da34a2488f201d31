"""Compile a function once, however many threads ask for it, and let a command say that it does."""

import contextlib
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

from .runtime import restore_flags, watchers
from .traces import remembered

_TUNING = {
    "xla_cpu_use_fusion_emitters": False,  # compiles a third sooner, and runs as fast
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
}

with jax.core.eval_context():
    _TOP = get_opaque_trace_state()


def at_top_level() -> bool:
    """Whether no `jit`, `vmap` or `grad` is tracing the caller."""
    return get_opaque_trace_state() == _TOP


@functools.cache
def _tuning() -> dict[str, Any]:
    """The compiler's options, if this version of XLA has them."""
    try:
        jax.jit(abs, compiler_options=_TUNING).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    finally:
        restore_flags()
    return _TUNING


class _FirstCall:
    def __init__(self) -> None:
        self.lock, self.made = threading.Lock(), False

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        with self.lock, contextlib.ExitStack() as stack:
            for watcher in () if self.made else watchers:
                stack.enter_context(watcher())
            yield
            self.made = True


@functools.lru_cache(maxsize=1024)
def _first_call(*key: Hashable) -> _FirstCall:
    return _FirstCall()


class Compiled:
    """`jax.jit` of a function whose first `static` arguments are static."""

    def __init__(self, function: Callable[..., Any], static: int) -> None:
        functools.update_wrapper(self, function)
        self._function, self._static = function, static
        self.nested = jax.jit(function, static_argnums=range(static))

    @functools.cached_property
    def _outermost(self) -> Callable[..., Any]:
        """Only the outermost function can pass options to the compiler."""
        function = remembered(self._function, self._static)
        return jax.jit(function, static_argnums=range(self._static), compiler_options=_tuning())

    def __reduce__(self) -> str:
        """It is pickled by name, as a function is."""
        return self._function.__qualname__

    def __call__(self, *arguments: Any) -> Any:
        if not at_top_level():
            return self.nested(*arguments)
        first = _first_call(self, *arguments[: self._static])
        if first.made:
            return self._outermost(*arguments)
        with first.alone():
            return self._outermost(*arguments)
