"""The sentence that says under which conditions an R0 holds."""

import numpy as np

from seasonal import Climate, Model
from seasonal.internal import DAY, LIMITS, structure_of


def r0_basis(
    model: Model, climate: Climate | None, *, whole_record: bool = False, drift: bool = False
) -> str:
    """`climate` is the one that was given, before it was reduced to a period."""
    if not model.weather:
        parts = [f"the model's own period of {structure_of(model).period:g} days"]
    elif climate is None:
        parts = ["the model's default climate"]
    elif climate.span is None:
        parts = ["the constant climate" if climate.period is None else "the periodic climate"]
    else:
        kind, (start, end) = "whole years" if whole_record else "mean year", climate.span
        parts = [f"the {kind} of the weather from {start} to {end - DAY}"]
    used = model.climate if climate is None else climate
    for name in model.weather:
        if used is not None and name in used.variables and name not in LIMITS:
            period = used.whole_record() if whole_record else used.mean_year()
            parts.append(f"{name} at {_level(period.to_frame()[name].to_numpy())}")
    if drift:
        parts.append("the mean drift over the data")
    if model.imports:
        parts.append("no imported infection")
    return "; ".join(parts)


def _level(values: np.ndarray) -> str:
    low, mean, high = (f"{x:.3g}" for x in (values.min(), values.mean(), values.max()))
    return mean if low == high else f"a mean of {mean} ({low} to {high} through the year)"
