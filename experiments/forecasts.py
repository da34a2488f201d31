"""Backtest `field` against the two baselines, and check that three seeds find the same optimum.

With no file it uses the three Malawi districts. Other series are given as a case file and,
optionally, a weather file.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import fitting
import seasonal as sn
from seasonal.tables import example_path, read_pair


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="?", default=example_path("malawi"))
    parser.add_argument("weather", nargs="?")
    parser.add_argument("--horizon", type=int, default=3)
    parser.add_argument("--origins", type=int, default=8, help="0 skips the backtests")
    parser.add_argument("--seeds", type=int, default=3, help="0 skips the fits")
    args = parser.parse_args()
    if args.weather:
        cases, weather = read_pair(args.cases, args.weather)
        cases = replace(cases, weather=weather)
    else:
        cases = sn.read_cases(args.cases)

    model, scores = sn.models.field(), []
    for place, own in (cases.split() or {"series": cases}).items():
        if args.origins:
            began = time.perf_counter()
            result = fitting.backtest(model, own, horizon=args.horizon, origins=args.origins)
            print(result, f"{time.perf_counter() - began:.0f} s", *result.warnings, sep="\n")
            scores.append(result.scores)
        for seed in range(args.seeds):
            fit = fitting.fit(model, own, seed=seed)
            print(
                f"{place}, seed {seed}: objective {fit.objective:.2f}, converged {fit.converged}, "
                f"correlation {fit.correlation:.2f}, R0 determined {fit.r0_determined}",
                flush=True,
            )
    if scores:
        by_forecast = pd.concat(scores).groupby(level=0, sort=False)
        overall = {
            "score against monthly means, geometric mean": by_forecast["relative_wis"].agg(
                lambda ratios: np.exp(np.log(ratios).mean())
            ),
            "90% coverage": by_forecast["coverage_90"].mean(),
        }
        print(pd.DataFrame(overall).round(3))


if __name__ == "__main__":
    main()
