"""Check a saved fit's intervals against NUTS on the same priors and data."""

import argparse
import time

import arviz
import numpy as np

import fitting


def miss(fit, params):
    """The root mean square of the logarithm of expected over observed."""
    edges = np.append(fit.cases.start, fit.cases.end[-1])
    expected = fit.simulate(edges, params).totals["fitted"][1:]
    return np.sqrt(np.nanmean(np.log((expected + 1) / (fit.cases.values + 1)) ** 2))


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
    chains = {name: np.asarray(data.posterior[name]) for name in fit.estimates | fit.terms}
    picks = np.linspace(0, args.draws - 1, 50).astype(int)
    theirs = [{name: v[chain, k] for name, v in chains.items()} for chain in (0, 1) for k in picks]
    ours = [row for _, row in fit.draws(100).iterrows()]
    for name, draws in (("the estimates", [None]), ("our draws", ours), ("NUTS's draws", theirs)):
        misses = np.quantile([miss(fit, params) for params in draws], [0.5, 0.95])
        print(
            "runs from {} miss the cases by {:.3f}; at worst but 5%, {:.3f}".format(name, *misses)
        )


if __name__ == "__main__":
    main()
