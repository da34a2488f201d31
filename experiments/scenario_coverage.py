"""How often the 90% intervals for cases averted cover the truth, drawn from `endemic`'s priors.

Each district has 200,000 people at a constant 25 °C and 3 mm of rain a day, and its own drift,
seasonal term and products. Four years of monthly negative binomial counts of size 20 are fitted,
with nets at 80% in the third. The questions are what those averted, and what spraying at 80% after
the data would avert in the next two years. No district is left out.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import fitting
import seasonal as sn
from fitting.estimation import assessment, reproduction
from fitting.problem.request import Request
from fitting.problem.settings import Settings

MODEL, CLIMATE = sn.models.endemic(), sn.Climate.constant(temperature=25, rainfall=3)
EDGES, FITTED = np.arange("2016-01", "2022-02", dtype="datetime64[M]"), 48
BOTH = pd.DataFrame(
    {"date": ["2018-03", "2020-02"], "intervention": ["nets", "IRS"], "coverage": 0.8}
)
SCENARIOS = {"nets": BOTH[:1], "none": None, "nets and spray": BOTH}


def cases(values):
    count = len(values)
    return sn.Cases(EDGES[:count], EDGES[1 : count + 1], values, np.full(count, 2e5))


def trial(truths, values, seed):
    expected = {
        name: own.expected_cases(own.space.coordinates(values), throw=True)
        for name, own in truths.items()
    }
    mean = expected["nets"][:FITTED]
    counts = np.random.default_rng(seed).negative_binomial(20, 20 / (20 + mean))
    fit = fitting.fit(MODEL, cases(counts), CLIMATE, campaigns=SCENARIOS["nets"], starts=1)
    table = fitting.project(fit, SCENARIOS, EDGES[-2], draws=100, seed=seed).to_frame()
    for row in table.query(
        "location == 'all' and year == 'all' and scenario != 'nets'"
    ).itertuples():
        truth = np.sum(expected["nets"] - expected[row.scenario])
        ends = {"low": row.averted_low, "high": row.averted_high}
        yield {"seed": seed, "scenario": row.scenario, "truth": truth, "mean": row.averted, **ends}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=60)
    parser.add_argument("--out", help="a CSV file with a row for each question, kept up to date")
    args = parser.parse_args()
    sn.enable_cache()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    # These draws serve only the fit's own report, and take most of its time.
    assessment.DRAWS, assessment._PRIOR_DRAWS, reproduction._DRAWS = 4, 2, 0
    whole = cases(np.ones(len(EDGES) - 1))
    truths = {
        name: Request.of(MODEL, whole, CLIMATE, Settings(campaigns=table)).problem()[0]
        for name, table in SCENARIOS.items()
    }
    fullest, rows = truths["nets and spray"], []
    for seed, x in enumerate(fullest.parameters.draws(args.sets, seed=1)):
        rows += trial(truths, fullest.space.values(x), seed)
        if args.out:
            pd.DataFrame(rows).to_csv(args.out, index=False)
    table = pd.DataFrame(rows)
    print(table["truth"].between(table["low"], table["high"]).groupby(table["scenario"]).mean())


if __name__ == "__main__":
    main()
