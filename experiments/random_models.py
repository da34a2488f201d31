"""Compare R0 and its gradient with an independent solve, on seeded random models.

A valid model must be right to 1e-6, and its gradient to 1e-5. A mistaken one must be refused. Each
of a few families is compiled once, and its members differ in their numbers, of which many are 0:
that gives them different routes, reducible or not, and different jumps, kinks and speeds.
"""

import argparse
import functools
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import seasonal as sn

sys.path.append(str(Path(__file__).parent))
import random_reference as reference

W = 2 * np.pi / 365
FAMILIES = [(3, 1, True), (2, 3, True), (3, 1, False), (5, 2, True)]
"""The infected stages, the patches, and whether the disease-free state is declared."""

WEATHER = ("mean", "swing", "warmest")
MISTAKES = {
    "carrier": "'R'.*`infected` leaves",
    "import": "not invariant",
    "negative": "negative",
    "trapped": "does not die out",
    "crowding": "not cooperative",
    "restless": "not at rest",
}


def flows(t, y, p, env):
    T, stages = env.temperature, range(len(p.recovery))
    shapes = [
        1 + p.wave * jnp.cos(W * (t - p.peak)),
        jnp.where((t - p.start) % 365 < p.length, 1.0, 0.0),
        jnp.where(p.limit < T, 1.0, 0.0),
        sn.traits.briere(T, 1 / 500, p.low, p.high),
        jnp.maximum(p.offset + jnp.cos(W * t), 0.0),
    ]
    season, X = p.weights @ jnp.stack(shapes), [y[f"X{i}"] for i in stages]
    brief = jnp.where((t - p.slip) % 365 < 2, 1.0, 0.0)  # mistakes act for two days a year
    found = {
        "birth": sn.Flow(None, "S", p.mu * (1 + p.births * jnp.cos(W * t))),
        "waning": sn.Flow("R", "S", y.R / 100),
        "count": sn.Flow(None, "C", X[0]),
        "forget": sn.Flow("C", None, y.C / 50),
        "moves": sn.Flow(None, f"X{stages[-1]}", p.moves @ X[-1] - p.moves.sum(0) * X[-1]),
        "relapse": sn.Flow("R", "X0", p.relapse * brief * y.R),
        "travel": sn.Flow("S", "X0", p.travel * brief * y.S),
        "cull": sn.Flow("X0", None, p.cull * brief * X[-1]),
        **{f"death_{name}": sn.Flow(name, None, p.mu * y[name]) for name in y},
    }
    for i in stages:
        force = season[i] * p.mixing @ sum(p.contacts[i, j] * X[j] for j in stages)
        found[f"infection{i}"] = sn.Infection("S", f"X{i}", force * y.S)
        found[f"recovery{i}"] = sn.Flow(
            f"X{i}", "R", p.recovery[i] * (1 + jnp.sin(W * t) / 2) * X[i]
        )
        for j in (j for j in stages if j != i):
            found[f"transfer{j}{i}"] = sn.Flow(f"X{j}", f"X{i}", p.transfers[i, j] * X[j])
    return found


def draw(seed):
    """The family, the numbers, and the mistake if there is one."""
    rng, family = np.random.default_rng(seed), seed % len(FAMILIES)
    n, patches, declared = FAMILIES[family]

    def sparse(shape, low, high, share):
        return np.exp(rng.uniform(*np.log([low, high]), shape)) * (rng.random(shape) < share)

    p = {
        "weights": sparse((n, 5), 0.3, 2, 0.3) + np.eye(5)[rng.integers(5, size=n)],
        "contacts": sparse((n, n), 0.02, 0.6, 0.5),
        "transfers": sparse((n, n), 0.005, 0.3, 0.35) * (1 - np.eye(n)),
        "recovery": sparse(n, 0.005, 0.4, 1),
        "mixing": np.eye(patches) * rng.uniform(0.5, 1.5, patches)
        + sparse((patches,) * 2, 0.01, 0.3, 0.4),
        "moves": sparse((patches,) * 2, 0.002, 0.2, 0.4) * (1 - np.eye(patches)),
        "mu": sparse((), 5e-5, 0.05, 1),
        "births": 0.0 if declared else rng.uniform(0, 0.9),
        "length": sparse((), 0.3, 200, 1),
        **{name: rng.uniform(0, 365) for name in ("peak", "start", "warmest", "slip")},
        **{"wave": rng.uniform(0, 1), "offset": rng.uniform(-0.9, 1.2)},
        **{"mean": rng.uniform(16, 28), "swing": rng.uniform(2, 10), "limit": rng.uniform(16, 28)},
        **{"low": rng.uniform(8, 18), "high": rng.uniform(26, 36)},
        **dict.fromkeys(("relapse", "travel", "cull"), 0.0),
    }
    if rng.random() < 0.15:  # stiff: the first stage is left within minutes or hours
        p["transfers"][1, 0], p["contacts"][:, 0] = sparse((), 10, 300, 1), 0.0
    mistake = str(rng.choice(list(MISTAKES))) if rng.random() < 0.15 else ""
    if mistake == "negative":
        p["wave"], p["weights"][0], p["contacts"][0, 1] = rng.uniform(1.05, 2), np.eye(5)[0], 0.1
    elif mistake == "trapped" and declared:
        p["recovery"][-1] = p["transfers"][:, -1] = p["mu"] = 0.0
    elif mistake == "restless" and declared:
        p["births"] = rng.uniform(0.001, 0.5)
    elif name := {"carrier": "relapse", "import": "travel", "crowding": "cull"}.get(mistake):
        p[name], p["transfers"][0, -1] = (
            sparse((), 1e-6, 0.1, 1),
            0.0,
        )  # which could outweigh a cull
    else:
        mistake = ""
    direction = {name: np.asarray(v) * rng.normal(size=np.shape(v)) for name, v in p.items()}
    return family, {name: np.asarray(v, float) for name, v in p.items()}, direction, mistake


