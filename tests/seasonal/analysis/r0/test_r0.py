import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from support import PULSE, SEIS, W, approx, central, scipy_r0, seis_matrices

import seasonal as sn


def test_published_seis_cases():
    assert sn.r0(SEIS) == approx(1.33775754, rel=1e-7)
    assert sn.r0(PULSE) == approx(0.99619094, rel=1e-7)


def test_yang_and_zhang():
    def flows(t, y, p, env):
        angle = 2 * jnp.pi * t / 12
        return {
            "to_a": sn.Infection(None, "a", 0.35 * (1 + 0.95 * jnp.cos(angle)) * y.b),
            "to_b": sn.Infection(None, "b", 0.5 * (1 + 0.95 * jnp.sin(angle)) * y.a),
            "out_a": sn.Flow("a", None, 0.2 * y.a),
            "out_b": sn.Flow("b", None, 0.3 * y.b),
        }

    model = sn.Model(flows, {"a": 1.0, "b": 0.0}, ("a", "b"), period=12)
    assert sn.r0(model) == approx(1.58639118, rel=1e-7)
    with pytest.raises(sn.InputError, match=r"'to_a' does not repeat.*period"):
        sn.r0(model.replace(period=365))


def sis_flows(t, y, p, env):
    beta = p.beta * jnp.maximum(1 + p.eps * jnp.cos(W * (t - p.peak)), 0.0)
    return {
        "infection": sn.Infection("S", "I", beta * y.S * jnp.maximum(y.I, 0.0)),
        "recovery": sn.Flow("I", "S", p.gamma * (1 + 0.9 * jnp.sin(2 * W * t)) * y.I),
    }


SIS = sn.Model(
    sis_flows,
    {"S": 0.9, "I": 0.1},
    "I",
    {"beta": 1.0, "eps": 0.0, "peak": 0.0, "gamma": 1.0},
    disease_free={"S": 1.0},
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.floats(-4, 1), st.floats(0, 5), st.floats(0, 365))
def test_one_compartment_is_mean_beta_over_mean_gamma(log_r0, log_gamma, eps, peak):
    gamma, edge = 10**log_gamma, math.acos(-1 / eps) if eps > 1 else math.pi
    mean = quad(lambda x: 1 + eps * math.cos(x), 0, edge)[0] / math.pi
    params = {"beta": 10**log_r0 * gamma / mean, "gamma": gamma, "eps": eps, "peak": peak}
    assert sn.r0(SIS, params) == approx(10**log_r0, rel=1e-6)


@pytest.mark.parametrize(
    "params",
    [
        {"beta": 2e-4},
        {"beta": 250.0},
        {"eps": 4.0},  # five months without transmission
        {"beta": 12.0, "sigma": 10.0, "gamma": 8.0},
        {"beta": 9.0, "sigma": 10.0, "gamma": 3.0, "eps": 3.0},
        {"beta": 1e-3, "sigma": 2.0, "gamma": 2e-4, "eps": 1.5},
    ],
)
def test_hard_cases_agree_with_scipy(params):
    value = float(sn.r0(SEIS, params))
    assert value == approx(scipy_r0(seis_matrices(**params), value), rel=1e-6)


def test_no_transmission_gives_zero():
    assert sn.r0(SEIS, {"beta": 0.0}) == 0
    assert sn.r0_averaged(SEIS, {"beta": 0.0}) == 0


def test_a_season_shorter_than_the_samples_is_still_found():
    params = {"start": 100.2, "length": 0.5, "low": 0.0, "high": 30.0}
    value = float(sn.r0(PULSE, params))

    def matrices(t):
        return np.array([[0, 30.0 * (t < 0.5)], [0, 0]]), np.array([[0.05, 0], [-0.05, 0.1]])

    assert value == approx(scipy_r0(matrices, value, pieces=730), rel=1e-6)


def test_averaged_r0_uses_the_means_of_f_and_v():
    assert sn.r0_averaged(SEIS) == approx(1.5, rel=1e-9)
    days = np.array([400.0, 10.0, 200.0])
    assert sn.r_frozen(SEIS, ts=days) == approx(1.5 * (1 + 0.9 * np.cos(W * days)), rel=1e-9)


def test_monodromy_agrees_with_scipy():
    at = seis_matrices()
    rhs = lambda t, z: (np.subtract(*at(t)) @ z.reshape(2, 2)).ravel()  # noqa: E731
    expected = solve_ivp(rhs, (0, 365), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-30).y[
        :, -1
    ]
    found = sn.monodromy(SEIS)
    assert found.matrix.ravel() == approx(expected, rel=1e-7)
    largest = np.abs(np.linalg.eigvals(expected.reshape(2, 2))).max()
    assert found.multipliers[0] == approx(largest, rel=1e-7)
    assert found.growth_rate == approx(math.log(largest) / 365, rel=1e-7)


