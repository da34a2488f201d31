"""Products, and campaigns on given dates."""

from itertools import pairwise

import jax
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import approx, central

import seasonal as sn
from seasonal.campaigns import products
from seasonal.internal import Campaign, completed, cost_effectiveness, with_campaigns

pytestmark = pytest.mark.filterwarnings("ignore::seasonal.SeasonalWarning")
ORIGIN = np.datetime64("2001-01-01")


def flows(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", p.beta * env.exposed * p.a * y.S * y.I.sum() / 2),
        "recovery": sn.Flow("I", "S", 0.1 * p.mu * y.I),
    }


PROBE = sn.Model(
    flows,
    {"S": [0.6, 0.6], "I": [0.4, 0.4]},
    "I",
    {"beta": 0.3, "a": 1.0, "mu": 1.0},
    rates=lambda t, p, env: {"exposed": np.ones(2)},
    outputs=lambda t, y, p, env: {"a": p.a * 0.92 / 3, "mu": p.mu * 0.132},
    disease_free={"S": [1, 1]},
    people=("S", "I"),
    ages=5,
    levers={"biting": "a", "adult_mortality": "mu", "infection": "exposed", "recovery": "recovery"},
)


def on(day, intervention, coverage, **others):
    return Campaign(ORIGIN + day, intervention, coverage, **others)


def driven(*campaigns, model=PROBE, **options):
    return with_campaigns(model, completed(model, campaigns).rounds, ORIGIN, **options)


def biting_and_death(model, days):
    run = sn.simulate(model, [0, *days], rtol=1e-4)
    return np.transpose([run["a"], run["mu"]])[1:]


NONE_LOST = {"half_life": 1e9}


@pytest.mark.parametrize(
    ("kind", "options", "later", "published"),
    [
        (
            "bed_nets",
            {"product": "pyrethroid", "resistance": 0, **NONE_LOST},
            730,
            [0.2296, 0.2574, 0.2617, 0.1913],
        ),
        (
            "bed_nets",
            {"product": "PBO", "resistance": 0.6, **NONE_LOST},
            730,
            [0.2337, 0.2872, 0.2695, 0.1905],
        ),
        ("spraying", {"product": "Actellic"}, 180, [0.2504, 0.3847, 0.2700, 0.3125]),
        ("spraying", {"product": "bendiocarb"}, 180, [0.2613, 0.3493, 0.2993, 0.1518]),
    ],
)
def test_products_give_the_biting_and_death_of_the_published_equations(
    kind, options, later, published
):
    """The values are from an independent implementation, for gambiae with 80% covered."""
    model = driven(on(10, kind, 0.8, efficacy=1, **options))
    before, *after = biting_and_death(model, [9, 10 + 1e-6, 10 + later])
    assert before == approx([0.3067, 0.132], abs=5e-5)
    assert np.ravel(after) == approx(published, abs=2e-4)


def test_half_the_nets_are_lost_in_a_half_life_and_all_in_the_end():
    kept = products.nets_kept(np.array([0, 485, 3 * 485, 5.5 * 485, 1e6]), 485.0)
    last = 485 / np.sqrt(1 - 20 / (20 + np.log(2)))
    assert kept == approx([1, 0.5, np.exp(20 - 20 / (1 - (3 * 485 / last) ** 2)), 0, 0], abs=1e-8)


def test_nets_and_spray_act_through_one_cycle_in_a_table_and_every_year():
    net, spray = {"product": "pbo", "resistance": 0.5}, {"product": "sumishield"}
    dated = driven(on(20, "bed_nets", 0.7, **net), on(100, "spraying", 0.6, **spray))
    yearly = sn.interventions.bed_nets(PROBE, coverage=0.7, start=20, **net)
    yearly = sn.interventions.spraying(yearly, coverage=0.6, start=100, **spray)
    found = biting_and_death(dated, [150, 300])
    assert biting_and_death(yearly, [150, 300]) == approx(found, rel=1e-9)
    # Those with a net, a sprayed house, both or neither, each by the equations for one person.
    r_net, s_net = products.net_chances(products.product("bed_nets", "pbo", 0.5), 130.0)
    r_spray, s_spray = products.spray_chances(products.SPRAYS["sumishield"], 50.0)
    nets, sprayed, w, z = 0.7 * 0.75 * products.nets_kept(130.0, 597.0), 0.6 * 0.75, 0, 0
    for has_net, r_n, s_n in ((nets, r_net, s_net), (1 - nets, 0, 1)):
        for has_spray, r_s, s_s in ((sprayed, r_spray, s_spray), (1 - sprayed, 0, 1)):
            w += has_net * has_spray * (0.1 + (1 - r_s) * s_s * (0.85 * s_n + 0.05))
            z += has_net * has_spray * (0.85 * (1 - r_s) * r_n + 0.9 * r_s)
    feeds = 1 / (0.69 / (1 - 0.92 * z) + 2.31)
    assert found[0, 0] == approx(feeds * (1 - 0.08 / (0.08 + 0.92 * w)))


