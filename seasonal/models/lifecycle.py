"""Malaria with protected people and the mosquito's eggs, larvae and pupae.

Equations (1)–(10) of Gebremichael and Mekonnen, "Impact of climatic factors and intervention
strategies on the dynamics of malaria in Ethiopia", with the climate curves (24)–(30).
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

PEOPLE = ("S_h", "P_h", "E_h", "I_h", "R_h")
STATES = (*PEOPLE, "E", "L", "P", "S_v", "I_v")
STAGES = {"e": "eggs", "l": "larvae", "p": "pupae"}

# Table 6, high-risk column.
PARAMETERS = {
    "Lambda": Parameter(321, "people/day", "human recruitment", (1e-2, 1e6)),
    "gamma": Parameter(0.32, "", "share of recruits who are protected", (0, 1)),
    "g": Parameter(0.00088, "1/day", "uptake of protection", (0, 0.5)),
    "f": Parameter(0.002, "1/day", "loss of protection", (1e-6, 0.5)),
    "C_vh": Parameter(0.04, "", "infection of a person per infectious bite", (1e-4, 1)),
    "C_hv": Parameter(0.83, "", "infection of a mosquito per bite on I_h", (1e-4, 1)),
    "C_hv_tilde": Parameter(0.083, "", "infection of a mosquito per bite on R_h", (0, 1)),
    "eta": Parameter(0.0714, "1/day", "progression in people", (0.01, 0.5)),
    "tau": Parameter(0.0015, "1/day", "natural recovery rate", (1e-4, 0.5)),
    "alpha": Parameter(0.001, "1/day", "recovery through treatment", (1e-5, 0.5)),
    "delta": Parameter(0.00078, "1/day", "loss of immunity", (1e-5, 0.1)),
    "phi": Parameter(0.68, "", "share who lose immunity and are unprotected", (0, 1)),
    "mu_h": Parameter(0.000043, "1/day", "natural human mortality", (1e-6, 1e-3)),
    "mu_d": Parameter(0.000006, "1/day", "disease-induced mortality", (0, 0.1)),
    "K_E": Parameter(1e7, "eggs", "carrying capacity for eggs", (1e3, 1e11)),
    "K_L": Parameter(2e6, "larvae", "carrying capacity for larvae", (1e3, 1e10)),
}
TABLE = {
    "epsilon": Parameter(0.3, "1/day", "biting rate", (0.005, 2)),
    "mu_v": Parameter(0.0444, "1/day", "adult mosquito mortality", (0.005, 1)),
    "b": Parameter(172, "1/day", "eggs laid per adult", (0.1, 500)),
    "xi_e": Parameter(0.2338, "1/day", "hatching of eggs", (0.001, 2)),
    "xi_l": Parameter(0.1606, "1/day", "pupation of larvae", (0.001, 2)),
    "xi_p": Parameter(0.2274, "1/day", "emergence from pupae", (0.001, 2)),
    "mu_e": Parameter(0.3326, "1/day", "mortality of eggs", (0.01, 50)),
    "mu_l": Parameter(0.4996, "1/day", "mortality of larvae", (0.01, 50)),
    "mu_p": Parameter(0.2378, "1/day", "mortality of pupae", (0.01, 50)),
}


def _each(
    name: str, values: dict[str, float], unit: str, text: str, range: tuple[float, float]
) -> dict[str, Parameter]:
    """One row of Table 5, with a parameter for each stage."""
    whose = {"b": "egg laying", **STAGES}
    return {
        name.format(j): Parameter(value, unit, f"{whose[j]}: {text}", range)
        for j, value in values.items()
    }


# Table 5. The two scales are ours: they let a fit move the curves (24) and (25).
CURVES = {
    "epsilon_scale": Parameter(1.0, "", "multiplies the biting rate", (0.01, 10)),
    "mu_v_scale": Parameter(1.0, "", "multiplies adult mosquito mortality", (0.1, 20)),
    "alpha_b": Parameter(200, "1/day", "egg laying: highest rate", (0.1, 500)),
    **_each("alpha_{}", {"e": 0.5, "l": 0.35, "p": 0.5}, "1/day", "highest rate", (0.001, 2)),
    **_each("T_{}", dict.fromkeys("belp", 22), "°C", "best temperature", (10, 35)),
    **_each(
        "a_{}",
        {"b": 0.015, "e": 0.011, "l": 0.013, "p": 0.014},
        "1/°C²",
        "narrowness in temperature",
        (1e-4, 0.2),
    ),
    **_each("R_{}", {"b": 10, "e": 15, "l": 15, "p": 15}, "mm/day", "best rainfall", (0, 50)),
    **_each("r_{}", dict.fromkeys("belp", 0.05), "(day/mm)²", "narrowness in rain", (1e-4, 1)),
    **_each("s_{}", {"b": 1.2, "e": 1.5, "l": 1.5, "p": 1.5}, "", "shape in rain", (0.01, 100)),
    **_each("T_{}_star", dict.fromkeys("elp", 20), "°C", "safest temperature", (10, 35)),
    **_each(
        "c_{}",
        {"e": 0.001, "l": 0.0025, "p": 0.001},
        "1/(day·°C²)",
        "rise of mortality away from it",
        (1e-5, 0.1),
    ),
    **_each("d_{}", {"e": 0.15, "l": 0.2, "p": 0.15}, "1/day", "least mortality", (0.01, 20)),
    **_each("e_{}", {"e": 0.98, "l": 1.1, "p": 1.1}, "", "extra mortality in rain", (0, 10)),
}

STARTS = {
    "high_risk": (1109180, 1124244, 258650, 962540, 58650, 1.5e6, 2.5e5, 7e4, 2e5, 2e4),
    "low_risk": (38020996, 19294812, 820709, 1339060, 420709, 1e7, 1e6, 4e5, 2e6, 3e5),
}
WEATHER = {"high_risk": (25.04, 10.67), "low_risk": (21.6, 14.0)}  # °C and mm/day
LOW_RISK = {
    **{"Lambda": 5410, "eta": 0.0625, "tau": 0.002, "alpha": 0.0015, "delta": 0.0014},
    **{"C_hv": 0.48, "C_hv_tilde": 0.048, "K_E": 1e8, "K_L": 2.4e7},
    **{"epsilon": 0.2, "mu_v": 0.0605, "b": 120},
    **{"xi_e": 0.4842, "xi_l": 0.3388, "xi_p": 0.4797},
    **{"mu_e": 0.2921, "mu_l": 0.3952, "mu_p": 0.1964},
}

PROTECTION = (
    "In `lifecycle`, R0 includes the effect of protection: it is the paper's R_eff. Set g and "
    "gamma to 0 for the paper's R0."
)
CURVE_NOTES = (
    "The rainfall curves of `lifecycle` peak at 10–15 mm/day and are almost 0 below 3 or above 27. "
    "Under many real climates its mosquitoes die out, and R0 is then 0.",
    "The paper's climate curves do not give all of its tabulated rates, so R0 differs from that "
    'with rates="table" even at the paper\'s own temperature and rainfall.',
)
NO_CLIMATE = (
    'With rates="table", `lifecycle` has fixed rates and cannot follow a climate. Use '
    'rates="climate", or give no climate.'
)


def table_rates(t: Array, p: Namespace, env: Namespace) -> dict[str, ArrayLike]:
    return {name: p[name] for name in TABLE}


def climate_rates(t: Array, p: Namespace, env: Namespace) -> dict[str, ArrayLike]:
    T, R = env.temperature, env.rainfall

    def development(j: str) -> Array:  # (26) and (27)
        warmth = jnp.exp(-p[f"a_{j}"] * (T - p[f"T_{j}"]) ** 2)
        wetness, s = jnp.exp(-p[f"r_{j}"] * (R - p[f"R_{j}"]) ** 2), p[f"s_{j}"]
        return p[f"alpha_{j}"] * warmth * (1 + s) * wetness / (wetness + s)

    def mortality(j: str) -> Array:  # (28)
        dry = p[f"c_{j}"] * (T - p[f"T_{j}_star"]) ** 2 + p[f"d_{j}"]
        return dry * (1 + p[f"e_{j}"] * R / (1 + R))

    return {
        "epsilon": p.epsilon_scale * traits.biting_rate(T),
        "mu_v": p.mu_v_scale * (0.0005 * (T - 28) ** 2 + 0.04),
        "b": development("b"),
        **{f"xi_{j}": development(j) for j in STAGES},
        **{f"mu_{j}": mortality(j) for j in STAGES},
    }


def flows(t: Array, y: Namespace, p: Namespace, env: Namespace) -> dict[str, Flow]:
    N_h, N_v = y.S_h + y.P_h + y.E_h + y.I_h + y.R_h, y.S_v + y.I_v
    beta_h = env.epsilon * p.C_vh * y.I_v / N_h
    beta_v = env.epsilon * (p.C_hv * y.I_h + p.C_hv_tilde * y.R_h) / N_h
    return {
        "recruitment": Flow(None, "S_h", (1 - p.gamma) * p.Lambda),
        "protected_recruitment": Flow(None, "P_h", p.gamma * p.Lambda),
        "protection": Flow("S_h", "P_h", p.g * y.S_h),
        "loss_of_protection": Flow("P_h", "S_h", p.f * y.P_h),
        "infection": Infection("S_h", "E_h", beta_h * y.S_h),
        "onset": Flow("E_h", "I_h", p.eta * y.E_h),
        "recovery": Flow("I_h", "R_h", (p.alpha + p.tau) * y.I_h),
        "waning": Flow("R_h", "S_h", p.phi * p.delta * y.R_h),
        "protected_waning": Flow("R_h", "P_h", (1 - p.phi) * p.delta * y.R_h),
        "malaria_death": Flow("I_h", None, p.mu_d * y.I_h),
        **{f"death_{X}": Flow(X, None, p.mu_h * y[X]) for X in PEOPLE},
        "egg_laying": Flow(None, "E", env.b * (1 - y.E / p.K_E) * N_v),
        # Equation (7) gains ξ_e·(1 − L/K_L)·E: all that hatch, less those lost to crowding.
        "hatching": Flow("E", "L", env.xi_e * y.E),
        "crowding": Flow("L", None, env.xi_e * y.E * y.L / p.K_L),
        "pupation": Flow("L", "P", env.xi_l * y.L),
        "emergence": Flow("P", "S_v", env.xi_p * y.P),
        "egg_death": Flow("E", None, env.mu_e * y.E),
        "larval_death": Flow("L", None, env.mu_l * y.L),
        "pupal_death": Flow("P", None, env.mu_p * y.P),
        "vector_infection": Infection("S_v", "I_v", beta_v * y.S_v),
        **{f"death_{X}": Flow(X, None, env.mu_v * y[X]) for X in ("S_v", "I_v")},
    }


def lifecycle(
    preset: Literal["high_risk", "low_risk"] = "high_risk",
    rates: Literal["table", "climate"] = "table",
) -> Model:
    """The Ethiopian model of Gebremichael and Mekonnen, with aquatic stages and protection.

    Args:
        preset: "high_risk" or "low_risk", the two columns of the paper's Table 6.
        rates: "table" takes the nine mosquito rates from that table, as parameters. "climate"
            takes them from the paper's curves, by default at the preset's mean weather.

    Returns:
        A `Model` with the preset's parameters and starting values.

    Example:
        >>> import seasonal as sn
        >>> round(float(sn.r0(sn.models.lifecycle("high_risk"))), 4)
        2.6818
    """
    if preset not in STARTS:
        raise unknown("preset", preset, STARTS)
    if rates not in ("table", "climate"):
        raise unknown("rates", rates, ("table", "climate"))
    fixed = rates == "table"
    model = Model(
        flows,
        initial=dict(zip(STATES, STARTS[preset], strict=True)),
        infected=("E_h", "I_h", "R_h", "I_v"),  # recovered people still infect mosquitoes
        params=PARAMETERS | (TABLE if fixed else CURVES),
        rates=table_rates if fixed else climate_rates,
        climate=None if fixed else Climate.constant(*WEATHER[preset]),
        no_climate=NO_CLIMATE if fixed else "",
        cases="onset",
        prevalence="I_h",
        people=PEOPLE,
        free=("C_vh", "alpha", "delta"),
        levers={
            "biting": "epsilon",
            "adult_mortality": "mu_v",
            "larval_mortality": "mu_l",
            "infection": "infection",
            "recovery": "recovery",
        },
        name="lifecycle",
        notes=(PROTECTION,) if fixed else (PROTECTION, *CURVE_NOTES),
    )
    if preset == "high_risk":
        return model
    return model.replace(params={k: v for k, v in LOW_RISK.items() if k in model.params})
