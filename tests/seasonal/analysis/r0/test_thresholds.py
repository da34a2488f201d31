"""Type reproduction numbers and invasion numbers."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import W, approx, scipy_r0

import seasonal as sn


def cholera(t, y, p, env):
    return {
        "contact": sn.Infection("S", "I", p.beta * y.S * y.I),
        "water": sn.Infection("S", "I", 0.02 * (1 + 0.5 * jnp.sin(W * t)) * y.S * y.B / (1 + y.B)),
        "recovery": sn.Flow("I", "S", 0.2 * y.I),
        "shedding": sn.Flow(None, "B", y.I),
        "decay": sn.Flow("B", None, y.B / 30),
    }


CHOLERA = sn.Model(
    cholera, {"S": 1, "I": 0, "B": 0}, ["I", "B"], {"beta": 0.1}, disease_free={"S": 1}
)


def strains(t, y, p, env):
    return {
        "first": sn.Infection("S", "I1", p.beta * (1 + 0.3 * jnp.cos(W * t)) * y.S * y.I1),
        "second": sn.Infection("S", "I2", 0.33 * (1 + 0.5 * jnp.sin(W * t)) * y.S * y.I2),
        "recovery1": sn.Flow("I1", "R", 0.1 * y.I1),
        "recovery2": sn.Flow("I2", "R", 0.12 * y.I2),
        "waning": sn.Flow("R", "S", p.waning * y.R),
    }


STRAINS = sn.Model(
    strains,
    {"S": 0.98, "I1": 0.01, "I2": 0.01, "R": 0},
    ["I1", "I2"],
    {"beta": 0.25, "waning": 0.01},
)


def test_one_route_has_its_own_number_with_the_other_in_v():
    def matrices(t):
        f = np.array([[0, 0.02 * (1 + 0.5 * np.sin(W * t))], [0, 0]])
        return f, np.array([[0.1, 0], [-1, 1 / 30]])

    found = sn.type_r0(CHOLERA, flows=["water"])
    assert found == approx(5.8568135) and found == approx(scipy_r0(matrices, 5.86))


def test_it_says_when_the_other_routes_sustain_the_infection():
    with pytest.raises(sn.InputError, match="other routes alone sustain the infection"):
        sn.type_r0(CHOLERA, {"beta": 0.25}, flows="water")
    with pytest.raises(sn.InputError, match="Unknown infection 'recovery'"):
        sn.type_r0(CHOLERA, flows="recovery")


def by_scipy(beta, waning, years):
    """For one infected state, R0 is the mean of F over that of V. Also S each New Year."""

    def slope(t, y):
        new = beta * (1 + 0.3 * np.cos(W * t)) * y[0]
        sick = np.exp(y[1])
        invader = 0.33 * (1 + 0.5 * np.sin(W * t)) * y[0] / 0.12
        return [waning * (1 - y[0] - sick) - new * sick, new - 0.1, invader]

    ts = 365.0 * np.arange(121)
    run = solve_ivp(
        slope, ts[[0, -1]], [0.99, np.log(0.01), 0], "DOP853", ts, rtol=1e-11, atol=1e-12
    )
    return (run.y[2, -1] - run.y[2, -1 - years]) / (365 * years), run.y[0]


def test_an_invader_meets_the_residents_orbit():
    found = sn.invasion_r0(STRAINS, invader=["I2"])
    assert found == approx(1.1313040) and found == approx(by_scipy(0.25, 0.01, 1)[0])


@pytest.mark.parametrize(("beta", "waning", "years"), [(0.25, 0.0015, 2), (0.3, 0.0006, 3)])
def test_a_residents_longer_cycle_is_found_by_itself(beta, waning, years):
    exact, susceptible = by_scipy(beta, waning, years)
    assert susceptible[-1] == approx(susceptible[-1 - years])
    assert susceptible[-1] != approx(susceptible[-2], rel=0.1)
    params = {"beta": beta, "waning": waning}
    assert sn.invasion_r0(STRAINS, params, invader="I2") == approx(exact)


def test_a_resident_that_dies_out_is_pointed_out():
    with pytest.warns(sn.SeasonalWarning, match="No resident infection persists"):
        assert sn.invasion_r0(STRAINS, {"beta": 0.05}, invader="I2") == approx(0.33 / 0.12)
    with pytest.raises(sn.InputError, match="Unknown infected state 'R'"):
        sn.invasion_r0(STRAINS, invader="R")
