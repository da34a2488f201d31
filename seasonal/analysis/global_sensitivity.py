"""How much each parameter matters over whole ranges: PRCC, and Sobol's indices."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import stats

from seasonal._core.display import Tabular, number
from seasonal._core.faults import Status
from seasonal._core.messages import error_for
from seasonal._core.names import Namespace
from seasonal._core.progress import progress_bar
from seasonal.climate import Climate
from seasonal.errors import InputError, SeasonalWarning, SolveError, unknown, whole_number
from seasonal.model import Model, Params

from .r0.batches import r0_by_parameters
from .sensitivity import quantity

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

LEVEL = 0.9  # of the intervals
_RESAMPLES = 999

Evaluate = Callable[[dict[str, float]], Any]


@dataclass(frozen=True, eq=False, repr=False)
class GlobalSensitivity(Tabular):
    """The result of `global_sensitivity`.

    Attributes:
        of, method: as they were asked for.
        samples: a DataFrame of every point that was tried, with the result under `value`.
        failed: how many of those gave no result, and so are NaN.
    """

    of: str
    method: str
    samples: "pd.DataFrame"
    failed: int
    _indices: "pd.DataFrame"

    def to_frame(self) -> "pd.DataFrame":
        """The indices, with 90% intervals.

        Returns:
            A DataFrame indexed by `parameter`. For PRCC it has `prcc`, `low`, `high` and `p_value`.
            For Sobol it has `first` and `total`, and `first_low`, `first_high` and so on.
        """
        return self._indices.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The indices as bars with their intervals, largest first.

        Args:
            ax: the axes to draw on. The default is a new figure.

        Returns:
            The matplotlib axes.
        """
        from seasonal.plots._indices import bars

        return bars(self._indices, self.of, ax)

    def _table(self) -> tuple[str, list[list[str]]]:
        kind = "PRCC" if self.method == "prcc" else "Sobol indices"
        title = f"{kind} of {self.of}, with 90% intervals, from {len(self.samples):,} samples"
        rows = [
            [name, *(number(round(x, 6), 3) for x in row)] for name, row in self._indices.iterrows()
        ]
        failed = f", of which {self.failed:,} failed" * bool(self.failed)
        return title + failed, [["parameter", *self._indices.columns], *rows]


def _distribution(name: str, given: Any) -> Any:
    if hasattr(given, "ppf"):
        try:
            quartiles = given.ppf(np.array([0.25, 0.5, 0.75]))
        except TypeError:
            raise InputError(
                f"The distribution of {name!r} lacks its parameters. Call it with them, as in "
                "scipy.stats.gamma(2, scale=0.1)."
            ) from None
        if not np.isfinite(quartiles).all():
            raise InputError(
                f"The distribution of {name!r} has no finite quartiles, so its parameters are "
                "invalid. Check their order and their signs."
            )
        return given
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(
            f"The range of {name!r} must be (low, high) with low < high, or a distribution such as "
            f"scipy.stats.loguniform(0.1, 10), but got {given!r}."
        )
    return stats.uniform(low, high - low)


class _Values(dict[str, Any]):
    """Parameters that can be read as `p.beta` too, as in a model's own functions."""

    def __getattr__(self, name: str) -> Any:
        return getattr(Namespace("parameter", self), name)


def _evaluator(model: Model, params: Params, climate: Climate | None, of: Any) -> Evaluate:
    given = model._own(params)
    if not callable(of):
        function = quantity(model, of)
        return lambda point: function(model, given | point, climate)
    kinds = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    taken = [p for p in inspect.signature(of).parameters.values() if p.kind in kinds]
    alone = sum(p.default is p.empty for p in taken) == 1 and taken[0].name != "model"
    if len(taken) == 2 and climate is not None and not alone:
        model = model.replace(climate=climate)

    def evaluate(point: dict[str, float]) -> Any:
        values = _Values({**model.params, **given, **point})
        if alone:
            return of(values)
        if len(taken) == 1:
            return of(model.replace(params=values, climate=climate or model.climate))
        return of(model, values) if len(taken) == 2 else of(model, values, climate)

    return evaluate


Results = list[float | Exception]
Tick = Callable[[int], object]


