"""Tell a variable's axes apart, and lay several variables on the same cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seasonal import InputError
from seasonal.internal import TIME, import_extra, role

from ..chunks import Label

VERSION = "expver"  # ERA5's final and preliminary data, each missing where the other is present
_LEADS = ("step", "lead", "leadtime", "forecast_period", "forecastmonth", "l", "hour")
_CLOSE = 1e-4  # degrees; coordinates are often stored in single precision


@dataclass(frozen=True, eq=False)
class Piece:
    """A variable in one file, unread."""

    array: Any
    time: Any  # its coordinate
    bounds: Any  # of the time, or None
    horizontal: dict[str, str]  # "X" or "Y" for each axis that is one
    geographic: dict[str, str]  # the coordinates that are the "latitude" and "longitude"

    @property
    def axes(self) -> list[str]:
        """The axes of places."""
        return [d for d in self.array.dims if d not in (*self.time.dims, VERSION)]


def _dated(coordinate: Any) -> bool:
    return (
        coordinate.dtype.kind == "M"
        or " since " in str(coordinate.attrs.get("units", ""))
        or (coordinate.dtype.kind == "O" and hasattr(coordinate.values.flat[0], "month"))
    )


def _time(array: Any, chosen: str | None, marked: list[str]) -> Any:
    every = [array[n] for n in dict.fromkeys([*array.dims, *array.coords]) if array[n].ndim < 2]
    if chosen is not None:
        found = [c for c in every if c.name.lower() == chosen.lower()]
    else:
        timely = [
            c for c in every if c.name in marked or c.name.lower() == "t" or role(c.name) in TIME
        ]
        dated = [c for c in every if _dated(c)]
        found = [c for c in dated if c.size > 1] or [c for c in timely if c.size > 1] or dated
        found = sorted(found or timely, key=lambda c: role(c.name) == "year")
    if not found:
        raise InputError(
            f"None of the axes of {array.name!r} ({', '.join(array.dims)}) is "
            f"{repr(chosen) if chosen else 'time'}. Name its time axis with --time-column."
        )
    return found[0]


def locate(data: Any, name: str, time_column: str | None) -> Piece:
    """The variable `name` of a Dataset, with its axes identified."""
    import_extra("cf_xarray", "netcdf")
    loose = [n for n in data.data_vars if role(n) in ("latitude", "longitude")]
    array = data.set_coords(loose)[name]
    stacked = [d for d in array.dims if d in array.indexes and array.indexes[d].nlevels > 1]
    array = array.reset_index(stacked)
    if not array.size:
        raise InputError(f"{name!r} is empty, with axes {dict(array.sizes)}. Check how it was cut.")
    known = array.coords.to_dataset().copy(deep=True).cf.guess_coord_axis().cf
    marked = {**known.axes, **known.coordinates}
    time = _time(array, time_column, marked.get("T", []))
    horizontal = {
        axis: letter
        for letter, kind in (("X", "longitude"), ("Y", "latitude"))
        for axis in (*marked.get(letter, ()), *marked.get(kind, ()))
        if axis in array.dims
    }
    geographic = {kind: marked[kind][0] for kind in ("latitude", "longitude") if kind in marked}
    said = {**time.encoding, **time.attrs}
    bounds = [said.get("bounds"), said.get("climatology"), f"{time.name}_bnds", "time_bounds"]
    piece = Piece(
        array,
        time,
        next((data[n] for n in bounds if n in data and data[n].size == 2 * time.size), None),
        horizontal,
        geographic,
    )
    for axis in piece.axes:
        if array.sizes[axis] > 1 and (axis.lower() in _LEADS or _dated(array[axis])):
            raise InputError(
                f"{name!r} has two axes of time, {time.name!r} and {axis!r}. Reduce them to one, "
                f"as with xarray's .isel({axis}=0) or .mean({axis!r})."
            )
    return piece


def _positions(wanted: np.ndarray, own: np.ndarray, longitude: bool) -> np.ndarray | None:
    """Where each wanted coordinate is among a variable's own, or None if one is not."""
    if np.array_equal(wanted, own):
        return np.arange(len(own))
    if wanted.dtype.kind in "iuf" and own.dtype.kind in "iuf":
        if longitude:
            wanted, own = ((x.astype(float) + _CLOSE) % 360 for x in (wanted, own))
        order = np.argsort(own)
        found = order[np.searchsorted(own[order], wanted - _CLOSE).clip(max=len(own) - 1)]
        return found if (np.abs(own[found] - wanted) <= _CLOSE).all() else None
    index = {label: k for k, label in enumerate(own.tolist())}
    found = np.array([index.get(label, -1) for label in wanted.tolist()])
    return found if (found >= 0).all() else None


