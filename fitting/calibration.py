"""Fit a model to one location's cases."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from seasonal.climate import Climate
from seasonal.errors import InputError, SeasonalWarning
from seasonal.model import Model
from seasonal.parameters import split_term
from seasonal.tables import Cases

from . import provenance, storage, timeline
from .assessment import assess
from .objective import SEARCH, Objective
from .outputs import check_folder
from .progress import progress_bar
from .result import Fit, load
from .search import search
from .settings import Settings


def choose_climate(
    model: Model, cases: Cases, climate: Climate | None, fill_gaps: str = "error"
) -> tuple[Climate | None, list[str]]:
    """The climate given, else the cases' own weather, else the model's, with any warning due."""
    if climate is None and model.weather:
        climate = timeline.climate_of(cases, fill_gaps)
    if climate is not None or not model.weather:
        return model._climate(climate, periodic=False), []
    return model.climate, [
        "No weather came with the cases, so the model's default climate was used, and it is not "
        "this place's. Supply weather (--climate FILE)."
    ]


def prepare(
    model: Model, cases: Cases, climate: Climate | None, settings: Settings
) -> tuple[Objective, list[str]]:
    """The objective for trimmed cases, with the default free parameters filled in, and notes."""
    counted = cases.values[~np.isnan(cases.values)]
    if not counted.any():
        raise InputError("No case was counted, so there is nothing to fit. Choose other data.")
    notes: list[str] = []
    if settings.free is None:
        settings, notes = _default_free(model, cases, climate, settings)
    objective = Objective(model, cases, climate, settings)
    needed = int(np.sum(np.diag(objective.penalty) == 0))
    if not objective.space.layout.size:
        raise InputError("Nothing is free to fit. Name parameters with free=[...] or --free.")
    if len(counted) <= max(needed, 2):
        raise InputError(
            f"There are {len(counted)} observations for {needed} free parameters. Supply more "
            "data, or free fewer (--free)."
        )
    return objective, notes


def _default_free(
    model: Model, cases: Cases, climate: Climate | None, settings: Settings
) -> tuple[Settings, list[str]]:
    """The model's own list, and the reporting fraction, less any that cannot matter here."""
    if not model.free:
        raise InputError(
            "Say which parameters to estimate, with free=[...] or --free. The model has "
            f"{', '.join(model.params)}; 'reporting' can be estimated too."
        )
    free = (*model.free, *(("reporting",) if settings.observe == "incidence" else ()))
    trial = Objective(model, cases, climate, replace(settings, free=free))
    space = trial.space
    moves = np.any(trial.differentiate(space.start, SEARCH).jacobian != 0, axis=0)
    idle = [n for n in free if not moves[space.layout.slices[n]].any() and not split_term(n)]
    idle = [name for name in idle if name not in settings.bounds]
    notes = (
        [f"{', '.join(idle)} have no effect on these data, and were not estimated."] if idle else []
    )
    return replace(settings, free=tuple(n for n in free if n not in idle)), notes


def fit(
    model: Model,
    cases: Cases,
    climate: Climate | None = None,
    *,
    free: str | Iterable[str] | None = None,
    params: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    reporting: float = 1.0,
    observe: str = "incidence",
    likelihood: str = "negbin",
    start: str = "burn-in",
    burn_in: int = 5,
    starts: int = 8,
    max_iterations: int = 300,
    seed: int = 0,
    fill_gaps: str = "error",
    progress: bool | None = None,
) -> Fit:
    """Estimate parameters by penalised maximum likelihood, and say what the data determine.

    Args:
        cases: one location. Missing observations are skipped.
        climate: by default the weather that came with the cases, or else the model's own.
        free: the parameters to estimate, beside the likelihood's dispersion. It may hold
            "reporting", and "beta_drift" or "beta_season" for a term on any parameter `beta`. The
            default is the model's `free`, and for incidence "reporting".
        params: values for fixed parameters, and starting values for free ones.
        bounds: (low, high) for free parameters, in place of their ranges.
        reporting: the share of cases that are reported, or its starting value if free.
        observe: "incidence" over each row's own period, or "prevalence" on its date.
        likelihood: "negbin", "poisson" or "squares".
        start: "burn-in" runs `burn_in` years before the data, "initial" starts at the first row
            from the model's initial state, and "orbit" starts on the mean year's periodic orbit.
        starts, seed: how many starting points, and the seed that draws them.
        max_iterations: for each start, and again for polishing the best.
        fill_gaps: "mean-year" fills long gaps in the cases' own weather.
        progress: show a progress bar. By default one shows in a terminal or a notebook.
    """
    options = {key: value for key, value in locals().items() if key != "progress"}
    return Request.of(**options).run(progress)


@dataclass(frozen=True)
class Request:
    """A fit that has been checked but not yet run."""

    model: Model
    cases: Cases
    climate: Climate | None
    settings: Settings
    cautions: list[str]

    @classmethod
    def of(
        cls,
        model: Model,
        cases: Cases,
        climate: Climate | None = None,
        params: Mapping[str, Any] | None = None,
        fill_gaps: str = "error",
        **options: Any,
    ) -> "Request":
        settings, cases = Settings.of(options), timeline.trimmed(cases)
        model = model.replace(params=params)
        climate, cautions = choose_climate(model, cases, climate, fill_gaps)
        timeline.require_cover(climate, cases.start[0], cases.end[-1], "the cases")
        return cls(model, cases, climate, settings, cautions)

    @cached_property
    def hashes(self) -> dict[str, str]:
        return provenance.input_hashes(self.model, self.cases, self.climate, self.settings)

    def run(self, progress: bool | None = False) -> Fit:
        title = " ".join(["Fitting", self.model.name, *(f"to {x}" for x in self.cases.locations)])
        with progress_bar(title, self.settings.starts + 2, progress) as tick, quietly():
            objective, notes = prepare(self.model, self.cases, self.climate, self.settings)
            optimum = search(objective, tick=tick)
            result = assess(objective, optimum, self.cautions, notes, self.hashes)
            tick()
        if not result.converged:
            warnings.warn(result.warnings[0], SeasonalWarning, stacklevel=3)
        return result

    def saved_in(self, folder: Path, overwrite: bool) -> Fit | None:
        """This very fit, if it is there. Any other is refused, unless `overwrite`."""
        if not overwrite and all((folder / name).is_file() for name in storage.FILES):
            with contextlib.suppress(InputError):
                earlier = load(folder, self.model)
                if earlier.input_hashes == self.hashes:
                    return earlier
        check_folder(folder, storage.FILES, overwrite)
        return None


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hold back the library's warnings, where a result carries its own."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeasonalWarning)
        yield
