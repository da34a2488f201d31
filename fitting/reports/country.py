"""One report on many locations."""

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from fitting.estimation.season import peak
from fitting.problem.series import exposure, population
from seasonal.internal import DAY, MONTH_EDGES, MONTHS, day_in_words, safe_name, style

from .cautions import r0_doubt
from .figures import middles, small_axes
from .html import Section, page, picture, thumbnail
from .wording import Rows, figure, form_of, in_words, output_cell, r0_cell, span

if TYPE_CHECKING:
    from fitting.result import Fit
    from fitting.studies.fits import Fits

MARK = "Locations, ranked by R0"
_NAMED = 60  # the most locations whose names fit on an axis
_SHOWN = (0.01, 1000.0)  # the values of R0 on an axis; a wider interval runs to its edge
_RANKS = (
    "Intervals are 90%. Where two overlap much, their order means little. R0 includes the control "
    "that was in place, and depends on the model. The season holds the months in which the force "
    "of infection is above its mean. Cases are those reported, with gaps filled by the fit."
)
_POOLED = (
    "The locations were fitted together. Each has its own value of these parameters, drawn towards "
    "the common one as far as its own data allow. An error in a common value moves all locations "
    "the same way, so their order is surer than their intervals suggest. That rests on their "
    "reporting about the same share of their cases: one that reports less will seem to have less "
    "transmission."
)


def _ranked(fits: "Fits") -> list[tuple[str, "Fit"]]:
    """Highest first, and those whose R0 is not determined last."""
    return sorted(fits.items(), key=lambda x: (not x[1].r0_determined, -np.nan_to_num(x[1].r0)))


def _name_axis(ax: Axes, names: list[str]) -> None:
    ax.set_ylim(len(names) + 0.6, 0.4)
    if len(names) > _NAMED:
        ax.set_ylabel("rank")
        return
    short = [name if len(name) <= 20 else f"{name[:19]}…" for name in names]
    labels = [*map(style.plain, short)]
    ax.set_yticks(np.arange(len(names)) + 1, labels, fontsize="small")


def ranking(fits: "Fits", ax: Axes | None = None) -> Axes:
    ranked = _ranked(fits)
    ax = style.axes(ax, (6.4, _height(len(ranked))))
    ends = np.clip([(fit.r0, *fit.r0_interval) for _, fit in ranked], *_SHOWN).reshape(-1, 3)
    for k, ((_, fit), (value, low, high)) in enumerate(zip(ranked, ends, strict=True), 1):
        colour = style.ORANGE if fit._doubts else style.BLUE
        ax.plot([low, high], [k, k], color=colour, ls="-" if fit.r0_determined else ":")
        ax.plot(value, k, "o", ms=4, color=colour, mfc=colour if fit.r0_determined else "white")
    ax.axvline(1.0, color=style.BLACK, lw=0.8)
    if style.spans_decades(ends[np.isfinite(ends)], 12):
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FuncFormatter(style.tick))
    ax.set_xlabel("R0")
    _name_axis(ax, [place for place, _ in ranked])
    return ax


def _by_month(fit: "Fit") -> np.ndarray:
    """The force of infection against its mean; NaN unless the data cover a year."""
    if not (len(fit.force) and fit.force.mean() > 0):
        return np.full(12, np.nan)
    edges = MONTH_EDGES
    return np.add.reduceat(fit.force, edges[:-1]) / np.diff(edges) / fit.force.mean()


def _seasons(fits: "Fits", ax: Axes) -> None:
    names, table = zip(*((place, _by_month(fit)) for place, fit in _ranked(fits)), strict=True)
    rows = np.arange(len(names) + 1) + 0.5
    mesh = ax.pcolormesh(MONTH_EDGES, rows, np.array(table), cmap="YlOrRd", vmin=0)
    ax.figure.colorbar(mesh, ax=ax, label="against its mean", aspect=30)
    _name_axis(ax, list(names))
    centres = (MONTH_EDGES[1:] + MONTH_EDGES[:-1]) / 2
    ax.set_xticks(centres, [month[0] for month in MONTHS])


def _small(fit: "Fit", ax: Axes) -> None:
    for series, fitted, *_ in fit._each:
        when = middles(series.cases.start, series.cases.end)
        ax.plot(when, series.cases.values, "o", ms=1.3, color=style.BLACK)
        ax.plot(when, fitted, lw=1, color=style.ORANGE if fit._doubts else style.BLUE)
    small_axes(ax)


def _height(rows: int) -> float:
    return 0.9 + 0.19 * min(max(rows, 4), _NAMED)


def _season_in_words(fit: "Fit") -> str:
    if (day := peak(fit)) is None:
        return "none"
    high, top = _by_month(fit) > 1, int(np.searchsorted(MONTH_EDGES, day, "right")) - 1
    first, last = (
        MONTHS[next(top + way * k for k in range(12) if not high[(top + way * (k + 1)) % 12]) % 12]
        for way in (-1, 1)
    )
    return f"{first} to {last}, peak {day_in_words(day)}"


