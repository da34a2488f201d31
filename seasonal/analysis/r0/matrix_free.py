"""The periodic R0 by `diffeqsolve`, on one vector at a time.

It serves where the mesh does not: for many states, for fixed delays, for a solver that the user
names, and where an uninfected state makes a flow jump. The equations are those of `growth.py`, but
W is never formed. Arnoldi's method finds its spectral radius from solves over one period.
"""

import dataclasses
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from seasonal._core.dynamics import Cursor, Dynamics, SystemProblem, outcome_status
from seasonal._core.faults import Fault, Status, earliest, first, flag
from seasonal._core.progress import progress_line
from seasonal._core.switching import state_events
from seasonal._core.system import Now, System
from seasonal._core.transfers import stage_sizes
from seasonal.solvers.arrays import STATIC, Array, frozen, namespace
from seasonal.solvers.compiling import compiled, compiled_if_traced
from seasonal.solvers.floquet import Scaled
from seasonal.solvers.implicit import precomputed, scalar_root
from seasonal.solvers.krylov import dominant
from seasonal.solvers.linalg import log_radius
from seasonal.solvers.problem import Method, Outcome, Solution, Tolerances
from seasonal.solvers.roots import increasing_root
from seasonal.solvers.solve import solve

from .linearised import TRACE, matrices, pulse_losses, responses
from .next_generation import classes_of, first_guess

_SEEPAGE = 1e-250  # keeps a fading strain from underflowing, so that Arnoldi's bound still holds
_WIPED = -1e7  # stands for the logarithm of 0, when a pulse removes all of an infection
_TOLERANCES = Tolerances(1e-9)
_EIGENVALUE = 5e-8  # the tolerance of Arnoldi's method
_LARGE = 7.0  # an s at which any transmission that the samples missed would show


class AlongOrbit(SystemProblem):
    """A vector that is solved together with the disease-free orbit, which comes first."""

    uninfected: Float[Array, " uninfected"]  # at t = 0

    @property
    def orbit(self) -> Dynamics:
        return Dynamics(self.system, self.system.structure.uninfected_states)

    @property
    def carried(self) -> int:
        """How many uninfected states are solved for. None are, if they are at rest."""
        still = self.system.structure.at_rest or self.system.features.autonomous_uninfected
        return 0 if still else len(self.uninfected)

    def split(self, y: Array) -> tuple[Array, Array]:
        return (y[: self.carried] if self.carried else self.uninfected), y[self.carried :]

    def own_field(self, now: Now, uninfected: Array, own: Array) -> Array:
        raise NotImplementedError

    def own_jump(self, t0: Array, t1: Array, own: Array) -> Array:
        return own

    def own_magnitude(self, own: Array) -> Array:
        return jnp.abs(own)

    def field(self, t: Array, y: Array, local: Cursor) -> Array:
        uninfected, own = self.split(y)
        change = self.own_field(self.now(t, local), uninfected, own)
        return (
            jnp.append(self.orbit.field(t, uninfected, local), change) if self.carried else change
        )

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        if not self.has_jumps:
            return y
        uninfected, own = self.split(y)
        own = self.own_jump(t0, t1, own)
        return jnp.append(self.orbit.jump(t0, t1, uninfected), own) if self.carried else own

    def magnitude(self, y: Array) -> Array:
        uninfected, own = self.split(y)
        own = self.own_magnitude(own)
        return jnp.append(self.orbit.magnitude(uninfected), own) if self.carried else own

    def events(self, t: Array, y: Array, local: Cursor) -> Array:
        infected = self.system.structure.infected_states
        few = infected.unpack(jnp.full(infected.size, TRACE))
        return state_events(self.system, t, self.orbit.states(self.split(y)[0]) | few)

    def after_a_period(
        self, own: Array, method: Method, tolerances: Tolerances = _TOLERANCES
    ) -> Solution:
        """Its `ys` is the vector at the end, after any pulse there."""
        ts = np.array([0.0, self.system.period])
        solution = solve(
            self, jnp.append(self.uninfected[: self.carried], own), ts, tolerances, method
        )
        return solution._replace(ys=self.split(solution.y)[1])


