"""Optimal control, against Pontryagin's sweep, dynamic programming and plain SciPy solves."""

import math

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import W, approx, gallery

import seasonal as sn
from experiments.benchmarks import control as malaria

pytestmark = pytest.mark.filterwarnings("error::seasonal.SeasonalWarning")
DAYS = np.arange(366.0)


def treat(high=0.1, params=None, **options):
    """The gallery's SIS model, whose compiled code most of these tests share."""
    script = gallery("optimal_control")
    options = {"controls": {"u": (0, high)}, "cost": script["cost"]} | options
    model = options.pop("model", script["model"])
    return sn.optimal_control(model, params={"quadratic": 40} | (params or {}), **options)


def transmission(t, beta=0.22):
    return beta * (1 + 0.5 * np.sin(W * t))


def test_one_control_gives_the_reference_value_and_the_sweeps_control():
    u, options = np.zeros(366), {"rtol": 1e-7, "atol": 1e-10}

    def forwards(t, y):
        return (transmission(t) * (1 - y) - 0.1 - np.interp(t, DAYS, u)) * y

    def backwards(t, q):
        return -1 - np.interp(t, DAYS, transmission(DAYS) * (1 - 2 * sick) - 0.1 - u) * q

    for _ in range(15):
        sick = solve_ivp(forwards, (0, 365), [0.2], t_eval=DAYS, **options).y[0]
        costate = solve_ivp(backwards, (365, 0), [0.0], t_eval=DAYS[::-1], **options).y[0, ::-1]
        swept, u = u, (u + np.clip(costate * sick / 80, 0, 0.1)) / 2

    best = gallery("optimal_control")["smooth"]
    run = best.to_frame()
    assert round(best.cost, 2) == 131.46 and best.gap < 1e-6
    assert best.cost == approx(np.trapezoid(sick + 40 * swept**2, DAYS), rel=1e-4)
    assert np.interp(DAYS, run.index, run["u"]) == approx(swept, abs=1e-3)
    assert run["I"].to_numpy() == approx(np.interp(run.index, DAYS, sick), abs=1e-3)
    assert list(run) == ["u", "S", "I"] and "131.461" in repr(best)


def least_cost(beta, linear, quadratic, high):
    """The global minimum, by Bellman's recursion over days on a grid of log I."""
    z, u = -np.geomspace(60, 0.01, 1000)[:, None], np.linspace(0, high, 31)[None]
    to_go = np.zeros(len(z))
    for rate in transmission(DAYS[-2::-1] + 0.5, beta):
        middle = z + (rate * (1 - np.exp(z)) - 0.1 - u) / 2
        end = z + rate * (1 - np.exp(middle)) - 0.1 - u
        running = np.exp(middle) + linear * u + quadratic * u**2
        to_go = (running + np.interp(end, z[:, 0], to_go)).min(1)
    return np.interp(math.log(0.2), z[:, 0], to_go)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_problem_reaches_the_global_minimum(seed):
    rng = np.random.default_rng(seed)
    beta, linear, quadratic, high = rng.uniform([0.15, 0, 2, 0.05], [0.35, 4, 40, 0.2])
    best = treat(high, {"beta": beta, "linear": linear, "quadratic": quadratic})
    assert best.cost == approx(least_cost(beta, linear, quadratic, high), rel=1e-3)
    assert best.to_frame()["u"].between(0, high).all()


def test_a_linear_cost_gives_all_or_nothing():
    best = gallery("optimal_control")["bang_bang"]
    run = best.to_frame()
    assert best.cost == approx(least_cost(0.22, 4, 0, 0.1), rel=2e-4)
    assert np.trapezoid(1.0 * run["u"].between(1e-9, 0.1 - 1e-9), run.index) < 3  # days


def test_elimination_is_found_beyond_a_local_minimum():
    """A descent from no control alone ends at a cost of 94."""

    def full(t, y):
        return [(transmission(t) * (1 - y[0]) - 0.4) * y[0], 4 * y[0]]

    best = treat(0.3, cost=lambda t, y, p, env: y.I * (1 + 10 * p.u))
    assert best.cost == approx(solve_ivp(full, (0, 365), [0.2, 0], rtol=1e-9).y[1, -1], rel=1e-5)


