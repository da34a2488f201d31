"""Time a pooled fit of a file's locations, and of several times as many.

The copies have fresh noise on their counts. Each size is a new process with a warm cache, and
writes no report.
"""

import argparse
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import fitting
import seasonal as sn


def measure(args):
    sn.enable_cache()
    table, rng = sn.read_cases(args.cases).to_frame(), np.random.default_rng(0)
    copies = [
        table.assign(
            location=table["location"] + f" {k}",
            cases=(table["cases"] * rng.lognormal(0, 0.05 * (k > 0), len(table))).round(),
        )
        for k in range(args.times)
    ]
    cases, began = sn.read_cases(pd.concat(copies)), time.perf_counter()
    fits = fitting.fit_many(sn.models.endemic(), cases, pool=True, starts=args.starts)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"{len(fits)} of {len(cases.locations)} locations: {time.perf_counter() - began:.0f} s, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, {usage.ru_maxrss / 2**20:.2f} GB, "
        f"mean prevalence {np.mean([f.outputs['prevalence'].value for f in fits.values()]):.1%}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="?", default=str(sn.tables.example_path("malawi")))
    parser.add_argument("--starts", type=int, default=8)
    parser.add_argument("--times", type=int, help="only this many copies; by default 1, then 10")
    args = parser.parse_args()
    if args.times:
        measure(args)
    for times in () if args.times else ("1", "10"):
        subprocess.run([sys.executable, *sys.argv, "--times", times], check=True)


if __name__ == "__main__":
    main()
