"""The monodromy matrix of a linear periodic system z' = A(t) z, on a mesh.

Collocation gives each step a matrix Pₖ, which a pulse at its end multiplies, and W = P_N ⋯ P₁.
The product can span hundreds of orders of magnitude, so its scale is kept apart as a logarithm.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .arrays import Array, Module, frozen, namespace, prefix_scan, scan_blocks
from .compiling import compiled, compiled_if_traced
from .linalg import class_norms, solve_batch
from .mesh import (
    COARSE,
    FINE,
    Block,
    Mesh,
    Refinement,
    Rule,
    block_size,
    by_step,
    over_blocks,
    refine,
    solve_stages,
)
from .stops import Stops


class LinearSystem(Module):
    """z' = A(t) z between the `stops`. Every array in a subclass can be differentiated."""

    stops: Stops

    @property
    @abc.abstractmethod
    def size(self) -> int: ...

    @abc.abstractmethod
    def coefficients(self, block: Block, rule: Rule) -> Float[Array, "steps stages n n"]:
        """A at the nodes."""

    @abc.abstractmethod
    def jumps(self, block: Block) -> Float[Array, "steps n n"] | None:
        """The matrix of any pulse at the end of each step."""


class Scaled(NamedTuple):
    """The matrix diag(exp(log_scale)) · matrix. The scale is the same throughout a class."""

    matrix: Float[Array, "*batch n n"]
    log_scale: Float[Array, "*batch n"]


class Product(NamedTuple):
    whole: Scaled
    blocks: Float[Array, "blocks n n"]  # the product over each block, up to its scale
    resolved: Bool[Array, ""]  # whether all the steps are short enough for the growth in them


class Vectors(NamedTuple):
    """The right and left Floquet vectors at t = 0, and `Product.blocks` to carry them along."""

    right: Float[Array, " n"]
    left: Float[Array, " n"]
    blocks: Float[Array, "blocks n n"]


class _Steps(NamedTuple):
    """Those of a block, without any link between two classes."""

    table: Float[Array, "steps stages n n"]  # A at the nodes
    stages: Float[Array, "steps stages n n"]  # from the start of a step to each of its stages
    jumps: Float[Array, "steps n n"] | None
    matrices: Float[Array, "steps n n"]  # the Pₖ


def _steps(system: LinearSystem, block: Block, rule: Rule, classes: Array) -> _Steps:
    table = system.coefficients(block, rule) * classes[None, None]
    identities = np.broadcast_to(np.eye(system.size), table.shape)
    stages = solve_stages(rule, block.widths, table, identities)
    if (jumps := system.jumps(block)) is None:
        return _Steps(table, stages, None, stages[:, -1])
    jumps = jumps * classes[None]
    return _Steps(table, stages, jumps, jumps @ stages[:, -1])


def _resolved(steps: _Steps, block: Block) -> Bool[Array, " steps"]:
    """Whether each step is short enough for the growth in it.

    An L-stable method damps a mode that grows far faster than its step, so no estimate of the error
    would see it. With no negative entry off the diagonal, all modes grow by less than e² in a step
    exactly when (I − h A / 2)⁻¹ is positive.
    """
    widths, mean = frozen((block.widths, steps.table.mean(1)))
    xp, identity = namespace(widths, mean), np.eye(mean.shape[-1])
    cooperative = xp.where(identity[None] == 1, mean, xp.maximum(mean, 0.0))
    resolvent = identity[None] - widths[:, None, None] / 2 * cooperative
    response = solve_batch(resolvent, np.ones((*mean.shape[:2], 1)))
    return ~xp.any(response < 0, axis=(1, 2))


def _multiplied(later: Scaled, earlier: Scaled, classes: Array) -> Scaled:
    matrix = later.matrix @ earlier.matrix
    norms = frozen(class_norms(matrix, classes))
    xp = namespace(norms)
    norms = xp.where(norms == 0, 1.0, norms)
    return Scaled(matrix / norms[..., None], later.log_scale + earlier.log_scale + xp.log(norms))


