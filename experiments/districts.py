"""Fit a model to every location of a file, and sum up whether the fits can be believed."""

import argparse
import time

import numpy as np
import pandas as pd

import fitting
import seasonal as sn
from fitting.estimation import season
from seasonal.internal import day_in_words


def row(fit):
    found = {
        "R0": fit.r0,
        "low": fit.r0_interval[0],
        "high": fit.r0_interval[1],
        "determined": fit.r0_determined,
        "on a bound": any(e.on_bound for e in fit.intervals.values()),
        "conflict": any(e.conflict for e in fit.intervals.values()),
        "AIC gain": fit.scores["monthly means"].aic - fit.aic,
        "correlation": fit.correlation,
        "imported": fit.imported_share,
        "peak": "" if (day := season.peak(fit)) is None else day_in_words(day),
        "out of season": season.peaks_when_dry(fit),
    }
    if fit.cases.population is not None:
        years = (fit.cases.end - fit.cases.start).astype(float) / 365
        found["cases a person"] = np.nanmean(fit.cases.values / fit.cases.population / years)
    return found | {name: e.value for name, e in fit.outputs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="?", default=sn.tables.example_path("malawi"))
    parser.add_argument("--model", default="endemic", choices=sn.models.__all__)
    parser.add_argument("--out", help="save the fits here, and resume from them")
    parser.add_argument("--pool", action="store_true")
    args = parser.parse_args()
    began = time.perf_counter()
    fits = fitting.fit_many(
        getattr(sn.models, args.model)(), sn.read_cases(args.cases), pool=args.pool, out=args.out
    )
    table = pd.DataFrame.from_dict({place: row(fit) for place, fit in fits.items()}, "index")
    print(table.round(3).to_string(), *fits.failures.items(), sep="\n")
    print(table.select_dtypes(bool).sum().to_string())
    print(f"beat monthly means: {(table['AIC gain'] > 0).sum()} of {len(table)}")
    print(table.describe().loc[["min", "50%", "mean", "max"]].round(3).to_string())
    if {"prevalence", "cases a person"} <= {*table}:
        rank = table["prevalence"].corr(table["cases a person"], "spearman")
        print(f"rank correlation of prevalence with reported cases: {rank:.2f}")
    print(f"{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
