"""Backtest a model on every location of a file, beside the baselines.

With no file it uses the three Malawi districts. Every third location, in the order of their names,
is also scored apart: those were set aside while the error model was developed.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

import fitting
import seasonal as sn
from seasonal.tables import example_path, read_pair


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="?", default=example_path("malawi"))
    parser.add_argument("weather", nargs="?")
    parser.add_argument("--model", default="field", choices=sn.models.__all__)
    parser.add_argument("--horizon", type=int, default=3)
    parser.add_argument("--origins", type=int, default=8)
    parser.add_argument("--pool", action="store_true")
    parser.add_argument("--rainfall-unit")
    parser.add_argument("--out", help="save the backtest here")
    args = parser.parse_args()
    sn.enable_cache()
    if args.weather:
        cases, weather = read_pair(args.cases, args.weather, rainfall_unit=args.rainfall_unit)
        cases = replace(cases, weather=weather)
    else:
        cases = sn.read_cases(args.cases, rainfall_unit=args.rainfall_unit)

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
