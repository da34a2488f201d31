"""Interventions. Each wraps a `Model` and returns a `Model`, so every analysis works unchanged.

An intervention's strength is s(t) = coverage × efficacy × timing(t). It multiplies what it reduces
by 1 − s, and divides what it hastens by 1 − s, which shortens a lifetime or an illness by the share
s. Its numbers become parameters, such as `spraying_start`, so they can be differentiated. Its
times are in days, whatever the model's `time_unit`.

**The default efficacies and times are illustrations, not evidence.** Supply your own.
"""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._core.declaration import mapping, names
from ._core.keywords import Function, spelled_out
from ._core.names import Namespace, as_floats
from .errors import InputError, SeasonalWarning, unknown
from .flows import Pulse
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


@dataclass(frozen=True)
class Schedule:
    """When an intervention acts. It reads its numbers from the parameters that bear its name."""

    name: str
    shape: str | None  # "duration", "half_life", "pulse", or None for all year
    delays: tuple[float, ...]  # of each round after the start day
    period: float  # in days
    unit: float  # the days in the model's unit of time
    lead: float  # the days from 1 January to the model's t = 0

    def starts(self, p: Namespace) -> Array:
        """In days from t = 0."""
        return p[f"{self.name}_start"] + (np.array(self.delays) - self.lead)

    def __call__(self, p: Namespace) -> Array:
        """The breaks, in the model's unit."""
        days = self.starts(p)
        if self.shape == "duration":
            days = jnp.append(days, days + p[f"{self.name}_duration"])
        return days / self.unit

    def full(self, p: Namespace) -> Array:
        return p[f"{self.name}_coverage"] * p[f"{self.name}_efficacy"]

    def strength(self, t: Array, p: Namespace) -> Array:
        full, t = self.full(p), t * self.unit
        if self.shape is None:
            return full
        age, length = jnp.min((t - self.starts(p)) % self.period), p[f"{self.name}_{self.shape}"]
        return full * (
            jnp.where(age < length, 1.0, 0.0) if self.shape == "duration" else 0.5 ** (age / length)
        )


@dataclass(frozen=True)
class _Effect:
    schedule: Schedule
    hastens: bool

    def __call__(self, t: Array, p: Namespace) -> Array:
        left = 1 - self.schedule.strength(t, p)
        return 1 / left if self.hastens else left


@dataclass(frozen=True)
class _Rounds:
    """The pulses of a mass treatment."""

    schedule: Schedule
    moves: tuple[tuple[str, str | None], ...]

    def __call__(self, p: Namespace) -> dict[str, Pulse]:
        plan = self.schedule
        return {
            f"{plan.name}_{source}": Pulse(source, target, plan.full(p), plan(p))
            for source, target in self.moves
        }


def schedules(model: Model) -> list[Schedule]:
    """The interventions that a model carries: those that scale, and then those that are pulses."""
    parts = (*model._added.factors, *model._added.pulses)
    return list(dict.fromkeys(x.schedule for x in parts if isinstance(x, _Effect | _Rounds)))


def _kinds(model: Model, targets: Iterable[str]) -> dict[str, Any]:
    known = {
        "rates": model.rate_names,
        "flows": model.flow_names,
        "parameters": tuple(model.params),
    }
    found: dict[str, list[str]] = {kind: [] for kind in known}
    for target in targets:
        kind = next((kind for kind, there in known.items() if target in there), None)
        if kind is None:
            raise unknown(
                "rate, flow or parameter", target, [n for there in known.values() for n in there]
            )
        found[kind].append(target)
    return found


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
    lengths = {"duration": duration, "half_life": half_life}
    shapes = {shape: value for shape, value in lengths.items() if value is not None}
    if len(shapes) > 1:
        raise InputError(f"Give {name} a duration or a half_life, not both.")
    if not (names(reduces) or names(hastens)):
        raise InputError(f"Say what {name} acts on, with reduces= or hastens=.")
    schedule = _scheduled(model, name, next(iter(shapes), None), rounds, every)
    params = _parameters(schedule, coverage, efficacy, 0.999 if hastens else 1, start)
    for shape, value in shapes.items():
        limit = schedule.period * (1 if shape == "duration" else 100)
        text = f"{shape.replace('_', '-')} of {name}"
        params[f"{name}_{shape}"] = _number(shape, value, 1e-3, limit, "days", text)
    extra: dict[str, Any] = {"params": params}
    extra["breaks"] = schedule if shapes else ()
    for targets, divides in ((reduces, False), (hastens, True)):
        if names(targets):
            model = model.scaled(
                _Effect(schedule, divides), **_kinds(model, names(targets)), **extra
            )
            extra = {}
    return model


class InterventionOptions(TypedDict, total=False):
    """The keywords that a ready-made intervention hands on to `custom`."""

    name: str
    coverage: ArrayLike
    efficacy: ArrayLike
    start: ArrayLike
    duration: ArrayLike | None
    half_life: ArrayLike | None
    rounds: int
    every: float


_OPTIONS = tuple(InterventionOptions.__annotations__)
_ILLUSTRATIONS: dict[str, dict[str, float]] = {
    "bed_nets": {"coverage": 0.8, "efficacy": 0.5},
    "spraying": {"coverage": 0.8, "efficacy": 0.6, "half_life": 120},
    "larviciding": {"coverage": 0.6, "efficacy": 0.7, "duration": 90},
    "drug_rounds": {"coverage": 0.5, "efficacy": 0.8, "rounds": 4, "every": 30, "duration": 28},
}


