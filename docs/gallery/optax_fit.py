"""The `thermal` paper's fit of α, Λ and γ_h by least squares on I_h, as a plain optax loop.

Its data are not public, so these are simulated at its estimates, with 5% noise.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import seasonal as sn

model, ts = sn.models.thermal("nkomazi"), np.arange(0, 8 * 365, 30.0)
truth = {name: model.params[name] for name in ("alpha", "Lambda", "gamma_h")}
observed = sn.simulate(model, ts)["I_h"] * np.random.default_rng(0).lognormal(0, 0.05, len(ts))


def infectious(logs):
    return sn.simulate(model, ts, jax.tree.map(jnp.exp, logs), rtol=1e-6)["I_h"]


def loss(logs):
    return jnp.mean((infectious(logs) - observed) ** 2)


logs = start = jax.tree.map(jnp.log, {"alpha": 0.3, "Lambda": 0.3, "gamma_h": 0.02})
optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 250))
state = optimiser.init(logs)
for _ in range(250):
    step, state = optimiser.update(jax.grad(loss)(logs), state)
    logs = optax.apply_updates(logs, step)

found = {name: float(jnp.exp(value)) for name, value in logs.items()}
print("\n".join(f"{name}: {found[name]:.4g}, against a true {truth[name]}" for name in truth))

figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.plot(ts / 365, observed, ".", color="0.3", label="simulated data")
ax.plot(ts / 365, infectious(start), ":", color="C1", label="start")
ax.plot(ts / 365, infectious(logs), color="C0", label="fit")
ax.set(xlabel="time (years)", ylabel="infectious people, I_h")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
figure.savefig("optax_fit.png")
