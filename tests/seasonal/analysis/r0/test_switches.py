"""Jumps, kinks and short pulses that nobody declared, against quadrature and SciPy."""

import contextlib
import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from support import W, approx, central

import seasonal as sn
from seasonal._core.binding import corners


def cold_flows(t, y, p, env):
    a = jnp.where(env.temperature > p.Tc, 0.2, 0.0)
    return {
        "infection": sn.Infection("S", "I", a * y.Z * y.S),
        "recovery": sn.Flow("I", "S", y.I / 6),
        "bite": sn.Infection("U", "Z", 2 * a * y.U * y.I),
        "death": sn.Flow("Z", "U", y.Z / 20),
    }


def wave(mean, amplitude=10, peak=200):
    return sn.Climate.sinusoid(temperature=(mean, amplitude, peak))


COLD = sn.Model(
    cold_flows,
    {"S": 1, "I": 0, "U": 1, "Z": 0},
    ("I", "Z"),
    {"Tc": 14.0},
    disease_free={"S": 1, "U": 1},
    climate=wave(12),
)


def cold_r0(excess):
    """From two matrix exponentials, for a threshold so far above the mean."""
    warm = 2 * math.acos(excess / 10) / W
    f, v = np.array([[0, 0.2], [0.4, 0]]), np.diag([1 / 6, 1 / 20])

    def growth(value):
        product = expm(-v * (365 - warm)) @ expm((f / value - v) * warm)
        return math.log(np.abs(np.linalg.eigvals(product)).max())

    return brentq(growth, 1, 3, xtol=1e-14)


def test_a_switch_that_the_weather_moves_has_its_derivatives():
    slope = central(cold_r0, 2.0, 1e-4)
    assert sn.r0(COLD) == approx(1.707802) == cold_r0(2.0)
    assert sn.sensitivity(COLD)["Tc"] == approx(14 * slope / 1.707802, rel=1e-5)
    assert sn.climate_sensitivity(COLD)["temperature"].sum() == approx(-slope, rel=1e-5)
    assert -slope == approx(0.0964, abs=5e-5)


def shaped_flows(t, y, p, env):
    T, day = env.temperature, t % 365
    beta = p.weights @ jnp.stack(
        [
            sn.traits.briere(T, 3e-4, 10, 33),
            sn.traits.quadratic(T, -0.003, 0.156, -1.785),
            jnp.array([0.05, 0.1, 0.3])[jnp.digitize(T, jnp.array([18.0, 27.0]))],
            0.1 * jnp.heaviside(T - p.limits[0], 0.5) + 0.3 * (p.limits[1] <= T),
            10 * jnp.exp(-(((day - 100.7) / 0.05) ** 2)),
            jnp.where(jnp.cos(W * (t - 222.2)) > jnp.cos(W * p.half), 10.0, 0.0),
            0.2 * jnp.maximum(1 + p.eps * jnp.cos(W * t), 0.0),
            jnp.interp(
                day, jnp.array([0, 50, 50, 50.1, 50.1, 365]), jnp.array([0, 0, 10, 10, 0, 0])
            ),
            jax.lax.cond(T < 30, lambda: jnp.maximum(jnp.sqrt(30 - T) - 4, 0.0), lambda: 0.0),
        ]
    )
    return {
        "infection": sn.Infection("S", "I", beta * y.S * y.I),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
    }


SHAPED = sn.Model(
    shaped_flows,
    {"S": 1, "I": 0},
    "I",
    {"weights": np.zeros(9), "limits": [20.0, 20.0], "half": 0.05, "eps": 1.0},
    disease_free={"S": 1},
)


def shaped(x):
    """R0, which is ten times the mean of beta, from the mean temperature and the parameters."""
    params = {"limits": x[1:3], "half": x[3], "eps": x[4], "weights": x[5:]}
    return sn.r0(SHAPED, params, wave(x[0], peak=0))


def at(shape, mean=24.0):
    return jnp.array([mean, 20.0, 20.0, 0.05, 1.0, *np.eye(9)[shape]])


