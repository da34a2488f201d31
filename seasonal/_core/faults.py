"""How compiled code reports a failure."""

import enum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Status = Any
"""One 64-bit integer, 0 on success, that says what went wrong.

Compiled code cannot raise an error or build a string, so it returns this beside its result. One
integer is cheap to carry through loops and to choose between with `where`. From the top, it holds
8 bits for the `Fault`, 24 for the index of the flow, state or parameter at fault, and 32 for the
time, as the bits of a float32. `messages.explain` turns it back into a sentence.
"""

OK = np.int64(0)
_NOBODY = 2**24 - 1


class Fault(enum.IntEnum):
    NONE = 0
    PARAMETER_NOT_FINITE = enum.auto()
    PARAMETER_NEGATIVE = enum.auto()
    BAD_CLIMATE = enum.auto()
    BAD_INITIAL = enum.auto()
    BAD_PULSE = enum.auto()
    BAD_TIMES = enum.auto()
    NOT_COVERED = enum.auto()
    NEGATIVE_FLOW = enum.auto()
    NEGATIVE_STATE = enum.auto()
    NOT_PERIODIC = enum.auto()
    NOT_CONSTANT = enum.auto()
    INFECTED_AT_REST = enum.auto()
    CARRIER_LEFT_OUT = enum.auto()
    NOT_INVARIANT = enum.auto()
    NOT_LINEAR = enum.auto()
    NOT_STATIONARY = enum.auto()
    NOT_ATTRACTING = enum.auto()
    NEGATIVE_INFECTION = enum.auto()
    NOT_COOPERATIVE = enum.auto()
    NO_DECAY = enum.auto()
    VECTORS_RETURN = enum.auto()
    PULSE_REFILLS = enum.auto()
    NOT_EVENTS = enum.auto()
    FLOW_NOT_FINITE = enum.auto()
    OVERFLOW = enum.auto()
    NO_DISEASE_FREE = enum.auto()
    NO_STEADY_STATE = enum.auto()
    NOT_ENDEMIC = enum.auto()
    TOO_COARSE = enum.auto()
    NO_CHANCE = enum.auto()
    TOO_MANY_EVENTS = enum.auto()
    STALLED = enum.auto()  # from here on, the slower and more robust methods may succeed
    TOO_SLOW = enum.auto()
    NO_ROOT = enum.auto()
    TOO_LONG = enum.auto()


def flag(failed: Any, fault: Fault, index: Any = 0, value: Any = 0.0) -> Status:
    time = lax.bitcast_convert_type(jnp.asarray(lax.stop_gradient(value), jnp.float32), jnp.uint32)
    return jnp.where(failed, (int(fault) << 56) + (jnp.asarray(index, int) << 32) + time, OK)


def flag_any(failed: Array, fault: Fault, value: Any = 0.0, owners: Any = None) -> Status:
    """Flag the first true entry of a vector, or the name that `owners` gives it."""
    labels = np.arange(len(failed)) if owners is None else owners
    index = jnp.min(jnp.where(failed, labels, _NOBODY), initial=_NOBODY)
    return flag(index < _NOBODY, fault, index, value)


def flag_names(failed: Array, fault: Fault) -> Status:
    """Flag several of the uninfected states. The first few are kept as bits in place of a time."""
    bits = np.where(np.arange(len(failed)) < 24, 2.0 ** np.arange(len(failed)), 0.0)
    return flag_any(failed, fault, jnp.sum(failed * bits))


def fault_of(status: Status) -> Any:
    return status >> 56


def index_of(status: Status) -> Any:
    return (status >> 32) & _NOBODY


def may_recover(status: Status) -> Any:
    """Whether a more robust method could succeed where this status was given."""
    return fault_of(status) >= Fault.STALLED


def first(*statuses: Status) -> Status:
    """The first status that is a failure."""
    result = statuses[-1]
    for status in reversed(statuses[:-1]):
        result = jnp.where(status != OK, status, result)
    return result
