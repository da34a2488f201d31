"""`endemic` with ages at equilibrium, against Imperial's model and against field data by age.

    python experiments/age_equilibria.py IMPERIAL FIELD

IMPERIAL is a table of malariaEquilibrium's results by EIR and age. FIELD has the incidence and the
prevalence by age at the sites of Griffin et al. (2014), as kept in mrc-ide/SIMPLEGEN. Each site is
run at its own EIR, with every parameter at its default, in the bands under 5, 5 to 15 and over.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import seasonal as sn
from seasonal.internal import age_range, bands, share_of_people

MODEL = sn.models.endemic(ages=(5, 15))
BANDS = bands(MODEL.ages)
PEOPLE = share_of_people(*np.transpose(BANDS))


def ours(eir):
    """With no mosquitoes, and imports in place of an adult's infectious bites."""
    params = {"m": 0, "imported": MODEL.params["b"] * eir / 365 / 1.3}
    run = sn.simulate(MODEL, [0, 60 * 365], params, rtol=1e-6)
    return {name: np.asarray(values[-1]) for name, values in run.outputs.items()}


def under_five(incidence):
    return PEOPLE[0] * incidence[0] / (PEOPLE @ incidence)


def theirs(table, column, ages, eir):
    rows = table[(table["age_from"] == ages[0]) & (table["age_to"] == ages[1])]
    return np.interp(np.log(eir), np.log(rows["eir_adult"]), rows[column])


def by_band(rows):
    """A site's rates in our bands, from its age groups that lie wholly in one. NaN if none does."""
    inside = [
        [band.holds(age_range((a, b))) for a, b in zip(rows["age0"], rows["age1"], strict=True)]
        for band in BANDS
    ]
    with np.errstate(invalid="ignore"):
        return (np.array(inside) @ rows["numer"]) / (np.array(inside) @ rows["denom"])


def against_imperial(imperial):
    rows = {}
    for eir in (1, 2, 5, 10, 20, 50, 200):
        found = ours(eir)
        rows[eir] = {
            "share under 5": under_five(found["incidence_by_age"]),
            "theirs": theirs(imperial, "share_of_cases", (0, 5), eir),
            "prevalence 2-10": float(found["prevalence"]),
            "theirs ": theirs(imperial, "prevalence_microscopy", (2, 10), eir),
        }
    return pd.DataFrame(rows).round(3)


def against_the_field(imperial, field):
    rows = []
    for (site, kind), own in field.groupby(["site_name", "type"]):
        eir, seen = own["meanEIR"].iloc[0], by_band(own)
        found = ours(eir)
        if kind == "incidence" and seen.any():
            other = theirs(imperial, "share_of_cases", (0, 5), eir)
            share = under_five(found["incidence_by_age"])
            rows.append([site, "share of cases under 5", under_five(seen), share, other])
        for k, band in enumerate(BANDS if kind == "prevalence" else ()):
            other = theirs(imperial, "prevalence_microscopy", band, eir)
            rows.append(
                [site, f"prevalence, {band}", seen[k], found["prevalence_by_age"][k], other]
            )
    table = pd.DataFrame(rows, columns=["site", "what", "seen", "ours", "Imperial"]).dropna()
    misses = table[["ours", "Imperial"]].sub(table["seen"], axis=0).mul(100).groupby(table["what"])
    summary = {
        "sites": misses.size(),
        "median miss, in points": misses.median(),
        "median size of miss": misses.agg(lambda x: x.abs().median()),
        "largest": misses.agg(lambda x: x.abs().max()),
    }
    return pd.concat(summary, axis=1).round(1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    imperial, field = map(pd.read_csv, sys.argv[1:])
    imperial = imperial[imperial["treated"] == 0.45]
    print(against_imperial(imperial), against_the_field(imperial, field).to_string(), sep="\n")