def _onto(piece: Piece, model: Piece) -> Piece:
    """`piece` on the cells of `model`, whatever the names and the order of its own axes."""
    theirs = {letter: axis for axis, letter in model.horizontal.items()}
    array = piece.array.rename(
        {
            axis: theirs[letter]
            for axis, letter in piece.horizontal.items()
            if letter in theirs and theirs[letter] not in (*piece.array.dims, *piece.array.coords)
        }
    )
    piece, pair = replace(piece, array=array), f"{model.array.name!r} and {array.name!r}"
    if extra := sorted({*piece.axes} ^ {*model.axes}):
        raise InputError(
            f"{pair} do not share the axes {', '.join(extra)}. Give them the same axes, as with "
            f"xarray's .rename(), .isel({extra[0]}=0) or .mean({extra[0]!r})."
        )
    apart = InputError(
        f"{pair} are on different cells. Put one on the other's grid first, as with xarray's "
        "rain.interp(lat=temperature.lat, lon=temperature.lon)."
    )
    for axis in model.axes:
        if array.sizes[axis] == 1 == model.array.sizes[axis] and axis not in model.horizontal:
            continue  # such as a height of 2 m beside one of 0 m
        round_ = axis == model.geographic.get("longitude")
        found = _positions(model.array[axis].values, array[axis].values, round_)
        bare = axis not in array.coords or axis not in model.array.coords
        if found is None or (bare and len(found) != array.sizes[axis]):
            raise apart
        if not np.array_equal(found, np.arange(array.sizes[axis])):
            array = array.isel({axis: found})
    for kind, name in model.geographic.items():
        if name not in model.axes and (own := piece.geographic.get(kind)) in array.coords:
            distance = abs(array[own].variable - model.array[name].variable).values
            if (np.minimum(distance, abs(distance - 360)) > _CLOSE).any():
                raise apart
    return replace(piece, array=array)


def align(pieces: list[Piece], notes: list[str]) -> tuple[list[Piece], Piece]:
    """The pieces on the cells of the smallest, and that one."""

    def squeezed(piece: Piece) -> Piece:
        lone = [
            axis
            for axis in piece.axes
            if piece.array.sizes[axis] == 1
            and axis not in piece.horizontal
            and not all(axis in other.axes for other in pieces)
        ]
        return replace(piece, array=piece.array.isel(dict.fromkeys(lone, 0), drop=True))

    pieces = [squeezed(piece) for piece in pieces]
    sizes = [int(np.prod([piece.array.sizes[axis] for axis in piece.axes])) for piece in pieces]
    model = pieces[int(np.argmin(sizes))]
    if not model.axes:
        raise InputError(
            f"{model.array.name!r} has no axis of places. For one place, select with lists, as in "
            "xarray's .sel(lat=[-15], lon=[35])."
        )
    if min(sizes) < max(sizes):
        notes.append(f"The map keeps to the cells of {model.array.name!r}, which has the fewest.")
    if len(model.horizontal) == 2:
        notes += [
            f"Each {axis!r} has its own R0. For one map, select one or average over them first."
            for axis in model.axes
            if axis not in model.horizontal and model.array.sizes[axis] > 1
        ]
    return [piece if piece is model else _onto(piece, model) for piece in pieces], model


def labels(piece: Piece) -> dict[str, Label]:
    """The coordinates of the places with their attributes, for the map to keep."""
    found = {
        name: (c.dims, c.values, {k: v for k, v in c.attrs.items() if k != "bounds"})
        for name, c in piece.array.coords.items()
        if c.dims and {*c.dims} <= {*piece.axes}
    }
    for kind, units in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
        if (name := piece.geographic.get(kind)) in found:
            found[name][2].setdefault("standard_name", kind)
            found[name][2].setdefault("units", units)
    for axis, letter in piece.horizontal.items():
        found[axis][2].setdefault("axis", letter)
    return found
