"""Small dense linear algebra, written out so that no library call splits a compiled loop."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_SMALL = 48
_SQUARINGS = 44


def matmul(a: Array, b: Array) -> Array:
    """A matrix times a matrix or a vector."""
    if max(a.shape) > _SMALL:
        return a @ b
    if b.ndim == 1:
        return jnp.sum(a * b[None, :], axis=1)
    return jnp.sum(a[:, :, None] * b[None, :, :], axis=1)


@jax.custom_jvp
def inverse(a: Array) -> Array:
    """Invert a matrix whose diagonal makes safe pivots, such as I − hJ or an M-matrix.

    Without pivoting, exact zeros stay exact, so an empty compartment stays empty.
    """
    n = len(a)
    if n > _SMALL:
        return jnp.linalg.inv(a)
    index = jnp.arange(n)

    def eliminate(k: Array, m: Array) -> Array:
        here = index == k
        row = jnp.where(here, 1.0, m[k]) / m[k, k]
        rest = jnp.where(here[None, :], 0.0, m) - m[:, k][:, None] * row[None, :]
        return jnp.where(here[:, None], row[None, :], rest)

    return lax.fori_loop(0, n, eliminate, a)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -matmul(result, matmul(tangents[0], result))


def _normalised(a: Array) -> tuple[Array, Array]:
    size = jnp.sum(jnp.abs(a))
    return a / jnp.where(size > 0, size, 1.0), size


def perron_vectors(
    a: Array, squarings: int = _SQUARINGS, cyclic: bool = False
) -> tuple[Array, Array]:
    """The right and left Perron vectors of a non-negative matrix. Each sums to 1.

    Repeated squaring copes with reducible matrices and is differentiable to any order. A matrix
    that may be `cyclic`, such as host → vector → host, is first shifted by an estimate of its root.
    """
    if cyclic:
        shift = jnp.exp(log_spectral_radius(a, 12))
        a = jnp.where(shift == 0, 1.0, a + shift * jnp.eye(len(a)))
    power, _ = _normalised(a)
    power = lax.fori_loop(0, squarings, lambda _, p: _normalised(matmul(p, p))[0], power)
    return power.sum(1), power.sum(0)


@jax.custom_jvp
def perron_root(a: Array) -> Array:
    """The spectral radius of a non-negative matrix."""
    return jnp.exp(log_spectral_radius(a, 52))


@perron_root.defjvp
def _perron_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = perron_root(*primals)
    right, left = perron_vectors(*primals, cyclic=True)
    weights = jnp.where(root > 0, jnp.outer(left, right) / jnp.vdot(left, right), 0.0)
    return root, jnp.sum(weights * tangents[0])


def log_spectral_radius(a: Array, squarings: int = _SQUARINGS) -> Array:
    """Gelfand's formula, for a matrix of any sign. It gives −inf for a nilpotent matrix."""

    def square(carry: Any) -> Any:
        weight, total, before, _ = carry
        power, size = _normalised(matmul(before, before))
        # Once the power holds still, every later term is the same, and they sum to one more.
        still = jnp.all(jnp.abs(power - before) <= 1e-15 * jnp.abs(before)) | ~(size > 0)
        return weight / 2, total + (1 + still) * weight * jnp.log(size), power, still

    power, size = _normalised(lax.stop_gradient(a))
    start = (jnp.array(0.5), jnp.log(size), power, jnp.array(False))
    return lax.while_loop(lambda c: (c[0] > 0.5**squarings) & ~c[3], square, start)[1]


def reachable(edges: Array) -> Array:
    """The reflexive, transitive closure of a boolean adjacency matrix."""
    start = (edges | jnp.eye(len(edges), dtype=bool)).astype(jnp.float32)
    doublings = len(edges).bit_length()
    return lax.fori_loop(0, doublings, lambda _, r: jnp.minimum(matmul(r, r), 1), start) > 0


@jax.custom_jvp
def _eigenvectors(a: Array) -> Array:
    return jnp.linalg.eig(a)[1]


# JAX has no such derivative. NaN spoils an eigenvalue's second derivative and nothing else.
_eigenvectors.defjvps(lambda change, vectors, a: vectors * (jnp.nan * change.sum()))


@jax.custom_jvp
def eigenvalues(a: Array) -> Array:
    """With first derivatives, and without stopping second derivatives of results beside them."""
    return jnp.linalg.eig(jnp.nan_to_num(a))[0]


@eigenvalues.defjvp
def _eigenvalues_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    vectors = _eigenvectors(jnp.nan_to_num(primals[0]))
    moved = tangents[0].astype(vectors.dtype) @ vectors
    return eigenvalues(*primals), jnp.sum(jnp.linalg.inv(vectors).T * moved, axis=0)
