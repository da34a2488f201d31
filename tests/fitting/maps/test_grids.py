"""The climates that grids give, against the weather that they were made from."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import seasonal as sn
from fitting.maps import chunks
from fitting.maps.places import open_source
from seasonal.errors import CHECK

GRIDS = Path(__file__).parents[2] / "inputs" / "grids"
TRUTH = xr.load_dataset(GRIDS / "truth.nc")
HEAT, RAIN = (TRUTH[name].values[:, 0, 0] for name in ("tas", "pr"))
DAYS = TRUTH.time.dt.days_in_month


class Read:
    """All the cells of a source that have a climate."""

    def __init__(self, source, fill_gaps="error", **options):
        with open_source(source, ("temperature", "rainfall"), fill_gaps, options) as found:
            parts = [*found.chunks]
        self.values = {n: np.vstack([c.values[n] for c in parts]) for n in found.variables}
        self.reasons = {cell: text for c in parts for cell, text in c.reasons.items()}
        self.edges, self.shape, self.notes = parts[0].edges, found.shape, " ".join(found.notes)
        self.doubts = " ".join(note for note in found.notes if note.startswith(CHECK))

    def is_true(self, tolerance=1e-6):
        """Month by month, in every cell, and with no warning."""
        assert not self.doubts and not self.reasons
        for name, truth in (("temperature", HEAT), ("rainfall", RAIN)):
            values = self.values[name].T
            if self.edges is not None:
                assert str(self.edges[0]) == "2018-01-01" and str(self.edges[-1]) == "2020-01-01"
                daily = np.repeat(values, np.diff(self.edges).astype(int), 0)
                values = pd.DataFrame(daily).groupby(np.repeat(range(24), DAYS)).mean().to_numpy()
            assert np.abs(values - truth[: len(values), None]).max() < tolerance, name
        return True


def finer(step):
    times = pd.date_range("2018-01-01", "2020-01-01", freq=step, inclusive="left")
    return TRUTH.reindex(time=times, method="ffill")


def rain(data, values, name="pr", **attrs):
    return data.drop_vars("pr").assign({name: values.drop_attrs(deep=False).assign_attrs(attrs)})


@pytest.mark.parametrize(
    ("name", "unit", "tolerance"),
    [
        ("truth", None, 1e-6),
        ("cf_precipitation_amount", None, 1e-6),
        ("end_stamped_bounds", None, 1e-6),
        ("era5_merged_0h_6h", None, 1e-6),
        ("era5_old_expver", None, 1e-6),
        ("era5_old_expver", "m/day", 1e-6),
        ("iri_months_since", None, 1e-6),
        ("terraclimate", None, 1e-6),
        ("worldclim_prec", None, 1e-6),
        ("daily_mm_averaged_by_month", "mm/day", 0.1),  # these two are means of a daily wave
        ("era5_daily_mean", "m/hour", 0.1),
        ("missing_month", None, 0.6),  # and these two are interpolated
        ("valid_range", None, 0.6),
    ],
)
def test_providers_layouts(name, unit, tolerance):
    found = Read(GRIDS / f"{name}.nc", rainfall_unit=unit)
    assert found.is_true(tolerance) and ("illed" in found.notes) == (tolerance == 0.6)


def test_doubt_about_rain_names_the_cure():
    doubts = Read(GRIDS / "daily_mm_averaged_by_month.nc").doubts
    assert "36 mm a year" in doubts and "--rainfall-unit mm/day" in doubts
    with pytest.raises(sn.InputError, match="--rainfall-unit m/hour"):
        Read(GRIDS / "era5_daily_mean.nc")
    stale = rain(TRUTH, TRUTH.pr * 2, units="mm", cell_methods="time: sum")
    assert "--rainfall-unit mm/day" in Read(stale).doubts


@pytest.mark.parametrize(
    ("factor", "attrs"),
    [
        (1 / 86400, {"units": "kg m-2 s-1"}),
        (1 / 86400, {"units": "Kg/m^2/s"}),
        (1 / 86400, {"units": "kg m**-2 s**-1"}),
        (1 / 86400e3, {"units": "m s-1"}),
        (1 / 24, {"units": "mm/hr"}),
        (1e-3, {"units": "m of water equivalent per day"}),
        (1, {"long_name": "precipitation [mm/day]"}),
        (1, {"units": "mm", "cell_methods": "time: sum within days time: mean over days"}),
        (DAYS, {"units": "mm", "cell_methods": "time: mean"}),
        (1, {"units": "mm", "cell_methods": "time: mean"}),
        (DAYS, {"units": "mm", "cell_methods": "time: sum within years time: mean over years"}),
    ],
)
def test_units_of_rain(factor, attrs):
    assert Read(rain(TRUTH, TRUTH.pr * factor, **attrs)).is_true()


def test_deserts_beside_wet_places_raise_no_doubt(monkeypatch):
    monkeypatch.setattr(chunks, "CELLS", 2)
    found = Read(rain(TRUTH, TRUTH.pr * DAYS * xr.DataArray([0.01, 1], dims="lat"), units="mm"))
    assert not found.doubts and found.values["rainfall"][0] == pytest.approx(RAIN / 100)


def test_a_unit_that_the_values_deny():
    stale = TRUTH.assign(tas=TRUTH.tas.assign_attrs(units="K"))
    with pytest.raises(sn.InputError, match="--temperature-unit"):
        Read(stale)
    assert Read(stale, temperature_unit="C").is_true()
    assert Read(TRUTH.assign(tas=(TRUTH.tas + 273.15).drop_attrs())).is_true()


@pytest.mark.parametrize("ends", [np.int16([-2000, 2000]), np.float32([0, 40])])
def test_a_valid_range_packed_or_not(ends, tmp_path):
    data = TRUTH.copy(deep=True)
    data.tas[3, 0, 0], data.tas.attrs["valid_range"] = 55, ends
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 20.0, "_FillValue": -32767}
    data.to_netcdf(tmp_path / "a.nc", encoding={"tas": packing})
    for source in (tmp_path / "a.nc", xr.load_dataset(tmp_path / "a.nc", decode_cf=False)):
        found = Read(source)
        assert found.is_true(0.6) and "filled in 1 cell" in found.notes
    with pytest.raises(sn.InputError, match="delete its valid_range"):
        Read(TRUTH.assign(tas=TRUTH.tas.assign_attrs(valid_min=150.0)))


def test_a_maximum_is_not_the_mean(tmp_path):
    with pytest.raises(sn.InputError, match="'tmx' is a maximum"):
        Read(GRIDS / "cru_tmx_only.nc")
    assert "maximum" in Read(GRIDS / "cru_tmx_only.nc", temperature_column="tmx").doubts
    for attrs in ({"cell_methods": "time: maximum"}, {"long_name": "Daily Maximum Temperature"}):
        with pytest.raises(sn.InputError, match="is a maximum"):
            Read(TRUTH.assign(tas=TRUTH.tas.assign_attrs(attrs)))
    merra = TRUTH.rename(tas="T2MMAX")
    merra.T2MMAX.attrs["long_name"] = "2-meter_air_temperature"
    with pytest.raises(sn.InputError, match="is a maximum"):
        Read(merra)
    for name, shift in (("maximum", 5), ("minimum", -5)):
        (TRUTH.tas + shift).rename("t2m").to_netcdf(tmp_path / f"temperature_daily-{name}.nc")
    found = Read([tmp_path, TRUTH.pr])
    assert found.is_true() and "midpoint" in found.notes
    odd = TRUTH.assign(a=TRUTH.tas - 3, b=TRUTH.tas + 3, tas=TRUTH.tas + 1)
    assert Read(odd, temperature_column="a,b").is_true()


def test_rain_is_never_dropped_in_silence():
    assert "without it" in Read(TRUTH[["tas"]]).doubts
    assert not Read(TRUTH[["tas"]], rainfall_column="none").doubts
    half = TRUTH.pr.copy(data=TRUTH.pr.values / 2)
    parts = TRUTH[["tas"]].assign(rain=half, showers=half)
    assert "'showers' went unused" in Read(parts).doubts
    assert Read(parts, rainfall_column="rain+showers").is_true()
    convective = half.assign_attrs(long_name="Convective precipitation")
    found = Read(TRUTH.assign(cp=convective))
    assert found.is_true() and "'cp' went unused" in found.notes
    with pytest.raises(sn.InputError, match="'cp' may be rain"):
        Read(TRUTH[["tas"]].assign(cp=convective))
    table = pd.DataFrame({"date": TRUTH.time, "location": "A", "temperature": HEAT})
    assert "without it" in Read(table).doubts
    mixed = pd.concat([table, table.assign(location="B", rainfall=RAIN * DAYS.values)])
    with open_source(mixed, ("temperature", "rainfall"), "error", {}) as found:
        assert any(CHECK in note and "no rainfall (A)" in note for note in found.notes)


def test_long_gaps_follow_fill_gaps():
    holed = TRUTH.drop_isel(time=[4, 5, 6])
    with pytest.raises(sn.InputError, match=r"2018-05-01 to 2018-07-31.*--fill-gaps mean-year"):
        Read(holed)
    assert Read(holed, "mean-year").is_true()
    one = TRUTH.copy(deep=True)
    one.pr[4:7, 0, 1] = np.nan
    assert [*Read(one).reasons] == [1] and "--fill-gaps" in Read(one).reasons[1]
    assert Read(one, "mean-year").is_true()


def test_months_dated_by_their_ends():
    late = TRUTH.assign_coords(time=pd.date_range("2018-02-01", periods=24, freq="MS"))
    assert "--date-marks end" in Read(late).doubts
    assert Read(late, date_marks="end").is_true()
    ends = TRUTH.assign_coords(time=pd.date_range("2018-01-31", periods=24, freq="ME"))
    assert Read(ends).is_true() and Read(ends, date_marks="end").is_true()


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "all_leap"])
@pytest.mark.parametrize("step", ["D", "MS"])
def test_the_calendars_of_models(calendar, step, tmp_path):
    times = xr.date_range("2018-01-01", "2020-01-01", freq=step, calendar=calendar)[:-1]
    months = [12 * (t.year - 2018) + t.month - 1 for t in times]
    data = TRUTH.isel(time=months).assign_coords(time=times)
    data.to_netcdf(tmp_path / "a.nc")
    assert Read(data).is_true() and Read(tmp_path / "a.nc").is_true()


def test_other_axes_of_time():
    numbers = TRUTH.time.dt.strftime("%Y%m%d").astype(int).values
    assert Read(TRUTH.assign_coords(time=numbers).rename(time="date")).is_true()
    assert Read(TRUTH.isel(time=slice(None, None, -1))).is_true()
    assert Read([TRUTH.isel(time=k) for k in range(24)]).is_true()
    assert Read(TRUTH.isel(time=slice(6, 18))).is_true()
    twelfths = ("time", 730.5 * np.arange(12), {"units": "hours since 0000-01-01"})
    assert Read(TRUTH.isel(time=slice(12)).assign_coords(time=twelfths)).is_true()
    by_day = Read(finer("D").groupby("time.dayofyear").mean())
    assert by_day.values["rainfall"][0] == pytest.approx(np.repeat(RAIN, DAYS)[:365])
    with pytest.raises(sn.InputError, match="a month or less"):
        Read(TRUTH.isel(time=slice(None, None, 3)))
    with pytest.raises(sn.InputError, match="two axes of time"):
        Read(TRUTH.expand_dims(step=[6, 12]))


def test_dekads_are_totals_over_their_own_lengths():
    daily = finer("D")
    starts = daily.time[daily.time.dt.day.isin([1, 11, 21])]
    lengths = np.diff(starts, append=np.datetime64("2020-01-01")) / np.timedelta64(1, "D")
    totals = (daily.pr.sel(time=starts) * xr.DataArray(lengths, dims="time")).rename("precip")
    assert Read([TRUTH.tas, totals.assign_attrs(units="mm")]).is_true()


def test_hours_are_reduced_to_days():
    hourly = finer("h")
    hourly["tas"] = hourly.tas + 5 * np.sin(2 * np.pi * hourly.time.dt.hour / 24)
    era5 = rain(hourly, hourly.pr / 24e3, "tp", units="m")
    assert Read(era5).is_true()
    sparse = era5.isel(time=slice(None, None, 6))
    with pytest.raises(sn.InputError, match="--rainfall-unit m/hour"):
        Read(sparse)
    assert Read(sparse, rainfall_unit="m/hour").is_true()
    with pytest.raises(sn.InputError, match="unevenly"):
        Read(era5.sel(time=era5.time.dt.hour.isin([9, 12, 15])))
    running = era5.tp.values.reshape(-1, 24, 2, 2).cumsum(1).reshape(-1, 2, 2)
    land = era5.tp.copy(data=running).assign_coords(time=era5.time + np.timedelta64(1, "h"))
    assert Read([era5.tas, land]).is_true()


def test_variables_in_separate_files(tmp_path):
    slope = xr.DataArray([[1, 2], [3, 4]], dims=("lat", "lon"))
    heat = TRUTH.tas.assign_coords(lon=[-0.1, 0.1]).expand_dims(height=[2.0])
    wet = (finer("D").pr * slope).assign_coords(lon=np.float32([359.9, 0.1]))
    wet = wet.rename(lat="latitude", lon="longitude", time="valid_time").rename("pr")
    wet = wet.assign_attrs(units="mm/day").sortby(["latitude", "longitude"]).T
    heat.to_netcdf(tmp_path / "heat.nc")
    for year in ("2018", "2019"):
        wet.sel(valid_time=year).to_netcdf(tmp_path / f"rain{year}.nc")
    (tmp_path / "rain2019.nc.gz").write_bytes(
        gzip.compress((tmp_path / "rain2019.nc").read_bytes())
    )
    (tmp_path / "rain2019.nc").unlink()
    files = sorted(tmp_path.iterdir())
    (tmp_path / "zips").mkdir()
    with zipfile.ZipFile(tmp_path / "zips/download.nc", "w") as archive:
        for file in files:
            archive.write(file, f"data/{file.name}")
    for source in (files, tmp_path, tmp_path / "zips/download.nc", [heat, wet]):
        found = Read(source)
        assert found.shape == (2, 2) and found.values["temperature"][3] == pytest.approx(HEAT)
        assert found.values["rainfall"] == pytest.approx(np.outer([1, 2, 3, 4], RAIN))
    merged = xr.merge([TRUTH.tas, finer("D").pr], join="outer")
    assert Read(merged).is_true()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (TRUTH.pr.assign_coords(lat=[-14.25, -15.25]), "different cells"),
        (TRUTH.pr.expand_dims(number=[0, 1]), "do not share the axes number"),
        (TRUTH.pr.isel(time=slice(8)), "a whole year"),
        (TRUTH, "more than one value for 2018-01-01"),
        (pd.DataFrame(), "give it alone"),
        ("absent.nc", "no file absent.nc"),
    ],
)
def test_files_that_do_not_go_together(other, message):
    with pytest.raises(sn.InputError, match=message):
        Read([TRUTH.tas, other])


def test_files_that_cannot_be_read(tmp_path):
    for name, content, message in [
        ("a.nc", (GRIDS / "truth.nc").read_bytes()[:2000], "download is whole"),
        ("b.nc", b"PK\x03\x04 cut short", "download is whole"),
        ("c", b"GRIB", "as NetCDF"),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(sn.InputError, match=message):
            Read(tmp_path / name)
