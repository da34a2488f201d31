"""Time the seven strategies of a malaria model with three controls, against a sweep for each.

The sweep is Pontryagin's forward–backward one as papers run it, in SciPy, with adjoint equations
derived by hand. Times are of the processor, and include compiling.
"""

import argparse
import math
import tempfile
import time

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import seasonal as sn

BOUNDS = {"nets": (0, 0.8), "treatment": (0, 0.05), "spraying": (0, 0.1)}
WEIGHTS = np.array([0.2, 30.0, 15.0])  # of each control's square
START = {"S": 0.7, "E": 0.02, "I": 0.18, "R": 0.1, "Sv": 4.0, "Ev": 0.3, "Iv": 0.2}  # per person
BITING, TO_PERSON, TO_VECTOR = 0.3, 0.1, 0.3
ONSET, RECOVERY, WANING, INCUBATION, DEATH = 1 / 12, 1 / 100, 1 / 180, 1 / 11, 0.1
DAYS = np.arange(366.0)


def emergence(t, cos):
    return 0.45 * (1 + 0.7 * cos(2 * math.pi * (t - 60) / 365))


def flows(t, y, p, env):
    biting = BITING * (1 - p.nets)
    return {
        "infection": sn.Infection("S", "E", biting * TO_PERSON * y.Iv * y.S),
        "onset": sn.Flow("E", "I", ONSET * y.E),
        "recovery": sn.Flow("I", "R", (RECOVERY + p.treatment) * y.I),
        "waning": sn.Flow("R", "S", WANING * y.R),
        "emergence": sn.Flow(None, "Sv", emergence(t, jnp.cos)),
        "bite": sn.Infection("Sv", "Ev", biting * TO_VECTOR * y.I * y.Sv),
        "incubation": sn.Flow("Ev", "Iv", INCUBATION * y.Ev),
        **{f"death_{X}": sn.Flow(X, None, (DEATH + p.spraying) * y[X]) for X in ("Sv", "Ev", "Iv")},
    }


def cost(t, y, p, env):
    return y.E + y.I + sum(w * p[name] ** 2 for w, name in zip(WEIGHTS, BOUNDS, strict=True))


def optimal():
    model = sn.Model(flows, START, ("E", "I", "Ev", "Iv"), dict.fromkeys(BOUNDS, 0), cases="onset")
    return sn.optimal_control(model, BOUNDS, cost=cost, horizon=365)


def at(t, rows):
    return [np.interp(t, DAYS, row) for row in rows]


def states(t, y, controls):
    """The last two are the cost and the cases."""
    (S, E, sick, R, Sv, Ev, Iv, _, _), u = y, at(t, controls)
    biting, recovery, death = BITING * (1 - u[0]), RECOVERY + u[1], DEATH + u[2]
    infection, bite = biting * TO_PERSON * Iv * S, biting * TO_VECTOR * sick * Sv
    return [
        WANING * R - infection,
        infection - ONSET * E,
        ONSET * E - recovery * sick,
        recovery * sick - WANING * R,
        emergence(t, math.cos) - bite - death * Sv,
        bite - (INCUBATION + death) * Ev,
        INCUBATION * Ev - death * Iv,
        E + sick + WEIGHTS @ np.square(u),
        ONSET * E,
    ]


def costates(t, q, controls, needed):
    (qS, qE, qI, qR, qSv, qEv, qIv), u, (S, sick, Sv, Iv) = q, at(t, controls), at(t, needed)
    biting, recovery, death = BITING * (1 - u[0]), RECOVERY + u[1], DEATH + u[2]
    infection, bite = biting * TO_PERSON * (qS - qE), biting * TO_VECTOR * (qSv - qEv)
    return [
        infection * Iv,
        ONSET * (qE - qI) - 1,
        recovery * (qI - qR) + bite * Sv - 1,
        WANING * (qR - qS),
        bite * sick + death * qSv,
        INCUBATION * (qEv - qIv) + death * qEv,
        infection * S + death * qIv,
    ]


def sweep(used, tolerance=1e-3):
    """The controls on each day, the cost and the cases, with only the `used` controls.

    Each turn moves half the way to the new controls, or less once they begin to swing.
    """
    relaxation, last = 0.5, np.inf
    high = np.array([[BOUNDS[name][1] * (name in used)] for name in BOUNDS])
    u, y0, options = np.zeros((3, len(DAYS))), [*START.values(), 0, 0], {"rtol": 1e-6, "atol": 1e-9}
    for _ in range(500):
        y = solve_ivp(states, (0, 365), y0, t_eval=DAYS, args=(u,), **options).y
        S, _, sick, _, Sv, Ev, Iv, total, cases = y
        arguments = u, (S, sick, Sv, Iv)
        q = solve_ivp(costates, (365, 0), [0] * 7, t_eval=DAYS[::-1], args=arguments, **options).y
        qS, qE, qI, qR, qSv, qEv, qIv = q[:, ::-1]
        gains = [
            BITING * (TO_PERSON * Iv * S * (qE - qS) + TO_VECTOR * sick * Sv * (qEv - qSv)),
            sick * (qI - qR),
            Sv * qSv + Ev * qEv + Iv * qIv,
        ]
        change = np.clip(gains / (2 * WEIGHTS[:, None]), 0, high) - u
        if np.all(abs(change).sum(1) <= tolerance * u.sum(1)):
            return u, total[-1], cases[-1]
        if abs(change).sum() >= last:
            relaxation *= 0.7
        u, last = u + relaxation * change, abs(change).sum()
    raise RuntimeError(f"The sweep for {used} did not converge.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", action="store_true", help="call enable_cache, on a new folder")
    with tempfile.TemporaryDirectory() as folder:
        if parser.parse_args().cache:
            sn.enable_cache(folder)
        clock = [time.process_time()]
        for _ in range(2):
            table = optimal().strategies().set_index("strategy")
            clock.append(time.process_time())
    swept = {name: sweep(name.split(" + "))[1] for name in table.index if name != "none"}
    cold, warm, sweeps = np.diff([*clock, time.process_time()])
    table["swept"] = table.index.map(swept)
    print(table.to_string())
    print(f"The costs differ by {(table.objective / table.swept - 1).abs().max():.1e} at most.")
    print(f"Seven sweeps: {sweeps:.1f} s")
    print(f"optimal_control and strategies: {cold:.1f} s, ratio {cold / sweeps:.2f}")
    print(f"The same with nothing to compile: {warm:.1f} s, ratio {warm / sweeps:.2f}")


if __name__ == "__main__":
    main()
