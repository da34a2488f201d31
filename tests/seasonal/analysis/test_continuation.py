"""Branches and their events, against closed forms and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve, minimize_scalar
from support import SEIS, approx, gallery

import seasonal as sn


def events(diagram):
    return [(e.kind, e.direction) for e in diagram.events.itertuples()], [*diagram.events["value"]]


def test_a_backward_bifurcation_has_its_fold_and_an_unstable_branch():
    def contacts(force):
        """The b at which this force of infection is steady."""
        S = 0.015 / (0.015 + force)
        activation = 0.003 + 0.4 * force
        matrix = [[activation + 0.015, -1], [-activation, 1.015]]
        return force / np.linalg.solve(matrix, force * S * np.array([0.95, 0.05]))[1]

    found = gallery("backward_bifurcation")
    fold = minimize_scalar(contacts, bounds=(1e-4, 1), options={"xatol": 1e-10})
    kinds, values = events(found["diagram"])
    assert kinds == [("fold", ""), ("transcritical", "backward")]
    assert values == approx([fold.fun, 4.072]) and fold.fun == approx(2.7801047)
    points = found["diagram"].to_frame().query("I > 0")
    forces = (points["b"] * points["I"]).to_numpy()
    assert points["b"].to_numpy() == approx([contacts(force) for force in forces])
    clear = np.abs(forces / fold.x - 1) > 1e-3
    assert np.array_equal(points["stable"][clear], forces[clear] > fold.x)
    assert points["b"].max() == 5 and found["diagram"].lost.empty

    # With R0 = 1 out of the range, a run finds the branch instead.
    assert events(sn.continuation(found["model"], "b", (2, 3.5)))[1] == approx([fold.fun])


def prey(t, y, p, env):
    """Rosenzweig and MacArthur's equations, read as an infection with saturating incidence."""
    return {
        "birth": sn.Flow(None, "S", y.S * (1 + p.eps * jnp.cos(2 * jnp.pi * t))),
        "crowding": sn.Flow("S", None, y.S**2 / p.K),
        "infection": sn.Infection("S", "I", 2 * y.S * y.I / (1 + y.S)),
        "death": sn.Flow("I", None, jnp.where(p.limit < p.K, jnp.nan, 1.0) * y.I),
    }


PREY = sn.Model(
    prey, {"S": 1, "I": 0.1}, "I", {"K": 2.0, "eps": 0.0, "limit": 9.0}, time_unit="year"
)


def test_constant_coefficients_give_equilibria_and_a_hopf_point():
    kinds, values = events(diagram := sn.continuation(PREY, "K", (0.5, 4)))
    assert kinds == [("transcritical", "forward"), ("hopf", "")] and values == approx([1, 3])
    assert not diagram.to_frame()["periods"].any() and "hopf" in repr(diagram)


def test_a_branch_that_is_lost_is_reported_and_marked():
    with pytest.warns(sn.SeasonalWarning, match="incomplete: a branch was lost at K = 2.5"):
        diagram = sn.continuation(PREY, "K", (0.5, 4), {"limit": 2.5})
    assert diagram.lost.query("branch >= 0")["value"].to_numpy() == approx([2.5, 2.5], rel=1e-5)
    assert "'death'" in diagram.lost["reason"][0] and "LOST" in repr(diagram)
    assert any("LOST" in text.get_text() for text in diagram.plot().get_legend().texts)


