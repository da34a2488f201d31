"""Encodings, separators, clutter around the table, workbooks, DataFrames and limits."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from seasonal.errors import InputError
from seasonal.tables import inspect_table, limits, read_cases, read_weather

CLEAN = "date,district,cases,temp\n2020-01,Zambézia,1200,24.5\n2020-02,Zambézia,35,25\n"
ROWS = ["Zambézia,2020-01-01,2020-02-01,1200,,24.5,", "Zambézia,2020-02-01,2020-03-01,35,,25,"]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEAD, BODY = CLEAN.split("\n", 1)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


TWINS = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{e: CLEAN.encode(e) for e in ("cp850", "mac_roman")},
    "stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
    "old line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "stray spaces": CLEAN.replace(",", " , "),
    "capitals": HEAD.upper() + "\n" + BODY,
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Cases, by month\nPeriod,2020-01,2020-02\nYear,2020\n\n" + CLEAN,
    "groups above": ",,Reports,Weather\n" + CLEAN,
    "units below": f"{HEAD}\nyyyy-mm,,n,°C\n{BODY}",
    "total": CLEAN + "Total,,1235,\n",
    "total by place": CLEAN + "2020-01,Total,1200,\n2020-02,Total,35,\n",
    "unlabelled total": CLEAN + ",,1235,\n",
    "footer": CLEAN + "\n,,,\nSource: ministry, 2021\nProvisional figures\n",
    "repeated header": CLEAN.replace("\n2020-02", f"\n{HEAD}\n2020-02"),
    "merged labels": CLEAN.replace("02,Zambézia", "02,"),
    "row names": HEAD + "\n" + "".join(f"{i + 1},{r}\n" for i, r in enumerate(BODY.split())),
    "unsorted": "\n".join([HEAD, *reversed(BODY.split())]),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_file_reads_as_its_clean_twin(understood, name):
    assert understood(TWINS[name]) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"PK\x03\x04junk", "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        ("<html><table></table></html>", "HTML"),
        (HEAD, "no rows"),
        (BODY, "No header"),
        (CLEAN.replace("1200", "1,200"), "Row 2 has 5 cells"),
        (CLEAN.replace("24.5", '"24.5'), "Row 2 opens a quotation mark"),
        (CLEAN + "date,deaths\n2020-03,4\n", "Row 4 starts a second table"),
        ("date,cases\n2019-11,1\n2019-12,2\n" + CLEAN, "Row 4 starts a second table"),
        ("date,cases,cases\n2019-11,1,2\n2019-12,2,3\n", "--cases-column"),
        ("date" + ",x" * 20_000, "over the limit of 20,000"),
        (CLEAN + ",Zambézia,7,20\n", "Row 4.*blank"),
        (CLEAN.replace("35", "about 35"), "Row 3.*not a number"),
        (CLEAN.replace("35", "inf"), "Row 3.*not a number"),
        (CLEAN.replace("35", "-3"), "Row 3.*negative"),
        (CLEAN.replace("2020-02", "2020-01"), "Row 3 duplicates the period of row 2"),
        ("date;cases\n2020-01;1.234\n2020-02;2.345\n", "--decimal"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_faulty_file_is_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=message) as caught:
        inspect_table(write(content))
    assert caught.value.__cause__ is None


def test_options_settle_the_decimal_mark_and_encoding(write):
    path = write("date;place;cases\n2020-01;Тула;1.234\n2020-02;Тула;2.345\n".encode("cp1251"))
    cases = read_cases(path, decimal=",", encoding="cp1251")
    assert cases.locations == ("Тула",)
    assert cases.values.tolist() == [1234, 2345]
    assert read_cases(path, decimal=".", encoding="cp1251").values.tolist() == [1.234, 2.345]


CELLS = [
    ["Monthly report"],
    [],
    ["date", "district", "cases", "temp"],
    [datetime.date(2020, 1, 1), "Zambézia", 1200, 24.5],
    [datetime.date(2020, 2, 1), "Zambézia", 35, 25],
]


def test_xlsx_finds_the_sheet_with_the_table(understood):
    assert understood(xlsx(Blank=[], About=[["Read me"], ["Monthly figures"]], Data=CELLS)) == ROWS


def test_xls(understood):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate(CELLS):
        for j, cell in enumerate(row):
            style = "DD/MM/YY" if isinstance(cell, datetime.date) else "General"
            sheet.write(i, j, cell, xlwt.easyxf(num_format_str=style))
    book.save(buffer := io.BytesIO())
    assert understood(buffer.getvalue()) == ROWS


def test_ods(understood):
    buffer = io.BytesIO()
    pd.DataFrame(CELLS[3:], columns=CELLS[2]).to_excel(buffer, engine="odf", index=False)
    assert understood(buffer.getvalue()) == ROWS


def test_several_sheets_need_a_choice_even_if_one_is_faulty(understood, refusal):
    book = xlsx(North=[[], *CELLS, [datetime.date(2020, 3, 1), "Zambézia", -1]], South=CELLS)
    assert "--sheet" in refusal(book)
    assert "Row 7" in refusal(book, sheet="north")
    assert understood(book, sheet="south") == understood(book, sheet=2) == ROWS


def test_cases_and_weather_on_separate_sheets(write):
    weather = [["date", "tmean"], ["2020-01-01", 1.234], ["2020-01-02", 2.345]]
    path = write(xlsx(Station=weather, Clinic=[row[:3] for row in CELLS]))
    assert read_cases(path).values.tolist() == [1200, 35]
    assert read_weather(path).temperature.tolist() == [1.234, 2.345]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=3, freq="MS"),
        pd.date_range("2020-01-31", periods=3, freq="ME", tz="Asia/Tokyo"),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.Index(["2020-01", "2020-02", "2020-03"]),
    ],
)
def test_frames_and_series_with_a_time_index(index):
    frame = pd.DataFrame({"cases": pd.array([4, None, 6], dtype="Int64")}, index=index)
    for source in (frame, frame["cases"]):
        cases = read_cases(source)
        assert cases.end.astype(str).tolist() == ["2020-02-01", "2020-03-01", "2020-04-01"]
        np.testing.assert_array_equal(cases.values, [4, np.nan, 6])


def test_a_frame_indexed_by_place_and_week():
    weeks = pd.period_range("2020-01-05", periods=2, freq="W-SAT")
    index = pd.MultiIndex.from_product([["B", "A"], weeks], names=["district", None])
    cases = read_cases(pd.DataFrame({"cases": [1.234, 2, 3, 4]}, index=index), location="b")
    assert cases.start.astype(str).tolist() == ["2020-01-05", "2020-01-12"]
    assert cases.values.tolist() == [1.234, 2]


def test_sources_that_are_not_files(tmp_path):
    for source, message in [(tmp_path, "folder"), (tmp_path / "x", "no such"), (3, "a path")]:
        with pytest.raises(InputError, match=message):
            read_cases(source)


@pytest.mark.parametrize(
    "content",
    [CLEAN * 400, gzip.compress(CLEAN.encode() * 400), zipped(t=CLEAN * 400), xlsx(a=CELLS * 50)],
    ids=["text", "gzip", "zip", "xlsx"],
)
def test_the_size_limit_counts_unpacked_bytes(monkeypatch, refusal, content):
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    assert "over the limit of 0.02 MB" in refusal(content)


def test_a_stray_cell_in_the_far_corner_is_refused_before_loading(refusal):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "date", 1
    book.save(buffer := io.BytesIO())
    assert "stray cells" in refusal(buffer.getvalue())
