"""Malaria with infected immigrants and an aquatic mosquito stage.

System (3) of a paper on a host–vector model with an inflow of infected immigrants, whose mosquito
rates follow temperature and rainfall.
"""

from typing import Literal

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from seasonal import traits
from seasonal._core.names import Namespace
from seasonal.climate import Climate
from seasonal.errors import unknown
from seasonal.flows import Flow, Infection
from seasonal.model import Model
from seasonal.parameters import Parameter

PEOPLE = ("S_H", "E_H", "I_H", "R_H")

PARAMETERS = {
    "Lambda_H": Parameter(0.03, "people/day", "human births", (1e-4, 1e3)),
    "A_H": Parameter(0.001, "people/day", "immigration", (0, 1e3)),
    # Each range ends at a half, so that no fit makes p + q exceed 1.
    "p": Parameter(0.2, "", "share of immigrants who are exposed", (0, 0.5)),
    "q": Parameter(0.2, "", "share of immigrants who are infectious", (0, 0.5)),
    "mu_H": Parameter(1 / 21900, "1/day", "natural human mortality", (1e-5, 1e-3)),
    "beta_H": Parameter(0.00021, "1/(mosquito·day)", "transmission to people", (1e-13, 1e-2)),
    "beta_V": Parameter(0.00021, "1/(person·day)", "transmission to mosquitoes", (1e-13, 1e-2)),
    "sigma": Parameter(1 / (20 * 365), "1/day", "loss of immunity", (1e-5, 0.1)),
    "rho": Parameter(1 / 20, "1/day", "progression in people", (0.01, 0.5)),
    "nu": Parameter(1 / 30, "1/day", "human recovery rate", (1e-3, 0.5)),
    "delta": Parameter(0.001, "1/day", "disease-induced mortality", (0, 0.1)),
    "K": Parameter(1e6, "mosquitoes", "carrying capacity of the aquatic stage", (0.1, 1e9)),
    "m_1": Parameter(0.9, "", "highest daily survival of eggs", (1e-4, 1)),
    "m_2": Parameter(0.25, "", "highest daily survival of larvae", (1e-4, 1)),
    "m_3": Parameter(0.75, "", "highest daily survival of pupae", (1e-4, 1)),
}

START = {"S_H": 5000, "E_H": 200, "I_H": 500, "R_H": 0, "M_A": 2000, "S_V": 3000, "I_V": 100}
PRESETS = {  # the four cases of the paper's figure 3
    "baseline": {"p": 0.2, "q": 0.2},
    "no_imports": {"p": 0.0, "q": 0.0},
    "more_exposed": {"p": 0.4, "q": 0.2},
    "more_infectious": {"p": 0.2, "q": 0.4},
}

NOTES = (
    "While infected immigrants arrive (p + q > 0), `migration` has no disease-free state. Its R0 "
    "is that of local transmission, at p = q = 0.",
    "The survival maxima m_1, m_2 and m_3 are those of other public implementations of the same "
    "curves, and have not been checked against the paper.",
    "Transmission in `migration` is by mass action. The paper's values give 39 million mosquitoes "
    "for some 600 people and an R0 near 650, so rescale beta_H, beta_V or K for a real place.",
)


def rates(t: Array, p: Namespace, env: Namespace) -> dict[str, ArrayLike]:
    T, R = env.temperature, env.rainfall
    L = traits.eggs_per_day(T)
    mu_V = traits.mortality(traits.adult_survival(T))
    wetness = jnp.maximum(4 * R * (50 - R) / 50**2, 0.0)
    survival = p.m_1 * p.m_2 * p.m_3 * wetness**3 * jnp.exp(0.06737 - 0.00554 * T)
    return {
        "L": L,
        "lambda": L / mu_V * survival * traits.quadratic(T, -0.00094, 0.049, -0.552),
        "mu_A": traits.quadratic(T, 0.0025, -0.094, 1.0257),
        "mu_V": mu_V,
    }


def flows(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    return {
        "recruitment": Flow(None, "S_H", p.Lambda_H),
        "immigration": Flow(None, "S_H", (1 - (p.p + p.q)) * p.A_H),
        "exposed_immigration": Flow(None, "E_H", p.p * p.A_H),
        "infectious_immigration": Flow(None, "I_H", p.q * p.A_H),
        "infection": Infection("S_H", "E_H", p.beta_H * y.S_H * y.I_V),
        "onset": Flow("E_H", "I_H", p.rho * y.E_H),
        "recovery": Flow("I_H", "R_H", p.nu * y.I_H),
        "waning": Flow("R_H", "S_H", p.sigma * y.R_H),
        "malaria_death": Flow("I_H", None, p.delta * y.I_H),
        **{f"death_{X}": Flow(X, None, p.mu_H * y[X]) for X in PEOPLE},
        "egg_laying": Flow(None, "M_A", env.L * (1 - y.M_A / p.K) * (y.S_V + y.I_V)),
        "aquatic_death": Flow("M_A", None, env.mu_A * y.M_A),
        "emergence": Flow("M_A", "S_V", env["lambda"] * y.M_A),
        "vector_infection": Infection("S_V", "I_V", p.beta_V * y.S_V * y.I_H),
        **{f"death_{X}": Flow(X, None, env.mu_V * y[X]) for X in ("S_V", "I_V")},
    }


def migration(
    preset: Literal["baseline", "no_imports", "more_exposed", "more_infectious"] = "baseline",
) -> Model:
    """The model with infected immigrants, by default at 25 °C and 30 mm/day.

    Args:
        preset: sets the shares (p, q) of immigrants who are exposed and infectious: "baseline"
            (0.2, 0.2), "no_imports" (0, 0), "more_exposed" (0.4, 0.2) or "more_infectious" (0.2,
            0.4).

    Returns:
        A `Model` with the preset's parameters.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.r0(sn.models.migration("no_imports"))), 2)
        649.43
    """
    if preset not in PRESETS:
        raise unknown("preset", preset, PRESETS)
    model = Model(
        flows,
        initial=START,
        infected=("E_H", "I_H", "I_V"),
        params=PARAMETERS,
        rates=rates,
        imports=("p", "q"),
        climate=Climate.constant(temperature=25, rainfall=30),
        cases="onset",
        prevalence="I_H",
        people=PEOPLE,
        free=("beta_H", "Lambda_H", "sigma"),
        levers={
            "biting": ("beta_H", "beta_V"),  # each is proportional to the biting rate
            "adult_mortality": "mu_V",
            "larval_mortality": "mu_A",
            "infection": "infection",
            "recovery": "recovery",
        },
        name="migration",
        notes=NOTES,
    )
    return model.replace(params=PRESETS[preset])
