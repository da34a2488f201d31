"""Fit simulated countries with and without pooling, and compare both with the truth.

Each country's common values are drawn from `endemic`'s priors. Its districts differ from them by a
fifth of a prior's width, and in their level of transmission by much more. They have the shipped
districts' weather, a drift, a season of their own, and negative binomial counts.
"""

import argparse
import time

import numpy as np
import pandas as pd

import fitting
import seasonal as sn
from fitting.problem.request import Request
from fitting.problem.settings import Settings
from fitting.problem.terms import DRIFT_SD
from fitting.running.quiet import quietly
from seasonal.tables import Weather


def district(problem, common, rng):
    """Counts and the true R0, or None if malaria does not persist there."""
    space = problem.space
    spread = np.where(space.has_prior, 0.2 * space.prior_sd, 0.1)
    spread[space.layout.slices["m"]] = 0.6
    values = space.values(common + spread * rng.normal(size=len(common)))
    walk = np.cumsum(DRIFT_SD * rng.normal(size=len(values["transmission_drift"])))
    drift = walk - problem.parameters.terms.drift_mean(len(walk)) @ walk
    x = space.coordinates(values | {"transmission_drift": drift, "dispersion": 40.0})
    mean, r0 = problem.expected_cases(x), problem.r0(x)
    if not (r0 > 1.05 and np.isfinite(mean).all()):
        return None
    return rng.negative_binomial(40, 40 / (40 + mean)), r0


def country(problems, count, rng):
    """Cases, and each district's true R0. A country that is mostly free of malaria is redrawn."""
    while True:
        common = problems[0].parameters.draws(1, rng.integers(2**31))[0]
        drawn = [(p, district(p, common, rng)) for p in (problems * count)[: 2 * count]]
        if len(kept := [(p.cases, *found) for p, found in drawn if found][:count]) == count:
            break
    names = [f"District {k}" for k in range(count)]
    places = np.repeat(names, len(kept[0][0]))
    start, end, people, *weather = np.hstack(
        [
            np.array([c.start, c.end, c.population, *c.weather.variables.values()], object)
            for c, _, _ in kept
        ]
    )
    values = np.concatenate([counts for _, counts, _ in kept])
    cases = sn.Cases(
        start, end, values, people, places, weather=Weather(start, end, *weather, places)
    )
    return cases, dict(zip(names, (r0 for *_, r0 in kept), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--countries", type=int, default=12)
    parser.add_argument("--districts", type=int, default=5)
    parser.add_argument("--years", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only-pooled", action="store_true")
    args = parser.parse_args()
    sn.enable_cache()
    model, shipped = sn.models.endemic(), sn.read_cases(sn.tables.example_path("malawi"))
    short = [own.before(own.end[12 * args.years - 1]) for own in shipped.split().values()]
    rows, rng = [], np.random.default_rng(args.seed)
    with quietly():
        problems = [Request.of(model, own, None, Settings()).problem()[0] for own in short]
        for k in range(args.countries):
            cases, truth = country(problems, args.districts, rng)
            for pool in (True, False)[: 2 - args.only_pooled]:
                began = time.perf_counter()
                for place, fit in fitting.fit_many(model, cases, pool=pool).items():
                    (low, high), true = fit.r0_interval, truth[place]
                    rows.append(
                        (pool, np.log(fit.r0 / true), low <= true <= high, np.log(high / low))
                    )
                print(
                    f"country {k}, pooled {pool}: {time.perf_counter() - began:.0f} s", flush=True
                )
            table = pd.DataFrame(rows, columns=["pooled", "error", "covered", "width"])
            summary = table.groupby("pooled").agg(
                fits=("error", "size"),
                bias=("error", "mean"),
                rmse=("error", lambda e: np.sqrt(np.mean(e**2))),
                covered=("covered", "mean"),
                width=("width", "mean"),
            )
            print("In log R0:", summary.round(3), sep="\n", flush=True)


if __name__ == "__main__":
    main()
