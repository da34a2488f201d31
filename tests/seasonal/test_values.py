"""A model is a value: what its functions close over is an input, and never goes stale."""

import copy
import functools
import gc
import pickle
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import W, approx, central

import seasonal as sn
from seasonal.solvers import compiling


def sis(beta, **arguments):
    """`beta(t, p)` is the rate of transmission, and recovery takes 10 days."""

    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", beta(t, p) * y.S * y.I),
            "recovery": sn.Flow("I", "S", 0.1 * y.I),
        }

    return sn.Model(flows, {"S": 0.99, "I": 0.01}, "I", disease_free={"S": 1}, **arguments)


def endemic_level(b):
    return sn.simulate(sis(lambda t, p: b), [0, 730])["I"][-1]


def seasonal_r0(b):
    return sn.r0(sis(lambda t, p: b * (1 + 0.5 * jnp.cos(W * t))))


@pytest.mark.parametrize(
    "slope",
    [jax.grad, lambda f: jax.jit(jax.grad(f)), lambda f: jax.grad(jax.jit(f)), jax.jacfwd],
    ids=["grad", "jit of grad", "grad of jit", "forward"],
)
def test_a_gradient_reaches_a_closed_over_value(slope):
    assert slope(endemic_level)(0.2) == approx(0.1 / 0.2**2)  # of 1 − 0.1/b


def test_closed_over_values_can_be_batched_in_either_order():
    bs = jnp.array([0.2, 0.3])
    assert jax.vmap(jax.grad(seasonal_r0))(bs) == approx([10, 10])
    assert jax.grad(lambda bs: jax.vmap(seasonal_r0)(bs) @ bs)(bs) == approx(20 * bs)


CONTACTS = np.array([[0.2, 0.1], [0.1, 0.2]])


def mixing(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", y.S * (CONTACTS @ y.I)),
        "recovery": sn.Flow("I", "S", p.gamma * y.I),
    }


def mixed():
    return sn.Model(mixing, {"S": np.ones(2), "I": np.zeros(2)}, "I", {"gamma": 0.1})


def test_a_model_keeps_the_globals_that_it_was_built_with(monkeypatch):
    monkeypatch.setitem(globals(), "CONTACTS", CONTACTS.copy())
    before = mixed()
    assert sn.r0(before) == approx(3)
    CONTACTS[:] /= 4
    assert sn.r0(mixed()) == approx(0.75)
    assert sn.r0(before) == approx(3)
    assert sn.r0(before.replace(params={"gamma": 0.2})) == approx(1.5)
    assert sn.r0(before.replace(flows=mixing)) == approx(0.75)
    assert sn.r0(pickle.loads(pickle.dumps(before))) == approx(3)


def test_models_built_in_a_loop_keep_their_own_day_of_a_jump():
    models = []
    for day in (100.0, 200.0):
        models.append(sis(lambda t, p: jnp.where(t % 365 < day, 0.2, 0.05)))  # noqa: B023
    for day, model in zip((100, 200), models, strict=True):
        mean = (0.2 * day + 0.05 * (365 - day)) / 365
        assert sn.r0(copy.deepcopy(model)) == approx(10 * mean)
        assert sn.monodromy(model).growth_rate == approx(mean - 0.1)


def test_a_closed_over_day_of_a_jump_has_its_derivative():
    def r0(day):
        return sn.r0(sis(lambda t, p: jnp.where(t % 365 < day, 0.2, 0.05)))

    assert jax.grad(r0)(100.0) == approx(1.5 / 365)


def test_equal_closures_share_their_code_and_a_changed_derivative_rule_does_not():
    first, second = (sis(lambda t, p, b=b: b[0]) for b in (jnp.full(1, 0.2), jnp.full(1, 0.3)))
    assert first._structure == second._structure
    assert [sn.r0(first), sn.r0(second)] == approx([2, 3])

    def slope_with_rule(factor):
        same = jax.custom_jvp(lambda x: x)
        same.defjvps(lambda change, *_: factor * change)
        model = sis(lambda t, p: same(p.b), params={"b": 0.2})
        return jax.grad(lambda b: sn.r0(model, {"b": b}))(0.2)

    assert [slope_with_rule(1.0), slope_with_rule(2.0)] == approx([10, 20])


NETWORK = eqx.nn.MLP("scalar", "scalar", 4, 1, jnp.tanh, key=jax.random.key(0))


def by_network(network, t):
    return 0.2 * jnp.exp(network(jnp.cos(W * t)))


def exact_r0(network):
    return 10 * jax.vmap(lambda t: by_network(network, t))(jnp.arange(365.0)).mean()


@pytest.mark.parametrize("way", ["closure", "parameter"])
def test_a_network_is_differentiated_as_a_closure_or_as_a_parameter(way):
    model = sis(lambda t, p: by_network(p.network, t), params={"network": NETWORK})

    def r0(network):
        if way == "closure":
            return sn.r0(sis(lambda t, p: by_network(network, t)))
        return sn.r0(model, {"network": network})

    (value, ours), (exact, theirs) = (eqx.filter_value_and_grad(f)(NETWORK) for f in (r0, exact_r0))
    assert value == approx(exact)
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        assert a == approx(b, abs=1e-7)


class Season(NamedTuple):
    mean: float
    shape: dict


