"""How uncertain a plan's results are: the same plan under draws of all that is uncertain.

Those come from a fit's posterior, and from the priors of any products.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitting.estimation import thresholds
from fitting.estimation.posterior import interval_ends
from fitting.problem.parameters import prior_draws
from seasonal.internal import side_by_side

from .baseline import CaseScale
from .optimisation import Choice, Outcome, coverage_needed

_DRAWS = 40  # fewer than a fit's own, since each takes orbits and several R0s


class Spread(NamedTuple):
    averted: tuple[float, float] = (np.nan, np.nan)
    least_coverage: tuple[float, float] = (np.nan, np.nan)
    cautions: tuple[str, ...] = ()


def spread_of_plan(
    scale: CaseScale,
    r0: Outcome,
    chosen: Choice,
    timing: Choice,
    overridden: Collection[str],
    with_cases: bool,
) -> Spread:
    """The cases that the `chosen` plan averts, and the coverage that is needed with some `timing`.

    Parameters that the user has `overridden` keep their values.
    """
    fit, names = scale.fit, tuple(f"{schedule.name}_" for schedule in r0.schedules)
    parameters = scale.model.parameters.items()
    products = {k: p for k, p in parameters if p.prior and k.startswith(names)}
    if fit is None and not products:
        return Spread()
    of_fit = [{}] * _DRAWS if fit is None else [*map(fit._params_at, fit._drawn(_DRAWS))]
    nothing = r0.params(chosen._replace(coverage=0 * chosen.coverage))

    def under(both: tuple[dict[str, Any], dict[str, Any]]) -> tuple[float, float]:
        drawn, of_products = both
        share = float(drawn.pop("reporting")) if scale.is_reported else 1.0
        kept = {
            name: value for name, value in (drawn | of_products).items() if name not in overridden
        }

        def r0_of_draw(params: dict[str, Any]) -> Any:
            return r0.function(kept | params)

        coverage = coverage_needed(replace(r0, function=r0_of_draw), timing)
        if not with_cases:
            return 0.0, coverage
        before, after = (float(scale.yearly(kept | p)) for p in (nothing, r0.params(chosen)))
        if scale.anchored and before != 0:
            is_own = not overridden and scale.plans_from_the_fit
            share = scale.average_year / (before if is_own else scale.own_orbit(drawn) or np.nan)
        return share * (before - after), coverage

    averted, coverages = np.array(
        side_by_side(under, [*zip(of_fit, prior_draws(products, _DRAWS, 0), strict=True)])
    ).T
    cautions: tuple[str, ...] = ()
    if (failed := np.isnan(averted + coverages).mean()) > thresholds.FAILED_DRAWS:
        cautions = (f"{failed:.0%} of the draws behind the intervals could not be solved.",)
    ends = interval_ends(averted) if with_cases else (np.nan, np.nan)
    return Spread(ends, interval_ends(coverages), cautions)
