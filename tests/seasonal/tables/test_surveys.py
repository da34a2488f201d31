"""Surveys: the record, and how a table's periods, figures and units are read."""

import numpy as np
import pandas as pd
import pytest

from seasonal.errors import InputError
from seasonal.tables.api import read_surveys
from seasonal.tables.surveys import Surveys
from seasonal.tables.writing import csv_text

COUNTED, INTERVAL = "48,200,,,", ",,0.239,0.203,0.274"


@pytest.fixture
def read(write):
    return lambda text, **options: read_surveys(write(text), **options)


def rows(surveys, *columns):
    columns = columns or ("positive", "examined", "estimate", "low", "high")
    return csv_text(surveys.to_frame()[list(columns)]).splitlines()[1:]


def test_the_record_takes_lists_and_keeps_their_order():
    surveys = Surveys(
        ["2018-01-01", "2017-01-01", "2017-01-01", "2017-01-01"],
        ["2019-01-01"] * 4,
        positive=[48, None, 1, 2],
        examined=[200, None, 9, 9],
        estimate=[None, 0.239, None, None],
        low=[None, 0.203, None, None],
        high=[None, 0.274, None, None],
        location=["São Tomé", "sao tome", None, "Zone 1.1"],
    )
    assert surveys.locations == ("São Tomé", "Zone 1.1", "sao tome")
    assert rows(surveys.select("SAO TOME")) == [COUNTED, INTERVAL]
    assert [len(surveys.select(name)) for name in ("", "Zone 11", "zone 1-1")] == [0, 0, 1]
    assert rows(surveys.take([1, 0]), "observes", "ages") == ["prevalence,"] * 2
    everywhere = Surveys(["2017-01-01"], ["2017-01-02"], positive=[1], examined=[2])
    assert everywhere.select("any") is everywhere and not len(everywhere.take([]))


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        ({"positive": [3], "examined": [2]}, "more than"),
        ({"positive": [3]}, "give `positive` and `examined`"),
        ({"positive": [1, 1], "examined": [2, 2]}, "shape"),
        ({"estimate": [24], "low": [20], "high": [27]}, "above 100%"),
    ],
)
def test_the_record_checks_its_rows(figures, words):
    with pytest.raises(InputError, match=words):
        Surveys(["2017-01-01"], ["2017-01-02"], **figures)


@pytest.mark.parametrize(
    ("header", "cells", "period"),
    [
        ("date", "2017-05-23", "2017-05-23,2017-05-24"),
        ("date", "23/05/2017", "2017-05-23,2017-05-24"),
        ("date", "42878", "2017-05-23,2017-05-24"),
        ("date", "2017-05", "2017-05-01,2017-06-01"),
        ("Mois", "mai 2017", "2017-05-01,2017-06-01"),
        ("date", "2017", "2017-01-01,2018-01-01"),
        ("Survey year", "2015-2016", "2015-01-01,2017-01-01"),
        ("period", "May - July 2017", "2017-05-01,2017-08-01"),
        ("year,month", "2017,May", "2017-05-01,2017-06-01"),
        ("year,month,day", "2017,5,3", "2017-05-03,2017-05-04"),
        ("year,date,publication year", "2017,2017-05,2020", "2017-05-01,2017-06-01"),
        ("start,end", "2017-05-01,2017-07-01", "2017-05-01,2017-07-01"),
        ("start,end", "2017-05-02,2017-07-01", "2017-05-02,2017-07-02"),
        ("start,end", "2017-05-01,2017-05-01", "2017-05-01,2017-05-02"),
        ("Date de début,Date de fin", "03/04/2017,30/04/2017", "2017-04-03,2017-05-01"),
        ("year,SE", "2017,2", "2017-01-01,2018-01-01"),
        ("date,end", "2017-05-02,2017-05-09", "2017-05-02,2017-05-10"),
        ("from,to", "2017-05,2017-06", "2017-05-01,2017-07-01"),
        ("start,end", "2016,2017", "2016-01-01,2018-01-01"),
        ("year,start month,end month", "2017,5,6", "2017-05-01,2017-07-01"),
        ("month_start,year_start,month_end,year_end", "11,2016,2,2017", "2016-11-01,2017-03-01"),
    ],
)
def test_periods(read, header, cells, period):
    text = f"{header},estimate,low,high\n" + f"{cells},24%,20%,27%\n" * 2
    assert rows(read(text), "start", "end") == [period] * 2


def test_each_row_has_its_own_kind_of_date(read):
    text = "date,start,end,pos,n\n2018,,,1,9\n2017-05,,,1,9\n42878,,,1,9\n,2016-01,2016-02,1,9\n"
    assert rows(read(text), "end") == ["2019-01-01", "2017-06-01", "2017-05-24", "2016-03-01"]


