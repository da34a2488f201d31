import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seasonal.solvers import Rodas5P, Tsit5
from seasonal.solvers.linalg import perron
from seasonal.solvers.rosenbrock import inverse


def exact(t):
    return np.array([1 / (2 - np.sin(t))])


def field(t, y, args=None):
    return y * y * jnp.cos(t)


@pytest.mark.parametrize("solver", [Tsit5(), Rodas5P()])
def test_fifth_order_under_diffeqsolve_in_both_directions(solver):
    @jax.jit
    def solve(t0, t1, y0, steps):
        term = diffrax.ODETerm(field)
        return diffrax.diffeqsolve(term, solver, t0, t1, (t1 - t0) / steps, y0).ys[0, 0]

    for t0, t1 in [(0.0, 2.0), (2.0, 0.0)]:
        coarse, fine = (abs(solve(t0, t1, exact(t0), n) - exact(t1)[0]) for n in (16, 64))
        assert fine < 1e-9 and coarse / fine > 4**4.5


def test_the_stiff_solver_damps_a_mode_far_faster_than_its_step():
    y, _ = Rodas5P().advance(lambda t, y: -1e9 * (y - jnp.cos(t)), 0.0, 0.1, jnp.array([5.0]))
    assert y[0] == pytest.approx(np.cos(0.1), abs=1e-6)


compiled_root, compiled_inverse = jax.jit(lambda a: perron(a)[0]), jax.jit(inverse)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.floats(0.1, 1))
def test_small_linear_algebra_agrees_with_lapack(seed, density):
    rng = np.random.default_rng(seed)
    a = rng.lognormal(0, 2, (5, 5)) * (rng.random((5, 5)) < density)
    root = np.abs(np.linalg.eigvals(a)).max()
    assert compiled_root(a) == pytest.approx(root, rel=1e-10, abs=1e-12)
    assert perron(a)[0] == pytest.approx(root, rel=1e-10, abs=1e-12)
    m = (2 * root + 1) * np.eye(5) - a
    assert compiled_inverse(m) == pytest.approx(np.linalg.inv(m), rel=1e-8, abs=1e-12)
