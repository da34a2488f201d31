"""The figures and reports of forecasts and of backtests."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from fitting.forecasting import national, scores
from fitting.forecasting.baselines import QUANTILES
from fitting.forecasting.error_model import LEAST_WEIGHT
from seasonal import Cases
from seasonal.internal import DAY, safe_name, style, take_rows

from .figures import count_axis, middles, points, small_axes
from .html import Section, page, picture, png, thumbnail
from .wording import Rows, figure

if TYPE_CHECKING:
    from fitting.forecasting.forecasts import Forecast
    from fitting.forecasting.hindsight import Backtest

_SCORES = (
    "The score is the weighted interval score on counts; lower is better. A ratio is a geometric "
    "mean over the locations. The baselines are calendar-month means of log(1 + cases), and those "
    "means with an AR(1) anomaly."
)
_CALIBRATION = (
    "A forecast whose quantiles can be believed lies on the diagonal. A flatter line means that it "
    "was too sure."
)


_NATIONAL = (
    "The sum of the locations' paths, which move together as far as their past errors did. Its "
    "quantiles are not the sums of theirs."
)


def _steps(ax: Axes, rows: Any, labelled: bool) -> None:
    """One window's median and intervals."""
    edges = np.append(rows["start"], rows["end"].iloc[-1:])
    for low, high, alpha, label in (
        ("q05", "q95", 0.15, "90% interval"),
        ("q25", "q75", 0.3, "50% interval"),
    ):
        below, above = (np.append(rows[q], rows[q].iloc[-1]) for q in (low, high))
        look = {"color": style.BLUE, "alpha": alpha, "lw": 0, "label": label * labelled}
        ax.fill_between(edges, below, above, step="post", **look)  # type: ignore[arg-type]
    ax.hlines(rows["q50"], rows["start"], rows["end"], color=style.BLUE, label="median" * labelled)


def _before(cases: Cases, rows: Any) -> Cases:
    """The cases from some time before a table's first row."""
    first, last = (np.datetime64(day, "D") for day in (rows["start"].min(), rows["end"].max()))
    return take_rows(cases, cases.start >= first - max(last - first, 730 * DAY))


def _small(cases: Cases, rows: Any, ax: Axes) -> None:
    shown = _before(cases, rows)
    ax.plot(middles(shown.start, shown.end), shown.values, "o", ms=1.6, color=style.BLACK, zorder=3)
    _steps(ax, rows, labelled=False)
    small_axes(ax)


def _own(table: Any, place: str) -> Any:
    return table[scores.labels(table) == place]


def fan(forecast: "Forecast", place: str, ax: Axes | None = None) -> Axes:
    ax, rows = style.axes(ax), _own(forecast.quantiles, place)
    shown = _before(forecast.cases[place], rows)
    points(ax, shown, shown.values, label="observed", zorder=3)
    _steps(ax, rows, labelled=True)
    count_axis(ax, "cases in each period")
    return ax


def national_fan(forecast: "Forecast", series: str, ax: Axes | None = None) -> Axes:
    """The past total is drawn where every location has a count."""
    table = forecast.quantiles
    keys = scores.labels(table[table["series"] == series] if series else table).unique()
    rows = national.by_series(forecast.national)[series].drop_duplicates("start")  # the periods
    past = national.past([forecast.cases[key] for key in keys])
    ax = style.axes(ax)
    shown = past.start >= np.datetime64(rows["start"].min(), "D") - 730 * DAY
    when = middles(past.start[shown], past.end[shown])
    ax.plot(when, past.values[shown], "o", ms=3.5, color=style.BLACK, label="observed")
    _steps(ax, rows, labelled=True)
    count_axis(ax, "cases in each period")
    return ax


def _totals(forecast: "Forecast", ax: Axes) -> None:
    table = forecast.totals.sort_values("q50", ignore_index=True)
    style.axes(ax).hlines(table.index, table["q05"], table["q95"], color=style.BLUE)
    ax.plot(table["q50"], table.index, "o", ms=4, color=style.BLUE)
    ax.set_yticks(
        table.index, [style.plain(name[:20]) for name in scores.labels(table)], size="small"
    )
    ax.set_xlabel(
        f"{'total' if forecast.summed else 'mean'} over the forecast, with its 90% interval"
    )
    ax.set_xlim(left=0)


def forecast_png(forecast: "Forecast") -> bytes:
    if (count := len(forecast.cases)) == 1:
        return png(forecast.plot)
    return png(partial(_totals, forecast), (7.6, 1.2 + 0.19 * min(count, 400)))


def belief(weight: float) -> str:
    if weight > LEAST_WEIGHT:
        return f"The data bore out {weight:.0%} of the model's swings."
    return (
        f"The data bore out little or none of the model's swings, so {weight:.0%} of them is used."
    )


