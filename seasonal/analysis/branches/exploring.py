"""Find the branches: from the disease-free state, from each event, and from what runs lead to."""

from dataclasses import dataclass, field, replace

import numpy as np

from seasonal._core.progress import progress_line
from seasonal.analysis.r0.linearised import NEGLIGIBLE
from seasonal.errors import SolveError
from seasonal.solvers.linalg import reachable

from .equations import Equations
from .following import FAILURES, Branch, Event, Step, along_axis, follow
from .points import REACH, Axis, Family

PLACES = REACH * np.array([0.5, 0.01, 0.99])  # where runs look for attractors
_APART = 1e-4  # how far a new branch starts from the one that it leaves, as a share
_SWING = 0.02  # the same for a doubled orbit, in logarithms
_VERTICAL = 1e-9  # the parameter's change for an e-fold in the invaders, so far from the event
_SAME = 1e-4  # of the range: two events that are closer, with the same states, are one


def _invaded(event: Event) -> tuple[Step, str]:
    """The first step on the branch with the invaders, and whether it is forward or backward."""
    point, family, invaders = event.point, event.point.family, event.states
    assert invaders is not None
    matrix, own = point.found.by_state, family.present
    values, vectors = np.linalg.eig(matrix[np.ix_(invaders, invaders)])
    mode = np.zeros(len(own))
    mode[invaders] = np.abs(vectors[:, np.argmax(values.real)])

    # The other states respond in proportion: those present, and any that the invaders feed.
    fed = np.asarray(reachable(np.abs(matrix) > NEGLIGIBLE))[:, invaders].any(1) & ~own
    rest, sizes = (own | fed) & (mode == 0), np.where(own, point.y, 1.0)
    rests = np.eye(len(own)) * family.equations.periodic
    slopes = matrix - rests
    slopes[np.abs(slopes) <= 1e-12 * rests + NEGLIGIBLE] = 0  # rounding, and the trace
    slopes = np.vstack([slopes[rest], family.equations.invariants]) * sizes
    slopes = slopes[slopes[:, rest].any(1)]
    slopes /= np.abs(slopes[:, rest]).max(1, keepdims=True, initial=0.0)
    mode[rest] = sizes[rest] * np.linalg.lstsq(slopes[:, rest], -slopes @ mode)[0]

    wider = replace(family, present=own | (fed & (mode > 0)))
    new = wider.present & ~own

    def moved(amount: float) -> np.ndarray:
        return np.append(np.log((point.y + amount * mode)[wider.present]), point.w[-1])

    peaks = wider.point(moved(1e-40)).peaks[new] / 1e-40
    largest = max(
        np.abs(mode / sizes)[own].max(initial=0.0), peaks.max() / (point.found.origin.max() or 1.0)
    )
    growing = np.append(np.isin(np.flatnonzero(wider.present), invaders), False) * 1.0
    first, _ = wider.corrected(moved(_APART / largest), growing)
    tangent = first.tangent(growing)
    if abs(tangent[-1]) < _VERTICAL:
        raise SolveError("The branch there is vertical, as when two strains coexist at one value.")

    # It is forward if it lies on the side where the invaders grow when they are rare.
    shift = along_axis(len(point.w), np.sign(tangent[-1]) * 1e-3)
    beside, _ = family.corrected(point.w + shift, shift)
    forward = beside.invasion(invaders) > 0
    return Step(first, tangent), "forward" if forward else "backward"


def _doubled(event: Event) -> Step:
    """The first step on the branch of twice the period."""
    point = event.point
    values, vectors = np.linalg.eig(point.relative)
    mode = np.append(vectors[:, np.argmin(np.abs(values + 1))].real, 0.0)
    mode /= np.abs(mode * point.weights).max()
    family = replace(point.family, period_count=2 * point.family.period_count)
    first, _ = family.corrected(point.w + _SWING * mode, mode * point.weights**2)
    return Step(first, first.tangent(mode))


