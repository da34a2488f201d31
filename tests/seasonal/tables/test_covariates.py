"""Drivers other than temperature and rainfall: the record, the reader, and two files joined."""

import calendar
import pickle

import numpy as np
import pandas as pd
import pytest

from seasonal.errors import InputError
from seasonal.tables import Weather, inspect_table, read_cases, read_pair, read_weather
from seasonal.tables.options import ReadOptions
from seasonal.tables.writing import csv_text

NAN = np.nan
same = np.testing.assert_array_equal


def monthly(header, *rows):
    return f"month,{header}\n" + "".join(f"2021-{i + 1:02},{row}\n" for i, row in enumerate(rows))


def daily(values, **others):
    start = np.datetime64("2021-01-01") + np.arange(len(values))
    return Weather(start, start + 1, covariates={"index": values}, **others)


def test_covariates_follow_their_rows():
    weather = Weather(
        ["2021-01-02", "2021-01-01", "2021-01-01"],
        ["2021-01-03", "2021-01-02", "2021-01-02"],
        rainfall=[1, 2, 3],
        location=["A", "B", "A"],
        covariates={"index": [-1, -2, None]},
    )
    assert list(weather.variables) == ["rainfall", "index"]
    same(pickle.loads(pickle.dumps(weather)).covariates["index"], [NAN, -1, -2])
    same(weather.select("b").covariates["index"], [-2])
    same(weather.before("2021-01-02").covariates["index"], [NAN, -2])
    same(weather.between("2021-01-02", "2021-02-01").covariates["index"], [-1])
    assert list(weather.to_frame())[-2:] == ["rainfall", "index"]


def test_gaps_are_filled_by_the_rules_for_temperature():
    same(daily([NAN, -3, NAN, 1]).filled().covariates["index"], [-3, -1, 1])
    with pytest.raises(InputError, match="The index is missing from 2021-01-02 to 2021-02-02"):
        daily([1, *[NAN] * 32, 1]).filled()
    with pytest.raises(InputError, match="covariate 'index' has no values"):
        daily([NAN, NAN], temperature=[20, 21]).filled()


@pytest.mark.parametrize(
    ("covariates", "words"),
    [({"rainfall": [1]}, "not a covariate"), ({"a": [1, 2]}, "shape"), ({"a": [np.inf]}, "infin")],
)
def test_a_faulty_record(covariates, words):
    with pytest.raises(InputError, match=words):
        Weather(["2021-01-01"], ["2021-01-02"], covariates=covariates)


def test_the_option():
    assert ReadOptions(covariates="a, b").covariates == ("a, b",)
    assert ReadOptions(covariates=["a", "n=b", "a"]).covariates == ("a", "n=b")
    assert ReadOptions(covariates=[]).covariates is None
    for given, words in [
        ("Rainfall", "--rainfall-column 'Rainfall'"),
        ("temperature=lst", "--temperature-column 'lst'"),
        (["n=a", "n=b"], "two columns"),
        ("n=", "NAME=COLUMN"),
        (3, "NAME=COLUMN"),
    ]:
        with pytest.raises(InputError, match=words):
            ReadOptions(covariates=given)


def test_names_and_cells(write):
    text = monthly("cases,Humidité,Net use,IRS (1=yes)", "3,-1.5,45%,Yes", "4,,7.5 %,false")
    found = inspect_table(write(text), covariates=["irs (1=yes)", "humidite", "nets=net_use"])
    assert csv_text(found.to_frame()).splitlines() == [
        "location,start,end,cases,population,temperature,rainfall,irs (1=yes),humidite,nets",
        ",2021-01-01,2021-02-01,3,,,,1,-1.5,45",
        ",2021-02-01,2021-03-01,4,,,,0,,7.5",
    ]
    assert found.cases.notes == ("Read '45%' in 'Net use' as 45, and so on.",)
    assert ("Covariate", "nets: 'Net use', as written") in found.describe()
    assert ("Gaps", "no humidite in 1 row(s), first 2021-02-01") in found.describe()


@pytest.mark.parametrize(
    "name", ["imported cases", "population", "temp", "precip", "district", "nets in month", "HR"]
)
def test_a_covariate_has_no_other_role(understood, name):
    rows = understood(monthly(f"malaria,{name}", "3,2010", "4,2020"), covariates=name)
    assert rows == [",2021-01-01,2021-02-01,3,,,,2010", ",2021-02-01,2021-03-01,4,,,,2020"]


def test_the_year_may_be_a_trend(understood):
    rows = understood("year,month,cases\n2020,12,3\n2021,1,4\n", covariates="year")
    assert rows[1] == ",2021-01-01,2021-02-01,4,,,,2021"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ((1003, 999, 1010), [1003, 999, 1010]),
        ((60, 999, -99), [60, NAN, NAN]),
        ((-120, -99, -9999), [-120, -99, NAN]),
    ],
)
def test_a_missing_code_is_one_only_far_from_the_values(write, cells, expected):
    weather = read_weather(write(monthly("level", *cells)), covariates="level")
    same(weather.covariates["level"], expected)
    assert weather.notes


