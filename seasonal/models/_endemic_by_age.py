"""`endemic` with age bands, after Griffin et al. (2010, 2014 and 2016).

People are born susceptible, grow through the bands and die at a constant rate. Each state of people
has a row for each band and a column for each biting group. Biting grows with age. Immunity grows
with the infections of a lifetime, and makes an infection first silent and later hard to find.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.ages import MEAN_AGE, AgeRange, bands, share_of_people, share_within
from seasonal._core.names import Namespace
from seasonal.flows import Flow, Infection, Movement
from seasonal.parameters import Parameter, Prior

from . import _endemic_shared as shared
from . import _mosquitoes as mosquitoes
from ._endemic_shared import ADULT, AROUND, OURS, POSITIVE, SHARE, SHARES, TUNED, relative_biting

# fmt: off
PARAMETERS = {name: p for name, p in shared.PARAMETERS.items() if name != "h50"} | {
    "reporting": replace(shared.PARAMETERS["reporting"],
                         description="reported cases for each fever with parasites, under five"),
    "older_reporting": Parameter(0.7, "", "reporting from five years of age, against that below",
                                 POSITIVE, Prior(0.4, 1.2, OURS)),
    "n50": Parameter(18.0, "infections", "lifetime infections that halve the chance of symptoms",
                     POSITIVE, Prior(11, 29, AROUND)),
    "d50": Parameter(45.0, "infections", "those that halve a carrier's chance to be found, at 21",
                     POSITIVE, Prior(15, 135, TUNED)),
    "detected": Parameter(0.93, "", "share of carriers with no immunity whom a survey finds", SHARE,
                          Prior(0.8, 0.98, TUNED)),
    "infectiousness": Parameter(0.068, "", "chance that the blood of a carrier with no immunity "
                                "is infectious", SHARE),
}
# fmt: on

NOTES = (
    "The `prevalence` of `endemic` is that of ages 2 to 10. The model is for stable falciparum "
    "malaria, not for vivax, epidemics or places near elimination.",
)

# From malariasimulation. Ages are in years.
SMALLER, GROWING = 0.85, 8.0  # a newborn gets 85% fewer bites than an adult, and catches up
FADING = 30.0  # the time over which an infection is forgotten
MATERNAL, WEANING = 0.774, 68 / 365  # the share of a mother's immunity, and the time that it lasts
HIDDEN = 0.16  # the least chance that a carrier is found, against that with no immunity
LIFE = 365 * MEAN_AGE  # days

LEVERS = mosquitoes.LEVERS | {"infection": "susceptibility"}
PEOPLE = ("S_h", "A_h", "P_h")
SURVEYED, OLDER = AgeRange(2, 10), AgeRange(5, np.inf)


def bites(age: np.ndarray) -> np.ndarray:
    """Against those of the average person."""
    return ADULT * (1 - SMALLER * np.exp(-age / GROWING))


def years_of_exposure(age: np.ndarray) -> np.ndarray:
    """∫ bites(s) exp(−(age − s) / FADING) ds since birth, and a share of a 20-year-old mother's."""

    def own(a: Any) -> Any:
        early = (np.exp(-a / GROWING) - np.exp(-a / FADING)) / (1 / FADING - 1 / GROWING)
        return ADULT * (FADING * (1 - np.exp(-a / FADING)) - SMALLER * early)

    return own(age) + MATERNAL * own(20.0) * np.exp(-age / WEANING)


