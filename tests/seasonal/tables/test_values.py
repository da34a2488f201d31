"""Which columns are chosen, and how their values and units are read."""

import warnings

import numpy as np
import pandas as pd
import pytest

from seasonal.errors import InputError
from seasonal.tables import inspect_table, read_cases, read_pair, read_weather


def monthly(header, *rows):
    return f"month,{header}\n" + "".join(f"2021-{i + 1:02},{row}\n" for i, row in enumerate(rows))


@pytest.mark.parametrize(
    "header",
    [
        "Cases,Population,Mean temperature,Rainfall",
        "Nombre de cas,Habitants,Température moyenne (°C),Pluviométrie (mm)",
        "Casos confirmados,População,Temperatura média,Chuva",
        "casos,población,temp_media,precipitación_mm",
        "malariaCases,totalPop,T2M,PRCP",
        "I_h,pop,tavg,precip",
    ],
)
def test_names_in_four_languages(understood, header):
    rows = understood(monthly(header, "3,900,21.5,62", "4,900,22,56"))
    assert rows[0] == ",2021-01-01,2021-02-01,3,900,21.5,2"


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("deaths,cases,cases per 1000,tested", ["1,5,0.1,9", "1,7,0.2,9"]),
        ("severe_cases,cases", ["1,5", "2,7"]),
        ("pf_cases,pv_cases,total_cases", ["2,3,5", "3,4,7"]),
        ("pf_cases,pv_cases,Total", ["2,3,5", "3,4,7"]),
        ("total_cases,new_cases", ["25,5", "32,7"]),
        ("cumulative cases,weekly cases", ["25,5", "32,7"]),
        ("humidity,fevers", ["80,5", "70,7"]),
    ],
)
def test_the_clear_column_of_cases(write, header, rows):
    assert read_cases(write(monthly(header, *rows))).values.tolist() == [5, 7]


@pytest.mark.parametrize(
    "header",
    [
        "suspected,confirmed",
        "total_suspected_cases,confirmed_cases",
        "Malaria cases <5,Malaria cases >5",
        "Cases male,Cases female",
        "foo,bar",
    ],
)
def test_several_candidates_for_cases_need_a_choice(refusal, write, header):
    text = monthly(header, "9,2", "8,")
    assert "--cases-column" in refusal(text)
    added = read_cases(write(text), cases_column=header.replace(",", "+"))
    np.testing.assert_array_equal(added.values, [11, np.nan])


def test_missing_and_censored_counts(write):
    cells = ["", "NA", "n/d", "-", "-999", "#N/A", "<5", "≤5", "1-4", "0", "9999"]
    cases = read_cases(write(monthly("cases", *cells)))
    np.testing.assert_array_equal(cases.values, [np.nan] * 9 + [0, 9999])
    np.testing.assert_array_equal(cases.censored, [np.nan] * 6 + [4, 5, 4, np.nan, np.nan])


def test_daily_prevalence_keeps_every_digit(write):
    cases = read_cases(write("date,I_h\n2020-01-01,1.234\n2020-01-02,1.2345678901234567e-05\n"))
    assert cases.values.tolist() == [1.234, 1.2345678901234567e-05]


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("temp", ["293.15", "298.15"], {}),
        ("temp", ["68", "77"], {}),
        ("temp_f", ["68", "77"], {}),
        ("Temperature [K]", ["293.15", "298.15"], {}),
        ("temp", ["200", "250"], {"temperature_unit": "0.1C"}),
        ("tmin,tmax", ["15,25", "20,30"], {}),
        ("T min (°F),T max (°F),dew point", ["59,77,1", "68,86,1"], {}),
        ("soil temp,air temp", ["1,20", "2,25"], {}),
        ("a,b", ["15,25", "20,30"], {"temperature_column": "a,b"}),
    ],
)
def test_temperature_units(write, header, rows, options):
    weather = read_weather(write(monthly(header, *rows)), **options)
    np.testing.assert_allclose(weather.temperature, [20, 25])