@functools.cache
def model_of(family):
    n, patches, declared = FAMILIES[family]
    infected, some = [f"X{i}" for i in range(n)], np.ones(patches)
    initial = {
        "S": 0.9 * some,
        "R": 0.1 * some,
        "C": 0 * some,
        **dict.fromkeys(infected, 1e-3 * some),
    }
    params = {name: v for name, v in draw(family)[1].items() if name not in WEATHER}
    return sn.Model(flows, initial, infected, params, disease_free={"S": 1} if declared else None)


def trial(seed, check_reference=False):
    """One row of results. Its `verdict` is "right" or "refused" if all is well."""
    family, p, direction, mistake = draw(seed)
    row = {"seed": seed, "family": family, "mistake": mistake, "stiff": p["transfers"].max() > 1}

    def r0(p):
        climate = sn.Climate.sinusoid(temperature=tuple(p[name] for name in WEATHER))
        return sn.r0(model_of(family), {k: v for k, v in p.items() if k not in WEATHER}, climate)

    try:
        value = float(r0(p))
        gradient = {} if mistake else jax.grad(r0)(p)
    except (sn.InputError, sn.SolveError) as error:
        named = mistake and pd.Series([str(error)]).str.contains(MISTAKES[mistake]).item()
        verdict = "refused" if named else "WRONG REASON" if mistake else "VALID BUT REFUSED"
        return row | {"verdict": verdict, "message": str(error)}
    if mistake:
        return row | {"verdict": "MISTAKE ACCEPTED"}
    terms = np.concatenate([np.ravel(gradient[name] * direction[name]) for name in p])
    for fineness in (1, 3, 9):  # where the two disagree, the reference is refined before it judges
        exact, slope, states = reference.r0_and_slope(p, direction, fineness)
        # A sum of terms of either sign may be near 0, so its error counts against their size.
        size = max(abs(slope), np.linalg.norm(terms), 1e-300)
        row |= {"r0": exact, "error": abs(value - exact) / (exact or 1.0), "fineness": fineness}
        row["gradient error"] = abs(terms.sum() - slope) / size
        if right := row["error"] < 1e-6 and row["gradient error"] < 1e-5:
            break
    row["reducible"] = states is None or len(states) < np.prod(FAMILIES[family][:2])
    if check_reference and states is not None:
        row["reference error"] = reference.by_solve_ivp(p, states, exact)
    return row | {"verdict": "right" if right else "WRONG"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--families", type=int, nargs="+", default=range(len(FAMILIES)))
    parser.add_argument("--out", help="a CSV file with a row for each model, kept up to date")
    args = parser.parse_args()
    rows = []
    for seed in (s for s in range(args.models) if s % len(FAMILIES) in args.families):
        rows.append(trial(seed, check_reference=seed % 51 == 0))
        if args.out:
            pd.DataFrame(rows).to_csv(args.out, index=False)
    table = pd.DataFrame(rows)
    print(table.groupby(["verdict", "mistake"]).size(), table.filter(like="error").max(), sep="\n")
    print(table[table["mistake"] == ""][["stiff", "reducible"]].sum())


if __name__ == "__main__":
    main()
