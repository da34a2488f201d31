"""Each assumption of the theory, broken in turn, is refused with the flow that breaks it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import W

import seasonal as sn

DEFAULTS = {
    **{"beta": 0.3, "eps": 0.5, "gamma": 0.2, "power": 1.0, "imported": 0.0, "crowding": 0.0},
    **{"birth": 0.0, "growth": 0.0, "death": 0.0},
}


def flows(t, y, p, env):
    beta = p.beta * (1 + p.eps * jnp.cos(W * t))
    return {
        "infection": sn.Infection("S", "E", beta * y.S * y.I**p.power),
        "travel": sn.Flow("S", "E", p.imported * y.S),
        "onset": sn.Flow("E", "I", 0.1 * y.E),
        "recovery": sn.Flow("I", "S", p.gamma * y.I),
        "cull": sn.Flow("E", None, p.crowding * y.I),
        "birth": sn.Flow(None, "S", p.birth + p.growth * y.S**2),
        "death": sn.Flow("S", None, p.death * y.S),
    }


MODEL = sn.Model(flows, {"S": 0.99, "E": 0, "I": 0.01}, ("E", "I"), DEFAULTS, disease_free={"S": 1})


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"eps": 1.5}, "F is negative.*'infection'"),
        ({"crowding": 0.01}, "not cooperative.*'cull'"),
        ({"gamma": 0.0}, "'I' does not die out.*'recovery'"),
        ({"gamma": -0.1}, "'recovery' has a negative rate"),
        ({"imported": 1e-6}, "not invariant.*'travel'.*imports"),
        ({"birth": 0.01}, "not at rest.*'S'.*'birth'"),
        ({"growth": 0.01, "death": 0.01}, "not attracting.*'S'.*'birth'"),
        ({"power": 0.9}, "'infection' has no finite slope"),
        ({"beta": float("nan")}, "'beta' is NaN"),
        ({"betta": 1.0}, "Did you mean 'beta'"),
    ],
)
def test_a_broken_assumption_is_named(params, message):
    with pytest.raises(sn.InputError, match=message):
        sn.r0(MODEL, params)


def test_imports_are_switched_off_with_a_warning():
    with pytest.warns(sn.SeasonalWarning, match="local transmission"):
        value = sn.r0(MODEL.replace(imports="imported"), {"imported": 0.01, "eps": 0.9})
    assert value == pytest.approx(1.33775754, rel=1e-7)


def test_an_undeclared_disease_free_state_is_computed():
    model = MODEL.replace(disease_free=None)
    # A closed population keeps its total, with the infected put back. An open one forgets it.
    assert sn.r0(model, {"eps": 0.9}) == pytest.approx(1.33775754, rel=1e-7)
    slow = {"eps": 0.9, "birth": 2 / 21900, "death": 1 / 21900}
    assert sn.r0(model, slow) == pytest.approx(2 * 1.33775754, rel=1e-7)
    with pytest.raises(sn.SolveError, match="grow without limit"):
        sn.r0(model, {"birth": 0.01})


def test_the_infected_are_put_back_whatever_route_they_took():
    def two_groups(t, y, p, env):
        return {
            "young": sn.Infection("A", "I", 0.3 * y.A * y.I),
            "old": sn.Infection("B", "I", 0.1 * y.B * y.I),
            "recovery": sn.Flow("I", None, 0.1 * y.I),
        }

    def by_none(t, y, p, env):
        new = 0.3 * y.S * y.I
        return {
            "in": sn.Infection(None, "I", new),
            "out": sn.Flow("S", None, new),
            "recovery": sn.Flow("I", "S", 0.2 * y.I),
        }

    assert sn.r0(sn.Model(two_groups, {"A": 0.45, "B": 0.45, "I": 0.1}, "I")) == pytest.approx(2)
    assert sn.r0(sn.Model(by_none, {"S": 0.9, "I": 0.1}, "I")) == pytest.approx(1.5)


def test_an_intervention_may_move_a_declared_disease_free_state():
    model = MODEL.replace(params={"eps": 0.9, "birth": 0.01, "death": 0.01})
    culled = sn.interventions.custom(model, "cull_S", hastens="death", coverage=1, efficacy=0.5)
    assert sn.r0(culled) == pytest.approx(1.33775754 / 2, rel=1e-7)
    with pytest.raises(sn.InputError, match="average afterwards"):
        sn.with_season(model.averaged(), "beta")


def cholera_flows(t, y, p, env):
    water = 0.02 * (1 + 0.5 * jnp.sin(W * t)) * y.B / (1 + y.B)
    return {
        "infection": sn.Infection("S", "I", (0.1 * y.I + water) * y.S),
        "recovery": sn.Flow("I", "S", 0.2 * y.I),
        "shedding": sn.Flow(None, "B", y.I),
        "decay": sn.Flow("B", None, y.B / 30),
    }


def test_a_reservoir_left_out_of_infected_is_named():
    model = sn.Model(cholera_flows, {"S": 1, "I": 0, "B": 0}, "I", disease_free={"S": 1})
    with pytest.raises(sn.InputError, match="leads to 'B', and from there back"):
        sn.r0(model)
    assert sn.r0(model.replace(infected=("I", "B"))) == pytest.approx(3.4479671, rel=1e-7)


def carrier_flows(t, y, p, env):
    season, spell = 0.08 * (1 + 0.5 * jnp.sin(W * t)), (t - 201) % 365 < p.days
    return {
        "infection": sn.Infection("S", "I", season * y.S * (y.I + p.shedding * y.R)),
        "reinfection": sn.Infection("R", "I", 0.01 * y.R * y.I),
        "recovery": sn.Flow("I", "R", 0.1 * y.I),
        "relapse": sn.Flow("R", "I", p.relapse * spell * y.R),
        "waning": sn.Flow("R", "S", 0.01 * y.R),
        "dormancy": sn.Flow("R", "Q", p.dormancy * y.R),
        "waking": sn.Flow("Q", "I", 0.01 * y.Q),
        "count": sn.Flow(None, "C", y.I),
    }


CARRIERS = sn.Model(
    carrier_flows,
    {"S": 1, "I": 0, "R": 0, "Q": 0, "C": 0},
    "I",
    {"shedding": 0.0, "relapse": 0.0, "dormancy": 0.0, "days": 365.0},
    disease_free={"S": 1},
)


@pytest.mark.parametrize(
    ("params", "named"),
    [
        ({"relapse": 0.02}, "'R',"),
        ({"relapse": 0.02, "days": 0.5}, "'R',"),
        ({"shedding": 0.1}, "'R',"),
        ({"dormancy": 0.01}, "'R' and 'Q',"),
    ],
)
def test_every_carrier_left_out_is_named(params, named):
    with pytest.raises(sn.InputError, match=f"leads to {named}"):
        sn.r0(CARRIERS, params)


def test_counters_immune_classes_and_unfed_states_pass():
    assert sn.r0(CARRIERS) == pytest.approx(0.8)
    listed = CARRIERS.replace(infected=("I", "R", "Q"))
    assert sn.r0(listed, {"relapse": 0.02}) == pytest.approx(2.47, abs=0.005)


def test_immune_people_who_infect_vectors_are_carriers():
    def flows(t, y, p, env):
        biting = 0.08 * (1 + 0.5 * jnp.sin(W * t))
        return {
            "infection": sn.Infection("S", "I", 0.05 * y.Z * y.S),
            "recovery": sn.Flow("I", "R", 0.05 * y.I),
            "waning": sn.Flow("R", "S", y.R / 365),
            "bite": sn.Infection("U", "Z", biting * y.U * (y.I + 0.1 * y.R)),
            "turnover": sn.Flow("Z", "U", 0.1 * y.Z),
        }

    model = sn.Model(flows, {"S": 1, "I": 0, "R": 0, "U": 1, "Z": 0}, ("I", "Z"))
    with pytest.raises(sn.InputError, match="leads to 'R'"):
        sn.r0(model)
    assert sn.r0(model.replace(infected=("I", "R", "Z"))) == pytest.approx(1.52, abs=0.005)


def test_a_failure_under_a_transformation_names_the_way_out():
    with pytest.raises(sn.InputError, match=r"NaN or infinite.*throw=False"):
        jax.grad(lambda beta: sn.r0(MODEL, {"beta": beta}))(jnp.inf)


def test_a_growing_population_gets_one_remedy_however_it_is_declared():
    for model in (MODEL, MODEL.replace(disease_free=None)):
        with pytest.raises((sn.InputError, sn.SolveError), match="in shares of the total") as found:
            sn.r0(model, {"birth": 0.01})
        assert "declare `disease_free`" not in str(found.value)


def test_a_neutral_orbit_starts_on_1_january_and_keeps_its_total():
    def flows(t, y, p, env):
        new = 0.012 * env.temperature * y.S * y.I
        return {
            "birth": sn.Flow(None, "S", (1 + 0.8 * jnp.cos(W * t)) * (y.S + y.I) * p.mu),
            **{f"death_{X}": sn.Flow(X, None, p.mu * y[X]) for X in "SI"},
            "in": sn.Infection(None, "I", new),
            "out": sn.Flow("S", None, new),
            "recovery": sn.Flow("I", "S", 0.2 * y.I),
            "fatal": sn.Flow("I", None, p.fatal * y.I),
        }

    climate = sn.Climate.monthly(temperature=np.full(12, 25.0))
    model = sn.Model(flows, {"S": 1, "I": 0}, "I", {"mu": 1 / 365, "fatal": 0.0}, climate=climate)
    mean_people = np.i0(0.8 / 365 / W)
    assert sn.r0(model) == pytest.approx(0.3 * mean_people / (0.2 + 1 / 365), rel=1e-6)
    assert sn.r0(model.replace(initial={"S": 0.9, "I": 0.1}), {"mu": 0.0}) == pytest.approx(1.5)


def test_any_pace_of_growth_or_decline_gets_that_remedy_and_it_works():
    def flows(t, y, p, env):
        total = y.S + y.I
        return {
            "birth": sn.Flow(None, "S", p.b * (p.shares + (1 - p.shares) * total)),
            "infection": sn.Infection("S", "I", 0.2 * y.S * y.I / total),
            "recovery": sn.Flow("I", "S", 0.1 * y.I),
            **{f"death_{X}": sn.Flow(X, None, p.d * y[X]) for X in "SI"},
        }

    model = sn.Model(flows, {"S": 990, "I": 10}, "I", {"b": 0.0, "d": 0.0, "shares": 0.0})
    for b, d in [(1e-4, 5e-5), (1, 0.1), (1e-5, 5e-5), (1e-5, 0.03)]:
        with pytest.raises(sn.SolveError, match="in shares of the total"):
            sn.r0(model, {"b": b, "d": d})
    assert sn.r0(model, {"b": 0.01, "d": 0.01, "shares": 1}) == pytest.approx(0.2 / 0.11)
