"""A model: named flows, declared once, from which everything else is derived."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._core import refusals as refuse
from ._core.ages import checked_edges
from ._core.assembly import Additions, assemble, checked_breaks, checked_state
from ._core.binding import Inputs, stays_at_rest
from ._core.calendar import UNITS, Date, new_year, one_date
from ._core.declaration import Closures, check_covariates, covariates_among, mapping, names
from ._core.elements import split_index, with_elements
from ._core.keywords import spelled_out
from ._core.names import Namespace
from ._core.numbers import as_parameter
from ._core.signal import YEAR, Signal
from ._core.structure import Scaling
from .climate import Climate
from .errors import InputError, SeasonalWarning, unknown
from .flows import Delay, Flow, Movement, Pulse
from .parameters import Aside, Numbers, Parameter, split_effect, split_term
from .solvers.arrays import frozen, known, namespace

LEVERS = ("biting", "adult_mortality", "larval_mortality", "emergence", "infection", "recovery")

Params = Mapping[str, Any] | None
State = Mapping[str, Any] | Callable[[Namespace], Mapping[str, Any]]
Breaks = Iterable[float] | Callable[[Namespace], Numbers]
Flows = Callable[[Array, Namespace, Namespace, Namespace], Mapping[str, Flow | Delay | Movement]]
Pulses = Callable[[Namespace], Mapping[str, Pulse]]
Rates = Callable[[Array, Namespace, Namespace], Mapping[str, ArrayLike]]
Outputs = Callable[[Array, Namespace, Namespace, Namespace], Mapping[str, ArrayLike]]
TimeUnit = Literal["day", "week", "month", "year"]


class _Default(float):
    """Tells the default period, which is a year in any unit, from a 365 that was given."""


_A_YEAR = _Default(YEAR)


class ModelArguments(TypedDict, total=False):
    """The arguments of `Model`, any of which `Model.replace` can change."""

    flows: Flows
    initial: State
    infected: str | Iterable[str]
    params: Params
    rates: Rates | None
    outputs: Outputs | None
    disease_free: State | None
    imports: str | Iterable[str]
    pulses: Pulses | None
    time_unit: TimeUnit
    period: float
    origin: Date | None
    breaks: Breaks
    climate: Climate | None
    cases: str | Iterable[str]
    prevalence: str | Iterable[str]
    people: str | Iterable[str]
    ages: float | Iterable[float]
    vectors: str | Iterable[str]
    continuous: str | Iterable[str]
    individuals: Mapping[str, float | str] | None
    free: str | Iterable[str]
    levers: Mapping[str, str | Iterable[str]] | None
    refusals: Mapping[str, str] | None
    name: str
    notes: str | Iterable[str]
    no_climate: str


_ARGUMENTS = tuple(ModelArguments.__annotations__)


class Model:
    """A compartmental model, declared as a dictionary of named flows.

    A model is a value. Its functions are traced when it is built, and it keeps what they close over
    as it was then. After you change a global that they read, build a new `Model`.

    Args:
        flows: `flows(t, y, p, env)` returns a dict of `Flow`, `Infection`, `Delay` and
            `Movement`. `env` holds the model's `rates`, and the climate's `temperature`,
            `rainfall` and covariates.
        initial: every state with its starting value, or a function of `p` that returns them.
        infected: the states that carry infection.
        params: default values, each a number, an array, a pytree such as an equinox module, or a
            `Parameter`.
        rates: `rates(t, p, env)` returns named coefficients that do not depend on the state.
        outputs: `outputs(t, y, p, env)` returns derived quantities, such as `prevalence`. A run
            gives them by name, and a fit reports them and can compare them with surveys.
        disease_free: the state without infection (absent names are 0), or a function of `p`.
            Leave it out to have the attracting disease-free orbit computed.
        imports: the parameters that bring infection in. R0 is computed with these at 0.
        pulses: `pulses(p)` returns a dict of `Pulse`, each of which acts once in every period.
        time_unit: that of `t`, of all rates and of the times in results. A week is 7 days, a year
            365, and a month a twelfth of that. Climates and interventions still count in days.
        period: of the coefficients and pulses, in `time_unit`. The default is a year. A periodic
            climate's period overrides it for the coefficients.
        origin: the date of t = 0 in dated runs and in fits, such as "2016-01-01". A model that
            writes an event in `t` needs one. The default is 1 January of a run's first year.
        breaks: the times in a period at which a coefficient jumps, or a function of `p`. They are
            needed only where a warning says that a jump cannot be seen, as in a `lax` loop.
        climate: the climate to use when a call gives none.
        cases: the flow, or flows, that count as cases. The default is all infections of people.
        prevalence: the state, or states, that count as prevalence.
        people: the states that are people.
        ages: the inner edges of age bands, in years, such as (5, 15). The first axis of each state
            of `people` then has an element for each band, and series and surveys can be of ages.
        vectors: the states that are vectors. The default is all that are not `people`.
        continuous: for the analyses of chance, the states that are amounts, such as water.
        individuals: for the same, how many individuals a value of 1 stands for, in each state that
            is a share or is per person. Each is a number, or the name of a parameter.
        free: the parameters that a fit estimates unless told otherwise. `beta_drift` and
            `beta_season` stand for a drift and a seasonal term on `beta`, and `beta_by_nets` for
            the effect on it of the covariate `nets`.
        levers: for ready-made interventions, the rates, flows or parameters that stand for
            "biting", "adult_mortality", "larval_mortality", "emergence", "infection" and
            "recovery".
        refusals: for a lever that the model lacks, the reason to give.
        name, notes: shown in reports. Notes are cautions that go with every result.
        no_climate: the reason why the model refuses a climate, if it does.

    >>> import seasonal as sn
    >>> def flows(t, y, p, env):
    ...     return {"infection": sn.Infection("S", "I", p.beta * y.S * y.I),
    ...             "recovery": sn.Flow("I", "S", p.gamma * y.I)}
    >>> sis = sn.Model(flows, initial={"S": 0.99, "I": 0.01}, infected=["I"],
    ...                params={"beta": 0.3, "gamma": 0.2})
    >>> round(float(sn.r0(sis)), 6)
    1.5
    """

    _added = Additions()
    _closures: Closures = {}  # noqa: RUF012  (a copy starts with those of its original)

    def __init__(
        self,
        flows: Flows,
        initial: State,
        infected: str | Iterable[str],
        params: Params = None,
        *,
        rates: Rates | None = None,
        outputs: Outputs | None = None,
        disease_free: State | None = None,
        imports: str | Iterable[str] = (),
        pulses: Pulses | None = None,
        time_unit: TimeUnit = "day",
        period: float = _A_YEAR,
        origin: Date | None = None,
        breaks: Breaks = (),
        climate: Climate | None = None,
        cases: str | Iterable[str] = (),
        prevalence: str | Iterable[str] = (),
        people: str | Iterable[str] = (),
        ages: float | Iterable[float] = (),
        vectors: str | Iterable[str] = (),
        continuous: str | Iterable[str] = (),
        individuals: Mapping[str, float | str] | None = None,
        free: str | Iterable[str] = (),
        levers: Mapping[str, str | Iterable[str]] | None = None,
        refusals: Mapping[str, str] | None = None,
        name: str = "model",
        notes: str | Iterable[str] = (),
        no_climate: str = "",
    ) -> None:
        if not isinstance(period, int | float | np.number) or not 0 < period < np.inf:
            raise InputError(
                f"`period` must be a positive number of {time_unit}s, but got {period!r}."
            )
        if not isinstance(time_unit, str) or time_unit not in UNITS:
            raise unknown("time_unit", time_unit, UNITS)
        if pulses is not None and not callable(pulses):
            raise InputError("`pulses` must be a function of p that returns a dict of Pulse.")
        self.time_unit, self._yearly = time_unit, isinstance(period, _Default)
        self.period = YEAR / UNITS[time_unit] if self._yearly else float(period)
        self.origin = None if origin is None else one_date(origin, "`origin`")
        self.flows, self.rates, self.outputs, self.pulses = flows, rates, outputs, pulses
        self.climate, self.no_climate = _checked(climate), no_climate
        self.name, self.notes = name, names(notes)
        self.breaks = checked_breaks(breaks)
        self._parameters = {
            key: as_parameter(key, value)
            for key, value in mapping(params or {}, "`params`").items()
        }
        self.initial = checked_state(
            initial if callable(initial) else mapping(initial, "`initial`"), "`initial`"
        )
        self.disease_free = checked_state(disease_free, "`disease_free`")
        self.infected, self.imports, self.free = names(infected), names(imports), names(free)
        self.people, self.vectors = names(people), names(vectors)
        self.ages = checked_edges(ages)
        self.cases, self.prevalence = names(cases), names(prevalence)
        self.continuous = names(continuous)
        self.individuals = dict(mapping(individuals or {}, "`individuals`"))
        self.levers = {k: names(v) for k, v in mapping(levers or {}, "`levers`").items()}
        self.refusals = dict(mapping(refusals or {}, "`refusals`"))
        if not self.infected:
            raise InputError("`infected` is empty. Name the states that carry infection.")
        for lever in (*self.levers, *self.refusals):
            if lever not in LEVERS:
                raise unknown("lever", lever, LEVERS)

        assembled = assemble(self, self._added, self._closures)
        self._structure, self._numbers, self._constants, self._closures, declared = assembled
        self.rate_names, self._covariates = declared.rates, declared.covariates
        self.weather, layout = self._structure.weather, self._structure.params
        self._structure.flow_layout.require(self.cases)
        for key in (key for key in self.free if key not in layout.shape):
            parts = split_effect(key, layout.shape) or split_term(key) or split_index(key)
            layout.require(parts[:1])

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter with its unit, description and range."""
        return MappingProxyType(self._parameters)

    @property
    def params(self) -> Mapping[str, Any]:
        """Each parameter's default value."""
        return MappingProxyType({key: p.value for key, p in self._parameters.items()})

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in the order of `initial`."""
        return self._structure.states.names

    @property
    def flow_names(self) -> tuple[str, ...]:
        """The names of the flows."""
        return self._structure.flow_layout.names

    @property
    def case_flows(self) -> tuple[str, ...]:
        """The flows that count as cases: `cases`, or else the infections of people."""
        if self.cases:
            return self.cases
        routes = [r for r in self._structure.routes if r.infection]
        routes = [r for r in routes if r.target in self.people] if self.people else routes
        if len(routes) != 1 and not (routes and self.people):
            raise InputError(
                "The model does not say which flow counts as cases. Declare `cases=` with one of "
                f"{', '.join(self.flow_names)}."
            )
        return tuple(r.name for r in routes)

    @spelled_out(dict.fromkeys(_ARGUMENTS, ...))
    def replace(self, **changes: Unpack[ModelArguments]) -> "Model":
        """A copy with some arguments of the constructor changed.

        `params` is merged into the present ones, and so is `initial` if both are mappings.

        Args:
            changes: any arguments of `Model`. Those left out stay as they are.

        Returns:
            A new `Model`, which keeps this one's terms and interventions.

        Example:
            >>> import seasonal as sn
            >>> sn.models.thermal().replace(params={"alpha": 0.3}).params["alpha"]
            0.3
        """
        return self._copy(self._added, **changes)

    def _copy(self, added: Additions, **changes: Any) -> "Model":
        """Functions that are not given again keep their traces, and so what they closed over."""
        arguments = {key: getattr(self, key) for key in _ARGUMENTS if key != "params"}
        if self._yearly:
            arguments["period"] = _A_YEAR
        for key in changes:
            if key not in _ARGUMENTS:
                raise unknown("argument", key, _ARGUMENTS)
        merged, layout = dict(self._parameters), self._structure.params
        for key, value in self._own(changes.pop("params", None)).items():
            if not isinstance(value, Parameter):
                value = layout.restored(key, layout.fit(key, value))
                value = replace(merged[key], value=value)
            merged[key] = value
        initial = changes.get("initial")
        if isinstance(initial, Mapping) and isinstance(self.initial, Mapping):
            given = {k: self._structure.declared.fit(k, v) for k, v in initial.items()}
            changes["initial"] = {**self.initial, **given}
        model = Model.__new__(Model)
        model._added = added
        model._closures = {role: own for role, own in self._closures.items() if role not in changes}
        Model.__init__(model, **arguments | changes, params=merged)
        clocks = {(each.time_unit, each._structure.lead) for each in (self, model)}
        if (added.scalings or added.pulses) and len(clocks) > 1:
            raise InputError(
                "Set `time_unit` first, and `origin` too. Add terms and interventions afterwards."
            )
        return model

    def averaged(self, climate: Climate | None = None) -> "Model":
        """The model with each of its `rates` held at its mean over a period of `climate`.

        The means follow the parameters. Factors added by `scaled` are held at their means too.
        Weather that the flows read directly still varies.

        Args:
            climate: overrides the model's default. A dated climate is reduced to its mean year.

        Returns:
            A new `Model`, with that climate as its default.
        """
        climate = self._traced_for(climate)._climate(climate, periodic=True)
        return self._copy(self._added._replace(averaged=True), climate=climate)

    def scaled(
        self,
        factor: Callable[[Array, Namespace], ArrayLike],
        *,
        parameters: str | Iterable[str] = (),
        rates: str | Iterable[str] = (),
        flows: str | Iterable[str] = (),
        params: Mapping[str, Any] | None = None,
        breaks: Breaks = (),
    ) -> "Model":
        """The model with some parameters, rates or flows multiplied by `factor(t, p)`.

        Args:
            factor: a function of the time and of the parameters.
            parameters, rates, flows: the names of what it multiplies.
            params: any new parameters that `factor` reads, with their defaults.
            breaks: as in `Model`, for `factor`.

        Returns:
            A new `Model`.
        """
        scalings = (
            *(Scaling("parameter", key) for key in names(parameters)),
            *(Scaling("rate", key) for key in names(rates)),
            *(Scaling("flow", key) for key in names(flows)),
        )
        return self._with_parameters(params or {})._with_scalings(scalings, factor, breaks)

    def _with_parameters(self, params: Mapping[str, Any]) -> "Model":
        for key in params:
            if key in self._parameters:
                raise InputError(f"The model already has a parameter {key!r}. Use another name.")
        return self.replace(params={k: as_parameter(k, v) for k, v in params.items()})

    def _with_scalings(
        self, scalings: tuple[Scaling, ...], factor: Callable[..., Any], breaks: Breaks = ()
    ) -> "Model":
        old = self._added
        if old.averaged:
            raise InputError(
                "An averaged model cannot take a term or an intervention. Add it first, and "
                "average afterwards."
            )
        added = old._replace(
            scalings=old.scalings + scalings,
            factors=old.factors + (factor,) * len(scalings),
            breaks=(*old.breaks, checked_breaks(breaks)),
            disturbed=old.disturbed
            or (self._structure.at_rest and self._is_disturbed_by(scalings)),
        )
        return self._copy(added)

    def _with_pulses(self, pulses: Pulses) -> "Model":
        return self._copy(self._added._replace(pulses=(*self._added.pulses, pulses)))

    def _is_disturbed_by(self, scalings: tuple[Scaling, ...]) -> bool:
        """Whether doubling these would move the declared disease-free state. In doubt, it would."""
        doubled = tuple(scaling._replace(reads=()) for scaling in scalings)
        trial = self._copy(Additions(doubled, (_double,) * len(doubled)))
        drivers = {**dict.fromkeys(trial.weather, 0.5), "temperature": 25.0, "rainfall": 5.0}
        inputs = Inputs(
            *frozen(trial._numbers), Climate.constant(**drivers).signal, frozen(trial._constants)
        )
        return not known(stays_at_rest(trial._structure, inputs))

    def _traced_for(self, climate: Climate | None) -> "Model":
        """This model, or a copy if its functions loop over an `env` with other covariates.

        No trace that was made beforehand can serve then. An analysis begins with this.
        """
        if climate is None or self.no_climate or not self._covariates.listed:
            return self
        own, given = (
            covariates_among(() if each is None else each.variables)
            for each in (self.climate, _checked(climate))
        )
        if own == given:
            return self
        if not all(closures[0].is_current() for closures in self._closures.values()):
            raise InputError(
                "The model loops over `env`, so other covariates need a new trace, but what its "
                "functions read has changed since it was built. Build it with this climate."
            )
        return self.replace(climate=climate)

    def _climate(self, climate: Climate | None, periodic: bool) -> Climate | None:
        if _checked(climate) is None:
            climate = self.climate
        elif self.no_climate:
            raise InputError(self.no_climate)
        check_covariates(self._covariates, () if climate is None else climate.variables)
        if climate is not self.climate and not self.weather:
            message = "This model reads no weather, so the climate has no effect on it."
            warnings.warn(message, SeasonalWarning, stacklevel=4)
        if climate is None or not self.weather:
            return None
        if not self._covariates.listed:
            refuse.warn_of_misnamed_drivers(self.weather, climate.variables)
        if climate.signal.knots is not None or climate.signal.waves:
            refuse.require_days(self._structure, "a seasonal climate")
        return climate.mean_year() if periodic or self._structure.averaged else climate

    def _own(self, params: Params) -> dict[str, Any]:
        """`params` as whole values, less any number that a fit put beside the model's own."""
        given = mapping({} if params is None else params, "`params`")
        own = {k: v for k, v in given.items() if k in self._parameters or not isinstance(v, Aside)}
        return with_elements(self._structure.params, self.params, own)

    def _values(self, params: Params) -> dict[str, Any]:
        """Every parameter in its declared shape, with `params` over the defaults."""
        values = {**self.params, **self._own(params)}
        return {name: self._structure.params.fit(name, value) for name, value in values.items()}

    def _inputs(
        self,
        params: Params,
        climate: Climate | None,
        periodic: bool = True,
        initial: Params = None,
        *,
        fixed_delays: bool = False,
    ) -> Inputs:
        """The arguments of compiled code. `periodic` turns a dated climate into its mean year.

        An analysis must say so if it knows what to do with `fixed_delays`.
        """
        refuse.require_float64()
        if not fixed_delays:
            refuse.refuse_fixed_delays(self._structure)
        numbers = self._numbers
        if params is not None:
            numbers = numbers.updated(self._structure, "params", self._own(params))
        if initial is not None:
            numbers = numbers.updated(self._structure, "initial", mapping(initial, "`initial`"))
        climate = self._climate(climate, periodic)
        signal = Signal() if climate is None else climate.signal
        if self.origin is not None and climate is not None and climate.span is not None:
            years_apart = new_year(climate.span[0]) - new_year(self.origin)
            signal = replace(signal, knots=signal.knots + years_apart.astype(float))
        if periodic and namespace(signal) is np:
            signal = signal.simplified()
        return Inputs(*numbers, signal, self._constants)

    def __repr__(self) -> str:
        return (
            f"Model({self.name!r}: states {', '.join(self.states)}; "
            f"parameters {', '.join(self._parameters)})"
        )


def _double(t: Array, p: Namespace) -> float:
    return 2.0


def _checked(climate: object) -> Climate | None:
    if climate is None or isinstance(climate, Climate):
        return climate
    raise InputError(
        f"`climate` must be a Climate, not {type(climate).__name__}. Build one with "
        "Climate.constant, .sinusoid, .monthly or .series, or with read_climate."
    )