def typical_ages(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The middles of the youngest, middle and oldest third of the people in each band.

    A band's mean of anything is taken over these. The axes are the third, the band, and one that
    is left for the biting group.
    """
    middles = np.array([[1 / 6], [1 / 2], [5 / 6]])
    older = np.exp(-high / MEAN_AGE)[None] + (1 - middles) * share_of_people(low, high)[None]
    return -MEAN_AGE * np.log(older)[:, :, None]


def exposure(y: Namespace, p: Namespace) -> Array:
    """Each group's recent infections a year. Times `years_of_exposure`, those of a lifetime."""
    return (relative_biting(p) * y.H)[None, None]


def chance_of_symptoms(age: np.ndarray, y: Namespace, p: Namespace) -> Array:
    """For each infection, so the ages that are bitten more count for more."""
    immunity = years_of_exposure(age) ** 2 * (exposure(y, p) / p.n50) ** 2
    weights = bites(age) / bites(age).sum(axis=0, keepdims=True)
    return p.symptoms * jnp.sum(weights / (1 + immunity), axis=0)


def patency(age: np.ndarray, y: Namespace, p: Namespace) -> Array:
    """A carrier's chance to be found, and to infect a mosquito, against that with no immunity."""
    immunity = (age / MEAN_AGE) ** 2 * years_of_exposure(age) * (exposure(y, p) / p.d50)
    return HIDDEN + (1 - HIDDEN) * jnp.mean(1 / (1 + immunity), axis=0)


@dataclass(frozen=True)
class People:
    """The equations for the bands with these inner `edges`."""

    edges: tuple[float, ...]

    @property
    def limits(self) -> np.ndarray:
        return np.transpose(bands(self.edges))

    def ageing(self) -> np.ndarray:
        """The daily rates from each band to the next that keep the ages exponential."""
        low, high = self.limits
        return np.diag(np.exp(-high / MEAN_AGE)[:-1] / share_of_people(low, high)[:-1] / LIFE, -1)

    def rates(self, t: Array, p: Namespace, env: Namespace) -> dict[str, Any]:
        """Drugs lower `susceptibility`, the share of liver infections that reach the blood."""
        return shared.rates(t, p, env) | {"susceptibility": np.ones(len(self.edges) + 1)}

    def infections(self, y: Namespace, p: Namespace, env: Namespace) -> tuple[Array, Array, Array]:
        """Relative biting, blood infections a day, and the chance of symptoms."""
        age = typical_ages(*self.limits)
        biting = bites(age).mean(axis=0) * relative_biting(p)[None]
        h = env.susceptibility[:, None] * biting * (y.L / p.latency)
        return biting, h, chance_of_symptoms(age, y, p)

    def patent(self, y: Namespace, p: Namespace) -> Array:
        return patency(typical_ages(*self.limits), y, p) * y.A_h

    def reported(self, y: Namespace, p: Namespace, env: Namespace) -> Array:
        """Illnesses, and other fevers in those whom a test finds."""
        _, h, ill = self.infections(y, p, env)
        fevers = ill * h * (y.S_h + y.A_h) + p.fever / 365 * p.detected * self.patent(y, p)
        older = share_within(self.edges, OLDER)[:, None]
        return p.reporting * (1 - older + older * p.older_reporting) * fevers

    def flows(self, t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Any]:
        biting, h, ill = self.infections(y, p, env)
        cured = p.treated * ill
        newborn = np.outer(np.arange(len(self.edges) + 1) == 0, SHARES)
        infectious = p.infectiousness * jnp.sum(biting * self.patent(y, p)) / p.N_h
        infection = env.exposure * (p.b * env.theta * y.I_v + p.imported)
        return {
            "infection": Infection(None, "L", infection),
            "release": Flow("L", None, y.L / p.latency),
            "learning": Flow(None, "H", 365 * y.L / p.latency / p.memory),
            "forgetting": Flow("H", None, y.H / p.memory),
            "untreated": Flow("S_h", "A_h", (1 - cured) * h * y.S_h),
            "treated": Flow("S_h", "P_h", cured * h * y.S_h),
            "treated_carrier": Flow("A_h", "P_h", cured * h * y.A_h),
            "recovery": Flow("A_h", "S_h", y.A_h / p.duration),
            "waning": Flow("P_h", "S_h", y.P_h / p.protection),
            "reported": Flow("A_h", "A_h", self.reported(y, p, env)),
            "birth": Flow(None, "S_h", newborn * p.N_h / LIFE),
            **{f"ageing_{X}": Movement(X, self.ageing()) for X in PEOPLE},
            **{f"death_{X}": Flow(X, None, y[X] / LIFE) for X in PEOPLE},
            **mosquitoes.flows(y, p, env, p.m, infectious),
        }

    def outputs(self, t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Array]:
        _, h, ill = self.infections(y, p, env)
        people = jnp.sum(y.S_h + y.A_h + y.P_h, axis=1)
        illnesses = 365 * jnp.sum(ill * h * (y.S_h + y.A_h), axis=1)
        surveyed = share_within(self.edges, SURVEYED)
        found = patency(typical_ages(*self.limits.clip(*SURVEYED)), y, p) * y.A_h
        return {
            "prevalence": p.detected * surveyed @ found.sum(axis=1) / (surveyed @ people),
            "eir": 365 * ADULT * p.transmission * env.theta * y.I_v,
            "incidence": illnesses.sum() / people.sum(),
            "prevalence_by_age": p.detected * self.patent(y, p).sum(axis=1) / people,
            "incidence_by_age": illnesses / people,
            "reported_by_age": 365 * self.reported(y, p, env).sum(axis=1) / people,
        }

    def initial(self, p: Namespace) -> dict[str, Any]:
        people = p.N_h * np.outer(share_of_people(*self.limits), SHARES)
        carrying = np.array([[0.02, 0.15, 0.55]])
        return {
            **{"S_h": people * (1 - carrying), "A_h": people * carrying, "P_h": 0 * people},
            **{"L": 0.025, "H": 0.8, "W": 0.0, "S_v": 4 * p.m, "E_v": 0.0, "I_v": 0.0},
        }