def test_spacing_never_tells_the_day_from_the_month(read):
    text = "date,pos,n\n" + "".join(
        f"01/{m:02}/{y},1,9\n" for y in (2017, 2018) for m in range(1, 13)
    )
    with pytest.raises(InputError, match="--day-first"):
        read(text)
    assert rows(read(text, day_first=True), "start")[1] == "2017-02-01"
    assert rows(read(text, day_first=False), "start")[1] == "2017-01-02"


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("n_positive;Sample size", "48;200", COUNTED),
        ("No. tested;Tested positive;% positive", "200;48;24", COUNTED),
        ("Positifs;Nombre examinés", "48;200", COUNTED),
        ("positivos;tamaño de muestra", "48;200", COUNTED),
        ("PfPR2-10;N", "0,24;200", COUNTED),
        ("Prevalence (95% CI);n", "24;200", COUNTED),
        ("pos;examined", "999;9999", "999,9999,,,"),
        ("prevalence;lower 95% CI;upper 95% CI", "0.239;0.203;0.274", INTERVAL),
        ("Prévalence (%);Borne inférieure;Borne supérieure", "23,9;20,3;27,4", INTERVAL),
        ("mean;2.5%;97.5%", "0.239;0.203;0.274", INTERVAL),
        ("estimate;ci_low;ci_high;pos;n", "23.9;20.3;27.4;48;200", INTERVAL),
        ("estimate;95% CI", "23.9;20.3-27.4", INTERVAL),
        ("estimate;95% CI;", "23.9;20.3;27.4", INTERVAL),
        ("prevalência;IC 95%", "23,9 %;[20,3 a 27,4]", INTERVAL),
        ("prevalence", "23.9 (20.3–27.4)", INTERVAL),
        ("Prevalence (95% CI)", "0.239 (95% CI: 0.203,0.274)", INTERVAL),
        ("pos;n;95% CI", "48;200;20-27", ",,0.24,0.2,0.27"),
        ("Prevalence (%);low;high", "0.5;0.2;0.9", ",,0.005,0.002,0.009"),
        ("prevalence", "0.5% (0.2-0.9)", ",,0.005,0.002,0.009"),
    ],
)
def test_figures(read, header, cells, expected):
    assert rows(read(f"date;{header}\n2017-05;{cells}\n")) == [expected]


def test_a_report_table(read):
    text = (
        "Enquêtes, 2017\n\nDistrict;Date;Âge (ans);Prévalence;IC 95%;;Équipe\n;;;;inf;sup;\n"
        "Thiès;mai 2017;2-10;23,9;20,3;27,4;A\n;2018;;0,8;0,3;1,6;B\nTotal;;;12;9;14;\nSource: x\n"
    )
    surveys = read(text.encode("cp1252"))
    assert csv_text(surveys.to_frame()).splitlines()[1:] == [
        f"Thiès,2017-05-01,2017-06-01,prevalence,{INTERVAL},2-10",
        ",2018-01-01,2019-01-01,prevalence,,,0.008,0.003,0.016,",
    ]
    for words in ("'Équipe' unread", "read as percent", "1 survey(s) name no location"):
        assert words in " ".join(surveys.notes)


def test_a_row_of_groups_above_the_header(read):
    assert rows(read("Details,Values,,\ndate,estimate,low,high\n2017,23.9,20.3,27.4\n")) == [
        INTERVAL
    ]


def test_only_shares_are_rescaled(read):
    text = (
        "date,observes,estimate,low,high\n2017,eir,30,20,45\n2017,Immune,.5,.4,.6\n2017,x,5%,4,6\n"
    )
    surveys = read(text, shares=["immune"])
    assert rows(surveys, "observes", "low") == ["eir,20", "immune,0.4", "x,0.04"]
    assert "0.5%" in surveys.notes[0]
    low = read("date,prevalence\n2017,1.5 (0.8-2.4)\n2018,0.4 (0.1-0.9)\n")
    assert low.estimate.tolist() == [0.015, 0.004]


def test_workbooks(tmp_path):
    frame = pd.DataFrame({"date": [pd.Timestamp("2017-05-01")], "prevalence": [0.24], "n": [200]})
    frame.to_excel(path := tmp_path / "surveys.xlsx", index=False, startrow=2)
    for source in (frame, frame.set_index("date"), path):
        assert rows(surveys := read_surveys(source)) == [COUNTED]
        assert "that one day" in surveys.notes[0]
    frame.rename(columns={"prevalence": "prevalence (%)"}).to_excel(path, index=False)
    with pytest.raises(InputError, match="also stores 24% as"):
        read_surveys(path)


