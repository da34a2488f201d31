"""Choosing the columns of temperature and rainfall, and bringing them to °C and mm/day."""

import re
from dataclasses import dataclass, field

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names, units
from seasonal.tables.context import Ambiguous, Context, listed
from seasonal.tables.grid import Column, Table
from seasonal.tables.time.spacing import Periods, mode
from seasonal.tables.units import RainUnit

from . import providers
from .numbers import Numbers, is_numeric

_MEANS = {
    "mean",
    "avg",
    "average",
    "ave",
    "moy",
    "moyenne",
    "media",
    "med",
    "tavg",
    "tmean",
    "tmed",
}
_AIR = {"air", "2m", "t2m"}
_SURFACE = {"surface", "lst", "ground"}
_ENOUGH_OF_A_DAY = 0.75


@dataclass
class WeatherColumns:
    """The columns that give the weather."""

    mean: Column | None = None
    extremes: list[Column] = field(default_factory=list)
    rain: Column | None = None

    def all(self) -> list[Column]:
        """Each column that is used."""
        return [c for c in (self.mean, *self.extremes, self.rain) if c is not None]

    def take(self, keep: np.ndarray) -> "WeatherColumns":
        """Some of the rows."""
        return WeatherColumns(
            self.mean and self.mean.take(keep),
            [column.take(keep) for column in self.extremes],
            self.rain and self.rain.take(keep),
        )


def weather_columns(table: Table, free: list[Column], context: Context) -> WeatherColumns:
    """The weather among the columns that do not give the time or the place."""

    def having(role: str) -> list[Column]:
        return [c for c in free if names.role(c.name) == role and c.sample and _measures(c)]

    found = WeatherColumns()
    if named := context.named(table, "temperature_column"):
        if len(named) > 2:
            raise InputError("--temperature-column takes one column, or a 'minimum,maximum' pair.")
        found.mean, found.extremes = (named[0], []) if len(named) == 1 else (None, named)
    elif not context.declined("temperature_column"):
        found.mean = _only(having("temperature"), "temperature", context)
        lows, highs = having("minimum"), having("maximum")
        if lows and highs and (found.mean is None or len(lows) == len(highs) == 1):
            pair = (_only(side, "temperature", context) for side in (lows, highs))
            found.extremes = [column for column in pair if column]
        elif (lows or highs) and found.mean is None:
            raise Ambiguous(
                f"There is no mean temperature, only {listed(lows + highs)}. To use that in its "
                "place, name it with --temperature-column; or pass --temperature-column none."
            )
    if named := context.named(table, "rainfall_column", joint="\0"):
        found.rain = named[0]
    elif not context.declined("rainfall_column"):
        rains = having("rainfall")
        if any(names.role(c.name) == "cases" for c in table.columns):
            # Beside cases, PR may be a parasite rate and RR a relative risk.
            for column in [c for c in rains if c.name.lower() in names.RAIN_INITIALS]:
                context.note(f"Left {column.name!r} unread. If it is rain, set --rainfall-column.")
                rains.remove(column)
        found.rain = _only(rains, "rainfall", context)
    return found


def _measures(column: Column) -> bool:
    """Whether a column holds figures, well formed or not, and not labels such as wet and dry."""
    return is_numeric(column) or any(re.search(r"\d|^T$", text) for text in column.sample)


def _only(found: list[Column], what: str, context: Context) -> Column | None:
    """The one candidate that is best by each preference in turn."""
    if len(found) <= 1:
        return found[0] if found else None

    def words(column: Column) -> set[str]:
        return set(names.words(column.name))

    preferences = [
        lambda c: not words(c) & _SURFACE,
        lambda c: names.key(c.name) != "prectotcorrsum",
        lambda c: what == "temperature" and words(c) & _MEANS,
        lambda c: what == "temperature" and words(c) & _AIR,
        # Open-Meteo's "rain" leaves out the showers and snow that its "precipitation" includes.
        lambda c: names.key(c.name) not in ("rain", "rainsum", "totalrain"),
    ]
    best = found
    for prefer in preferences:
        best = [c for c in best if prefer(c)] or best
    if what == "temperature":
        stated = [names.temperature_unit(c.name) for c in best]
        if len(set(stated)) == len(best) and None not in stated and "C" in stated:
            best = [best[stated.index("C")]]
    if any(not np.array_equal(c.codes, best[0].codes) for c in best):
        raise Ambiguous(
            f"Several columns may be the {what}: {listed(best)}. Choose one with "
            f"--{what}-column, or pass --{what}-column none."
        )
    others = [c for c in found if c is not best[0]]
    context.note(f"Took {best[0].name!r} as the {what}, and not {listed(others)}.")
    return best[0]


