from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support import approx

import fitting
import seasonal as sn

masks = partial(sn.interventions.custom, name="masks", reduces="infection", coverage=0.5)


def test_a_plan_carries_the_fits_uncertainty_into_cases_averted(fit):
    plan = fitting.plan(fit, [partial(masks, efficacy=0.8)])
    assert plan.r0 == approx(0.6 * fit.r0)
    assert plan.cases_before == approx(fit.fitted[-12:].sum(), rel=0.01)
    needed = (1 - 1 / np.array([fit.r0, *fit.r0_interval])) / 0.8
    assert plan.least_coverage == approx(needed[0])
    assert plan.least_coverage_interval == approx(needed[1:], abs=2e-3)

    def averted(params):
        before, after = (
            sn.periodic_orbit(fit.model, params | {"beta": share * params["beta"]}).yearly
            for share in (1, 0.6)
        )
        return params["reporting"] * (before["infection"] - after["infection"])

    assert plan.averted == approx(fit.interval(averted, draws=40), rel=1e-6)
    assert plan.averted.low < plan.averted.value < plan.averted.high


def test_the_curve_of_start_days_is_in_the_plans_own_cases(fit):
    growing = replace(fit, cases=replace(fit.cases, population=np.linspace(1e5, 2e5, 72)))
    plan = fitting.plan(growing, [partial(masks, efficacy=0.5, duration=90)], minimise="cases")
    assert plan.cases_before == approx(fit.fitted.sum() / 6, rel=1e-3)
    assert plan.curves["masks"].min() == approx(plan.cases, rel=1e-3)


def test_a_plan_that_is_never_enough_says_so(fit):
    plan = fitting.plan(fit, [partial(masks, efficacy=0.5)])
    assert plan.least_coverage is None
    assert plan.least_coverage_interval == (np.inf, np.inf)


def test_a_gap_between_rounds_that_cannot_hold_is_never_ignored(fit):
    with pytest.raises(sn.InputError, match="cannot come every 1095 days"):
        fitting.plan(fit, [partial(masks, efficacy=0.5, half_life=730, every=1095)])
    with pytest.warns(sn.SeasonalWarning, match="every=180 has no effect"):
        masks(fit.model, efficacy=0.5, half_life=730, every=180)
