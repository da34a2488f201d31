"""Interventions. Each wraps a `Model` and returns a `Model`, so every analysis works unchanged.

An intervention's strength is s(t) = coverage × efficacy × timing(t). It multiplies what it reduces
by 1 − s, and divides what it hastens by 1 − s, which shortens a lifetime or an illness by the share
s. Its numbers become parameters, such as `spraying_start`, so they can be differentiated. Its
times are in days, whatever the model's `time_unit`.

**The default efficacies and times are illustrations, not evidence.** Supply your own, or name a
`product`, which acts through published figures.
"""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypedDict, Unpack

from jax.typing import ArrayLike

from ._core.ages import share_within
from ._core.declaration import mapping, names
from ._core.keywords import Function, spelled_out
from ._core.names import as_floats
from .campaigns import effects, products
from .campaigns.effects import ILLUSTRATIONS
from .campaigns.timing import Schedule
from .errors import InputError, SeasonalWarning, unknown
from .model import Model
from .parameters import Parameter
from .solvers.arrays import is_traced

__all__ = [
    "bed_nets",
    "custom",
    "drug_rounds",
    "larviciding",
    "mass_drug_administration",
    "spraying",
]

_EVERY = 30.0  # days between rounds, by default


def _number(
    name: str, value: ArrayLike, low: float, high: float, unit: str, text: str
) -> Parameter:
    number = as_floats(value, f"The {name}")
    if number.shape or not (is_traced(number) or low <= number <= high):
        raise InputError(f"The {name} must be one number from {low:g} to {high:g}, not {value!r}.")
    return Parameter(number, unit, text, (low, high))


def _scheduled(model: Model, name: str, shape: str | None, rounds: int, every: float) -> Schedule:
    period = model._structure.period
    if f"{name}_coverage" in model.params:
        raise InputError(f"The model has {name} already. Give the second one another name=.")
    if rounds % 1 or rounds < 1 or not 0 <= (rounds - 1) * every < period:
        raise InputError(
            f"The {rounds} rounds of {name}, every {every} days, must fit in {period:g} days."
        )
    if every != _EVERY and every > period:
        raise InputError(
            f"{name} cannot come every {every:g} days, because it is repeated every {period:g}, "
            "the model's period. `every` is the gap between the `rounds` within one period. Leave "
            "it out, or give the model a longer period, as in model.replace(period=1095)."
        )
    if rounds == 1 and every not in (_EVERY, period):
        message = (
            f"{name} has one round every {period:g} days, so every={every:g} has no effect. Give "
            "the number of `rounds` too."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=3)
    delays = tuple(float(k * every) for k in range(int(rounds)))
    return Schedule(name, shape, delays, period, model._structure.unit, model._structure.lead)


def _for_ages(schedule: Schedule, model: Model, kind: str, ages: Any) -> Schedule:
    chosen = effects.targeted(model, kind, ages, isinstance(schedule.product, products.Drug))
    if chosen == effects.EVERYBODY:
        return schedule
    return replace(schedule, within=tuple(share_within(model.ages, chosen).tolist()))


def _parameters(
    schedule: Schedule, coverage: ArrayLike, efficacy: ArrayLike, most: float, start: ArrayLike
) -> dict[str, Parameter]:
    name, period = schedule.name, schedule.period
    params = {
        f"{name}_coverage": _number("coverage", coverage, 0, 1, "", f"share reached by {name}"),
        f"{name}_efficacy": _number("efficacy", efficacy, 0, most, "", f"efficacy of {name}"),
    }
    if schedule.shape:
        params[f"{name}_start"] = _number(
            "start", start, -period, 2 * period, "day of the year", f"when {name} begins"
        )
    return params


def custom(
    model: Model,
    name: str,
    *,
    reduces: str | Iterable[str] = (),
    hastens: str | Iterable[str] = (),
    coverage: ArrayLike,
    efficacy: ArrayLike,
    start: ArrayLike = 0.0,
    duration: ArrayLike | None = None,
    half_life: ArrayLike | None = None,
    rounds: int = 1,
    every: float = _EVERY,
) -> Model:
    """Scale named rates, flows or parameters (looked up in that order), every year.

    Args:
        model: any `Model`.
        name: the prefix of the new parameters.
        reduces, hastens: what is multiplied, and what is divided, by 1 − s(t).
        coverage, efficacy: shares from 0 to 1.
        start: the day of the year on which it begins. It may run on past New Year.
        duration, half_life: how long it lasts in full, or how fast it fades. With neither, it acts
            all year.
        rounds, every: how many times it is applied each year, and the days between them.

    Returns:
        A new `Model`, with parameters such as `<name>_coverage` and `<name>_efficacy`.

    Example:
        >>> import seasonal as sn
        >>> screens = sn.interventions.custom(
        ...     sn.models.thermal(), "screens", reduces="theta", coverage=0.5, efficacy=0.4)
        >>> round(float(sn.r0(screens) / sn.r0(sn.models.thermal())), 6)
        0.8
    """
    lengths: dict[str, Any] = {"duration": duration, "half_life": half_life}
    targets = names(reduces), names(hastens)
    return _by_strength(model, name, targets, coverage, efficacy, start, rounds, every, **lengths)


