"""How an observation scatters about its expected value: density, variance and sampler in one."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, xlogy
from jax.scipy.stats import norm

from seasonal import Parameter

Values = Mapping[str, Any]
"""The free parameters by name, and any fixed ones that the observations read."""

_SLIVER = 1e-12  # keeps a share off 0 and 1, where its logarithm is infinite
_RESOLUTION = 1e-5  # of the data's size: sigma stays above the solver's error on exact data


class Likelihood(eqx.Module):
    dispersion: ClassVar[Parameter | None] = None  # estimated beside the model's parameters
    counts: ClassVar[bool] = True  # whether its errors grow with their mean
    whole_numbers: ClassVar[bool] = True

    key: str = eqx.field(static=True, default="dispersion", kw_only=True)  # the dispersion's name

    @property
    def reads(self) -> tuple[str, ...]:
        """The parameters that it depends on, other than through the mean."""
        return () if self.dispersion is None else (self.key,)

    @abc.abstractmethod
    def log_probability(self, y: Any, mean: Any, values: Values) -> Array: ...

    @abc.abstractmethod
    def variance(self, mean: Any, values: Values) -> Any: ...

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray: ...

    def centre(self, mean: np.ndarray, values: Values) -> np.ndarray:
        """The mean of an observation. A user's density may put that elsewhere."""
        return mean

    def residuals(self, y: Any, mean: Any, values: Values) -> np.ndarray:
        return (y - mean) / np.sqrt(self.variance(mean, values))

    def precision(self, y: Any, mean: Any, values: Values) -> Any:
        """How much each row says about its mean: its weight in the Fisher information."""
        return 1 / self.variance(mean, values)

    def guess(self, y: np.ndarray, mean: np.ndarray) -> dict[str, float]:
        """A moment estimate of the dispersion, if there is one."""
        return {}


class Poisson(Likelihood):
    def log_probability(self, y: Any, mean: Any, values: Values) -> Array:
        return xlogy(y, mean) - mean - gammaln(y + 1)

    def variance(self, mean: Any, values: Values) -> Any:
        return mean

    def draw(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray:
        return rng.poisson(np.minimum(mean, 1e15)).astype(float)


class NegativeBinomial(Likelihood):
    dispersion: ClassVar = Parameter(
        10.0, "", "negative binomial size k; variance = μ + μ²/k", (0.01, 1e6)
    )

    def log_probability(self, y: Any, mean: Any, values: Values) -> Array:
        k = values[self.key]
        ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
        return ways - k * jnp.log1p(mean / k) + xlogy(y, mean / (mean + k))

    def variance(self, mean: Any, values: Values) -> Any:
        return mean + mean**2 / values[self.key]

    def draw(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray:
        k = values[self.key]
        return Poisson().draw(rng, mean * rng.gamma(k, 1 / k, mean.shape), values)

    def guess(self, y: np.ndarray, mean: np.ndarray) -> dict[str, float]:
        excess = np.sum((y - mean) ** 2 - mean) / np.sum(mean**2)
        return {self.key: float(np.clip(1 / max(excess, 1e-4), 0.1, 1e4))}


class Squares(Likelihood):
    """Normal errors of one size throughout."""

    size: Any  # of a typical observation

    dispersion: ClassVar = Parameter(1.0, "cases", "standard deviation of the errors")
    counts: ClassVar = False
    whole_numbers: ClassVar = False

    def log_probability(self, y: Any, mean: Any, values: Values) -> Array:
        spread = self.variance(mean, values)
        return -((y - mean) ** 2 / spread + jnp.log(2 * jnp.pi * spread)) / 2

    def variance(self, mean: Any, values: Values) -> Any:
        return values[self.key] ** 2 + (_RESOLUTION * self.size) ** 2 + 0 * mean

    def draw(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray:
        return rng.normal(mean, values[self.key])

    def guess(self, y: np.ndarray, mean: np.ndarray) -> dict[str, float]:
        error = np.sqrt(np.mean((y - mean) ** 2))
        return {self.key: float(error + _RESOLUTION * np.abs(y).mean())}


class Binomial(Likelihood):
    """The share who are positive among those `examined`, who need not be a whole number."""

    examined: Any

    def log_probability(self, y: Any, mean: Any, values: Values) -> Array:
        n, k, share = self.examined, self.examined * y, jnp.clip(mean, _SLIVER, 1 - _SLIVER)
        ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        return ways + k * jnp.log(share) + (n - k) * jnp.log1p(-share)

    def variance(self, mean: Any, values: Values) -> Any:
        share = mean.clip(_SLIVER, 1 - _SLIVER)
        return share * (1 - share) / self.examined

    def draw(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray:
        n = np.ceil(self.examined).astype(int)
        return rng.binomial(n, mean) / n


class Positives(Binomial):
    """The same, for their number in place of their share."""

    def log_probability(self, y: Any, mean: Any, values: Values) -> Array:
        return super().log_probability(y / self.examined, mean / self.examined, values)

    def variance(self, mean: Any, values: Values) -> Any:
        return self.examined**2 * super().variance(mean / self.examined, values)

    def draw(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray:
        return self.examined * super().draw(rng, np.minimum(mean / self.examined, 1.0), values)


class Normal(Likelihood):
    """Normal errors whose size is known for each row."""

    sd: Any

    counts: ClassVar = False
    whole_numbers: ClassVar = False

    def log_probability(self, y: Any, mean: Any, values: Values) -> Array:
        return norm.logpdf(y, mean, self.sd)

    def variance(self, mean: Any, values: Values) -> Any:
        return self.sd**2 + 0 * mean

    def draw(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray:
        return rng.normal(mean, self.sd)


def typical(y: np.ndarray) -> np.float64:
    return np.float64(y.mean() if y.any() else 1.0)


def named(name: str, y: np.ndarray, key: str = "dispersion") -> Likelihood:
    """The likelihood that a user's choice stands for, for the counts `y`.

    A "custom" one was not saved. Poisson's stands in, so that the model can still be run.
    """
    if name == "squares":
        return Squares(typical(y), key=key)
    return NegativeBinomial(key=key) if name == "negbin" else Poisson()
