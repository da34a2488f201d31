"""The free parameters of a fit: their names, transforms, bounds and priors. No data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax
import numpy as np

from seasonal import Model, Parameter
from seasonal.internal import unknown

from .settings import Settings
from .space import Space
from .terms import Terms


class NormalPrior(eqx.Module):
    """All the priors, as one normal on the coordinates x. A flat prior has a precision of 0."""

    mean: Any
    precision: Any

    def penalty(self, x: Any) -> Any:
        """The negative log density, up to a constant."""
        return (x - self.mean) @ self.precision @ (x - self.mean) / 2


@dataclass(frozen=True, eq=False)
class FreeParameters:
    declared: dict[str, Parameter]
    own: tuple[str, ...]  # those that the model reads; the others belong to observations
    terms: Terms
    space: Space
    prior: NormalPrior

    @classmethod
    def of(
        cls, model: Model, extra: Mapping[str, Parameter], terms: Terms, settings: Settings
    ) -> "FreeParameters":
        """Those that `settings` frees, among the model's and the observations' `extra` ones."""
        available = {**extra, **model.parameters}
        names = dict.fromkeys([*(settings.free or ()), *({"dispersion"} & set(extra))])
        for name in names:
            if name not in available:
                raise unknown("parameter", name, available)
        for name in settings.bounds:
            if name not in names:
                raise unknown("free parameter", name, names)
        declared = {}
        for name in names:
            parameter = available[name]
            if name in terms:  # signed, whatever values it starts from
                parameter = replace(parameter, range=(-np.inf, np.inf))
            elif bounds := settings.bounds.get(name):
                inside = np.clip(parameter.value, *bounds)
                parameter = replace(parameter, value=inside, range=bounds)
            declared[name] = parameter
        space = Space.of(declared)
        precision = np.zeros((space.layout.size,) * 2)
        for name, part in space.layout.slices.items():
            if name in terms:
                precision[part, part] = terms.precision(name, space.layout.shape[name][0])
        own = tuple(name for name in names if name in model.params)
        return cls(declared, own, terms, space, NormalPrior(np.zeros(len(precision)), precision))

    @property
    def in_terms(self) -> np.ndarray:
        """Which coordinates belong to a drift or a seasonal term."""
        return self.space.layout.mask([name for name in self.declared if name in self.terms])

    def periodic(self, x: Any, first: float = -np.inf, last: float = np.inf) -> dict[str, Any]:
        """The model's free parameters at x, with each drift held at its mean between two times."""
        traced = isinstance(x, jax.Array)
        values = self.space.scales.values(x) if traced else self.space.values(x)
        for name in self.terms.drifts:
            weights = self.terms.drift_mean(len(values[name]), first, last)
            values[name] = (weights @ values[name]) * np.ones(len(weights))
        return {name: values[name] for name in self.own}
