"""The compiled part of a fit: expected observations, the objective and its derivatives."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from seasonal._binding import Inputs, bind
from seasonal._dispatch import kernel
from seasonal._faults import OK, Status, first
from seasonal._names import Layout
from seasonal._signal import Signal
from seasonal._structure import Structure
from seasonal.analysis.orbits import orbit_start
from seasonal.simulation import run
from seasonal.solvers.problem import Control
from seasonal.solvers.solve import Method

from . import likelihoods

_ATOL = 1e-20
_LEAST = 1e-9  # of the data's size: added to expected counts, so that their logarithm is finite


class Design(NamedTuple):
    """The static choices of an objective."""

    free: Layout
    flows: tuple[str, ...]  # added up for incidence; empty for prevalence
    states: tuple[str, ...]  # added up for prevalence
    per_person: bool
    likelihood: str
    censored: int  # the largest censoring limit, or −1
    drifts: tuple[str, ...]


class Data(NamedTuple):
    """The arrays of an objective. Rows are padded with ones that are not `known`."""

    inputs: Inputs
    cycle: Signal | None  # the periodic climate, when the fit starts on its orbit
    ts: Any
    index: Any  # of each row's time in `ts`: its end for incidence
    population: Any
    y: Any  # a count, or the limit of a censored one
    known: Any
    censored: Any
    size: Any
    reporting: Any
    logarithmic: Any
    penalty: Any  # x·penalty·x/2 is added to the objective


class Evaluation(NamedTuple):
    objective: Any
    log_likelihood: Any
    expected: Any


class Derivatives(NamedTuple):
    objective: Any
    gradient: Any
    information: Any  # the data's Fisher information, without the penalty
    expected: Any
    jacobian: Any


def values_at(design: Design, data: Data, x: Array) -> dict[str, Array]:
    return design.free.unpack(
        jnp.where(data.logarithmic, jnp.exp(jnp.where(data.logarithmic, x, 0.0)), x)
    )


def _expected(
    structure: Structure, method: Method, design: Design, data: Data, x: Array, rtol: Array
) -> tuple[Array, Status]:
    values = values_at(design, data, x)
    params = {name: v for name, v in values.items() if name in structure.params.shape}
    inputs = data.inputs._replace(traced={"params": params})
    system, status = bind(structure, inputs, method)
    y0, found = structure.states.pack(system.initial), OK
    if data.cycle is not None:
        held = {name: jnp.full_like(params[name], params[name][0]) for name in design.drifts}
        periodic = Inputs(inputs.known, {"params": params | held}, data.cycle)
        _, y0, found = orbit_start(structure, periodic, method, "reached", 1)
    status = first(status, found)
    path, solved = run(
        system, y0, data.ts * (status == OK), design.flows, Control(rtol, _ATOL), method
    )

    def total(series: list[Array], index: Array) -> Array:
        return sum(s.reshape(len(s), -1).sum(1) for s in series)[index]  # type: ignore[index]

    expected = total([*path.totals.values(), *(path[s] for s in design.states)], data.index)
    if design.per_person:
        people = [path[s] for s in structure.people]
        ends = (data.index, data.index - bool(design.flows))
        expected *= data.population * 2 / (total(people, ends[0]) + total(people, ends[1]))
    reporting = data.reporting if "reporting" in params else values.get("reporting", data.reporting)
    return reporting * jnp.maximum(expected, 0.0) + _LEAST * data.size, first(status, solved)


@partial(jax.jit, static_argnums=0)
def log_likelihood(design: Design, data: Data, x: Array, expected: Array) -> Array:
    dispersion = values_at(design, data, x).get("dispersion")
    terms = likelihoods.log_probability(design.likelihood, data.y, expected, dispersion, data.size)
    if design.censored >= 0:
        limits = likelihoods.log_at_most(
            design.likelihood, data.y, design.censored, expected, dispersion
        )
        terms = jnp.where(data.censored, limits, terms)
    return jnp.sum(jnp.where(data.known, terms, 0.0))


def _objective(design: Design, data: Data, x: Array, expected: Array) -> Array:
    return x @ data.penalty @ x / 2 - log_likelihood(design, data, x, expected)


@kernel
def evaluate(
    structure: Structure, method: Method, design: Design, data: Data, x: Array, rtol: Array
) -> tuple[Evaluation, Status]:
    expected, status = _expected(structure, method, design, data, x, rtol)
    fit = log_likelihood(design, data, x, expected)
    return Evaluation(_objective(design, data, x, expected), fit, expected), status


@kernel
def differentiate(
    structure: Structure, method: Method, design: Design, data: Data, x: Array, rtol: Array
) -> tuple[Derivatives, Status]:
    def predict(x: Array) -> tuple[Array, Any]:
        expected, status = _expected(structure, method, design, data, x, rtol)
        return expected, (expected, status)

    jacobian, (expected, status) = jax.jacfwd(predict, has_aux=True)(x)
    value, (direct, by_expected) = jax.value_and_grad(_objective, (2, 3))(design, data, x, expected)
    dispersion = values_at(design, data, x).get("dispersion")
    weights = data.known / likelihoods.variance(design.likelihood, expected, dispersion, data.size)
    information = jacobian.T @ (weights[:, None] * jacobian)
    if dispersion is not None:
        # The dispersion is orthogonal to the mean. Its curvature is kept at least as large as its
        # slope, which makes the step at most one e-fold.
        k = design.free.slices["dispersion"].start
        slope = jax.grad(lambda d: -log_likelihood(design, data, x.at[k].set(d), expected))
        g, h = jax.jvp(slope, (x[k],), (jnp.ones(()),))
        information = information.at[k, k].set(jnp.maximum(h, jnp.abs(g)))
    return Derivatives(
        value, direct + by_expected @ jacobian, information, expected, jacobian
    ), status
