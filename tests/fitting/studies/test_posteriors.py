from support import (
    approx,
)

import fitting


def test_profiles_agree_with_laplace_where_that_is_adequate(fit):
    for name, ends in (
        ("r0", fit.r0_interval),
        ("eps", (fit.intervals["eps"].low, fit.intervals["eps"].high)),
    ):
        profile = fitting.profile(fit, name)
        assert (profile.low, profile.high) == approx(ends, abs=0.1 * (ends[1] - ends[0]))
    assert profile.plot().get_xlabel() == "eps"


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
