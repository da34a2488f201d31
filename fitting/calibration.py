"""Fit a model to one location's cases."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seasonal import Cases, Climate, InputError, Model, Prior, SeasonalWarning
from seasonal.internal import FillGaps, in_background, progress_bar

from .estimation.assessment import assess, warm_up
from .estimation.search import search
from .problem.campaigns import CampaignSource, check_locations
from .problem.request import Request
from .problem.series import Series
from .problem.settings import FILL_GAPS, LikelihoodName, Observe, Settings, Start
from .problem.surveys import SurveySource
from .result import Fit
from .running.quiet import quietly
from .saving import provenance, storage
from .saving.folders import check_folder

if TYPE_CHECKING:
    import diffrax
    import optax


def fit(
    model: Model,
    cases: Cases | Series | Iterable[Series] | None,
    climate: Climate | None = None,
    *,
    free: str | Iterable[str] | None = None,
    params: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Prior | None] | None = None,
    surveys: SurveySource = None,
    campaigns: CampaignSource = None,
    reporting: float = Settings.reporting,
    observe: Observe = Settings.observe,
    likelihood: LikelihoodName | Callable[..., Any] = Settings.likelihood,
    start: Start = Settings.start,
    burn_in: int = Settings.burn_in,
    starts: int = Settings.starts,
    max_iterations: int = Settings.max_iterations,
    seed: int = Settings.seed,
    solver: "diffrax.AbstractSolver | None" = None,
    optimiser: "str | optax.GradientTransformation | None" = None,
    fill_gaps: FillGaps = FILL_GAPS,
    progress: bool | None = None,
) -> Fit:
    """Estimate parameters from the data and any priors, and say what the data determine.

    Args:
        model: any `Model`.
        cases: those of one location, or a list of `Series`. Missing observations are skipped. With
            None, only `surveys` are fitted.
        climate: by default the weather that came with the cases, or else the model's own.
        free: the parameters to estimate, beside the likelihood's dispersion. It may hold
            "reporting", an element such as "beta[2]", "beta_drift" or "beta_season" for a term on
            any parameter `beta`, and "beta_by_nets" for the effect of a covariate. The default is
            the model's `free`, and for incidence "reporting". With a "+" before a name, the names
            are added to the default.
        params: values for fixed parameters, and starting values for free ones.
        bounds: (low, high) for free parameters or elements, in place of their ranges.
        priors: a `Prior` for a parameter, in place of the model's own, or None to have none.
        surveys: a file or a DataFrame of surveys, each compared with the model on its own dates.
        campaigns: a file or a DataFrame of the dated interventions that took place. R0 is then that
            without them, and `r0_with_campaigns` that with those of the last year.
        reporting: the share of cases that are reported, or its starting value if free.
        observe: "incidence" over each row's own period, or "prevalence" on its date.
        likelihood: "negbin", "poisson", "squares", or a function `f(observed, expected, p)` that
            gives the log density of one observation. It may read the model's parameters from `p`.
        start: "burn-in" runs `burn_in` years before the data, "initial" starts at the first row
            from the model's initial state, and "orbit" starts on the mean year's periodic orbit.
        starts, seed: how many starting points, and the seed that draws them.
        max_iterations: for each start, and again for polishing the best. With an optax optimiser
            they are its steps, and the default is 3,000.
        solver: any diffrax solver, for all the runs. By default they take fixed Runge–Kutta steps
            where those are accurate, which is several times faster.
        optimiser: "adam", "lbfgs" or any optax optimiser, which then does all the descent, with
            gradients in reverse mode. The default is Fisher scoring, which is quicker unless there
            are hundreds of parameters.
        fill_gaps: "mean-year" fills long gaps in the cases' own weather.
        progress: show a progress bar. By default one shows in a terminal or a notebook.

    Returns:
        A `Fit`. Print it for a summary, and read its `warnings` before you quote anything.

    Example:
        >>> import fitting, seasonal as sn
        >>> cases = sn.read_cases(sn.tables.example_path("malawi"), location="Phalombe")
        >>> fitting.fit(sn.models.endemic(), cases).save("phalombe")  # doctest: +SKIP
    """
    settings = Settings.of(
        {
            "free": free,
            "bounds": bounds,
            "priors": priors,
            "reporting": reporting,
            "observe": observe,
            "likelihood": likelihood,
            "start": start,
            "burn_in": burn_in,
            "starts": starts,
            "max_iterations": max_iterations,
            "seed": seed,
            "campaigns": campaigns,
            "solver": solver,
            "optimiser": optimiser,
        }
    )
    request = Request.of(
        model, cases, climate, settings, params=params, surveys=surveys, fill_gaps=fill_gaps
    )
    check_locations(settings.campaigns, request.series.locations)
    result = calibrate(request, progress)
    if not result.converged:
        warnings.warn(result.warnings[0], SeasonalWarning, stacklevel=2)
    return result


def calibrate(
    request: Request, progress: bool | None = False, warm: Mapping[str, Any] | None = None
) -> Fit:
    """`warm` holds values for one more start."""
    title = " ".join(
        ["Fitting", request.model.name, *(f"to {x}" for x in request.series.locations)]
    )
    steps = request.settings.starts + 2
    with progress_bar(title, steps, progress) as tick, quietly(), in_background() as start:
        problem, notes = request.problem(partial(warm_up, start))
        optimum = search(problem, problem.space.coordinates(warm) if warm else None, tick)
        hashes = provenance.input_hashes(request)
        result = assess(optimum, request.verdicts, notes, hashes)
        tick()
    return result


def saved_fit(request: Request, folder: Path, overwrite: bool) -> Fit | None:
    """This very fit, if the folder holds it. Any other is refused, unless `overwrite`."""
    names = storage.file_names(request.surveys)
    if not overwrite and all((folder / name).is_file() for name in names):
        with contextlib.suppress(InputError):
            earlier = Fit(**storage.read(folder, request.model))
            if earlier.input_hashes == provenance.input_hashes(request):
                return earlier
    check_folder(folder, names, overwrite)
    return None
