"""Surveys and covariates in fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp
from support import DAYS, EDGES, QUICK, SIRS, W, approx, sirs_cases

import fitting
import seasonal as sn
from fitting.forecasting import refits
from fitting.problem import weather
from fitting.problem.request import Request
from fitting.problem.settings import Settings
from fitting.problem.surveys import by_location, read
from fitting.saving.storage import plain
from seasonal.tables import Weather


def sirs(beta=0.2, eps=0.25, factor=lambda t: 1.0):
    """(S, I, R, cumulative cases) as a function of time, by SciPy."""

    def rhs(t, y):
        new = beta * factor(t) * (1 + eps * np.cos(W * t)) * y[0] * y[1] / 1e5
        return [0.005 * y[2] - new, new - 0.1 * y[1], 0.1 * y[1] - 0.005 * y[2], new]

    start = [6e4, 1e3, 3.9e4, 0]
    return solve_ivp(rhs, DAYS[[0, -1]], start, rtol=1e-9, max_step=3, dense_output=True).sol


def test_each_row_is_compared_with_the_model_on_its_own_dates(cases):
    rows = [
        {"start": "2003-02-10", "end": "2003-02-10", "positive": 30, "examined": 900},
        {"start": "2004-06-15", "end": "2004-08-20", "positive": 0, "examined": 50},
        {"start": "2004-07-01", "end": "2004-07-20", "observes": "R", "estimate": 0.5},
        {"start": "2005-01-01", "end": "2006-01-01", "observes": "load", "estimate": 40},
    ]
    wilson = stats.binomtest(200, 400).proportion_ci(method="wilson")
    rows[2] |= {"low": wilson.low, "high": wilson.high}
    rows[3] |= {"low": 20, "high": 80}
    model = SIRS.replace(outputs=lambda t, y, p, env: {"load": y.I / 100})
    request = Request.of(model, cases, None, Settings(**QUICK), surveys=pd.DataFrame(rows))
    problem, _ = request.problem()
    found = problem.objective.evaluate(problem.space.start)
    assert found.expected[0][:72] == approx(sirs_cases(DAYS), rel=1e-5)

    path, surveys = sirs(), request.surveys
    spans = (np.array([surveys.start, surveys.end]).T - EDGES[0]).astype(float)
    assert np.diff(spans).ravel().tolist() == [1, 67, 20, 365]
    means = [
        quad(lambda t, k=k: path(t)[k], *span)[0] / np.ptp(span)
        for k, span in zip((1, 1, 2, 1), spans, strict=True)
    ]
    mean = sirs_cases(DAYS)
    expected = (
        stats.nbinom.logpmf(cases.values, 10, 10 / (10 + mean)).sum()
        + stats.binom.logpmf([30, 0, 200], [900, 50, 400], np.array(means[:3]) / 1e5).sum()
        + stats.norm.logpdf(np.log(40), np.log(means[3] / 100), np.log(2) / 1.959964)
    )
    assert found.log_likelihood == approx(expected, abs=0.02)


@pytest.fixture(scope="module")
def flat():
    """Cases with no season, which say nothing of R0."""
    return sn.Cases(EDGES[:-1], EDGES[1:], np.random.default_rng(0).poisson(20 * np.diff(DAYS)))


@pytest.mark.parametrize("r0", [1.3, 3.0])
def test_a_survey_determines_an_r0_that_cases_leave_open(flat, r0, tmp_path):
    share = (1 - 1 / r0) * 0.005 / 0.105
    path = tmp_path / "given.csv"
    path.write_text(f"date,positive,examined,ages\n2004-05,{round(1e6 * share)},1000000,2-10\n")
    options = {"free": ["beta", "reporting"], "params": {"eps": 0.0}, "starts": 3}
    result = fitting.fit(SIRS, flat, **options, surveys=path)
    assert result.r0_determined and result.r0 == approx(r0, rel=0.01)
    assert "ages 2-10" in " ".join(result.warnings)

    out = tmp_path / "out"
    result.save(out)
    table, loaded = pd.read_csv(out / "surveys.csv"), fitting.load(out, SIRS)
    assert [*table["observed"], *table["fitted"]] == approx([share, share], rel=0.01)
    assert plain(loaded.surveys) == plain(result.surveys) and loaded.summary() == result.summary()
    profile = fitting.profile(loaded, "beta")
    assert (10 * profile.low, 10 * profile.high) == approx(result.r0_interval, rel=0.01)
    replace(result, surveys=None).save(out, overwrite=True)
    assert not (out / "surveys.csv").exists()


def test_a_survey_that_the_fit_cannot_meet_is_named(flat):
    surveys = pd.DataFrame({"date": ["2003", "2005"], "positive": [100, 300], "examined": 10_000})
    options = {"free": ["beta", "reporting"], "params": {"eps": 0.0}, "starts": 3}
    result = fitting.fit(SIRS, flat, **options, surveys=surveys)
    assert result.survey_fitted == approx([0.02, 0.02], rel=0.02)
    assert sum("misses the survey" in warning for warning in result.warnings) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"positive": 300}, "more than the number examined"),
        ({"date": "2012-05-01"}, "outside the cases, which run from 2001-01-01"),
        ({"observes": "eir"}, "observes what the model lacks"),
        ({"location": "Elsewhere"}, "No survey is of 'Here'"),
    ],
)
def test_bad_surveys(cases, changes, message):
    surveys = pd.DataFrame([{"date": "2003-05-20", "positive": 3, "examined": 100, **changes}])
    with pytest.raises(sn.InputError, match=message):
        fitting.fit(SIRS, replace(cases, location="Here"), **QUICK, surveys=surveys)


@pytest.mark.filterwarnings("ignore:The climate has no nets")
def test_a_known_effect_of_a_covariate_is_recovered(cases):
    rng, middles = np.random.default_rng(0), (DAYS[1:] + DAYS[:-1]) / 2
    humidity = 70 + 10 * np.sin(middles / 200) + rng.normal(size=72)
    path = sirs(0.1, 0.3, lambda t: np.exp(0.012 * np.interp(t, middles, humidity)))
    own = replace(
        cases,
        values=rng.poisson(0.1 * np.diff(path(DAYS)[3])),
        weather=Weather(EDGES[:-1], EDGES[1:], covariates={"humidity": humidity}),
    )
    model = SIRS.replace(free=["beta", "eps"])
    result = fitting.fit(model, own, free="+beta_by_humidity", start="initial", starts=3)
    effect = result.intervals["beta_by_humidity"]
    assert effect.determined and effect.value == approx(0.012, rel=0.05)
    assert f"humidity at a mean of {humidity.mean():.3g} (" in result.r0_basis
    assert result.r0 == approx(np.exp(0.012 * humidity.mean()), rel=0.03)
    assert result.forecast(1)["q50"][0] == approx(own.values[-12], rel=0.6)
    assert "+1.2%" in result.summary()

    def width(humidity):
        paths = result.forecast_samples(3, 4000, sn.Climate.constant(humidity=humidity))
        return np.std(np.log1p(paths[:, -1]))

    with pytest.warns(sn.SeasonalWarning, match="humidity runs from 10.0 to 10.0.*extrapolates"):
        assert width(10.0) > 1.5 * width(70.0)
    with pytest.raises(sn.InputError, match=r"missing from the climate.*--covariate nets"):
        fitting.fit(model, own, free="+beta_by_nets")


def test_outside_its_record_a_covariate_follows_its_season_or_else_keeps_its_value():
    month = np.arange(72)
    record = sn.Climate.series(EDGES[:-1], nets=month > 30, damp=np.cos(month * np.pi / 6))
    longer = weather.extended(record, EDGES[0] - 365, EDGES[-1] + 365).to_frame()
    for rows, nets in ((longer["end"] <= str(EDGES[0]), 0), (longer["start"] >= str(EDGES[-1]), 1)):
        assert (longer["nets"][rows] == nets).all() and np.ptp(longer["damp"][rows]) > 1.8


def test_a_noisy_or_short_seasonal_covariate_is_not_frozen():
    days, rng = np.arange(1500), np.random.default_rng(0)
    damp = np.cos(W * days) + 2 * rng.normal(size=1500)
    for count in (500, 1500):
        record = sn.Climate.series(
            EDGES[0] + days[:count], damp=damp[:count], nets=days[:count] > 400
        )
        assert weather.lasting(record) == ["nets"]


def test_each_location_gets_its_own_surveys(cases):
    columns = [np.tile(getattr(cases, name), 2) for name in ("start", "end", "values")]
    both = sn.Cases(*columns, location=np.repeat(["North", "South"], 72))
    rows = {"date": "2003", "positive": [1, 2], "examined": 50}
    with pytest.warns(sn.SeasonalWarning, match="East match no location"):
        found = by_location(
            read(pd.DataFrame({**rows, "location": ["south", "East"]}), SIRS), both.locations
        )
    assert {place: own.positive.tolist() for place, own in found.items()} == {"South": [1]}
    with pytest.raises(sn.InputError, match="names no location"):
        fitting.fit_many(SIRS, both, surveys=pd.DataFrame(rows), **QUICK)


def test_a_backtest_sees_no_survey_from_its_origin_on(flat, monkeypatch):
    search, seen = refits.search, []

    def spy(problem, warm, polish):
        seen.append(problem.surveys.positive.tolist())
        return search(problem, warm, polish=polish)

    monkeypatch.setattr(refits, "search", spy)
    dates = ["2003-05", "2006-07", "2006-10"]  # the origins are 1 July and 1 October
    surveys = pd.DataFrame({"date": dates, "positive": [200, 201, 202], "examined": 10_000})
    options = {"free": ["beta", "reporting"], "params": {"eps": 0.0}, "starts": 3, "origins": 2}
    fitting.backtest(SIRS, flat, **options, surveys=surveys)
    assert seen == [[200], [200, 201]]


def test_surveys_alone_calibrate_a_model(tmp_path):
    """At its equilibrium, a share (1 − γ/β) · w / (w + γ) is infectious."""
    surveys = pd.DataFrame({"date": ["2010-06"], "positive": [5_000], "examined": [200_000]})
    options = {"free": "beta", "params": {"eps": 0.0}, "starts": 2}
    result = fitting.fit(SIRS, None, surveys=surveys, **options)
    shares = stats.beta(5_000.5, 195_000.5).ppf([0.5, 0.05, 0.95])
    assert (result.r0, *result.r0_interval) == approx(1 / (1 - 21 * shares), rel=2e-3)
    assert result.r0_determined
    result.save(tmp_path)
    assert "fitted to surveys" in fitting.load(tmp_path).summary()
    with pytest.raises(sn.InputError, match="needs a fit to cases"):
        result.forecast(2)
    with pytest.raises(sn.InputError, match="nothing to fit"):
        fitting.fit(SIRS, None, **options)
    with pytest.raises(sn.InputError, match="1 observations for 2 free"):
        fitting.fit(SIRS, None, surveys=surveys, free=["beta", "gamma"])
