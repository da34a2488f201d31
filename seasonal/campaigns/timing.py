"""When an intervention acts, and on whom: in every period, or on given dates.

Both kinds of timing say the same thing: at a time t, which rounds people last had, and how long
ago. Times are in days, whatever the model's `time_unit`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from seasonal._core.names import Namespace
from seasonal.flows import Pulse, SinglePulses

from .products import Product

NEVER = 1e7  # days: later than any run


class Rounds(NamedTuple):
    """The last axis of `share` has a column for each age band, or one for everybody."""

    since: Float[Array, " rounds"]
    share: Float[Array, "rounds bands"]  # whose latest round it is, times its efficacy
    half_life: Float[Array, " rounds"]


def spread(by_band: Array, shape: tuple[int, ...]) -> Array:
    """Numbers whose last axis is that of the bands, so that they multiply an array of a `shape`."""
    own = by_band.shape[-1:] if shape else ()
    return by_band.reshape(*by_band.shape[:-1], *own, *[1] * (len(shape) - 1))


@dataclass(frozen=True)
class Schedule:
    """Rounds in every period, which reach the same people each time.

    It reads its numbers from the parameters that bear its name.
    """

    name: str
    shape: str | None  # "duration", "half_life", "product", "pulse", or None for all year
    delays: tuple[float, ...]  # of each round after the start day
    period: float
    unit: float  # the days in the model's unit of time
    lead: float  # the days from 1 January to the model's t = 0
    product: Product | None = None
    within: tuple[float, ...] = (1.0,)  # the share of each age band that it is for

    @property
    def products(self) -> tuple[Product | None, ...]:
        return (self.product,)

    @property
    def bands(self) -> int:
        return len(self.within)

    def starts(self, p: Namespace) -> Array:
        """In days from t = 0."""
        return p[f"{self.name}_start"] + (np.array(self.delays) - self.lead)

    def __call__(self, p: Namespace) -> Array:
        """The breaks, in the model's unit."""
        days = self.starts(p)
        if self.shape == "duration":
            days = jnp.append(days, days + p[f"{self.name}_duration"])
        return days / self.unit

    def _reached(self, p: Namespace) -> Array:
        return p[f"{self.name}_coverage"] * p[f"{self.name}_efficacy"] * jnp.array(self.within)

    def rounds(self, t: Array, p: Namespace) -> Rounds:
        share, since = self._reached(p), jnp.zeros(())
        if self.shape is not None:
            since = jnp.min((t * self.unit - self.starts(p)) % self.period)
        if self.shape == "duration":
            share = jnp.where(since < p[f"{self.name}_duration"], share, 0.0)
        half_life = p[own] if (own := f"{self.name}_half_life") in p else np.inf
        return Rounds(since[None], share[None], jnp.asarray(half_life)[None])

    def pulses(
        self, p: Namespace, cures: np.ndarray, ends: tuple[str, str | None], shape: tuple[int, ...]
    ) -> dict[str, Pulse]:
        """Those out of a state of a `shape`. `cures` is the chance for each of `products`."""
        share = spread(cures[0] * self._reached(p), shape * (self.bands > 1))
        share = jnp.broadcast_to(share, shape) if self.bands > 1 else share
        return {f"{self.name}_{ends[0]}": Pulse(*ends, share, self(p))}


@dataclass(frozen=True, eq=False)
class History:
    """Rounds on given days, in order. Each replaces whatever those whom it reaches had before.

    So the share whose latest round is k is cₖ ∏ⱼ (1 − cⱼ), over the later rounds j that have begun.
    The coverages c are the parameter `<name>_coverages`, so that a scenario can leave a round out.
    An efficacy or a half-life that is NaN stands for the parameter of that name.

    The product is taken in each age group: the pieces into which the rounds' ages cut a life.
    """

    name: str
    starts: np.ndarray  # in days from t = 0
    ends: np.ndarray
    efficacies: np.ndarray
    half_lives: np.ndarray
    products: tuple[Product | None, ...]
    is_for: Bool[np.ndarray, "rounds groups"]
    within: Float[np.ndarray, "groups bands"]  # the share of each band that is in each group
    unit: float
    repeated: tuple[float, float] | None = None  # the start and length of a time that repeats

    @property
    def bands(self) -> int:
        return self.within.shape[1]

    def _given(self, p: Namespace, what: str, values: np.ndarray) -> Array:
        if (name := f"{self.name}_{what}") not in p:
            return jnp.asarray(values)
        return np.isnan(values) * p[name] + np.nan_to_num(values)

    def rounds(self, t: Array, p: Namespace) -> Rounds:
        day = t * self.unit
        if self.repeated is not None:
            day = self.repeated[0] + (day - self.repeated[0]) % self.repeated[1]
        begun = day >= self.starts
        reached = jnp.where(begun, p[f"{self.name}_coverages"], 0.0)[:, None] * self.is_for
        missed = jnp.append(1 - reached, np.ones_like(self.is_for[:1]), axis=0)
        latest = reached * jnp.cumprod(missed[:0:-1], axis=0)[::-1]
        acting = jnp.where((day < self.ends)[:, None], latest, 0.0) @ self.within
        return Rounds(
            jnp.where(begun, day - self.starts, 0.0),
            acting * self._given(p, "efficacy", self.efficacies)[:, None],
            self._given(p, "half_life", self.half_lives),
        )

    def pulses(
        self, p: Namespace, cures: np.ndarray, ends: tuple[str, str | None], shape: tuple[int, ...]
    ) -> dict[str, Pulse]:
        """As in `Schedule`."""
        cured = cures * p[f"{self.name}_coverages"] * self._given(p, "efficacy", self.efficacies)
        shares = spread(cured[:, None] * (self.is_for @ self.within), shape)
        shares, name = jnp.broadcast_to(shares, (len(cured), *shape)), f"{self.name}_{ends[0]}"
        if self.repeated is None:
            return {name: SinglePulses(*ends, shares, self.starts / self.unit)}
        first, length = self.repeated
        inside = np.flatnonzero((first <= self.starts) & (self.starts < first + length))
        return {f"{name}_{k}": Pulse(*ends, shares[k], self.starts[k] / self.unit) for k in inside}


Timing = Schedule | History
