from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from support import DAYS, QUICK, SIRS, approx, sirs_cases

import fitting
from fitting.estimation.diagnostics import inflation


def autoregression(rng, rho, shape):
    """Rows of an AR(1) process with unit variance."""
    return lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=shape))


@pytest.mark.parametrize(("rho", "size"), [(0.6, 1.0), (0.0, 2.0), (0.4, 1.5)])
def test_inflation_is_how_much_more_the_mean_of_the_residuals_varies(rho, size):
    series = size * autoregression(np.random.default_rng(0), rho, (4000, 500))
    found = np.mean([inflation(row) for row in series[:200]])
    assert found == approx(500 * series.mean(axis=1).var(), rel=0.07)


def test_a_yearly_wave_in_monthly_errors_is_inflated_by_its_own_variance():
    series = autoregression(np.random.default_rng(0), 0.6, (4000, 480))
    wave = np.cos(np.arange(480) * np.pi / 6)
    found = np.mean([inflation(row, 1 / 12) for row in series[:200]])
    assert found == approx((series @ wave).var() / (wave @ wave), rel=0.07)


def test_chance_seldom_inflates_and_gaps_do_not():
    series = np.random.default_rng(0).normal(size=(400, 96))
    series[:, 40:50] = np.nan
    found = np.array([inflation(row) for row in series])
    assert found.min() == 1 and 0 < np.mean(found > 1) < 0.05


def test_errors_with_memory_widen_the_intervals_and_are_warned_of(fit, cases):
    mean, rng = 0.1 * sirs_cases(DAYS, beta=0.23, eps=0.3), np.random.default_rng(0)
    counts = rng.poisson(mean * np.exp(0.14 * autoregression(rng, 0.8, 72)))
    result = fitting.fit(SIRS, replace(cases, values=counts), **QUICK)
    assert fit.inflation == 1 and result.inflation > 2
    assert f"widened by a factor of {result.inflation**0.5:.1f}" in " ".join(result.warnings)
    information = result._problem.inflated(1.0).objective.differentiate(result._x).information
    assert result.hessian * result.inflation == approx(information, rel=1e-4)
