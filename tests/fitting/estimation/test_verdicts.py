"""Fits that must not pass in silence."""

import ast
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from support import DAYS, EDGES, QUICK, SIRS, approx, sirs_cases

import fitting
import seasonal as sn
from fitting.estimation.series_verdicts import unlikely_zeros
from fitting.problem.verdict import verdict
from fitting.reports import cautions

ROOT = Path(__file__).parents[3]


def codes(fit):
    return [each.code for each in fit.verdicts]


def test_every_verdict_has_words_and_an_entry_in_the_manual():
    nodes = (
        n for p in (ROOT / "fitting").rglob("*.py") for n in ast.walk(ast.parse(p.read_text()))
    )
    calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == "verdict"]
    manual = (ROOT / "docs/calibration.md").read_text()
    for call in calls:
        code = call.args[0].value
        numbers = {each.arg for each in call.keywords} - {None} | {
            "low",
            "high",
            "fitted",
            "observed",
        }
        made = [verdict(code, "a", "b", **dict.fromkeys(numbers, 1.5))]
        assert cautions.warnings(made) or cautions.r0_doubt(made), code
        assert f"`{code}`" in manual
    assert {call.args[0].value for call in calls} == {*cautions.WARNINGS, *cautions.R0_DOUBTS}


def test_a_good_fit_has_no_verdict(fit):
    assert fit.verdicts == fit.warnings == []


def test_a_run_that_has_not_settled_says_so_until_it_has():
    edges = np.append(DAYS[0] - 365 * 20, DAYS)
    counts = np.random.default_rng(0).poisson(0.1 * sirs_cases(edges, beta=0.23, eps=0.3)[1:])
    cases, options = (
        sn.Cases(EDGES[:-1], EDGES[1:], counts),
        QUICK | {"start": "burn-in", "starts": 1},
    )
    hasty = fitting.fit(SIRS, cases, **options, burn_in=0)
    assert "unsettled" in codes(hasty)
    assert "rests on how the run starts" in " ".join(hasty.warnings)
    assert "unsettled" not in codes(fitting.fit(SIRS, cases, **options, burn_in=8))


def test_an_event_written_in_t_keeps_its_date_only_with_an_origin():
    def flows(t, y, p, env):
        found = SIRS.flows(t, y, p, env)
        factor = jnp.where((t > 600) & (t < 700), 1 - p.effect, 1.0)
        return found | {"infection": sn.Infection("S", "I", factor * found["infection"].rate)}

    plain = SIRS.replace(flows=flows, params={"effect": sn.Parameter(0.1, range=(0, 1))})
    model = plain.replace(origin="2001-03-01")
    dates = np.append(EDGES[14] - 365 * 5, EDGES[14:])
    run = sn.simulate(model, dates, {"effect": 0.2}, totals="infection")
    assert run.ts[1] == 365
    cases = sn.Cases(EDGES[14:-1], EDGES[15:], run.totals["infection"][2:].round())
    options = {"free": "effect", "likelihood": "poisson", "starts": 1}
    dated = fitting.fit(model, cases, **options)
    assert dated.estimates["effect"] == approx(0.2, rel=1e-3)
    assert "no_origin" not in codes(dated)
    assert dated.simulate(dates[1:])["I"] == approx(run["I"][1:], rel=2e-3)
    assert 'origin="2002-01-01"' in " ".join(fitting.fit(plain, cases, **options).warnings)


def test_zeros_for_missing_reports_are_named(cases):
    values = np.where(np.isin(np.arange(72), [14, 15, 40]), 0, cases.values)
    fit = fitting.fit(SIRS, replace(cases, values=values), **QUICK | {"starts": 1})
    (found,) = (each for each in fit.verdicts if each.code == "unlikely_zeros")
    assert found.subjects == ("2002-03-01", "2002-04-01", "2004-05-01")
    assert "Leave those cells blank" in " ".join(fit.warnings)


@pytest.mark.parametrize("size", [0.5, 3, 100])
def test_zeros_that_chance_explains_are_seldom_named(size):
    rng, mean = np.random.default_rng(0), 20 * np.exp(2 * np.cos(np.arange(96) * np.pi / 6))
    series = rng.negative_binomial(size, size / (size + mean), (200, 96)).astype(float)
    assert np.mean([len(unlikely_zeros(counts, mean)) > 0 for counts in series]) <= 0.02


def test_an_r0_that_no_free_parameter_moves_is_called_an_assumption(cases):
    options = QUICK | {"free": ["eps", "waning", "reporting"], "starts": 1}
    fit = fitting.fit(SIRS, cases, **options, params={"beta": 0.23})
    assert codes(fit) == ["r0_fixed"]
    assert (fit.r0, *fit.r0_interval) == approx([2.3] * 3)


def test_constant_counts_are_doubted(cases):
    fit = fitting.fit(SIRS, replace(cases, values=np.full(72, 50.0)), **QUICK | {"starts": 1})
    assert not fit.r0_determined
    assert "its counts never vary" in fitting.Fits({"A": fit}, {}).to_frame()["doubts"].item()