def mean_of(beta, x, corners):
    angles = sorted(math.acos((c - x) / 10) for c in corners if abs(c - x) < 10)
    pieces = zip([0, *angles], [*angles, math.pi], strict=True)
    parts = (quad(lambda a: beta(x + 10 * math.cos(a)), *ends, epsabs=1e-14)[0] for ends in pieces)
    return 10 * sum(parts) / math.pi


CURVES = [
    (lambda T: 3e-4 * T * max(T - 10, 0) * math.sqrt(max(33 - T, 0)), (10, 33)),
    (lambda T: max(-0.003 * T * T + 0.156 * T - 1.785, 0), (17, 35)),
    (lambda T: 0.05 if T < 18 else 0.1 if T < 27 else 0.3, (18, 27)),
]


@pytest.mark.parametrize("shape", range(3))
@pytest.mark.parametrize("mean", [23.3, 24.0, 26.1])
def test_two_derivatives_hold_where_the_season_crosses_a_limit(shape, mean):
    def exact(x):
        return mean_of(CURVES[shape][0], x, CURVES[shape][1])

    x, h = at(shape, mean), 5e-4
    slopes, curvatures = jax.jvp(jax.grad(shaped), (x,), (jnp.eye(len(x))[0],))
    assert slopes[0] == approx(central(exact, mean, h), rel=1e-5)
    second = (exact(mean + h) - 2 * exact(mean) + exact(mean - h)) / h**2
    assert curvatures[0] == approx(second, rel=1e-3)


def test_two_switches_at_the_same_time_each_get_their_own_derivative():
    lost = -10 / (math.pi * math.sqrt(100 - 4**2))
    assert jax.grad(shaped)(at(3))[1:3] == approx([0.1 * lost, 0.3 * lost], rel=1e-5)


def test_pulses_of_a_tenth_of_a_day_are_not_stepped_over():
    assert shaped(at(4)) == approx(100 * 0.05 * math.sqrt(math.pi) / 365)
    assert [shaped(at(5)), shaped(at(7))] == approx([100 * 0.1 / 365] * 2)
    assert jax.grad(shaped)(at(5))[3] == approx(200 / 365, rel=1e-5)


def test_a_curve_that_only_touches_its_limit_moves_no_step():
    assert jax.grad(shaped)(at(6))[4] == approx(0, abs=1e-6)


def vaccination_flows(t, y, p, env):
    rate = jnp.where((t - p.day) % 365 < 1, math.log(2), 0.0)
    return {
        "birth": sn.Flow(None, "S", 1 / 3650),
        "infection": sn.Infection("S", "I", y.S * y.I),
        "recovery": sn.Flow("I", "R", 0.1 * y.I),
        "vaccination": sn.Flow("S", "R", rate * y.S),
        **{f"death_{X}": sn.Flow(X, None, y[X] / 3650) for X in "SIR"},
    }


def test_an_undeclared_day_of_vaccination_counts():
    model = sn.Model(vaccination_flows, {"S": 0.99, "I": 0.01, "R": 0}, "I", {"day": 100.0})
    mu, rate = 1 / 3650, math.log(2) + 1 / 3650
    kept, fade, level = math.exp(-rate), math.exp(-364 * mu), mu / rate
    before = (1 - fade + fade * level * (1 - kept)) / (1 - fade * kept)
    after = level + (before - level) * kept
    people = level + (before - after) / rate + 364 - (before - after) / mu
    assert sn.r0(model) == approx(people / 365 / (0.1 + mu))
    assert sn.r0(model) == approx(1.307, abs=5e-4)
    assert sn.simulate(model, [0, 200], initial={"S": 1, "I": 0})["R"][-1] == approx(
        0.487, abs=1e-3
    )


def cautious_flows(t, y, p, env):
    beta = jnp.where(p.alarm < y.I, 0.15, 0.4)
    return {
        "infection": sn.Infection("S", "I", beta * y.S * y.I),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
    }


