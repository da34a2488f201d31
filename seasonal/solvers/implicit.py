"""Reuse a value that a search has found, without losing its derivatives."""

from collections.abc import Callable
from typing import Any

import equinox as eqx


@eqx.filter_custom_jvp
def found(inputs: Any, value: Any, *, function: Callable[[Any], Any]) -> Any:
    """`value`, which equals `function(inputs)`. The function runs only to be differentiated."""
    return value


@found.def_jvp
def _found_jvp(primals: Any, tangents: Any, *, function: Callable[[Any], Any]) -> tuple[Any, Any]:
    inputs, value = primals
    _, change = eqx.filter_jvp(function, (inputs,), (tangents[0],))
    return found(inputs, value, function=function), change
