import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from support import (
    QUICK,
    SIRS,
    approx,
)

import fitting
import seasonal as sn


def test_profiles_agree_with_laplace_where_that_is_adequate(fit):
    for name, ends in (
        ("r0", fit.r0_interval),
        ("eps", (fit.intervals["eps"].low, fit.intervals["eps"].high)),
    ):
        profile = fitting.profile(fit, name)
        assert (profile.low, profile.high) == approx(ends, abs=0.1 * (ends[1] - ends[0]))
    assert profile.plot().get_xlabel() == "eps"


def test_a_profile_that_runs_into_a_bound_ends_there(fit, cases):
    limit = fit.estimates["eps"] * 1.005
    bounded = fitting.fit(SIRS, cases, **QUICK | {"starts": 1}, bounds={"eps": (0.1, limit)})
    profile = fitting.profile(bounded, "eps")
    assert (profile.low, profile.high) == approx((fit.intervals["eps"].low, limit), rel=3e-3)
    assert profile.on_bound == (False, True)


def test_nuts_agrees_with_laplace_and_obeys_a_prior(fit):
    from numpyro.distributions import Normal

    density = fitting.log_density(fit)
    assert density.constrain(density.position)["beta"] == approx(fit.estimates["beta"])
    laplace = fit.intervals["eps"]
    spread = (laplace.high - laplace.low) / 3.29
    posterior = fitting.sample(
        fit, {"eps": Normal(laplace.value + 2 * spread, spread)}, draws=250, warmup=150
    ).posterior
    assert float(posterior["eps"].mean()) == approx(laplace.value + spread, abs=0.25 * spread)
    assert float(posterior["eps"].std()) == approx(spread / 2**0.5, rel=0.2)
    assert posterior["r0"].values == approx(10 * posterior["beta"].values)


def test_a_distributions_support_holds_even_away_from_the_estimate(fit):
    from numpyro.distributions import HalfNormal, Uniform

    density = fitting.log_density(fit, {"reporting": Uniform(0.2, 0.3), "eps": HalfNormal(1.0)})
    for shift in (-20.0, 0.0, 20.0):
        assert 0.2 <= density.constrain(density.position + shift)["reporting"] <= 0.3
    assert density.constrain(density.position)["eps"] == approx(fit.estimates["eps"])
    assert np.isfinite(density(density.position))
    with pytest.raises(sn.InputError, match="is 0 at its estimate"):
        fitting.log_density(fit, {"reporting": lambda v: jnp.where(v > 0.2, 0.0, -jnp.inf)})


def test_an_interval_takes_any_analysis_of_the_fits_model(fit):
    found = fit.interval(lambda params: sn.r0(fit.model, {**params}))
    assert found == approx((fit.r0, *fit.r0_interval), rel=1e-3)
    with pytest.raises(sn.InputError, match="Open a saved one with load"):
        fitting.compare(["a"])


def test_a_fit_that_has_been_used_can_be_sent_to_another_process(fit):
    x, draws = fit._x, fit.draws(2)
    copied = pickle.loads(pickle.dumps(fit))
    assert copied._problem.expected_cases(x) == approx(fit.fitted)
    assert copied.draws(2).equals(draws)
