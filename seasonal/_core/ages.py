"""Ages in years: a model's bands, and the ranges that a series or a survey covers."""

import re
from typing import Any, NamedTuple

import numpy as np

from seasonal.errors import InputError

MEAN_AGE = 21.0
"""Within a band, the number of people is taken to fall with age a as exp(−a / MEAN_AGE)."""

MOST_BANDS = 100

_NUMBER = r"(\d+(?:\.\d+)?)\s*(y|yr|yrs|years?|ans|anos|años|m|mo|months?|mois|meses)?"
_RANGE = re.compile(rf"{_NUMBER}\s*(?:-|–|to|à|a)\s*(<?)\s*{_NUMBER}")
_BELOW = re.compile(rf"(?:<|u|under|below)\s*{_NUMBER}")
_ABOVE = re.compile(rf"(?:>=?|≥|ov?|over|above)\s*{_NUMBER}")
_ONWARDS = re.compile(rf"{_NUMBER}\s*(?:\+|-|-inf|and over|plus)\s*(?:y|yrs|years)?")
_ALL = ("all", "all ages", "any", "total")


class AgeRange(NamedTuple):
    """From `low` up to, but not including, `high`."""

    low: float
    high: float

    def __str__(self) -> str:
        if np.isinf(self.high):
            return f"{self.low:g} and over" if self.low else "all ages"
        return f"{self.low:.3g} to under {self.high:.3g}" if self.low else f"under {self.high:.3g}"

    def overlaps(self, other: "AgeRange") -> bool:
        return self.low < other.high and other.low < self.high

    def holds(self, other: "AgeRange") -> bool:
        return self.low <= other.low and other.high <= self.high


def age_range(ages: Any) -> AgeRange:
    """From a pair of numbers, or from text such as "0-5", "<5", "15+" or "6-59 months"."""
    try:
        low, high = _from_text(ages) if isinstance(ages, str) else ages
        low, high = float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise InputError(
            f"The ages {ages!r} cannot be understood. Write them as 0-5, <5, 15+, 6-59 months or "
            "all."
        ) from None
    if not 0 <= low < high:
        raise InputError(f"The ages {ages!r} hold nobody. Put the lower first, as in 0-5.")
    return AgeRange(low, high)


def _from_text(text: str) -> tuple[float, float]:
    text = re.sub(r"\(.*\)|\b(children|aged?|old)\b", "", text.lower()).replace("_", " ").strip()
    if text in _ALL:
        return 0.0, np.inf
    if match := _BELOW.fullmatch(text):
        return 0.0, _years(*match.groups())
    if match := _ABOVE.fullmatch(text) or _ONWARDS.fullmatch(text):
        return _years(*match.groups()), np.inf
    if not (match := _RANGE.fullmatch(text)):
        raise ValueError(text)
    low, low_unit, exclusive, high, high_unit = match.groups()
    # "5-14" and "6-59 months" count completed years and months, so they end one later.
    cycle = 12 if _is_months(high_unit) else 5
    if high.isdecimal() and not exclusive and (int(high) + 1) % cycle == 0:
        high = str(int(high) + 1)
    return _years(low, low_unit or high_unit), _years(high, high_unit)


def _is_months(unit: str | None) -> bool:
    return unit is not None and unit.startswith("m")


def _years(number: str, unit: str | None) -> float:
    return float(number) / (12 if _is_months(unit) else 1)


def checked_edges(ages: Any) -> tuple[float, ...]:
    """The inner edges of age bands."""
    try:
        edges = np.atleast_1d(np.asarray(ages, float))
    except (TypeError, ValueError):
        edges = np.array([np.nan])
    if edges.ndim != 1 or not (np.diff(edges, prepend=0.0, append=150.0) > 0).all():
        raise InputError(
            "`ages` must be the edges between the bands, in years, above 0 and increasing, but got "
            f"{ages!r}. For under 5, 5 to under 15, and 15 and over, give 5,15."
        )
    if len(edges) >= MOST_BANDS:
        raise InputError(f"A model may have up to {MOST_BANDS} age bands. Give fewer `ages`.")
    return tuple(edges.tolist())


def bands(edges: tuple[float, ...]) -> list[AgeRange]:
    return [*map(AgeRange, (0.0, *edges), (*edges, np.inf))]


def share_of_people(low: Any, high: Any) -> Any:
    return np.exp(-np.asarray(low) / MEAN_AGE) - np.exp(-np.asarray(high) / MEAN_AGE)


def share_within(edges: tuple[float, ...], ages: AgeRange) -> np.ndarray:
    """For each band, the share of its people who are of these `ages`."""
    low, high = np.transpose(bands(edges))
    return share_of_people(low.clip(*ages), high.clip(*ages)) / share_of_people(low, high)
