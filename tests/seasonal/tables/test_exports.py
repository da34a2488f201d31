"""Invented files that are laid out as real exports are, with the results that are right."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seasonal as sn
from seasonal.tables import inspect_table, read_pair, read_weather

FILES = Path(__file__).parents[2] / "inputs" / "tables"


def read(source, **options):
    """The table, its notes, and the warnings that reading it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = inspect_table(source, **options)
    notes = " ".join(text for label, text in found.describe() if label == "Note")
    return found.to_frame(), notes, [str(w.message) for w in caught]


@pytest.mark.parametrize(
    ("name", "options", "rain"),
    [
        ("monthly_rain_is_daily_rate", {"rainfall_unit": "mm/day"}, 2.67),
        ("era5_daily_mean", {"rainfall_unit": "m/hour"}, 3),
        ("era5land_hourly", {}, 3),
        ("power_imerg", {}, 3),
        ("om_rain_and_showers", {}, 12.7),
        ("om_two_zones_unix", {}, 12.7),
        ("gsod_H", {}, 12.7),
        ("rainsum_header", {}, 3),
        ("wide_rain", {}, 3),
    ],
)
def test_rain_comes_out_in_mm_a_day_with_no_warning(name, options, rain):
    table, _, warned = read(FILES / f"{name}.csv", **options)
    assert table["rainfall"].mean() == pytest.approx(rain, abs=0.005)
    assert not warned


@pytest.mark.parametrize(
    ("name", "options", "rows", "cases", "start", "end"),
    [
        ("weeks_as_n_slash_year", {"weeks": "mmwr"}, 12, 173, "2022-01-02", "2022-02-13"),
        ("weekendingdate", {}, 6, 89, "2022-01-02", "2022-02-13"),
        ("chap_sunday_weeks", {}, 6, 89, "2016-01-03", "2016-02-14"),
        ("om_two_zones_unix", {}, 20, 0, "2021-01-01", "2021-01-11"),
        ("dhis_financial_Nov", {}, 4, 46, "2018-11-01", "2022-11-01"),
        ("dhis_NovQ", {}, 16, 280, "2018-11-01", "2022-11-01"),
        ("dhis_deleted", {}, 6, 85, "2021-01-01", "2021-08-01"),
        ("week52_under_next_year", {}, 9, 136, "2021-11-29", "2022-01-31"),
        ("week53_zero_padding", {}, 8, 126, "2018-12-03", "2019-01-28"),
        ("week0_split", {}, 7, 121, "2020-12-07", "2021-01-25"),
        ("week53_in_neither_calendar", {"weeks": "jan1"}, 7, 113, "2024-12-09", "2025-01-22"),
        ("week53_in_neither_calendar", {"weeks": "excel"}, 6, 113, "2024-12-08", "2025-01-19"),
        ("week_unknown", {}, 5, 72, "2019-11-25", "2019-12-30"),
        ("week_with_day", {}, 6, 89, "2018-12-31", "2019-02-11"),
        ("stacked_sun_week_names", {}, 6, 89, "2022-01-02", "2022-02-13"),
        ("month_jly", {}, 12, 177, "1984-01-01", "1985-01-01"),
        ("year_in_title_months", {}, 24, 349, "2017-01-01", "2018-01-01"),
        ("linelist", {"count_by": "day"}, 9, 8, "2021-03-01", "2021-03-10"),
        ("linelist_unique_dates", {"count_by": "week"}, 2, 8, "2021-03-01", "2021-03-15"),
        ("two_reporting_units", {"add_over": "unidad"}, 8, 136, "2016-01-04", "2016-02-29"),
    ],
)
def test_cases_and_periods(name, options, rows, cases, start, end):
    table, _, warned = read(FILES / f"{name}.csv", **options)
    assert (len(table), table["cases"].sum()) == (rows, cases)
    assert (table["start"].min(), table["end"].max()) == (pd.Timestamp(start), pd.Timestamp(end))
    assert not warned and table["cases"].isna().all() == table["cases"].isna().any()


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("era5_daily_mean", "46 mm a year.*1,096 mm.*--rainfall-unit m/hour"),
        ("lst_export", "--temperature-column"),
        ("weeks_as_n_slash_year", "--weeks mmwr"),
        ("dhis_nepali_months", "another calendar"),
        ("week53_in_neither_calendar", "Correct it, or set --weeks jan1 .*, or --weeks excel"),
        ("linelist", "--count-by"),
        ("linelist_unique_dates", "--count-by"),
        ("two_reporting_units", "differ in 'unidad'.*--add-over 'unidad'"),
    ],
)
def test_a_question_names_a_remedy_that_helps(name, remedy):
    with pytest.raises(sn.InputError, match=remedy):
        inspect_table(FILES / f"{name}.csv")


def test_a_doubt_is_a_warning_and_a_note():
    _, notes, [warned] = read(FILES / "monthly_rain_is_daily_rate.csv")
    assert "32 mm a year" in warned and "964 mm" in warned and "--rainfall-unit mm/day" in warned
    assert warned in notes
    table, _, [warned] = read(FILES / "sparse_days.csv")
    assert "one day" in warned and (table["end"] - table["start"] == pd.Timedelta(days=1)).all()


