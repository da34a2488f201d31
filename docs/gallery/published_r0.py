"""Chikungunya on Réunion, with the parameters of Bacaër (2007), who gives R0² = 3.4."""

import jax.numpy as jnp

import seasonal as sn


def flows(t, y, p, env):
    wave = jnp.cos(2 * jnp.pi * (t / 365 - 1 / 12))  # mosquitoes peak as February begins
    mosquitoes = (1 + p.least) / 2 + (1 - p.least) / 2 * wave
    return {
        "bite": sn.Infection(None, "E_v", 1.2 / 7 * mosquitoes * y.I_h),
        "incubation": sn.Flow("E_v", "I_v", y.E_v / 7),
        **{f"death_{X}": sn.Flow(X, None, y[X] / 30) for X in ("E_v", "I_v")},
        "infection": sn.Infection(None, "E_h", y.I_v / 4),
        "onset": sn.Flow("E_h", "I_h", y.E_h / 4),
        "recovery": sn.Flow("I_h", None, y.I_h / 7),
    }


states = ["E_v", "I_v", "E_h", "I_h"]
model = sn.Model(flows, dict.fromkeys(states, 0), states, {"least": 0.06})
r0 = float(sn.r0(model))
print(f"R0 = {r0:.4f}, and its square is {r0**2:.2f}")

ax = sn.plots.season(model)
ax.set_title(f"Chikungunya on Réunion: R0² = {r0**2:.2f}; published, 3.4")
ax.figure.savefig("published_r0.png")
