"""Compute a map chunk by chunk, and write it."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import jax
import numpy as np
import pandas as pd

from fitting.problem.settings import FILL_GAPS
from fitting.result import Fit
from fitting.running.cluster import run_tasks
from fitting.saving.folders import write_files
from seasonal import InputError, Model, SeasonalWarning
from seasonal.internal import (
    CHECK,
    LIMITS,
    FillGaps,
    MissingName,
    ReadKeywords,
    Status,
    Tabular,
    csv_text,
    explain,
    import_extra,
    mean_years,
    progress_bar,
    r0_by_climates,
    spelled_out,
    structure_of,
)

from . import drawing
from .chunks import MASKED, Chunk, Label, Source
from .places import open_source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 100_000  # of a CSV file, formatted at a time
_Shared = tuple[Model, np.ndarray, dict[str, float], tuple[str, ...], int]
"""The model, the warmings, held covariates, drivers that are needed, and the cells in all."""


@dataclass(frozen=True, eq=False, repr=False)
class R0Map(Tabular):
    """`r0` and `r0_averaged` have one axis for `warming`, then one for each of `coordinates`.

    Where a value is NaN, `reasons[reason]` says why.
    """

    name: str
    warming: np.ndarray
    coordinates: dict[str, np.ndarray]
    r0: np.ndarray
    r0_averaged: np.ndarray
    reason: np.ndarray
    reasons: list[str]
    warnings: list[str]
    notes: list[str]
    _labels: dict[str, Label] = field(default_factory=dict)

    @property
    def wrong_side(self) -> np.ndarray:
        """Where the averaged R0 is on the other side of 1 from the true one."""
        return (self.r0 - 1) * (self.r0_averaged - 1) < 0

    @property
    def is_grid(self) -> bool:
        return list(self.coordinates) != ["location"]

    def _table(self) -> tuple[str, list[list[str]]]:
        masked = self.reason == self.reasons.index(MASKED)
        counts = {
            "with an R0": ~np.isnan(self.r0),
            "R0 > 1": self.r0 > 1,
            "averaging on the wrong side": self.wrong_side,
            "no valid R0": np.isnan(self.r0) & ~masked,
            "masked": masked,
        }
        rows = [
            [f"{w:+g} °C", *(f"{c[k].sum():,}" for c in counts.values())]
            for k, w in enumerate(self.warming)
        ]
        return (
            f"R0 of {self.name} in {self.r0[0].size:,} {'cells' if self.is_grid else 'locations'}",
            [["warming", *counts], *rows],
        )

    def _frames(self) -> Iterator[pd.DataFrame]:
        axes, wrong = {"warming": self.warming, **self.coordinates}, self.wrong_side.ravel()
        for first in range(0, self.r0.size, _ROWS):
            rows = np.arange(first, min(first + _ROWS, self.r0.size))
            where = np.unravel_index(rows, self.r0.shape)
            places = {name: axis[i] for (name, axis), i in zip(axes.items(), where, strict=True)}
            r0, averaged = self.r0[where], self.r0_averaged[where]
            yield pd.DataFrame(
                {
                    **{name: places[name] for name in (*self.coordinates, "warming")},
                    "r0": r0,
                    "r0_averaged": averaged,
                    "wrong_side": np.where(np.isnan(r0 + averaged), np.nan, wrong[rows]),
                    "reason": np.array(self.reasons, object)[self.reason[where]],
                }
            )

    def to_frame(self) -> pd.DataFrame:
        """One row for each place and warming."""
        return pd.concat(self._frames(), ignore_index=True)

    def to_xarray(self) -> Any:
        axes = ("warming", *self.coordinates)
        key = "\n".join(f"{k}: {text or 'valid'}" for k, text in enumerate(self.reasons))
        variables = {
            "r0": (axes, self.r0, {"long_name": "periodic basic reproduction number"}),
            "r0_averaged": (axes, self.r0_averaged, {"long_name": "R0 from time-averaged rates"}),
            "wrong_side": (
                axes,
                self.wrong_side.astype("i1"),
                {"long_name": "averaging crosses R0 = 1"},
            ),
            "reason": (axes, self.reason, {"long_name": "why a value is missing", "key": key}),
        }
        coordinates = {
            "warming": ("warming", self.warming, {"units": "degC"}),
            **self.coordinates,
            **self._labels,
        }
        about = {
            "model": self.name,
            "warnings": "\n".join(self.warnings),
            "notes": "\n".join(self.notes),
        }
        return import_extra("xarray", "netcdf").Dataset(variables, coordinates, about)

    def plot(self, ax: "Axes | None" = None, *, warming: float | None = None) -> "Axes":
        """One scenario, by default the first, with the wrong side of the threshold marked."""
        if warming is not None and warming not in self.warming:
            raise InputError(
                f"The map has no warming of {warming}. Choose from {self.warming.tolist()}."
            )
        return drawing.draw(
            self, 0 if warming is None else self.warming.tolist().index(warming), ax
        )

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table, map.png and report.html in a folder.

        The table is r0.nc for a grid, and r0.csv otherwise. A path that ends in .csv or .nc names
        the table itself, and the other two go beside it under the same name.
        """
        folder, (table, picture, report) = file_names(Path(path), self.is_grid)

        def write(target: Path) -> None:
            if table.lower().endswith(".nc"):
                self.to_xarray().to_netcdf(target)
                return
            with target.open("w", encoding="utf-8", newline="") as file:
                for k, frame in enumerate(self._frames()):
                    file.write(csv_text(frame).partition("\n")[2] if k else csv_text(frame))

        write_files(
            folder,
            {picture: drawing.image(self), report: drawing.report(self), table: write},
            overwrite,
        )


