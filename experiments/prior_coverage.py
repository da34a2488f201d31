"""How often `endemic`'s 90% intervals cover the truth, when the truth is drawn from its priors.

Each data set has six years of Phalombe's weather and population, its own drift and seasonal term,
and negative binomial counts of size 20. No set is left out, however few its cases. The plan is
nets at a coverage of 0.5 and an efficacy of 0.3. To save time, the 20th year of a run stands in for
each of its orbits, in the truth too.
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
from fitting.planning import plans, uncertainty
from fitting.problem.request import Request
from fitting.problem.settings import Settings


def with_nets(model):
    return sn.interventions.bed_nets(model, coverage=0.5, efficacy=0.3)


def yearly_cases(model, params, climate=None, population=None, throw=False):
    ts, climate = np.array([0, 19, 20]) * 365.0, model.climate.mean_year()
    run = sn.simulate(
        model, ts, params, climate, totals="reported", rtol=1e-5, max_steps=2**16, throw=throw
    )
    return run.totals["reported"][-1].sum()


def truly_averted(problem, x, mean):
    """As a plan defines it: the orbits give the share, and the run the cases of an average year."""
    model = with_nets(problem.model_at(x))
    before, after = (yearly_cases(model, {"bed_nets_coverage": c}) for c in (0.0, 0.5))
    days = (problem.series.end - problem.series.start).astype(float)
    return float(1 - after / before) * 365 * mean.sum() / days


def trial(problem, course, template, x, seed):
    x = problem.space.coordinates(problem.space.values(x) | {"dispersion": 20.0})
    mean, rng = problem.expected_cases(x, throw=True), np.random.default_rng(seed)
    counts = rng.negative_binomial(20, 20 / (20 + mean))
    fit = fitting.fit(problem.base, replace(template, values=counts), starts=3, progress=False)
    truth = dict(zip(fit.outputs, course(x).outputs.mean(axis=0), strict=True))
    truth["r0"] = problem.r0(x)
    ends = {"r0": fit.r0_interval, **{name: (e.low, e.high) for name, e in fit.outputs.items()}}
    truth["averted"] = truly_averted(problem, x, mean)
    ends["averted"] = fitting.plan(fit, [with_nets], progress=False).averted[1:]
    row = {"seed": seed, "converged": fit.converged, "determined": fit.r0_determined}
    row["conflict"] = any(e.conflict for e in fit.intervals.values())
    for name, (low, high) in ends.items():
        row |= {name: truth[name], f"{name} low": low, f"{name} high": high}
        row[f"{name} covered"] = float(low <= truth[name] <= high)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--seeds", type=int, nargs="+", help="run only these sets")
    parser.add_argument("--out", help="a CSV file with a row for each set, kept up to date")
    args = parser.parse_args()
    sn.enable_cache()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    assessment._PRIOR_DRAWS = 10  # they move no interval, and take a quarter of the time
    uncertainty.coverage_needed = lambda *_: 0.0  # nor is this looked at
    plans.yearly_cases = yearly_cases
    plans.least_coverage = lambda *_: (None, np.nan)
    cases = sn.read_cases(sn.tables.example_path("malawi"), location="Phalombe").before(
        "2021-01-01"
    )
    problem, _ = Request.of(sn.models.endemic(), cases, None, Settings()).problem()
    course, rows = Course(problem), []
    truths = problem.parameters.draws(args.sets, seed=1)
    for seed in args.seeds or range(args.sets):
        rows.append(trial(problem, course, cases, truths[seed], seed))
        if args.out:
            pd.DataFrame(rows).to_csv(args.out, index=False)
    table = pd.DataFrame(rows).filter(regex="covered|converged|determined|conflict")
    shares = {"all": table.mean(), "R0 determined": table[table["determined"]].mean()}
    print(f"{len(table)} data sets", pd.DataFrame(shares).round(2), sep="\n")


if __name__ == "__main__":
    main()
