"""The step-size controllers that `diffeqsolve` is given."""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import lax

from .arrays import Array, pick
from .problem import Outcome, Problem, Tolerances
from .stepping import SUDDEN, Errors, State, has_events, triggered
from .stops import Stops, resolution

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 1 / 8, 4.0
_SHORT = 0.1  # units: a shorter step is held to a stricter tolerance
_TANGENT_SLACK = 10.0  # a perturbation is held to this many times the tolerance


class Budget(NamedTuple):
    """The attempts allowed so far: a start, and an allowance for each stop and each unit passed."""

    start: int
    per_stop: int
    per_unit: int


class Attempt(NamedTuple):
    """A step that has been tried, and the stop that it was heading for."""

    t0: Array
    t1: Array
    y0: State
    y1: State
    errors: Errors
    stop: Array


class RelativeControl(eqx.Module):
    """Hold each component's error to a share of its own size, however small that is.

    An infection that nearly dies out in the dry season decides the next one, so an absolute
    tolerance will not do. `diffrax.PIDController` without one cannot start a state from 0.
    """

    tolerances: Tolerances
    locate_events: bool = eqx.field(static=True)

    def first_step(self, problem: Problem) -> Array:
        return jnp.asarray(problem.unit / 2, float)

    def judge(self, problem: Problem, step: Attempt, order: Array, h: Array) -> tuple[Array, Array]:
        """Whether to accept the step, which was to be `h` long at most, and the next length."""
        width, norm = step.t1 - step.t0, self._error_norm(problem, step)
        if self.locate_events and has_events(problem, step.y0.onward):
            crossed = triggered(problem, step.t0, step.t1, step.y0.onward, step.y1.reached).any()
            norm += jnp.where(crossed & (width > SUDDEN * problem.unit), 1e3, 0.0)
        norm = jnp.where(norm < 1e150, norm, 1e150)  # NaN too

        # h' = h · 0.9 · norm^(−1/order), rounded down to a power of 2^(1/8). Nearby parameters then
        # share their steps, so that finite differences of a solve are clean.
        factor = jnp.clip(_SAFETY * norm ** (-1 / order), _LEAST_FACTOR, _MOST_FACTOR)
        proposal = jnp.exp2(jnp.floor(8 * jnp.log2(width * factor)) / 8)
        cut_short = (norm <= 1) & (width < h / 2)  # by a stop, which says nothing about the next
        proposal = jnp.where(cut_short, jnp.maximum(proposal, h), proposal)
        return norm <= 1, jnp.minimum(proposal, self.tolerances.longest * problem.unit)

    def _error_norm(self, problem: Problem, step: Attempt) -> Array:
        """The length of the error, in units of what is allowed."""
        (rtol, atol, _), unit = self.tolerances, problem.unit
        width, tick = step.t1 - step.t0, resolution(step.t0, unit)

        def squared(error: Array, start: Array, end: Array, size: Array, rtol: Array) -> Array:
            # Being early or late by a sliver of time is no error. This lets a component leave
            # zero at a kink, where its relative error does not shrink with the step.
            largest = jnp.max(size)
            sliver = 8 * tick + jnp.where(size < 1e-9 * largest, 0.1 * unit * rtol, 0.0)
            excused = sliver / jnp.maximum(width, tick) * jnp.abs(end - start)
            allowed = atol + rtol * size + jnp.minimum(excused, 0.01 * largest)
            return jnp.sum(jnp.square(error / allowed))

        # At a kink the error estimate can be a hundred times too small, and derivatives suffer
        # more. Kinks force short steps, so short steps are held to a stricter tolerance.
        strictest = jnp.clip(1e-12 / rtol, 1e-3, 1.0)
        strict = rtol * jnp.clip(width / (_SHORT * unit), strictest, 1.0)
        y0, y1 = step.y0.onward, step.y1.reached
        size = problem.magnitude(jnp.maximum(jnp.abs(y0), jnp.abs(y1)))
        total = squared(step.errors.state, y0, y1, size, strict)
        v0, v1 = step.y0.tangent, step.y1.tangent
        if v0 is not None and v1 is not None:
            size = 0.1 * size + jnp.maximum(jnp.abs(v0), jnp.abs(v1))
            total += squared(step.errors.tangent, v0, v1, size, _TANGENT_SLACK * rtol)
        return jnp.sqrt(total)


class Progress(NamedTuple):
    """The state of `StepToStops`."""

    t: Array  # the end of the last accepted step, and the state there
    y: Array
    h: Array  # the longest that the next step may be
    segment: Array
    allowance: Array  # what is left of the budget
    outcome: Array
    inner: Any  # the state of a diffrax controller


