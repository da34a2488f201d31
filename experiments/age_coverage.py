"""How much two age series narrow R0 against their sum, and how often the intervals cover it.

Each district is drawn from the priors of `endemic(ages=(5, 15))`, with its own reporting, drift and
seasonal term. It has 200,000 people at a constant 25 °C and 3 mm of rain a day, and four years of
monthly negative binomial counts of size 20, under five and over. None is left out. It is fitted

    sum        to the sum of the two series, with `older_reporting` under its prior
    by age     to both, with `older_reporting` under its prior
    known      to both, with `older_reporting` at its true value, as if reporting were equal

Only R0's interval is computed, from one start, which takes a fifth of the time of a whole fit.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import seasonal as sn
from fitting import Series
from fitting.estimation.posterior import ENDS, Posterior
from fitting.estimation.search import search
from fitting.problem.request import Request
from fitting.problem.settings import Settings

MODEL = sn.models.endemic(ages=(5, 15))
CLIMATE = sn.Climate.constant(temperature=25, rainfall=3)
EDGES = np.arange("2016-01", "2020-02", dtype="datetime64[M]")
YOUNG, SIZE = 1 - np.exp(-5 / 21), 20


def cases(values, share):
    return sn.Cases(EDGES[:-1], EDGES[1:], values, np.full(len(values), 2e5 * share))


def by_age(young, old):
    return [Series(cases(young, YOUNG), ages="0-5"), Series(cases(old, 1 - YOUNG), ages="5+")]


def r0_interval(model, data):
    problem, _ = Request.of(model, data, CLIMATE, Settings(starts=1)).problem()
    optimum = search(problem, polish=False)
    ridge = Posterior.about(optimum.problem, optimum.x, converged=True).ridge
    return (np.nan, np.nan) if ridge.is_point else np.exp(ridge.quantiles(ENDS))


def trial(problem, x, seed):
    mean = problem.expected_cases(x, throw=True)
    counts = np.random.default_rng(seed).negative_binomial(SIZE, SIZE / (SIZE + mean))
    young, old = problem.series.split(counts)
    known = MODEL.replace(
        params={"older_reporting": problem.space.values(x)["older_reporting"]},
        free=[name for name in MODEL.free if name != "older_reporting"],
    )
    fits = {
        "sum": (MODEL, cases(young + old, 1.0)),
        "by age": (MODEL, by_age(young, old)),
        "known": (known, by_age(young, old)),
    }
    truth = {"seed": seed, "r0": problem.r0(x), "cases": counts.sum()}
    for name, arguments in fits.items():
        low, high = r0_interval(*arguments)
        yield truth | {"fit": name, "low": low, "high": high}


def summary(table):
    table = table.assign(
        covered=(table["low"] <= table["r0"]) & (table["r0"] <= table["high"]),
        width=np.log(table["high"] / table["low"]),
    )
    widths = table.pivot(index="seed", columns="fit", values="width")
    return pd.DataFrame(
        {
            "districts": widths.count(),
            "covered": table.groupby("fit")["covered"].mean(),
            "median high / low": np.exp(widths.median()),
            "median narrowing": 1 - widths.div(widths["sum"], axis=0).median(),
        }
    ).round(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=60)
    parser.add_argument("--seeds", type=int, nargs="+", help="run only these districts")
    parser.add_argument("--out", help="a CSV file with a row for each fit, kept up to date")
    args = parser.parse_args()
    sn.enable_cache()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    ones = np.ones(len(EDGES) - 1)
    problem, _ = Request.of(MODEL, by_age(ones, ones), CLIMATE, Settings()).problem()
    truths, rows = problem.parameters.draws(args.sets, seed=1), []
    for seed in args.seeds or range(args.sets):
        rows += trial(problem, truths[seed], seed)
        if args.out:
            pd.DataFrame(rows).to_csv(args.out, index=False)
    table = pd.DataFrame(rows)
    print(summary(table), "Where R0 is above 2:", summary(table[table["r0"] > 2]), sep="\n")


if __name__ == "__main__":
    main()
