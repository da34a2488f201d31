"""Which parameters are controls, and their values through time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from seasonal._core.declaration import mapping
from seasonal._core.elements import chosen, split_index
from seasonal._core.names import Layout
from seasonal._core.structure import Structure
from seasonal.errors import SIZE_LIMITS, InputError
from seasonal.solvers.arrays import Array


class Controls(NamedTuple):
    """The controlled parameters as one vector u. An element that is no control has low = high."""

    layout: Layout
    low: Float[Array, " u"]
    high: Float[Array, " u"]
    off: Float[Array, " u"]  # the values that the parameters have without control
    elements: dict[str, Bool[Array, " u"]]  # of each control, as the user named it

    @property
    def varying(self) -> Bool[Array, " u"]:
        return self.low < self.high


def read_controls(structure: Structure, bounds: Any, p: Mapping[str, Array]) -> Controls:
    """From the user's `{name: (low, high)}`, and the values `p` of all the parameters."""
    if not mapping(bounds, "`controls`"):
        raise InputError('`controls` is empty. Give a parameter and its bounds: {"u": (0, 0.1)}.')
    parts = {text: chosen(structure.params, text) for text in bounds}
    layout = structure.params.only([name for name, _ in parts.values()])
    if layout.size > SIZE_LIMITS["controls"]:
        raise InputError(
            f"The limit for `controls` is {SIZE_LIMITS['controls']:,} numbers, but their "
            f"parameters hold {layout.size:,}. Control a smaller parameter that scales them."
        )
    off = layout.pack(p)
    low, high, elements = off.copy(), off.copy(), dict[str, Array]()
    for text, (name, mask) in parts.items():
        _require_controllable(structure, name)
        own = layout.pack({name: mask}) > 0
        for other in (other for other in elements if np.any(elements[other] & own)):
            raise InputError(
                f"The controls {other!r} and {text!r} overlap. Name each element once."
            )
        index = () if text == name else split_index(text)[1]
        least, most = _bounds(text, bounds[text], mask[index].shape)
        if name in structure.non_negative and least.min() < 0:
            raise InputError(f"The range of {name!r} has no negative values. Raise its low bound.")
        layout.unpack(low)[name][index], layout.unpack(high)[name][index] = least, most
        elements[text] = own
    return Controls(layout, low, high, off, elements)


def _bounds(name: str, given: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    try:
        low, high = (np.broadcast_to(np.asarray(bound, float), shape) for bound in given)
    except (TypeError, ValueError):
        kind = f"a number or an array of shape {shape}" if shape else "a number"
        raise InputError(
            f"The bounds of {name!r} must be (low, high), each {kind}, but got {given!r}."
        ) from None
    if not (np.isfinite([low, high]).all() and np.all(low <= high) and np.any(low < high)):
        raise InputError(
            f"The bounds of {name!r} must be finite, with low < high, but got {given!r}. To fix "
            "its value, put it in `params`."
        )
    return low, high


def _require_controllable(structure: Structure, name: str) -> None:
    if name in dict(structure.params.trees):
        raise InputError(f"The parameter {name!r} is a pytree. Control a number or an array.")
    for role in (*structure.roles("pulses"), *structure.roles("breaks")):
        if any(name in trace.read for trace in structure.traces[role]):
            raise InputError(
                f"The model's `{role.split()[0]}` read {name!r}, and are the same in every period, "
                "so it cannot vary with time. Control a parameter of the flows alone."
            )


class Policy(NamedTuple):
    """A batch of controls through time, which are linear between the knots."""

    knots: Float[Array, " knots"]  # in days
    values: Float[Array, "members knots u"]

    def interpolation(self, ts: Float[Array, " times"]) -> sparse.csr_array:
        """The matrix that takes values at the knots to values at `ts`."""
        left = np.clip(np.searchsorted(self.knots, ts) - 1, 0, len(self.knots) - 2)
        share = np.clip((ts - self.knots[left]) / np.diff(self.knots)[left], 0, 1)
        rows, columns = np.tile(np.arange(len(ts)), 2), np.append(left, left + 1)
        shape = len(ts), len(self.knots)
        return sparse.csr_array((np.append(1 - share, share), (rows, columns)), shape)

    def at(self, ts: Float[Array, " times"]) -> Float[Array, "times members u"]:
        matrix = self.interpolation(ts)
        values = np.stack([matrix @ own for own in self.values], axis=1)
        return np.clip(values, self.values.min(1), self.values.max(1))  # against rounding

    def with_knots(self, added: Float[Array, " times"]) -> "Policy":
        """The same functions of time."""
        knots = np.union1d(self.knots, added)
        return Policy(knots, self.at(knots).swapaxes(0, 1))
