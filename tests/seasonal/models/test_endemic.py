import numpy as np
import pytest
from scipy.optimize import brentq
from support import approx

import seasonal as sn

pytestmark = pytest.mark.filterwarnings("ignore::seasonal.SeasonalWarning")

MODEL = sn.models.endemic()
P = MODEL.params
SHARES = np.array([1, 4, 1]) / 6
Z = np.exp(np.sqrt(3 * P["unevenness"]) * np.array([-1, 0, 1]))
Z /= SHARES @ Z
THETA, COMPETENCE, SIGMA, MU = (
    float(x)
    for x in (
        sn.traits.biting_rate(25.0),
        sn.traits.competence_percent(25.0) / 100,
        sn.traits.parasite_development(25.0),
        sn.traits.mortality(sn.traits.adult_survival(25.0)),
    )
)
HABITAT = P["floor"] + 3 / (P["half"] + 3)


def steady(bites):
    """By algebra, at so many infectious bites a person a day: m, the outputs and reported cases."""
    h = Z * P["b"] * bites
    ill = P["symptoms"] / (1 + 365 * h / P["h50"])
    cured = P["treated"] * ill * h
    odds = (h - cured) / (1 / P["duration"] + cured)
    well = SHARES / ((1 + odds) * (1 + P["protection"] * cured))
    carriers = odds * well
    force = THETA * COMPETENCE * P["infectiousness"] * (Z @ carriers)
    infectious = HABITAT / MU * force / (force + MU) * SIGMA / (SIGMA + MU)
    incidence = 365 * ill * h @ (well + carriers)
    return {
        "m": bites / THETA / infectious,
        "prevalence": P["detected"] * carriers.sum(),
        "eir": 365 * 1.3 * bites,
        "incidence": incidence,
        "reported": P["reporting"] * P["N_h"] * (incidence + P["fever"] * carriers.sum()),
    }


@pytest.mark.parametrize(
    ("prevalence", "eir", "incidence"),
    [(1, 0.094, 0.032), (5, 0.58, 0.146), (10, 1.4, 0.262), (20, 4.2, 0.431), (40, 17, 0.631)],
)
def test_equilibria_match_algebra_and_the_imperial_model(prevalence, eir, incidence):
    """The cases are that model's equilibria with 45% treated, by prevalence at ages 2 to 10."""
    exact = steady(brentq(lambda x: steady(x)["prevalence"] - prevalence / 100, 1e-6, 1))
    params = {"m": exact.pop("m"), "imported": 0}
    run = sn.simulate(MODEL, 365 * np.array([0, 899, 900]), params, totals="reported")
    found = {name: values[-1].sum() for name, values in (run.outputs | run.totals).items()}
    assert found == approx(exact, rel=1e-5)
    assert found["incidence"] == approx(incidence, rel=0.25) and 0.5 < found["eir"] / eir < 2


def test_r0_has_a_closed_form_that_rises_with_uneven_biting():
    to_vectors = THETA * COMPETENCE * P["infectiousness"] * P["m"] * HABITAT / MU
    to_people = THETA * P["b"] * SIGMA / (SIGMA + MU) / MU
    even = to_vectors * to_people * P["duration"] * (1 - P["treated"] * P["symptoms"])
    assert sn.r0(MODEL, {"unevenness": 1e-14}) == approx(even**0.5)
    assert sn.r0(MODEL) == approx((even * (SHARES @ Z**2)) ** 0.5)


def test_it_runs_on_rain_or_temperature_alone():
    def prevalence(**weather):
        climate = sn.Climate.constant(**weather)
        return sn.simulate(MODEL, [0, 9000], {"m": m}, climate)["prevalence"][-1]

    m = steady(0.01)["m"]
    assert prevalence(rainfall=3) == approx(steady(0.01)["prevalence"], rel=1e-3)
    m *= HABITAT
    assert prevalence(temperature=25) == approx(steady(0.01)["prevalence"], rel=1e-3)


def test_all_four_interventions_act_as_their_levers_say():
    model, names = MODEL, ("bed_nets", "spraying", "larviciding", "drug_rounds")
    for name in names:
        all_year = {"duration": None, "half_life": None, "rounds": 1}
        model = getattr(sn.interventions, name)(model, coverage=0, efficacy=0.5, **all_year)
    sprayed = 0.25 * (SIGMA + MU) / (SIGMA + 2 * MU)
    for name, square in zip(names, (0.25, sprayed, 0.5, 0.25), strict=True):
        assert sn.r0(model, {f"{name}_coverage": 1}) == approx(square**0.5 * sn.r0(MODEL)), name


def test_each_free_parameter_has_a_prior_with_a_source():
    free = [MODEL.parameters[name] for name in MODEL.free if name in P]
    assert len(free) == 14 and all(
        p.prior.source and p.prior.low < p.value < p.prior.high for p in free
    )
