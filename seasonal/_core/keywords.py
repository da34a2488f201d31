"""Show in `help()` the keywords that a function takes through `**options`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

Function = TypeVar("Function", bound=Callable[..., Any])


def spelled_out(defaults: Mapping[str, Any] | None = None) -> Callable[[Function], Function]:
    """List the keys of `**options: Unpack[Keywords]` in a function's signature.

    A type checker reads them from the TypedDict itself. A key with no entry in `defaults` is shown
    with the default None.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, options = signature.parameters.values()
        (keywords,) = get_args(options.annotation)
        added = [
            inspect.Parameter(
                name, options.KEYWORD_ONLY, default=(defaults or {}).get(name), annotation=kind
            )
            for name, kind in keywords.__annotations__.items()
        ]
        shown = signature.replace(parameters=[*named, *added, options])
        function.__signature__ = shown  # type: ignore[attr-defined]
        return function

    return decorate
