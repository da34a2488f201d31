"""Do something with each location's request, where one location's failure stops no other."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from fitting.problem.request import Request
from seasonal import InputError, Model, SolveError

from .cluster import Team
from .quiet import quietly


def _attempt(function: Callable[..., Any], model: Model, task: tuple[Any, ...]) -> Any:
    parts, *more = task
    try:
        with quietly():
            return function(Request(model=model, **parts), *more)
    except (InputError, SolveError, np.linalg.LinAlgError) as error:
        return error


def for_each(
    team: Team, function: Callable[..., Any], tasks: Mapping[str, tuple[Any, ...]]
) -> Iterator[tuple[str, Any]]:
    """Each location with `function(request, *more)`, or with the error that this raised.

    The requests have one model. It travels apart, so that a worker keeps one compiled copy.
    """
    if tasks:
        model = next(iter(tasks.values()))[0].model
        rest = (
            (place, ({k: v for k, v in vars(request).items() if k != "model"}, *more))
            for place, (request, *more) in tasks.items()
        )
        yield from team(partial(_attempt, function), model, rest)
