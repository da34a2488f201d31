"""R0 for many parameter sets or climates, for sweeps, global sensitivity, prior draws and maps."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Float

from seasonal._core.binding import Inputs
from seasonal._core.faults import Status
from seasonal._core.signal import Signal
from seasonal._core.structure import Structure
from seasonal._core.threads import side_by_side
from seasonal.climate import Climate
from seasonal.errors import InputError
from seasonal.model import Model
from seasonal.solvers.arrays import Array, namespace
from seasonal.solvers.compiling import compiled
from seasonal.solvers.problem import Method

from .reproduction import note_imports, reproduction_number, solved

_BLOCK = 256  # members for each device in one call
_WORTH_COMPILING = 2000  # members; fewer are done one by one in the time that compiling takes


class Members(NamedTuple):
    """What differs between the members, with a row for each. The rest is in shared `Inputs`."""

    known: Float[Array, "members numbers"] | None
    weather: dict[str, Array]

    def inputs(self, shared: Inputs) -> Inputs:
        """Those of one member."""
        signal = replace(shared.signal, values=shared.signal.values | self.weather)
        return shared._replace(
            known=shared.known if self.known is None else self.known, signal=signal
        )


@compiled
def sharded_r0(
    structure: Structure, method: Method, averaged: bool, shared: Inputs, members: Members
) -> tuple[Array, Status]:
    """`vmap` of R0, with the members split evenly among all the devices."""

    def own_share(shared: Inputs, members: Members) -> tuple[Array, Status]:
        def one(member: Members) -> tuple[Array, Status]:
            (value, _), status = reproduction_number(
                structure, method, averaged, member.inputs(shared)
            )
            return value, status

        return jax.vmap(one)(members)

    split, devices = PartitionSpec("members"), Mesh(np.array(jax.local_devices()), ("members",))
    spread = jax.shard_map(
        own_share, mesh=devices, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )
    return spread(shared, members)


def _stacked(results: Sequence[Any], join: Callable[..., Array]) -> Any:
    return jax.tree.map(lambda *parts: join(parts), *results)


def r0_batch(
    structure: Structure,
    shared: Inputs,
    members: Members,
    averaged: bool = False,
    tick: Callable[[int], object] = int,
    total: int = 0,
) -> tuple[np.ndarray, Status]:
    """R0, or NaN, and a status for each member. `tick` is told of progress.

    A large batch is one compiled program on all devices and cores. A `total` says how large it is,
    if this is only a part. The program has little room for steps, to save memory, and the few
    members that need more are then done one by one, as those of a small batch are.
    """
    if namespace(shared) is not np:
        raise InputError("This makes its own batches. Call it outside jit, vmap and grad.")
    count, size = len(jax.tree.leaves(members)[0]), _BLOCK * jax.local_device_count()

    def one(index: int) -> tuple[Array, Status]:
        member = jax.tree.map(lambda column: column[index], members)
        (value, _), status = solved(structure, member.inputs(shared), averaged)
        return np.asarray(value, float), status

    def block(start: int) -> tuple[Array, Status]:
        rows = np.minimum(start + np.arange(size), count - 1)
        part = jax.tree.map(lambda column: column[rows], members)
        results = sharded_r0(structure, method, averaged, shared, part)
        tick(min(size, count - start))
        return results

    if max(count, total) < _WORTH_COMPILING or structure.fixed_delays:
        values, statuses = _stacked([(one(k), tick(1))[0] for k in range(count)], np.stack)
    else:
        knots = 0 if shared.signal.knots is None else len(shared.signal.knots)
        method = Method(mesh=2 ** math.ceil(math.log2(3 * (128 + knots))))
        results = _stacked(side_by_side(block, range(0, count, size)), np.concatenate)
        values, statuses = jax.tree.map(lambda column: column[:count], results)
        for index in np.flatnonzero(statuses.may_recover):
            values[index], status = one(int(index))
            for column, entry in zip(statuses, status, strict=True):
                column[index] = entry
    return np.where(statuses.ok, values, np.nan), statuses


def r0_by_parameters(
    model: Model,
    points: Sequence[Mapping[str, Any]],
    climate: Climate | None,
    averaged: bool = False,
    tick: Callable[[int], object] = int,
) -> tuple[np.ndarray, Status]:
    """For each mapping of parameters."""
    model = model._traced_for(climate)
    structure, shared = model._structure, model._inputs(points[0], climate, fixed_delays=True)
    updated = functools.partial(model._numbers.updated, structure, "params")
    known = np.stack([updated(model._own(point)).known for point in points])
    note_imports(model, shared._replace(known=abs(known).max(0)), "This R0")
    return r0_batch(structure, shared, Members(known, {}), averaged, tick)


def r0_by_climates(
    model: Model, signal: Signal, averaged: bool, total: int = 0
) -> tuple[np.ndarray, Status]:
    """The values of `signal` have the members as a first axis."""
    shared = model._inputs(None, None, fixed_delays=True)._replace(
        signal=replace(signal, values={})
    )
    return r0_batch(model._structure, shared, Members(None, signal.values), averaged, total=total)
