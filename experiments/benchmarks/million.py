"""Map a synthetic NetCDF grid, by default of a million cells, with `seasonal map`, and time it.

The grid runs from the equator to 26° S, with winters at its edge that cross the traits' limits.
No cell is masked.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1000, help="cells along each axis")
    parser.add_argument("--out", default="out/million")
    args = parser.parse_args()
    lat, lon = np.linspace(0, -26, args.side), np.linspace(14, 40, args.side)
    south, hills = -lat[:, None] / 26, np.sin(lon / 2)[None, :] * np.cos(lat / 3)[:, None]
    wave = np.cos(np.arange(12) * np.pi / 6)[:, None, None]
    temperature = 25.5 - 4 * south + 1.5 * hills + (1 + 5 * south) * wave
    variable = (("month", "lat", "lon"), temperature.astype("f4"), {"units": "degC"})
    grid = xr.Dataset({"tas": variable}, {"month": np.arange(1, 13), "lat": lat, "lon": lon})
    with tempfile.TemporaryDirectory() as folder:
        grid.to_netcdf(path := Path(folder) / "grid.nc")
        command = ["map", str(path), "--model", "thermal", "--out", args.out, "--overwrite"]
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "fitting.cli", *command], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print(f"{args.side**2:,} cells in {time.perf_counter() - began:.0f} s; peak {peak:.2f} GB")


if __name__ == "__main__":
    main()
