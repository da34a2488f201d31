"""The vectors' own reproduction number."""

from dataclasses import replace

from jax import Array

from seasonal.analysis.net_flows import arrivals
from seasonal.climate import Climate
from seasonal.errors import InputError
from seasonal.model import Model, Params

from .reproduction import checked_r0


def vector_r0(
    model: Model, params: Params = None, climate: Climate | None = None, *, throw: bool = True
) -> Array:
    """The vectors' own reproduction number: they persist exactly when it is above 1.

    It is the periodic R0 of the `vectors` states when they are rare, with their births (the flows
    from None) as F. A `Movement` is no birth, and nor are arrivals from None that add up to what
    leaves, so give deaths on the way a flow of their own.

    Args:
        model, params, climate, throw: as in `r0`.

    Returns:
        The reproduction number, as a scalar array.
    """
    model = model._traced_for(climate)
    structure = model._structure
    if not structure.vectors:
        raise InputError("The model names no vectors. Declare `vectors=` or `people=`.")
    inflows = {
        r.name for r in structure.routes if r.source is None and r.target in structure.vectors
    }
    if not (births := inflows - {*arrivals(model, params, climate)}):
        raise InputError(
            f"The vectors of {model.name!r} have no births (no flow from None), so they have no "
            "reproduction number of their own. Use a model with the vectors' life cycle."
        )
    # Infected hosts join the vectors as states that are absent, and that fade by themselves.
    rare = replace(
        structure,
        routes=tuple(r._replace(infection=r.name in births) for r in structure.routes),
        infected=(*structure.vectors, *model.infected),
        disease_free=False,
        question="vectors",
    )
    return checked_r0(rare, model._inputs(params, climate, fixed_delays=True), throw)[0]
