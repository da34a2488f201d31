"""Check a saved fit's intervals against NUTS on the same priors and data."""

import argparse
import time

import arviz
import numpy as np

import fitting


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit", nargs="?", default="out/demo")
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--warmup", type=int, default=500)
    parser.add_argument("--save", help="a .npz file for the draws")
    args = parser.parse_args()
    fit, began = fitting.load(args.fit), time.perf_counter()
    data = fitting.sample(fit, draws=args.draws, warmup=args.warmup)
    print(
        f"{time.perf_counter() - began:.0f} s; {int(data.sample_stats['diverging'].sum())} diverged"
    )
    if args.save:
        np.savez(args.save, **{name: v.values for name, v in data.posterior.data_vars.items()})
    summary = arviz.summary(data, kind="diagnostics")
    print(f"largest R-hat {summary['r_hat'].max():.3f}; least ESS {summary['ess_bulk'].min():.0f}")
    reported = {name: (e.value, e.low, e.high) for name, e in (fit.outputs | fit.intervals).items()}
    for name, own in {"r0": (fit.r0, *fit.r0_interval), **reported}.items():
        sampled = np.quantile(data.posterior[name].values, [0.5, 0.05, 0.95])
        shown = ("{:.3g} ({:.3g} to {:.3g})".format(*x) for x in (own, sampled))
        print("{:12} reported {:34} NUTS {}".format(name, *shown))


if __name__ == "__main__":
    main()
