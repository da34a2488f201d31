"""NUTS on a fit's posterior, through NumPyro."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from fitting.estimation.course import Course
from fitting.problem.assembly import FitProblem
from fitting.problem.runner import POLISH, SEARCH
from fitting.result import Fit
from fitting.running.quiet import quietly
from seasonal import SeasonalWarning
from seasonal.internal import import_extra, progress_bar, side_by_side, structure_of, whole_number

from .densities import LogDensity, Priors, log_density

_STEP_ERROR = 0.1  # the most that the steps may distort the log density from one draw to another


def _at_draws(function: Callable[[np.ndarray], Any], xs: np.ndarray) -> np.ndarray:
    """A function of the coordinates at each draw of each chain."""
    values = np.array(side_by_side(function, xs.reshape(-1, xs.shape[-1])))
    return values.reshape(*xs.shape[:2], *values.shape[1:])


def _whitening(fit: Fit, density: LogDensity) -> np.ndarray:
    """Axes along which the Laplace approximation is a unit normal, so that NUTS adapts quickly."""
    slope = density.coordinates(density.position, np)[1]
    space = fit._problem.space
    u = space.open(fit._x, margin=1e-3)
    root = fit._posterior.root(u) * (space.slope(u) / slope)[:, None]
    return root / np.maximum(np.linalg.norm(root, axis=1, keepdims=True) / 1.5, 1.0)


def _halvings(problem: FitProblem, xs: np.ndarray) -> int | None:
    """The halvings of fixed steps that suit all these points; None if one needs adaptive steps."""
    found = [problem.objective.halvings(x, SEARCH) for x in xs]
    return None if None in found else max(n or 0 for n in found)


def _chains(
    potential: Callable[[Array], Array],
    size: int,
    warmup: int,
    draws: int,
    keys: Array,
    tick: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's draws, and which of them diverged."""
    kernel = import_extra("numpyro.infer", "bayes").NUTS(
        potential_fn=potential,
        dense_mass=size**2 <= warmup,  # a short warm-up cannot learn many correlations
        max_tree_depth=8,
        target_accept_prob=0.95,  # the ridge is a funnel near R0 = 1, and needs short steps
    )
    begin = jax.jit(lambda key: kernel.init(key, warmup, 0.3 * jax.random.normal(key, (size,))))
    states = [begin(key) for key in keys]
    step = jax.jit(lambda state: kernel.sample(state, (), {})).lower(states[0]).compile()

    def chain(state: Any) -> tuple[np.ndarray, np.ndarray]:
        visited, diverged = [], []
        for _ in range(warmup + draws):
            state = step(state)
            visited.append(np.asarray(state.z))
            diverged.append(bool(state.diverging))
            tick()
        return np.array(visited[warmup:]), np.array(diverged[warmup:])

    visited, diverged = zip(*side_by_side(chain, states), strict=True)
    return np.array(visited), np.array(diverged)


def sample(
    fit: Fit,
    priors: Priors = None,
    *,
    draws: int = 500,
    warmup: int = 500,
    chains: int = 2,
    seed: int = 0,
    progress: bool | None = None,
) -> Any:
    """Draw from `log_density` with NUTS. The ArviZ result also holds `r0` and each output's mean.

    It needs the `bayes` extra. A warning reports divergences, or chains that have not mixed.

    Args:
        fit, priors: as in `log_density`.
        draws, warmup: the draws that each chain keeps, and those that it first spends on tuning.
        chains, seed: how many chains, and the seed of their random numbers.
        progress: as in `fit`.

    Returns:
        ArviZ data, with the draws in `posterior`.
    """
    arviz = import_extra("arviz", "bayes")
    draws, chains = whole_number("draws", draws), whole_number("chains", chains)
    warmup = whole_number("warmup", warmup, 0)
    density, problem = log_density(fit, priors), fit._problem
    space, root = problem.space, _whitening(fit, density)

    def coordinates(z: np.ndarray) -> np.ndarray:
        return density.coordinates(density.position + z @ root.T, np)[0]

    with progress_bar("Sampling", chains * (warmup + draws), progress) as tick, quietly():
        halvings = _halvings(
            problem, coordinates(np.vstack([np.eye(len(root)), -np.eye(len(root))]))
        )
        quick = replace(density, _halvings=halvings)
        keys = jax.random.split(jax.random.key(seed), chains)
        z, diverging = _chains(
            lambda z: -quick(density.position + root @ z), len(root), warmup, draws, keys, tick
        )
        xs = coordinates(z)
        posterior = {**space.layout.unpack(space.natural(xs)), "r0": _at_draws(problem.r0, xs)}
    if (outputs := structure_of(problem.model).output_layout).size:
        means = Course(problem).means(xs.reshape(-1, xs.shape[-1]))
        posterior = outputs.unpack(means.reshape(chains, draws, outputs.size)) | posterior
    groups = {"posterior": posterior, "sample_stats": {"diverging": diverging}}
    data = (
        arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
    )

    problems = [f"{diverging.sum()} draws diverged"] if diverging.any() else []
    if chains > 1:
        mixing = arviz.rhat(data, var_names=list(problem.parameters.declared))
        if not (worst := np.max([v.max() for v in mixing.data_vars.values()])) <= 1.05:
            problems.append(f"R-hat reaches {worst:.2f}")
    if halvings is not None and not _step_error(problem, xs, halvings) <= _STEP_ERROR:
        problems.append("the chains went where the solver's steps are too long")
    if problems:
        message = (
            f"Do not trust this sample yet: {'; '.join(problems)}. "
            "Run longer, add priors or improve the model."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)
    return data


def _step_error(problem: FitProblem, xs: np.ndarray, halvings: int) -> float:
    """The spread, over some of the draws, of the error that fixed steps made in the log density."""
    objective, draws = problem.objective, xs.reshape(-1, xs.shape[-1])
    errors = [
        objective.on_steps(x, halvings) - objective.evaluate(x, POLISH).objective
        for x in draws[:: max(1, len(draws) // 100)]
    ]
    return float(np.std(errors))
