"""Split the solver's steps until a batch of controlled runs is accurate."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from seasonal.errors import SolveError, require_room
from seasonal.solvers.arrays import Array
from seasonal.solvers.explicit import Tsit5
from seasonal.solvers.rosenbrock import Rodas5P
from seasonal.solvers.stops import Stops

from .controls import Policy
from .faults import require_admissible
from .passes import Adjoint, Run, Steps, backward, forward
from .problem import Controlled

# The errors allowed in a step. They are those of the solver's lower order, and so overestimates.
_STATE_TOLERANCE = 1e-5  # as a share of each state's peak
_COST_TOLERANCE = 1e-7  # as a share of the whole cost

_LONGEST = 3.0  # step, in the problem's units, so that no short season is missed
_MOST_PARTS = 8  # into which a step is split at once
_EXPLICIT_BUDGET = 4  # steps in a unit, beyond the first ones. Then the stiff solver is quicker
_STIFF_BUDGET = 64
_SHORTEST = 1e-9  # step that is still split, in units
_MOST_ROUNDS = 400

Errors = Callable[[Controlled, Steps, Run], Float[Array, "steps members"]]
"""The error of each step, as a multiple of what is allowed."""


def first_steps(stops: Stops, knots: Array, unit: float) -> Steps:
    times = np.union1d(stops.times, knots)
    return Steps(Tsit5(), stops, _split(times, np.ceil(np.diff(times) / (_LONGEST * unit))))


def _split(edges: Array, parts: Array) -> Array:
    ordinals = np.append(0, np.cumsum(parts))
    return np.unique(np.interp(np.arange(ordinals[-1] + 1), ordinals, edges))


def through_knots(steps: Steps, knots: Array) -> Steps:
    """With an edge on each knot, where the control has a kink, and at least one between two."""
    edges = np.union1d(steps.edges, knots)
    inside = np.diff(np.searchsorted(edges, knots)) > 1
    return steps._replace(edges=np.union1d(edges, ((knots[:-1] + knots[1:]) / 2)[~inside]))


def state_errors(problem: Controlled, steps: Steps, run: Run) -> Float[Array, "steps members"]:
    """The largest among the components of x. Their peaks are those of the whole batch."""
    peaks = np.nanmax(abs(run.x), axis=(0, 1))
    return (abs(run.errors) / (peaks[None, None] + 1e-300)).max(2) / _STATE_TOLERANCE


def cost_size(run: Run) -> Float[Array, " members"]:
    """What errors in the cost are relative to: the cost, with gains and losses not cancelling."""
    integral = run.x[:, :, -1]
    return abs(np.diff(integral, axis=0)).sum(0) + abs(run.cost - integral[-1])


def cost_errors(run: Run, adjoint: Adjoint, sizes: Array) -> Float[Array, "steps members"]:
    """An error e in a step moves the cost by λ·e.

    So an infection in a deep trough is followed accurately, if its return matters to the cost.
    """
    return abs(adjoint.costates[1:] * run.errors).sum(2) / sizes[None] / _COST_TOLERANCE


def all_errors(
    problem: Controlled, steps: Steps, run: Run, negligible: float
) -> Float[Array, "steps members"]:
    """Those of the states and of the cost. A `negligible` cost stands in for one that is 0."""
    errors = state_errors(problem, steps, run)
    if not errors.max() <= 1:  # the costates of such a run say little
        return errors
    adjoint = backward(problem, steps, run)
    if not all(np.isfinite(part).all() for part in (run.cost, *adjoint)):
        raise SolveError(
            "The cost, or its slope in a state or a control, is NaN or infinite. Look for a root, "
            "a logarithm or a division at 0, and keep the bounds clear of it."
        )
    return np.maximum(errors, cost_errors(run, adjoint, cost_size(run) + negligible))


def _parts(errors: Float[Array, " steps"], explicit: bool) -> Array:
    """Into how many each step is to be split.

    A step's error is e ∝ h⁵, so (2e)^(1/5) equal parts should each have half of what is allowed.

    The explicit solver breaks down on steps too long to be stable, and those that follow are likely
    to be so too. The stiff one breaks down only in a sudden change.
    """
    broken = np.isnan(errors)
    if broken.any() and explicit:
        return np.where(broken, 2, 1)
    if broken.any():
        return np.where(np.arange(len(errors)) == np.argmax(broken), _MOST_PARTS, 1)
    return np.clip(np.ceil((2 * errors) ** (1 / 5)), 1, _MOST_PARTS)


def resolved(
    problem: Controlled, steps: Steps, policy: Policy, estimate: Errors
) -> tuple[Steps, Run]:
    """Steps on which the `estimate` of every member's error is in tolerance, and the run."""
    first = finer = through_knots(steps, policy.knots)
    unit = problem.system.unit
    for _ in range(_MOST_ROUNDS):
        steps = finer
        numbers = len(steps.edges) * len(policy.values) * len(problem.start)
        require_room(4 * numbers, "controls, knots or periods")  # in the arrays of both passes
        run = forward(problem, steps, policy.at(steps.edges))
        errors = estimate(problem, steps, run).max(1)
        if errors.max() <= 1:
            return steps, run
        explicit, worst = isinstance(steps.solver, Tsit5), int(np.argmax(errors))  # or first NaN
        parts = _parts(errors, explicit)
        pace = _EXPLICIT_BUDGET if explicit else _STIFF_BUDGET
        affordable = parts.sum() <= len(first.edges) + 1000 + pace * np.ptp(steps.edges) / unit
        if affordable and np.diff(steps.edges)[worst] > _SHORTEST * unit:
            finer = steps._replace(edges=_split(steps.edges, parts))
        elif explicit:
            finer = first._replace(solver=Rodas5P())
        else:
            break
    raise _failure(problem, steps, run, worst)


def _failure(problem: Controlled, steps: Steps, run: Run, worst: int) -> SolveError:
    """A fault in the flows, up to the end of the `worst` step, says more than this error does."""
    x = np.concatenate([run.x[: worst + 1], run.x[worst][None]])
    so_far = steps._replace(edges=steps.edges[: worst + 2])
    require_admissible(problem, so_far, run._replace(u=run.u[: worst + 2], x=x))
    structure = problem.system.structure
    return SolveError(
        "The model and its cost cannot be solved near "
        f"t = {(steps.edges[worst] - structure.lead) / structure.unit:.6g} for some controls "
        "within their bounds. Look for a NaN in the cost or a state that grows without limit, or "
        "narrow the bounds."
    )
