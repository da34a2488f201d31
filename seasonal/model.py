"""A model: named flows, declared once, from which everything else is derived."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Literal, TypedDict, Unpack

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._core.binding import Inputs, stays_at_rest
from ._core.calendar import UNITS
from ._core.declaration import (
    abstractly,
    in_order,
    inspect,
    inspect_pulses,
    mapping,
    names,
    refuse_slips,
    state_layout,
)
from ._core.keywords import spelled_out
from ._core.names import Layout, Namespace, as_floats, is_traced
from ._core.signal import LIMITS, YEAR, Signal
from ._core.structure import Scaling, Structure
from .climate import Climate
from .errors import InputError, SeasonalWarning, unknown
from .flows import Delay, Flow, Movement, Pulse
from .parameters import Aside, Numbers, Parameter, split_effect, split_term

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
    breaks: Breaks
    climate: Climate | None
    cases: str | Iterable[str]
    prevalence: str | Iterable[str]
    people: str | Iterable[str]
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

    Args:
        flows: `flows(t, y, p, env)` returns a dict of `Flow`, `Infection`, `Delay` and
            `Movement`. `env` holds the model's `rates`, and the climate's `temperature`,
            `rainfall` and covariates.
        initial: every state with its starting value, or a function of `p` that returns them.
        infected: the states that carry infection.
        params: default values, each a number, an array or a `Parameter`.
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
        breaks: the times in a period at which a coefficient jumps, or a function of `p`. They are
            needed only for a jump inside a `lax` loop; all others are found.
        climate: the climate to use when a call gives none.
        cases: the flow, or flows, that count as cases. The default is all infections of people.
        prevalence: the state, or states, that count as prevalence.
        people: the states that are people.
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
        breaks: Breaks = (),
        climate: Climate | None = None,
        cases: str | Iterable[str] = (),
        prevalence: str | Iterable[str] = (),
        people: str | Iterable[str] = (),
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
        self.flows, self.rates, self.outputs, self.pulses = flows, rates, outputs, pulses
        self.climate, self.no_climate = _checked(climate), no_climate
        self.name, self.notes = name, names(notes)
        self.breaks = _times(breaks)
        self._parameters = {
            key: _parameter(key, value) for key, value in mapping(params or {}, "`params`").items()
        }
        layout = Layout.of("parameter", self.params)
        self.initial, states = _state(initial, layout, "`initial`")
        self.disease_free, at_rest = None, {}
        if disease_free is not None:
            self.disease_free, given = _state(disease_free, layout, "`disease_free`")
            at_rest = given.shape
            for state, shape in at_rest.items():
                states.fit(state, np.zeros(shape))
        self.infected, self.imports, self.free = names(infected), names(imports), names(free)
        self.people, self.prevalence, self.vectors = (
            names(people),
            names(prevalence),
            names(vectors),
        )
        if not self.infected:
            raise InputError("`infected` is empty. Name the states that carry infection.")
        states.require((*self.infected, *self.people, *self.prevalence, *self.vectors))
        self.continuous = names(continuous)
        self.individuals = dict(mapping(individuals or {}, "`individuals`"))
        layout.require(self.imports)
        for key in (key for key in self.free if key not in layout.shape):
            layout.require((split_effect(key, layout.shape) or split_term(key) or (key,))[:1])

        routes, self.rate_names, self.weather, derived, read = inspect(
            flows, rates, outputs, states, layout
        )
        supplied = () if self.climate is None else self.climate.variables
        refuse_slips([key for key in read if key not in supplied], self.rate_names)
        for route in routes:
            if route.infection and route.target not in self.infected:
                raise InputError(
                    f"The infection {route.name!r} leads to {route.target!r}, which is not in "
                    "`infected`. Add it there, or make this an ordinary Flow."
                )
        self.cases = names(cases)
        self.levers = {k: names(v) for k, v in mapping(levers or {}, "`levers`").items()}
        self.refusals = dict(mapping(refusals or {}, "`refusals`"))
        for lever in (*self.levers, *self.refusals):
            if lever not in LEVERS:
                raise unknown("lever", lever, LEVERS)
        others = states.only(self.people, keep=False).names if self.people else ()
        self._structure = Structure(
            flows=flows,
            rates=rates,
            outputs=outputs,
            initial=initial if callable(initial) else None,
            disease_free=disease_free if callable(disease_free) else disease_free is not None,
            breaks=(self.breaks,),
            scalings=(),
            # How those at rest are spread over a delay's stages has to be computed.
            disturbed=any(
                r.source in at_rest
                for r in routes
                if r.kind == "delay" and r.source not in self.infected
            ),
            averaged=False,
            period=_in_days(self.period, time_unit),
            time_unit=time_unit,
            declared=states,
            params=layout,
            routes=routes,
            output_layout=derived,
            infected=self.infected,
            imports=self.imports,
            non_negative=tuple(
                k for k, p in self._parameters.items() if p.range and p.range[0] >= 0
            ),
            people=self.people,
            vectors=self.vectors or others,
        )
        self._structure.flow_layout.require(self.cases)
        self._add_pulses(*([] if pulses is None else [pulses]))
        self._pack()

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
        arguments = {key: getattr(self, key) for key in _ARGUMENTS if key != "params"}
        if self._yearly:
            arguments["period"] = _A_YEAR
        for key in changes:
            if key not in _ARGUMENTS:
                raise unknown("argument", key, _ARGUMENTS)
        merged = dict(self._parameters)
        for key, value in self._own(changes.pop("params", None)).items():
            if not isinstance(value, Parameter):
                value = self._structure.params.fit(key, value)
                value = replace(merged[key], value=value)
            merged[key] = value
        initial = changes.get("initial")
        if isinstance(initial, Mapping) and isinstance(self.initial, Mapping):
            given = {k: self._structure.declared.fit(k, v) for k, v in initial.items()}
            changes["initial"] = {**self.initial, **given}
        arguments.update(changes)
        model = Model(**arguments, params=merged)
        old = self._structure
        added = old.scalings or old.pulses[self.pulses is not None :]
        if added and model.time_unit != self.time_unit:
            raise InputError("Set `time_unit` first, and add terms and interventions afterwards.")
        breaks = (model.breaks, *old.breaks[1:])
        disturbed = old.disturbed or model._structure.disturbed
        model._restructure(
            scalings=old.scalings, disturbed=disturbed, averaged=old.averaged, breaks=breaks
        )
        model._add_pulses(*old.pulses[self.pulses is not None :])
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
        model = self.replace(climate=self._climate(climate, periodic=True))
        model._restructure(averaged=True)
        return model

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
        added = (
            *(Scaling("parameter", key, factor) for key in names(parameters)),
            *(Scaling("rate", key, factor) for key in names(rates)),
            *(Scaling("flow", key, factor) for key in names(flows)),
        )
        model = self._with_parameters(params or {})
        abstractly(lambda t, p: factor(t, Namespace("parameter", p)), model._structure.params)
        model._scale(added, breaks)
        return model

    def _with_parameters(self, params: Mapping[str, Any]) -> "Model":
        for key in params:
            if key in self._parameters:
                raise InputError(f"The model already has a parameter {key!r}. Use another name.")
        return self.replace(params={k: _parameter(k, v) for k, v in params.items()})

    def _scale(self, added: tuple[Scaling, ...], breaks: Breaks = ()) -> None:
        """Add scalings to a model that is still being built."""
        structure = self._structure
        if structure.averaged:
            raise InputError(
                "An averaged model cannot take a term or an intervention. Add it first, and "
                "average afterwards."
            )
        known = {"parameter": self.params, "rate": self.rate_names, "flow": self.flow_names}
        for scaling in added:
            if scaling.name not in known[scaling.kind]:
                raise unknown(scaling.kind, scaling.name, known[scaling.kind])
        self._restructure(
            disturbed=structure.disturbed or (structure.rests and self._is_disturbed_by(added)),
            scalings=structure.scalings + added,
            breaks=(*structure.breaks, _times(breaks)),
        )
        self._add_pulses()

    def _add_pulses(self, *added: Pulses) -> None:
        """Add pulses to a model that is still being built, and check all that it has."""
        structure = self._structure
        if not (pulses := (*structure.pulses, *added)):
            return
        routes, read = inspect_pulses(pulses, structure.declared, structure.params, self.flow_names)
        for scaling in structure.scalings:
            if scaling.kind == "parameter" and scaling.name in read:
                raise InputError(
                    f"A pulse reads {scaling.name!r}, and is the same in every period, so that "
                    "parameter cannot vary with time. Give the pulse a parameter of its own."
                )
        self._restructure(pulses=pulses, pulse_routes=routes)

    def _is_disturbed_by(self, scalings: tuple[Scaling, ...]) -> bool:
        """Whether doubling these would move the declared disease-free state."""
        drivers = {**dict.fromkeys(self.weather, 0.5), "temperature": 25.0, "rainfall": 5.0}
        with jax.ensure_compile_time_eval():
            inputs = Inputs(self._known, {}, Climate.constant(**drivers).signal)
            trial = tuple(s._replace(factor=_double, reads=()) for s in scalings)
            return not stays_at_rest(replace(self._structure, scalings=trial), inputs)

    def _restructure(self, **changes: Any) -> None:
        self._structure = replace(self._structure, **changes)
        read = (name for scaling in self._structure.scalings for name in scaling.reads)
        self.weather = in_order((*self.weather, *read))

    def _pack(self) -> None:
        structure = self._structure
        size = structure.params.size + 2 * structure.declared.size
        self._known: np.ndarray = np.zeros(size)
        self._traced: dict[str, dict[str, Any]] = {}
        for group in ("params", "initial", "disease_free"):
            if isinstance(values := getattr(self, group), Mapping):
                self._fill(self._known, self._traced, group, values)

    def _fill(
        self,
        known: np.ndarray,
        traced: dict[str, dict[str, Any]],
        group: str,
        values: Mapping[str, Any],
    ) -> None:
        params, states = self._structure.params, self._structure.declared
        layout = params if group == "params" else states
        start = {"params": 0, "initial": params.size}.get(group, params.size + states.size)
        mine = dict(traced.pop(group, {}))
        for key, value in values.items():
            value = layout.fit(key, value)
            mine.pop(key, None)
            if is_traced(value) or (group == "initial" and callable(self.initial)):
                mine[key] = value
            else:
                known[start:][layout.slices[key]] = value.ravel()
        if mine:
            traced[group] = mine

    def _climate(self, climate: Climate | None, periodic: bool) -> Climate | None:
        if _checked(climate) is None:
            climate = self.climate
        elif self.no_climate:
            raise InputError(self.no_climate)
        elif not self.weather:
            message = "This model reads no weather, so the climate has no effect on it."
            warnings.warn(message, SeasonalWarning, stacklevel=4)
        if climate is None or not self.weather:
            return None
        lacking = [name for name in self.weather if name not in climate.variables]
        unread = [name for name in climate.variables if name not in (*self.weather, *LIMITS)]
        if lacking and unread:  # as when `rain=` was meant for `rainfall=`
            message = (
                f"The climate has no {' or '.join(lacking)}, which the model looks for, but has "
                f"{' and '.join(unread)}, which it does not read. Check the names."
            )
            warnings.warn(message, SeasonalWarning, stacklevel=4)
        if climate.signal.knots is not None or climate.signal.waves:
            self._require_days("a seasonal climate")
        return climate.mean_year() if periodic or self._structure.averaged else climate

    def _own(self, params: Params) -> dict[str, Any]:
        """`params`, less any number that a fit put beside the model's own."""
        given = mapping({} if params is None else params, "`params`")
        return {k: v for k, v in given.items() if k in self._parameters or not isinstance(v, Aside)}

    def _values(self, params: Params) -> dict[str, Any]:
        """Every parameter in its declared shape, with `params` over the defaults."""
        values = {**self.params, **self._own(params)}
        return {name: self._structure.params.fit(name, value) for name, value in values.items()}

    def _require_days(self, what: str) -> None:
        """Refuse, or warn of, a period that suggests a unit of time that was not declared."""
        if self.time_unit != "day":
            return
        units = {1.0: "year", 4.0: "quarter", 12.0: "month"}
        if unit := "week" if 52 <= self.period < 52.2 else units.get(self.period):
            remedy = f'Declare time_unit="{unit}"' if unit in UNITS else "Write its rates per day"
            raise InputError(
                f"The model has period={self.period:g}, so its time seems to be in {unit}s, but "
                f"{what} counts in days. {remedy}, and leave `period` out."
            )
        if self.period < 360:
            message = (
                f"The model has period={self.period:g}, but {what} counts in days, with 365 to the "
                "year. The result is wrong unless the model's rates are per day."
            )
            warnings.warn(message, SeasonalWarning, stacklevel=5)

    def _refuse_fixed_delays(self) -> None:
        if fixed := self._structure.fixed_delays:
            raise InputError(
                f"The delay {fixed[0].name!r} is fixed, and this analysis lacks fixed delays. They "
                "work in simulate, r0, r0_averaged, type_r0, invasion_r0 and vector_r0, and in the "
                "sensitivities, thresholds and sweeps of R0. For all else, give it stages, as in "
                "Delay(..., stages=20)."
            )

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
        if not fixed_delays:
            self._refuse_fixed_delays()
        if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
            raise InputError(
                'seasonal needs float64. Call jax.config.update("jax_enable_x64", True), or unset '
                "JAX_ENABLE_X64."
            )
        known, traced = self._known, self._traced
        for group, values in (
            ("params", None if params is None else self._own(params)),
            ("initial", initial),
        ):
            if values is not None:
                known, traced = known.copy(), dict(traced)
                self._fill(known, traced, group, mapping(values, f"`{group}`"))
        climate = self._climate(climate, periodic)
        return Inputs(known, traced, Signal() if climate is None else climate.signal)

    def __repr__(self) -> str:
        return (
            f"Model({self.name!r}: states {', '.join(self.states)}; "
            f"parameters {', '.join(self._parameters)})"
        )