def file_names(path: Path, grid: bool) -> tuple[Path, tuple[str, str, str]]:
    if path.suffix.lower() in (".csv", ".nc"):
        return path.parent, (path.name, f"{path.stem}.png", f"{path.stem}.html")
    return path, ("r0.nc" if grid else "r0.csv", "map.png", "report.html")


def _held_covariates(model: Model, drivers: Iterable[str]) -> dict[str, float]:
    """A map varies only the weather. A covariate stays at its mean in the model's own climate."""
    own = {} if model.climate is None else model.climate.mean_year().to_frame()
    return {n: float(own[n].mean()) for n in drivers if n not in LIMITS and n in own}


def _fit_cautions(fit: Fit | None) -> list[str]:
    if fit is None:
        return []
    found = [
        f"The map carries the fit{f' to {fit.location}' * bool(fit.location)} to every place, with "
        "its level of transmission, its control and any seasonal term. Only the weather changes. "
        "It is no estimate for other places, and has no interval."
    ]
    if not fit.r0_determined:
        found.append(f"The fit does not determine R0: {fit.r0_doubt}. Do not quote these values.")
    doubts = dict.fromkeys(text for text in (*fit.warnings, *fit.notes) if CHECK in text)
    return [*(f"{text} This concerns the data that were fitted." for text in doubts), *found]


def _compute(shared: _Shared, chunk: Chunk) -> tuple[np.ndarray, np.ndarray] | str:
    """The values as (R0 or averaged, warming, cell), with a row of the fault and its subject for
    each warming and cell; or a reason that holds for all."""
    model, warming, held, needed, cells = shared
    if missing := [name for name in needed if name not in chunk.values]:
        return f"The fit used {' and '.join(missing)}, which this place lacks."
    try:
        signal = mean_years(chunk.edges, chunk.values)
        values = {name: np.tile(v, (len(warming), 1)) for name, v in signal.values.items()}
        shape = next(iter(values.values())).shape
        values |= {name: np.full(shape, level) for name, level in held.items()}
        if "temperature" in values:
            values["temperature"] += np.repeat(warming, len(chunk.cells))[:, None]
        members, total = replace(signal, values=values), cells * len(warming)
        (own, statuses), (averaged, others) = (
            r0_by_climates(model, members, averaged, total) for averaged in (False, True)
        )
    except MissingName:
        raise  # the model needs a variable that the source lacks
    except InputError as error:
        return str(error)
    causes = np.where(statuses.ok[:, None], np.stack(others[:2], 1), np.stack(statuses[:2], 1))
    return np.reshape([own, averaged], (2, len(warming), -1)), causes


