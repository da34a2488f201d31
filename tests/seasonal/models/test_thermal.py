import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import approx, central

import seasonal as sn

THERMAL = sn.models.thermal()
SINUSOID = sn.Climate.sinusoid(temperature=(21.8, 4.6, 0))


@pytest.mark.parametrize(
    ("climate", "r0", "averaged"),
    [
        (None, 1.518246, 0.759024),
        (SINUSOID, 1.49924083, 0.80484499),
        (sn.Climate.constant(temperature=25), 0.62994555, 0.62994555),
    ],
)
def test_reference_values(climate, r0, averaged):
    assert sn.r0(THERMAL, climate=climate) == approx(r0, rel=1e-6)
    assert sn.r0_averaged(THERMAL, climate=climate) == approx(averaged, rel=1e-6)
    assert sn.r0(THERMAL.averaged(climate)) == approx(averaged, rel=1e-6)


def test_reference_derivatives():
    elasticities = sn.sensitivity(THERMAL, climate=SINUSOID)
    assert elasticities["gamma_h"] * 1.49924083 / 0.01 == approx(-51.25212, rel=1e-6)
    assert elasticities["alpha"] == approx(1.0, rel=1e-6)


def test_the_cautions_are_true():
    assert sn.r0(sn.models.thermal("probability")) == approx(0.1518246, rel=1e-6)
    assert sn.r0(THERMAL, climate=sn.Climate.constant(16)) == approx(25.9, abs=0.05)
    assert sn.r0(THERMAL, climate=THERMAL.climate.warmed(2)) < sn.r0(THERMAL)
    for temperature in (15.0, 33.9):
        with pytest.raises(sn.InputError, match=r"'I_v' does not die out.*'dilution_I_v'"):
            sn.r0(THERMAL, climate=sn.Climate.constant(temperature))


def test_derivatives_with_respect_to_the_climate():
    def r0(months):
        return sn.r0(THERMAL, climate=sn.Climate.monthly(temperature=months))

    months, july = jnp.asarray(THERMAL.climate.signal.values["temperature"][:12]), np.eye(12)[6]
    slopes = jax.grad(r0)(months)
    assert slopes[6] == approx(central(lambda h: r0(months + h * july), 0.0, 1e-3), rel=1e-5)
    by_day = sn.climate_sensitivity(THERMAL)["temperature"]
    assert by_day.shape == (365,) and by_day.sum() == approx(slopes.sum(), rel=1e-5)
    # July's knot has the weight of a hat that spans June to August.
    hat = np.maximum(1 - np.abs(np.arange(365) + 0.5 - 6.5 * 365 / 12) / (365 / 12), 0)
    assert by_day @ hat == approx(slopes[6], rel=1e-2)


@pytest.mark.optimised
@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.floats(17, 29), st.floats(0, 9), st.integers(0, 2**32 - 1))
def test_the_mesh_and_a_diffrax_solver_agree_under_any_monthly_climate(mean, swing, seed):
    noise = np.random.default_rng(seed).normal(size=12)
    climate = sn.Climate.monthly(mean + swing * np.cos(np.arange(12) * np.pi / 6) + noise)
    stepped = sn.r0(THERMAL, climate=climate, solver=sn.solvers.Tsit5())
    assert sn.r0(THERMAL, climate=climate) == approx(stepped, rel=5e-7)


@pytest.mark.parametrize("params", [None, {"gamma_h": 4.0}])
def test_they_agree_across_a_traits_limit_and_when_rates_are_fast(params):
    hot = sn.Climate.monthly(27 + 9 * np.cos(np.arange(12) * np.pi / 6))
    stepped = sn.r0(THERMAL, params, hot, solver=sn.solvers.Tsit5())
    assert sn.r0(THERMAL, params, hot) == approx(stepped, rel=5e-7)


def test_a_dated_record_is_reduced_to_its_mean_year_unless_asked():
    dates = np.arange("2001-01-01", "2003-01-01", dtype="datetime64[D]")
    days = np.arange(730) + 0.5
    temperature = 21.8 + 4.6 * np.cos(2 * np.pi * days / 365) + np.where(days < 365, 1.5, -1.5)
    record = sn.Climate.series(dates, temperature)
    assert sn.r0(THERMAL, climate=record) == approx(1.49924083, rel=1e-4)
    whole = record.whole_record()
    assert whole.period == 730 and whole.temperature(days) == approx(temperature)
    twice = sn.Climate.series(dates, np.tile(temperature[:365], 2)).whole_record()
    once = sn.Climate.sinusoid(temperature=(23.3, 4.6, 0))
    assert sn.r0(THERMAL, climate=twice) == approx(sn.r0(THERMAL, climate=once), rel=1e-4)
