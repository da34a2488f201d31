"""How a computation reports a failure. Compiled code can neither raise nor build a string."""

import enum
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seasonal.solvers.arrays import Array, frozen, is_traced, namespace, select


class Fault(enum.IntEnum):
    NONE = 0
    PARAMETER_NOT_FINITE = enum.auto()
    PARAMETER_NEGATIVE = enum.auto()
    BAD_CLIMATE = enum.auto()
    BAD_INITIAL = enum.auto()
    BAD_PULSE = enum.auto()
    UNBALANCED_MOVEMENT = enum.auto()
    LAG_JUMPS = enum.auto()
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
    OSCILLATES = enum.auto()
    UNSTABLE_ORBIT = enum.auto()
    NOT_ENDEMIC = enum.auto()
    TOO_COARSE = enum.auto()
    NO_CHANCE = enum.auto()
    TOO_MANY_EVENTS = enum.auto()
    STALLED = enum.auto()  # from here on, the stiff solver or more room for steps may succeed
    TOO_SLOW = enum.auto()
    NO_ROOT = enum.auto()
    TOO_LONG = enum.auto()


class Status(NamedTuple):
    """What went wrong, if anything. `messages.explain` turns it into a sentence."""

    fault: Int[Array, ""]
    subject: Int[Array, ""]  # the index of the flow, state or parameter at fault
    time: Float[Array, ""]
    others: Int[Array, ""]  # a bit for each further subject, where a message names several

    @property
    def ok(self) -> Bool[Array, ""]:
        return self.fault == int(Fault.NONE)

    def has(self, fault: Fault) -> Bool[Array, ""]:
        return self.fault == int(fault)

    @property
    def may_recover(self) -> Bool[Array, ""]:
        """Whether a more robust method could succeed."""
        return self.fault >= int(Fault.STALLED)

    def only(self, condition: Array) -> "Status":
        """This status where the condition holds, and else `OK`."""
        return select(condition, self, OK)


OK = Status(np.int64(0), np.int64(0), np.float64(0), np.int64(0))


def flag(failed: Array, fault: Fault, subject: Any = 0, time: Any = 0.0) -> Status:
    if not is_traced(failed) and not failed:
        return OK
    time = frozen(time)
    xp = namespace(subject, time)
    status = Status(np.int64(fault), xp.asarray(subject, int), xp.asarray(time, float), OK.others)
    return status.only(failed)


def flag_any(
    failed: Bool[Array, " n"], fault: Fault, time: Any = 0.0, owners: Any = None
) -> Status:
    """Flag the first true entry of a vector, or the name that `owners` gives it."""
    if not len(failed):
        return OK
    xp = namespace(failed)
    index = xp.argmax(failed)
    return flag(xp.any(failed), fault, index if owners is None else xp.asarray(owners)[index], time)


def flag_all(failed: Bool[Array, " n"], fault: Fault) -> Status:
    """Flag the first true entry, and any others among the first 62."""
    bits = (failed[:62] * 2 ** np.arange(len(failed[:62]))).sum()
    return flag_any(failed, fault)._replace(others=bits)


def first(*statuses: Status) -> Status:
    """The first status that is a failure."""
    result = statuses[-1]
    for status in reversed(statuses[:-1]):
        result = select(status.ok, result, status)
    return result


def earliest(statuses: Status) -> Status:
    """The first failure in a batch of statuses."""
    index = namespace(statuses).argmax(~statuses.ok)
    return Status(*(column[index] for column in statuses))