def test_what_is_left_out_is_named(write):
    assert "adds up to 17" in read(FILES / "week_unknown.csv")[1]
    assert "flag H" in read(FILES / "gsod_H.csv")[1]
    rows = "date,temp,{}\n2020-01-01,20,3\n2020-01-02,21,4\n"
    assert "--rainfall-column" in read(write(rows.format("gpmrainest")))[2][0]
    assert read(write(rows.format("grain")))[1:] == ("", [])


@pytest.mark.parametrize("seed", range(6))
def test_hourly_rain_is_the_same_whether_or_not_it_accumulates(seed):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2021-01-01 01:00", periods=24 * 20, freq="h") + pd.Timedelta(hours=seed)
    fell = (rng.gamma(0.5, 1, len(times)) * (rng.random(len(times)) < 0.3)).round(2)
    plain, summed = (
        read_weather(pd.DataFrame({"time": times, "rain (mm)": rain}))
        for rain in (fell, fell.reshape(-1, 24).cumsum(axis=1).ravel())
    )
    assert "running sum" not in " ".join(plain.notes)
    np.testing.assert_allclose(summed.rainfall, plain.rainfall, atol=1e-9)


NUMBERINGS = {
    "ISO weeks under calendar years": (lambda d: d.isocalendar().week.to_numpy(), "iso", 0),
    "strftime from Monday": (lambda d: d.strftime("%W").astype(int), "iso", 0),
    "strftime from Sunday": (lambda d: d.strftime("%U").astype(int), "mmwr", 6),
    "WEEKNUM": (
        lambda d: (d.day_of_year - 1 + (d.day_of_week - d.day_of_year + 2) % 7) // 7 + 1,
        "excel",
        6,
    ),
}


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_days_added_by_any_numbering_give_the_true_weeks(numbering):
    number, weeks, weekday = NUMBERINGS[numbering]
    days = pd.date_range(f"2011-01-{9 if weekday else 10}", periods=7 * 52 * 12)
    cases = np.random.default_rng(0).integers(1, 9, len(days))
    daily = pd.DataFrame({"year": days.year, "week": number(days), "cases": cases})
    run = daily[["year", "week"]].diff().any(axis=1).cumsum()
    rows = daily.groupby(run).agg({"year": "first", "week": "first", "cases": "sum"})
    found = sn.read_cases(rows.reset_index(drop=True), weeks=weeks)
    np.testing.assert_array_equal(found.start, days[::7].to_numpy("datetime64[D]"))
    np.testing.assert_array_equal(found.values, cases.reshape(-1, 7).sum(axis=1))


def test_padding_does_not_decide_the_calendar_and_a_real_week_53_stays(write):
    weeks = [(y, w) for y in (2014, 2015, 2016) for w in range(1, 54)]
    rows = [f"{y},{w},{0 if w == 53 and y != 2014 else 5}" for y, w in weeks]
    found = sn.read_cases(write("\n".join(["year,week,cases", *rows])))
    assert len(found) == 157 and str(found.start[0]) == "2013-12-29"
    assert len(sn.read_cases(write("year,week,cases\n2020,52,1\n2020,53,0\n2021,1,2"))) == 3


def test_no_flag_is_advised_for_a_week_that_no_calendar_has(refusal):
    assert "--weeks" not in refusal("time,cases\n2019W51,1\n2019W52,2\n2019W60,3\n")


@pytest.mark.parametrize(("by", "frequency"), [("day", "D"), ("week", "W-SUN"), ("month", "M")])
def test_a_line_list_is_counted_as_pandas_counts_it(by, frequency):
    rng = np.random.default_rng(1)
    dates = pd.Timestamp("2019-11-20") + pd.to_timedelta(rng.integers(0, 200, 150), "D")
    patients = pd.DataFrame(
        {"Case no.": range(150), "onset date": dates, "district": rng.choice(["A", "B"], 150)}
    )
    found = sn.read_cases(patients, count_by=by)
    periods = dates.to_period(frequency)
    every = pd.period_range(periods.min(), periods.max())
    expected = pd.crosstab(periods, patients["district"].to_numpy()).reindex(every, fill_value=0)
    for place, own in found.split().items():
        np.testing.assert_array_equal(own.values, expected[place])
        np.testing.assert_array_equal(own.start, every.start_time.to_numpy("datetime64[D]"))


def test_a_line_list_with_missing_or_rival_dates(write, refusal):
    table, _, [warned] = read(write("id,date\n1,2020-01-05\n2,\n3,2020-02-07\n"), count_by="month")
    assert list(table["cases"]) == [1, 1] and "1 row(s) have no 'date'" in warned
    rivals = "onset date,report date\n2020-01-05,2020-01-09\n2020-01-05,2020-01-11\n"
    assert "--time-column" in refusal(rivals, count_by="week")
    assert "--count-by" in refusal(
        "Case no,date\n" + "".join(f"{k},2020-01-0{k}\n" for k in range(1, 7))
    )


