"""The effect of indoor spraying that `endemic` finds at Ugandan clinics.

The file has the columns study, time_period, location, disease_cases and months_since_change, which
is 0 before spraying stops or starts. The data are those of Namuganga et al. (2021).
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import fitting
import seasonal as sn

LATER = {"stopped": (10, 10), "started": (49, 60)}  # the months that the published effect is for


def effect(rows, study):
    since = rows["months_since_change"].to_numpy()
    table = rows[["time_period", "disease_cases"]].assign(changed=1.0 * (since > 0))
    cases = sn.read_cases(table, cases_column="disease_cases", covariates=["changed"])
    fit = fitting.fit(sn.models.endemic(), cases, free="+m_by_changed")
    since = (
        pd.Series(since, pd.to_datetime(rows["time_period"])).reindex(fit.cases.start).to_numpy()
    )
    later = (since >= LATER[study][0]) & (since <= LATER[study][1])
    ratio = fit.fitted[later].mean() / fit.fitted[since == 0].mean()
    return {"factor on m": np.exp(fit.estimates["m_by_changed"]), "cases against before": ratio}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases")
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    table = pd.read_csv(parser.parse_args().cases)
    clinics = table[table["study"].isin(LATER)].groupby(["study", "location"])
    print(pd.DataFrame({key: effect(rows, key[0]) for key, rows in clinics}).T.round(2))


if __name__ == "__main__":
    main()
