from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import DAYS, EDGES, SIRS, approx, sirs_cases

import fitting
import seasonal as sn
from fitting.forecasting.baselines import COLUMNS, baseline_quantiles, interval_score
from fitting.forecasting.error_model import Errors, _condition
from fitting.problem import assembly
from seasonal.tables import Weather


def warm_flows(t, y, p, env):
    flows = SIRS.flows(t, y, p, env)
    return {
        **flows,
        "infection": sn.Infection("S", "I", flows["infection"].rate * env.temperature / 25),
    }


WARM = SIRS.replace(flows=warm_flows)
QUICK = {"free": ["beta", "eps", "reporting"], "start": "initial", "starts": 2}


@pytest.fixture
def with_weather(cases):
    temperature = 25 + np.random.default_rng(3).normal(size=72) / 4
    temperature[65] = np.nan  # a gap just before the last origin, which the future could fill
    weather = Weather(EDGES[:-1], EDGES[1:], temperature)
    return replace(cases, weather=weather, population=np.full(72, 1e5))


def test_a_forecast_of_a_known_truth_is_centred_and_as_wide_as_its_noise(fit):
    table = fit.forecast(6)
    assert (
        str(table["start"][0].date()) == "2007-01-01"
        and str(table["end"][5].date()) == "2007-07-01"
    )
    later = np.append(DAYS, DAYS[-1] + np.cumsum([31, 28, 31, 30, 31, 30]))
    mean = 0.1 * sirs_cases(later, beta=0.23, eps=0.3)[-6:]
    assert table["q50"].to_numpy() == approx(mean, rel=0.12)
    width = np.diff(stats.nbinom.interval(0.9, 50, 50 / (50 + mean)), axis=0)[0]
    assert (table["q95"] - table["q05"]).to_numpy() == approx(width, rel=0.3)


def test_changing_the_future_changes_no_forecast(with_weather, tmp_path):
    def changed(values):
        return np.where(np.arange(72) >= 66, 1.3 * values, values)

    weather = replace(with_weather.weather, temperature=changed(with_weather.weather.temperature))
    other = replace(
        with_weather,
        values=changed(with_weather.values),
        population=changed(with_weather.population),
        weather=weather,
    )
    a, b = (fitting.backtest(WARM, c, horizon=3, origins=3, **QUICK) for c in (with_weather, other))
    for one, two in ((a.forecasts, b.forecasts), (a.baselines, b.baselines)):
        same = (one[list(COLUMNS)] == two[list(COLUMNS)]).all(axis=1)
        assert same.tolist() == (one["origin"] <= str(EDGES[66])).tolist()
    a.save(tmp_path)
    lines = (tmp_path / "forecasts.csv").read_text().splitlines()
    assert lines[0] == "origin,start,end,observed,q05,q25,q50,q75,q95" and len(lines) == 10
    assert lines[2].startswith("2006-04-01,2006-05-01,2006-06-01,")
    assert list(a.scores.index) == ["model", "monthly means", "AR(1)"]


def test_a_backtest_says_which_roles_it_guessed(with_weather, monkeypatch):
    monkeypatch.setattr(assembly, "with_roles", lambda model, *_: (model, ["A guess."]))
    assert "A guess." in fitting.backtest(WARM, with_weather, origins=1, **QUICK).warnings


def test_a_warmer_scenario_raises_the_forecast(with_weather):
    result = fitting.fit(WARM, with_weather, **QUICK)
    usual, warm = (result.forecast(2, c)["q50"][1] for c in (None, sn.Climate.constant(30)))
    assert warm > 1.2 * usual
    with pytest.raises(sn.InputError, match="does not cover the forecast"):
        result.forecast(2, result.climate)


def test_the_score_is_the_weighted_interval_score():
    quantiles, y = np.array([[1.0, 4, 6, 9, 15]]), 11.0

    def interval(alpha, low, high):
        return high - low + 2 / alpha * (max(low - y, 0) + max(y - high, 0))

    expected = (abs(y - 6) / 2 + 0.05 * interval(0.1, 1, 15) + 0.25 * interval(0.5, 4, 9)) / 2.5
    assert interval_score(np.array([y]), quantiles) == approx([expected])


def test_the_baselines_recover_a_known_process():
    rng, edges = np.random.default_rng(0), np.arange("1701-01", "2001-03", dtype="datetime64[M]")
    anomaly = np.zeros(len(edges) - 1)
    for i in range(1, len(anomaly)):
        anomaly[i] = 0.8 * anomaly[i - 1] + 0.3 * rng.normal()
    values = np.append(np.expm1(5 + np.arange(len(anomaly)) % 12 / 4 + anomaly)[:-1], np.nan)
    found = baseline_quantiles(sn.Cases(edges[:-1], edges[1:], values), 1)
    z = stats.norm.ppf([0.05, 0.25, 0.5, 0.75, 0.95])
    assert np.log1p(found["monthly means"][0]) == approx(5 + 0.5 * z, abs=0.1)
    assert np.log1p(found["AR(1)"][0]) == approx(5 + 0.8 * anomaly[-2] + 0.3 * z, abs=0.06)


def test_the_banded_error_model_equals_dense_conditioning():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.integers(1, 3, 20)).astype(float)
    z, features, noise = rng.normal(size=20), rng.normal(size=(20, 3)), rng.random(20)
    z[[4, 18, 19]] = np.nan
    loss, mean, variance, _ = _condition(
        Errors(z, features, noise, np.diff(times)), np.array([0.0, 0.3, -1.0]), 2
    )
    cov = (
        features @ features.T
        + np.exp(0.3) * 0.4975 ** np.abs(times[:, None] - times)
        + np.exp(-1) * np.eye(20)
    )
    known = ~np.isnan(z)
    past, cross = (cov + np.diag(noise))[np.ix_(known, known)], cov[-2:, known]
    assert mean == approx(cross @ np.linalg.solve(past, z[known]))
    assert variance == approx(np.diag(cov[-2:, -2:] - cross @ np.linalg.solve(past, cross.T)))
    assert loss == approx(z[known] @ np.linalg.solve(past, z[known]) + np.linalg.slogdet(past)[1])


def test_too_short_a_history_is_refused(cases):
    with pytest.raises(sn.InputError, match="less than two years"):
        fitting.backtest(SIRS, cases, horizon=12, origins=5, **QUICK)
