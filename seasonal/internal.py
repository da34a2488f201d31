"""The only private names that `fitting` may use. They can change in any release.

Names load on first use, so that the command line starts without JAX.
"""

from typing import TYPE_CHECKING

from ._core.lazy import lazy

if TYPE_CHECKING:
    import numpy as np

    from ._core.ages import AgeRange, age_range, bands, share_of_people, share_within
    from ._core.binding import Inputs, bind, corners
    from ._core.calendar import (
        DAY,
        MONTH,
        MONTH_EDGES,
        MONTHS,
        as_dates,
        day_in_words,
        day_of_year,
        new_year,
    )
    from ._core.dispatch import dispatch, kernel
    from ._core.display import Tabular, html_table, text_table
    from ._core.elements import chosen, labels_of, split_index, with_elements
    from ._core.faults import Fault, Status, first
    from ._core.fixed_delays import in_cohorts
    from ._core.keywords import spelled_out
    from ._core.messages import explain
    from ._core.names import Layout, MissingName, Namespace
    from ._core.numbers import parameter_layout
    from ._core.programs import Signature, Trace, trace
    from ._core.progress import progress_bar, progress_line
    from ._core.signal import LIMITS, Signal
    from ._core.structure import Structure
    from ._core.system import System
    from ._core.threads import cores, in_background, side_by_side, thread_pool
    from ._core.transfers import staged
    from .analysis.cost_effectiveness import cost_effectiveness
    from .analysis.r0.batches import r0_by_climates, r0_by_parameters
    from .analysis.steady.orbits import orbit_start, yearly_cases
    from .cache import configure_command
    from .campaigns.effects import schedules
    from .campaigns.histories import completed, coverages, uncertain, with_campaigns
    from .campaigns.timing import Schedule
    from .climate import Climate, from_weather, mean_years, weather_on
    from .errors import CHECK, checked_solver, import_extra, require_room, unknown, whole_number
    from .model import Model
    from .models.registry import build, identify
    from .parameters import Aside, split_effect, split_term
    from .plots import style
    from .simulation import run, series_of
    from .solvers.compiling import compiled
    from .solvers.fixed import Steps, lay_out
    from .solvers.problem import Method, Tolerances, capacity_for
    from .solvers.watchers import watchers
    from .tables import Cases
    from .tables.api import read_campaigns, read_surveys
    from .tables.campaigns import Campaign, Campaigns
    from .tables.gaps import contiguous, fill, fill_normals, span_text
    from .tables.names import TIME, is_of_an_age, role, words
    from .tables.options import ReadKeywords, ReadOptions
    from .tables.plausibility import Said, settle_rain, settle_temperature
    from .tables.records import FillGaps, match_name
    from .tables.surveys import Surveys, is_share
    from .tables.units import (
        RainUnit,
        parse_rainfall_unit,
        parse_temperature_unit,
        rainfall_unit,
        temperature_unit,
        to_celsius,
    )
    from .tables.writing import csv_text, safe_name
    from .terms import drift_level, has_term, season_factor, with_drift_from

_HOMES = {
    "_core.ages": ("AgeRange", "age_range", "bands", "share_of_people", "share_within"),
    "_core.elements": ("chosen", "labels_of", "split_index", "with_elements"),
    "_core.programs": ("Signature", "Trace", "trace"),
    "_core.fixed_delays": ("in_cohorts",),
    "_core.binding": ("Inputs", "bind", "corners"),
    "_core.calendar": (
        "DAY",
        "MONTH",
        "MONTHS",
        "MONTH_EDGES",
        "as_dates",
        "day_in_words",
        "day_of_year",
        "new_year",
    ),
    "_core.dispatch": ("dispatch", "kernel"),
    "_core.display": ("Tabular", "html_table", "text_table"),
    "_core.faults": ("Fault", "Status", "first"),
    "_core.messages": ("explain",),
    "_core.threads": ("cores", "in_background", "side_by_side", "thread_pool"),
    "_core.transfers": ("staged",),
    "_core.keywords": ("spelled_out",),
    "_core.names": ("Layout", "MissingName", "Namespace"),
    "_core.numbers": ("parameter_layout",),
    "_core.progress": ("progress_bar", "progress_line"),
    "solvers.watchers": ("watchers",),
    "cache": ("configure_command",),
    "_core.signal": ("LIMITS", "Signal"),
    "_core.structure": ("Structure",),
    "_core.system": ("System",),
    "analysis.r0.batches": ("r0_by_climates", "r0_by_parameters"),
    "analysis.steady.orbits": ("orbit_start", "yearly_cases"),
    "climate": ("from_weather", "mean_years", "weather_on"),
    "errors": (
        "CHECK",
        "checked_solver",
        "import_extra",
        "require_room",
        "unknown",
        "whole_number",
    ),
    "campaigns.effects": ("schedules",),
    "campaigns.histories": ("completed", "coverages", "uncertain", "with_campaigns"),
    "campaigns.timing": ("Schedule",),
    "analysis.cost_effectiveness": ("cost_effectiveness",),
    "tables.campaigns": ("Campaign", "Campaigns"),
    "models.registry": ("build", "identify"),
    "parameters": ("Aside", "split_effect", "split_term"),
    "plots": ("style",),
    "simulation": ("run", "series_of"),
    "solvers.compiling": ("compiled",),
    "solvers.fixed": ("Steps", "lay_out"),
    "solvers.problem": ("Method", "Tolerances", "capacity_for"),
    "tables.api": ("read_campaigns", "read_surveys"),
    "tables.gaps": ("contiguous", "fill", "fill_normals", "span_text"),
    "tables.names": ("TIME", "is_of_an_age", "role", "words"),
    "tables.options": ("ReadKeywords", "ReadOptions"),
    "tables.plausibility": ("Said", "settle_rain", "settle_temperature"),
    "tables.records": ("FillGaps", "match_name"),
    "tables.surveys": ("Surveys", "is_share"),
    "tables.units": (
        "RainUnit",
        "parse_rainfall_unit",
        "parse_temperature_unit",
        "rainfall_unit",
        "temperature_unit",
        "to_celsius",
    ),
    "tables.writing": ("csv_text", "safe_name"),
    "terms": ("drift_level", "has_term", "season_factor", "with_drift_from"),
}

