"""The share of reports received."""

import numpy as np
import pandas as pd
import pytest

from seasonal.errors import InputError, SeasonalWarning
from seasonal.tables import Cases, inspect_table, read_cases, read_pair
from seasonal.tables.writing import csv_text


def monthly(header, *cells):
    rows = [f"2020-{k + 1:02};{10 + k};{cell}" for k, cell in enumerate(cells)]
    return "\n".join([f"month;cases;{header}", *rows])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("received", ["0.855", "", "1.000"]),
        ("received", ["0,855", "NA", "1"]),
        ("received", ["85.5%", "", "100 %"]),
        ("received", ["85,5%", "-99", "1"]),
        ("Received (%)", ["85.5", "", "100"]),
        ("received_percent", ["85.5", "", "100%"]),
        ("population reporting", ["0.855", "", "1"]),
    ],
)
def test_fractions_and_percentages(write, header, cells):
    found = read_cases(write(monthly(header, *cells)), completeness_column=header)
    np.testing.assert_allclose(found.completeness, [0.855, np.nan, 1])
    assert list(found.values) == [10, 11, 12] and found.population is None


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("got", ["1", "85"], ["Row 3, column 'got': '85'", "add % to the header", "fractions"]),
        ("got", ["90%", "85"], ["Row 3", "add % to the header"]),
        ("got", ["90%", "104%"], ["Row 3", "'104%' is above 100%"]),
        ("got %", ["90", "104"], ["Row 3", "above 100%"]),
        ("got %", ["0.9", "1"], ["Row 2", "looks like a fraction"]),
        ("got", ["1", "-0.5"], ["Row 3", "negative"]),
        ("got", ["1", "0"], ["Row 3", "the row has cases"]),
        ("got", ["1", "most"], ["Row 3", "not a number"]),
    ],
)
def test_what_is_no_share_is_refused(refusal, header, cells, words):
    message = refusal(monthly(header, *cells), completeness_column=header)
    assert all(word in message for word in words), message


def test_a_fraction_among_percentages_gets_a_warning(write):
    with pytest.warns(SeasonalWarning, match="Row 3.*read as a percentage"):
        read_cases(write(monthly("got %", "90", "0.8")), completeness_column="got")


@pytest.mark.parametrize(
    "header", ["completeness", "Complétude", "Malaria report completeness", "reporting rate"]
)
def test_it_is_never_guessed(write, header):
    rows = f"month,{header}\n2020-01,1\n2020-02,0.5\n"
    with pytest.raises(InputError, match="No column is known to hold cases"):
        read_cases(write(rows))
    found = read_cases(
        write(f"month,Bonthe,Kono,Pujehun,{header}\n2020-01,1,2,3,1\n2020-02,4,5,6,1")
    )
    assert found.locations == ("Bonthe", "Kono", "Pujehun") and found.completeness is None
    assert "completeness" not in found.to_frame()


def test_the_name_must_be_a_column_of_its_own(refusal):
    rows = monthly("got", "1", "1")
    assert "Did you mean 'got'" in refusal(rows, completeness_column="gott")
    assert "Both" in refusal(rows, completeness_column="got", cases_column="got")
    assert "Both" in refusal(rows, completeness_column="got", covariates="got")
    assert "--count-by" in refusal(rows, completeness_column="got", count_by="month")
    wide = "month,Bonthe,Kono,Pujehun,got\n2020-01,1,2,3,1\n2020-02,4,5,6,1"
    assert "of them all" in refusal(wide, completeness_column="got")


def test_it_is_described_and_reads_back(write):
    start, end = ["2020-01-01", "2020-03-01"], ["2020-02-01", "2020-04-01"]
    frame = Cases(start, end, [3, 4], completeness=[0.7, np.nan]).to_frame()
    for source in (frame, write(csv_text(frame))):
        found = inspect_table(source, completeness_column="completeness")
        pd.testing.assert_frame_equal(found.to_frame(), frame)
        assert dict(found.describe())["Completeness"] == "'completeness', as fractions"


def test_rows_that_are_added_must_agree(write, refusal):
    rows = "month,sex,cases,got\n2020-01,f,1,0.5\n2020-01,m,2,50%\n2020-02,f,3,1\n2020-02,m,4,"
    options = {"add_over": "sex", "completeness_column": "got"}
    found = read_cases(write(rows + "1"), **options)
    assert list(found.values) == [3, 7] and list(found.completeness) == [0.5, 1]
    for last in ("0.9", ""):
        assert "Row 5, column 'got'" in refusal(rows + last, **options)


def test_the_halves_of_a_week_are_weighted_by_their_days(write):
    """The week from Monday 30 December 2019 has two days in 2019 and five in 2020."""
    rows = "year,week,cases,got\n2019,51,9,1\n2019,52,9,1\n2019,1,2,0.3\n2020,1,5,1\n2020,2,9,1\n"
    found = read_cases(write(rows), completeness_column="got", weeks="iso")
    assert list(found.values) == [9, 9, 7, 9]
    np.testing.assert_allclose(found.completeness, [1, 1, 0.8, 1])


def test_it_may_be_an_indicator_and_belongs_to_the_case_file(write):
    rows = "Data,Period,Value\nMalaria cases,202001,5\nReporting rate (%),202001,80\n"
    rows += "Malaria cases,202002,6\nReporting rate (%),202002,90\n"
    weather = write("month,temperature\n2020-01,20\n2020-02,21\n", "weather.csv")
    found, _ = read_pair(write(rows), weather, completeness_column="reporting rate")
    assert list(found.values) == [5, 6] and list(found.completeness) == [0.8, 0.9]