def test_a_campaign_replaces_the_one_before_among_those_it_reaches():
    model = driven(
        on(10, "bed_nets", 0.8, efficacy=0.5, half_life=100),
        on(110, "bed_nets", 0.3, efficacy=0.9, end=ORIGIN + 200),
    )
    strength = 1 - biting_and_death(model, [60, 160, 210])[:, 0] / (0.92 / 3)
    old = 0.8 * 0.5 * 0.5 ** (np.array([50, 150, 200]) / 100)
    assert strength == approx([old[0], 0.7 * old[1] + 0.3 * 0.9, 0.7 * old[2]])


def test_drugs_cure_once_on_their_dates_and_protect_their_own_ages():
    doses = {30: 0.9, 60: 0.5, 395: 0.7}  # the last falls on the first one's day of the year
    smc = [
        on(day, "drug_rounds", c, product="SP-AQ", end=ORIGIN + day + 20)
        for day, c in doses.items()
    ]
    mda = on(500, "mass_drug_administration", 0.6, efficacy=0.5, ages="5+")
    children = 0.95 * (np.exp(-0.25 / 21) - np.exp(-5 / 21)) / (1 - np.exp(-5 / 21))

    def rhs(t, sick):
        protected = 0.0
        for day, c in ((day, c) for day, c in doses.items() if t > day):
            protected += c * (0.9 * children * np.exp(-(((t - day) / 38.1) ** 4.3)) - protected)
        return 0.3 * np.array([1 - protected, 1]) * (1 - sick) * sick.mean() - 0.1 * sick

    cures = {day: [0.9 * children * c, 0] for day, c in doses.items()} | {500: [0, 0.3]}
    days, expected = [0, 30, 45, 60, 90, 395, 400, 500, 505, 770, 870], [np.array([0.4, 0.4])]
    for a, b in pairwise(days):
        start = expected[-1] * (1 - np.array(cures.get(a, 0)))
        expected.append(solve_ivp(rhs, (a + 1e-9, b), start, rtol=1e-10, atol=1e-12).y[:, -1])
    assert sn.simulate(driven(*smc, mda), days)["I"] == approx(np.array(expected), rel=1e-6)


def test_rounds_replace_each_other_only_at_the_ages_that_they_share():
    def dosed(*ages):
        rows = [on(1 + k, "drug_rounds", 0.8, efficacy=0.5, ages=x) for k, x in enumerate(ages)]
        levers = {"infection": "exposed"}
        model = PROBE.replace(outputs=lambda t, y, p, env: {"left": env.exposed}, levers=levers)
        return 1 - sn.simulate(driven(*rows, model=model), [0, 9])["left"][1]

    assert dosed("5-10", "10+") == approx([0, 0.4])
    twice = 1 - np.exp(-5 / 21)  # those of 5 to 10, among all from 5
    assert dosed("5-10", "5+") == approx([0, 0.5 * (0.96 * twice + 0.8 * (1 - twice))])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([on(0, "bed_nets", 0.8, end=ORIGIN + 21)], "when their delivery ended"),
        ([on(0, "bed_nets", 0.4), on(0, "bed_nets", 0.4, product="pbo")], "two at 40% cover 64%"),
        ([on(0, "spraying", 0.8, half_life=90)], "illustrations"),
        ([on(0, "drug_rounds", 0.8, efficacy=0.9)], "given to everybody"),
        ([on(0, "drug_rounds", 0.8), on(7, "drug_rounds", 0.8, ages="5-10")], "four monthly"),
    ],
)
def test_a_row_that_may_mean_something_else_gets_a_note(rows, message):
    assert message in " ".join(completed(PROBE, rows).notes)
    assert not completed(PROBE, [on(0, "spraying", 0.8, product="actellic")]).notes