class Growth(AlongOrbit):
    """z = exp(l)·u, with the growth kept in l so that u neither overflows nor fades.

    The vector is u, and then l. Any l' gives the same z. The Rayleigh quotient l' = u·Au / u·u
    makes u vary slowly, so fast growth or decay costs no steps.
    """

    gain: Float[Array, ""]  # 1/λ
    seepage: float = dataclasses.field(metadata=STATIC, default=0.0)

    @property
    def infected(self) -> Dynamics:
        return Dynamics(self.system, self.system.structure.infected_states, linear=True)

    def own_field(self, now: Now, uninfected: Array, own: Array) -> Array:
        u = own[:-1]
        flows = responses(self.system, now, uninfected, u)
        change = self.system.balance(flows, self.infected.layout, self.gain)
        rate = u @ change / (u @ u)
        return jnp.append(change - rate * u + self.seepage, rate)

    def own_jump(self, t0: Array, t1: Array, own: Array) -> Array:
        """Pulses act on u, and what they take from its length goes into l."""
        u, after = own[:-1], self.infected.jump(t0, t1, own[:-1])
        squared = after @ after / (u @ u)
        gone = squared == 0
        squared = jnp.where(gone, 1.0, squared)
        log = own[-1] + jnp.where(gone, _WIPED, jnp.log(squared) / 2)
        return jnp.append(jnp.where(gone, u, after / jnp.sqrt(squared)), log)

    def own_magnitude(self, own: Array) -> Array:
        # u has length 1. A step that says otherwise has blown up, and must not excuse itself.
        u = jnp.minimum(own[:-1], 1.0)
        return jnp.append(self.sizes(u) if self.seepage else self.infected.magnitude(u), 1.0)

    @compiled
    def sizes(self, z: Array) -> Array:
        """What the entries of a positive vector are accurate against."""
        structure = self.system.structure
        return structure.infected_states.pack(
            stage_sizes(structure, structure.infected_states.unpack(z))
        )

    @compiled
    def act(self, z: Array, method: Method) -> tuple[Array, Array, Status]:
        """W·z as l and u, which are NaN after a failure."""
        length = lax.stop_gradient(jnp.linalg.norm(z))
        solution = self.after_a_period(jnp.append(z / length, 0.0), method)
        own = solution.ys * jnp.where(solution.outcome == Outcome.OK, 1.0, jnp.nan)
        return own[-1], length * own[:-1], outcome_status(solution)


@compiled
def monodromy_by_columns(growth: Growth, method: Method) -> tuple[Scaled, Status]:
    """W, differentiably."""
    logs, columns, statuses = lax.map(
        lambda z: growth.act(z, method), jnp.eye(growth.infected.layout.size)
    )
    top = lax.stop_gradient(jnp.max(logs))
    return Scaled(columns.T * jnp.exp(logs - top)[None, :], jnp.full(len(logs), top)), earliest(
        statuses
    )


@compiled
def _residual(args: tuple[Growth, Array, Method], s: Array, held: Any) -> Array:
    """log(w·W·v), with v and w the right and left Floquet vectors of the `held` problem.

    The first derivative of an eigenvalue does not depend on how its vectors move.
    """
    (growth, right, method), ((same, _, _), root) = args, held
    same = replace(same, gain=jnp.exp(root))

    def times_monodromy(problem: Growth, z: Array) -> Array:
        log, u, _ = problem.act(z, method)
        return jnp.exp(log) * u

    _, transposed = jax.vjp(lambda z: times_monodromy(lax.stop_gradient(same), z), right)
    signed = growth.system.timetables is not None  # a cohort's moment may count against infection
    adjoint = dominant(
        lambda w: (jnp.zeros(()), transposed(w)[0]),
        jnp.ones_like(right),
        jnp.array(1e-7),
        lambda w: abs(w) + 1e-6 * signed,
        signed,
    )
    left = adjoint.vector * jnp.where(adjoint.converged, 1.0, jnp.nan)

    def normalised(right: Array, left: Array) -> tuple[Array, Array]:
        return right / right.sum(), left * (right.sum() / (left @ right))

    def exact_vectors(problem: Growth) -> tuple[Array, Array]:
        limit = log_radius(monodromy_by_columns(problem, method)[0].matrix).limit
        return normalised(limit.sum(1), limit.sum(0))

    # Only a second derivative needs to know how they move.
    right, left = precomputed(same, normalised(right, left), function=exact_vectors)
    return jnp.log(left @ times_monodromy(replace(growth, gain=jnp.exp(s)), right))


