import numpy as np
import pytest
from scipy import stats
from support import approx

from fitting.problem.likelihoods import Binomial, NegativeBinomial, Normal, Poisson, Squares

VALUES = {"dispersion": 4.0}


@pytest.mark.parametrize(
    ("likelihood", "mean", "y", "variance", "expected"),
    [
        (Poisson(), 6.0, 3.0, 6.0, stats.poisson.logpmf(3, 6)),
        (NegativeBinomial(), 6.0, 3.0, 15.0, stats.nbinom.logpmf(3, 4, 0.4)),
        (Squares(1.0), 6.0, 3.0, 16.0, stats.norm.logpdf(3, 6, 4)),
        (Normal(2.0), 6.0, 3.0, 4.0, stats.norm.logpdf(3, 6, 2)),
        (Binomial(50.0), 0.2, 0.1, 0.0032, stats.binom.logpmf(5, 50, 0.2)),
    ],
)
def test_density_variance_and_sampler_agree_with_scipy(likelihood, mean, y, variance, expected):
    means = np.full(40_000, mean)
    assert likelihood.log_probability(y, mean, VALUES) == approx(expected)
    assert likelihood.variance(means, VALUES)[0] == approx(variance)
    draws = likelihood.draw(np.random.default_rng(0), means, VALUES)
    assert (draws.mean(), draws.var()) == approx((mean, variance), rel=0.03)
