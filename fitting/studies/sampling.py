"""The posterior as a plain JAX function, and NUTS on it through NumPyro."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.estimation.course import Course
from fitting.problem.assembly import FitProblem
from fitting.problem.space import LOOSE, Space
from fitting.result import Fit
from fitting.running.quiet import quietly
from fitting.running.threads import side_by_side
from seasonal import InputError, Parameter, Prior, SeasonalWarning, r0
from seasonal.internal import import_extra, structure_of, unknown

Priors = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class LogDensity:
    """Call it on an unconstrained vector u. `position` is the fit's optimum, as such a vector."""

    position: np.ndarray
    _problem: FitProblem
    _priors: dict[str, Callable[[Array], Array]]

    def constrain(self, u: Array) -> dict[str, Array]:
        """The parameters' values at u."""
        return self._problem.space.scales.values(self._problem.space.close(u, jnp)[0])

    def __call__(self, u: Array) -> Array:
        problem, space = self._problem, self._problem.space
        x, _ = space.close(u, jnp)
        total = jnp.sum(jnp.where(space.bounded, -jnp.logaddexp(0, u) - jnp.logaddexp(0, -u), 0.0))
        chosen, values = space.layout.mask(self._priors), self.constrain(u)
        total += sum(jnp.sum(prior(values[name])) for name, prior in self._priors.items())
        # A chosen prior takes the place of the fit's own, which the objective holds.
        own = ((x - space.prior_mean) / space.prior_sd) ** 2 / 2
        total += jnp.sum(jnp.where(chosen, space.scales.log_slope(x) + own, 0.0))
        loose = ~(space.bounded | chosen | space.has_prior | problem.parameters.in_terms)
        total -= jnp.sum(jnp.where(loose, ((x - space.start) / (LOOSE * space.unit)) ** 2 / 2, 0.0))
        total -= problem.objective.traced(x)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)


def _density(name: str, parameter: Parameter) -> Callable[[Array], Array]:
    """The log density of a parameter's value under its `Prior`."""
    space = Space.of({name: parameter})

    def density(value: Array) -> Array:
        x = space.scales.coordinate(jnp.ravel(value))
        return -(((x - space.prior_mean) / space.prior_sd) ** 2) / 2 - space.scales.log_slope(x)

    return density


def log_density(fit: Fit, priors: Priors = None) -> LogDensity:
    """The log posterior of a fit's free parameters, up to a constant, for any sampler.

    Args:
        fit: a result whose model is at hand.
        priors: in place of the fit's own for some parameters: a `Prior`, a NumPyro distribution or
            a function that gives the log density of a value. It is cut to the parameter's range.
            One with no prior at all is uniform on its range (on the logarithm, if that is
            positive), or a wide normal about its default if it has no range.

    Returns:
        A `LogDensity`: a JAX function of one unconstrained vector.
    """
    problem, laplace = fit._problem, fit._laplace
    functions: dict[str, Any] = {}
    for name, prior in (priors or {}).items():
        if name not in problem.parameters.declared:
            raise unknown("free parameter", name, problem.parameters.declared)
        functions[name] = getattr(prior, "log_prob", prior)
        if isinstance(prior, Prior):
            functions[name] = _density(
                name, replace(problem.parameters.declared[name], prior=prior)
            )
        if not callable(functions[name]):
            raise InputError(
                f"The prior of {name!r} must be a Prior, a NumPyro distribution or a function."
            )
    return LogDensity(laplace.space.open(laplace.x, margin=1e-3), problem, functions)


def _at_draws(function: Callable[[np.ndarray], Any], xs: np.ndarray) -> np.ndarray:
    """A function of the coordinates at each draw of each chain."""
    first, *rest = xs.reshape(-1, xs.shape[-1])
    values = np.array([function(first), *side_by_side(function, rest)])
    return values.reshape(*xs.shape[:2], *values.shape[1:])


def sample(
    fit: Fit,
    priors: Priors = None,
    *,
    draws: int = 500,
    warmup: int = 500,
    chains: int = 2,
    seed: int = 0,
) -> Any:
    """Draw from `log_density` with NUTS. The ArviZ result also holds `r0` and each output's mean.

    It needs the `bayes` extra. A warning reports divergences, or chains that have not mixed.

    Args:
        fit, priors: as in `log_density`.
        draws, warmup: the draws that each chain keeps, and those that it first spends on tuning.
        chains, seed: how many chains, and the seed of their random numbers.

    Returns:
        ArviZ data, with the draws in `posterior`.
    """
    infer, arviz = import_extra("numpyro.infer", "bayes"), import_extra("arviz", "bayes")
    density, laplace, problem = log_density(fit, priors), fit._laplace, fit._problem
    # The sampler works where the Laplace approximation is a unit normal, so it adapts quickly.
    slope = laplace.space.close(density.position)[1]
    root = laplace.root_within_ranges / slope[:, None]
    root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True) / 1.5, 1.0)
    kernel = infer.NUTS(
        potential_fn=lambda z: -density(density.position + root @ z),
        dense_mass=len(root) ** 2 <= warmup,  # a short warm-up cannot learn many correlations
        max_tree_depth=8,
    )
    run = infer.MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)

    def chain(key: Array) -> tuple[Array, Array]:
        start, steps = jax.random.split(key)
        run.run(
            steps,
            init_params=0.3 * jax.random.normal(start, (len(root),)),
            extra_fields=("diverging",),
        )
        return run.get_samples(), run.get_extra_fields()["diverging"]

    with quietly():
        keys = jax.random.split(jax.random.key(seed), chains)
        runs = side_by_side(jax.jit(chain).lower(keys[0]).compile(), keys)
        z, diverging = map(np.array, zip(*runs, strict=True))
        xs = laplace.space.close(density.position + z @ root.T)[0]
        numbers = _at_draws(
            lambda x: r0(
                problem.model, problem.parameters.periodic(x), problem.climate, throw=False
            ),
            xs,
        )
    posterior = {**laplace.space.layout.unpack(laplace.space.natural(xs)), "r0": numbers}
    if (outputs := structure_of(problem.model).output_layout).size:
        course = Course(problem)
        means = _at_draws(lambda x: course(x).outputs.mean(axis=0), xs)
        posterior = outputs.unpack(means) | posterior
    groups = {"posterior": posterior, "sample_stats": {"diverging": diverging}}
    data = (
        arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
    )

    problems = [f"{diverging.sum()} draws diverged"] if diverging.any() else []
    if (
        chains > 1
        and (
            worst := max(
                float(v.max())
                for v in arviz.rhat(
                    data, var_names=list(problem.parameters.declared)
                ).data_vars.values()
            )
        )
        > 1.05
    ):
        problems.append(f"R-hat reaches {worst:.2f}")
    if problem.slack > 1:
        problems.append(
            "the residuals break the likelihood's assumptions, so the posterior is too narrow"
        )
    if problems:
        message = (
            f"Do not trust this sample yet: {'; '.join(problems)}. "
            "Run longer, add priors or improve the model."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=2)
    return data
