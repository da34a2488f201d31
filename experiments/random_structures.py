"""Compare models with pulses, delays and movement with SciPy, on seeded random numbers.

`staged` is a model in months, with two routes, a delay in stages, two patches and three pulses. Its
R0, gradient, type number and run are compared with `solve_ivp` on equations written out again.
`fixed` has a fixed delay, whose pace may stop in winter, and a pulse. Its R0 and gradient are
compared with the eigenvalue of the next-generation integral operator, on a fine grid.
`lagged` has a seasonal lag in two classes, between which a pulse moves the infected. Its R0,
gradient and run from a history are compared with the method of steps on `solve_ivp`.
"""

import argparse
import functools
import warnings
from bisect import bisect
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.integrate import quad_vec, solve_ivp
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigs

import seasonal as sn

W, STAGES = 2 * np.pi / 12, 3
LIMITS = {
    "staged": {"r0": 1e-6, "gradient": 1e-5, "type": 1e-6, "run": 1e-6},
    "fixed": {"r0": 1e-6, "gradient": 1e-4},
    "lagged": {"r0": 1e-6, "gradient": 1e-4, "run": 1e-3},
}


def staged_flows(t, y, p, env):
    season = 1 + p.wave * jnp.cos(W * (t - p.peak))
    return {
        "birth": sn.Flow(None, "S", p.mu),
        "near": sn.Infection("S", "E", p.near * season * y.S * y.I),
        "far": sn.Infection("S", "I", p.far * y.S * y.I[::-1]),
        "onset": sn.Delay("E", "I", p.pace * (1 + p.swing * jnp.sin(W * t)), STAGES),
        "recovery": sn.Flow("I", None, p.gamma * y.I),
        **{f"moves_{X}": sn.Movement(X, p.moves) for X in "EI"},
        **{f"death_{X}": sn.Flow(X, None, p.mu * y[X]) for X in "SEI"},
    }


def staged_pulses(p):
    ends = [("S", None), ("E", "S"), ("I", "E")]
    return {f"pulse{k}": sn.Pulse(*ends[k], p.shares[k], p.times[k]) for k in range(3)}


def fixed_flows(t, y, p, env):
    biting = p.biting * (1 + p.wave * jnp.cos(2 * np.pi * (t - p.peak) / 365))
    pace = p.pace * jnp.maximum(p.warmth + jnp.cos(2 * np.pi * t / 365), 0.0)
    return {
        "infection": sn.Infection("S", "I", biting * y.Z * y.S),
        "recovery": sn.Flow("I", "S", p.gamma * y.I),
        "bite": sn.Infection(None, "E", biting * (1 - y.E - y.Z) * y.I),
        "incubation": sn.Delay("E", "Z", pace),
        **{f"death_{X}": sn.Flow(X, None, p.mu * y[X]) for X in "EZ"},
    }


def lagged_flows(t, y, p, env):
    season = 1 + p.wave * jnp.cos(W * (t - p.peak))
    return {
        "infection": sn.Infection("S", "E", season * y.S * (p.contacts @ y.I)),
        "onset": sn.Delay("E", "I", lag=p.lag * (1 + p.swing * jnp.sin(W * t))),
        "clearance": sn.Flow("E", "S", p.mu * y.E),
        "recovery": sn.Flow("I", "S", p.gamma * y.I),
    }


def lagged_pulses(p):
    return {f"moves_{X}": sn.Pulse(X, X, p.moves, p.month) for X in "EI"}