def read_temperature(
    columns: WeatherColumns, table: Table, numbers: Numbers, context: Context
) -> tuple[np.ndarray | None, str | None]:
    """The mean temperature of each row in °C, and the unit that it was written in."""
    mean, unit = None, None
    if columns.mean is not None:
        values = numbers.read(columns.mean, "temperature")
        unit = _temperature_unit(columns.mean, values, table, context)
        mean = _celsius(columns.mean, values, unit)
        context.facts.append(("Temperature", f"{columns.mean.name!r}, in {unit}"))
    if columns.extremes and (mean is None or np.isnan(mean).any()):
        raw = [numbers.read(column, "temperature") for column in columns.extremes]
        sides = []
        for column, values in zip(columns.extremes, raw, strict=True):
            unit = _temperature_unit(column, (raw[0] + raw[1]) / 2, table, context, unit)
            sides.append(_celsius(column, values, unit))
        middle, both = (sides[0] + sides[1]) / 2, listed(columns.extremes)
        if mean is None:
            context.facts.append(("Temperature", f"halfway between {both}, in {unit}"))
            context.note(f"There is no mean temperature, so it is taken halfway between {both}.")
            return middle, unit
        if count := np.count_nonzero(np.isnan(mean) & ~np.isnan(middle)):
            context.note(f"In {count:,} row(s) with no mean, took it halfway between {both}.")
        mean = np.where(np.isnan(mean), middle, mean)
    return mean, unit


def _temperature_unit(
    column: Column, values: np.ndarray, table: Table, context: Context, usual: str | None = None
) -> str:
    if context.options.temperature_unit is not None:
        return units.parse_temperature_unit(context.options.temperature_unit)
    if stated := names.temperature_unit(column.name) or usual:
        return stated
    if implied := providers.implied_units(table):
        return implied[0]
    known = values[~np.isnan(values)]
    if not len(known) or table.provider in ("seasonal", "NASA POWER"):
        return "C"
    low, high = np.quantile(known, [0.05, 0.95], method="nearest")
    whole = (known == known.round()).all()  # 285 may as well be tenths of a degree
    if low > 180 and high < 330 and not whole:
        unit = "K"
    elif high <= 45 or np.mean(known > 45) * len(known) < 2 <= len(known) - 1:
        return "C"
    elif 52 < high < 115:
        unit = "F"
    else:
        raise Ambiguous(
            f"Column {column.name!r} runs from {low:g} to {high:g}, which leaves its unit in "
            "doubt. Set --temperature-unit to C, F, K or 0.1C."
        )
    context.note(
        f"The temperatures are too high for °C, so they were read as {unit}; "
        "--temperature-unit overrides this."
    )
    return unit


def _celsius(column: Column, values: np.ndarray, unit: str) -> np.ndarray:
    celsius = units.to_celsius(values, unit)
    column.refuse(
        (celsius < -90) | (celsius > 60),
        f"is not a possible air temperature in {unit}. Correct it, leave it empty, or set "
        "--temperature-unit.",
    )
    return celsius if unit == "C" else celsius.round(10)


def read_rainfall(
    column: Column,
    table: Table,
    days: np.ndarray,
    own_layout: bool,
    temperature_unit: str | None,
    numbers: Numbers,
    context: Context,
) -> np.ndarray:
    """The rainfall of each row in mm/day. The rows last `days`."""
    values = numbers.read(column, "rainfall")
    unit = _stated_rain_unit(column, table, context)
    if unit is None:
        unit = RainUnit("mm", "day") if own_layout else RainUnit("mm")
        if not own_layout:
            unit = _checked_default(column, values, days, temperature_unit)
        if (days != 1).any() or unit.depth != "mm":
            context.note(
                f"{column.name!r} states no unit, and was read as {unit}; "
                "--rainfall-unit overrides this."
            )
    context.facts.append(("Rainfall", f"{column.name!r}, in {unit}"))
    rate = unit.to_mm_per_day(values, days)
    rate[(rate < 0) & (rate > -0.01)] = 0  # rounding error in reanalyses
    column.refuse(rate < 0, "is negative rainfall. Correct it, or leave it empty if missing.")
    column.refuse(
        rate * np.minimum(days, 1) > 2000,
        f"is not possible rainfall in {unit}. Correct it, leave it empty, or set --rainfall-unit.",
    )
    return rate


