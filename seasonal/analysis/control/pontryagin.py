"""How far a control is from meeting Pontryagin's minimum principle.

With the costates λ, the Hamiltonian is H(t, x, u) = λ · field(t, x, u), which includes the running
cost. At each time, an optimal control minimises H within its bounds. So

    gap = ∫ H(t, x, u) − min over v of H(t, x, v) dt

is 0 at the optimum. Elsewhere it is, to first order in the change of the states, what the best
change of the control would gain. Unlike the gradient, it does not depend on the knots, and it sees
a better value that is far from the present one.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from seasonal.solvers.arrays import Array
from seasonal.solvers.compiling import tabulate

from .passes import Run, Steps, backward
from .problem import Controlled

_SHARES: Array = 0.5 ** np.arange(24)
"""Of the way to each bound. Where H is a parabola, one of them gains 8/9 of the most, or more."""


def _excess(
    problem: Controlled, t: Array, x: Array, costate: Array, u: Array, low: Array, high: Array
) -> Array:
    """H − min H at one time. It is the sum of what each control could gain by itself."""
    field = problem.field(t, x, u)

    def gain(v: Array) -> Array:
        return costate @ (field - problem.field(t, x, v))

    def best_gain(k: Array) -> Array:
        tried = u[k] + jnp.outer(jnp.stack([low[k], high[k]]) - u[k], _SHARES).ravel()
        gains = jax.vmap(lambda value: gain(u.at[k].set(value)))(tried)
        return jnp.max(gains, initial=0.0, where=jnp.isfinite(gains))

    return lax.map(best_gain, jnp.arange(len(u))).sum()


def gaps(
    problem: Controlled, steps: Steps, run: Run, low: Array, high: Array
) -> Float[Array, "steps members"]:
    """Each step's part of the gap, by the trapezoidal rule. The bounds have a row a member."""
    edges, members = run.x.shape[:2]
    bounds = (np.broadcast_to(bound, run.u.shape) for bound in (low, high))
    costates = backward(problem, steps, run).costates
    columns = (np.concatenate(rows) for rows in (run.x, costates, run.u, *bounds))
    excess = tabulate(_excess, problem, np.repeat(steps.samples, members), *columns, chunk=128)
    excess = excess.reshape(edges, members)
    return np.diff(steps.edges)[:, None] * (excess[:-1] + excess[1:]) / 2
