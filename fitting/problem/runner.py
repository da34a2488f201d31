"""Call compiled code that holds a `Run`: on fixed steps if they are accurate, else adaptively."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from seasonal.internal import Method, Structure, dispatch

from .run import Accuracy, Run

SEARCH, POLISH, VERIFY = 1e-5, 1e-7, 1e-9
"""The tolerance while searching, while polishing, and for the final check.

It is the error allowed in one adaptive step. A whole run may be off by `_WHOLE` times as much.
"""

_WHOLE = 100.0
_STIFF = 4  # halvings after which a run that still fails is left to the adaptive solvers
_FIXED = Method(capacity=0)  # no step is kept for a reverse pass


class Found(NamedTuple):
    result: Any
    halvings: int | None  # of the fixed steps, if they gave the result


@jax.tree_util.register_pytree_node_class
class Packed:
    """Arrays that are flattened once, and not at each of many short calls."""

    def __init__(self, leaves: Any, tree: Any) -> None:
        self._leaves, self._tree = leaves, tree

    @classmethod
    def of(cls, arrays: Any) -> "Packed":
        return cls(*jax.tree.flatten(jax.device_put(arrays)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed.of, (self.unpack(),)

    def tree_flatten(self) -> tuple[Any, Any]:
        return self._leaves, self._tree

    @classmethod
    def tree_unflatten(cls, tree: Any, leaves: Any) -> "Packed":
        return cls(leaves, tree)

    def unpack(self) -> Any:
        return jax.tree.unflatten(self._tree, self._leaves)


class Runner:
    """Runs `kernel(structure, method, None, packed arrays, x[slots], accuracy)` for any x.

    Fixed steps are accepted when halving them hardly changes the numbers that are `watched`, each
    of which has time as its first axis.
    """

    def __init__(
        self,
        structure: Structure,
        run: Run,
        arrays: Any,
        slots: np.ndarray,
        kernel: Callable[..., Any],
        watched: Callable[[Any], Any],
    ) -> None:
        self.structure, self._kernel, self._watched = structure, kernel, watched
        self.slots, self._most = slots, _STIFF
        self.packed = Packed.of(arrays)
        self.method, self._quick = run.method(), run.steps is not None
        self._remember()

    def _remember(self) -> None:
        """A value is often asked for again, with derivatives or at another tolerance."""
        self._on_steps = functools.lru_cache(64)(
            lambda x, halvings: self.fixed(self._kernel, np.frombuffer(x), halvings)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_on_steps"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._remember()

    def limited(self, halvings: int) -> "Runner":
        """A runner that gives up after fewer halvings, unless it must persist."""
        other = copy.copy(self)
        other._most = min(halvings, _STIFF)
        return other

    def fixed(self, kernel: Callable[..., Any], x: np.ndarray, halvings: int, *more: Any) -> Any:
        accuracy = Accuracy(halvings=np.int64(halvings))
        result, _ = kernel(
            self.structure, _FIXED, None, self.packed, x[self.slots], accuracy, *more
        )
        return jax.tree.map(np.asarray, result)

    def adaptive(
        self, kernel: Callable[..., Any], x: Any, rtol: float, throw: bool, *more: Any
    ) -> Any:
        arrays = (self.packed, x[self.slots], Accuracy(rtol=np.float64(rtol)), *more)
        return dispatch(kernel, self.structure, None, *arrays, throw=throw, method=self.method)

    def __call__(self, x: np.ndarray, rtol: float, throw: bool, persist: bool) -> Found:
        """Unless it must `persist` or `throw`, it gives NaN where fixed steps apply and fail."""
        if self._quick:
            key = np.asarray(x, float).tobytes()
            coarse = self._on_steps(key, 0)
            most = (_STIFF if persist else self._most) + max(0, round(np.log10(SEARCH / rtol)))
            for halvings in range(1 + most):
                fine = self._on_steps(key, halvings + 1)
                change = _change(self._watched(coarse), self._watched(fine))
                if change <= _WHOLE * rtol:
                    return Found(coarse, halvings)
                if np.isnan(change) and halvings >= _STIFF:
                    break
                coarse = fine
            if not (persist or throw):
                return Found(jax.tree.map(lambda a: np.nan * a, coarse), 0)
        return Found(jax.device_get(self.adaptive(self._kernel, x, rtol, throw)), None)

    def alike(self, xs: Sequence[np.ndarray], rtol: float) -> list[Any]:
        """The results for several x on the same steps, so that their differences are exact."""
        found = [self(x, rtol, throw=False, persist=True) for x in xs]
        halvings = [own.halvings for own in found]
        if len({*halvings}) == 1:
            return [own.result for own in found]
        if None in halvings:
            return [jax.device_get(self.adaptive(self._kernel, x, rtol, False)) for x in xs]
        return [self.fixed(self._kernel, x, max(n or 0 for n in halvings)) for x in xs]


def _change(coarse: Any, fine: Any) -> float:
    """The largest relative change. A value far below its series' mean counts against that."""
    changes = [0.0]
    for a, b in zip(jax.tree.leaves(coarse), jax.tree.leaves(fine), strict=True):
        size = np.abs(b)
        changes.append(np.max(np.abs(a - b) / (size + 1e-3 * size.mean(0) + 1e-300), initial=0.0))
    return float(np.max(changes))