def _one_by_one(evaluate: Evaluate, points: list[dict[str, float]], tick: Tick) -> Results:
    def one(point: dict[str, float]) -> float | Exception:
        tick(1)
        try:
            value = np.asarray(evaluate(point))
        except (InputError, SolveError) as error:
            return error
        if value.size != 1 or value.dtype.kind not in "fiub":
            raise InputError(f"`of` must return one number, but returned {value!r}.")
        return float(value.item()) if np.isfinite(value).all() else SolveError(f"It was {value}.")

    return [*map(one, points)]


def _r0s(
    model: Model,
    params: Params,
    climate: Climate | None,
    points: list[dict[str, float]],
    tick: Tick,
) -> Results:
    given = model._own(params)
    model = model._traced_for(climate)
    values, statuses = r0_by_parameters(
        model, [given | point for point in points], climate, tick=tick
    )
    return [
        value if status.ok else error_for(model._structure, status)
        for value, status in zip(values.tolist(), map(Status, *statuses), strict=True)
    ]


def _evaluated(
    evaluate: Callable[[list[dict[str, float]], Tick], Results],
    names: list[str],
    points: np.ndarray,
    progress: bool | None,
) -> np.ndarray:
    """NaN marks a failure. Each distinct warning is given once."""
    with (
        warnings.catch_warnings(record=True) as met,
        progress_bar("Samples", len(points), progress) as tick,
    ):
        results = evaluate([dict(zip(names, row, strict=True)) for row in points.tolist()], tick)
    for text, category in dict.fromkeys((str(w.message), w.category) for w in met):
        warnings.warn(text, category, stacklevel=3)
    errors = [result for result in results if isinstance(result, Exception)]
    if len(errors) == len(results):
        raise errors[0]
    if errors:
        message = (
            f"{len(errors):,} of the {len(results):,} samples failed and were left out, so the "
            f"indices describe only the rest of the ranges. The first: {errors[0]}"
        )
        warnings.warn(message, SeasonalWarning, stacklevel=3)
    return np.array([np.nan if isinstance(result, Exception) else result for result in results])


def _require_variation(values: np.ndarray, least: int) -> None:
    if len(values) < least:
        raise SolveError(
            f"Only {len(values)} samples can be used, and {least} are needed. Raise `samples`, or "
            "narrow the ranges to where the model is valid."
        )
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise SolveError(
            f"The result is {values.flat[0]:.6g} in every sample, so no parameter matters to it. "
            "Widen the ranges, or vary other parameters."
        )


