"""Which rows of a table of campaigns belong to a location, and the rounds that they stand for."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from seasonal import InputError, SeasonalWarning
from seasonal.internal import Campaign, Campaigns, match_name, read_campaigns, unknown

if TYPE_CHECKING:
    import pandas as pd

    from seasonal import Model

CampaignSource: TypeAlias = "str | PathLike[str] | pd.DataFrame | Campaigns | None"


def read(source: CampaignSource, day_first: bool | None = None) -> Campaigns | None:
    if source is None or isinstance(source, Campaigns):
        return source
    return read_campaigns(source, day_first=day_first)


def check_locations(table: Campaigns | None, places: Collection[str]) -> None:
    if message := left_out(table, places):
        warnings.warn(message, SeasonalWarning, stacklevel=3)


def left_out(table: Campaigns | None, places: Collection[str]) -> str:
    """Each location that it names must be one of the `places`.

    A country's table may serve for one of its locations, though, with the warning that this gives.
    """
    named = dict.fromkeys(row.location for row in (table.rows if table else ()) if row.location)
    others = [name for name in named if match_name(name, places) is None]
    if not others:
        return ""
    if not any(places):
        raise InputError(
            f"The campaigns are in {', '.join(others[:5])}, but the cases name no location. Keep "
            "the rows of one, and leave their location blank."
        )
    if len(places) > 1 or len(others) == len(named):
        raise unknown("location of a campaign:", others[0], places)
    listed = ", ".join(others[:5]) + " and others" * (len(others) > 5)
    return f"The campaigns in {listed} are not in {''.join(places)}, and were left out."


def rows_in(table: Campaigns | None, place: str) -> list[Campaign]:
    """Its own, and those that name no location."""
    rows = () if table is None else table.rows
    return [row for row in rows if not row.location or match_name(row.location, [place])]


def rounds_in(model: "Model", table: Campaigns | None, place: str) -> Campaigns:
    """Those that act in one location, with what was assumed of them as the notes.

    They have no location and no cost, so that the same round in two tables is equal.
    """
    from seasonal.internal import completed  # it loads JAX, which the command's help must not

    rounds, assumed = completed(model, rows_in(table, place))
    return Campaigns(
        tuple(dict.fromkeys(replace(x, location="", cost=None) for x in rounds)), assumed
    )


def before(table: Campaigns | None, date: np.datetime64) -> Campaigns | None:
    return table and replace(table, rows=tuple(row for row in table.rows if row.date < date))
