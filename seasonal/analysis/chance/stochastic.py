"""Random runs of a model, in whole individuals."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from seasonal._core import pulses
from seasonal._core.binding import Inputs
from seasonal._core.declaration import names
from seasonal._core.dispatch import dispatch, kernel
from seasonal._core.faults import Fault, Status, first, flag
from seasonal._core.names import Layout
from seasonal._core.progress import progress_bar
from seasonal._core.structure import Structure
from seasonal._core.system import Now, System
from seasonal._core.threads import side_by_side
from seasonal._core.transfers import entering, off_diagonal, whole
from seasonal.climate import Climate, Dates
from seasonal.errors import InputError, require_room, whole_number
from seasonal.model import Model, Params
from seasonal.parameters import Numbers
from seasonal.simulation import Trajectory, bound_over, schedule
from seasonal.solvers import jumps
from seasonal.solvers.arrays import all_known
from seasonal.solvers.problem import Method, capacity_for

from . import events
from .census import census

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_BLOCK = 32  # paths in one call


class _Individuals(jumps.Process):
    system: System
    heads: Array  # for each slot of the states
    scaled_by: np.ndarray  # for each event, the slot whose `heads` scale its rate
    totals: tuple[str, ...]
    continuous: tuple[str, ...]

    @property
    def counters(self) -> Layout:
        return self.system.structure.countable.only(self.totals)

    @property
    def unit(self) -> float:
        return self.system.unit

    def switches(self) -> Array:
        breaks = self.system.breaks
        return jnp.append(jnp.zeros(0) if breaks is None else breaks, jnp.inf)

    def conditions(self, t: Array) -> Now:
        return self.system.now(t)

    def rates(self, conditions: Now, y: Array) -> Array:
        values = y[: len(self.heads)] / self.heads
        return events.rates(self.system, conditions, values) * self.heads[self.scaled_by]

    def jump(self, key: Array, t0: Array, t1: Array, y: Array) -> Array:
        structure = self.system.structure
        if not structure.pulses:
            return y
        sizes = pulses.in_step(self.system, t0, t1)

        def at_random() -> Array:
            states, counts = structure.states.unpack(y), {}
            for k, route in enumerate(structure.pulses):
                own_key, state = random.fold_in(key, k), route.state
                if route.source is None:
                    counts[route.name] = self._added(own_key, state, sizes[route.name])
                    states[state] += entering(structure, state, counts[route.name])
                    continue
                draw = self._mixed if route.within else self._thinned
                states[state], moved = draw(own_key, state, sizes[route.name], states[state])
                counts[route.name] = whole(structure, {state: moved})[state]
                if route.target not in (None, state):
                    target = str(route.target)
                    states[target] += entering(structure, target, counts[route.name])
            counted = y[structure.states.size :] + self.counters.pack(counts)
            return jnp.append(structure.states.pack(states), counted)

        moving = (
            off_diagonal(sizes[r.name]) if r.within else sizes[r.name] for r in structure.pulses
        )
        due = jnp.any(jnp.stack([jnp.any(size > 0) for size in moving]))
        return lax.cond(due, at_random, lambda: y)

    def _added(self, key: Array, state: str, amount: Array) -> Array:
        """The amount in individuals, rounded up or down at random so as to keep its mean."""
        if state in self.continuous:
            return amount
        heads = self.system.structure.states.unpack(self.heads)[state].max()
        return jnp.floor(amount * heads + random.uniform(key, amount.shape))

    def _thinned(self, key: Array, state: str, share: Array, present: Array) -> tuple[Array, Array]:
        """Those who stay, and the binomial number who leave."""
        share = jnp.broadcast_to(share, present.shape)
        moved = share * present
        if state not in self.continuous:
            moved = random.binomial(key, present, share, dtype=float)
        return present - moved, moved

    def _mixed(self, key: Array, state: str, moves: Array, present: Array) -> tuple[Array, Array]:
        """The state after each element has been split multinomially, and the arrivals in each."""
        stages = self.system.structure.stages.get(state, 1)
        rows = present.reshape(stages, len(moves), -1)
        # The axes are the stage, where they are, any others, and where they go.
        chances = moves.T[None, :, None, :]
        going = rows[..., None] * chances
        if state not in self.continuous:
            going = random.multinomial(
                key, rows, jnp.broadcast_to(chances, going.shape), dtype=float
            )
        after, stayed = jnp.einsum("sjki->sik", going), jnp.einsum("sjkj->sjk", going)
        return after.reshape(present.shape), (after - stayed).reshape(present.shape)


def _process(
    system: System, heads: Array, totals: tuple[str, ...], continuous: tuple[str, ...]
) -> tuple[_Individuals, np.ndarray]:
    """The process, and the flow that each of its events belongs to."""
    states, table = system.structure.states, events.table(system, totals)
    size = states.size + system.structure.countable.only(totals).size
    source, target = (np.where(x == states.size, size, x) for x in (table.source, table.target))
    counts = ~states.mask(continuous)
    parts = (source, target, states.size + table.counter, counts, counts[table.unit])
    return _Individuals(*parts, system, heads, table.unit, totals, continuous), table.route


@kernel
def _block(
    structure: Structure,
    method: Method,
    options: tuple[tuple[str, ...], tuple[str, ...]],
    inputs: Inputs,
    heads: Array,
    ts: Array,
    seed: Array,
    numbers: Array,
) -> tuple[Trajectory, Status]:
    """The paths with these `numbers`. One that is negative is skipped."""
    system, ts, status = bound_over(structure, inputs, method, ts)
    process, routes = _process(system, heads, *options)
    states, counters = structure.states, process.counters
    y0 = states.pack(system.initial) * heads
    y0 = jnp.append(jnp.where(process.whole, jnp.round(y0), y0), jnp.zeros(counters.size))

    def one(number: Array) -> jumps.Path:
        key = random.fold_in(random.key(seed), number)
        return jumps.path(process, key, y0, jnp.where(number < 0, ts[0], ts))

    ys, endings, culprits, times = lax.map(one, numbers)
    k = jnp.argmax(endings > 0)
    ending, route, t = endings[k], jnp.asarray(routes)[culprits[k]], times[k]
    status = first(
        status,
        flag(ending == jumps.Ending.NO_RATE, Fault.NOT_EVENTS, route, t),
        flag(ending == jumps.Ending.NOT_FINITE, Fault.FLOW_NOT_FINITE, route, t),
        flag(ending == jumps.Ending.TOO_SLOW, Fault.TOO_MANY_EVENTS, 0, t),
    )
    values = whole(structure, states.unpack(ys[..., : states.size] / heads[None, None]), axis=2)
    outputs = jax.vmap(jax.vmap(lambda t, y: system.outputs(system.now(t), y)), (None, 0))(
        ts, values
    )
    counted = whole(structure, states.unpack(ys), axis=2)
    totals = counters.unpack(ys[..., states.size :])
    return Trajectory(ts, counted, totals, states.names, outputs=outputs), status


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Random runs: `paths["I"]` has a row for each path and a column for each of `ts`.

    So have an output, and `totals[flow]`, which is how many it moved since the time before.
    """

    _runs: Trajectory

    @property
    def ts(self) -> np.ndarray:
        return np.asarray(self._runs.ts)

    @property
    def totals(self) -> dict[str, Any]:
        return self._runs.totals

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self._runs[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self[self._runs.names[0]])

    def _reduced(self, function: Any) -> Trajectory:
        parts = {k: jax.tree.map(function, getattr(self._runs, k)) for k in _SERIES}
        return replace(self._runs, **parts)

    def mean(self) -> Trajectory:
        """The mean over the paths.

        Returns:
            A `Trajectory`, like that of `simulate`.
        """
        return self._reduced(lambda x: x.mean(0))

    def to_frame(self) -> "pd.DataFrame":
        """The runs as a table.

        Returns:
            A DataFrame indexed by `path` and `t`, with the columns of `Trajectory.to_frame`.
        """
        import pandas as pd

        joined = self._reduced(lambda x: x.reshape(-1, *x.shape[2:]))
        frame = replace(joined, ts=jnp.tile(self.ts, len(self))).to_frame()
        index = pd.MultiIndex.from_product([range(len(self)), self.ts], names=["path", "t"])
        return frame.set_index(index)

    def plot(self, name: str, ax: "Axes | None" = None) -> "Axes":
        """Some of the paths, their mean, and the band that holds 90% of them.

        Args:
            name: a state or an output. An array is summed.
            ax: the axes to draw on. The default is a new figure.

        Returns:
            The matplotlib axes.
        """
        from seasonal.plots._chance import paths

        return paths(self._runs, name, ax)

    def __repr__(self) -> str:
        return f"The mean of {len(self)} random paths\n{self.mean()!r}"


