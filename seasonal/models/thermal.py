"""Malaria with temperature-dependent mosquito traits.

System (2.1) of Djidjou-Demasse, Abiodun, Adeola and Botai, "A malaria transmission model with
seasonal mosquito life-history traits". People are counts. Mosquitoes are fractions, as in (2.3),
because their number in (2.1) overflows within a few years.
"""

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

PARAMETERS = {
    "alpha": Parameter(0.2, "", "mosquito contact rate per person", (0.001, 10)),
    "Lambda": Parameter(0.046, "people/day", "human recruitment", (1e-4, 1e3)),
    "gamma_h": Parameter(0.01, "1/day", "human recovery rate", (1e-3, 0.5)),
    "rho_h": Parameter(0.01, "1/day", "disease-induced mortality", (0, 1)),
    "r": Parameter(0.9, "", "share who recover with immunity", (0, 1)),
    "mu_h": Parameter(1 / 21900, "1/day", "natural human mortality", (1e-5, 1e-3)),
    "k_h": Parameter(1 / 730, "1/day", "loss of immunity", (1e-4, 0.1)),
    "sigma_h": Parameter(1 / 17, "1/day", "progression in people", (0.01, 0.5)),
    "sigma_v": Parameter(1 / 18, "1/day", "progression in mosquitoes", (0.01, 0.5)),
    "beta_1": Parameter(0.5, "", "infection of a person per infectious bite", (0.01, 1)),
    "competence_scale": Parameter(1.0, "", "1 as in the paper; 0.01 for a probability", (1e-3, 2)),
}

SET_1 = {"S_h": 400, "E_h": 300, "I_h": 200, "R_h": 100, "S_v": 0.5, "E_v": 0.3, "I_v": 0.2}
SET_2 = {"S_h": 720, "E_h": 50, "I_h": 30, "R_h": 200, "S_v": 0.94, "E_v": 0.04, "I_v": 0.02}
NKOMAZI = {"alpha": 0.15, "Lambda": 0.595, "gamma_h": 0.01, "rho_h": 0.007, "r": 0.99}
PRESETS: dict[str, dict[str, Any]] = {
    "set1": {},
    "set2": {"initial": SET_2},
    "nkomazi": {"params": NKOMAZI},
    "probability": {"params": {"competence_scale": 0.01}},
}

SKUKUZA = (27, 26, 25, 22, 19, 16, 16, 18, 21, 23, 24.5, 26)
"""Monthly normals in °C: second-hand South African Weather Service figures, (max + min)/2."""

NOTES = (
    "In `thermal`, births are the mosquitoes' only loss. R0 therefore rises as births fall, is "
    "unbounded at constant temperatures below about 15.3 °C or above 33.7 °C, and can fall with "
    "warming. Do not read it as climate suitability.",
    "As in the paper, vector competence enters as a percentage. The preset 'probability' divides "
    "it by 100, which makes R0 ten times smaller.",
)
REFUSALS = {
    "adult_mortality": "mosquito deaths cancel out of its equations, so it would do nothing",
    "emergence": "births are its mosquitoes' only loss, so fewer of them would raise R0",
}


def rates(t: Array, p: Namespace, env: Namespace) -> dict[str, ArrayLike]:
    T = env.temperature
    return {
        "theta": traits.biting_rate(T),
        "beta_2": p.competence_scale * traits.competence_percent(T) / p.beta_1,
        "b_v": traits.mosquito_births(T),
    }


def flows(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    N_h = y.S_h + y.E_h + y.I_h + y.R_h
    bites = p.alpha * env.theta
    return {
        "recruitment": Flow(None, "S_h", p.Lambda),
        "infection": Infection("S_h", "E_h", bites * p.beta_1 * y.I_v * y.S_h),
        "onset": Flow("E_h", "I_h", p.sigma_h * y.E_h),
        "recovery": Flow("I_h", "R_h", p.r * p.gamma_h * y.I_h),
        "recovery_without_immunity": Flow("I_h", "S_h", (1 - p.r) * p.gamma_h * y.I_h),
        "waning": Flow("R_h", "S_h", p.k_h * y.R_h),
        "malaria_death": Flow("I_h", None, p.rho_h * y.I_h),
        **{f"death_{X}": Flow(X, None, p.mu_h * y[X]) for X in ("S_h", "E_h", "I_h", "R_h")},
        "vector_infection": Infection("S_v", "E_v", bites * env.beta_2 * y.I_h / N_h * y.S_v),
        "incubation": Flow("E_v", "I_v", p.sigma_v * y.E_v),
        # In fractions, births dilute every class alike, and deaths cancel out.
        "vector_birth": Flow(None, "S_v", env.b_v),
        **{f"dilution_{X}": Flow(X, None, env.b_v * y[X]) for X in ("S_v", "E_v", "I_v")},
    }


def disease_free(p: Namespace) -> dict[str, ArrayLike]:
    return {"S_h": p.Lambda / p.mu_h, "S_v": 1.0}


def thermal(preset: Literal["set1", "set2", "nkomazi", "probability"] = "set1") -> Model:
    """The temperature-driven model of Djidjou-Demasse et al.

    Args:
        preset: "set1" or "set2" (the paper's two starts), "nkomazi" (its estimates) or
            "probability" (competence divided by 100).

    Returns:
        A `Model` whose default climate, monthly normals for Skukuza, is a stand-in for the paper's
        Nkomazi series, which is not available.

    Example:
        >>> import seasonal as sn
        >>> sn.models.thermal().params["alpha"]
        0.2
    """
    if preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    stand_in = "The climate is a stand-in for Nkomazi: monthly normals for nearby Skukuza."
    model = Model(
        flows,
        initial=SET_1,
        infected=("E_h", "I_h", "E_v", "I_v"),
        params=PARAMETERS,
        rates=rates,
        disease_free=disease_free,
        climate=Climate(Climate.monthly(temperature=SKUKUZA).signal, notes=(stand_in,)),
        cases="onset",
        prevalence="I_h",
        people=("S_h", "E_h", "I_h", "R_h"),
        free=("alpha", "Lambda", "gamma_h", "rho_h", "r"),
        levers={"biting": "theta", "infection": "infection", "recovery": "gamma_h"},
        refusals=REFUSALS,
        name="thermal",
        notes=NOTES[:1] if preset == "probability" else NOTES,
    )
    return model.replace(**PRESETS[preset])
