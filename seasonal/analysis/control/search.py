"""Find optimal controls in rounds: descend, split the steps, measure the gap, and add knots."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from seasonal._core.progress import progress_bar
from seasonal.climate import Climate
from seasonal.errors import SIZE_LIMITS, SeasonalWarning
from seasonal.model import Model
from seasonal.solvers.arrays import Array
from seasonal.solvers.descent import descend
from seasonal.solvers.stops import Stops

from .accuracy import all_errors, cost_errors, cost_size, first_steps, resolved, state_errors
from .controls import Controls, Policy
from .faults import require_admissible
from .passes import Steps, backward, forward
from .pontryagin import gaps
from .problem import Controlled

_AIM = 1e-6  # for the gap, as a share of the cost. Controls are then right to about its square root
_ACCEPTABLE = 1e-3  # a larger gap is warned of
_ROUNDS = 12
_EVALUATIONS = 60  # in a round
_MOST_ERROR = 1000  # times what is allowed, in a run that the descent may move to
_STARTS = 2
_DENSE = 30  # times the mean gap in a unit of time


class Task(NamedTuple):
    """What a call asks for."""

    model: Model
    climate: Climate | None
    controls: Controls
    problem: Controlled
    stops: Stops
    knots: Float[Array, " knots"]  # in days
    refine: bool  # whether more may be added


class Optima(NamedTuple):
    """A member for each set of bounds."""

    steps: Steps
    policy: Policy
    u: Float[Array, "edges members u"]
    x: Float[Array, "edges members x"]
    cost: Float[Array, " members"]
    gap: Float[Array, " members"]  # as a share of the cost


def _starts(knots: Array, off: Array, low: Array, high: Array) -> Policy:
    """The least control and the most, for each set of bounds in turn.

    Living with an infection and all but eliminating it are often two separate minima.
    """
    least = np.clip(off[None], low, high)
    most = np.where(high - least >= least - low, high, low)
    values = np.stack([least, most], axis=1).reshape(-1, 1, len(off))
    return Policy(knots, np.repeat(values, len(knots), axis=1))


def _improved(
    problem: Controlled, steps: Steps, policy: Policy, low: Array, high: Array, sizes: Array
) -> Policy:
    """Descend on these steps and knots.

    A variable is a control's share of its range, times the root of its knot's share of the time.
    Lengths are then those of functions, so that the descent is no slower with more knots, or
    uneven ones.
    """
    widths = np.diff(policy.knots) / np.ptp(policy.knots)
    roots = np.sqrt((np.append(widths, 0) + np.append(0, widths)) / 2)[None, :, None]
    low, high, members = low[:, None], high[:, None], len(policy.values)
    scales = np.where(high > low, high - low, 1.0) / roots
    interpolation = policy.interpolation(steps.edges)

    def policy_of(variables: Array) -> Policy:
        values = low + scales * variables.reshape(scales.shape)
        return policy._replace(values=np.clip(values, low, high))

    def cost(variables: Array) -> tuple[Array, Array]:
        run = forward(problem, steps, policy_of(variables).at(steps.edges))
        adjoint = backward(problem, steps, run)
        gradient = np.stack([interpolation.T @ own for own in adjoint.gradient.swapaxes(0, 1)])
        # The descent must not profit from the solver's error.
        sound = cost_errors(run, adjoint, sizes).max(0) < _MOST_ERROR
        values = np.where(sound, run.cost, np.nan)
        return values / sizes, (scales * gradient).reshape(members, -1) / sizes[:, None]

    start, upper = ((x - low) / scales for x in (policy.values, high))
    start, upper = start.reshape(members, -1), upper.reshape(members, -1)
    return policy_of(descend(cost, start, upper, _AIM / 100, _EVALUATIONS))


def _refined(policy: Policy, steps: Steps, parts: Float[Array, " steps"]) -> Policy:
    """Halve each interval between knots that holds over half of an even share of the gap.

    The share is of the gap as it is. On a singular arc that stays far above the aim, and shares of
    the aim would double the knots in every round.
    """
    knots = policy.knots
    by_interval = np.add.reduceat(parts, np.searchsorted(steps.edges, knots[:-1]))
    middles = ((knots[:-1] + knots[1:]) / 2)[by_interval > by_interval.mean() / 2]
    return (
        policy if len(knots) + len(middles) > SIZE_LIMITS["knots"] else policy.with_knots(middles)
    )


def _is_local(steps: Steps, parts: Float[Array, "steps members"]) -> Bool[Array, " members"]:
    """Whether most of the gap lies in short stretches of time.

    A control may have to turn within hours, as treatment does when nobody is ill at first. Knots
    then gain nothing until they are that close.
    """
    even = np.outer(np.diff(steps.edges) / np.ptp(steps.edges), parts.sum(0))
    return np.where(parts > _DENSE * even, parts, 0.0).sum(0) > parts.sum(0) / 2


def minimise(task: Task, low: Float[Array, "members u"], high: Float[Array, "members u"]) -> Optima:
    """The best control found within each row of bounds, all in one batch.

    The rounds end once every gap is as small as aimed at, or its last round gained less than that
    and closer knots are unlikely to gain more.
    """
    problem, policy = task.problem, _starts(task.knots, task.controls.off, low, high)
    first_starts = _STARTS * np.arange(len(low))
    low, high = np.repeat(low, _STARTS, axis=0), np.repeat(high, _STARTS, axis=0)
    with progress_bar("Optimal control", _ROUNDS) as tick, np.errstate(all="ignore"):
        steps = first_steps(task.stops, task.knots, problem.system.unit)
        steps, run = resolved(problem, steps, policy, state_errors)
        require_admissible(problem, steps, run)
        sizes = cost_size(run)
        negligible = _AIM * min(sizes[sizes > 0], default=1.0)  # the least cost may be 0
        errors, before = partial(all_errors, negligible=negligible), np.inf

        for remaining in reversed(range(_ROUNDS)):
            steps, run = resolved(problem, steps, policy, errors)
            policy = _improved(problem, steps, policy, low, high, cost_size(run) + negligible)
            steps, run = resolved(problem, steps, policy, errors)
            require_admissible(problem, steps, run)

            best = first_starts + run.cost.reshape(-1, _STARTS).argmin(1)
            cost, sizes = run.cost[best], cost_size(run)[best] + negligible
            parts = gaps(problem, steps, run, low, high)[:, best] / sizes[None]
            gap = parts.sum(0)
            gaining = before - cost > _AIM * sizes
            unfinished = (gap > _AIM) & (gaining | (task.refine & _is_local(steps, parts)))
            if not (remaining and unfinished.any()):
                break
            if task.refine:
                policy = _refined(policy, steps, (parts / gap[None])[:, unfinished].max(1))
            before = cost
            tick()
        tick(remaining + 1)
    policy = policy._replace(values=policy.values[best])
    return Optima(steps, policy, run.u[:, best], run.x[:, best], cost, gap)


def warn_of_gap(task: Task, subject: str, gap: float, stacklevel: int) -> None:
    if gap <= _ACCEPTABLE:
        return
    remedy = (
        "The search has stalled, as it does where the cost is not smooth and convex in the "
        "controls. A quadratic term in each of them helps."
        if task.refine
        else "Give more `knots`, or leave them out to have them refined."
    )
    message = (
        f"{subject} does not meet the conditions for optimality. By Pontryagin's minimum "
        f"principle, another may save as much as {gap:.2%} of the cost. {remedy}"
    )
    warnings.warn(message, SeasonalWarning, stacklevel=stacklevel + 1)
