"""An initial-value problem as the solvers see it, their options, and what they give back."""

import abc
import enum
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from .arrays import Array, Module
from .stops import Stops

RELATIVE = 1e-280  # an absolute tolerance that leaves the error control purely relative


class Problem(Module):
    """y' = field(t, y). Every array in a subclass can be differentiated."""

    @property
    @abc.abstractmethod
    def unit(self) -> float:
        """The problem's natural time step, which is a day when the period is a year."""

    @abc.abstractmethod
    def stops(self, outputs: Array, capacity: int) -> tuple[Stops, Bool[Array, ""]]:
        """Those from the first output to the last, and whether `capacity` knots were enough."""

    @abc.abstractmethod
    def field(self, t: Array, y: Array, local: Any) -> Array:
        """`local` is None, or else comes from `localise`."""

    def localise(self, t: Array) -> Any:
        """Whatever `field` can reuse all through the step that holds `t`."""
        return None

    def magnitude(self, y: Array) -> Array:
        """The size that each component's error is relative to."""
        return jnp.abs(y)

    def admissible(self, t: Array, y: Array, local: Any) -> Bool[Array, ""]:
        return jnp.array(True)

    def events(self, t: Array, y: Array, local: Any) -> Float[Array, " events"]:
        """Event functions, which pass through 0 where the state makes the field jump or kink."""
        return jnp.zeros(0)

    @staticmethod
    def no_second_derivative() -> None:
        """Called when one is taken of a run in which one of the `events` was triggered."""

    @property
    def has_jumps(self) -> bool:
        return False

    def jump(self, t0: Array, t1: Array, y: Array) -> Array:
        """The state to go on from after a step from t0 to t1, which may end on a pulse."""
        return y

    def restart(self, y: Array) -> Array:
        """The state to go on from after an output, with any accumulator emptied."""
        return y


class Tolerances(NamedTuple):
    """The error allowed in a step. `longest` is in units, so that no short season is missed."""

    rtol: Any
    atol: Any = RELATIVE
    longest: Any = 3.0


@jax.tree_util.register_static
@dataclass(frozen=True)
class Method:
    """The static choices of a solve. Each distinct value is compiled once."""

    capacity: int = 2**14  # the most steps of a run that can be recorded for a derivative
    mesh: int = 2**12  # the most steps of a periodic mesh, for a period of up to two years
    cohorts: int = 16  # the most that can be waiting in a fixed delay
    solver: Any = None  # a diffrax solver; by default Tsit5
    stiff_fallback: bool = False  # where the default solver fails, repeat the solve with Rodas5P

    @property
    def is_last_resort(self) -> bool:
        return self.stiff_fallback or self.solver is not None

    def with_fallback(self) -> "Method":
        return self if self.is_last_resort else replace(self, stiff_fallback=True)


def capacity_for(steps: float) -> int:
    """The smallest of a few fixed capacities that holds `steps`."""
    capacity = Method.capacity
    while capacity < steps:
        capacity *= 4
    return capacity


class Outcome(enum.IntEnum):
    OK = 0
    INADMISSIBLE = 1  # the problem's own check refused a state
    STALLED = 2  # the step shrank to nothing
    TOO_SLOW = 3  # the step budget ran out; for the explicit solver, a sign of stiffness
    TOO_LONG = 4  # more steps, or more stops, than there is room for


class Solution(NamedTuple):
    ys: Float[Array, "outputs n"]
    outcome: Int[Array, ""]
    t: Float[Array, ""]  # where the solve ended, and the state there, after any pulse
    y: Float[Array, " n"]
