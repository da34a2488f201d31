"""A parameter's default value, with what a reader and an optimiser need to know about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from .errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from jax.typing import ArrayLike

Numbers: TypeAlias = "ArrayLike | Sequence[Numbers] | pd.Series | pd.Index"


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or an array, with an optional unit, description and plausible range.

    Fits and threshold searches stay inside `range`. Other calls accept values outside it, except
    that a range which excludes negative numbers makes a negative value an error.

    >>> Parameter(0.01, "1/day", "recovery rate", (0.002, 0.2)).range
    (0.002, 0.2)
    """

    value: Any
    unit: str = ""
    description: str = ""
    range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.range is None:
            return
        if len(self.range) != 2 or not self.range[0] < self.range[1]:
            raise InputError(f"A range is (low, high) with low < high, but got {self.range}.")
        object.__setattr__(self, "range", (float(self.range[0]), float(self.range[1])))


def split_term(name: str) -> tuple[str, str] | None:
    """The parameter and the kind of term that `beta_drift` or `beta_season` stands for."""
    parameter, _, kind = name.rpartition("_")
    return (parameter, kind) if parameter and kind in ("drift", "season") else None
