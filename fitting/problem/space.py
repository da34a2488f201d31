"""The free parameters as one vector, in three scales.

A *value* is what the model reads. Its *coordinate* x is the logarithm of a positive value, or else
the value itself; uncertainty is measured there. The optimiser's u is x with any bounds opened out
by a logistic curve.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit

from seasonal import InputError, Parameter
from seasonal.internal import Layout

_EDGE = 1e-3  # of the range: nearer than this counts as on the bound


class Scales(eqx.Module):
    """From coordinates to named values, inside compiled code."""

    layout: Layout = eqx.field(static=True)
    logarithmic: Any

    def values(self, x: Array) -> dict[str, Array]:
        positive = jnp.exp(jnp.where(self.logarithmic, x, 0.0))
        return self.layout.unpack(jnp.where(self.logarithmic, positive, x))


@dataclass(frozen=True, eq=False)
class Space:
    layout: Layout
    logarithmic: np.ndarray
    low: np.ndarray  # in coordinates; infinite if and only if `high` is
    high: np.ndarray
    unit: np.ndarray  # a change in x that is large: an e-fold, or a quarter of a linear range
    start: np.ndarray

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter]) -> "Space":
        layout = Layout.of("free parameter", {k: p.value for k, p in parameters.items()})
        rows = [
            _slot(k, float(v), p.range) for k, p in parameters.items() for v in np.ravel(p.value)
        ]
        logarithmic, *numbers = np.array(rows).reshape(-1, 5).T
        return cls(layout, logarithmic.astype(bool), *numbers)

    @property
    def scales(self) -> Scales:
        return Scales(self.layout, self.logarithmic)

    @property
    def bounded(self) -> np.ndarray:
        return np.isfinite(self.low)

    @property
    def width(self) -> np.ndarray:
        return np.where(self.bounded, self.high - self.low, self.unit)

    def natural(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(self.logarithmic, np.exp(x), x)

    def values(self, x: np.ndarray) -> dict[str, Any]:
        named = self.layout.unpack(self.natural(x))
        return {name: v if v.shape else float(v) for name, v in named.items()}

    def coordinates(self, values: Mapping[str, Any]) -> np.ndarray:
        """The inverse of `values`. A name that is absent keeps its starting value."""
        x = self.start.copy()
        for name, part in self.layout.slices.items():
            if name in values:
                given = np.ravel(values[name]).astype(float)
                given = np.pad(given, (0, max(0, len(x[part]) - len(given))), "edge")[
                    : len(x[part])
                ]
                x[part] = np.log(given, out=given.copy(), where=self.logarithmic[part])
        return x

    def close(self, u: Any, xp: Any = np) -> tuple[Any, Any]:
        """x, and dx/du."""
        share = expit(u) if xp is np else 0.5 + 0.5 * jnp.tanh(u / 2)
        x = xp.where(
            self.bounded, np.nan_to_num(self.low, neginf=0) + self.width * share, self.width * u
        )
        return x, self.width * xp.where(self.bounded, share * (1 - share), 1.0)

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


def _slot(name: str, value: float, limits: tuple[float, float] | None) -> tuple[float, ...]:
    """Whether one number is taken by its logarithm, then its bounds, unit and start."""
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
        return True, -np.inf, np.inf, 1.0, np.log(value or 1e-3)
    if np.isinf(high) and np.isinf(low):
        return False, low, high, size, value
    if low > 0:
        return True, np.log(low), np.log(min(high, 1e12 * size)), 1.0, np.log(value)
    low, high = (x if np.isfinite(x) else np.sign(x) * 1e3 * size for x in (low, high))
    inside = (
        value
        if low < value < high
        else np.clip(value, low + (high - low) / 50, high - (high - low) / 50)
    )
    return False, low, high, (high - low) / 4, inside
