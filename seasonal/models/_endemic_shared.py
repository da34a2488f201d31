"""The parameters, the rates and the uneven biting that `endemic` has with ages and without."""

from math import inf
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from seasonal._core.names import Namespace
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


def rates(t: Array, p: Namespace, env: Namespace) -> dict[str, Any]:
    return mosquitoes.rates(p, env, env.temperature if "temperature" in env else 25.0)


def relative_biting(p: Namespace) -> Array:
    """That of each of the three groups. Its mean over people is 1."""
    spread = jnp.exp(jnp.sqrt(p.unevenness) * NODES)
    return spread / jnp.sum(SHARES * spread)