def test_any_pytree_is_a_parameter_and_keeps_its_form():
    season = Season(0.2, {"swing": 0.5, "layers": [np.ones(2), np.ones(3)]})
    model = sis(
        lambda t, p: p.season.mean * p.season.shape["layers"][1].mean(), params={"season": season}
    )
    assert sn.r0(model, {"season": season._replace(mean=0.4)}) == approx(4)
    other = model.replace(params={"season": season._replace(mean=0.3)})
    assert sn.r0(other) == approx(3)
    assert other.params["season"].shape["swing"] == 0.5
    assert sn.sensitivity(model)["season"].sum() == approx(2)
    with pytest.raises(sn.InputError, match="differs from the declared one"):
        sn.r0(model, {"season": Season(0.2, {"swing": 0.5})})


def test_a_driver_may_be_optional_however_that_is_asked():
    def flows(t, y, p, env):
        beta = env.humidity if "humidity" in env else getattr(env, "wind", 0.2)
        return {"a": sn.Infection("S", "I", beta * y.S * y.I), "b": sn.Flow("I", "S", 0.1 * y.I)}

    model = sn.Model(flows, {"S": 1, "I": 0}, "I", disease_free={"S": 1})
    climates = [None, sn.Climate.constant(wind=0.3), sn.Climate.constant(humidity=0.4, wind=0.3)]
    assert [sn.r0(model, climate=climate) for climate in climates] == approx([2, 3, 4])


def with_weather(beta):
    def flows(t, y, p, env):
        rate = env.temperature / 100 * beta(p, env) * y.S * y.I
        return {"a": sn.Infection("S", "I", rate), "b": sn.Flow("I", "S", 0.1 * y.I)}

    return sn.Model(flows, {"S": 1, "I": 0}, "I", {"nets": -1.0}, disease_free={"S": 1})


def test_a_mistake_that_only_a_covariate_reaches_is_raised_when_it_comes():
    model = with_weather(lambda p, env: p.netz * env.nets if "nets" in env else 1.0)
    assert sn.r0(model, climate=sn.Climate.constant(25)) == approx(2.5)
    with pytest.raises(sn.InputError, match="netz"):
        sn.r0(model, climate=sn.Climate.constant(25, nets=0.5))


def test_a_model_may_refuse_just_one_combination_of_drivers():
    def beta(p, env):
        if "rainfall" in env and "humidity" in env:
            raise ValueError("Give only one.")
        return env.humidity if "humidity" in env else 1.0

    assert sn.r0(with_weather(beta), None, sn.Climate.constant(25, humidity=0.5)) == approx(1.25)
    with pytest.raises(sn.InputError, match="only one"):
        sn.r0(with_weather(beta), None, sn.Climate.constant(25, 3, humidity=0.5))


def test_going_through_env_meets_the_covariates_of_each_call():
    model = with_weather(lambda p, env: jnp.exp(sum(p[k] * env[k] for k in env if k in p)))
    climate, expected = sn.Climate.constant(25, nets=0.5), 2.5 * np.exp(-0.5)
    assert sn.r0(model, climate=climate) == approx(expected)
    assert sn.sweep(model, {"nets": [-1.0]}, climate=climate).r0[0] == approx(expected)
    assert sn.equilibrium(model, None, climate, kind="endemic").state["I"] == approx(
        1 - 1 / expected
    )
    model = model.replace(climate=climate)
    assert sn.r0(model) == approx(expected)
    assert sn.r0(model, climate=sn.Climate.constant(25)) == approx(2.5)
    many = sn.Climate.constant(25, nets=0.5, **{f"x{k}": 1.0 for k in range(20)})
    assert sn.r0(model, climate=many) == approx(expected)
    with pytest.raises(sn.InputError, match="Unknown parameter 'x0'"):
        strict = with_weather(lambda p, env: 1 + sum(p[k] for k in env if k[0] == "x"))
        sn.r0(strict, climate=many)


def test_a_model_that_must_be_traced_again_does_not_take_in_a_changed_global():
    scale = [1.0]
    model = with_weather(lambda p, env: scale[0] * jnp.exp(sum(0 * env[k] for k in env)))
    scale[0] = 2.0
    assert sn.r0(model, climate=sn.Climate.constant(25)) == approx(2.5)
    with pytest.raises(sn.InputError, match="has changed since it was built"):
        sn.r0(model, climate=sn.Climate.constant(25, nets=0.5))


def test_the_programs_of_a_model_that_is_gone_can_be_freed(monkeypatch, request):
    gc.freeze()  # or each collection would go through all that earlier tests have left
    request.addfinalizer(gc.unfreeze)
    monkeypatch.setattr(compiling, "_program", functools.lru_cache(compiling._Program))

    def executables():
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    assert sn.r0(sis(lambda t, p: 0.123)) == approx(1.23)
    compiling._program.cache_clear()  # as happens once many other programs have been compiled
    before = executables()
    assert sn.r0(sis(lambda t, p: 0.124)) == approx(1.24)
    assert executables() > before
    compiling._program.cache_clear()
    assert executables() == before


def test_the_vector_field_is_the_model_in_its_own_unit_of_time():
    model = sis(lambda t, p: p.b * (1 + 0.5 * jnp.cos(t)), params={"b": 0.2}, time_unit="week")
    f, y0 = sn.vector_field(model, {"b": 0.3})
    assert y0 == approx({"S": 0.99, "I": 0.01})
    new = 0.3 * (1 + 0.5 * np.cos(2.0)) * 0.0099
    assert f(2.0, y0, None) == approx({"S": 0.001 - new, "I": new - 0.001})
    slope = jax.grad(lambda b: f(2.0, y0, {"b": b})["I"])(0.3)
    assert slope == approx(central(lambda b: f(2.0, y0, {"b": b})["I"], 0.3, 0.01)) == new / 0.3
