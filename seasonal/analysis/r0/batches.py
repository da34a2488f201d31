"""R0 under many climates at once, sharded over all devices.

Each method in turn, from the quickest to the most robust, gets only the members that the one before
could not vouch for. A method that no member needs is never compiled.
"""

import functools
import threading
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from seasonal._core.binding import Inputs
from seasonal._core.compiling import Compiled
from seasonal._core.faults import Fault, may_recover
from seasonal._core.signal import Signal
from seasonal._core.structure import Structure
from seasonal.model import Model
from seasonal.solvers.solve import Method

from . import reproduction

_BLOCK = 256  # members for each device in one call
_BUILDING = threading.Lock()  # so that all threads get the same compiled function


@functools.lru_cache(maxsize=32)
def _stage(structure: Structure, method: Method, averaged: bool) -> Any:
    def member(inputs: Inputs, values: dict[str, Array], wanted: Array) -> tuple[Array, Array]:
        own = inputs._replace(signal=replace(inputs.signal, values=values))

        def compute() -> tuple[Array, Array]:
            (value, _), status = reproduction.r0_kernel(structure, method, averaged, own)
            return value, status

        return lax.cond(wanted, compute, lambda: (jnp.zeros(()), jnp.zeros((), int)))

    def block(inputs: Inputs, values: dict[str, Array], wanted: Array) -> tuple[Array, Array]:
        if jax.default_backend() == "cpu":
            return lax.map(lambda row: member(inputs, *row), (values, wanted))
        return jax.vmap(member, (None, 0, 0))(inputs, values, wanted)

    split, mesh = PartitionSpec("members"), Mesh(np.array(jax.local_devices()), ("members",))
    specs = (PartitionSpec(), split, split)
    sharded = jax.shard_map(block, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return Compiled(sharded, static=0)


def r0_batch(model: Model, signal: Signal, averaged: bool) -> tuple[np.ndarray, np.ndarray]:
    """R0 and a status for each member. The values of `signal` have the members as a first axis."""
    structure, devices = model._structure, jax.local_device_count()
    inputs = model._inputs(None, None)._replace(signal=replace(signal, values={}))
    count = len(next(iter(signal.values.values())))
    values, status = np.full(count, np.nan), np.full(count, int(Fault.STALLED) << 56)
    method: Method | None = reproduction.first_method(structure, averaged)
    while method is not None:
        left = np.flatnonzero(may_recover(status))
        for start in range(0, len(left), _BLOCK * devices):
            rows = left[start : start + _BLOCK * devices]
            # Deal the members out in turn, so that a short block still uses every device.
            order = np.arange(_BLOCK * devices).reshape(_BLOCK, devices).T.ravel()
            wanted, members = order < len(rows), rows[order % len(rows)]
            arguments = (inputs, {name: v[members] for name, v in signal.values.items()}, wanted)
            with _BUILDING:
                stage = _stage(structure, method, averaged)
            found, flags = jax.device_get(stage(*arguments))
            values[members[wanted]], status[members[wanted]] = found[wanted], flags[wanted]
        method = method.fallback()
    return np.where(status == 0, values, np.nan), status