_SERIES = ("states", "totals", "outputs")


def simulate_stochastic(
    model: Model,
    ts: "Numbers | Dates",
    params: Params = None,
    climate: Climate | None = None,
    *,
    paths: int = 100,
    seed: int = 0,
    initial: Params = None,
    totals: str | Iterable[str] = (),
    continuous: str | Iterable[str] = (),
    progress: bool | None = None,
) -> Paths:
    """Random runs, in which each flow is the rate of events that move one individual.

    Events that change a count below 100 are drawn one at a time, and the rest in short leaps. A
    pulse moves a multinomial number. Starting values are rounded. It has no derivatives.

    Args:
        model, ts, params, climate, initial, totals: as in `simulate`.
        paths: how many runs.
        seed: with a path's number, it settles that path, however many others there are.
        continuous: states that are amounts, beside the model's own `continuous`. They follow their
            flows with no chance of their own.
        progress: whether to show a bar. By default it shows in a terminal or a notebook.

    Returns:
        `Paths`, in which `paths["I"]` has the shape (paths, times). A state that the model lists
        under `individuals` is given as a count too.
    """
    model = model._traced_for(climate)
    structure, totals = model._structure, names(totals)
    structure.countable.require(totals)
    paths, seed = whole_number("paths", paths), whole_number("seed", seed, least=0)
    climate = model._climate(climate, periodic=False)
    own, days, origin = schedule(model, ts, climate)
    kept = structure.declared, structure.output_layout, structure.countable.only(totals)
    require_room(paths * len(days) * sum(own.size for own in kept), "paths, times or states")
    inputs = model._inputs(params, climate, periodic=False, initial=initial)
    if not all_known((inputs, days)):
        raise InputError("simulate_stochastic makes its own batches. Call it outside jit and vmap.")
    counts = census(model, params, climate, names(continuous), initial)
    if counts.shares:
        raise InputError(
            f"The states {', '.join(counts.shares)} seem to be fractions, but a random run moves "
            "whole individuals. Write the model in numbers, or say how many a value of 1 stands "
            f"for, as in model.replace(individuals=dict.fromkeys({list(counts.shares)}, 10_000)). "
            "List a state that is no count under `continuous`."
        )
    method = Method(capacity=capacity_for(5 * min(np.nan_to_num(np.ptp(days)), 1e6)))
    arrays = (inputs, counts.packed(structure), days, np.int64(seed))

    def block(start: int) -> Trajectory:
        numbers = start + np.arange(_BLOCK)
        arguments = (*arrays, np.where(numbers < paths, numbers, -1))
        options = (totals, counts.continuous)
        found = dispatch(_block, structure, options, *arguments, throw=True, method=method)
        tick(min(_BLOCK, paths - start))
        return found

    with progress_bar("Random runs", paths, progress) as tick:
        blocks = side_by_side(block, range(0, paths, _BLOCK))
    runs = jax.tree.map(lambda *parts: np.concatenate(parts)[:paths], *blocks)
    states = {k: v if k in counts.continuous else v.astype(int) for k, v in runs.states.items()}
    return Paths(replace(runs, ts=own, states=states, origin=origin, time_unit=structure.time_unit))
