"""Each assumption of the theory, broken in turn, is refused with the flow that breaks it."""

import jax.numpy as jnp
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
