"""Pulses that move people within an array, or add them, against closed forms and SciPy."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from support import approx, central

import seasonal as sn

CONTACTS = np.array([[0.2, 0.02], [0.02, 0.05]])
BIRTHS, DEATHS = np.array([1 / 365, 0]), np.array([0, 1 / 730])
HALF = [[0, 0], [0.5, 0]]


def classes(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", y.S * (CONTACTS @ y.I)),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
        "birth": sn.Flow(None, "S", p.births * BIRTHS),
        **{f"death_{X}": sn.Flow(X, None, DEATHS * y[X]) for X in "SI"},
    }


def new_year(p):
    return {
        **{f"up_{X}": sn.Pulse(X, X, p.moves, p.day) for X in "SI"},
        "intake": sn.Pulse(None, "S", p.intake, 100.0),
    }


SCHOOL = sn.Model(
    classes,
    {"S": [1.0, 2.0], "I": [0.01, 0.0]},
    "I",
    {"moves": HALF, "day": 240.0, "intake": [0.0, 0.0], "births": 1.0},
    pulses=new_year,
)


def transition(moves):
    moves = np.array(moves) * (1 - np.eye(len(moves)))
    return moves + np.diag(1 - moves.sum(0))


def by_scipy(ts, start, moves, intake):
    """S and I at times that include each pulse's, just before it."""

    def slope(t, y):
        well, sick = y.reshape(2, 2)
        net = well * (CONTACTS @ sick) - 0.1 * sick
        return np.append(BIRTHS - net - DEATHS * well, net - DEATHS * sick)

    ys = [np.array(start, float)]
    for a, b in pairwise(ts):
        y = ys[-1] @ transition(moves).T if a % 365 == 240 else ys[-1]
        y = y + (a % 365 == 100) * np.array([intake, [0, 0]])
        ys.append(
            solve_ivp(slope, (a, b), y.ravel(), rtol=1e-11, atol=1e-13).y[:, -1].reshape(2, 2)
        )
    return np.array(ys)


def r0_by_scipy(moves, intake):
    year = [0, 100, 240, 365]
    ends = [by_scipy(year, [S, [0, 0]], moves, intake)[-1, 0] for S in ([0, 0], *np.eye(2))]
    start = np.linalg.solve(np.eye(2) - np.transpose(ends[1:] - ends[0]), ends[0])

    def growth(r0):
        def slope(t, y):
            S, z = y[:2], y[2:].reshape(2, 2)
            matrix = S[:, None] * CONTACTS / r0 - np.diag(0.1 + DEATHS)
            return np.append(BIRTHS - DEATHS * S, matrix @ z)

        y = np.vstack([start, np.eye(2)])
        for a, b in pairwise(year):
            y[0] += (a == 100) * np.array(intake)
            y = np.vstack([(P := transition(moves)) @ y[0], P @ y[1:]]) if a == 240 else y
            y = solve_ivp(
                slope, (a, b), y.ravel(), "DOP853", rtol=1e-11, atol=1e-40, first_step=0.1
            )
            y = y.y[:, -1].reshape(3, 2)
        return np.log(np.abs(np.linalg.eigvals(y[1:])).max())

    return brentq(growth, 2, 60, xtol=1e-10)


