"""Draws from a fit's posterior, and the fitted run."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import DAYS, EDGES, QUICK, SIRS, approx, sirs_cases

import fitting
import seasonal as sn


@pytest.fixture(scope="module")
def draws(fit):
    return fit.draws(256)


def test_every_interval_is_a_pair_of_the_draws_quantiles(fit, draws):
    assert list(draws) == ["beta", "eps", "reporting", "dispersion", "r0"]
    ends = draws.quantile([0.05, 0.5, 0.95], interpolation="midpoint")
    assert draws["r0"].to_numpy() == approx(10 * draws["beta"].to_numpy())
    low, high = fit.r0_interval
    assert ends["r0"].to_numpy() == approx([low, fit.r0, high], abs=0.02 * (high - low))
    for name, e in fit.intervals.items():
        assert ends[name].iloc[[0, 2]].to_numpy() == approx(
            [e.low, e.high], abs=0.03 * (e.high - e.low)
        )
    assert fit.estimated_at == "median"
    assert fit.draws(5).equals(fit.draws(5))
    assert not fit.draws(5).equals(fit.draws(5, seed=1))


def test_the_draws_lose_as_much_likelihood_as_a_posteriors_should(fit, cases, draws):
    """Twice the loss has a chi-squared distribution, with a degree for each parameter."""

    def loss(row):
        mean, k = row.reporting * sirs_cases(DAYS, beta=row.beta, eps=row.eps), row.dispersion
        return -stats.nbinom.logpmf(cases.values, k, k / (k + mean)).sum() - fit.objective

    losses = [loss(row) for row in draws[:32].itertuples()]
    assert min(losses) > 0
    assert np.mean(losses) == approx(2, rel=0.2)


def test_simulate_gives_the_fitted_run_or_that_of_a_draw(fit, draws):
    run = fit.simulate(EDGES)
    assert run.totals["fitted"][1:] == approx(fit.fitted, rel=1e-5)
    assert run.to_frame()["date"].iloc[3] == EDGES[3]
    row = draws.iloc[7]
    later = fit.simulate(EDGES[10:], row).totals["fitted"]
    assert later[0] == 0
    expected = row.reporting * sirs_cases(DAYS, beta=row.beta, eps=row.eps)
    assert later[1:] == approx(expected[10:], rel=1e-5)
    faster = fit.simulate(EDGES, {"gamma": 0.12, "beta": 0.2, "eps": 0.25}).totals["infection"]
    assert faster[1:] == approx(sirs_cases(DAYS, gamma=0.12), rel=1e-5)


def test_reported_cases_between_distant_dates_follow_the_population(fit):
    growing = replace(fit, cases=replace(fit.cases, population=np.linspace(1e5, 2e5, 72)))
    whole = growing.simulate(EDGES[[0, -1]]).totals["fitted"][1]
    assert whole == approx(fit.fitted @ np.linspace(1, 2, 72), rel=1e-5)


@pytest.mark.parametrize(
    ("dates", "params", "message"),
    [
        (["2000-06-01"], None, "begins on 2001-01-01"),
        (["2002-01-01", "2001-06-01"], None, "each later"),
        (["2002-01-01"], {"bta": 1}, "Did you mean 'beta'"),
        (["2002-01-01"], {"beta[3]": 1}, "outside the parameter 'beta'"),
    ],
)
def test_bad_runs(fit, dates, params, message):
    with pytest.raises(sn.InputError, match=message):
        fit.simulate(dates, params)


def test_a_flat_prior_is_the_limit_of_a_wide_one(fit, cases):
    wide = fitting.fit(SIRS, cases, **QUICK, priors={"eps": sn.Prior(1e-4, 1e3)})
    assert (wide.r0, *wide.r0_interval) == approx((fit.r0, *fit.r0_interval), rel=1e-4)
    for name, e in fit.intervals.items():
        own = wide.intervals[name]
        assert (own.value, own.low, own.high) == approx((e.value, e.low, e.high), rel=2e-3)


def test_a_result_in_format_1_can_be_drawn_from():
    old = fitting.load(Path(__file__).parents[2] / "released/format1_own", SIRS)
    low, high = old.r0_interval
    found = old.draws(100)["r0"].quantile([0.05, 0.95])
    assert found.to_numpy() == approx([low, high], abs=0.1 * (high - low))
    assert old.optimum == old.estimates
