import numpy as np
import pytest
from scipy.integrate import quad
from support import approx

import seasonal as sn
from seasonal.internal import age_range, identify, share_within
from seasonal.models import _endemic_by_age as equations

pytestmark = pytest.mark.filterwarnings("ignore::seasonal.SeasonalWarning")

MODEL = sn.models.endemic(ages=(5, 15))
PEOPLE = -np.diff(np.exp(-np.array([0, 5, 15, np.inf]) / 21))
THETA = float(sn.traits.biting_rate(25.0))


def at_equilibrium(eir):
    """With no mosquitoes, and imports in place of an adult's infectious bites."""
    params = {"m": 0, "imported": MODEL.params["b"] * eir / 365 / 1.3}
    return sn.simulate(MODEL, 365 * np.array([0, 59, 60]), params, totals="reported", rtol=1e-6)


@pytest.mark.parametrize(
    ("eir", "share", "prevalence"),
    [(1, 0.16, 0.076), (5, 0.28, 0.221), (10, 0.37, 0.316), (50, 0.60, 0.573)],
)
def test_equilibria_match_the_imperial_model(eir, share, prevalence):
    """Its share of cases under five and its prevalence at ages 2 to 10, with 45% treated."""
    run = at_equilibrium(eir)
    illnesses, reported = run["incidence_by_age"][-1] * PEOPLE, run.totals["reported"][-1].sum(1)
    assert illnesses[0] / illnesses.sum() == approx(share, abs=0.08)
    assert reported[0] / reported.sum() == approx(share, abs=0.08)
    assert run["prevalence"][-1] == approx(prevalence, rel=0.25)
    people = (run["S_h"] + run["A_h"] + run["P_h"])[-1].sum(axis=1)
    assert people == approx(1e5 * PEOPLE, rel=1e-6)
    assert reported == approx(run["reported_by_age"][-1] * people, rel=1e-4)


def test_r0_is_that_of_the_next_generation_matrix():
    """People have no immunity then, and those who are infected may grow into the next band."""
    p, low, high = MODEL.params, np.array([0, 5, 15]), np.array([5, 15, np.inf])
    z = np.exp(np.sqrt(3 * p["unevenness"]) * np.array([-1, 0, 1]))
    z_squared = np.array([1, 4, 1]) @ z**2 * 6 / (np.array([1, 4, 1]) @ z) ** 2
    bites = equations.bites(equations.typical_ages(low, high)).mean(axis=0).ravel()
    ageing = np.exp(-high / 21) / PEOPLE / 7665
    leaving = np.diag(1 / p["duration"] + 1 / 7665 + ageing) - np.diag(ageing[:2], -1)
    untreated = (1 - p["treated"] * p["symptoms"]) * bites * PEOPLE
    days_of_biting = z_squared * bites @ np.linalg.solve(leaving, untreated)
    mu = float(sn.traits.mortality(sn.traits.adult_survival(25.0)))
    sigma = float(sn.traits.parasite_development(25.0))
    mosquitoes = p["m"] * (p["floor"] + 3 / (p["half"] + 3)) / mu
    competence = float(sn.traits.competence_percent(25.0)) / 100
    infected = THETA * competence * p["infectiousness"] * mosquitoes * days_of_biting
    assert sn.r0(MODEL) ** 2 == approx(infected * sigma / (sigma + mu) * p["b"] * THETA / mu)


def test_lifetime_exposure_is_the_integral_of_bites():
    def own(age):
        return quad(lambda s: 1.3 * (1 - 0.85 * np.exp(-s / 8)) * np.exp((s - age) / 30), 0, age)[0]

    for age in (0.1, 3.0, 40.0):
        maternal = 0.774 * own(20) * np.exp(-365 * age / 68)
        assert equations.years_of_exposure(np.array(age)) == approx(own(age) + maternal)


def test_a_saved_fit_can_tell_the_bands():
    assert identify(MODEL) == {"name": "endemic", "stages": 1, "ages": [5.0, 15.0]}
    assert identify(MODEL.replace(ages=(5, 16))) is None


@pytest.mark.parametrize("ages", [(15, 5), (5, 5), (0, 5), (5, np.inf), "young", range(1, 120)])
def test_bad_edges_are_refused(ages):
    with pytest.raises(sn.InputError, match="`ages`"):
        sn.models.endemic(ages=ages)


def test_the_people_must_have_a_row_for_each_band():
    with pytest.raises(sn.InputError, match="2 bands, but 'S_h' has shape"):
        MODEL.replace(ages=5)


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        *[(text, 0, 5) for text in ("0-5", "00-04", "<5", "U5", "under 5 years", "0–59 months")],
        *[(text, 15, np.inf) for text in ("15+", "15-", ">=15", "over 15", "15 years and over")],
        *[(text, 0.5, 5) for text in ("6-59 months", "0.5-5", "6 months to 5 years", "6m-<5y")],
        ("2-10", 2, 10),
        ("5-14", 5, 15),
        ("0-4.0", 0, 4),
        ("all (assumed)", 0, np.inf),
    ],
)
def test_ages_are_read_as_people_write_them(text, low, high):
    assert age_range(text) == (low, high)


@pytest.mark.parametrize("ages", ["adults", "10-2", "5", (3, 3), (-1, 5), 7])
def test_other_ages_are_refused(ages):
    with pytest.raises(sn.InputError, match="ages"):
        age_range(ages)


def test_ranges_that_cover_all_ages_share_out_each_band():
    rng = np.random.default_rng(0)
    for _ in range(20):
        edges, cuts = (tuple(np.sort(rng.uniform(0.1, 90, rng.integers(1, 6)))) for _ in range(2))
        ranges = zip((0, *cuts), (*cuts, np.inf), strict=True)
        shares = np.array([share_within(edges, age_range(pair)) for pair in ranges])
        assert shares.min() >= 0 and shares.sum(axis=0) == approx(np.ones(len(edges) + 1))
