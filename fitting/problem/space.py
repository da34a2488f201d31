"""The free parameters as one vector, in three scales.

A *value* is what the model reads. Its *coordinate* x is the logarithm of a positive value, the
logit of a share that has a prior, or else the value itself; priors are normal there, and
uncertainty is measured there. The optimiser's u is x with any bounds opened out by a logistic
curve.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit, ndtri

from seasonal import InputError, Parameter, Prior
from seasonal.internal import Layout, parameter_layout

LEVEL = 0.9  # of every prior's interval, and every estimate's
Z = float(ndtri(0.5 + LEVEL / 2))
LOOSE = 3.0  # units: how far a parameter with no prior and no range is taken to stray
_MANY = 32  # signed numbers in one array, from which they are taken for weights
_EDGE = 1e-3  # of the range: nearer than this counts as on the bound


class Scales(eqx.Module):
    """Between coordinates and values. With `xp=np`, nothing is compiled."""

    layout: Layout = eqx.field(static=True)
    logarithmic: Any
    logistic: Any

    def natural(self, x: Any, xp: Any = jnp) -> Any:
        positive = xp.exp(xp.where(self.logarithmic, x, 0.0))
        share = 0.5 + 0.5 * xp.tanh(x / 2)
        return xp.where(self.logarithmic, positive, xp.where(self.logistic, share, x))

    def values(self, x: Array) -> dict[str, Array]:
        return self.layout.unpack(self.natural(x))

    def coordinate(self, value: Any, xp: Any = jnp) -> Any:
        transformed = self.logarithmic | self.logistic
        odds = value / xp.where(self.logistic, 1 - value, 1.0)
        return xp.where(transformed, xp.log(xp.where(transformed, odds, 1.0)), value)

    def log_slope(self, x: Any, xp: Any = jnp) -> Any:
        """log(d value / dx), which turns a density of values into one of coordinates."""
        of_share = -xp.logaddexp(0, x) - xp.logaddexp(0, -x)
        return xp.where(self.logarithmic, x, xp.where(self.logistic, of_share, 0.0))


class Bounds(NamedTuple):
    """From the optimiser's u to the coordinates x."""

    bounded: Any
    low: Any
    width: Any

    def close(self, u: Any, xp: Any = jnp) -> Any:
        share = expit(u) if xp is np else jax.nn.sigmoid(u)
        return self.low + self.width * xp.where(self.bounded, share, u)


class _Slot(NamedTuple):
    """One number's entries in the fields of `Space`."""

    logarithmic: bool
    low: float
    high: float
    unit: float
    start: float
    logistic: bool = False
    prior_mean: float = 0.0
    prior_sd: float = np.inf
    weight: bool = False


