from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from support import W, approx, central

import fitting
import seasonal as sn
from seasonal import interventions


def flows(t, y, p, env):
    # Two rainy seasons: a large one across New Year, and a smaller one in July.
    beta = p.beta * (1 + 0.3 * jnp.cos(W * t) + 0.65 * jnp.cos(2 * W * t))
    return {
        "infection": sn.Infection("S", "I", beta * y.S * y.I),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
    }


SIS = sn.Model(flows, {"S": 900.0, "I": 100.0}, "I", {"beta": 1.15e-4}, disease_free={"S": 1e3})
masks = partial(interventions.custom, name="masks", reduces="infection", efficacy=0.9, duration=80)
MASKED = masks(SIS, coverage=0.8)


def exact_r0(start, strength=0.72, duration=80):
    """One compartment: mean β over mean γ."""
    cut = quad(
        lambda t: 1 + 0.3 * np.cos(W * t) + 0.65 * np.cos(2 * W * t), start, start + duration
    )
    return 1.15 * (1 - strength * cut[0] / 365)


@pytest.mark.parametrize("start", [0.0, 100.0, 330.0])
def test_r0_and_its_derivatives_in_time_have_a_closed_form(start):
    def r0(x):
        return sn.r0(MASKED, {"masks_start": x[0], "masks_duration": x[1]})

    value, slopes = jax.value_and_grad(r0)(jnp.array([start, 80.0]))
    assert value == approx(exact_r0(start))
    assert slopes[0] == approx(central(exact_r0, start, 1e-3), rel=1e-5)
    assert slopes[1] == approx(central(lambda d: exact_r0(start, duration=d), 80, 1e-3), rel=1e-5)


def test_two_interventions_on_one_day_have_their_own_derivatives():
    model = interventions.custom(
        MASKED, "drugs", hastens="recovery", coverage=1, efficacy=0.5, half_life=20, rounds=2
    )

    def r0(x):
        return sn.r0(model, {"masks_start": x[0], "drugs_start": x[1]})

    x = jnp.array([40.0, 40.0])
    slopes = jax.grad(r0)(x)
    assert slopes[0] == approx(central(lambda h: r0(x + h * np.eye(2)[0]), 0, 0.05), rel=1e-5)
    assert abs(slopes[1]) < 1e-5 * abs(slopes[0])  # only the mean of γ matters


def test_zero_coverage_changes_nothing():
    model = sn.models.field()
    wrapped = model
    for name in ("bed_nets", "spraying", "larviciding", "drug_rounds"):
        wrapped = getattr(interventions, name)(wrapped, coverage=0)
    ts = np.arange(0, 800, 100)
    assert sn.simulate(wrapped, ts)["I_h"] == approx(sn.simulate(model, ts)["I_h"], rel=1e-8)
    for name in ("bed_nets", "spraying", "larviciding", "drug_rounds"):
        used = sn.simulate(wrapped, ts, {f"{name}_coverage": 0.9}, totals="onset")
        assert (
            used.totals["onset"].sum()
            < 0.99 * sn.simulate(wrapped, ts, totals="onset").totals["onset"].sum()
        )
    assert any("illustrations" in note for note in wrapped.notes)


def test_a_model_refuses_what_it_cannot_represent():
    with pytest.raises(sn.InputError, match=r"spraying.*would do nothing"):
        interventions.spraying(sn.models.thermal())
    with pytest.raises(sn.InputError, match=r"larviciding.*would raise R0"):
        interventions.larviciding(sn.models.thermal())
    with pytest.raises(sn.InputError, match="no lever 'biting'"):
        interventions.bed_nets(SIS)
    with pytest.raises(sn.InputError, match="coverage must be one number from 0 to 1"):
        masks(SIS, coverage=80)


def test_the_plan_beats_every_start_day_and_wraps_past_new_year(tmp_path):
    plan = fitting.plan(MASKED)
    assert plan.start["masks"] == approx(325, abs=0.05)
    assert plan.r0 <= min(map(exact_r0, range(365))) * (1 + 1e-7)
    full = 1 - exact_r0(325, 0.9) / 1.15
    assert plan.least_coverage == approx((1 - 1 / 1.15) / full, rel=1e-5)
    assert plan.cases == 0 and plan.cases_before > 1000
    plan.save(tmp_path)
    assert "22 Nov" in (tmp_path / "report.html").read_text()
    weak = fitting.plan(MASKED, params={"beta": 3e-4})
    assert weak.least_coverage is None and "No coverage brings R0 below 1" in weak.summary()


def test_a_plan_for_cases_beats_a_grid():
    plan = fitting.plan(MASKED, params={"beta": 3e-4}, minimise="cases")
    grid = [
        sn.periodic_orbit(plan.model, {"masks_start": day}).yearly["infection"]
        for day in np.arange(2, 365, 7)
    ]
    assert 0.99 * min(grid) < plan.cases <= min(grid) * (1 + 1e-7)


@pytest.mark.optimised
def test_a_budget_goes_to_both_seasons_when_the_first_is_full():
    second = partial(masks, name="screens", coverage=0.5)
    plan = fitting.plan(MASKED, [second], budget=2.0, costs={"screens": 2.0}, params={"beta": 3e-4})
    assert plan.coverage == approx({"masks": 1.0, "screens": 0.5}, abs=1e-5)
    assert plan.start == approx({"masks": 325, "screens": 142.5}, abs=0.2)


def test_constant_nets_give_the_papers_threshold_biting_rate():
    nets = interventions.bed_nets(sn.models.lifecycle("high_risk"), efficacy=0.9)
    coverage = sn.threshold(nets, "bed_nets_coverage")
    assert nets.params["epsilon"] * (1 - 0.9 * coverage) == approx(0.111867, abs=5e-7)
