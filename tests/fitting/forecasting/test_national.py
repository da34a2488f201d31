"""Totals over locations. The fits are copies of one, or there are none."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import approx

import fitting
import seasonal as sn
from fitting.forecasting import dependence, national
from fitting.forecasting.baselines import COLUMNS, QUANTILES
from fitting.forecasting.dependence import Variates
from fitting.forecasting.paths import Subject, sample_paths
from fitting.problem.settings import Settings

EDGES = np.arange("2001-01", "2006-05", dtype="datetime64[M]").astype("datetime64[D]")


def correlated(rng, rho, periods, places):
    covariance = rho + (1 - rho) * np.eye(places)
    return rng.multivariate_normal(np.zeros(places), covariance, periods)


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_the_correlation_is_recovered_despite_gaps(rho):
    rng = np.random.default_rng(0)
    errors = [
        pd.Series(e).sample(frac=0.7, random_state=rng) for e in correlated(rng, rho, 3000, 5).T
    ]
    assert dependence.correlation(errors) == approx(rho, abs=0.03)


def test_little_history_leaves_the_correlation_near_its_prior():
    one = pd.Series([1.0, -1.0])
    assert dependence.correlation([one, one]) == approx((2 + 12 * 0.3) / 14)
    assert dependence.correlation([one, one.set_axis([5, 6])]) == 0.3


def test_coupling_joins_equal_periods_and_changes_no_location_s_distribution():
    rng = np.random.default_rng(0)
    each = [Variates.draw(20_000, 2, years, rng.spawn(2)) for years in (3, 5)]
    a, b = dependence.coupled(each, [np.array([1.0, 2]), np.array([2.0, 3])], 0.6, rng)
    expected = np.eye(4)
    expected[1, 2] = expected[2, 1] = 0.6
    assert np.cov(np.hstack([a.normals, b.normals]).T) == approx(expected, abs=0.03)
    student = stats.t(5, scale=0.6**0.5)
    assert stats.kstest((a.normals * a.tail_scale)[:, 0], student.cdf).pvalue > 0.01
    assert np.bincount(a.weather) / 20_000 == approx([1 / 3] * 3, abs=0.01)
    assert (a.weather == b.weather)[b.weather < 3].all() and (a.tail_scale == b.tail_scale).all()


def test_sums_of_paths_cover_the_total_of_a_known_process():
    rng, ranks = np.random.default_rng(0), {"together": [], "apart": []}
    for seed in range(60):
        z = 0.15 * correlated(rng, 0.6, 63, 8)
        for t in range(1, 63):
            z[t] += 0.7 * z[t - 1]
        counts = rng.poisson(np.exp(7 + z))
        subjects = {
            str(k): Subject(
                sn.Cases(EDGES[:60], EDGES[1:61], own[:60]), EDGES[60:-1], EDGES[61:], True
            )
            for k, own in enumerate(counts.T)
        }
        paths = sample_paths(subjects, 500, seed).samples.values()
        for kind, total in (("together", sum(paths)), ("apart", sum(map(rng.permutation, paths)))):
            ranks[kind].append(np.mean(total < counts[60:].sum(axis=1), axis=0))
    together, apart = (np.mean(np.abs(np.array(own) - 0.5) < 0.45) for own in ranks.values())
    assert apart < 0.75 and 0.83 < together < 0.97


def test_a_tested_total_and_its_paths_cover_the_same_locations():
    parts = [national.Part(EDGES[:3], EDGES[1:4], np.full((5, 3), x)) for x in (1.0, 10, 100)]
    observed = np.array([[2, 2, 2], [20, np.nan, np.nan], [200, 200, np.nan]])
    table = national.beside_observed(parts, observed)
    assert table[["observed", "q50", "locations"]].to_numpy().tolist() == [
        [222, 111, 3],
        [202, 101, 2],
    ]
    with pytest.raises(sn.InputError, match="periods differ"):
        national.beside_observed([parts[0], parts[1]._replace(end=EDGES[1:4] - 1)], observed[:2])


def test_shares_have_no_total(fit):
    with pytest.raises(sn.InputError, match="no meaning"):
        national.require_counts(
            fit.model, fitting.Series(fit.cases), Settings(likelihood="squares")
        )


def test_a_forecast_s_national_total_is_the_sum_of_its_paths(fit, tmp_path):
    result = fitting.forecast({"A": fit, "B": fit}, 2, draws=500)
    total = result.samples["A"] + result.samples["B"]
    expected = np.quantile(np.column_stack([total, total.sum(axis=1)]), QUANTILES, axis=0).T
    assert result.national[list(COLUMNS)].to_numpy() == approx(expected)
    assert str(result).count("national total") == 3 and not result.warnings
    result.save(tmp_path)
    lines = (tmp_path / "national.csv").read_text().splitlines()
    assert lines[0] == "start,end,q05,q25,q50,q75,q95"
    assert lines[3].startswith("2007-01-01,2007-03-01,")
    assert fitting.forecast(fit, 2, draws=500).national.empty


@pytest.mark.parametrize(("late", "rows", "words"), [(1, 3, "only the 2"), (3, 0, "no period")])
def test_a_total_has_only_the_periods_that_all_share(fit, monkeypatch, late, rows, words):
    first = fit._subjects(3, None, modelled=False)
    edges = (np.datetime64("2007-01") + late + np.arange(4)).astype("datetime64[D]")
    later = {key: replace(own, start=edges[:-1], end=edges[1:]) for key, own in first.items()}
    each = iter([first, later])
    monkeypatch.setattr(fitting.Fit, "_subjects", lambda *_: next(each))
    result = fitting.forecast({"A": fit, "B": fit}, draws=100)
    assert len(result.national) == rows and words in result.warnings[0]
