"""Temperature, rainfall and any other named drivers through time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._core.calendar import DAY, MONTH, as_dates, day_of_year, new_year
from ._core.declaration import in_order
from ._core.keywords import spelled_out
from ._core.names import as_floats
from ._core.signal import YEAR, Signal, limits
from .errors import InputError
from .parameters import Numbers
from .solvers.arrays import is_traced
from .tables import Weather, read_weather
from .tables.api import Source
from .tables.options import ReadKeywords
from .tables.records import Date, FillGaps

if TYPE_CHECKING:
    import pandas as pd

Dates: TypeAlias = "Sequence[Date] | np.ndarray | pd.Series | pd.Index"


def _xp(*arrays: object) -> ModuleType:
    return jnp if any(map(is_traced, arrays)) else np


def _check(name: str, values: ArrayLike) -> None:
    if is_traced(values):
        return
    low, high, unit = limits(name)
    if np.isnan(values).any():
        raise InputError(f"The {name} holds NaN. Fill the gaps, or use read_climate, which does.")
    if np.isinf(values).any():
        raise InputError(f"The {name} holds an infinite number. Correct it.")
    if np.min(values) < low or np.max(values) > high:
        worst = np.min(values) if np.min(values) < low else np.max(values)
        raise InputError(
            f"The {name} reaches {worst:g}, which is outside {low:g} to {high:g} {unit}. "
            f"Give it in {unit}."
        )


def _variables(shape: tuple[int, ...], wanted: str, /, **given: "Numbers | None") -> dict[str, Any]:
    arrays = {n: as_floats(v, f"The {n}") for n, v in given.items() if v is not None}
    if not arrays:
        raise InputError("A climate needs a temperature, a rainfall or a covariate.")
    for name, values in arrays.items():
        if values.shape not in (shape, ()):
            raise InputError(f"The {name} has shape {values.shape}. Give {wanted}.")
    return arrays


def _series(length: int, wanted: str, /, **given: "Numbers | None") -> dict[str, Any]:
    arrays = _variables((length,), wanted, **given)
    for name, values in arrays.items():
        _check(name, values)
    return {name: values * np.ones(length) for name, values in arrays.items()}


def _periodic(values: dict[str, Any], knots: np.ndarray, period: float) -> Signal:
    closed = {name: _xp(v).append(v, v[:1]) for name, v in values.items()}
    return Signal(closed, np.append(knots, knots[0] + period), period=period)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Climate:
    """What drives a model: temperature (°C), rainfall (mm/day) and covariates, each optional.

    Build one with a class method. A covariate is any other keyword, such as `humidity=`, given in
    the same form as the temperature and in any unit. A model reads it as `env.humidity`.

    Time is in days, with t = 0 on 1 January; for a dated series, of its first year. The values
    may be JAX tracers, so results can be differentiated with respect to them.

    >>> float(Climate.sinusoid(temperature=(22, 5, 0)).temperature(0.0))
    27.0
    """

    signal: Signal
    edges: tuple[int, ...] = field(default=(), metadata={"static": True})  # days since 1970
    notes: tuple[str, ...] = field(default=(), metadata={"static": True})

    @classmethod
    def constant(
        cls,
        temperature: "Numbers | None" = None,
        rainfall: "Numbers | None" = None,
        **covariates: Numbers,
    ) -> "Climate":
        """The same weather every day.

        Args:
            temperature: one number, in °C.
            rainfall: one number, in mm/day.
            covariates: other drivers by name, in the same form.

        Returns:
            A `Climate` with no period.

        Example:
            >>> Climate.constant(25, 3)
            Climate(temperature and rainfall; constant)
        """
        values = _variables(
            (), "one number", temperature=temperature, rainfall=rainfall, **covariates
        )
        for name, value in values.items():
            _check(name, value)
        return cls(Signal(values))

    @classmethod
    def sinusoid(
        cls,
        temperature: "Numbers | None" = None,
        rainfall: "Numbers | None" = None,
        **covariates: Numbers,
    ) -> "Climate":
        """A yearly wave: mean + amplitude·cos(2π(t − peak_day)/365).

        Args:
            temperature, rainfall: (mean, amplitude, peak_day), or one number for a constant. The
                units are °C and mm/day.
            covariates: other drivers by name, in the same form.

        Returns:
            A `Climate` with a period of 365 days.

        Example:
            >>> Climate.sinusoid(temperature=(22, 5, 15))
            Climate(temperature; period 365 days)
        """
        given = _variables(
            (3,),
            "(mean, amplitude, peak_day)",
            temperature=temperature,
            rainfall=rainfall,
            **covariates,
        )
        means = {name: v[0] if v.shape else v for name, v in given.items()}
        waves = {name: v[1:] for name, v in given.items() if v.shape}
        for name, v in given.items():
            _check(name, v[0] + v[1] * np.array([-1, 1]) + 0 * v[2] if v.shape else v)
        return cls(Signal(means, waves=waves, period=YEAR))

    @classmethod
    def monthly(
        cls,
        temperature: "Numbers | None" = None,
        rainfall: "Numbers | None" = None,
        **covariates: Numbers,
    ) -> "Climate":
        """Twelve values from January, joined by lines between the days (k + ½)·365/12.

        Args:
            temperature, rainfall: 12 values, or one for every month, in °C and mm/day.
            covariates: other drivers by name, in the same form.

        Returns:
            A `Climate` with a period of 365 days.

        Example:
            >>> Climate.monthly(temperature=range(18, 30)).period
            365.0
        """
        values = _series(
            12, "12 values, from January", temperature=temperature, rainfall=rainfall, **covariates
        )
        return cls(_periodic(values, (np.arange(12) + 0.5) * YEAR / 12, YEAR))

    @classmethod
    def series(
        cls,
        dates: Dates,
        temperature: "Numbers | None" = None,
        rainfall: "Numbers | None" = None,
        *,
        end: Date | None = None,
        **covariates: Numbers,
    ) -> "Climate":
        """A dated record. Each value is the mean from its date up to the next date.

        Values sit at the middles of those periods and are joined by lines.

        Args:
            dates: the first day of each period, in increasing order.
            temperature, rainfall: one value for each date, in °C and mm/day.
            end: the day after the record. By default the last period is as long as the one before,
                or a calendar month.
            covariates: other drivers by name, in the same form.

        Returns:
            A dated `Climate`.

        Example:
            >>> Climate.series(["2020-01-01", "2020-02-01"], [24, 26])
            Climate(temperature; dated, 2020-01-01 to 2020-02-29)
        """
        starts = as_dates(dates)
        if starts.ndim != 1 or len(starts) < (2 if end is None else 1):
            raise InputError("A dated climate needs a list of at least two dates.")
        if end is None:
            months = starts.astype("datetime64[M]")
            by_month = (months == starts).all() and (np.diff(months).astype(int) == 1).all()
            end = months[-1] + MONTH if by_month else starts[-1] + (starts[-1] - starts[-2])
        edges = np.append(starts, as_dates(end))
        if np.isnat(edges).any() or (np.diff(edges).astype(int) <= 0).any():
            raise InputError("A climate's dates must increase. Sort them, and give each once.")
        values = _series(
            len(starts),
            "one value for each date",
            temperature=temperature,
            rainfall=rainfall,
            **covariates,
        )
        days = (edges - new_year(edges[0])).astype(float)
        knots = np.concatenate([days[:1], (days[1:] + days[:-1]) / 2, days[-1:]])
        padded = {n: _xp(v).concatenate([v[:1], v, v[-1:]]) for n, v in values.items()}
        return cls(Signal(padded, knots, dated=True), tuple(edges.astype(int).tolist()))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the drivers that the climate has."""
        return in_order(self.signal.values)

    @property
    def period(self) -> float | None:
        """The period in days; None for a constant or a dated climate."""
        return self.signal.period

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64] | None:
        """A dated record's first day, and the day after its last."""
        if not self.edges:
            return None
        return np.datetime64(self.edges[0], "D"), np.datetime64(self.edges[-1], "D")

    def temperature(self, t: ArrayLike) -> Array:
        """The temperature at the times `t`.

        Args:
            t: days since 1 January; for a dated record, of its first year.

        Returns:
            The values in °C, and NaN outside a dated record.
        """
        return self._sample("temperature", t)

    def rainfall(self, t: ArrayLike) -> Array:
        """The rainfall at the times `t`.

        Args:
            t: days since 1 January; for a dated record, of its first year.

        Returns:
            The values in mm/day, and NaN outside a dated record.
        """
        return self._sample("rainfall", t)

    def _sample(self, name: str, t: ArrayLike) -> Array:
        signal = self.signal
        if name not in signal.values:
            raise InputError(f"This climate has no {name}. Build it with {name}=...")
        t = jnp.asarray(t, float)
        outside = signal.dated and (t < signal.knots[0]) | (t > signal.knots[-1])
        return jnp.where(outside, jnp.nan, signal.at(t)[name])

    def warmed(self, degrees: ArrayLike) -> "Climate":
        """The climate with `degrees` added to every temperature.

        Args:
            degrees: the change in °C, which may be negative.

        Returns:
            A new `Climate` with the same rainfall and covariates.
        """
        if "temperature" not in self.variables:
            raise InputError("This climate has no temperature to warm.")
        warmer = self.signal.values["temperature"] + as_floats(degrees, "The warming")
        values = {**self.signal.values, "temperature": warmer}
        return replace(self, signal=replace(self.signal, values=values))

    def mean_year(self) -> "Climate":
        """A dated record's mean on each of 365 days of the year. R0 uses this by default.

        Returns:
            A periodic `Climate`. One that is not dated is returned as it is.
        """
        if not self.signal.dated:
            return self
        return self._mean_year if self._is_known() else self._average_years()

    def whole_record(self) -> "Climate":
        """A dated record as one long period: all its whole years, without 29 February.

        Returns:
            A periodic `Climate`. One that is not dated is returned as it is.
        """
        if not self.signal.dated:
            return self
        days, sample = self._days()
        count = len(days) // 365 * 365
        knots = days[0] + 0.5 + np.arange(count)
        values = {name: sample(name)[:count] for name in self.variables}
        return Climate(_periodic(values, knots, float(count)), notes=self.notes)

    def _is_known(self) -> bool:
        return not any(map(is_traced, jax.tree.leaves(self.signal)))

    @cached_property
    def _mean_year(self) -> "Climate":
        return self._average_years()

    def _average_years(self) -> "Climate":
        days, sample = self._days()
        values = {}
        for name in self.variables:
            daily = sample(name)
            sums = (
                jnp.bincount(days, daily, length=365)
                if is_traced(daily)
                else np.bincount(days, daily)
            )
            values[name] = sums / np.bincount(days)
        return Climate(_periodic(values, np.arange(365) + 0.5, YEAR), notes=self.notes)

    def _days(self) -> tuple[np.ndarray, Callable[[str], Any]]:
        """The day of the year of each date but 29 February, and a variable's values on them."""
        assert self.span is not None
        dates = np.arange(*self.span)
        dates = dates[day_of_year(dates) >= 0]
        if len(dates) < 365:
            raise InputError(
                f"The climate covers only {len(dates)} days, from {self.span[0]}, and a periodic "
                "result needs at least a year. Supply a longer record."
            )
        noon = (dates - new_year(self.span[0])).astype(float) + 0.5
        knots, values = self.signal.knots, self.signal.values
        return day_of_year(dates), lambda n: _xp(knots, values[n]).interp(noon, knots, values[n])

    def to_frame(self) -> "pd.DataFrame":
        """A dated record's rows, or each day of one period.

        Returns:
            A DataFrame of `start` and `end`, or else of `t`, with a column for each variable.
        """
        import pandas as pd

        if self.signal.dated:
            edges = np.array(self.edges, "datetime64[D]")
            rows = {name: np.asarray(self.signal.values[name])[1:-1] for name in self.variables}
            return pd.DataFrame({"start": edges[:-1], "end": edges[1:], **rows})
        t = np.arange(self.period or YEAR)
        return pd.DataFrame({"t": t, **{n: np.asarray(self._sample(n, t)) for n in self.variables}})

    def __repr__(self) -> str:
        if self.span is not None:
            kind = f"dated, {self.span[0]} to {self.span[1] - DAY}"
        else:
            kind = "constant" if self.period is None else f"period {self.period:g} days"
        return f"Climate({' and '.join(self.variables)}; {kind})"


