from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import (
    DAYS,
    FREE,
    QUICK,
    SIRS,
    W,
    approx,
    central,
    sirs_cases,
)

import seasonal as sn
from fitting.problem.censoring import Ranges
from fitting.problem.guesses import with_roles
from fitting.problem.likelihoods import NegativeBinomial, Poisson
from fitting.problem.request import Request
from fitting.problem.series import SeriesList
from fitting.problem.settings import Settings


def problem_of(cases, model=SIRS, **options):
    return Request.of(model, cases, None, Settings.of({**QUICK, **options})).problem()[0]


def test_missing_censored_and_absent_rows_keep_their_own_intervals(cases):
    kept = np.delete(np.arange(72), [10, 11])
    values, censored = cases.values[kept], np.full(70, np.nan)
    values[[20, 30]], censored[30] = np.nan, 900
    population = np.linspace(1e5, 2e5, 70)
    rows = sn.Cases(
        cases.start[kept], cases.end[kept], values, population=population, censored=censored
    )
    problem = problem_of(rows, likelihood="poisson")
    found = problem.objective.evaluate(problem.space.coordinates({"reporting": 0.05}))
    mean = 0.05 * sirs_cases(DAYS)[kept] * population / 1e5
    assert found.expected[0][:70] == approx(mean, rel=1e-5)
    expected = np.nansum(stats.poisson.logpmf(values, mean)) + stats.poisson.logcdf(900, mean[30])
    assert found.log_likelihood == approx(expected, rel=1e-5)


def test_the_objectives_derivatives_agree_in_both_modes(cases):
    problem = problem_of(cases, free=[*FREE, "gamma_drift", "beta_season"])
    objective = problem.objective
    x = problem.space.coordinates({"reporting": 0.1}) + 0.02 * np.sin(
        np.arange(problem.space.layout.size)
    )
    direction = np.cos(np.arange(len(x)))
    expected = central(lambda h: objective.evaluate(x + h * direction, 1e-10).objective, 0, 1e-5)
    assert objective.differentiate(x).gradient @ direction == approx(expected, rel=1e-5)
    assert jax.grad(objective.pure())(x) @ direction == approx(expected, rel=1e-5)


def test_starting_on_the_orbit_matches_a_long_burn_in(cases):
    on_orbit, burnt = (problem_of(cases, start=s, burn_in=40) for s in ("orbit", "burn-in"))
    x = on_orbit.space.start
    assert on_orbit.expected_cases(x) == approx(burnt.expected_cases(x), rel=1e-5)


def test_undeclared_roles_are_guessed_and_said(cases):
    thermal = sn.models.thermal()
    bare, counted = (
        thermal.replace(cases=(), prevalence=(), people=()),
        replace(cases, population=np.full(72, 1e5)),
    )
    model, guesses = with_roles(bare, SeriesList.of(counted), "incidence")
    assert (model.cases, model.people) == (("infection",), thermal.people) and len(guesses) == 2
    assert with_roles(bare, SeriesList.of(cases), "prevalence")[0].prevalence == ("I_h",)
    assert with_roles(thermal, SeriesList.of(counted), "incidence") == (thermal, [])


@pytest.mark.parametrize(("least", "most", "mean"), [(1, 4, 0.5), (0, 5000, 4900), (0, 1e6, 3e5)])
def test_a_censored_count_is_scored_on_its_own_range(least, most, mean):
    ranges, expected = Ranges.of(np.array([1]), [least], [most]), np.array([7.0, mean])
    for likelihood, law in (
        (Poisson(), stats.poisson(mean)),
        (NegativeBinomial(), stats.nbinom(3, 3 / (3 + mean))),
    ):
        found = ranges.log_likelihood(likelihood, expected, {"dispersion": 3.0})
        assert found == approx(np.log(law.cdf(most) - law.cdf(least - 1)), abs=1e-5)


def test_the_bounds_of_censored_cells_reach_the_objective(cases, tmp_path):
    frame = cases.to_frame()[["start", "end", "cases"]].astype({"cases": object})
    frame.loc[[5, 6], "cases"] = "1-400", "<2000"
    frame.to_csv(tmp_path / "cases.csv", index=False)
    problem = problem_of(sn.read_cases(tmp_path / "cases.csv"), likelihood="poisson")
    found = problem.objective.evaluate(problem.space.coordinates({"reporting": 1e-4}))
    law = stats.poisson(found.expected[0][:72])
    terms = law.logpmf(cases.values)
    terms[5], terms[6] = np.log(law.cdf(400) - law.cdf(0))[5], law.logcdf(1999)[6]
    assert terms[5] < -0.01 and found.log_likelihood == approx(terms.sum(), abs=1e-4)
    weights = problem.counts[0].precision(found.expected[0], {}) * found.expected[0]
    assert 0.01 < weights[5] <= 1 and weights[6] < 1e-9 and weights[7] == approx(1)


def test_fixed_steps_agree_with_adaptive_ones_and_a_longer_series_compiles_nothing(cases, caplog):
    free = [*FREE, "gamma_drift", "beta_season"]
    short = problem_of(cases.before("2004-01-01"), free=free)
    short.objective.differentiate(short.space.start), short.r0(short.space.start)
    edges = np.arange("2001-01", "2016-02", dtype="datetime64[M]").astype("datetime64[D]")
    with jax.log_compiles():
        problem = problem_of(
            sn.Cases(edges[:-1], edges[1:], np.resize(cases.values, 180)), free=free
        )
        x = problem.space.start + 0.02 * np.sin(np.arange(problem.space.layout.size))
        found, _ = problem.objective.differentiate(x), problem.r0(x)
    assert "Compiling" not in caplog.text and problem.objective.halvings(x, 1e-7) is not None
    assert found.gradient == approx(jax.grad(problem.objective.pure())(x), rel=1e-4)


def test_a_free_threshold_moves_the_fit_and_its_information(cases):
    def flows(t, y, p, env):
        found = SIRS.flows(t, y, p, env)
        factor = jnp.where(jnp.cos(W * t) > p.limit, 1.2, 1.0)
        return found | {"infection": sn.Infection("S", "I", factor * found["infection"].rate)}

    model = SIRS.replace(flows=flows, params={"limit": sn.Parameter(0.3)})
    problem = problem_of(cases, model, free=["limit"])
    x = problem.space.start
    expected = central(lambda h: problem.expected_cases(x + h * np.eye(2)[0], 1e-10), 0, 1e-4)
    found = problem.objective.differentiate(x).jacobians[0][:72, 0]
    assert found == approx(expected, abs=1e-4 * np.abs(expected).max())


def test_bounds_hold_a_seasonal_term_and_a_scalar_may_bear_its_name(cases):
    space = problem_of(cases, free=["beta_season"], bounds={"beta_season": (-0.1, 0.2)}).space
    assert space.close(np.full(5, 50.0))[:4] == approx([0.2] * 4)
    with pytest.raises(sn.InputError, match="either side of 0"):
        problem_of(cases, free=["beta_season"], bounds={"beta_season": (0.1, 0.2)})
    model = SIRS.replace(params={"beta_season": sn.Parameter(0.3)})
    assert problem_of(cases, model, free=["beta_season"]).space.layout.shape["beta_season"] == ()