def _by_strength(
    model: Model,
    name: str,
    targets: tuple[Iterable[str], Iterable[str]],  # what it reduces, and what it hastens
    coverage: ArrayLike,
    efficacy: ArrayLike,
    start: ArrayLike = 0.0,
    rounds: int = 1,
    every: float = _EVERY,
    ages: tuple[str, Any] | None = None,  # with the kind of intervention
    **lengths: ArrayLike | None,
) -> Model:
    shapes = {shape: value for shape, value in lengths.items() if value is not None}
    if len(shapes) > 1:
        raise InputError(f"Give {name} a duration or a half_life, not both.")
    if not any(targets):
        raise InputError(f"Say what {name} acts on, with reduces= or hastens=.")
    schedule = _scheduled(model, name, next(iter(shapes), None), rounds, every)
    schedule = schedule if ages is None else _for_ages(schedule, model, *ages)
    most = effects.MOST_HASTENING if targets[1] else 1
    params = _parameters(schedule, coverage, efficacy, most, start)
    for shape, value in shapes.items():
        limit = schedule.period * (1 if shape == "duration" else 100)
        text = f"{shape.replace('_', '-')} of {name}"
        params[f"{name}_{shape}"] = _number(shape, value, 1e-3, limit, "days", text)
    return effects.with_strength(model._with_parameters(params), schedule, *targets)


class InterventionOptions(TypedDict, total=False):
    """The keywords of a ready-made intervention: those of `custom`, and three more."""

    name: str
    coverage: ArrayLike
    efficacy: ArrayLike
    start: ArrayLike
    duration: ArrayLike | None
    half_life: ArrayLike | None
    rounds: int
    every: float
    product: str | None
    resistance: float | None
    ages: str | tuple[float, float] | None


_OPTIONS = tuple(InterventionOptions.__annotations__)


def _ready_made(model: Model, kind: str, options: InterventionOptions) -> Model:
    """Use whichever of the levers the model has, and note which defaults were left in place."""
    for key in options:
        if key not in _OPTIONS:
            raise unknown(f"option of {kind}", key, _OPTIONS)
    given: dict[str, Any] = {"name": kind, **options}
    product, resistance, ages = (given.pop(key, None) for key in ("product", "resistance", "ages"))
    if product is not None:
        return _by_product(model, kind, products.product(kind, product, resistance), ages, given)
    if resistance is not None:
        raise InputError("`resistance` needs a product of nets. Name one, or leave it out.")
    timed = {"duration", "half_life"}
    defaults: dict[str, Any] = {
        k: v
        for k, v in ILLUSTRATIONS[kind].items()
        if k not in given and not (k in timed and timed & {*given})
    }
    targets = effects.targets_of(model, kind)
    model = _by_strength(model, targets=targets, ages=(kind, ages), **defaults, **given)
    if left := {k: v for k, v in defaults.items() if k != "coverage"}:
        model = model.replace(notes=(*model.notes, effects.illustration_note(kind, left)))
    return model


def _by_product(
    model: Model, kind: str, product: products.Product, ages: Any, given: dict[str, Any]
) -> Model:
    """What is uncertain about it keeps its prior, unless it is given."""
    effects.require_products(model, kind)
    name, uncertain = given["name"], products.UNCERTAIN[kind]
    for key in ("duration", "half_life"):
        if given.get(key) is not None and key not in uncertain:
            raise InputError(f"A product of {kind} fades by its own curve. Leave `{key}` out.")
    own = {"start": 0.0, "rounds": 1, "every": _EVERY, **ILLUSTRATIONS[kind], **given}
    schedule = _scheduled(model, name, "product", own["rounds"], own["every"])
    schedule = _for_ages(replace(schedule, product=product), model, kind, ages)
    params = _parameters(schedule, own["coverage"], own["efficacy"], 1, own["start"])
    for key, parameter in uncertain.items():
        if given.get(key) is None:
            params[f"{name}_{key}"] = parameter
        elif key == "half_life":
            params[f"{name}_{key}"] = _number(
                key, given[key], 1, 1e9, "days", parameter.description
            )
    return effects.with_products(model._with_parameters(params), [schedule])


def _showing_defaults(function: Function) -> Function:
    """Show a ready-made intervention's illustrations, over the defaults of `custom`."""
    kind = function.__name__
    shared = {name: p.default for name, p in inspect.signature(custom).parameters.items()}
    return spelled_out(
        {
            **shared,
            **dict.fromkeys(("product", "resistance", "ages")),
            "name": kind,
            **ILLUSTRATIONS[kind],
        }
    )(function)


