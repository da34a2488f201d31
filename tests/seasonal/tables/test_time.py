"""Dates, periods, weeks and the length of each row."""

import datetime

import numpy as np
import pytest

from seasonal.tables import read_cases


@pytest.fixture
def periods(write):
    def periods(header, cells, **options):
        text = f"{header};cases\n" + "".join(f"{cell};1\n" for cell in cells)
        cases = read_cases(write(text), **options)
        return [f"{start}/{end}" for start, end in zip(cases.start, cases.end, strict=True)]

    return periods


def chain(*edges):
    return [f"{edges[i]}/{edges[i + 1]}" for i in range(len(edges) - 1)]


MONTHS = chain("2015-12-01", "2016-01-01", "2016-02-01", "2016-03-01")
WEEKS = chain("2020-12-21", "2020-12-28", "2021-01-04", "2021-01-11")
QUARTERS = chain("2022-10-01", "2023-01-01", "2023-04-01", "2023-07-01")


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("month", "2015-12|2016-01|2016-02", MONTHS),
        ("period", "201512|201601|201602", MONTHS),
        ("period", "2015M12|2016M01|2016M02", MONTHS),
        ("mois", "12/2015|1/2016|2/2016", MONTHS),
        ("Month", "Dec-15|Jan-16|Feb-16", MONTHS),
        ("Période", "décembre 2015|janv. 2016|Février 2016", MONTHS),
        ("Mês", "dez/15|jan/16|fev/16", MONTHS),
        ("Fecha", "diciembre de 2015|ene-16|febrero 2016", MONTHS),
        ("date", "2015-12-31|2016-01-31|2016-02-29", MONTHS),
        ("date", "2015-12-16|2016-01-16|2016-02-15", MONTHS),
        ("date", "01/12/2015|01/01/2016|01/02/2016", MONTHS),
        ("date", "12/1/15|1/1/16|2/1/16", MONTHS),
        ("date", "42339|42370|42401", MONTHS),
        ("time", "1448928000|1451606400|1454284800", MONTHS),
        ("time", "1448920800000|1451599200000|1454277600000", MONTHS),
        ("time", "2015.917|2016|2016.083", MONTHS),
        ("year", "2015,958|2016,042|2016,125", MONTHS),
        ("time", "2015.12|2016.01|2016.02", MONTHS),
        ("Año;Mes", "2015;Diciembre|2016;Enero|;Febrero", MONTHS),
        (
            "year;month;export date",
            "2015;12;2020-05-05|2016;1;2020-05-05|2016;2;2020-05-05",
            MONTHS,
        ),
        ("start;end", "2015-12-01;2015-12-31|2016-01-01;2016-01-31|2016-02-01;2016-02-29", MONTHS),
        ("from;to", "2015-12-01;2016-01-01|2016-01-01;2016-02-01|2016-02-01;2016-03-01", MONTHS),
        ("year;month;wet day", "2015;12;3|2016;1;9|2016;2;20", MONTHS),
        (
            "year;month;report date",
            "2015;12;2016-01-05|2016;1;2016-02-09|2016;2;2016-03-04",
            MONTHS,
        ),
        ("time", "2015-11-30T22:00Z|2015-12-31T22:00Z|2016-01-31T22:00Z", MONTHS),
        ("", "2015-12|2016-01|2016-02", MONTHS),
        ("period", "2020W52|2020W53|2021W1", WEEKS),
        ("week", "2020-W52|2020-W53|2021-W01", WEEKS),
        ("semaine", "S52 2020|S53 2020|S1 2021", WEEKS),
        ("iso_week", "202052|202053|202101", WEEKS),
        ("year;month;week", "2020;12;52|2020;12;53|2021;1;1", WEEKS),
        ("time_period", "2020-12-21/2020-12-27|2020-12-28/2021-01-03|2021-01-04/2021-01-10", WEEKS),
        ("week_ending", "27/12/2020|03/01/2021|10/01/2021", WEEKS),
        ("date", "Dec 21, 2020|Monday, 28 December 2020|4-Jan-21", WEEKS),
        ("date", "12/21/2020 12:00 AM|12/28/2020 12:00 AM|1/4/2021 12:00 AM", WEEKS),
        ("date", "2020-12-21T00:00:00+09:00|2020/12/28|20210104", WEEKS),
        ("year;doy", "2020;356|2020;363|2021;4", WEEKS),
        ("ano;mes;dia", "2020;12;21|2020;12;28|2021;1;4", WEEKS),
        ("period", "2022Q4|2023Q1|2023Q2", QUARTERS),
        ("period", "October - December 2022|January - March 2023|April - June 2023", QUARTERS),
        ("year;trimestre", "2022;T4|2023;T1|2023;T2", QUARTERS),
        ("period", "2023S1|2023S2", chain("2023-01-01", "2023-07-01", "2024-01-01")),
        ("period", "202301B|202302B", chain("2023-01-01", "2023-03-01", "2023-05-01")),
        ("period", "2022July|2023July", chain("2022-07-01", "2023-07-01", "2024-07-01")),
        ("period", "2023SunW1|2023SunW2", chain("2023-01-01", "2023-01-08", "2023-01-15")),
        ("period", "2023BiW1|2023BiW2", chain("2023-01-02", "2023-01-16", "2023-01-30")),
        ("year", "2019|2020", chain("2019-01-01", "2020-01-01", "2021-01-01")),
        (
            "date",
            "2021-02-01|2021-02-11|2021-02-21|2021-03-01|2021-03-11",
            chain(
                "2021-02-01", "2021-02-11", "2021-02-21", "2021-03-01", "2021-03-11", "2021-03-21"
            ),
        ),
    ],
)
def test_forms_of_time(periods, header, cells, expected):
    assert periods(header, cells.split("|")) == expected


