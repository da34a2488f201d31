"""The one place where JAX is configured. Importing this module does not import JAX."""

import os
import sys

_OPTIONS = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"


def with_loop_flag(flags: str) -> str:
    """Add the option that makes XLA compile a CPU loop as one kernel, keeping the user's flags."""
    if _LOOP_OPTION in flags:
        return flags
    option = f"{_OPTIONS}{_LOOP_OPTION}=1000000000"
    if _OPTIONS in flags:
        return flags.replace(_OPTIONS, f"{option},", 1)
    return f"{flags} {option}".strip()


def configure() -> None:
    """Switch on float64, the loop flag and inline dispatch, unless SEASONAL_CONFIGURE_JAX=0.

    Calls here are short and their status is read at once, so a hand-off to another thread is waste.
    """
    if os.environ.get("SEASONAL_CONFIGURE_JAX") == "0":
        return
    os.environ["XLA_FLAGS"] = with_loop_flag(os.environ.get("XLA_FLAGS", ""))
    settings = {"jax_enable_x64": True}
    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        settings["jax_cpu_enable_async_dispatch"] = False
    for name, value in settings.items():
        if "jax" in sys.modules:
            sys.modules["jax"].config.update(name, value)
        else:
            os.environ[name.upper()] = str(int(value))
