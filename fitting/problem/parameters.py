"""The free parameters of a fit: their names, transforms, bounds and priors. No data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from seasonal import InputError, Model, Parameter
from seasonal.internal import Layout, structure_of, unknown

from .common import CommonPrior
from .settings import Settings
from .space import LOOSE, Scales, Space
from .terms import Terms


class NormalPrior(NamedTuple):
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
        cls,
        model: Model,
        extra: Mapping[str, Parameter],
        terms: Terms,
        units: Mapping[str, float],
        settings: Settings,
    ) -> "FreeParameters":
        """Those that `settings` frees, among the model's and the observations' `extra` ones."""
        available = {**model.parameters, **extra}
        names = dict.fromkeys([*(settings.free or ()), *({"dispersion"} & set(extra))])
        if not names:
            raise InputError("Nothing is free to fit. Name parameters with free=[...] or --free.")
        for name in names:
            if name not in available:
                raise unknown("parameter", name, available)
        for name in (*settings.bounds, *(k for k, prior in settings.priors.items() if prior)):
            if name not in names:
                raise unknown("free parameter", name, names)
        for name in settings.priors:
            if name not in available:
                raise unknown("parameter", name, available)
            if name in terms:
                raise InputError(f"{name} has a prior of its own, which keeps it smooth. Leave it.")
        declared = {}
        for name in names:
            parameter = available[name]
            parameter = replace(parameter, prior=settings.priors.get(name, parameter.prior))
            if name in terms:  # signed, whatever values it starts from
                parameter = replace(parameter, range=(-np.inf, np.inf))
            if bounds := settings.bounds.get(name):
                if name in dict(structure_of(model).params.trees):
                    raise InputError(f"{name} is a pytree, and can have no bounds. Leave them out.")
                if name in terms and not bounds[0] < 0 < bounds[1]:
                    raise InputError(
                        f"{name} holds logarithms that average to 0, so its bounds must lie on "
                        "either side of 0."
                    )
                inside = np.clip(parameter.value, *bounds)
                parameter = replace(parameter, value=inside, range=bounds)
            declared[name] = parameter
        space = Space.of(declared, units)
        precision = np.diag(space.prior_sd**-2.0)
        for name, part in space.layout.slices.items():
            if name in terms:
                precision[part, part] = terms.precision(name, space.layout.shape[name][0])
        own = tuple(name for name in names if name in model.params)
        return cls(declared, own, terms, space, NormalPrior(space.prior_mean, precision))

    def draws(self, count: int, seed: int) -> np.ndarray:
        """Coordinates from the priors, one set a row, spread evenly by a Latin hypercube.

        With no prior, a parameter is uniform over its range, or else `LOOSE` units about its start.
        """
        from scipy.stats import qmc, truncnorm  # slow to import, and seldom needed

        space, terms = self.space, self.in_terms
        shares = qmc.LatinHypercube(space.layout.size, seed=seed).random(count)
        mean = np.where(space.has_prior, space.prior_mean, space.start)
        sd = np.where(space.has_prior, space.prior_sd, LOOSE * space.unit)
        x = truncnorm.ppf(shares, (space.low - mean) / sd, (space.high - mean) / sd, mean, sd)
        x[:, space.weight] = space.start[space.weight]
        flat = space.bounded & ~space.has_prior
        x[:, flat] = space.low[flat] + space.width[flat] * shares[:, flat]
        root = np.linalg.cholesky(np.linalg.inv(self.prior.precision[np.ix_(terms, terms)]))
        x[:, terms] = ndtri(shares[:, terms]) @ root.T
        return np.clip(x, space.low, space.high)

    def loosened(self, factor: float) -> "FreeParameters":
        """With the variance of the priors on drifts and seasonal terms multiplied by `factor`."""
        precision = self.prior.precision / np.where(self.in_terms, factor, 1.0)[:, None]
        return replace(self, prior=NormalPrior(self.prior.mean, precision))

    def pooled(self, common: CommonPrior) -> "FreeParameters":
        """With another prior in the objective. Estimates are still judged against their own."""
        slots = common.slots(self.space.layout.labels)
        mean, precision = self.prior.mean.copy(), self.prior.precision.copy()
        mean[slots], precision[np.ix_(slots, slots)] = common.mean, np.linalg.inv(common.covariance)
        return replace(self, prior=NormalPrior(mean, precision))

    @property
    def flat(self) -> np.ndarray:
        """Which coordinates have no prior of any kind."""
        return np.diag(self.prior.precision) == 0

    @property
    def in_model(self) -> np.ndarray:
        """Which coordinates the model reads."""
        return self.space.layout.mask(self.own)

    @property
    def in_terms(self) -> np.ndarray:
        """Which coordinates belong to a drift or a seasonal term."""
        return self.space.layout.mask([name for name in self.declared if name in self.terms])

    def held(self, x: np.ndarray, first: float = -np.inf, last: float = np.inf) -> dict[str, Any]:
        """The model's free parameters at x, with each drift as one mean between two times."""
        values = self.space.layout.unpack(self.space.natural(x))
        for name in self.terms.drifts:
            values[name] = self.terms.drift_mean(len(values[name]), first, last) @ values[name]
        return {name: values[name] for name in self.own}

    def pulled_back(self, x: np.ndarray, gradient: Mapping[str, Any]) -> np.ndarray:
        """A gradient in `held(x)` as one in x, by the chain rule."""
        layout, by_value = self.space.layout, dict(gradient)
        for name in self.terms.drifts:
            by_value[name] = gradient[name] * self.terms.drift_mean(layout.shape[name][0])
        return layout.pack(by_value) * np.exp(self.space.scales.log_slope(x, np))

    def periodic(self, x: np.ndarray) -> dict[str, Any]:
        """The same over all the data, with each drift in its own shape."""
        values, means, shape = self.space.values(x), self.held(x), self.space.layout.shape
        values |= {name: np.full(shape[name], means[name]) for name in self.terms.drifts}
        return {name: values[name] for name in self.own}

    def roomy(self, model: Model) -> tuple[Scales, np.ndarray]:
        """The scales for a model whose drifts may be longer, and the coordinate for each slot.

        A drift's spare levels repeat its last.
        """
        space, layout = self.space, self.space.layout
        shapes = {**layout.shape, **{k: np.shape(model.params[k]) for k in self.terms.drifts}}
        longer = Layout(layout.kind, layout.names, tuple(shapes.values()))
        slots = np.concatenate(
            [
                np.minimum(own.start + np.arange(room.stop - room.start), own.stop - 1)
                for own, room in zip(layout.slices.values(), longer.slices.values(), strict=True)
            ]
        )
        return Scales(longer, space.logarithmic[slots], space.logistic[slots]), slots
