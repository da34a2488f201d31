"""Our model for endemic falciparum malaria, whose priors let case counts speak to R0.

People fall in three groups that are bitten unevenly. An untreated infection is long and mostly
silent, past exposure lowers the chance of symptoms, and carriers' other fevers are counted as
malaria. Mosquitoes and water are those of `field`, except that water alone sets how many emerge.

The equations with ages are in `_endemic_by_age`, and the parameters in `_endemic_shared`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.ages import checked_edges
from seasonal._core.names import Namespace
from seasonal.climate import Climate
from seasonal.errors import whole_number
from seasonal.flows import Delay, Flow, Infection
from seasonal.model import Flows, Model

from . import _endemic_by_age as by_age
from . import _mosquitoes as mosquitoes
from ._endemic_shared import ADULT, PARAMETERS, SHARES, rates, relative_biting

NOTES = (
    "`endemic` has no ages. Its prevalence stands for a survey of children aged 2 to 10. It is "
    "for stable falciparum malaria, not for vivax, epidemics or places near elimination.",
)


def _groups(y: Namespace, p: Namespace) -> tuple[Array, Array, Array]:
    """Each group's relative biting, blood infections a day, and chance of symptoms."""
    z = relative_biting(p)
    return z, z * y.L / p.latency, p.symptoms / (1 + z * y.H / p.h50)


def flows(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    z, h, ill = _groups(y, p)
    cured, fevers = p.treated * ill, ill * h * (y.S_h + y.A_h) + p.fever / 365 * y.A_h
    return {
        "infection": Infection(None, "L", env.exposure * (p.b * env.theta * y.I_v + p.imported)),
        "release": Flow("L", None, y.L / p.latency),
        "learning": Flow(None, "H", 365 * y.L / p.latency / p.memory),
        "forgetting": Flow("H", None, y.H / p.memory),
        "untreated": Flow("S_h", "A_h", (1 - cured) * h * y.S_h),
        "treated": Flow("S_h", "P_h", cured * h * y.S_h),
        "treated_carrier": Flow("A_h", "P_h", cured * h * y.A_h),
        "recovery": Flow("A_h", "S_h", y.A_h / p.duration),
        "waning": Flow("P_h", "S_h", y.P_h / p.protection),
        "reported": Flow("A_h", "A_h", p.reporting * fevers),
        **mosquitoes.flows(y, p, env, p.m, p.infectiousness * jnp.sum(z * y.A_h) / p.N_h),
    }


@dataclass(frozen=True)
class _InStages:
    """The same flows, with an Erlang time for the parasite's incubation in the mosquito."""

    flows: Flows
    stages: int

    def __call__(self, t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Any]:
        incubation = Delay("E_v", "I_v", env.sigma_v, self.stages)
        return {**self.flows(t, y, p, env), "incubation": incubation}


def outputs(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Array]:
    _, h, ill = _groups(y, p)
    return {
        "prevalence": p.detected * jnp.sum(y.A_h) / p.N_h,
        "eir": 365 * ADULT * p.transmission * env.theta * y.I_v,
        "incidence": 365 * jnp.sum(ill * h * (y.S_h + y.A_h)) / p.N_h,
    }


def initial(p: Namespace) -> dict[str, Any]:
    people, carrying = p.N_h * SHARES, np.array([0.02, 0.15, 0.55])
    return {
        **{"S_h": people * (1 - carrying), "A_h": people * carrying, "P_h": 0 * people},
        **{"L": 0.025, "H": 0.8, "W": 0.0, "S_v": 4 * p.m, "E_v": 0.0, "I_v": 0.0},
    }


def endemic(stages: int = 1, ages: float | Iterable[float] | None = None) -> Model:
    """Stable falciparum malaria, with priors from the literature.

    Its outputs are `prevalence` (a share of children), `eir` (infectious bites an adult a year) and
    `incidence` (illnesses a person a year). Rainfall is optional, and so is the temperature,
    for which it then takes 25 °C.

    Args:
        stages: those of the parasite's incubation in the mosquito. With 1 its time is exponential.
            With more it is less spread, so fewer mosquitoes outlive it. The priors were set for 1.
        ages: the inner edges of age bands, in years, such as (5, 15). Biting then grows with age,
            and immunity builds up. There are three more outputs, with an element for each band:
            `prevalence_by_age`, `incidence_by_age` and `reported_by_age`.

    Returns:
        A `Model`. Its default climate is a constant 25 °C with 3 mm of rain a day.
    """
    edges = () if ages is None else checked_edges(ages)
    people = by_age.People(edges) if edges else None
    parameters = by_age.PARAMETERS if people else PARAMETERS
    equations = people.flows if people else flows
    with_priors = [name for name, parameter in parameters.items() if parameter.prior]
    return Model(
        equations if whole_number("stages", stages) == 1 else _InStages(equations, int(stages)),
        initial=people.initial if people else initial,
        infected=("L", "A_h", "E_v", "I_v"),
        params=parameters,
        rates=people.rates if people else rates,
        outputs=people.outputs if people else outputs,
        imports="imported",
        climate=Climate.constant(temperature=25, rainfall=3),
        cases="reported",
        prevalence="A_h",
        people=("S_h", "A_h", "P_h"),
        ages=edges,
        vectors=mosquitoes.VECTORS,
        continuous=("L", "H", "W"),
        individuals=mosquitoes.INDIVIDUALS,
        free=(*with_priors, "transmission_season", "transmission_drift"),
        levers=by_age.LEVERS if people else mosquitoes.LEVERS,
        name="endemic",
        notes=by_age.NOTES if people else NOTES,
    )
