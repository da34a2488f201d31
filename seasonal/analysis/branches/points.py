"""Points on a branch, in the logarithms of the states that are present, and their stability.

Logarithms keep a trough of 1e-30 as accurate as a peak. They also keep a branch with infection
apart from the one without it, so that Newton's method cannot slip from one to the other.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orth
from scipy.sparse.csgraph import connected_components

from seasonal.analysis.r0.linearised import NEGLIGIBLE, TRACE
from seasonal.errors import SolveError

from .equations import Equations, Evaluation

REACH = 20.0  # the length of the parameter's whole range, where an e-fold in a state has 1
_ITERATIONS = 9
_IDLE = 1e-100  # a turnover below this comes only from the trace in absent states
_ROUNDING = 1e-13  # of a matrix's entries: a growth below this is none


class Axis(NamedTuple):
    """The parameter's range as 0 to `REACH`, by ratios if it spans two decades."""

    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return 0 < 100 * self.low <= self.high

    def value(self, u: float) -> float:
        share = u / REACH
        if self.logarithmic:
            return float(self.low ** (1 - share) * self.high**share)
        return float(self.low * (1 - share) + self.high * share)

    def slope(self, u: float) -> float:
        if self.logarithmic:
            return self.value(u) * np.log(self.high / self.low) / REACH
        return (self.high - self.low) / REACH


@dataclass(frozen=True, eq=False)
class Family:
    """The solutions of `period_count` periods in which just the `present` states are positive."""

    equations: Equations
    axis: Axis
    present: np.ndarray
    period_count: int = 1

    def same(self, other: "Family") -> bool:
        return self.period_count == other.period_count and np.array_equal(
            self.present, other.present
        )

    def point(self, w: np.ndarray) -> "Point":
        """`w` is the logarithms, and then the place on the axis."""
        y, x = np.full(len(self.present), TRACE), self.axis.value(w[-1])
        y[self.present] = np.exp(np.minimum(w[:-1], 300))
        # A trace gives the slopes on the positive side of 0, unless it grows out of all measure.
        found = self.equations(y, x, self.period_count)
        absent = ~self.present
        if (
            max(found.path[..., absent].max(initial=0), np.abs(found.value[absent]).max(initial=0))
            > 1e-40
        ):
            found = self.equations(y * self.present, x, self.period_count)
            if found.value[absent].any():
                raise SolveError("A state that was empty along it begins to fill.")
        return Point(self, w, y * self.present, found)

    def corrected(self, guess: np.ndarray, across: np.ndarray) -> tuple["Point", int]:
        """Newton's method in the plane through `guess` that is normal to `across`; its steps."""
        w, last = guess, np.inf
        for count in range(_ITERATIONS):
            point = self.point(w)
            residual, jacobian = point.linearised
            matrix, load = np.vstack([jacobian, across]), np.append(residual, across @ (w - guess))
            step = -np.linalg.lstsq(matrix, load, rcond=1e-15)[0]
            size = np.abs(step * point.weights).max()
            stalled = size > last / 2  # on the solver's own noise, or else diverging
            if np.abs(residual).max(initial=0) < 1e-7 and size < (1e-5 if stalled else 1e-8):
                return point, count
            if size > 10 or (count > 1 and size > last):
                break
            w, last = w + step, size
        raise SolveError("Newton's method does not converge there.")


class Spectrum(NamedTuple):
    """Growths: an equilibrium's eigenvalues, or the logarithms of an orbit's multipliers."""

    within: np.ndarray  # of disturbances in the present states, apart from conserved totals
    invasions: np.ndarray  # the largest in each class of absent states
    classes: list[np.ndarray]

    @property
    def unstable(self) -> tuple[int, int]:
        return int(np.sum(self.within.real > 0)), int(np.sum(self.invasions > 0))