@pytest.mark.parametrize(
    ("cells", "options", "words"),
    [
        (("1", "2"), {"covariates": "net"}, "Did you mean 'nets'? Choose from: month, cases, nets"),
        (("", "NA"), {}, "'nets' has no values"),
        (("1", "some"), {}, "Row 3, column 'nets': 'some' is not a number"),
        (("45%", "0.5"), {}, "Row 3, column 'nets': '0.5' may be a fraction"),
        (("1", "2"), {"rainfall_column": "nets"}, "Both --rainfall-column and --covariate"),
    ],
)
def test_refusals(refusal, cells, options, words):
    text = monthly("cases,nets", *(f"3,{cell}" for cell in cells))
    assert words in refusal(text, **{"covariates": "nets", **options})


def test_hours_and_normals(write):
    hours = pd.date_range("2021-01-01", periods=48, freq="h")
    weather = read_weather(pd.DataFrame({"rh": np.arange(48)}, hours), covariates="rh")
    same(weather.covariates["rh"], [11.5, 35.5])
    text = "month,rh\n" + "".join(f"{m},{'' if m == 2 else m}\n" for m in range(1, 13))
    normals = read_weather(write(text), covariates="rh").filled()
    assert normals.normals and normals.covariates["rh"].tolist() == list(range(1, 13))


@pytest.mark.parametrize(
    "text",
    [
        "Data,Period,Value\nMalaria cases,202101,3\nNets,202101,40\n"
        "Malaria cases,202102,4\nNets,202102,50\n",
        "Data,Period,Value,Nets\nDeaths,202101,0,\nMalaria cases,202101,3,40\n"
        "Malaria cases,202102,4,50\nDeaths,202102,1,50\n",
        "month,Abim,Agago,Amuru,Nets\n2021-01,3,1,1,40\n2021-02,4,1,1,50\n",
    ],
)
def test_other_layouts(write, text):
    cases = read_cases(write(text), covariates="nets")
    assert cases.locations in ((), ("Abim", "Agago", "Amuru"))
    assert cases.to_frame()[["cases", "nets"]][:2].to_numpy().tolist() == [[3, 40], [4, 50]]


def test_the_understood_table_reads_back_and_rain_keeps_its_unit(write):
    text = "start,end,rainfall,rh\n2021-01-01,2021-02-01,62,5\n2021-02-01,2021-03-01,28,6\n"
    first = read_weather(write(text), covariates="rh")
    again = write(csv_text(first.to_frame()), "again.csv")
    for weather in (first, read_weather(again), read_weather(again, covariates="rh")):
        same(weather.rainfall, [2, 1])


CASES = "month,district,cases,nets\n2021-01,São Tomé,3,40\n2021-02,São Tomé,4,50\n2021-01,B,5,60\n"


def test_a_pair_is_joined_by_location(write):
    text = "date,district,temp,rh\n" + "".join(
        f"{day},{place},{20 + i},{70 + i}\n"
        for place in ("sao tome", "C")
        for i, day in enumerate(["2021-01-31", "2021-02-01"])
    )
    cases, weather = read_pair(write(CASES), write(text, "w.csv"), covariates=["nets", "rh"])
    assert cases.weather is None and cases.values.tolist() == [5, 3, 4]
    assert csv_text(weather.to_frame()).splitlines()[1:] == [
        "C,2021-01-31,2021-02-01,,,20,,70,",
        "C,2021-02-01,2021-02-02,,,21,,71,",
        "São Tomé,2021-01-01,2021-01-31,,,,,,40",
        "São Tomé,2021-01-31,2021-02-01,,,20,,70,40",
        "São Tomé,2021-02-01,2021-02-02,,,21,,71,50",
        "São Tomé,2021-02-02,2021-03-01,,,,,,50",
    ]
    with pytest.raises(InputError, match=r"neither file.*cases, nets.*temp, rh"):
        read_pair(write(CASES), write(text, "w.csv"), covariates="wind")


def test_a_pair_with_normals_or_with_the_covariate_twice(write):
    text = "month,temp\n" + "".join(f"{calendar.month_abbr[m]},{m}\n" for m in range(1, 13))
    _, weather = read_pair(write(CASES), write(text, "w.csv"), covariates="nets")
    assert not weather.normals and weather.locations == ("B", "São Tomé")
    same(weather.select("sao tome").temperature, [1, 2])
    _, weather = read_pair(write(CASES), write(monthly("nets", 1, 2), "w.csv"), covariates="nets")
    same(weather.covariates["nets"], [1, 2])
    assert "Both files" in weather.notes[-1]


@pytest.mark.parametrize("seed", range(10))
def test_joined_values_hold_on_every_day_of_their_own_period(seed):
    rng = np.random.default_rng(seed)

    def periods(name):
        edges = np.datetime64("2021-01-01") + np.cumsum(rng.integers(1, 20, 12))
        frame = pd.DataFrame({"start": edges[:-1], "end": edges[1:], name: rng.normal(size=11)})
        return frame.drop(index=rng.integers(11))

    def by_day(frame, name):
        rows = frame.dropna(subset=name)[["start", "end", name]].itertuples(index=False)
        return {day: v for a, b, v in rows for day in pd.date_range(a, b, inclusive="left")}

    cases, climate = periods("nets").assign(cases=1), periods("temperature")
    joined = read_pair(cases, climate, covariates="nets")[1].to_frame()
    assert by_day(joined, "nets") == by_day(cases, "nets")
    assert by_day(joined, "temperature") == by_day(climate, "temperature")
