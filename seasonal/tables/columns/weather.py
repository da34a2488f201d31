"""Choosing the columns of temperature and rainfall, and bringing them to °C and mm/day."""

import re
from dataclasses import dataclass, field

import numpy as np

from seasonal.errors import InputError
from seasonal.tables import names, plausibility, units
from seasonal.tables.context import Ambiguous, Context, listed
from seasonal.tables.grid import Column, Table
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
_STEADY_RAIN = ("rain", "rainsum", "totalrain")


@dataclass
class WeatherColumns:
    """The columns that give the weather."""

    mean: Column | None = None
    extremes: list[Column] = field(default_factory=list)
    rain: Column | None = None
    showers: Column | None = None
    """The rain that `rain` leaves out, in Open-Meteo's files."""

    def all(self) -> list[Column]:
        """Each column that is used."""
        return [c for c in (self.mean, *self.extremes, self.rain, self.showers) if c is not None]

    def take(self, keep: np.ndarray) -> "WeatherColumns":
        """Some of the rows."""
        return WeatherColumns(
            self.mean and self.mean.take(keep),
            [column.take(keep) for column in self.extremes],
            self.rain and self.rain.take(keep),
            self.showers and self.showers.take(keep),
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
        if found.rain is None:
            _point_out_rain([c for c in free if c.sample and _measures(c)], context)
        elif names.key(found.rain.name) in _STEADY_RAIN:
            showers = (c for c in free if names.key(c.name) in ("showers", "showerssum"))
            found.showers = next(showers, None)
    return found


def _point_out_rain(columns: list[Column], context: Context) -> None:
    """With no rain found, name the columns that may be it. Lags, counts of days and the like are
    known not to be, so they get only a note."""
    for column in columns:
        if names.looks_like_rain(column.name):
            say = context.warn if names.role(column.name) is None else context.note
            say(f"Left {column.name!r} unread. If it is rain, set --rainfall-column.")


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
        lambda c: names.key(c.name) not in _STEADY_RAIN,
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
    if table.provider in ("seasonal", "NASA POWER"):
        return "C"
    unit, note = plausibility.settle_temperature(column.name, values)
    if note:
        context.note(note)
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
    column: Column, values: np.ndarray, days: np.ndarray, unit: RainUnit
) -> np.ndarray:
    """The rainfall in mm/day of rows that last `days`."""
    rate = unit.to_mm_per_day(values, days)
    rate[(rate < 0) & (rate > -0.01)] = 0  # rounding error in reanalyses
    column.refuse(rate < 0, "is negative rainfall. Correct it, or leave it empty if missing.")
    column.refuse(
        rate * np.minimum(days, 1) > 2000,
        f"is not possible rainfall in {unit}. Correct it, leave it empty, or set --rainfall-unit.",
    )
    return rate


def said_of_rain(
    column: Column, table: Table, days: np.ndarray, own_layout: bool
) -> plausibility.Said:
    """What the header and the layout say of the rain in rows that last `days`."""
    stated, key = _stated_rain_unit(column, table), names.key(column.name)
    daily = bool((days <= 1).all())
    return plausibility.Said(
        column.name,
        stated or (RainUnit("mm", "day") if own_layout else None),
        summed=bool(re.search(r"sum|acc?umul|cumul|total(?!precipitation$)", key)),
        averaged=daily and bool(_MEANS & set(names.words(column.name))),
        era5=daily and key in ("tp", "totalprecipitation", "totalprecipitationsum"),
    )


def rainfall_unit(
    said: plausibility.Said, values: np.ndarray, days: np.ndarray, context: Context
) -> RainUnit:
    """The unit by what the file says, tested against the yearly total."""
    unit, doubt = plausibility.settle_rain(said, values, days)
    if doubt:
        context.warn(doubt)
    elif said.unit is None and ((days != 1).any() or unit.depth != "mm"):
        context.note(
            f"{said.name!r} states no unit, and was read as {unit}; --rainfall-unit overrides this."
        )
    return unit


def _stated_rain_unit(column: Column, table: Table) -> RainUnit | None:
    unit = providers.nasa_unit(table, column) or names.rainfall_unit(column.name)
    scaled = re.search(r"tenths|hundredths|0[.,]0?1|1/10", column.name.lower())
    rate = "rate" in names.words(column.name)
    if (scaled and (unit is None or unit.depth != "0.1mm")) or (rate and not (unit and unit.per)):
        raise Ambiguous(f"The unit of {column.name!r} is not clear. Set --rainfall-unit.")
    if unit is not None:
        return unit
    implied = providers.implied_units(table) if column.name.upper() == "PRCP" else None
    return implied[1] if implied else None
