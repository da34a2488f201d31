"""What a variable's attributes say of its unit. The rules that settle it are those of tables."""

import re
from pathlib import Path

import numpy as np

from seasonal import InputError
from seasonal.internal import (
    LIMITS,
    RainUnit,
    Said,
    header_units,
    parse_rainfall_unit,
    parse_temperature_unit,
    rainfall_unit,
    settle_rain,
    settle_temperature,
    temperature_unit,
    to_celsius,
)

from .steps import MINUTE, Steps
from .variables import Variable, description, time_methods

# Tools write "time: mean" on monthly totals too. In mm a year, when read as a mean of days.
_TOO_WET_FOR_A_MEAN = 4000.0


def _stated(variable: Variable, kind: str) -> str:
    """The `units` attribute, on which the variable's files must agree."""
    every = [data[variable.name].attrs for data in variable.files]
    texts = [str(attrs.get("units", attrs.get("unit", ""))).strip() for attrs in every]
    parse = temperature_unit if kind == "temperature" else rainfall_unit
    if len({parse(text) or text for text in texts}) > 1:
        raise InputError(
            f"The files of {variable.name!r} differ in unit: {sorted({*texts})}. Convert them to "
            "one unit, or map each source by itself."
        )
    return "" if texts[0].lower() in ("unknown", "none", "-") else texts[0]


def _unknown(variable: Variable, stated: str, kind: str, choices: str) -> InputError:
    return InputError(
        f"The unit of {variable.name!r} is {stated!r}, which is no known unit of {kind}. Set "
        f"--{kind}-unit to {choices}, or name another variable with --{kind}-column."
    )


def temperature(variable: Variable, told: str | None, sample: np.ndarray, notes: list[str]) -> str:
    """The unit of a temperature."""
    stated, values = _stated(variable, "temperature"), sample[sample > -99]
    if told:
        unit: str | None = parse_temperature_unit(told)
    elif not stated:
        unit = header_units(description(variable.attrs))[0] or header_units(variable.name)[0]
    elif (unit := temperature_unit(stated)) is None:
        raise _unknown(variable, stated, "temperature", "C, F, K or 0.1C")
    if unit is None:
        unit, note = settle_temperature(variable.name, values)
        notes += [note] * bool(note)
    low, high, _ = LIMITS["temperature"]
    if len(values) and not low < (usual := np.median(to_celsius(values, unit))) < high:
        raise InputError(
            f"Read in {unit}, {variable.name!r} is typically {usual:.0f} °C. Set "
            "--temperature-unit to its true unit: C, F, K or 0.1C."
        )
    return unit


def daily_totals(steps: Steps, sample: np.ndarray) -> Steps | None:
    """If rain builds up from each midnight, as in ERA5-Land, the steps that hold whole days."""
    midnight = steps.start % 1 < MINUTE / 2
    if steps.days.max() > 0.9 or not midnight.any():
        return None
    values = sample[:, steps.stored]
    changes = np.diff(values)[:, ~midnight[:-1] & (np.diff(steps.start) < 1.5 * steps.days[1:])]
    rises, falls = changes[changes > 0].sum(), -changes[changes < 0].sum()
    if not rises > max(50 * falls, 0.2 * np.nansum(values[:, midnight])):
        return None
    end = steps.start[midnight]
    return Steps(steps.stored[midnight], end - 1, end, np.ones(len(end)), bounded=True)


def _said(variable: Variable, steps: Steps) -> Said:
    attrs, stated = variable.attrs, _stated(variable, "rainfall")
    words = description(attrs).lower()
    unit = rainfall_unit(stated) if stated else header_units(description(attrs))[1]
    if stated and unit is None:
        raise _unknown(variable, stated, "rainfall", "mm or m for totals, or a rate like mm/day")
    unit = unit or header_units(variable.name)[1]
    methods = time_methods(attrs)[-1:]
    if (
        steps.days.max() == 1
    ):  # the Climate Data Store names its daily statistics in the file's name
        source = Path(variable.files[0].encoding.get("source", "")).name
        methods = methods or re.findall(r"daily-(sum|mean)", source)
    summed = methods == ["sum"] or (steps.monthly and _monthly_total(variable))
    daily_mean = steps.days.max() > 1.5 and re.search(r"(mean|average) daily|per day", words)
    # In normals, the mean may as well be over the years.
    averaged = (methods == ["mean"] and len(steps.days) > 12) or bool(daily_mean)
    era5 = variable.name.lower() == "tp" or str(attrs.get("GRIB_paramId")) == "228"
    return Said(variable.name, unit, summed, averaged and not summed, era5)


def _monthly_total(variable: Variable) -> bool:
    words = description(variable.attrs).lower()
    return bool(re.search(r"month(ly)? (\w+ )?(sum|accum)|monthly total\b(?! prec)", words))


def rainfall(
    variable: Variable, told: str | None, steps: Steps, sample: np.ndarray, notes: list[str]
) -> RainUnit:
    """The unit of rain. A doubt about it is added to `notes`."""
    if told:
        _stated(variable, "rainfall")
        return parse_rainfall_unit(told)
    said, values = _said(variable, steps), sample[:, steps.stored]
    values = np.where(values > -0.01, values.clip(0), np.nan)
    if np.isnan(values).all():
        raise InputError(
            f"{variable.name!r} is negative throughout, so it is not rain. Name another variable "
            "with --rainfall-column."
        )
    hours = 24 * float(steps.days.max())
    if said.era5 and 1.5 < hours < 23 and not (said.unit and said.unit.per) and not steps.bounded:
        depth = said.unit.depth if said.unit else "m"
        raise InputError(
            f"{variable.name!r} has a value every {hours:g} hours, and ERA5's rain is that of the "
            f"last hour alone. For that, set --rainfall-unit {depth}/hour. If each value is the "
            f"total of {hours:g} hours, set --rainfall-unit {depth}."
        )
    unit, doubt = settle_rain(said, values, steps.days)
    yearly = 365.25 * np.nanmean(unit.to_mm_per_day(values, steps.days))
    if said.averaged and unit != said.unit and not said.era5 and yearly > _TOO_WET_FOR_A_MEAN:
        notes.append(
            f"{said.name!r} is marked as a mean, but is too large for one of daily depths."
        )
        unit, doubt = settle_rain(Said(said.name, said.unit), values, steps.days)
    if said.summed and not (doubt or steps.bounded or _monthly_total(variable)) and hours > 36:
        # Resampling keeps "time: sum" even when it takes a mean, so that alone proves little.
        plain, second = settle_rain(Said(said.name, said.unit), values, steps.days)
        doubt = second if plain == unit else ""
    notes += [doubt] * bool(doubt)
    return unit
