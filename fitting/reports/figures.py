"""Figures of fits. Each takes and returns matplotlib axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator

from fitting.estimation.diagnostics import autocorrelation
from fitting.estimation.season import rain
from fitting.problem.series import Series
from fitting.problem.surveys import observed
from seasonal import Cases
from seasonal.internal import DAY, style, weather_on

if TYPE_CHECKING:
    from fitting.result import Fit, SeriesFit
    from fitting.studies.profiles import Profile


def middles(start: Any, end: Any) -> np.ndarray:
    start, end = (np.asarray(x).astype("datetime64[h]") for x in (start, end))
    return start + (end - start) // 2


def _date_axis(ax: Axes) -> None:
    roomy = ax.figure.bbox.width > 5 * ax.figure.dpi
    locator = mdates.AutoDateLocator(minticks=2, maxticks=9 if roomy else 5)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    ax.margins(x=0.01)


def _legend_above(ax: Axes, columns: int = 2) -> None:
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small"
    )


def count_axis(ax: Axes, label: str) -> None:
    _date_axis(ax)
    ax.set_ylim(bottom=0)
    ax.set_ylabel(label)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,.0f}" if y >= 1000 else f"{y:g}"))
    _legend_above(ax)


def points(ax: Axes, cases: Cases, values: np.ndarray, **options: Any) -> None:
    size = 3.5 if len(cases) < 300 else 1.8
    ax.plot(middles(cases.start, cases.end), values, "o", ms=size, color=style.BLACK, **options)


def _counted(fit: "Fit", series: Series) -> str:
    if series.is_binomial:
        return "positives in each period"
    if series.of is not None:
        return style.plain(series.of)
    return "cases in each period" if fit.settings.observe == "incidence" else "prevalence"


def data_and_fit(fit: "Fit", ax: Axes | None, own: "SeriesFit") -> Axes:
    cases = own.series.cases
    ax, when = style.axes(ax), middles(cases.start, cases.end)
    points(ax, cases, cases.values, label="observed")
    ax.plot(when, own.fitted, color=style.BLUE, label="fitted")
    ax.fill_between(
        when, *own.band, color=style.BLUE, alpha=0.18, lw=0, label="90% predictive band"
    )
    count_axis(ax, _counted(fit, own.series))
    return ax


def all_series(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Each series as dots, and its fit as a line: on a log scale, if their sizes differ much."""
    ax = style.axes(ax)
    for k, (series, fitted, *_) in enumerate(fit._each):
        when, look = middles(series.cases.start, series.cases.end), style.line_style(k)
        ax.plot(when, series.cases.values, "o", ms=2.5, color=look["color"])
        ax.plot(when, fitted, label=style.plain(series.name), **look)
    count_axis(ax, "observed and fitted")
    if style.spans_decades(np.array([own.fitted.mean() for own in fit._each]), 10):
        ax.set_yscale("symlog", linthresh=1)
    _legend_above(ax, 3)
    return ax


