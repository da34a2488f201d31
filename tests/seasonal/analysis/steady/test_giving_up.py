"""Searches whose runs never come to rest."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import seasonal as sn
from seasonal.analysis.steady import search


@pytest.fixture
def rounds(monkeypatch):
    """Those that the searches have begun."""
    begun, advance = [], search._advance

    def counting(condition, state, *rest):
        begun.append(int(state.round))
        return advance(condition, state, *rest)

    monkeypatch.setattr(search, "_advance", counting)
    return begun


def blowflies(t, y, p, env):
    """Nicholson's equation. Its delay makes the vectors' equilibrium unstable."""
    adults = y.U + y.Z
    return {
        "infection": sn.Infection("S", "I", 0.02 * y.Z * y.S),
        "recovery": sn.Flow("I", "S", 0.02 * y.I),
        "laying": sn.Flow(None, "L", 20 * adults * jnp.exp(-adults)),
        "emergence": sn.Delay("L", "U", 1 / 60, stages=4),
        "bite": sn.Infection("U", "Z", 0.1 * y.I * y.U),
        **{f"death_{X}": sn.Flow(X, None, 0.05 * y[X]) for X in "UZ"},
    }


def test_vectors_that_cycle_by_themselves_have_no_r0(rounds):
    model = sn.Model(blowflies, {"S": 1, "I": 0, "L": 0, "U": 1, "Z": 0}, ["I", "Z"])
    with pytest.raises(sn.InputError, match=r"change in '[LU]' grows.*cycles by itself"):
        sn.r0(model)
    assert max(rounds) <= 5  # of 8, which would run 27 times as long


def prey(t, s, i, xp):
    births = s * (1 + 0.6 * xp.cos(2 * np.pi * t / 6))
    return births, s**2 / 4, 2 * s * i / (1 + s), i


def test_a_cycle_of_six_periods_ends_the_search_for_one(rounds):
    def flows(t, y, p, env):
        births, crowding, infection, deaths = prey(t, y.S, y.I, jnp)
        return {
            "birth": sn.Flow(None, "S", births),
            "crowding": sn.Flow("S", None, crowding),
            "infection": sn.Infection("S", "I", infection),
            "death": sn.Flow("I", None, deaths),
        }

    def field(t, y):
        births, crowding, infection, deaths = prey(t, *y, np)
        return births - crowding - infection, infection - deaths

    ends = solve_ivp(field, (0, 204), [1, 0.1], t_eval=[168, 174, 204], rtol=1e-8, atol=1e-12).y
    assert np.allclose(ends[:, 0], ends[:, 2], 1e-3) and not np.allclose(*ends.T[:2], 0.1)

    model = sn.Model(flows, {"S": 1, "I": 0.1}, "I", time_unit="year", period=6)
    with pytest.raises(sn.SolveError, match=r"keeps oscillating.*more `periods`"):
        sn.periodic_orbit(model)
    assert max(rounds) <= 6  # of 10
