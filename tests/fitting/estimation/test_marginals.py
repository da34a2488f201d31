"""The centre and the intervals of a funnel-shaped posterior, whose marginal is known."""

from types import SimpleNamespace

import numpy as np
from scipy.stats import norm
from support import approx

import seasonal as sn
from fitting.estimation import marginals
from fitting.estimation.laplace import Laplace
from fitting.problem.space import Space, Z


class Funnel:
    """a ~ N(0, 1), and six others each ~ N(0, exp(a/3)²). The peak is at a = −2."""

    def differentiate(self, x, *_, **__):
        a, rest, scale = x[0], x[1:], np.exp(-2 * x[0] / 3)
        return SimpleNamespace(
            objective=a**2 / 2 + 2 * a + scale * rest @ rest / 2,
            gradient=np.append(a + 2 - scale * rest @ rest / 3, scale * rest),
            information=np.diag([1, *[scale] * 6]),
        )

    evaluate = differentiate

    def trusting(self, *_):
        return self

    def halvings(self, *_):
        return None


def test_the_mass_of_a_funnel_is_found_far_from_its_peak():
    space = Space.of({"x": sn.Parameter(np.zeros(7), prior=sn.Prior(-100, 100))})
    free = SimpleNamespace(in_terms=np.zeros(7, bool), prior=SimpleNamespace(precision=0.0))
    problem = SimpleNamespace(space=space, objective=Funnel(), parameters=free, stiff=False)
    x = marginals.centre(problem, np.append(-2.0, np.zeros(6)))
    assert x == approx(np.zeros(7), abs=0.3)
    laplace = Laplace(space, x, problem.objective.differentiate(x).information)
    ends = marginals.along(problem, laplace, np.eye(7)[0]).coordinates()
    assert ends[:, 0] == approx([-Z, Z], abs=0.05)
    a = norm.ppf((np.arange(2000) + 0.5) / 2000)
    assert norm.cdf(ends[1, 1] / np.exp(a / 3)).mean() == approx(0.95, abs=0.005)
