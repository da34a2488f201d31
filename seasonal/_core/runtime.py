"""The one place where JAX is configured. Importing this module does not import JAX.

Settings wait until JAX is imported, and none is left in the environment for a child to inherit.
"""

import importlib.abc
import importlib.util
import os
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"

STARTED = time.time()

watchers: list[Callable[[], AbstractContextManager[Any]]] = []
"""Each is entered while a program is traced and compiled."""

trace_folder: Path | None = None
"""Where traced programs are kept, once `enable_cache` has been called."""

_lent: dict[str, str | None] = {}  # what XLA_FLAGS was, by what we made of it


class _AfterJax(importlib.abc.MetaPathFinder):
    """Runs `action` as soon as JAX has been imported."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self._searching = False

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name != "jax" or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_act(module: Any) -> None:
                execute(module)
                if module.__name__ == name and self in sys.meta_path:
                    sys.meta_path.remove(self)
                    self._action()

            spec.loader.exec_module = execute_and_act
        return spec


def once_jax_is_imported(action: Callable[[], None]) -> None:
    if "jax" in sys.modules:
        action()
    else:
        sys.meta_path.insert(0, _AfterJax(action))


def with_loop_flag(flags: str) -> str:
    """Add the option that makes XLA compile a CPU loop as one kernel, keeping the user's flags."""
    if flags.strip() and not flags.lstrip().startswith("--"):  # XLA takes it for a file of flags
        try:
            flags = " ".join(Path(flags).read_text(encoding="utf-8").split())
        except (OSError, UnicodeError):
            return flags
    if _LOOP_OPTION in flags:
        return flags
    option = f"{_OPTIONS}{_LOOP_OPTION}=1000000000"
    if _OPTIONS in flags:
        return flags.replace(_OPTIONS, f"{option},", 1)
    return f"{flags} {option}".strip()


def _apply() -> None:
    before = os.environ.get("XLA_FLAGS")
    os.environ["XLA_FLAGS"] = with_loop_flag(before or "")
    _lent[os.environ["XLA_FLAGS"]] = before
    # Calls are short and their status is read at once, so a hand-off to another thread is waste.
    for name, value in (("jax_enable_x64", True), ("jax_cpu_enable_async_dispatch", False)):
        if name.upper() not in os.environ:
            sys.modules["jax"].config.update(name, value)


def restore_flags() -> None:
    """Put XLA_FLAGS back. XLA reads it only once, and has done so after any compilation."""
    ours = os.environ.get("XLA_FLAGS", "")
    if ours not in _lent:  # the user has changed it since
        return
    if (before := _lent.pop(ours)) is None:
        del os.environ["XLA_FLAGS"]
    else:
        os.environ["XLA_FLAGS"] = before


def configure() -> None:
    """Switch on float64, the loop flag and inline dispatch, unless told otherwise."""
    if os.environ.get("SEASONAL_CONFIGURE_JAX") != "0":
        once_jax_is_imported(_apply)
