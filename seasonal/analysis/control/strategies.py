"""Every subset of the controls, optimised in one batch and compared by cost-effectiveness."""

import warnings
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from seasonal._core.declaration import names
from seasonal.analysis.cost_effectiveness import cost_effectiveness
from seasonal.errors import SIZE_LIMITS, InputError, SeasonalWarning
from seasonal.solvers.arrays import Array
from seasonal.solvers.stops import Stops

from .accuracy import resolved, state_errors
from .controls import Controls
from .problem import Controlled, Integrand, bound, with_integrands
from .search import Optima, Task, minimise, warn_of_gap

if TYPE_CHECKING:
    import pandas as pd

Subset = tuple[str, ...]
Account = tuple[Controlled, Stops]
"""A problem that adds up the effect or the spending, with the times on which its steps end."""

_UNUSED = 1e-9  # of its range: a control that is never further from its own value is not used
_ROUNDING = 1e-6  # of the objective


def _subsets(controls: Controls) -> list[Subset]:
    """The empty one comes first."""
    given = list(controls.elements)
    if len(given) > (most := SIZE_LIMITS["strategies"]):
        raise InputError(
            f"The limit for strategies is {most} controls, but there are {len(given)}, which make "
            f"{2 ** len(given) - 1:,} strategies. Ask for fewer."
        )
    # A bound can mean no control, as 1 does for a factor. So can a value below the range.
    doubtful = (controls.low < controls.off) & (controls.off != controls.high)
    for name in (name for name in given if doubtful[controls.elements[name]].any()):
        message = (
            f"A strategy without {name!r} holds it at its value in the model or in `params`, which "
            "is between its bounds or above them. If another value means no control, pass that in "
            "`params`."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=4)
    return [subset for size in range(len(given) + 1) for subset in combinations(given, size)]


def _of_function(task: Task, name: str, function: Integrand) -> Account:
    model = with_integrands(task.model, {name: function})._traced_for(task.climate)
    system, stops = bound(model, task.problem.system.p, task.climate, task.knots[[0, -1]])
    return replace(task.problem, system=system, integrand=name), stops


def _effect(task: Task, effect: Any) -> Account:
    if callable(effect):
        return _of_function(task, "effect", effect)
    try:
        given = task.model.case_flows if effect is None else effect
    except InputError as error:
        raise InputError(f"{error} Or pass one of those as `effect`.") from None
    if not (isinstance(given, str | list | tuple) and given):
        raise InputError(
            f"`effect` must name flows or states, or be a function like `cost`, not {effect!r}."
        )
    chosen, countable = names(given), task.model._structure.countable
    if set(chosen) <= set(task.model.states) - set(countable.names):
        return _of_function(
            task, "effect", lambda t, y, p, env: sum(getattr(y, name).sum() for name in chosen)
        )
    countable.require(chosen)
    return replace(task.problem, totals=chosen), task.stops


def _spending(task: Task, spending: Integrand | None) -> Account:
    if spending is None:
        return replace(task.problem, net=True), task.stops
    return _of_function(task, "spending", spending)


def _added_up(account: Account, optima: Optima) -> Array:
    """The totals of its flows, or else its integral, under each of the optimal controls."""
    problem, stops = account
    steps = optima.steps._replace(stops=stops, edges=np.union1d(optima.steps.edges, stops.times))
    with np.errstate(all="ignore"):
        last = resolved(problem, steps, optima.policy, state_errors)[1].x[-1]
    return last[:, problem.state_count : -1].sum(1) if problem.totals else last[:, -1]


def compare(task: Task, effect: Any, spending: Integrand | None) -> "pd.DataFrame":
    controls, subsets = task.controls, _subsets(task.controls)
    accounts = _effect(task, effect), _spending(task, spending)
    labels = [" + ".join(subset) or "none" for subset in subsets]
    used = np.zeros((len(subsets), len(controls.off)), bool)
    for row, subset in zip(used, subsets, strict=True):
        for name in subset:
            row |= controls.elements[name]
    off = controls.off[None]
    optima = minimise(task, np.where(used, controls.low, off), np.where(used, controls.high, off))
    for label, gap in zip(labels, optima.gap, strict=True):
        warn_of_gap(task, f"The strategy {label!r}", gap, stacklevel=3)
    burden, spent = (_added_up(account, optima) for account in accounts)
    if spending is None:
        spent[0] = 0.0  # without rounding
        if spent.min() < -_ROUNDING * abs(optima.cost).max():
            message = (
                f"The strategy {labels[spent.argmin()]!r} spends less than 'none', which holds the "
                "controls at their values in the model or in `params`. If other values mean no "
                "control, pass those in `params`. Otherwise give `spending`."
            )
            warnings.warn(message, SeasonalWarning, stacklevel=3)

    # A strategy that never uses one of its controls is a smaller strategy. It takes that one's
    # figures, or the ratio between the two would be one of numerical errors.
    moved = abs(optima.u - controls.off).max(0) > _UNUSED * (controls.high - controls.low)
    same = [
        subsets.index(tuple(name for name in subset if own[controls.elements[name]].any()))
        for subset, own in zip(subsets, moved, strict=True)
    ]
    figures = zip(spent[same], burden[0] - burden[same], strict=True)
    table = cost_effectiveness(dict(zip(labels, figures, strict=True)))
    table["objective"] = table.index.map(dict(zip(labels, optima.cost[same], strict=True)))
    return table.rename(columns={"effect": "averted"}).rename_axis("strategy").reset_index()
