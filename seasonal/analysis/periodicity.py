"""Check that a system's flows repeat with its period, or do not change at all."""

import numpy as np
from jaxtyping import Float

from seasonal._core.faults import Fault, Status, flag_any
from seasonal._core.switching import events_at
from seasonal._core.system import System
from seasonal.solvers.arrays import Array, frozen, namespace
from seasonal.solvers.compiling import tabulate

_FARTHEST = 1024  # periods
_MOST_EVENTS = 128


def _flows(shared: tuple[System, Array], t: Array) -> Array:
    system, y = shared
    structure = system.structure
    return structure.flow_layout.pack(system.flows(system.now(t), structure.states.unpack(y)))


def _later_times(system: System, ts: Array) -> Float[Array, " times"]:
    """Times beyond the first period: `ts` in the next one, in the few after it, and far ahead.

    A change for good, or for a spell, comes with an event function such as t − 800. A step of
    Newton's method, from near or far, leads to its zero. The times on both sides of that are added.
    """
    xp, index, period = namespace(system, ts), np.arange(len(ts)), system.period
    times = [ts + period * periods for periods in (1, 2 + index % 4, 2 ** (3 + index % 8))]
    if system.features.kinds:
        starts = ts[0] + period * np.array([0, 3, _FARTHEST])
        values, slopes = (x[:, :_MOST_EVENTS] for x in events_at(system, starts))
        zeros = (starts[:, None] - values / xp.where(slopes == 0, np.inf, slopes)).ravel()
        zeros = xp.where((zeros > period) & (zeros < _FARTHEST * period), zeros, ts[0] + period)
        times += [zeros + offset * system.unit for offset in (-0.00382, 0.00382)]
    return xp.concatenate(times)


def _differ(
    system: System, y: Array, ts: Array, others: Array, slack: Array, fault: Fault
) -> Status:
    xp, layout = namespace(system, y, ts), system.structure.flow_layout
    table = tabulate(_flows, (system, y), xp.append(ts, others), chunk=1024)
    a, b = table[: len(ts)], table[len(ts) :]
    differs = abs(a - b) > slack[:, None] * abs(a).max(0, keepdims=True)
    return flag_any(differs.any(0), fault, owners=layout.owners)


def repeats(system: System, y: Array) -> Status:
    """Flag the first flow that, at the state `y`, is not the same some periods later."""
    system, y = frozen((system, y))
    later = _later_times(system, system.sample_times(73))
    # A frequency that is given to eight digits drifts in proportion to the time.
    slack = 1e-7 * (1 + later // system.period)
    return _differ(system, y, later % system.period, later, slack, Fault.NOT_PERIODIC)


def constant(system: System, y: Array) -> Status:
    """Flag the first flow that varies with time at the state `y`."""
    system, y = frozen((system, y))
    ts = system.sample_times(365)
    ts = namespace(system, ts).append(ts, _later_times(system, ts))
    return _differ(system, y, 0 * ts + 0.382, ts, np.full(len(ts), 1e-9), Fault.NOT_CONSTANT)
