"""R0 against the rate of diffusion, with closed and hostile boundaries. Time is in months."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import seasonal as sn

CELLS = 20
x = (np.arange(CELLS) + 0.5) / CELLS  # the centres, in a habitat of length 1
neighbours = CELLS**2 * (np.eye(CELLS, k=1) + np.eye(CELLS, k=-1))
ends = CELLS**2 * np.r_[2, np.zeros(CELLS - 2), 2]  # the density is 0 half a cell beyond them
contacts, RECOVERY = 3.6 * (1 + 0.6 * np.cos(np.pi * x)), 3.0


def flows(t, y, p, env):
    season = 1 + 0.5 * jnp.cos(2 * jnp.pi * (t / 12 - x / 2))  # it comes later along the habitat
    return {
        "infection": sn.Infection("S", "I", contacts * season * y.S * y.I),
        "recovery": sn.Flow("I", "S", RECOVERY * y.I),
        "diffusion": sn.Movement("I", p.D * neighbours),
        "boundary": sn.Flow("I", None, p.hostile * p.D * ends * y.I),
    }


start = {"S": np.ones(CELLS), "I": np.zeros(CELLS)}
model = sn.Model(flows, start, "I", {"D": 0.1, "hostile": 0}, disease_free=start, time_unit="month")
rates = np.geomspace(1e-4, 10, 11)
grid = sn.sweep(model, {"hostile": [0, 1], "D": rates})
best, mean = contacts.max() / RECOVERY, contacts.mean() / RECOVERY

figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
for r0, label in zip(grid.r0, ["closed boundaries", "hostile boundaries"], strict=True):
    ax.semilogx(rates, r0, "o-", markersize=3, label=label)
for level, label in [(best, "the best place"), (mean, "the habitat's mean"), (1, "the threshold")]:
    ax.axhline(level, color="grey", linewidth=0.8, linestyle="-" if level == 1 else ":")
    ax.text(rates[0], level + 0.025, label, color="dimgrey", fontsize="small")
ax.set(xlabel="rate of diffusion, in habitat lengths² a month", ylabel="R0", ylim=(0, 2.1))
ax.legend(loc="lower left", frameon=False)
figure.savefig("diffusion.png")