def _pairwise_product(matrices: Float[Array, "steps n n"], classes: Array) -> Scaled:
    """The product of 2ʲ steps, in j rounds that each multiply neighbours."""
    factors = Scaled(matrices, np.zeros(matrices.shape[:2]))
    while len(factors.matrix) > 1:
        earlier, later = (Scaled(*(part[first::2] for part in factors)) for first in (0, 1))
        factors = _multiplied(later, earlier, classes)
    return Scaled(*(part[0] for part in factors))


def _running_products(matrices: Float[Array, "steps n n"], classes: Array) -> Scaled:
    """I, P₁, P₂P₁, … and the product of all the steps."""
    xp, n = namespace(matrices, classes), len(classes)
    factors = Scaled(xp.concatenate([np.eye(n)[None], matrices]), xp.zeros((len(matrices) + 1, n)))
    return prefix_scan(lambda later, earlier: _multiplied(later, earlier, classes), factors)


def product(system: LinearSystem, mesh: Mesh, rule: Rule, classes: Array) -> Product:
    """W, with the links between `classes` left out and each class scaled by itself.

    The spectral radius depends only on the classes of states that can all reach one another. With
    fast rates, one class can fall more than a float's range behind another and overtake it later
    in the year, so a common scale would lose it.
    """
    xp, size = namespace(system, mesh, classes), block_size(system.size)

    def multiply(so_far: tuple[Scaled, Array], block: Block) -> tuple[tuple[Scaled, Array], Array]:
        steps = _steps(system, block, rule, classes)
        own, resolved = _pairwise_product(steps.matrices, classes), _resolved(steps, block).all()
        return (_multiplied(own, so_far[0], classes), so_far[1] & resolved), own.matrix

    start = Scaled(np.eye(system.size), np.zeros(system.size)), np.True_
    (whole, resolved), blocks = over_blocks(xp, multiply, start, mesh, system.stops, size)
    return Product(whole, blocks, resolved)


def _unit_sum(vector: Array) -> Array:
    return vector / (abs(vector).sum() + 1e-300)


class _Solutions(NamedTuple):
    """The right and left Floquet solutions in a block, each up to a scale in every step."""

    z: Float[Array, "steps n"]  # at the start of each step
    w: Float[Array, "steps n"]  # at its end, scaled so that the |wᵢ (Pₖ z)ᵢ| add up to 1


