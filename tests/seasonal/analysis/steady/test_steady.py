import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SEIS, SIRS, THERMAL_START, W, approx, central, thermal_rhs

import seasonal as sn

STILL = {"eps": 0.0}


def test_endemic_state_of_a_closed_population():
    found = sn.equilibrium(SIRS, STILL)
    infected = 5e4 * 0.005 / 0.105
    assert found.state["S"] == approx(5e4, rel=1e-10)
    assert found.state["I"] == approx(infected, rel=1e-10)
    assert found.stable and found.conserved == 1
    force = 0.2 * infected / 1e5
    polynomial = [1, force + 0.005, force * 0.105]
    assert found.characteristic_polynomial == approx(polynomial, rel=1e-8)
    assert found.routh_hurwitz == approx(polynomial[1:], rel=1e-8)
    assert "Stable equilibrium" in repr(found)


def test_disease_free_state_changes_stability_at_the_threshold():
    for beta, stable in [(0.2, False), (0.09, True)]:
        found = sn.equilibrium(SIRS, {**STILL, "beta": beta}, kind="disease-free")
        assert found.state["I"] == 0 and found.state["S"] == approx(1e5)
        assert found.stable == stable == bool(np.all(found.routh_hurwitz > 0))
        assert np.abs(found.eigenvalues - (beta - 0.1)).min() < 1e-12
    assert sn.equilibrium(SIRS, {**STILL, "beta": 0.09}).state["I"] == 0


@pytest.mark.parametrize("beta", [0.16, 0.2, 0.3, 0.6])
def test_an_epidemic_without_waning_ends_at_its_final_size(beta):
    s = sn.equilibrium(SIRS, {**STILL, "waning": 0.0, "beta": beta}).state["S"]
    assert np.log(s / 6e4) == approx(-10 * beta * (61_000 - s) / 1e5, rel=1e-5)


def test_questions_without_an_answer():
    with pytest.raises(sn.InputError, match="'infection' varies with time"):
        sn.equilibrium(SIRS)
    with pytest.raises(sn.SolveError, match="no endemic state"):
        sn.equilibrium(SIRS, {**STILL, "beta": 0.05}, kind="endemic")
    with pytest.raises(sn.SolveError, match="no threshold in 'eps'"):
        sn.threshold(SEIS, "eps", within=(0, 0.9))


def test_elasticities_of_an_equilibrium():
    found = sn.sensitivity(SIRS, STILL, of="S")  # S = N·γ/(β·contacts)
    expected = {"beta": -1, "contacts": -1, "eps": 0, "gamma": 1, "waning": 0}
    assert {k: float(v) for k, v in found.items()} == approx(expected, abs=1e-8)


def test_thermal_orbit_closes_and_has_scipys_multipliers():
    climate = sn.Climate.sinusoid(temperature=(21.8, 4.6, 0))
    orbit = sn.periodic_orbit(sn.models.thermal(), climate=climate)
    rhs = thermal_rhs(lambda t: 21.8 + 4.6 * np.cos(W * t))

    def lap(y):
        return solve_ivp(rhs, (0, 365), y, "DOP853", rtol=1e-13, atol=1e-16).y[:, -1]

    y = np.array([orbit.state[name] for name in orbit.trajectory])
    assert y[2] > 1 and y[0] < THERMAL_START[0]
    assert lap(y) == approx(y, rel=1e-8)
    matrix = np.array([central(lambda h, e=e: lap(y + h * y * e), 0, 1e-4) / y for e in np.eye(7)])
    expected = np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1]
    assert np.abs(orbit.multipliers) == approx(expected, abs=1e-6)
    assert orbit.stable and orbit["I_h"].shape == (366,)


def test_orbit_derivatives_are_implicit_and_respect_the_conserved_total():
    found = sn.sensitivity(SIRS, of="cases")

    def cases(name, x):
        return sn.periodic_orbit(SIRS, {name: x}).yearly["infection"]

    for name in ("beta", "eps", "waning"):
        x = SIRS.params[name]
        slope = central(lambda v, name=name: cases(name, v), x, 1e-4 * x)
        assert found[name] == approx(slope * x / cases(name, x), rel=1e-5)