__all__ = [
    "CHECK",
    "DAY",
    "LIMITS",
    "MONTH",
    "MONTHS",
    "MONTH_EDGES",
    "TIME",
    "AgeRange",
    "Aside",
    "Campaign",
    "Campaigns",
    "Fault",
    "FillGaps",
    "Inputs",
    "Layout",
    "Method",
    "MissingName",
    "Namespace",
    "RainUnit",
    "ReadKeywords",
    "ReadOptions",
    "Said",
    "Schedule",
    "Signal",
    "Signature",
    "Status",
    "Steps",
    "Structure",
    "Surveys",
    "System",
    "Tabular",
    "Tolerances",
    "Trace",
    "age_range",
    "as_dates",
    "bands",
    "bind",
    "build",
    "capacity_for",
    "checked_solver",
    "chosen",
    "climate_for",
    "compiled",
    "completed",
    "configure_command",
    "contiguous",
    "cores",
    "corners",
    "cost_effectiveness",
    "coverages",
    "csv_text",
    "day_in_words",
    "day_of_year",
    "dispatch",
    "drift_level",
    "explain",
    "fill",
    "fill_normals",
    "first",
    "flat_values",
    "from_weather",
    "has_term",
    "header_units",
    "html_table",
    "identify",
    "import_extra",
    "in_background",
    "in_cohorts",
    "initial_state",
    "inputs_of",
    "is_of_an_age",
    "is_share",
    "kernel",
    "labels_of",
    "lay_out",
    "lazy",
    "match_name",
    "mean_years",
    "new_year",
    "orbit_start",
    "parameter_layout",
    "parse_rainfall_unit",
    "parse_temperature_unit",
    "progress_bar",
    "progress_line",
    "r0_by_climates",
    "r0_by_parameters",
    "rainfall_unit",
    "read_campaigns",
    "read_surveys",
    "require_days",
    "require_room",
    "role",
    "run",
    "safe_name",
    "schedules",
    "season_factor",
    "series_of",
    "settle_rain",
    "settle_temperature",
    "share_of_people",
    "share_within",
    "side_by_side",
    "span_text",
    "spelled_out",
    "split_effect",
    "split_index",
    "split_term",
    "staged",
    "structure_of",
    "style",
    "take_rows",
    "temperature_unit",
    "text_table",
    "thread_pool",
    "to_celsius",
    "trace",
    "traced_for",
    "uncertain",
    "unknown",
    "watchers",
    "weather_on",
    "whole_number",
    "with_campaigns",
    "with_drift_from",
    "with_elements",
    "words",
    "yearly_cases",
]

__getattr__, __dir__ = lazy(globals(), _HOMES)


def structure_of(model: "Model") -> "Structure":
    return model._structure


def climate_for(model: "Model", climate: "Climate | None", periodic: bool) -> "Climate | None":
    """The climate that a call would use; with `periodic`, a dated record's mean year."""
    return model._traced_for(climate)._climate(climate, periodic)


def traced_for(model: "Model", climate: "Climate | None") -> "Model":
    """The model as it must be for `structure_of` and `inputs_of` under this climate."""
    return model._traced_for(climate)


def inputs_of(model: "Model", climate: "Climate | None", periodic: bool = True) -> "Inputs":
    """The model's own numbers under a climate, as compiled code takes them."""
    return model._traced_for(climate)._inputs(None, climate, periodic, fixed_delays=True)


def initial_state(model: "Model") -> "dict[str, np.ndarray]":
    """At the model's own parameters."""
    from ._core.names import Namespace

    state = model.initial
    values = state(Namespace("parameter", model.params)) if callable(state) else state
    return {name: model._structure.declared.fit(name, value) for name, value in values.items()}


def take_rows(cases: "Cases", rows: "slice | np.ndarray") -> "Cases":
    return cases._take(rows)


def require_days(model: "Model", what: str) -> None:
    from ._core import refusals

    refusals.require_days(model._structure, what)


def flat_values(model: "Model") -> "dict[str, np.ndarray]":
    """Each parameter's default as an array. A pytree's numbers make one vector."""
    return model._values(None)


def header_units(text: str) -> "tuple[str | None, RainUnit | None]":
    """The units of temperature and of rain that a name or a description states."""
    from .tables import names

    return names.temperature_unit(text), names.rainfall_unit(text)
