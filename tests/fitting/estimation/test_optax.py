"""Descent with optax."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import DAYS, EDGES, QUICK, SIRS, W, approx, sirs_cases

import fitting
import seasonal as sn
from fitting.estimation import search, starts
from fitting.problem.request import Request
from fitting.problem.runner import SEARCH
from fitting.problem.settings import Settings


def optimum_of(cases, **options):
    return search.search(Request.of(SIRS, cases, None, Settings(**QUICK, **options)).problem()[0])


def test_lbfgs_reaches_the_same_optimum_with_no_step_of_scoring(fit, cases, monkeypatch):
    monkeypatch.delattr(search, "score")
    monkeypatch.delattr(starts, "score")
    found = optimum_of(cases, optimiser="lbfgs")
    assert found.best.value == approx(fit.objective, abs=2e-3)
    assert found.problem.space.values(found.x) == approx(fit.optimum, rel=0.01)


def test_any_optimiser_takes_just_its_own_steps(cases):
    first = starts.starting_points(Request.of(SIRS, cases, None, Settings(**QUICK)).problem()[0])[0]
    request = Request.of(
        SIRS,
        cases,
        None,
        Settings(**QUICK | {"starts": 1}, optimiser=optax.sgd(1e-5), max_iterations=2),
    )
    problem = request.problem()[0]
    (end,) = search._descend(problem, [search.Point(first, np.inf, np.inf)], True, lambda: None)
    gradient = problem.objective.differentiate(problem.space.close(first), SEARCH).gradient
    assert end.u == approx(first - 1e-5 * gradient * problem.space.slope(first), abs=1e-6)
    assert len(end.history) == 3


def test_a_network_of_hundreds_of_weights_is_fitted_saved_and_opened(tmp_path):
    def flows(t, y, p, env):
        factor = jnp.exp(p.network(jnp.stack([jnp.cos(W * t), jnp.sin(W * t)])))
        return SIRS.flows(t, y, p, env) | {
            "infection": sn.Infection("S", "I", 0.2 * factor * y.S * y.I / 1e5)
        }

    network = eqx.nn.MLP(2, "scalar", 50, 1, jnp.tanh, key=jax.random.key(0))
    model = SIRS.replace(flows=flows, params={"network": sn.Parameter(network)})
    mean = sirs_cases(DAYS[:25], beta=0.23, eps=0.3)
    cases = sn.Cases(EDGES[:24], EDGES[1:25], np.random.default_rng(0).poisson(0.05 * mean))
    options = {"likelihood": "poisson", "start": "initial", "reporting": 0.05, "starts": 1}
    fit = fitting.fit(model, cases, free="network", optimiser="adam", **options)
    assert np.abs((fit.fitted - 0.05 * mean) / np.sqrt(0.05 * mean)).max() < 3
    assert fit.converged
    assert fit.r0 == approx(2.3, rel=0.03)
    assert fit.estimated_at == "optimum"
    assert "weights" in [verdict.code for verdict in fit.verdicts]
    assert fit.loss[0] > fit.loss[-1] + 100
    fit.save(tmp_path)
    assert "loss curve of optax&#39;s Adam" in (tmp_path / "report.html").read_text()
    opened, x = fitting.load(tmp_path, model), jnp.ones(2)
    assert opened.estimates["network"](x) == approx(fit.estimates["network"](x))


@pytest.mark.parametrize(("optimiser", "message"), [("adm", "'adam'"), (optax.adam, "been built")])
def test_bad_optimisers(cases, optimiser, message):
    with pytest.raises(sn.InputError, match=message):
        fitting.fit(SIRS, cases, **QUICK, optimiser=optimiser)
