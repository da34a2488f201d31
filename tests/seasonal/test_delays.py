"""Delays in stages and fixed ones, against closed forms and SciPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from support import W, approx, central, gallery

import fitting
import seasonal as sn
from experiments import random_structures
from seasonal.analysis.r0 import chains
from seasonal.internal import identify


def malaria(name):
    return gallery("delay")["models"][name]


@functools.cache
def queue(stages):
    """Entrants come at a steady rate, and the pace stops for part of the year."""

    def flows(t, y, p, env):
        pace = p.pace * jnp.maximum(1 + p.swing * jnp.cos(W * t), 0.0)
        return {
            "entry": sn.Flow(None, "E", p.entry),
            "exit": sn.Delay("E", "Z", pace, stages),
            "death": sn.Flow("E", None, p.mu * y.E),
        }

    params = {"pace": 0.1, "swing": 0.0, "entry": 0.0, "mu": 0.02}
    return sn.Model(flows, {"E": [1.0, 3.0], "Z": [0.0, 0.0]}, "E", params)


@pytest.mark.optimised
def test_r0_falls_from_an_exponential_time_to_a_fixed_one():
    r0 = gallery("delay")["r0"]
    assert [r0["exponential"], r0["10 stages"]] == approx([1.8665018, 1.5279881])
    assert r0["fixed"] == approx(1.468129, rel=1e-6)


def test_stages_give_an_erlang_time_and_deaths_act_on_them_all():
    ts = np.arange(40.0)
    run, time = sn.simulate(queue(7), ts, totals="exit"), stats.gamma(7, scale=10 / 7)
    assert run["E"][:, 1] == approx(3 * time.sf(ts) * np.exp(-0.02 * ts), rel=1e-7)
    out = [3 * quad(lambda s: time.pdf(s) * np.exp(-0.02 * s), 0, t)[0] for t in ts]
    assert run["Z"][:, 1] == approx(out, abs=1e-8)
    assert run.totals["exit"].cumsum(0) == approx(run["Z"], abs=1e-12)


def test_a_delay_among_the_uninfected_has_its_disease_free_state_computed():
    def flows(t, y, p, env):
        return {
            "birth": sn.Flow(None, "L", 1.0),
            "maturing": sn.Delay("L", "S", 0.05, 4),
            "infection": sn.Infection("S", "I", 0.1 * y.S * y.I),
            **{f"death_{X}": sn.Flow(X, None, 0.1 * y[X]) for X in "LSI"},
        }

    adults = 10 * (0.2 / 0.3) ** 4
    rest = {"L": 10 - adults, "S": adults}
    model = sn.Model(flows, {"L": 1, "S": 1, "I": 0}, "I", disease_free=rest)
    assert sn.r0(model) == approx(adults)
    assert sn.equilibrium(model).state == approx(rest | {"I": 0.0})


@pytest.mark.optimised
def test_a_fixed_delay_has_the_r0_of_the_next_generation_operator():
    row = random_structures.trial("fixed", 6)
    assert row["r0"] < 1e-6 and row["gradient"] < 1e-4
    for seed in (1, 3):  # their pace stops in winter
        params = random_structures.draw("fixed", seed)[0]
        found = sn.r0(random_structures.model_of("fixed"), params)
        assert found == approx(random_structures.fixed_r0(params), rel=1e-6)


def test_a_random_model_with_pulses_stages_and_movement_agrees_with_scipy():
    for seed in range(2):
        row = random_structures.trial("staged", seed)
        assert all(row[name] < limit for name, limit in random_structures.LIMITS["staged"].items())


def test_a_run_with_a_fixed_delay_follows_the_method_of_steps():
    def clock(t):
        return (8 * t + 5 * np.sin(W * t) / W) / 111

    def entering(t, y):
        return (0.125 + 0.05 * np.cos(W * t)) * (1 - y[1] - y[2]) * y[0]

    def slope(t, y):
        out = 0.0
        if clock(t) > 1:
            s = brentq(lambda s: clock(t) - clock(s) - 1, t - 40, t, xtol=1e-12)
            then = next(part for part in past if part.t_max >= s)(s)
            paces = (8 + 5 * np.cos(W * t)) / (8 + 5 * np.cos(W * s))
            out = entering(s, then) * paces * np.exp(-0.1 * (t - s))
        infections = (0.125 + 0.05 * np.cos(W * t)) * y[2] * (1 - y[0])
        return [infections - 0.02 * y[0], entering(t, y) - out - 0.1 * y[1], out - 0.1 * y[2]]

    past, ys = [], [[0.01, 0, 0]]
    for t in range(0, 1460, 5):
        part = solve_ivp(slope, (t, t + 5), ys[-1], dense_output=True, rtol=1e-9, atol=1e-13)
        past.append(part.sol)
        ys.append(part.y[:, -1])
    run = sn.simulate(malaria("fixed"), range(0, 1461, 5))
    assert np.column_stack([run[X] for X in "IEZ"]) == approx(ys, rel=1e-3, abs=1e-12)


@pytest.mark.optimised
def test_those_present_at_the_start_leave_together_and_so_do_a_winters_entrants():
    ts = np.arange(400.0)
    run = sn.simulate(queue(None), ts)
    assert run["Z"][:, 1] == approx(3 * np.exp(-0.2) * (ts > 10), rel=1e-6)

    def exact(pace):
        fine = np.linspace(0, 399, 399_001)
        clock = np.cumsum(pace * np.maximum(1 + 2 * np.cos(W * fine), 1e-9)) / 1000
        leaves = np.interp(clock + 1, clock, fine, right=np.inf)
        entered = np.exp(-0.02 * (leaves - fine)) * np.append(1, np.full(399_000, 1e-3))
        return np.append(0, entered.cumsum())[np.searchsorted(leaves, ts)]

    def ripe(pace):
        return sn.simulate(queue(None), ts, {"pace": pace, "swing": 2.0, "entry": 1.0})["Z"][:, 0]

    assert ripe(0.1) == approx(exact(0.1), rel=1e-3)
    slope = central(lambda pace: exact(pace)[-1], 0.1, 1e-3)
    assert jax.grad(lambda pace: ripe(pace)[-1])(0.1) == approx(slope, rel=2e-3)


def test_an_orbit_is_found_from_a_start_with_empty_stages():
    run = sn.simulate(malaria("10 stages"), [0, 3650])
    assert sn.periodic_orbit(malaria("10 stages")).state["I"] == approx(run["I"][-1])


def test_a_negative_pace_is_refused():
    with pytest.raises(sn.InputError, match="'incubation' has a negative pace"):
        sn.r0(malaria("10 stages"), {"least": 20.0})
    with pytest.raises(sn.InputError, match="'incubation' has a negative pace"):
        sn.simulate(malaria("fixed"), range(0, 1461, 5), {"least": 20.0})


@pytest.mark.parametrize("analysis", [sn.equilibrium, sn.monodromy, sn.vector_field])
def test_an_analysis_that_lacks_fixed_delays_says_so(analysis):
    with pytest.raises(sn.InputError, match=r"lacks fixed delays.*stages=20"):
        analysis(malaria("fixed"))


def test_a_fit_cannot_start_on_the_orbit_of_a_fixed_delay():
    edges = np.arange("2001-01", "2003-02", dtype="datetime64[M]").astype("datetime64[D]")
    cases = sn.Cases(edges[:-1], edges[1:], np.ones(24))
    with pytest.raises(sn.InputError, match='Use start="burn-in"'):
        fitting.fit(malaria("fixed").replace(cases="infection"), cases, free="least", start="orbit")


def test_constant_coefficients_give_the_closed_form():
    biting, pace = 0.125 + 0.05 * np.cos(W * 100), (8 + 5 * np.cos(W * 100)) / 111
    exact = [
        biting * np.sqrt(np.exp(-0.1 / pace) / 0.002),
        0.125 * np.sqrt(np.exp(-111 / 80) / 0.002),
    ]
    found = sn.r_frozen(malaria("fixed"), ts=100.0), sn.r0_averaged(malaria("fixed"))
    assert found == approx(exact)


def test_those_whom_a_delayed_state_brings_in_start_from_its_beginning():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", 0.12 * y.S * y.I),
            "birth": sn.Flow(None, "I", p.births * y.I),
            "recovery": sn.Delay("I", "S", 1 / 5),
        }

    model = sn.Model(flows, {"S": 1, "I": 0}, "I", {"births": 0.1}, disease_free={"S": 1})
    assert sn.r0(model) == approx(0.6 / (1 - 0.5))
    with pytest.raises(sn.InputError, match="flow 'birth'"):
        sn.r0(model, {"births": -0.1})


@pytest.mark.parametrize("days", [0.01, 2, 400])
def test_the_closed_form_holds_under_jit_however_few_survive(days):
    assert exposed_r0()(1 / days) == approx(5 * np.exp(-0.1 * days))


@functools.cache
def exposed_r0():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "E", y.S * y.I),
            "onset": sn.Delay("E", "I", p.pace),
            "clearance": sn.Flow("E", "S", 0.1 * y.E),
            "recovery": sn.Flow("I", "S", 0.2 * y.I),
        }

    start = {"S": 1, "E": 0, "I": 0}
    model = sn.Model(flows, start, ["E", "I"], {"pace": 1.0}, disease_free=start)
    return jax.jit(lambda pace: sn.r0(model, {"pace": pace}))


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ({"a": sn.Delay("E", "Z", 1.0, 0)}, "`stages` must be a whole number"),
        ({"a": sn.Delay("E", "Z", np.ones(3))}, r"pace has shape \(3,\)"),
        ({"a": sn.Delay("E", "Z")}, "either a `pace` or a `lag`"),
        ({"a": sn.Delay("E", "Z", 1.0, lag=1.0)}, "either a `pace` or a `lag`"),
        ({"a": sn.Delay("E", "E", 1.0)}, "another target"),
        ({"a": sn.Delay("E", "Z", 1.0), "b": sn.Delay("E", None, 1.0)}, "both leave 'E'"),
    ],
)
def test_a_mistaken_delay_is_named(flows, message):
    with pytest.raises(sn.InputError, match=message):
        sn.Model(lambda *_: flows, {"E": [1, 1], "Z": [0, 0]}, "E")


@pytest.mark.filterwarnings("ignore::seasonal.SeasonalWarning")
def test_endemic_takes_stages_which_fewer_mosquitoes_outlive():
    pace = sn.traits.parasite_development(25.0)
    death = sn.traits.mortality(sn.traits.adult_survival(25.0))
    survivors = [(1 + death / (k * pace)) ** -k for k in (1, 3)]
    staged = sn.models.endemic(stages=3)
    assert (sn.r0(staged) / sn.r0(sn.models.endemic())) ** 2 == approx(survivors[1] / survivors[0])
    assert identify(staged) == {"name": "endemic", "stages": 3}


@pytest.mark.optimised
def test_infection_outlasts_a_deep_trough_in_a_fixed_delay():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", 0.33 * (1 + 0.9 * jnp.cos(W * t)) * y.S * y.I),
            "recovery": sn.Delay("I", "S", 1 / 4),
        }

    def summed(per_day):
        """By the midpoint rule, with I as the sum of the last four days' infections."""
        h, lag = 1 / per_day, 4 * per_day
        new, sick = np.zeros(lag + 450 * per_day), [0.01]
        for k in range(450 * per_day):
            staying = new[k + 1 : k + lag].sum() + 0.01 * (k < lag)
            rate, middle = h * 0.33 * (1 + 0.9 * np.cos(W * h * (k + 0.5))), sick[-1]
            for _ in range(3):
                new[k + lag] = rate * (1 - middle) * middle
                middle = staying + (new[k] + new[k + lag]) / 2
            sick.append(staying + new[k + lag])
        return np.array(sick[::per_day])

    run = sn.simulate(sn.Model(flows, {"S": 0.99, "I": 0.01}, "I"), range(451))
    exact = (4 * summed(50) - summed(25)) / 3
    assert exact.min() < 1e-20 and exact[-1] > 0.3
    assert run["I"] == approx(exact, rel=1e-3)


def test_a_pace_that_reads_the_state_has_a_rough_r0_by_chains_and_no_run(monkeypatch):
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "E", 0.3 * (1 + jnp.cos(3 * W * t)) * y.S * y.I),
            "onset": sn.Delay("E", "I", y.S / 40),
            "recovery": sn.Flow("I", "S", 0.2 * y.I),
        }

    monkeypatch.setattr(chains, "_CHAINS", chains._CHAINS[:6])
    model, found = sn.Model(flows, {"S": 1, "E": 0, "I": 0}, ["E", "I"], disease_free={"S": 1}), []
    for throw in (True, False):
        with pytest.warns(sn.SeasonalWarning, match="may be off by"):
            found.append(sn.r0(model, throw=throw))
    assert 0.5 < found[0] == found[1] < 1.5
    with pytest.raises(sn.InputError, match=r"pace that reads the state.*stages=20"):
        sn.simulate(model, [0, 10])
