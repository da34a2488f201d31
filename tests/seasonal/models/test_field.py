import numpy as np
import pytest
from support import approx

import seasonal as sn

pytestmark = pytest.mark.filterwarnings("ignore::seasonal.SeasonalWarning")


def ross_macdonald(p, habitat, reach_onset=1.0):
    """R0 at a constant 25 °C, as the root of the product around the cycle."""
    traits, mu = sn.traits, p["mu_h"]
    theta, incubation = traits.biting_rate(25), traits.parasite_development(25)
    death = -np.log(traits.adult_survival(25))
    mosquitoes = p["m"] * (traits.mosquito_births(25) + 1e-3) * habitat / death
    to_vectors = theta * traits.competence_percent(25) / 100 * mosquitoes / (p["gamma_h"] + mu)
    to_people = incubation / (incubation + death) * theta / death
    return np.sqrt(to_vectors * to_people * reach_onset * p["sigma_h"] / (p["sigma_h"] + mu))


def test_r0_has_a_closed_form_with_rainfall_and_without():
    model = sn.models.field()
    assert sn.r0(model) == approx(ross_macdonald(model.params, 0.2 + 3 / (3 + 3)))
    dry = sn.Climate.constant(temperature=25)
    assert sn.r0(model, climate=dry) == approx(ross_macdonald(model.params, 1.0))


def test_the_long_latency_of_vivax_loses_those_who_die_in_it():
    model = sn.models.field("vivax").replace(params={"mu_h": 1e-3})
    survives = (4 / 300 / (4 / 300 + 1e-3)) ** 4
    assert sn.r0(model) == approx(ross_macdonald(model.params, 0.7, 0.5 + 0.5 * survives))
