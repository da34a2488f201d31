"""Reproduction numbers: the periodic R0, and its averaged and frozen relatives."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal import solvers
from seasonal._core.batching import one_at_a_time
from seasonal._core.binding import Inputs, bind, closes_over_tracers
from seasonal._core.compiling import at_top_level
from seasonal._core.dispatch import dispatch, kernel, known
from seasonal._core.dynamics import outcome_status
from seasonal._core.faults import Fault, Status, first, flag, may_recover
from seasonal._core.names import as_floats
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal.climate import Climate
from seasonal.errors import SeasonalWarning
from seasonal.model import Model, Params
from seasonal.parameters import Numbers
from seasonal.solvers.cycles import Grid
from seasonal.solvers.problem import Control
from seasonal.solvers.solve import Method, solve

from . import shortcut
from .assumptions import Background, along, background
from .fixed_delays import extrapolated
from .growth import constant_r0, next_generation, reproduction_number
from .linearised import MeanMatrices, matrices, pulse_losses

_SMALL = 48  # states, for which a stiff step costs little more than an explicit one


def _from_means(back: Background, method: Method, status: Status) -> tuple[Array, Status]:
    problem = MeanMatrices(back.system, back.healthy)
    ts = jnp.array([0.0, back.system.period]) * (status == 0)
    solution = solve(problem, problem.start(), ts, Control(1e-10, 1e-30), method)
    f, v = problem.means(solution.ys[-1])
    value, decays = constant_r0(
        f, v + pulse_losses(back.system) if back.system.structure.pulses else v
    )
    return value, first(status, outcome_status(solution), decays)


def _searched(
    structure: Structure, method: Method, from_means: bool, inputs: Inputs
) -> tuple[Array, tuple[Status, Array]]:
    """R0, with its status and whether the vectors die out."""
    back, status = background(structure, inputs, method)
    value, status = (
        _from_means if from_means and not back.system.autonomous else reproduction_number
    )(back, method, status)
    vectors = structure.healthy.mask(structure.vectors)
    return value, (status, vectors.any() & jnp.all(back.healthy[vectors] == 0))


def _variant(structure: Structure, averaged: bool) -> tuple[Structure, bool]:
    """The structure to solve, and whether to take the means of F and V instead."""
    if averaged and structure.rates is not None:
        return replace(structure, averaged=True), False
    return structure, averaged


def first_method(structure: Structure, averaged: bool) -> Method:
    """The quickest method that applies. `Method.fallback` leads on from it."""
    common = structure.question in ("r0", "type")  # the others would not repay the compiling
    quick = common and shortcut.applies(structure) and not _variant(structure, averaged)[1]
    return Method(shortcut=quick)


@dataclass(frozen=True)
class _Attempt:
    """R0 by one method, with its status and whether the vectors die out."""

    structure: Structure
    from_means: bool

    def __call__(self, method: Method, inputs: Inputs) -> tuple[Array, tuple[Status, Array]]:
        if not method.shortcut:
            return _searched(self.structure, method, self.from_means, inputs)
        value, ok = shortcut.tabulated_r0(shortcut.tabulated_background(self.structure, inputs))
        return value, (flag(~ok, Fault.STALLED), jnp.array(False))


def _declined(flags: tuple[Status, Array]) -> Any:
    return may_recover(flags[0])


def _blind_methods(
    structure: Structure, method: Method, inputs: Inputs, lazily: bool
) -> list[Method]:
    """Those to try in turn under `jit` or `vmap`."""

    def constant(inputs: Inputs) -> Array:
        system, _ = bind(replace(structure, averaged=False), inputs, method, breaks=False)
        return jnp.zeros(int(system.autonomous))

    table, adaptive = [Method(shortcut=True)] * method.shortcut, Method(capacity=method.capacity)
    thorough = adaptive._replace(thorough=True)
    # A table that must find the disease-free state is slow to compile. It is not worth that beside
    # the thorough method, nor with no seasons, when it would decline any stiff equilibrium.
    searches = structure.healthy.size and not structure.rests
    if searches and (not lazily or jax.eval_shape(constant, inputs).size):
        table = []
    if not lazily:
        return [*table, thorough]
    # The stiff solver compiles much sooner alone than beside the explicit one.
    stiff = [thorough._replace(solver=solvers.Rodas5P())] * (structure.states.size <= _SMALL)
    return [*table, adaptive, *stiff, thorough]


@kernel
def r0_kernel(
    structure: Structure, method: Method, averaged: bool, inputs: Inputs
) -> tuple[tuple[Array, Array], Status]:
    """R0, and whether the vectors die out."""
    attempt = _Attempt(*_variant(structure, averaged))
    if method.blind:
        lazily = method.callbacks and not closes_over_tracers(structure, inputs)
        methods = _blind_methods(structure, method, inputs, lazily)
        value, (status, extinct) = one_at_a_time(attempt, methods, _declined, lazily)(inputs)
    else:
        value, (status, extinct) = attempt(method, inputs)
    return (value, extinct), status


def note_imports(model: Model, inputs: Inputs, what: str) -> None:
    slices = model._structure.params.slices
    if active := [name for name in model.imports if inputs.known[slices[name]].any()]:
        message = f"{what} is that of local transmission, with {', '.join(active)} set to 0."
        warnings.warn(message, SeasonalWarning, stacklevel=4)


def solved(structure: Structure, inputs: Inputs, averaged: bool, throw: bool) -> tuple[Array, Any]:
    """The reproduction number of any structure, and whether its `vectors` die out."""
    if structure.fixed_delays:

        def staged(structure: Structure, inputs: Inputs, throw: bool) -> Array:
            return dispatch(r0_kernel, structure, averaged, inputs, throw=throw)[0]

        return extrapolated(staged, structure, inputs, throw), False
    method = first_method(structure, averaged)
    if method.shortcut and at_top_level():
        value = shortcut.plain(structure, inputs, np.bool_(averaged)).r0
        if not math.isnan(value):
            return value, False
        method = Method()
    return dispatch(r0_kernel, structure, averaged, inputs, throw=throw, method=method)


def _number(
    model: Model, params: Params, climate: Climate | None, averaged: bool, throw: bool
) -> Array:
    inputs = model._inputs(params, climate, fixed_delays=True)
    note_imports(model, inputs, "This R0")
    value, extinct = solved(model._structure, inputs, averaged, throw)
    if not model._structure.rests and known(extinct) and known(value) == 0:
        message = "R0 is 0 because the vectors cannot persist: without infection, they die out."
        warnings.warn(message, SeasonalWarning, stacklevel=3)
    return value


def quick_r0(model: Model, params: Params, climate: Climate | None) -> float:
    """R0 if the tabulated method vouches for it, and else NaN. No slower method is compiled."""
    if not shortcut.applies(model._structure):
        return math.nan
    return float(shortcut.plain(model._structure, model._inputs(params, climate), np.False_).r0)


def r0(
    model: Model, params: Params = None, climate: Climate | None = None, *, throw: bool = True
) -> Array:
    """The periodic basic reproduction number of Wang and Zhao (2008), to 1e-6 or better.

    It is the λ at which z' = (F(t)/λ − V(t)) z has a monodromy matrix of spectral radius 1, where
    F and V are the slopes of the flows along the disease-free orbit. Host → vector counts as one
    generation; many papers quote the square.

    Args:
        model: any `Model`.
        params: values that override the model's defaults. Those in `imports` are set to 0.
        climate: overrides the model's default. A dated climate is reduced to its mean year; pass
            `climate.whole_record()` to use the record as one period.
        throw: false gives NaN in place of an error, as a batch under `vmap` needs.

    Returns:
        R0, as a scalar array.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.r0(sn.models.thermal())), 6)
        1.518246
    """
    return _number(model, params, climate, False, throw)


def r0_averaged(
    model: Model, params: Params = None, climate: Climate | None = None, *, throw: bool = True
) -> Array:
    """R0 with each of the model's `rates` at its mean; with no `rates`, ρ(⟨F⟩⟨V⟩⁻¹).

    It is not a threshold, and is given for comparison. In ⟨V⟩, a pulse counts as the steady rate
    that leaves as many in place. With `rates`, pulses stay as they are.

    Args:
        model, params, climate, throw: as in `r0`.

    Returns:
        The averaged R0, as a scalar array.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.r0_averaged(sn.models.thermal())), 6)
        0.759024
    """
    return _number(model, params, climate, True, throw)


def _frozen_at(system: System, ts: Array, healthy: Array) -> Array:
    def at(t: Array, y: Array) -> Array:
        f, v = matrices(system, system.now(t), y)
        value, trapped = next_generation(f, v)
        return jnp.where(trapped.any(), jnp.where(jnp.any(f > 0), jnp.inf, 0.0), value)

    return jax.vmap(at)(ts, healthy)


@kernel
def _frozen(
    structure: Structure, method: Method, _: None, inputs: Inputs, ts: Array
) -> tuple[Array, Status]:
    (system, healthy, *_rest), status = background(structure, inputs, method)
    status = first(status, flag(~jnp.all(jnp.isfinite(ts)), Fault.BAD_TIMES))
    within = jnp.nan_to_num(ts) % system.period
    order = jnp.argsort(within)
    ys, followed = along(system, healthy, within[order], method)
    return _frozen_at(system, within[order], ys)[jnp.argsort(order)], first(status, followed)


@kernel
def _frozen_on_table(
    structure: Structure,
    method: Method,
    _: None,
    inputs: Inputs,
    ts: Array,
    orbit: tuple[Grid, Array] | None,
) -> tuple[Array, Status]:
    system, status = bind(structure, inputs, method, imports=False, breaks=False)
    rest = structure.healthy.pack(system.disease_free)
    healthy = jnp.tile(rest, (len(ts), 1)) if orbit is None else orbit[0].at(orbit[1], ts)
    return _frozen_at(system, ts % system.period, healthy), status


def r_frozen(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    ts: "Numbers | None" = None,
    throw: bool = True,
) -> Array:
    """R(t) = ρ(F(t)·V(t)⁻¹): the R0 if each day's coefficients held for ever.

    It shows the season of transmission, and is not a threshold. It is infinite on a day when some
    infected state is never left. Pulses act on the disease-free orbit only.

    Args:
        model, params, climate, throw: as in `r0`.
        ts: times, in the model's unit. The default is each day of one period, or 365 times in a
            period shorter than 12 days.

    Returns:
        R(t), in the shape of `ts`.
    """
    inputs = model._inputs(params, climate)
    structure, compiled = model._structure, _frozen
    period = structure.cycle(inputs.signal.period)
    if ts is None:
        times = np.arange(period) if period >= 12 else np.arange(365) * period / 365
    else:
        times = as_floats(ts, "`ts`") * structure.unit
    arrays: tuple[Any, ...] = (inputs, times.ravel())
    if at_top_level() and shortcut.applies(structure):
        value, orbit = shortcut.plain(structure, inputs, np.False_)
        if not math.isnan(value) and np.isfinite(times).all():
            compiled, arrays = _frozen_on_table, (inputs, times.ravel(), orbit)
    return dispatch(compiled, structure, None, *arrays, throw=throw).reshape(times.shape)