def _along_solutions(
    system: LinearSystem,
    mesh: Mesh,
    rule: Rule,
    classes: Array,
    vectors: Vectors,
    visit: Callable[[Any, Block, _Steps, _Solutions], tuple[Any, Any]],
    carry: Any,
) -> tuple[Any, Any]:
    """As `over_blocks`, with z carried forwards from t = 0 and w backwards from the period."""
    xp, size = namespace(system, mesh, classes, vectors), block_size(system.size)
    count = -(-xp.minimum(mesh.count, mesh.capacity) // size)

    def back_one_block(w: Array, done: Array) -> tuple[Array, Array]:
        return _unit_sum(w @ xp.asarray(vectors.blocks)[xp.maximum(count - 1 - done, 0)]), w

    _, from_the_end = scan_blocks(xp, back_one_block, vectors.left, count, mesh.capacity // size)

    def one_block(state: tuple[Array, Any], block: Block) -> tuple[tuple[Array, Any], Any]:
        steps = _steps(system, block, rule, classes)
        last_w = from_the_end[xp.maximum(count - 1 - block.first // size, 0)]
        forwards = _running_products(steps.matrices, classes).matrix
        backwards = _running_products(steps.matrices[::-1].transpose(0, 2, 1), classes).matrix
        z, w = forwards @ state[0], (backwards @ last_w)[-2::-1]
        overlap = abs(w * (steps.matrices @ z[:-1, :, None])[..., 0]).sum(1, keepdims=True)
        solutions = _Solutions(z[:-1], w / xp.where(overlap == 0, 1.0, overlap))
        carry, output = visit(state[1], block, steps, solutions)
        return (_unit_sum(z[-1]), carry), output

    (_, carry), outputs = over_blocks(
        xp, one_block, (vectors.right, carry), mesh, system.stops, size
    )
    return carry, outputs


def step_errors(
    system: LinearSystem, mesh: Mesh, classes: Array, vectors: Vectors
) -> Float[Array, " capacity"]:
    """What each step adds to log(left · W · right) when the fine rule replaces the coarse one.

    That is w · (Pₖ_fine − Pₖ_coarse) · z. So an error counts only as far as it reaches the result,
    and a fast mode that soon fades costs no steps. A step that does not resolve its growth gets 1.
    The `vectors` are those of the coarse rule.
    """

    def compare(_: None, block: Block, coarse: _Steps, at: _Solutions) -> tuple[None, Array]:
        change = _steps(system, block, FINE, classes).matrices - coarse.matrices
        errors = (at.w * (change @ at.z[..., None])[..., 0]).sum(1)
        return None, namespace(errors).where(_resolved(coarse, block), errors, 1.0)

    return by_step(mesh, _along_solutions(system, mesh, COARSE, classes, vectors, compare, None)[1])


@compiled
def _add_weighted(
    total: Array, system: LinearSystem, block: Block, at_nodes: Array, at_jumps: Array
) -> Array:
    """`total`, plus a weighted sum of the entries of h·A and of the pulses' matrices."""
    block = block.on(system.stops)
    total += (at_nodes * system.coefficients(block, FINE)).sum((1, 2, 3)) @ block.widths
    jumps = system.jumps(block)
    return total if jumps is None else total + (at_jumps * jumps).sum()


def first_variation(
    system: LinearSystem, held: LinearSystem, mesh: Mesh, classes: Array, vectors: Vectors
) -> Float[Array, ""]:
    """A sum whose derivative in `system` is that of log ρ(W), where `system` equals `held`.

    It is the discrete form of d log ρ = ∫ w·dA·z dt. Differentiating a step's equations gives

        w · dPₖ · z = Σⱼ μⱼ · d(h Aⱼ) · Zⱼ,    where  μⱼ − h Σᵢ aᵢⱼ Aᵢᵀ μᵢ = bⱼ w.

    The Zⱼ are the stages of z, and b is the last row of a. All these come from `held`, as do the
    `vectors`. So a reverse pass goes through the table of A, and through none of the algebra.

    The sum's own value means nothing. `held` must keep its derivatives, since those of second order
    pass through it. z and w must not be negative, as they are not in a cooperative system.
    """
    adjoint = Rule(FINE.c, FINE.a.T)

    def add(total: Array, block: Block, steps: _Steps, at: _Solutions) -> tuple[Array, None]:
        w = at.w * block.used[:, None]
        before_jump = w if steps.jumps is None else (w[:, None] @ steps.jumps)[:, 0]
        loads = FINE.a[-1][None, :, None, None] * before_jump[:, None, :, None]
        mu = solve_stages(adjoint, block.widths, steps.table.swapaxes(2, 3), loads)
        stages = (steps.stages @ at.z[:, None, :, None]).swapaxes(2, 3)
        weights = mu * stages * classes[None, None], w[..., None] * stages[:, -1] * classes[None]
        any_block = block._replace(first=None)  # an integer would be compiled in
        return _add_weighted(total, system, any_block, *weights), None

    return _along_solutions(held, mesh, FINE, classes, vectors, add, np.zeros(()))[0]


@compiled_if_traced
def _fine_product(system: LinearSystem, mesh: Mesh) -> Scaled:
    return product(system, mesh, FINE, np.ones((system.size,) * 2)).whole


def monodromy(system: LinearSystem, mesh: Mesh, tolerance: float) -> tuple[Scaled, Refinement]:
    """W, differentiably, and the mesh that it needed.

    The `tolerance` is that of the coarse rule, relative to the size of W. It grows with log W, so
    that it is relative to the growth rate too.
    """
    fixed, n = frozen(system), system.size
    xp, one_class, uneven = namespace(fixed, mesh), np.ones((n, n)), 2 + np.sin(np.arange(n))

    def estimate(mesh: Mesh, _: None) -> tuple[Array, Array, None]:
        whole, blocks = product(fixed, mesh, COARSE, one_class)[:2]
        errors = step_errors(fixed, mesh, one_class, Vectors(uneven, uneven[::-1], blocks))
        return errors, tolerance * xp.fmax(abs(whole.log_scale[0]), 1.0), None

    refinement = refine(xp, estimate, mesh, None)
    return _fine_product(system, refinement.mesh), refinement
