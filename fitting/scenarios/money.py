"""What scenarios cost, and the best choice of one for each location within a budget."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from fitting.problem.campaigns import rows_in
from seasonal import InputError, SolveError
from seasonal.internal import Campaign, Campaigns


def costs(
    tables: Mapping[str, Campaigns | None], place: str, today: np.datetime64, until: np.datetime64
) -> np.ndarray:
    """Each scenario's in one location; NaN if a campaign that sets it apart has no cost.

    A campaign before `today` that every scenario has is paid for already, and is left out. So is
    a later one that they all have, if none gives its cost.
    """
    each = [[row for row in rows_in(own, place) if row.date < until] for own in tables.values()]
    in_all = set.intersection(*({*map(_unpriced, rows)} for rows in each))
    priced = {_unpriced(row) for rows in each for row in rows if row.cost is not None}
    free = {row for row in in_all if row.date < today or row not in priced}
    prices = [[row.cost for row in rows if _unpriced(row) not in free] for rows in each]
    return np.array([np.sum(np.array(own, float)) for own in prices])


def _unpriced(row: Campaign) -> Campaign:
    return replace(row, location="", cost=None)


def best_choice(cost: np.ndarray, averted: np.ndarray, budget: float) -> np.ndarray:
    """The column for each row that averts the most in all: a multiple-choice knapsack.

    One whose cost is infinite cannot be chosen.
    """
    if not budget >= (least := cost.min(axis=1).sum()) * (1 - 1e-12):
        raise InputError(
            f"The cheapest scenario in every location costs {least:,.10g} in all, and the budget "
            f"is {budget:,.10g}. Raise it, or add a scenario with no new campaigns."
        )
    (places, count), possible = cost.shape, np.isfinite(cost)
    cost = np.where(possible, cost, 0.0)
    # Both are scaled to suit the solver's tolerances. A slight charge for cost settles any tie.
    unit = min(budget, cost.sum()) or 1.0
    gain = averted / (np.abs(averted).max() or 1.0) - 1e-7 * cost / (cost.max() or 1.0)
    one_each = LinearConstraint(np.kron(np.eye(places), np.ones(count)), 1, 1)
    within = LinearConstraint(1e6 * cost.ravel() / unit, ub=1e6 * min(budget, cost.sum()) / unit)
    result = milp(
        -1e6 * gain.ravel(),
        constraints=[one_each, within],
        integrality=np.ones(cost.size),
        bounds=Bounds(0, possible.ravel()),
        options={"mip_rel_gap": 1e-9, "time_limit": 120},
    )
    if not result.success:
        raise SolveError(f"No best allocation was found: {result.message} Try fewer scenarios.")
    return np.argmax(result.x.reshape(cost.shape), axis=1)
