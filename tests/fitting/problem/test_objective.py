from dataclasses import replace

import jax
import numpy as np
from scipy import stats
from support import (
    DAYS,
    FREE,
    QUICK,
    SIRS,
    approx,
    central,
    sirs_cases,
)

import seasonal as sn
from fitting.problem.guesses import with_roles
from fitting.problem.request import Request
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
    assert jax.grad(objective.traced)(x) @ direction == approx(expected, rel=1e-5)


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
    model, guesses = with_roles(bare, counted, "incidence")
    assert (model.cases, model.people) == (("infection",), thermal.people) and len(guesses) == 2
    assert with_roles(bare, cases, "prevalence")[0].prevalence == ("I_h",)
    assert with_roles(thermal, counted, "incidence") == (thermal, [])
