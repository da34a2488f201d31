"""What a result records about where it came from, and how its model is rebuilt."""

import hashlib
import platform
from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

import seasonal
from fitting.problem.densities import UserDensity
from fitting.problem.request import Request
from fitting.problem.series import Series, saved_name
from fitting.problem.settings import Settings
from seasonal import Cases, InputError, Model, Parameter, Prior
from seasonal.internal import build, flat_values, identify, inputs_of, structure_of


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "diffrax", "optax", "numpy")}
    return {"seasonal": seasonal.__version__, "python": platform.python_version(), **libraries}


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        numbers = np.asarray([] if array is None else array).astype("<f8")
        digest.update(np.where(np.isnan(numbers), np.inf, numbers).tobytes() + b"|")
    return digest.hexdigest()


def _equations(model: Model) -> str:
    """A digest of what the model computes, which changes when its code does."""
    structure, inputs = structure_of(model), inputs_of(model, None, periodic=False)
    programs = [(role, [trace.digest for trace in traces]) for role, traces in structure.programs]
    roles = (
        (*structure.routes, *structure.pulses),
        model.infected,
        model.imports,
        model.people,
        model.ages,
        model.cases,
        model.prevalence,
        model.free,
        model.period,
        model.vectors,
        structure.output_layout,
        structure.at_rest,
    )
    numbers = (
        x if isinstance(x.dtype, np.dtype) else jax.random.key_data(x)
        for _, x in sorted(inputs.constants.items())
    )
    return f"{programs}{structure.scalings}{roles}" + _digest(inputs.known, *numbers)


def _described(settings: Settings) -> dict[str, Any]:
    """An optimiser that the user built holds functions, whose text differs in every process."""
    built = not isinstance(settings.optimiser, str | None)
    likelihood = saved_name(settings.likelihood)
    return vars(settings) | {"likelihood": likelihood} | ({"optimiser": "optax"} if built else {})


def _columns(cases: Cases) -> list[Any]:
    optional = [own for own in (cases.at_least, cases.completeness) if own is not None]
    return [cases.start, cases.end, cases.values, cases.population, cases.censored, *optional]


def _meaning(series: Series) -> dict[str, Any]:
    """All but its data. A user's density stands for what it computes."""
    own = {name: value for name, value in vars(series).items() if name != "cases"}
    if isinstance(density := series.likelihood, UserDensity):
        own["likelihood"] = density.program.digest + _digest(*density.constants)
    else:
        own["likelihood"] = saved_name(density)
    return own


def input_hashes(request: Request) -> dict[str, str]:
    """SHA-256 of the numbers as they were understood, so that a file and its clean twin agree.

    "request" covers the model, the settings and the version: equal hashes mean the same fit.
    """
    model, series, climate = request.model, request.series, request.climate
    hashes = {"cases": _digest(*(column for own in series for column in _columns(own.cases)))}
    if climate is not None:
        hashes["climate"] = _digest(climate.edges, *jax.tree.leaves(climate.signal))
    if (surveys := request.surveys) is not None:
        hashes["surveys"] = hashlib.sha256(surveys.to_frame().to_csv().encode()).hexdigest()
    if (common := request.common) is not None:
        hashes["common"] = _digest(common.mean, common.covariance)
    asked = (
        () if climate is None else climate.variables,
        _equations(model),
        describe_model(model),
        _described(request.settings),
        [*map(_meaning, series)],
        series.locations,
        seasonal.__version__,
    )
    return {**hashes, "request": hashlib.sha256(repr(asked).encode()).hexdigest()}


def describe_model(model: Model) -> dict[str, Any]:
    """All the model's numbers, and which built-in it is, if any. Code is never saved."""
    structure, values = structure_of(model), flat_values(model)
    initial = model.initial if isinstance(model.initial, Mapping) else {}
    return {
        "built_in": identify(model),
        "origin": None if model.origin is None else str(model.origin),
        "states": list(model.states),
        "ages": list(model.ages),
        "vector_borne": any(
            r.infection and r.target in structure.vectors for r in structure.routes
        ),
        "flows": list(model.flow_names),
        "parameters": {
            name: {
                "value": values[name].tolist(),
                "unit": p.unit,
                "description": p.description,
                "range": p.range,
                "prior": p.prior and asdict(p.prior),
            }
            for name, p in model.parameters.items()
        },
        "initial": {name: np.asarray(value).tolist() for name, value in initial.items()},
    }


def restore_model(declaration: Mapping[str, Any], model: Model | None) -> Model | None:
    if model is None and declaration["built_in"] is None:
        return None
    model = model or build(**declaration["built_in"])
    for kind, names in (
        ("states", model.states),
        ("flows", model.flow_names),
        ("parameters", model.params),
    ):
        if different := set(declaration[kind]) ^ set(names):
            raise InputError(
                f"This is not the model that was fitted: its {kind} differ in "
                f"{', '.join(sorted(different))}. Pass the model that the result was made with."
            )
    params = {
        name: Parameter(**{**fields, "prior": fields.get("prior") and Prior(**fields["prior"])})
        for name, fields in declaration["parameters"].items()
    }
    for name in dict(structure_of(model).params.trees):  # saved as one vector
        tree = model.replace(params={name: np.array(params[name].value)}).params[name]
        params[name] = replace(params[name], value=tree)
    initial = {"initial": declaration["initial"]} if declaration["initial"] else {}
    return model.replace(params=params, origin=declaration.get("origin"), **initial)
