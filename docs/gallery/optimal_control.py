"""Optimal treatment through a season, where u(t) adds to the rate of recovery.

A cost that is quadratic in u gives a smooth control. A linear one gives all or nothing.
"""

import jax.numpy as jnp
import matplotlib.pyplot as plt

import seasonal as sn


def flows(t, y, p, env):
    beta = p.beta * (1 + 0.5 * jnp.sin(2 * jnp.pi * t / 365))
    return {
        "infection": sn.Infection("S", "I", beta * y.S * y.I),
        "recovery": sn.Flow("I", "S", (0.1 + p.u) * y.I),
    }


def cost(t, y, p, env):
    return y.I + p.linear * p.u + p.quadratic * p.u**2


params = {"beta": 0.22, "u": 0, "linear": 0, "quadratic": 0}
model = sn.Model(flows, {"S": 0.8, "I": 0.2}, "I", params)
smooth = sn.optimal_control(model, {"u": (0, 0.1)}, {"quadratic": 40}, cost=cost, horizon=365)
bang_bang = sn.optimal_control(model, {"u": (0, 0.1)}, {"linear": 4}, cost=cost, horizon=365)
print(smooth)

figure, (above, below) = plt.subplots(2, figsize=(6.4, 4.8), sharex=True, layout="constrained")
for name, best in {"I + 40u²": smooth, "I + 4u": bang_bang}.items():
    run = best.to_frame()
    above.plot(run["u"], label=f"∫ {name} dt = {best.cost:.2f}")
    below.plot(run["I"])
above.set(ylabel="treatment u (1/day)")
below.set(xlabel="day", ylabel="share infected, I", ylim=(0, None))
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig("optimal_control.png")
