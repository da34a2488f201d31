"""Compare the fit's own optimisers with optimistix's and optax's, on `field` and real districts.

All call the same compiled solves, from the same start and in the same coordinates. The cost is
counted in solves for the value alone and in solves with derivatives, which take far longer.
"""

import time
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import optax
import optimistix as optx

import seasonal as sn
from fitting.estimation import optimisers, starts
from fitting.problem.request import Request
from fitting.problem.runner import POLISH, SEARCH
from fitting.problem.settings import Settings

STEPS = 120
calls = Counter()


def counted(kind, function):
    def call(x):
        calls[kind] += 1
        return function(np.asarray(x))

    return call


def from_host(value, with_slopes, shape):
    """A JAX function of x whose value, or value and Jacobian, come from the compiled solves."""
    value, with_slopes = counted("values", value), counted("derivatives", with_slopes)

    @jax.custom_jvp
    def function(x):
        return jax.pure_callback(value, jax.ShapeDtypeStruct(shape, float), x)

    @function.defjvp
    def _(primals, tangents):
        shapes = [jax.ShapeDtypeStruct(s, float) for s in (shape, shape + primals[0].shape)]
        found, slopes = jax.pure_callback(lambda x: [*with_slopes(x)], shapes, primals[0])
        return found, slopes @ tangents[0]

    return function


def optimistix_lm(problem, x):
    """Least squares on deviance residuals, whose squares add up to twice the objective."""
    space, counts, objective = problem.space, problem.counts, problem.objective
    sizes, axes = np.linalg.eigh(problem.parameters.prior.precision)
    root = (axes * np.sqrt(np.maximum(sizes, 0))).T

    def with_jacobian(x):
        found = objective.differentiate(x, SEARCH)
        return found.expected[0], found.jacobians[0]

    expected = from_host(
        lambda x: objective.evaluate(x, SEARCH).expected[0], with_jacobian, counts.y.shape
    )

    def residuals(u, _):
        x = space.close(u, jnp)[0]
        mean, values = expected(x), space.scales.values(x)
        best = counts.likelihood.log_probability(counts.y, counts.y, values)
        deviance = 2 * (best - counts.likelihood.log_probability(counts.y, mean, values))
        own = jnp.sign(mean - counts.y) * jnp.sqrt(jnp.maximum(deviance, 1e-12))
        return own * counts.known, jnp.sqrt(-2 * best @ counts.known), root @ x

    solver = optx.LevenbergMarquardt(rtol=1e-4, atol=1e-3)
    u = optx.least_squares(residuals, solver, space.open(x), max_steps=STEPS, throw=False).value
    return space.close(np.asarray(u))[0]


def whitened(problem, x):
    """The objective and the way back to x, in the coordinates that our polish works in."""
    space, fine = problem.space, optimisers.surface(problem, POLISH)
    whiten = optimisers.whitening(optimisers.local_model(fine, space, space.open(x))[2])
    value = from_host(
        lambda x: np.float64(fine.value(x)), lambda x: map(np.asarray, fine.local(x)[:2]), ()
    )

    def back(z):
        return space.close(space.open(x) + whiten @ z, jnp)[0]

    return lambda z: value(back(z)), back


def optax_lbfgs(problem, x):
    function, back = whitened(problem, x)
    solver, z = optax.lbfgs(memory_size=20), jnp.zeros(len(x))

    @jax.jit
    def step(z, state):
        value, slope = optax.value_and_grad_from_state(function)(z, state=state)
        move, state = solver.update(slope, state, z, value=value, grad=slope, value_fn=function)
        return z + move, state, slope @ slope / 2

    state = solver.init(z)
    for _ in range(40):
        z, state, promise = step(z, state)
        if promise < 1e-3:
            break
    return np.asarray(back(z))


def optimistix_bfgs(problem, x):
    function, back = whitened(problem, x)
    solver, start = optx.BFGS(rtol=1e-6, atol=1e-3), jnp.zeros(len(x))
    found = optx.minimise(lambda z, _: function(z), solver, start, max_steps=40, throw=False)
    return np.asarray(back(found.value))


def ours(method, rtol, most, tolerance):
    def run(problem, x):
        plain = optimisers.surface(problem, rtol)
        surface = optimisers.Surface(
            counted("values", plain.value), counted("derivatives", plain.local)
        )
        return method(surface, problem.space, x, most, tolerance).x

    return run


def measure(label, method, problem, x):
    calls.clear()
    began = time.perf_counter()
    found = method(problem, x)
    seconds, value = time.perf_counter() - began, problem.objective.evaluate(found).objective
    cost = f"{calls['values']:4} values {calls['derivatives']:4} derivatives {seconds:5.1f} s"
    print(f"  {label:32} objective {value:9.3f} {cost}", flush=True)
    return found


def main():
    for place, cases in sn.read_cases(sn.tables.example_path("malawi")).split().items():
        print(place)
        problem, _ = Request.of(sn.models.field(), cases, None, Settings()).problem()
        (start,) = starts.starting_points(problem, 1)
        rough = measure("our scoring", ours(optimisers.score, SEARCH, STEPS, 0.02), problem, start)
        measure("optimistix Levenberg–Marquardt", optimistix_lm, problem, start)
        measure("then our polish", ours(optimisers.polish, POLISH, 40, 1e-3), problem, rough)
        measure("then optax L-BFGS, zoom search", optax_lbfgs, problem, rough)
        measure("then optimistix BFGS", optimistix_bfgs, problem, rough)


if __name__ == "__main__":
    main()
