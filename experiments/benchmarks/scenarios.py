"""Time three scenarios for a file's locations, against fitting those locations.

The fits are saved and loaded again. Each scenario runs 200 draws through the data and three more
years. Times are of the processor, and include compiling.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fitting
import seasonal as sn


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="?", default=str(sn.tables.example_path("malawi")))
    cases = sn.read_cases(parser.parse_args().cases)
    sn.enable_cache()
    warnings.simplefilter("ignore", sn.SeasonalWarning)
    end = np.datetime64(cases.to_frame()["end"].max(), "M")
    nets = pd.DataFrame({"date": [str(end + 9)], "intervention": "nets", "coverage": 0.8})
    spray = pd.DataFrame(
        {"date": (end + np.array([9, 21, 33])).astype(str), "intervention": "IRS", "coverage": 0.8}
    )
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        fitting.fit_many(sn.models.endemic(), cases, out=folder)
        fitted = time.process_time()
        saved = [fitting.load(path.parent) for path in Path(folder).glob("*/result.json")]
    fits = {fit.location: fit for fit in saved}
    projection = fitting.project(fits, {"none": None, "nets": nets, "spray": spray}, end + 35)
    fitting_took, projecting_took = fitted - began, time.process_time() - fitted
    print(projection, f"\n{len(fits)} locations: fitting {fitting_took:.0f} s", end=", ")
    print(f"projecting {projecting_took:.0f} s, ratio {projecting_took / fitting_took:.2f}")


if __name__ == "__main__":
    main()
