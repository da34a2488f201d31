"""Damped Fisher scoring, which is Levenberg–Marquardt for a likelihood.

Each step solves (H + λI) δ = −g, where g is the gradient and H the Fisher information plus the
priors' precision. The damping λ falls when a step gains about what the quadratic model predicted,
and rises when it fails.
"""

from typing import NamedTuple

import numpy as np

from .surfaces import Local, Surface

_LEAST_CURVATURE = 1e-3  # added to H, so that a flat direction has a step of finite length
_LONGEST = 2.0  # a step in any one coordinate
_POOR = 0.7  # of the predicted decrease
_STALL = 5  # steps
_MOST_TRIES = 20  # of one step, with ever more damping


class Point(NamedTuple):
    """Where a descent ended."""

    u: np.ndarray
    value: float
    decrease: float  # that one more Newton step predicts: half the squared Newton decrement
    history: tuple[float, ...] = ()  # the value before each iteration, and at the end


def solve(hessian: np.ndarray, vector: np.ndarray, damping: float = 0.0) -> np.ndarray:
    matrix = hessian + (_LEAST_CURVATURE + damping) * np.eye(len(vector))
    scale = np.sqrt(np.diag(matrix))
    balanced = matrix / np.outer(scale, scale) + 1e-14 * np.eye(len(scale))
    return np.linalg.solve(balanced, vector / scale) / scale


def point_at(u: np.ndarray, local: Local) -> Point:
    if not (np.isfinite(local.value) and np.isfinite(local.hessian).all()):
        return Point(u, np.inf, np.inf)
    return Point(u, local.value, local.gradient @ solve(local.hessian, local.gradient) / 2)


def _step(
    surface: Surface, u: np.ndarray, local: Local, damping: float
) -> tuple[np.ndarray, float] | None:
    """A step that lowers the value, if there is one, and the damping for the next."""
    value, gradient, hessian = local
    for _ in range(_MOST_TRIES):
        step = -solve(hessian, gradient, damping)
        if np.abs(step).max() <= _LONGEST:
            predicted = -(gradient @ step + step @ hessian @ step / 2)
            gain = value - surface.value(u + step)
            if -np.inf < gain < _POOR * predicted:
                # Geodesic acceleration turns the step along a curved valley, with no new Jacobian
                # (Transtrum and Sethna, 2012, arXiv:1201.5885).
                turn = -solve(hessian, surface.second_order(u, step), damping)
                short = np.linalg.norm(turn) < np.linalg.norm(step)
                if short and (turned := value - surface.value(u + step + turn)) > gain:
                    step, gain = step + turn, turned
            if gain > 0:  # Nielsen's rule (1999)
                return step, damping * max(0.2, 1 - (2 * min(gain / predicted, 1.0) - 1) ** 3)
        damping = max(4 * damping, _LEAST_CURVATURE)
    return None


def score(surface: Surface, u: np.ndarray, most: int, tolerance: float) -> Point:
    """Up to `most` steps from u, until the decrease is below the `tolerance`.

    That is the one predicted for the next step, or else ten times that of the last few steps.
    """
    local, damping = surface.local(u), 1.0
    point = point_at(u, local)
    history = [point.value]
    while len(history) <= most and tolerance <= point.decrease < np.inf:
        if (taken := _step(surface, point.u, local, damping)) is None:
            break
        step, damping = taken
        local = surface.local(point.u + step)
        if np.isinf((following := point_at(point.u + step, local)).value):
            break
        point = following
        history.append(point.value)
        if len(history) > _STALL and history[-1 - _STALL] - point.value < tolerance / 10:
            break
    return point._replace(history=tuple(history))