C, E = "date,positive,examined\n", "date,estimate,low,high\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (C + "2017,201,200", "Row 2, column 'positive': '201' is more than"),
        (C + "2017,0,0", "'examined': '0' is not above 0"),
        (C + "2017,-1,5", "negative"),
        (C + "2017,0.24,200", "not a whole number"),
        (C + "2017,<5,200", "not a number"),
        (C + "2017,1,9\n2018,,", "Row 3 has a date but no values"),
        (C + "2017,1,", "Row 2 has a date but only positive"),
        (C + "2017,1,9\n,1,9", "Row 3, column 'date': '' leaves the date blank"),
        (C + "03/04/2017,1,9", "--day-first"),
        (C + "2016/17,1,9\n2017/18,1,9", "'2016/17' is not a date"),
        (C + "2017.5,1,9", "is not a date"),
        (C, "no rows"),
        ("year,pos,n\n2010-11,1,9", "is not a date"),
        ("date;pos;n\n2017;1;1.234", "takes no --decimal"),
        ("start,end,pos,n\n2017-05-02,2017-05-01,1,9", "ends before"),
        ("start,end,pos,n\n2017-05-02,,1,9\n2017,2017,1,9", "column 'end': '' leaves"),
        ("start,pos,n\n2017-05-02,1,9", "do not give the dates"),
        ("date,n,N,prevalence\n2017,1,9,11", "Several columns may give 'examined'"),
        ("date,positive,other\n2017,1,9", "'date', 'positive', 'other' do not give"),
        ("date,prevalence per 1000,n\n2017,24,900", "do not give a survey's values"),
        (E + "wet season,24%,20%,27%\n2017,24%,20%,27%", "'wet season' is not a date"),
        (E + "2017,24,27,20", "lower limit above"),
        (E + "2017,24,24,24", "no width"),
        (E + "2017,30,20,27", "outside its interval"),
        (E + "2017,24,0.2,0.27", "outside its interval"),
        (E + "2017,99,90,104", "'high': '104' is a share above 100%"),
        (E + "2017,24,20,", "only one limit"),
        (E + "2017,0.24,0.2,0.27\n2018,24,20,27", "Row 2, column 'estimate': '0.24' looks like"),
        (E + "2017,0.8,0.75,0.85\n2018,3,2,4", "looks like a fraction"),
        ("Prevalence (%)\n" + E + "2017,0.5,0.2,0.9", "as the title says"),
        ("date,pos,n,estimate,low,high\n2017,5,1000,0.5,0.2,0.9", "far from"),
        ("date,estimate,95% CI\n2017,24,3.5", "not an interval"),
        ("date,observes,estimate,n\n2017,eir,30,200", "only examined and estimate"),
        ("date,estimate,lower 90% CI,upper 90% CI\n2017,24,20,27", "other than 95%"),
        ("date,estimate,lo80,hi80\n2017,24,20,27", "other than 95%"),
        ("date,estimate,low,high,CI level\n2017,24,20,27,0.9", "other than 95%"),
        (E + "2017,24,20,27\nNote: 90% credible intervals", "other than 95%"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(InputError) as caught:
        read(text + "\n")
    assert words in str(caught.value) and caught.value.__cause__ is None


@pytest.mark.parametrize("seed", range(30))
def test_surveys_survive_any_way_of_writing_them(read, seed):
    rng = np.random.default_rng(seed)
    separator, mark = [(",", "."), (";", ","), ("\t", ","), ("\t", ".")][rng.integers(4)]
    scale, sign = [(1000, ""), (10, ""), (10, "%")][rng.integers(3)]
    one_cell, lines, expected = rng.random() < 0.5, [], []
    for _ in range(rng.integers(1, 6)):
        unit, form = [("D", "%d %b %Y"), ("M", "%B %Y"), ("M", "%Y-%m"), ("Y", "%Y")][
            rng.integers(4)
        ]
        start = np.datetime64(int(rng.integers(10_000, 20_000)), "D").astype(f"datetime64[{unit}]")
        low, estimate, high = np.sort(rng.choice(np.arange(20, 990), 3, replace=False))
        a, b, c = (f"{x / scale:g}{sign}".replace(".", mark) for x in (estimate, low, high))
        cells = ["", "", *([f"{a} ({b}–{c})", "", ""] if one_cell else [a, b, c])]
        figures = f",,{estimate / 1000},{low / 1000},{high / 1000}"
        if rng.random() < 0.4:
            cells, figures = [str(low), str(high), "", "", ""], f"{low},{high},,,"
        lines.append(separator.join([start.item().strftime(form), *cells]))
        days = np.array([start, start + 1]).astype("datetime64[D]")
        expected.append(f",{days[0]},{days[1]},prevalence,{figures},")
    header = separator.join(["date", "positive", "examined", "estimate", "low", "high"])
    surveys = read("\n".join([header, *lines]).encode(rng.choice(["utf-8", "utf-16", "cp1252"])))
    assert csv_text(surveys.to_frame()).splitlines()[1:] == expected
