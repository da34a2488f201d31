"""Grids, pivots, stacked exports and the layouts of weather services."""

import numpy as np
import pytest

from seasonal.tables import example_path, read_cases, read_weather

MONTHS = "JAN,FEB,MAR,APR,MAY,JUN,JUL,AUG,SEP,OCT,NOV,DEC"
TWO_PLACES = [
    "Alto,2023-01-01,2023-02-01,5,,,",
    "Alto,2023-02-01,2023-03-01,6,,,",
    "Baixo,2023-01-01,2023-02-01,7,,,",
    "Baixo,2023-02-01,2023-03-01,,,,",
]
LAYOUTS = {
    "places across": "periodid,periodname,periodcode,perioddescription,"
    "Malaria cases Alto,Malaria cases Baixo\n202301,January 2023,202301,,5,7\n"
    "202302,February 2023,202302,,6,\n",
    "bare places across": "periodname,Alto,Baixo,Total\nJanuary 2023,5,7,12\nFebruary 2023,6,,6\n",
    "periods across": "organisationunitid,organisationunitname,January 2023,February 2023,Total\n"
    "aB3,Alto,5,6,11\ncD4,Baixo,7,,7\n,Total,12,6,18\n",
    "indicator and period across": "organisationunitname,Malaria cases January 2023,"
    "Malaria cases February 2023\nAlto,5,6\nBaixo,7,\n",
    "stacked": "Data,Period,Organisation unit,Value,Numerator\nMalaria cases,202301,Alto,5,\n"
    "Malaria cases,202302,Alto,6,\nMalaria cases,202301,Baixo,7,\nMalaria deaths,202302,Baixo,1,\n",
    "data values": "dataelement,period,orgunit,catoptcombo,attroptcombo,value,user,lastupdated\n"
    + "".join(
        f"fbfJHSPpUQD,{row[:-1]}Hll,Hll,{value},admin,2024-05-0{i + 1}\n"
        for i, (row, value) in enumerate(
            [
                ("202301,Alto,,", 5),
                ("202302,Alto,,", 6),
                ("202301,Baixo,,", 7),
                ("202302,Baixo,,", ""),
            ]
        )
    ),
    "a finer and a coarser place": "country,district,month,cases\nX,Alto,2023-01,5\n"
    "X,ALTO,2023-02,6\nX,Baixo,2023-01,7\nX,Baixo,2023-02,NA\n",
    "totals over sex": "district,month,sex,cases\nAlto,2023-01,F,2\nAlto,2023-01,M,3\n"
    "Alto,2023-01,Total,5\nAlto,2023-02,Total,6\nBaixo,2023-01,Total,7\nBaixo,2023-02,Total,\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_of_cases(understood, name):
    assert understood(LAYOUTS[name]) == TWO_PLACES


def test_one_column_of_a_pivot_by_place_or_by_name(write):
    path = write(LAYOUTS["places across"])
    assert read_cases(path, location="alto").values.tolist() == [5, 6]
    assert read_cases(path, cases_column="Malaria cases Alto").values.tolist() == [5, 6]


def test_the_malawi_example():
    cases = read_cases(example_path("malawi"))
    assert cases.locations == ("Chikwawa", "Dedza", "Phalombe")
    assert (len(cases), cases.values[0], cases.population[0]) == (288, 9716, 538732)
    assert cases.weather.rainfall[0] == 551.4 / 31


def test_year_by_month_grids_either_way_round(understood):
    across = f"Year,{MONTHS},Total\n2020,{','.join('123456789123')},51\n2021,4,5,,,,,,,,,,,9\n"
    cells = [row.split(",") for row in across.splitlines()]
    down = "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))
    rows = understood(across)
    assert (len(rows), rows[-1]) == (14, ",2021-02-01,2021-03-01,5,,,")
    assert understood(down) == rows


def test_a_title_says_what_a_grid_holds(understood):
    text = f"Monthly rainfall (inches)\nYear,{MONTHS}\n2021{',3.1' * 12}\n"
    assert understood(text)[0] == ",2021-01-01,2021-02-01,,,,2.54"


def test_a_week_by_year_grid_has_week_53_only_in_some_years(understood):
    rows = understood("week,2019,2020\n" + "".join(f"{w},1,2\n" for w in range(1, 53)) + "53,,3\n")
    assert (len(rows), rows[-1]) == (105, ",2020-12-28,2021-01-04,3,,,")


def test_districts_of_one_name_are_kept_apart(write):
    rows = [
        f"{p},{m},1\n" for p in ("N,Alto", "S,Alto", "S,Rio", "S,Vale") for m in (202301, 202302)
    ]
    cases = read_cases(write("province,district,period,cases\n" + "".join(rows)))
    assert cases.locations == ("Alto (N)", "Alto (S)", "Rio", "Vale")


def test_a_breakdown_with_no_total_names_its_column(refusal, understood):
    text = "month,sex,cases\n2023-01,F,1\n2023-01,M,2\n2023-02,F,3\n2023-02,M,4\n"
    assert "--location-column 'sex'" in refusal(text)
    assert len(understood(text, location_column="sex")) == 4


def test_normals_for_several_places(write):
    rows = [f"{place},{m},{m + 10},62\n" for place in "BA" for m in range(12, 0, -1)]
    weather = read_weather(write("location,month,temperature,rainfall\n" + "".join(rows)))
    assert weather.normals and weather.locations == ("A", "B")
    assert weather.select("b").temperature.tolist() == list(range(11, 23))
    assert weather.rainfall[:2].tolist() == [2, 62 / 28]


def power(unit, table):
    return (
        "-BEGIN HEADER-\nNASA/POWER Source Native Resolution Data\nParameter(s): \n"
        "T2M             MERRA-2 Temperature at 2 Meters (C) \n"
        f"PRECTOTCORR     MERRA-2 Precipitation Corrected ({unit}) \n-END HEADER-\n{table}"
    )


def test_nasa_power_monthly_rain_is_already_daily(understood):
    table = (
        f"PARAMETER,YEAR,{MONTHS},ANN\nPRECTOTCORR,2020{',4.5' * 13}\nT2M,2020,-999{',20' * 12}\n"
    )
    rows = understood(power("mm/day", table))
    assert rows[:2] == [",2020-01-01,2020-02-01,,,,4.5", ",2020-02-01,2020-03-01,,,20,4.5"]
    assert len(rows) == 12


@pytest.mark.parametrize(("unit", "rain"), [("mm/hour", 12), ("mm/day", 0.5)])
def test_nasa_power_hourly_follows_its_header(understood, unit, rain):
    table = "YEAR,MO,DY,HR,T2M,PRECTOTCORR\n" + "".join(f"2020,3,1,{h},20,0.5\n" for h in range(24))
    assert understood(power(unit, table)) == [f",2020-03-01,2020-03-02,,,20,{rain}"]


def test_nasa_power_regions_have_a_location_for_each_point(write):
    rows = [f"{lat},35.25,2020,{day},2{day}.5\n" for lat in (-15.25, -15.75) for day in (1, 2)]
    weather = read_weather(write(power("mm/day", "LAT,LON,YEAR,DOY,T2M\n" + "".join(rows))))
    assert weather.locations == ("-15.25 / 35.25", "-15.75 / 35.25")


METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "-15.8,35.0,1000.0,7200,Africa/Blantyre,CAT\n\n"
)
GHCN = '"STATION","NAME","DATE","PRCP","TMAX","TMIN"\n' + "".join(
    f'"MI000067693","CHILEKA, MI","2020-03-0{day}",{{}}\n' for day in (1, 2)
)
SERVICES = {
    "Open-Meteo": METEO + "time,temperature_2m (°F)\n2020-03-01T00:00,50\n\n"
    "time,temperature_2m_mean (°F),apparent_temperature_mean (°F),rain_sum (inch),"
    "precipitation_sum (inch),precipitation_hours (h)\n"
    "2020-03-01,68,75,0.4,0.5,3\n2020-03-02,77,80,0,0,0\n",
    "Open-Meteo in Unix time": METEO + "time,temperature_2m_max (°C),temperature_2m_min (°C),"
    "precipitation_sum (mm)\n1583013600,25,15,12.7\n1583100000,30,20,0\n",
    "GHCN metric": GHCN.format("12.7,25.5,14.5", "0.0,30.0,20.0"),
    "GHCN standard": GHCN.format("0.50,77,59", "0.00,86,68"),
    "GHCN tenths": GHCN.format('"  127","  250","  150"', '"    0","  300","  200"'),
    "GHCN by station": "".join(
        f"MI000067693,2020030{day},{element},{value},,{flag},S,\n"
        for day, element, value, flag in [
            (1, "TAVG", 200, ""),
            (1, "PRCP", 127, ""),
            (2, "TAVG", 555, "X"),
            (2, "TMAX", 300, ""),
            (2, "TMIN", 200, ""),
            (2, "PRCP", 0, ""),
        ]
    ),
    "GSOD in fixed width": "STN--- WBAN   YEARMODA    TEMP       DEWP\n"
    + "".join(
        f"676930 99999  2020030{day}{heat:8.1f} 24{'':69}9999.9* 9999.9 {rain:6.2f}G 999.9\n"
        for day, heat, rain in [(1, 68, 0.5), (2, 77, 0)]
    ),
    "GSOD": '"STATION","DATE","NAME","TEMP","TEMP_ATTRIBUTES","DEWP","MAX","MIN","PRCP","FRSHTT"\n'
    '"67693099999","2020-03-01","CHILEKA","  68.0","24","60.1","9999.9","60.0"," 0.50","010000"\n'
    '"67693099999","2020-03-02","CHILEKA","9999.9"," 0","60.1","86.0","68.0"," 0.00","000000"\n',
}


