"""RSV in six ages, fitted in one call. Each age has its own susceptibility and its own reporting.

The weekly counts are simulated, and the mixing and the populations are illustrations.
"""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import fitting
import seasonal as sn

AGES, EDGES = ["0-4", "5-14", "15-34", "35-59", "60-79", "80+"], (5, 15, 35, 60, 80)
N = 1e6 * np.array([4, 8, 19, 28, 19, 6])
MIXING = 0.5 * np.eye(6) + 0.5 * np.tile(N / N.sum(), (6, 1))  # half within one's own age


def flows(t, y, p, env):
    season = jnp.exp(p.amplitude * jnp.cos(2 * jnp.pi * t / 365))
    return {
        "infection": sn.Infection("S", "I", p.beta * season * (MIXING @ (y.I / N)) * y.S),
        "recovery": sn.Flow("I", "R", y.I / 8),
        "waning": sn.Flow("R", "S", y.R / 300),
    }


params = {"beta": sn.Parameter(np.full(6, 0.2), prior=sn.Prior(0.1, 0.5)), "amplitude": 0.15}
initial = {"S": 0.6 * N, "I": 0.005 * N, "R": 0.395 * N}
model = sn.Model(
    flows, initial, "I", params, disease_free={"S": N}, people=("S", "I", "R"), ages=EDGES
)

truth = {"beta": np.array([0.3, 0.25, 0.2, 0.19, 0.17, 0.2]), "amplitude": 0.2}
weeks = np.datetime64("2021-01-04") + 7 * np.arange(157)
infections = sn.simulate(model, weeks, truth, totals="infection").totals["infection"][1:]
mean = np.asarray(infections) * [[1e-2, 1e-3, 3e-4, 4e-4, 1e-3, 3e-3]]
counts = np.random.default_rng(0).negative_binomial(30, 30 / (30 + mean))

series = [
    fitting.Series(sn.Cases(weeks[:-1], weeks[1:], own), ages=age, reporting=f"seen_{age}")
    for age, own in zip(AGES, counts.T, strict=True)
]
fit = fitting.fit(model, series, free=["beta", "amplitude"], start="initial", starts=3)
r0 = float(sn.r0(model, truth))
print(f"R0 {fit.r0:.3f} ({fit.r0_interval[0]:.3f} to {fit.r0_interval[1]:.3f}); truly {r0:.3f}")

figure, axes = plt.subplots(2, 3, figsize=(9, 4.6), sharex=True, layout="constrained")
for age, ax in zip(AGES, axes.flat, strict=True):
    fit.plot(ax, series=age).set(title=f"ages {age}", ylabel="")
    ax.get_legend().remove()
figure.supylabel("cases a week", size="medium")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
figure.savefig("rsv_by_age.png")
