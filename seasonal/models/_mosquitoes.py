"""Standing water and adult mosquitoes per person, as `field` and `endemic` share them."""

from typing import Any

from jax.typing import ArrayLike

from seasonal import traits
from seasonal._core.names import Namespace
from seasonal.flows import Flow, Infection

VECTORS = ("S_v", "E_v", "I_v")
INDIVIDUALS = dict.fromkeys(VECTORS, "N_h")
LEVERS = {
    "biting": "theta",
    "adult_mortality": "mu_v",
    "emergence": "emergence",
    "infection": "exposure",
    "recovery": "recovery",
}


def rates(p: Namespace, env: Namespace, T: ArrayLike) -> dict[str, Any]:
    return {
        "theta": traits.biting_rate(T),
        "competence": traits.competence_percent(T) / 100,
        "sigma_v": traits.parasite_development(T),
        "mu_v": traits.mortality(traits.adult_survival(T)),
        "exposure": p.transmission,
        **({"rain": env.rainfall} if "rainfall" in env else {}),
    }


def flows(
    y: Namespace, p: Namespace, env: Namespace, births: ArrayLike, infectious: ArrayLike
) -> dict[str, Flow]:
    """`births` are those of a full habitat. A bite takes up parasites with chance `infectious`."""
    rain = env.rain if "rain" in env else 0.0
    habitat = p.floor + y.W / (p.half + y.W) if "rain" in env else 1.0
    return {
        "rain": Flow(None, "W", rain / p.drying),
        "evaporation": Flow("W", None, y.W / p.drying),
        "emergence": Flow(None, "S_v", births * habitat),
        "vector_infection": Infection(
            "S_v", "E_v", env.theta * env.competence * infectious * y.S_v
        ),
        "incubation": Flow("E_v", "I_v", env.sigma_v * y.E_v),
        **{f"death_{X}": Flow(X, None, env.mu_v * y[X]) for X in VECTORS},
    }
