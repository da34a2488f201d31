"""A parameter's default value, with what a reader and an optimiser need to know about it."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from .errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from jax.typing import ArrayLike

Numbers: TypeAlias = "ArrayLike | Sequence[Numbers] | pd.Series | pd.Index"


@dataclass(frozen=True)
class Prior:
    """What is believed of a parameter before the data are seen: a central 90% interval.

    It is normal on the parameter's own scale: the logit for a range of exactly 0 to 1, the
    logarithm for another positive parameter, and else the value itself. `source` says where it
    comes from, and is shown in reports.

    >>> Prior(0.2, 0.5).high
    0.5
    """

    low: float
    high: float
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        try:
            low, high = float(self.low), float(self.high)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(
                "A prior is a 90% interval of two finite numbers, with low < high, but got "
                f"{self.low!r} to {self.high!r}. Put the smaller first; to fix a value, do not "
                "free it."
            )
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or an array, with an optional unit, description, plausible range and prior.

    Fits and threshold searches stay inside `range`. Other calls accept values outside it, except
    that a range which excludes negative numbers makes a negative value an error. A fit that
    frees the parameter uses its `prior`, for each element of an array.

    >>> Parameter(0.01, "1/day", "recovery rate", (0.002, 0.2)).range
    (0.002, 0.2)
    """

    value: Any
    unit: str = ""
    description: str = ""
    range: tuple[float, float] | None = None
    prior: Prior | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior | None):
            raise InputError(f"`prior` must be a Prior(low, high), not {self.prior!r}.")
        if self.range is None:
            return
        if len(self.range) != 2 or not self.range[0] < self.range[1]:
            raise InputError(f"A range is (low, high) with low < high, but got {self.range}.")
        object.__setattr__(self, "range", (float(self.range[0]), float(self.range[1])))


class Aside(float):
    """A parameter's value, such as a fit's `reporting`, that a model without it ignores."""


def split_term(name: str) -> tuple[str, str] | None:
    """The parameter and the kind of term that `beta_drift` or `beta_season` stands for."""
    parameter, _, kind = name.rpartition("_")
    return (parameter, kind) if parameter and kind in ("drift", "season") else None


def split_effect(name: str, parameters: Container[str]) -> tuple[str, str] | None:
    """The parameter and the covariate that `beta_by_humidity` stands for."""
    words = name.split("_by_")
    splits = (("_by_".join(words[:k]), "_by_".join(words[k:])) for k in range(1, len(words)))
    return next((pair for pair in splits if pair[0] in parameters and pair[1]), None)