@dataclass
class Explorer:
    equations: Equations
    axis: Axis
    most_periods: int
    branches: list[Branch] = field(default_factory=list)
    doubts: list[tuple[float, str]] = field(default_factory=list)  # branches that could not begin
    reasons: list[Exception] = field(default_factory=list)  # why a search found nothing

    @progress_line("Continuation")
    def explore(self) -> None:
        structure = self.equations.structure
        if self.equations.name not in structure.imports:
            for u in PLACES:
                self._from_disease_free(u)
        self.equations.cured = bool(self.branches)
        for u in PLACES:
            for y in self.equations.endemic(self.axis.value(u)):
                self._from_state(y, u)
        if self.reasons and not self.branches:
            raise self.reasons[0]
        if not self.branches:
            raise SolveError(
                "No steady state or orbit was found in this range. Simulate to see why."
            )

    def _from_disease_free(self, u: float) -> None:
        structure = self.equations.structure
        try:
            y = np.zeros(structure.states.size)
            if structure.uninfected_states.size:
                y = self.equations.attractor(self.axis.value(u), "disease-free")
        except FAILURES as error:
            self.reasons.append(error)
            if u == PLACES[-1] and not self.branches:
                self.doubts.append(
                    (self.axis.value(u), f"No disease-free branch was found. {error}")
                )
        else:
            self._from_state(y, u)

    def _from_state(self, y: np.ndarray, u: float) -> None:
        """Follow the branch through a solution in both directions, unless it is known."""
        family = Family(self.equations, self.axis, y > 0)
        w = np.append(np.log(y[y > 0]), u)
        try:
            point, _ = family.corrected(w, along_axis(len(w)))
            tangent = point.tangent(along_axis(len(w)))
        except FAILURES as error:
            if self.equations.harden():
                return self._from_state(y, u)
            self.reasons.append(error)
            self.doubts.append((self.axis.value(u), str(error)))
            return
        if any(branch.holds(point) for branch in self.branches):
            return
        branch = Branch(family, [point])
        follow(branch, Step(point, -tangent))
        branch.points.reverse()
        if not branch.closed:
            follow(branch, Step(point, tangent))
        self._add(branch)

    def _near(self, a: float, b: float, share: float = _SAME) -> bool:
        size = (
            abs(a) * np.log(self.axis.high / self.axis.low)
            if self.axis.logarithmic
            else np.ptp(self.axis)
        )
        return bool(abs(a - b) <= share * size)

    def _add(self, branch: Branch) -> None:
        self.branches.append(branch)
        for end in branch.meets:
            self._joined(branch, end)
        for k, event in enumerate(branch.events):
            try:
                self._leave(branch, k, event)
            except FAILURES as error:
                self.doubts.append((event.x, str(error)))

    def _joined(self, branch: Branch, end: Event) -> None:
        """Follow the branch on which this one ends, which then finds the event for itself."""
        if end.states is None or any(self._near(end.x, x) for x in self.axis):
            return
        y = end.point.y.copy()
        y[end.states] = 0.0
        # Just beside the event, since the two branches are hard to tell apart on it.
        u = end.point.w[-1]
        self._from_state(y, u + 1e-2 * np.sign(REACH / 2 - u))

    def _leave(self, branch: Branch, index: int, event: Event) -> None:
        if event.kind == "transcritical" and event.states is None:
            raise SolveError("Another branch with the same states crosses there.")
        if event.kind == "transcritical":
            step, direction = _invaded(event)
            branch.events[index] = event._replace(direction=direction)
        elif event.kind == "period-doubling" and branch.family.period_count < self.most_periods:
            step = _doubled(event)
        else:
            return
        for other in (b for b in self.branches if b.family.same(step.point.family)):
            # A doubled branch ends up to a step short of the event, and at either of its phases.
            share = _SAME if event.states is not None else 1 / 60
            if any(self._near(event.x, end.x, share) for end in other.meets):
                return
        new = Branch(step.point.family, [step.point])
        follow(new, step)
        self._add(new)
