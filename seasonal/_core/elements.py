"""Parts of an array by name, written as in NumPy: `beta[2]`, `onset[1:]` or `contacts[0, 1]`."""

import math
import re
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from seasonal.errors import InputError
from seasonal.solvers.arrays import is_traced

from .names import Layout, as_floats

Index = tuple[int | slice, ...]


def split_index(text: str) -> tuple[str, Index]:
    """The name, and the index after it. That is empty if there is none."""
    if not (match := re.fullmatch(r"\s*([^\[\]]+?)\s*\[(.*)\]\s*", text)):
        return text, ()
    index: list[int | slice] = []
    try:
        for part in match[2].split(","):
            ends = [int(end) if end.strip() else None for end in part.split(":")]
            index.append(slice(*ends) if ":" in part else int(part))
    except (TypeError, ValueError):
        raise InputError(
            f"{text!r} cannot be understood. Write an element as {match[1]}[2], and a slice as "
            f"{match[1]}[1:3]."
        ) from None
    return match[1], tuple(index)


def chosen(layout: Layout, text: str) -> tuple[str, np.ndarray]:
    """The name, and which of its elements the text stands for.

    A slice must lie within the array, where NumPy would cut it to fit in silence.
    """
    name, index = (text, ()) if text in layout.shape else split_index(text)
    layout.require([name])
    shape = layout.shape[name]
    mask = np.zeros(shape, bool)
    if len(index) <= len(shape) and all(map(_is_inside, index, shape)):
        mask[index] = True
    if not mask.any():
        remedy = f"The first is {name}[0], and the last is {name}[{shape[0] - 1}]." if shape else ""
        raise InputError(
            f"{text} is outside the {layout.kind} {name!r}, which has shape {shape}. "
            + (remedy or "It is one number, so leave the brackets out.")
        )
    return name, mask


def _is_inside(part: int | slice, length: int) -> bool:
    if isinstance(part, int):
        return -length <= part < length
    return part.step != 0 and all(abs(end or 0) <= length for end in (part.start, part.stop))


def labels_of(layout: Layout, text: str) -> list[str]:
    """The label of each element that the text stands for, as `Layout.labels` writes it."""
    name, mask = chosen(layout, text)
    return np.array(layout.labels[layout.slices[name]])[mask.ravel()].tolist()


def with_elements(
    layout: Layout, defaults: Mapping[str, Any], values: Mapping[str, Any]
) -> dict[str, Any]:
    """`values`, with each entry such as "beta[2]" set within the whole of `beta`."""
    parts = [key for key in values if key not in layout.shape and split_index(str(key))[1]]
    whole = {key: value for key, value in values.items() if key not in parts}
    for key in parts:
        name, mask = chosen(layout, key)
        array, value = layout.fit(name, whole.get(name, defaults[name])), values[key]
        value, index = as_floats(value, f"The {layout.kind} {key!r}"), split_index(key)[1]
        if value.shape not in ((), mask[index].shape):
            raise InputError(
                f"{key} holds {math.prod(mask[index].shape)} numbers, but the value given has "
                f"shape {value.shape}. Give that many, or one."
            )
        if is_traced(array) or is_traced(value):
            whole[name] = jnp.asarray(array).at[index].set(value)
        else:
            whole[name] = np.array(array)
            whole[name][index] = value
    return whole
