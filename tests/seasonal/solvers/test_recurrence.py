"""Which sequences count as a lasting oscillation."""

import itertools

import numpy as np
import pytest

from seasonal.solvers.recurrence import SAMPLES, extended, no_history, oscillates

K = np.arange(SAMPLES)
TORUS = np.sin(np.sqrt(2) * K)


def logistic_map(r):
    return np.array([*itertools.accumulate(K, lambda x, _: r * x * (1 - x), initial=0.3)])[1:]


def verdict(*components):
    history = no_history(len(components))
    for logs in np.column_stack(components):
        history = extended(history, logs)
    return oscillates(history)


def test_a_cycle_or_a_torus_oscillates_beside_a_state_at_rest():
    assert verdict(logistic_map(3.5), 1e-8 * np.cos(K**2))
    assert verdict(TORUS, 0 * K)


@pytest.mark.parametrize(
    "components",
    [
        [0 * K],
        [TORUS * 0.99**K],
        [TORUS * 1.01**K],
        [TORUS, 1e-5 * K],
        [logistic_map(3.9)],
        [(-1.0) ** K[:40]],
    ],
    ids=["at rest", "damped", "growing", "a slow drift", "chaos", "too few samples"],
)
def test_a_run_that_may_yet_go_elsewhere_does_not(components):
    assert not verdict(*components)
