"""What an intervention does to a model, whether it comes every year or on given dates.

With no product, its strength is s(t) = Σ share × 2^(−since / half-life), over its rounds. That
multiplies what it reduces by 1 − s, and divides what it hastens by 1 − s. Nets and sprays with a
product change biting and mosquito death through the feeding cycle. A drug cures and then protects.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.ages import AgeRange, age_range
from seasonal._core.names import Namespace
from seasonal.errors import InputError, unknown
from seasonal.flows import Pulse
from seasonal.model import Model

from . import products
from .products import Drug, Encounters, Net, Spray
from .timing import Schedule, Timing, spread

Kind = TypeVar("Kind", Net, Spray, Drug)

LEVERS = {
    "bed_nets": (("biting",), ()),
    "spraying": ((), ("adult_mortality",)),
    "larviciding": (("emergence",), ("larval_mortality",)),
    "drug_rounds": (("infection",), ("recovery",)),
}
"""With no product: those that each reduces, and those that it hastens. One of them is enough."""

PRODUCT_LEVERS = {
    "bed_nets": ("biting", "adult_mortality"),
    "spraying": ("biting", "adult_mortality"),
    "drug_rounds": ("infection",),
}
"""With a product, all of these are needed."""

ILLUSTRATIONS: dict[str, dict[str, float]] = {
    "bed_nets": {"coverage": 0.8, "efficacy": 0.5},
    "spraying": {"coverage": 0.8, "efficacy": 0.6, "half_life": 120},
    "larviciding": {"coverage": 0.6, "efficacy": 0.7, "duration": 90},
    "drug_rounds": {"coverage": 0.5, "efficacy": 0.8, "rounds": 4, "every": 30, "duration": 28},
    "mass_drug_administration": {"efficacy": 0.95},
}

MOST_HASTENING = 0.999  # an efficacy of 1 would divide by 0
CHILDREN = "3-59 months"  # whom seasonal chemoprevention is for
EVERYBODY = AgeRange(0.0, np.inf)


def illustration_note(kind: str, defaults: Mapping[str, float]) -> str:
    listed = ", ".join(f"{name} {value:g}" for name, value in defaults.items())
    return f"For {kind}, these defaults are illustrations, not evidence: {listed}. Supply your own."


def _stacked(timing: Timing, kind: type[Kind]) -> tuple[Kind, np.ndarray] | None:
    """The figures of its products of one kind, a row for each round, and which rounds have one."""
    own = [each for each in timing.products if isinstance(each, kind)]
    if not own:
        return None
    rows = [each if isinstance(each, kind) else own[0] for each in timing.products]
    has_one = np.array([isinstance(each, kind) for each in timing.products])
    return kind(*map(np.array, zip(*rows, strict=True))), has_one


@dataclass(frozen=True)
class _Effect:
    """A factor on one array of a `shape`, from the rounds that have no product."""

    timing: Timing
    shape: tuple[int, ...]
    hastens: bool

    def __call__(self, t: Array, p: Namespace) -> Array:
        rounds, plain = self.timing.rounds(t, p), [x is None for x in self.timing.products]
        left = 1 - _total(np.array(plain) * 0.5 ** (rounds.since / rounds.half_life), rounds.share)
        return spread(1 / left if self.hastens else left, self.shape)


@dataclass(frozen=True)
class _Protection:
    """A factor on infection, from the rounds that have a drug."""

    timing: Timing
    shape: tuple[int, ...]

    def __call__(self, t: Array, p: Namespace) -> Array:
        rounds, stacked = self.timing.rounds(t, p), _stacked(self.timing, Drug)
        assert stacked is not None
        protected = stacked[1] * products.protection(stacked[0], rounds.since)
        return spread(1 - _total(protected, rounds.share), self.shape)


def _total(by_round: Array, share: Array) -> Array:
    """For each band."""
    return jnp.sum(by_round[:, None] * share, axis=0)


def _encounters(timings: Iterable[Timing], t: Array, p: Namespace) -> Encounters:
    met = Encounters()
    for timing in timings:
        since, share, half_life = timing.rounds(t, p)
        if nets := _stacked(timing, Net):
            in_use = nets[1] * share[:, 0] * products.nets_kept(since, half_life)
            repels, passes = products.net_chances(nets[0], since)
            met = met._replace(
                net_repels=jnp.sum(in_use * repels), net_passes=1 - jnp.sum(in_use * (1 - passes))
            )
        if sprays := _stacked(timing, Spray):
            sprayed = sprays[1] * share[:, 0]
            repels, survives = products.spray_chances(sprays[0], since)
            met = met._replace(
                spray_repels=jnp.sum(sprayed * repels),
                spray_passes=1 - jnp.sum(sprayed * (1 - (1 - repels) * survives)),
            )
    return met


@dataclass(frozen=True)
class _Feeding:
    """The factor on biting or on mortality from adding some nets or spray to `earlier` ones."""

    timings: tuple[Timing, ...]
    earlier: tuple[Timing, ...]
    is_mortality: bool

    def __call__(self, t: Array, p: Namespace) -> Array:
        biting, mortality = products.feeding_cycle(_encounters(self.earlier + self.timings, t, p))
        old_biting, old_mortality = products.feeding_cycle(_encounters(self.earlier, t, p))
        return mortality / old_mortality if self.is_mortality else biting / old_biting


@dataclass(frozen=True)
class _Cures:
    """The pulses of a treatment. `moves` has each one's source, target and shape."""

    timing: Timing
    moves: tuple[tuple[str, str | None, tuple[int, ...]], ...]
    by_drug: bool  # only the rounds with a drug cure, each by its own chance

    def __call__(self, p: Namespace) -> dict[str, Pulse]:
        cures = np.ones(len(self.timing.products))
        if self.by_drug:
            cures = np.array([x.cure if isinstance(x, Drug) else 0 for x in self.timing.products])
        found: dict[str, Pulse] = {}
        for source, target, shape in self.moves:
            found |= self.timing.pulses(p, cures, (source, target), shape)
        return found


