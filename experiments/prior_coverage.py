"""How often `endemic`'s 90% intervals cover the truth, when the truth is drawn from its priors.

Each data set has six years of Phalombe's weather and population, its own drift and seasonal term,
and negative binomial counts of size 20. No set is left out, however few its cases.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import fitting
import seasonal as sn
from fitting.estimation import assessment
from fitting.estimation.course import Course
from fitting.problem.request import Request
from fitting.problem.settings import Settings


def trial(problem, course, template, x, seed):
    x = problem.space.coordinates(problem.space.values(x) | {"dispersion": 20.0})
    mean, rng = problem.expected_cases(x, throw=True), np.random.default_rng(seed)
    counts = rng.negative_binomial(20, 20 / (20 + mean))
    fit = fitting.fit(problem.base, replace(template, values=counts), starts=3, progress=False)
    truth = dict(zip(fit.outputs, course(x).outputs.mean(axis=0), strict=True))
    truth["r0"] = problem.r0(x)
    ends = {"r0": fit.r0_interval, **{name: (e.low, e.high) for name, e in fit.outputs.items()}}
    row = {"seed": seed, "converged": fit.converged, "determined": fit.r0_determined}
    row["conflict"] = any(e.conflict for e in fit.intervals.values())
    for name, (low, high) in ends.items():
        row |= {name: truth[name], f"{name} low": low, f"{name} high": high}
        row[f"{name} covered"] = bool(low <= truth[name] <= high)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--out", help="a CSV file with a row for each set, kept up to date")
    args = parser.parse_args()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    assessment._PRIOR_DRAWS = 10  # they move no interval, and take a quarter of the time
    cases = sn.read_cases(sn.tables.example_path("malawi"), location="Phalombe").before(
        "2021-01-01"
    )
    problem, _ = Request.of(sn.models.endemic(), cases, None, Settings()).problem()
    course, rows = Course(problem), []
    for seed, x in enumerate(problem.parameters.draws(args.sets, seed=1)):
        rows.append(trial(problem, course, cases, x, seed))
        if args.out:
            pd.DataFrame(rows).to_csv(args.out, index=False)
    table = pd.DataFrame(rows).select_dtypes(bool)
    shares = {"all": table.mean(), "R0 determined": table[table["determined"]].mean()}
    print(f"{len(table)} data sets", pd.DataFrame(shares).round(2), sep="\n")


if __name__ == "__main__":
    main()
