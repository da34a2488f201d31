"""Covariates, their effects, and outputs."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import i0
from support import approx

import seasonal as sn


def flows(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", p.beta * env.humidity / 50 * y.S * y.I),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
        "visits": sn.Flow("I", "I", 2 * y.I),
    }


def outputs(t, y, p, env):
    return {"odds": y.I / y.S, "pair": jnp.stack([env.humidity, t])}


HUMID = sn.Model(
    flows, {"S": 0.9, "I": 0.1}, "I", {"beta": 0.2}, outputs=outputs, disease_free={"S": 1}
)


def test_an_effect_multiplies_its_parameter_and_r0_has_a_closed_form():
    """With one infected state R0 is a mean, and that of exp(a·cos) is a Bessel function."""
    model = sn.with_effect(HUMID, "beta", "nets").replace(name="kept through a copy")
    climate = sn.Climate.sinusoid(humidity=75, nets=(0.4, 0.3, 100))
    assert model.weather == climate.variables == ("humidity", "nets")
    value, slope = jax.value_and_grad(lambda c: sn.r0(model, {"beta_by_nets": c}, climate))(-2.0)
    assert value == approx(3 * math.exp(-0.8) * i0(0.6))
    t = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    nets = 0.4 + 0.3 * np.cos(t)
    assert slope == approx(3 * np.mean(nets * np.exp(-2 * nets)), rel=1e-5)


def test_outputs_are_read_like_states_and_a_tally_moves_nobody():
    ts = np.array([0.0, 10, 40])
    run = sn.simulate(HUMID, ts, climate=sn.Climate.constant(humidity=75), totals="visits")
    growth = 1 + 0.15 * np.expm1(0.2 * ts)  # logistic, at rate 0.2 towards 2/3
    infected = 0.1 * np.exp(0.2 * ts) / growth
    assert run["odds"] == approx(infected / (1 - infected))
    assert run.totals["visits"].sum() == approx(2 / 0.3 * np.log(growth[-1]))
    assert run.to_frame()["pair[1]"].tolist() == ts.tolist() and run["pair"][0, 0] == 75
    with pytest.raises(sn.InputError, match="Did you mean 'odds'"):
        run["ods"]


def test_every_constructor_takes_covariates_without_a_temperature():
    dates = np.arange("2001-01", "2003-01", dtype="datetime64[M]")
    record = sn.Climate.series(dates, index=np.repeat([-1.0, -3.0], 12))
    assert record.to_frame()["index"].tolist() == [-1] * 12 + [-3] * 12
    assert record.mean_year().to_frame()["index"][180] == approx(-2)
    assert sn.Climate.monthly(nets=np.arange(12)).to_frame()["nets"].mean() == approx(5.5, rel=1e-3)
    three = sn.Climate.sinusoid(25, (3, 2, 0), humidity=(70, 10, 0))
    labels = [ax.get_ylabel() for ax in sn.plots.climate(three).figure.axes]
    assert labels == ["temperature (°C)", "rainfall (mm/day)", "humidity"]


def test_a_missing_covariate_is_named_with_its_remedy():
    with pytest.raises(sn.InputError, match=r"'humidity'.*missing from the climate.*--covariate"):
        sn.r0(HUMID, climate=sn.Climate.constant(25))


def test_asking_after_an_absent_rate_is_no_misspelling():
    def asking(t, y, p, env):
        assert "sigma_v" not in env
        return flows(t, y, p, env)

    model = HUMID.replace(flows=asking, rates=lambda t, p, env: {"sigma_h": 1.0})
    assert model.rate_names == ("sigma_h",)


def test_a_misnamed_optional_driver_is_pointed_out():
    with pytest.warns(sn.SeasonalWarning, match="no rainfall.*but has rain"):
        sn.models.field().averaged(sn.Climate.constant(25, rain=3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: HUMID.replace(rates=lambda t, p, env: {"x": env.temprature}), "'temperature'"),
        (lambda: HUMID.replace(outputs=lambda t, y, p, env: {"I": y.I}), "name of a state"),
        (lambda: HUMID.replace(outputs=lambda t, y, p, env: y.I), "must be a dict"),
        (lambda: sn.with_effect(HUMID, "bta", "nets"), "Did you mean 'beta'"),
        (lambda: sn.Climate.constant(nets=np.nan), "nets holds NaN"),
        (lambda: sn.Prior(2, 1), "low < high"),
        (lambda: sn.Prior(0, math.inf), "finite"),
        (lambda: sn.Parameter(1, prior=(0, 1)), "must be a Prior"),
    ],
)
def test_bad_declarations(build, message):
    with pytest.raises(sn.InputError, match=message):
        build()
