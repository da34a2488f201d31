"""Movement between the elements of an array."""

import jax.numpy as jnp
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


def neighbours(cells):
    return np.eye(cells, k=1) + np.eye(cells, k=-1)


@pytest.mark.optimised
def test_seasonal_diffusion_with_closed_boundaries():
    """The values are from SciPy."""
    x = (np.arange(100) + 0.5) / 100

    def diffusing(t, y, p, env):
        season = 1 + 0.5 * jnp.cos(2 * np.pi * (t / 12 - x / 2))
        beta = 3 * (1 + 0.6 * np.cos(np.pi * x)) * season
        return {
            "infection": sn.Infection("S", "I", beta * y.S * y.I),
            "recovery": sn.Flow("I", "S", (3 + 0.5 * x * jnp.sin(2 * np.pi * t / 12)) * y.I),
            "diffusion": sn.Movement("I", p.D * 100**2 * neighbours(100)),
        }

    start = {"S": np.ones(100), "I": np.zeros(100)}
    model = sn.Model(diffusing, start, "I", {"D": 0.1}, disease_free=start, time_unit="month")
    found = [sn.r0(model, {"D": rate}) for rate in (0.001, 0.1, 1)]
    assert found == approx([1.5706043, 1.3153990, 1.0712679], abs=1e-7)


def test_diffusion_with_hostile_boundaries():
    """With 20 points inside the habitat, the slowest mode of the Laplacian is sin(πj/21)."""
    rate = 0.03 * 21**2

    def diffusing(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", 0.3 * y.S * y.I),
            "recovery": sn.Flow("I", "S", 0.1 * y.I),
            "diffusion": sn.Movement("I", rate * neighbours(20)),
            "boundary": sn.Flow("I", None, rate * (2 - neighbours(20).sum(0)) * y.I),
        }

    start = {"S": np.ones(20), "I": np.zeros(20)}
    found = sn.r0(sn.Model(diffusing, start, "I", disease_free=start))
    assert found == approx(0.3 / (0.1 + 2 * rate * (1 - np.cos(np.pi / 21))), rel=1e-9)
    assert found == approx(0.758464, abs=1e-6)
