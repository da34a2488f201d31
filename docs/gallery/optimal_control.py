"""Optimal treatment through a season, by optax and by Pontryagin's forward–backward sweep.

The cost is the integral of I + u²·WEIGHT/2, where u(t) adds to the rate of recovery.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from scipy.integrate import solve_ivp

import seasonal as sn

WEIGHT, KNOTS = 60.0, np.linspace(0, 365, 37)


def beta(t, xp=jnp):
    return 0.2 * (1 - 0.6 * xp.cos(2 * np.pi * t / 365))


def flows(t, y, p, env):
    u = jnp.interp(t, KNOTS, p.u)
    return {
        "infection": sn.Infection("S", "I", beta(t) * y.S * y.I),
        "recovery": sn.Flow("I", "S", (0.1 + u) * y.I),
        "cost": sn.Flow("I", "I", y.I + WEIGHT * u**2 / 2),  # it only counts
    }


model = sn.Model(flows, {"S": 0.7, "I": 0.3}, "I", {"u": 0 * KNOTS})


def cost(u):
    return sn.simulate(model, [0, 365], {"u": u}, totals="cost", rtol=1e-7).totals["cost"][-1]


u, optimiser = jnp.zeros(len(KNOTS)), optax.adam(optax.cosine_decay_schedule(0.004, 200))
state = optimiser.init(u)
for _ in range(200):
    step, state = optimiser.update(jax.grad(cost)(u), state)
    u = optax.projections.projection_non_negative(u + step)

# The sweep: I forwards, its adjoint q backwards, and then u = q·I/WEIGHT.
ts, swept = np.arange(366.0), np.zeros(366)
for _ in range(60):

    def forwards(t, y, swept=swept):
        return (beta(t, np) * (1 - y) - 0.1 - np.interp(t, ts, swept)) * y

    sick = solve_ivp(forwards, (0, 365), [0.3], t_eval=ts, rtol=1e-7, atol=1e-12).y[0]
    slope = beta(ts, np) * (1 - 2 * sick) - 0.1 - swept

    def backwards(t, q, slope=slope):
        return -1 - np.interp(t, ts, slope) * q

    adjoint = solve_ivp(backwards, (365, 0), [0.0], t_eval=ts[::-1], rtol=1e-7).y[0, ::-1]
    swept = swept + 0.2 * (adjoint * sick / WEIGHT - swept)

costs = float(cost(u)), np.trapezoid(sick + WEIGHT * swept**2 / 2, ts)
print("The cost is {:.3f} by optax, and {:.3f} by the sweep.".format(*costs))

figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.plot(ts, swept, label=f"forward–backward sweep: cost {costs[1]:.2f}")
ax.plot(KNOTS, u, "o", label=f"optax through simulate: cost {costs[0]:.2f}")
ax.set(xlabel="day", ylabel="treatment u (1/day)")
ax.legend(loc="lower left")
figure.savefig("optimal_control.png")
