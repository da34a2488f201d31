"""The terms that a fit can add to a parameter, and the priors that keep them smooth."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from seasonal import Climate, Model, with_effect, with_season
from seasonal.internal import (
    drift_level,
    has_term,
    split_effect,
    split_term,
    structure_of,
    with_drift_from,
)

DRIFT_SD = 0.3  # of the log factor's change in a year
SEASON_SD = 0.5  # of the first harmonic's coefficients; the k-th has 1/k of it
_LEVEL_SD = 0.01  # pins the mean drift to 0, since the parameter itself sets the level
_ROOM = 64  # years


def with_effects(model: Model, free: Iterable[str]) -> Model:
    """The model with the effect that each free name such as `beta_by_nets` stands for."""
    for name in free:
        if name not in model.params and (effect := split_effect(name, model.params)):
            model = with_effect(model, *effect)
    return model


def covariates_of(model: Model, climate: Climate | None) -> dict[str, np.ndarray]:
    """For each effect that the model has, the values of its covariate."""
    effects = {
        name: effect[1] for name in model.params if (effect := split_effect(name, model.params))
    }
    table = climate.to_frame() if effects and climate is not None else {}
    return {name: np.asarray(table[column]) for name, column in effects.items() if column in table}


def effect_units(model: Model, climate: Climate | None) -> dict[str, float]:
    """For each effect, the coefficient that gives an e-fold over the covariate's usual swing."""
    return {
        name: 1 / (max(2 * values.std(), np.abs(values.mean()) / 10) or 1.0)
        for name, values in covariates_of(model, climate).items()
    }


@functools.lru_cache(maxsize=256)
def _drift_mean(count: int, first: float, last: float, period: float) -> np.ndarray:
    years = (np.arange(first, last) + 0.5) / period
    return np.array([drift_level(one, years, np).mean() for one in np.eye(count)])


@dataclass(frozen=True)
class Terms:
    """Each maps a free name, such as `beta_drift`, to the parameter that it multiplies."""

    drifts: dict[str, str]
    seasons: dict[str, str]
    span: tuple[float, float]  # the days over which a drift averages to 0
    period: float  # in days
    new_year: float  # the day of a drift's first level

    @classmethod
    def among(
        cls, free: Iterable[str], model: Model, span: tuple[float, float], new_year: float
    ) -> "Terms":
        kinds: dict[str, dict[str, str]] = {"drift": {}, "season": {}}
        for name in free:
            if (
                (term := split_term(name))
                and not split_effect(name, model.params)
                and term[0] in model.params
                and (name not in model.params or has_term(model, name))
            ):
                kinds[term[1]][name] = term[0]
        if any(name in model.params for name in kinds["drift"]):  # the user's own starts at t = 0
            new_year = 0.0
        return cls(kinds["drift"], kinds["season"], span, structure_of(model).period, new_year)

    def __contains__(self, name: str) -> bool:
        return name in self.drifts or name in self.seasons

    @property
    def years(self) -> int:
        return int(np.ceil((self.span[1] - self.new_year) / self.period))

    def added_to(self, model: Model, roomy: bool = False) -> Model:
        """The model with each term that it does not have already.

        A `roomy` drift has more levels than it needs, so that a longer series compiles nothing new.
        """
        years = _ROOM * (self.years // _ROOM + 1) if roomy else self.years
        for name, parameter in self.seasons.items():
            if name not in model.params:
                model = with_season(model, parameter)
        for name, parameter in self.drifts.items():
            if name not in model.params:
                model = with_drift_from(model, parameter, years, self.new_year)
        return model

    def drift_mean(self, count: int, first: float = -np.inf, last: float = np.inf) -> np.ndarray:
        """Weights on `count` yearly levels that give their mean over a part of the span."""
        first, last = max(first, self.span[0]), min(last, self.span[1])
        return _drift_mean(count, first - self.new_year, last - self.new_year, self.period)

    def precision(self, name: str, count: int) -> np.ndarray:
        """That of the prior on a term with `count` harmonics or levels. Its mean is 0."""
        if name in self.seasons:
            root = np.diag(np.repeat(np.arange(1, count + 1), 2) / SEASON_SD)
        else:
            walk = np.diff(np.eye(count), axis=0) / DRIFT_SD
            root = np.vstack([walk, self.drift_mean(count) / _LEVEL_SD])
        return root.T @ root
