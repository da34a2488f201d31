"""Our model for endemic falciparum malaria, whose priors let case counts speak to R0.

People fall in three groups that are bitten unevenly. An untreated infection is long and mostly
silent, past exposure lowers the chance of symptoms, and carriers' other fevers are counted as
malaria. Mosquitoes and water are those of `field`, except that water alone sets how many emerge.
"""

from dataclasses import dataclass
from math import inf
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.names import Namespace
from seasonal.climate import Climate
from seasonal.errors import whole_number
from seasonal.flows import Delay, Flow, Infection
from seasonal.model import Model
from seasonal.parameters import Parameter, Prior

from . import _mosquitoes as mosquitoes

OURS = "our judgement"
IMPERIAL = "malariasimulation (Griffin et al.)"
AROUND = f"centre from {IMPERIAL}; width our judgement"
TUNED = f"our judgement, tuned to the equilibrium of {IMPERIAL}"
MAP = "centre from the Malaria Atlas Project for Malawi; width our judgement"
SEEN = "our judgement, after seeing Malawi's cases and national prevalence"
POSITIVE, SHARE = (0, inf), (0, 1)

# fmt: off
PARAMETERS = {
    "m": Parameter(0.15, "1/day", "mosquitoes that emerge for each person, in full habitat",
                   POSITIVE, Prior(0.025, 0.9, SEEN)),
    "imported": Parameter(1e-6, "1/day", "force of infection from outside", POSITIVE,
                          Prior(3e-7, 3e-6, OURS)),
    "reporting": Parameter(0.5, "", "reported cases for each fever with parasites", POSITIVE,
                           Prior(0.16, 1.5, SEEN)),
    "b": Parameter(0.59, "", "infection per infectious bite", SHARE, Prior(0.45, 0.8, IMPERIAL)),
    "duration": Parameter(195.0, "days", "length of an untreated infection", POSITIVE,
                          Prior(130, 290, AROUND)),
    "unevenness": Parameter(1.67, "", "variance of log biting between people", POSITIVE,
                            Prior(1.0, 2.8, AROUND)),
    "symptoms": Parameter(0.79, "", "chance of symptoms with no immunity", SHARE,
                          Prior(0.58, 0.92, IMPERIAL)),
    "h50": Parameter(1.4, "infections/year", "exposure that halves that chance", POSITIVE,
                     Prior(0.72, 2.7, TUNED)),
    "treated": Parameter(0.45, "", "share of illnesses that are cured", SHARE,
                         Prior(0.26, 0.65, MAP)),
    "fever": Parameter(0.8, "1/year", "other fevers in a carrier", POSITIVE,
                       Prior(0.25, 2.5, SEEN)),
    "detected": Parameter(0.75, "", "share of carriers whom a survey finds", SHARE,
                          Prior(0.55, 0.88, TUNED)),
    "drying": Parameter(20.0, "days", "time for standing water to dry", POSITIVE,
                        Prior(6.3, 63, OURS)),
    "half": Parameter(5.0, "mm/day", "smoothed rain that fills half the habitat", POSITIVE,
                      Prior(1, 25, OURS)),
    "floor": Parameter(0.2, "", "permanent habitat, against that from rain", POSITIVE,
                       Prior(0.028, 1.4, OURS)),
    "transmission": Parameter(1.0, "", "multiplies the bites on people", (0.01, 100)),
    "infectiousness": Parameter(0.05, "", "chance that a carrier's blood is infectious", SHARE),
    "latency": Parameter(12.0, "days", "time in the liver", POSITIVE),
    "protection": Parameter(20.0, "days", "time safe from infection after a cure", POSITIVE),
    "memory": Parameter(1100.0, "days", "time over which exposure builds immunity", POSITIVE),
    "N_h": Parameter(1e5, "people", "modelled population; data's own replaces it", (1, 1e10)),
}
# fmt: on

# Three-point Gauss–Hermite quadrature of a log-normal spread in biting.
SHARES, NODES = np.array([1, 4, 1]) / 6, np.sqrt(3) * np.array([-1, 0, 1])
ADULT = 1.3  # an adult's bites against the average person's, from malariasimulation's age curve

NOTES = (
    "`endemic` has no ages. Its prevalence stands for a survey of children aged 2 to 10. It is "
    "for stable falciparum malaria, not for vivax, epidemics or places near elimination.",
)


def rates(t: Array, p: Namespace, env: Namespace) -> dict[str, Any]:
    return mosquitoes.rates(p, env, env.temperature if "temperature" in env else 25.0)


def _groups(y: Namespace, p: Namespace) -> tuple[Array, Array, Array]:
    """Each group's relative biting, blood infections a day, and chance of symptoms."""
    spread = jnp.exp(jnp.sqrt(p.unevenness) * NODES)
    z = spread / jnp.sum(SHARES * spread)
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

    stages: int

    def __call__(self, t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Any]:
        return flows(t, y, p, env) | {"incubation": Delay("E_v", "I_v", env.sigma_v, self.stages)}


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


def endemic(stages: int = 1) -> Model:
    """Stable falciparum malaria, with priors from the literature.

    Its outputs are `prevalence` (a share of children), `eir` (infectious bites an adult a year) and
    `incidence` (illnesses a person a year). Rainfall is optional, and so is the temperature,
    for which it then takes 25 °C.

    Args:
        stages: those of the parasite's incubation in the mosquito. With 1 its time is exponential.
            With more it is less spread, so fewer mosquitoes outlive it. The priors were set for 1.

    Returns:
        A `Model`. Its default climate is a constant 25 °C with 3 mm of rain a day.
    """
    with_priors = [name for name, parameter in PARAMETERS.items() if parameter.prior]
    return Model(
        flows if whole_number("stages", stages) == 1 else _InStages(int(stages)),
        initial=initial,
        infected=("L", "A_h", "E_v", "I_v"),
        params=PARAMETERS,
        rates=rates,
        outputs=outputs,
        imports="imported",
        climate=Climate.constant(temperature=25, rainfall=3),
        cases="reported",
        prevalence="A_h",
        people=("S_h", "A_h", "P_h"),
        vectors=mosquitoes.VECTORS,
        continuous=("L", "H", "W"),
        individuals=mosquitoes.INDIVIDUALS,
        free=(*with_priors, "transmission_season", "transmission_drift"),
        levers=mosquitoes.LEVERS,
        name="endemic",
        notes=NOTES,
    )
