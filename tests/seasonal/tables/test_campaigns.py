from dataclasses import asdict

import pandas as pd
import pytest

from seasonal.errors import InputError, SeasonalWarning
from seasonal.tables.api import read_campaigns
from seasonal.tables.campaigns import Campaign

pytestmark = pytest.mark.filterwarnings("error::seasonal.errors.SeasonalWarning")
HEAD = "date,intervention,coverage"
NETS = Campaign("2020-03-01", "bed_nets", 0.8)


def one(header, cell):
    return f"{HEAD},{header}\n2020-03-01,nets,0.8,{cell}\n"


def test_a_programmes_own_table(write):
    text = (
        "Vector control\n\n"
        "District;Type;Start date;End date;Coverage (%);Age group;Half-life (years);Cost;Product\n"
        "Zomba;LLIN;15/03/2020;-;80,5;;2;$1.200.000;PBO\n"
        "all;Seasonal Malaria Chemoprevention (SMC);Jul 2021;Oct 2021;90;3-59 months;;;-\n"
        "Total;;;;;;;$1.200.000;\nFigures for 2021 are provisional\n"
    )
    found = read_campaigns(write(text))
    assert found.rows == (
        Campaign("2020-03-15", "bed_nets", 0.805, None, "Zomba", "PBO", half_life=730.5, cost=12e5),
        Campaign("2021-07-01", "drug_rounds", 0.9, "2021-11-01", ages="3-59 months"),
    )
    assert any("Skipped 2 row(s)" in note for note in found.notes)


@pytest.mark.parametrize(
    ("header", "cell", "field", "value"),
    [
        ("end", "2020-03-31", "end", "2020-04-01"),
        ("end", "2020-03-01", "end", "2020-03-02"),
        ("end", "2020-06-01", "end", "2020-06-01"),
        ("Campaign end", "2020-06", "end", "2020-07-01"),
        ("end", "2021", "end", "2022-01-01"),
        ("half_life", "999", "half_life", "999.0"),
        ("half_life_months", "12", "half_life", "365.25"),
        ("Half life", "2 weeks", "half_life", "14.0"),
        ("Total cost (USD)", '"USD 9,999"', "cost", "9999.0"),
        ("Efficacy", "0.5%", "efficacy", "0.005"),
        ("Age (months)", "3-59", "ages", "3-59 months"),
        ("ages", "5-14", "ages", "5-14"),
        ("Net type", "NaN", "product", ""),
    ],
)
def test_optional_columns(write, header, cell, field, value):
    (row,) = read_campaigns(write(one(header, cell))).rows
    assert str(getattr(row, field)) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}\n2020-03,vaccine,0.8", "Row 2.*'vaccine'.*bed_nets, spraying"),
        (f"{HEAD}\n2020-03,ITN/IRS,0.8", "not a known intervention"),
        (f"{HEAD}\n2020-03,nets,80", "Row 2.*'80'.*add % to the header"),
        (f"{HEAD} (%)\n2020-03,nets,0.8", "looks like a fraction"),
        (f"{HEAD}\n2020-03,nets,", "gives no coverage"),
        (f"{HEAD}\nsoon,nets,80%\n2020,IRS,5%", "Row 2.*not a date"),
        (f"{HEAD}\n03/04/2020,nets,0.8", "day or the month first"),
        ("date,intervention\n2020,nets", "give no coverage"),
        (one("end", "2020-02"), "ends before"),
        (one("ages", "10-May"), "spreadsheet"),
        (one("ages", "43961"), "spreadsheet"),
        (one("cost", "5k"), "not a number"),
        (one("cost", "12,000"), "quotation marks"),
        (one("half_life", "0"), "not above 0"),
        ("date;type;coverage;cost\n2020;IRS;80%;1.200", "Use one decimal mark"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read_campaigns(write(text))
    assert "--" not in str(caught.value).replace("--day-first or --month-first", "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (one("halflief", "30"), "'halflief' unread"),
        (one("Cost per net", "2"), "unread"),
        (one("Cost (thousands)", "2"), "unread"),
        (f"{HEAD}\n2020-03,ITN,80%\n2020-03-01,nets,0.8", "row 3 repeats row 2"),
        (f"{HEAD}\n2020-03-01 to 2020-05-31,ITN,80%", "only its first day"),
    ],
)
def test_doubts(write, text, message):
    with pytest.warns(SeasonalWarning, match=message) as caught:
        assert read_campaigns(write(text)).rows == (NETS,)
    assert caught[0].filename == __file__


def test_dates(write):
    assert read_campaigns(write(f"{HEAD}\n01/03/2020,nets,.8"), day_first=True).rows == (NETS,)
    assert read_campaigns(write("year,month,type,coverage\n2020,March,nets,.8")).rows == (NETS,)
    assert "1 January" in read_campaigns(write(f"{HEAD}\n2020,nets,.8")).notes[0]


def test_no_rows(write):
    for source in (write(HEAD), pd.DataFrame(), pd.DataFrame(columns=HEAD.split(","))):
        assert read_campaigns(source).rows == ()


def test_records_read_back():
    rows = (
        NETS,
        Campaign("2020-03-05", "spraying", 1, "2020-03-06", "Zomba", "x1", 0.125, cost=9999.0),
        Campaign("2021-07-01", "drug_rounds", 1 / 3, "2021-10-15", ages="<5", half_life=1.125),
        Campaign("2021-07-01", "larviciding", 0, "2021-10-01", efficacy=1, half_life=float("inf")),
        Campaign("2022-01-01", "mass_drug_administration", 0.5),
    )
    for some in (rows, rows[:1]):
        assert read_campaigns(pd.DataFrame(map(asdict, some))).rows == some
