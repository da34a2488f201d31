"""The period that each step of a time axis covers. Times are in days since 1970."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seasonal import InputError
from seasonal.internal import CHECK, DAY, import_extra

from .axes import Piece

MINUTE = 1 / 1440
_USUAL = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
_MODEL_MONTHS = {"360_day": [30] * 12, "noleap": _USUAL, "all_leap": [31, 29, *_USUAL[2:]]}
_CALENDARS = {"360": "360_day", "365": "noleap", "365_day": "noleap", "366_day": "all_leap"}
_UNREADABLE = (ValueError, KeyError, TypeError, OverflowError)
_NORMAL_YEAR = (2001 - 1970) * 12  # in months
_RESAMPLE = (
    'as with xarray\'s .resample(time="MS").mean(). A mean of depths of rain is a rate, so then '
    "set --rainfall-unit: mm/day for a mean of daily millimetres"
)


class Stamps(NamedTuple):
    """The times of an axis, counted in its own calendar."""

    times: np.ndarray
    bounds: np.ndarray | None  # (steps, 2)
    calendar: str


class Steps(NamedTuple):
    """Periods in the real calendar, in order. `stored` is each one's position in the files."""

    stored: np.ndarray
    start: np.ndarray
    end: np.ndarray
    days: np.ndarray  # the length in the file's calendar, which a total of rain is spread over
    monthly: bool = False
    bounded: bool = False  # the file's bounds confirm the lengths


def dates(times: np.ndarray) -> np.ndarray:
    return np.floor(times + MINUTE / 2).astype(int).astype("datetime64[D]")


def _months(times: np.ndarray) -> np.ndarray:
    return dates(times).astype("datetime64[M]").astype(int)


def _first_days(months: np.ndarray, calendar: str = "") -> np.ndarray:
    if calendar not in _MODEL_MONTHS:
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(float)
    firsts = np.cumsum([0.0, *_MODEL_MONTHS[calendar]])
    return months // 12 * firsts[12] + firsts[months % 12]


