"""A climate as the solver reads it: straight pieces between knots, plus a yearly wave."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal.solvers.arrays import pick
from seasonal.solvers.stops import Cycle

YEAR = 365.0
_FEW_KNOTS = 65
LIMITS = {"temperature": (-90.0, 60.0, "°C"), "rainfall": (0.0, 2000.0, "mm/day")}

Weather = Callable[[Array], dict[str, Array]]


def limits(name: str) -> tuple[float, float, str]:
    """The possible values of a driver, and their unit. A covariate may be any number."""
    return LIMITS.get(name, (-math.inf, math.inf, ""))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Signal:
    """`values` lie at the `knots`, or are scalars when there are none. A wave is (amplitude, peak).

    Dates are kept out of it, so that another record of the same length compiles nothing.
    """

    values: dict[str, Any] = field(default_factory=dict)
    knots: Any = None
    waves: dict[str, Any] = field(default_factory=dict)
    period: float | None = field(default=None, metadata={"static": True})
    dated: bool = field(default=False, metadata={"static": True})

    @property
    def cycle(self) -> Cycle | None:
        return None if self.knots is None else Cycle(self.knots)

    def piece(self, cursor: tuple[Array, Array] | None) -> Weather:
        """The weather as a function of time, between one knot and the next."""
        lines: dict[str, tuple[Any, Any]] = {}
        if cursor is not None:
            index, offset = cursor
            left = pick(self.knots, index)
            width = pick(self.knots, index + 1) - left
            for name, values in self.values.items():
                first = pick(values, index)
                lines[name] = first, (pick(values, index + 1) - first) / width

        def weather(t: Array) -> dict[str, Array]:
            now = dict(self.values)
            for name, (first, slope) in lines.items():
                now[name] = first + slope * (t - (left + offset))
            return self._with_waves(now, t)

        return weather

    def at(self, t: Any, xp: Any = jnp) -> dict[str, Array]:
        """The weather at any times. With `xp=np` and known values, nothing is compiled."""
        t = xp.asarray(t, float)
        if self.knots is None:
            lines = {name: xp.broadcast_to(v, t.shape) for name, v in self.values.items()}
        else:
            start = self.knots[0]
            within = t if self.period is None else (t - start) % self.period + start
            lines = {name: xp.interp(within, self.knots, v) for name, v in self.values.items()}
        return self._with_waves(lines, t, xp)

    def _with_waves(self, lines: dict[str, Any], t: Any, xp: Any = jnp) -> dict[str, Array]:
        now = dict(lines)
        for name, wave in self.waves.items():
            now[name] = now[name] + wave[0] * xp.cos(2 * math.pi * (t - wave[1]) / YEAR)
        return now

    def plausible(self) -> Array:
        ok = jnp.array(True)
        for name, values in self.values.items():
            (low, high, _), wave = limits(name), self.waves.get(name, np.zeros(2))
            swing = jnp.abs(wave[0]) + 0 * wave[1]
            # A little slack lets a finite difference step below no rain, and a map warm a desert.
            ok &= jnp.all(jnp.isfinite(values + swing))
            ok &= jnp.all((values - swing >= low - 0.01) & (values + swing <= high + 30))
        return ok

    def simplified(self) -> "Signal":
        """The same periodic signal without knots at which no line bends, if 65 are enough.

        Every knot ends a step, and the mean year of monthly data has 365 of which few matter. Some
        spare ones make up the number, so that other data compile nothing. Values must be known.
        """
        if self.period is None or self.knots is None or len(self.knots) <= _FEW_KNOTS:
            return self
        lines = np.array([*self.values.values()])
        bends = abs(np.diff(np.diff(lines) / np.diff(self.knots)))
        needed = np.pad(
            (bends > 1e-13 * abs(lines).max(1, keepdims=True)).any(0), 1, constant_values=True
        )
        if needed.sum() > _FEW_KNOTS:
            return self
        spare = np.flatnonzero(~needed)
        count = _FEW_KNOTS - needed.sum()
        needed[spare[np.arange(count) * len(spare) // max(count, 1)]] = True
        values = {name: np.asarray(line)[needed] for name, line in self.values.items()}
        return Signal(values, np.asarray(self.knots)[needed], self.waves, self.period)

    def refined(self, days: np.ndarray) -> "Signal":
        """The same periodic signal, with knots at `days` as well as its own."""
        period = self.period or YEAR
        own = np.zeros(0) if self.knots is None else np.asarray(self.knots)[:-1] % period
        knots = np.unique(np.round(np.append(own, days), 9))
        knots = np.append(knots, knots[0] + period)
        values = Signal(self.values, self.knots, period=self.period).at(knots)
        return Signal(values, knots, self.waves, period)
