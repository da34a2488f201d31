import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import approx

import fitting
import seasonal as sn
from fitting.cli import main
from fitting.maps import chunks, mapping
from seasonal.errors import CHECK

THERMAL = sn.models.thermal()
SKUKUZA = np.array([27, 26, 25, 22, 19, 16, 16, 18, 21, 23, 24.5, 26])


def grid(rows=3, columns=4):
    shifts = np.linspace(-4, 4, rows * columns).reshape(rows, columns)
    shifts[0, 0], shifts[0, 1], shifts[0, 2] = 0, np.nan, -20
    kelvin = (("month", "lat", "lon"), SKUKUZA[:, None, None] + shifts + 273.15, {"units": "K"})
    return xr.Dataset(
        {"t2m": kelvin},
        {"month": np.arange(1, 13), "lat": -np.arange(rows), "lon": np.arange(columns)},
    )


def test_a_grid_gives_each_cells_own_r0_or_a_reason(tmp_path):
    data = grid()
    data["t2m"][3:6, 0, 3] = np.nan
    data.to_netcdf(tmp_path / "in.nc")
    found = fitting.r0_map(THERMAL, tmp_path / "in.nc", warming=[0, 2])
    assert (found.r0[0, 0, 0], found.r0_averaged[0, 0, 0]) == approx((1.518246, 0.759024))
    assert found.wrong_side[0, 0, 0] and not found.wrong_side[0, -1, -1]
    for row, column in [(1, 0), (2, 3)]:  # one with a kink in winter, and one without
        climate = sn.Climate.monthly(data["t2m"].values[:, row, column] - 273.15 + 2 * (row - 1))
        assert found.r0[row - 1, row, column] == approx(sn.r0(THERMAL, climate=climate), rel=1e-9)
    reasons = [found.reasons[k] for k in found.reason[0, 0]]
    assert (
        reasons[:2] == ["", "masked"] and "does not die out" in reasons[2] and "gaps" in reasons[3]
    )
    assert np.isnan(found.r0[0, 0, 1:]).all()

    found.save(tmp_path / "out")
    with xr.open_dataset(tmp_path / "out" / "r0.nc") as saved:
        np.testing.assert_array_equal(saved["r0"].values, found.r0)
        assert "only loss" in saved.attrs["warnings"]
    found.save(tmp_path / "table.csv")
    assert len(pd.read_csv(tmp_path / "table.csv")) == 24 and (tmp_path / "table.png").exists()


def test_dated_grids_and_tables_use_the_mean_year():
    months = pd.date_range("2001-01-01", periods=36, freq="MS")
    values = np.tile(SKUKUZA, 3)[:, None] + np.random.default_rng(0).random((36, 2))
    expected = [sn.r0(THERMAL, climate=sn.Climate.series(months, v)) for v in values.T]
    stamps = months + pd.Timedelta(days=14)
    data = xr.Dataset({"tas": (("time", "station"), values, {"units": "degC"})}, {"time": stamps})
    table = pd.DataFrame(
        {"date": months.repeat(2), "location": ["A", "B"] * 36, "temperature": values.ravel()}
    )
    for source in (data, table):
        assert fitting.r0_map(THERMAL, source).r0[0] == approx(expected, rel=1e-9)


def test_grids_that_cannot_be_understood():
    data = grid().assign(tp=lambda d: (d["t2m"] * 0 + 0.003).assign_attrs(units="%"))
    with pytest.raises(sn.InputError, match="--rainfall-unit"):
        fitting.r0_map(sn.models.field(), data)
    with pytest.raises(sn.InputError, match="needs rainfall"), pytest.warns(sn.SeasonalWarning):
        fitting.r0_map(sn.models.migration(), grid())
    with pytest.raises(sn.InputError, match="--temperature-column"):
        fitting.r0_map(THERMAL, grid().rename(t2m="x"))


