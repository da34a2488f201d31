"""Several series in one fit. The model has three ages, and SciPy solves it for the references."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import stats as jax_stats
from scipy import stats
from scipy.integrate import solve_ivp
from support import DAYS, EDGES, SIRS, W, approx, central

import fitting
import seasonal as sn
from fitting import Series
from fitting.cli.flags import FitFlags, ModelFlags, Source
from fitting.cli.series import load_inputs
from fitting.estimation.diagnostics import echoes
from fitting.estimation.series_verdicts import _on_overlaps, on_ages
from fitting.problem.counts import everybody
from fitting.problem.request import Request
from fitting.problem.series import SeriesList
from fitting.problem.settings import Settings
from seasonal.internal import ReadOptions

N, BETA = np.array([2e4, 3e4, 5e4]), np.array([0.3, 0.2, 0.15])
MONTHS = len(DAYS) - 1


def flows(t, y, p, env):
    force = p.beta * (1 + 0.3 * jnp.cos(W * t)) * y.I.sum() / 1e5
    return {
        "onset": sn.Infection("S", "I", force * y.S),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
        "death": sn.Flow("I", "I", 1e-3 * y.I),
    }


AGED = sn.Model(
    flows,
    {"S": 0.6 * N, "I": 0.4 * N},
    "I",
    {"beta": BETA},
    outputs=lambda t, y, p, env: {"found": y.I.sum() / 2e5, "found_by_age": y.I / (2 * N)},
    disease_free={"S": N},
    people=("S", "I"),
    ages=(5, 15),
)


def by_scipy(beta=BETA):
    """Each month's onsets and its mean number infected, by age, and the number on any day."""

    def rhs(t, y):
        new = beta * (1 + 0.3 * np.cos(W * t)) * y[:3].sum() / 1e5 * (N - y[:3])
        return [*(new - 0.1 * y[:3]), *new, *y[:3]]

    run = solve_ivp(rhs, DAYS[[0, -1]], [*0.4 * N, *np.zeros(6)], dense_output=True, rtol=1e-10)
    sums = np.diff(run.sol(DAYS))
    return sums[3:6], sums[6:] / np.diff(DAYS), lambda days: run.sol(days)[:3]


ONSETS, INFECTED, ON_DAYS = by_scipy()
RNG = np.random.default_rng(3)


def counts(values, population=None, **columns):
    population = None if population is None else np.full(MONTHS, population)
    return sn.Cases(EDGES[:-1], EDGES[1:], values, population, **columns)


def noisy(mean, rng=RNG):
    return rng.negative_binomial(200, 200 / (200 + mean)).astype(float)


def problem_of(series, model=AGED, surveys=None, params=None, **options):
    settings = Settings(**{"free": ["beta"], "start": "initial", **options})
    request = Request.of(model, series, None, settings, surveys=surveys, params=params)
    return request.problem()[0]


def within(low, high, band):
    """The share of a band's people who are between two ages, if numbers fall as exp(−age / 21)."""
    return (
        np.diff(np.exp(-np.array([low, high]) / 21))[0] / np.diff(np.exp(-np.array(band) / 21))[0]
    )


