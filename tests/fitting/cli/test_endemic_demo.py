"""The demo, from the command line, and what is built on it. One compiled model serves them all."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ROOT, approx, run_examples

import fitting
import seasonal as sn
from fitting.cli import main
from fitting.estimation import assessment, season
from fitting.problem import weather
from fitting.problem.request import Request
from fitting.problem.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::seasonal.SeasonalWarning")


@pytest.fixture
def few_prior_draws(monkeypatch):
    """They move no estimate or interval, and each takes an R0."""
    monkeypatch.setattr(assessment, "_PRIOR_DRAWS", 8)


def run(command):
    with pytest.raises(SystemExit) as stop:
        main(command.split())
    assert stop.value.code == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The tutorial begins with the demo's fit."""
    home = tmp_path_factory.mktemp("demo")
    run_examples(ROOT / "docs/tutorial.md", home)
    return home / "out/phalombe"


@pytest.fixture(scope="module")
def demo(folder):
    return fitting.load(folder)


def test_the_demo_gives_an_r0_that_can_be_quoted(demo, folder):
    saved = json.loads((folder / "result.json").read_text())
    assert saved["format_version"] == 3 and saved["converged"] and saved["r0_determined"]
    assert 1 < demo.r0_interval[0] < demo.r0 < demo.r0_interval[1] and demo.r0_method == "profile"
    assert not any(e.on_bound for e in demo.intervals.values())
    assert demo.correlation > 0.8 and demo.aic < demo.scores["monthly means"].aic
    # National figures for Malawi, 2015–2020. Some priors were set with them in view, so this guards
    # against a change, and is no evidence for the model.
    assert saved["outputs"]["prevalence"]["low"] < 0.152 < 0.239 < demo.outputs["prevalence"].high
    assert demo.intervals["unevenness"].from_prior and demo.r0_rests_on["unevenness"] > 0
    report = (folder / "report.html").read_text()
    lead = report.partition("Season of transmission")[0]
    assert lead.index("<img") < lead.index("<table") and "season[" not in report
    for words in ("human to human", "prevalence", "EIR", "control that was in place", "Imports"):
        assert words in lead
    assert "must not be quoted as findings" in report and "priors alone expect" in report


def test_the_readme_gives_the_demos_figures(demo):
    r0, prevalence = (demo.r0, *demo.r0_interval), demo.outputs["prevalence"]
    text = (ROOT / "README.md").read_text()
    quoted = re.search(r"R0 = ([\d.]+) \(([\d.]+) to ([\d.]+)\)", text).groups()
    assert r0 == approx([*map(float, quoted)], rel=0.01)
    quoted = re.search(r"prevalence of (\d+)% \((\d+)% to (\d+)%\)", text).groups()
    found = 100 * np.array([prevalence.value, prevalence.low, prevalence.high])
    assert found == approx([*map(float, quoted)], abs=1)
    assert not any(e.conflict for e in demo.intervals.values())


def test_draws_follow_the_cases_although_the_good_fits_lie_on_a_curve(demo):
    draws = demo.draws(16)

    def miss(params):
        edges = np.append(demo.cases.start, demo.cases.end[-1])
        return np.std(np.log(demo.simulate(edges, params).totals["fitted"][1:] / demo.cases.values))

    assert miss(None) == approx(np.std(np.log(demo.fitted / demo.cases.values)), rel=1e-4)
    assert max(miss(row) for _, row in draws.iterrows()) < 1.5 * miss(None)
    assert draws["r0"].median() == approx(demo.r0, rel=0.1)
    assert np.corrcoef(draws["r0"], draws["prevalence"])[0, 1] > 0.7


def test_a_result_in_format_2_can_be_drawn_from():
    old = fitting.load(ROOT / "tests/released/format2")
    assert old.estimated_at == "centre"
    assert old.r0_interval[0] < old.draws(8)["r0"].median() < old.r0_interval[1]


