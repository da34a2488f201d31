"""Malaria in which transmission to people may grow with the number of mosquitoes.

System (1) of Singh, Ali, Jain and Raina, "Mathematical model for malaria with mosquito-dependent
coefficient for human population with exposed class". The yearly wave in the mosquitoes'
recruitment is our addition, and is off by default.
"""

from typing import Literal

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from seasonal._core.names import Namespace
from seasonal.errors import unknown
from seasonal.flows import Flow, Infection
from seasonal.model import Model
from seasonal.parameters import Parameter

PEOPLE, MOSQUITOES = ("S_h", "E_h", "I_h", "R_h"), ("S_v", "E_v", "I_v")
PER_MOSQUITO, PER_PERSON = "1/(mosquito·day)", "1/(person·day)"

CONSTANT = {
    "beta_1": Parameter(2.9e-7, PER_MOSQUITO, "transmission from E_v to people", (1e-11, 1)),
}
DEPENDENT = {
    "b_0": Parameter(1.2e-4, PER_MOSQUITO, "transmission from E_v when they are few", (1e-11, 1)),
    "b_1": Parameter(6e-8, "1/(mosquito²·day)", "its rise with each mosquito", (1e-16, 1)),
}
PARAMETERS = {
    "beta_2": Parameter(2.1e-7, PER_MOSQUITO, "transmission from I_v to people", (1e-11, 1)),
    "beta_3": Parameter(1.5e-7, PER_PERSON, "transmission from E_h to mosquitoes", (1e-11, 1)),
    "beta_4": Parameter(9e-8, PER_PERSON, "transmission from I_h to mosquitoes", (1e-11, 1)),
    "Lambda_1": Parameter(0.00012, "people/day", "human births", (1e-6, 1e4)),
    "A": Parameter(12, "people/day", "immigration", (1e-3, 1e4)),
    "d_1": Parameter(0.00012, "1/day", "human mortality", (1e-5, 1e-3)),
    "gamma_h": Parameter(0.012, "1/day", "progression in people", (1e-3, 0.5)),
    "xi": Parameter(0.0085, "1/day", "human recovery rate", (1e-3, 0.5)),
    "delta": Parameter(0.00146, "1/day", "loss of immunity", (1e-5, 0.1)),
    "Lambda_2": Parameter(0.0085, "mosquitoes/day", "mean mosquito recruitment", (1e-4, 1e6)),
    "d_2": Parameter(0.0085, "1/day", "mosquito mortality", (1e-3, 1)),
    "gamma_v": Parameter(0.015, "1/day", "progression in mosquitoes", (1e-3, 0.5)),
    "a": Parameter(0.0, "", "relative size of the yearly wave in recruitment", (0, 1)),
    "peak": Parameter(0.0, "day", "day of the year on which recruitment peaks", (-365, 365)),
}
CASE_2 = {"beta_3": 2.4e-5, "Lambda_2": 0.00085, "delta": 0.000146, "xi": 0.012, "A": 10}

# The paper gives the totals N_h = 20,000 and N_v = 963,400 in place of the susceptibles.
START = {
    **{"S_h": 15109, "E_h": 500, "I_h": 4181.8, "R_h": 209.2},
    **{"S_v": 919400, "E_v": 14000, "I_v": 30000},
}

NOTES = (
    "In `density`, the paper's Lambda_2 sustains at most one mosquito, against 963,400 at the "
    "start. Its R0 is below 1, and its outbreak is a transient. Lambda_2 = 8188.9 sustains them.",
    "`density` reads no weather. Its seasons are our addition: mosquito recruitment is multiplied "
    "by 1 + a·cos(2π(t − peak)/365), with a = 0 by default.",
)


def rates(t: Array, p: Namespace, env: Namespace) -> dict[str, ArrayLike]:
    season = 1 + p.a * jnp.cos(2 * jnp.pi * (t - p.peak) / 365)
    return {"Lambda_2": p.Lambda_2 * season, "d_2": p.d_2}


def _flows(beta_1: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    return {
        "recruitment": Flow(None, "S_h", p.Lambda_1 + p.A),
        "infection": Infection("S_h", "E_h", (beta_1 * y.E_v + p.beta_2 * y.I_v) * y.S_h),
        "onset": Flow("E_h", "I_h", p.gamma_h * y.E_h),
        "recovery": Flow("I_h", "R_h", p.xi * y.I_h),
        "waning": Flow("R_h", "S_h", p.delta * y.R_h),
        **{f"death_{X}": Flow(X, None, p.d_1 * y[X]) for X in PEOPLE},
        "emergence": Flow(None, "S_v", env.Lambda_2),
        "vector_infection": Infection("S_v", "E_v", (p.beta_3 * y.E_h + p.beta_4 * y.I_h) * y.S_v),
        "incubation": Flow("E_v", "I_v", p.gamma_v * y.E_v),
        **{f"death_{X}": Flow(X, None, env.d_2 * y[X]) for X in MOSQUITOES},
    }


def constant_flows(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    return _flows(p.beta_1, y, p, env)


def dependent_flows(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    return _flows(p.b_0 + p.b_1 * (y.S_v + y.E_v + y.I_v), y, p, env)


def density(preset: Literal["constant", "dependent"] = "constant") -> Model:
    """The model of Singh et al., in which exposed people and mosquitoes also transmit.

    Args:
        preset: "constant" (the paper's case 1, with a parameter `beta_1`) or "dependent" (case 2,
            where β1 = `b_0` + `b_1`·N_v).

    Returns:
        A `Model` with the preset's equations and parameters.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.r0(sn.models.density(), {"Lambda_2": 8188.9})), 3)
        7.843
    """
    if preset not in ("constant", "dependent"):
        raise unknown("preset", preset, ("constant", "dependent"))
    constant = preset == "constant"
    model = Model(
        constant_flows if constant else dependent_flows,
        initial=START,
        infected=("E_h", "I_h", "E_v", "I_v"),
        params=(CONSTANT if constant else DEPENDENT) | PARAMETERS,
        rates=rates,
        cases="onset",
        prevalence="I_h",
        people=PEOPLE,
        free=("Lambda_2", "a", "peak"),
        levers={
            "biting": ("infection", "vector_infection"),  # each is proportional to the biting rate
            "adult_mortality": "d_2",
            "emergence": "emergence",
            "infection": "infection",
            "recovery": "recovery",
        },
        name="density",
        notes=NOTES,
    )
    return model if constant else model.replace(params=CASE_2)
