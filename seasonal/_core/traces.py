"""Keep traced programs on disk, so that another process need not trace them again.

JAX's own cache finds compiled code by its trace, and so saves no tracing. Here a trace is found by
all that decides it: our source, the libraries, JAX's settings, the arguments' shapes, and what the
model's functions compute. Anything that cannot be described for certain is traced as usual.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import io
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np

from . import runtime
from .names import Layout, Namespace
from .signal import Signal
from .structure import Structure
from .system import System
from .transfers import Values, whole

_LIBRARIES = ("jax", "jaxlib", "equinox", "diffrax", "numpy")
_FUNCTIONS = (
    "flows",
    "rates",
    "outputs",
    "initial",
    "disease_free",
    "breaks",
    "scalings",
    "pulses",
)


def _package(code: Any) -> str:
    return code.__module__.partition(".")[0]


def _unchanged(files: Iterable[Path]) -> bytes:
    """A digest of files that are still as they were imported."""
    files = sorted(files)
    if any(file.stat().st_ctime > runtime.STARTED for file in files):
        raise OSError("The code on disk is newer than the code that is running.")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


@functools.cache
def _source(package: str) -> bytes:
    return _unchanged(Path(str(sys.modules[package].__file__)).parent.rglob("*.py"))


@functools.cache
def _versions() -> list[str]:
    """Diffrax may not have been imported yet."""
    loaded = {name: getattr(sys.modules.get(name), "__version__", "") for name in _LIBRARIES}
    return [version or importlib.metadata.version(name) for name, version in loaded.items()]


def _drivers(tree: Any) -> Iterator[tuple[str, ...]]:
    """The names in each `Signal` that a tree's definition holds."""
    kind, extra = tree.node_data() or (None, None)
    if kind is Signal:
        yield tuple(tree.children()[0].node_data()[1])
    for child in [extra] if isinstance(extra, type(tree)) else tree.children():
        yield from _drivers(child)


def _behaviour(structure: Structure, drivers: tuple[str, ...]) -> Any:
    """What the model's functions compute now, with every constant and derivative rule in them."""

    def run(t: Any, p: Values, y: Values, weather: Values) -> Any:
        system = System(structure, p, Signal(), y, y)
        now, declared = (
            system.now(t, lambda _: weather),
            (structure.initial, structure.disease_free),
        )
        states = [f(Namespace("parameter", p)) for f in declared if callable(f)]
        found = system.flows(now, y), system.outputs(now, whole(structure, y))
        return now, found, system.declared_breaks(), system.pulses(), states

    def zeros(layout: Layout) -> dict[str, np.ndarray]:
        return layout.unpack(np.zeros(layout.size))

    t = np.zeros(())
    x = (t, zeros(structure.params), zeros(structure.states), dict.fromkeys(drivers, t))
    traced = jax.jit(lambda x: jax.jvp(run, x, x), keep_unused=True).trace(x)
    return traced.lower().as_text(), [np.asarray(c).tobytes() for c in traced.jaxpr.consts]


class _Describer(pickle.Pickler):
    """Pickles a model by its behaviour, and refuses any code that is not in the `packages`."""

    def __init__(self, file: Any, packages: set[str], drivers: list[tuple[str, ...]]) -> None:
        super().__init__(file)
        self.fast = True  # equal values then give equal bytes, whichever objects they share
        self._packages, self._drivers = packages, drivers

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, Structure):
            names = [f.name for f in dataclasses.fields(value) if f.name not in _FUNCTIONS]
            kinds = [
                callable(f) or repr(f) for f in (value.rates, value.initial, value.disease_free)
            ]
            scaled = [(s.kind, s.name, s.reads) for s in value.scalings]
            behaviour = [_behaviour(value, own) for own in self._drivers]
            return repr(([getattr(value, name) for name in names], kinds, scaled, behaviour))
        if isinstance(value, Layout):  # a pickle would hold whatever it has cached so far
            return repr(value)
        if isinstance(value, type | FunctionType) and _package(value) not in self._packages:
            raise pickle.PicklingError(value)
        return None


def _key(function: Callable[..., Any], static: Any, leaves: list[Any], tree: Any) -> str:
    ours = sorted({"seasonal", _package(function)})
    settings = [(k, v) for k, v in sorted(jax.config.values.items()) if "cache" not in k]
    described = io.BytesIO()
    drivers = sorted(set(_drivers(tree))) or [()]
    _Describer(described, {*ours, *_LIBRARIES, "builtins", "copyreg"}, drivers).dump(
        (
            [_source(package) for package in ours],
            _versions(),
            repr((settings, jax.default_backend(), [jax.typeof(x) for x in leaves])),
            (function.__module__, function.__qualname__, static, tree),
        )
    )
    return hashlib.sha256(described.getvalue()).hexdigest()


def _read(path: Path) -> bytes | None:
    """A file begins with the checksum of the rest."""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(uuid.uuid4().hex)
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(exist_ok=True)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def remembered(function: Callable[..., Any], count: int) -> Callable[..., Any]:
    """`function`, whose first `count` arguments are static, for the outermost `jit` to trace."""

    @functools.wraps(function)
    def traced(*arguments: Any) -> Any:
        if runtime.trace_folder is None or not count:  # without them, it is a closure
            return function(*arguments)
        static, (leaves, tree) = arguments[:count], jax.tree.flatten(arguments[count:])
        try:
            path = runtime.trace_folder / _key(function, static, leaves, tree)
        except Exception:  # any fault in the model comes again, with its proper message
            return function(*arguments)
        if (content := _read(path)) is None:
            results = []

            @jax.jit
            def program(*leaves: Any) -> list[Any]:
                found, shape = jax.tree.flatten(
                    function(*static, *jax.tree.unflatten(tree, leaves))
                )
                results.append(shape)
                return found

            try:
                content = pickle.dumps((jax.export.export(program)(*leaves).serialize(), *results))
            except (NotImplementedError, ValueError):  # as for a call back into Python
                content = None
            if content is None or pickle.loads(content)[1] != results[0]:
                found = program(*leaves)
                return jax.tree.unflatten(results[0], found)
            _write(path, content)
        serialised, shape = pickle.loads(content)
        return jax.tree.unflatten(shape, jax.export.deserialize(serialised).call(*leaves))

    return traced
