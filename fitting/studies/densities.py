"""The posterior of a fit as a plain JAX function, for any sampler."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logit

from fitting.problem.assembly import FitProblem
from fitting.problem.space import LOOSE, Space
from fitting.result import Fit
from seasonal import InputError, Parameter, Prior
from seasonal.internal import unknown

Priors = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class LogDensity:
    """Call it on an unconstrained vector u. `position` is the fit's estimate, as such a vector."""

    position: np.ndarray
    _problem: FitProblem
    _priors: dict[str, Callable[[Array], Array]]
    _limits: tuple[np.ndarray, np.ndarray]  # of the coordinates: their ranges, and priors' supports
    _halvings: int | None = None  # of fixed steps, if those are taken in place of adaptive ones

    def coordinates(self, u: Any, xp: Any = jnp) -> tuple[Any, Any]:
        """The fit's coordinates at u, and the size of their derivatives."""
        (low, high), unit = self._limits, self._problem.space.unit
        both, one = np.isfinite(high - low), np.isfinite(low) != np.isfinite(high)
        edge, sign = np.where(np.isfinite(low), low, high), np.where(np.isfinite(low), 1.0, -1.0)
        edge, width = np.where(both | one, edge, 0.0), np.where(both, high - low, unit)
        share, rest = xp.exp(-xp.logaddexp(0, -u)), xp.exp(-xp.logaddexp(0, u))
        x = edge + width * xp.where(both, share, xp.where(one, sign * xp.logaddexp(0, u), u))
        return x, width * xp.where(both, share * rest, xp.where(one, share, 1.0))

    def constrain(self, u: Array) -> dict[str, Array]:
        """The parameters' values at u."""
        return self._problem.space.scales.values(self.coordinates(u)[0])

    def __call__(self, u: Array) -> Array:
        problem, space = self._problem, self._problem.space
        x, slope = self.coordinates(u)
        total = jnp.sum(jnp.log(slope / space.width))
        chosen, values = space.layout.mask(self._priors), self.constrain(u)
        total += sum(jnp.sum(prior(values[name])) for name, prior in self._priors.items())
        # A chosen prior takes the place of the fit's own, which the objective holds.
        own = ((x - space.prior_mean) / space.prior_sd) ** 2 / 2
        total += jnp.sum(jnp.where(chosen, space.scales.log_slope(x) + own, 0.0))
        loose = ~(space.bounded | chosen) & problem.parameters.flat
        total -= jnp.sum(jnp.where(loose, ((x - space.start) / (LOOSE * space.unit)) ** 2 / 2, 0.0))
        total -= problem.objective.pure(self._halvings)(x)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)


def _density(name: str, parameter: Parameter) -> Callable[[Array], Array]:
    """The log density of a parameter's value under its `Prior`."""
    space = Space.of({name: parameter})

    def density(value: Array) -> Array:
        x = space.scales.coordinate(jnp.ravel(value))
        return -(((x - space.prior_mean) / space.prior_sd) ** 2) / 2 - space.scales.log_slope(x)

    return density


def _limits(space: Space, priors: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The range of each coordinate, cut to the support of a NumPyro distribution."""
    least, most = space.natural(space.low), space.natural(space.high)
    low, high = least.copy(), most.copy()
    for name, prior in priors.items():
        support, part = getattr(prior, "support", None), space.layout.slices[name]
        while hasattr(support, "base_constraint"):
            support = getattr(support, "base_constraint", None)
        low[part] = np.maximum(low[part], np.ravel(getattr(support, "lower_bound", -np.inf)))
        high[part] = np.minimum(high[part], np.ravel(getattr(support, "upper_bound", np.inf)))
        if np.any(low[part] >= high[part]):
            raise InputError(
                f"The prior of {name!r} lies outside its range. Change the prior, or fit again "
                "with other bounds."
            )
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            np.where(low > least, space.scales.coordinate(low, np), space.low),
            np.where(high < most, space.scales.coordinate(high, np), space.high),
        )


def _position(space: Space, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The u whose coordinates are x, or else just inside their limits."""
    both, one = np.isfinite(high - low), np.isfinite(low) != np.isfinite(high)
    with np.errstate(invalid="ignore"):
        share = np.clip((x - low) / (high - low), 1e-3, 1 - 1e-3)
        inside = np.maximum(np.minimum(x - low, high - x) / space.unit, 1e-3)
        return np.where(
            both, logit(share), np.where(one, inside + np.log(-np.expm1(-inside)), x / space.unit)
        )


def log_density(fit: Fit, priors: Priors = None) -> LogDensity:
    """The log posterior of a fit's free parameters, up to a constant, for any sampler.

    Args:
        fit: a result whose model is at hand.
        priors: in place of the fit's own for some parameters: a `Prior`, a NumPyro distribution or
            a function that gives the log density of a value. It is cut to the parameter's range,
            and a distribution's support holds too.
            One with no prior at all is uniform on its range (on the logarithm, if that is
            positive), or a wide normal about its default if it has no range.

    Returns:
        A `LogDensity`: a JAX function of one unconstrained vector.
    """
    fit._require_likelihoods()
    problem = fit._problem
    functions: dict[str, Any] = {}
    for name, prior in (priors or {}).items():
        if name not in problem.parameters.declared:
            raise unknown("free parameter", name, problem.parameters.declared)
        if fit.common and any(label.split("[")[0] == name for label in fit.common.labels):
            raise InputError(
                f"The prior of {name!r} was learned from other locations. To change it, pool them "
                "again with priors= or --prior."
            )
        functions[name] = getattr(prior, "log_prob", prior)
        if isinstance(prior, Prior):
            functions[name] = _density(
                name, replace(problem.parameters.declared[name], prior=prior)
            )
        if not callable(functions[name]):
            raise InputError(
                f"The prior of {name!r} must be a Prior, a NumPyro distribution or a function."
            )
    limits = _limits(problem.space, priors or {})
    density = LogDensity(_position(problem.space, fit._x, *limits), problem, functions, limits)
    for name, value in density.constrain(jnp.asarray(density.position)).items():
        if name in functions and not np.isfinite(functions[name](value)).all():
            raise InputError(
                f"The prior of {name!r} is 0 at its estimate, where sampling starts. Give it as a "
                "NumPyro distribution, whose support is known, or fit again with bounds inside it."
            )
    return density
