"""What a model cannot be used for, said before anything is computed."""

import warnings
from collections.abc import Iterable

import jax
import numpy as np

from seasonal.errors import InputError, SeasonalWarning

from . import float64
from .calendar import UNITS
from .signal import LIMITS
from .structure import Structure

float64.tidy()


def require_float64() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            'seasonal needs float64. Call jax.config.update("jax_enable_x64", True), or unset '
            "JAX_ENABLE_X64."
        )


def require_days(structure: Structure, what: str) -> None:
    """Refuse, or warn of, a period that suggests a unit of time that was not declared."""
    period = structure.period
    if structure.time_unit != "day":
        return
    units = {1.0: "year", 4.0: "quarter", 12.0: "month"}
    if unit := "week" if 52 <= period < 52.2 else units.get(period):
        remedy = f'Declare time_unit="{unit}"' if unit in UNITS else "Write its rates per day"
        raise InputError(
            f"The model has period={period:g}, so its time seems to be in {unit}s, but "
            f"{what} counts in days. {remedy}, and leave `period` out."
        )
    if period < 360:
        message = (
            f"The model has period={period:g}, but {what} counts in days, with 365 to the "
            "year. The result is wrong unless the model's rates are per day."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=5)


def refuse_fixed_delays(structure: Structure) -> None:
    if fixed := structure.fixed_delays:
        raise InputError(
            f"The delay {fixed[0].name!r} is fixed, and this analysis lacks fixed delays. They "
            "work in simulate, periodic_orbit, fits and the reproduction numbers. For all else, "
            "give it stages, as in Delay(..., stages=20)."
        )


def refuse_lags_of_the_state(structure: Structure, state_dependent: tuple[str, ...]) -> None:
    for route in structure.lags:
        if route.name in state_dependent:
            raise InputError(
                f"The lag of {route.name!r} reads the state, but may vary with time alone. Give "
                "the Delay a `pace` and `stages`."
            )


def unscheduled(structure: Structure, state_dependent: tuple[str, ...]) -> str:
    """Why, if so, the time of leaving a fixed delay is not known on entering it."""
    for delay in structure.fixed_delays:
        moves = any(
            r.within and r.source == delay.source for r in (*structure.routes, *structure.pulses)
        )
        if delay.name in state_dependent:
            return f"The fixed delay {delay.name!r} has a pace that reads the state"
        if moves and not delay.uniform:
            return (
                f"The fixed delay {delay.name!r} differs between elements, and there is movement "
                f"within {delay.source!r}"
            )
    return ""


def refuse_unscheduled(structure: Structure, state_dependent: tuple[str, ...]) -> None:
    if why := unscheduled(structure, state_dependent):
        raise InputError(
            f"{why}, so it has reproduction numbers, but no runs, orbits or fits. Give it stages, "
            "as in Delay(..., stages=20)."
        )


def warn_of_misnamed_drivers(wanted: Iterable[str], given: Iterable[str]) -> None:
    """As when `rain=` was meant for `rainfall=`."""
    lacking = [name for name in wanted if name not in given]
    unread = [name for name in given if name not in (*wanted, *LIMITS)]
    if lacking and unread:
        message = (
            f"The climate has no {' or '.join(lacking)}, which the model looks for, but has "
            f"{' and '.join(unread)}, which it does not read. Check the names."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=5)
