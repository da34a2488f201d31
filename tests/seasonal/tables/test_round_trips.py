"""Seeded properties: a table written in any dialect reads back, and damage never crashes."""

import csv
import datetime
import io

import numpy as np
import pandas as pd
from epiweeks import Week
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from seasonal.errors import InputError
from seasonal.tables import inspect_table, read_cases
from seasonal.tables.writing import csv_text

seeded = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


def week_label(system):
    return lambda day: Week.fromdate(day, system).weektuple()


# The pandas frequency, the time headers, their cells for a first day, and the options needed.
CALENDARS = [
    ("D", ["date"], lambda d: [d.isoformat()], {}),
    ("D", ["date"], lambda d: [f"{d:%d/%m/%Y}"], {}),
    ("D", ["date"], lambda d: [f"{d.month}/{d.day}/{d:%y}"], {}),
    ("D", ["year", "doy"], lambda d: [d.year, f"{d:%j}"], {}),
    ("D", ["date"], lambda d: [(d - datetime.date(1899, 12, 30)).days], {}),
    ("W-WED", ["date"], lambda d: [f"{d:%d.%m.%Y}"], {}),
    ("W-MON", ["period"], lambda d: [f"{d:%G}W{d.isocalendar().week}"], {}),
    ("W-MON", ["year", "week"], week_label("iso"), {"weeks": "iso"}),
    ("W-SUN", ["year", "week"], week_label("cdc"), {"weeks": "mmwr"}),
    ("MS", ["period"], lambda d: [f"{d:%Y%m}"], {}),
    ("MS", ["date"], lambda d: [f"{d:%d/%m/%Y}"], {}),
    ("MS", ["time"], lambda d: [f"{d.year + (d.month - 1) / 12:.3f}"], {}),
    ("QS", ["period"], lambda d: [f"{d.year}Q{d.month // 3 + 1}"], {}),
]


@seeded
@given(
    calendar=st.sampled_from(CALENDARS),
    first=st.dates(datetime.date(1975, 1, 1), datetime.date(2030, 1, 1)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    grouped=st.booleans(),
    place=st.sampled_from(["São Tomé", "Ségou, Nord", 'El "Niño"', "NA", "007"]),
    seed=st.integers(0, 1000),
)
def test_any_dialect_reads_back(
    write, calendar, first, encoding, separator, decimal, grouped, place, seed
):
    frequency, time_header, time_cells, options = calendar
    random = np.random.default_rng(seed)
    edges = pd.date_range(first, periods=61, freq=frequency).date
    rows = np.delete(np.arange(60), random.integers(1, 59, size=2))
    counts = np.where(random.random(60) < 0.1, np.nan, random.integers(0, 5000, 60))
    heat, rain = random.integers(-100, 350, 60) / 10, random.integers(0, 3000, 60) / 10

    def number(value, digits):
        text = "" if np.isnan(value) else format(value, f"{',' * grouped}.{digits}f")
        return text if decimal == "." else text.translate(str.maketrans(".,", ",."))

    writer = csv.writer(out := io.StringIO(), delimiter=separator)
    writer.writerow([*time_header, "district", "cases", "temperature", "rainfall"])
    for i in random.permutation(rows):
        figures = number(counts[i], 0), number(heat[i], 1), number(rain[i], 1)
        writer.writerow([*time_cells(edges[i]), place, *figures])
    cases = read_cases(write(out.getvalue().encode(encoding)), **options)

    assert cases.locations == (place,)
    assert (cases.start.tolist(), cases.end.tolist()) == (list(edges[rows]), list(edges[rows + 1]))
    np.testing.assert_array_equal(cases.values, counts[rows])
    np.testing.assert_array_equal(cases.weather.temperature, heat[rows])
    days = (cases.end - cases.start).astype(int)
    np.testing.assert_allclose(cases.weather.rainfall * days, rain[rows])
    again = inspect_table(write(csv_text(cases.to_frame())))
    pd.testing.assert_frame_equal(again.to_frame(), cases.to_frame(), check_exact=True)


SAMPLES = [
    b"date,district,cases,temp,rain\n2020-01-06,A,1,20.5,30\n2020-01-13,A,<5,21,0\n2020-01-20,B,3,,1\n",
    b"Year;Jan;Feb;Mar;Total\n2020;1;2;3;6\n2021;4;5,5;;9,5\n",
    b"Data,Period,Org unit,Value\nCases,2020W1,A,1\nRain,2020W1,A,20\nCases,2020W2,A,3\n",
]
SCRAPS = [b"", b",", b";", b"\n", b'"', b"-", b"/", b".", b"0", b"99999", b"e9", b"\xff", b"Total"]


@seeded
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(
        st.tuples(st.integers(0, 100), st.integers(0, 8), st.sampled_from(SCRAPS)), max_size=4
    ),
)
def test_damage_is_read_or_refused_on_purpose(write, sample, edits):
    for at, length, scrap in edits:
        sample = sample[:at] + scrap + sample[at + length :]
    try:
        assert inspect_table(write(sample)).describe()
    except InputError as error:
        assert error.__cause__ is None
