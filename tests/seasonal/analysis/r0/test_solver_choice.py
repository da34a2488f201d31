"""Any diffrax solver can do the work of the mesh, and the two engines check each other."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SEIS, SIRS, W, approx, central

import seasonal as sn

STEPS = []


class Counted(diffrax.Dopri5):
    def step(self, *arguments):
        STEPS.append(1)
        return super().step(*arguments)


def test_a_named_solver_gives_r0_and_its_gradient():
    def r0(gamma, solver=None):
        return sn.r0(SEIS, {"gamma": gamma}, solver=solver)

    STEPS.clear()
    value, slope = jax.value_and_grad(r0)(0.2, Counted())
    assert STEPS
    assert value == approx(1.33775754, rel=1e-7)
    assert slope == approx(central(r0, 0.2, 1e-4), rel=1e-5)


def test_a_named_solver_gives_the_monodromy_and_the_orbit():
    solver = sn.solvers.Tsit5()
    assert sn.monodromy(SEIS, solver=solver).matrix == approx(sn.monodromy(SEIS).matrix, rel=1e-7)
    shot, meshed = sn.periodic_orbit(SIRS, solver=solver), sn.periodic_orbit(SIRS)
    assert shot["I"] == approx(meshed["I"], rel=1e-7)
    assert shot.trajectory.totals["infection"] == approx(
        meshed.trajectory.totals["infection"], rel=1e-7
    )
    assert shot.multipliers == approx(meshed.multipliers, abs=1e-7)


def test_something_that_is_no_solver_is_refused():
    with pytest.raises(sn.InputError, match="must be a diffrax solver"):
        sn.r0(SEIS, solver="Tsit5")


def test_a_jump_that_an_uninfected_state_causes_has_its_derivative():
    def flows(t, y, p, env):
        return {
            "rain": sn.Flow(None, "W", 0.1 * (1 + jnp.cos(W * t))),
            "drying": sn.Flow("W", None, 0.1 * y.W),
            "infection": sn.Infection(None, "I", jnp.where(p.level < y.W, 0.3, 0.05) * y.I),
            "recovery": sn.Flow("I", None, 0.1 * y.I),
        }

    def exact(level):
        wet = np.arccos((level - 1) * np.hypot(0.1, W) / 0.1) / np.pi
        return 0.5 + 2.5 * wet

    model = sn.Model(flows, {"W": 1, "I": 0}, "I", {"level": 1.3})
    value, slope = jax.value_and_grad(lambda level: sn.r0(model, {"level": level}))(1.3)
    assert value == approx(exact(1.3))
    assert slope == approx(central(exact, 1.3, 1e-5), rel=1e-5)
    assert sn.r0_averaged(model) == approx(exact(1.3))


def test_so_has_one_that_reads_a_state_at_rest():
    def flows(t, y, p, env):
        beta = jnp.where(y.S * jnp.cos(W * t) > p.level, 0.3, 0.05)
        return {"a": sn.Infection("S", "I", beta * y.S * y.I), "b": sn.Flow("I", "S", 0.1 * y.I)}

    model = sn.Model(flows, {"S": 1, "I": 0}, "I", {"level": 0.7}, disease_free={"S": 1})
    value, slope = jax.value_and_grad(lambda level: sn.r0(model, {"level": level}))(0.7)
    assert value == approx(0.5 + 2.5 * np.arccos(0.7) / np.pi) == sn.r0_averaged(model)
    assert slope == approx(-2.5 / np.pi / np.sqrt(1 - 0.7**2), rel=1e-5)


def diffusion(cells):
    """SIS on a ring, with a season that travels around it."""
    phases, ring = 2 * np.pi * np.arange(cells) / cells, np.roll(np.eye(cells), 1, axis=0)

    def flows(t, y, p, env):
        beta = 0.15 * (1 + 0.8 * jnp.cos(W * t - phases))
        return {
            "infection": sn.Infection(None, "I", beta * y.I),
            "recovery": sn.Flow("I", None, 0.1 * y.I),
            "spread": sn.Movement("I", p.rate * (ring + ring.T)),
        }

    return (
        sn.Model(flows, {"I": np.zeros(cells)}, "I", {"rate": 1.0}),
        phases,
        ring + ring.T - 2 * np.eye(cells),
    )


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("cells", "rate"), [(50, 300.0), (170, 0.5)], ids=["stiff", "beyond the mesh"]
)
def test_many_cells_of_diffusion_grow_by_1_at_their_r0(cells, rate):
    model, phases, laplacian = diffusion(cells)
    value = float(sn.r0(model, {"rate": rate}))

    def jacobian(t, z):
        return np.diag(0.15 * (1 + 0.8 * np.cos(W * t - phases)) / value - 0.1) + rate * laplacian

    # The season moves on by a cell in this time, so a year is that many such maps, each shifted.
    def field(t, z):
        return (jacobian(t, z) @ z.reshape(cells, cells)).ravel()

    run = solve_ivp(
        field, (0, 365 / cells), np.eye(cells).ravel(), t_eval=[365 / cells], rtol=1e-11, atol=1e-14
    )
    shifted = np.roll(run.y.reshape(cells, cells), -1, axis=0)
    assert cells * np.log(abs(np.linalg.eigvals(shifted)).max()) == approx(0, abs=36.5e-6)