def test_a_killed_worker_loses_nothing(monkeypatch):
    monkeypatch.setattr(chunks, "CELLS", 4)
    data = grid(8, 4)
    serial = fitting.r0_map(THERMAL, data)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victims, run_tasks = list(client.run(os.getpid).values())[:1], mapping.run_tasks

        def kill_after_the_first(*arguments):
            for result in run_tasks(*arguments):
                if victims:
                    os.kill(victims.pop(), signal.SIGKILL)
                yield result

        monkeypatch.setattr(mapping, "run_tasks", kill_after_the_first)
        remote = fitting.r0_map(THERMAL, data, scheduler=cluster.scheduler_address)
    assert not victims
    pd.testing.assert_frame_equal(remote.to_frame(), serial.to_frame())


def test_a_map_keeps_its_coordinates_and_draws_africa_whole(tmp_path):
    data = grid().assign_coords(lon=("lon", [0, 10, 340, 350], {"long_name": "east"}))
    found = fitting.r0_map(THERMAL, data)
    ax = found.plot()
    assert ax.get_xlim() == (-25, 15)
    drawn = ax.collections[0].get_array().reshape(3, 4)
    np.testing.assert_allclose(drawn[0], found.r0[0, 2, [2, 3, 0, 1]])
    assert found.to_xarray().lon.attrs["long_name"] == "east"
    pacific = fitting.r0_map(THERMAL, grid().assign_coords(lon=[-175, -165, 165, 175]))
    assert pacific.plot().get_xlim() == (160, 200)

    latitudes = (("y", "x"), np.arange(12.0).reshape(3, 4), {"units": "degrees_north"})
    curved = grid().rename(lat="y", lon="x").assign_coords(lat=latitudes)
    fitting.r0_map(THERMAL, curved).save(tmp_path)
    with xr.open_dataset(tmp_path / "r0.nc") as saved:
        assert saved.r0.lat[2, 1] == 9 and saved.lat.attrs["units"] == "degrees_north"


@pytest.fixture
def rain_for_r0(monkeypatch):
    """Maps hold each cell's mean rain, so that no model need be compiled."""

    def compute(shared, chunk):
        values = np.tile(chunk.values["rainfall"].mean(1), (2, 1, 1))
        return values, np.zeros((len(chunk.cells), 2), int)

    monkeypatch.setattr(mapping, "_compute", compute)


def test_the_command_joins_files_and_gives_a_doubt_once(tmp_path, capsys, rain_for_r0):
    data = xr.load_dataset(Path(__file__).parents[2] / "inputs/grids/daily_mm_averaged_by_month.nc")
    heat, rain, out = (str(tmp_path / name) for name in ("heat.nc", "rain.nc", "out"))
    data.tg.to_netcdf(heat)
    data.rr.to_netcdf(rain)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["map", *arguments, "--out", out, "--overwrite"])
        assert stop.value.code == 0
        return capsys.readouterr().err, Path(out, "report.html").read_text()

    said, report = run(heat, "--climate", rain)
    assert said.count("--rainfall-unit mm/day") == 1
    assert report.index("--rainfall-unit mm/day") < report.index("Summary")
    for files in (["--climate", heat, "--climate", rain], [str(tmp_path)]):
        said, report = run(*files, "--rainfall-unit", "mm/day")
        assert "Check the input" not in said + report
        assert xr.load_dataset(Path(out, "r0.nc")).r0.values.ravel() == approx([3] * 4, abs=0.02)


def test_a_fits_doubts_reach_its_map(rain_for_r0):
    fit = fitting.load(Path(__file__).parents[2] / "released/format1")
    fit = replace(fit, notes=[*fit.notes, f"{CHECK}The rain is odd."])
    with pytest.warns(sn.SeasonalWarning, match="The rain is odd"):
        found = fitting.r0_map(fit, Path(__file__).parents[2] / "inputs/grids/truth.nc")
    assert "The rain is odd" in found.warnings[0]
