"""The monodromy matrix of a linear periodic system z' = A(t) z, on a mesh.

Collocation gives each step a matrix Pₖ, which a pulse at its end multiplies, and W = P_N ⋯ P₁.
The product can span hundreds of orders of magnitude, so its scale is kept apart as a logarithm.
"""

import abc
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .arrays import Array, Module, frozen, namespace, prefix_scan, scan_blocks
from .compiling import compiled_if_traced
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


def _step_matrices(
    system: LinearSystem, block: Block, rule: Rule, classes: Array
) -> tuple[Float[Array, "steps n n"], Bool[Array, " steps"]]:
    """The Pₖ, without any link between two classes, and whether each step resolves its growth."""
    xp, identity = namespace(system, block, classes), np.eye(system.size)
    table = system.coefficients(block, rule) * classes[None, None]
    loads = np.broadcast_to(identity, table.shape)
    matrices = solve_stages(rule, block.widths, table, loads)[:, -1]
    if (jumps := system.jumps(block)) is not None:
        matrices = (jumps * classes[None]) @ matrices

    # An L-stable method damps a mode that grows far faster than its step, so no estimate of the
    # error would see it. With no negative entry off the diagonal, all modes grow by less than e²
    # in a step exactly when (I − h A / 2)⁻¹ is positive.
    widths, mean = frozen((block.widths, table.mean(1)))
    cooperative = xp.where(identity[None] == 1, mean, xp.maximum(mean, 0.0))
    resolvent = identity[None] - widths[:, None, None] / 2 * cooperative
    response = solve_batch(resolvent, np.ones((*mean.shape[:2], 1)))
    return matrices, ~xp.any(response < 0, axis=(1, 2))


def _multiplied(later: Scaled, earlier: Scaled, classes: Array) -> Scaled:
    matrix = later.matrix @ earlier.matrix
    norms = frozen(class_norms(matrix, classes))
    xp = namespace(norms)
    norms = xp.where(norms == 0, 1.0, norms)
    return Scaled(matrix / norms[..., None], later.log_scale + earlier.log_scale + xp.log(norms))


def running_products(matrices: Float[Array, "steps n n"], classes: Array) -> Scaled:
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
        matrices, resolved = _step_matrices(system, block, rule, classes)
        own = Scaled(*(part[-1] for part in running_products(matrices, classes)))
        return (_multiplied(own, so_far[0], classes), so_far[1] & resolved.all()), own.matrix

    start = Scaled(np.eye(system.size), np.zeros(system.size)), np.True_
    (whole, resolved), blocks = over_blocks(xp, multiply, start, mesh, system.stops, size)
    return Product(whole, blocks, resolved)


def _unit_sum(vector: Array) -> Array:
    return vector / (abs(vector).sum() + 1e-300)


def step_errors(
    system: LinearSystem, mesh: Mesh, classes: Array, blocks: Array, right: Array, left: Array
) -> Float[Array, " capacity"]:
    """What each step adds to log(left · W · right) when the fine rule replaces the coarse one.

    Let z be the solution from `right`, and w that of the adjoint from `left`. Step k then adds

        w(tₖ₊₁) · (Pₖ_fine − Pₖ_coarse) · z(tₖ)  /  w(tₖ₊₁) · Pₖ_coarse · z(tₖ).

    So an error counts only as far as it reaches the result, and a fast mode that soon fades costs
    no steps. A step that does not resolve its growth gets 1. `blocks` are from the coarse
    `product`.
    """
    xp, size = namespace(system, mesh, classes), block_size(system.size)
    count = -(-xp.minimum(mesh.count, mesh.capacity) // size)

    def back_one_block(w: Array, done: Array) -> tuple[Array, Array]:
        return _unit_sum(w @ xp.asarray(blocks)[xp.maximum(count - 1 - done, 0)]), w

    _, from_the_end = scan_blocks(xp, back_one_block, left, count, mesh.capacity // size)

    # Only the directions of z and w matter, so the scales of the products are dropped.
    def compare(z: Array, block: Block) -> tuple[Array, Array]:
        coarse, resolved = _step_matrices(system, block, COARSE, classes)
        fine, _ = _step_matrices(system, block, FINE, classes)
        w = from_the_end[xp.maximum(count - 1 - block.first // size, 0)]
        zs = running_products(coarse, classes).matrix @ z
        ws = (running_products(coarse[::-1].transpose(0, 2, 1), classes).matrix @ w)[-2::-1]
        change = (ws * ((fine - coarse) @ zs[:-1, :, None])[..., 0]).sum(1)
        whole = abs(ws * (coarse @ zs[:-1, :, None])[..., 0]).sum(1)
        return _unit_sum(zs[-1]), xp.where(resolved, change / xp.where(whole == 0, 1.0, whole), 1.0)

    return by_step(mesh, over_blocks(xp, compare, right, mesh, system.stops, size)[1])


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
        whole, blocks, _resolved = product(fixed, mesh, COARSE, one_class)
        errors = step_errors(fixed, mesh, one_class, blocks, uneven, uneven[::-1])
        return errors, tolerance * xp.fmax(abs(whole.log_scale[0]), 1.0), None

    refinement = refine(xp, estimate, mesh, None)
    return _fine_product(system, refinement.mesh), refinement
