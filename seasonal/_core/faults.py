"""How compiled code reports a failure, and the message that each failure gets."""

import enum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from seasonal.errors import InputError, SolveError

from .structure import Structure

Status = Any
"""One 64-bit integer, 0 on success, that says what went wrong.

Compiled code cannot raise an error or build a string, so it returns this beside its result. One
integer is cheap to carry through loops and to choose between with `where`. From the top, it holds
8 bits for the `Fault`, 24 for the index of the flow, state or parameter at fault, and 32 for the
time, as the bits of a float32. `explain` turns it back into a sentence.
"""

OK = np.int64(0)
_NOBODY = 2**24 - 1


class Fault(enum.IntEnum):
    NONE = 0
    PARAMETER_NOT_FINITE = enum.auto()
    PARAMETER_NEGATIVE = enum.auto()
    BAD_CLIMATE = enum.auto()
    BAD_INITIAL = enum.auto()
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
    FLOW_NOT_FINITE = enum.auto()
    OVERFLOW = enum.auto()
    NO_DISEASE_FREE = enum.auto()
    NO_STEADY_STATE = enum.auto()
    NOT_ENDEMIC = enum.auto()
    STALLED = enum.auto()  # from here on, the slower and more robust methods may succeed
    TOO_SLOW = enum.auto()
    NO_ROOT = enum.auto()
    TOO_LONG = enum.auto()


_GROWING = (
    "A population that is meant to grow or shrink has no such state: write its model in shares of "
    "the total, with births and an equal loss from every state."
)
_TRANSFORMED = (
    " In a sampler, an optimiser or a batch, which will meet such values, pass throw=False to get "
    "NaN in place of this error."
)

# For each fault: the error, what its index names, and the message.
# fmt: off
_MESSAGES: dict[Fault, tuple[type[Exception], str, str]] = {
    Fault.PARAMETER_NOT_FINITE: (
        InputError, "parameter", "The parameter {name} is NaN or infinite. Give it a finite value."
    ),
    Fault.PARAMETER_NEGATIVE: (
        InputError, "parameter", "The parameter {name} is negative. Give it a value of 0 or more."
    ),
    Fault.BAD_CLIMATE: (
        InputError, "",
        "The climate holds NaN, or is not in °C and mm/day. Fill its gaps and check its units.",
    ),
    Fault.BAD_INITIAL: (
        InputError, "state",
        "The initial value of {name} is negative or not finite. Give it a value of 0 or more.",
    ),
    Fault.BAD_TIMES: (
        InputError, "", "The times `ts` must be finite and must not decrease. Sort them."
    ),
    Fault.NOT_COVERED: (
        InputError, "",
        "The dated climate does not cover the times asked for. Supply a longer record, or pass "
        "climate.mean_year().",
    ),
    Fault.NEGATIVE_FLOW: (
        InputError, "flow",
        "The flow {name} has a negative rate{when}. Check the signs of its parameters, or clip it "
        "at 0 with jnp.maximum.",
    ),
    Fault.NEGATIVE_STATE: (
        InputError, "state",
        "The state {name} becomes negative{when}. Make every flow out of it vanish when it is "
        "empty.",
    ),
    Fault.NOT_PERIODIC: (
        InputError, "flow",
        "The flow {name} does not repeat after one period, so there is no periodic answer. Set the "
        "model's `period`, write jumps in terms of t % period, and hold any drift constant.",
    ),
    Fault.NOT_CONSTANT: (
        InputError, "flow",
        "The flow {name} varies with time, so there is no equilibrium. Use periodic_orbit, a "
        "constant climate, or model.averaged(climate).",
    ),
    Fault.INFECTED_AT_REST: (
        InputError, "sick", "`disease_free` gives the infected state {name} a value. Leave it out."
    ),
    Fault.CARRIER_LEFT_OUT: (
        InputError, "names",
        "Infection leads to {name}, and from there back to infection, but `infected` leaves that "
        "out, so R0 would miss the route. List every state that carries infection in `infected`.",
    ),
    Fault.NOT_INVARIANT: (
        InputError, "flow",
        "The disease-free state is not invariant: the flow {name} changes an infected state when "
        "nobody is infected. List the parameters that bring infection in under `imports`, or "
        "correct `infected`.",
    ),
    Fault.NOT_LINEAR: (
        InputError, "flow",
        "The flow {name} has no finite slope at the disease-free state, so R0 is not defined. Make "
        "it proportional to the infected states when they are small, and divide by no empty state.",
    ),
    Fault.NOT_STATIONARY: (
        InputError, "healthy",
        "The declared `disease_free` state is not at rest: the flows of {name} do not balance"
        "{when}. {flows} Correct `disease_free`, or leave it out to have it computed. "
        + _GROWING,
    ),
    Fault.NOT_ATTRACTING: (
        InputError, "healthy",
        "The disease-free state is not attracting: a small change in {name} grows. {flows} Declare "
        "the stable state as `disease_free`, or leave it out to have it computed.",
    ),
    Fault.NEGATIVE_INFECTION: (
        InputError, "flow",
        "F is negative{when}: the infection flow {name} falls as an infected state grows. Check "
        "the "
        "signs of its parameters, or clip its coefficient at 0.",
    ),
    Fault.NOT_COOPERATIVE: (
        InputError, "flow",
        "−V is not cooperative{when}: through the flow {name}, one infected state lowers another. "
        "Make each flow out of an infected state proportional to that state, and not negative.",
    ),
    Fault.NO_DECAY: (
        InputError, "sick",
        "Infection in {name} does not die out when there are no new infections, so R0 is "
        "unbounded. "
        "{flows} Make sure that a flow removes it under this climate, and declare every flow of "
        "new infections as an Infection.",
    ),
    Fault.VECTORS_RETURN: (
        InputError, "flow",
        "The flow {name} makes vectors when there are none, so there is no vector-free state and "
        "the vectors have no threshold of their own. Make their births depend on their number.",
    ),
    Fault.FLOW_NOT_FINITE: (
        SolveError, "flow",
        "The flow {name}, or its slope, is NaN or infinite{when}. Look for a division by an empty "
        "state or a zero parameter, and for a root or logarithm at or below 0.",
    ),
    Fault.OVERFLOW: (
        SolveError, "",
        "Infection grows by more than 1e300 in a period, which a float cannot hold. Use r0, which "
        "works with logarithms.",
    ),
    Fault.NO_DISEASE_FREE: (
        SolveError, "",
        "Without infection the model settles to no periodic state; a population may grow without "
        "limit, or its births and deaths may not balance as you meant. " + _GROWING,
    ),
    Fault.NO_STEADY_STATE: (
        SolveError, "",
        "No steady state or orbit of this period was found from the initial state. Simulate to see "
        "what the model does; it may grow without limit or need more `periods`.",
    ),
    Fault.NOT_ENDEMIC: (
        SolveError, "",
        "Infection dies out from each start that was tried, so no endemic state was found. Check "
        "that R0 is above 1. Below 1, a backward bifurcation can still give one: look for it with "
        "other numbers infected in `initial`.",
    ),
    Fault.STALLED: (
        SolveError, "",
        "The solver could not meet its tolerance{when}; the solution may blow up there, or a flow "
        "may turn NaN. Check the flows and parameters, and declare any jump in `breaks`.",
    ),
    Fault.TOO_SLOW: (
        SolveError, "",
        "The solver ran out of steps{when}. Look for an extreme rate or a flow that switches on "
        "and "
        "off with the state, and leave `solver` unset so that a stiff solver can take over.",
    ),
    Fault.NO_ROOT: (
        SolveError, "",
        "R0 could not be found to its tolerance. Check the parameters for extreme values.",
    ),
    Fault.TOO_LONG: (
        SolveError, "",
        "The solve takes too many steps to differentiate, or its coefficients switch too often. "
        "Raise `max_steps` in simulate, loosen `rtol`, or check the parameters for an extreme "
        "rate.",
    ),
}
# fmt: on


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


