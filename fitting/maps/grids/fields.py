"""Read one variable's values, a block of cells at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from seasonal import InputError

from .. import chunks
from .axes import VERSION, Piece

Block = dict[str, int | slice]
_UNWRITTEN = 1e19  # NetCDF's default fill is 1e37, and many files do not declare it
_SAMPLED_BLOCKS, _SAMPLED_VALUES = 8, 100_000  # the second is for each block


def blocks(shape: dict[str, int], steps: int) -> Iterator[Block]:
    """Selections that run through the cells in C order."""
    sizes, size = [*shape.values()], max(1, min(chunks.CELLS, chunks.NUMBERS // steps))
    depth = next(k for k in range(len(sizes)) if math.prod(sizes[k + 1 :]) <= size)
    stride = size // math.prod(sizes[depth + 1 :])
    for outer in np.ndindex(*sizes[:depth]):
        for start in range(0, sizes[depth], stride):
            yield dict(zip(shape, (*outer, slice(start, start + stride)), strict=False))


def _valid_range(array: Any) -> tuple[float, float]:
    """The valid range in the unpacked values. CF states it in the packed ones."""
    attrs, packing = array.attrs, array.encoding
    ends = np.ravel(attrs.get("valid_range", ()))
    stated = ends if len(ends) == 2 else [attrs.get("valid_min"), attrs.get("valid_max")]
    scale, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
    stored, found = np.dtype(packing.get("dtype", float)), []
    for end, side in zip(map(np.asarray, stated), (-1, 1), strict=True):
        if end.dtype.kind not in "iuf" or end.size != 1:
            found.append(side * np.sign(scale) * np.inf)
            continue
        if str(packing.get("_Unsigned")).lower() == "true" and end.dtype.kind == "i":
            end = end.astype(f"u{stored.itemsize}")
        # Some providers state the range unpacked, which shows in its type.
        packed = end.dtype.kind in "iu" or stored.kind == "f"
        value = end.item() * scale + offset if packed else end.item()
        found.append(value + side * (scale / 2 if stored.kind in "iu" else 1e-6 * abs(value)))
    return min(found), max(found)


def _read_piece(piece: Piece, axes: list[str], block: Block, screen: bool) -> np.ndarray:
    try:
        part = piece.array.variable.isel(block).compute()
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"Cannot read the values of {piece.array.name!r} ({error}). Download its file again."
        ) from None
    versions = piece.array.sizes.get(VERSION, 1)
    order = [d for d in (VERSION, *axes, *piece.time.dims) if d in part.dims]
    values = part.transpose(*order).values.astype(float).reshape(versions, -1, piece.time.size)
    low, high = _valid_range(piece.array) if screen else (-np.inf, np.inf)
    values[(values < max(low, -_UNWRITTEN)) | (values > min(high, _UNWRITTEN))] = np.nan
    merged, *later = values[np.argsort(piece.array[VERSION].values)] if versions > 1 else values
    for version in later:
        merged = np.where(np.isnan(merged), version, merged)
    return merged


def read(pieces: list[Piece], axes: list[str], block: Block, screen: bool = True) -> np.ndarray:
    """The stored values as (cells, steps). With `screen`, those that are not valid are NaN."""
    return np.hstack([_read_piece(piece, axes, block, screen) for piece in pieces])


def sample(pieces: list[Piece], axes: list[str], every: list[Block]) -> np.ndarray:
    """The whole records of some unmasked cells, spread over the grid."""
    stride, found = math.ceil(len(every) / _SAMPLED_BLOCKS), []
    for first in np.roll(np.arange(stride), -(stride // 2)):
        for block in every[first::stride]:
            values = read(pieces, axes, block)
            rows = values[~np.isnan(values).all(1)]
            found.append(rows[:: math.ceil(values.size / _SAMPLED_VALUES)].copy())
        if any(map(len, found)):
            return np.vstack(found)
    name = pieces[0].array.name
    if all(np.isnan(read(pieces, axes, block, screen=False)).all() for block in every):
        raise InputError(f"{name!r} has no values in any cell. Check the area that was cut out.")
    low, high = _valid_range(pieces[0].array)
    raise InputError(
        f"Every value of {name!r} is outside its valid range of {low:.4g} to {high:.4g}. If its "
        "unit was converted, delete its valid_range, valid_min and valid_max attributes."
    )
