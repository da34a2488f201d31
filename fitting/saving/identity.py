"""Tell whether a user's model is the one that made a saved result, by running it again.

Code is never saved, and a digest of it would change with every comment or version of JAX.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fitting.estimation import thresholds
from fitting.estimation.course import Course
from fitting.running.quiet import quietly
from seasonal import InputError
from seasonal.internal import structure_of

if TYPE_CHECKING:
    from fitting.result import Fit

_SAME = 1e-3  # relative; well above the error of any release's solver


def _pairs(fit: "Fit") -> Iterator[tuple[str, Any, Any]]:
    """Each saved result, with what this model gives for it."""
    problem, x = fit._problem, fit._x
    yield "expected cases", fit.fitted, problem.expected_cases(x)
    if fit.outputs:
        labels = structure_of(problem.model).output_layout.labels
        means = dict(zip(labels, Course(problem)(x).outputs.mean(axis=0), strict=True))
        for name, estimate in fit.outputs.items():
            yield f"mean {name}", estimate.value, means.get(name, np.nan)
    # A result whose R0 is refused today may have been saved before its fault was noticed.
    if np.isfinite(fit.r0) and np.isfinite(r0 := problem.r0(x)):
        yield "R0", fit.r0, r0


def require_same_results(fit: "Fit") -> None:
    with quietly():
        for what, saved, now in _pairs(fit):
            if not np.allclose(now, saved, rtol=_SAME, atol=_SAME**2 * np.max(np.abs(saved))):
                raise InputError(
                    f"This is not the model that was fitted: at the saved estimates it gives other "
                    f"{what} ({np.mean(now):.4g} against {np.mean(saved):.4g}). Pass the model "
                    "that the result was made with, fit again, or load it without a model to read "
                    "it."
                )


def require_same_likelihood(fit: "Fit") -> None:
    fit._require_likelihoods()
    problem = fit._problem
    with quietly():
        at_optimum = problem.objective.evaluate(problem.space.coordinates(fit.optimum))
    now = problem.reported_scale * at_optimum.objective
    if not abs(now - fit.objective) < thresholds.SOLVER_SHIFT:
        raise InputError(
            f"This is not the likelihood that was fitted: it makes the objective {now:.6g}, "
            f"against {fit.objective:.6g}. Pass the one that the result was made with."
        )
