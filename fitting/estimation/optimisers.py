"""Minimise from one start: Fisher scoring to get close, then optax's L-BFGS to finish."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax

from fitting.problem.assembly import FitProblem
from fitting.problem.objective import Derivatives
from fitting.problem.runner import SEARCH
from fitting.problem.space import Space

_RIDGE = 1e-3  # curvature below this, per unit of u squared, counts as flat
_REACH = 2.0  # the longest step in any one u
_TRUSTED = 0.3  # units: how far a search may go before its steps are checked again
_LBFGS = optax.scale_by_lbfgs(memory_size=20, scale_init_precond=False)
_direction = jax.jit(_LBFGS.update)


class Surface(NamedTuple):
    """A function of x, and the same with its gradient and a positive approximate Hessian.

    `bend(x, trial)` is what the model's curvature between the two adds to the gradient.
    """

    value: Callable[[np.ndarray], float]
    local: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]
    bend: Callable[[np.ndarray, np.ndarray], np.ndarray] = lambda x, _: np.zeros(len(x))


class Point(NamedTuple):
    x: np.ndarray
    value: float
    promise: float  # how much lower the local quadratic model says that one can go
    iterations: int


def surface(
    problem: FitProblem, rtol: float, persist: bool = False, frugal: bool = False
) -> Surface:
    """Unless it must `persist`, or the model is stiff, points that need the stiff solver fail.

    If it is `frugal`, so do those that need far more steps than the model's own values. A surface
    remembers where it has been, so each thread needs its own.
    """
    objective, persist = problem.objective, persist or problem.stiff
    if frugal:
        objective = objective.frugal(problem.space.start)
    if rtol >= SEARCH:
        objective = objective.trusting(_TRUSTED * problem.space.unit)

    @functools.lru_cache(4)
    def derivatives(x: bytes) -> Derivatives:
        return objective.differentiate(np.frombuffer(x), rtol, persist=persist)

    def bend(x: np.ndarray, trial: np.ndarray) -> np.ndarray:
        here, there = derivatives(x.tobytes()), objective.evaluate(trial, rtol, persist=persist)
        each = zip(here.expected, there.expected, here.jacobians, here.precisions, strict=True)
        return np.sum([(w * (b - a - j @ (trial - x))) @ j for a, b, j, w in each], axis=0)

    def local(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        found = derivatives(x.tobytes())
        return (
            found.objective,
            found.gradient,
            found.information + problem.parameters.prior.precision,
        )

    return Surface(lambda x: objective.evaluate(x, rtol, persist=persist).objective, local, bend)


def local_model(
    surface: Surface, space: Space, u: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, gradient and approximate Hessian in u."""
    x, slope = space.close(u)
    value, gradient, hessian = surface.local(x)
    # A parameter pressed against its bound gets the curvature of the logistic curve, so that it
    # nears the bound steadily and does not hold the others back.
    bend = np.where(space.bounded, gradient * slope * -np.tanh(u / 2), 0.0)
    hessian = hessian * np.outer(slope, slope) + np.diag(np.maximum(bend, 0.0) + _RIDGE)
    finite = np.isfinite(value) and np.isfinite(hessian).all()
    return (float(value) if finite else np.inf), gradient * slope, hessian


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(matrix))
    balanced = matrix / np.outer(scale, scale) + 1e-14 * np.eye(len(scale))
    return np.linalg.solve(balanced, vector / scale) / scale


def whitening(hessian: np.ndarray) -> np.ndarray:
    """Columns along which the curvature is about 1."""
    sizes, axes = np.linalg.eigh(hessian)
    return axes / np.sqrt(np.maximum(sizes, _RIDGE) + 0.1)[None, :]


