"""A flow diagram, laid out from a model's declaration. Lengths are in inches at full size."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from seasonal._core.binding import Inputs, bind
from seasonal._core.routes import Route
from seasonal._core.structure import Structure
from seasonal.climate import Climate
from seasonal.model import Model
from seasonal.solvers.compiling import compiled
from seasonal.solvers.problem import Method

from . import style

PITCH, HALF_WIDTH, HALF_HEIGHT = 1.7, 0.33, 0.22
LANE, STUB, TEXT_LINE = 0.24, 0.25, 0.13

Link = tuple[str, str, bool]  # source, target, and whether it is an infection
Point = tuple[float, float]


@compiled
def _probe(structure: Structure, inputs: Inputs) -> dict[str, Any]:
    """Each flow with nobody infected, and then with one infected state filled at a time."""
    structure = replace(structure, chain=2)  # the length of a fixed delay does not matter here
    system = bind(structure, inputs, Method())[0]

    def flows(t: Any, filled: Any) -> dict[str, Any]:
        now = system.now(t)
        levels = dict(zip(structure.infected, filled, strict=True))
        y = {k: jnp.full(shape, levels.get(k, 1.0)) for k, shape in structure.states.shape.items()}
        found = system.flows(now._replace(rates=jax.tree.map(jnp.ones_like, now.rates)), y)
        return {name: rate.sum() for name, rate in found.items()}

    count = len(structure.infected)
    each = jax.vmap(flows, (None, 0))
    return jax.vmap(each, (0, None))(system.sample_times(12), 1e-3 * jnp.eye(count + 1, count, -1))


def _infectors(model: Model) -> dict[str, list[str]]:
    """For each flow, the infected states that raise it."""
    mild = Climate.constant(25, 10) if model.weather and model.climate is None else None
    raised = {}
    for name, rates in _probe(
        model._structure, model._inputs(None, mild, fixed_delays=True)
    ).items():
        rises = (np.asarray(rates)[:, 1:] > np.asarray(rates)[:, :1]).any(0)
        raised[name] = [model.infected[i] for i in np.flatnonzero(rises)]
    return raised


def _in_line(states: list[str], links: Sequence[Link]) -> list[str]:
    """An order in which most arrows, and infections above all, point to the next box."""
    inside = [link for link in links if link[0] in states]

    def cost(order: Sequence[str]) -> float:
        steps = [(order.index(b) - order.index(a), infection) for a, b, infection in inside]
        return sum((step != 1) * (4 if infection else 1) for step, infection in steps)

    def moves(order: list[str]) -> Any:
        for state in order:
            rest = [s for s in order if s != state]
            yield from ([*rest[:i], state, *rest[i:]] for i in range(len(order)))

    while len(states) <= 20 and cost(best := min(moves(states), key=cost)) < cost(states):
        states = best
    return states


def _rows(states: Sequence[str], links: Sequence[Link]) -> list[list[str]]:
    """A row for each set of joined states. Small sets share a row."""
    group = {state: i for i, state in enumerate(states)}
    for source, target, _ in links:
        kept, merged = sorted((group[source], group[target]))
        group = {state: kept if g == merged else g for state, g in group.items()}
    sets = [[s for s in states if group[s] == g] for g in sorted(set(group.values()))]
    rows: list[list[str]] = []
    for members in sets:
        if not rows or len(rows[-1]) + len(members) > max(3, *map(len, sets)):
            rows.append([])
        rows[-1] += _in_line(members, links)
    return rows


def _lanes(row: list[str], links: Sequence[Link]) -> dict[Link, int]:
    """The height above the row at which each arrow runs. One to the next box has height 0."""
    ends = {link: (row.index(link[0]), row.index(link[1])) for link in links if link[0] in row}
    lanes: dict[Link, int] = {}
    for link in sorted(ends, key=lambda k: (abs(ends[k][1] - ends[k][0]), ends[k], not k[2])):
        low, high = sorted(ends[link])
        below = [n for k, n in lanes.items() if min(ends[k]) < high and low < max(ends[k])]
        lanes[link] = max(below, default=-1 if ends[link] == (low, low + 1) else 0) + 1
    return lanes


def _words(route: Route) -> str:
    """A flow's name, less the name of the state that it touches: `death_S` reads "death"."""
    name = route.name
    if None in (route.source, route.target):
        name = name.removesuffix(f"_{route.source or route.target}")
    remarks = {
        "pulse": "pulse",
        "delay": f"{route.stages} stages" if route.stages else "fixed delay",
    }
    remark = f" ({remarks[route.kind]})" if route.kind in remarks and route.stages != 1 else ""
    return name.replace("_", " ") + remark


