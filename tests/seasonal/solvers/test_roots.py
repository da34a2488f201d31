"""The root finders and their derivatives, each by itself."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import approx

from seasonal.analysis.steady.search import Steady, is_better, is_reached
from seasonal.solvers.implicit import fixed_point, scalar_root
from seasonal.solvers.krylov import dominant
from seasonal.solvers.newton import Geometry, linear_invariants, newton
from seasonal.solvers.roots import increasing_root

seeded = settings(max_examples=60, derandomize=True, deadline=None)


@seeded
@given(st.floats(-8, 8), st.floats(-2, 3), st.floats(-2, 2), st.floats(-0.5, 0.5))
def test_the_secant_search_copes_with_a_poor_guess_and_a_kink(root, log_slope, log_error, kink):
    def convex(x, _):
        value = 10**log_slope * np.expm1(x - root)
        return value + 50 * 10**log_slope * (max(x - root - kink, 0) - max(-kink, 0)), None

    with np.errstate(invalid="ignore"):
        result = increasing_root(np, convex, np.float64(0), 10 ** (log_slope + log_error), None)
    assert result.converged
    assert result.x == approx(root, abs=2e-7)


def test_a_function_with_no_root_is_not_said_to_have_one():
    with np.errstate(invalid="ignore"):
        assert not increasing_root(
            np, lambda x, _: (1 + np.exp(x), None), np.float64(0), 1.0, None
        ).converged


def test_both_implicit_rules_hold_to_second_order():
    def by_root(a):
        return scalar_root(lambda a, x, held: x**3 - a, a, np.float64(2), np.True_)

    def by_fixed_point(a):
        return fixed_point(lambda a, held, x: x - (x**3 - a) / (3 * x**2), a, np.float64(2))

    for cube_root in (by_root, by_fixed_point):
        assert jax.grad(cube_root)(8.0) == approx(1 / 12)
        assert jax.grad(jax.grad(cube_root))(8.0) == approx(-1 / 144)


perron_by_arnoldi = jax.jit(
    lambda a: dominant(lambda x: (0.0, a @ x), jnp.ones(len(a)), jnp.array(1e-9))
)


@seeded
@given(st.integers(0, 2**32 - 1))
def test_arnoldi_agrees_with_lapack_on_a_badly_scaled_matrix(seed):
    rng = np.random.default_rng(seed)
    a, units = rng.random((60, 60)) * (rng.random((60, 60)) < 0.2), 10 ** rng.uniform(-8, 8, 60)
    result = perron_by_arnoldi(a * units[:, None] / units)
    assert result.converged
    assert result.log_root == approx(np.log(np.abs(np.linalg.eigvals(a)).max()), abs=1e-8)


def test_arnoldi_gives_the_same_in_numpy():
    a = np.random.default_rng(0).random((60, 60)) ** 20
    result = dominant(lambda x: (0.0, a @ x), np.ones(60), 1e-9)
    assert result.converged and isinstance(result.vector, np.ndarray)
    assert result.log_root == approx(np.log(np.abs(np.linalg.eigvals(a)).max()), abs=1e-8)


def test_newton_keeps_a_conserved_total_although_its_jacobian_is_singular():
    def linearise(y, _):
        net = 0.3 * y[0] * y[1] / 1e6 - 0.1 * y[1]
        row = np.array([0.3 * y[1] / 1e6, 0.3 * y[0] / 1e6 - 0.1])
        return np.array([-net, net]), np.array([-row, row]), None

    geometry = Geometry(np.array([[1.0, 1.0], [0.0, 0.0]]), np.zeros(2))
    end, converged = newton(np, linearise, np.array([2e5, 8e5]), None, geometry, 20, 1e-16)
    assert converged
    assert end.y == approx([1e6 / 3, 2e6 / 3], rel=1e-12)


def test_a_state_with_little_turnover_adds_no_conserved_total():
    flows = np.random.default_rng(0).random((20, 2)) * [1, 1e-4]  # from 0 to 1, and from 1 to 2
    changes = flows @ np.array([[-1.0, 1, 0], [0, -1, 1]])
    totals = linear_invariants(changes, abs(changes).max(0))
    assert Geometry(totals, np.zeros(3)).conserved(np.ones(3)) == approx(np.full((3, 3), 1 / 3))


def test_newton_gives_up_on_a_root_that_is_negative():
    def linearise(y, _):
        return y - np.array([-1.0, 2.0]), np.eye(2), None

    geometry = Geometry(np.zeros((2, 2)), np.zeros(2))
    end, converged = newton(np, linearise, np.ones(2), None, geometry, 30, 1e-16)
    assert not converged and end.count == 5  # the fourth step asks for a fall of 1,001 times


def point(y, trend, converged=True):
    return Steady(np.array(y, float), None, None, np.bool_(converged), np.float64(trend))


def test_a_point_is_reached_only_if_it_is_stable_and_the_first_step_nearly_hits_it():
    geometry, start = Geometry(np.zeros((1, 1)), np.zeros(1)), np.array([2.0])
    assert is_reached(point([1], -1), start, np.array([1.1]), geometry, 0.2)
    assert not is_reached(point([1], -1), start, np.array([1.5]), geometry, 0.2)
    assert not is_reached(point([1], 1), start, np.array([1.0]), geometry, 0.2)
    assert is_reached(point([2], 0), start, start, geometry, 0.2)


def test_the_best_point_is_stable_or_else_has_most_states():
    alive = np.ones(2)
    assert is_better(point([1, 0], -1), point([1, 1], 1), alive)
    assert is_better(point([1, 1], 1), point([1, 0], 0), alive)
    assert not is_better(point([1, 0], 0), point([1, 1], 1), alive)
    assert not is_better(point([1, 0], 1), point([1, 1], 0, converged=False), alive)