def test_a_switch_that_a_state_throws_has_a_first_derivative_and_refuses_a_second():
    model = sn.Model(cautious_flows, {"S": 0.99, "I": 0.01}, "I", {"alarm": 0.1})

    def ours(alarm, rtol=1e-9):
        return sn.simulate(model, [0, 30], {"alarm": alarm}, rtol=rtol)["I"][-1]

    def exact(alarm):
        reached = math.log(alarm / (0.75 - alarm) * 0.74 / 0.01) / 0.3
        run = solve_ivp(
            lambda t, i: i * (0.05 - 0.15 * i), (reached, 30), [alarm], rtol=1e-12, atol=0
        )
        return run.y[0, -1]

    assert jax.grad(ours)(0.1) == approx(central(exact, 0.1, 1e-5), rel=1e-5)
    assert jax.grad(ours)(0.1, 1e-5) == approx(central(exact, 0.1, 1e-5), rel=1e-3)
    with pytest.warns(sn.SeasonalWarning, match="state passes a threshold"):
        assert np.isnan(jax.jacfwd(jax.jacfwd(ours))(0.1))


def test_every_crossing_of_noisy_daily_weather_is_found():
    dates = np.arange("2001-01-01", "2002-01-01", dtype="datetime64[D]")
    days = 14 + 3 * np.random.default_rng(0).normal(size=365)
    climate = sn.Climate.series(dates, days)
    found = corners(COLD._structure, COLD._inputs(None, climate, periodic=False), (), 1.0, 364.0)
    before = np.flatnonzero(np.diff(days > 14))
    exact = before + 0.5 + (14 - days[before]) / np.diff(days)[before]
    assert len(exact) > 100 and np.abs(found[:, None] - exact).min(axis=0).max() < 1e-9


WEEKS, LEVELS = 365 / 52 * (np.arange(52) + 0.5), np.random.default_rng(0).uniform(0.05, 0.4, 52)


def sis(beta, **arguments):
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", beta(t, p) * y.S * y.I),
            "recovery": sn.Flow("I", "S", 0.1 * y.I),
        }

    return sn.Model(
        flows, {"S": 0.9, "I": 0.1}, "I", {"x": 0.3}, disease_free={"S": 1}, **arguments
    )


def spell(inside):
    return jnp.where(inside, 0.3, 0.1)


def late(t, p):
    """Positive on all but a share x of the year."""
    return t % 365 / 365 - p.x


HIDDEN = {
    "signbit": lambda t, p: spell(jnp.signbit(late(t, p))),
    "sort": lambda t, p: spell(jnp.argsort(jnp.stack([late(t, p), 0.0, 5.0]))[0] == 0),
    "top_k": lambda t, p: spell(jax.lax.top_k(jnp.stack([late(t, p), 0.0]), 1)[1][0] == 1),
    "checkpoint": lambda t, p: jax.checkpoint(lambda x: spell(x < 0))(late(t, p)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", HIDDEN)
def test_a_jump_is_found_however_it_is_written(name):
    flag = "jax_remat3" in jax.config.values and name == "checkpoint"
    with contextlib.ExitStack() as stack:
        if flag:  # JAX's next form of checkpoint
            stack.callback(jax.config.update, "jax_remat3", jax.config.jax_remat3)
            jax.config.update("jax_remat3", True)
        model = sis(HIDDEN[name])
    times = corners(model._structure, model._inputs(None, None), (), 1.0, 364.0)
    assert np.abs(times - 0.3 * 365).min() < 1e-9
    assert sn.r0(model) == approx(1.6, rel=1e-9)


def test_a_table_that_is_looked_up_by_argmin_has_its_jumps_and_their_derivatives():
    def beta(t, p):
        return jnp.asarray(LEVELS)[jnp.argmin(jnp.abs(t % 365 - WEEKS - p.x))]

    value, slope = jax.value_and_grad(lambda x: sn.r0(sis(beta), {"x": x}))(0.3)
    assert slope == approx(10 * (LEVELS[0] - LEVELS[-1]) / 365)
    assert value == approx(10 * LEVELS.mean() + 0.3 * slope, rel=1e-9)


@pytest.mark.parametrize(
    ("beta", "named"),
    [
        (lambda t, p: jax.lax.fori_loop(0, 2, lambda _, x: spell(late(t, p) < 0), 0.0), "scan"),
        (lambda t, p: jax.lax.cummax(jnp.stack([0.2 + jnp.cos(W * t), 0.1]))[1], "cummax"),
    ],
)
def test_an_operation_that_could_hide_a_jump_gets_a_warning_unless_breaks_are_declared(beta, named):
    with pytest.warns(sn.SeasonalWarning, match=f"'{named}', where a jump cannot be seen"):
        value = sn.r0(sis(beta))
    with warnings.catch_warnings(action="error"):
        assert sn.r0(sis(beta, breaks=[0, 109.5])) == approx(value)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: jnp.where(t > 800, 0.2, 1.0),
        lambda t: jnp.where((t > 9000) & (t < 9010), 0.2, 1.0),
        lambda t: 1 - 0.8 * jax.nn.sigmoid(t - 30_000),
        lambda t: jnp.interp(t, np.array([800, 801, 810, 811]), np.array([1, 0.2, 0.2, 1])),
    ],
    ids=["for good", "for ten days", "smoothly", "in a table"],
)
@pytest.mark.parametrize("analysis", [sn.r0, sn.periodic_orbit])
def test_a_change_in_a_later_year_is_refused_as_not_periodic(change, analysis):
    with pytest.raises(sn.InputError, match="'infection' does not repeat"):
        analysis(sis(lambda t, p: p.x * (1 + 0.5 * jnp.cos(W * t)) * change(t)))


