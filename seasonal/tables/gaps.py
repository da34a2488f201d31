"""Filling the gaps in one location's weather."""

import numpy as np

from seasonal.errors import InputError

SHORT_GAP_DAYS = 31
SHORT_GAP_DAYS_MONTHLY = 62
DAY = np.timedelta64(1, "D")


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The half-open index ranges over which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def contiguous(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The edges of the given rows, and of rows of the usual length put where none are."""
    step = float(np.median((end - start) / DAY))
    edges = [start, end]
    for i in np.flatnonzero(start[1:] > end[:-1]):
        first, last = end[i], start[i + 1]
        months = np.array([first, last]).astype("datetime64[M]")
        if 28 <= step <= 31 and months[0] == first and months[1] == last:
            edges.append(np.arange(months[0], months[1]).astype("datetime64[D]"))
        else:
            days = (last - first) / DAY
            offsets = np.linspace(0, days, max(1, round(days / step)), endpoint=False)
            edges.append(first + offsets.round().astype(int) * DAY)
    return np.unique(np.concatenate(edges))


def fill(
    name: str, edges: np.ndarray, values: np.ndarray, mean_year: bool, place: str
) -> tuple[np.ndarray, list[str]]:
    """`values` on contiguous rows with every NaN replaced, and notes on what was done."""
    days = np.diff(edges) / DAY
    middle = np.cumsum(days) - days / 2
    limit = SHORT_GAP_DAYS_MONTHLY if np.median(days) >= 28 else SHORT_GAP_DAYS
    filled = values.copy()
    short: list[tuple[int, int]] = []
    long: list[tuple[int, int]] = []
    for a, b in runs(np.isnan(values)):
        (short if days[a:b].sum() <= limit else long).append((a, b))
    for a, b in short:
        # One wet day beside a gap says little about it, so look as far out as the gap is long.
        reach = b - a if name == "rainfall" else 1
        sides = [(a - 1, values[max(0, a - reach) : a]), (b, values[b : b + reach])]
        known = [(middle[i], np.nanmean(side)) for i, side in sides if len(side)]
        filled[a:b] = np.interp(middle[a:b], *np.transpose(known))
    if long and not mean_year:
        a, b = long[0]
        more = f", and in {len(long) - 1} more long gap(s)" if len(long) > 1 else ""
        raise InputError(
            f"The {name}{place} is missing from {edges[a]} to {edges[b] - DAY} "
            f"({days[a:b].sum():.0f} days){more}. Gaps of over {limit} days are not interpolated. "
            "Supply the missing weather, or fill it with the mean of the other years: "
            '--fill-gaps mean-year (fill_gaps="mean-year").'
        )
    if long:
        usual = _mean_year(name, edges, values, limit)
        for a, b in long:
            filled[a:b] = usual[a:b]
    notes = [
        f"Filled {len(gaps)} {kind} gap(s) in {name}{place} {how}: {_spans(edges, gaps)}."
        for gaps, kind, how in [
            (short, "short", "by interpolation"),
            (long, "long", "with the mean year"),
        ]
        if gaps
    ]
    return filled, notes


def _spans(edges: np.ndarray, gaps: list[tuple[int, int]]) -> str:
    shown = [span_text(edges[a], edges[b]) for a, b in gaps[:3]]
    return ", ".join(shown) + (", ..." if len(gaps) > 3 else "")


def span_text(start: np.datetime64, end: np.datetime64) -> str:
    """A half-open period, written with its first and last days."""
    return str(start) if end - start == DAY else f"{start} to {end - DAY}"


def _mean_year(name: str, edges: np.ndarray, values: np.ndarray, limit: int) -> np.ndarray:
    """For each row, the mean of the known values at the same time of year."""
    lengths = np.diff(edges).astype(int)
    dates = np.arange(edges[0], edges[-1])
    month = dates.astype("datetime64[M]")
    firsts = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
    day = firsts[month.astype(int) % 12] + (dates - month).astype(int)
    day[(month.astype(int) % 12 == 1) & (day == 59)] = 58  # 29 February joins the 28th
    daily = np.repeat(values, lengths)
    known = ~np.isnan(daily)
    counts = np.bincount(day[known], minlength=365)
    seen = np.flatnonzero(counts)
    if np.diff(seen, append=seen[0] + 365).max() - 1 > limit:
        raise InputError(
            f"The {name} does not cover every season, so it has no mean year to fill gaps with. "
            "Supply a longer weather record."
        )
    means = np.bincount(day[known], daily[known], minlength=365)[seen] / counts[seen]
    usual = np.interp(day, seen, means, period=365)
    return np.add.reduceat(usual, np.cumsum(lengths) - lengths) / lengths


def fill_normals(name: str, values: np.ndarray, place: str) -> tuple[np.ndarray, list[str]]:
    """Twelve monthly normals, with up to two missing months in a row interpolated."""
    missing = np.isnan(values)
    if not missing.any():
        return values, []
    months = np.arange(len(values))
    listed = ", ".join(str(month + 1) for month in months[missing])
    if any(b - a > 2 for a, b in runs(np.tile(missing, 2))):
        raise InputError(f"The normal {name}{place} is missing for months {listed}. Supply them.")
    filled = np.interp(months, months[~missing], values[~missing], period=12)
    return filled, [f"Filled the normal {name}{place} of month(s) {listed} by interpolation."]
