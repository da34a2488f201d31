"""A seasonal term, a slow drift or a covariate's effect, on any parameter of any model."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._core.names import Namespace
from ._core.structure import Scaling
from .errors import InputError, whole_number
from .model import Model
from .parameters import Parameter


@dataclass(frozen=True)
class _Season:
    name: str
    period: float

    def __call__(self, t: Array, p: Namespace) -> Array:
        return season_factor(p[self.name], 2 * math.pi * t / self.period)


@dataclass(frozen=True)
class _Drift:
    name: str
    period: float
    start: float  # the time of the first level

    def __call__(self, t: Array, p: Namespace) -> Array:
        return jnp.exp(drift_level(p[self.name], (t - self.start) / self.period))


@dataclass(frozen=True)
class _Effect:
    name: str
    covariate: str

    def __call__(self, t: Array, p: Namespace, env: Namespace) -> Array:
        return jnp.exp(p[self.name] * env[self.covariate])


def season_factor(coefficients: Array | np.ndarray, angle: ArrayLike, xp: ModuleType = jnp) -> Any:
    """exp(Σₖ aₖ·cos(k·angle) + bₖ·sin(k·angle)), from the rows (aₖ, bₖ)."""
    cos, sin = xp.cos(angle), xp.sin(angle)
    c, s, total = cos, sin, xp.zeros(())
    for a, b in coefficients:  # each harmonic follows from the last, by adding angles
        total, c, s = total + a * c + b * s, c * cos - s * sin, s * cos + c * sin
    return xp.exp(total)


def drift_level(levels: Any, years: ArrayLike, xp: ModuleType = jnp) -> Any:
    """The drift at a time in years: lines between the yearly levels, and flat outside them."""
    years = xp.clip(years, 0, len(levels) - 1)
    year = xp.minimum(years.astype(int), len(levels) - 2)
    return levels[year] + (years - year) * (levels[year + 1] - levels[year])


def with_season(model: Model, parameter: str, harmonics: int = 2) -> Model:
    """Multiply a parameter by exp(Σₖ aₖ·cos(2πkt/ω) + bₖ·sin(2πkt/ω)).

    The new parameter `<parameter>_season` holds one row (aₖ, bₖ) for each harmonic, at first 0.

    Args:
        model: any `Model`.
        parameter: the name of the parameter to multiply.
        harmonics: how many terms the sum has.

    Returns:
        A new `Model` with the added parameter.

    Example:
        >>> import seasonal as sn
        >>> sn.with_season(sn.models.thermal(), "alpha").params["alpha_season"].shape
        (2, 2)
    """
    name = f"{parameter}_season"
    value = np.zeros((whole_number("harmonics", harmonics), 2))
    term = Parameter(value, "", f"log seasonal factor on {parameter}")
    return model.scaled(_Season(name, model.period), parameters=parameter, params={name: term})


def with_drift(model: Model, parameter: str, years: int) -> Model:
    """Multiply a parameter by exp(d(t)), where d is linear between one level each 1 January.

    The new parameter `<parameter>_drift` holds the `years + 1` levels from the year of t = 0 on,
    at first 0. Outside them d is flat. R0 exists only while all the levels are equal.

    Args:
        model: any `Model`.
        parameter: the name of the parameter to multiply.
        years: how many years the drift spans.

    Returns:
        A new `Model` with the added parameter.

    Example:
        >>> import seasonal as sn
        >>> sn.with_drift(sn.models.thermal(), "alpha", 3).params["alpha_drift"].shape
        (4,)
    """
    return with_drift_from(model, parameter, years, 0.0)


def with_drift_from(model: Model, parameter: str, years: int, day: float) -> Model:
    """The same with the first level on this `day`, counted from 1 January of the origin's year."""
    name, structure = f"{parameter}_drift", model._structure
    term = Parameter(np.zeros(whole_number("years", years) + 1), "", f"log drift in {parameter}")
    factor = _Drift(name, model.period, (day - structure.lead) / structure.unit)
    return model.scaled(factor, parameters=parameter, params={name: term})


def with_effect(model: Model, parameter: str, covariate: str) -> Model:
    """Multiply a parameter by exp(coefficient × covariate).

    Args:
        model: any `Model`.
        parameter: the one to multiply. Its own value is then that at a covariate of 0.
        covariate: the name of a driver in the climate, which may be the temperature or rainfall.

    Returns:
        A new `Model`, whose parameter `<parameter>_by_<covariate>` is the coefficient, at first 0.

    Example:
        >>> import seasonal as sn
        >>> sn.with_effect(sn.models.thermal(), "alpha", "nets").params["alpha_by_nets"]
        0.0
    """
    if not isinstance(covariate, str) or not covariate:
        raise InputError(f"`covariate` must be the name of a driver, not {covariate!r}.")
    name, what = (
        f"{parameter}_by_{covariate}",
        f"log factor on {parameter}, per unit of {covariate}",
    )
    model = model._with_parameters({name: Parameter(0.0, "", what, (-math.inf, math.inf))})
    return model._with_scalings(
        (Scaling("parameter", parameter, (covariate,)),), _Effect(name, covariate)
    )


def has_term(model: Model, name: str) -> bool:
    """Whether the parameter `name` came from `with_season` or `with_drift`."""
    factors = model._added.factors
    return any(isinstance(f, _Season | _Drift) and f.name == name for f in factors)
