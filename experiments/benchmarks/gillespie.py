"""Time random runs of a seasonal SIRS model beside a plain Gillespie loop in Numba.

Numba's loop is exact: it thins events drawn at the largest rate of infection. Both use all cores.
"""

import time

import jax.numpy as jnp
import numba
import numpy as np

import seasonal as sn

DAYS = np.arange(0.0, 366, 5)


def flows(t, y, p, env):
    beta = 0.2 * (1 + 0.3 * jnp.cos(2 * jnp.pi * t / 365))
    return {
        "infection": sn.Infection("S", "I", beta * y.S * y.I / (y.S + y.I + y.R)),
        "recovery": sn.Flow("I", "R", 0.1 * y.I),
        "waning": sn.Flow("R", "S", 0.02 * y.R),
    }


@numba.njit(parallel=True)
def gillespie(people, paths):
    found = np.zeros((paths, len(DAYS)))
    for path in numba.prange(paths):
        S, sick, t, row = 0.55 * people, 0.05 * people, 0.0, 0
        while row < len(DAYS):
            most, recovery = 0.26 * S * sick / people, 0.1 * sick
            total = most + recovery + 0.02 * (people - S - sick)
            t += np.random.exponential(1 / total) if total > 0 else np.inf
            while row < len(DAYS) and DAYS[row] <= t:
                found[path, row] = sick
                row += 1
            choice = np.random.random() * total
            if choice >= most + recovery:
                S += 1
            elif choice >= most:
                sick -= 1
            elif choice < most * (1 + 0.3 * np.cos(2 * np.pi * t / 365)) / 1.3:
                S, sick = S - 1, sick + 1
    return found


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def main():
    model = sn.Model(flows, {"S": 55, "I": 5, "R": 40}, "I")

    def ours(people, paths):
        initial = {"S": 0.55 * people, "I": 0.05 * people, "R": 0.4 * people}
        return sn.simulate_stochastic(model, DAYS, paths=paths, initial=initial)["I"]

    print(
        "Compiling: ours {:.1f} s, Numba {:.1f} s".format(
            *(timed(f, 100, 1)[1] for f in (ours, gillespie))
        )
    )
    for people, paths in [
        (100, 2048),
        (1000, 2048),
        (10_000, 2048),
        (100_000, 512),
        (1_000_000, 128),
    ]:
        (a, time_a), (b, time_b) = (timed(f, people, paths) for f in (ours, gillespie))
        errors = np.hypot(a.std(0), b.std(0))[1:] / paths**0.5
        gap = np.max(np.abs(a.mean(0) - b.mean(0))[1:] / errors)
        print(
            f"{people:>9,} people: {1e3 * time_a / paths:.2f} ms a path, {time_a / time_b:.2g} of "
            f"Numba's time. The means differ by at most {gap:.1f} "
            "standard errors, and the variances' ratio is "
            f"{np.mean(a.var(0)[1:] / b.var(0)[1:]):.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