def _prevalence(fit: "Fit") -> str:
    estimate = fit.outputs.get("prevalence")
    return "" if estimate is None else output_cell("prevalence", estimate)


def _incidence(fit: "Fit") -> str:
    """Among the people of those series that count the model's cases and have a population."""
    rates, sizes = [], []
    for series, fitted, *_ in fit._of_cases:
        cases, people = series.cases, population(series)
        if people is None:
            continue
        counts = np.where(np.isnan(cases.values), fitted, cases.values)
        years = (cases.end - cases.start).astype(float) / 365.25
        rates.append(np.sum(counts / people) / np.sum(years * exposure(series)))
        sizes.append(people.mean())
    if not rates:
        return ""
    is_whole = any(series.whole_population for series in fit._series)
    return figure(1000 * np.dot(rates, sizes) / (max(sizes) if is_whole else sum(sizes)))


def _rank_rows(fits: "Fits") -> Rows:
    rows = [["location", "R0", "prevalence", "cases per 1,000 a year", "season", "trust"]]
    for k, (place, fit) in enumerate(_ranked(fits), 1):
        figures = [r0_cell(fit), _prevalence(fit), _incidence(fit), _season_in_words(fit)]
        rows.append(
            [
                f"{k}. {place}" if fit.r0_determined else place,
                *figures,
                "no" if fit._doubts else "yes",
            ]
        )
    used = [k for k in range(len(rows[0])) if any(row[k] for row in rows[1:])]
    return [[row[k] for k in used] for row in rows] if fits else []


def _common_rows(table: Any) -> Rows:
    rows = [
        [name, figure(value), span(low, high), span(least, most)]
        for name, value, low, high, least, most in table.itertuples()
        if in_words(name) == name
    ]
    return [["parameter", "common value", "90% interval", "among the locations"], *rows]


def _survey_rows(table: Any) -> Rows:
    rows = [["from", "to", "observes", "observed", "fitted"]]
    for row in table.itertuples():
        dates = (str(np.datetime64(day, "D")) for day in (row.start, row.end - DAY))
        form = form_of(row.observes, row.observed)
        rows.append([*dates, row.observes, form(row.observed), form(row.fitted)])
    return rows


def report(fits: "Fits") -> str:
    distrusted = [
        f"{place}: {'; '.join(why)}." for place, fit in fits.items() if (why := fit._doubts)
    ]
    distrusted += [
        f"{place} could not be fitted. {error}" for place, error in fits.failures.items()
    ]
    by_doubt: dict[str, list[str]] = {}
    for place, fit in fits.items():
        if not fit.r0_determined:
            reason = r0_doubt(fit.verdicts, brief=True) or fit.r0_doubt
            by_doubt.setdefault(reason, []).append(place)
    undetermined = [f"{', '.join(places)}: {reason}." for reason, places in by_doubt.items()]
    everywhere = set.intersection(*({*fit.warnings} for fit in fits.values())) if fits else set()
    general = [w for fit in list(fits.values())[:1] for w in fit.warnings if w in everywhere]
    general += [doubt for fit in fits.values() for doubt in fit._input_doubts()]

    pictures = []
    with warnings.catch_warnings():  # a name that the font lacks is still there in the table
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        if fits:
            caption = (
                "R0, with its 90% interval. Where that is dotted, the data do not determine R0. "
                "Orange marks a fit that is not to be trusted."
            )
            pictures.append(picture(caption, partial(ranking, fits), height=_height(len(fits))))
            caption = "The force of infection through an average year."
            pictures.append(picture(caption, partial(_seasons, fits), height=_height(len(fits))))
    small = [
        thumbnail(place, partial(_small, fit), f"{safe_name(place)}/report.html")
        for place, fit in _ranked(fits)
    ]
    sections = [
        Section("Warnings", bullets=[*dict.fromkeys([*fits.warnings, *general])], alert=True),
        Section("Fits not to trust", bullets=distrusted, alert=True),
        Section(MARK, [_RANKS], _rank_rows(fits), pictures),
        Section("Where R0 is not determined", bullets=undetermined),
    ]
    if fits.surveys is not None:
        about = "Each is compared with the population-weighted mean of the locations, on its dates."
        sections.append(Section("Surveys of the whole", [about], _survey_rows(fits.surveys)))
    if fits.common is not None:
        level = next((fit.common.level for fit in fits.values() if fit.common), "")
        own = [f"Each is left free to differ in {level}, its level of transmission."] * bool(level)
        sections.append(Section("What they share", [_POOLED, *own], _common_rows(fits.common)))
    about = "Dots are the data, and the line is the fit. Each name leads to its own report."
    sections.append(Section("Data and fits", [about] * bool(small), pictures=small))
    name = next((f"The {fit.name} model" for fit in fits.values()), "The model")
    return page(f"{name}, fitted to each location", fits._table()[0], sections)
