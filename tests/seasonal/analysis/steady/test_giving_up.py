"""Searches whose runs never come to rest."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import approx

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


def test_the_equilibrium_inside_a_cycle_keeps_the_population():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", 1.4 * (1 + 11 * y.I) * y.S * y.I),
            "recovery": sn.Flow("I", "R", 0.2 * y.I),
            "waning": sn.Flow("R", "S", 0.001 * y.R),
        }

    found = sn.equilibrium(sn.Model(flows, {"S": 0.99, "I": 0.01, "R": 0}, "I"))
    exact = brentq(lambda i: 1.4 * (1 + 11 * i) * (1 - 201 * i) - 0.2, 0, 0.1, xtol=1e-15)
    assert not found.stable and found.state["I"] == approx(exact, rel=1e-9)


def prey(t, s, i, xp):
    """From the start below, these settle on a cycle of six periods."""
    births = s * (1 + 0.6 * xp.cos(2 * np.pi * t / 6))
    return births, s**2 / 4, 2 * s * i / (1 + s), i


def prey_flows(t, y, p, env):
    births, crowding, infection, deaths = prey(t, y.S, y.I, jnp)
    return {
        "birth": sn.Flow(None, "S", births),
        "crowding": sn.Flow("S", None, crowding),
        "infection": sn.Infection("S", "I", infection),
        "death": sn.Flow("I", None, deaths),
    }


PREY = sn.Model(prey_flows, {"S": 1, "I": 0.1}, "I", time_unit="year", period=6)


def test_a_longer_cycle_ends_the_search_with_the_orbit_inside_it(rounds):
    def field(t, y):
        births, crowding, infection, deaths = prey(t, *y, np)
        return births - crowding - infection, infection - deaths

    orbit = sn.periodic_orbit(PREY)
    start = np.array([orbit.state["S"], orbit.state["I"]])
    end = solve_ivp(field, (0, 6), start, rtol=1e-11, atol=1e-14).y[:, -1]
    assert not orbit.stable and start.all() and end == approx(start, rel=1e-7)
    assert max(rounds) <= 6  # of 10


def test_if_newton_finds_none_the_oscillation_is_the_reason(monkeypatch):
    newton = search.newton
    monkeypatch.setattr(search, "newton", lambda *given: (newton(*given)[0], np.False_))
    with pytest.raises(sn.SolveError, match=r"keeps oscillating.*more `periods`"):
        sn.periodic_orbit(PREY)
