import jax.numpy as jnp
import numpy as np
import pytest
from support import SEIS, SIRS, W, approx

import seasonal as sn
from seasonal.analysis.steady.orbits import yearly_cases


def test_infection_that_arrives_later_in_the_year_leaves_no_disease_free_orbit():
    def flows(t, y, p, env):
        arrivals = 1e-4 * jnp.maximum(jnp.sin(W * (t - 1)), 0) * y.S
        return {**SEIS.flows(t, y, p, env), "arrivals": sn.Flow("S", "I", arrivals)}

    with pytest.raises(sn.InputError, match=r"not invariant.*'arrivals'"):
        sn.periodic_orbit(SEIS.replace(flows=flows), kind="disease-free")


def test_a_backward_bifurcations_endemic_state_is_found_from_a_small_seed():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", p.beta * (1 + 10 * y.I) * y.S * y.I),
            "recovery": sn.Flow("I", "S", 0.1 * y.I),
        }

    model = sn.Model(flows, {"S": 1 - 1e-6, "I": 1e-6}, "I", {"beta": 0.05})
    upper = np.roots([-10, 9, 1 - 0.1 / 0.05]).max()
    assert sn.equilibrium(model, kind="endemic").state["I"] == approx(upper)
    assert sn.equilibrium(model).state["I"] == 0
    with pytest.raises(sn.SolveError, match="each start that was tried"):
        sn.equilibrium(model, {"beta": 0.02}, kind="endemic")


def test_the_trough_after_a_first_epidemic_is_not_taken_for_extinction():
    params = {"beta": 0.4, "eps": 0.2, "gamma": 0.2, "waning": 1 / 3650}
    model = SIRS.replace(params=params, initial={"S": 99_000, "I": 1000, "R": 0})
    # R0 is 2, so an orbit with no cases is not where this leads. Epidemics come years apart.
    with pytest.raises(sn.SolveError, match="need more `periods`"):
        yearly_cases(model)
