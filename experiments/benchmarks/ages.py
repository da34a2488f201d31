"""Time a fit of `endemic` with three age bands, against one without ages.

The cases by age are simulated, and the fit without ages is to their sum. Each fit is timed twice,
with different noise, so that the second time leaves out compiling. Times are of the processor.
"""

import time
import warnings

import numpy as np

import fitting
import seasonal as sn

AGED = sn.models.endemic(ages=(5, 15))
CLIMATE = sn.Climate.sinusoid(temperature=(25, 3, 330), rainfall=(3, 2.8, 30))
MONTHS = np.arange("2016-01", "2021-02", dtype="datetime64[M]")
PEOPLE = {"0-5": 42_000, "5-15": 60_000, "15+": 98_000}


def cases(values, people):
    return sn.Cases(MONTHS[:-1], MONTHS[1:], values, np.full(len(values), people))


def seconds(model, data):
    began = time.process_time()
    fit = fitting.fit(model, data, CLIMATE)
    assert fit.converged
    return time.process_time() - began


def main():
    sn.enable_cache()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    days = (MONTHS.astype("datetime64[D]") - np.datetime64("2006-01-01")).astype(float)
    params = {"m": 0.3, "N_h": sum(PEOPLE.values())}
    run = sn.simulate(AGED, np.append(0, days), params, CLIMATE, totals="reported")
    mean = np.sum(run.totals["reported"][2:], axis=2)
    for seed, which in enumerate(("first", "second")):
        counts = np.random.default_rng(seed).negative_binomial(20, 20 / (20 + mean))
        series = [
            fitting.Series(cases(own, people), ages=ages)
            for own, (ages, people) in zip(counts.T, PEOPLE.items(), strict=True)
        ]
        plain = seconds(sn.models.endemic(), cases(counts.sum(axis=1), params["N_h"]))
        aged = seconds(AGED, series)
        print(f"{which} fit: {aged:.0f} s with ages, {plain:.0f} s without: {aged / plain:.1f}")


if __name__ == "__main__":
    main()