@pytest.mark.parametrize(
    ("header", "cell", "options", "expected"),
    [
        ("rain", 62, {}, 2),
        ("rain (mm/month)", 62, {}, 2),
        ("rain (mm/day)", 62, {}, 62),
        ("rainfall_mm_per_day", 62, {}, 62),
        ("mean daily rainfall", 62, {}, 62),
        ("Rainfall in mm", 62, {}, 2),
        ("precip_in", 3.1, {}, 2.54),
        ("precipitation (m)", 0.062, {}, 2),
        ("pr (kg m-2 s-1)", 1e-5, {}, 0.864),
        ("rain", 62, {"rainfall_unit": "mm/day"}, 62),
        ("rain (mm)", 3.1, {"rainfall_unit": "inches"}, 2.54),
        ("rain", "T", {}, 0),
    ],
)
def test_rainfall_units(write, header, cell, options, expected):
    weather = read_weather(write(monthly(header, cell, cell)), **options)
    assert weather.rainfall[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("tmax", ["30", "31"], "--temperature-column"),
        ("temp_north,temp_south", ["20,21", "20,21"], "--temperature-column"),
        ("temp", ["245", "251"], "--temperature-unit"),
        ("temp (C)", ["20", "293"], "Row 3"),
        ("temp", ["20", "21", "22", "230"], "Row 5"),
        ("rain", ["0.05", "0.11", "0.2"], "--rainfall-unit"),
        ("temp,rain", ["68,3.1", "77,4.2"], "--rainfall-unit"),
        ("rain", ["20", "-5"], "negative"),
    ],
)
def test_doubtful_weather_is_refused_even_beside_cases(refusal, write, header, rows, message):
    text = monthly(f"cases,{header}", *(f"1,{row}" for row in rows))
    assert message in refusal(text)
    assert (
        read_cases(write(text), temperature_column="none", rainfall_column="none").weather is None
    )


def test_unknown_names_offer_the_nearest(refusal):
    text = monthly("district,cases", "Alto,1", "Alto,2")
    assert "Did you mean 'cases'" in refusal(text, cases_column="csaes")
    assert "Did you mean 'Alto'" in refusal(text, location="Altu")
    assert "Did you mean 'weeks'" in refusal(text, week="iso")
    assert "--rainfall-unit" in refusal(text, rainfall_unit="buckets")


def test_one_set_of_options_serves_two_files(write):
    text = "onset;report date;place;cases;tmax\n01/02/2020;05/05/2020;Équateur;1.200;30\n"
    text += "01/03/2020;06/06/2020;Équateur;1.300;31\n"
    cases = write(text.encode("cp1252"), "cases.csv")
    climate = write("date,air (°C)\n02/12/2020,21.5\n02/13/2020,22.5\n", "climate.csv")
    options = {
        "time_column": "onset",
        "temperature_column": "air (°C)",
        "location": "equateur",
        "day_first": True,
        "separator": ";",
        "decimal": ",",
        "encoding": "cp1252",
    }
    counts, weather = read_pair(cases, climate, **options)
    assert (counts.values.tolist(), str(counts.start[1])) == ([1200, 1300], "2020-03-01")
    assert (weather.temperature.tolist(), str(weather.start[0])) == ([21.5, 22.5], "2020-02-12")
    for option in ("time_column", "location_column", "cases_column", "rainfall_column", "sheet"):
        with pytest.raises(InputError, match="--" + option.replace("_", "-")):
            read_pair(cases, climate, **options | {option: "absent"})


def test_describe_shows_choices_and_gaps(write):
    text = "month,cases,temp\n2021-01,1,68\n2021-02,,70\n2021-05,3,71\n"
    lines = dict(inspect_table(write(text)).describe())
    assert lines["Temperature"] == "'temp', in F"
    assert lines["Calendar"] == "months"
    assert lines["Span"] == "2021-01-01 to 2021-05-31; 3 rows"
    assert "2021-03-01 to 2021-04-30" in lines["Gaps"] and "no cases in 1 row" in lines["Gaps"]


def test_a_parasite_rate_is_not_taken_for_rain(write):
    path = write(monthly("cases,PR", "5,31", "7,28"))
    assert read_cases(path).weather is None
    assert read_cases(path, rainfall_column="PR").weather.rainfall.tolist() == [1, 1]


def test_weekly_counts_merged_into_daily_weather_are_not_read_as_days(refusal, write):
    text = "date,cases,temp\n" + "".join(
        f"2021-01-{day:02},{'' if day % 7 else 40},20\n" for day in range(1, 32)
    )
    assert "once a week" in refusal(text)
    assert len(read_weather(write(text))) == 31


@pytest.mark.parametrize(
    ("cases", "others", "named"),
    [
        ("cases_u5", "pop_u5", "--population-column pop_u5"),
        ("cases female", "population female", "--population-column 'population female'"),
        ("cases_ov5", "pop_u5", "Name their own"),
        ("confirmed cases", "pop_u5", None),
    ],
)
def test_one_groups_cases_are_not_paired_with_everyone_in_silence(cases, others, named):
    months = [f"2020-{month:02}" for month in range(1, 13)]
    table = pd.DataFrame({"month": months, cases: range(12), "population": 900, others: 200})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_cases(table, cases_column=cases)
        read_cases(table, cases_column=cases, population_column=others)
    assert [named in str(each.message) for each in caught] == [True] * bool(named)
