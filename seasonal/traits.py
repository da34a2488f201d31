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

    Args:
        temperature: in °C.
        c: the scale.
        low, high: the temperatures at which the curve falls to 0.

    Returns:
        The curve's value at each temperature.

    Example:
        >>> round(float(briere(25.0, 0.000203, 11.7, 42.3)), 4)
        0.2807
    """
    t = jnp.asarray(temperature, float)
    outside = (t <= jnp.maximum(low, 0.0)) | (t >= high)
    room = jnp.where(outside, 1.0, high - t)  # keeps the unused branch's gradient finite
    return jnp.where(outside, 0.0, c * t * (t - low) * jnp.sqrt(room))


def quadratic(x: ArrayLike, a: ArrayLike, b: ArrayLike, c: ArrayLike) -> Array:
    """a·x² + b·x + c where that is positive, and 0 elsewhere.

    Args:
        x: a temperature, or any other variable.
        a, b, c: the coefficients.

    Returns:
        The curve's value at each `x`.

    Example:
        >>> float(quadratic(2.0, -1.0, 3.0, 1.0))
        3.0
    """
    x = jnp.asarray(x, float)
    return jnp.maximum((a * x + b) * x + c, 0.0)


def mortality(survival: ArrayLike) -> Array:
    """The death rate −ln(survival) for a daily survival, floored at `SURVIVAL_FLOOR`.

    Args:
        survival: the probability of surviving one day.

    Returns:
        The rate per day.

    Example:
        >>> round(float(mortality(0.9)), 4)
        0.1054
    """
    return -jnp.log(jnp.maximum(survival, SURVIVAL_FLOOR))


def biting_rate(temperature: ArrayLike) -> Array:
    """How often a mosquito bites: 0.000203·T·(T − 11.7)·√(42.3 − T).

    Args:
        temperature: in °C.

    Returns:
        Bites per mosquito per day, and 0 outside 11.7 to 42.3 °C.

    Example:
        >>> round(float(biting_rate(25.0)), 3)
        0.281
    """
    return briere(temperature, 0.000203, 11.7, 42.3)


def competence_percent(temperature: ArrayLike) -> Array:
    """Vector competence: −0.54·T² + 25.2·T − 206. It peaks at 88, so it is a percentage.

    Args:
        temperature: in °C.

    Returns:
        The percentage, and 0 where the formula is negative.

    Example:
        >>> round(float(competence_percent(25.0)), 3)
        86.5
    """
    return quadratic(temperature, -0.54, 25.2, -206.0)


def adult_survival(temperature: ArrayLike) -> Array:
    """An adult mosquito's daily survival: −0.000828·T² + 0.0367·T + 0.522.

    Args:
        temperature: in °C.

    Returns:
        The probability of surviving a day, floored at `SURVIVAL_FLOOR`.

    Example:
        >>> round(float(adult_survival(25.0)), 3)
        0.922
    """
    return jnp.maximum(quadratic(temperature, -0.000828, 0.0367, 0.522), SURVIVAL_FLOOR)


def mosquito_development(temperature: ArrayLike) -> Array:
    """Development from egg to adult: 0.000111·T·(T − 14.7)·√(34 − T).

    Args:
        temperature: in °C.

    Returns:
        The rate per day, and 0 outside 14.7 to 34 °C.

    Example:
        >>> round(float(mosquito_development(25.0)), 3)
        0.086
    """
    return briere(temperature, 0.000111, 14.7, 34.0)


def parasite_development(temperature: ArrayLike) -> Array:
    """Development of the parasite in a mosquito: 0.000111·T·(T − 14.7)·√(34.4 − T).

    Args:
        temperature: in °C.

    Returns:
        The rate per day, and 0 outside 14.7 to 34.4 °C.

    Example:
        >>> round(float(parasite_development(25.0)), 3)
        0.088
    """
    return briere(temperature, 0.000111, 14.7, 34.4)


def egg_to_adult_survival(temperature: ArrayLike) -> Array:
    """The share of eggs that become adults: −0.00924·T² + 0.453·T − 4.77.

    Args:
        temperature: in °C.

    Returns:
        A probability, and 0 where the formula is negative.

    Example:
        >>> round(float(egg_to_adult_survival(25.0)), 3)
        0.78
    """
    return quadratic(temperature, -0.00924, 0.453, -4.77)


def eggs_per_day(temperature: ArrayLike) -> Array:
    """How many eggs a female lays: −0.153·T² + 8.61·T − 97.7.

    Args:
        temperature: in °C.

    Returns:
        Eggs per female per day, and 0 where the formula is negative.

    Example:
        >>> round(float(eggs_per_day(25.0)), 3)
        21.925
    """
    return quadratic(temperature, -0.153, 8.61, -97.7)


def mosquito_births(temperature: ArrayLike) -> Array:
    """Births per adult: eggs × development × egg-to-adult survival × adult survival.

    Args:
        temperature: in °C.

    Returns:
        New adults per adult per day.

    Example:
        >>> round(float(mosquito_births(25.0)), 3)
        1.352
    """
    return (
        eggs_per_day(temperature)
        * mosquito_development(temperature)
        * egg_to_adult_survival(temperature)
        * adult_survival(temperature)
    )
