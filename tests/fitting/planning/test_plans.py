import pytest

import fitting
import seasonal as sn


def test_a_plan_carries_the_fits_uncertainty_into_cases_averted(fit):
    def masks(model):
        return sn.interventions.custom(
            model, "masks", reduces="infection", coverage=0.5, efficacy=0.5
        )

    plan = fitting.plan(fit, [masks])
    assert plan.r0 == pytest.approx(0.75 * fit.r0)
    assert plan.cases_before == pytest.approx(fit.fitted[-12:].sum(), rel=0.01)
    value, low, high = plan.averted
    assert 0.5 * value < low < 0.99 * value and 1.01 * value < high < 2 * value
    assert plan.least_coverage is None
