"""Outbreak chances and random runs, against closed forms, SciPy and each other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from support import SEIS, W, approx, central, gallery

import seasonal as sn
from seasonal.solvers.jumps import poisson


def kendall(day, beta=0.15):
    """1/p is the integral of β(s)·exp(∫(γ − β)) from that day on."""
    s = day + np.linspace(0, 3650, 365_001)
    growth = (beta - 0.1) * (s - day) + 0.9 * beta * (np.sin(W * s) - np.sin(W * day)) / W
    return 1 / (1 + np.trapezoid(0.1 * np.exp(-growth), s))


def test_the_calendar_is_kendalls_and_random_runs_share_it():
    found = gallery("outbreak_calendar")
    chances, days = found["calendar"].probability, [0, 90, 180, 300]
    assert chances[days] == approx([kendall(day) for day in days])
    assert chances[days] == approx([0.6362202, 1.583112e-4, 3.193964e-3, 0.5522845])
    assert "highest on 21 Dec" in repr(found["calendar"])
    counts = (found["shares"] * found["paths"]).round().astype(int)
    for count, day in zip(counts, found["days"], strict=True):
        assert stats.binomtest(count, found["paths"], chances[day]).pvalue > 1e-3


def test_the_chance_is_differentiable_and_0_up_to_an_r0_of_1():
    model = gallery("outbreak_calendar")["model"]
    for beta in (0.05, 0.1):
        assert not sn.outbreak_probability(model, {"beta": beta}).any()
    slope = jax.grad(lambda beta: sn.outbreak_probability(model, {"beta": beta}, days=300))
    assert slope(0.15) == approx(central(lambda beta: kendall(300, beta), 0.15, 1e-5), rel=1e-5)
    assert slope(0.05) == 0


def village(t, y, p, env):
    """People in two patches, mosquitoes per person with a delay, and water that is an amount."""
    biting = 0.25 * (1 + 0.5 * jnp.cos(W * t))
    return {
        "infection": sn.Infection("S", "I", biting * y.Z * y.S / 2 + 2e-8 * y.B * y.S),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
        "travel": sn.Movement("I", jnp.array([[0, 0.02], [0.3, 0]])),
        "shedding": sn.Flow(None, "B", 0.3 * y.I[0]),
        "decay": sn.Flow("B", None, 0.2 * y.B),
        "emergence": sn.Flow(None, "U", 0.2 * (1 + 0.8 * jnp.sin(W * t))),
        "bite": sn.Infection("U", "E", biting * y.U * y.I[1] / p.N),
        "incubation": sn.Delay("E", "Z", 0.1, 2),
        **{f"death_{X}": sn.Flow(X, None, 0.1 * y[X]) for X in "UEZ"},
    }


VILLAGE = sn.Model(
    village,
    {"S": [1e6, 1e6], "I": [1, 0], "B": 0, "U": 2, "E": 0, "Z": 0},
    ["I", "B", "E", "Z"],
    {"N": 1e6},
    pulses=lambda p: {"treatment": sn.Pulse("I", "S", 0.7, 20.0)},
    continuous="B",
    individuals=dict.fromkeys("UEZ", "N"),
)


def village_by_scipy(day):
    """The chances for one person in each patch, from generating functions written by hand."""

    def backwards(t, x):
        first, second, water, young, old, ripe = x
        biting, people = 0.25 * (1 + 0.5 * np.cos(W * t)), (1e6 + 1) * first + 1e6 * second
        mosquitoes = 2 + 0.16 * (0.1 * np.sin(W * t) - W * np.cos(W * t)) / (0.01 + W**2)
        return -np.array(
            [
                0.3 * (1 - first) * water + 0.3 * (second - first) - 0.1 * first,
                biting * mosquitoes * (1 - second) * young + 0.02 * (first - second) - 0.1 * second,
                2e-8 * people - 0.2 * water,
                0.2 * old - 0.3 * young,
                0.2 * ripe - 0.3 * old,
                biting / 2e6 * (1 - ripe) * people - 0.1 * ripe,
            ]
        )

    x, now = np.ones(6), 20.0 + 365 * 12
    for stop in [*np.arange(now - 365, day, -365), day]:
        x = solve_ivp(backwards, (now, stop), x, "DOP853", rtol=1e-10, atol=1e-14).y[:, -1]
        x[:2] *= 0.3 if stop != day else 1
        now = stop
    return x[:2]


def test_the_chance_holds_with_patches_stages_pulses_amounts_and_other_units():
    chances = sn.outbreak_probability(VILLAGE, state="I", days=[0, 21, 200])
    assert chances == approx([village_by_scipy(day) for day in (0, 21, 200)], rel=1e-5)
    with pytest.raises(sn.InputError, match="'B' is continuous"):
        sn.outbreak_probability(VILLAGE, state="B")


@pytest.mark.optimised
def test_random_runs_of_that_model_break_out_as_often_and_keep_whole_people():
    runs = sn.simulate_stochastic(VILLAGE, [0, 20, 21, 200], paths=1500, totals="treatment")
    assert runs["I"].shape == (1500, 4, 2) and runs["I"].dtype.kind == "i" and runs["Z"].min() == 0
    assert np.all(runs["S"].sum(2) + runs["I"].sum(2) == 2_000_001)
    assert np.any(runs["B"] % 1 > 0) and runs["U"][0, 0] == 2e6
    # Each case that is there on day 200 has a line of its own, which is all but sure with many.
    left = np.prod((1 - village_by_scipy(200)) ** runs["I"][:, -1], axis=1)
    assert np.mean(1 - left) == approx(village_by_scipy(0)[0], abs=0.03)
    treated, present = runs.totals["treatment"][:, 2].sum(), runs["I"][:, 1].sum()
    assert stats.binomtest(int(treated), int(present), 0.7).pvalue > 1e-3


def test_the_mean_of_a_large_population_follows_the_equations():
    ts, start = [0, 20, 21, 200], {"I": [2e4, 1e4]}
    runs = sn.simulate_stochastic(VILLAGE, ts, paths=40, initial=start, totals="treatment")
    exact, mean = sn.simulate(VILLAGE, ts, initial=start), runs.mean()
    for state, heads in {"S": 1, "I": 1, "B": 1, "U": 1e6, "E": 1e6, "Z": 1e6}.items():
        assert mean[state] == approx(heads * exact[state], rel=0.01), state
    again = sn.simulate_stochastic(VILLAGE, ts, paths=3, initial=start, totals="treatment")
    other = sn.simulate_stochastic(VILLAGE, ts, paths=3, initial=start, totals="treatment", seed=1)
    assert np.array_equal(again["I"], runs["I"][:3]) and not np.array_equal(other["I"], again["I"])
    assert runs.to_frame().loc[(2, 200), "I[1]"] == runs["I"][2, -1, 1]
    assert len(runs.plot("I").lines) == 21


def queue(t, y, p, env):
    return {
        "arrival": sn.Flow(None, "I", p.rate * (1 - p.crowding * y.I)),
        "exit": sn.Flow("I", None, 0.5 * y.I + p.drain),
    }


QUEUE = sn.Model(queue, {"I": 0}, "I", {"rate": 1.0, "crowding": 0.0, "drain": 0.0})


@pytest.mark.parametrize("mean", [2, 100, 5000], ids=["one at a time", "on the edge", "in leaps"])
def test_a_queue_has_its_poisson_distribution(mean):
    counts = sn.simulate_stochastic(QUEUE, [0, 30], {"rate": mean / 2}, paths=3000)["I"][:, -1]
    assert counts.mean() == approx(mean, abs=3.5 * (mean / 3000) ** 0.5)
    assert counts.var() == approx(mean, rel=0.1)


def test_poisson_draws_have_the_right_distribution():
    means = np.array([0, 0.01, 3, 29, 31, 1e9])
    draws = np.asarray(poisson(jax.random.key(0), jnp.tile(means, (50_000, 1))))
    for mean, own in zip(means[1:], draws.T[1:], strict=True):
        points = np.quantile(own, np.linspace(0, 1, 30), method="lower")
        assert np.mean(own[:, None] <= points, 0) == approx(
            stats.poisson(mean).cdf(points), abs=0.008
        )
    assert not draws[:, 0].any()


@pytest.mark.parametrize(
    ("params", "flow"), [({"crowding": 1.5}, "arrival"), ({"drain": 1}, "exit")]
)
def test_a_flow_that_is_no_rate_of_events_is_named(params, flow):
    with pytest.raises(sn.InputError, match=f"'{flow}' is no rate of events"):
        sn.simulate_stochastic(QUEUE, [0, 30], params)


def test_fractions_and_movement_from_none_are_refused():
    for model in (SEIS, SEIS.replace(initial={"S": 1, "I": 0}), sn.models.thermal()):
        with pytest.raises(sn.InputError, match=r"seem to be fractions.*individuals="):
            sn.simulate_stochastic(model, [0, 1])

    def flows(t, y, p, env):
        return {"in": sn.Flow(None, "I", y.I[::-1]), "out": sn.Flow("I", None, y.I)}

    with pytest.raises(sn.InputError, match=r"'in' is no rate of events.*Movement"):
        sn.outbreak_probability(sn.Model(flows, {"I": [1, 0]}, "I"))


def test_a_fast_net_flow_of_an_amount_is_followed():
    def flows(t, y, p, env):
        return {
            "water": sn.Flow(None, "W", 24 * (y.I - y.W)),
            "infection": sn.Infection("S", "I", 0.3 * y.S * y.W / 1e6),
            "recovery": sn.Flow("I", "S", 0.1 * y.I),
        }

    initial = {"S": 99e4, "I": 1e4, "W": 0}
    model = sn.Model(flows, initial, ["I", "W"], continuous="W", disease_free={"S": 1e6})
    mean = sn.simulate_stochastic(model, [0, 10], paths=20)["I"][:, -1].mean()
    assert mean == approx(sn.simulate(model, [0, 10])["I"][-1], rel=0.01)
    assert sn.outbreak_probability(model, days=0) == approx(2 / 3)


def test_two_species_in_doubtful_units_get_a_warning():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection(None, "x", 10 * 0.1 * y.z * (1 - y.x)),
            "bite": sn.Infection(None, "z", 0.1 * y.x * (1 - y.z)),
            **{f"loss_{X}": sn.Flow(X, None, 0.1 * y[X]) for X in "xz"},
        }

    model = sn.Model(flows, {"x": 0, "z": 0}, ["x", "z"])
    with pytest.warns(sn.SeasonalWarning, match="taken to count individuals"):
        sn.outbreak_probability(model, state="x", days=0)
    # One person infects 10 mosquitoes, and each of those 1 person, so the chance is (10 − 1)/(10 +
    # 1).
    declared = model.replace(individuals={"x": 100, "z": 1000})
    assert sn.outbreak_probability(declared, state="x", days=0) == approx(9 / 11)
