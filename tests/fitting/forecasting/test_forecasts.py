import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import DAYS, EDGES, SIRS, approx, country, sirs_cases

import fitting
import seasonal as sn
from fitting.forecasting.baselines import COLUMNS, baseline_quantiles, interval_score
from fitting.problem import assembly
from fitting.problem.verdict import verdict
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
    monkeypatch.setattr(
        assembly,
        "with_roles",
        lambda model, *_: (model, [verdict("role_guessed", "cases", "a guess")]),
    )
    warnings = fitting.backtest(WARM, with_weather, origins=1, **QUICK).warnings
    assert "no `cases`, so a guess was used" in " ".join(warnings)


def test_a_warmer_scenario_raises_the_forecast(with_weather):
    result = fitting.fit(WARM, with_weather, **QUICK)
    usual, warm = (result.forecast(2, c)["q50"][1] for c in (None, sn.Climate.constant(30)))
    assert warm > 1.2 * usual
    with pytest.raises(sn.InputError, match="does not cover the forecast"):
        result.forecast(2, result.climate)


def test_a_fall_is_real_only_in_the_locations_that_are_named(fit, monkeypatch):
    ((key, own),) = fit._subjects(3, None, modelled=False).items()
    fallen = replace(own.cases, values=np.append(own.cases.values[:-1], 3))
    monkeypatch.setattr(fitting.Fit, "_subjects", lambda *_: {key: replace(own, cases=fallen)})
    for real, lapsed in ((False, "AB"), (["A"], "B"), (True, "")):
        result = fitting.forecast({"A": fit, "B": fit}, draws=100, fall_is_real=real)
        assert "".join(w[0] for w in result.warnings if "fall_is_real" in w) == lapsed
    with pytest.raises(sn.InputError, match="Unknown location 'C'"):
        fitting.forecast({"A": fit}, fall_is_real=["C"])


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


def test_too_short_a_history_is_refused(cases):
    with pytest.raises(sn.InputError, match="less than two years"):
        fitting.backtest(SIRS, cases, horizon=12, origins=5, **QUICK)


def test_sample_paths_are_whole_counts_that_agree_with_the_quantiles(fit, tmp_path):
    paths = fit.forecast_samples(6, 4000)
    assert paths.shape == (4000, 6) and (paths >= 0).all() and not (paths % 1).any()
    assert (paths == fit.forecast_samples(6, 4000)).all()
    result = fitting.forecast(fit, 6)
    assert np.quantile(paths, 0.75, axis=0) == approx(result.quantiles["q75"], rel=0.02)
    later = np.append(DAYS, DAYS[-1] + np.cumsum([31, 28, 31, 30, 31, 30]))
    total = result.totals.iloc[0]
    assert total["q05"] < 0.1 * sirs_cases(later, beta=0.23, eps=0.3)[-6:].sum() < total["q95"]
    result.save(tmp_path)
    assert (tmp_path / "forecast.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("pool", [False, True])
def test_nothing_from_an_origin_on_in_any_location_changes_its_forecast(pool, tmp_path):
    cases = country({"A": 0.2, "B": 0.23, "C": 0.3}, np.random.default_rng(2))
    temperature = 25 + np.random.default_rng(3).normal(size=len(cases)) / 4

    def run(rows):
        values, people, heat = (
            np.where(rows, 1.3 * v, v) for v in (cases.values, cases.population, temperature)
        )
        weather = Weather(cases.start, cases.end, heat, location=cases.location)
        changed = replace(cases, values=values.round(), population=people, weather=weather)
        return fitting.backtest(WARM, changed, origins=2, pool=pool, **QUICK)

    plain = run(np.zeros(len(cases), bool))
    other = run(cases.start >= EDGES[66])
    for table in ("forecasts", "error_model"):
        a, b = (getattr(result, table) for result in (plain, other))
        same = (a[list(COLUMNS)] == b[list(COLUMNS)]).all(axis=1)
        assert same.tolist() == (a["origin"] <= str(EDGES[66])).tolist()
    plain.save(tmp_path)
    lines = (tmp_path / "forecasts.csv").read_text().splitlines()
    assert lines[0].startswith("location,origin,start,end,observed,q05") and len(lines) == 19
    assert (tmp_path / "B/forecasts.csv").read_text().splitlines()[1] == lines[7][2:]
    ratios = [
        interval_score(own["observed"].to_numpy(), own[list(COLUMNS)].to_numpy()).mean()
        for table in (plain.forecasts, plain.error_model)
        for _, own in table.groupby("location")
    ]
    assert plain.against_error_model == approx(stats.gmean(ratios[:3]) / stats.gmean(ratios[3:]))
    assert plain.calibration["rows"].tolist() == [6, 6, 6]
    total = plain.national
    assert total["observed"].tolist() == cases.values.reshape(3, 72)[:, 66:].sum(axis=0).tolist()
    covered = total["observed"].between(total["q05"], total["q95"]).mean()
    saved = json.loads((tmp_path / "backtest.json").read_text())
    assert saved["national"][0]["coverage_90"] == approx(covered) and "national total" in str(plain)
    assert (tmp_path / "national.csv").exists() and not (tmp_path / "B/national.csv").exists()


def test_a_location_that_cannot_be_fitted_or_tested_stops_no_backtest():
    cases = country(dict.fromkeys(["Blank", "Good", "Zero"], 0.23), np.random.default_rng(2))
    values = cases.values * np.repeat([np.nan, 1, 0], 72)
    result = fitting.backtest(SIRS, replace(cases, values=values), origins=1, **QUICK)
    assert sorted(result.failures) == ["Blank", "Zero"] and list(result.locations.index) == ["Good"]
    assert any(w.startswith("Zero: It was not tested. No case") for w in result.warnings)


def test_windows_follow_the_calendar_and_a_location_that_ends_early_gets_its_own():
    cases = country(dict.fromkeys(["Early", "Gap", "Whole"], 0.23), np.random.default_rng(2))
    row = np.arange(len(cases))
    cases = cases._take(~np.isin(row, [*range(67, 72), 72 + 68, 72 + 69, 215]))
    table = fitting.backtest(SIRS, cases, origins=2, **QUICK).forecasts
    origins = {place: own["origin"].unique().tolist() for place, own in table.groupby("location")}
    assert (
        np.array([*origins.values()], "datetime64[D]").tolist()
        == EDGES[[[61, 64], [66, 69], [66, 69]]].tolist()
    )