def test_a_school_year_has_its_reference_r0_and_derivatives():
    assert sn.r0(SCHOOL) == approx(3.019673)
    assert sn.r0(SCHOOL, {"moves": transition(HALF)}) == approx(3.019673)

    def r0(x):
        moves = x * jnp.array(HALF)
        return sn.r0(SCHOOL, {"moves": moves, "day": 240 * x, "intake": x * jnp.array([0.3, 0])})

    assert jax.grad(r0)(1.0) == approx(central(r0, 1.0, 1e-3), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_random_matrices_and_intakes_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    given = {"moves": rng.uniform(0.2, 1, (2, 2)) * (1 - np.eye(2)), "intake": rng.random(2)}
    ts = [0, 100, 240, 300, 465, 605, 610]
    run = sn.simulate(SCHOOL, ts, given, totals=["intake", "up_I"])
    expected = by_scipy(ts, [[1, 2], [0.01, 0]], **given)
    assert np.stack([run["S"], run["I"]], axis=1) == approx(expected, rel=1e-5)
    assert run.totals["intake"].sum(0) == approx(2 * given["intake"])
    assert run.totals["up_I"][3] == approx(given["moves"] @ expected[2, 1], rel=1e-5)
    assert sn.r0(SCHOOL, given) == approx(r0_by_scipy(**given))


def test_the_endemic_orbit_comes_back_to_itself():
    given = {"moves": HALF, "intake": [1.0, 0.2]}
    state = sn.periodic_orbit(SCHOOL, given).state
    start = np.array([state["S"], state["I"]])
    assert by_scipy([0, 100, 240, 365], start, **given)[-1] == approx(start) and start.min() > 0.1


def test_an_averaged_pulse_leaves_as_many_in_place():
    model = SCHOOL.replace(
        pulses=lambda p: {"up": sn.Pulse("I", "I", p.moves, [10, 20])},
        params={"births": 0.0},
        flows=lambda t, y, p, env: {
            k: v for k, v in classes(t, y, p, env).items() if k != "death_S"
        },
        disease_free={"S": [1, 1]},
    )
    rate = 2 * np.log(2) / 365
    leaving = np.diag(0.1 + DEATHS) + rate * np.array([[1, 0], [-1, 0]])
    assert sn.r0_averaged(model) == approx(
        np.linalg.eigvals(CONTACTS @ np.linalg.inv(leaving)).max()
    )


def four_classes(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", np.array([0.3, 0.05, 0.05, 0.05]) * y.S * y.I),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
    }


FOUR = sn.Model(
    four_classes,
    {"S": np.ones(4), "I": [1e-30, 1, 0, 0]},
    "I",
    {"moves": np.roll(np.eye(4), 1, axis=0)},
    disease_free={"S": np.ones(4)},
    pulses=lambda p: {"up": sn.Pulse("I", "I", p.moves, 0.0)},
)


@pytest.mark.parametrize("split", [(0.7, 0.2, 0.1), (0.33, 0.56, 0.11), (0.3333334,) * 3])
def test_rounding_leaves_nobody_in_a_class_that_all_leave(split):
    given = {"moves": np.outer([0, *split], [1, 0, 0, 0])}
    assert [sn.r0(FOUR, given), sn.r0_averaged(FOUR, given)] == approx([0.5, 0.5])


def test_a_few_arrivals_outlast_the_many_who_leave():
    assert 1e30 * sn.simulate(FOUR, [0, 1e-7])["I"][1, 1] == approx(1)


def waiting(t, y, p, env):
    return {"onset": sn.Delay("E", "I", 0.1, stages=2)}


MOVES = np.array([[0, 0.1, 0], [0.3, 0, 0], [0.6, 0.2, 0]])
PLACES = sn.Model(
    waiting,
    {"E": [[900.0, 0], [50, 400], [0, 0]], "I": np.zeros((3, 2))},
    ("E", "I"),
    pulses=lambda p: {
        "move": sn.Pulse("E", "E", MOVES, [5, 5]),
        "arrive": sn.Pulse(None, "E", 2.25, 7),
    },
)


def test_a_matrix_acts_on_each_stage_and_each_time_and_random_runs_keep_its_mean():
    chain = 0.2 * np.array([[-1, 0], [1, -1]])
    moved = np.linalg.matrix_power(transition(MOVES), 2) @ np.array(PLACES.initial["E"])
    expected = moved * expm(9 * chain)[:, 0].sum() + 2.25 * expm(2 * chain)[:, 0].sum()
    assert sn.simulate(PLACES, [0, 9])["E"][1] == approx(expected)
    paths = sn.simulate_stochastic(PLACES, [0, 9], paths=512, totals="arrive")
    found, added = paths["E"][:, 1], paths.totals["arrive"][:, 1]
    assert np.all(np.abs(found.mean(0) - expected) < 4 * found.std(0) / 512**0.5)
    assert np.array_equal((found + paths["I"][:, 1] - added).sum((1, 2)), np.full(512, 1350))
    assert {*added.ravel()} == {2, 3}


@pytest.mark.parametrize(
    "given",
    [
        {"moves": [[0.7, 0], [0.5, 0]]},
        {"moves": [[0.5, 0], [0.3, 0]]},
        {"moves": [[0, -0.1], [0, 0]]},
        {"intake": [-1.0, 0]},
    ],
)
def test_impossible_sizes_are_refused(given):
    with pytest.raises(sn.InputError, match="column j holds"):
        sn.r0(SCHOOL, given)


def test_infected_arrivals_are_imports():
    model = SCHOOL.replace(
        params={"cases": sn.Parameter(0.1)},
        pulses=lambda p: new_year(p) | {"arrive": sn.Pulse(None, "I", p.cases, 30)},
    )
    with pytest.raises(sn.InputError, match=r"'arrive' fills a state.*imports"):
        sn.r0(model)
    with pytest.warns(sn.SeasonalWarning, match="with cases set to 0"):
        assert sn.r0(model.replace(imports="cases")) == approx(3.019673)
