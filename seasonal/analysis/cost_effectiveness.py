"""Incremental cost-effectiveness of options that exclude each other."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def cost_effectiveness(options: Mapping[str, tuple[float, float]]) -> "pd.DataFrame":
    """Each option's cost and effect, cheapest first, with its incremental ratio.

    An option is dominated if another costs no more and does no less, and is better in one of the
    two. It is dominated by extension if a mix of two others is. The rest form the frontier, along
    which each `icer` is the extra cost for each extra unit of effect over the one before, and
    rises.
    """
    import pandas as pd

    ranked = sorted(options, key=lambda name: (options[name][0], -options[name][1]))
    dominance = dict.fromkeys(ranked, "")

    def ratio(cheaper: str, dearer: str) -> float:
        cost, effect = np.subtract(options[dearer], options[cheaper])
        return float(cost / effect)

    frontier: list[str] = []
    for name in ranked:
        if frontier and options[name][1] <= options[frontier[-1]][1]:
            dominance[name] = "equal" if options[name] == options[frontier[-1]] else "strong"
            continue
        while len(frontier) > 1 and ratio(*frontier[-2:]) > ratio(frontier[-1], name):
            dominance[frontier.pop()] = "extended"
        frontier.append(name)
    before = dict(zip(frontier[1:], frontier, strict=False))
    rows = [
        {
            "cost": options[name][0],
            "effect": options[name][1],
            "against": before.get(name, ""),
            "icer": ratio(before[name], name) if name in before else np.nan,
            "dominated": dominance[name] in ("strong", "extended"),
            "dominance": dominance[name],
        }
        for name in ranked
    ]
    return pd.DataFrame(rows, index=ranked)