def draw(family, seed):
    rng = np.random.default_rng(seed)

    def spread(low, high, shape=()):
        return np.exp(rng.uniform(*np.log([low, high]), shape))

    if family == "staged":
        p = {
            **{"near": spread(1, 8, 2), "gamma": spread(1, 4, 2), "pace": spread(0.5, 4, 2)},
            **{"far": spread(0.02, 0.4), "mu": spread(0.02, 0.3), "peak": rng.uniform(0, 12)},
            **{"wave": rng.uniform(0, 1), "swing": rng.uniform(0, 1)},
            "moves": spread(0.02, 2, (2, 2)) * (rng.random((2, 2)) < 0.7),
            **{"shares": rng.uniform(0, 0.95, (3, 2)), "times": rng.uniform(0, 12, 3)},
        }
    elif family == "lagged":
        p = {
            **{"contacts": spread(0.5, 4, (2, 2)), "gamma": spread(1, 4, 2), "mu": spread(0.05, 1)},
            **{"lag": spread(0.3, 1.5), "swing": rng.uniform(0, 0.7)},
            **{"wave": rng.uniform(0, 1), "peak": rng.uniform(0, 12), "month": rng.uniform(0, 12)},
            "moves": rng.uniform(0, 0.9, (2, 2)) * (1 - np.eye(2)),
        }
    else:
        p = {
            **{"biting": spread(0.05, 0.5), "gamma": spread(0.005, 0.1), "mu": spread(0.03, 0.15)},
            **{"pace": spread(0.01, 0.08), "warmth": rng.uniform(0.2, 2.5)},
            **{"wave": rng.uniform(0, 1), "peak": rng.uniform(0, 365)},
            **{"share": rng.uniform(0, 0.9), "day": rng.uniform(0, 365)},
        }
    p = {name: np.asarray(value) for name, value in p.items()}
    return p, {name: value * rng.normal(size=value.shape) for name, value in p.items()}


@functools.cache
def model_of(family):
    params = draw(family, 0)[0]
    if family == "staged":
        initial = {"S": [0.9, 1.0], "E": [0.01, 0.0], "I": [0.0, 0.0]}
        return sn.Model(
            staged_flows, initial, ["E", "I"], params, pulses=staged_pulses, time_unit="month"
        )
    if family == "lagged":
        initial = {"S": [0.9, 1.0], "E": [0.0, 0.0], "I": [0.02, 0.0]}
        options = {"pulses": lagged_pulses, "disease_free": {"S": [1, 1]}, "time_unit": "month"}
        return sn.Model(lagged_flows, initial, ["E", "I"], params, **options)
    return sn.Model(
        fixed_flows,
        {"S": 0.99, "I": 0.01, "E": 0.0, "Z": 0.0},
        ["I", "E", "Z"],
        params,
        disease_free={"S": 1},
        pulses=lambda p: {"treatment": sn.Pulse("I", "S", p.share, p.day)},
    )


def change(p, t, S, x, near=1.0, far=1.0):
    """That of the infected, whose axes are the stages and then I, the patches, and any others."""
    column = (2,) + (1,) * (x.ndim - 2)
    moves = p["moves"] - np.diag(p["moves"].sum(0))
    pace = (STAGES * p["pace"] * (1 + p["swing"] * np.sin(W * t))).reshape(column)
    season = 1 + p["wave"] * np.cos(W * (t - p["peak"]))
    new = (near * p["near"] * season * S).reshape(column) * x[-1]
    direct = (far * p["far"] * S).reshape(column) * x[-1, ::-1]
    slope = np.einsum("ij,sj...->si...", moves, x) - p["mu"] * x
    slope[:-1] -= pace * x[:-1]
    slope[1:] += pace * x[:-1]
    slope[0] += new
    slope[-1] += direct - p["gamma"].reshape(column) * x[-1]
    return slope, new + direct


def jump(p, k, x):
    """What pulse k leaves of the infected, and how many it cures."""
    share, x = p["shares"][k].reshape((2,) + (1,) * (x.ndim - 2)), x.copy()
    cured = share * x[:-1].sum(0) * (k == 1)
    if k == 1:
        x[:-1] *= 1 - share
    if k == 2:
        x[0], x[-1] = x[0] + share * x[-1], (1 - share) * x[-1]
    return x, cured


def through_a_year(p, slope, at_pulse, y):
    """Each stretch stops a hair short of its pulses, to stay on its own side of them."""
    order = np.argsort(p["times"])
    for k, (a, b) in zip([*order, None], pairwise([0, *p["times"][order], 12]), strict=True):
        y = solve_ivp(slope, (a + 1e-13, b - 1e-13), y, "DOP853", rtol=1e-11, atol=1e-18).y[:, -1]
        y = y if k is None else at_pulse(k, y)
    return y


def staged_growth(p, near, far):
    """log ρ of the monodromy matrix, with each route multiplied by its factor."""
    share, left = p["shares"][0], np.exp(-12 * p["mu"])
    lack = share / (1 - (1 - share) * left)  # in S, just after its pulse

    def slope(t, z):
        since = (t - p["times"][0]) % 12
        S = 1 - lack * np.exp(-p["mu"] * since)
        return change(p, t, S, z.reshape(4, 2, 8), near, far)[0].ravel()

    def at_pulse(k, z):
        return jump(p, k, z.reshape(4, 2, 8))[0].ravel()

    z = through_a_year(p, slope, at_pulse, np.eye(8).ravel())
    return np.log(np.abs(np.linalg.eigvals(z.reshape(8, 8))).max())