def _subjects(structure: Structure, kind: str) -> list[tuple[str, str]]:
    """Each thing that a fault can name, with a sentence on its flows."""
    if kind in ("", "flow"):
        return [(route.name, "") for route in structure.routes] if kind else [("", "")]
    if kind == "names":
        return [(name, "") for name in structure.healthy.names]
    layout = {"parameter": structure.params, "state": structure.states}.get(kind)
    layout = layout or getattr(structure, kind)
    sentences = []
    for state in layout.names:
        touching = [repr(r.name) for r in structure.routes if state in (r.source, r.target)]
        sentences.append(
            f"Its flows are {', '.join(touching)}." if touching else "It has no flows."
        )
    return [(label, sentences[i]) for label, i in zip(layout.labels, layout.owners, strict=True)]


def explain(structure: Structure, status: int, timed: bool = True) -> str:
    _, subject, text = _MESSAGES[Fault(fault_of(status))]
    subjects = _subjects(structure, subject)
    name, flows = subjects[index_of(status)]
    time, named = np.uint32(status & (2**32 - 1)).view(np.float32), [name]
    if subject == "names":
        named += [other for i, (other, _) in enumerate(subjects) if int(time) >> i & 1]
    return text.format(
        name=" and ".join(map(repr, dict.fromkeys(named))),
        flows=flows,
        when=f" at t = {time:.6g}" * timed,
    )


def error_for(structure: Structure, status: int, transformed: bool = False) -> Exception:
    message = explain(structure, status) + _TRANSFORMED * transformed
    return _MESSAGES[Fault(fault_of(status))][0](message)


def catalogue(structure: Structure) -> tuple[list[str], list[int]]:
    """Every message, for code that must choose one while it runs, and where each fault's begin."""
    messages: list[str] = []
    starts = [0]
    for fault in list(Fault)[1:]:
        _, subject, text = _MESSAGES[fault]
        starts.append(len(messages))
        messages += [
            text.format(name=repr(name), flows=flows, when="") + _TRANSFORMED
            for name, flows in _subjects(structure, subject)
        ]
    return messages, starts
