"""From a table of dated campaigns to a model in which they act."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seasonal._core.ages import AgeRange, share_within
from seasonal._core.calendar import DAY
from seasonal.errors import CHECK, InputError
from seasonal.model import Model
from seasonal.parameters import Parameter
from seasonal.tables.campaigns import INTERVENTIONS, Campaign

from . import effects, products
from .effects import ILLUSTRATIONS
from .timing import NEVER, History, Timing

MOST_ROUNDS = 1024  # of one intervention in one location
_FOR_EVER = 1e100  # a half-life. An infinite one would make derivatives NaN
_CURING = "mass_drug_administration"
_MONTH, _USUAL_ROUNDS = 30 * DAY, 4  # of seasonal chemoprevention
_SHORT = 180 * DAY  # nets or spray that end sooner may have been given the end of their delivery


class Completed(NamedTuple):
    rounds: tuple[Campaign, ...]
    notes: tuple[str, ...]


def completed(model: Model, campaigns: Sequence[Campaign]) -> Completed:
    """Each round of some campaigns, with its blanks filled in, and notes on what was assumed."""
    rounds: list[Campaign] = []
    notes: list[str] = []
    for campaign in campaigns:
        try:
            own = _filled(model, campaign, notes)
        except InputError as error:
            raise InputError(f"{campaign}: {error}") from None
        if own.intervention == "drug_rounds" and own.product:
            rounds += _monthly(own, campaigns, notes)
        else:
            rounds.append(own)
    return Completed(tuple(rounds), tuple(dict.fromkeys([*_doubts(campaigns), *notes])))


def _doubts(campaigns: Sequence[Campaign]) -> Iterator[str]:
    """Rows that probably do not mean what they are taken to mean."""
    seen = set()
    for own in campaigns:
        kind = own.intervention
        if kind in ("bed_nets", "spraying") and own.end and own.end - own.date < _SHORT:
            yield (
                f"{CHECK}Some {kind} campaigns have no effect after their `end`, which comes "
                f"within {_SHORT}. If that is when their delivery ended, leave it blank."
            )
        if (key := (kind, own.date, own.ages)) in seen:
            yield (
                f"{CHECK}Some {kind} campaigns share a date and a location. They reach people "
                "independently, so two at 40% cover 64%. If they are parts of one, merge them."
            )
        seen.add(key)


def _filled(model: Model, campaign: Campaign, notes: list[str]) -> Campaign:
    kind, name = campaign.intervention, campaign.product
    # A net's half-life is that of its loss, which a product has too.
    own_strength = campaign.efficacy is not None or (campaign.half_life and kind != "bed_nets")
    if not name and not own_strength and effects.takes_products(model, kind):
        name = next(iter(products.PRODUCTS[kind]))
        notes.append(f"Where {kind} has no product and no efficacy, it was taken to be {name}.")
    effects.targeted(model, kind, campaign.ages or None, has_drug=False)
    if kind == "drug_rounds" and not campaign.ages:
        whom = f"the ages {effects.CHILDREN}" if model.ages and name else "everybody"
        notes.append(f"Where drug_rounds has no ages, it was given to {whom}.")
    if not name:
        return _illustrated(model, campaign, notes)
    products.product(kind, name, campaign.resistance)
    effects.require_products(model, kind)
    if kind != "bed_nets" and campaign.half_life is not None:
        raise InputError(f"{name} fades by its own curve. Leave `half_life` blank, or the product.")
    if kind == "bed_nets" and campaign.resistance is None:
        notes.append(f"Where nets have no resistance, {products.USUAL_RESISTANCE} was taken.")
    return replace(campaign, product=products.product_name(kind, name))


def _illustrated(model: Model, campaign: Campaign, notes: list[str]) -> Campaign:
    """One with no product, with the defaults of the intervention of its name."""
    kind, defaults, used = campaign.intervention, ILLUSTRATIONS[campaign.intervention], []
    if campaign.resistance:
        raise InputError("`resistance` needs a product of nets. Name one, or leave it blank.")
    if (
        kind != _CURING
        and effects.targets_of(model, kind)[1]
        and (campaign.efficacy or 0) > effects.MOST_HASTENING
    ):
        raise InputError(f"Its efficacy may be at most {effects.MOST_HASTENING}. Lower it.")
    if campaign.efficacy is None:
        campaign = replace(campaign, efficacy=defaults["efficacy"])
        used.append("efficacy")
    if campaign.end is None and campaign.half_life is None:
        end = campaign.date + int(defaults["duration"]) * DAY if "duration" in defaults else None
        campaign = replace(campaign, end=end, half_life=defaults.get("half_life"))
        used += [name for name in ("duration", "half_life") if name in defaults]
        if kind == "bed_nets":
            notes.append("Nets with no product, end or half_life were taken to last for ever.")
    if used:
        notes.append(effects.illustration_note(kind, {name: defaults[name] for name in used}))
    return campaign


def _monthly(campaign: Campaign, table: Sequence[Campaign], notes: list[str]) -> list[Campaign]:
    """A drug is given every 30 days until the campaign's end. Each dose protects beyond that."""
    if campaign.end is not None:
        count = max(1, round((campaign.end - campaign.date) / _MONTH))
    elif any(
        (other.intervention, other.ages) == (campaign.intervention, campaign.ages)
        and DAY <= abs(other.date - campaign.date) < 2 * _MONTH
        for other in table
    ):
        count = 1
    else:
        count = _USUAL_ROUNDS
        notes.append(
            "A lone row of drug_rounds with no end was taken for four monthly rounds. For others, "
            "give its end, or a row for each round."
        )
    return [replace(campaign, date=campaign.date + k * _MONTH, end=None) for k in range(count)]


