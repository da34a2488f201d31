"""Functions to minimise, in the optimiser's unbounded coordinates u."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fitting.problem.assembly import FitProblem
from fitting.problem.objective import Derivatives
from fitting.problem.space import LOOSE, Space

WEIGHT_SD = 0.1  # how far a network's weights are taken to stray from their optimum


class Local(NamedTuple):
    """A quadratic model of a function about one point."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray  # positive semi-definite


Penalty = Callable[[np.ndarray], Local]


class Surface(NamedTuple):
    """A function of u, which is NaN where the model cannot be solved.

    `second_order(u, step)` is Jᵀ W r. Here r is the part of the change in the expected data over
    that step which their Jacobian J does not predict, and W holds their inverse variances.
    """

    value: Callable[[np.ndarray], float]
    local: Callable[[np.ndarray], Local]
    second_order: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda u, _: np.zeros(len(u))

    def plus(self, penalty: Penalty) -> "Surface":
        def local(u: np.ndarray) -> Local:
            a, b = self.local(u), penalty(u)
            return Local(a.value + b.value, a.gradient + b.gradient, a.hessian + b.hessian)

        return Surface(lambda u: self.value(u) + penalty(u).value, local, self.second_order)


def in_u(problem: FitProblem, u: np.ndarray, at_x: Derivatives) -> Local:
    """The objective's model about u, with the Fisher information for the data's Hessian."""
    space, slope = problem.space, problem.space.slope(u)
    gradient = at_x.gradient * slope
    hessian = (at_x.information + problem.parameters.prior.precision) * np.outer(slope, slope)
    # The chain rule adds the logistic curve's own curvature, where that is positive. A parameter
    # that is pressed against its bound then nears it steadily, and does not hold the others back.
    of_curve = np.where(space.bounded, gradient * -np.tanh(u / 2), 0.0)
    return Local(at_x.objective, gradient, hessian + np.diag(np.maximum(of_curve, 0.0)))


def objective_surface(
    problem: FitProblem, rtol: float, persist: bool = False, limited: bool = False
) -> Surface:
    """Unless it must `persist`, or the model is stiff, points that need the stiff solver fail.

    If it is `limited`, so do those that need far shorter steps than the model's own values.
    """
    space, persist = problem.space, persist or problem.stiff
    objective = problem.objective.limited(space.start) if limited else problem.objective

    @functools.lru_cache(4)
    def derivatives(u: bytes) -> Derivatives:
        return objective.differentiate(space.close(np.frombuffer(u)), rtol, persist=persist)

    def second_order(u: np.ndarray, step: np.ndarray) -> np.ndarray:
        here, slope = derivatives(u.tobytes()), space.slope(u)
        there = objective.evaluate(space.close(u + step), rtol, persist=persist)
        each = zip(here.expected, there.expected, here.jacobians, here.precisions, strict=True)
        return slope * sum((w * (b - a - j @ (slope * step))) @ j for a, b, j, w in each)

    return Surface(
        lambda u: objective.evaluate(space.close(u), rtol, persist=persist).objective,
        lambda u: in_u(problem, u, derivatives(u.tobytes())),
        second_order,
    )


def vague_prior(space: Space, flat: np.ndarray, optimum: np.ndarray) -> Penalty:
    """What turns the objective into the negative log of a proper posterior density in u.

    A density in x is one in u times dx/du, which also makes a flat prior uniform over its range. A
    `flat` coordinate with no range gets a wide normal about the `optimum`.
    """
    centre, sd = space.open(optimum), np.where(space.weight, WEIGHT_SD, LOOSE)
    precision = np.where(flat & ~space.bounded, sd**-2.0, 0.0)

    def penalty(u: np.ndarray) -> Local:
        logistic = space.bounded * (np.logaddexp(0, u) + np.logaddexp(0, -u))
        return Local(
            logistic.sum() + precision @ (u - centre) ** 2 / 2,
            space.bounded * np.tanh(u / 2) + precision * (u - centre),
            np.diag(space.bounded * 2 * expit(u) * expit(-u) + precision),
        )

    return penalty


def spring(
    gauge: Callable[[np.ndarray], tuple[float, np.ndarray]], target: float, slack: float
) -> Penalty:
    """Holds a quantity within about `slack` of `target`. `gauge(u)` gives it and its gradient."""

    def penalty(u: np.ndarray) -> Local:
        value, gradient = gauge(u)
        miss, gradient = (value - target) / slack, gradient / slack
        return Local(miss**2 / 2, miss * gradient, np.outer(gradient, gradient))

    return penalty