def multipliers(slope, guess):
    """Those of the orbit of period 1 near `guess`. The slope is that of the logarithms."""

    def lap(z):
        return solve_ivp(slope, (0, 1), z, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    z = fsolve(lambda z: lap(z) - z, np.log(guess), xtol=1e-10)
    return np.linalg.eigvals([(lap(z + h) - lap(z - h)) / 2e-4 for h in 1e-4 * np.eye(len(z))])


def test_seasons_turn_that_point_into_a_torus():
    def excess(K):
        def slope(t, z):
            S, sick = np.exp(z)
            return [
                1 + 0.5 * np.cos(2 * np.pi * t) - S / K - 2 * sick / (1 + S),
                2 * S / (1 + S) - 1,
            ]

        return np.abs(multipliers(slope, [1, 0.6])).max() - 1

    kinds, values = events(sn.continuation(PREY, "K", (2, 4), {"eps": 0.5}))
    assert kinds == [("torus", "")] and values == approx([brentq(excess, 2.5, 3.5)], rel=1e-5)


def measles(t, y, p, env):
    beta = p.beta * (1 + p.a * jnp.cos(2 * jnp.pi * t))
    return {
        "birth": sn.Flow(None, "S", 0.02),
        "infection": sn.Infection("S", "E", beta * y.S * y.I),
        "onset": sn.Flow("E", "I", 45.625 * y.E),
        "recovery": sn.Flow("I", None, 73 * y.I),
        **{f"death_{X}": sn.Flow(X, None, 0.02 * y[X]) for X in "SEI"},
    }


MEASLES = sn.Model(
    measles,
    {"S": 0.06, "E": 1e-3, "I": 1e-3},
    ["E", "I"],
    {"beta": 1250, "a": 0.1},
    time_unit="year",
)


def test_a_doubled_period_is_followed():
    diagram = sn.continuation(MEASLES, "a", (0.01, 0.1))
    assert events(diagram) == ([("period-doubling", "")], approx([0.0454373], rel=1e-5))
    ends = diagram.to_frame().query("a == 0.1 and I > 0").set_index("periods")
    assert ends["stable"].to_dict() == {1: False, 2: True}

    def slope(t, z):
        S, E, sick = np.exp(z)
        new = 1250 * (1 + 0.1 * np.cos(2 * np.pi * t)) * S * sick
        return [(0.02 - new) / S - 0.02, new / E - 45.645, 45.625 * E / sick - 73.02]

    ts = 148 + np.arange(366) / 183
    run = solve_ivp(slope, (0, 150), np.log([0.06, 4e-4, 3e-4]), "LSODA", ts, rtol=1e-9, atol=1e-9)
    assert ends["I_max"][2] == approx(np.exp(run.y[2].max()), rel=1e-3)


def test_orbits_leave_the_disease_free_one_where_r0_is_1():
    kinds, values = events(diagram := sn.continuation(SEIS, "beta", (0.1, 0.4)))
    assert kinds == [("transcritical", "forward")] and values == approx([0.3 / 1.33775754])
    points = diagram.to_frame()
    assert (points["S"] + points["E"] + points["I"]).to_numpy() == approx(np.ones(len(points)))


def test_bad_arguments_are_named():
    with pytest.raises(sn.InputError, match="low < high"):
        sn.continuation(PREY, "K", (4, 2))
    with pytest.raises(sn.InputError, match="Unknown parameter 'k'"):
        sn.continuation(PREY, "k", (2, 4))


def test_a_closed_population_and_two_strains_that_exclude_each_other():
    def flows(t, y, p, env):
        return {
            "first": sn.Infection("S", "I", p.beta * y.S * y.I),
            "second": sn.Infection("S", "J", p.rival * y.S * y.J),
            **{f"recovery_{X}": sn.Flow(X, "S", 0.1 * y[X]) for X in "IJ"},
        }

    model = sn.Model(flows, {"S": 0.98, "I": 0.01, "J": 0.01}, ["I", "J"], {"beta": 1, "rival": 0})
    diagram = sn.continuation(model, "beta", (0, 0.5))
    assert events(diagram) == ([("transcritical", "forward")], approx([0.1])) and diagram.lost.empty
    with pytest.warns(sn.SeasonalWarning, match="vertical"):
        kinds, values = events(sn.continuation(model, "beta", (0, 0.5), {"rival": 0.3}))
    assert {kind for kind, _ in kinds} == {"transcritical"} and values == approx([0.1, 0.3, 0.3])


def test_identical_patches_have_a_double_hopf_point():
    """Those modes in which the patches differ lose 3 × 0.02 more of I, which K must make up."""

    def flows(t, y, p, env):
        return {
            "growth": sn.Flow(None, "S", y.S * (1 - y.S / p.K)),
            "infection": sn.Infection("S", "I", y.S * y.I / (1 + y.S)),
            "death": sn.Flow("I", None, 0.5 * y.I),
            "travel": sn.Movement("I", np.full((3, 3), 0.02)),
        }

    model = sn.Model(flows, {"S": np.ones(3), "I": np.ones(3)}, "I", {"K": 2.0})
    diagram = sn.continuation(model, "K", (2, 4))
    kinds, values = events(diagram)
    assert diagram.lost.empty
    # The trace at S = 1 is 1/2 − 3/(2K), less that loss.
    assert kinds == [("hopf", "")] * 2 and values == approx([3, 1.5 / 0.44])
