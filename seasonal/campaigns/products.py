"""Nets, sprays and drugs with published figures, and the equations through which they act.

The figures are as Imperial College's malariasimulation, site and netz packages hold them (MIT
licence), which cite the papers named here. Times are in days.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from seasonal.errors import InputError, unknown
from seasonal.parameters import Parameter, Prior
from seasonal.tables.names import key


class Net(NamedTuple):
    """Sherrard-Smith et al. (2022). The chances that a new net kills and repels a mosquito."""

    killing: ArrayLike
    repelling: ArrayLike
    life: ArrayLike  # the mean life of its insecticide, in years


class Spray(NamedTuple):
    """Sherrard-Smith et al. (2018). Each chance is logistic(θ + γ t), and is given as (θ, γ)."""

    killing: Any
    feeding: Any
    deterrence: Any


class Drug(NamedTuple):
    """Its protection fades as exp(−(t / scale)^shape)."""

    cure: ArrayLike
    shape: ArrayLike
    scale: ArrayLike


Product = Net | Spray | Drug

RESISTANCES = (0.0, 0.4, 0.6, 0.8, 1.0)
USUAL_RESISTANCE = 0.6
# fmt: off
NETS = {
    "pyrethroid": ((0.341, 0.637, 3.81), (0.301, 0.668, 3.45), (0.271, 0.689, 3.23),
                   (0.222, 0.721, 2.96), (0.0, 0.746, 2.45)),
    "pbo": ((0.496, 0.500, 3.81), (0.458, 0.535, 3.25), (0.423, 0.567, 2.82),
            (0.356, 0.625, 2.23), (0.083, 0.767, 1.41)),
    "pyrrole": ((0.542, 0.456, 3.81), (0.522, 0.475, 3.45), (0.503, 0.494, 3.23),
                (0.462, 0.532, 2.96), (0.190, 0.738, 2.45)),
}
SPRAYS = {
    "actellic": Spray((2.025, -0.009), (-2.222, 0.008), (-1.232, -0.009)),
    "bendiocarb": Spray((1.095, -0.025), (-1.278, 0.020), (-1.697, -0.025)),
    "sumishield": Spray((0.792, -0.007), (-1.382, 0.009), (-0.458, -0.007)),
}
# fmt: on
DRUGS = {"sp-aq": Drug(0.90, 4.3, 38.1), "dha-piperaquine": Drug(0.95, 4.4, 28.1)}

PRODUCTS: dict[str, dict[str, Any]] = {"bed_nets": NETS, "spraying": SPRAYS, "drug_rounds": DRUGS}
"""By intervention. The first of each is taken where a table of campaigns names none."""

_OTHER_NAMES = {
    "pyrethroid": ("pyrethroid only", "standard"),
    "pbo": ("pyrethroid pbo",),
    "pyrrole": ("pyrethroid pyrrole", "chlorfenapyr", "pyrethroid chlorfenapyr", "ig2"),
    "actellic": ("actellic 300cs", "pirimiphos-methyl"),
    "bendiocarb": ("ficam",),
    "sumishield": ("sumishield 50wg", "clothianidin"),
    "sp-aq": ("smc",),
    "dha-piperaquine": ("dha-pq", "dha-pqp", "dp"),
}

# What is uncertain about each kind of product. An efficacy multiplies the coverage.
# fmt: off
UNCERTAIN = {
    "bed_nets": {
        "efficacy": Parameter(0.75, "", "share of those with a net who sleep under it", (0, 1),
                              Prior(0.5, 0.9, "our judgement")),
        "half_life": Parameter(597.0, "days", "time in which half of the nets are lost",
                               (0, np.inf), Prior(372, 958, "centre and lower end from 40 "
                               "countries (Bertozzi-Villa et al. 2021)")),
    },
    "spraying": {
        "efficacy": Parameter(0.75, "", "effect of real spraying, against that in trial huts",
                              (0, 1), Prior(0.5, 0.9, "centre from site; width our judgement")),
    },
    "drug_rounds": {
        "efficacy": Parameter(0.95, "", "share of those given a course who take it all", (0, 1),
                              Prior(0.8, 0.99, "our judgement")),
    },
}
# fmt: on


def product_name(intervention: str, written: str) -> str:
    if intervention not in PRODUCTS:
        raise InputError(f"{intervention} has no products, so leave {written!r} out.")
    for name in PRODUCTS[intervention]:
        if key(str(written)).removesuffix("nets").removesuffix("net") in map(
            key, (name, *_OTHER_NAMES[name])
        ):
            return name
    raise unknown(f"product of {intervention}:", written, PRODUCTS[intervention])


def product(intervention: str, written: str, resistance: float | None = None) -> Product:
    """A net's figures are interpolated to the `resistance`: the share that survives a bioassay."""
    name = product_name(intervention, written)
    if intervention != "bed_nets":
        if resistance:
            raise InputError(
                f"`resistance` is for nets, and {name} has no figures for it. Leave it out."
            )
        return SPRAYS[name] if intervention == "spraying" else DRUGS[name]
    level = USUAL_RESISTANCE if resistance is None else resistance
    if not 0 <= level <= 1:
        raise InputError(f"The resistance must be a share from 0 to 1, not {level!r}.")
    return Net(*(float(np.interp(level, RESISTANCES, own)) for own in np.transpose(NETS[name])))


