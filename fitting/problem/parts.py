"""From the words for what a series or a survey observes to weights on the model's arrays."""

from collections.abc import Iterable
from itertools import combinations
from typing import Literal

import numpy as np

from seasonal import InputError, Model
from seasonal.internal import (
    AgeRange,
    Layout,
    chosen,
    share_within,
    split_index,
    structure_of,
    unknown,
)

from . import rows
from .readings import AgeMean, Reading, Share, Sum
from .series import Series, SeriesList
from .settings import Observe

Kind = Literal["flow", "state", "output"]
BY_AGE_ENDING = "_by_age"  # of an output that gives another for each age band
_ALL_AGES = AgeRange(0, np.inf)


def terms_of(series: Series) -> list[str]:
    return [] if series.of is None else [term.strip() for term in series.of.split("+")]


def kind_of(model: Model, series: Series, observe: Observe) -> Kind:
    """A flow is added up over each period, a state is read at one time, and an output averaged."""
    structure, kinds = structure_of(model), set[Kind]()
    known: dict[Kind, tuple[str, ...]] = {
        "flow": structure.countable.names,
        "state": model.states,
        "output": structure.output_layout.names,
    }
    for name, _ in map(split_index, terms_of(series)):
        if not (matches := [kind for kind, names in known.items() if name in names]):
            error = unknown("flow, state or output", name, sum(known.values(), ()))
            raise InputError(f"The series {series.name!r} counts what the model lacks. {error}")
        kinds.add(matches[-1] if series.is_binomial else matches[0])
    if len(kinds) > 1 or (series.is_binomial and "flow" in kinds):
        what = "an output or some states" if series.is_binomial else "only flows or only states"
        raise InputError(f"The series {series.name!r} cannot be of {series.of}. Name {what}.")
    if series.is_binomial:  # the share of people who are in a state is read as an output is
        return "output"
    return kinds.pop() if kinds else "flow" if observe == "incidence" else "state"


def ages_of(model: Model, series: Series) -> AgeRange | None:
    """Those that choose among the model's bands. In a model with none, an index does that."""
    if model.ages or series.ages is None:
        return series.ages
    if series.ages == _ALL_AGES or "[" in (series.of or ""):
        return None
    raise InputError(
        f"The series {series.name!r} has ages, but the model has none. Use a model with bands, "
        "such as endemic(ages=(5, 15)) or --ages 5,15; in your own, declare `ages`."
    )


def weighted(model: Model, layout: Layout, terms: Iterable[str], ages: AgeRange | None) -> Sum:
    """The elements that the `terms` name, each by the share of it that is of these `ages`."""
    weights: dict[str, np.ndarray] = {}
    for term in terms:
        name, mask = chosen(layout, term)
        weights[name] = np.array(np.maximum(weights.get(name, 0.0), mask))
    if ages is None:
        return Sum(weights)
    for name, own in weights.items():
        if own.shape[:1] != (len(model.ages) + 1,):
            raise InputError(
                f"The {layout.kind} {name!r} has shape {own.shape}, and so no axis for the age "
                "bands. Leave the ages out, or observe something that has one."
            )
        weights[name] = own * _over_first_axes(share_within(model.ages, ages), own.shape)
        if not weights[name].any():
            raise InputError(f"That part of {name!r} holds nobody aged {ages}. Give only one.")
    return Sum(weights)


def people_behind(model: Model, counted: Sum | None, group: tuple[str, ...] = ()) -> Sum:
    """Those among whom something is `counted`, from the `group` of states that are people.

    Where it shares its first axes with all of them, as ages or patches do, they are those of the
    same elements. Otherwise, as for one strain of several, they are everybody.
    """
    shapes = {name: structure_of(model).declared.shape[name] for name in group or model.people}
    parts = [np.ones(())] if counted is None else [*counted.weights.values()]
    all_shapes = [*shapes.values(), *(part.shape for part in parts)]
    shared = 0
    while all(len(own) > shared and own[shared] == all_shapes[0][shared] for own in all_shapes):
        shared += 1
    # An element of those axes counts as much as anything within it does.
    counts = np.max([own.max(axis=tuple(range(shared, own.ndim))) for own in parts], axis=0)
    return Sum({name: _over_first_axes(counts, shape) for name, shape in shapes.items()})


def _over_first_axes(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return values.reshape(values.shape + (1,) * (len(shape) - values.ndim)) * np.ones(shape)


def people_aged(model: Model, ages: AgeRange | None) -> Sum:
    return weighted(model, structure_of(model).declared, model.people, ages)


def _output_by_age(model: Model, name: str) -> str | None:
    shapes, bands = structure_of(model).output_layout.shape, (len(model.ages) + 1,)
    return next((own for own in (name + BY_AGE_ENDING, name) if shapes.get(own) == bands), None)


def _states(model: Model, text: str) -> list[str]:
    if text == "prevalence" and text not in model.states:
        return list(model.prevalence)
    return [term.strip() for term in text.split("+")]


def differs_by_age(model: Model, text: str) -> bool:
    """Whether the model can give an output, or some states, for some ages alone."""
    if not model.ages:
        return False
    if split_index(text)[0] in structure_of(model).output_layout.names:
        return _output_by_age(model, text) is not None
    return {split_index(term)[0] for term in _states(model, text)} <= {*model.people}


def reading(model: Model, text: str, ages: AgeRange | None, share: bool) -> Reading:
    """One element of an output, or the sum of some states: as a `share`, of their own species."""
    structure = structure_of(model)
    outputs = structure.output_layout
    if ages and (output := _output_by_age(model, text)):
        return AgeMean(output, people_aged(model, ages))
    if split_index(text)[0] in outputs.names:
        element = weighted(model, outputs, [text], ages)
        if sum(map(np.count_nonzero, element.weights.values())) > 1:
            raise InputError(f"The output {text} is several numbers. Name one, with an index.")
        return element
    terms = _states(model, text)
    names = {split_index(term)[0] for term in terms}
    if not names or not names <= {*model.states}:
        raise unknown("output or state", text, (*outputs.labels, *model.states))
    part = weighted(model, structure.declared, terms, ages)
    species = next((own for own in (model.people, model.vectors) if names <= {*own}), ())
    return Share(part, people_behind(model, part, species)) if share and species else part


def refuse_overlapping_ages(model: Model, series: SeriesList) -> None:
    """Two series of the same thing may not count the same people on the same dates.

    One may lie within the other if it has its own reporting, as admissions among cases do.
    """
    for a, b in combinations(series, 2):
        own, other = ({*(terms_of(each) or model.cases)} for each in (a, b))
        if own != other or a.is_binomial != b.is_binomial or not (a.ages or b.ages):
            continue
        first, second = a.ages or _ALL_AGES, b.ages or _ALL_AGES
        nested = first.holds(second) or second.holds(first)
        if not first.overlaps(second) or (nested and a.reporting != b.reporting):
            continue
        if rows.meet(a.cases, b.cases):
            raise InputError(
                f"The ages of the series {a.name!r} ({first}) and {b.name!r} ({second}) overlap, "
                "so some cases would count twice. Correct the ages, or subtract one series from "
                "the other (minus=NAME in --series)."
            )
