"""Surveys as observations: each row is compared with the model's mean over its own dates."""

import warnings
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from seasonal import Cases, InputError, Model, SeasonalWarning, Trajectory
from seasonal.internal import DAY, MONTH, AgeRange, Surveys, age_range, is_share, read_surveys

from .likelihoods import Binomial, Likelihood, Normal, Values
from .observations import Observations
from .parts import differs_by_age, reading
from .readings import Means
from .rows import padded
from .run import Clock
from .series import SeriesList

if TYPE_CHECKING:
    import pandas as pd

SurveySource: TypeAlias = "str | PathLike[str] | pd.DataFrame | Surveys | None"

_Z95 = float(ndtri(0.975))
_TINY = 1e-12


def _shares(model: Model) -> tuple[str, ...]:
    """The states that a survey sees as a share of their own species."""
    return (*model.people, *model.vectors)


def read(source: SurveySource, model: Model, day_first: bool | None = None) -> Surveys | None:
    if source is None or isinstance(source, Surveys):
        return source
    return read_surveys(source, shares=_shares(model), day_first=day_first)


def for_cases(surveys: Surveys, cases: SeriesList) -> Surveys:
    """The rows that belong to one location's cases: its own, and those that name no place."""
    if surveys.location is not None and cases.locations:
        own = surveys.select(cases.locations[0]).locations
        kept = surveys.take(np.isin(surveys.location, ["", *own]))
        if not len(kept):
            raise InputError(
                f"No survey is of {cases.locations[0]!r}; they are of "
                f"{', '.join(surveys.locations[:8])}. Use the same names as in the cases."
            )
        surveys = kept
    elif len(surveys.locations) > 1:
        raise InputError("The surveys cover several locations, but the cases name none. Keep one.")
    outside = (surveys.start < cases.start) | (surveys.end > cases.end)
    if outside.any():
        i = np.argmax(outside)
        raise InputError(
            f"The survey of {surveys.start[i]} to {surveys.end[i] - DAY} is outside the cases, "
            f"which run from {cases.start} to {cases.end - DAY}. Drop that survey, or "
            "supply cases for its dates."
        )
    return surveys


def blank_cases(surveys: Surveys) -> Cases:
    """For a fit to surveys alone: months without counts, over their dates and at least a year."""
    if len(places := [place for place in surveys.locations if place]) > 1:
        raise InputError(
            f"The surveys cover several locations ({', '.join(places[:5])}). Keep the rows of "
            "one, or choose it with --location."
        )
    last = (surveys.end.max() - DAY).astype("datetime64[M]")
    first = min(surveys.start.min().astype("datetime64[M]"), last - 11 * MONTH)
    edges = np.arange(first, last + 2 * MONTH).astype("datetime64[D]")
    location = np.full(len(edges) - 1, places[0]) if places else None
    return Cases(edges[:-1], edges[1:], np.full(len(edges) - 1, np.nan), location=location)


def of_the_whole(surveys: Surveys | None) -> tuple[Surveys | None, Surveys | None]:
    """The rows that name no location, and the others."""
    if surveys is None or surveys.location is None:
        return surveys, None
    unnamed = surveys.location == ""
    return surveys.take(unnamed) or None, surveys.take(~unnamed) or None


def by_location(surveys: Surveys | None, places: tuple[str, ...]) -> dict[str, Surveys]:
    if surveys is None:
        return {}
    if len(places) == 1:
        return {places[0]: surveys}
    if surveys.location is None or "" in surveys.location:
        raise InputError(
            "A survey names no location, and the cases cover several. Give each survey's location, "
            "add --pool to compare it with all of them together, or fit one with --location."
        )
    found = {place: own for place in places if len(own := surveys.select(place))}
    used = {name for own in found.values() for name in own.locations}
    if unused := [name for name in surveys.locations if name not in used]:
        message = f"The surveys of {', '.join(unused)} match no location of the cases."
        if not found:
            raise InputError(f"{message} Use the same names in both files.")
        warnings.warn(f"{message} They were not used.", SeasonalWarning, stacklevel=3)
    return found


def ages_of(model: Model, surveys: Surveys) -> list[AgeRange | None]:
    """Each row's ages, if it gives some and the model can tell them from the others."""
    pairs = zip(surveys.observes, surveys.ages, strict=True)
    return [
        age_range(ages) if ages and differs_by_age(model, name) else None for name, ages in pairs
    ]


class Surveyed(Observations):
    """The survey rows that observe the same thing, under the same kind of likelihood."""

    means: Means
    positions: Any  # of the rows among all the surveys
    logarithmic: bool = eqx.field(static=True)  # `y` holds logarithms

    def times(self) -> np.ndarray:
        return self.means.times()

    def expected(self, path: Trajectory, values: Values) -> Array:
        mean = jnp.where(self.known, self.means(path), 0.5)
        return jnp.log(mean + _TINY) if self.logarithmic else mean

    def natural(self, expected: np.ndarray) -> np.ndarray:
        """The expected values of the real rows, in the unit of the surveys."""
        return (np.exp(expected) if self.logarithmic else expected)[self.known]


def observed(surveys: Surveys) -> np.ndarray:
    return np.where(
        np.isnan(surveys.estimate), surveys.positive / surveys.examined, surveys.estimate
    )


def _likelihood(kind: str, rows: Surveys) -> tuple[np.ndarray, Likelihood]:
    y, low, high = observed(rows), rows.low, rows.high
    if kind == "share":
        # The sample whose Wilson interval is the one given. That holds up at a share of 0.
        spread = np.sqrt(low * (1 - low)) + np.sqrt(high * (1 - high))
        equivalent = np.maximum((_Z95 * spread / (high - low)) ** 2, _TINY)
        return y, Binomial(padded(np.where(np.isnan(rows.examined), equivalent, rows.examined)))
    if kind == "positive":
        y, low, high = np.log([y, low, high])
    return y, Normal(padded((high - low) / (2 * _Z95)))


def observations(surveys: Surveys, model: Model, clock: Clock) -> tuple[Surveyed, ...]:
    share = ~np.isnan(surveys.examined) | [is_share(n, _shares(model)) for n in surveys.observes]
    share &= ~(surveys.high > 1)  # a count of a state that was only guessed to be of people
    kinds = np.where(share, "share", np.where(surveys.low > 0, "positive", "plain"))
    groups: dict[tuple[str, str, AgeRange | None], list[int]] = {}
    for row, key in enumerate(zip(surveys.observes, kinds, ages_of(model, surveys), strict=True)):
        groups.setdefault(key, []).append(row)
    found = []
    for (name, kind, ages), positions in sorted(groups.items(), key=str):
        rows = surveys.take(np.array(positions))
        try:
            own = reading(model, name, ages, share=kind == "share")
        except InputError as error:
            raise InputError(f"A survey observes what the model lacks. {error}") from None
        y, likelihood = _likelihood(kind, rows)
        found.append(
            Surveyed(
                y=padded(y),
                known=padded(np.ones(len(rows), bool), "constant"),
                weight=np.float64(1.0),
                likelihood=likelihood,
                means=Means.of(own, clock.days(rows.start), clock.days(rows.end)),
                positions=padded(np.array(positions)),
                logarithmic=bool(kind == "positive"),
            )
        )
    return tuple(found)
