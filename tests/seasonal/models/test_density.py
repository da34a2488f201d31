"""`density` against values computed apart with SciPy."""

import numpy as np
import pytest

import seasonal as sn

CONSTANT, DEPENDENT = sn.models.density("constant"), sn.models.density("dependent")
SUSTAINED = {"Lambda_2": 8188.9}


@pytest.mark.parametrize(
    ("model", "r0", "infectious"),
    [(CONSTANT, 0.00799056675, 4265.44054), (DEPENDENT, 0.291278295, 1793.89855)],
    ids=["constant", "dependent"],
)
def test_r0_and_day_365(model, r0, infectious):
    assert sn.r0(model) == pytest.approx(r0, rel=1e-6)
    assert sn.simulate(model, [0, 365])["I_h"][-1] == pytest.approx(infectious, rel=1e-6)


def test_sustained_mosquitoes_make_it_endemic():
    assert sn.r0(CONSTANT, SUSTAINED) == pytest.approx(7.84297634, rel=1e-6)
    found = sn.equilibrium(CONSTANT, SUSTAINED)
    assert found.state["I_h"] == pytest.approx(13785.965, rel=1e-6)
    assert found.stable
    assert (found.routh_hurwitz > 0).all()


def test_the_printed_recruitment_leaves_one_mosquito_and_no_infection():
    state = sn.equilibrium(CONSTANT).state
    assert state["S_v"] == pytest.approx(1.0, rel=1e-6)
    assert state["E_h"] == state["I_h"] == 0


def test_seasons_move_the_mosquitoes_as_the_closed_form_says():
    d, w, a, peak = 0.0085, 2 * np.pi / 365, 0.6, 40.0
    run = sn.simulate(CONSTANT, [0, 365], {**SUSTAINED, "a": a, "peak": peak})
    wave = 8188.9 * a * (d * np.cos(w * peak) - w * np.sin(w * peak)) / (d**2 + w**2)
    total = run["S_v"][-1] + run["E_v"][-1] + run["I_v"][-1]
    assert total == pytest.approx(963400 + wave * (1 - np.exp(-365 * d)), rel=1e-6)


def test_seasonal_r0_does_not_depend_on_the_day_of_the_peak():
    early, late = (sn.r0(CONSTANT, {**SUSTAINED, "a": 0.9, "peak": day}) for day in (10, 200))
    assert early == pytest.approx(float(late), rel=1e-6)
    assert early != pytest.approx(7.84297634, rel=1e-4)


def test_no_equilibrium_with_seasons():
    with pytest.raises(sn.InputError, match="periodic_orbit"):
        sn.equilibrium(CONSTANT, {"a": 0.5})


def test_unknown_preset():
    with pytest.raises(sn.InputError, match="Did you mean 'dependent'"):
        sn.models.density("dependant")
