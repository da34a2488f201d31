"""The location of each row."""

import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from seasonal.errors import InputError, unknown
from seasonal.tables import names
from seasonal.tables.context import Context, listed
from seasonal.tables.grid import Column, Table, first_rows, group
from seasonal.tables.records import match_name

from .numbers import is_missing, is_number, is_numeric


@dataclass
class Places:
    """Row i is in `names[index[i]]`. With no location column there are no names."""

    index: np.ndarray
    names: list[str]
    columns: list[Column]

    def take(self, keep: np.ndarray) -> "Places":
        """Some of the rows."""
        return replace(self, index=self.index[keep])

    def per_row(self, index: np.ndarray) -> np.ndarray | None:
        """The names for the records."""
        return np.array(self.names, dtype=object)[index] if self.names else None


def location_columns(table: Table, context: Context) -> list[Column]:
    """The columns that name places, the finest first."""
    if context.declined("location_column"):
        return []
    if (context.options.location_column or "").lower() == "header":
        return [c for c in table.columns if c.name == "location"]
    if named := context.named(table, "location_column"):
        return named
    found = [c for c in table.columns if names.role(c.name) == "location" and _labels_places(c)]
    found = [c for c in found if c not in context.added_over(table.columns)]
    found = [c for c in found if not all(map(is_missing, c.texts))] or found
    stations = [c for c in found if names.words(c.name)[0] in ("station", "stn")]
    if table.provider in ("GHCN", "GSOD") and stations and len(stations[0].texts) == 1:
        return stations[:1]  # one station, even if it was renamed

    def fineness(column: Column) -> tuple[float, bool, int]:
        coded = names.is_identifier(column.name) or is_numeric(column)
        count = len(column.texts) * (0.7 if coded else 1)
        return count, names.key(column.name) == "location", table.columns.index(column)

    return sorted(found, key=fineness, reverse=True)


def _labels_places(column: Column) -> bool:
    """Whether the cells are names or codes, and not a measure such as "facilities reporting"."""
    if not column.sample or not column.mostly(is_number):
        return bool(column.sample)
    plain = len(set(names.words(column.name)) - names.FILLER) == 1
    coded = names.is_identifier(column.name) or (plain and names.key(column.name) != "area")
    return coded and all(text.replace(" ", "").isalnum() for text in column.sample)


def find_places(table: Table, when: np.ndarray, context: Context) -> Places:
    """Each row's location. `when` tells the rows' times apart."""
    columns = [column.filled_down() for column in location_columns(table, context)]
    told = context.options.location_column and "location_column" not in context.unfit
    if not columns and not told and _repeats([when]):
        points = [c for c in table.columns if names.role(c.name) in ("latitude", "longitude")]
        if len(points) == 2 and any(len(c.texts) > 1 for c in points):
            columns, told = points, True
    if not columns:
        return Places(np.zeros(len(table), np.int64), [], [])
    used = columns if told else columns[:1]
    totals = np.zeros(len(table), bool)
    for column in columns:
        if not (marked := column.where(names.is_total)).all():
            totals |= marked
    blank = np.all([column.codes == 0 for column in used], axis=0)
    used[0].refuse(blank & ~totals, "names no location. Fill it in, or set --location-column.")
    # Two districts of one name are told apart by the province, or by the code.
    parent = next(
        (
            c
            for c in columns[len(used) :]
            if _repeats([when, used[0].codes]) and not _repeats([when, used[0].codes, c.codes])
        ),
        None,
    )
    keys = used + ([parent] if parent else [])
    groups = group([*(c.codes for c in keys), totals], len(table))
    firsts = first_rows(groups).tolist()
    labels = [" / ".join(c.text(i) for c in used) for i in firsts]
    if parent is not None:
        counts = dict(zip(*np.unique(labels, return_counts=True), strict=True))
        labels = [
            f"{label} ({parent.text(i)})" if counts[label] > 1 else label
            for label, i in zip(labels, firsts, strict=True)
        ]
    labels = [
        "Total" if totals[i] and not names.is_total(label) else label
        for label, i in zip(labels, firsts, strict=True)
    ]
    merged, distinct = _merge_spellings(labels, np.bincount(groups), context)
    if len(distinct) == 1 and not told and _is_station(table, columns):
        context.facts.append(("Station", distinct[0]))
        return Places(np.zeros(len(table), np.int64), [], [])
    context.facts.append(("Location column", listed(keys)))
    return Places(merged[groups], distinct, keys)


def _is_station(table: Table, columns: list[Column]) -> bool:
    """Whether the only place is a weather station, whose name no case file would share."""
    stations = any({"station", "stn"} & set(names.words(c.name)) for c in columns)
    cases = any(names.role(c.name) == "cases" for c in table.columns)
    return table.provider in ("GHCN", "GSOD", "Open-Meteo") or (stations and not cases)


def _repeats(keys: list[np.ndarray]) -> bool:
    return group(keys, len(keys[0])).max() + 1 < len(keys[0])


def _merge_spellings(
    labels: list[str], counts: np.ndarray, context: Context
) -> tuple[np.ndarray, list[str]]:
    """Labels that differ only in letter case or a final full stop, under their commonest form."""
    position: dict[str, int] = {}
    distinct: list[str] = []
    merged = np.zeros(len(labels), np.int64)
    for i in np.argsort(-counts, kind="stable").tolist():
        key = unicodedata.normalize("NFKC", labels[i]).casefold().rstrip(".")
        if key not in position:
            position[key] = len(distinct)
            distinct.append(labels[i])
        elif labels[i] != distinct[position[key]] and len(context.notes) < 20:
            context.note(f"Read the location {labels[i]!r} as {distinct[position[key]]!r}.")
        merged[i] = position[key]
    return merged, distinct


def wanted_rows(places: Places, has_cases: bool, context: Context) -> np.ndarray:
    """The rows of the location that the user chose, or else of all but the totals."""
    wanted = context.options.location
    if wanted is not None and places.names:
        if (name := match_name(wanted, places.names)) is None:
            raise unknown("location", wanted, sorted(places.names))
        return places.index == places.names.index(name)
    if wanted is not None and has_cases:
        problem = (
            f"No column names locations, so there is no {wanted!r} to choose. "
            "Drop --location, or name the column with --location-column."
        )
        context.misfit("location", InputError(problem))
    elif wanted is not None:
        context.note(f"The weather names no location, and was taken to be that of {wanted!r}.")
    totals = [i for i, name in enumerate(places.names) if names.is_total(name)]
    if totals and len(totals) < len(places.names):
        shown = ", ".join(repr(places.names[i]) for i in totals[:5])
        context.note(f"Skipped the rows of {shown} as totals. --location reads one of them.")
        return ~np.isin(places.index, totals)
    return np.ones(len(places.index), bool)