def weather_on(climate: Climate, dates: np.ndarray) -> dict[str, Any]:
    """The weather at noon on each date."""
    origin = dates.astype("datetime64[Y]") if climate.span is None else new_year(climate.span[0])
    return jax.device_get(climate.signal).at((dates - origin).astype(float) + 0.5, np)


def mean_years(edges: np.ndarray | None, values: dict[str, np.ndarray]) -> Signal:
    """The mean years of many places, one a row, that share the dates `edges` or are 12 normals."""

    def one(own: dict[str, Any]) -> Signal:
        if edges is None:
            return Climate.monthly(**own).signal
        return Climate.series(edges[:-1], **own, end=edges[-1]).mean_year().signal

    template = one({name: v[0] for name, v in values.items()})
    if edges is None:
        return replace(
            template, values={name: np.hstack([v, v[:, :1]]) for name, v in values.items()}
        )
    return replace(template, values=jax.device_get(jax.vmap(lambda own: one(own).values)(values)))


def from_weather(weather: Weather, fill_gaps: FillGaps = "error") -> Climate:
    """One location's table of weather as a climate, with its gaps filled."""
    rows = weather.filled(fill_gaps)
    if rows.normals:
        climate = Climate.monthly(**rows.variables)
    else:
        climate = Climate.series(rows.start, **rows.variables, end=rows.end[-1])
    return replace(climate, notes=rows.notes)


@spelled_out()
def read_climate(
    source: Source,
    *,
    start: Date | None = None,
    end: Date | None = None,
    fill_gaps: FillGaps = "error",
    **options: Unpack[ReadKeywords],
) -> Climate:
    """Read one location's weather from a file or a DataFrame.

    Args:
        source: a path or a DataFrame, which may be a case file with weather columns.
        start, end: keep only these dates (`end` exclusive), so that gaps elsewhere do no harm.
        fill_gaps: "mean-year" fills long gaps from the other years. Short ones are always filled.
        options: those of `read_cases`, such as `location` or `temperature_unit`.

    Returns:
        A dated `Climate`, or a periodic one if the table holds monthly normals.

    Example:
        >>> import seasonal as sn
        >>> sn.read_climate(sn.tables.example_path("malawi"), location="Phalombe").variables
        ('temperature', 'rainfall')
    """
    weather = read_weather(source, **options)
    if start is not None or end is not None:
        first = weather.start.min() if start is None else start
        weather = weather.between(first, weather.end.max() if end is None else end)
    return from_weather(weather, fill_gaps)
