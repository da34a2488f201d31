"""Movement between the elements of an array."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import approx

import seasonal as sn
from experiments import random_structures

RATES = np.array([[0, 0.1, 0.0], [0.3, 0, 0.05], [0.02, 0.2, 0]])
MOVES = RATES - np.diag(RATES.sum(0))
BIRTHS = np.array([0.3, 0.05, 0.1])


def flows(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", 0.05 * y.S * y.I),
        "recovery": sn.Flow("I", "S", 0.1 * y.I),
        "travel": sn.Movement("I", p.rates),
        "hatching": sn.Flow(None, "V", BIRTHS * y.V),
        "death": sn.Flow("V", None, 0.2 * y.V),
        "flight": sn.Movement("V", p.rates),
    }


MODEL = sn.Model(
    flows,
    {"S": np.ones(3), "I": np.zeros(3), "V": [1.0, 0, 0]},
    "I",
    {"rates": RATES},
    disease_free={"S": np.ones(3)},
    vectors="V",
)


@pytest.mark.parametrize("rates", [RATES, MOVES], ids=["no diagonal", "a generator"])
def test_rates_run_from_column_to_row(rates):
    run = sn.simulate(MODEL, [0, 20], {"rates": rates}, totals="flight")
    growth = MOVES + np.diag(BIRTHS - 0.2)
    assert run["V"][-1] == approx(expm(20 * growth)[:, 0])
    lived = np.linalg.solve(growth, run["V"][-1] - run["V"][0])
    assert run.totals["flight"][-1] == approx(RATES @ lived)


def test_the_vectors_r0_takes_no_movement_for_a_birth():
    exact = np.abs(
        np.linalg.eigvals(np.diag(BIRTHS) @ np.linalg.inv(0.2 * np.eye(3) - MOVES))
    ).max()
    assert sn.vector_r0(MODEL) == approx(exact)


def test_a_state_with_two_axes_moves_along_the_first():
    model = sn.Model(lambda *_: {"travel": sn.Movement("N", RATES)}, {"N": np.eye(3, 2)}, "N")
    assert sn.simulate(model, [0, 5])["N"][-1] == approx(expm(5 * MOVES)[:, :2])


def test_the_diagram_draws_movement_pulses_and_delays():
    ax = sn.plots.flow_diagram(random_structures.model_of("staged"))
    drawn = {name for patch in ax.patches for name in (patch.get_gid() or "").split(",")}
    assert {"moves_E", "moves_I", "onset", "pulse0", "pulse1", "pulse2"} <= drawn
    assert any("3 stages" in text.get_text() for text in ax.texts)


def test_a_wrong_matrix_is_refused():
    with pytest.raises(sn.InputError, match="'travel' has a negative rate"):
        sn.simulate(MODEL, [0, 20], {"rates": -RATES}, totals="flight")
    with pytest.raises(sn.InputError, match=r"shape \(2, 2\).*Give a matrix of shape \(3, 3\)"):
        MODEL.replace(params={"rates": sn.Parameter(np.ones((2, 2)))})
    with pytest.raises(sn.InputError, match="needs an array state"):
        sn.Model(lambda *_: {"travel": sn.Movement("N", RATES)}, {"N": 1}, "N")


@pytest.mark.parametrize("rates", [MOVES - 0.01 * np.eye(3), MOVES.T], ids=["a loss", "transposed"])
def test_a_diagonal_that_does_not_balance_its_column_is_refused(rates):
    for call in (sn.r0, lambda model, params: sn.simulate(model, [0, 1], params)):
        with pytest.raises(sn.InputError, match=r"negative diagonal.*Flow to None"):
            call(MODEL, {"rates": rates})
