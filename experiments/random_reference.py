"""R0 of a random model by SciPy and NumPy alone, from formulas written out a second time.

The monodromy matrix comes from Radau IIA collocation between the exact times of the switches. That
is some fifty times quicker than `solve_ivp`, against which `by_solve_ivp` checks it.
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

W = 2 * np.pi / 365
NODES = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
POWERS = np.vander(NODES, increasing=True)
RADAU = (POWERS * NODES[:, None] / [1, 2, 3]) @ np.linalg.inv(POWERS)


def corners(p):
    """Every time in the year at which a coefficient jumps or bends."""
    times = [p["start"], p["start"] + p["length"]]
    waves = [((p[k] - p["mean"]) / p["swing"], p["warmest"]) for k in ("limit", "low", "high")]
    for level, peak in [*waves, (-p["offset"], 0.0)]:
        if abs(level) < 1:
            times += [peak + sign * np.arccos(level) / W for sign in (-1, 1)]
    times = np.sort(np.array(times) % 365)
    return np.append(times, times[0] + 365)


def matrices(p, t):
    """F and V at each of the times `t`."""
    T = p["mean"] + p["swing"] * np.cos(W * (t - p["warmest"]))
    shapes = [
        1 + p["wave"] * np.cos(W * (t - p["peak"])),
        (t - p["start"]) % 365 < p["length"],
        p["limit"] < T,
        T * (T - p["low"]).clip(0) * np.sqrt((p["high"] - T).clip(0)) / 500,
        (p["offset"] + np.cos(W * t)).clip(0),
    ]
    mu, patches = p["mu"], len(p["mixing"])
    people = 1 + p["births"] * mu * (mu * np.cos(W * t) + W * np.sin(W * t)) / (mu**2 + W**2)
    season = (p["weights"] @ np.array(shapes, float) * people).T
    f = np.kron(season[:, :, None] * p["contacts"], p["mixing"][None])
    exits = np.outer(1 + 0.5 * np.sin(W * t), p["recovery"]) + mu + p["transfers"].sum(0)
    v = np.kron(
        exits[:, :, None] * np.eye(len(p["recovery"])) - p["transfers"], np.eye(patches)[None]
    )
    v[:, -patches:, -patches:] -= p["moves"] - np.diag(p["moves"].sum(0))
    return f, v


def mesh(p, counts):
    """Steps that crowd towards each corner, where a square root or a fast transient begins."""
    edges = corners(p)
    parts = []
    for a, b, count in zip(edges, edges[1:], counts, strict=False):
        u = np.linspace(0, 1, count + 1)[:-1]
        parts.append(a + (b - a) * u**4 / (u**4 + (1 - u) ** 4))
    return np.append(np.concatenate(parts), edges[-1])


def growth(p, states, counts):
    """log ρ of the monodromy matrix on some `states`, as a function of R0."""
    ts = mesh(p, counts)
    h, n = np.diff(ts), len(states)
    inside = ts[:-1, None] + h[:, None] * np.minimum(NODES, 1 - 1e-7)
    keep = np.diff(ts) > 1e-9
    f, v = (
        m[:, states][:, :, states].reshape(-1, 3, n, n)[keep] for m in matrices(p, inside.ravel())
    )

    def log_radius(r0):
        if n == 1:
            return h[keep] @ (f / r0 - v)[:, :, 0, 0] @ RADAU[-1]
        stages = np.einsum("s,ij,sjab->siajb", h[keep], RADAU, f / r0 - v).reshape(-1, 3 * n, 3 * n)
        steps = np.linalg.solve(np.eye(3 * n) - stages, np.tile(np.eye(n), (1, 3, 1)))[:, -n:]
        logs = 0.0
        while len(steps) > 1:
            steps = np.concatenate([steps, np.eye(n)[None]][: 1 + len(steps) % 2])
            steps = steps[1::2] @ steps[::2]
            sizes = np.abs(steps).max(axis=(1, 2)) + 1e-300
            steps, logs = steps / sizes[:, None, None], logs + np.log(sizes).sum()
        return logs + np.log(np.abs(np.linalg.eigvals(steps[0])).max() + 1e-300)

    return log_radius


def root(function, guess):
    low, high = guess / 1.3, guess * 1.3
    while function(low) < 0:
        low, high = low / 1.5, low
    while function(high) > 0:
        low, high = high, high * 1.5
    return brentq(function, low, high, xtol=1e-300, rtol=1e-12)


def r0_and_slope(p, direction, fineness=1):
    """R0, its derivative along `direction`, and the states that set it."""
    edges = corners(p)
    counts = fineness * (60 + np.ceil(6 * np.diff(edges)).astype(int))
    f, v = (m.mean(0) for m in matrices(p, mesh(p, counts)[:-1] + 1e-6))
    labels = connected_components((f > 0) | (v < 0), connection="strong")[1]
    best = (0.0, None)
    for label in set(labels):
        block = np.ix_(*[states := np.flatnonzero(labels == label)] * 2)
        if f[block].any():
            guess = np.abs(np.linalg.eigvals(f[block] @ np.linalg.inv(v[block]))).max()
            best = max(best, (root(growth(p, states, counts), guess), states), key=lambda b: b[0])
    value, states = best
    if states is None:
        return 0.0, 0.0, None
    h, here = 1e-6, growth(p, states, counts)
    moved = ({k: p[k] + sign * h * direction[k] for k in p} for sign in (1, -1))
    ahead, behind = (growth(q, states, counts)(value) for q in moved)
    by_r0 = (here(value * (1 + h)) - here(value * (1 - h))) / value
    return value, -(ahead - behind) / by_r0, states


def by_solve_ivp(p, states, r0):
    """The relative distance from `r0` to the root that LSODA gives."""
    n, edges = len(states), corners(p)

    def log_radius(value):
        def slope(t, z):
            f, v = (m[0][np.ix_(states, states)] for m in matrices(p, np.array([t])))
            return ((f / value - v) @ z.reshape(n, n)).ravel()

        z, logs = np.eye(n).ravel(), 0.0
        for a, b in pairwise(edges):
            cuts = np.linspace(a + 1e-11, b - 1e-11, 2 + int((b - a) / 10))
            for span in pairwise(cuts):
                z = solve_ivp(slope, span, z, "LSODA", rtol=1e-11, atol=1e-15).y[:, -1]
                z, logs = z / z.max(), logs + np.log(z.max())
        return logs + np.log(np.abs(np.linalg.eigvals(z.reshape(n, n))).max())

    here = log_radius(r0)
    return abs(1e-3 * here / (log_radius(r0 * 1.001) - here))
