"""Units of temperature and rainfall, as options and headers spell them."""

import re
from dataclasses import dataclass

import numpy as np

from seasonal.errors import unknown

_TEMPERATURES = {
    "C": r"c|celsius|centigrades?|centigrados",
    "F": r"f|fahrenheit",
    "K": r"k|kelvins?",
    "0.1C": r"(0[.,]1|1/10|tenths?( of)?)( ?degrees?| ?deg)? ?(c|celsius)?",
}
_DEPTHS = {
    "0.1mm": (r"(?:0[.,]1|1/10|tenths?(?: of)?(?: a)?) ?mm|tenths?", 0.1),
    "mm": (r"mm|mill?[ií]m[eè]t(?:er|re|ro)s?|(?:kg|l)[ /.]?m(?:\^?-?2|²|⁻²|\*\*-2)", 1.0),
    "cm": (r"cm|centimet(?:er|re)s?", 10.0),
    "m": (r"m|met(?:er|re|ro)s?", 1000.0),
    "in": (r"in|inch|inches|pouces?|pulgadas?|polegadas?", 25.4),
}
_SPANS = {
    "second": (r"s|sec|second", 1 / 86400),
    "hour": (r"h|hr|hour|heure|hora", 1 / 24),
    "day": (r"d|day|j|jour|d[ií]a", 1.0),
    "week": (r"wk|week|semaine|semana", 7.0),
    "month": (r"mo|mon|month|mois|m[eê]s", 365.25 / 12),
    "year": (r"yr|year|an|a[nñ]o", 365.25),
}


@dataclass(frozen=True)
class RainUnit:
    """A depth, and the span that it falls in: None for the row's own period."""

    depth: str = "mm"
    per: str | None = None

    def __str__(self) -> str:
        return f"{self.depth}/{self.per}" if self.per else f"{self.depth}, total for each row"

    @property
    def flag(self) -> str:
        """As --rainfall-unit takes it."""
        return f"{self.depth}/{self.per}" if self.per else self.depth

    def to_mm_per_day(self, values: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Convert the values of rows that last `days`."""
        millimetres = values * _DEPTHS[self.depth][1]
        if self.per is None:
            return millimetres / days
        span = _SPANS[self.per][1]
        if self.per in ("week", "month", "year"):
            # "mm/month" in a row that is one month means that month, whatever its length.
            return millimetres / np.where(np.abs(days - span) <= 2.5, days, span)
        return millimetres / span


def temperature_unit(text: str) -> str | None:
    """C, F, K or 0.1C if `text` spells that unit, else None."""
    text = text.lower().replace("℃", "c").replace("℉", "f")
    text = text.removesuffix("_scale")
    text = re.sub(r"[°º˚?\ufffd]|â", "", text).strip()
    text = re.sub(
        r"^(in |en |em )?(degrees?|degr[eé]s?|gra[du]o?s|deg\.?|o(?=[cf]$))?[ _]?", "", text
    )
    return next((u for u, pattern in _TEMPERATURES.items() if re.fullmatch(pattern, text)), None)


def rainfall_unit(text: str) -> RainUnit | None:
    """The unit that `text` spells, or None."""
    text = text.lower().replace("_", " ").replace(" of water equivalent", "").strip()
    for depth, (pattern, _) in _DEPTHS.items():
        if re.fullmatch(f"(?:{pattern})(?: total)?", text):
            return RainUnit(depth)
        for per, (span, _) in _SPANS.items():
            joint = r"(?: ?/ ?| (?:per|par|por|a) |[ .]|(?<=mm))"
            if re.fullmatch(rf"(?:{pattern}){joint}(?:{span})(?:(?:\^|\*\*)?-1|⁻¹| 1)?", text):
                return RainUnit(depth, per)
    return None


def parse_temperature_unit(text: str) -> str:
    """The unit that the user named."""
    if (unit := temperature_unit(text)) is None:
        raise unknown("--temperature-unit", text, _TEMPERATURES)
    return unit


def parse_rainfall_unit(text: str) -> RainUnit:
    """The unit that the user named."""
    if (unit := rainfall_unit(text)) is None:
        raise unknown("--rainfall-unit", text, [*_DEPTHS, "mm/day", "mm/hour", "m/day", "in/day"])
    return unit


def to_celsius(values: np.ndarray, unit: str) -> np.ndarray:
    """Convert from C, F, K or 0.1C."""
    if unit == "F":
        return (values - 32) / 1.8
    if unit == "K":
        return values - 273.15
    return values / 10 if unit == "0.1C" else values
