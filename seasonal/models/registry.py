"""The built-in models by name, for the command line and for saved results."""

import inspect
from collections.abc import Callable, Sequence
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
    name: str,
    preset: str | None = None,
    rates: str | None = None,
    stages: int | None = None,
    ages: Sequence[float] | None = None,
) -> Model:
    if name not in BUILDERS:
        raise unknown("model", name, BUILDERS)
    if rates is not None and name != "lifecycle":
        raise InputError(f"--rates belongs to the lifecycle model, not to {name}. Leave it out.")
    for flag, value in (("--stages", stages), ("--ages", ages)):
        if value is not None and name != "endemic":
            raise InputError(f"{flag} belongs to the endemic model, not to {name}. Leave it out.")
    if preset is not None and "preset" not in inspect.signature(BUILDERS[name]).parameters:
        raise InputError(f"The {name} model has no presets. Leave --preset out.")
    options = {"preset": preset, "rates": rates, "stages": stages, "ages": ages}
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
            m.ages,
            tuple(rest),
            constants,
        )

    if model.name in BUILDERS:
        variant = _VARIANTS.get(model.name, {})
        if model.name == "endemic":
            stages = max(model._structure.stages.values(), default=1)
            variant = {"stages": stages} | ({"ages": list(model.ages)} if model.ages else {})
        for options in ({}, variant):
            if equations(build(model.name, **options)) == equations(model):
                return {"name": model.name, **options}
    return None