_WORN_OUT = 0.24  # the chance that a net with no insecticide repels
_FED = 0.699  # the share that feed in an unsprayed hut


def nets_kept(age: Array, half_life: Array) -> Array:
    """exp(20 − 20 / (1 − (age / L)²)) until L, when none is left (Bertozzi-Villa et al. 2021)."""
    left = 1 - (age / half_life) ** 2 * (1 - 20 / (20 + np.log(2)))
    # This is max(left, 0) with its corner rounded, so that no switch moves with the half-life.
    positive = (left + jnp.sqrt(left**2 + 1e-10)) / 2 + 1e-12
    return jnp.exp(20 - 20 / positive)


def net_chances(net: Net, age: Array) -> tuple[Array, Array]:
    """That a mosquito is repelled, r_N, and that it feeds, s_N."""
    fresh = jnp.exp(-age / (365 * jnp.asarray(net.life)))
    repelled = _WORN_OUT + (jnp.asarray(net.repelling) - _WORN_OUT) * fresh
    return repelled, 1 - repelled - net.killing * fresh


def spray_chances(spray: Spray, age: Array) -> tuple[Array, Array]:
    """That a mosquito is repelled, r_S, and that it survives, s_S."""
    killing, feeding, deterred = (
        jax.nn.sigmoid(jnp.asarray(pair)[..., 0] + jnp.asarray(pair)[..., 1] * age)
        for pair in spray
    )
    killed, fed = killing * (1 - deterred), _FED * feeding * (1 - deterred)
    leaves = 1 - killed - fed
    survives = fed / _FED
    return (1 - survives) * leaves / (killed + leaves), survives


def protection(drug: Drug, age: Array) -> Array:
    return jnp.exp(-((age / drug.scale) ** drug.shape)) * drug.cure


class Encounters(NamedTuple):
    """Means over all people, protected or not. The defaults are those of no protection."""

    net_repels: ArrayLike = 0.0  # r_N
    net_passes: ArrayLike = 1.0  # s_N
    spray_repels: ArrayLike = 0.0  # r_S
    spray_passes: ArrayLike = 1.0  # (1 − r_S) s_S


# Anopheles gambiae
ON_PEOPLE, IN_BED, INDOORS = 0.92, 0.85, 0.90  # shares of its bites: Q0, φ_B and φ_I
MORTALITY, FORAGING, RESTING = 0.132, 0.69, 2.31  # μ0 a day; τ1 and τ2 in days


def feeding_cycle(met: Encounters) -> tuple[Array, Array]:
    """A mosquito's bites on people a day, and its death rate (Le Menach 2007; Griffin 2010).

    An attempt on a person ends in a bite that the mosquito survives with the chance w, and is
    repelled, to be tried again, with the chance z. Who has a net is independent of who has spray.
    """
    net_repels, net_passes, spray_repels, spray_passes = map(jnp.asarray, met)
    w = 1 - INDOORS + spray_passes * (IN_BED * net_passes + INDOORS - IN_BED)
    z = IN_BED * (1 - spray_repels) * net_repels + INDOORS * spray_repels
    succeeds, repelled = 1 - ON_PEOPLE + ON_PEOPLE * w, ON_PEOPLE * z
    feeds = 1 / (FORAGING / (1 - repelled) + RESTING)
    lives = np.exp(-MORTALITY * FORAGING)
    mortality = feeds * (MORTALITY * RESTING - jnp.log(succeeds * lives / (1 - repelled * lives)))
    return feeds * (1 - (1 - ON_PEOPLE) / succeeds), mortality
