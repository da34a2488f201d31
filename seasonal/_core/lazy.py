"""Public names that import their module on first use."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any


def lazy(
    package: dict[str, Any], homes: Mapping[str, tuple[str, ...]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__` and `__dir__`. A public name with no home is a submodule."""
    where = {name: home for home, names in homes.items() for name in names}

    def load(name: str) -> Any:
        if name not in package["__all__"]:
            raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")
        module = importlib.import_module(f".{where.get(name, name)}", package["__package__"])
        package[name] = getattr(module, name) if name in where else module
        return package[name]

    return load, lambda: list(package["__all__"])
