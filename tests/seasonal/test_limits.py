"""Sizes that are refused at once, and the causes that analyses give for having no answer."""

import numpy as np
import pytest
from scipy import stats
from support import SIRS, approx

import seasonal as sn


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sn.models.endemic(stages=10**6), "`stages` is 2,000"),
        (lambda: sn.simulate_stochastic(SIRS, [0, 1], paths=10**9), "`paths` is 10,000,000"),
        (lambda: sn.simulate_stochastic(SIRS, np.arange(999), paths=10**6), "is 500,000,000"),
        (lambda: sn.global_sensitivity(SIRS, {"beta": (0, 1)}, samples=10**9), "`samples` is"),
        (lambda: sn.periodic_orbit(SIRS, periods=10**6), "`periods` is 256"),
        (lambda: sn.sweep(SIRS, dict.fromkeys(("beta", "eps"), np.ones(9999))), "a sweep is"),
        (lambda: sn.simulate(SIRS, [0, 1], max_steps=10**10), "`max_steps` is"),
    ],
)
def test_a_size_past_its_limit_is_refused(call, message):
    with pytest.raises(sn.InputError, match=f"limit.*{message}"):
        call()


@pytest.mark.parametrize(
    ("given", "message"), [(stats.gamma, "lacks its parameters"), (stats.norm(1, -1), "invalid")]
)
def test_a_distribution_that_cannot_be_drawn_from_is_named(given, message):
    with pytest.raises(sn.InputError, match=f"'beta'.*{message}"):
        sn.global_sensitivity(SIRS, {"beta": given})


def host_and_vector(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", (p.direct * y.I + 0.1 * y.Z + p.eir) * y.S),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
        "bite": sn.Infection("V", "Z", p.bite * y.I * y.V),
        "birth": sn.Flow(None, "V", 0.3 * (y.V + y.Z) / (1 + y.V + y.Z)),
        **{f"death_{X}": sn.Flow(X, None, 0.1 * y[X]) for X in "VZ"},
    }


def test_a_reproduction_number_that_does_not_exist_has_its_cause():
    start, params = {"S": 1, "I": 0, "V": 1, "Z": 0}, {"direct": 0.2, "bite": 0.1, "eir": 0.0}
    model = sn.Model(host_and_vector, start, ("I", "Z"), params, vectors=("V", "Z"))
    with pytest.raises(sn.InputError, match="hosts sustain the infection"):
        sn.vector_r0(model)
    assert sn.vector_r0(model, {"direct": 0.0}) == approx(3)
    with pytest.raises(sn.InputError, match=r"`imports`.*no feedback"):
        sn.r0(model, {"direct": 0.0, "bite": 0.0, "eir": 0.01})
