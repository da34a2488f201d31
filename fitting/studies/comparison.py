"""Several models on one data set, in one table."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from fitting.result import Fit
from seasonal import InputError


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same cases by AIC, together with plain monthly means.

    Args:
        fits: results of `fit`. A mapping's keys name the rows.

    Returns:
        One row for each, best first. `r0` is NaN where the data do not determine it.
    """
    named = dict(fits) if isinstance(fits, Mapping) else {}
    listed: list[Any] = [*(named.values() or (fits if isinstance(fits, Iterable) else [fits]))]
    for other in (fit for fit in listed if not isinstance(fit, Fit)):
        raise InputError(
            f"compare takes results of fit, not {type(other).__name__}. Open a saved one with load."
        )
    for fit in () if named else listed:
        named[fit.name if fit.name not in named else f"{fit.name} ({len(named) + 1})"] = fit
    if not named:
        raise InputError("There are no fits to compare. Pass a list of results from fit.")
    if not all(fit._has_cases for fit in named.values()):
        raise InputError("A fit to surveys alone has no AIC. Compare fits to the same cases.")
    if len({fit.input_hashes["cases"] for fit in named.values()}) > 1:
        raise InputError(
            "These fits are of different cases, so their AICs cannot be compared. Fit the same "
            "data."
        )
    if len({tuple(own == "squares" for own in fit._likelihoods) for fit in named.values()}) > 1:
        raise InputError(
            "A least-squares AIC cannot be compared with one for counts. Use one kind of "
            "likelihood."
        )
    rows = {
        name: {
            **asdict(fit.scores["model"]),
            "r0": fit.r0 if fit.r0_determined else np.nan,
            "converged": fit.converged,
        }
        for name, fit in named.items()
    }
    means = min((fit.scores["monthly means"] for fit in named.values()), key=lambda s: s.aic)
    rows["monthly means"] = {**asdict(means), "r0": np.nan, "converged": True}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("aic")
    table.insert(3, "delta_aic", table["aic"] - table["aic"].min())
    return table
