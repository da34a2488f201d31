"""The periodic mesh: steps over one period, with Radau IIA collocation in each.

On a step from t to t + h, the solution is the polynomial through y(t) that obeys the equation at
the nodes t + cᵢh. Its values Yᵢ there, the *stages*, solve

    Yᵢ = y(t) + h Σⱼ aᵢⱼ f(t + cⱼh, Yⱼ).

With s stages the method has order 2s − 1 at the ends of steps. It is L-stable, so a stiff model
needs nothing else, and its last node is the end of the step (Hairer and Wanner, Solving Ordinary
Differential Equations II, section IV.5).

Steps are worked on in blocks. All the steps of a block go through each array operation together,
and a loop over blocks lets a mesh be refined under `jit` without changing a shape.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial import legendre

from .arrays import (
    Array,
    Tree,
    frozen,
    namespace,
    padded,
    rows_from,
    scan_blocks,
    when,
    while_loop,
)
from .linalg import solve_batch
from .stops import Stops

MOST_STATES = 160
"""With more states, dense steps cost more than solving for one vector at a time."""

_FEWEST_STEPS = 32  # in 365 units
_MOST_ROUNDS = 24  # of refinement
_MOST_PARTS = 16  # into which a step is split at once


class Rule(NamedTuple):
    """A Butcher tableau. The last row of `a` holds the weights of its quadrature."""

    c: np.ndarray
    a: np.ndarray


def radau(stages: int) -> Rule:
    """The nodes are the zeros of Pₛ − Pₛ₋₁, and `a` integrates polynomials from 0 to each."""
    c = (np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real) + 1) / 2
    c[-1], powers = 1.0, np.arange(stages)
    integrals = c[:, None] ** (powers + 1) / (powers + 1)
    return Rule(c, integrals @ np.linalg.inv(c[:, None] ** powers))


COARSE, FINE = radau(3), radau(4)
"""Of orders 5 and 7. Results come from the second, and their difference estimates the error."""


class Mesh(NamedTuple):
    """The edges include every stop. Those past the last step repeat its end."""

    edges: Float[Array, " capacity+1"]
    count: Int[Array, ""]  # of steps. If it exceeds the capacity, the mesh is useless

    @property
    def capacity(self) -> int:
        return len(self.edges) - 1


class Block(NamedTuple):
    """Consecutive steps. Those past the end of the mesh have no width."""

    first: Int[Array, ""]  # the index of the first in the mesh
    edges: Float[Array, " steps+1"]  # as in the mesh, without derivatives
    used: Bool[Array, " steps"]
    segments: Int[Array, " steps"]
    starts: Float[Array, " steps"]  # these two move with the stops
    widths: Float[Array, " steps"]

    def on(self, stops: Stops) -> "Block":
        """The same steps, with the derivatives that they have from these stops."""
        starts, ends = (stops.moved(t, self.segments) for t in (self.edges[:-1], self.edges[1:]))
        return self._replace(starts=starts, widths=ends - starts)

    @property
    def middles(self) -> Float[Array, " steps"]:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def nodes(self, rule: Rule) -> Float[Array, "steps stages"]:
        return self.starts[:, None] + self.widths[:, None] * rule.c[None]

    def samples(self, stops: Stops, rule: Rule) -> Float[Array, "steps stages"]:
        """The nodes, kept clear of any switch."""
        return stops.inside(self.nodes(rule), self.segments[:, None])


def block_size(states: int) -> int:
    """The steps in a block: 128, or fewer if their linear systems would take over 16 MB."""
    fitting = 2**21 // (len(FINE.c) * max(states, 1)) ** 2
    return min(128, 1 << max(fitting.bit_length() - 1, 2))


def over_blocks(
    xp: ModuleType,
    body: Callable[[Tree, Block], tuple[Tree, Any]],
    carry: Tree,
    mesh: Mesh,
    stops: Stops,
    size: int,
) -> tuple[Tree, Any]:
    """`carry, output = body(carry, block)` for each block in turn, as in `scan_blocks`."""

    def visit(carry: Tree, index: Array) -> tuple[Tree, Any]:
        edges = rows_from(xp.asarray(mesh.edges), index * size, size + 1)
        used, segments = index * size + np.arange(size) < mesh.count, stops.segment(edges[:-1])
        return body(carry, Block(index * size, edges, used, segments, None, None).on(stops))

    count = xp.minimum(mesh.count, mesh.capacity)
    return scan_blocks(xp, visit, carry, -(-count // size), mesh.capacity // size)


def by_step(mesh: Mesh, outputs: Float[Array, "blocks steps ..."]) -> Float[Array, "capacity ..."]:
    """Outputs of `over_blocks` with a row for each step of the mesh."""
    return padded(outputs.reshape(-1, *outputs.shape[2:]), mesh.capacity)


def _subdivided(edges: Array, parts: Int[Array, " intervals"], capacity: int) -> Mesh:
    """Each interval between the `edges` in so many equal steps."""
    xp = namespace(edges, parts)
    passed = xp.cumsum(parts)
    index = xp.minimum(np.arange(capacity + 1), passed[-1])
    interval = xp.searchsorted(passed, index, side="right")
    within = xp.minimum(interval, len(parts) - 1)
    share = (index - (passed - parts)[within]) / xp.maximum(parts[within], 1)
    inner = edges[within] + share * (edges[within + 1] - edges[within])
    return Mesh(xp.where(interval < len(parts), inner, edges[-1]), passed[-1])


def first_mesh(stops: Stops, unit: float, size: int, capacity: int) -> Mesh:
    """Steps of about one length. As many as fill a block of that `size` cost no more than fewer."""
    stops = frozen(stops)
    xp, span = namespace(stops), stops.times[-1] - stops.times[0]
    wanted = xp.maximum(size - stops.segments, _FEWEST_STEPS * span / (365 * unit))
    parts = xp.ceil(xp.diff(stops.times) * wanted / span).astype(int)
    return _subdivided(stops.times, parts, capacity)


def refined(mesh: Mesh, errors: Float[Array, " capacity"], tolerance: Array) -> Mesh:
    """The mesh with steps split, so that their `errors` should add up to half the `tolerance`.

    A step of the coarse rule has an error e ∝ h⁶, so m equal parts of it have e / m⁵ together. The
    fewest steps result when all have the same error ε, that is when m = (e / ε)^(1/6).
    """
    xp = namespace(mesh, errors)
    roots = xp.where(errors < 1, errors, 1.0) ** (1 / 6)  # NaN too
    root_of_each = (tolerance / 2 / (xp.sum(roots) + 1e-300)) ** (1 / 5)
    parts = xp.clip(xp.ceil(roots / root_of_each), 1, xp.where(errors < 0.1, _MOST_PARTS, 4))
    used = np.arange(mesh.capacity) < mesh.count
    return _subdivided(mesh.edges, xp.where(used, parts, 0).astype(int), mesh.capacity)


class Refinement(NamedTuple):
    mesh: Mesh
    result: Any  # whatever else the last estimate gave
    accurate: Bool[Array, ""]
    finite: Bool[Array, ""]
    rounds: Int[Array, ""]


def refine(
    xp: ModuleType,
    estimate: Callable[[Mesh, Any], tuple[Array, Array, Any]],
    mesh: Mesh,
    result: Any,
) -> Refinement:
    """Split steps until `errors, tolerance, result = estimate(mesh, result)` is satisfied.

    That is when the sizes of the errors, one for each step, add up to the tolerance at most.
    """

    def improve(state: Refinement) -> Refinement:
        errors, tolerance, result = estimate(state.mesh, state.result)
        total = abs(errors).sum()
        accurate = (total <= tolerance) & (state.mesh.count <= mesh.capacity)
        finer = when(
            total > tolerance, lambda: refined(state.mesh, abs(errors), tolerance), state.mesh
        )
        return Refinement(finer, result, accurate, xp.isfinite(total), state.rounds + 1)

    def going(state: Refinement) -> Array:
        hopeful = state.finite & (state.rounds < _MOST_ROUNDS) & (state.mesh.count <= mesh.capacity)
        return ~state.accurate & hopeful

    return while_loop(
        xp, going, improve, Refinement(mesh, result, np.False_, np.True_, np.int64(0))
    )


def solve_stages(
    rule: Rule,
    widths: Float[Array, " steps"],
    jacobians: Float[Array, "steps stages n n"],
    loads: Float[Array, "steps stages n columns"],
) -> Float[Array, "steps stages n columns"]:
    """The Z that solve Zᵢ − h Σⱼ aᵢⱼ Jⱼ Zⱼ = loadᵢ, as one linear system for each step."""
    steps, stages, n, columns = loads.shape
    weighted = (widths[:, None, None, None] * jacobians).transpose(0, 2, 1, 3)
    coupling = rule.a[None, :, None, :, None] * weighted[:, None]  # (step, i, row, j, column)
    matrix = np.eye(stages * n)[None] - coupling.reshape(steps, stages * n, stages * n)
    return solve_batch(matrix, loads.reshape(steps, stages * n, columns)).reshape(loads.shape)


class Path(NamedTuple):
    """A solution on a mesh, as the collocation polynomial of each step."""

    edges: Float[Array, " capacity+1"]  # differentiable, unlike those of the mesh
    count: Int[Array, ""]
    values: Float[Array, "capacity stages+1 n"]  # at each step's start, then at the fine nodes

    @classmethod
    def constant(cls, y: Array, period: float) -> "Path":
        values = namespace(y).broadcast_to(y[None, None], (1, len(FINE.c) + 1, len(y)))
        return cls(np.array([0.0, period]), np.ones((), int), values)

    @property
    def is_constant(self) -> bool:
        return len(self.values) == 1

    @property
    def mesh(self) -> Mesh:
        return Mesh(frozen(self.edges), self.count)

    def at(self, ts: Float[Array, " times"], near: Array = None) -> Float[Array, "times n"]:
        """At a pulse the state has two values. The times `near` then say which step is meant."""
        xp = namespace(self, ts)
        edges, values = xp.asarray(self.edges), xp.asarray(self.values)
        if self.is_constant:
            return xp.broadcast_to(values[0, :1], (len(ts), values.shape[-1]))
        step = xp.searchsorted(frozen(edges), frozen(ts if near is None else near)) - 1
        step = xp.clip(step, 0, xp.maximum(self.count - 1, 0))
        widths = edges[step + 1] - edges[step]
        shares = (ts - edges[step]) / xp.where(widths > 0, widths, 1.0)
        weights = xp.stack([shares**k for k in range(len(_LAGRANGE))], axis=1) @ _LAGRANGE
        start = values[step, 0]
        return start + xp.sum(weights[:, :, None] * (values[step] - start[:, None]), axis=1)

    def at_nodes(self, block: Block, rule: Rule) -> Float[Array, "steps*stages n"]:
        """On a block of its own mesh, or of a refinement of that."""
        near = namespace(block).repeat(block.middles, len(rule.c))
        return self.at(block.nodes(rule).ravel(), near)


_LAGRANGE = np.linalg.inv(np.vander(np.append(0.0, FINE.c), increasing=True))