@dataclass(frozen=True, eq=False)
class Point:
    family: Family
    w: np.ndarray
    y: np.ndarray
    found: Evaluation

    @property
    def x(self) -> float:
        return self.family.axis.value(self.w[-1])

    @property
    def peaks(self) -> np.ndarray:
        return self.found.path.max((0, 1))

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each coordinate in a length. A state counts less the deeper it is in a trough."""
        depth = np.log(self.peaks[self.family.present]) - self.w[:-1]
        return np.append(1 / (1 + np.maximum(depth, 0) / 4), 1.0)

    @cached_property
    def _totals(self) -> np.ndarray:
        """Rows for the conserved totals that hold any present state, each of size 1."""
        rows = self.family.equations.invariants
        sizes = np.abs(rows) @ self.y
        return rows[sizes > 0] / sizes[sizes > 0, None]

    @cached_property
    def linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """The residual and its slopes in w. Conserved totals add rows, so some are redundant."""
        family, found, own = self.family, self.found, self.family.present
        y, value, dx = self.y[own], found.value[own], family.axis.slope(self.w[-1])
        slopes = np.column_stack(
            [found.by_state[np.ix_(own, own)] * y, found.by_parameter[own] * dx]
        )
        with np.errstate(all="ignore"):
            if family.equations.periodic:
                residual, slopes = (
                    np.log(value / y),
                    slopes / value[:, None] - np.eye(*slopes.shape),
                )
            else:  # the rate per head, against its turnover
                # A net flow, such as logistic growth, is 0 at rest, and only its slope has a size.
                size = np.maximum(found.turnover[own], np.abs(slopes.diagonal()))
                size = np.where(size > _IDLE, size, 1.0)
                slopes = (slopes - np.eye(*slopes.shape) * value[:, None]) / size[:, None]
                residual = value / size
        rows = self._totals
        totals = np.column_stack([rows[:, own] * y, -rows @ found.origin_slope * dx])
        residual, slopes = (
            np.append(residual, rows @ (self.y - found.origin)),
            np.vstack([slopes, totals]),
        )
        if not (np.isfinite(residual).all() and np.isfinite(slopes).all()):
            raise SolveError("A state or a multiplier there is beyond the range of a float.")
        return residual, slopes

    def tangent(self, like: np.ndarray) -> np.ndarray:
        """The direction of the branch that is on the side of `like`, of length 1."""
        matrix = np.vstack([self.linearised[1], like * self.weights**2])
        found, _, rank, _ = np.linalg.lstsq(matrix, np.eye(len(matrix))[-1], rcond=1e-13)
        if rank < len(like):
            raise SolveError("The states there form a continuum, as without births or waning.")
        return found / np.linalg.norm(found * self.weights)

    def _growths(self, matrix: np.ndarray) -> np.ndarray:
        if not np.isfinite(matrix).all():
            return np.full(len(matrix), np.inf, complex)
        values = np.linalg.eigvals(matrix).astype(complex)
        return np.log(values + 1e-300) if self.family.equations.periodic else values

    @cached_property
    def relative(self) -> np.ndarray:
        """The Jacobian, or the monodromy matrix, of the present states' logarithms."""
        own = self.family.present
        return self.found.by_state[np.ix_(own, own)] * self.y[own] / self.y[own][:, None]

    @cached_property
    def spectrum(self) -> Spectrum:
        own, matrix = self.family.present, self.found.by_state
        rows = self._totals[:, own] * self.y[own]
        free = null_space(orth(rows.T, 1e-7).T) if rows.size else np.eye(own.sum())
        absent = np.flatnonzero(~own)
        links = ~(np.abs(matrix[np.ix_(absent, absent)]) <= NEGLIGIBLE)
        count, labels = connected_components(links, connection="strong")
        classes = [absent[labels == k] for k in range(count)]
        invasions = np.array([self.invasion(members) for members in classes])
        return Spectrum(self._growths(free.T @ self.relative @ free), invasions, classes)

    def invasion(self, absent: np.ndarray) -> float:
        """The growth of a class of absent states."""
        block = self.found.by_state[np.ix_(absent, absent)]
        growth = self._growths(block).real.max()
        size = 1.0 if self.family.equations.periodic else np.abs(block).max()
        return 0.0 if abs(growth) < _ROUNDING * size else float(growth)

    @property
    def stable(self) -> bool:
        return self.spectrum.unstable == (0, 0)
