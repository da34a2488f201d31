"""How R0 falls as the parasite's incubation goes from an exponential time to a fixed one."""

import jax.numpy as jnp
import matplotlib.pyplot as plt

import seasonal as sn


def malaria(stages):
    def flows(t, y, p, env):
        T = 24 + 5 * jnp.cos(2 * jnp.pi * t / 365)
        a = 0.125 + 0.01 * (T - 24)
        return {
            "infection": sn.Infection("S", "I", a * y.Z * y.S),
            "recovery": sn.Flow("I", "S", 0.02 * y.I),
            "bite": sn.Infection(None, "E", a * (1 - y.E - y.Z) * y.I),
            "incubation": sn.Delay("E", "Z", (T - p.least) / 111, stages),
            **{f"death_{X}": sn.Flow(X, None, 0.1 * y[X]) for X in "EZ"},
        }

    initial = {"S": 0.99, "I": 0.01, "E": 0, "Z": 0}
    return sn.Model(flows, initial, ["I", "E", "Z"], {"least": 16.0}, disease_free={"S": 1})


models = {"exponential": malaria(1), "10 stages": malaria(10), "fixed": malaria(None)}
r0 = {name: float(sn.r0(model)) for name, model in models.items()}
print(r0)

figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
for (name, model), colour in zip(models.items(), ["C1", "C2", "C0"], strict=True):
    run = sn.simulate(model, range(0, 1461, 5))
    sn.plots.trajectory(run, "I", ax=ax, label=f"{name}: R0 = {r0[name]:.2f}", color=colour)
ax.set(ylabel="share of people infected", ylim=(0, 0.95))
ax.legend(loc="upper left", fontsize="small", frameon=False)
figure.savefig("delay.png")
