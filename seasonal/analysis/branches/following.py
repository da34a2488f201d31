"""Follow one branch by pseudo-arclength steps, and locate the events on it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from seasonal._core.progress import progress_line
from seasonal.errors import InputError, SolveError

from .points import REACH, Family, Point

FAILURES = (InputError, SolveError)
_FIRST, _SHORTEST = 0.1, 1e-6  # steps
_LONGEST, _LONGEST_ALONG = 0.6, REACH / 60  # in a state's logarithm, and in the parameter
_BEND = 0.3  # the most that the direction may change in a step
_MOST_POINTS = 2000
_END = 1e-6 * REACH
_LOCATED = 2e-8
_SPLIT = 1e-8  # of the largest eigenvalue: about the square root of rounding
_SPLIT_ANGLE = 1e-6  # of a multiplier, which has the solver's error too
_FLAT = 3e-6  # the parameter's change for each e-fold in a fading state, where a branch ends


class Event(NamedTuple):
    kind: str
    x: float
    point: Point  # at it, or for the end of a branch the last before it
    states: np.ndarray | None = None  # the slots that invade or fade, if it is transcritical
    direction: str = ""


class Step(NamedTuple):
    point: Point
    tangent: np.ndarray

    @property
    def signature(self) -> tuple[int, int]:
        return self.point.spectrum.unstable


@dataclass
class Branch:
    family: Family
    points: list[Point]
    events: list[Event] = field(default_factory=list)
    meets: list[Event] = field(default_factory=list)  # where it ends on another branch
    lost: list[tuple[Point, str]] = field(default_factory=list)
    closed: bool = False

    def holds(self, point: Point) -> bool:
        """Whether the point, which must be a solution, lies on this branch."""
        if not self.family.same(point.family):
            return False
        return any(
            _between(a, b, point) for a, b in zip(self.points, self.points[1:], strict=False)
        )


def _between(a: Point, b: Point, point: Point) -> bool:
    chord, offset = (b.w - a.w) * point.weights, (point.w - a.w) * point.weights
    share = chord @ offset / max(chord @ chord, 1e-300)
    near = np.linalg.norm(offset - share * chord) <= _BEND * np.linalg.norm(chord) / 2 + 1e-6
    if not (near and -1e-3 <= share <= 1 + 1e-3):
        return False
    try:  # another branch may pass close by
        found, _ = a.family.corrected(a.w + share * (b.w - a.w), chord * point.weights)
    except FAILURES:
        return False
    return bool(np.abs((found.w - point.w) * point.weights).max() < 1e-4)


def along_axis(size: int, sign: float = 1.0) -> np.ndarray:
    return sign * np.eye(size)[-1]


def _advanced(step: Step, length: float) -> tuple[Step, int]:
    """The next step, which stops on the end of the range if it would pass that."""
    (point, tangent), family = step, step.point.family
    guess, across = point.w + length * tangent, tangent * point.weights**2
    if not 0 <= guess[-1] <= REACH:
        end = np.clip(guess[-1], 0, REACH)
        guess, across = (
            point.w + (end - point.w[-1]) / tangent[-1] * tangent,
            along_axis(len(guess)),
        )
        guess[-1] = end
    found, count = family.corrected(guess, across)
    turned = found.tangent(tangent)
    strayed = np.linalg.norm((found.w - guess) * point.weights) / length
    if max(strayed, np.linalg.norm((turned - tangent) * point.weights)) > _BEND:
        raise SolveError("It turns too sharply there, as it may where a flow has a kink.")
    return Step(found, turned), count


def _crossings(
    a: Step, b: Step, start: Step, span: tuple[float, float]
) -> Iterator[tuple[Step, Step]]:
    """Pairs that closely bracket each change of stability from a to b, by bisection.

    `span` is how far a and b lie along the tangent of `start`.
    """
    if a.signature == b.signature:
        return
    low, high = span
    if high - low < _LOCATED:
        yield a, b
        return
    try:
        across = start.tangent * start.point.weights**2
        found, _ = a.point.family.corrected((a.point.w + b.point.w) / 2, across)
        middle = Step(found, found.tangent(start.tangent))
    except FAILURES:  # as right where two branches cross
        if high - low > 1e4 * _LOCATED:
            raise
        yield a, b
        return
    yield from _crossings(a, middle, start, (low, (low + high) / 2))
    yield from _crossings(middle, b, start, ((low + high) / 2, high))


def _event(a: Step, b: Step, folds: bool) -> Event | None:
    """None where the stability only seemed to change, by rounding beside a vast multiplier."""
    point, spectrum, x = a.point, a.point.spectrum, (a.point.x + b.point.x) / 2
    periodic = point.family.equations.periodic
    if a.signature[1] != b.signature[1]:
        # A class that never grows or fades, such as the immune without waning, is not the one.
        nearest = int(
            np.argmin(np.where(spectrum.invasions == 0, np.inf, np.abs(spectrum.invasions)))
        )
        return Event("transcritical", x, point, spectrum.classes[nearest])
    growth = spectrum.within[np.argmin(np.abs(spectrum.within.real))]
    if periodic and abs(growth.real) > 1e-3:
        return None
    # Identical patches repeat an eigenvalue, so several may cross at once. Rounding can then split
    # a real one into a complex pair.
    split = _SPLIT_ANGLE if periodic else _SPLIT * np.abs(spectrum.within).max()
    if periodic and abs(growth.imag) > np.pi - split:
        return Event("period-doubling", x, point)
    if abs(growth.imag) > split and (a.signature[0] - b.signature[0]) % 2 == 0:
        return Event("torus" if periodic else "hopf", x, point)
    return Event("fold" if folds else "transcritical", x, point)


def _events(a: Step, b: Step) -> list[Event]:
    length = float(a.tangent * a.point.weights**2 @ (b.point.w - a.point.w))
    folds = bool(a.tangent[-1] * b.tangent[-1] < 0)
    found = (_event(*pair, folds) for pair in _crossings(a, b, a, (0.0, length)))
    return [event for event in found if event is not None]


def _fades(before: Step, step: Step, largest: np.ndarray) -> Event | None:
    """The end of a branch on which some states go to 0, while the parameter comes to a stand."""
    point, own = step.point, np.flatnonzero(step.point.family.present)
    falls = -step.tangent[:-1]
    fading = falls > 0.2 * np.abs(falls).max(initial=0.0)
    flat = all(abs(s.tangent[-1]) < _FLAT * np.abs(falls).max(initial=0) for s in (before, step))
    if not (
        flat and fading.any() and np.all(point.peaks[own[fading]] < 1e-3 * largest[own[fading]])
    ):
        return None
    # What is left of the way is in proportion to the states, which gives its limit.
    u = point.w[-1] + step.tangent[-1] / falls[fading].min()
    return Event("transcritical", point.family.axis.value(u), point, own[fading])


def _swing(point: Point) -> np.ndarray:
    """How the two halves of a doubled orbit differ."""
    path = point.found.path[:, 0][:, point.family.present]
    return np.log(path[len(path) // 2] / path[0])


def follow(branch: Branch, step: Step) -> None:
    """Add to a branch from its last point, which is that of `step`, until it ends or is lost."""
    family, length, first = branch.family, _FIRST, branch.points[0]
    largest = np.max([point.peaks for point in branch.points], axis=0)
    while True:
        u, slope = step.point.w[-1], step.tangent[-1]
        # A state in proportion to the parameter has no logarithm at 0, so nearly there must do.
        if (u <= _END and slope < 0) or (u >= REACH - _END and slope > 0):
            return
        steepest = np.abs(step.tangent * step.point.weights)[:-1].max(initial=0.0)
        length = min(length, _LONGEST / (steepest + 1e-9), _LONGEST_ALONG / (abs(slope) + 1e-9))
        try:
            if len(branch.points) > _MOST_POINTS:
                branch.lost.append((step.point, f"It has not ended in {_MOST_POINTS:,} steps."))
                return
            with progress_line(f"{family.equations.name} = {step.point.x:.4g} on a branch"):
                after, count = _advanced(step, length)
            if family.period_count > 1 and _swing(step.point) @ _swing(after.point) <= 0:
                # It has passed through the orbit that it doubles, and would now come back.
                branch.meets.append(Event("period-doubling", step.point.x, step.point))
                return
            events = _events(step, after)
        except FAILURES as error:
            length /= 3
            if length < _SHORTEST and not family.equations.harden():
                branch.lost.append((step.point, str(error)))
                return
            length = max(length, _SHORTEST)
            continue
        branch.events += events
        branch.points += [*(event.point for event in events), after.point]
        largest = np.maximum(largest, after.point.peaks)
        if end := _fades(step, after, largest):
            branch.meets.append(end)
            return
        if len(branch.points) > 5 and _between(step.point, after.point, first):
            branch.closed = True
            return
        step, length = after, length * (1.8 if count <= 2 else 1.2 if count <= 3 else 0.8)