def test_outputs_and_imports_are_means_over_the_fitted_run(demo):
    days = np.arange(8 * 365 + 2) + 0.5
    start = np.datetime64("2010-01-02")
    climate = weather.extended(demo.climate, start, demo.cases.end[-1])
    model = demo.model.replace(
        params={k: v for k, v in (demo.estimates | demo.terms).items() if k != "dispersion"}
    )
    shifted = replace(climate.signal, knots=climate.signal.knots - 1826)
    path = sn.simulate(
        model, np.append(-1825, days), climate=sn.Climate(shifted), totals="infection"
    )
    for name, found in demo.outputs.items():
        assert found.value == approx(path[name][1:].mean(), rel=2e-3), name
    assert demo.force.mean() == approx(path.totals["infection"][2:].mean() * 365, rel=5e-3)
    (a, b), (c, d), angle = *demo.terms["transmission_season"], 2 * np.pi * days / 365
    logs = a * np.cos(angle) + b * np.sin(angle) + c * np.cos(2 * angle) + d * np.sin(2 * angle)
    logs += np.interp(days / 365, range(10), demo.terms["transmission_drift"])
    imported = 365 * demo.estimates["imported"] * np.exp(logs).mean()
    assert demo.imported_share == approx(imported / demo.force.mean(), rel=5e-3)


def test_a_peak_in_the_dry_season_is_flagged(demo):
    assert 0 <= season.peak(demo) < 151 and not season.peaks_when_dry(demo)
    in_october = replace(demo, force=np.roll(demo.force, 285 - season.peak(demo)))
    assert season.peaks_when_dry(in_october)
    assert not season.peaks_when_dry(replace(in_october, climate=sn.Climate.constant(25, 3)))


def test_r0_takes_a_saved_fit(demo, folder, capsys):
    run(f"r0 {folder} --json")
    found = json.loads(capsys.readouterr().out)
    assert found["r0"] == approx(demo.r0) and found["r0_interval"] == [*demo.r0_interval]
    run(f"r0 {folder} --set m={4 * demo.estimates['m']} --json")
    found = json.loads(capsys.readouterr().out)
    assert found["r0"] == approx(2 * demo.r0) and "r0_interval" not in found
    with pytest.raises(sn.InputError, match="The fit used rainfall"):
        demo._under(sn.Climate.constant(25))
    with pytest.raises(sn.InputError, match="The fit used rainfall"):
        demo.simulate(["2016-01-01"], climate=sn.Climate.constant(25))


def test_a_saved_fit_has_an_outbreak_calendar(folder, tmp_path, capsys):
    run(f"outbreak {folder} --out {tmp_path}")
    chances = pd.read_csv(tmp_path / "outbreak.csv", index_col="day")
    assert chances.shape == (365, 3) and (np.diff(chances, axis=1) > 0).all()
    assert chances.min(axis=None) > 0 and "highest on" in capsys.readouterr().out
    # A carrier is most dangerous just before the rains, with the whole season to come.
    assert 274 <= chances["A_h[2]"].idxmax() < 365 and (tmp_path / "outbreak.png").exists()


def test_without_a_population_the_level_is_said_to_be_unknown(demo, few_prior_draws):
    cases = replace(demo.cases, population=None)
    result = fitting.fit(demo.base, cases, demo.climate, starts=1)
    assert result.converged and result.correlation > 0.8
    assert not result.r0_determined and not result.outputs["prevalence"].determined
    assert "no population" in result.warnings[0] and np.isnan(
        result.intervals["reporting"].prior_low
    )


def test_reporting_cannot_stand_in_for_a_population_or_be_applied_twice(demo):
    def problem(cases, **options):
        settings = Settings(free=("m", "reporting"), **options)
        return Request.of(demo.base, cases, demo.climate, settings).problem()[0]

    priors = {"reporting": sn.Prior(0.3, 0.9)}
    assert problem(replace(demo.cases, population=None), priors=priors).level_unknown
    halved = problem(demo.cases, reporting=0.3)
    assert halved.model.params["reporting"] == 0.3 and halved.counts[0].share == 1
    assert not halved.level_unknown


def test_surveys_pull_prevalence_and_r0_with_them(demo, few_prior_draws):
    found = []
    for share in (0.05, 0.35):
        surveys = pd.DataFrame({"date": ["2018"], "positive": [20_000 * share], "examined": 20_000})
        result = fitting.fit(demo.base, demo.cases, demo.climate, surveys=surveys, starts=1)
        assert result.survey_fitted == approx([share], rel=0.05)
        assert result.outputs["prevalence"].value == approx(share, rel=0.2)
        found.append(result.r0)
    assert found[0] < demo.r0 < found[1]
