"""Time a model with a fixed lag, against the same with 20 stages. Times are of the processor."""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np

import seasonal as sn


def malaria(stages):
    def flows(t, y, p, env):
        season = jnp.cos(2 * jnp.pi * t / 365)
        biting = 0.125 + 0.05 * season
        return {
            "infection": sn.Infection("S", "I", biting * y.Z * y.S),
            "recovery": sn.Flow("I", "S", 0.02 * y.I),
            "bite": sn.Infection(None, "E", biting * (1 - y.E - y.Z) * y.I),
            "incubation": sn.Delay("E", "Z", lag=p.lag - 7 * season, stages=stages),
            **{f"death_{X}": sn.Flow(X, None, 0.1 * y[X]) for X in "EZ"},
        }

    initial = {"S": 0.99, "I": 0.01, "E": 0, "Z": 0}
    return sn.Model(flows, initial, ["I", "E", "Z"], {"lag": 16.0}, disease_free={"S": 1})


LAGS = np.linspace(12, 20, 20)
WORK = {
    "R0": sn.r0,
    "20 of them in a loop": lambda model: [sn.r0(model, {"lag": lag}) for lag in LAGS],
    "the same by sweep": lambda model: sn.sweep(model, {"lag": LAGS}),
    "its gradient": lambda model: jax.grad(lambda lag: sn.r0(model, {"lag": lag}))(16.0),
    "a run of four years": lambda model: sn.simulate(model, range(1461)),
    "the orbit": sn.periodic_orbit,
}


def seconds(work, model):
    began = time.process_time()
    jax.block_until_ready(work(model))
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", help="an empty folder for enable_cache")
    if folder := parser.parse_args().cache:
        sn.enable_cache(folder)
    models = {"fixed": malaria(None), "20 stages": malaria(20)}
    for name, work in WORK.items():
        times = {k: [seconds(work, model) for _ in range(2)] for k, model in models.items()}
        print(name, *(f"{k}: {a:.2f} s, then {b:.2f} s" for k, (a, b) in times.items()), sep="; ")


if __name__ == "__main__":
    main()
