"""Cut a traced function into parts, by what each of its operations depends on."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var


def _read(equation: JaxprEqn) -> list[Var]:
    return [atom for atom in equation.invars if not isinstance(atom, Literal)]


def needed(equations: Sequence[JaxprEqn], wanted: Iterable[Any]) -> list[JaxprEqn]:
    """The equations that lead to `wanted`."""
    live, kept = {atom for atom in wanted if not isinstance(atom, Literal)}, []
    for equation in reversed(equations):
        if live.intersection(equation.outvars):
            kept.append(equation)
            live.update(_read(equation))
    return kept[::-1]


def evaluate(
    jaxpr: Jaxpr, equations: Sequence[JaxprEqn], known: dict[Var, Any], wanted: Sequence[Any]
) -> list[Any]:
    """The values of `wanted`, by some equations of `jaxpr`, from those that are `known`."""
    part = jaxpr.replace(
        constvars=[], invars=list(known), outvars=list(wanted), eqns=needed(equations, wanted)
    )
    return jax.core.eval_jaxpr(part, [], *known.values())


def _split(
    equations: Sequence[JaxprEqn], sources: Iterable[Var]
) -> tuple[list[JaxprEqn], list[JaxprEqn]]:
    """The equations that do not depend on `sources`, and those that do."""
    reached, apart, dependent = set(sources), [], []
    for equation in equations:
        if reached.intersection(_read(equation)):
            reached.update(equation.outvars)
            dependent.append(equation)
        else:
            apart.append(equation)
    return apart, dependent


def staged(
    function: Callable[..., Any], early: Any, late: Any, *varied: Any
) -> tuple[Callable[[Any], list[Any]], Callable[[list[Any], Any], Any]]:
    """`prepare` and `finish`, such that `finish(prepare(early), late)` is `function(early, late)`.

    `prepare` does all that does not need `late`, so it can run for many times at once, outside a
    loop. What needs neither argument is done here, once. These two only give their shapes.

    Any further arguments are passed on to `function`, and `prepare` leaves to `finish` whatever
    needs them too.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(early, late, *varied)
    jaxpr = traced.jaxpr
    a, b = len(jax.tree.leaves(early)), len(jax.tree.leaves((early, late)))
    firsts, seconds, thirds = jaxpr.invars[:a], jaxpr.invars[a:b], jaxpr.invars[b:]
    before, after = _split(needed(jaxpr.eqns, jaxpr.outvars), seconds)
    once, before = _split(before, firsts)
    derived = [var for equation in _split(once, thirds)[1] for var in equation.outvars]
    before, postponed = _split(before, [*thirds, *derived])
    after = postponed + after

    fixed = dict(zip(jaxpr.constvars, traced.consts, strict=True))
    fixed.update(zip(thirds, jax.tree.leaves(varied), strict=True))
    read = {var for equation in (*before, *after) for var in _read(equation)}
    read.update(atom for atom in jaxpr.outvars if not isinstance(atom, Literal))
    made = [var for equation in once for var in equation.outvars if var in read]
    fixed.update(zip(made, evaluate(jaxpr, once, fixed, made), strict=True))

    read_later = {var for equation in after for var in _read(equation)}
    read_later.update(atom for atom in jaxpr.outvars if not isinstance(atom, Literal))
    timed = [*firsts, *(var for equation in before for var in equation.outvars)]
    passed = [var for var in timed if var in read_later]

    def prepare(early: Any) -> list[Any]:
        given = dict(zip(firsts, jax.tree.leaves(early), strict=True))
        return evaluate(jaxpr, before, fixed | given, passed)

    def finish(prepared: list[Any], late: Any) -> Any:
        given = zip((*passed, *seconds), (*prepared, *jax.tree.leaves(late)), strict=True)
        results = evaluate(jaxpr, after, fixed | dict(given), jaxpr.outvars)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return prepare, finish


def parameters_of(equation: JaxprEqn) -> list[Any]:
    """An operation's parameters. JAX's newer operations keep more in an object among those."""
    outer = jax.tree.leaves(dict(equation.params))
    inner = [x.params for x in outer if isinstance(getattr(x, "params", None), dict)]
    return [*outer, *jax.tree.leaves(inner)]
