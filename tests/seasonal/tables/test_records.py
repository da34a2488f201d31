"""Cases and Weather built directly, gap filling, and safe output."""

import csv
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from seasonal.errors import InputError
from seasonal.tables import Cases, Weather, example_path, read_cases
from seasonal.tables.writing import csv_text, safe_name

START, END = ["2020-02-01", "2020-01-01"], ["2020-03-01", "2020-02-01"]


def daily(temperature=None, rainfall=None):
    count = len(rainfall if temperature is None else temperature)
    edges = pd.date_range("2021-01-01", periods=count + 1)
    return Weather(edges[:-1], edges[1:], temperature, rainfall)


def test_rows_are_sorted_and_selected_with_their_weather():
    places = ["São Tomé", "São Tomé", "Alto", "Alto"]
    weather = Weather(START * 2, END * 2, [22, 21, 24, 23], location=places)
    cases = Cases(START * 2, END * 2, [2, 1, None, 3], location=places, weather=weather)
    assert cases.locations == tuple(cases.split()) == ("Alto", "São Tomé")
    np.testing.assert_array_equal(cases.values, [3, np.nan, 1, 2])
    early = cases.select(" sao  TOME").before("2020-02-29")
    assert (early.values.tolist(), early.weather.temperature.tolist()) == ([1], [21])
    assert early.locations == ("São Tomé",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((START, END, [1]), "one value for each"),
        ((START, END, [1, -1]), "negative"),
        ((START, END, [1, np.inf]), "infinite"),
        ((START, END, [1, "many"]), "numbers"),
        ((START, START, [1, 2]), "exclusive"),
        ((START, ["2020-03-01"] * 2, [1, 2]), "overlaps"),
        (([0, 7], [7, 14], [1, 2]), "dates"),
        ((["soon", "later"], END, [1, 2]), "dates"),
    ],
)
def test_bad_records(arguments, message):
    with pytest.raises(InputError, match=message):
        Cases(*arguments)


def test_the_frame_averages_weather_over_each_period():
    cases = Cases(["2021-01-01", "2021-01-03"], ["2021-01-03", "2021-01-05"], [1, 2])
    frame = Cases(cases.start, cases.end, cases.values, weather=daily([10, 20, 30])).to_frame()
    np.testing.assert_array_equal(frame["temperature"], [15, np.nan])


def test_short_gaps_are_filled_and_reported():
    weather = daily([np.nan, 10, np.nan, np.nan, 16, np.nan]).filled()
    assert (str(weather.start[0]), weather.temperature.tolist()) == ("2021-01-02", [10, 12, 14, 16])
    assert "2021-01-03 to 2021-01-04" in weather.notes[0]


def test_one_storm_does_not_flood_the_gap_beside_it():
    rain = daily(rainfall=[0, 0, 0, 80, *[np.nan] * 4, 0, 0, 0, 0]).filled().rainfall
    assert rain[4:8].tolist() == [16, 12, 8, 4]


def test_absent_months_become_calendar_months():
    weather = Weather(["2020-01-01", "2020-04-01"], ["2020-02-01", "2020-05-01"], [10, 16]).filled()
    assert (weather.end - weather.start).astype(int).tolist() == [31, 29, 31, 30]
    np.testing.assert_allclose(weather.temperature, [10, 12, 14, 16], atol=0.03)


def test_long_gaps_need_the_mean_year_unless_they_are_elsewhere():
    truth = 20 + 5 * np.sin(2 * np.pi * np.arange(1095) / 365)
    weather = daily(np.where((np.arange(1095) >= 400) & (np.arange(1095) < 500), np.nan, truth))
    with pytest.raises(InputError, match=r"2022-02-05 to 2022-05-15.*--fill-gaps mean-year"):
        weather.filled()
    np.testing.assert_allclose(weather.filled("mean-year").temperature, truth)
    assert len(weather.between("2023-01-01", "2023-02-01").filled()) == 31
    assert len(weather.before("2022-03-01").filled()) == 400
    with pytest.raises(InputError, match="no mean year"):
        weather.between("2022-01-01", "2022-12-31").filled("mean-year")


def test_normals_hold_for_any_year_and_fill_round_the_year():
    edges = np.arange("2001-01", "2002-02", dtype="datetime64[M]")
    normals = Weather(edges[:-1], edges[1:], [np.nan, *range(2, 13)], normals=True)
    assert (
        normals.between("2020-01-01", "2020-02-01").before("1990-01-01").filled().temperature[0]
        == 7
    )


def test_formulas_are_neutralised_and_read_back(write):
    names = ["=1+1", "+x", "-x", "@SUM(A1)", "'=y", 'a,"b"']
    cases = Cases(START[:1] * 6, END[:1] * 6, [0.1 + 0.2] * 6, location=names)
    text = csv_text(cases.to_frame())
    assert not any(row[0][0] in "=+-@" for row in csv.reader(io.StringIO(text)))
    pd.testing.assert_frame_equal(read_cases(write(text)).to_frame(), cases.to_frame())


def test_csv_numbers_dates_and_headers():
    frame = pd.DataFrame(
        {"=a": [-2.0, np.nan], "d": pd.to_datetime(["2020-01-31", None]), "n": [-1, 2]}
    )
    assert csv_text(frame) == "'=a,d,n\n-2,2020-01-31,-1\n,,2\n"


def test_safe_names():
    names = [
        "Phalombe",
        "phalombe",
        "PHALOMBE",
        "../x",
        "..",
        "",
        "a/b",
        "a\\b",
        "Con",
        "é",
        "x" * 999,
    ]
    safe = [safe_name(name) for name in names]
    assert safe[0] == "Phalombe" and "Con" not in safe
    assert len({name.casefold() for name in safe}) == len(names)
    assert all(name.replace("-", "_").isidentifier() and len(name) < 80 for name in safe)


def test_examples_do_not_depend_on_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert example_path("malawi").is_file()
    with pytest.raises(InputError, match="Did you mean 'malawi'"):
        example_path("../malawi")


def test_pandas_loads_only_on_reading_and_jax_never():
    code = (
        "import sys, seasonal.tables as t; assert 'pandas' not in sys.modules;"
        "t.read_cases(t.example_path('malawi')); assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
