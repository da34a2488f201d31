"""Turn the arguments of compiled code into a checked system."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from seasonal.solvers.problem import Control
from seasonal.solvers.solve import Method, solve

from .dynamics import Dynamics, SystemProblem, outcome_status
from .faults import OK, Fault, Status, first, flag, flag_any
from .names import Namespace
from .signal import Signal, Weather
from .structure import Structure
from .system import System, Values


class Inputs(NamedTuple):
    """What a compiled function takes. Known numbers travel as one vector, to make calls cheap."""

    known: Any  # parameters, then the constant initial and disease-free states
    traced: dict[str, dict[str, Any]]  # the same three groups, where values are tracers
    signal: Signal


class _Means(SystemProblem):
    """Quadrature of the rates and scaling factors."""

    def integrand(self, t: Array, local: Weather | None) -> tuple[Values, dict[int, Array]]:
        now = self.system.now(t, local)
        return now.rates, jax.tree.map(lambda x: jnp.asarray(x, float), now.factors)

    def field(self, t: Array, y: Array, local: Weather) -> Array:
        return jax.flatten_util.ravel_pytree(self.integrand(t, local))[0] / self.system.period


def _averaged(system: System, method: Method) -> tuple[System, Status]:
    problem = _Means(system)
    example, unflatten = jax.flatten_util.ravel_pytree(problem.integrand(jnp.zeros(()), None))
    means, status = example, OK
    if example.size:
        ts, explicit = jnp.array([0.0, system.period]), method._replace(thorough=False, solver=None)
        solution = solve(problem, jnp.zeros(example.size), ts, Control(1e-10, 1e-30), explicit)
        means, status = solution.ys[-1], outcome_status(solution)
    return replace(system, means=unflatten(means)), status


def bind(
    structure: Structure, inputs: Inputs, method: Method, imports: bool = True
) -> tuple[System, Status]:
    """Unpack and check the inputs. With `imports` false, imported infection is switched off."""
    params, states = structure.params, structure.states
    groups = jnp.split(inputs.known, [params.size, params.size + states.size])
    p, initial, disease_free = (
        {**layout.unpack(flat), **inputs.traced.get(group, {})}
        for group, layout, flat in zip(
            ("params", "initial", "disease_free"), (params, states, states), groups, strict=True
        )
    )
    flat = lax.stop_gradient(params.pack(p))
    status = first(
        flag_any(~jnp.isfinite(flat), Fault.PARAMETER_NOT_FINITE),
        flag_any((flat < 0) & params.mask(structure.non_negative), Fault.PARAMETER_NEGATIVE),
        flag(~lax.stop_gradient(inputs.signal).plausible(), Fault.BAD_CLIMATE),
    )
    if not imports:
        p.update({name: jnp.zeros(params.shape[name]) for name in structure.imports})

    def evaluate(declared: Any, constant: Values) -> Values:
        if not callable(declared):
            return constant
        return states.unpack(states.pack(declared(Namespace("parameter", p))))

    initial = {**evaluate(structure.initial, initial), **inputs.traced.get("initial", {})}
    start = lax.stop_gradient(states.pack(initial))
    status = first(status, flag_any(~(start >= 0) | jnp.isinf(start), Fault.BAD_INITIAL))
    system = System(
        structure, p, inputs.signal, initial, evaluate(structure.disease_free, disease_free)
    )
    if structure.averaged:
        system, averaging = _averaged(system, method)
        status = first(status, averaging)
    return system, status


@partial(jax.jit, static_argnums=0)
def stays_at_rest(structure: Structure, inputs: Inputs) -> Array:
    """Whether the declared disease-free state is at rest all through the period."""
    system, _ = bind(structure, inputs, Method(), imports=False)
    healthy = structure.healthy.pack(system.disease_free)
    y = Dynamics(system, structure.healthy).states(healthy)
    moving = jax.vmap(lambda t: system.moves(system.flows(system.now(t), y), healthy))
    return ~moving(system.sample_times(73)).any()