def test_reducible_strains_with_opposite_seasons():
    def flows(t, y, p, env):
        return {
            "a": sn.Infection(None, "A", p.a * (1 - jnp.sin(W * t)) * y.A),
            "b": sn.Infection(None, "B", p.b * (1 + jnp.sin(W * t)) * y.B),
            "mutation": sn.Flow("A", "B", p.gamma / 10 * y.A),
            "out_a": sn.Flow("A", None, 0.9 * p.gamma * y.A),
            "out_b": sn.Flow("B", None, p.gamma * y.B),
        }

    model = sn.Model(flows, {"A": 1.0, "B": 1.0}, ("A", "B"), {"a": 1.0, "b": 1.0, "gamma": 1.0})
    for a, b, gamma in [
        (0.3, 0.2, 0.1),
        (0.2, 0.3, 0.1),
        (0.2, 0.2, 0.1),
        (3, 2.9, 2),
        (12, 11, 10),
    ]:
        value = sn.r0(model, {"a": a, "b": b, "gamma": gamma})
        assert value == approx(max(a, b) / gamma, rel=1e-6)


def patches(count):
    rng = np.random.default_rng(count)
    mixing = rng.dirichlet(np.ones(count), count).T

    def flows(t, y, p, env):
        beta = p.beta * (1 + 0.8 * jnp.cos(W * (t - p.peak)))
        return {
            "infection": sn.Infection("S", "E", beta * y.S * y.I),
            "onset": sn.Flow("E", "I", 0.1 * y.E),
            "recovery": sn.Flow("I", "S", 0.2 * y.I),
            "movement": sn.Flow(None, "I", p.move * (mixing @ y.I - y.I)),
        }

    params = {
        "beta": rng.uniform(0.1, 0.5, count),
        "peak": rng.uniform(0, 365, count),
        "move": 0.02,
    }
    initial = {"S": np.ones(count), "E": np.zeros(count), "I": np.full(count, 0.01)}
    eye, zero = np.eye(count), np.zeros((count, count))
    v = np.block([[0.1 * eye, zero], [-0.1 * eye, 0.2 * eye - 0.02 * (mixing - eye)]])

    def matrices(t):
        beta = params["beta"] * (1 + 0.8 * np.cos(W * (t - params["peak"])))
        return np.block([[zero, np.diag(beta)], [zero, zero]]), v

    return sn.Model(flows, initial, ("E", "I"), params, disease_free={"S": 1.0}), matrices


@pytest.mark.parametrize("count", [20, 40])  # the second is too large for a dense matrix
def test_patches(count):
    model, matrices = patches(count)
    value, slope = jax.value_and_grad(lambda m: sn.r0(model, {"move": m}))(0.02)
    assert value == approx(scipy_r0(matrices, float(value), pieces=5), rel=1e-6)
    assert slope == approx(central(lambda m: sn.r0(model, {"move": m}), 0.02, 5e-5), rel=1e-5)
    best = max(
        sn.r0(SEIS, {"beta": beta, "eps": 0.8}) for beta in np.sort(model.params["beta"])[-1:]
    )
    assert sn.r0(model, {"move": 0.0}) == approx(best, rel=1e-6)


@pytest.mark.parametrize("eps", [0.9, 2.0])  # smooth, and with kinks that need adaptive steps
def test_first_and_second_derivatives(eps):
    def r0(gamma):
        return sn.r0(SEIS, {"gamma": gamma, "eps": eps})

    slope = jax.grad(r0)
    assert slope(0.2) == approx(central(r0, 0.2, 1e-4), rel=1e-5)
    assert jax.jvp(r0, (0.2,), (1.0,))[1] == approx(slope(0.2), rel=1e-9)
    assert jax.grad(slope)(0.2) == approx(central(slope, 0.2, 1e-4), rel=1e-5)


@pytest.mark.parametrize("start", [0.0, 100.0, 320.5])
@pytest.mark.parametrize("low", [0.02, 40.0])  # slow enough for a table, and not
def test_derivatives_follow_moving_breaks(start, low):
    def r0(x):
        return sn.r0(PULSE, {"start": x[0], "length": x[1], "eps": 0.8, "low": low})

    x = jnp.array([start, 90.0])
    expected = [central(lambda h, e=e: r0(x + h * e), 0.0, 0.05) for e in np.eye(2)]
    assert jax.grad(r0)(x) == approx(np.array(expected), rel=1e-5)


def test_a_batch_keeps_its_good_members_and_jit_raises():
    def r0(x, throw=False):
        return sn.r0(SEIS, {"gamma": x[0], "eps": x[1]}, throw=throw)

    batch = jnp.array([[0.2, 0.9], [-0.2, 0.9], [jnp.nan, 0.9], [0.2, 4.0], [0.0, 0.9]])
    values = jax.vmap(r0)(batch)
    assert np.isnan(values).tolist() == [False, True, True, False, True]
    assert values[0] == approx(1.33775754, rel=1e-7)
    assert values[3] == approx(r0(batch[3]), rel=1e-9)
    with pytest.raises(Exception, match="'recovery' has a negative rate"):
        jax.vmap(lambda x: r0(x, True))(batch[:2].repeat(3, 0)[1:]).block_until_ready()
    assert "callback" not in str(jax.make_jaxpr(r0)(batch[0]))


def test_reverse_mode_through_jit_and_vmap():
    total = jax.jit(jax.grad(lambda b: jax.vmap(lambda b: sn.r0(SEIS, {"beta": b}))(b).sum()))
    assert total(jnp.array([0.3, 0.6])) == approx(np.full(2, 1.33775754 / 0.3), rel=1e-6)
