"""What a fit assumes when a model does not say which flow is cases, or which states are people."""

from typing import Any

from seasonal import Model
from seasonal.internal import structure_of

from .series import SeriesList
from .verdict import Verdict, verdict


def with_roles(
    model: Model, series: SeriesList, observe: str, surveyed: bool = False
) -> tuple[Model, list[Verdict]]:
    """The model with the roles that these data need, and a verdict on each guess."""
    routes = structure_of(model).routes
    infections = [
        r for r in routes if r.infection and (r.target in model.people or not model.people)
    ]
    if not infections:
        return model, []
    host = list(model.people) or structure_of(model).joined(str(infections[0].target))
    roles: dict[str, Any] = {}
    guesses = []

    def assume(role: str, names: list[str], obvious: bool = False) -> None:
        roles[role] = names
        if not obvious:
            guesses.append(verdict("role_guessed", role, " + ".join(names)))

    by_default = [each for each in series if each.of is None]
    surveyed |= any(each.is_binomial for each in series)
    if all(each.is_binomial for each in by_default):
        observe = ""
    if observe == "incidence" and not model.cases and not model.people:
        assume("cases", [r.name for r in infections if r.target in host], len(infections) == 1)
    derived = "prevalence" in (*structure_of(model).output_layout.names, *model.states)
    if (observe == "prevalence" or (surveyed and not derived)) and not model.prevalence:
        sick = [name for name in host if name in model.infected]
        passing = {r.source for r in routes if r.target in sick}
        assume("prevalence", [name for name in sick if name not in passing] or sick, len(sick) == 1)
    counted = series.with_population is not None or (surveyed and not derived)
    if counted and not model.people and infections[0].source is not None:
        assume("people", host, len(host) == len(model.states))
    return (model.replace(**roles) if roles else model), guesses
