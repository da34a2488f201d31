"""The sentence that says under which conditions an R0 holds."""

from seasonal import Climate, Model
from seasonal.internal import DAY


def r0_basis(
    model: Model, climate: Climate | None, *, whole_record: bool = False, drift: bool = False
) -> str:
    """`climate` is the one that was given, before it was reduced to a period."""
    if not model.weather:
        parts = [f"the model's own period of {model.period:g} days"]
    elif climate is None:
        parts = ["the model's default climate"]
    elif climate.span is None:
        parts = ["the constant climate" if climate.period is None else "the periodic climate"]
    else:
        kind, (start, end) = "whole years" if whole_record else "mean year", climate.span
        parts = [f"the {kind} of the weather from {start} to {end - DAY}"]
    if drift:
        parts.append("the mean drift over the data")
    if model.imports:
        parts.append("no imported infection")
    return "; ".join(parts)