def _prcc(points: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """Marino et al. (2008). The intervals are Fisher's."""
    fine, count = np.isfinite(values), points.shape[1]
    _require_variation(values[fine], count + 4)
    ranks = stats.rankdata(np.column_stack([points, values])[fine], axis=0)
    ranks -= ranks.mean(0)
    found = np.zeros(count)
    for k in range(count):
        pair, others = ranks[:, [k, -1]], np.delete(ranks, [k, -1], axis=1)
        left = pair - others @ np.linalg.lstsq(others, pair)[0]
        if np.linalg.norm(left[:, 1]) > 1e-9 * np.linalg.norm(pair[:, 1]):  # else all is explained
            found[k] = np.corrcoef(left.T)[0, 1]
    spare = fine.sum() - count - 1  # degrees of freedom
    z = np.arctanh(np.clip(found, -1 + 1e-16, 1 - 1e-16))
    low, high = np.tanh(stats.norm(z, (spare - 1) ** -0.5).interval(LEVEL))
    p_value = 2 * stats.t(spare).sf(np.sqrt(spare) * np.abs(np.sinh(z)))
    return {"prcc": found, "low": low, "high": high, "p_value": p_value}


def _sobol_points(count: int, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Saltelli's blocks: A, B, and for each parameter A with that one taken from B."""
    base = stats.qmc.Sobol(2 * count, seed=rng, bits=64).random_base2((samples - 1).bit_length())
    a, b = np.hsplit(base, 2)
    return np.vstack([a, b, *(np.where(own, b, a) for own in np.eye(count, dtype=bool))])


def _sobol(blocks: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The estimators of Saltelli et al. (2010), with bootstrap intervals.

    SciPy's `sobol_indices` has the same, but cannot leave out the rows that failed.
    """
    blocks = blocks[:, np.isfinite(blocks).all(0)]
    _require_variation(blocks.T, 16)

    def indices(rows: np.ndarray) -> np.ndarray:
        chosen = blocks[:, rows] - blocks[:2, rows].mean()
        a, b, mixed = chosen[0], chosen[1], chosen[2:]
        parts = [np.mean(b * (mixed - a), axis=1), np.mean((a - mixed) ** 2, axis=1) / 2]
        return np.array(parts) / (chosen[:2].var() or 1.0)

    rows = np.arange(blocks.shape[1])
    resampled = [indices(rng.choice(rows, len(rows))) for _ in range(_RESAMPLES)]
    bounds = np.quantile(resampled, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    return {
        kind + part: values[k]
        for k, kind in enumerate(("first", "total"))
        for part, values in zip(("", "_low", "_high"), (indices(rows), *bounds), strict=True)
    }


def global_sensitivity(
    model: Model,
    ranges: Mapping[str, Any],
    params: Params = None,
    climate: Climate | None = None,
    *,
    of: str | Callable[..., Any] = "r0",
    method: Literal["prcc", "sobol"] = "prcc",
    samples: int = 1000,
    seed: int = 0,
    progress: bool | None = None,
) -> GlobalSensitivity:
    """How much each parameter matters to a quantity, as they all vary independently.

    A sample that fails is counted and left out, with a warning.

    Args:
        model, params, climate: as in `r0`.
        ranges: for each parameter to vary, (low, high) for a uniform spread, or a frozen
            distribution of `scipy.stats`. All the elements of an array take the same value.
        of: as in `sensitivity`, or a function that returns one number. It is called as
            `of(model, params, climate)` or, if it needs one argument that is not named `model`, as
            `of(params)`.
        method: "prcc" gives partial rank correlations on a Latin hypercube, which suit effects
            that only rise or only fall. "sobol" gives each parameter's share of the variance, by
            itself and with all its interactions.
        samples: for "prcc", how many. For "sobol" it is rounded up to a power of 2, and the
            quantity is computed that many times for each parameter, and twice more.
        seed: seeds the samples and the intervals.
        progress: whether to show a bar. By default it shows in a terminal or a notebook.

    Returns:
        A `GlobalSensitivity`, with `to_frame` and `plot`.

    Example:
        >>> import seasonal as sn
        >>> ranges = {"alpha": (0.1, 0.3), "gamma_h": (0.005, 0.05)}
        >>> found = sn.global_sensitivity(sn.models.thermal(), ranges, samples=100)
        >>> (found.to_frame()["prcc"] > 0).to_dict()
        {'alpha': True, 'gamma_h': False}
    """
    import pandas as pd

    if method not in ("prcc", "sobol"):
        raise unknown("method", method, ("prcc", "sobol"))
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('Give each parameter to vary its range, as in {"alpha": (0.1, 0.3)}.')
    model._structure.params.require([*ranges, *model._own(params)])
    names, spreads = list(ranges), [_distribution(*item) for item in ranges.items()]
    samples = whole_number("samples", samples, least=len(names) + 4 if method == "prcc" else 16)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    if method == "prcc":
        shares = stats.qmc.LatinHypercube(len(names), seed=rng).random(samples)
    else:
        shares = _sobol_points(len(names), samples, rng)
    points = np.column_stack([spread.ppf(u) for spread, u in zip(spreads, shares.T, strict=True)])
    evaluate = partial(_r0s, model, params, climate)
    if of != "r0":
        evaluate = partial(_one_by_one, _evaluator(model, params, climate, of))
    values = _evaluated(evaluate, names, points, progress)
    columns = (
        _prcc(points, values)
        if method == "prcc"
        else _sobol(values.reshape(len(names) + 2, -1), rng)
    )
    label = getattr(of, "__name__", "<") if callable(of) else of
    return GlobalSensitivity(
        "the result"
        if label.startswith("<")
        else {"r0": "R0", "cases": "yearly cases"}.get(label, label),
        method,
        pd.DataFrame(np.column_stack([points, values]), columns=[*names, "value"]),
        int(np.isnan(values).sum()),
        pd.DataFrame(columns, pd.Index(names, name="parameter")),
    )
