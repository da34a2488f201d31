"""Predict what followed when indoor spraying started, restarted or stopped at Ugandan clinics.

Each clinic is fitted only to the 8 to 13 months before the change, with no weather or population.
The file has the columns study, time_period, location, disease_cases and months_since_change, which
is 0 before it. The data are those of Namuganga et al. (2021), from aeepstein/irs-project.

The file gives no rounds, so these are assumed, at a coverage of 90%, in months from the change.
The mass campaigns of nets in those years are left out.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import fitting
import seasonal as sn

ROUNDS = {
    "started": {"bendiocarb": (0, 6, 12), "actellic": (18, 30, 42, 54)},
    "restarted": {"actellic": (0,)},
    "stopped": {"bendiocarb": range(-49, 0, 6)},
}


def campaigns(study, change):
    rows = [
        {"date": str(change + month), "intervention": "IRS", "coverage": 0.9, "product": product}
        for product, months in ROUNDS[study].items()
        for month in months
    ]
    return pd.DataFrame(rows)


def years_after(rows, study):
    """For each whole year after the change: cases a month, against those before it."""
    before = rows["months_since_change"] == 0
    change = np.datetime64(rows["time_period"][before].max()) + 1
    table = campaigns(study, change)
    cases = sn.read_cases(rows.loc[before, ["time_period", "disease_cases"]])
    fit = fitting.fit(sn.models.endemic(), cases, campaigns=table, starts=2)
    projection = fitting.project(fit, {"as it was": table}, rows["time_period"].max())
    (paths,) = projection._paths.values()
    months = paths.edges[:-1].astype("datetime64[M]")
    seen = rows.set_index("time_period")["disease_cases"].reindex(months.astype(str)).to_numpy()
    for year in range(int(months[-1] - change + 1) // 12):
        own = ((months - change).astype(int) // 12 == year) & ~np.isnan(seen)
        ratios = paths.cases[0, :, 0][:, own].mean(axis=1) / np.nanmean(cases.values)
        low, median, high = np.nanquantile(ratios, [0.05, 0.5, 0.95])
        observed = seen[own].mean() / np.nanmean(cases.values)
        yield {
            "year": year + 1,
            "observed": observed,
            "predicted": median,
            "low": low,
            "high": high,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases")
    sn.enable_cache()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    table = pd.DataFrame(
        {"study": study, "clinic": clinic, **row}
        for (study, clinic), rows in pd.read_csv(parser.parse_args().cases).groupby(
            ["study", "location"]
        )
        for row in years_after(rows, study)
    )
    table["covered"] = table["observed"].between(table["low"], table["high"])
    summary = {
        "clinic": "count",
        "covered": "sum",
        **dict.fromkeys(["observed", "predicted", "low", "high"], "median"),
    }
    print(
        table.round(2).to_string(), table.groupby(["study", "year"]).agg(summary).round(2), sep="\n"
    )
    print(f"{table['covered'].mean():.0%} of {len(table)} are inside their 90% intervals.")


if __name__ == "__main__":
    main()
