"""R0 for constant F and V, which is the spectral radius of the next-generation matrix F·V⁻¹."""

import numpy as np
from jaxtyping import Bool, Float

from seasonal._core.faults import Fault, Status, flag_any
from seasonal.solvers.arrays import Array, frozen, linear_solve, namespace
from seasonal.solvers.compiling import compiled_if_traced
from seasonal.solvers.linalg import perron, reachable


def classes_of(f: Array, v: Array) -> tuple[Bool[Array, "n n"], Bool[Array, " n"]]:
    """Which infected states can reach each other, and which are in a class with new infections.

    If no state is, no new infection leads by any route to another like it, and R0 is 0.
    """
    reach = reachable((f > 0) | (v < 0))
    mutual = reach & reach.T
    return mutual, (mutual & (mutual & (f > 0)).any(1)[None]).any(1)


def next_generation(
    f: Float[Array, "n n"], v: Float[Array, "n n"]
) -> tuple[Array, Bool[Array, " n"]]:
    """ρ(F·V⁻¹), and for each infected state whether it is never left."""
    (fixed_f, fixed_v), identity = frozen((f, v)), np.eye(len(v))
    xp, exits = namespace(fixed_v), fixed_v.diagonal()
    times = linear_solve(fixed_v * (1 + 1e-14 * identity), identity)  # spent in i, from j
    lingers = ~(times.diagonal() * exits < 1e12) | (times.min(0) < -1e-9 * abs(times).max(0))
    trapped = xp.where((exits <= 0).any(), exits <= 0, lingers)
    xp, closes = namespace(f, v), classes_of(fixed_f, fixed_v)[1].any()
    residence = linear_solve(xp.where(trapped.any(), identity, v), identity)
    return perron(xp.where(closes, f @ residence, 0.0))[0], trapped


@compiled_if_traced
def constant_r0(f: Array, v: Array) -> tuple[Array, Status]:
    value, trapped = next_generation(f, v)
    return value, flag_any(trapped, Fault.NO_DECAY)


def first_guess(mean_f: Array, mean_v: Array, period: float) -> tuple[Array, Array, Array]:
    """From the averaged system: s = −log R0, the slope of log ρ in s there, and the mode.

    With v and w the right and left vectors of V⁻¹F, that slope is period · (w·v) / (w·V⁻¹v).
    """
    xp = namespace(mean_f, mean_v)
    residence = abs(linear_solve(mean_v, np.eye(len(mean_v))))
    r0, right, left = perron(residence @ mean_f)
    root, slope = -xp.log(r0), period * (left @ right) / (left @ residence @ right)
    usable = xp.isfinite(root) & (slope > 1e-8)
    return xp.where(usable, root, 0.0), xp.where(usable, slope, 3.0), xp.where(usable, right, 1.0)
