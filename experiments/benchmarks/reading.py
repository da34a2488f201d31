"""Time and memory of reading weekly tables of 100 and 1,000 locations over 20 years.

    python experiments/benchmarks/reading.py [--xlsx]

Each file is read in a fresh process. Memory is the rise in that process's peak resident size,
which is measured on Linux and macOS only. `--xlsx` adds workbooks, which take minutes to write and
need openpyxl.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from seasonal.tables import example_path, read_cases

WEEKS = 1043


def write_table(path: Path, locations: int) -> None:
    """Write random weekly cases and weather in the CHAP columns."""
    import numpy as np
    import pandas as pd

    random, rows = np.random.default_rng(0), locations * WEEKS
    weeks = pd.date_range("2000-01-03", periods=WEEKS, freq="7D").strftime("%Y-%m-%d")
    frame = pd.DataFrame(
        {
            "time_period": np.tile(weeks, locations),
            "location": np.repeat([f"District {i}" for i in range(locations)], WEEKS),
            "disease_cases": random.poisson(random.gamma(2, 200, rows)),
            "population": np.repeat(random.integers(10_000, 900_000, locations), WEEKS),
            "rainfall": random.gamma(1, 20, rows).round(1),
            "mean_temperature": random.normal(24, 3, rows).round(2),
        }
    )
    if path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(path, index=False)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def measure(path: Path) -> tuple[int, float, float]:
    """The rows, CPU seconds and megabytes of reading a file and splitting it by location."""
    read_cases(example_path("malawi"))  # so that imports are not counted
    before, began = peak_megabytes(), time.process_time()
    parts = read_cases(path).split()
    seconds = time.process_time() - began
    return sum(map(len, parts.values())), seconds, peak_megabytes() - before


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function where nothing done earlier has raised the peak of memory."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--xlsx", action="store_true", help="also measure workbooks")
    formats = ["csv", "xlsx"] if parser.parse_args().xlsx else ["csv"]
    print("| Format | Locations | Rows | File (MB) | CPU time (s) | Memory (MB) |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in formats:
            for locations in (100, 1000):
                path = Path(folder, f"weekly.{suffix}")
                in_fresh_process(write_table, path, locations)
                rows, seconds, memory = in_fresh_process(measure, path)
                print(
                    f"| {suffix} | {locations:,} | {rows:,} | {path.stat().st_size / 1e6:.1f} "
                    f"| {seconds:.2f} | {memory:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
