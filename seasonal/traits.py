"""Trait curves whose values and gradients are finite at every temperature and rainfall.

The named curves are those of Mordecai et al. (2013), Ecology Letters 16, 22–30, as the `thermal`
paper tabulates them. Temperatures are in °C and rates are per day.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

__all__ = [
    "SURVIVAL_FLOOR",
    "adult_survival",
    "biting_rate",
    "briere",
    "competence_percent",
    "egg_to_adult_survival",
    "eggs_per_day",
    "mortality",
    "mosquito_births",
    "mosquito_development",
    "parasite_development",
    "quadratic",
]

SURVIVAL_FLOOR = 0.01
"""Daily survival is never taken below this, so that mortality is finite."""


def briere(temperature: ArrayLike, c: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
    """c·T·(T − low)·√(high − T) where that is positive, and 0 elsewhere.

    >>> round(float(briere(25.0, 0.000203, 11.7, 42.3)), 4)
    0.2807
    """
    t = jnp.asarray(temperature, float)
    outside = (t <= jnp.maximum(low, 0.0)) | (t >= high)
    room = jnp.where(outside, 1.0, high - t)  # keeps the unused branch's gradient finite
    return jnp.where(outside, 0.0, c * t * (t - low) * jnp.sqrt(room))


def quadratic(x: ArrayLike, a: ArrayLike, b: ArrayLike, c: ArrayLike) -> Array:
    """a·x² + b·x + c where that is positive, and 0 elsewhere."""
    x = jnp.asarray(x, float)
    return jnp.maximum((a * x + b) * x + c, 0.0)


def mortality(survival: ArrayLike) -> Array:
    """The death rate −ln(survival) for a daily survival, floored at `SURVIVAL_FLOOR`."""
    return -jnp.log(jnp.maximum(survival, SURVIVAL_FLOOR))


def biting_rate(temperature: ArrayLike) -> Array:
    return briere(temperature, 0.000203, 11.7, 42.3)


def competence_percent(temperature: ArrayLike) -> Array:
    """Vector competence. It peaks at 88, so it is a percentage."""
    return quadratic(temperature, -0.54, 25.2, -206.0)


def adult_survival(temperature: ArrayLike) -> Array:
    """The probability that an adult mosquito survives a day, floored at `SURVIVAL_FLOOR`."""
    return jnp.maximum(quadratic(temperature, -0.000828, 0.0367, 0.522), SURVIVAL_FLOOR)


def mosquito_development(temperature: ArrayLike) -> Array:
    return briere(temperature, 0.000111, 14.7, 34.0)


def parasite_development(temperature: ArrayLike) -> Array:
    return briere(temperature, 0.000111, 14.7, 34.4)


def egg_to_adult_survival(temperature: ArrayLike) -> Array:
    return quadratic(temperature, -0.00924, 0.453, -4.77)


def eggs_per_day(temperature: ArrayLike) -> Array:
    return quadratic(temperature, -0.153, 8.61, -97.7)


def mosquito_births(temperature: ArrayLike) -> Array:
    """Births per adult: eggs × development × egg-to-adult survival × adult survival."""
    return (
        eggs_per_day(temperature)
        * mosquito_development(temperature)
        * egg_to_adult_survival(temperature)
        * adult_survival(temperature)
    )
