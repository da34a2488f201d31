"""Scoring and the ridge by themselves, on functions whose answers are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import approx

from fitting.estimation.posterior import ENDS, interval_ends
from fitting.estimation.ridge import best_fit_at_median, trace_ridge
from fitting.estimation.scoring import score
from fitting.estimation.surfaces import Local, Surface


def surface(local):
    return Surface(lambda u: local(u).value, local)


def valley(u):
    """Rosenbrock's function, as a sum of squares."""
    residuals = np.array([10 * (u[1] - u[0] ** 2), 1 - u[0]])
    jacobian = np.array([[-20 * u[0], 10], [-1, 0]])
    return Local(residuals @ residuals / 2, residuals @ jacobian, jacobian.T @ jacobian)


def test_scoring_follows_a_curved_valley_and_keeps_its_last_step():
    start = np.array([-1.2, 1.0])
    end = score(surface(valley), start, 100, 1e-12)
    assert end.u == approx([1, 1], abs=1e-5)
    assert (np.diff(end.history) < 0).all()
    one = score(surface(valley), start, 1, 1e-12)
    assert one.value == valley(one.u).value < valley(start).value


def funnel(u):
    """a ~ N(0, 1), and six others each ~ N(0, exp(a/3)²). The peak is at a = −2."""
    a, rest, scale = u[0], u[1:], np.exp(-2 * u[0] / 3)
    value = a**2 / 2 + 2 * a + scale * rest @ rest / 2
    gradient = np.append(a + 2 - scale * rest @ rest / 3, scale * rest)
    return Local(value, gradient, np.diag([1, *[scale] * 6]))


@pytest.mark.parametrize("power", [0.0, 0.3])
def test_the_mass_of_a_funnel_is_found_far_from_its_peak(power):
    def level(a):
        return np.expm1(power * a) / power / 3 if power else a / 3

    def gauge(u):
        return level(u[0]), np.exp(power * u[0]) / 3 * np.eye(7)[0]

    ridge = trace_ridge(surface(funnel), gauge, np.append(-2.0, np.zeros(6)))
    assert ridge.closed
    assert ridge.quantiles(ENDS) == approx(level(stats.norm.ppf(ENDS)), rel=0.02)
    assert best_fit_at_median(surface(funnel), surface(funnel), gauge, ridge) == approx(
        np.zeros(7), abs=0.02
    )


def test_a_ridge_that_never_fades_is_open():
    def plateau(u):
        return Local(np.logaddexp(0, -u[0]), -1 / (1 + np.exp(u)), np.eye(1))

    assert not trace_ridge(surface(plateau), lambda u: (u[0], np.ones(1)), np.ones(1)).closed


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_along_a_normal_the_ridge_gives_its_exact_quantiles(seed):
    rng = np.random.default_rng(seed)
    root, direction = 20 * rng.normal(size=(8, 4)), rng.normal(size=4)
    hessian = root.T @ root
    normal = surface(lambda u: Local(u @ hessian @ u / 2, hessian @ u, hessian))
    ridge = trace_ridge(normal, lambda u: (direction @ u, direction), np.zeros(4))
    sd = np.sqrt(direction @ np.linalg.solve(hessian, direction))
    assert ridge.quantiles(ENDS) == approx(stats.norm.ppf(ENDS, 0, sd), rel=0.01)


def test_failed_draws_are_left_out_and_infinite_ones_count():
    draws = (np.arange(100) + 0.5) / 100
    assert interval_ends(np.append(draws, np.nan)) == approx((0.05, 0.95))
    assert interval_ends(np.where(draws > 0.8, np.inf, draws)) == approx((0.05, np.inf))
    assert np.isnan(interval_ends(np.where(draws > 0.4, np.nan, draws))).all()


def test_a_ridge_is_followed_where_the_quantity_is_far_from_linear():
    """With q = a + b² held low, a descent on q's tangent plane would swing ever further in b."""
    centre = np.array([0.0, 0.1])
    normal = surface(lambda u: Local((u - centre) @ (u - centre) / 2, u - centre, np.eye(2)))
    ridge = trace_ridge(
        normal, lambda u: ((u[0] + u[1] ** 2) / 3, np.array([1, 2 * u[1]]) / 3), centre
    )
    assert ridge.closed
    assert ridge.levels[0] < -0.9
