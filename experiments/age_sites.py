"""`endemic` by age on real surveillance, beside its fit to the sum of the ages.

    python experiments/age_sites.py sapone CASES SURVEYS
    python experiments/age_sites.py madagascar CASES

Saponé's cases are cut where its weather ends, and its PCR surveys are not fitted. They are compared
with the share of all people who carry parasites. The Malagasy communes have completeness.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import fitting
import seasonal as sn

MODEL = sn.models.endemic(ages=(5, 15))


def by_age(table, young, children, **options):
    table = table.assign(
        older=table["cases"] - table[young], others=table["population"] - table[children]
    )
    return [
        fitting.Series(
            sn.read_cases(table, cases_column=cases, population_column=people, **options), ages=ages
        )
        for cases, people, ages in ((young, children, "0-5"), ("older", "others", "5+"))
    ]


def row(fit):
    prevalence = fit.outputs["prevalence"]
    return {
        **dict(zip(("r0", "low", "high"), (fit.r0, *fit.r0_interval), strict=True)),
        "determined": fit.r0_determined,
        "prevalence": prevalence.value,
        "from": prevalence.low,
        "to": prevalence.high,
        "older_reporting": fit.estimates["older_reporting"],
        "correlation": fit.correlation,
        "doubts": "; ".join(fit._doubts),
    }


def carriers(fit, surveys):
    """The 5%, 50% and 95% points for each survey, on its middle day."""
    start, end = (surveys[name].to_numpy("datetime64[D]") for name in ("start", "end"))
    runs = [fit.simulate(start + (end - start) // 2, draw) for _, draw in fit.draws(40).iterrows()]
    shares = [run["A_h"].sum(axis=(1, 2)) / MODEL.params["N_h"] for run in runs]
    return np.quantile(shares, [0.05, 0.5, 0.95], axis=0)


def sapone(cases, surveys):
    table, surveys = pd.read_csv(cases).dropna(subset="rainfall"), pd.read_csv(surveys)
    print("seen", (surveys["positive"] / surveys["examined"]).round(2).tolist())
    for name, data in (
        ("by age", by_age(table, "cases_under5", "population_under5")),
        ("sum", sn.read_cases(table, cases_column="cases", population_column="population")),
    ):
        fit = fitting.fit(MODEL, data, starts=3)
        print(name, row(fit), carriers(fit, surveys).round(2), sep="\n")


def madagascar(cases):
    options = {"location_column": "commune", "completeness_column": "completeness"}
    series = by_age(pd.read_csv(cases), "cases_u5", "pop_u5", **options)
    fits = fitting.fit_many(MODEL, series, starts=2)
    table = pd.DataFrame({place: row(fit) for place, fit in fits.items()}).T.infer_objects()
    print(table.round(2).to_string(), fits.failures, sep="\n")


if __name__ == "__main__":
    sn.enable_cache()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    {"sapone": sapone, "madagascar": madagascar}[sys.argv[1]](*sys.argv[2:])