def staged_run(p):
    """S, E and I after a year."""

    def slope(t, y):
        x, new = change(p, t, y[:2], y[2:].reshape(4, 2))
        return np.append(p["mu"] * (1 - y[:2]) - new, x)

    def at_pulse(k, y):
        x, cured = jump(p, k, y[2:].reshape(4, 2))
        return np.append(y[:2] * (1 - p["shares"][0] * (k == 0)) + cured, x)

    y = through_a_year(p, slope, at_pulse, np.array([0.9, 1, 0.01, *[0] * 7]))
    return np.concatenate([y[:2], y[2:8].reshape(3, 2).sum(0), y[8:]])


def fixed_r0(p, cells=58400):
    """The square root of the operator's eigenvalue: infections of people → the next of them."""
    h = 365 / cells
    since = h * (np.arange(cells) + 0.5)  # the pulse
    t = p["day"] + since
    biting = p["biting"] * (1 + p["wave"] * np.cos(2 * np.pi * (t - p["peak"]) / 365))
    pace = p["pace"] * (p["warmth"] + np.cos(2 * np.pi * t / 365)).clip(1e-7)
    clock = np.append(0, np.cumsum(np.tile(pace, 2 + int(1 / (h * pace.sum())))) * h)
    # Cut a year's entrants into pieces that each enter in one cell and leave in one.
    cuts = np.union1d(clock, clock - 1)
    cuts = cuts[(cuts >= 0) & (cuts <= clock[cells])]
    middles, days = (cuts[1:] + cuts[:-1]) / 2, h * np.arange(len(clock))
    cell = np.searchsorted(clock, middles) - 1
    leaves = np.interp(middles + 1, clock, days)
    shares = np.diff(cuts) / np.diff(clock)[cell]
    shares *= np.exp(-p["mu"] * (leaves - np.interp(middles, clock, days)))
    before, late = np.divmod(leaves / h - 0.5, 1)

    def survivors(new, rate, kept):
        """In the middle of each cell, of all who ever came."""
        weighed = new * np.exp(rate * since) * h
        left = kept * np.exp(-365 * rate)
        total = np.cumsum(weighed) - weighed / 2 + weighed.sum() * left / (1 - left)
        return total * np.exp(-rate * since)

    def generation(new):
        leaving = shares * (biting * survivors(new, p["gamma"], 1 - p["share"]))[cell]
        ends = ((before, 1 - late), (before + 1, late))
        ripe = sum(np.bincount(at.astype(int) % cells, leaving * part, cells) for at, part in ends)
        return biting * survivors(ripe, p["mu"], 1.0)

    operator = LinearOperator((cells, cells), generation, dtype=float)
    return np.sqrt(eigs(operator, 1, v0=np.ones(cells), tol=1e-13)[0][0].real)


def lagged_history(t, xp=np):
    return {"S": xp.array([0.9, 1.0]), "I": xp.array([0.02, 0.01]) * xp.exp(t / 2)}


