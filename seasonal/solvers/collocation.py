"""A nonlinear problem on a mesh: the state after one period, and its monodromy matrix.

About a guess Y of all the stages, the corrections δ in a step obey the linear equations

    δᵢ − h Σⱼ aᵢⱼ Jⱼ δⱼ = δ(start) + rᵢ,    rᵢ = y(start) + h Σⱼ aᵢⱼ f(Yⱼ) − Yᵢ,

where J is the Jacobian of f. So each step is an affine map of its start, and composing those maps
is one step of Newton's method on the whole period. Their linear parts multiply to the monodromy
matrix.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from .arrays import Array, frozen, namespace, prefix_scan, rows_from, while_loop
from .compiling import tabulate
from .floquet import LinearSystem
from .mesh import FINE, Block, Mesh, Path, Rule, block_size, by_step, over_blocks, solve_stages
from .problem import Problem
from .stops import Stops

_SETTLED = 1e-5  # the last correction; what is left is about its square
_MOST_SWEEPS = 8
_EMPTY = 1e-200  # the size that an empty component is given


def _field_and_jacobian(problem: Problem, t: Array, y: Array) -> tuple[Array, Array]:
    jacobian, field = jax.jacfwd(lambda y: (problem.field(t, y, None),) * 2, has_aux=True)(y)
    return field, jacobian


def linearised(
    problem: Problem, ts: Float[Array, " rows"], ys: Float[Array, "rows n"]
) -> tuple[Float[Array, "rows n"], Float[Array, "rows n n"]]:
    """The field and its Jacobian."""
    chunk = len(FINE.c) * block_size(ys.shape[1])
    return tabulate(_field_and_jacobian, problem, ts, ys, chunk=chunk)


def _jumped(problem: Problem, t0: Array, t1: Array, y: Array) -> Array:
    return problem.jump(t0, t1, y)


def _jump_matrix(problem: Problem, t0: Array, t1: Array, y: Array) -> Array:
    return jax.jacfwd(lambda y: problem.jump(t0, t1, y))(y)


def jump_matrices(problem: Problem, block: Block, n: int) -> Float[Array, "steps n n"] | None:
    """Those of the pulses at the ends of the steps. A pulse is affine in the state."""
    if not problem.has_jumps:
        return None
    starts, ends, ys = block.edges[:-1], block.edges[1:], np.ones((len(block.used), n))
    return tabulate(_jump_matrix, problem, starts, ends, ys, chunk=len(starts))


class Variational(LinearSystem):
    """z' = J(t) z along a solution. Its monodromy matrix has that orbit's Floquet multipliers."""

    problem: Problem
    path: Path

    @property
    def size(self) -> int:
        return self.path.values.shape[-1]

    def coefficients(self, block: Block, rule: Rule) -> Array:
        ts = block.samples(self.stops, rule)
        _, jacobians = linearised(self.problem, ts.ravel(), self.path.at_nodes(block, rule))
        return jacobians.reshape(*ts.shape, self.size, self.size)

    def jumps(self, block: Block) -> Array | None:
        return jump_matrices(self.problem, block, self.size)


class PeriodMap(NamedTuple):
    end: Float[Array, " n"]  # after any pulse at the very end
    monodromy: Float[Array, "n n"]
    path: Path


def straight_path(mesh: Mesh, starts: Array, ends: Array) -> Path:
    """A first guess, from the states at both ends of each step."""
    shares = np.append(0.0, FINE.c)[None, :, None]
    return Path(mesh.edges, mesh.count, (1 - shares) * starts[:, None] + shares * ends[:, None])


def sweep(
    problem: Problem,
    stops: Stops,
    y0: Array,
    guess: Path,
    held: tuple[Problem, Stops] | None = None,
) -> PeriodMap:
    """One step of Newton's method on the solution from `y0`.

    The Jacobians are taken from `held`, if that is given, as `implicit.fixed_point` needs.
    """
    xp, n, mesh = namespace(problem, stops, y0, guess, held), len(y0), guess.mesh
    size = block_size(n)

    def solve_block(carry: Array, block: Block) -> tuple[Array, Array]:
        """`carry` is the affine map so far: [[monodromy, state], [0, 1]]."""
        old = rows_from(xp.asarray(guess.values), block.first, size)
        old = xp.where(block.used[:, None, None], old, frozen(y0)[None, None])
        stages, own = old[:, 1:].reshape(-1, n), block
        fields, jacobians = linearised(problem, block.samples(stops, FINE).ravel(), stages)
        if held is not None:
            own = block.on(held[1])
            _, jacobians = linearised(held[0], own.samples(held[1], FINE).ravel(), stages)
        gains = block.widths[:, None, None] * (FINE.a[None] @ fields.reshape(size, -1, n))
        residuals = old[:, :1] + gains - old[:, 1:]

        # In units of each component's size, so that pivoting loses nothing of a deep trough.
        scales = frozen(abs(old).max(1, keepdims=True))[..., None] + _EMPTY
        ratios = scales / scales.transpose(0, 1, 3, 2)
        identities = np.broadcast_to(np.eye(n), (*residuals.shape, n))
        loads = xp.concatenate([identities, residuals[..., None] / scales], axis=3)
        solved = solve_stages(FINE, own.widths, jacobians.reshape(size, -1, n, n) / ratios, loads)
        by_start, corrections = solved[..., :n] * ratios, solved[..., n] * scales[..., 0]

        # Each stage is by_start · (new start) + offset.
        changes = corrections - (by_start @ old[:, :1, :, None])[..., 0]
        matrices, offsets = by_start[:, -1], (old[:, -1] + changes[:, -1])[..., None]
        if (jumps := jump_matrices(problem if held is None else held[0], block, n)) is not None:
            ends = tabulate(
                _jumped, problem, block.edges[:-1], block.edges[1:], old[:, -1], chunk=size
            )
            matrices, offsets = jumps @ matrices, ends[..., None] + jumps @ changes[:, -1, :, None]
        last_row = np.broadcast_to(np.eye(n + 1)[n], (size, 1, n + 1))
        maps = xp.concatenate([xp.concatenate([matrices, offsets], axis=2), last_row], axis=1)
        maps = xp.where(block.used[:, None, None], maps, np.eye(n + 1)[None])
        entered = prefix_scan(xp.matmul, xp.concatenate([np.eye(n + 1)[None], maps])) @ carry
        starts = entered[:-1, None, :n, n]
        new_stages = old[:, 1:] + changes + (by_start @ starts[..., None])[..., 0]
        return entered[-1], xp.concatenate([starts, new_stages], axis=1)

    start = np.eye(n + 1) + xp.outer(xp.append(y0, 0.0), np.eye(n + 1)[n])
    end, values = over_blocks(xp, solve_block, start, mesh, stops, size)
    edges = stops.moved(mesh.edges, stops.segment(mesh.edges))
    return PeriodMap(end[:n, n], end[:n, :n], Path(edges, mesh.count, by_step(mesh, values)))


class _Sweeps(NamedTuple):
    mapped: PeriodMap
    change: Array  # of the path in the last sweep, relative to each component's peak
    count: Array


def solve_period(
    problem: Problem, stops: Stops, y0: Array, guess: Path
) -> tuple[PeriodMap, Bool[Array, ""]]:
    """Sweep until the path settles, and say whether it did. It is not differentiable."""
    xp = namespace(problem, stops, y0, guess)

    def improve(s: _Sweeps) -> _Sweeps:
        mapped = sweep(problem, stops, y0, s.mapped.path)
        used = (np.arange(len(guess.values)) < guess.count)[:, None]
        new, old = (xp.where(used, path.values[:, 2], 0.0) for path in (mapped.path, s.mapped.path))
        change = xp.max(abs(new - old).max(0) / (abs(new).max(0) + _EMPTY))
        return _Sweeps(mapped, change, s.count + 1)

    first = _Sweeps(PeriodMap(y0, np.eye(len(y0)), guess), np.float64(1), np.int64(0))
    end = while_loop(xp, lambda s: (s.change > _SETTLED) & (s.count < _MOST_SWEEPS), improve, first)
    return end.mapped, end.change <= _SETTLED
