"""Choosing rows: by `where`, and by naming a group as the cases."""

import pandas as pd
import pytest

from seasonal.errors import InputError, SeasonalWarning
from seasonal.tables import inspect_table, read_cases, read_pair
from seasonal.tables.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error::seasonal.errors.SeasonalWarning")

AGES = """month,district,age_group,cases,population
2020-01,Bo,0-4,1,100
2020-01,Bo,5-14,2,200
2020-01,Bo,15+,3,700
2020-02,Bo,0-4,4,101
2020-02,Bo,5-14,5,201
2020-02,Bo,15+,6,701
2020-01,Séfa,0-4,7,50
2020-01,Séfa,5-14,8,60
2020-01,Séfa,15+,9,70
"""


def labelled(header, *labels):
    """Label k has 10k + 1 and 10k + 2 cases, in a column whose name tells nothing."""
    rows = [f"2020-0{m};{text};{10 * k + m}" for m in (1, 2) for k, text in enumerate(labels)]
    return "\n".join([f"month;{header};mal", *rows])


def test_where_is_stored_so_that_it_can_be_passed_back():
    for given in ({"a": 5, "b": ">=5"}, ["a=5", "b=>=5", "a=5"]):
        options = ReadOptions(where=given)
        assert options.where == ("a=5", "b=>=5") and ReadOptions(**vars(options)) == options
    assert ReadOptions(where="a=5").where == ("a=5",)
    assert ReadOptions(where={"a": [1, 2]}).where == ("a=1", "a=2")
    assert ReadOptions(where={}).where is ReadOptions(where=[]).where is None


@pytest.mark.parametrize("given", ["age", "=5", "age=", "age>=5", "age!=5", 5, {"age": None}])
def test_where_takes_only_equalities(given):
    with pytest.raises(InputError, match="COLUMN=VALUE"):
        ReadOptions(where=given)


@pytest.mark.parametrize(
    ("value", "k"),
    [("<5", 0), ("> 5", 1), (5, 2), ("5+", 3), (">=5", 4), ("tres  AGE", 5), ("1-5", 6), (15, 7)],
)
def test_values_match_forgivingly_but_signs_count(write, value, k):
    rows = labelled("Class (1=a)", "<5", ">5", "5.0", "5+", "≥5", "Très âgé", "1–5", "15")
    found = read_cases(write(rows), where={"class (1=a)": value})
    assert list(found.values) == [10 * k + 1, 10 * k + 2]


@pytest.mark.parametrize("header", ["arm", "confirmed", "population", "rain"])
def test_the_column_filtered_on_is_nothing_else(write, header):
    found = read_cases(write(labelled(header, "0", "1")), where={header: True})
    assert list(found.values) == [11, 12] and found.population is found.weather is None


def test_places_and_times_still_serve(write):
    found = inspect_table(write(AGES), where=["district=sefa", "age group=15+"])
    assert found.cases.locations == ("Séfa",) and list(found.cases.values) == [9]
    assert ("Rows kept", "3 of 9, where 'district' is 'Séfa'") in found.describe()
    found = read_cases(
        write("year,month,cases\n2019,12,1\n2020,1,2\n,2,3\n,3,4\n,4,5\n,5,6\n,6,7"),
        where="year=2020",
    )
    assert str(found.start[0]) == "2020-01-01" and list(found.values) == [2, 3, 4, 5, 6, 7]


def test_several_values_of_a_column_are_alternatives(write, refusal):
    where = {"age_group": ["0-4", "5-14"]}
    found = read_cases(write(AGES), where=where, add_over="age_group")
    assert list(found.values) == [3, 9, 15] and list(found.population) == [300, 302, 110]
    assert "differ in 'age_group'" in refusal(AGES, where=where)


def test_errors_list_what_there_is(refusal):
    assert "month, district, age_group" in refusal(AGES, where="sex=f")
    assert "0-4, 5-14, 15+" in refusal(AGES, where="age_group=15")
    assert "other conditions" in refusal(AGES, where=["month=2020-02", "district=Séfa"])
    assert "'age_group' (0-4, 5-14, 15+)" in refusal(AGES, cases_column="16+")
    assert "--add-over" in refusal(AGES, cases_column="0-4+5-14")
    assert "--where" in refusal(AGES)


def test_labels_that_are_written_once(write):
    rows = "district,month,age,cases\nBo,2020-01,a,1\n,,b,2\n,2020-02,a,3\n,,b,4\n"
    found = read_cases(write(rows), where="age=b")
    assert list(found.values) == [2, 4] and found.locations == ("Bo",)
    rows = "study,month,cases\nA,2020-01,1\n,2020-02,2\nB,2020-01,3\n,2020-02,4\n"
    with pytest.warns(SeasonalWarning, match="repeat the label above"):
        assert list(read_cases(write(rows), where="study=B").values) == [3, 4]


def test_a_stacked_export_keeps_its_meaning(write):
    rows = "month,variable,value\n2020-01,cases,5\n2020-01,temperature,20\n"
    rows += "2020-02,cases,6\n2020-02,temperature,21\n"
    found = inspect_table(write(rows), where="variable=temperature")
    assert found.cases is None and list(found.weather.temperature) == [20, 21]