def test_bounds_that_make_the_model_stiff_change_nothing():
    assert treat(1000).cost == approx(gallery("optimal_control")["smooth"].cost, rel=2e-6)


def test_too_few_knots_are_warned_of_with_what_they_lose():
    with pytest.warns(sn.SeasonalWarning, match="conditions for optimality.*more `knots`"):
        coarse = treat(knots=3)
    lost = 1 - gallery("optimal_control")["smooth"].cost / coarse.cost
    assert coarse.gap == approx(lost, rel=0.2)


def test_knots_may_be_dates_and_need_not_include_the_ends():
    weeks = np.arange(7, 365, 7)
    dated = treat(horizon=("2021-01-01", "2022-01-01"), knots=np.datetime64("2021-01-01") + weeks)
    assert dated.cost == approx(treat(knots=[0, *weeks, 365]).cost)


def test_a_turn_far_shorter_than_the_first_knots_is_found():
    """Control pays only after t = 1/2, so the best is u = clip(t − 1/2, 0, 0.1)."""
    best = treat(cost=lambda t, y, p, env: p.u**2 - 2 * p.u * jnp.minimum(t - 0.5, 10), horizon=365)
    least = -(0.1**3) / 3 + 0.01 * 364.4 - 0.1 * (10**2 - 0.1**2) - 2 * 354.5
    assert best.cost == approx(least, rel=2e-6) and best.gap < 1e-6


def test_a_singular_arc_does_not_double_the_knots_in_every_round():
    """The cost is linear in u, which holds I near 0.3 for most of the time."""
    best = treat(0.3, cost=lambda t, y, p, env: (y.I - 0.3) ** 2 + 0.1 * p.u, horizon=100)
    assert len(best.to_frame()) < 1000 and best.gap < 1e-3


def test_a_least_cost_of_zero_is_reached():
    """Nobody is infected, and 40u² − 2.4u is least at u = 0.03."""
    empty = gallery("optimal_control")["model"].replace(initial={"I": 0})
    assert treat(model=empty).cost == 0
    best = treat(model=empty, params={"linear": -2.4}, horizon=("2021-03-01", "2021-06-09"))
    assert best.cost == approx(-0.036 * 100)
    assert best.to_frame()["u"].to_numpy() == approx(0.03, rel=1e-3)
    assert str(best.to_frame()["date"].iloc[-1]).startswith("2021-06-09")


@pytest.fixture(scope="module")
def three():
    return malaria.optimal()


def test_three_controls_agree_with_the_sweep(three):
    u, cost, _ = malaria.sweep(malaria.BOUNDS)
    run = three.to_frame()
    assert three.cost == approx(cost, rel=1e-4)
    for swept, (name, (_, high)) in zip(u, malaria.BOUNDS.items(), strict=True):
        assert np.interp(DAYS, run.index, run[name]) == approx(swept, abs=0.02 * high)
    ax = three.plot()
    assert [line.get_label() for line in ax.lines][:2] == [
        "nets (0 to 0.8)",
        "treatment (0 to 0.05)",
    ]
    assert ax.lines[1].get_ydata() == approx(run["treatment"] / 0.05)
    plt.close(ax.figure)


@pytest.mark.optimised
def test_strategies_agree_with_their_own_sweeps(three):
    table, (_, _, without) = three.strategies().set_index("strategy"), malaria.sweep([])
    assert len(table) == 8 and table["cost"].is_monotonic_increasing
    for name, row in table.loc[["none", "spraying", "nets + treatment"]].iterrows():
        u, cost, cases = malaria.sweep(name.split(" + "))
        assert row["objective"] == approx(cost, rel=1e-3)
        assert row["averted"] == approx(without - cases, rel=5e-3)
        assert row["cost"] == approx(np.trapezoid(malaria.WEIGHTS @ u**2, DAYS), rel=5e-3)
    everything = table.loc["nets + treatment + spraying"]
    assert everything["icer"] == approx(everything["cost"] / everything["averted"])
    assert everything["against"] == "none" and table["dominated"].sum() == 6


