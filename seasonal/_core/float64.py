"""Switch on JAX's float64, which is all that importing the library changes."""

import os
import sys

_VARIABLE = "JAX_ENABLE_X64"
_OURS = "on"  # JAX reads it as true, and it tells our setting from a user's usual "1" or "true"


def enable() -> None:
    """JAX is slow to import, so if it is not loaded yet, it is told through the environment."""
    if os.environ.get("SEASONAL_CONFIGURE_JAX") == "0" or _VARIABLE in os.environ:
        return
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ[_VARIABLE] = _OURS


def tidy() -> None:
    """Once JAX is loaded, take that setting out again, so that no child process inherits it."""
    if os.environ.get(_VARIABLE) == _OURS:
        del os.environ[_VARIABLE]
