"""Reinfection lets tuberculosis persist below R0 = 1. The parameters are illustrations."""

import seasonal as sn


def flows(t, y, p, env):
    force = p.b * y.I / (y.S + y.E + y.I)
    return {
        "birth": sn.Flow(None, "S", 0.015),
        "slow": sn.Infection("S", "E", 0.95 * force * y.S),
        "fast": sn.Infection("S", "I", 0.05 * force * y.S),
        "activation": sn.Flow("E", "I", (0.003 + 0.4 * force) * y.E),
        "cure": sn.Flow("I", "E", y.I),
        **{f"death_{X}": sn.Flow(X, None, 0.015 * y[X]) for X in "SEI"},
    }


contacts = sn.Parameter(3.0, "contacts a year")
model = sn.Model(
    flows, {"S": 0.99, "E": 0, "I": 0.01}, ["E", "I"], {"b": contacts}, time_unit="year"
)
diagram = sn.continuation(model, "b", (2, 5))
print(diagram)

ax = diagram.plot("E")
ax.set_ylabel("share with latent infection")
ax.set_ylim(top=1.05)
ax.figure.savefig("backward_bifurcation.png")