def test_counting_leaves_the_weather_file_alone():
    cases, weather = read_pair(FILES / "linelist.csv", FILES / "gsod_H.csv", count_by="month")
    assert list(cases.values) == [8] and len(weather) == 10


def test_adding_rows_keeps_blanks_bounds_and_people(write, refusal):
    rows = "month,age,cases,population\n" + "".join(
        f"2020-0{month},{age},{cases},{people}\n"
        for month, both in enumerate([(3, 4), ("<5", 10), ("", 2)], start=1)
        for age, cases, people in zip(("child", "adult"), both, (100, 300), strict=True)
    )
    found = sn.read_cases(write(rows), add_over="age")
    np.testing.assert_array_equal(found.values, [7, np.nan, np.nan])
    assert (found.at_least[1], found.censored[1]) == (10, 14) and np.isnan(found.censored[2])
    assert list(found.population) == [400] * 3
    assert "Did you mean 'age'" in refusal(rows, add_over="ages")
    assert "count them twice" in refusal(rows + "2020-01,Total,7,400\n", add_over="age")
    assert "--add-over all" in refusal(rows + "2020-01,child,1,100\n")
    assert sn.read_cases(write(rows + "2020-01,child,1,100\n"), add_over="all").values[0] == 8


def test_a_dash_is_zero_only_where_the_totals_prove_it(understood):
    grid = "Year,Jan,Feb,Mar,Total\n2020,4,-,{},{}\n"
    counts = [
        understood(grid.format(*cells))[1].split(",")[3] for cells in [(5, 9), (5, 12), (0, 4)]
    ]
    assert counts == ["0", "", ""]


def test_a_misspelt_month_across_a_grid_is_kept(write):
    found = sn.read_cases(write("Year,Jan,Febuary,Mar,Apr,Mean\n2020,1,2,3,4,2.5\n"))
    assert list(found.values) == [1, 2, 3, 4]


def test_dashes_after_the_last_figure_stay_missing(write):
    grid = "year,Jan,Feb,Mar,Total\n2022,1,2,-,3\n2023,4,-,-,4\n"
    np.testing.assert_array_equal(sn.read_cases(write(grid)).values, [1, 2, 0, 4, np.nan, np.nan])


@pytest.mark.parametrize(
    "order", [slice(None), slice(None, None, -1), [0, 1, 2, 3, 5, 6, 7, 8, 4], np.arange(18) // 2]
)
def test_a_misfiled_week_is_mended_in_any_order_of_rows(order):
    rows = pd.read_csv(FILES / "week52_under_next_year.csv").iloc[order].reset_index(drop=True)
    found = sn.read_cases(rows, add_over="all")
    assert len(found) == 9 and (found.start[1:] == found.end[:-1]).all()


def test_a_total_is_known_by_its_figures_and_one_odd_population_adds_nothing(write, refusal):
    rows = [f"2020-0{m},{age},{n * m},5000" for m in (1, 2, 3) for age, n in (("a", 1), ("b", 2))]
    header, totals = "month,age,cases,population", [f"2020-0{m},hele,{3 * m}," for m in (1, 2, 3)]
    assert "count them twice" in refusal("\n".join([header, *rows, *totals]), add_over="age")
    odd = write("\n".join([header, *rows]).removesuffix("5000"))
    assert list(sn.read_cases(odd, add_over="age").population) == [5000] * 3


def test_patients_are_never_counted_by_their_birth(write):
    rows = "id,date_of_birth,onset\n1,1950-03-04,2020-01-05\n2,1990-05-06,2020-02-07\n"
    assert list(sn.read_cases(write(rows), count_by="month").values) == [1, 1]
    assert list(sn.read_cases(write("date\n2020-01-05\n2020-01-09"), count_by="month").values) == [
        2
    ]


@pytest.mark.parametrize(
    "title", ["Published 5 March 2024", "Source: Census 2012", "Season 2019/20"]
)
def test_a_year_that_is_not_the_tables_is_not_taken(title, refusal):
    assert "year" in refusal(f"{title}\nmonth,cases\nJan,1\nFeb,2\nMar,3\n")


def test_rain_is_doubted_at_a_wet_site_and_in_sampled_hours_but_not_in_a_dry_season(refusal):
    months = pd.period_range("2018-01", periods=48, freq="M")
    rate = np.tile([0, 0, 1, 2, 5, 12, 14, 12, 8, 3, 1, 0], 4) + 20 * np.isin(range(48), [6, 30])
    assert "mm/day" in read(pd.DataFrame({"month": months, "rain_mm": rate}))[2][0]
    hours = pd.date_range("2021-01-01", periods=1460, freq="6h")
    sampled = pd.DataFrame({"valid_time": hours, "tp": 0.000125}).to_csv(index=False)
    assert "--rainfall-unit m/hour" in refusal(sampled)
    dry = pd.DataFrame({"month": [*months[:3]] * 3, "district": [*"AAABBBCCC"], "rain": 4})
    assert not read(dry)[2]
