"""Backtest a model on every location of a file, beside the baselines.

With no file it uses the three Malawi districts. Every third location, in the order of their names,
is also scored apart: those were set aside while the error model was developed.

With --national nothing is fitted. The error model alone forecasts the total over the locations,
beside the same paths shuffled apart, and the warnings of a surprise are counted.
"""

import argparse
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

import fitting
import seasonal as sn
from fitting.forecasting import national, scores
from fitting.forecasting.paths import DRAWS, Subject, sample_paths
from seasonal.tables import example_path, read_pair


def national_totals(cases, horizon, origins, earlier):
    edges = np.append(np.unique(cases.start), cases.end.max())[::-horizon]
    edges, rng = edges[earlier : earlier + origins + 1][::-1], np.random.default_rng(0)
    tables, surprises, forecasts = {"together": [], "independent": []}, [], 0
    for origin, until in pairwise(edges):
        subjects, observed = {}, []
        for place, own in cases.split().items():
            inside, past = (origin <= own.start) & (own.start < until), own.before(origin)
            if inside.any() and np.isfinite(past.values).sum() >= 24:
                subjects[place] = Subject(past, own.start[inside], own.end[inside], counts=True)
                observed.append(own.values[inside])
        paths = sample_paths(subjects, DRAWS, 0)
        surprises, forecasts = [*surprises, *paths.surprises.values()], forecasts + len(subjects)
        for kind, order in (("together", np.asarray), ("independent", rng.permutation)):
            parts = [
                national.Part(own.start, own.end, order(paths.samples[place]))
                for place, own in subjects.items()
            ]
            tables[kind].append(national.beside_observed(parts, observed))
    print(f"The national total from {edges[0]} to {edges[-1]}")
    each = {kind: scores.summary(pd.concat(own)) for kind, own in tables.items()}
    print(pd.DataFrame(each).T.round(2))
    rises = sum("higher" in text for text in surprises)
    print(
        f"Of {forecasts} forecasts, {rises} warn of a rise and {len(surprises) - rises} of a fall"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="?", default=example_path("malawi"))
    parser.add_argument("weather", nargs="?")
    parser.add_argument("--model", default="field", choices=sn.models.__all__)
    parser.add_argument("--horizon", type=int, default=3)
    parser.add_argument("--origins", type=int, default=8)
    parser.add_argument("--pool", action="store_true")
    parser.add_argument("--national", action="store_true", help="by the error model alone")
    parser.add_argument("--earlier", type=int, default=0, help="last windows that --national skips")
    parser.add_argument("--rainfall-unit")
    parser.add_argument("--out", help="save the backtest here")
    args = parser.parse_args()
    sn.enable_cache()
    if args.weather:
        cases, weather = read_pair(args.cases, args.weather, rainfall_unit=args.rainfall_unit)
        cases = replace(cases, weather=weather)
    else:
        cases = sn.read_cases(args.cases, rainfall_unit=args.rainfall_unit)
    if args.national:
        national_totals(cases, args.horizon, args.origins, args.earlier)
        return

    began, options = time.perf_counter(), {"horizon": args.horizon, "origins": args.origins}
    result = fitting.backtest(getattr(sn.models, args.model)(), cases, pool=args.pool, **options)
    print(result, *result.warnings, f"{time.perf_counter() - began:.0f} s", sep="\n")
    print(f"against the error model alone: {result.against_error_model:.3f}")
    counted = [place for place, own in cases.split().items() if np.nansum(own.values) > 0]
    aside = result.locations[result.locations.index.isin(counted[2::3])]
    if len(aside):
        ratio = np.exp(np.log(aside["against_ar1"]).mean())
        print(f"{len(aside)} set aside: {ratio:.3f} of AR(1), {aside['coverage_90'].mean():.0%}")
    if args.out:
        result.save(args.out, overwrite=True)


if __name__ == "__main__":
    main()