def _ready_made(
    model: Model,
    kind: str,
    reduces: tuple[str, ...],
    hastens: tuple[str, ...],
    given: InterventionOptions,
) -> Model:
    """Use whichever of the levers the model has, and note which defaults were left in place."""
    levers = (*reduces, *hastens)
    if not any(lever in model.levers for lever in levers):
        why = "".join(model.refusals.get(lever, "") for lever in levers)
        why = why or f"it declares no lever {' or '.join(map(repr, levers))}; add one with levers="
        raise InputError(
            f"The model {model.name!r} cannot represent {kind}: {why}. Use a model that can, such "
            "as field."
        )
    for key in given:
        if key not in _OPTIONS:
            raise unknown(f"option of {kind}", key, _OPTIONS)
    timed = {"duration", "half_life"}
    defaults = {
        k: v
        for k, v in _ILLUSTRATIONS[kind].items()
        if k not in given and not (k in timed and timed & {*given})
    }
    chosen: dict[str, Any] = {"name": kind, **defaults, **given}
    model = custom(
        model,
        **chosen,
        reduces=[target for lever in reduces for target in model.levers.get(lever, ())],
        hastens=[target for lever in hastens for target in model.levers.get(lever, ())],
    )
    if left := [f"{k} {v:g}" for k, v in defaults.items() if k != "coverage"]:
        note = (
            f"For {kind}, these defaults are illustrations, not evidence: {', '.join(left)}. "
            "Supply your own."
        )
        model = model.replace(notes=(*model.notes, note))
    return model


def _showing_defaults(function: Function) -> Function:
    """Show a ready-made intervention's illustrations, over the defaults of `custom`."""
    kind = function.__name__
    shared = {name: p.default for name, p in inspect.signature(custom).parameters.items()}
    return spelled_out({**shared, "name": kind, **_ILLUSTRATIONS[kind]})(function)


@_showing_defaults
def bed_nets(model: Model, **options: Unpack[InterventionOptions]) -> Model:
    """Reduce biting, by default all year.

    Args:
        model: a `Model` with the lever "biting".
        options: as in `custom`. The defaults, which `help` shows, are illustrations and not
            evidence.

    Returns:
        A new `Model`, with parameters such as `bed_nets_coverage`.

    Example:
        >>> import seasonal as sn
        >>> sn.interventions.bed_nets(sn.models.field(), coverage=0.6).params["bed_nets_coverage"]
        0.6
    """
    return _ready_made(model, "bed_nets", ("biting",), (), options)


@_showing_defaults
def spraying(model: Model, **options: Unpack[InterventionOptions]) -> Model:
    """Indoor residual spraying, which shortens adult mosquitoes' lives.

    Args:
        model: a `Model` with the lever "adult_mortality".
        options: as in `custom`. The defaults, which `help` shows, are illustrations and not
            evidence. A `duration` replaces the default `half_life`.

    Returns:
        A new `Model`, with parameters such as `spraying_coverage`.

    Example:
        >>> import seasonal as sn
        >>> sn.interventions.spraying(sn.models.field(), start=300).params["spraying_start"]
        300.0
    """
    return _ready_made(model, "spraying", (), ("adult_mortality",), options)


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
    return _ready_made(model, "larviciding", ("emergence",), ("larval_mortality",), options)


@_showing_defaults
def drug_rounds(model: Model, **options: Unpack[InterventionOptions]) -> Model:
    """Seasonal rounds of drugs, which prevent infections and shorten those under way.

    Args:
        model: a `Model` with the lever "infection" or "recovery".
        options: as in `custom`. The defaults, which `help` shows, are illustrations and not
            evidence. A `half_life` replaces the default `duration`.

    Returns:
        A new `Model`, with parameters such as `drug_rounds_coverage`.
    """
    return _ready_made(model, "drug_rounds", ("infection",), ("recovery",), options)


def _cures(model: Model) -> dict[str, str | None]:
    """The states that a treatment empties by default, each with the one it was infected from."""
    structure = model._structure
    hosts = [s for s in model.people or model.states if s not in structure.vectors]
    sick = [s for s in model.prevalence if s in model.infected]
    sick = sick or [s for s in hosts if s in model.infected]
    origins = {state: structure.origins(state) for state in sick}
    # With no word on which states are people, two kinds of origin may be hosts and vectors.
    vague = not (model.people or model.vectors or model.prevalence)
    kinds = {origin for own in origins.values() for origin in own}
    if not sick or any(len(own) != 1 for own in origins.values()) or (vague and len(kinds) > 1):
        raise InputError(
            f"It is not plain whom a treatment cures in {model.name!r}, or where they go. Say so, "
            'as in moves={"I": "S"}.'
        )
    return {state: own[0] for state, own in origins.items()}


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
    notes = list(model.notes)
    if efficacy is None:
        notes.append(f"For {name}, the efficacy of 0.95 is an illustration. Supply your own.")
    if moves is None:
        moves = _cures(model)
        cures = " and ".join(f"{source} to {target}" for source, target in moves.items())
        notes.append(f"{name} moves {cures}, and protects nobody afterwards.")
    if not mapping(moves, "`moves`"):
        raise InputError('`moves` is empty. Say who is treated, as in {"I": "S"}.')
    schedule = _scheduled(model, name, "pulse", rounds, every)
    params = _parameters(schedule, coverage, 0.95 if efficacy is None else efficacy, 1, start)
    model = model.replace(notes=notes)._with_parameters(params)
    return model._with_pulses(_Rounds(schedule, tuple(moves.items())))
