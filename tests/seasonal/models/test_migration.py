"""`migration` against values computed apart with SciPy."""

from types import SimpleNamespace

import numpy as np
import pytest

import seasonal as sn

MODEL = sn.models.migration()
LOCAL = sn.models.migration("no_imports")


def rates(temperature, rainfall):
    weather = SimpleNamespace(temperature=temperature, rainfall=rainfall)
    return MODEL.rates(0.0, SimpleNamespace(**MODEL.params), weather)


def test_maturation_rate():
    assert rates(25.0, 30.0)["lambda"] == pytest.approx(3.20968213, rel=1e-6)


@pytest.mark.parametrize("weather", [(25.0, 60.0), (25.0, 0.0), (10.0, 30.0), (45.0, 60.0)])
def test_each_factor_is_clipped_so_two_negatives_make_no_mosquitoes(weather):
    found = rates(*weather)
    assert found["lambda"] == 0
    assert all(0 <= value < np.inf for value in found.values())


def test_day_500():
    run = sn.simulate(MODEL, [0, 500])
    expected = [1.697464e-3, 15.348230, 22.355949, 5377.6406, 996021.12, 3.7213546e7, 2.1524067e6]
    np.testing.assert_allclose([run[name][-1] for name in MODEL.states], expected, rtol=1e-6)


def test_shares_of_immigrants_above_1_are_refused():
    with pytest.raises(sn.InputError, match="immigration"):
        sn.simulate(MODEL, [0, 500], {"p": 0.8, "q": 0.8})


def test_e2_is_stable_and_is_reached_in_the_long_run():
    expected = [1.617663e-3, 2.2610547, 3.2942421, 601.19918, 996021.12, 3.9033445e7, 332507.83]
    found = sn.equilibrium(MODEL)
    np.testing.assert_allclose([found.state[name] for name in MODEL.states], expected, rtol=1e-6)
    assert found.stable
    run = sn.simulate(MODEL, [0, 1500 * 365])
    np.testing.assert_allclose([run[name][-1] for name in MODEL.states], expected, rtol=1e-6)


def test_e1_lives_on_imports_and_is_unstable():
    found = sn.equilibrium(MODEL, kind="vector-free")
    exposed = 0.2 * 0.001 / (1 / 20 + 1 / 21900)
    infectious = (0.2 * 0.001 + exposed / 20) / (1 / 21900 + 1 / 30 + 0.001)
    assert found.state["E_H"] == pytest.approx(exposed, rel=1e-6)
    assert found.state["I_H"] == pytest.approx(infectious, rel=1e-6)
    assert found.state["M_A"] == 0
    assert not found.stable


def test_r0_is_that_of_local_transmission_and_says_so():
    with pytest.warns(sn.SeasonalWarning, match="local transmission, with p, q set to 0"):
        assert sn.r0(MODEL) == pytest.approx(649.430782, rel=1e-6)


def test_the_mosquitoes_own_reproduction_number():
    assert sn.vector_r0(MODEL) == pytest.approx(251.32715, rel=1e-6)


def test_r0_is_0_with_a_reason_when_rain_flushes_the_larvae():
    with pytest.warns(sn.SeasonalWarning, match="cannot persist"):
        assert sn.r0(LOCAL, climate=sn.Climate.constant(25, 60)) == 0


def test_recovery_alone_cannot_stop_transmission():
    with pytest.raises(sn.SolveError, match="no threshold in 'nu'"):
        sn.threshold(LOCAL, "nu")


def test_presets():
    exposed, infectious = map(sn.models.migration, ("more_exposed", "more_infectious"))
    assert (exposed.params["p"], exposed.params["q"]) == (0.4, 0.2)
    assert (infectious.params["p"], infectious.params["q"]) == (0.2, 0.4)
    with pytest.raises(sn.InputError, match="Did you mean 'no_imports'"):
        sn.models.migration("no_import")