def test_a_year_that_is_repeated_is_the_yearly_intervention():
    def mean_biting_over_death():
        def part(k):
            def at(age):
                repels, survives = products.spray_chances(products.SPRAYS["actellic"], age)
                met = products.Encounters(
                    0, 1, 0.6 * repels, 1 - 0.6 * (1 - (1 - repels) * survives)
                )
                return (
                    products.feeding_cycle(met)[k]
                    / products.feeding_cycle(products.Encounters())[k]
                )

            return quad(jax.jit(at), 0, 365)[0]

        return 3 * part(0) / part(1)

    yearly = sn.interventions.spraying(PROBE, product="actellic", coverage=0.8, start=100)
    assert sn.r0(yearly) == approx(mean_biting_over_death())
    slope = jax.grad(lambda c: sn.r0(yearly, {"spraying_coverage": c}))(0.8)
    assert slope == approx(
        central(lambda c: sn.r0(yearly, {"spraying_coverage": c}), 0.8, 1e-3), rel=1e-4
    )
    each = [on(100 + 365 * k, "spraying", 1.0, product="actellic", efficacy=0.6) for k in range(3)]
    assert sn.r0(driven(*each, repeated=ORIGIN + 1000)) == approx(sn.r0(yearly))


@pytest.mark.parametrize(
    ("rows", "count"),
    [([{}], 4), ([{"end": ORIGIN + 92}], 3), ([{}, {"day": 30}], 2), ([{"efficacy": 0.5}], 1)],
)
def test_a_row_of_chemoprevention_stands_for_its_monthly_rounds(rows, count):
    table = [on(**{"day": 0, **row}, intervention="drug_rounds", coverage=0.9) for row in rows]
    assert [x.date for x in completed(PROBE, table).rounds] == [*(ORIGIN + 30 * np.arange(count))]


def two_years_of(model, campaign, m, days=730):
    """The prevalence before a campaign, and the cases after it against those before, by age."""
    ts = 365.0 * 20 + np.array([-7300, -days, 0, days])
    run = sn.simulate(driven(campaign, model=model), ts, {"m": m}, totals="reported", rtol=1e-5)
    cases = np.reshape(run.totals["reported"], (4, -1, 3)).sum(axis=2)
    return float(run["prevalence"][2]), cases[3], cases[2]


@pytest.mark.parametrize("resistance", [0, None])
@pytest.mark.parametrize(("m", "prevalence"), [(0.093, 0.2), (0.3, 0.4)])
def test_nets_about_halve_the_cases_of_endemic_as_in_trials(m, prevalence, resistance):
    nets = on(7300, "bed_nets", 0.8, resistance=resistance)
    found, after, before = two_years_of(sn.models.endemic(), nets, m)
    assert found == approx(prevalence, abs=0.01) and 0.35 < after.sum() / before.sum() < 0.7


def test_chemoprevention_leaves_about_a_quarter_of_childrens_cases_as_in_trials():
    smc = on(7300, "drug_rounds", 0.9)
    _, after, before = two_years_of(sn.models.endemic(ages=(5, 15)), smc, 0.3, days=120)
    assert 0.2 < after[0] / before[0] < 0.4 and after[2] / before[2] > 0.9


@pytest.mark.parametrize(
    ("model", "campaign", "message"),
    [
        (PROBE, on(0, "bed_nets", 0.5, product="olyset"), "pyrethroid"),
        (PROBE, on(0, "spraying", 0.5, product="pbo"), "actellic"),
        (PROBE, on(0, "larviciding", 0.5, product="bti"), "no products"),
        (PROBE, on(0, "larviciding", 0.5), "no lever"),
        (PROBE, on(0, "bed_nets", 0.5, ages="0-5"), "acts on mosquitoes"),
        (PROBE, on(0, "spraying", 0.5, product="actellic", half_life=9), "its own curve"),
        (PROBE, on(0, "spraying", 0.5, efficacy=1), "at most 0.999"),
        (PROBE.replace(ages=()), on(0, "drug_rounds", 0.5, ages="0-5"), "has no ages"),
        (
            PROBE.replace(levers={"biting": "a"}),
            on(0, "bed_nets", 1, product="pbo"),
            "adult_mortality",
        ),
    ],
)
def test_bad_campaigns_are_refused(model, campaign, message):
    with pytest.raises(sn.InputError, match=f"2001-01-01.*{message}"):
        driven(campaign, model=model)


def test_the_frontier_is_the_choice_at_some_price_of_an_effect():
    rng = np.random.default_rng(0)
    for _ in range(30):
        points = rng.random((6, 2))
        table = cost_effectiveness({str(k): tuple(point) for k, point in enumerate(points)})
        prices = np.geomspace(1e-4, 1e5, 20_000)[:, None]
        chosen = np.unique(np.argmax(prices * points[:, 1] - points[:, 0], axis=1))
        frontier = table[~table["dominated"]]
        assert sorted(map(int, frontier.index)) == chosen.tolist()
        assert frontier["icer"].to_numpy()[1:] == approx(
            np.diff(frontier["cost"]) / np.diff(frontier["effect"])
        )
        for name, (cost, effect) in enumerate(points):
            beaten = np.any((points[:, 0] < cost) & (points[:, 1] > effect))
            assert beaten == (table.loc[str(name), "dominance"] == "strong")