@dataclass(frozen=True, eq=False)
class Space:
    layout: Layout
    logarithmic: np.ndarray
    low: np.ndarray  # in coordinates; infinite if and only if `high` is
    high: np.ndarray
    unit: np.ndarray  # a change in x that is large: an e-fold, or a quarter of a linear range
    start: np.ndarray
    logistic: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray  # infinite where a parameter has no prior of its own
    weight: np.ndarray  # whether it is one of many that have no meaning alone, as in a network

    @classmethod
    def of(
        cls,
        parameters: Mapping[str, Parameter],
        units: Mapping[str, float] | None = None,
        elements: Mapping[str, Parameter] | None = None,
    ) -> "Space":
        """`units` says what is a large change in an unbounded parameter whose value does not.

        `elements` has, by their labels, those that differ from the rest of their array.
        """
        declared = parameter_layout({name: each.value for name, each in parameters.items()})
        layout, slots = replace(declared, kind="free parameter"), []
        for name, parameter in parameters.items():
            values = np.ravel(layout.fit(name, parameter.value))
            signed = parameter.range is None and parameter.prior is None and (values < 0).any()
            is_weights = bool(signed) and len(values) >= _MANY
            for label, value in zip(layout.labels[layout.slices[name]], values, strict=True):
                if elements and label in elements:
                    slot = _declared(label, float(elements[label].value), elements[label])
                elif signed and np.isfinite(values).all():
                    unit = 1.0 if is_weights else np.sqrt(np.mean(values**2))
                    slot = _Slot(False, -np.inf, np.inf, unit, value, weight=is_weights)
                else:
                    slot = _declared(name, float(value), parameter)
                if units and name in units and np.isinf(slot.low):
                    slot = slot._replace(unit=units[name])
                slots.append(slot)
        columns = {
            name: np.array([getattr(slot, name) for slot in slots], kind)
            for name, kind in _Slot.__annotations__.items()
        }
        return cls(layout, **columns)

    @property
    def scales(self) -> Scales:
        return Scales(self.layout, self.logarithmic, self.logistic)

    @property
    def bounded(self) -> np.ndarray:
        return np.isfinite(self.low)

    @property
    def has_prior(self) -> np.ndarray:
        return np.isfinite(self.prior_sd)

    @property
    def width(self) -> np.ndarray:
        return np.where(self.bounded, self.high - self.low, self.unit)

    def natural(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.scales.natural(x, np)

    def values(self, x: np.ndarray) -> dict[str, Any]:
        named = self.layout.unpack(self.natural(x))
        return {
            name: self.layout.restored(name, v) if v.shape else float(v)
            for name, v in named.items()
        }

    def coordinates(self, values: Mapping[str, Any]) -> np.ndarray:
        """The inverse of `values`. A name that is absent keeps its starting value.

        An array is cut, or its last entry repeated, to fit: a drift grows with the data.
        """
        flat, trees = self.natural(self.start), dict(self.layout.trees)
        for name, part in self.layout.slices.items():
            if name in values:
                given, size = values[name], part.stop - part.start
                given = np.ravel(self.layout.fit(name, given) if name in trees else given)
                flat[part] = given[np.minimum(np.arange(size), len(given) - 1)]
        return np.where(self.layout.mask(values), self.scales.coordinate(flat, np), self.start)

    @property
    def bounds(self) -> "Bounds":
        return Bounds(self.bounded, np.where(self.bounded, self.low, 0.0), self.width)

    def close(self, u: np.ndarray) -> np.ndarray:
        return self.bounds.close(u, np)

    def slope(self, u: np.ndarray) -> np.ndarray:
        """dx/du."""
        return self.width * np.where(self.bounded, expit(u) * expit(-u), 1.0)

    def open(self, x: np.ndarray, margin: float = 1e-12) -> np.ndarray:
        """u, for an x that is first moved at least `margin` of its range inside the bounds."""
        share = (x - np.nan_to_num(self.low, neginf=0)) / self.width
        return np.where(self.bounded, logit(np.clip(share, margin, 1 - margin)), share)

    def on_bound(self, x: np.ndarray) -> np.ndarray:
        # A range from 0 may span decades, so its lower edge is judged against the default.
        near = np.where(self.logarithmic, self.width, np.minimum(self.width, self.start - self.low))
        return self.bounded & (
            (x - self.low <= _EDGE * near) | (self.high - x <= _EDGE * self.width)
        )


def _declared(name: str, value: float, parameter: Parameter) -> _Slot:
    if parameter.prior is None:
        return _slot(name, value, parameter.range)
    return _with_prior(name, value, parameter.range, parameter.prior)


def _slot(name: str, value: float, limits: tuple[float, float] | None) -> _Slot:
    """A number with no prior. It is taken by its logarithm if it must be positive."""
    low, high = limits or (0.0 if value > 0 else -np.inf, np.inf)
    if not np.isfinite(value):
        raise InputError(f"The parameter {name!r} is NaN or infinite. Give it a finite value.")
    if not low <= value <= high:
        raise InputError(
            f"The starting value of {name!r}, {value:g}, is outside its range {low:g} to {high:g}. "
            f"Change the value, or give other bounds (--bounds {name}=LOW:HIGH)."
        )
    size = abs(value) or 1.0
    if np.isinf(high) and low == 0:
        return _Slot(True, -np.inf, np.inf, 1.0, np.log(value or 1e-3))
    if np.isinf(high) and np.isinf(low):
        return _Slot(False, low, high, size, value)
    if low > 0:
        return _Slot(True, np.log(low), np.log(min(high, 1e12 * size)), 1.0, np.log(value))
    low, high = (x if np.isfinite(x) else np.sign(x) * 1e3 * size for x in (low, high))
    inside = (
        value
        if low < value < high
        else np.clip(value, low + (high - low) / 50, high - (high - low) / 50)
    )
    return _Slot(False, low, high, (high - low) / 4, inside)


def _with_prior(name: str, value: float, limits: tuple[float, float] | None, prior: Prior) -> _Slot:
    """A number on the scale where its prior is normal."""
    low, high = limits or (0.0 if value > 0 and prior.low > 0 else -np.inf, np.inf)
    if prior.high <= low or prior.low >= high:
        raise InputError(
            f"The prior of {name!r}, {prior.low:g} to {prior.high:g}, is outside its range "
            f"{low:g} to {high:g}. Change the prior, or give other bounds "
            f"(--bounds {name}=LOW:HIGH)."
        )
    ends = np.array([prior.low, prior.high])
    if (low, high) == (0, 1) and prior.low > 0 and prior.high < 1:
        ends, start = logit(ends), logit(value) if 0 < value < 1 else logit(ends).mean()
        slot = _Slot(False, -np.inf, np.inf, 1.0, start, logistic=True)
    elif low >= 0 and prior.low > 0:
        floor = 1e-9 * prior.low if low == 0 and np.isfinite(high) else low
        ends = np.log(ends)
        slot = _slot(name, value or np.clip(np.exp(ends.mean()), floor, high), (floor, high))
    else:
        if low == 0 and np.isinf(high):  # a prior that reaches 0 has no logarithm
            high = max(value, 1e3 * prior.high)
        slot = _slot(name, value, (low, high))._replace(unit=np.ptp(ends) / (2 * Z))
    return slot._replace(prior_mean=ends.mean(), prior_sd=np.ptp(ends) / (2 * Z))
