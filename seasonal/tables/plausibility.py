"""Settle the units of weather from what a source says and from its values, for tables and grids."""

from dataclasses import dataclass

import numpy as np

from seasonal.errors import CHECK, InputError

from .units import RainUnit

_WETTEST = 7000.0  # mm a year; a few places have more, but no series that we should guess at
_IMPOSSIBLE = 13_000.0
# The yearly total below which a reading is in doubt, by how much the source says of it.
_DRY_UNSTATED, _DRY_STATED, _DRY_SUMMED = 600.0, 300.0, 40.0
_SHORTEST = 180  # days; a shorter record may be all dry season


class Ambiguous(InputError):
    """There are two readings, and an option must settle which."""


@dataclass(frozen=True)
class Said:
    """What a source says of its rain, in a header, in attributes, or by its provider's custom.

    Attributes:
        summed: each value is the sum over its period.
        averaged: each value is a mean of shorter steps, so a bare depth is that of one such step.
        era5: it is ERA5's total precipitation: metres an hour, or a day in its monthly means.
        fahrenheit: the temperature beside it is in °F, so that inches are likely.
        span: the days from its first date to its last, where it holds several places.
    """

    name: str
    unit: RainUnit | None = None
    summed: bool = False
    averaged: bool = False
    era5: bool = False
    fahrenheit: bool = False
    span: float = np.inf


def _readings(said: Said, depth: str, days: float) -> list[RainUnit]:
    """The likeliest first."""
    total, daily, hourly = (RainUnit(depth, per) for per in (None, "day", "hour"))
    if said.unit is not None and said.unit.per is not None:
        return [said.unit, total]
    steps = not said.summed and (said.averaged or (said.era5 and depth == "m"))
    if days > 1.5:
        return [daily, total, hourly] if steps else [total, daily]
    if steps and days > (0.06 if said.era5 else 0.9):
        return [hourly, total] if said.averaged and said.era5 else [total, hourly]
    return [total]


def settle_rain(said: Said, values: np.ndarray, days: np.ndarray) -> tuple[RainUnit, str]:
    """The unit, and a warning if another reading is as likely. `days` is each value's period.

    A sample of the values will do. `Ambiguous` is raised where no reading can be preferred.
    """
    known = ~np.isnan(values)
    values, days = values[known], np.broadcast_to(days, known.shape)[known]
    wettest, usual = values.max(initial=0.0), float(np.median(days)) if len(days) else 1.0
    metres = said.era5 and 0 < wettest < 1.5 and np.mean(values / np.maximum(days, 1)) < 0.03
    depth = said.unit.depth if said.unit else "m" if metres else "mm"
    first, *others = _readings(said, depth, usual)
    if not wettest > 0:
        return first, ""

    def yearly(unit: RainUnit) -> float:
        return 365.25 * float(np.average(unit.to_mm_per_day(values, days), weights=days))

    def possible(unit: RainUnit) -> bool:
        """The wettest spells allowed fall from 250 mm a day to 32 mm a day over a month."""
        spells = unit.to_mm_per_day(values, days) * np.maximum(days, 1) ** 0.6
        return yearly(unit) < _WETTEST and bool(np.quantile(spells, 0.9) < 250)

    if said.unit is None and depth == "mm":
        tiny = wettest < 2 and yearly(first) < 11 and (days.sum() >= 60 or wettest < 0.05)
        if tiny or (said.fahrenheit and yearly(first) < 220):
            raise Ambiguous(
                f"{said.name!r} states no unit, and as millimetres it would average only "
                f"{yearly(first) / 365.25:.2g} mm a day. Set --rainfall-unit: mm, in or m for "
                "totals, or a rate such as mm/day, m/day or mm/s."
            )
    dry = _DRY_SUMMED if said.summed else _DRY_STATED if said.unit else _DRY_UNSTATED
    hourly_mean = said.era5 and depth == "m" and usual < 1.5 and not said.summed
    if min(days.sum(), said.span) < _SHORTEST and not hourly_mean:
        return first, ""
    if yearly(first) > _IMPOSSIBLE:
        rivals = [u for u in (*others, RainUnit("0.1mm", first.per)) if yearly(u) < _IMPOSSIBLE]
    elif yearly(first) > _WETTEST:
        rivals = [u for u in others if yearly(u) < yearly(first) / 1.5]
    else:
        rivals = [u for u in others if yearly(first) < min(dry, yearly(u) / 1.5) and possible(u)]
    if not rivals and yearly(first) <= _IMPOSSIBLE:
        return first, ""
    both = f"{said.name!r} in {first} gives {yearly(first):,.0f} mm a year"
    if not rivals:
        return first, f"{CHECK}{both}, more than falls anywhere. Set --rainfall-unit."
    both += f", but in {rivals[0]} it would give {yearly(rivals[0]):,.0f} mm"
    flags = f"--rainfall-unit {rivals[0].flag}, or --rainfall-unit {first.flag} for the first"
    if hourly_mean and first.per is None and rivals[0].per == "hour":
        raise Ambiguous(
            f"{both}, as a mean or a sample of ERA5's hours does. For that, set {flags}."
        )
    return first, f"{CHECK}{both}. The first was used. For the second, set {flags}."


def settle_temperature(name: str, values: np.ndarray) -> tuple[str, str]:
    """The unit of temperatures that state none, and a note unless that is °C."""
    known = values[~np.isnan(values)]
    if not len(known):
        return "C", ""
    low, high = np.quantile(known, [0.05, 0.95], method="nearest")
    whole = (known == known.round()).all()  # 285 may as well be tenths of a degree
    if low > 180 and high < 330 and not whole:
        unit = "K"
    elif high <= 45 or np.mean(known > 45) * len(known) < 2 <= len(known) - 1:
        return "C", ""
    elif 52 < high < 115:
        unit = "F"
    else:
        raise Ambiguous(
            f"{name!r} runs from {low:g} to {high:g}, which leaves its unit in doubt. Set "
            "--temperature-unit to C, F, K or 0.1C."
        )
    return unit, (
        f"The temperatures are too high for °C, so they were read as {unit}; "
        "--temperature-unit overrides this."
    )
