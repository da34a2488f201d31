"""The hierarchy's algebra, against one dense normal over all the unknowns."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import approx

from fitting.pooling.hierarchy import Hierarchy, Whole, learned
from fitting.pooling.sites import Site

N, D = 4, 3


def random_hierarchy(rng, surveys):
    roots, spreads = rng.normal(size=(N, D, D - 1)), rng.normal(size=(N, surveys, surveys))
    sites = Site(
        *rng.normal(size=(2, N, D)),
        roots @ roots.swapaxes(1, 2),  # singular: no location sees everything
        rng.normal(size=(N, surveys)),
        rng.normal(size=(N, surveys, D)),
        spreads @ spreads.swapaxes(1, 2),
    )
    whole = Whole(rng.normal(size=surveys), rng.random(surveys), rng.random((N, surveys)))
    return Hierarchy(rng.normal(size=D), 0.5 + rng.random(D), sites, whole, rng.random((N, D)))


def dense(h, without=None):
    """The mean and covariance of μ and then each θ, leaving out one location's own data."""
    ones = np.ones((N + 1, N + 1))
    prior = np.kron(ones, np.diag(h.sd**2)) + np.diag(np.append(np.zeros(D), h.apart))
    used, s, w = np.arange(N) != without, h.sites, h.whole.weights
    information = block_diag(np.zeros((D, D)), *(s.information * used[:, None, None]))
    pull = np.append(np.zeros(D), s.slope * used[:, None]) + information @ np.append(
        np.zeros(D), s.at
    )
    reads = np.hstack([0 * s.response[0], *(w[:, :, None] * s.response)])
    noise = np.diag(h.whole.variance) + np.einsum("ia,iab,ib->ab", w, s.scatter, w)
    seen = h.whole.observed - np.sum(w * s.expected, 0) + reads @ np.append(np.zeros(D), s.at)
    covariance = np.linalg.inv(
        np.linalg.inv(prior) + information + reads.T @ np.linalg.solve(noise, reads)
    )
    pull += np.linalg.solve(prior, np.tile(h.mean, N + 1)) + reads.T @ np.linalg.solve(noise, seen)
    return covariance @ pull, covariance


@pytest.mark.parametrize(("seed", "surveys"), [(0, 0), (1, 0), (2, 1), (3, 2), (4, 3)])
def test_the_common_values_and_each_prior_equal_dense_conditioning(seed, surveys):
    h = random_hierarchy(np.random.default_rng(seed), surveys)
    mean, covariance = dense(h)
    assert h.common[0] == approx(mean[:D]) and h.common[1] == approx(covariance[:D, :D])
    assert h.departures()[0] == approx(mean[D:].reshape(N, D) - mean[None, :D])
    for i in range(N):
        (mean, covariance), own = dense(h, without=i), slice(D * (i + 1), D * (i + 2))
        assert h.prior_of(i)[0] == approx(mean[own])
        assert h.prior_of(i)[1] == approx(covariance[own, own])


def measured(values, sd):
    n, none = len(values), np.zeros(0)
    shapes = ((n, 0), (n, 0, 1), (n, 0, 0))
    sites = Site(
        values[:, None], np.zeros((n, 1)), np.full((n, 1, 1), sd**-2.0), *map(np.zeros, shapes)
    )
    first = Hierarchy(
        np.zeros(1), np.full(1, 10.0), sites, Whole(none, none, np.zeros((n, 0))), np.ones((n, 1))
    )
    return learned(first, np.array([0.2]))


def test_a_spread_is_learned_only_where_locations_measure_it():
    values = 1 + 0.8 * np.random.default_rng(0).standard_t(4, 400)
    assert measured(values, 0.02)[1] == approx([0.8], rel=0.1)
    assert measured(values, 0.3)[1] == approx([0.2])


def test_one_wild_location_hardly_moves_the_rest():
    values = np.array([0.9, 1.0, 1.1, 0.95, 1.05, 9.0])
    found, _ = measured(values, 0.05)
    assert found.common[0] == approx([1.0], abs=0.02)
    assert found.common[0] + found.departures()[0][-1] == approx([9.0], abs=0.05)
