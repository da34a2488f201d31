"""The posterior of a fit as a plain JAX function, for any sampler."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.problem.assembly import FitProblem
from fitting.problem.space import LOOSE, Space
from fitting.result import Fit
from seasonal import InputError, Parameter, Prior
from seasonal.internal import unknown

Priors = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class LogDensity:
    """Call it on an unconstrained vector u. `position` is the fit's optimum, as such a vector."""

    position: np.ndarray
    _problem: FitProblem
    _priors: dict[str, Callable[[Array], Array]]
    _halvings: int | None = None  # of fixed steps, if those are taken in place of adaptive ones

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
        total -= problem.objective.traced(x, self._halvings)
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
