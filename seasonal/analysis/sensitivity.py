"""Elasticities for every parameter at once, and the sensitivity of R0 to each day's weather."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.display import Tabular, number
from seasonal._core.names import Layout
from seasonal._core.progress import progress_line
from seasonal._core.signal import YEAR
from seasonal.climate import Climate
from seasonal.errors import InputError, SolveError, unknown
from seasonal.model import Model, Params
from seasonal.solvers.arrays import known

from .r0.reproduction import r0
from .steady.equilibria import equilibrium
from .steady.orbits import yearly_cases


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Elasticities(Tabular, Mapping[str, Array]):
    """A mapping from each parameter to d log(quantity) / d log(parameter)."""

    by_name: dict[str, Array]
    names: tuple[str, ...] = field(metadata={"static": True})
    of: str = field(metadata={"static": True})

    def __getitem__(self, name: str) -> Array:
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def _table(self) -> tuple[str, list[list[str]]]:
        layout = Layout.of("", self)
        pairs = zip(layout.labels, np.asarray(layout.pack(self)), strict=True)
        rows = [[name, number(round(x, 6))] for name, x in sorted(pairs, key=lambda p: -abs(p[1]))]
        return f"Elasticities of {self.of}", [["parameter", "elasticity"], *rows]


def quantity(model: Model, of: str) -> Callable[..., Array]:
    """The scalar function `(model, params, climate, throw=)` that `of` names."""
    if of == "r0":
        return r0
    if of == "cases":
        return yearly_cases
    if of not in model.states:
        raise unknown("quantity", of, ("r0", "cases", *model.states))
    return lambda *args, **kwargs: equilibrium(*args, **kwargs).state[of].sum()


def sensitivity(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    of: str = "r0",
    throw: bool = True,
) -> Elasticities:
    """The elasticity (p/Q)·∂Q/∂p of a quantity Q for every parameter p, in one reverse pass.

    Args:
        model, params, climate, throw: as in `r0`.
        of: "r0"; "cases" for a year's cases on the periodic orbit; or the name of a state, for its
            value at the equilibrium.

    Returns:
        `Elasticities`, a mapping from each parameter's name to its elasticity.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.sensitivity(sn.models.thermal())["alpha"]), 6)
        1.0
    """
    function, layout = quantity(model, of), model._structure.params
    values = model._values(params)
    differentiate = jax.value_and_grad(lambda p: function(model, p, climate, throw=throw))
    with progress_line(f"Finding the elasticities of {of}"):
        value, slopes = differentiate(values)
    if throw and known(value) == 0:
        raise SolveError(
            f"The quantity {of!r} is 0 here, so it has no elasticities. Choose parameters or a "
            "climate at which it is positive."
        )
    if throw and (found := known(layout.pack(slopes))) is not None and not np.isfinite(found).all():
        raise SolveError(
            f"The quantity {of!r} has no derivative here: the state that it rests on is one of a "
            "continuum, or sits on a threshold. Move the parameters, or add births and deaths."
        )
    elasticities = {k: jnp.where(v == 0, 0.0, slopes[k] * v) / value for k, v in values.items()}
    return Elasticities(elasticities, layout.names, of)


def climate_sensitivity(
    model: Model, params: Params = None, climate: Climate | None = None, *, throw: bool = True
) -> dict[str, Array]:
    """The change in R0 per °C, and per mm/day, added on one day of every period.

    Args:
        model, params, climate, throw: as in `r0`.

    Returns:
        For each variable that the model reads, one value for each day from 1 January. Their sum is
        the derivative for a change on all days.
    """
    model = model._traced_for(climate)
    base = model._climate(climate, periodic=True)
    if base is None:
        raise InputError(
            f"The model {model.name!r} has no climate, so R0 has no sensitivity to one. Use a "
            "model "
            "that reads the weather, and pass a climate."
        )
    period = base.period or YEAR
    noons = np.arange(period) + 0.5
    signal = base.signal.refined(noons)

    def shifted(changes: dict[str, Array]) -> Array:
        values = dict(signal.values)
        for name, change in changes.items():
            values[name] = values[name] + jnp.interp(signal.knots, noons, change, period=period)
        return r0(model, params, Climate(replace(signal, values=values)), throw=throw)

    unchanged = {n: jnp.zeros(len(noons)) for n in model.weather if n in base.variables}
    with progress_line("Finding the sensitivity to the climate"):
        return jax.grad(shifted)(unchanged)