def test_week_53_tells_the_system(periods):
    assert periods("year;week", ["2014;53", "2015;1"])[0] == "2014-12-28/2015-01-04"
    assert periods("year;epiweek", ["2015;53", "2016;1"])[0] == "2015-12-28/2016-01-04"
    assert periods("year;week", ["2015;52", "2016;1"])[0] == "2015-12-27/2016-01-03"


def test_a_guessed_week_system_is_reported_and_can_be_overridden(write):
    path = write("year,week,cases\n2015,1,3\n2015,2,4\n")
    assert "--weeks" in " ".join(read_cases(path).notes)
    assert str(read_cases(path).start[0]) == "2014-12-29"
    assert str(read_cases(path, weeks="MMWR").start[0]) == "2015-01-04"


def test_twelve_firsts_of_the_month_need_the_flag(periods, refusal):
    cells = [f"01/{month:02}/2020" for month in range(1, 13)]
    assert "--day-first" in refusal("date,cases\n" + "".join(f"{c},1\n" for c in cells))
    assert periods("date", cells, day_first=True)[-1] == "2020-12-01/2021-01-01"
    assert periods("date", cells, day_first=False)[-1] == "2020-01-12/2020-01-13"


def test_two_digit_years_may_come_first(periods):
    cells = [f"{year}-{month:02}-01" for year in (15, 16) for month in range(1, 13)]
    assert periods("date", cells)[-1] == "2016-12-01/2017-01-01"


def test_the_52_week_calendar_is_contiguous_but_a_missing_row_is_a_gap(periods):
    dates = ["2020-12-09", "2020-12-16", "2020-12-23", "2021-01-01", "2021-01-08", "2021-01-15"]
    whole = chain(*dates, "2021-01-22")
    for gone in (None, 1, 2, 3, 4):
        kept = [i for i in range(6) if i != gone]
        assert periods("date", [dates[i] for i in kept]) == [whole[i] for i in kept]


@pytest.mark.parametrize(
    ("cells", "lengths"),
    [
        (["2020-01-01", "2020-03-01", "2020-04-01", "2020-06-01"], [31, 31, 30, 30]),
        (["2020-01-06", "2020-01-20", "2020-02-03", "2020-02-10"], [7, 7, 7, 7]),
        (["2020-01-06", "2020-01-08", "2020-01-10", "2020-01-11"], [1, 1, 1, 1]),
        (["2020-01-06", "2020-02-03", "2020-03-02", "2020-04-27"], [28, 28, 28, 28]),
    ],
)
def test_absent_rows_never_stretch_their_neighbours(write, cells, lengths):
    cases = read_cases(write("date,cases\n" + "".join(f"{cell},1\n" for cell in cells)))
    assert (cases.end - cases.start).astype(int).tolist() == lengths


def test_dates_may_mark_the_end(periods):
    assert periods("date", ["2020-12-27", "2021-01-03", "2021-01-10"], date_marks="end") == WEEKS


def days(first, count, step=1):
    return [str(np.datetime64(first) + np.timedelta64(step * i, "D")) for i in range(count)]


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("date", ["13/01/2020", "01/20/2020"], "one way"),
        ("date", ["2020-02-28", "2020-02-29", "2020-02-30"], "Row 4"),
        ("period", ["202011", "202012", "202013"], "Row 4"),
        ("year,week", ["2019,52", "2019,53"], "--weeks"),
        ("day", ["1", "2", "3"], "--time-column"),
        ("month", ["Jan", "Feb", "Mar"], "no year"),
        ("date", [f"Jan-{day:02}" for day in range(1, 32)], "no year"),
        ("onset date,report date", ["2020-01-06,2020-01-09", "2020-01-13,2020-01-15"], "--time-"),
        ("date", [*days("2020-01-06", 8, 7), "2020-01-15"], "too close"),
        ("date", days("2020-01-01", 30) + days("2020-02-03", 10, 7), "begins weekly rows"),
        ("start,end", ["2020-01-01,2020-01-10", "2020-01-05,2020-01-20"], "overlaps"),
        ("time", ["2020-01-01 06:00", "2020-01-01 18:00"], "times of day"),
        (
            "date",
            [f"2020-{d:02}-01" if d <= 12 else f"{d}/01/2020" for d in range(1, 20)],
            "swaps day and month",
        ),
    ],
)
def test_times_that_cannot_be_trusted(refusal, header, cells, message):
    assert message in refusal(f"{header},cases\n" + "".join(f"{cell},1\n" for cell in cells))


def test_hours_become_days_and_a_part_day_is_missing(understood):
    first = datetime.datetime(2020, 1, 1)
    hours = [first + datetime.timedelta(hours=h) for h in range(52)]
    text = "time,temp,rain\n" + "".join(f"{t},{t.hour},{t.day}\n" for t in hours)
    assert understood(text) == [
        ",2020-01-01,2020-01-02,,,11.5,24",
        ",2020-01-02,2020-01-03,,,11.5,48",
        ",2020-01-03,2020-01-04,,,,",
    ]


def test_parts_with_unknown_names_can_be_named(periods):
    assert (
        periods("jahr;monat", ["2015;12", "2016;1", "2016;2"], time_column="jahr,monat") == MONTHS
    )
