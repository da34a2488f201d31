"""What the loops need to know about an initial-value problem, and what they give back."""

import abc
import enum
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Outcome(enum.IntEnum):
    OK = 0
    INADMISSIBLE = 1  # the problem's own check refused a state
    STALLED = 2  # the step shrank to nothing
    TOO_SLOW = 3  # the step budget ran out; for the explicit solver, a sign of stiffness
    TOO_LONG = 4  # more steps than the mesh can record


class Cycle(NamedTuple):
    """Sorted times that repeat for ever: the last is the first, one cycle later.

    Spare room is filled with copies of the last.
    """

    times: Array

    def locate(self, t: Array) -> tuple[Array, Array]:
        """The segment that holds `t`, and the offset of its cycle."""
        length = self.times[-1] - self.times[0]
        offset = lax.stop_gradient(jnp.floor((t - self.times[0]) / length) * length)
        index = jnp.searchsorted(self.times, t - offset, side="right") - 1
        return jnp.clip(index, 0, len(self.times) - 2).astype(int), offset

    def mirrored(self) -> "Cycle":
        """The same cycle in reversed time, with its spare room still at the end."""
        last = jnp.sum(self.times < self.times[-1])
        return Cycle(-self.times[jnp.maximum(last - np.arange(len(self.times)), 0)])

    def end(self, cursor: tuple[Array, Array]) -> Array:
        return pick(self.times, cursor[0] + 1) + cursor[1]

    def advance(self, cursor: tuple[Array, Array], move: Array) -> tuple[Array, Array]:
        index, offset = cursor[0] + move, cursor[1]
        wrap = pick(self.times, index) >= self.times[-1]
        length = self.times[-1] - self.times[0]
        return jnp.where(wrap, 0, index), jnp.where(wrap, offset + length, offset)


def pick(values: Array, index: Array) -> Array:
    """`values[index]` for an index known not to be negative."""
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def put(values: Array, index: Array, value: Array) -> Array:
    """`values` with `values[index]` replaced, for such an index."""
    return lax.dynamic_update_index_in_dim(
        values, value.astype(values.dtype), index, 0, allow_negative_indices=False
    )


class Timing(NamedTuple):
    """Where steps must end. `unit` is the problem's natural time step: a day, in a year."""

    unit: float
    knots: Cycle | None = None  # kinks, which are fixed
    breaks: Cycle | None = None  # jumps and kinks, which may move with a parameter or the weather


class Problem(eqx.Module):
    """y' = field(t, y). Every array in a subclass can be differentiated."""

    @abc.abstractmethod
    def timing(self) -> Timing: ...

    @abc.abstractmethod
    def field(self, t: Array, y: Array, local: Any) -> Array: ...

    def localise(self, cursor: tuple[Array, Array] | None) -> Any:
        """Whatever `field` needs that is fixed between two knots."""
        return None

    def magnitude(self, y: Array) -> Array:
        """The size that each component's error is relative to."""
        return jnp.abs(y)

    def admissible(self, t: Array, y: Array, local: Any) -> Array:
        return jnp.array(True)

    def levels(self, t: Array, y: Array, local: Any) -> Array:
        """Numbers that pass through 0 where the state makes the field jump or bend."""
        return jnp.zeros(0)

    @staticmethod
    def no_second_derivative() -> None:
        """Called when one is taken of a run in which one of the `levels` passed through 0."""

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        """The state to go on from after a step from t0 to t1, which may end on an impulse."""
        return y

    def restart(self, y: Array) -> Array:
        """The state to go on from after an output, with any accumulator emptied."""
        return y


class Control(NamedTuple):
    """Error control. `longest` is the longest step in units, so that no pulse is stepped over."""

    rtol: Any
    atol: Any
    longest: Any = 3.0


class Mesh(NamedTuple):
    """The accepted steps of a solve: enough to run it again, differentiably."""

    steps: Array
    ends: Array
    events: Array  # the stop ahead of each step: 0 for a knot, OUTPUT, or BREAK + its index
    shares: Array  # of the way to that stop which the step covers; 1 if it ends there
    stiff: Array


OUTPUT, BREAK = 1, 2


class Solution(NamedTuple):
    ys: Array  # one row for each output time
    outcome: Array
    t: Array  # where the solve ended, and the state there
    y: Array
    mesh: Mesh | None


def resolution(t: Array, unit: float) -> Array:
    """A time too short to matter, yet longer than any rounding of `t` modulo a period."""
    return 4e-15 * (jnp.abs(t) + 365 * unit)


def margin(t: Array, unit: float) -> Array:
    """How far inside a step the field is sampled, to be safely on one side of a jump at its end."""
    return resolution(t, unit) + 2e-10 * unit


SUDDEN = 1e-6  # units: the longest step in which a state may throw a switch, for a derivative


def thrown(problem: Problem, local: Any, t0: Array, t1: Array, y0: Array, y1: Array) -> Array:
    """Which of the problem's levels pass through 0 in a step, by more than rounding explains."""
    start, end = (t + margin(t, problem.timing().unit) for t in (t0, t1))
    shaken = y0 * (1 + 1e-13 * np.cos(np.arange(y0.size)).reshape(y0.shape))
    before, after = problem.levels(start, y0, local), problem.levels(end, y1, local)
    noise = jnp.abs(problem.levels(start, shaken, local) - before)
    return (before * after <= 0) & (before != 0) & (jnp.abs(after - before) > noise)


def take_step(
    problem: Problem, solver: Any, local: Any, t0: Array, t1: Array, y: Array, to_break: Array
) -> tuple[Array, Array]:
    """One step and its error. The field is sampled strictly inside, on one side of any jump.

    A step of no length still has a derivative when a break moves. It then lies before the break
    that it ends on, and after the one that it starts from.
    """
    gap = margin(t0, problem.timing().unit)
    low, high = t0 + gap, t1 - gap
    high = jnp.where(to_break, high, jnp.maximum(high, low))

    def field(t: Array, y: Array) -> Array:
        return problem.field(_clip_time(t, low, high), y, local)

    if hasattr(solver, "advance"):  # one of ours
        return solver.advance(field, t0, t1, y)

    def overshooting(t: Array, y: Array) -> Array:
        """Some methods, such as Kvaerno5, have a stage past the end of the step."""
        beyond = (t > t1 + gap) & ~to_break
        return problem.field(_clip_time(t, low, jnp.where(beyond, jnp.inf, high)), y, local)

    return solver(overshooting, t0, t1, y)


@jax.custom_jvp
def _clip_time(t: Array, low: Array, high: Array) -> Array:
    return jnp.minimum(jnp.maximum(t, low), high)


_clip_time.defjvps(lambda dt, *_: dt, None, None)
