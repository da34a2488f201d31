"""Dates, and the year of 365 days that periodic results use."""

import datetime
from typing import Any

import numpy as np

from seasonal.errors import InputError

Date = str | datetime.date | np.datetime64

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
UNITS = {"day": 1.0, "week": 7.0, "month": 365 / 12, "year": 365.0}  # in days
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MONTH_EDGES = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def as_dates(dates: Any) -> np.ndarray:
    try:
        if np.asarray(dates).dtype.kind in "biuf":
            raise ValueError("numbers are not dates")
        return np.asarray(dates).astype("datetime64[D]")
    except (TypeError, ValueError) as error:
        raise InputError(f"Give dates such as '2020-01-31': {error}.") from None


def one_date(date: Date, what: str) -> np.datetime64:
    dates = as_dates(date)
    if dates.ndim or np.isnat(dates):
        raise InputError(f"{what} must be one date, such as '2016-01-01', not {date!r}.")
    return dates.ravel()[0]


def new_year(date: np.datetime64) -> np.datetime64:
    return date.astype("datetime64[Y]").astype("datetime64[D]")


def day_of_year(dates: np.ndarray) -> np.ndarray:
    """Days since 1 January in a year of 365 days, and −1 for 29 February."""
    years = dates.astype("datetime64[Y]")
    day = (dates - years).astype(int)
    leap = ((years + np.timedelta64(1, "Y")).astype("datetime64[D]") - years).astype(int) == 366
    return np.where(leap & (day == 59), -1, day - (leap & (day > 59)))


def day_in_words(day: float) -> str:
    date = datetime.date(2001, 1, 1) + datetime.timedelta(int(day + 0.5) % 365)
    return f"{date.day} {date:%b}"