class _Canvas:
    def __init__(self, ax: Axes, scale: float) -> None:
        self.ax, self.scale = ax, scale

    def text(self, at: Point, text: str, colour: str, size: float = 7.5, **place: Any) -> None:
        self.ax.text(*at, style.plain(text), color=colour, fontsize=size * self.scale, **place)

    def arrow(
        self, points: Sequence[Point], colour: str, width: float, routes: Sequence[Route]
    ) -> None:
        head = (9 + 2 * width) * self.scale
        look: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": head, "gid": _joined(routes)}
        if all(route.kind == "pulse" for route in routes):
            look["linestyle"] = (0, (4, 2))
        path = Path(points)
        self.ax.add_patch(FancyArrowPatch(path=path, color=colour, lw=width * self.scale, **look))

    def box(self, x: float, y: float, name: str, infected: bool) -> None:
        edge, fill = (style.RED, "#FBE6D6") if infected else (style.BLUE, "#E1EFF8")
        corner, shape = (x - HALF_WIDTH, y - HALF_HEIGHT), "round,pad=0,rounding_size=0.07"
        size = 2 * HALF_WIDTH, 2 * HALF_HEIGHT
        self.ax.add_patch(FancyBboxPatch(corner, *size, shape, facecolor=fill, edgecolor=edge))
        look = {"ha": "center", "va": "center", "fontweight": "bold" if infected else "normal"}
        self.text((x, y), name, style.BLACK, min(11, 66 / max(len(name), 1)), **look)

    def stub(self, x: float, y: float, routes: Sequence[Route], inward: bool) -> None:
        side = -1 if inward else 1
        near, far = (x + 0.13 * side, y - HALF_HEIGHT), (x + 0.2 * side, y - HALF_HEIGHT - STUB)
        infection = any(route.infection for route in routes)
        colour, width = (style.RED, 2.0) if infection else (style.GREY, 0.8)
        self.arrow([far, near] if inward else [near, far], colour, width, routes)
        label, align = ",\n".join(map(_words, routes)), "right" if inward else "left"
        self.text((x + 0.08 * side, far[1] - 0.03), label, colour, 6.5, ha=align, va="top")

    def loop(self, x: float, y: float, routes: Sequence[Route]) -> None:
        """Movement among a state's own elements: out of its left side, and in again from below."""
        left, bottom = x - HALF_WIDTH, y - HALF_HEIGHT
        turn = (left - 0.14, bottom - 0.16)
        points = [(left, y - 0.14), (turn[0], y - 0.14), turn, (left + 0.07, turn[1])]
        self.arrow([*points, (left + 0.07, bottom)], style.GREEN, 0.9, routes)
        label = textwrap.fill(", ".join(map(_words, routes)), 12)
        self.text((turn[0] - 0.04, turn[1]), label, style.GREEN, 6.5, ha="right", va="center")

    def link(
        self, xs: Point, y: float, lane: int, lanes: int, routes: Sequence[Route], by: Sequence[str]
    ) -> None:
        infection = routes[0].infection
        colour, width = (style.RED, 2.2) if infection else (style.BLACK, 0.9)
        label, cause = ", ".join(map(_words, routes)), f"by {', '.join(by)}" if by else ""
        middle = sum(xs) / 2
        if lane == 0:
            points = [(xs[0] + HALF_WIDTH, y), (xs[1] - HALF_WIDTH, y)]
            label = textwrap.fill(label, 17)
            self.text((middle, y - 0.07), textwrap.fill(cause, 17), colour, ha="center", va="top")
        else:  # higher lanes start nearer the middle of a box, so that nested arrows never cross
            inset = (0.04 + 0.24 * (lanes - lane + 0.5) / lanes) * (1 if xs[1] > xs[0] else -1)
            a, b, top = xs[0] + inset, xs[1] - inset, y + HALF_HEIGHT
            y = top + LANE * lane
            points, label = [(a, top), (a, y), (b, y), (b, top)], f"{label} {cause}".strip()
        self.arrow(points, colour, width, routes)
        self.text((middle, y + 0.05), label, colour, ha="center", va="bottom")


def _joined(routes: Sequence[Route]) -> str:
    return ",".join(route.name for route in routes)


def flow_diagram(model: Model, *, ax: Axes | None = None) -> Axes:
    """The model's states as boxes and its flows as arrows.

    Infected states are bold and orange. Infections are thick, and name the states that cause them.
    Births and deaths are short stubs beneath the boxes, movement is a green loop, and pulses are
    dashed. A flow that only counts is left out.

    Args:
        model: any `Model`.
        ax: the axes to draw on. The default is a new figure.

    Returns:
        The matplotlib axes.
    """
    style.require(model, Model, "a Model")
    structure = model._structure
    ends: dict[Any, list[Route]] = {}
    for route in (r for r in (*structure.routes, *structure.pulses) if not r.tally):
        joins = None not in (route.source, route.target)
        ends.setdefault((route.source, route.target, route.infection and joins), []).append(route)
    links = [key for key in ends if None not in key and key[0] != key[1]]
    rows, infectors = _rows(model.states, links), _infectors(model)
    lanes = [_lanes(row, links) for row in rows]

    levels, height = [], 0.0
    for row, heights in zip(rows, lanes, strict=True):
        height += HALF_HEIGHT + LANE * max(heights.values(), default=0) + 0.22
        levels.append(-height)
        stubs = [len(ends.get(k, ())) for s in row for k in ((None, s, False), (s, None, False))]
        loops = STUB * any((s, s, False) in ends for s in row)
        height += HALF_HEIGHT + 0.1 + (STUB + TEXT_LINE * max(stubs) if any(stubs) else loops)
    margin = 1.15
    width = PITCH * (max(map(len, rows)) - 1) + 2 * margin

    new = ax is None
    ax = style.axes(ax, (width, height))
    room = np.array(ax.bbox.size) / ax.figure.dpi
    canvas = _Canvas(ax, 1.0 if new else min(1.2, 1.1 * min(room / (width, height))))
    for row, heights, y in zip(rows, lanes, levels, strict=True):
        x = {state: PITCH * i for i, state in enumerate(row)}
        for state in row:
            canvas.box(x[state], y, state, state in model.infected)
            for key in ((None, state, False), (state, None, False)):
                if key in ends:
                    canvas.stub(x[state], y, ends[key], inward=key[0] is None)
            if (state, state, False) in ends:
                canvas.loop(x[state], y, ends[state, state, False])
        for link, lane in heights.items():
            by = dict.fromkeys(s for r in ends[link] if r.infection for s in infectors[r.name])
            canvas.link((x[link[0]], x[link[1]]), y, lane, max(heights.values()), ends[link], [*by])
    ax.set(xlim=(-margin, width - margin), ylim=(-height, 0), aspect="equal")
    ax.set_axis_off()
    return ax
