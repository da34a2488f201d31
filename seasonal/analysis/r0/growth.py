"""The growth factor ρ(W(ω; λ)) of the linearised system, and the λ at which it is 1."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import Array, lax

from seasonal._core.faults import Fault, Status, first, flag, flag_any
from seasonal.analysis.steady.search import RELATIVE
from seasonal.solvers.implicit import found
from seasonal.solvers.krylov import dominant
from seasonal.solvers.linalg import inverse, matmul, perron_root, perron_vectors, reachable
from seasonal.solvers.problem import Control, Outcome
from seasonal.solvers.roots import convex_root
from seasonal.solvers.solve import Method, follow, march, plan, solve

from .assumptions import Background
from .linearised import WIPED, Growth, matrices

_DENSE = 40  # infected states; with more, the monodromy matrix is never formed
_SEEPAGE = 1e-250  # keeps a fading strain from underflowing, so that Krylov's bound still holds
_DERIVATIVE = Control(3e-9, RELATIVE)


class Mode(NamedTuple):
    """The dominant Floquet mode at t = 0."""

    right: Array
    left: Array


def _period(problem: Growth) -> Array:
    return jnp.array([0.0, problem.system.period])


def _classes(back: Background) -> Array:
    """Which infected states can reach each other, where that matters.

    ρ depends only on such classes. With fast rates, one class can fall more than a float's range
    behind another that it feeds, and overtake it later in the year, so they are kept apart.
    """
    edges = (back.mean_f > 0) | (back.mean_v < 0)
    reach = reachable(edges)
    mutual = reach & reach.T
    fast = jnp.max(jnp.diag(back.mean_v)) * back.system.period > 100
    return jnp.where(fast & jnp.any(mutual & (back.mean_f > 0)), mutual, True).astype(float)


def _following(problem: Growth, state: Array) -> Any:
    """The problem for one column, which follows the class of `state`."""
    classes = problem.classes
    return replace(problem, classes=None if classes is None else classes[:, state, None])


def _assemble(u: Array, logs: Array) -> tuple[Array, Array]:
    top = lax.stop_gradient(jnp.max(logs))
    return jnp.maximum(u, 0.0) * jnp.exp(logs - top)[None, :], top


def scaled_monodromy(
    problem: Growth, control: Control, method: Method
) -> tuple[Array, Array, Array]:
    """W = exp(l)·M as (M, l, the solver's outcome), one column at a time and differentiably."""

    def column(j: Array) -> tuple[Array, ...]:
        own = _following(problem, j)
        solution = solve(own, own.start(jnp.eye(n)[:, j, None]), _period(own), control, method)
        return *own.columns(solution.ys[-1]), solution.outcome

    n = problem.system.structure.sick.size
    u, logs, outcomes = lax.map(column, jnp.arange(n))
    return *_assemble(u[:, :, 0].T, logs[:, 0]), jnp.max(outcomes)


def _dense_mode(matrix: Array, log_scale: Array, ok: Array) -> tuple[Array, Array, Mode]:
    right, left = perron_vectors(matrix)
    return log_scale + jnp.log(matmul(matrix, right).sum()), ok, Mode(right, left)


def log_growth(
    problem: Growth, tolerance: Array, guess: Mode, method: Method
) -> tuple[Array, Array, Mode]:
    """log ρ, whether it was found, and its mode. Not differentiable."""
    n, control = len(guess.right), Control(tolerance, RELATIVE)
    if n <= _DENSE:
        solution = march(problem, problem.start(jnp.eye(n)), _period(problem), control, Method())
        quick = _dense_mode(
            *_assemble(*problem.columns(solution.ys[-1])), solution.outcome == Outcome.OK
        )
    else:
        seeping = replace(problem, classes=None, seepage=_SEEPAGE)

        def act(z: Array) -> tuple[Array, Array]:
            size = jnp.linalg.norm(z)
            solution = march(
                seeping, seeping.start(z[:, None] / size), _period(problem), control, method
            )
            u, logs = seeping.columns(solution.ys[-1])
            return jnp.where(solution.outcome == Outcome.OK, logs[0], jnp.nan), size * u[:, 0]

        value, right, converged = dominant(act, guess.right, 20 * tolerance, seeping.sizes)
        quick = value, converged, Mode(right, guess.left)
    if not method.thorough:
        return quick

    def by_columns() -> Any:
        matrix, log_scale, outcome = scaled_monodromy(problem, control, method)
        slow = _dense_mode(matrix, log_scale, outcome == Outcome.OK)
        return jax.tree.map(lambda a, b: jnp.where(quick[1], a, b), quick, slow)

    return lax.cond(eqxi.unvmap_any(~quick[1]), by_columns, lambda: quick)


def first_guess(mean_f: Array, mean_v: Array, period: Any) -> tuple[Array, Array, Array, Array]:
    """Whether any chain of infection closes, and the averaged system's root, slope and mode."""
    closes = _closes(mean_f, mean_v)
    residence = jnp.abs(inverse(mean_v))
    generation = matmul(residence, mean_f)
    right, left = perron_vectors(generation, 8, cyclic=True)
    root = -jnp.log(matmul(generation, right).sum())
    slope = period * jnp.vdot(left, right) / jnp.vdot(left, matmul(residence, right))
    usable = closes & jnp.isfinite(root) & (slope > 1e-8)
    # Where the samples show no transmission, look once for any that they missed.
    root = jnp.where(usable, root, jnp.where(closes, 0.0, 7.0))
    return closes, root, jnp.where(usable, slope, 3.0), jnp.where(usable, right, 1.0) + 1e-12


def _closes(f: Array, v: Array) -> Array:
    """Whether some new infection leads, by any route, to another like it. If none does, R0 is 0."""
    return jnp.any((f > 0) & reachable((f > 0) | (v < 0)).T)


def next_generation(f: Array, v: Array) -> tuple[Array, Array]:
    """ρ(F·V⁻¹), and for each infected state whether it is never left."""
    exits, times = jnp.diag(v), lax.stop_gradient(inverse(v))
    lingers = ~(jnp.diag(times) * exits < 1e12) | (times.min(0) < -1e-9 * jnp.abs(times).max(0))
    trapped = jnp.where(jnp.any(exits <= 0), exits <= 0, lingers)
    residence = inverse(jnp.where(trapped.any(), jnp.eye(len(v)), v))
    return perron_root(jnp.where(_closes(f, v), matmul(f, residence), 0.0)), trapped


def constant_r0(f: Array, v: Array) -> tuple[Array, Status]:
    value, trapped = next_generation(f, v)
    return value, flag_any(trapped, Fault.NO_DECAY)


def reproduction_number(back: Background, method: Method, status: Status) -> tuple[Array, Status]:
    """Solve log ρ = 0 for s = −log λ, in which it is convex and increasing."""
    if back.system.autonomous:
        value, decays = constant_r0(
            *matrices(back.system, back.system.now(jnp.zeros(())), back.healthy)
        )
        return value, first(status, decays)
    problem = Growth(back.system, back.healthy, jnp.ones(()), _classes(back))
    frozen = lax.stop_gradient(problem)
    closes, start, slope, right = first_guess(back.mean_f, back.mean_v, back.system.period)

    def evaluate(s: Array, tolerance: Array, last: tuple[Mode, Array]) -> tuple[Any, ...]:
        value, ok, mode = log_growth(replace(frozen, gain=jnp.exp(s)), tolerance, last[0], method)
        wiped = (value < WIPED / 2) & bool(back.system.structure.pulses)
        return value, ok & ~wiped, (mode, wiped)

    search = convex_root(
        evaluate,
        start,
        slope,
        (Mode(right, jnp.ones_like(right)), jnp.array(False)),
        stop_if_negative=~closes,
        active=status == 0,
    )
    mode, wiped = search.aux
    search = search._replace(failed=search.failed & ~wiped, negative=search.negative | wiped)
    zero = wiped | (~closes & search.negative & (search.evaluations == 1))
    root = jnp.where(search.converged, search.root, 0.0)
    s, outcome = _root(problem, root, mode, search.converged, method=method)
    status = first(
        status,
        flag(search.failed, Fault.NO_ROOT),
        flag(~search.negative, Fault.NO_DECAY, jnp.argmax(mode.right * mode.left)),
        flag(~search.converged & ~zero, Fault.NO_ROOT),
        flag(outcome == Outcome.TOO_LONG, Fault.TOO_LONG),
        flag(outcome != Outcome.OK, Fault.NO_ROOT),
    )
    return jnp.where(zero, 0.0, jnp.exp(-s)), status


@eqx.filter_custom_jvp
def _root(
    problem: Growth, s: Array, mode: Mode, real: Array, *, method: Method
) -> tuple[Array, Array]:
    """The root `s`, differentiable in `problem`, and the outcome of its derivative's solve."""
    return s, jnp.zeros((), int)


@_root.def_jvp
def _root_jvp(primals: Any, tangents: Any, *, method: Method) -> tuple[Any, Any]:
    """How the root moves, without differentiating the search that found it.

    At the root, the monodromy matrix W has the eigenvalue 1, with the right and left vectors v and
    w. A small change dW moves that eigenvalue by w·dW·v, up to a constant. The root must move so as
    to undo it, which gives ds = −(w·dW·v)/(w·∂W/∂s·v). W·v is one solve from v, so one reverse pass
    through w·(that solve) gives the numerator for every parameter, and the denominator too.

    Where `real` is false there was no root, and the derivative is 0.
    """
    problem, _, mode, real = primals
    s, _ = _root(*primals, method=method)
    # v is followed only within the class of states that sets the growth; see `_classes`.
    whole: Any = replace(problem, gain=jnp.exp(s))
    problem, ts = _following(whole, jnp.argmax(mode.right * mode.left)), _period(whole)
    if len(mode.right) > _DENSE:
        problem = replace(problem, classes=jnp.ones_like(whole.classes[:, :1]))
    mode = mode._replace(right=mode.right * problem.classes[:, 0])
    solution, mesh = plan(
        problem, problem.start(mode.right[:, None]), ts, _DERIVATIVE, method, real
    )
    outcome = solution.outcome

    def after(problem: Growth, z: Array) -> Array:
        u, logs = problem.columns(follow(problem, problem.start(z[:, None]), ts, mesh, method)[-1])
        return u[:, 0] * jnp.exp(logs[0])

    if len(mode.right) > _DENSE:  # the search found only v, so find w from the transposed solve
        _, transposed = jax.vjp(lambda z: after(lax.stop_gradient(problem), z), mode.right)
        adjoint = dominant(lambda w: (jnp.zeros(()), transposed(w)[0]), mode.left, jnp.array(1e-7))
        mode = Mode(mode.right, adjoint.vector)
        outcome = jnp.where(real & ~adjoint.converged, int(Outcome.STALLED), outcome)

    def exact_mode(problem: Growth) -> Mode:
        matrix, _, outcome = scaled_monodromy(problem, _DERIVATIVE, method)
        right, left = perron_vectors(matrix * jnp.where(outcome == Outcome.OK, 1.0, jnp.nan))
        return Mode(right, left)

    # Only a second derivative needs to know how the mode itself moves.
    mode = found(whole, Mode(*(x / x.sum() for x in mode)), function=exact_mode)
    # Differentiate only the inputs that have a tangent, and the gain, which stands for s.
    change = replace(tangents[0], gain=jnp.zeros(()), classes=None)
    moving = jax.tree.map(lambda t: t is not None, change, is_leaf=lambda t: t is None)
    free, fixed = eqx.partition(problem, moving)
    gradient = jax.grad(lambda x: jnp.vdot(mode.left, after(eqx.combine(x, fixed), mode.right)))(
        free
    )
    by_root = gradient.gain * problem.gain
    terms = jax.tree.map(
        lambda g, t: jnp.vdot(jnp.where(real, -g / by_root, 0.0), t), gradient, change
    )
    return (s, outcome), (sum(jax.tree.leaves(terms)), None)
