"""Our model for real surveillance data, built from the papers' parts.

People are SEIRS. Adult mosquitoes per person emerge with warmth and standing water, and die at a
rate set by temperature. Fits add a drift and a seasonal term to `transmission`.
"""

from itertools import pairwise
from typing import Any, Literal

from jax import Array
from jax.typing import ArrayLike

from seasonal import traits
from seasonal._core.names import Namespace
from seasonal.climate import Climate
from seasonal.errors import unknown
from seasonal.flows import Flow, Infection
from seasonal.model import Model
from seasonal.parameters import Parameter

from . import _mosquitoes as mosquitoes

PARAMETERS = {
    "m": Parameter(0.05, "mosquitoes/person", "scale of mosquito emergence", (1e-3, 100)),
    "transmission": Parameter(1.0, "", "multiplies the force of infection on people", (0.01, 100)),
    "imported": Parameter(1e-6, "1/day", "force of infection from outside", (1e-8, 2e-5)),
    "sigma_h": Parameter(1 / 14, "1/day", "onset of illness", (1 / 30, 1 / 7)),
    "gamma_h": Parameter(1 / 30, "1/day", "end of infectiousness", (1 / 200, 1 / 5)),
    "k_h": Parameter(1 / 180, "1/day", "loss of immunity", (1 / 1800, 1 / 20)),
    "mu_h": Parameter(1 / 12000, "1/day", "turnover of people by birth", (1e-5, 1e-3)),
    "N_h": Parameter(1e5, "people", "modelled population; data's own replaces it", (1, 1e10)),
    "drying": Parameter(30.0, "days", "time for standing water to dry", (3, 150)),
    "half": Parameter(3.0, "mm/day", "smoothed rain that fills half the habitat", (0.1, 50)),
    "floor": Parameter(0.2, "", "permanent habitat, against that from rain", (0.01, 10)),
}
LATENCY = {
    "p_long": Parameter(0.5, "", "share of infections with a long latency", (0, 1)),
    "latency": Parameter(300.0, "days", "mean of the long latency", (120, 540)),
}
PRESETS = ("falciparum", "vivax")

PEOPLE = ("S_h", "E_h", "I_h", "R_h")
LATENT = ("L1_h", "L2_h", "L3_h", "L4_h")  # a chain, so that the latency clusters about its mean
REFUGE = 1e-3
"""Births per day that no weather stops, so that some mosquitoes outlast a winter."""


def rates(t: Array, p: Namespace, env: Namespace) -> dict[str, Any]:
    T = env.temperature
    return {**mosquitoes.rates(p, env, T), "b_v": traits.mosquito_births(T) + REFUGE}


def flows(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    force = env.exposure * (env.theta * y.I_v + p.imported)
    return {
        "birth": Flow(None, "S_h", p.mu_h * p.N_h),
        "infection": Infection("S_h", "E_h", force * y.S_h),
        "onset": Flow("E_h", "I_h", p.sigma_h * y.E_h),
        "recovery": Flow("I_h", "R_h", p.gamma_h * y.I_h),
        "waning": Flow("R_h", "S_h", p.k_h * y.R_h),
        **{f"death_{X}": Flow(X, None, p.mu_h * y[X]) for X in PEOPLE},
        **mosquitoes.flows(y, p, env, p.m * env.b_v, y.I_h / p.N_h),
    }


def vivax_flows(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    common = flows(t, y, p, env)
    infections, pace = common["infection"].rate, len(LATENT) / p.latency
    return {
        **common,
        "infection": Infection("S_h", "E_h", (1 - p.p_long) * infections),
        "latent_infection": Infection("S_h", LATENT[0], p.p_long * infections),
        **{f"waking_{X}": Flow(X, Y, pace * y[X]) for X, Y in pairwise((*LATENT, "E_h"))},
        **{f"death_{X}": Flow(X, None, p.mu_h * y[X]) for X in LATENT},
    }


def initial(p: Namespace) -> dict[str, ArrayLike]:
    people = {"S_h": 0.98 * p.N_h, "E_h": 0.01 * p.N_h, "I_h": 0.01 * p.N_h, "R_h": 0.0}
    latent = dict.fromkeys(LATENT if "latency" in p else (), 0.0)
    return {**people, **latent, "W": 0.0, "S_v": p.m, "E_v": 0.0, "I_v": 0.0}


def field(preset: Literal["falciparum", "vivax"] = "falciparum") -> Model:
    """The default model for fits. Rainfall is optional.

    Args:
        preset: "falciparum", or "vivax", which sends a share of infections through a long latent
            stage.

    Returns:
        A `Model` whose default climate is a constant 25 °C with 3 mm of rain a day.

    Example:
        >>> import seasonal as sn
        >>> "L1_h" in sn.models.field("vivax").states
        True
    """
    if preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    latent, extra = (LATENT, LATENCY) if preset == "vivax" else ((), {})
    free = ("m", "imported", "gamma_h", "k_h", "drying", "half", "floor", *extra)
    return Model(
        vivax_flows if latent else flows,
        initial=initial,
        infected=("E_h", "I_h", *latent, "E_v", "I_v"),
        params={**PARAMETERS, **extra},
        rates=rates,
        imports="imported",
        climate=Climate.constant(temperature=25, rainfall=3),
        cases="onset",
        prevalence="I_h",
        people=(*PEOPLE, *latent),
        vectors=mosquitoes.VECTORS,
        continuous="W",
        individuals=mosquitoes.INDIVIDUALS,
        free=(*free, "transmission_season", "transmission_drift"),
        levers=mosquitoes.LEVERS,
        name="field",
    )
