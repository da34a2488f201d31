"""A state at rest has no error of its own to control, yet its derivatives and stability matter."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from support import W, approx

import seasonal as sn


def sprayed(t, y, p, env):
    """At a coverage of 0, the mosquitoes rest at 1."""
    spraying = p.coverage * ((t % 365 > 100) & (t % 365 < 110))
    return {
        "birth": sn.Flow(None, "M", p.turnover),
        "death": sn.Flow("M", None, (p.turnover + spraying) * y.M),
        "infection": sn.Infection(None, "I", 0.1 * (1 + 0.9 * jnp.cos(8 * W * t)) * y.M * y.I),
        "recovery": sn.Flow("I", None, 0.2 * y.I),
    }


MODEL = sn.Model(sprayed, {"M": 1, "I": 0}, "I", {"turnover": 1.0, "coverage": 0.0})


def response(t, turnover):
    """∂M/∂coverage, from day 100 on."""
    return np.expm1(-turnover * min(t - 100, 10)) * np.exp(-turnover * max(t - 110, 0)) / turnover


def slope_of(function, turnover):
    return jax.grad(lambda c: function({"coverage": c, "turnover": turnover}))(0.0)


@pytest.mark.parametrize("turnover", [0.5, 2.0, 5.0])
def test_a_run_has_its_derivative_in_a_campaign_of_no_coverage(turnover):
    slope = slope_of(lambda params: sn.simulate(MODEL, [0, 108], params)["M"][-1], turnover)
    assert slope == approx(response(108, turnover))


def test_so_has_r0_through_the_disease_free_orbit():
    def integrand(t):
        return 0.5 * (1 + 0.9 * np.cos(8 * W * t)) * response(t, 1.0) / 365

    exact = quad(integrand, 100, 200, points=[110])[0]
    assert slope_of(lambda params: sn.r0(MODEL, params), 1.0) == approx(exact)


def test_a_stable_focus_with_fast_rates_is_accepted_as_the_disease_free_state():
    def flows(t, y, p, env):  # at (1, 1) the Jacobian is [[1, −3], [3, −3]]
        return {
            "growth": sn.Flow(None, "S", y.S * (2 + y.S)),
            "eaten": sn.Flow("S", None, 3 * y.S * y.P),
            "breeding": sn.Flow(None, "P", 3 * y.P),
            "starving": sn.Flow("P", None, 3 * y.P**2 / y.S),
            "infection": sn.Infection("S", "I", 0.3 * y.S * y.I),
            "death": sn.Flow("I", None, 0.1 * y.I),
        }

    model = sn.Model(flows, {"S": 1, "P": 1, "I": 0}, "I", disease_free={"S": 1, "P": 1})
    assert sn.r0(model) == approx(3)


def test_the_gradient_follows_the_infected_as_they_are_shared_among_the_others():
    def flows(t, y, p, env):
        rate = 0.3 * y.S * y.I
        return {
            "leaving": sn.Flow("S", None, rate),
            "infection": sn.Infection(None, "I", rate),
            "recovery": sn.Flow("I", "R", 0.1 * y.I),
        }

    model = sn.Model(flows, lambda p: {"S": 0.9 - p.x, "I": 0.1, "R": p.x}, "I", {"x": 0.3})
    assert jax.grad(lambda x: sn.r0(model, {"x": x}))(0.3) == approx(-3 / 0.9)