def test_strategies_take_functions_and_know_an_unused_control():
    """`linear` is a price, so its best value is 0."""
    best = treat(controls={"u": (0, 0.1), "linear": (0, 1)})
    table = best.strategies(lambda t, y, p, env: y.I, lambda t, y, p, env: 40 * p.u**2)
    table = table.set_index("strategy")
    assert list(table["dominance"].items()) == [
        ("none", ""),
        ("linear", "equal"),
        ("u", ""),
        ("u + linear", "equal"),
    ]
    gain = table["objective"]["none"] - table["objective"]["u"]
    assert gain == approx(table["averted"]["u"] - table["cost"]["u"])
    with (
        pytest.warns(sn.SeasonalWarning, match="without 'u'.*between its bounds"),
        pytest.raises(sn.InputError, match="Did you mean 'infection'"),
    ):
        treat(params={"u": 0.05}).strategies("infections")
    with pytest.raises(sn.InputError, match="`spending` must be a function"):
        best.strategies(spending=3)


def test_strategies_count_time_in_a_state_and_doubt_a_none_that_is_dear():
    best = treat(params={"u": 0.1}, controls={"u": (0, 0.1), "linear": (0, 1)})
    with pytest.warns(sn.SeasonalWarning, match="spends less than 'none'"):
        table = best.strategies("I").set_index("strategy")
    gain = table["objective"]["none"] - table["objective"]["u"]
    assert gain == approx(table["averted"]["u"] - table["cost"]["u"])


TEMPERATURES = 24 + 4 * np.cos(np.arange(12))
KNOTS = [0, 5, 12]


def patches(t, y, p, env):
    beta = 0.2 * env.temperature * jnp.where(t % 12 < 7, 1.0, 0.6)
    return {
        "infection": sn.Infection("S", "E", beta * y.S * (y.I + 0.2 * y.I[::-1])),
        "onset": sn.Delay("E", "I", pace=2.0, stages=2),
        "recovery": sn.Flow("I", "S", (2 + p.u) * y.I),
    }


def cost_of_patches(values):
    """With the second patch's control at these `values` on the knots, and the first's at 0.5."""

    def field(t, x, season, price):
        S, first, second, sick = x[:8].reshape(4, 2)
        u = np.array([0.5, np.interp(t, KNOTS, values)])
        temperature = np.interp(t, np.arange(12) + 0.5, TEMPERATURES, period=12)
        new, cured = 0.2 * temperature * season * S * (sick + 0.2 * sick[::-1]), (2 + u) * sick
        changes = [cured - new, new - 4 * first, 4 * (first - second), 4 * second - cured]
        return np.append(changes, sick.sum() + price * u @ u)

    x = np.array([0.9, 0.8, 0, 0, 0, 0, 0.1, 0.2, 0])
    stretches = {(0, 3): (1, 0.05), (3, 7): (1, 0.05), (7, 9): (0.6, 0.05)}
    for span, arguments in (stretches | {(9, 9.01): (0.6, 5), (9.01, 12): (0.6, 0.05)}).items():
        x = solve_ivp(field, span, x, "DOP853", args=arguments, rtol=1e-9, atol=1e-12).y[:, -1]
        if span[1] == 3:
            x[:2], x[6:8] = x[:2] + x[6:8] / 2, x[6:8] / 2
    return x[-1] + 2 * x[6:8].sum()


