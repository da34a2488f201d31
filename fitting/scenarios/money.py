"""What scenarios cost, and the best choice of one for each location within a budget."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from fitting.problem.campaigns import rows_in
from seasonal import InputError, SolveError
from seasonal.internal import Campaigns


def costs(
    tables: Mapping[str, Campaigns | None], place: str, today: np.datetime64, until: np.datetime64
) -> np.ndarray:
    """Each scenario's in one location; NaN if a campaign that sets it apart has no cost.

    A campaign before `today` that every scenario has is paid for already, and is left out.
    """
    each = [[row for row in rows_in(own, place) if row.date < until] for own in tables.values()]
    bare = [[replace(row, location="", cost=None) for row in rows] for rows in each]
    in_all, totals = set.intersection(*map(set, bare)), np.zeros(len(each))
    for k, (rows, keys) in enumerate(zip(each, bare, strict=True)):
        for row, key in zip(rows, keys, strict=True):
            if not (key in in_all and (row.cost is None or row.date < today)):
                totals[k] += np.nan if row.cost is None else row.cost
    return totals


def best_choice(cost: np.ndarray, averted: np.ndarray, budget: float) -> np.ndarray:
    """The column for each row that averts the most in all: a multiple-choice knapsack."""
    if not budget >= (least := cost.min(axis=1).sum()) * (1 - 1e-12):
        raise InputError(
            f"The cheapest scenario in every location costs {least:,.10g} in all, and the budget "
            f"is {budget:,.10g}. Raise it, or add a scenario with no new campaigns."
        )
    places, count = cost.shape
    # Both are scaled to suit the solver's tolerances. A slight charge for cost settles any tie.
    unit = min(budget, cost.sum()) or 1.0
    gain = averted / (np.abs(averted).max() or 1.0) - 1e-7 * cost / (cost.max() or 1.0)
    one_each = LinearConstraint(np.kron(np.eye(places), np.ones(count)), 1, 1)
    within = LinearConstraint(1e6 * cost.ravel() / unit, ub=1e6 * min(budget, cost.sum()) / unit)
    result = milp(
        -1e6 * gain.ravel(),
        constraints=[one_each, within],
        integrality=np.ones(cost.size),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-9, "time_limit": 120},
    )
    if not result.success:
        raise SolveError(f"No best allocation was found: {result.message} Try fewer scenarios.")
    return np.argmax(result.x.reshape(cost.shape), axis=1)