def schedules(model: Model) -> list[Schedule]:
    """The interventions that a model repeats: those that scale, and then those that are pulses."""
    found: list[Timing] = []
    for part in (*model._added.factors, *model._added.pulses):
        if isinstance(part, _Effect | _Protection | _Cures):
            found.append(part.timing)
        elif isinstance(part, _Feeding):
            found += part.timings
    return [timing for timing in dict.fromkeys(found) if isinstance(timing, Schedule)]


def _target(model: Model, name: str) -> tuple[str, tuple[int, ...]]:
    """Its keyword in `Model.scaled`, and its shape."""
    structure = model._structure
    rates = structure.traces["rates"][0].description.shape if model.rate_names else {}
    known = {
        "rates": {**dict.fromkeys(model.rate_names, ()), **rates},
        "flows": {route.name: route.shape for route in structure.routes},
        "parameters": structure.params.shape,
    }
    for kind, shapes in known.items():
        if name in shapes:
            return kind, shapes[name]
    raise unknown("rate, flow or parameter", name, [n for own in known.values() for n in own])


def _aged_shape(timing: Timing, name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that a factor on something must broadcast to: none, unless it differs by age."""
    if timing.bands > 1 and shape[:1] != (timing.bands,):
        raise InputError(
            f"{timing.name} is for some ages, but acts on {name!r}, which has no axis for the age "
            "bands. Leave the ages out, or give the model a lever that has one."
        )
    return shape if timing.bands > 1 else ()


def _scaled(model: Model, factor: Any, name: str, timings: Iterable[Timing]) -> Model:
    """A schedule declares its breaks, which gives the derivative in the day that it starts."""
    timed = [own for own in timings if isinstance(own, Schedule) and own.shape]
    new = [own for own in timed if own not in schedules(model)]
    target: dict[str, Any] = {_target(model, name)[0]: name}
    return model.scaled(factor, **target, breaks=new[0] if new else ())


def with_strength(
    model: Model, timing: Timing, reduces: Iterable[str], hastens: Iterable[str]
) -> Model:
    for targets, divides in ((reduces, False), (hastens, True)):
        for name in targets:
            shape = _aged_shape(timing, name, _target(model, name)[1])
            model = _scaled(model, _Effect(timing, shape, divides), name, [timing])
    return model


def targets_of(model: Model, kind: str) -> tuple[list[str], list[str]]:
    """What an intervention with no product reduces in this model, and what it hastens."""
    reduces, hastens = (
        [name for lever in own for name in model.levers.get(lever, ())] for own in LEVERS[kind]
    )
    if not reduces and not hastens:
        raise _lacking(model, kind, sum(LEVERS[kind], ()))
    return reduces, hastens


def takes_products(model: Model, kind: str) -> bool:
    return kind in PRODUCT_LEVERS and all(lever in model.levers for lever in PRODUCT_LEVERS[kind])


def require_products(model: Model, kind: str) -> None:
    if lacking := [lever for lever in PRODUCT_LEVERS[kind] if lever not in model.levers]:
        raise _lacking(model, f"a product of {kind}", lacking)


def _lacking(model: Model, what: str, levers: Iterable[str]) -> InputError:
    why = "".join(model.refusals.get(lever, "") for lever in levers)
    why = why or f"it declares no lever {' or '.join(map(repr, levers))}; add one with levers="
    return InputError(
        f"The model {model.name!r} cannot represent {what}: {why}. Use a model that can, such as "
        "field."
    )


def with_products(model: Model, timings: list[Timing]) -> Model:
    """With the rounds that have a net, a spray or a drug."""
    indoors = tuple(own for own in timings if {Net, Spray} & {*map(type, own.products)})
    earlier = tuple(own for own in schedules(model) if isinstance(own.product, Net | Spray))
    for own, other in ((own, other) for own in indoors for other in earlier):
        if type(other.product) in map(type, own.products):
            raise InputError(
                f"The model has a product of this kind already, in {other.name}. Compare the two "
                "in separate plans, or list both in a table of campaigns."
            )
    for lever in ("biting", "adult_mortality") if indoors else ():
        factor = _Feeding(indoors, earlier, is_mortality=lever == "adult_mortality")
        for name in model.levers[lever]:
            model = _scaled(model, factor, name, indoors)
    for timing in (own for own in timings if _stacked(own, Drug)):
        for name in model.levers["infection"]:
            shape = _aged_shape(timing, name, _target(model, name)[1])
            model = _scaled(model, _Protection(timing, shape), name, [timing])
        model = with_cures(model, timing, default_moves(model), by_drug=True)
    return model


def with_cures(
    model: Model, timing: Timing, moves: Mapping[str, str | None], by_drug: bool = False
) -> Model:
    states = model._structure.declared
    states.require(moves)
    for source in moves:
        if moves[source] == source:
            raise InputError(f"`moves` takes {source!r} to itself. Name another state, or None.")
        _aged_shape(timing, source, states.shape[source])
    each = tuple((source, target, states.shape[source]) for source, target in moves.items())
    return model._with_pulses(_Cures(timing, each, by_drug))


def default_moves(model: Model) -> dict[str, str | None]:
    """The states that a treatment empties, each with the one that it was infected from."""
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


def targeted(model: Model, kind: str, ages: Any, has_drug: bool) -> AgeRange:
    """The ages that an intervention is for."""
    if ages is None and has_drug and model.ages:
        ages = CHILDREN
    if ages is None or (chosen := age_range(ages)) == EVERYBODY:
        return EVERYBODY
    if kind not in ("drug_rounds", "mass_drug_administration"):
        raise InputError(
            f"{kind} acts on mosquitoes, so it cannot be for some ages. Leave them out."
        )
    if not model.ages:
        raise InputError(
            f"{kind} is for the ages {ages}, but the model {model.name!r} has no ages. Use one "
            "with bands, such as endemic(ages=(5, 15)) or --ages 5,15."
        )
    return chosen
