"""Fits with campaigns, and scenarios from them. SciPy solves the same histories."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import DAYS, EDGES, QUICK, SIRS, W, approx

import fitting
import seasonal as sn
from fitting.cli import main
from fitting.scenarios import runs
from fitting.scenarios.money import best_choice

MODEL = SIRS.replace(levers={"biting": "contacts"})
YEARS = (np.arange("2001", "2011", dtype="datetime64[Y]") - EDGES[0]).astype(float)


def nets(*dates, **columns):
    usual = {"intervention": "ITN", "coverage": 0.5, "efficacy": 0.5, "half_life": 400}
    return pd.DataFrame({"date": dates, **usual, **columns})


PAST, NEXT = "2004-03-01", "2007-07-01"


def by_scipy(edges, dates, beta=0.23, eps=0.3, reporting=0.1, **_):
    starts = (np.array(dates, "datetime64[D]") - EDGES[0]).astype(float)

    def rhs(t, y):
        strength = 0.0
        for start in starts[starts < t]:
            strength += 0.5 * (0.5 * 0.5 ** ((t - start) / 400) - strength)
        new = beta * (1 - strength) * (1 + eps * np.cos(W * t)) * y[0] * y[1] / 1e5
        return [0.005 * y[2] - new, new - 0.1 * y[1], 0.1 * y[1] - 0.005 * y[2], new]

    run = solve_ivp(rhs, edges[[0, -1]], [6e4, 1e3, 3.9e4, 0], "DOP853", edges, rtol=1e-10)
    return reporting * np.diff(run.y[3])


@pytest.fixture(scope="module")
def fit():
    mean = by_scipy(DAYS, [PAST])
    counts = np.random.default_rng(0).negative_binomial(50, 50 / (50 + mean))
    cases = sn.Cases(EDGES[:-1], EDGES[1:], counts, location="A")
    return fitting.fit(MODEL, cases, campaigns=nets(PAST), **QUICK)


SCENARIOS = {
    "as it was": nets(PAST),
    "never": None,
    "again": nets(PAST, NEXT, cost=[None, 1000]),
}


@pytest.fixture(scope="module")
def projection(fit):
    return fitting.project(fit, SCENARIOS, "2009-12-31", draws=16)


def test_a_fit_gives_r0_with_and_without_its_campaigns(fit, tmp_path):
    assert fit.r0_interval[0] < 2.3 < fit.r0_interval[1] and not fit.warnings
    days = DAYS[-1] - 365 + np.arange(0.05, 365, 0.1)
    strength = 0.25 * 0.5 ** ((days - (np.datetime64(PAST) - EDGES[0]).astype(float)) / 400)
    left = np.mean((1 - strength) * (1 + fit.estimates["eps"] * np.cos(W * days)))
    value, low, high = fit.r0_with_campaigns
    assert value == approx(fit.r0 * left) and low < value < high < fit.r0
    fit.save(tmp_path)
    again = fitting.load(tmp_path, MODEL)
    assert again.settings == fit.settings and again.summary() == fit.summary()
    assert "That is without the campaigns" in " ".join(fit.summary().split())
    assert again.simulate(EDGES).totals["fitted"][1:] == approx(fit.fitted, rel=1e-4)


def test_scenarios_are_the_draws_run_through_each_history(fit, projection):
    table = projection.to_frame().set_index(["scenario", "location", "year"])
    draws = [fit._problem.space.values(x) for x in fit._drawn(16, 0)]
    histories = {"as it was": [PAST], "never": [], "again": [PAST, NEXT]}
    cases = {
        k: np.array([by_scipy(YEARS, own, **p) for p in draws]) for k, own in histories.items()
    }
    for name, own in cases.items():
        rows, averted = table.loc[name].loc["A"], (cases["as it was"] - own).sum(axis=1)
        assert rows["cases"].to_numpy() == approx([*own.mean(0), own.sum(1).mean()], rel=1e-3)
        ends = np.quantile(averted, [0.05, 0.95], method="hazen")
        found = rows.loc["all", ["averted", "averted_low", "averted_high"]].to_numpy(float)
        assert found == approx([averted.mean(), *ends], rel=2e-3)
    assert table.loc[("never", "all", "all"), "averted_high"] < 0 and not projection.warnings


def test_a_campaign_averts_exactly_nothing_before_its_date(projection):
    table = projection.to_frame(by="month").query("location == 'A' and month != 'all'")
    for name, date in (("never", PAST), ("again", NEXT)):
        own = table[table["scenario"] == name]
        averted = own[["averted", "averted_low", "averted_high"]].to_numpy()
        assert ((averted != 0).any(axis=1) == (own["month"] >= date[:7])).all()


def test_the_report_names_and_draws_each_scenario(projection, tmp_path):
    with pytest.raises(sn.InputError, match="'as it was' has no cost"):
        projection.cost_effectiveness()
    projection.save(tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert all(f"The scenario {name}" in report for name in SCENARIOS) and "extrapolated" in report
    assert [line.get_label() for line in projection.plot().lines][:3] == [*SCENARIOS]
    assert len(pd.read_csv(tmp_path / "projection.csv")) == 3 * 2 * 10


def test_locations_add_up_and_share_a_budget(fit):
    fits = {
        place: replace(fit, location=place, cases=replace(fit.cases, population=np.full(72, size)))
        for place, size in (("A", 1e5), ("B", 3e5))
    }
    scenarios = {
        "skip": nets(PAST, cost=77),
        "again": nets(PAST, NEXT, cost=[77, 1000]),
        "dear": nets(PAST, NEXT, cost=[77, 1500], coverage=[0.5, 0.25]),
        "in A": nets(PAST, NEXT, cost=[77, 1000], location=["", "a"]),
    }
    projection = fitting.project(fits, scenarios, 2009, draws=8)
    averted = (
        projection.to_frame().query("year == 'all'").set_index(["scenario", "location"])["averted"]
    )
    pair = {name: scenarios[name] for name in ("skip", "again")}
    in_a, in_b = (
        fitting.project(own, pair, 2009, draws=8).to_frame()["averted"].iloc[-1]
        for own in fits.values()
    )
    assert averted["again"].to_numpy() == approx([in_a, in_b, in_a + in_b], rel=1e-3)
    assert averted["in A", "A"] == averted["again", "A"] and in_b > 2 * in_a
    assert averted["in A", "B"] == 0
    table = projection.cost_effectiveness().set_index("scenario")
    assert table["cost"].to_dict() == {"skip": 0, "in A": 1000, "again": 2000, "dear": 3000}
    assert table["dominance"].tolist() == ["", "extended", "", "strong"]
    assert table.loc["again", "icer"] == approx(2000 / averted["again", "all"])
    assert projection.allocate(1999)["scenario"].tolist() == ["skip", "again"]
    with pytest.raises(sn.InputError, match="budget"):
        projection.allocate(-1)


def test_an_allocation_cannot_undo_the_past(fit, projection):
    assert projection.allocate(1000)["scenario"].tolist() == ["again"]
    priced = {"never": None, "skip": nets(PAST, cost=900), "again": nets(PAST, NEXT, cost=900)}
    found = fitting.project(fit, priced, 2009, draws=2)
    assert found.allocate(800)[["scenario", "cost"]].to_numpy().tolist() == [["skip", 0]]
    assert found.cost_effectiveness()["cost"].tolist() == [0, 900, 1800]


def test_a_cost_that_one_table_gives_is_not_0_in_another(fit):
    scenarios = {"a": nets(PAST, NEXT), "b": nets(PAST, NEXT, cost=[None, 1000])}
    with pytest.raises(sn.InputError, match="'a' has no cost"):
        fitting.project(fit, scenarios, 2009, draws=2).cost_effectiveness()


def test_all_that_is_left_out_is_named(fit):
    table = nets(PAST, NEXT, "2070-01-01", location=["A", "B", "A"], end=["", "", "2070-02-01"])
    found = fitting.project(fitting.Fits({"A": fit}, {"B": ValueError()}), {"a": table}, 2009, 2)
    for words in ("no fit for B", "2070-01-01, after the last day", "their delivery ended"):
        assert words in " ".join(found.warnings)
    assert "not in A" in fitting.project(fit, {"a": table}, 2009, 2).warnings[0]


def test_a_campaign_that_never_fades_can_be_saved(fit, tmp_path):
    rows = [replace(row, half_life=np.inf) for row in fit.settings.campaigns.rows]
    settings = replace(fit.settings, campaigns=replace(fit.settings.campaigns, rows=tuple(rows)))
    replace(fit, settings=settings).save(tmp_path)
    assert fitting.load(tmp_path).settings == settings


def test_an_allocation_is_the_best_of_all_that_fit_the_budget():
    rng = np.random.default_rng(0)
    for _ in range(20):
        cost, averted = 10.0 ** rng.uniform(0, 7, (2, 1, 1)) * rng.random((2, 4, 3))
        budget, rows = rng.uniform(cost.min(1).sum(), cost.max(1).sum()), np.arange(4)
        affordable = [
            k for k in itertools.product(range(3), repeat=4) if cost[rows, k].sum() <= budget
        ]
        assert tuple(best_choice(cost, averted, budget)) == max(
            affordable, key=lambda k: averted[rows, k].sum()
        )
    with pytest.raises(sn.InputError, match="cheapest scenario"):
        best_choice(cost, averted, 0.0)


def test_a_history_that_disagrees_with_the_fit_is_named(fit):
    found = fitting.project(fit, {"a": nets(NEXT), "b": nets("2003-01-01")}, 2009, draws=2)
    assert "counts twice" in found.warnings[0] and "none is what happened" in found.warnings[1]


def test_the_weather_to_come_is_that_of_past_years_and_the_drift_a_random_walk():
    days = np.arange("2001-01-01", "2004-01-01", dtype="datetime64[D]")
    year = days.astype("datetime64[Y]").astype(int) - 31
    record = sn.Climate.series(days, temperature=20.0 + year)
    futures = runs._weathers(record, np.datetime64("2006-01-01"))
    assert [[round(float(x.temperature(t))) for t in (180, 545)] for x in futures] == [
        [20, 21],
        [21, 22],
        [22, 20],
    ]
    a, b = (runs._drift_to_come("beta_drift", place, (4000, 4), 0) for place in "AB")
    assert a.std(axis=0) == approx(0.3 * np.sqrt([1, 2, 3, 4]), rel=0.05)
    assert np.corrcoef(a[:, 3], b[:, 3])[0, 1] == approx(0.5, abs=0.05)


def test_a_products_uncertainty_reaches_the_intervals(fit):
    """Here `gamma` stands in for mosquito death."""
    model = MODEL.replace(levers={"biting": "contacts", "adult_mortality": "gamma"})
    spray = pd.DataFrame(
        {"date": [NEXT], "intervention": "IRS", "coverage": 0.1, "product": "Actellic"}
    )
    scenarios = {
        "as it was": nets(PAST),
        "unsure": pd.concat([nets(PAST), spray]),
        "sure": pd.concat([nets(PAST), spray.assign(efficacy=0.75)]),
    }
    table = fitting.project(replace(fit, base=model), scenarios, 2007, draws=40).to_frame()
    rows = table.query("year == 'all' and location == 'all'").set_index("scenario")
    widths = rows["averted_high"] - rows["averted_low"]
    assert widths["unsure"] > 3 * widths["sure"] > 0


def test_a_plan_starts_from_no_campaigns(fit):
    plan = fitting.plan(fit, [lambda model: sn.interventions.bed_nets(model, efficacy=0.2)])
    without = by_scipy(DAYS, [], **fit.estimates)
    assert plan.cases_before == approx(365 * without.sum() / DAYS[-1], rel=1e-3)
    assert any("use `project`" in warning for warning in plan.warnings)


@pytest.mark.parametrize(
    ("scenarios", "until", "message"),
    [
        ({"a": nets(NEXT, location="Nowhere")}, 2009, "scenario 'a'.*Nowhere"),
        ({"a": nets(NEXT, coverage=1.2)}, 2009, "above 1"),
        ({"a": nets(NEXT, product="silk")}, 2009, "Unknown product"),
        ({"a": nets(NEXT, intervention="MDA", ages="0-5")}, 2009, "has no ages"),
        ([nets(NEXT)], 2009, "map names"),
        ({"a": None}, "soon", "must be a date"),
        ({"a": None}, 1999, "must be after 2001-01-01"),
        ({"a": None}, 2999, "at most 50 years"),
    ],
)
def test_bad_scenarios_are_refused(fit, scenarios, until, message):
    with pytest.raises(sn.InputError, match=message):
        fitting.project(fit, scenarios, until)


def test_the_command_projects_a_saved_fit(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit")
    nets(PAST).to_csv("past.csv", index=False)
    SCENARIOS["again"].to_csv("next.csv", index=False)
    (tmp_path / "own.py").write_text(
        "from support import SIRS\nmodel = SIRS.replace(levers={'biting': 'contacts'})"
    )
    flags = "--scenario skip=past.csv --scenario again=next.csv --until 2009 --draws 4 --budget 1e3"
    with pytest.raises(SystemExit) as stop:
        main(f"project fit --model own.py:model --out out {flags}".split())
    assert stop.value.code == 0 and "against skip" in capsys.readouterr().out
    assert pd.read_csv("out/allocation.csv")["scenario"].tolist() == ["again"]