def test_a_spell_in_the_first_year_leaves_no_equilibrium():
    with pytest.raises(sn.InputError, match="'infection' varies with time"):
        sn.equilibrium(sis(lambda t, p: spell((t > 100) & (t < 160))))


def test_a_parameter_of_0_that_would_close_a_loop_has_its_derivative():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection(None, "I", 0.2 * (1 + 0.5 * jnp.cos(W * t)) * y.I),
            "dormancy": sn.Flow("I", "H", 0.1 * y.I),
            "relapse": sn.Flow("H", "I", p.relapse * y.H),
            "clearance": sn.Flow("H", None, 0.5 * y.H),
        }

    model = sn.Model(flows, {"I": 1, "H": 0}, ("I", "H"), {"relapse": 0.0})
    r0 = lambda x: sn.r0(model, {"relapse": x})  # noqa: E731
    assert jax.grad(r0)(0.0) == approx((4 * r0(1e-4) - r0(2e-4) - 3 * r0(0.0)) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("step", [jnp.tanh, lambda u: 2 * jax.nn.sigmoid(u), jax.lax.erf])
def test_a_smooth_step_has_its_value_and_derivative_however_steep(step):
    def r0(day, steepness):
        def season(t, p):
            return 0.05 + 0.125 * (step(p.x * (t % 365 - day)) - step(p.x * (t % 365 - 250)))

        return sn.r0(sis(season), {"x": steepness})

    for steepness in (1.0, 100.0, 1000.0):
        value, slope = jax.value_and_grad(r0)(100.0, steepness)
        assert value == approx(0.5 + 2.5 * 150 / 365) and slope == approx(-2.5 / 365, rel=1e-5)


def test_the_tails_of_a_narrow_bell_are_counted():
    model = sis(lambda t, p: 0.01 + 50 * jnp.exp(-(((t % 365 - 100) / p.x) ** 2)) / p.x)
    for width in (1.0, 0.05, 0.01):
        assert sn.r0(model, {"x": width}) == approx(0.1 + 500 * np.sqrt(np.pi) / 365)


def test_a_table_in_float32_has_a_gradient():
    days, levels = np.array([[0, 100, 200, 365], [1, 2, 0.5, 1]], np.float32)
    model = sis(lambda t, p: p.x * jnp.interp(t % 365, days, levels))
    assert jax.grad(lambda x: sn.r0(model, {"x": x}))(0.2) == approx(3987.5 / 365)
