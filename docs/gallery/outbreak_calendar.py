"""When is an imported case most dangerous? The branching process, beside random runs."""

import jax.numpy as jnp
import numpy as np

import seasonal as sn


def flows(t, y, p, env):
    beta = p.beta * (1 + 0.9 * jnp.cos(2 * jnp.pi * t / 365))
    return {
        "infection": sn.Infection("S", "I", beta * y.S * y.I / 1e9),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
    }


model = sn.Model(flows, {"S": 1e9, "I": 1}, "I", {"beta": 0.15}, disease_free={"S": 1e9})
calendar = sn.outbreak_calendar(model)
print(calendar)

days, paths = np.arange(15, 365, 30), 400
runs = [sn.simulate_stochastic(model, [day, day + 730], paths=paths, seed=day) for day in days]
shares = np.array([np.mean(run["I"][:, -1] > 0) for run in runs])

ax = calendar.plot()
ax.lines[0].set_label("branching process")
errors = 1.645 * np.sqrt(shares * (1 - shares) / paths)
ax.errorbar(days, shares, errors, fmt="o", color="C1", label=f"{paths} random runs", clip_on=False)
ax.legend()
ax.figure.savefig("outbreak_calendar.png")