def _real(times: np.ndarray, calendar: str) -> np.ndarray:
    """Stretch each month of a model's calendar over the real one."""
    if calendar not in _MODEL_MONTHS:
        return times
    year = sum(_MODEL_MONTHS[calendar])
    months = np.arange(int(times.min() // year) * 12, int(times.max() // year + 1) * 12 + 1)
    return np.interp(times, _first_days(months, calendar), _first_days(months))


def _numbered(values: np.ndarray) -> np.ndarray:
    """Times from bare numbers: the months or the days of a year, or dates such as 20180131."""
    count, order = len(values), values - values.min()
    if np.array_equal(np.sort(order), np.arange(count)):
        if count == 12:
            return _first_days(_NORMAL_YEAR + order.astype(int))
        if count in (365, 366) and values.min() <= 1:
            return _first_days(np.array(_NORMAL_YEAR - 12 * (count == 366))) + order
    layout = {6: "%Y%m", 8: "%Y%m%d"}[len(str(int(values.min())))]
    whole = pd.to_datetime(values.astype(int).astype(str), format=layout).to_numpy()
    return _decode(whole, {})[0] + values % 1


def _decode(values: np.ndarray, attrs: dict[str, Any]) -> tuple[np.ndarray, str]:
    units, calendar = str(attrs.get("units", "")), str(attrs.get("calendar", "standard")).lower()
    if values.dtype.kind in "iuf":
        if not np.isfinite(values).all():
            raise ValueError("some times are missing")
        if origin := re.match(r"(?i)months? since (\d+)-(\d+)(?:-(\d+))?", units):
            year, month, day = (int(part or 1) for part in origin.groups())
            count = (year - 1970) * 12 + month - 1 + (day - 1) / 31 + values.astype(float)
            whole = np.floor(count + 1e-3).astype(int)
            return _first_days(whole) + 28 * (count - whole).clip(0), ""
        if " since " not in units:
            return _numbered(values), ""
        calendar = _CALENDARS.get(calendar, calendar)
        cftime = import_extra("cftime", "netcdf")
        zero = True if re.search(r"since 0+-", units) else None  # as in some climatologies
        with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
            values = cftime.num2date(values, units, calendar, has_year_zero=zero)
    if not hasattr(values[0], "calendar"):
        moments = values if values.dtype.kind == "M" else np.array(values, "datetime64[s]")
        if np.isnat(moments).any():
            raise ValueError("some times are missing")
        return (moments - np.datetime64(0, "s")) / DAY, ""
    calendar = _CALENDARS.get(values[0].calendar, values[0].calendar)
    months = np.array([(t.year - 1970) * 12 + t.month - 1 for t in values])
    within = np.array([t.day - 1 + (t.hour + (t.minute + t.second / 60) / 60) / 24 for t in values])
    return _first_days(months, calendar) + within, calendar if calendar in _MODEL_MONTHS else ""


def _bounds(piece: Piece, attrs: dict[str, Any]) -> np.ndarray | None:
    """The bounds of each step, unless the file has none or left them unwritten."""
    if piece.bounds is None:
        return None
    try:
        pairs = piece.bounds.transpose(*piece.time.dims, ...).values.ravel()
        edges = _decode(pairs, {**attrs, **piece.bounds.attrs})[0].reshape(-1, 2)
    except _UNREADABLE:
        return None
    return edges if len(edges) == 1 or np.ptp(edges[:, 0]) else None


def stamps(pieces: list[Piece]) -> Stamps:
    """The times of a variable, through all its files."""
    times, bounds, calendars = [], [], set()
    for piece in pieces:
        attrs = {**piece.time.encoding, **piece.time.attrs}
        try:
            own, calendar = _decode(piece.time.values.ravel(), attrs)
        except InputError:
            raise
        except _UNREADABLE:
            raise InputError(
                f"The axis {piece.time.name!r} holds neither readable dates nor 12 months. Name "
                "another with --time-column, or give it CF units such as 'days since 2000-01-01'."
            ) from None
        if (edges := _bounds(piece, attrs)) is not None:
            bounds.append(edges)
        times.append(own)
        calendars.add(calendar)
    if len(calendars) > 1:
        raise InputError(
            f"The files of {pieces[0].array.name!r} differ in calendar. Map each source by itself."
        )
    return Stamps(
        np.round(np.concatenate(times) * 1440) / 1440,
        np.round(np.sort(np.concatenate(bounds)) * 1440) / 1440
        if len(bounds) == len(pieces)
        else None,
        calendars.pop(),
    )


def _monthly(
    name: str, times: np.ndarray, bounded: bool, marks: str | None, notes: list[str]
) -> np.ndarray | None:
    """The month of each step, or None if the steps are not calendar months."""
    months = _months(times)
    into = times - _first_days(months)
    if bounded:
        months = _months(times + 15)
        return months if (np.abs(times - _first_days(months)) <= 2).all() else None
    if (
        np.ptp(apart := np.diff(times)) < 0.1
    ):  # twelfths of a year drift about; 30 days are no month
        if not 30.3 < apart[0] < 30.6:
            return None
        months, into = months[0] + np.arange(len(times)), np.full(len(times), into[0])
    if marks == "end":
        return months - (into < 1)
    if marks is None and not into.any() and (months[0] % 12, months[-1] % 12) == (1, 0):
        notes.append(
            f"{CHECK}{name!r} runs from 1 February to 1 January and has no time bounds, as when "
            "each month is dated by its end. Dates were read as starts. Set --date-marks end, or "
            "--date-marks start to confirm."
        )
    return months


def periods(
    name: str, found: Stamps, used: np.ndarray, marks: str | None, notes: list[str]
) -> Steps:
    """What the `used` steps cover. Bounds say where each starts, and otherwise its date does."""
    times = found.times if found.bounds is None else found.bounds[:, 0]
    index = np.flatnonzero(used)[np.argsort(times[used], kind="stable")]
    times, bounded = times[index], found.bounds is not None
    spacing = np.diff(np.unique(times))
    if len(np.unique(dates(times))) < 6 or np.quantile(spacing, 0.4) > 32:
        raise InputError(
            f"{name!r} has {len(times)} step(s) from {dates(_real(times, found.calendar))[0]}. A "
            "map needs steps of a month or less over a whole year. Supply those, in one file or "
            "several."
        )
    step = float(np.quantile(spacing, 0.4, method="lower"))  # whatever the gaps
    if found.bounds is not None:
        length = float(np.median(np.diff(found.bounds[index])))
        if 1.5 * step < length < 360:  # longer bounds are those of a climatology
            raise InputError(
                f"The time bounds of {name!r} overlap: each step covers {length:.3g} days, and "
                f"they are {step:.3g} apart. Supply values for separate days or months."
            )
        bounded = length > 0.8 * step
    real = _real(times, found.calendar)
    by_month = np.median(np.diff(np.unique(dates(real))) / DAY) >= 28
    months = _monthly(name, real, bounded, marks, notes) if by_month else None
    if months is not None:
        start, end = _first_days(months), _first_days(months + 1)
        steps = Steps(index, start, end, end - start, True, bounded)
    else:
        start, end = _spans(name, times, step, "bounds" if bounded else marks, notes)
        edges = (_real(x, found.calendar) for x in (start, end))
        steps = Steps(index, next(edges), next(edges), end - start, False, bounded)
    if (twice := np.diff(steps.start) < MINUTE / 2).any():
        raise InputError(
            f"{name!r} has more than one value for {dates(steps.start[1:][twice])[0]}. Leave out "
            f"files that overlap. If the values are hours of the day, average them, {_RESAMPLE}."
        )
    return steps


def _spans(
    name: str, times: np.ndarray, step: float, marks: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of steps that are not months."""
    if step < 0.9:
        hours = np.unique(np.round(times % 1 * 1440)) / 1440
        apart = np.diff(hours, append=hours[0] + 1)
        if np.ptp(apart) > 2 * MINUTE:
            raise InputError(
                f"The times of day of {name!r} are unevenly spread, so they give no daily mean. "
                "Supply daily or monthly values, or evenly spaced hours."
            )
        return times, times + 1 / len(hours)
    days = np.floor(times + (0.5 - MINUTE if marks == "bounds" else 0))
    step = round(step)
    if step == 1:
        return days, days + 1
    if marks is None:
        notes.append(
            f"Each date of {name!r} was read as the start of about {step} days; --date-marks "
            "overrides this."
        )
    # Pentads and dekads vary in length. A step that is much longer than usual ends in a gap.
    lengths = np.where(np.diff(days) <= 1.5 * step, np.diff(days), step)
    if marks == "end":
        return days + 1 - np.append(step, lengths), days + 1
    end = days + np.append(lengths, step)
    # Steps that vary in length do so to end with the month, and so must the last one.
    boundary = _first_days(_months(days[-1:]) + 1)[0]
    if np.ptp(lengths) and abs(end[-1] - boundary) <= 3:
        end[-1] = boundary
    return days, end


def is_one_year(steps: Steps) -> bool:
    """Whether the steps are the twelve months, once each."""
    return steps.monthly and sorted(_months(steps.start) % 12) == [*range(12)]


def as_normals(steps: Steps) -> Steps:
    """Twelve months, moved to January to December of one common year."""
    order = np.argsort(_months(steps.start) % 12)
    edges = _first_days(_NORMAL_YEAR + np.arange(13))
    return steps._replace(
        stored=steps.stored[order], start=edges[:-1], end=edges[1:], days=np.diff(edges)
    )
