"""Lags and histories, and the orbits of fixed delays, against the method of steps."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import lambertw
from support import W, approx, central

import seasonal as sn
from experiments import random_structures
from seasonal.solvers.clocks import NODES, Clock


@functools.cache
def malaria(stages=None):
    def flows(t, y, p, env):
        biting = 0.125 + 0.05 * jnp.cos(W * t)
        return {
            "infection": sn.Infection("S", "I", biting * y.Z * y.S),
            "recovery": sn.Flow("I", "S", 0.02 * y.I),
            "bite": sn.Infection(None, "E", biting * (1 - y.E - y.Z) * y.I),
            "incubation": sn.Delay("E", "Z", stages=stages, lag=p.mean - p.swing * jnp.cos(W * t)),
            **{f"death_{X}": sn.Flow(X, None, 0.1 * y[X]) for X in "EZ"},
        }

    initial, params = {"S": 0.99, "I": 0.01, "E": 0, "Z": 0}, {"mean": 16.0, "swing": 7.0}
    return sn.Model(flows, initial, ["I", "E", "Z"], params, disease_free={"S": 1})


@functools.cache
def queue(stages):
    def flows(t, y, p, env):
        return {
            "entry": sn.Flow(None, "E", y.X),
            "exit": sn.Delay("E", "Z", stages=stages, lag=env.temperature),
            "death": sn.Flow("E", None, 0.02 * y.E),
        }

    return sn.Model(flows, {"X": 1.0, "E": 0.0, "Z": 0.0}, "E")


def test_a_clock_integrates_its_rate_and_gives_the_time_of_a_reading():
    edges = np.sort(np.append(np.random.default_rng(0).uniform(0, 365, 2000), [0, 365, 365]))
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * NODES[None]
    ts = np.linspace(-500, 900, 50)

    def clock(speed):
        return Clock.of(jnp.asarray(edges), speed * (1.2 + np.cos(W * nodes)))

    readings = 1.2 * ts + np.sin(W * ts) / W
    assert jax.jit(lambda: clock(1.0).at(ts))() == approx(readings, abs=1e-6)
    times, slopes = jax.jit(lambda: jax.jvp(lambda x: clock(x).time_of(readings), (1.0,), (1.0,)))()
    assert times == approx(ts, abs=1e-5)
    assert slopes == approx(-readings / (1.2 + np.cos(W * ts)), rel=1e-4)


@pytest.mark.optimised
def test_a_lag_has_the_r0_of_the_method_of_steps_and_stages_tend_to_it():
    assert sn.r0(malaria()) == approx(1.418722, rel=1e-6)
    few, many = sn.r0(malaria(10)), sn.r0(malaria(20))
    assert 2 * many - few == approx(1.418722, rel=2e-3)


@pytest.mark.optimised
def test_a_random_model_with_a_lag_and_pulses_between_classes_agrees_with_scipy():
    row = random_structures.trial("lagged", 3)
    assert all(row[name] < limit for name, limit in random_structures.LIMITS["lagged"].items())


@pytest.mark.parametrize("stages", [None, 10])
def test_a_lag_whose_slope_reaches_one_is_refused(stages):
    for params in ({"mean": 100.0, "swing": 60.0}, {"mean": 5.0}):
        with pytest.raises(sn.InputError, match="'incubation' has a lag that is not positive, or"):
            sn.r0(malaria(stages), params)


@pytest.mark.parametrize(
    ("lag", "message"),
    [
        (lambda t, y: jnp.where(t % 365 < 50, 9.0, 5.0), "lag of 'exit'.* jumps at t = 50"),
        (lambda t, y: 5 + y.E, "lag of 'exit' reads the state"),
    ],
)
def test_a_lag_must_be_a_continuous_function_of_time(lag, message):
    def flows(t, y, p, env):
        return {"exit": sn.Delay("E", None, stages=2, lag=lag(t, y))}

    with pytest.raises(sn.InputError, match=message):
        sn.r0(sn.Model(flows, {"E": 1.0}, "E"))


@pytest.mark.optimised
def test_a_history_fills_a_lag_that_follows_the_weather():
    climate = sn.Climate.monthly(temperature=20 + 8 * np.cos(np.arange(12)))
    ts = np.arange(0.0, 200, 7)
    run = sn.simulate(queue(None), ts, climate=climate, history={"X": 3.0}, initial={"Z": 2.0})
    assert run["E"] == approx(150 * (1 - np.exp(-0.02 * climate.temperature(ts))), rel=1e-5)
    assert [run["X"][0], run["Z"][0]] == [3.0, 2.0]


def test_a_history_fills_a_chain_of_stages():
    def history(t):
        return {"X": jnp.exp(0.03 * t)}

    run = sn.simulate(queue(4), [0, 1], climate=sn.Climate.constant(20), history=history)
    waiting = stats.gamma(4, scale=5).expect(lambda stay: (1 - np.exp(-0.05 * stay)) / 0.05)
    assert run["E"][0] == approx(waiting, rel=1e-6)


def test_a_history_may_jump_at_the_start():
    def history(t):
        return {"X": jnp.where(t < 0, 0.0, 5.0)}

    run = sn.simulate(queue(4), [0, 1], climate=sn.Climate.constant(40), history=history)
    assert [run["X"][0], run["E"][0]] == [5.0, 0.0]


def test_a_mistaken_history_is_named():
    for model, history, message in [
        (sn.models.thermal(), {"I_h": 1.0}, "no Delay"),
        (malaria(10), {"Y": 1.0}, "Unknown state 'Y'"),
        (malaria(10), lambda t: {"I": np.exp(t)}, "must use jax.numpy"),
        (malaria(10), [1.0], "must be a dict"),
    ]:
        with pytest.raises(sn.InputError, match=message):
            sn.simulate(model, [0, 1], history=history)
    with pytest.raises(sn.InputError, match="Leave it out of `initial`"):
        sn.simulate(malaria(10), [0, 1], history={"I": 0.1}, initial={"E": 0.1})


@pytest.mark.optimised
def test_an_orbit_is_where_a_long_run_ends_and_at_the_rate_of_its_multiplier():
    orbit, run = sn.periodic_orbit(malaria()), sn.simulate(malaria(), np.arange(0, 3651, 73))
    assert orbit.stable and orbit.conserved == 1
    for state in "IEZ":
        assert orbit[state][::73] == approx(run[state][-6:], rel=1e-4)
    gaps = run["I"][::5] - orbit.state["I"]
    assert orbit.multipliers[1] == approx(gaps[4] / gaps[3], rel=0.02)
    assert orbit.yearly["infection"] == approx(orbit.yearly["recovery"], rel=1e-7)


@pytest.mark.optimised
def test_a_maturation_delay_loses_its_stability_where_the_characteristic_equation_says():
    def flows(t, y, p, env):
        return {
            "eggs": sn.Flow(None, "L", p.eggs * y.M * jnp.exp(-y.M)),
            "emergence": sn.Delay("L", "M", lag=15.0),
            "death": sn.Flow("M", None, 0.1 * y.M),
        }

    # Nicholson's blowflies rest at M = log(eggs / 0.1), where λ + 0.1 = 0.1 (1 − M) exp(−15 λ).
    for adults, stable in ((2.5, True), (3.0, False)):
        start = {"L": 1.5 * adults, "M": adults}
        model = sn.Model(flows, start, "M", {"eggs": 0.1 * np.exp(adults)}, period=20)
        orbit = sn.periodic_orbit(model)
        root = lambertw(1.5 * (1 - adults) * np.exp(1.5)) / 15 - 0.1
        assert orbit["M"] == approx(adults, rel=1e-6) and orbit.stable == stable
        assert abs(orbit.multipliers[0]) == approx(np.exp(20 * root.real), rel=1e-4)


@pytest.mark.optimised
def test_a_run_has_the_derivative_of_its_lag():
    def sick(mean):
        return sn.simulate(malaria(), np.arange(0, 3651, 73), {"mean": mean})["I"][3]

    assert jax.jacfwd(sick)(16.0) == approx(central(sick, 16.0, 1e-3), rel=1e-4)