def test_each_kind_of_series_expects_what_scipy_gives():
    complete = RNG.uniform(0.5, 1, MONTHS)
    ages = np.array([within(2, 5, (0, 5)), within(5, 10, (5, 15)), 0])
    middles = (DAYS[1:] + DAYS[:-1]) / 2
    eighths = [DAYS[:-1] + np.diff(DAYS) * (k + 0.5) / 8 for k in range(8)]
    expected = {
        "ages": 0.3 * complete * (ages @ ONSETS) * 7e4 / (ages @ N),
        "slice": 0.5 * ONSETS[1:].sum(0) * 2e5 / 8e4,
        "deaths": 1e-3 * INFECTED.sum(0) * np.diff(DAYS) * 3,  # scaled as the beds are
        "beds": 0.01 * ON_DAYS(middles)[0] * 3e5 / 1e5,
        "tests": 400 * np.mean([ON_DAYS(days)[0] for days in eighths], axis=0) / (2 * N[0]),
    }
    y = {name: RNG.poisson(mean) for name, mean in expected.items()}
    series = [
        Series(counts(y["ages"], 7e4, completeness=complete), ages="2-10", likelihood="negbin"),
        Series(counts(y["slice"], 2e5), "onset[1:]", reporting="rho"),
        Series(counts(y["deaths"]), "death", reporting=1),
        Series(counts(y["beds"], 3e5), "I[0]", reporting=0.01, whole_population=True),
        Series(counts(y["tests"], 400), "found", ages="<5", likelihood="binomial"),
    ]
    survey = {"start": "2003-03-01", "end": "2003-03-31", "observes": "found", "ages": "2-10"}
    surveys = pd.DataFrame([survey | {"positive": 30, "examined": 100}])
    options = {"reporting": 0.3, "likelihood": "poisson", "params": {"rho": 0.5}}
    problem = problem_of(series, surveys=surveys, **options)
    assert problem.space.layout.names == ("beta", "dispersion_2-10")
    found = problem.objective.evaluate(problem.space.start)
    each = problem.series.split(problem.of_series(found.expected))
    for (name, mean), own in zip(expected.items(), each, strict=True):
        assert own == approx(mean, rel=2e-4), name
    share = ages @ INFECTED[:, 26] / (2 * ages @ N)
    assert found.expected[-1][0] == approx(share, rel=1e-4)
    terms = [
        stats.nbinom.logpmf(y["ages"], 10, 10 / (10 + each[0])),
        *(stats.poisson.logpmf(y[name], each[k]) for k, name in enumerate(y) if 0 < k < 4),
        stats.binom.logpmf(y["tests"], 400, each[4] / 400),
    ]
    total = np.sum(terms) + stats.binom.logpmf(30, 100, share)
    assert found.log_likelihood == approx(total, abs=0.01)
    assert [(v.code, v.subjects) for v in on_ages(problem)] == [("splits_band", ("2 to under 10",))]


def three(beta=BETA, rng=RNG, **columns):
    """Under-fives report 40% of their cases, and the others 20%."""
    onsets = by_scipy(beta)[0]
    return [
        Series(counts(noisy(0.4 * onsets[0], rng), N[0], **columns), ages="0-5", name="young"),
        Series(counts(noisy(0.2 * onsets[1], rng), N[1], **columns), ages="5-15", reporting="rho"),
        Series(counts(noisy(0.2 * onsets[2], rng), N[2], **columns), "onset[2]", reporting="rho"),
    ]


OPTIONS = {"free": ["beta[0]", "beta[-1]", "reporting"], "start": "initial", "starts": 2}
OFF = AGED.replace(params={"beta[0]": 0.2, "beta[2]": 0.25})


@pytest.fixture(scope="module")
def fit():
    limits = {"bounds": {"beta[0]": (0.1, 0.9)}, "priors": {"beta[2]": sn.Prior(0.05, 0.5)}}
    return fitting.fit(OFF, three(rng=np.random.default_rng(0)), **OPTIONS, **limits)


def test_a_fit_finds_single_elements_and_shared_reporting(fit):
    truth = {"beta[0]": 0.3, "beta[2]": 0.15, "reporting": 0.4, "rho": 0.2}
    for name, value in truth.items():
        e = fit.intervals[name]
        assert e.value == approx(value, rel=0.1) and abs(e.value - value) < e.high - e.low, name
    assert fit.converged and fit.model.params["beta"][1] == 0.2
    assert fit.intervals["beta[2]"].prior_high == 0.5 and fit.r0 == approx(sn.r0(AGED), rel=0.03)
    assert sn.r0(OFF, {k: fit.estimates[k] for k in ("beta[0]", "beta[2]")}) == approx(fit.r0)
    assert fit.interval(lambda p: p["beta"][0] * p["rho"] / p["beta[0]"], draws=4).value == approx(
        fit.estimates["rho"]
    )
    assert list(fit.series) == ["young", "5-15", "onset[2]"] and not fit.warnings
    assert list(fit.series["young"]) == ["start", "end", "observed", "fitted"]
    onsets = by_scipy(fit.model.params["beta"])[0]
    assert fit.series["5-15"]["fitted"].to_numpy() == approx(
        fit.estimates["rho"] * onsets[1], rel=1e-4
    )
    inside = (fit.band[0] <= fit.to_frame()["observed"]) & (
        fit.to_frame()["observed"] <= fit.band[1]
    )
    assert 0.85 < inside.mean() < 0.96