def surveys_and_fit(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Each survey with its 95% interval, beside the fitted value."""
    surveys = fit.surveys
    assert surveys is not None
    ax, when, seen = style.axes(ax), middles(surveys.start, surveys.end), observed(surveys)
    error = 1.96 * np.sqrt(seen * abs(1 - seen) / surveys.examined)
    low, high = (
        np.where(np.isnan(x), seen + sign * error, x)
        for x, sign in ((surveys.low, -1), (surveys.high, 1))
    )
    kinds = dict.fromkeys(surveys.observes)
    for k, name in enumerate(kinds):
        own, colour = surveys.observes == name, style.line_style(k)["color"]
        ax.vlines(when[own], np.maximum(low[own], 0), high[own], color=colour, lw=1)
        ax.plot(
            when[own], seen[own], "o", ms=4, color=colour, label=f"{style.plain(name)}, observed"
        )
        ax.plot(when[own], fit.survey_fitted[own], "x", ms=8, color=colour, label="fitted")
    count_axis(ax, style.plain(", ".join(kinds)))
    ax.set_xlim(fit.cases.start[0] - 15 * DAY, fit.cases.end[-1] + 15 * DAY)
    return ax


def data_and_prior(fit: "Fit", ax: Axes | None, own: "SeriesFit") -> Axes:
    cases = own.series.cases
    ax, when = style.axes(ax), middles(cases.start, cases.end)
    lowest, low, median, high, highest = own.prior_band
    points(ax, cases, cases.values, label="observed", zorder=3)
    ax.plot(when, median, color=style.GREEN, label="median under the priors")
    ax.fill_between(when, low, high, color=style.GREEN, alpha=0.3, lw=0, label="50%")
    ax.fill_between(when, lowest, highest, color=style.GREEN, alpha=0.15, lw=0, label="90%")
    style.log_axis(ax, floor=1e-4 * (np.nanmean(cases.values) or 1.0))
    _date_axis(ax)
    ax.set_ylabel(_counted(fit, own.series))
    _legend_above(ax)
    return ax


def weather(fit: "Fit", ax: Axes | None = None, names: Sequence[str] = ()) -> Axes:
    """One or two drivers over the span of the cases; as weekly means, when that is long."""
    assert fit.climate is not None
    ax, dates = style.axes(ax), np.arange(fit._series.start, fit._series.end)
    cuts, daily = (
        np.arange(0, len(dates), 7 if len(dates) > 800 else 1),
        weather_on(fit.climate, dates),
    )
    for k, name in enumerate(sorted(names)):
        (unit, colour), side = style.driver(name, k), ax.twinx() if k else ax
        means = np.add.reduceat(daily[name], cuts) / np.diff(cuts, append=len(dates))
        if name == "rainfall":
            side.fill_between(dates[cuts], means, color=colour, alpha=0.45, lw=0)
            side.set_ylim(bottom=0)
        else:
            side.plot(dates[cuts], means, color=colour, lw=1.2)
        side.set_ylabel(style.with_unit(name, unit), color=colour)
        side.spines["top"].set_visible(False)
        _date_axis(side)
    return ax


def force_and_rain(fit: "Fit", ax: Axes | None = None) -> Axes:
    """The force of infection through the year. Its level is shown only if R0 is determined."""
    ax, scale = style.axes(ax), 1.0 if fit.r0_determined else np.nanmean(fit.force) or 1.0
    ax.plot(fit.force / scale, color=style.RED)
    unit = "infections a year" if fit.r0_determined else "against its mean"
    ax.set_ylabel(f"force of infection ({unit})", color=style.RED)
    ax.set_ylim(bottom=0)
    if (rains := rain(fit)) is not None:
        side = ax.twinx()
        side.fill_between(np.arange(len(rains)), rains, color=style.BLUE, alpha=0.25, lw=0)
        side.set_ylabel("rainfall (mm/day)", color=style.BLUE)
        side.set_ylim(bottom=0)
        side.spines["top"].set_visible(False)
    style.year_axis(ax)
    return ax


def season(fit: "Fit", ax: Axes | None = None) -> Axes:
    """R(t). Its level is shown only if the data determine R0."""
    ax, scale = style.axes(ax), 1.0 if fit.r0_determined or not fit.r0 else fit.r0
    values = np.where(np.isfinite(fit.season), fit.season / scale, np.nan)
    ax.plot(values, color=style.BLUE, label="R(t)")
    if fit.r0_determined:
        ax.axhline(fit.r0, color=style.RED, label="R0")
        ax.axhline(fit.r0_averaged, color=style.RED, ls="--", label="time-averaged R0")
        style.threshold_line(ax)
        _legend_above(ax, 3)
    ax.set_ylabel("R(t)" if fit.r0_determined else "R(t) relative to R0")
    if np.nanmax(values, initial=0) > 20 * fit.r0 / scale > 0:
        style.log_axis(ax, floor=0.01)
    else:
        ax.set_ylim(bottom=0)
    style.year_axis(ax, len(values))
    return ax


def residuals(own: "SeriesFit", ax: Axes | None = None) -> Axes:
    ax = style.axes(ax)
    ax.axhline(0, color=style.GREY, lw=0.8)
    points(ax, own.series.cases, own.residuals)
    _date_axis(ax)
    ax.set_ylabel("Pearson residual")
    return ax


def residual_autocorrelation(own: "SeriesFit", ax: Axes | None = None) -> Axes:
    ax, count = style.axes(ax), np.sum(~np.isnan(own.residuals))
    values = autocorrelation(own.residuals, int(np.clip(count // 5, 1, 60)))
    ax.axhspan(-2 / count**0.5, 2 / count**0.5, color=style.GREY, alpha=0.15, lw=0)
    ax.bar(np.arange(len(values)) + 1, values, color=style.BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="lag (periods)", ylabel="autocorrelation")
    return ax


def waterfall(fit: "Fit", ax: Axes | None = None) -> Axes:
    ax, gaps = style.axes(ax), np.array(fit.waterfall) - min(fit.waterfall)
    ax.plot(np.arange(len(gaps)) + 1, gaps, "o-", color=style.BLUE, clip_on=False)
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(0, max(2.0, 1.5 * gaps[np.isfinite(gaps)].max()))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="start, best first", ylabel="objective above the best")
    return ax


def loss_curve(fit: "Fit", ax: Axes | None = None) -> Axes:
    ax, gaps = style.axes(ax), np.maximum(fit.loss - fit.objective, 0.0)
    ax.plot(gaps, color=style.BLUE, clip_on=False)
    ax.set_yscale("symlog", linthresh=0.1)
    ax.set_ylim(0, max(2.0, 1.5 * gaps[np.isfinite(gaps)].max(initial=0.0)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(xlabel="step", ylabel="loss above the best")
    return ax


def profile_curve(profile: "Profile", ax: Axes | None = None) -> Axes:
    ax = style.axes(ax)
    ax.plot(profile.values, profile.rise, "o-", color=style.BLUE)
    ax.axhline(
        profile.threshold + profile.rise.min(), color=style.RED, ls="--", label="90% threshold"
    )
    if profile.values.min() > 0 and style.spans_decades(profile.values, 20):
        ax.set_xscale("log")
    ax.set(xlabel=style.plain(profile.name), ylabel="rise in objective")
    style.legend(ax)
    return ax


def small_axes(ax: Axes) -> None:
    """Those of a thumbnail of counts through time."""
    locator = mdates.AutoDateLocator(minticks=2, maxticks=5)
    ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))
    ax.yaxis.set(major_locator=MaxNLocator(2), major_formatter=EngFormatter(sep=""))
    ax.set_ylim(bottom=0)
    ax.margins(x=0.01)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="x-small", length=2)