def measles(t, y, p, env):
    mu, beta = 0.02 / 365, 1250 / 365 * (1 + p.eps * jnp.cos(W * t))
    return {
        "birth": sn.Flow(None, "S", mu),
        "infection": sn.Infection("S", "E", beta * y.S * y.I),
        "onset": sn.Flow("E", "I", y.E / 8),
        "recovery": sn.Flow("I", "R", y.I / 5),
        **{f"death_{x}": sn.Flow(x, None, mu * y[x]) for x in "SEIR"},
    }


def test_biennial_cycle_of_a_forced_seir_model():
    initial = {"S": 0.06, "E": 0.001, "I": 0.001, "R": 0.938}
    model = sn.Model(measles, initial, ("E", "I"), {"eps": 0.15})
    two = sn.periodic_orbit(model, periods=2)
    assert two.stable
    assert two["I"][-1] == approx(two["I"][0], rel=1e-8)
    assert abs(np.log(two["I"][365] / two["I"][0])) > 1
    long_run = sn.simulate(model, [0, 365 * 400], rtol=1e-10)
    assert two.state["I"] == approx(long_run["I"][-1], rel=1e-5)
    one = sn.periodic_orbit(model)
    assert not one.stable and one.multipliers[0].real < -1 and one.state["I"] > 0


def test_thresholds_and_sweeps():
    assert sn.threshold(SEIS, "beta") == approx(0.3 / 1.33775754, rel=1e-7)
    with pytest.warns(sn.SeasonalWarning, match="NaN.*negative rate"):
        grid = sn.sweep(SEIS, {"beta": [0.3, 0.6], "gamma": [0.2, -1.0, 0.1]})
    assert grid.r0[:, 0] == approx([1.33775754, 2.67551508], rel=1e-7)
    assert grid.r0_averaged[1, 2] == approx(6.0) and np.isnan(grid.r0[:, 1]).all()
    assert len(grid.to_frame()) == 6


def test_equilibria_work_in_a_batch():
    solve = jax.vmap(lambda b: sn.equilibrium(SIRS, {**STILL, "beta": b}, throw=False).state["S"])
    values = solve(jnp.array([0.2, -1.0, 0.4]))
    assert values[::2] == approx([5e4, 2.5e4]) and np.isnan(values[1])


def sir_flows(t, y, p, env):
    people = y.S + y.I + y.R
    return {
        "birth": sn.Flow(None, "S", p.mu * (1 + p.pulse * jnp.cos(W * t)) * people),
        "infection": sn.Infection("S", "I", p.beta * y.S * y.I / people),
        "recovery": sn.Flow("I", "R", p.gamma * y.I),
        **{f"death_{x}": sn.Flow(x, None, p.mu * y[x]) for x in "SIR"},
    }


SIR = sn.Model(
    sir_flows,
    {"S": 0.99, "I": 0.01, "R": 0},
    "I",
    {"beta": 0.5, "gamma": 0.25, "mu": 1 / 25550, "pulse": 0.0},
)


@pytest.mark.parametrize(
    ("beta", "gamma", "mu"), [(0.5, 0.25, 1 / 25550), (1, 0.5, 1e-4), (1.5, 1, 1e-4)]
)
def test_an_underflow_after_the_first_epidemic_is_not_an_extinction(beta, gamma, mu):
    found = sn.equilibrium(SIR, {"beta": beta, "gamma": gamma, "mu": mu})
    assert found.stable and found.state["S"] == approx((gamma + mu) / beta, rel=1e-9)


def test_seasonal_births_that_balance_deaths_have_an_r0():
    assert sn.r0(SIR, {"pulse": 0.5, "mu": 0.01}) == approx(0.5 / 0.26)


def test_second_derivatives_of_an_equilibrium_and_first_of_its_eigenvalues():
    def solve(beta):
        return sn.equilibrium(SIRS, {**STILL, "beta": beta})

    assert jax.hessian(lambda b: solve(b).state["S"])(0.2) == approx(2e4 / 0.2**3)
    trace = jax.grad(lambda b: solve(b).eigenvalues.sum().real)
    assert trace(0.2) == approx(-0.005 / 0.105)
