"""Reproduction numbers: the periodic R0, and its averaged and frozen relatives."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from seasonal._core.binding import Inputs
from seasonal._core.dispatch import attempt, checked, dispatch
from seasonal._core.faults import Fault, Status, first, flag
from seasonal._core.fixed_delays import in_cohorts
from seasonal._core.names import as_floats
from seasonal._core.periods import mesh_status
from seasonal._core.progress import progress_line
from seasonal._core.structure import Structure
from seasonal._core.system import System
from seasonal._core.transfers import whole
from seasonal.climate import Climate
from seasonal.errors import SeasonalWarning, checked_solver
from seasonal.model import Model, Params
from seasonal.parameters import Numbers
from seasonal.solvers.arrays import Array, all_known, frozen, is_traced, known, namespace
from seasonal.solvers.batching import scalar_in_groups
from seasonal.solvers.compiling import compiled, tabulate
from seasonal.solvers.mesh import block_size
from seasonal.solvers.problem import Method
from seasonal.solvers.quadrature import integral

from .chains import extrapolated, needs_chains
from .disease_free import Background, background
from .growth import r0_on_mesh
from .linearised import matrices, matrices_at_nodes, pulse_losses
from .matrix_free import Growth, integrals_along_orbit, r0_matrix_free
from .next_generation import constant_r0, next_generation
from .steady_delays import with_entrants_in_f, with_fixed_times

Result = tuple[Float[Array, ""], Bool[Array, ""]]
"""A reproduction number, and whether the vectors die out without infection."""

_COHORTS = 1e-5  # what doubling their width may change R0 by; its error is over ten times less


def _frozen_matrices(system: System, t: Array, uninfected: Array) -> Float[Array, "2 n n"]:
    """F and V if the coefficients of one time held for ever."""
    f, v = matrices(system, t, uninfected)
    if system.structure.has_exact_delays:
        pooled = system.pooled
        paces = pooled.coefficients(pooled.now(t), whole(pooled.structure, pooled.initial))
        _, leaving = matrices(with_entrants_in_f(system), t, uninfected)
        v = with_fixed_times(pooled.structure, v, leaving, paces)
    return jnp.stack([f, v])


def periodic_r0(back: Background, method: Method) -> tuple[Array, Status]:
    """R0 about a disease-free orbit. The model and the user's `solver` choose the method."""
    system = back.system
    if system.features.autonomous:
        table = tabulate(_frozen_matrices, system, np.zeros(1), back.start[None], chunk=1)
        return constant_r0(*table[0])
    if back.on_mesh(method):
        return r0_on_mesh(*back.invasion(method))
    ts = frozen(system).sample_times(73)
    uninfected, _ = frozen(back).at(ts, method)
    return r0_matrix_free(Growth(system, back.start, np.float64(1)), ts, uninfected, method)


def _means(back: Background, method: Method) -> tuple[Array, Array, Status]:
    """⟨F⟩ and ⟨V⟩."""
    system, n = back.system, back.system.pooled.structure.infected_states.size
    if not back.has_mesh:
        integrals, status = integrals_along_orbit(system, back.start, method)
    else:
        invasion, mesh = back.invasion(method)
        args = (invasion.system, invasion.path)
        integrals, refinement = integral(
            matrices_at_nodes, args, invasion.stops, mesh, invasion.block_size
        )
        status = mesh_status(refinement)
    f, v = integrals.reshape(2, n, n) / system.period
    v = v + pulse_losses(system.pooled) if system.structure.pulses else v
    return f, v, status


def _from_means(back: Background, method: Method) -> tuple[Array, Status]:
    """ρ(⟨F⟩⟨V⟩⁻¹), with each fixed delay as long as its mean pace makes it."""
    system, (f, v, status) = back.system, _means(back, method)
    if system.timetables is not None:
        _, leaving, _ = _means(back._replace(system=with_entrants_in_f(system)), method)
        paces = {name: timetable.mean_pace for name, timetable in system.timetables.items()}
        v = with_fixed_times(system.pooled.structure, v, leaving, paces)
    value, decays = constant_r0(f, v)
    return value, first(frozen(status), frozen(decays))


def _one_r0(
    structure: Structure, method: Method, averaged: bool, inputs: Inputs
) -> tuple[Array, tuple[Array, Status]]:
    has_rates = "rates" in structure.traces
    if averaged and has_rates:
        structure = replace(structure, averaged=True)

    def once(inputs: Inputs) -> tuple[Result, Status]:
        back, status = background(structure, inputs, method)
        vectors = back.system.structure.uninfected_states.mask(structure.vectors)
        extinct = vectors.any() & (frozen(back.start)[vectors] == 0).all()
        if not is_traced(status.fault) and not status.ok:
            return (back.start.sum() * np.nan, extinct), status
        from_means = averaged and not has_rates and not back.system.features.autonomous
        value, solved = (_from_means if from_means else periodic_r0)(back, method)
        return (value, extinct), first(status, frozen(solved))

    (value, extinct), status = in_cohorts(once, structure, inputs, lambda x: x[0], _COHORTS)
    return value, (extinct, status)


