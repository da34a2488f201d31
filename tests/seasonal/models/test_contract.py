"""What must hold for every built-in model, under seasons."""

import jax
import numpy as np
import pytest
from support import approx, central

import seasonal as sn
from fitting.estimation.search import search
from fitting.estimation.verdicts import on_convergence
from fitting.problem.request import Request
from fitting.problem.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::seasonal.SeasonalWarning")

WEATHER = sn.Climate.sinusoid(temperature=(25, 2, 0), rainfall=(12, 4, 60))
MIGRATION = {"beta_H": 2e-10, "beta_V": 2e-8}
# Each model, a parameter that R0 rises with, and a second one to recover.
CASES = {
    "thermal": (sn.models.thermal, "alpha", "gamma_h"),
    "field": (lambda: sn.models.field().replace(climate=WEATHER), "m", "k_h"),
    "endemic": (lambda: sn.models.endemic().replace(climate=WEATHER), "m", "duration"),
    "lifecycle": (
        lambda: sn.models.lifecycle(rates="climate").replace(climate=WEATHER),
        "C_vh",
        "delta",
    ),
    "migration": (
        lambda: sn.models.migration().replace(climate=WEATHER, params=MIGRATION),
        "beta_H",
        "nu",
    ),
    "density": (
        lambda: sn.models.density().replace(params={"Lambda_2": 8188.9, "a": 0.6}),
        "Lambda_2",
        "xi",
    ),
}


@pytest.fixture(params=CASES, scope="module")
def case(request):
    build, *names = CASES[request.param]
    return build(), *names


def test_the_table_of_cases_is_complete():
    assert sorted(CASES) == sorted(sn.models.__all__)


def run(model, days, params=None, initial=None, **options):
    return sn.simulate(
        model, np.linspace(0, days, 5), params, initial=initial, totals=model.flow_names, **options
    )


def test_states_stay_positive_and_change_by_their_flows(case):
    model = case[0]
    path = run(model, 730)
    for state in model.states:
        assert np.all(path[state] >= 0)
        signed = [
            (int(route.target == state) - int(route.source == state)) * path.totals[route.name][1:]
            for route in model._structure.routes
            if state in (route.source, route.target)
        ]
        turnover = np.abs(signed).sum(0).max()
        assert np.diff(path[state], axis=0) == approx(
            np.sum(signed, 0), abs=1e-9 * turnover + 1e-12
        )


def test_r0_has_the_right_gradient(case):
    model, name, _ = case
    x = model.params[name]
    value, slope = jax.value_and_grad(lambda v: sn.r0(model, {name: v}))(x)
    assert value > 0 and slope > 0
    assert slope == approx(central(lambda v: sn.r0(model, {name: v}), x, 1e-3 * x), rel=1e-5)


def test_a_small_infection_grows_exactly_when_r0_exceeds_one(case):
    model, name, _ = case
    x = model.params[name]
    for _ in range(2):  # R0 is close to a power of the parameter
        here, there = (float(sn.r0(model, {name: v})) for v in (x, 2 * x))
        x /= here ** (np.log(2) / np.log(there / here))
    empty = dict.fromkeys(model.infected, 0.0)
    # `endemic` has no births, to make up for the carriers that were taken out.
    everyone_well = {"S_h": 1e5 * np.array([1, 4, 1]) / 6} if model.name == "endemic" else {}
    for factor in (0.9, 1.1):
        params = {name: factor * x, **dict.fromkeys(model.imports, 0.0)}
        healthy = run(model, 365 * 300, params, empty | everyone_well, rtol=1e-5)
        start = {state: healthy[state][-1] for state in model.states} | dict.fromkeys(empty, 1e-15)
        infected = run(model, 365 * 8, params, start)[model.prevalence[0]]
        assert (
            (infected[-1].sum() > infected[-2].sum()) == (sn.r0(model, params) > 1) == (factor > 1)
        )


@pytest.mark.optimised
def test_parameters_are_recovered_from_simulated_cases(case):
    model, *names = case
    truth = {
        name: factor * model.params[name] for name, factor in zip(names, (1.5, 0.7), strict=True)
    }
    edges = np.arange("2001-01", "2004-02", dtype="datetime64[M]").astype("datetime64[D]")
    flow = model.cases[0]
    counts = sn.simulate(model, edges, truth, totals=flow).totals[flow][1:]
    counts = counts.reshape(len(counts), -1).sum(axis=1)
    cases = sn.Cases(edges[:-1], edges[1:], counts)
    options = {"likelihood": "squares", "start": "initial", "priors": dict.fromkeys(names)}
    request = Request.of(model, cases, None, Settings(free=names, starts=1, **options))
    optimum = search(request.problem()[0])
    problem = optimum.problem
    assert not list(on_convergence(optimum, problem.objective.differentiate(optimum.x)))
    values = problem.space.values(optimum.x)
    assert {name: values[name] for name in names} == approx(truth, rel=1e-3)
