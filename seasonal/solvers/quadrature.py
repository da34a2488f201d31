"""Integrals over a period, on a mesh that is refined until they are accurate."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Float

from .arrays import Array, frozen, namespace
from .compiling import compiled_if_traced
from .mesh import COARSE, FINE, Block, Mesh, Refinement, Rule, by_step, over_blocks, refine
from .stops import Stops

Integrand = Callable[[Any, Stops, Block, Rule], Float[Array, "steps stages values"]]
"""(args, stops, block, rule) → its values at the nodes."""

_TOLERANCE = 3e-9  # of each integral


def step_integrals(values: Array, block: Block, rule: Rule) -> Float[Array, "steps values"]:
    return block.widths[:, None] * (rule.a[-1][None, :, None] * values).sum(1)


@compiled_if_traced
def integral_on(integrand: Integrand, args: Any, stops: Stops, mesh: Mesh, size: int) -> Array:
    """By the fine rule, in blocks of that `size`. It is differentiable."""

    def add(_: None, block: Block) -> tuple[None, Array]:
        return None, step_integrals(integrand(args, stops, block, FINE), block, FINE).sum(0)

    return over_blocks(namespace(args, stops, mesh), add, None, mesh, stops, size)[1].sum(0)


def integral(
    integrand: Integrand, args: Any, stops: Stops, mesh: Mesh, size: int
) -> tuple[Array, Refinement]:
    """The integrals, each to a relative tolerance, and the mesh that they needed."""
    fixed, fixed_stops = frozen((args, stops))
    xp = namespace(fixed, fixed_stops, mesh)

    def estimate(mesh: Mesh, _: None) -> tuple[Array, float, None]:
        scale = abs(integral_on(integrand, fixed, fixed_stops, mesh, size)) + 1e-30

        def compare(_: None, block: Block) -> tuple[None, Array]:
            coarse, fine = (
                step_integrals(integrand(fixed, fixed_stops, block, rule), block, rule)
                for rule in (COARSE, FINE)
            )
            return None, xp.max(abs(fine - coarse) / scale[None], axis=1)

        _, errors = over_blocks(xp, compare, None, mesh, fixed_stops, size)
        return by_step(mesh, errors), _TOLERANCE, None

    refinement = refine(xp, estimate, mesh, None)
    return integral_on(integrand, args, stops, refinement.mesh, size), refinement
