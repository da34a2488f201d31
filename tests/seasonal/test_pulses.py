"""Pulses, against closed forms and SciPy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import W, approx, central

import fitting
import seasonal as sn
from seasonal.internal import yearly_cases

MU = 1 / 3650


def sir(t, y, p, env):
    return {
        "birth": sn.Flow(None, "S", MU),
        "infection": sn.Infection("S", "I", p.beta * y.S * y.I),
        "recovery": sn.Flow("I", "R", 0.1 * y.I),
        **{f"death_{X}": sn.Flow(X, None, MU * y[X]) for X in "SIR"},
    }


VACCINE = sn.Model(
    sir,
    {"S": 0.99, "I": 0.01, "R": 0},
    "I",
    {"beta": 1.0, "share": 0.5, "day": 100.0},
    disease_free={"S": 1},  # only a first guess, since the pulse moves it
    pulses=lambda p: {"vaccination": sn.Pulse("S", "R", p.share, p.day)},
)


def sis(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", p.beta * (1 + 0.5 * jnp.cos(W * t)) * y.S * y.I),
        "recovery": sn.Flow("I", "S", 0.01 * y.I),
    }


SIS = sn.Model(sis, {"S": 0.99, "I": 0.01}, "I", {"beta": 0.02}, disease_free={"S": 1})
CULL = SIS.replace(
    params={"share": sn.Parameter(0.6), "day": sn.Parameter(101.3)},
    pulses=lambda p: {"cull": sn.Pulse("I", "S", p.share, p.day)},
)


def culled(ts, share=0.6, day=101.3, start=0.01):
    """I at `ts`, by SciPy. At the time of a pulse it is the value before."""

    def slope(t, y):
        return (0.02 * (1 + 0.5 * np.cos(W * t)) * (1 - y) - 0.01) * y

    pulses = [t for t in day + 365.0 * np.arange(-1, 9) if ts[0] <= t < ts[-1]]
    found, y, now = {}, start, ts[0]
    for t in sorted({*ts, *pulses}):
        if t > now:
            y = solve_ivp(slope, (now, t), [y], "DOP853", rtol=1e-12, atol=0).y[0, -1]
        found[t], y, now = y, y * (1 - share * (t in pulses)), t
    return np.array([found[t] for t in ts])


def test_pulse_vaccination_has_the_r0_of_its_closed_form():
    def exact(share):
        lack = share / (1 - (1 - share) * math.exp(-365 * MU))
        return quad(lambda t: 1 - lack * math.exp(-MU * t), 0, 365)[0] / 365 / (0.1 + MU)

    assert sn.r0(VACCINE) == approx(1.3070624)
    for share, day in np.random.default_rng(0).uniform([0, -365], [1, 730], (20, 2)):
        assert sn.r0(VACCINE, {"share": share, "day": day}) == approx(exact(share))
    assert sn.r0(VACCINE, {"share": 1.0, "day": 0.0}) == approx(exact(1.0))


def test_a_cull_counts_in_r0_its_average_and_the_multiplier():
    assert sn.r0(CULL) == approx(7.3 / (3.65 - math.log(0.4)))
    assert sn.r0_averaged(CULL) == approx(7.3 / (3.65 - math.log(0.4)))
    assert sn.monodromy(CULL).multipliers[0] == approx(0.4 * math.exp(3.65))
    assert sn.r0(CULL, {"share": 1.0}) == 0


@pytest.mark.parametrize("day", [101.3, 100.0, 0.0, 365.0, -20.0, 364.9999])
def test_a_run_jumps_exactly_and_just_after_an_output_on_the_same_day(day):
    ts = np.array([0, 100, 101, 102, 345, 365, 366, 1000.0])
    run = sn.simulate(CULL, ts, {"day": day}, totals="cull")
    assert run["I"] == approx(culled(ts, day=day), rel=1e-7)
    assert run["S"] + run["I"] == approx(np.ones(8), rel=1e-12)
    if day == 100:
        assert run.totals["cull"][:4] == approx([0, 0, 0.6 * run["I"][1], 0], abs=1e-9)


def test_a_run_has_derivatives_in_the_share_and_the_day_under_jit_and_vmap():
    def end(x):
        return sn.simulate(CULL, [0, 600], {"share": x[0], "day": x[1]}, throw=False)["I"][-1]

    points = np.array([[0.6, 101.3], [0.2, 230.0]])
    for (share, day), slopes in zip(points, jax.jit(jax.vmap(jax.grad(end)))(points), strict=True):
        by_share = central(lambda x: culled([0, 600], x, day)[-1], share, 1e-5)  # noqa: B023
        by_day = central(lambda x: culled([0, 600], share, x)[-1], day, 1e-3)  # noqa: B023
        assert slopes == approx([by_share, by_day], rel=1e-5)


def test_r0_has_its_derivative_in_the_share_under_jit_and_vmap():
    shares = np.array([0.6, 0.3])
    slopes = jax.jit(jax.vmap(jax.grad(lambda share: sn.r0(CULL, {"share": share}))))(shares)
    assert slopes == approx(-7.3 / (3.65 - np.log(1 - shares)) ** 2 / (1 - shares))


def test_the_orbit_closes_across_its_pulse_with_the_right_multiplier():
    orbit = sn.periodic_orbit(CULL)
    start = float(orbit.state["I"])
    assert orbit["I"] == approx(culled(np.arange(366.0), start=start), rel=1e-7)
    assert orbit["I"][-1] == approx(start, rel=1e-7) and orbit.stable and orbit.conserved == 1
    slope = central(lambda x: culled([0, 365], start=x)[-1], start, 1e-5)
    assert orbit.multipliers[1] == approx(slope, rel=1e-5)
    assert orbit.yearly["infection"] == approx(orbit.yearly["recovery"] + orbit.yearly["cull"])


@pytest.mark.parametrize("params", [{"share": 1.2}, {"share": -0.1}, {"share": 60.0}])
def test_a_share_outside_0_to_1_is_refused(params):
    with pytest.raises(sn.InputError, match=r"pulse 'cull' has a share outside 0 to 1"):
        sn.r0(CULL, params)


@pytest.mark.parametrize(
    ("pulse", "message"),
    [
        (sn.Pulse("X", "S", 0.5, 1), "Unknown state 'X'"),
        (sn.Pulse(None, None, 0.5, 1), "no source and no target"),
        (sn.Pulse("I", "I", 0.5, 1), "needs an array state"),
        (sn.Pulse("I", "S", [0.5, 0.5], 1), r"share has shape \(2,\)"),
        (sn.Pulse("I", "S", 0.5, []), "one time, or a list"),
        (sn.Flow("I", "S", 0.5), "is a Flow. Write Pulse"),
    ],
)
def test_a_mistaken_pulse_is_named(pulse, message):
    with pytest.raises(sn.InputError, match=message):
        SIS.replace(pulses=lambda p: {"round": pulse})


def test_what_a_pulse_rules_out_is_said():
    with pytest.raises(sn.InputError, match=r"no equilibrium\. Use periodic_orbit"):
        sn.equilibrium(CULL)
    with pytest.raises(sn.InputError, match="A pulse reads 'share'"):
        sn.with_season(CULL, "share")
    with pytest.raises(sn.InputError, match="has the name of a flow"):
        SIS.replace(pulses=lambda p: {"recovery": sn.Pulse("I", "S", 0.5, 1)})
    with pytest.raises(sn.InputError, match="'relapse' fills a state that must stay empty"):
        sn.r0(SIS.replace(pulses=lambda p: {"relapse": sn.Pulse("S", "I", 0.1, 5)}))


def test_mass_treatment_in_rounds_is_planned_on_the_grids_best_day():
    model = sn.interventions.mass_drug_administration(
        SIS, name="mda", coverage=0.5, efficacy=0.8, start=350, rounds=2, every=30
    )
    assert "mda moves I to S" in model.notes[0]
    assert sn.r0(model.replace(params={"beta": 0.04})) == approx(14.6 / (3.65 - 2 * math.log(0.6)))
    plan = fitting.plan(model, minimise="cases")
    scan = [yearly_cases(model, {"mda_start": day}) for day in np.arange(0.5, 365, 3.0)]
    assert plan.cases <= min(scan) < 0.97 * max(scan) and "at once" in plan.summary()
    assert plan.least_coverage is None
    assert plan.r0_at_full == approx(7.3 / (3.65 - 2 * math.log(0.2)))


def test_mass_treatment_asks_whom_it_cures_when_that_is_not_plain():
    treat = sn.interventions.mass_drug_administration
    assert "moves A_h to S_h" in treat(sn.models.endemic()).notes[-1]
    with pytest.raises(sn.InputError, match="as in moves="):
        treat(sn.models.thermal().replace(people=(), vectors=(), prevalence=()))


def protected(waning):
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "I", 0.2 * y.S * y.I),
            "recovery": sn.Flow("I", "S", 0.1 * y.I),
            "waning": waning(y, p),
        }

    def pulses(p):
        return {"round": sn.Pulse("S", "V", 0.8, 100.0)}

    return sn.Model(flows, {"S": 0.99, "I": 0.01, "V": 0}, "I", {"days": 100.0}, pulses=pulses)


WANING = protected(lambda y, p: sn.Flow("V", "S", y.V / p.days))


@pytest.mark.parametrize("days", [0.01, 1, 3, 8, 12, 14, 15, 16, 100])
def test_protection_may_fade_to_almost_nothing_between_pulses(days):
    fades = math.exp(-365 / days)
    safe = 0.8 / (1 - 0.2 * fades) * days * (1 - fades) / 365
    assert sn.r0(WANING, {"days": days}) == approx(2 * (1 - safe), rel=1e-8)


@pytest.mark.optimised
def test_so_it_may_in_endemic_and_as_a_fixed_delay():
    fixed = protected(lambda y, p: sn.Delay("V", "S", 1 / p.days))
    assert sn.r0(fixed) == approx(2 * (1 - 0.8 * 100 / 365), rel=1e-4)
    moves = {"A_h": "P_h", "S_h": "P_h"}
    plain = sn.models.endemic().replace(params={"protection": 14.0, "imported": 0.0})
    treated = sn.interventions.mass_drug_administration(plain, moves=moves, start=250)
    assert 0.5 * sn.r0(plain) < sn.r0(treated) < sn.r0(plain)


@pytest.mark.parametrize("before", [3e-8, 3e-9, 2.9e-9, 3.1e-9, 1e-9, 1e-13])
def test_a_pulse_acts_however_close_to_the_end_of_the_period(before):
    params, exact = {"day": 365 - before}, 7.3 / (3.65 - math.log(0.4))
    assert sn.r0(CULL, params) == approx(exact)
    assert sn.r0(CULL, params, solver=sn.solvers.Tsit5()) == approx(exact)
    cases = sn.periodic_orbit(CULL, {"day": 0.0}).yearly
    for name, total in sn.periodic_orbit(CULL, params).yearly.items():
        assert total == approx(cases[name], rel=1e-7)
    run = sn.simulate(CULL, [10, 365, 400], params)
    assert run["I"][-1] == approx(culled([10, 400], day=365 - before)[-1], rel=1e-7)


@pytest.mark.parametrize("beta", [0.012, 0.0199])
def test_a_threshold_is_found_up_to_the_last_share_that_is_possible(beta):
    assert sn.threshold(CULL, "share", {"beta": beta}) == approx(1 - np.exp(-365 * (beta - 0.01)))
