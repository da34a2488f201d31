"""Score forecasts, which are tables of quantiles with the same rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from seasonal.internal import unknown

from .baselines import COLUMNS, interval_score
from .paths import label

MODEL, MEANS, AR1, ALONE = "model", "monthly means", "AR(1)", "error model alone"
Tables = Mapping[str, pd.DataFrame]


def labels(table: pd.DataFrame) -> pd.Series:
    """What each row is a forecast of: its location and its series, where the table has them."""
    places, names = (table.get(key, [""] * len(table)) for key in ("location", "series"))
    return pd.Series([*map(label, places, names)], table.index, object, "location")


def chosen_label(table: pd.DataFrame, location: str | None, series: str | None) -> str:
    """That of one location and series: by default the first."""
    for column, wanted in (("location", location), ("series", series)):
        if wanted is not None:
            known = table[column].unique() if column in table else ()
            if wanted not in known:
                raise unknown(column, wanted, known)
            table = table[table[column] == wanted]
    return str(labels(table).iloc[0])


def _rows(table: pd.DataFrame) -> pd.DataFrame:
    """Each observed row's score, and whether it fell in each interval."""
    known = table[table["observed"].notna()]
    y, q = known["observed"].to_numpy(), known[list(COLUMNS)].to_numpy()
    scored = {
        "location": labels(known),
        "wis": interval_score(y, q),
        "coverage_50": (q[:, 1] <= y) & (y <= q[:, 3]),
        "coverage_90": (q[:, 0] <= y) & (y <= q[:, 4]),
    }
    return pd.DataFrame(scored, index=known.index)


def summary(table: pd.DataFrame) -> dict[str, float]:
    """How many rows were scored, their mean score, and their coverages."""
    rows = _rows(table.reset_index(drop=True)).drop(columns="location")
    return {"rows": len(rows), **{name: float(own.mean()) for name, own in rows.items()}}


def _ratio(own: pd.DataFrame, other: pd.DataFrame) -> float:
    """The geometric mean over the locations and series, leaving out any where a score is 0."""
    a, b = (rows.groupby("location")["wis"].mean() for rows in (own, other))
    usable = (a > 0) & (b > 0)
    return float(np.exp(np.log(a[usable] / b[usable]).mean()))


def overall(tables: Tables) -> pd.DataFrame:
    """A row for each kind of forecast."""
    rows = {name: _rows(table) for name, table in tables.items()}
    found = {
        name: {
            "wis": own["wis"].mean(),
            "relative_wis": _ratio(own, rows[MEANS]),
            "coverage_50": own["coverage_50"].mean(),
            "coverage_90": own["coverage_90"].mean(),
            "against_ar1": _ratio(own, rows[AR1]),
        }
        for name, own in rows.items()
    }
    return pd.DataFrame.from_dict(found, orient="index").rename_axis("forecast")


def grouped(tables: Tables, groups: pd.Series) -> pd.DataFrame:
    """The model's forecasts, with a row for each group of their rows."""
    own, ar1, alone = (_rows(tables[name]) for name in (MODEL, AR1, ALONE))
    found = {
        group: {
            "rows": len(part),
            "wis": part["wis"].mean(),
            "against_ar1": _ratio(part, ar1.loc[part.index]),
            "against_error_model": _ratio(part, alone.loc[part.index]),
            "coverage_50": part["coverage_50"].mean(),
            "coverage_90": part["coverage_90"].mean(),
        }
        for group, part in own.groupby(groups)
    }
    return pd.DataFrame.from_dict(found, orient="index").rename_axis(groups.name)


def shares_below(table: pd.DataFrame) -> np.ndarray:
    """Of the observations, below each quantile. One that equals it counts as half."""
    known = table[table["observed"].notna()]
    gaps = known[list(COLUMNS)].to_numpy() - known[["observed"]].to_numpy()
    return np.mean((np.sign(gaps) + 1) / 2, axis=0)
