from contextlib import nullcontext

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import PULSE, SEIS, SIRS, THERMAL_START, approx, central, sirs_cases, thermal_rhs

import seasonal as sn
from seasonal.solvers import compiling

THERMAL = sn.models.thermal()
DAYS = np.arange(200.0)
DATES = np.datetime64("2020-01-01") + np.arange(200)
TEMPERATURE = 24 - DAYS / 20 + np.random.default_rng(0).normal(size=200)
RECORD = sn.Climate.series(DATES, TEMPERATURE)


@pytest.fixture(scope="module")
def expected():
    rhs = thermal_rhs(lambda t: np.interp(t, DAYS + 0.5, TEMPERATURE))
    run = solve_ivp(
        rhs, (0, 199), THERMAL_START, "DOP853", DAYS, rtol=1e-12, atol=1e-14, max_step=0.5
    )
    return run.y.T


@pytest.mark.parametrize(
    ("solver", "rtol"),
    [
        (None, 1e-9),
        (sn.solvers.Rodas5P(), 1e-8),
        (diffrax.Dopri8(), 1e-10),
        (diffrax.Kvaerno5(), 1e-9),
    ],
    ids=["default", "Rodas5P", "Dopri8", "Kvaerno5"],
)
def test_daily_weather_agrees_with_scipy(expected, solver, rtol):
    count = 200 if solver is None else 30
    path = sn.simulate(THERMAL, DAYS[:count], climate=RECORD, solver=solver, rtol=rtol)
    assert path.to_frame().drop(columns="date").to_numpy() == approx(expected[:count], rel=1e-6)


def test_a_solver_without_an_error_estimate_is_still_controlled():
    path = sn.simulate(SIRS, [0, 30], totals="infection", solver=diffrax.Euler(), rtol=1e-7)
    assert path.totals["infection"][1] == approx(sirs_cases([0, 30])[0], rel=1e-3)


def test_totals_cover_each_interval():
    edges = np.array([10.0, 11, 40, 400, 407])
    totals = sn.simulate(SIRS, edges, totals="infection").totals["infection"]
    assert totals == approx(np.append(0, sirs_cases(edges)), rel=1e-7)


def test_derivatives_for_parameters_and_the_climate():
    def late_cases(x):
        climate = sn.Climate.series(DATES, TEMPERATURE + x[1] * np.sin(DAYS / 9))
        return sn.simulate(THERMAL, DAYS, {"alpha": x[0]}, climate)["I_h"][100:].sum()

    x = jnp.array([0.2, 0.0])
    expected = [central(lambda h, e=e: late_cases(x + h * e), 0.0, 1e-4) for e in np.eye(2)]
    assert jax.grad(late_cases)(x) == approx(np.array(expected), rel=1e-5)
    assert jax.jacfwd(late_cases)(x) == approx(np.array(expected), rel=1e-5)


def test_the_derivative_for_a_break_that_falls_on_an_output():
    def final(start):
        return sn.simulate(PULSE, DAYS, {"start": start})["I"][-1]

    assert jax.grad(final)(20.0) == approx(central(final, 20.0, 0.01), rel=1e-5)


def test_derivatives_are_right_where_the_state_is_at_rest():
    fast = {"eps": 0.0, "beta": 3.0, "sigma": 4.0, "gamma": 3.1}

    def final(seed):
        return sn.simulate(SEIS, [0, 50], fast, initial={"S": 1.0, "I": seed})["I"][-1]

    assert jax.grad(final)(0.0) == approx(final(1e-12) / 1e-12, rel=1e-5)


def test_stiffness_is_handled_unasked_with_derivatives():
    def final(beta):
        return sn.simulate(SEIS, [0, 3000], {"beta": beta, "sigma": 1e5, "eps": 0.0})["I"][-1]

    share = 1 / (1 + 0.2 / 1e5)
    value, slope = jax.value_and_grad(final)(0.3)
    assert value == approx(share / 3, rel=1e-8)
    assert slope == approx(share * 0.2 / 0.09, rel=1e-6)


def test_a_deep_trough_keeps_its_relative_accuracy():
    path = sn.simulate(SEIS, [0, 300], {"beta": 0.0})
    assert path["I"][-1] == approx(0.01 * np.exp(-60), rel=1e-3, abs=0)


def test_a_batch_marks_its_failed_members():
    run = jax.vmap(lambda g: sn.simulate(SEIS, [0, 300], {"gamma": g}, throw=False)["I"][-1])
    values = run(jnp.array([0.2, -0.2, jnp.nan, 500.0]))
    assert np.isnan(values).tolist() == [False, True, True, False]
    assert values[0] == approx(sn.simulate(SEIS, [0, 300])["I"][-1], rel=1e-10)


def unruly(t, y, p, env):
    return {
        "growth": sn.Infection(None, "I", p.a * y.I**2),
        "harvest": sn.Flow("I", None, p.b),
        "root": sn.Flow("I", None, p.c * y.I * jnp.sqrt(p.until - t)),
    }


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"a": 1.0}, sn.SolveError, "tolerance at t = 1; the solution may blow up"),
        ({"b": 1.0}, sn.InputError, "'I' becomes negative"),
        ({"a": -1.0, "b": -1.0}, sn.InputError, "'harvest' has a negative rate"),
        ({"c": 0.1, "until": 2.0}, sn.SolveError, "'root'.* NaN.* at t = 2"),
    ],
)
def test_a_failed_solve_is_an_error(params, error, message):
    model = sn.Model(unruly, {"I": 1.0}, "I", {"a": 0.0, "b": 0.0, "c": 0.0, "until": 99.0})
    with pytest.raises(error, match=message):
        sn.simulate(model, [0, 5], params)


