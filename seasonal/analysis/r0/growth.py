"""The periodic R0 on the mesh (Wang and Zhao, 2008).

Let W(s) be the monodromy matrix of z' = (eˢ F(t) − V(t)) z, and g(s) = log ρ(W(s)). Then R0 = e⁻ˢ
at the root of g, which is convex and increasing. The root is found with the coarse rule, and
corrected by the fine one. The mesh is refined until that correction is small.

By the implicit function theorem, ds = −dg / (∂g/∂s). With z and w the right and left Floquet
solutions, a change dA in the coefficients gives

    dg = ∫ w·dA·z dt / w·z,

which one reverse pass through the table of A gives for all parameters at once.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from seasonal._core.faults import Fault, Status, first, flag
from seasonal._core.periods import mesh_status
from seasonal._core.progress import progress_line
from seasonal.solvers.arrays import Array, frozen, namespace, select, when
from seasonal.solvers.floquet import Vectors, first_variation, product, step_errors
from seasonal.solvers.implicit import scalar_root
from seasonal.solvers.linalg import log_radius
from seasonal.solvers.mesh import COARSE, FINE, Mesh, Rule, refine, refined
from seasonal.solvers.quadrature import integral_on
from seasonal.solvers.roots import Root, increasing_root

from .linearised import Invasion, matrices_at_nodes, pulse_losses
from .next_generation import classes_of, first_guess

_TOLERANCE = 2e-7  # on log R0, for the coarse rule
_DERIVATIVE_TOLERANCE = 1e-8  # the same for a derivative, which is less smooth beside a switch
_DECAYING = -1e-9  # a value of g that is more than rounding below 0


class _Growth(NamedTuple):
    """The monodromy at one s."""

    logs: Float[Array, " n"]  # log ρ of each state's class; NaN if a step is too long
    limit: Float[Array, "n n"]  # right × left Floquet vector, in each class
    blocks: Float[Array, "blocks n n"]

    def vectors(self, members: Float[Array, " n"]) -> Vectors:
        """Those of the class whose `members` are marked with 1."""
        return Vectors(self.limit.sum(1) * members, self.limit.sum(0) * members, self.blocks)


def _at(invasion: Invasion, s: Array) -> Invasion:
    return replace(invasion, gain=namespace(s).exp(s))


def _growth(invasion: Invasion, s: Array, mesh: Mesh, rule: Rule, classes: Array) -> _Growth:
    xp = namespace(invasion, s, mesh, classes)
    whole, blocks, resolved = product(_at(invasion, s), mesh, rule, classes)
    logs, limit = log_radius(whole.matrix, classes)
    return _Growth(xp.where(resolved, whole.log_scale + logs, np.nan), limit, blocks)


class _Estimate(NamedTuple):
    root: Root  # by the coarse rule
    errors: Float[Array, " capacity"]  # what each step adds to g by the fine one
    dominant: Array  # a state in the class that sets R0


def _decay(root: Root, guess: Array, transmits: Array) -> Status:
    """Flag a state in which infection would not die out if there were no new infections.

    In a class without them, log ρ says so at any s. In one with them, g never crosses 0, but
    flattens out as the search runs off to the left.
    """
    xp, (logs, limit, _) = namespace(root, transmits), root.aux
    ran_off = (root.x < guess - 10) & ~(root.converged & (root.slope > 1e-7))
    lingering = (logs > _DECAYING) & (ran_off | ~transmits)
    return flag(lingering.any(), Fault.NO_DECAY, xp.argmax(lingering * abs(limit.diagonal())))


def _residual(args: tuple[Invasion, Mesh, Array, Array], s: Array, held: Any) -> Array:
    """Not g itself, but a function with its first derivatives; see `first_variation`."""
    (same, mesh, classes, dominant), root = held
    vectors = _growth(same, root, mesh, FINE, classes).vectors(classes[dominant])
    return first_variation(_at(args[0], s), _at(same, root), mesh, classes, vectors)


@progress_line("Solving for R0")
def r0_on_mesh(invasion: Invasion, mesh: Mesh) -> tuple[Array, Status]:
    """R0, differentiable in `invasion`. The `mesh` is where refinement begins."""
    fixed, n = frozen(invasion), invasion.size
    xp, system = namespace(fixed, mesh), fixed.system
    integrals = integral_on(
        matrices_at_nodes, (system, fixed.path), fixed.stops, mesh, fixed.block_size
    )
    mean_f, mean_v = integrals.reshape(2, n, n) / system.period
    if system.structure.pulses:
        mean_v = mean_v + pulse_losses(system, 10.0)
    mutual, transmits = classes_of(mean_f, mean_v)
    classes, (guess, slope, _) = 1.0 * mutual, first_guess(mean_f, mean_v, system.period)

    def estimate(mesh: Mesh, last: _Estimate) -> tuple[Array, Array, _Estimate]:
        def g(s: Array, _: _Growth) -> tuple[Array, _Growth]:
            growth = _growth(fixed, s, mesh, COARSE, classes)
            return xp.where(transmits | xp.isnan(growth.logs), growth.logs, -np.inf).max(), growth

        resume = last.root.converged | xp.isnan(last.root.value)
        start, first_slope = (
            xp.where(resume, last.root.x, guess),
            xp.where(last.root.converged, last.root.slope, slope),
        )
        root = increasing_root(xp, g, start, first_slope, last.root.aux)
        dominant = xp.argmax(xp.where(transmits, root.aux.logs, -np.inf))
        errors = step_errors(_at(fixed, root.x), mesh, classes, root.aux.vectors(classes[dominant]))
        errors = xp.where(root.value == -np.inf, 0.0, errors)
        tolerance = _TOLERANCE * xp.clip(root.slope, 1e-4, 1e5)
        return errors, tolerance, _Estimate(root, errors, dominant)

    blocks = np.zeros((mesh.capacity // fixed.block_size, n, n))
    growth = _Growth(np.zeros(n), np.zeros((n, n)), blocks)
    unknown = _Estimate(
        Root(guess, slope, np.float64(0), growth, np.False_), np.zeros(mesh.capacity), np.int64(0)
    )
    refinement = refine(xp, estimate, mesh, unknown)
    (root, errors, dominant), mesh = refinement.result, refinement.mesh

    # No chain of infection closes, or a pulse removes all of an infection.
    zero = root.value == -np.inf
    status = first(
        _decay(root, guess, transmits),
        mesh_status(refinement, Fault.NO_ROOT),
        flag(~root.converged & ~zero, Fault.NO_ROOT),
    )
    solved = root.converged & status.ok
    s = xp.where(solved, root.x - errors.sum() / root.slope, 0.0)
    if namespace(invasion) is not np:
        # A parameter that is 0 may be all that keeps two classes apart, and its derivative then
        # passes through both. So the derivative takes all states together, if a float can.
        def together() -> Array:
            joined = _growth(fixed, root.x, mesh, COARSE, np.ones((n, n))).logs[0]
            return xp.where(abs(joined) < _TOLERANCE * root.slope, 1.0, classes)

        finer = refined(mesh, abs(errors), _DERIVATIVE_TOLERANCE * root.slope)
        finer = select(solved & (finer.count <= mesh.capacity), finer, mesh)
        args = (invasion, finer, when(~mutual.all(), together, classes), dominant)
        s = scalar_root(_residual, args, s, solved)
    return namespace(s, zero).where(zero, 0.0, namespace(s).exp(-s)), status