@_showing_defaults
def bed_nets(model: Model, **options: Unpack[InterventionOptions]) -> Model:
    """Reduce biting, by default all year.

    Args:
        model: a `Model` with the lever "biting".
        options: as in `custom`. The defaults, which `help` shows, are illustrations and not
            evidence. With a `product` ("pyrethroid", "pbo" or "pyrrole") and its `resistance`,
            new nets come on the `start` day of each period, kill too, and wear out and are lost.

    Returns:
        A new `Model`, with parameters such as `bed_nets_coverage`.

    Example:
        >>> import seasonal as sn
        >>> sn.interventions.bed_nets(sn.models.field(), coverage=0.6).params["bed_nets_coverage"]
        0.6
    """
    return _ready_made(model, "bed_nets", options)


@_showing_defaults
def spraying(model: Model, **options: Unpack[InterventionOptions]) -> Model:
    """Indoor residual spraying, which shortens adult mosquitoes' lives.

    Args:
        model: a `Model` with the lever "adult_mortality".
        options: as in `custom`. The defaults, which `help` shows, are illustrations and not
            evidence. A `duration` replaces the default `half_life`. A `product` ("actellic",
            "bendiocarb" or "sumishield") replaces both, and reduces biting too.

    Returns:
        A new `Model`, with parameters such as `spraying_coverage`.

    Example:
        >>> import seasonal as sn
        >>> sn.interventions.spraying(sn.models.field(), start=300).params["spraying_start"]
        300.0
    """
    return _ready_made(model, "spraying", options)


@_showing_defaults
def larviciding(model: Model, **options: Unpack[InterventionOptions]) -> Model:
    """Shorten larvae's lives or, in a model without larvae, reduce the emergence of adults.

    Args:
        model: a `Model` with the lever "larval_mortality" or "emergence".
        options: as in `custom`. The defaults, which `help` shows, are illustrations and not
            evidence. A `half_life` replaces the default `duration`.

    Returns:
        A new `Model`, with parameters such as `larviciding_coverage`.
    """
    return _ready_made(model, "larviciding", options)


@_showing_defaults
def drug_rounds(model: Model, **options: Unpack[InterventionOptions]) -> Model:
    """Seasonal rounds of drugs, which prevent infections and shorten those under way.

    Args:
        model: a `Model` with the lever "infection" or "recovery".
        options: as in `custom`. The defaults, which `help` shows, are illustrations and not
            evidence. A `half_life` replaces the default `duration`. A `product` ("sp-aq" or
            "dha-piperaquine") cures at each round, and then protects by its own curve. In a model
            with bands, the rounds may be for some `ages`; a product's are 3 to 59 months.

    Returns:
        A new `Model`, with parameters such as `drug_rounds_coverage`.
    """
    return _ready_made(model, "drug_rounds", options)


def mass_drug_administration(
    model: Model,
    *,
    name: str = "mass_drug_administration",
    coverage: ArrayLike = 0.8,
    efficacy: ArrayLike | None = None,
    start: ArrayLike = 0.0,
    rounds: int = 1,
    every: float = _EVERY,
    moves: Mapping[str, str | None] | None = None,
    ages: str | tuple[float, float] | None = None,
) -> Model:
    """Treat everyone who is reached, on one day or several each year, as exact pulses.

    Each round moves the share coverage × efficacy, and reaches people independently of the last.
    If the model's `period` is not a year, the rounds come once in each period instead.

    Args:
        model, name, coverage, start, rounds, every: as in `custom`.
        efficacy: the share of those treated who are cured. The default, 0.95, is an illustration.
        moves: for each state that is treated, where its people go. By default the model's
            `prevalence` states, or else all its infected people, return to the state that they
            were infected from, with no protection. For that, move them and the uninfected to a
            protected state, as `{"A_h": "P_h", "S_h": "P_h"}` does in `endemic`.
        ages: those who are treated, in a model with age bands. The default is everybody.

    Returns:
        A new `Model`, with the parameters `<name>_coverage`, `<name>_efficacy` and `<name>_start`,
        and a pulse `<name>_<state>` for each of `moves`.

    Example:
        >>> import seasonal as sn
        >>> treated = sn.interventions.mass_drug_administration(sn.models.endemic(), start=250)
        >>> treated.params["mass_drug_administration_start"]
        250.0
    """
    if model._structure.averaged:
        raise InputError("An averaged model cannot take an intervention. Average afterwards.")
    notes, kind = list(model.notes), "mass_drug_administration"
    if efficacy is None:
        efficacy = ILLUSTRATIONS[kind]["efficacy"]
        notes.append(f"For {name}, the efficacy of {efficacy} is an illustration. Supply your own.")
    if moves is None:
        moves = effects.default_moves(model)
        cures = " and ".join(f"{source} to {target}" for source, target in moves.items())
        notes.append(f"{name} moves {cures}, and protects nobody afterwards.")
    if not mapping(moves, "`moves`"):
        raise InputError('`moves` is empty. Say who is treated, as in {"I": "S"}.')
    schedule = _for_ages(_scheduled(model, name, "pulse", rounds, every), model, kind, ages)
    params = _parameters(schedule, coverage, efficacy, 1, start)
    return effects.with_cures(model.replace(notes=notes)._with_parameters(params), schedule, moves)
