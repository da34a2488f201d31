"""What makes a controlled run invalid, or its gradient wrong."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from seasonal._core.faults import Status, earliest
from seasonal._core.messages import error_for
from seasonal._core.switching import STATE
from seasonal.errors import InputError
from seasonal.solvers.arrays import Array
from seasonal.solvers.compiling import tabulate
from seasonal.solvers.switches import Kind

from .passes import Run, Steps
from .problem import CONTROL, Controlled

_ROUNDING = 1e-5  # of its peak, by which the solver's error may take a state below 0


def cleared(problem: Controlled, x: Array) -> Array:
    """The states along a first axis of times, with 0 where the solver's error took one below it."""
    y = x[..., : problem.state_count]
    return np.where(y > -_ROUNDING * y.max(0, keepdims=True), np.maximum(y, 0.0), y)


def _examine(problem: Controlled, t: Array, y: Array, u: Array) -> tuple[Status, Array]:
    """Any fault in the flows, and the side that each jump thrown by a state or a control is on."""
    dynamics = problem.under(u)
    status = dynamics.system.diagnose(dynamics.now(t, None), dynamics.states(y))
    thrown = [
        switch.events
        for switch in problem.switches(t, y, u)
        if switch.kind == Kind.JUMP and switch.sources & {STATE, CONTROL}
    ]
    return status, jnp.sign(jnp.concatenate([jnp.zeros(0), *thrown]))


def require_admissible(problem: Controlled, steps: Steps, run: Run) -> None:
    """Raise an error unless the flows are sound and continuous over all the runs of the batch."""
    edges, members = run.x.shape[:2]
    rows = (np.repeat(steps.samples, members), *map(np.vstack, (cleared(problem, run.x), run.u)))
    table: Any = tabulate(_examine, problem, *rows, chunk=512)
    statuses, sides = jax.tree.map(np.asarray, table)
    if not (status := earliest(statuses)).ok:
        error = error_for(problem.system.structure, status)
        u = run.u.reshape(edges * members, -1)[np.argmax(~statuses.ok)]
        values = ", ".join(f"{k} = {v:g}" for k, v in zip(problem.controls.labels, u, strict=True))
        raise type(error)(f"{error} The controls were then {values}, so check their bounds too.")

    if np.any((sides > 0).any(0) & (sides < 0).any(0)):
        raise InputError(
            "A flow or a cost jumps when a state or a control passes a threshold, and the descent "
            "cannot see what moving that jump would gain. Smooth it, as with jax.nn.sigmoid, or "
            "write a kink with jnp.maximum in place of jnp.where."
        )
