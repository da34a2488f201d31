"""How far the default search ends from the best of many starts, at each location of a file."""

import argparse
import time
import warnings

import pandas as pd

import seasonal as sn
from fitting.estimation.search import search
from fitting.problem.request import Request
from fitting.problem.settings import Settings


def best(model, cases, starts):
    """The least objective, and the time that the search took."""
    problem, _ = Request.of(model, cases, None, Settings(starts=starts)).problem()
    began = time.perf_counter()
    found = search(problem)
    return found.best.value * found.problem.reported_scale, time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="?", default=sn.tables.example_path("malawi"))
    parser.add_argument("--model", default="field", choices=sn.models.__all__)
    parser.add_argument("--starts", type=int, default=64)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    model, cases, rows = getattr(sn.models, args.model)(), sn.read_cases(args.cases), {}
    for place in cases.locations:
        (usual, seconds), (most, _) = (
            best(model, cases.select(place), starts) for starts in (Settings.starts, args.starts)
        )
        rows[place] = {"default": usual, "behind": usual - most, "seconds": seconds}
    table = pd.DataFrame.from_dict(rows, "index")
    print(table.round(2), f"within 1: {(table['behind'] < 1).sum()} of {len(table)}", sep="\n")


if __name__ == "__main__":
    main()