def test_it_is_saved_whole_and_runs_again(fit, tmp_path):
    fit.save(tmp_path)
    again, report = fitting.load(tmp_path, OFF), (tmp_path / "report.html").read_text()
    assert again.to_frame().equals(fit.to_frame()) and again.summary() == fit.summary()
    assert all(f"{name}: The correlation" in report for name in fit.series) and "By age" in report
    assert set(pd.read_csv(tmp_path / "fitted.csv")["series"]) == set(fit.series)
    run = again.simulate(EDGES, {"rho": 2 * fit.estimates["rho"]})
    for name, factor in (("young", 1), ("onset[2]", 2)):
        expected = factor * fit.series[name]["fitted"].to_numpy()
        assert run.totals[f"fitted_{name}"][1:] == approx(expected, rel=1e-4)
    row = again.draws(4).iloc[0]
    onsets = by_scipy(np.array([row["beta[0]"], 0.2, row["beta[2]"]]))[0]
    assert again.simulate(EDGES, row).totals["onset"][1:] == approx(onsets.T, rel=1e-5)
    assert len(fit.plot().lines) == 6


def test_each_series_is_forecast(fit, tmp_path):
    found = fitting.forecast(fit, 2)
    assert found.quantiles["series"].tolist() == np.repeat([*fit.series], 2).tolist()
    last_year = (np.array([0.4, 0.2, 0.2])[:, None] * ONSETS[:, -12:-10]).ravel()
    assert found.quantiles["q50"].to_numpy() == approx(last_year, rel=0.1)
    assert fit.forecast(2)["q50"].to_numpy() == approx(found.quantiles["q50"].to_numpy())
    assert fit.forecast_samples(2, 50, series="5-15").mean() == approx(
        last_year[2:4].mean(), rel=0.1
    )
    found.save(tmp_path)
    assert len(pd.read_csv(tmp_path / "samples.csv")) == 6


def two_places(**columns):
    each = [three(location=place, **columns) for place in ("A", "B")]
    names = ("start", "end", "values", "population", "location", *columns)

    def joined(a, b):
        return {k: np.append(getattr(a.cases, k), getattr(b.cases, k)) for k in names}

    return [replace(a, cases=sn.Cases(**joined(a, b))) for a, b in zip(*each, strict=True)]


def test_series_are_pooled_and_backtested(tmp_path):
    options = {**OPTIONS, "bounds": {"beta[0]": (0.1, 0.9)}, "starts": 1}
    fits = fitting.fit_many(OFF, two_places(), pool=True, out=tmp_path / "fits", **options)
    assert fits.common.loc["rho", "value"] == approx(0.2, rel=0.1) and list(fits) == ["A", "B"]
    assert not [name for name in fits.common.index if "dispersion" in name]
    test = fitting.backtest(OFF, two_places(), horizon=3, origins=1, **options)
    assert test.forecasts.groupby(["location", "series"]).size().tolist() == [3] * 6
    assert (abs(test.forecasts["q50"] / test.forecasts["observed"] - 1) < 0.3).all()
    test.save(tmp_path / "test")
    assert "B, young" in test.locations.index and test.plot(location="B", series="young")


def test_forecasts_are_of_complete_reporting(fit):
    half = fit._series.changed(
        lambda own: replace(own, values=(own.values / 2).round(), completeness=np.full(MONTHS, 0.5))
    )
    with pytest.warns(sn.SeasonalWarning, match="complete reporting"):
        found = replace(fit, cases=half.each[0].cases, _series=half).forecast(1)
    assert found["q50"].to_numpy() == approx(fit.forecast(1)["q50"].to_numpy(), rel=0.01)


def test_a_series_that_is_missed_or_has_the_wrong_population_is_named():
    series = three()
    series[0] = replace(series[0], cases=replace(series[0].cases, population=np.full(MONTHS, 1e5)))
    found = fitting.fit(OFF, series, **OPTIONS, bounds={"reporting": (0.5, 1)})
    verdicts = {each.code: each for each in found.verdicts}
    assert verdicts["uneven_populations"].subjects[0] == verdicts["series_missed"].series == "young"
    assert verdicts["uneven_populations"].numbers["ratio"] == approx(5)


def test_errors_that_series_share_count_once():
    rng, series = np.random.default_rng(0), SeriesList.of(three())
    common, own = rng.normal(size=(2, MONTHS))
    assert echoes(series, np.concatenate([common, common, own])) == approx([2, 2, 1])


def test_one_element_of_a_free_array_can_have_its_own_prior_and_bounds():
    limits = {"priors": {"beta[1:]": sn.Prior(0.1, 0.4)}, "bounds": {"beta[0]": (0.35, 0.5)}}
    space = problem_of(three(), **limits).space
    assert space.has_prior[:3].tolist() == [False, True, True]
    assert space.bounded[:3].tolist() == [True, False, False]
    assert space.values(space.start)["beta"] == approx([0.35, 0.2, 0.15])