def _in_days(period: float, unit: str) -> float:
    """A whole number of days stays whole, despite rounding."""
    days = period * UNITS[unit]
    return float(round(days)) if abs(days - round(days)) < 1e-12 * days else days


def _double(t: Array, p: Namespace) -> float:
    return 2.0


def _checked(climate: object) -> Climate | None:
    if climate is None or isinstance(climate, Climate):
        return climate
    raise InputError(
        f"`climate` must be a Climate, not {type(climate).__name__}. Build one with "
        "Climate.constant, .sinusoid, .monthly or .series, or with read_climate."
    )


def _times(breaks: Breaks) -> Any:
    if callable(breaks):
        return breaks
    times = as_floats(breaks, "`breaks`")
    if is_traced(times) or not np.isfinite(times).all():
        raise InputError("`breaks` must be finite numbers, or a function of p that returns them.")
    return tuple(np.ravel(times).tolist())


def _parameter(name: str, value: "Parameter | Numbers") -> Parameter:
    parameter = value if isinstance(value, Parameter) else Parameter(value)
    number = as_floats(parameter.value, f"The parameter {name!r}")
    return replace(parameter, value=number if number.shape or is_traced(number) else float(number))


def _state(declared: State, params: Layout, what: str) -> tuple[Any, Layout]:
    if callable(declared):
        return declared, state_layout(declared, params, what)
    values = {k: as_floats(v, f"{what}[{k!r}]") for k, v in mapping(declared, what).items()}
    return values, Layout.of("state", values)
