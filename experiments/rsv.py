"""Fit six ages of RSV in Germany: python experiments/rsv.py FILE FOLDER.

FILE has the Robert Koch Institute's weekly notifications, with a column for each age group.
"""

import sys

import jax.numpy as jnp
import numpy as np

import fitting
import seasonal as sn

AGES, EDGES = ["00-04", "05-14", "15-34", "35-59", "60-79", "80+"], (5, 15, 35, 60, 80)
N = 1e6 * np.array([3.9, 7.8, 19.1, 28.6, 18.9, 6.1])
MIXING = 0.5 * np.eye(6) + 0.5 * np.tile(N / N.sum(), (6, 1))  # half within one's own age


def flows(t, y, p, env):
    season = jnp.exp(p.amplitude * jnp.cos(2 * jnp.pi * (t - p.peak) / 365))
    return {
        "infection": sn.Infection("S", "I", p.beta * season * (MIXING @ (y.I / N)) * y.S),
        "recovery": sn.Flow("I", "R", y.I / 8),
        "waning": sn.Flow("R", "S", y.R / p.immunity),
    }


params = {
    "beta": sn.Parameter(np.full(6, 0.25), "1/day", prior=sn.Prior(0.1, 0.6)),
    "amplitude": sn.Parameter(0.2, prior=sn.Prior(0.05, 0.5)),
    "peak": sn.Parameter(10.0, "day of the year", range=(-90, 90)),
    "immunity": sn.Parameter(300.0, "days", prior=sn.Prior(150, 700)),
}
initial = {"S": 0.55 * N, "I": 0.001 * N, "R": 0.449 * N}
model = sn.Model(
    flows,
    initial,
    "I",
    params,
    disease_free={"S": N},
    people=("S", "I", "R"),
    ages=EDGES,
    name="RSV",
)
series = [
    fitting.Series(sn.read_cases(sys.argv[1], cases_column=age), ages=age, reporting=f"seen_{age}")
    for age in AGES
]
fit = fitting.fit(model, series, free=[*params, "beta_drift"])
fit.save(sys.argv[2], overwrite=True)
print(fit)