def negative_binomial(observed, expected, p):
    return jax_stats.nbinom.logpmf(observed, p.k, p.k / (p.k + p.scale * expected))


def test_a_users_density_gives_the_fit_of_the_same_built_in_one(cases, tmp_path):
    model = SIRS.replace(params={"k": sn.Parameter(10.0), "scale": sn.Parameter(1.0)})
    options = {"start": "initial", "starts": 2}
    built_in = fitting.fit(SIRS, cases, free=["beta", "eps", "reporting"], **options)
    free = ["beta", "eps", "scale", "k"]  # `scale` moves the mean, as `reporting` does
    own = fitting.fit(model, cases, free=free, likelihood=negative_binomial, **options)
    assert own.objective == approx(built_in.objective, abs=0.01)
    for a, b in zip(own.intervals.values(), built_in.intervals.values(), strict=True):
        assert a.value == approx(b.value, rel=0.01)
        assert a.high - a.low == approx(b.high - b.low, rel=0.15)
    assert own.residuals == approx(built_in.residuals, abs=0.01)
    assert own.band == approx(built_in.band, rel=0.03)
    assert [(v.code, v.numbers) for v in own.verdicts] == [
        ("off_centre", {"ratio": approx(own.estimates["scale"])})
    ]
    own.save(tmp_path)
    with pytest.raises(sn.InputError, match="likelihood="):
        fitting.load(tmp_path, model).draws(2)
    with pytest.raises(sn.InputError, match="likelihood="):
        fitting.log_density(fitting.load(tmp_path, model))
    again = fitting.load(tmp_path, model, likelihood=negative_binomial)
    assert again.draws(2).to_numpy() == approx(own.draws(2).to_numpy(), rel=1e-5)
    with pytest.raises(sn.InputError, match="not the likelihood"):
        fitting.load(tmp_path, model, likelihood=lambda y, mu, p: -p.k * p.scale * (y - mu) ** 2)
    problem, x = own._problem, own._x
    slope = central(
        lambda h: problem.objective.evaluate(x + 0.1 + h * np.eye(4)[3]).objective, 0, 1e-4
    )
    assert problem.objective.differentiate(x + 0.1).gradient[3] == approx(slope, rel=1e-5)


ONES = np.ones(MONTHS)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ([{"of": "onset[3]"}], "outside the flow 'onset'"),
        ([{"of": "onset[1:7]"}], "outside the flow"),
        ([{"of": "onset[2:1]"}], "outside the flow"),
        ([{"of": "onset[0,0]"}], "outside the flow"),
        ([{"of": "onset[x]"}], "cannot be understood"),
        ([{"of": "onst"}], "onset"),
        ([{"of": "onset+I"}], "only flows"),
        ([{"of": "onset[0]", "ages": "15+"}], "nobody aged 15 and over"),
        ([{"ages": "0-5"}, {"ages": "3-15", "reporting": "rho"}], "overlap"),
        ([{"ages": "0-5"}, {}], "minus="),
        ([{"name": "a"}, {"of": "death", "name": "a"}], "Two series are named 'a'"),
        ([{"of": "onset", "likelihood": "binomial"}], "an output"),
        ([{"of": "found_by_age"}], "several numbers"),
        ([{"reporting": "beta"}], r"beta\[0\]"),
        ([{"reporting": -1}], "positive number"),
        ([{"reporting": "dispersion"}], "other than a dispersion"),
        ([{"reporting": "0.3"}], "positive number"),
        ([{"likelihood": lambda y, mu, p: -abs(jnp.log(y / mu))}], "no smooth peak"),
        ([{"likelihood": "normal"}], "negbin"),
        ([{"likelihood": lambda y, mu, p: jnp.log(y - 1)}], "not finite"),
        ([{"likelihood": lambda y, mu: y}], "observed, expected, p"),
    ],
)
def test_bad_series_are_refused(keywords, message):
    with pytest.raises(sn.InputError, match=message):
        problem_of([Series(counts(ONES, 10), **own) for own in keywords])