def _curved(
    surface: Surface, space: Space, u: np.ndarray, step: np.ndarray, damped: np.ndarray
) -> np.ndarray:
    """The step, turned to follow a curved valley, at the cost of no new Jacobian.

    This is the geodesic acceleration of Transtrum and Sethna (2012), arXiv:1201.5885.
    """
    (x, slope), trial = space.close(u), space.close(u + step)[0]
    pull = surface.bend(x, trial) + surface.local(x)[2] @ (trial - x - slope * step)
    turn = -_solve(damped, slope * pull)
    return step + turn if np.linalg.norm(turn) < np.linalg.norm(step) else step


def score(surface: Surface, space: Space, x: np.ndarray, most: int, tolerance: float) -> Point:
    """Damped Fisher scoring, which is Levenberg–Marquardt for a likelihood."""
    u, damping, history = space.open(x), 1.0, []
    value, promise = np.inf, np.inf
    for _ in range(most):
        value, gradient, hessian = local_model(surface, space, u)
        if np.isinf(value):
            break
        history.append(value)
        x, promise = space.close(u)[0], gradient @ _solve(hessian, gradient) / 2
        if promise < tolerance or (len(history) > 8 and history[-9] - value < tolerance):
            break
        for _ in range(40):
            damped = hessian + damping * np.eye(len(u))
            step = -_solve(damped, gradient)
            if np.abs(step).max() <= _REACH:
                promised = -(gradient @ step + step @ hessian @ step / 2)
                gain = value - surface.value(space.close(u + step)[0])
                if -np.inf < gain < 0.7 * promised:
                    curved = _curved(surface, space, u, step, damped)
                    if (more := value - surface.value(space.close(u + curved)[0])) > gain:
                        step, gain = curved, more
                if gain > 0:
                    break
            damping = max(4 * damping, _RIDGE)
        else:
            break
        damping *= max(0.2, 1 - (2 * min(gain / promised, 1.0) - 1) ** 3)
        u = u + step
    return Point(x, history[-1] if history else np.inf, promise, len(history))


def polish(surface: Surface, space: Space, x: np.ndarray, most: int, tolerance: float) -> Point:
    """L-BFGS in coordinates whitened by the Fisher information, which learns what that leaves out.

    The promise is the lesser of Fisher's and, once it has seen enough steps, L-BFGS's own.
    """
    u = space.open(x)
    value, gradient, hessian = local_model(surface, space, u)
    if np.isinf(value):
        return Point(x, value, np.inf, 0)
    whiten = whitening(hessian)
    z, count, promise = np.zeros(len(u)), 0, np.inf
    state, promises = _LBFGS.init(z), []
    while count < most:
        count += 1
        direction, state = _direction(whiten.T @ gradient, state, z)
        direction = -np.asarray(direction)
        descent = gradient @ whiten @ direction
        promises.append(-descent / 2 if descent < 0 else np.inf)
        learned = max(promises[-5:]) if count > 5 else np.inf
        promise = min(gradient @ _solve(hessian, gradient) / 2, 10 * learned)
        if promise < tolerance:
            break
        if not descent < 0:
            state, direction = _LBFGS.init(z), -whiten.T @ gradient
            descent = gradient @ whiten @ direction
        length = min(1.0, _REACH / np.abs(whiten @ direction).max())
        for _ in range(20):
            trial = u + length * whiten @ direction
            if surface.value(space.close(trial)[0]) < value + 1e-4 * length * descent:
                break
            length /= 3
        else:
            break
        if np.isinf((found := local_model(surface, space, trial))[0]):
            break
        u, z, (value, gradient, hessian) = trial, z + length * direction, found
    return Point(space.close(u)[0], value, promise, count)


def released(surface: Surface, space: Space, x: np.ndarray) -> np.ndarray | None:
    """x with any parameter that is stuck on a bound, but pulled inwards, moved off it."""
    u, inwards = space.open(x), surface.local(x)[1]
    stuck = space.on_bound(x) & (inwards * u > 0) & (np.abs(inwards) * space.unit > 0.05)
    return space.close(np.where(stuck, np.sign(u) * 3.0, u))[0] if stuck.any() else None
