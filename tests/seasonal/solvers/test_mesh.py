"""Each part of the periodic mesh by itself, with NumPy and under `jit`, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import W, approx

from seasonal.solvers import collocation, crossings, floquet, quadrature
from seasonal.solvers.arrays import namespace
from seasonal.solvers.mesh import COARSE, FINE, first_mesh
from seasonal.solvers.problem import Problem
from seasonal.solvers.stops import Cycle, merge

NONE = np.zeros(0)
seeded = settings(max_examples=25, derandomize=True, deadline=None)


def year(switches=NONE):
    return merge(np.array([0.0, 365.0]), NONE, switches, 1.0)


def mesh_of(stops, size=128):
    return first_mesh(stops, 1.0, size, 4096)


@pytest.mark.parametrize(("rule", "order"), [(COARSE, 5), (FINE, 7)])
def test_a_rule_has_its_order_and_no_more(rule, order):
    errors = [abs(rule.a[-1] @ rule.c**k - 1 / (k + 1)) for k in range(order + 1)]
    assert max(errors[:-1]) < 1e-14
    assert errors[-1] > 1e-5


def test_the_coarse_rule_is_the_published_one():
    root = np.sqrt(6)
    assert COARSE.c == approx([(4 - root) / 10, (4 + root) / 10, 1], rel=1e-13)
    assert COARSE.a[-1] == approx([(16 - root) / 36, (16 + root) / 36, 1 / 9], rel=1e-13)


class Wave(floquet.LinearSystem):
    """A(t) = mean + swing · cos ωt."""

    mean: np.ndarray
    swing: np.ndarray

    @property
    def size(self):
        return len(self.mean)

    def coefficients(self, block, rule):
        cosine = namespace(self, block).cos(W * block.samples(self.stops, rule))
        return self.mean[None, None] + self.swing[None, None] * cosine[..., None, None]

    def jumps(self, block):
        return None


def monodromy(mean, swing):
    scaled, refinement = floquet.monodromy(Wave(year(), mean, swing), mesh_of(year()), 1e-8)
    return scaled.matrix, scaled.log_scale[0], refinement.accurate


traced_monodromy = jax.jit(monodromy)


@seeded
@given(st.integers(0, 2**32 - 1), st.floats(-1, 3.5))
def test_a_monodromy_agrees_with_scipy_however_stiff_and_with_either_library(seed, log_rate):
    rng = np.random.default_rng(seed)
    mean = rng.uniform(0, 0.05, (3, 3)) - 0.1 * np.eye(3)
    swing = mean * rng.uniform(-1, 1, (3, 3))
    mean[:2, 0] += 10**log_rate * np.array([-1, 1])

    def jacobian(t, z):
        return np.kron(mean + swing * np.cos(W * t), np.eye(3))

    exact = solve_ivp(
        lambda t, z: jacobian(t, z) @ z,
        (0, 365),
        np.eye(3).ravel(),
        "LSODA",
        jac=jacobian,
        rtol=1e-11,
        atol=1e-30,
    ).y[:, -1]
    matrix, log_scale, accurate = monodromy(mean, swing)
    assert accurate
    assert np.exp(log_scale) * matrix.ravel() == approx(exact, rel=1e-7)
    assert traced_monodromy(mean, swing)[1] == approx(log_scale, abs=1e-10)


def test_growth_too_fast_for_the_first_steps_is_not_damped_away():
    mean = np.diag([20.0, -0.01])
    matrix, log_scale, accurate = monodromy(mean / 20, 0 * mean)
    assert accurate
    assert log_scale + np.log(matrix[0, 0]) == approx(365, rel=1e-9)
    assert not monodromy(10 * mean, 0 * mean)[2]  # it would need more steps than there is room for


def test_the_product_keeps_apart_classes_that_a_float_could_not_hold_together():
    system = Wave(year(), np.diag([-3.0, 0.5]), np.zeros((2, 2)))
    mesh = first_mesh(year(), 1.0, 4096, 4096)
    whole = floquet.product(system, mesh, FINE, np.eye(2)).whole
    assert whole.log_scale == approx([-1095, 182.5], rel=1e-9)


def square_root(args, stops, block, rule):
    ts = block.samples(stops, rule)
    return np.sqrt(np.maximum(ts - 100.3, 0.0))[..., None]


def test_refinement_closes_in_on_a_square_root():
    stops = year(np.array([100.3]))
    value, refinement = quadrature.integral(square_root, None, stops, mesh_of(stops), 128)
    assert value[0] == approx(2 / 3 * 264.7**1.5, rel=1e-8)
    assert refinement.accurate
    assert refinement.mesh.count < 200


class Logistic(Problem):
    unit = 1.0

    def stops(self, outputs, room):
        return year(), True

    def field(self, t, y, local):
        return jnp.stack([0.05 * jnp.cos(W * t) * y[0] * (1 - y[0]), y[0] * y[1] / 50 - 0.2 * y[1]])


def test_collocation_follows_a_nonlinear_run_into_a_deep_trough():
    def field(t, y):
        return [0.05 * np.cos(W * t) * y[0] * (1 - y[0]), y[0] / 50 - 0.2]

    exact = solve_ivp(
        field, (0, 365), [0.3, 0.0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-13
    )
    mesh = first_mesh(year(), 1.0, 256, 4096)
    rough = np.column_stack([exact.sol(mesh.edges)[0], np.exp(exact.sol(mesh.edges)[1])]) * 1.01
    guess = collocation.straight_path(mesh, rough[:-1], rough[1:])
    lap, settled = collocation.solve_period(Logistic(), year(), np.array([0.3, 1.0]), guess)
    assert settled
    assert lap.end == approx([exact.y[0, -1], np.exp(exact.y[1, -1])], rel=1e-8)
    assert lap.end[1] < 1e-30
    assert lap.monodromy.diagonal() == approx([1, lap.end[1]], rel=1e-6)
    assert lap.path.at(np.array([77.7]))[0, 0] == approx(exact.sol(77.7)[0], rel=1e-8)


def test_a_constant_system_has_the_matrix_exponential():
    mean = np.array([[-0.1, 0.3], [0.1, -0.2]])
    matrix, log_scale, _ = monodromy(mean, 0 * mean)
    assert np.exp(log_scale) * matrix == approx(expm(365 * mean), rel=1e-9)


def parabolas(roots, t):
    return (t - roots[:, 0]) * (t - roots[:, 1])


traced_scan = jax.jit(lambda roots: crossings.scan(parabolas, roots, 0.0, 365.0, 1.0, None, 64))


@seeded
@given(st.integers(0, 2**32 - 1))
def test_every_crossing_is_found_even_in_a_dip_between_two_samples(seed):
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, 300, 5)
    roots = np.column_stack([starts, starts + 10 ** rng.uniform(-3, 1.7, 5)])
    knots = Cycle(np.append(np.sort(rng.uniform(0, 100, 4)), 100.0) - 7)
    for times, complete in (
        crossings.scan(parabolas, roots, 0.0, 365.0, 1.0, knots, 64),
        traced_scan(roots),
    ):
        assert complete
        assert times[:10] == approx(np.sort(roots.ravel()), abs=1e-10)
        assert np.isinf(times[10:]).all()


def test_stops_that_tie_are_kept_apart_with_the_output_first():
    stops = merge(np.array([0.0, 5.0, 5.0, 9.0]), np.array([5.0, 12.0]), np.array([5.0, -1.0]), 1.0)
    assert stops.segments == 5
    assert (np.diff(stops.times[:6]) > 0).all()
    assert stops.times[:6] == approx([0, 5, 5, 5, 5, 9], abs=1e-9)
    assert stops.output[:6].tolist() == [0, 1, 2, -1, -1, 3]
    assert stops.inside(np.array([5.0, 5.0]), np.array([3, 4])) == approx(
        [5 - 2e-10, 5 + 2e-10], abs=1e-11
    )