def reproduction_number(
    structure: Structure, method: Method, averaged: bool, inputs: Inputs
) -> tuple[Result, Status]:
    """The analysis behind every reproduction number."""
    if all_known(inputs):
        value, (extinct, status) = _one_r0(structure, method, averaged, inputs)
    else:
        one = partial(compiled(_one_r0), structure, method, averaged)
        value, (extinct, status) = scalar_in_groups(one, inputs)
    return (value, extinct), status


def solved(
    structure: Structure, inputs: Inputs, averaged: bool = False, solver: Any = None
) -> tuple[Result, Status]:
    """The same after any further tries."""
    method = Method(solver=checked_solver(solver))
    if not needs_chains(structure, inputs):
        return attempt(reproduction_number, structure, method, averaged, inputs)

    def staged(structure: Structure, inputs: Inputs) -> tuple[Array, Status]:
        (value, _), status = attempt(reproduction_number, structure, method, averaged, inputs)
        return value, status

    value, status = extrapolated(staged, structure, inputs)
    return (value, np.False_), status


@progress_line("Finding a reproduction number")
def checked_r0(
    structure: Structure, inputs: Inputs, throw: bool, averaged: bool = False, solver: Any = None
) -> Result:
    result, status = solved(structure, inputs, averaged, solver)
    return checked(structure, result, status, throw, transformed=namespace(inputs) is jnp)


def note_imports(model: Model, inputs: Inputs, what: str) -> None:
    slices = model._structure.params.slices
    if active := [name for name in model.imports if inputs.known[slices[name]].any()]:
        message = f"{what} is that of local transmission, with {', '.join(active)} set to 0."
        warnings.warn(message, SeasonalWarning, stacklevel=4)


def _number(
    model: Model, params: Params, climate: Climate | None, throw: bool, averaged: bool, solver: Any
) -> Array:
    model = model._traced_for(climate)
    inputs = model._inputs(params, climate, fixed_delays=True)
    note_imports(model, inputs, "This R0")
    value, extinct = checked_r0(model._structure, inputs, throw, averaged, solver)
    if not model._structure.at_rest and known(extinct) and known(value) == 0:
        message = "R0 is 0 because the vectors cannot persist: without infection, they die out."
        warnings.warn(message, SeasonalWarning, stacklevel=3)
    return value


def r0(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    solver: diffrax.AbstractSolver | None = None,
    throw: bool = True,
) -> jax.Array:
    """The periodic basic reproduction number of Wang and Zhao (2008), to 1e-6 or better.

    It is the λ at which z' = (F(t)/λ − V(t)) z has a monodromy matrix of spectral radius 1, where
    F and V are the Jacobians of the flows along the disease-free orbit. Host → vector counts as one
    generation; many papers quote the square.

    Args:
        model: any `Model`.
        params: values that override the model's defaults. Those in `imports` are set to 0.
        climate: overrides the model's default. A dated climate is reduced to its mean year; pass
            `climate.whole_record()` to use the record as one period.
        solver: any diffrax solver, which then does the work in place of collocation. That is
            slower, and serves as an independent check.
        throw: false gives NaN in place of an error, as a batch under `vmap` needs.

    Returns:
        R0, as a scalar array.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.r0(sn.models.thermal())), 6)
        1.518246
    """
    return _number(model, params, climate, throw, False, solver)


def r0_averaged(
    model: Model, params: Params = None, climate: Climate | None = None, *, throw: bool = True
) -> jax.Array:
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
    return _number(model, params, climate, throw, True, None)


def _frozen_at(system: System, t: Array, uninfected: Array) -> Array:
    f, v = _frozen_matrices(system, t, uninfected)
    value, trapped = next_generation(f, v)
    return jnp.where(trapped.any(), jnp.where(jnp.any(f > 0), jnp.inf, 0.0), value)


def _r_frozen(
    structure: Structure, method: Method, _: None, inputs: Inputs, ts: Array
) -> tuple[Array, Status]:
    def watched(values: Array) -> Array:
        return namespace(values).nan_to_num(values, posinf=0.0)

    return in_cohorts(partial(_frozen_through, structure, method, ts), structure, inputs, watched)


def _frozen_through(
    structure: Structure, method: Method, ts: Array, inputs: Inputs
) -> tuple[Array, Status]:
    back, status = background(structure, inputs, method)
    xp = namespace(ts)
    status = first(status, flag(~xp.isfinite(frozen(ts)).all(), Fault.BAD_TIMES))
    within = xp.nan_to_num(ts) % back.system.period
    order = xp.argsort(within)
    ys, followed = back.at(within[order], method)
    chunk = block_size(structure.infected_states.size)
    values = tabulate(_frozen_at, back.system, within[order], ys, chunk=chunk)
    return values[xp.argsort(order)], first(status, frozen(followed))


def r_frozen(
    model: Model,
    params: Params = None,
    climate: Climate | None = None,
    *,
    ts: "Numbers | None" = None,
    throw: bool = True,
) -> jax.Array:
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
    model = model._traced_for(climate)
    inputs = model._inputs(params, climate, fixed_delays=True)
    structure = model._structure
    period = structure.cycle(inputs.signal.period)
    if ts is None:
        times = np.arange(period) if period >= 12 else np.arange(365) * period / 365
    else:
        times = as_floats(ts, "`ts`") * structure.unit
    return dispatch(_r_frozen, structure, None, inputs, times.ravel(), throw=throw).reshape(
        times.shape
    )
