"""The free parameters of a fit: their names, transforms, bounds and priors. No data."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array
from scipy.special import ndtri

from seasonal import InputError, Model, Parameter
from seasonal.internal import (
    Layout,
    flat_values,
    labels_of,
    parameter_layout,
    split_index,
    structure_of,
    unknown,
    with_elements,
)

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


class Assignment(eqx.Module):
    """From coordinates to whole values, which the model and the observations read by name."""

    scales: Scales
    fixed: dict[str, Any]  # arrays with a free element, and what the observations read

    def values(self, x: Array) -> dict[str, Array]:
        return whole_values(self.fixed, self.scales.values(x))


def whole_values(fixed: Mapping[str, Any], free: Mapping[str, Any]) -> dict[str, Any]:
    return {**fixed, **with_elements(Layout.of("parameter", fixed), fixed, free)}


def prior_draws(parameters: Mapping[str, Parameter], count: int, seed: int) -> list[dict[str, Any]]:
    """Stratified draws of single numbers. Each name has its own order, wherever it is drawn."""
    found: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, parameter in parameters.items():
        space, rng = (
            Space.of({name: parameter}),
            np.random.default_rng([seed, zlib.crc32(name.encode())]),
        )
        xs = space.prior_mean + space.prior_sd * ndtri(
            (rng.permutation(count)[:, None] + 0.5) / count
        )
        for values, x in zip(found, np.clip(xs, space.low, space.high), strict=True):
            values |= space.values(x)
    return found


def _free_names(layout: Layout, asked: Iterable[str]) -> list[str]:
    """Whole parameters, and the labels of single elements of others."""
    asked, names = list(asked), []
    for text in asked:
        owner = text if text in layout.shape else split_index(text)[0]
        labels = labels_of(layout, text)
        if text != owner and owner in dict(layout.trees):
            raise InputError(f"{owner} is a pytree, whose elements cannot be freed. Free it whole.")
        names += [owner] if owner in asked else labels
    return list(dict.fromkeys(names))


def _by_label(layout: Layout, given: Mapping[str, Any]) -> dict[str, Any]:
    """Bounds or priors, with those of a slice given to each of its elements."""
    return {
        label: value
        for text, value in given.items()
        for label in ([text] if text in layout.shape else labels_of(layout, text))
    }


def _as_asked(
    name: str, parameter: Parameter, bounds: Mapping[str, Any], priors: Mapping[str, Any]
) -> Parameter:
    """With the bounds and the prior that were given for it, or else for its whole array."""
    for key in dict.fromkeys([split_index(name)[0], name]):
        parameter = replace(parameter, prior=priors.get(key, parameter.prior))
        parameter = replace(parameter, range=bounds.get(key, parameter.range))
    if {name, split_index(name)[0]} & {*bounds}:
        parameter = replace(parameter, value=np.clip(parameter.value, *parameter.range or ()))
    return parameter


@dataclass(frozen=True, eq=False)
class FreeParameters:
    declared: dict[str, Parameter]  # by the name of a parameter, or the label of a free element
    singled_out: dict[str, Parameter]  # elements of free arrays with their own bounds or prior
    own: tuple[str, ...]  # those that are the model's; the others belong to observations
    fixed: dict[str, Any]  # as in `Assignment`
    terms: Terms
    space: Space
    prior: NormalPrior

    @classmethod
    def of(
        cls,
        model: Model,
        extra: Mapping[str, Parameter],
        free: Iterable[str],
        read: Iterable[str],
        terms: Terms,
        units: Mapping[str, float],
        settings: Settings,
    ) -> "FreeParameters":
        """Those that are `free`, among the model's and the observations' `extra` ones.

        The observations `read` some parameters, free or not.
        """
        available = {**model.parameters, **extra}
        layout = parameter_layout({name: each.value for name, each in available.items()})
        if not (names := _free_names(layout, free)):
            raise InputError("Nothing is free to fit. Name parameters with free=[...] or --free.")
        bounds, priors = _by_label(layout, settings.bounds), _by_label(layout, settings.priors)
        owners = {name: name if name in available else split_index(name)[0] for name in names}
        for name in (*bounds, *(name for name, prior in priors.items() if prior)):
            if name not in (*names, *owners.values()) and split_index(name)[0] not in names:
                raise unknown("free parameter", name, names)
        _check_special(model, terms, bounds, priors)

        def asked(name: str) -> Parameter:
            if name not in available:
                owner, index = split_index(name)
                whole = available[owner]
                signed = whole.range is None and whole.prior is None and np.any(whole.value < 0)
                limits = (-np.inf, np.inf) if signed else whole.range
                parameter = replace(whole, value=whole.value[index], range=limits)
            elif name in terms:  # signed, whatever values it starts from
                parameter = replace(available[name], range=(-np.inf, np.inf))
            else:
                parameter = available[name]
            return _as_asked(name, parameter, bounds, priors)

        declared = {name: asked(name) for name in names}
        singled = {name: asked(name) for name in (*bounds, *priors) if name not in available}
        space = Space.of(declared, units, singled)
        precision = np.diag(space.prior_sd**-2.0)
        for name, part in space.layout.slices.items():
            if name in terms:
                precision[part, part] = terms.precision(name, space.layout.shape[name][0])
        own = tuple(name for name in names if owners[name] in model.params)
        values = flat_values(model) | {name: np.asarray(p.value) for name, p in extra.items()}
        fixed = {name: values[name] for name in (*owners.values(), *read) if name not in names}
        prior = NormalPrior(space.prior_mean, precision)
        return cls(declared, singled, own, fixed, terms, space, prior)

    def about(self, k: int) -> Parameter:
        """The declaration that holds for the k-th coordinate."""
        layout = self.space.layout
        return self.singled_out.get(layout.labels[k], self.declared[layout.names[layout.owners[k]]])

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """As `Assignment.values`, with nothing compiled."""
        return whole_values(self.fixed, self.space.layout.unpack(self.space.natural(x)))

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

    def roomy(self, model: Model) -> tuple[Assignment, np.ndarray]:
        """The assignment for a model whose drifts may be longer, and the coordinate for each slot.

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
        scales = Scales(longer, space.logarithmic[slots], space.logistic[slots])
        return Assignment(scales, self.fixed), slots


def _check_special(
    model: Model, terms: Terms, bounds: Mapping[str, Any], priors: Mapping[str, Any]
) -> None:
    """Refuse the bounds and priors that a term or a pytree cannot have."""
    for name, _ in map(split_index, priors):
        if name in terms:
            raise InputError(f"{name} has a prior of its own, which keeps it smooth. Leave it.")
    for label, (low, high) in bounds.items():
        if (name := split_index(label)[0]) in dict(structure_of(model).params.trees):
            raise InputError(f"{name} is a pytree, and can have no bounds. Leave them out.")
        if name in terms and not low < 0 < high:
            raise InputError(
                f"{name} holds logarithms that average to 0, so its bounds must lie on either side "
                "of 0."
            )