@compiled
def _means(system: System, ts: Array, uninfected: Array) -> Float[Array, "2 n n"]:
    """Of F and V. A table of them at all the times could be too large to hold."""

    def add(total: Array, sample: tuple[Array, Array]) -> tuple[Array, None]:
        return total + matrices(system, *sample) / len(ts), None

    n = system.pooled.structure.infected_states.size
    return lax.scan(add, jnp.zeros((2, n, n)), (ts, uninfected))[0]


@compiled_if_traced
def _search(growth: Growth, ts: Array, uninfected: Array, method: Method) -> tuple[Any, ...]:
    """The root s, its mode, whether R0 is 0, and the status."""
    xp, system = namespace(growth, ts, uninfected), growth.system
    mean_f, mean_v = _means(system, ts, uninfected)
    if system.structure.pulses:
        mean_v = mean_v + pulse_losses(system.pooled, 10.0)
    closes = classes_of(mean_f, mean_v)[1].any()
    guess, slope, mode = first_guess(mean_f, mean_v, system.period)
    pooling = system.pooling(growth.infected.layout)

    def g(s: Array, seen: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        """With it come the mode, and whether a value has been clearly negative."""
        problem = replace(growth, gain=xp.exp(s), seepage=_SEEPAGE)
        log, mode, converged = dominant(
            lambda z: problem.act(z, method)[:2], seen[0], _EIGENVALUE, problem.sizes
        )
        zero = (log < _WIPED / 2) | (~closes & (s >= _LARGE) & (log < -1e-6))
        value = xp.where(zero, -np.inf, xp.where(converged, log, xp.nan))
        return value, (mode, seen[1] | (value < -1e-7))

    root = increasing_root(
        xp, g, xp.where(closes, guess, _LARGE), slope, (mode @ pooling + 1e-12, np.False_)
    )
    (mode, decays), zero = root.aux, root.value == -np.inf
    # Without decay g stays above 0, and flattens out as the search runs off to the left.
    decays |= root.converged & (root.slope > 1e-3) & (root.x > guess - 10)
    status = first(
        flag(xp.isnan(root.value), Fault.NO_ROOT),
        flag(~decays, Fault.NO_DECAY, xp.argmax(pooling @ mode)),
        flag(~root.converged & ~zero, Fault.NO_ROOT),
    )
    return xp.where(root.converged, root.x, 0.0), mode, zero, status


@progress_line("Solving for R0")
def r0_matrix_free(
    growth: Growth, ts: Array, uninfected: Array, method: Method
) -> tuple[Array, Status]:
    """R0, differentiable in `growth`. The `uninfected` states at `ts` serve for a first guess."""
    s, mode, zero, status = _search(*frozen((growth, ts, uninfected)), method)
    s = scalar_root(_residual, (growth, mode, method), s, status.ok & ~zero)
    return namespace(s, zero).where(zero, 0.0, namespace(s).exp(-s)), status


class _Integrals(AlongOrbit):
    def own_field(self, now: Now, uninfected: Array, own: Array) -> Array:
        return matrices(self.system, now.t, uninfected).ravel()


@compiled
def integrals_along_orbit(
    system: System, uninfected: Array, method: Method
) -> tuple[Array, Status]:
    """Those of F and V over a period, flattened."""
    start = jnp.zeros(2 * system.pooled.structure.infected_states.size**2)
    solution = _Integrals(system, uninfected).after_a_period(
        start, method, Tolerances(1e-10, 1e-30)
    )
    return solution.ys, outcome_status(solution)