def test_months_weather_switches_a_pulse_stages_an_element_and_a_terminal_cost_work_together():
    model = sn.Model(
        patches,
        {"S": [0.9, 0.8], "E": [0, 0], "I": [0.1, 0.2]},
        ["E", "I"],
        {"u": [0, 0]},
        pulses=lambda p: {"drugs": sn.Pulse("I", "S", 0.5, at=3)},
        outputs=lambda t, y, p, env: {"treated": (p.u * y.I).sum()},
        time_unit="month",
    )

    def cost(t, y, p, env):
        return y.I.sum() + jnp.where(abs(t - 9.005) < 0.005, 5, 0.05) * p.u @ p.u

    with pytest.warns(sn.SeasonalWarning, match="more `knots`"):
        best = sn.optimal_control(
            model,
            {"u[1]": (0, 5)},
            {"u": 0.5},
            sn.Climate.monthly(temperature=TEMPERATURES),
            cost=cost,
            terminal=lambda y: 2 * y.I.sum(),
            knots=KNOTS,
        )
    run = best.to_frame()
    values = np.interp(KNOTS, run.index, run["u[1]"])
    assert best.cost == approx(cost_of_patches(values)) and "u[0]" not in run
    for step in 0.02 * np.vstack([np.eye(3), -np.eye(3)]):
        assert cost_of_patches(values + step) > best.cost
    assert run["treated"].to_numpy() == approx(0.5 * run["I[0]"] + run["u[1]"] * run["I[1]"])
    with pytest.raises(sn.InputError, match=r"must return one number.*\.sum\(\)"):
        sn.optimal_control(model, {"u": (0, 5)}, cost=lambda t, y, p, env: y.I)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": {}}, "is empty"),
        ({"controls": {"uu": (0, 1)}}, "Did you mean 'u'"),
        ({"controls": {"u": 0.1}}, r"must be \(low, high\)"),
        ({"controls": {"u": (1, 0)}}, "low < high"),
        ({"controls": {"u": (0, math.inf)}}, "must be finite"),
        ({"controls": {"u": (-0.2, 0.1)}}, "'recovery' has a negative.*u = -0.2"),
        ({"horizon": -1}, "a positive time"),
        ({"horizon": 1e9}, "limit for `horizon` is 100 periods"),
        ({"knots": 1}, "2 or more"),
        ({"knots": 10**7}, "limit for `knots` is 10,000"),
        ({"knots": [0, 400]}, "within 0 to 365"),
        ({"knots": ["2021-03-01"]}, "only if `horizon` is a pair of dates"),
        ({"cost": lambda y: y.I}, r"`cost` must be a function of \(t, y, p, env\)"),
        ({"terminal": 3}, "`terminal` must be a function"),
        ({"terminal": lambda y: jnp.where(y.I < 0.1, -50.0, 0.0)}, "passes a threshold"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(sn.InputError, match=message):
        treat(**options)


def delayed(t, y, p, env):
    return {"infection": sn.Infection("S", "I", y.I), "recovery": sn.Delay("I", "S", 0.1 + p.u)}


def pooled(t, y, p, env):
    return {"infection": sn.Infection("S", "I", y.S * y.I / (1 + p.u.sum()))}


def test_what_cannot_be_controlled_is_refused():
    model = gallery("optimal_control")["model"]
    refused = {
        "lacks fixed delays": model.replace(flows=delayed),
        "limit for `controls` is 100": sn.Model(
            pooled, model.initial, "I", dict(model.params) | {"u": np.zeros(101)}
        ),
        "averaged model": model.averaged(),
        "`pulses` read 'u'": model.replace(pulses=lambda p: {"x": sn.Pulse("I", "S", p.u, at=9)}),
    }
    for message, own in refused.items():
        with pytest.raises(sn.InputError, match=message):
            treat(model=own, cost=lambda t, y, p, env: y.I)
    with pytest.raises(sn.InputError, match="under jit, vmap or grad"):
        jax.grad(lambda beta: treat(params={"beta": beta}).cost)(0.2)


def test_strategies_of_too_many_controls_are_refused():
    model = sn.Model(pooled, {"S": 0.8, "I": 0.2}, "I", {"u": np.zeros(7)})
    bounds = {f"u[{k}]": (0, 1) for k in range(7)}
    best = sn.optimal_control(model, bounds, cost=lambda t, y, p, env: y.I, horizon=1)
    assert best.cost == approx(8 * math.log(0.8 + 0.2 * math.exp(1 / 8)))  # logistic growth at 1/8
    with pytest.raises(sn.InputError, match="limit for strategies is 6 controls"):
        best.strategies()


def test_a_cost_that_is_not_a_number_is_an_error():
    with pytest.raises(sn.SolveError, match="near t = 100"):
        treat(cost=lambda t, y, p, env: y.I + jnp.sqrt(100 - t))