def lagged_run(p, years, r0=None):
    """S and I at the end of each year. With an `r0`, S stays at 1 and infection is divided by it.

    The flow out of E is (1 − τ′) times the survivors of those who entered at t − τ.
    """
    moves = p["moves"] + np.diag(1 - p["moves"].sum(0))
    pulses = p["month"] + 12 * np.arange(-1, years)

    def lag(t):
        return p["lag"] * (1 + p["swing"] * np.sin(W * t))

    def entering(t, y):
        force = (1 + p["wave"] * np.cos(W * (t - p["peak"]))) * (p["contacts"] @ y[2:4])
        return force / r0 if r0 else force * y[:2]

    def survivors(s, t):
        """Of those who entered at s."""
        then = np.concatenate([*lagged_history(s).values()])
        then = then if s <= 0 else past[bisect(starts, s) - 1](s)
        moved = moves if ((s < pulses) & (pulses < t)).any() else np.eye(2)
        return moved @ entering(s, then) * np.exp(-p["mu"] * (t - s))

    def slope(t, y):
        leaving = (1 - p["lag"] * p["swing"] * W * np.cos(W * t)) * survivors(t - lag(t), t)
        new, cured = entering(t, y), p["gamma"] * y[2:4]
        changes = cured + p["mu"] * y[4:] - new, leaving - cured, new - leaving - p["mu"] * y[4:]
        return np.concatenate(changes) * np.repeat([r0 is None, 1, 1], 2)

    # Steps end where a pulse, or the start, makes the delayed term jump or kink.
    sharp = [np.append(0, pulses)]
    for _ in range(3):
        sharp.append([brentq(lambda t, s=s: t - lag(t) - s, s, s + 12) for s in sharp[-1]])
    even = np.linspace(0, 12 * years, years * int(13 / (p["lag"] * (1 - p["swing"]))) + 1)
    edges = np.unique(np.concatenate([*sharp, even]).clip(0, 12 * years))
    waiting = quad_vec(survivors, -lag(0), 0, args=(0,), points=pulses[:1], epsrel=1e-10)[0]
    y, starts, past, ends = np.concatenate([*lagged_history(0).values(), waiting]), [], [], []
    for a, b in pairwise(edges):
        span = a + 1e-11, b - 1e-11
        part = solve_ivp(slope, span, y, "DOP853", dense_output=True, rtol=1e-10, atol=1e-30)
        starts.append(a)
        past.append(part.sol)
        y = part.y[:, -1]
        if b in pulses:
            y = np.concatenate([y[:2], moves @ y[2:4], moves @ y[4:]])
        if abs(b - 12 * round(b / 12)) < 1e-12:
            ends.append(y)
    return np.array(ends)


def lagged_growth(p, r0):
    """log ρ, by the power method."""
    sick = lagged_run(p, 4, r0)[:, 2:4].sum(1)
    return np.log(sick[-1] / sick[-2])


def miss(run, states, exact):
    return np.max(np.abs(np.concatenate([run[X][-1] for X in states]) - exact) / (exact + 1e-9))


def trial(family, seed):
    """The relative errors of one model."""
    model, (p, direction) = model_of(family), draw(family, seed)
    value, gradient = float(sn.r0(model, p)), jax.grad(lambda p: sn.r0(model, p))(p)
    terms = np.concatenate([np.ravel(gradient[name] * direction[name]) for name in p])
    h = 1e-5 if family == "staged" else 3e-4
    ahead, behind = ({k: p[k] + sign * h * direction[k] for k in p} for sign in (1, -1))
    if family == "fixed":
        row = {"r0": abs(value / fixed_r0(p) - 1)}
        slope = (fixed_r0(ahead) - fixed_r0(behind)) / (2 * h)
    else:

        def growth(p, r0):
            return lagged_growth(p, r0) if family == "lagged" else staged_growth(p, 1 / r0, 1 / r0)

        by_r0 = (growth(p, value * (1 + h)) - growth(p, value * (1 - h))) / value
        slope = -(growth(ahead, value) - growth(behind, value)) / by_r0
        row = {"r0": abs(2 * h * growth(p, value) / by_r0 / value)}
    if family == "staged":
        typed, run = float(sn.type_r0(model, p, flows="near")), sn.simulate(model, [0, 12], p)
        exact = brentq(
            lambda r0: staged_growth(p, 1 / r0, 1), typed / 1.01, typed * 1.01, xtol=1e-9
        )
        row |= {"type": abs(typed / exact - 1), "run": miss(run, "SEI", staged_run(p))}
    if family == "lagged":
        run = sn.simulate(model, [0, 12], p, history=lambda t: lagged_history(t, jnp))
        row["run"] = miss(run, "SIE", lagged_run(p, 1)[0])
    # A sum of terms of either sign may be near 0, so its error counts against their size.
    return row | {"gradient": abs(terms.sum() - slope) / max(abs(slope), np.linalg.norm(terms))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100, help="of each family")
    parser.add_argument("--families", nargs="+", default=list(LIMITS))
    args = parser.parse_args()
    warnings.simplefilter("error", sn.SeasonalWarning)
    for family in args.families:
        rows = {}
        for seed in range(args.models):
            try:
                rows[seed] = trial(family, seed)
            except (sn.InputError, sn.SolveError, sn.SeasonalWarning) as error:
                print(f"{family} {seed}: {error}", flush=True)
        table = pd.DataFrame(rows).T
        wrong = table[(table > pd.Series(LIMITS[family])[table.columns]).any(axis=1)]
        print(f"{family}: {len(table)} solved, {len(wrong)} wrong. The largest errors:")
        print(table.max().to_string(), *[wrong] * bool(len(wrong)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
