import math
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import SEIS, W, approx, central, seis_flows

import seasonal as sn


def with_flow(flow):
    return lambda t, y, p, env: {**seis_flows(t, y, p, env), "extra": flow(t, y, p, env)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"infected": ("E", "J")}, "Unknown state 'J'"),
        ({"infected": "I"}, "'infection' leads to 'E', which is not in `infected`"),
        ({"flows": with_flow(lambda t, y, p, env: sn.Flow("I", "R", y.I))}, "'extra'.*state 'R'"),
        ({"flows": with_flow(lambda t, y, p, env: sn.Flow("I", None, p.gama))}, "mean 'gamma'"),
        ({"flows": with_flow(lambda t, y, p, env: y.I)}, "Write Flow"),
        ({"flows": with_flow(lambda t, y, p, env: sn.Flow("I", None, math.cos(t)))}, "jnp.cos"),
        ({"params": {"beta": [1.0, 2.0]}}, "has shape"),
        ({"period": 0}, "positive number of days"),
        ({"climate": {"temperature": 25}}, "must be a Climate"),
    ],
)
def test_a_bad_declaration_says_what_to_change(changes, message):
    with pytest.raises(sn.InputError, match=message):
        SEIS.replace(**changes)


def test_a_model_that_needs_rainfall_refuses_a_climate_without_it():
    model = SEIS.replace(
        flows=with_flow(lambda t, y, p, env: sn.Flow("I", "S", env.rainfall * y.I))
    )
    with pytest.raises(sn.InputError, match="needs rainfall"):
        sn.r0(model, climate=sn.Climate.constant(temperature=25))


def test_an_unused_climate_is_pointed_out():
    with pytest.warns(sn.SeasonalWarning, match="no effect"):
        sn.simulate(SEIS, [0, 5], climate=sn.Climate.constant(temperature=25))


def test_terms_multiply_a_parameter():
    model = sn.with_drift(sn.with_season(SEIS, "gamma", 1), "gamma", 2)
    params = {"beta": 0.0, "gamma": 0.002, "gamma_season": [[0.3, 0.1]], "gamma_drift": [0, 1, -1]}
    t = np.linspace(0, 900, 90_001)
    factor = 0.3 * np.cos(W * t) + 0.1 * np.sin(W * t) + np.interp(t, [0, 365, 730], [0, 1, -1])
    expected = 0.01 * np.exp(-np.trapezoid(0.002 * np.exp(factor), t))
    assert sn.simulate(model, [0, 900], params)["I"][-1] == approx(expected, rel=1e-6)
    with pytest.raises(sn.InputError, match="hold any drift constant"):
        sn.r0(model, {"gamma_drift": [0, 1, -1]})


def test_climates_take_their_documented_values():
    wave = sn.Climate.sinusoid(temperature=(20, 5, 30), rainfall=4)
    assert wave.temperature([30, 30 + 365 / 2]) == approx([25, 15])
    assert wave.rainfall(7.0) == 4
    months = sn.Climate.monthly(temperature=np.arange(12))
    assert months.temperature([0, 2.5 * 365 / 12, 365 + 365 / 12]) == approx([5.5, 2, 0.5])
    record = sn.Climate.series(["2020-02-01", "2020-03-01"], rainfall=[1, 3])
    assert record.rainfall([31, 45.5, 60.5, 91]) == approx([1, 1, 2, 3])
    assert np.isnan(record.rainfall(92.0))


def test_the_mean_year_skips_the_leap_day():
    dates = np.arange("2019-01-01", "2021-01-01", dtype="datetime64[D]")
    march_first = np.char.endswith(dates.astype(str), "03-01")
    year = sn.Climate.series(dates, 10.0 * march_first).mean_year()
    assert year.temperature([58.5, 59.5, 60.5]) == approx([0, 10, 0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sn.Climate.constant(temperature=298), "°C"),
        (lambda: sn.Climate.monthly(temperature=[20] * 11), "12 values"),
        (lambda: sn.Climate.monthly(temperature=[np.nan] * 12), "NaN"),
        (lambda: sn.Climate.sinusoid(rainfall=(2, 3, 0)), "rainfall reaches -1"),
        (lambda: sn.Climate.series(["2020-01-02", "2020-01-01"], [1, 2]), "must increase"),
        (lambda: sn.Climate.series(["2020-01-01", "2020-01-02"], [1, 2]).mean_year(), "a year"),
    ],
)
def test_bad_climates(build, message):
    with pytest.raises(sn.InputError, match=message):
        build()


@pytest.mark.parametrize(
    "curve",
    [
        "biting_rate",
        "competence_percent",
        "parasite_development",
        "mosquito_births",
        "adult_survival",
    ],
)
def test_traits_and_their_slopes_are_finite_everywhere(curve):
    temperatures = np.append(np.linspace(-60, 70, 261), [11.7, 14.7, 34.0, 34.4, 42.3])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(getattr(sn.traits, curve))))(temperatures)
    assert np.isfinite(slopes).all() and values.min() >= 0 and values.max() > 0
    assert values[0] == values[260] == (0.01 if curve == "adult_survival" else 0)


def test_reading_and_help_load_no_heavy_library():
    code = (
        "import sys, seasonal.tables, fitting.cli.app;"
        "print([m for m in ('jax', 'pandas', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_closure_over_a_differentiated_value_has_its_derivative():
    def r0(rate):
        return sn.r0(
            SEIS.replace(flows=with_flow(lambda t, y, p, env: sn.Flow("I", "S", rate * y.I)))
        )

    slope = central(lambda gamma: sn.r0(SEIS, {"gamma": gamma}), 0.3, 1e-4)
    assert jax.grad(r0)(0.1) == approx(slope, rel=1e-5)


def test_a_climate_in_kelvin_is_refused_when_it_is_traced_too():
    def final(temperature):
        return sn.simulate(sn.models.thermal(), [0, 5], climate=sn.Climate.constant(temperature))[
            "I_h"
        ][1]

    with pytest.raises(sn.InputError, match="°C"):
        jax.jvp(final, (298.0,), (1.0,))