def _solve(
    shared: _Shared,
    places: Source,
    workers: int | None,
    scheduler: str | None,
    progress: bool | None,
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Both R0s as (2, warming, cell), the code of each one's reason, and the reasons."""
    model, degrees = shared[:2]
    size = math.prod(places.shape)
    values, reason = (
        np.full((2, len(degrees), size), np.nan),
        np.zeros((len(degrees), size), np.int32),
    )
    codes = {"": 0, MASKED: 1}

    def tasks() -> Iterator[tuple[np.ndarray, Chunk]]:
        for chunk in places.chunks:
            for cell, text in chunk.reasons.items():
                reason[:, cell] = codes.setdefault(text, len(codes))
            tick(len(chunk.reasons))
            if len(chunk.cells):
                yield chunk.cells, chunk._replace(reasons={})

    threads = 1 if jax.local_device_count() > 1 else None  # the devices already work side by side
    with progress_bar(f"Mapping {model.name}", size, progress) as tick:
        for cells, result in run_tasks(
            _compute,
            shared,
            tasks(),
            workers,
            scheduler,
            threads,
        ):
            if isinstance(result, str):
                reason[:, cells] = codes.setdefault(result, len(codes))
            else:
                values[:, :, cells], causes = result
                kinds, which = np.unique(causes, axis=0, return_inverse=True)
                texts = [
                    explain(structure_of(model), Status(fault, subject, 0.0, 0), timed=False)
                    if fault
                    else ""
                    for fault, subject in kinds
                ]
                coded = np.array([codes.setdefault(text, len(codes)) for text in texts])
                reason[:, cells] = coded[which].reshape(len(degrees), -1)
            tick(len(cells))

    # Sorted, so that the codes do not depend on the order in which chunks finish.
    reasons = ["", MASKED, *sorted(set(codes) - {"", MASKED})]
    reason = np.array([reasons.index(text) for text in codes], np.int32)[reason]
    return values, reason, reasons


@spelled_out()
def r0_map(
    model: Model | Fit,
    source: Any,
    *,
    warming: float | Iterable[float] = 0.0,
    params: Mapping[str, Any] | None = None,
    fill_gaps: FillGaps = FILL_GAPS,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **options: Unpack[ReadKeywords],
) -> R0Map:
    """R0 and the averaged R0 under each place's mean year, for each degree of warming.

    Args:
        source: a table of weather by location (a path or a DataFrame), or a climate grid (a NetCDF
            file, a zip or folder of them, an xarray Dataset, or a list of these). A grid is read in
            chunks, and masked cells are skipped.
        warming: °C added to every temperature.
        workers, scheduler: start a local Dask cluster, or join one. By default, all cores are used.
        options: those of `read_cases`. For a grid, the column options name variables.

    Returns:
        An `R0Map`. A place with no valid R0 holds NaN, and the map records the reason.
    """
    fit = model if isinstance(model, Fit) else None
    model = (model.model if isinstance(model, Fit) else model).replace(params=params)
    if not model.weather:
        raise InputError(
            model.no_climate
            or f"The model {model.name!r} reads no weather, so it has no map. Use one that does."
        )
    degrees = np.array([*dict.fromkeys(np.ravel(np.asarray(warming, float)).tolist())])
    if not degrees.size or not np.all(np.abs(degrees) <= 30):
        raise InputError(f"The warming must be numbers of °C from −30 to 30, not {warming!r}.")
    if degrees.any() and "temperature" not in model.weather:
        raise InputError(
            "The model does not read the temperature, so warming cannot change it. Leave it out."
        )
    drivers = model.weather if fit is None else fit._drivers
    if not (wanted := tuple(name for name in drivers if name in LIMITS)):
        raise InputError("A map needs a model that reads the temperature or the rainfall.")
    held = _held_covariates(model, drivers)
    with open_source(source, wanted, fill_gaps, options) as places:
        if fit is not None:
            fit._check_drivers((*places.variables, *held), "the map's weather")
        if degrees.any() and not {"temperature"} <= {*wanted} & {*places.variables}:
            raise InputError(
                "The map has no temperature to warm. Supply one, or leave warming out."
            )
        doubts = [*dict.fromkeys(text for text in places.notes if CHECK in text)]
        cautions = [*doubts, *_fit_cautions(fit), *model.notes]
        for text in cautions:
            if CHECK in text and text not in places.announced:
                warnings.warn(text, SeasonalWarning, stacklevel=2)
        shared = (model, degrees, held, () if fit is None else wanted, math.prod(places.shape))
        values, reason, reasons = _solve(shared, places, workers, scheduler, progress)
    shape = (len(degrees), *places.shape)
    notes = [*dict.fromkeys(text for text in places.notes if CHECK not in text)]
    notes += ["Each place's R0 is that of its mean year."]
    notes += ["R0 is that of local transmission, with no imported infection."] * bool(model.imports)
    notes += [f"{name} is held at {level:.3g} everywhere." for name, level in held.items()]
    return R0Map(
        model.name,
        degrees,
        places.coordinates,
        values[0].reshape(shape),
        values[1].reshape(shape),
        reason.reshape(shape),
        reasons,
        cautions,
        notes,
        places.labels,
    )