class StepToStops(diffrax.AbstractStepSizeController):
    """End a step on every stop, and give up on an inadmissible state or a spent budget.

    `control` sets the steps in between. It is a `RelativeControl`, an adaptive diffrax controller,
    or a constant length. This does the work of `diffrax.ClipStepSizeController`, which compares
    each step with all the stops, and so takes a time quadratic in the length of a run.
    """

    control: Any
    budget: Budget = eqx.field(static=True)
    rtol: Array

    def wrap(self, direction: Array) -> "StepToStops":
        return self

    @property
    def _is_diffrax(self) -> bool:
        return isinstance(self.control, diffrax.AbstractStepSizeController)

    def init(
        self,
        terms: Any,
        t0: Array,
        t1: Array,
        y0: State,
        dt0: None,
        args: Any,
        func: Any,
        order: Any,
    ) -> tuple[Array, Progress]:
        (problem, stops), y, inner = lax.stop_gradient(args), lax.stop_gradient(y0.onward), None
        if self._is_diffrax:
            end, inner = self.control.init(terms, t0, t1, y, None, (problem, stops), func, order)
            h = end - t0
        elif isinstance(self.control, RelativeControl):
            h = self.control.first_step(problem)
        else:
            h = jnp.asarray(self.control, float)
        zero, allowance = jnp.zeros((), int), jnp.asarray(self.budget.start, float)
        return _step_end(stops, zero, t0, h), Progress(t0, y, h, zero, allowance, zero, inner)

    def adapt_step_size(
        self,
        t0: Array,
        t1: Array,
        y0: State,
        y1: State,
        args: Any,
        errors: Any,
        order: Any,
        s: Progress,
    ) -> tuple[Array, Array, Array, bool, Progress, Any]:
        problem, stops = lax.stop_gradient(args)
        step = lax.stop_gradient(Attempt(t0, t1, y0, y1, errors, pick(stops.times, s.segment + 1)))
        accept, h, inner = self._judge(problem, step, order, s)
        tick = resolution(t0, problem.unit)
        local = problem.localise((t0 + t1) / 2)
        admissible = problem.admissible(stops.inside(t0, s.segment), step.y0.onward, local)
        accept &= admissible
        arrived = accept & (t1 >= step.stop)

        # A tighter tolerance earns more steps, as many as a method of fifth order needs.
        pace = self.budget.per_unit / problem.unit * jnp.maximum(1e-8 / self.rtol, 1.0) ** 0.2
        earned = self.budget.per_stop * arrived + jnp.where(accept, pace * (t1 - t0), 0.0)
        allowance = s.allowance - 1 + earned
        outcome = jnp.where(allowance < 0, int(Outcome.TOO_SLOW), int(Outcome.OK))
        outcome = jnp.where(~accept & ~(h > tick / 4), int(Outcome.STALLED), outcome)
        outcome = jnp.where(admissible, outcome, int(Outcome.INADMISSIBLE)).astype(int)

        t, y = jnp.where(accept, t1, t0), jnp.where(accept, step.y1.onward, step.y0.onward)
        segment = jnp.minimum(s.segment + arrived, stops.segments - 1)
        going = outcome == int(Outcome.OK)
        result = diffrax.RESULTS.where(
            going, diffrax.RESULTS.successful, diffrax.RESULTS.dt_min_reached
        )
        progress = Progress(t, y, h, segment, allowance, outcome, inner)
        return accept, t, _step_end(stops, segment, t, h), False, progress, result

    def _judge(
        self, problem: Problem, step: Attempt, order: Any, s: Progress
    ) -> tuple[Array, Array, Any]:
        """Whether to accept the step, the length of the next, and the new inner state."""
        if isinstance(self.control, RelativeControl):
            return *self.control.judge(problem, step, order, s.h), None
        if not self._is_diffrax:
            finite = jnp.all(jnp.isfinite(step.y1.reached))
            return finite, jnp.where(finite, s.h, 0.0), None
        accept, start, end, _, inner, result = self.control.adapt_step_size(
            step.t0,
            step.t1,
            step.y0.onward,
            step.y1.reached,
            None,
            step.errors.state,
            order,
            s.inner,
        )
        h = jnp.where(accept & (step.t1 >= step.stop), jnp.maximum(end - start, s.h), end - start)
        working = result == diffrax.RESULTS.successful
        return accept & working, jnp.where(working, h, 0.0), inner


def _step_end(stops: Stops, segment: Array, t: Array, h: Array) -> Array:
    """The end of the first of the fewest equal steps, none over `h`, that reach the next stop."""
    stop = pick(stops.times, segment + 1)
    pieces = jnp.ceil((stop - t) / h - 1e-9)
    return jnp.where(pieces > 1, t + (stop - t) / pieces, stop)
