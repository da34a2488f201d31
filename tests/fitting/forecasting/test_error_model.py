from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import approx, central

import seasonal as sn
from fitting.forecasting.error_model import USUAL
from fitting.forecasting.outlook import Outlook
from fitting.forecasting.paths import Subject, sample_paths
from fitting.forecasting.process import Process, Settings

EDGES = np.arange("2001-01", "2009-05", dtype="datetime64[M]").astype("datetime64[D]")
SEASON = 7 + np.cos(2 * np.pi * np.arange(99) / 12)


def anomalies(rng):
    found = [rng.normal(0, 0.25)]
    while len(found) < 99:
        found.append(0.8 * found[-1] + rng.normal(0, 0.15))
    return np.array(found)


def subject(values, outlook=None):
    past = sn.Cases(EDGES[:96], EDGES[1:97], values[:96])
    return Subject(past, EDGES[96:-1], EDGES[97:], True, outlook)


def paths(values, outlook=None):
    return sample_paths({"": subject(values, outlook)}, 2000, 0)


def test_the_process_is_the_normal_that_it_says():
    rng = np.random.default_rng(0)
    years, z, noise = np.sort(5 * rng.random(12)), rng.normal(size=12), rng.random(12)
    noise[10:] = 0
    lags, k = np.abs(years[:, None] - years), np.arange(1, 7)
    season = np.cos(2 * np.pi * lags[:, :, None] * k) @ k**-2.0 / np.sum(k**-2.0)
    covariance = 10 + 0.5 * np.exp(-4 * lags) + 0.5 * np.exp(-lags / 3) + 0.1 * np.eye(12)
    covariance = 2 * (covariance + season * (1 + 0.1 * np.exp(-lags / 3))) + np.diag(noise)
    process = Process(years[:10], z[:10], noise[:10], 2.0)
    value, gradient = process.loss(USUAL)
    density = stats.multivariate_normal(cov=covariance[:10, :10]).logpdf(z[:10])
    assert value == approx(-density - 5 * np.log(2 * np.pi))
    for step, slope in zip(np.eye(7), gradient, strict=True):

        def moved(x, step=step):
            return process.loss(Settings(*USUAL * np.exp(x * step)))[0]

        assert slope == approx(central(moved, 0.0, 1e-5), rel=1e-5)
    gain = np.linalg.solve(covariance[:10, :10], covariance[:10, 10:]).T
    mean, left, _ = process.ahead(USUAL, years[10:])
    assert mean == approx(gain @ z[:10])
    assert left == approx(covariance[10:, 10:] - gain @ covariance[:10, 10:])


def test_intervals_cover_a_known_process_and_its_totals():
    rng = np.random.default_rng(0)
    truth = {str(k): rng.poisson(np.exp(SEASON + anomalies(rng))) for k in range(200)}
    found = sample_paths({k: subject(v) for k, v in truth.items()}, 1000, 0).samples
    for reduce in (lambda x: x[..., 0], lambda x: x[..., 2], lambda x: x.sum(-1)):
        ranks = np.array([np.mean(reduce(found[k]) < reduce(v[96:])) for k, v in truth.items()])
        assert 0.85 <= np.mean(np.abs(ranks - 0.5) < 0.45) <= 0.95


@pytest.mark.parametrize("missed", [[95], [94, 95], [93], [40, 41]])
@pytest.mark.parametrize("left", [0.0, 0.15])
def test_a_lapse_in_reporting_does_not_drag_the_forecast_down(missed, left):
    values = np.exp(SEASON + anomalies(np.random.default_rng(1))).round()
    lapsed, blank = values.copy(), values.copy()
    lapsed[missed], blank[missed] = np.round(left * values[missed]), np.nan
    found = paths(lapsed)
    assert found.lapses[""].tolist() == EDGES[missed].tolist() and not len(paths(values).lapses[""])
    medians = [np.median(each.samples[""], axis=0) for each in (found, paths(blank))]
    assert medians[0] == approx(medians[1], rel=0.08)


def test_a_fall_that_lasts_is_believed():
    values = np.exp(SEASON + anomalies(np.random.default_rng(1)))
    fallen = np.where(np.arange(99) >= 90, 0.1, 1.0) * values
    assert np.median(paths(fallen.round()).samples[""][:, 0]) < 0.25 * values[96]


def test_a_fall_that_is_said_to_be_real_is_no_lapse():
    values = np.exp(SEASON + anomalies(np.random.default_rng(1))).round()
    values[[40, 94, 95]] //= 7
    doubted = paths(values)
    believed = sample_paths({"": replace(subject(values), fall_is_real=True)}, 2000, 0)
    assert "--fall-is-real" in doubted.cautions()[0]
    assert believed.lapses[""].tolist() == [EDGES[40]] and "fall-is" not in believed.cautions()[0]
    assert np.median(believed.samples[""][:, 0]) < 0.4 * np.median(doubted.samples[""][:, 0])


def test_a_model_is_believed_as_far_as_it_foresaw_the_swings():
    rng = np.random.default_rng(2)
    mean = np.exp(SEASON + rng.normal(0, 0.5, 99))
    values = rng.poisson(mean * np.exp(anomalies(rng) / 3))
    right = Outlook(EDGES[:96], mean[:96], mean[None, 96:], None, 5)
    wrong = right._replace(past=rng.permutation(mean[:96]))
    assert paths(values, right).weight > 0.8 > 0.2 > paths(values, wrong).weight
    assert np.median(paths(values, right).samples[""], axis=0) == approx(values[96:], rel=0.25)


@pytest.mark.parametrize("known", [1, 2, 5, 96])
@pytest.mark.parametrize("level", [0.0, 0.003, 7.0])
@pytest.mark.parametrize("counts", [True, False])
def test_the_dullest_series_get_finite_paths(known, level, counts):
    values = np.where(np.arange(99) < 96 - known, np.nan, level)
    found = sample_paths({"": replace(subject(values), counts=counts)}, 500, 0).samples[""]
    assert np.isfinite(found).all() and np.quantile(found, 0.4) <= level <= np.quantile(found, 0.6)


def test_an_outbreak_is_not_explained_away_and_gets_a_warning():
    values = np.random.default_rng(0).poisson(5, 99).astype(float)
    assert not paths(values).cautions()
    values[93:96] = 20, 60, 180
    found = paths(values)
    assert not len(found.lapses[""]) and "as in an outbreak" in found.cautions()[0]


def test_a_surprise_names_its_location_dates_count_and_expectation():
    values = np.exp(SEASON + np.random.default_rng(0).normal(0, 0.05, 99)).round()
    risen = np.where(np.arange(99) == 95, 5000, values)
    (warning,) = sample_paths({"A": subject(values), "B": subject(risen)}, 100, 0).cautions()
    assert warning.startswith("B: From 2008-12-01 to 2008-12-31 the data show 5,000, where")
    expected = warning.split("expect ")[1].split(".")[0].replace(",", "")
    assert float(expected) == approx(np.exp(SEASON[95]), rel=0.1)


def test_a_few_rows_give_a_wide_interval():
    low, high = np.quantile(
        paths(np.append(np.full(93, np.nan), [500, 510, 505])).samples[""][:, 2], [0.05, 0.95]
    )
    assert high > 2 * low
