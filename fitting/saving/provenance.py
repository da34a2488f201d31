"""What a result records about where it came from, and how its model is rebuilt."""

import hashlib
import platform
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

import seasonal
from fitting.problem.request import Request
from seasonal import Climate, InputError, Model, Parameter, Prior
from seasonal.internal import Inputs, Method, bind, build, identify, inputs_of, structure_of, whole


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "diffrax", "optax", "numpy")}
    return {"seasonal": seasonal.__version__, "python": platform.python_version(), **libraries}


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        numbers = np.asarray([] if array is None else array).astype("<f8")
        digest.update(np.where(np.isnan(numbers), np.inf, numbers).tobytes() + b"|")
    return digest.hexdigest()


def _constants(traced: Any) -> Iterator[Any]:
    """The numbers in a traced function and in those that it calls, which its text may abridge."""
    yield from getattr(traced, "consts", ())
    for equation in getattr(traced, "jaxpr", traced).eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, Literal))
        for inner in jax.tree.leaves(equation.params):
            if isinstance(inner, ClosedJaxpr | Jaxpr):
                yield from _constants(inner)


def _equations(model: Model, climate: Climate | None) -> str:
    """A digest of what the model computes, which changes when its code does."""
    structure = structure_of(model)

    def everything(inputs: Inputs, t: Any, y: Any) -> Any:
        system, _ = bind(structure, inputs, Method(), breaks=False)
        now, states = system.now(t), structure.states.unpack(y)
        found = system.flows(now, states), system.outputs(now, whole(structure, states))
        return found, system.initial, system.disease_free, system.declared_breaks(), system.pulses()

    inputs = inputs_of(model, climate if model.weather else None, periodic=False)
    traced = jax.make_jaxpr(everything)(inputs, 0.0, np.ones(structure.states.size))
    roles = (
        (*structure.routes, *structure.pulse_routes),
        model.infected,
        model.imports,
        model.people,
        model.cases,
        model.prevalence,
        model.free,
        model.period,
        model.vectors,
        structure.output_layout,
        structure.rests,
    )
    return re.sub("0x[0-9a-f]+", "", f"{traced}{roles}") + _digest(
        inputs.known, *_constants(traced)
    )


def input_hashes(request: Request) -> dict[str, str]:
    """SHA-256 of the numbers as they were understood, so that a file and its clean twin agree.

    "request" covers the model, the settings and the version: equal hashes mean the same fit.
    """
    model, cases, climate = request.model, request.cases, request.climate
    columns = (cases.start, cases.end, cases.values, cases.population, cases.censored)
    hashes = {"cases": _digest(*columns, *([] if cases.at_least is None else [cases.at_least]))}
    if climate is not None:
        hashes["climate"] = _digest(climate.edges, *jax.tree.leaves(climate.signal))
    if (surveys := request.surveys) is not None:
        hashes["surveys"] = hashlib.sha256(surveys.to_frame().to_csv().encode()).hexdigest()
    if (common := request.common) is not None:
        hashes["common"] = _digest(common.mean, common.covariance)
    asked = (
        () if climate is None else climate.variables,
        _equations(model, climate),
        describe_model(model),
        request.settings,
        cases.locations,
        seasonal.__version__,
    )
    return {**hashes, "request": hashlib.sha256(repr(asked).encode()).hexdigest()}


def describe_model(model: Model) -> dict[str, Any]:
    """All the model's numbers, and which built-in it is, if any. Code is never saved."""
    structure = structure_of(model)
    initial = model.initial if isinstance(model.initial, Mapping) else {}
    return {
        "built_in": identify(model),
        "states": list(model.states),
        "vector_borne": any(
            r.infection and r.target in structure.vectors for r in structure.routes
        ),
        "flows": list(model.flow_names),
        "parameters": {
            name: {
                "value": np.asarray(p.value).tolist(),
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
    initial = {"initial": declaration["initial"]} if declaration["initial"] else {}
    return model.replace(params=params, **initial)