@pytest.mark.parametrize("name", SERVICES)
def test_weather_services(understood, name):
    expected = [",2020-03-01,2020-03-02,,,20,12.7", ",2020-03-02,2020-03-03,,,25,0"]
    assert understood(SERVICES[name], location="Blantyre") == expected


def test_gsod_marks_missing_rain_as_99_99(write):
    weather = read_weather(write(SERVICES["GSOD"].replace(" 0.50", "99.99")))
    np.testing.assert_array_equal(weather.rainfall, [np.nan, 0])


def test_ghcn_dly(understood):
    text = "MI000067693202002TAVG" + "  -15  S" * 29 + "-9999   " * 2 + "\n"
    rows = understood(text)
    assert (len(rows), rows[-1]) == (29, ",2020-02-29,2020-03-01,,,-1.5,")


def test_ghcn_whole_numbers_that_fit_two_systems(refusal):
    assert "--temperature-unit" in refusal(GHCN.format(",40,20", ",35,15"))


def test_seasons_that_cross_the_new_year(understood, refusal):
    text = "Season,Nov,Dec,Jan\n2019/20,1,2,3\n2020/21,4,5,6\n"
    assert [row[1:8] for row in understood(text)][1:4] == ["2019-12", "2020-01", "2020-11"]
    assert "2019/2020" in refusal(text.replace("/20", "").replace("/21", ""))
    months = [*range(7, 13), *range(1, 7)]
    fiscal = "".join(f"{year},{month},1\n" for year in (2019, 2020) for month in months)
    assert "fiscal" in refusal("year,month,cases\n" + fiscal)


def test_years_merged_above_months(understood):
    rows = understood("District,2020,,2021,\n,Nov,Dec,Jan,Feb\nAlto,1,2,3,4\n")
    assert rows[2] == "Alto,2021-01-01,2021-02-01,3,,,"


def test_a_climate_table_with_one_row_for_each_variable(understood):
    text = f"Month,{MONTHS},Year\nTemperature (°F){',68' * 13}\nRainfall (mm){',62' * 12},744\n"
    assert understood(text)[0] == ",2001-01-01,2001-02-01,,,20,2"


def test_capitalised_covariates_are_not_locations(understood):
    text = "Date,Cases,Nets,Sprayed,Visits,Stockouts\n2020-01,1,2,3,4,5\n2020-02,6,7,8,9,0\n"
    assert understood(text)[1] == ",2020-02-01,2020-03-01,6,,,"