def test_an_indicator_that_is_written_once_stays_with_its_rows(write):
    rows = "month,indicator,age,value\n2020-01,cases,a,1\n,,b,2\n,deaths,b,3\n,,a,4\n"
    rows += "2020-02,cases,a,5\n,,b,6\n,deaths,b,7\n,,a,8\n"
    assert list(read_cases(write(rows), where="age=b", cases_column="cases").values) == [2, 6]


def test_choosing_rows_leaves_the_unit_of_rain_alone(write):
    rows = "study,start,end,cases,rainfall\nA,2020-01-01,2020-02-01,1,62\n"
    path = write(rows + "A,2020-02-01,2020-03-01,2,87\n")
    for options in ({}, {"where": "study=A"}):
        assert list(read_cases(path, **options).weather.rainfall) == [2, 3]


def test_a_line_list(write):
    rows = "date,sex\n2020-01-15,f\n2020-01-16,m\n2020-01-20,F\n2020-02-20,f\n"
    for options in ({"where": "sex=f"}, {"cases_column": "f"}):
        assert list(read_cases(write(rows), count_by="month", **options).values) == [2, 1]


def test_each_condition_applies_to_the_file_that_has_its_column(write):
    months = ["2020-01", "2020-02"] * 2
    weather = pd.DataFrame({"month": months, "run": [1, 1, 2, 2], "temp": [20, 21, 22, 23]})
    cases, found = read_pair(write(AGES), weather, where={"age_group": "0-4", "run": 2.0})
    assert list(cases.values) == [1, 4, 7] and list(found.temperature) == [22, 23]
    with pytest.raises(InputError, match="--where 'sex=f' fits neither file"):
        read_pair(write(AGES), weather, where={"age_group": "0-4", "run": 2, "sex": "f"})


@pytest.mark.parametrize("header", ["age_group", "stratum", "indicator"])
@pytest.mark.parametrize(
    ("group", "cases", "people"),
    [("0-4", [1, 4, 7], [100, 101, 50]), ("15+", [3, 6, 9], [700, 701, 70])],
)
def test_a_group_has_its_own_cases_and_population(write, header, group, cases, people):
    path = write(AGES.replace("age_group", header))
    named = {"population_column": "population"}
    for options in (
        named,
        named | {"where": {header: group}},
        named if header == "indicator" else {},
    ):
        found = read_cases(path, cases_column=group, **options)
        assert list(found.values) == cases and list(found.population) == people
        assert found.locations == ("Bo", "Séfa")


@pytest.mark.parametrize("header", ["value", "count"])
def test_outcomes(write, header):
    rows = labelled("outcome", "cases", "deaths", "admissions").replace("mal", header)
    assert list(read_cases(write(rows), cases_column="cases").values) == [1, 2]
    assert list(read_cases(write(rows), cases_column="Deaths").values) == [11, 12]
    found = read_cases(write(rows.replace("admissions", "population")), cases_column="deaths")
    assert list(found.values) == [11, 12] and list(found.population) == [21, 22]


def test_groups_in_a_grid_and_in_a_pivot(write):
    grid = "age,2020-01,2020-02\n0-4,1,2\n15+,3,4\n"
    assert list(read_cases(write(grid), cases_column="15+").values) == [3, 4]
    pivot = "month,age,Bonthe,Kono,Pujehun\n2020-01,0-4,1,2,3\n2020-01,15+,4,5,6\n"
    found = read_cases(write(pivot), cases_column="15+")
    assert list(found.values) == [4, 5, 6] and found.locations == ("Bonthe", "Kono", "Pujehun")


def test_a_figure_is_no_group(write, refusal):
    rows = "month,age,cases\n2020-01,<5,7\n2020-01,5+,<5\n2020-02,<5,8\n2020-02,5+,9\n"
    assert list(read_cases(write(rows), cases_column="<5").values) == [7, 8]
    assert "Unknown --cases-column '9'" in refusal(rows, cases_column="9")


def test_a_doubtful_group_points_to_where(refusal):
    rows = "month,age,sex,cases\n2020-01,other,f,1\n2020-01,adult,other,2\n"
    assert "--where 'age=other'" in refusal(rows, cases_column="other")
    rows = "month,age,confirmed,suspected\n2020-01,child,1,2\n2020-01,adult,3,4\n"
    assert "--where 'age=child'" in refusal(rows, cases_column="child")


def test_everyones_population_beside_a_group_gets_a_warning(write):
    path = write("month,age,cases,population\n2020-01,0-4,1,900\n2020-01,5+,2,900\n")
    with pytest.warns(SeasonalWarning, match="same for other groups"):
        read_cases(path, cases_column="0-4")
    read_cases(path, cases_column="0-4", population_column="population")


@pytest.mark.parametrize(
    ("name", "cases"),
    [("00-04", [1, 4]), ("80+", [3, 6]), ("05-79+80+", [5, 11]), ("80+ + 00-04", [4, 10])],
)
def test_ages_across_are_columns(write, name, cases):
    rows = "week,00-04,05-79,80+\n2023-W31,1,2,3\n2023-W32,4,5,6\n"
    found = read_cases(write(rows), cases_column=name)
    assert list(found.values) == cases and found.locations == ()
