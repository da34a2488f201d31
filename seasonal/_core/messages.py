"""The error and the message that each fault gets."""

from seasonal.errors import InputError, SolveError

from .faults import Fault, Status
from .routes import Route
from .structure import Structure

Message = tuple[type[Exception], str, str]
"""The error, what the fault's index names, and the text."""

_GROWING = (
    "A population that is meant to grow or shrink has no such state: write its model in shares of "
    "the total. With births at b per head, the births become Flow(None, 'S', p.b), the total "
    "becomes 1, and every state loses b per head in place of its natural deaths."
)
_CYCLING = (
    "A population that cycles by itself without infection, as vectors with a long maturation can, "
    "has no R0."
)
_TRANSFORMED = (
    " In a sampler, an optimiser or a batch, which will meet such values, pass throw=False to get "
    "NaN in place of this error."
)

# fmt: off
_MESSAGES: dict[Fault, Message] = {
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
        InputError, "given",
        "The initial value of {name} is negative or not finite. Give it a value of 0 or more.",
    ),
    Fault.BAD_PULSE: (
        InputError, "pulse",
        "The pulse {name} has a share outside 0 to 1, a negative amount, or a time that is not "
        "finite. Give a share as a fraction, such as 0.8 for 80%. In a matrix, column j holds the "
        "shares of element j. It must add up to 1, or to less with 0 on the diagonal. Write any "
        "loss as a Pulse to None.",
    ),
    Fault.UNBALANCED_MOVEMENT: (
        InputError, "flow",
        "The movement {name} has a negative diagonal that does not balance its column, but nobody "
        "is lost or gained by moving. Entry [i, j] is the rate from j to i, so the matrix may need "
        "transposing. Otherwise set its diagonal to 0, and write any loss, as at a hostile "
        "boundary, as a Flow to None.",
    ),
    Fault.LAG_JUMPS: (
        InputError, "flow",
        "The lag of {name}, or a factor that scales it, jumps{when}. Make it continuous, with a "
        "slope below 1, or give the Delay a `pace`, which may jump.",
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
        InputError, "flow", "The flow {name} has {negative}{when}. {remedy}"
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
        InputError,
        "infected_states",
        "`disease_free` gives the infected state {name} a value. Leave it out.",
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
        "correct `infected`. If all infection comes from outside, as from a given EIR, there is no "
        "feedback, and R0 is 0.",
    ),
    Fault.NOT_LINEAR: (
        InputError, "flow",
        "The flow {name} has no finite slope at the disease-free state, so R0 is not defined. Make "
        "it proportional to the infected states when they are small, and divide by no empty state.",
    ),
    Fault.NOT_STATIONARY: (
        InputError, "uninfected_states",
        "The declared `disease_free` state is not at rest: the flows of {name} do not balance"
        "{when}. {flows} Correct `disease_free`, or leave it out to have it computed. "
        + _GROWING,
    ),
    Fault.NOT_ATTRACTING: (
        InputError, "uninfected_states",
        "The disease-free state is not attracting: a small change in {name} grows. {flows} Declare "
        "the stable state as `disease_free`, or leave it out to have it computed. " + _CYCLING,
    ),
    Fault.NEGATIVE_INFECTION: (
        InputError, "flow",
        "F is negative{when}: the infection flow {name} falls as an infected state grows. Check "
        "the signs of its parameters, or clip its coefficient at 0.",
    ),
    Fault.NOT_COOPERATIVE: (
        InputError, "flow",
        "−V is not cooperative{when}: through the flow {name}, one infected state lowers another. "
        "Make each flow out of an infected state proportional to that state, and not negative.",
    ),
    Fault.NO_DECAY: (
        InputError, "infected_states",
        "Infection in {name} does not die out when there are no new infections, so R0 is "
        "unbounded. {flows} Make sure that a flow removes it under this climate, and declare every "
        "flow of new infections as an Infection.",
    ),
    Fault.VECTORS_RETURN: (
        InputError, "flow",
        "The flow {name} makes vectors when there are none, so there is no vector-free state and "
        "the vectors have no threshold of their own. Make their births depend on their number.",
    ),
    Fault.PULSE_REFILLS: (
        InputError, "pulse",
        "The pulse {name} fills a state that must stay empty here. If it brings infection in, list "
        "its size under `imports`. If its source carries infection, add that to `infected`.",
    ),
    Fault.NOT_EVENTS: (
        InputError, "flow",
        "The flow {name} is no rate of events{when}: it is negative, or takes from an empty state. "
        "Write a net change, such as logistic growth, as one flow in and one out, and movement as "
        "a Movement. List a state that is no count under `continuous`.",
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
        "Without infection the model settles to no periodic state; a population may be chaotic, "
        "or grow without limit, or its births and deaths may not balance as you meant. " + _GROWING,
    ),
    Fault.NO_STEADY_STATE: (
        SolveError, "",
        "No steady state or orbit of this period was found from the initial state. Simulate to see "
        "what the model does; it may be chaotic, grow without limit or need more `periods`.",
    ),
    Fault.OSCILLATES: (
        SolveError, "",
        "The model keeps oscillating, and no steady state or orbit of this period was found inside "
        "that cycle. Simulate to see it. If it spans whole periods, an orbit needs more `periods`. "
        + _CYCLING,
    ),
    Fault.UNSTABLE_ORBIT: (
        SolveError, "",
        "The model's yearly orbit is unstable, so it has no typical year. Epidemics may come years "
        "apart. Add up the cases of a long `simulate`; an orbit would need more `periods`.",
    ),
    Fault.NOT_ENDEMIC: (
        SolveError, "",
        "Infection dies out from each start that was tried, so no endemic state was found. Check "
        "that R0 is above 1. Below 1, a backward bifurcation can still give one: look for it with "
        "other numbers infected in `initial`.",
    ),
    Fault.TOO_COARSE: (
        SolveError, "",
        "The result with a fixed delay did not settle to its tolerance. The delay may last for "
        "years, or span very many switches. Give the Delay `stages`. Under jit or vmap, a plain "
        "call may succeed, since it can refine further.",
    ),
    Fault.NO_CHANCE: (
        SolveError, "",
        "The chance of an outbreak did not settle. R0 may be too close to 1, or `continuous` "
        "states may multiply with no individual's help. Check those.",
    ),
    Fault.TOO_MANY_EVENTS: (
        SolveError, "",
        "A random run needs over 10,000 steps a day{when}. Look for an extreme rate, and leave out "
        "a state that is left within seconds.",
    ),
    Fault.STALLED: (
        SolveError, "",
        "The solver could not meet its tolerance{when}; the solution may blow up there, or a flow "
        "may turn NaN. Check the flows and parameters, and declare any jump in `breaks`.",
    ),
    Fault.TOO_SLOW: (
        SolveError, "",
        "The solver ran out of steps{when}. Look for an extreme rate or a flow that switches on "
        "and off with the state, and leave `solver` unset so that a stiff solver can take over.",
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

_NO_ATTRACTOR: Message = (
    SolveError, "",
    "Without the invader, the rest settle to no stable state or cycle of the length that was "
    "tried. Simulate them to see what they do, and give the length of their cycle as `periods`. "
    "Chaos, or a cycle that the seasons do not time, has no invasion number here.",
)
# What a fault means when the question is not R0.
_REWORDED: dict[tuple[str, Fault], Message] = {
    ("vectors", Fault.NOT_INVARIANT): _MESSAGES[Fault.VECTORS_RETURN],
    ("vectors", Fault.NO_DECAY): (
        InputError, "infected_states",
        "The vectors' own reproduction number needs all else to die out without their births, but "
        "{name} does not. Either the hosts sustain the infection by themselves, so set that route "
        "to 0 in `params`; or no flow removes the vectors. {flows}",
    ),
    ("type", Fault.NO_DECAY): (
        InputError, "",
        "The other routes alone sustain the infection (or nothing removes it), so the type "
        "reproduction number is infinite: no control of the chosen routes can end it. Add more "
        "routes to `flows`.",
    ),
    ("invasion", Fault.NOT_ATTRACTING): _NO_ATTRACTOR,
    ("invasion", Fault.NO_DISEASE_FREE): _NO_ATTRACTOR,
    ("invasion", Fault.OSCILLATES): _NO_ATTRACTOR,
    ("invasion", Fault.NOT_INVARIANT): (
        InputError, "flow",
        "The flow {name} changes a state of the invader while it is absent. List in `invader` only "
        "its own states, and list any parameter that brings it in under `imports`.",
    ),
    ("invasion", Fault.CARRIER_LEFT_OUT): (
        InputError, "names",
        "The invader leads to {name}, and from there back to itself. List every state that carries "
        "it in `invader`.",
    ),
}
# fmt: on


def _message(structure: Structure, fault: Fault) -> Message:
    return _REWORDED.get((structure.question, fault), _MESSAGES[fault])


def _if_negative(route: Route) -> dict[str, str]:
    """What it means that a flow runs backwards."""
    if route.lag:
        return {
            "negative": "a lag that is not positive, or whose slope reaches 1",
            "remedy": "Those who entered later would then leave first. Check the lag, or give the "
            "Delay a `pace`.",
        }
    return {
        "negative": "a negative pace" if route.kind == "delay" else "a negative rate",
        "remedy": "Check the signs of its parameters, or clip it at 0 with jnp.maximum.",
    }


def _subjects(structure: Structure, kind: str) -> list[dict[str, str]]:
    """Each thing that a fault can name, with the words that go with it."""
    if kind in ("flow", "pulse"):
        routes = structure.routes if kind == "flow" else structure.pulses
        return [{"name": route.name, **_if_negative(route)} for route in routes]
    if kind in ("", "names"):
        return [{"name": name} for name in (structure.uninfected_states.names if kind else [""])]
    layouts = {
        "parameter": structure.params,
        "state": structure.states,
        "given": structure.declared,
    }
    layout = layouts.get(kind) or getattr(structure, kind)
    sentences = []
    for state in layout.names:
        touching = [repr(r.name) for r in structure.routes if state in (r.source, r.target)]
        sentences.append(
            f"Its flows are {', '.join(touching)}." if touching else "It has no flows."
        )
    # A stage is no name that the model knows.
    owners = [layout.names[i] for i in layout.owners]
    hidden = () if kind in ("parameter", "given") else structure.stages
    return [
        {"name": owner if owner in hidden else label, "flows": sentences[i]}
        for label, owner, i in zip(layout.labels, owners, layout.owners, strict=True)
    ]


def explain(structure: Structure, status: Status, timed: bool = True) -> str:
    _, kind, text = _message(structure, Fault(int(status.fault)))
    subjects = _subjects(structure, kind)
    words = subjects[int(status.subject) if kind else 0]
    others = [other["name"] for k, other in enumerate(subjects) if int(status.others) >> k & 1]
    name = " and ".join(map(repr, dict.fromkeys([words["name"], *others])))
    when = f" at t = {(status.time - structure.lead) / structure.unit:.6g}" if timed else ""
    return text.format(**words | {"name": name}, when=when)


def error_for(structure: Structure, status: Status, transformed: bool = False) -> Exception:
    message = explain(structure, status) + (_TRANSFORMED if transformed else "")
    return _message(structure, Fault(int(status.fault)))[0](message)


def catalogue(structure: Structure) -> tuple[list[str], list[int], list[int]]:
    """Every message, for code that must choose one while it runs.

    With them come where each fault's begin, and the largest index that each has.
    """
    messages: list[str] = []
    starts, lasts = [0], [0]
    for fault in list(Fault)[1:]:
        _, subject, text = _message(structure, fault)
        subjects = _subjects(structure, subject)
        starts.append(len(messages))
        lasts.append(len(subjects) - 1)
        messages += [
            text.format(**words | {"name": repr(words["name"])}, when="") + _TRANSFORMED
            for words in subjects
        ]
    return messages, starts, lasts
