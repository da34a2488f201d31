"""Priors, on a fit whose likelihood SciPy can compute."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize_scalar
from support import DAYS, FREE, QUICK, SIRS, approx, sirs_cases

import fitting
import seasonal as sn
from fitting.estimation.diagnostics import effective_parameters
from fitting.problem.space import Space


def about(centre, sd):
    return sn.Prior(*centre * np.exp(stats.norm.ppf([0.05, 0.95]) * sd))


def log_sd(estimate):
    return np.log(estimate.high / estimate.low) / 3.2897


def test_a_prior_as_precise_as_the_data_meets_them_halfway(fit, cases):
    alone = fit.intervals["eps"]
    sd = log_sd(alone)
    result = fitting.fit(SIRS, cases, **QUICK, priors={"eps": about(alone.value * np.exp(sd), sd)})
    found = result.intervals["eps"]
    assert np.log(found.value / alone.value) == approx(sd / 2, rel=0.1)
    assert found.narrowing == approx(1 - 0.5**0.5, abs=0.02)
    assert found.determined and not found.conflict
    beta, eps, reporting, k = result.optimum.values()
    mean = reporting * sirs_cases(DAYS, beta=beta, eps=eps)
    penalty = (np.log(eps / alone.value) / sd - 1) ** 2 / 2
    peak = minimize_scalar(
        lambda k: -stats.nbinom.logpmf(cases.values, k, k / (k + mean)).sum(), bounds=(10, 500)
    )
    assert result.objective == approx(peak.fun + penalty, abs=2e-3)
    assert k == approx(peak.x, rel=0.01)

    profile = fitting.profile(result, "eps")
    assert (profile.low, profile.high) == approx((found.low, found.high), abs=0.1 * sd * eps)
    with_prior, replaced = (
        fitting.log_density(result, p) for p in (None, {"eps": lambda v: 0 * v})
    )
    same = fitting.log_density(result, {"eps": result.settings.priors["eps"]})
    eps = result.estimates["eps"]
    u, moved = with_prior.position, with_prior.position + np.array([0, 2 * sd, 0, 0])
    assert same(moved) - same(u) == approx(with_prior(moved) - with_prior(u), abs=1e-6)
    prior = stats.lognorm(sd, scale=alone.value * np.exp(sd))
    change = np.diff(prior.logpdf(eps * np.exp([0, 2 * sd])))[0]
    assert with_prior(moved) - with_prior(u) - replaced(moved) + replaced(u) == approx(change)


@pytest.mark.parametrize("tightness", [1, 30])
def test_a_conflict_is_warned_of_even_when_the_prior_wins(fit, cases, tightness):
    alone = fit.intervals["eps"]
    prior = about(alone.value * np.exp(-8 * log_sd(alone)), log_sd(alone) / tightness)
    result = fitting.fit(SIRS, cases, **QUICK, priors={"eps": prior})
    assert result.intervals["eps"].conflict
    assert "conflict with the prior for eps" in " ".join(result.warnings)


def test_a_number_from_the_prior_alone_is_no_finding(cases, tmp_path):
    prior = about(0.23, 0.001)
    model = SIRS.replace(params={"beta": sn.Parameter(0.2, prior=prior)})
    result = fitting.fit(model, cases, **QUICK)
    beta, text = result.intervals["beta"], " ".join(result.summary().split())
    assert beta.from_prior and not beta.determined and not result.r0_determined
    assert result.r0_prior == approx((10 * prior.low, 10 * prior.high), rel=2e-4)
    assert "it comes from the priors" in text
    assert "beta" not in text.partition("Estimates")[2].partition("From the priors")[0]
    assert result.plot_prior().get_yscale() == "log"
    assert (result.prior_band[0] < cases.values).all() and result.prior_band.shape == (5, 72)
    result.save(tmp_path)
    assert fitting.load(tmp_path, SIRS).base.parameters["beta"].prior == prior
    assert fitting.fit(model, cases, **QUICK, priors={"beta": None}).r0_determined


def test_a_prior_settles_a_product_and_carries_its_width(fit, cases):
    options = {**QUICK, "free": [*FREE, "contacts"], "priors": {"contacts": about(2.0, 0.3)}}
    result = fitting.fit(SIRS, cases, **options)
    assert result.estimates["beta"] == approx(fit.estimates["beta"] / 2, rel=0.01)
    assert log_sd(result.intervals["beta"]) == approx(
        np.hypot(0.3, log_sd(fit.intervals["beta"])), rel=0.01
    )
    assert result.intervals["contacts"].narrowing < 1e-3
    assert result.r0_interval == approx(fit.r0_interval, rel=0.01)
    assert result.aic == approx(fit.aic, abs=0.02)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(0.01, 0.5), st.floats(0.01, 0.49), st.sampled_from(range(5)))
def test_a_prior_is_a_central_90_percent_interval_on_its_own_scale(low, width, kind):
    high = low + width
    odds = np.sqrt(low * high / (1 - low) / (1 - high))
    limits, median = [
        (None, np.sqrt(low * high)),
        ((0, 5), np.sqrt(low * high)),
        ((0.001, 1), np.sqrt(low * high)),
        ((0, 1), odds / (1 + odds)),
        ((-1, 1), low + width / 2),
    ][kind]
    space = Space.of({"a": sn.Parameter(0.3, range=limits, prior=sn.Prior(low, high))})
    x = stats.norm.ppf([[0.05], [0.5], [0.95]], space.prior_mean, space.prior_sd)
    assert space.natural(x).ravel() == approx([low, median, high])
    assert space.values(space.coordinates({"a": high}))["a"] == approx(high)


def test_the_effective_number_of_parameters_is_the_trace_of_the_smoother():
    jacobian = np.random.default_rng(0).normal(size=(6, 5)) + 1
    information, precision = jacobian.T @ jacobian, np.diag([0, 0, 1.0, 4, 9])
    expected = np.trace(np.linalg.solve(information + precision, information))
    assert effective_parameters(information, precision) == approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"gamma": sn.Prior(0.1, 0.2)}}, "free parameter 'gamma'"),
        ({"priors": {"bta": None}}, "Did you mean 'beta'"),
        ({"priors": {"beta": (0.1, 0.2)}}, "must be Prior"),
        ({"priors": {"beta": sn.Prior(2, 3)}, "bounds": {"beta": (0.1, 1)}}, "outside its range"),
        ({"free": ["beta_drift"], "priors": {"beta_drift": sn.Prior(-1, 1)}}, "prior of its own"),
    ],
)
def test_bad_priors(cases, options, message):
    with pytest.raises(sn.InputError, match=message):
        fitting.fit(SIRS, cases, **{**QUICK, **options})
