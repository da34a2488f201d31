"""The built-in models by name, for the command line and for saved results."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from seasonal.errors import InputError, unknown
from seasonal.model import Model

from .density import density
from .endemic import endemic
from .field import field
from .lifecycle import lifecycle
from .migration import migration
from .thermal import thermal

BUILDERS: dict[str, Callable[..., Model]] = {
    builder.__name__: builder
    for builder in (field, endemic, thermal, lifecycle, migration, density)
}
# The options that change a model's equations. Other presets change only its numbers.
_VARIANTS: dict[str, dict[str, Any]] = {
    "field": {"preset": "vivax"},
    "lifecycle": {"rates": "climate"},
    "density": {"preset": "dependent"},
}


def build(
    name: str, preset: str | None = None, rates: str | None = None, stages: int | None = None
) -> Model:
    if name not in BUILDERS:
        raise unknown("model", name, BUILDERS)
    if rates is not None and name != "lifecycle":
        raise InputError(f"--rates belongs to the lifecycle model, not to {name}. Leave it out.")
    if stages is not None and name != "endemic":
        raise InputError(f"--stages belongs to the endemic model, not to {name}. Leave it out.")
    if preset is not None and "preset" not in inspect.signature(BUILDERS[name]).parameters:
        raise InputError(f"The {name} model has no presets. Leave --preset out.")
    options = {"preset": preset, "rates": rates, "stages": stages}
    return BUILDERS[name](**{key: value for key, value in options.items() if value is not None})


def identify(model: Model) -> dict[str, Any] | None:
    """The arguments of `build` that give this model's equations, if it is a built-in one."""

    def equations(m: Model) -> tuple[object, ...]:
        rest = m._numbers.known[m._structure.params.size + m._structure.declared.size :]
        constants = [value.tolist() for value in m._constants.values()]
        return (
            replace(m._structure, non_negative=(), lead=0.0),
            m.cases,
            m.prevalence,
            tuple(rest),
            constants,
        )

    if model.name in BUILDERS:
        staged = {"stages": max(model._structure.stages.values(), default=1)}
        for options in ({}, staged if model.name == "endemic" else _VARIANTS.get(model.name, {})):
            if equations(build(model.name, **options)) == equations(model):
                return {"name": model.name, **options}
    return None