def _stated_rain_unit(column: Column, table: Table, context: Context) -> RainUnit | None:
    if context.options.rainfall_unit is not None:
        return units.parse_rainfall_unit(context.options.rainfall_unit)
    unit = providers.nasa_unit(table, column) or names.rainfall_unit(column.name)
    scaled = re.search(r"tenths|hundredths|0[.,]0?1|1/10", column.name.lower())
    rate = "rate" in names.words(column.name)
    if (scaled and (unit is None or unit.depth != "0.1mm")) or (rate and not (unit and unit.per)):
        raise Ambiguous(f"The unit of {column.name!r} is not clear. Set --rainfall-unit.")
    if unit is not None:
        return unit
    implied = providers.implied_units(table) if column.name.upper() == "PRCP" else None
    return implied[1] if implied else None


def _checked_default(
    column: Column, values: np.ndarray, days: np.ndarray, temperature_unit: str | None
) -> RainUnit:
    """Millimetres for each row, unless that would leave the place implausibly dry."""
    known = ~np.isnan(values)
    if not (values[known] > 0).any():
        return RainUnit("mm")
    rate, wettest = values[known].sum() / days[known].sum(), values[known].max()
    era5 = names.key(column.name) in ("tp", "totalprecipitation", "totalprecipitationsum")
    if era5 and wettest < 1 and (days <= 1).all():
        return RainUnit("m")
    long_record = days[known].sum() >= 60
    if (wettest < 2 and rate < 0.03 and (long_record or era5 or wettest < 0.05)) or (
        temperature_unit == "F" and rate < 0.6
    ):
        raise Ambiguous(
            f"Column {column.name!r} states no unit, and as millimetres it would average only "
            f"{rate:.2g} mm a day. Set --rainfall-unit: mm, in or m for totals, or a rate such as "
            "mm/day, m/day or mm/s."
        )
    return RainUnit("mm")


class Days:
    """The reduction of rows that are parts of a day to whole days."""

    def __init__(self, periods: Periods, place: np.ndarray, cited: Column) -> None:
        assert periods.seconds is not None
        keys = place.astype(np.int64) << 32 | (periods.start - periods.start.min())
        _, self.first, self._day, counts = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        moments = self._day * 86401 + periods.seconds
        order = np.argsort(moments, kind="stable")
        steps = np.diff(moments[order])
        repeated = np.zeros(len(order), bool)
        repeated[order[1:]] = steps == 0
        # When clocks go back, one small hour comes twice.
        if len(np.unique(self._day[repeated])) <= 1 + len(counts) / 300:
            repeated &= periods.seconds >= 4 * 3600
        cited.refuse(repeated, "is a time that an earlier row has. Keep one of the two.")
        step = mode(steps[steps > 0]) if (steps > 0).any() else 86400
        self.per_day = max(1, round(86400 / step))
        if len(counts) > 3 and step >= 3 * 3600:
            self.per_day = mode(counts)  # stations that read only by day

    def mean(self, values: np.ndarray, what: str, context: Context) -> np.ndarray:
        """Each day's mean; NaN where too much of the day is missing."""
        known = ~np.isnan(values)
        counts = np.bincount(self._day, known)
        sums = np.bincount(self._day, np.where(known, values, 0))
        enough = counts >= _ENOUGH_OF_A_DAY * self.per_day
        if partial := np.count_nonzero(enough & (counts < self.per_day)):
            context.note(f"On {partial:,} day(s), the {what} comes from most of the day, not all.")
        if not enough.all():
            context.note(f"On {(~enough).sum():,} day(s), too few readings give the {what}.")
        return np.where(enough, sums / np.maximum(counts, 1), np.nan)
