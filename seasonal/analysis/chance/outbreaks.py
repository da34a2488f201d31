"""The chance of an outbreak, by the day on which infection is brought in."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from jax import Array

from seasonal._core.calendar import MONTH_EDGES, MONTHS, day_in_words
from seasonal._core.dispatch import dispatch
from seasonal._core.display import Tabular, number
from seasonal._core.names import Layout, as_floats
from seasonal._core.progress import progress_line
from seasonal._core.signal import YEAR
from seasonal.analysis.r0.reproduction import note_imports
from seasonal.climate import Climate
from seasonal.errors import InputError, SeasonalWarning, unknown
from seasonal.model import Model, Params
from seasonal.parameters import Numbers

from .branching import survival
from .census import Census, census

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Fitted(Protocol):
    """A fit, as far as this package knows one."""

    @property
    def r0_doubt(self) -> str: ...

    def _under(self, climate: Climate | None) -> Model: ...


def _subject(model: Model | Fitted, climate: Climate | None) -> tuple[Model, Climate | None]:
    if isinstance(model, Model):
        return model, climate
    if not hasattr(model, "_under"):
        raise InputError(f"Give a Model or a Fit, not a {type(model).__name__}.")
    if model.r0_doubt:
        message = (
            f"The fit does not determine R0 ({model.r0_doubt}), and so not this chance either."
        )
        warnings.warn(message, SeasonalWarning, stacklevel=3)
    return model._under(climate), None


def _entry(model: Model, state: str | None) -> str:
    counted = [name for name in model.infected if name not in model.continuous]
    if state is None:
        preferred = [name for name in (*model.prevalence, *model.people) if name in counted]
        if not preferred and len(counted) != 1:
            raise InputError(
                f"Say which state the case enters: state= one of {', '.join(counted)}."
            )
        return (preferred or counted)[0]
    if state in model.continuous:
        raise InputError(
            f"{state!r} is continuous, so it holds no individual. Choose another state."
        )
    if state not in counted:
        raise unknown("infected state", state, counted)
    return state


def _settle_units(model: Model, counts: Census) -> None:
    """Between two species, the chance depends on their units. Say what is assumed of those."""
    counted = [state for state in model.infected if state not in counts.continuous]
    species = dict.fromkeys(tuple(model._structure.joined(state)) for state in counted)
    # With no uninfected state to go by, a share looks like a count.
    bare = [s for own in species if {*own} <= {*counted} - {*model.individuals} for s in own]
    if len(species) > 1 and (vague := [state for state in counted if state in counts.shares]):
        counts.heads.update(dict.fromkeys(counts.shares, counts.largest or 1.0))
        assumed = "seem to be shares, and each species was taken to be as numerous as the others"
    elif len(species) > 1 and (vague := bare):
        assumed = "were taken to count individuals"
    else:
        return
    message = (
        f"The states [{', '.join(vague)}] {assumed}. The chance depends on that, so declare the "
        "model's `individuals`, or list an amount under `continuous`."
    )
    warnings.warn(message, SeasonalWarning, stacklevel=3)


def outbreak_probability(
    model: Model | Fitted,
    params: Params = None,
    climate: Climate | None = None,
    *,
    state: str | None = None,
    days: "Numbers | None" = None,
    throw: bool = True,
) -> Array:
    """The chance that the line of one infected individual never dies out, by its day of arrival.

    It is that of the periodic branching process which the flows define about the disease-free
    orbit, and is 0 when R0 is at most 1. The line must outlast every low season, so the chance of a
    single summer's outbreak can be far higher. Where species are counted in different units, the
    model's `individuals` must say how.

    Args:
        model: a `Model`, or a `Fit`.
        params, climate, throw: as in `r0`.
        state: the infected state that the individual is put into. The default is the first of the
            model's `prevalence` or `people`.
        days: days since 1 January, whatever the model's unit. The default is each day of a period.

    Returns:
        The chances, in the shape of `days` followed by that of the state.

    Example:
        >>> import seasonal as sn
        >>> def flows(t, y, p, env):
        ...     return {"infection": sn.Infection("S", "I", 0.4 * y.S * y.I),
        ...             "recovery": sn.Flow("I", "S", 0.1 * y.I)}
        >>> sis = sn.Model(flows, {"S": 1, "I": 0}, "I", disease_free={"S": 1})
        >>> round(float(sn.outbreak_probability(sis, days=0)), 6)
        0.75
    """
    model, climate = _subject(model, climate)
    model = model._traced_for(climate)
    structure, state = model._structure, _entry(model, state)
    inputs = model._inputs(params, climate)
    note_imports(model, inputs, "This chance of an outbreak")
    counts = census(model, params, climate)
    _settle_units(model, counts)
    when = np.arange(structure.cycle(inputs.signal.period)) if days is None else days
    times = as_floats(when, "`days`")
    arrays = (inputs, counts.packed(structure), times.ravel())
    with progress_line("Finding the chance of an outbreak"):
        chances = dispatch(survival, structure, counts.continuous, *arrays, throw=throw)
    own = structure.infected_states.unpack(chances)[state]
    own = own[:, 0] if state in structure.stages else own
    return own.reshape(times.shape + structure.declared.shape[state])


@dataclass(frozen=True, eq=False, repr=False)
class OutbreakCalendar(Tabular):
    """`probability` on each of `days`, for one individual put into `state`. It prints by month."""

    days: np.ndarray
    probability: np.ndarray
    state: str

    def to_frame(self) -> "pd.DataFrame":
        """The calendar as a table.

        Returns:
            A DataFrame indexed by `day`, with a column for each element of the state.
        """
        import pandas as pd

        labels = Layout("", (self.state,), (self.probability.shape[1:],)).labels
        rows = self.probability.reshape(len(self.days), -1)
        return pd.DataFrame(rows, pd.Index(self.days, name="day"), list(labels))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The chance through the year.

        Args:
            ax: the axes to draw on. The default is a new figure.

        Returns:
            The matplotlib axes.
        """
        from seasonal.plots._chance import outbreak_calendar

        return outbreak_calendar(self.to_frame(), ax)

    def _table(self) -> tuple[str, list[list[str]]]:
        frame, yearly = self.to_frame(), len(self.days) == YEAR
        edges: Any = MONTH_EDGES if yearly else np.linspace(0, len(self.days), 13)
        means = frame.groupby(np.searchsorted(edges, self.days, side="right") - 1).mean()
        rows = [
            [MONTHS[k] if yearly else f"day {edges[k]:.0f} on", *(number(x, 3) for x in row)]
            for k, row in means.iterrows()
        ]
        highest = frame.max(axis=1)
        day = day_in_words(highest.idxmax()) if yearly else f"day {highest.idxmax():.0f}"
        title = f"The chance that the line of one case in {self.state} never dies out"
        if not highest.max():
            title += " is 0 all year"
        elif np.ptp(highest) > 1e-6 * highest.max():
            title += f" is highest on {day}, at {number(highest.max(), 3)}"
        return title, [["arrives in", *frame.columns], *rows]


def outbreak_calendar(
    model: Model | Fitted,
    params: Params = None,
    climate: Climate | None = None,
    *,
    state: str | None = None,
) -> OutbreakCalendar:
    """`outbreak_probability` on every day of a period, with a table by month and a plot.

    Args:
        model, params, climate, state: as in `outbreak_probability`.

    Returns:
        An `OutbreakCalendar`, with `to_frame` and `plot`.
    """
    model, climate = _subject(model, climate)
    state = _entry(model, state)
    chances = np.asarray(outbreak_probability(model, params, climate, state=state))
    return OutbreakCalendar(np.arange(len(chances)), chances, state)
