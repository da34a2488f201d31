"""How often 90% intervals cover the truth, on data sets simulated with SciPy.

The model is a seasonal SEIRS whose transmission is the product `beta` × `contacts`. Both are
fitted, so the pair must be flagged while R0 and the other parameters stay identifiable.
"""

import argparse

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import fitting
import seasonal as sn

PEOPLE, INITIAL = 1e5, {"S": 50_000, "E": 1_000, "I": 2_000, "R": 47_000}
TRUTH = {
    "beta": 0.2,
    "contacts": 1.2,
    "eps": 0.35,
    "waning": 0.006,
    "reporting": 0.1,
    "dispersion": 40,
}


def flows(t, y, p, env):
    beta = p.beta * p.contacts * (1 + p.eps * jnp.cos(2 * jnp.pi * t / 365))
    return {
        "infection": sn.Infection("S", "E", beta * y.S * y.I / PEOPLE),
        "onset": sn.Flow("E", "I", y.E / 10),
        "recovery": sn.Flow("I", "R", y.I / 10),
        "waning": sn.Flow("R", "S", p.waning * y.R),
    }


def expected_cases(days):
    def rhs(t, y):
        beta = TRUTH["beta"] * TRUTH["contacts"] * (1 + TRUTH["eps"] * np.cos(2 * np.pi * t / 365))
        new, waned = beta * y[0] * y[2] / PEOPLE, TRUTH["waning"] * y[3]
        return [waned - new, new - y[1] / 10, (y[1] - y[2]) / 10, y[2] / 10 - waned, y[1] / 10]

    run = solve_ivp(
        rhs, days[[0, -1]], [*INITIAL.values(), 0], "DOP853", days, rtol=1e-10, atol=1e-8
    )
    return TRUTH["reporting"] * np.diff(run.y[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100)
    count = parser.parse_args().sets
    params = {"beta": 0.3, "contacts": 1.0, "eps": 0.2, "waning": 0.01}
    model = sn.Model(flows, INITIAL, ("E", "I"), params, disease_free={"S": PEOPLE}, cases="onset")
    true_r0 = float(sn.r0(model, {name: TRUTH[name] for name in params}))
    edges = np.arange("2001-01", "2009-02", dtype="datetime64[M]").astype("datetime64[D]")
    mean, k = expected_cases((edges - edges[0]).astype(float)), TRUTH["dispersion"]

    tally = {}
    for seed in range(count):
        counts = np.random.default_rng(seed).negative_binomial(k, k / (k + mean))
        cases = sn.Cases(edges[:-1], edges[1:], counts)
        fit = fitting.fit(model, cases, free=[*params, "reporting"], start="initial", starts=4)
        found = {
            "converged": fit.converged,
            "R0 determined": fit.r0_determined,
            "beta × contacts flagged": any(
                {"beta", "contacts"} <= {*d} for d in fit.flat_directions
            ),
            "R0 covered": fit.r0_interval[0] <= true_r0 <= fit.r0_interval[1],
        }
        for name in ("eps", "waning", "reporting", "dispersion"):
            found[f"{name} covered"] = (
                fit.intervals[name].low <= TRUTH[name] <= fit.intervals[name].high
            )
        for label, holds in found.items():
            tally[label] = tally.get(label, 0) + holds
    print(f"True R0 {true_r0:.4f}; {count} data sets of 96 months")
    for label, total in tally.items():
        print(f"{label:26}{total / count:5.0%}")


if __name__ == "__main__":
    main()