def test_bad_times_and_names():
    with pytest.raises(sn.InputError, match="covers 2020-01-01 to 2020-07-18"):
        sn.simulate(THERMAL, [0, 300], climate=RECORD)
    with pytest.raises(sn.InputError, match="must not decrease"):
        sn.simulate(SEIS, [5, 0])
    with pytest.raises(sn.InputError, match="initial value of 'I' is negative"):
        sn.simulate(SEIS, [0, 5], initial={"I": -1})
    with pytest.raises(sn.InputError, match="Did you mean 'I_h'"):
        sn.simulate(THERMAL, DATES, climate=RECORD)["Ih"]


def test_new_values_and_new_data_compile_nothing(monkeypatch):
    compilations = []
    monkeypatch.setattr(compiling, "watchers", [lambda: nullcontext(compilations.append(1))])

    def flows(t, y, p, env):
        return THERMAL.flows(t, y, p, env) | {"extra": sn.Flow("R_h", None, 1e-5 * y.R_h)}

    def use(params, year, shift):
        model = THERMAL.replace(flows=flows)
        climate = sn.Climate.series(
            np.datetime64(f"{year}-01-01") + np.arange(400),
            24 + shift * np.cos(np.arange(400) / 58),
        )
        before = len(compilations)
        sn.simulate(model, DAYS + shift, params, climate)
        sn.r0(model, params, climate)
        return len(compilations) - before

    assert use(None, 2001, 1) > 0
    assert use({"alpha": 1}, 2014, 2) == use({"gamma_h": jnp.array(0.02), "r": 0.5}, 1990, 3) == 0


def last_infections(beta, **options):
    return sn.simulate(SIRS, [0, 20, 60], {"beta": beta}, **options)["I"][-1]


@pytest.mark.parametrize(
    ("mode", "adjoint"),
    [
        (jax.grad, diffrax.RecursiveCheckpointAdjoint()),
        (jax.jacfwd, diffrax.ForwardMode()),
        (jax.grad, diffrax.BacksolveAdjoint()),
    ],
    ids=["checkpoints", "forward", "backsolve"],
)
def test_a_named_adjoint_agrees_with_differences(mode, adjoint):
    slope = mode(lambda beta: last_infections(beta, adjoint=adjoint))(0.2)
    assert slope == approx(central(last_infections, 0.2, 1e-5), rel=1e-6)


def test_a_named_adjoint_and_controller_follow_a_moving_jump_and_totals():
    options = {
        "adjoint": diffrax.RecursiveCheckpointAdjoint(),
        "stepsize_controller": diffrax.PIDController(1e-9, 1e-14),
    }

    def cases(start, **options):
        run = sn.simulate(PULSE, [0, 10, 200], {"start": start}, totals="infection", **options)
        return run.totals["infection"][-1]

    assert jax.grad(cases)(20.0, **options) == approx(central(cases, 20.0, 0.01), rel=1e-5)
    with pytest.raises(sn.InputError, match="cannot pass through `totals`"):
        cases(20.0, adjoint=diffrax.BacksolveAdjoint())


def test_a_named_controller_decides_the_steps():
    exact = last_infections(0.2)
    loose, tight = (
        abs(last_infections(0.2, stepsize_controller=diffrax.PIDController(tol, tol)) / exact - 1)
        for tol in (1e-2, 1e-10)
    )
    assert tight < 1e-8 < loose
    options = {"solver": diffrax.Euler(), "stepsize_controller": diffrax.ConstantStepSize()}
    coarse, fine = (last_infections(0.2, dt0=dt0, **options) - exact for dt0 in (0.2, 0.1))
    assert coarse / fine == approx(2, rel=0.02)
    decay = sn.Model(lambda t, y, p, env: {"loss": sn.Flow("I", None, y.I / 10)}, {"I": 1}, "I")
    assert sn.simulate(decay, [0, 10], dt0=1.0, **options)["I"][-1] == approx(0.9**10)
    halving = diffrax.HalfSolver(diffrax.Heun())
    assert sn.simulate(decay, [0, 10], solver=halving)["I"][-1] == approx(np.exp(-1))
    with pytest.raises(sn.InputError, match="vector_field"):
        last_infections(0.2, stepsize_controller=diffrax.StepTo(np.array([0.0, 60.0])))


def test_an_origin_sets_the_date_of_t_0_and_leaves_the_climate_on_its_own_dates():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", 0 * y.I),
            "clock": sn.Flow(None, "S", t),
            "warmth": sn.Flow(None, "W", env.temperature),
        }

    dates = np.arange("2019-01-01", "2022-01-01", dtype="datetime64[D]")
    dated = sn.Climate.series(dates, np.where(dates < np.datetime64("2021-01-01"), 10.0, 20.0))
    model = sn.Model(flows, {"S": 0, "I": 0, "W": 0}, "I", origin="2020-07-01", time_unit="week")
    run = sn.simulate(model, ["2020-07-01", "2021-06-30"], climate=dated)
    assert run.ts == approx([0, 52])
    assert run["S"][-1] == approx(52**2 / 2)
    assert run["W"][-1] == approx((184 * 10 + 180 * 20) / 7)
    assert run.to_frame()["date"].iloc[-1] == np.datetime64("2021-06-30")
    with pytest.raises(sn.InputError, match="Give dates such as"):
        model.replace(origin=2020)