def forecast_report(forecast: "Forecast") -> str:
    title, rows = forecast._table()
    if len(forecast.cases) == 1:
        pictures = [picture("The last years, and the forecast.", forecast.plot)]
    else:
        pictures = [
            thumbnail(place, partial(_small, cases, _own(forecast.quantiles, place)))
            for place, cases in forecast.cases.items()
        ]
    totals = [
        picture(f"The {national.title(name)}.", partial(national_fan, forecast, name))
        for name in national.by_series(forecast.national)
    ]
    about = (
        f"{belief(forecast.weight)} The rest of the forecast comes from the series' own season and "
        "recent level. Run `seasonal backtest` to see how well that has worked here."
    )
    sections = [
        Section("Warnings", bullets=forecast.warnings, alert=True),
        Section("National total", [_NATIONAL] * bool(totals), pictures=totals),
        Section("Forecast", table=rows, pictures=pictures),
        Section("Notes", [about]),
    ]
    return page(title, "Bands hold 50% and 90% of the sample paths.", sections)


def forecasts_and_data(backtest: "Backtest", ax: Axes | None = None) -> Axes:
    return _windows(backtest.cases, backtest.forecasts, ax)


def national_windows(table: Any, ax: Axes | None = None) -> Axes:
    start, end = (table[name].to_numpy("datetime64[D]") for name in ("start", "end"))
    return _windows(Cases(start, end, table["observed"].to_numpy()), table, ax)


def _windows(cases: Cases, table: Any, ax: Axes | None) -> Axes:
    ax, shown = style.axes(ax), _before(cases, table)
    points(ax, shown, shown.values, label="observed", zorder=3)
    for k, (origin, rows) in enumerate(table.groupby("origin")):
        _steps(ax, rows, labelled=not k)
        ax.axvline(origin, color=style.GREY, lw=0.6, ls=":")
    count_axis(ax, "cases in each period")
    return ax


def calibration(backtest: "Backtest", ax: Axes | None = None) -> Axes:
    ax = style.axes(ax)
    ax.plot([0, 1], [0, 1], color=style.GREY, lw=0.8)
    for name, colour in ((scores.MODEL, style.BLUE), (scores.AR1, style.ORANGE)):
        shares = scores.shares_below(backtest._tables[name])
        ax.plot(QUANTILES, shares, "o-", ms=4, color=colour, label=name)
    ax.set(xlabel="quantile", ylabel="observations below it", xlim=(0, 1), ylim=(0, 1))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax)
    return ax


def mechanism_sentence(backtest: "Backtest") -> str:
    ratio = backtest.against_error_model
    verdict = "lowers" if ratio < 1 else "raises"
    change = f"{verdict} the score by {abs(ratio - 1):.0%}"
    if not abs(ratio - 1) >= 0.005:
        change = "leaves the score as it is"
    return f"Beside the same error model without it, the mechanistic part {change}."


def _group_rows(table: Any, heading: str) -> Rows:
    rows = [
        [
            heading,
            "score",
            "against AR(1)",
            "against the error model",
            "50% coverage",
            "90% coverage",
        ]
    ]
    for group, _, wis, ar1, alone, half, most in table.itertuples():
        ratios = ("" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in (ar1, alone))
        rows.append([str(group), figure(wis), *ratios, f"{half:.0%}", f"{most:.0%}"])
    return rows


def backtest_report(backtest: "Backtest") -> str:
    (title, rows), cases = backtest._table(), backtest.cases
    caption = "Each dotted line is an origin. A forecast used nothing dated from its origin on."
    if backtest._several:
        what = "series" if "series" in backtest.forecasts else "location"
        small = [
            thumbnail(
                place,
                partial(_small, cases.select(place), _own(backtest.forecasts, place)),
                f"{safe_name(place)}/report.html",
            )
            for place in backtest.locations.index
        ]
        each = Section(f"Each {what}", table=_group_rows(backtest.locations, what), pictures=small)
    else:
        each = Section("Forecasts", pictures=[picture(caption, backtest.plot)])
    totals = [
        picture(f"The {national.title(name)}. {caption}", partial(national_windows, own))
        for name, own in national.by_series(backtest.national).items()
    ]
    weather = () if cases.weather is None else cases.weather.notes
    sections = [
        Section("Warnings", bullets=backtest.warnings, alert=True),
        Section("Scores", [mechanism_sentence(backtest), _SCORES], rows),
        Section(
            "Calibration",
            table=_group_rows(backtest.calibration, "periods ahead"),
            pictures=[picture(_CALIBRATION, backtest.plot_calibration, half=True)],
        ),
        Section("National total", [_NATIONAL] * bool(totals), pictures=totals),
        each,
        Section("Notes", bullets=[*dict.fromkeys([*cases.notes, *weather])]),
    ]
    return page(title, f"Data from {cases.start.min()} to {cases.end.max() - DAY}", sections)