def uncertain(rounds: Iterable[Campaign]) -> dict[str, Parameter]:
    """The parameters that stand for what the rounds with a product leave blank."""
    return {
        f"{own.intervention}_{what}": parameter
        for own in rounds
        if own.product
        for what, parameter in products.UNCERTAIN[own.intervention].items()
        if getattr(own, what) is None
    }


def _by_kind(rounds: Iterable[Campaign]) -> dict[str, list[Campaign]]:
    """In order of their dates. Those of one day are put in an order that no table changes."""
    ordered = sorted(rounds, key=lambda own: (own.date, repr(own)))
    found = {kind: [own for own in ordered if own.intervention == kind] for kind in INTERVENTIONS}
    return {kind: own for kind, own in found.items() if own}


def _padded_length(count: int) -> int:
    """Spare rounds, which never come, let tables of similar lengths share compiled code."""
    if count > MOST_ROUNDS:
        raise InputError(
            f"There are {count} rounds of one intervention, and the limit is {MOST_ROUNDS}. Merge "
            "some."
        )
    return next(room for room in (4, 16, 64, 256, MOST_ROUNDS) if room >= count)


def coverages(rounds: Iterable[Campaign], chosen: Iterable[Campaign]) -> dict[str, np.ndarray]:
    """The parameters under which, of all the `rounds` in a model, only the `chosen` take place."""
    chosen, found = set(chosen), {}
    for kind, own in _by_kind(rounds).items():
        values = [each.coverage * (each in chosen) for each in own]
        found[f"{kind}_coverages"] = np.pad(
            values, (0, _padded_length(len(own)) - len(own))
        ).astype(float)
    return found


def _history(model: Model, kind: str, rounds: list[Campaign], origin: np.datetime64) -> History:
    structure, spare = model._structure, _padded_length(len(rounds)) - len(rounds)

    def column(values: Iterable[float | None], blank: float) -> np.ndarray:
        return np.array([blank if x is None else x for x in values] + [blank] * spare, float)

    def day(date: np.datetime64 | None) -> float | None:
        return None if date is None else float((date - origin) / DAY - structure.lead)

    def half_life(own: Campaign) -> float:
        if own.half_life is None and own.product and kind == "bed_nets":
            return np.nan
        return min(own.half_life or np.inf, _FOR_EVER)

    ages = [
        effects.targeted(model, kind, x.ages or None, bool(x.product) and kind == "drug_rounds")
        for x in rounds
    ]
    cuts = sorted({*effects.EVERYBODY, *(end for own in ages for end in own)})
    groups = [*map(AgeRange, cuts, cuts[1:])]
    band_edges = model.ages if len(groups) > 1 else ()
    goods = [products.product(kind, x.product, x.resistance) if x.product else None for x in rounds]
    return History(
        name=kind,
        starts=column((day(own.date) for own in rounds), NEVER),
        ends=column((day(own.end) for own in rounds), NEVER),
        efficacies=column((np.nan if x.efficacy is None else x.efficacy for x in rounds), 0.0),
        half_lives=column(map(half_life, rounds), _FOR_EVER),
        products=(*goods, *goods[-1:] * spare),
        is_for=np.array([[*map(own.holds, groups)] for own in ages + ages[-1:] * spare]),
        within=np.array([share_within(band_edges, group) for group in groups]),
        unit=structure.unit,
    )


def with_campaigns(
    model: Model,
    rounds: Sequence[Campaign],
    origin: np.datetime64,
    repeated: np.datetime64 | None = None,
) -> Model:
    """The model in which some `completed` rounds act. `origin` is 1 January of the year of t = 0.

    It is not periodic, unless the one period that ends on the date `repeated` is repeated for ever.
    """
    if not rounds:
        return model
    if taken := [name for name in uncertain(rounds) if name in model.params]:
        raise InputError(
            f"The campaigns need the parameter {taken[0]}, which the model has already. Give its "
            "yearly intervention another name=, or list that among the campaigns."
        )
    model = model._with_parameters({**uncertain(rounds), **coverages(rounds, rounds)})
    structure, timings = model._structure, list[Timing]()
    for kind, own in _by_kind(rounds).items():
        history = _history(model, kind, own, origin)
        if repeated is not None:
            first = (repeated - origin) / DAY - structure.lead - structure.period
            history = replace(history, repeated=(float(first), structure.period))
        if kind == _CURING:
            model = effects.with_cures(model, history, effects.default_moves(model))
        elif None in history.products:
            model = effects.with_strength(model, history, *effects.targets_of(model, kind))
        timings.append(history)
    return effects.with_products(model, timings)