def test_other_bad_input_is_refused():
    with pytest.raises(sn.InputError, match="above 1"):
        counts(ONES, completeness=85 * ONES)
    with pytest.raises(sn.InputError, match="more positives than tests"):
        Series(counts(3 * ONES, 2), "found", likelihood="binomial")
    with pytest.raises(sn.InputError, match="the model has none"):
        problem_of(Series(counts(ONES), ages="0-5"), SIRS)
    with pytest.raises(sn.InputError, match="outside the parameter 'beta'"):
        problem_of(three(), free=["beta[3]"])
    with pytest.raises(sn.InputError, match="free parameter"):
        problem_of(three(), free=["beta[0]"], bounds={"beta[1]": (0.1, 1)})


def test_ages_may_overlap_on_other_dates_and_an_empty_series_is_named():
    early, late = (counts(np.where((DAYS[1:] < 900) == side, 5, np.nan)) for side in (True, False))
    series = [
        Series(early, ages="0-5"),
        Series(late, ages="0-15"),
        Series(counts(np.nan * ONES), "death", reporting="rho"),
    ]
    request = Request.of(AGED, series, None, Settings(free=["beta", "rho"]))
    assert request.series.names == ("0-5", "0-15") and request.settings.free == ("beta",)
    assert [(each.code, each.subjects) for each in request.verdicts] == [
        ("empty_series", ("death",))
    ]


def test_the_whole_population_is_counted_once():
    series = [*three()[:2], Series(counts(ONES, 7), "found", likelihood="squares")]
    assert everybody(AGED, SeriesList.of(series), Settings())(EDGES[:2]) == approx([1e5, 1e5])


def test_series_of_the_same_events_are_named_and_counted_once():
    problem = problem_of([Series(counts(ONES), of) for of in ("onset[0]", "onset[:2]", "onset[2]")])
    assert [each.subjects for each in _on_overlaps(problem)] == [("onset[0]", "onset[:2]")]
    assert problem.of_cases == [0, 2]


def test_an_element_of_a_signed_array_is_signed():
    model = AGED.replace(params={"w": sn.Parameter(np.array([-1.0, 2.0]))})
    assert not problem_of(three(), model, free=["w[1]"]).space.logarithmic[0]


def from_file(path, table, *texts):
    table.to_csv(path, index=False)
    arguments = Source(path), None, ModelFlags("endemic", ages="5,15"), FitFlags(), ReadOptions()
    series = load_inputs(*arguments, list(texts))[1]
    return [
        (
            s.cases.values[0],
            None if s.cases.population is None else s.cases.population[0],
            s.whole_population,
        )
        for s in series
    ]


@pytest.mark.filterwarnings("error::seasonal.SeasonalWarning")
def test_series_come_from_wide_and_long_files(tmp_path):
    path, months = tmp_path / "cases.csv", {"month": ["2020-01", "2020-02", "2020-03"]}
    wide = pd.DataFrame(months | {"cases": 70, "cases_u5": 30, "population": 1000, "pop_u5": 200})
    young, expected = "young=cases_u5,ages=0-5", [(30, 200, False), (40, 800, False)]
    older = "older=cases,ages=5+,minus=young"
    assert from_file(path, wide, young + ",population=pop_u5", older) == expected
    assert from_file(path, wide, young, older) == [(30, 1000, True), (40, 1000, True)]
    long = pd.concat(
        pd.DataFrame(months | {"age_group": ages, "cases": count, "population": people})
        for ages, count, people in (("0-4", 30, 200), ("5+", 40, 800))
    )
    assert from_file(path, long, "young=0-4,ages=0-4", "older=5+,ages=5+") == expected
    assert from_file(path, long[1:], "young=0-4,ages=0-4", "older=5+,ages=5+") == expected
    shared = long[1:].assign(population=1000)
    assert all(row[2] for row in from_file(path, shared, "a=0-4,ages=0-4", "b=5+,ages=5+"))
    own = wide.drop(columns="population")
    assert from_file(path, own, young + ",population=pop_u5", older)[1] == (40, None, False)
    with pytest.raises(sn.InputError, match="population of some ages"):
        from_file(path, own, young)
    with pytest.raises(sn.InputError, match="number tested"):
        from_file(path, wide, "a=cases,of=prevalence,likelihood=binomial")
    chain = wide.assign(u15=50), "a=cases_u5", "b=u15,minus=a", "c=cases,minus=b"
    assert [row[0] for row in from_file(path, *chain)] == [30, 20, 20]
    assert from_file(path, long, "young=0-4,ages=0-4") == expected[:1]
    for text, message in (
        ("a=cases,age=5", "ages"),
        ("a=cases,minus=b", "subtract"),
        ("=", "NAME"),
    ):
        with pytest.raises(sn.InputError, match=message):
            from_file(path, wide, text)
