from dataclasses import replace

import diffrax
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from support import (
    DAYS,
    EDGES,
    FREE,
    QUICK,
    SIRS,
    THERMAL_START,
    approx,
    sirs_cases,
    thermal_rhs,
)

import fitting
import seasonal as sn


def scipy_loss(cases, beta, eps, reporting, k):
    mean = reporting * sirs_cases(DAYS, beta=beta, eps=eps)
    return -stats.nbinom.logpmf(cases.values, k, k / (k + mean)).sum()


def test_the_optimum_is_scipys(fit, cases):
    found = np.array([*fit.optimum.values()])
    assert fit.converged and fit.objective == approx(scipy_loss(cases, *found), abs=1e-3)
    best = minimize(
        lambda x: scipy_loss(cases, *found * np.exp(x)),
        np.zeros(4),
        method="Nelder-Mead",
        options={"maxfev": 120},
    )
    assert best.fun > fit.objective - 2e-3
    assert fit.r0 == approx(10 * fit.estimates["beta"]) == sn.r0(fit.model)
    assert fit.r0_determined and fit.r0_interval[0] < 2.3 < fit.r0_interval[1]
    assert fit.aic < fit.scores["monthly means"].aic and not fit.flat_directions
    inside = (fit.band[0] <= cases.values) & (cases.values <= fit.band[1])
    assert 0.8 < inside.mean() < 0.99


def test_the_same_seed_gives_the_same_result(fit, cases):
    again = fitting.fit(SIRS, cases, **QUICK)
    assert again.estimates == fit.estimates and again.waterfall == fit.waterfall


def test_a_named_solver_reaches_the_same_optimum(fit, cases):
    own = fitting.fit(SIRS, cases, **{**QUICK, "starts": 1}, solver=diffrax.Dopri5())
    assert own.converged and own.objective == approx(fit.objective, abs=2e-3)
    assert own.r0 == approx(fit.r0, rel=1e-3)
    with pytest.raises(sn.InputError, match="diffrax solver"):
        fitting.fit(SIRS, cases, solver="Dopri5")


def test_an_unfinished_fit_says_so(cases):
    with pytest.warns(sn.SeasonalWarning, match="did not converge"):
        result = fitting.fit(
            SIRS, cases, **{**QUICK, "starts": 1}, params={"beta": 3.0}, max_iterations=1
        )
    assert not result.converged and not result.r0_determined and "NOT CONVERGED" in result.summary()


def test_a_product_is_flagged_but_its_r0_is_kept(fit, cases):
    result = fitting.fit(SIRS, cases, **{**QUICK, "free": [*FREE, "contacts"]})
    (direction,) = result.flat_directions
    assert direction.keys() == {"beta", "contacts"} and sum(direction.values()) == 0
    assert not result.intervals["beta"].determined and result.intervals["eps"].determined
    assert result.r0_determined and result.r0_interval == approx(fit.r0_interval, rel=2e-3)
    table = fitting.compare({"plain": fit, "redundant": result})
    assert list(table.index) == ["plain", "redundant", "monthly means"]
    assert table["delta_aic"]["redundant"] == approx(2, abs=0.01)


def test_an_r0_that_the_data_leave_open_is_not_printed_as_an_estimate():
    counts = np.random.default_rng(0).poisson(20 * np.diff(DAYS))
    result = fitting.fit(
        SIRS,
        sn.Cases(EDGES[:-1], EDGES[1:], counts),
        free=["beta", "reporting"],
        params={"eps": 0.0},
        starts=3,
    )
    assert not result.r0_determined and "NOT DETERMINED" in result.summary()


def test_an_estimate_on_a_bound_is_reported(cases):
    result = fitting.fit(SIRS, cases, **QUICK, bounds={"eps": (0.05, 0.2)})
    assert result.converged and result.estimates["eps"] == approx(0.2, rel=1e-3)
    assert result.intervals["eps"].on_bound and "On a bound: eps" in result.summary()


def test_drift_gives_r0_year_by_year():
    truth = sn.with_drift(SIRS, "beta", 7).replace(
        params={"beta_drift": np.linspace(0.25, -0.35, 8)}
    )
    mean = sn.simulate(truth, EDGES, totals="infection").totals["infection"][1:]
    cases = sn.Cases(EDGES[:-1], EDGES[1:], np.random.default_rng(0).poisson(mean))
    result = fitting.fit(
        SIRS, cases, free=["beta", "beta_drift"], likelihood="poisson", start="initial", starts=1
    )
    expected = 2 * np.exp(0.25 - 0.6 / 7 * (np.arange(6) + 0.5))
    assert [*result.r0_by_year.values()] == approx(expected, rel=0.01)
    assert "mean drift" in result.r0_basis and result.r0 == approx(
        np.exp(np.log(expected).mean()), rel=0.01
    )


@pytest.mark.parametrize(
    ("truth", "years"),
    [((0.15, 0.595, 0.02), 4), ((0.6, 0.01, 0.045), 5), ((0.09, 2.0, 0.004), 5)],
)
def test_the_papers_objective_recovers_thermal_from_scipys_simulation(truth, years):
    days, names = np.arange(365 * years), ("alpha", "Lambda", "gamma_h")
    months = sn.models.thermal().climate.signal
    rhs = thermal_rhs(
        lambda t: np.interp(t, months.knots[:-1], months.values["temperature"][:-1], period=365),
        *truth,
    )
    infectious = solve_ivp(
        rhs, (0, days[-1]), THERMAL_START, "LSODA", days, rtol=1e-9, atol=1e-12
    ).y[2]
    dates = np.datetime64("2001-01-01") + days
    result = fitting.fit(
        sn.models.thermal(),
        sn.Cases(dates, dates + 1, infectious),
        free=names,
        observe="prevalence",
        likelihood="squares",
        start="initial",
    )
    assert result.converged and [result.estimates[name] for name in names] == approx(
        truth, rel=1e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["bta"]}, "Did you mean 'beta'"),
        ({"free": None}, "Say which parameters"),
        ({"likelihood": "normal"}, "Choose from: negbin"),
        ({"params": {"gamma": -0.1}}, "'recovery' has a negative rate"),
        ({"bounds": {"gamma": (0, 1)}}, "free parameter 'gamma'"),
    ],
)
def test_bad_requests(cases, options, message):
    with pytest.raises(sn.InputError, match=message):
        fitting.fit(SIRS, cases, **{**QUICK, **options})


def test_bad_data(cases):
    short = sn.Climate.series(EDGES[:30], np.full(30, 25.0))
    with pytest.raises(sn.InputError, match="does not cover the cases"):
        fitting.fit(sn.models.thermal(), cases, short)
    with pytest.raises(sn.InputError, match="No case was counted"):
        fitting.fit(SIRS, replace(cases, values=np.zeros(72)), **QUICK)
    with pytest.raises(sn.InputError, match="4 observations for 4 free"):
        fitting.fit(SIRS, cases.before("2001-05-01"), **QUICK)


def test_a_parameter_that_wants_to_be_negative_is_pointed_out():
    counts = np.random.default_rng(0).poisson(0.1 * sirs_cases(DAYS, beta=0.23, eps=-0.3))
    cases = sn.Cases(EDGES[:-1], EDGES[1:], counts)
    held = fitting.fit(SIRS, cases, **QUICK)
    assert "--bounds eps=-1:1" in " ".join(held.warnings) and not held.r0_determined
    freed = fitting.fit(SIRS, cases, **QUICK, bounds={"eps": (-1, 1)})
    assert freed.estimates["eps"] == approx(-0.3, rel=0.02)
