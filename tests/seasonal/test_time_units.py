"""Models whose time is not in days."""

import functools
from itertools import pairwise

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SEIS, W, approx

import fitting
import seasonal as sn


def warm_flows(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", 0.1 * env.temperature * y.S * y.I),
        "recovery": sn.Flow("I", "S", 2 * y.I),
    }


@pytest.mark.parametrize(("period", "unit"), [(12, "months"), (1, "years"), (52.18, "weeks")])
def test_a_climate_or_dates_in_days_do_not_override_another_unit(period, unit):
    model = sn.Model(warm_flows, {"S": 1, "I": 0}, "I", period=period)
    with pytest.raises(sn.InputError, match=f'seems to be in {unit}.*time_unit="{unit[:-1]}"'):
        sn.r0(model, climate=sn.Climate.monthly(temperature=np.arange(15, 27)))
    with pytest.raises(sn.InputError, match="a run between dates counts in days"):
        sn.simulate(model, ["2020-01-01", "2021-01-01"], climate=sn.Climate.constant(25))


def test_another_short_period_gets_a_warning():
    model = sn.Model(warm_flows, {"S": 1, "I": 0}, "I", period=73, disease_free={"S": 1})
    with pytest.warns(sn.SeasonalWarning, match="period=73"):
        assert sn.r0(model, climate=sn.Climate.sinusoid(temperature=(25, 3, 0))) == approx(1.25)


def test_a_period_of_one_year_has_a_whole_season():
    def yearly(t, y, p, env):
        return SEIS.flows(365 * t, y, p, env)

    season = sn.r_frozen(SEIS.replace(flows=yearly, period=1))
    assert season == approx(1.5 * (1 + 0.9 * np.cos(W * np.arange(365))))


DAYS = {"day": 1, "week": 7, "month": 365 / 12, "year": 365}
CLIMATE = sn.Climate.monthly(temperature=[18, 20, 24, 28, 30, 27, 24, 22, 20, 18, 17, 16])
EDGES = np.arange("2001-01", "2004-02", dtype="datetime64[M]").astype("datetime64[D]")


@functools.cache
def in_units(unit):
    """One model, with its rates and times converted by hand."""
    days = DAYS[unit]

    def flows(t, y, p, env):
        beta = p.beta * env.temperature * (1 + 0.2 * jnp.sin(W * t * days))
        return {
            "infection": sn.Infection("S", "E", days * beta * y.S * y.I / 1e5),
            "onset": sn.Delay("E", "I", days / 10, 2),
            "recovery": sn.Flow("I", "S", days * 0.05 * y.I),
        }

    model = sn.Model(
        flows,
        {"S": 9e4, "E": 0, "I": 1e4},
        ["E", "I"],
        {"beta": 0.004, "share": sn.Parameter(0.5, range=(0, 1))},
        disease_free={"S": 1e5},
        pulses=lambda p: {"treatment": sn.Pulse("I", "S", p.share, 100.5 / days)},
        time_unit=unit,
        climate=CLIMATE,
        cases="onset",
    )
    return sn.interventions.custom(
        model, "nets", reduces="infection", coverage=0.5, efficacy=0.5, start=200, duration=60
    )


def by_scipy(ts, beta=0.004, share=0.5):
    """Onsets between the days `ts`."""
    middles = (np.arange(12) + 0.5) * 365 / 12

    def slope(t, y, nets):
        T = np.interp(t, middles, [18, 20, 24, 28, 30, 27, 24, 22, 20, 18, 17, 16], period=365)
        new = nets * beta * T * (1 + 0.2 * np.sin(W * t)) * (1e5 - y[:3].sum()) * y[2] / 1e5
        return [new - y[0] / 5, (y[0] - y[1]) / 5, y[1] / 5 - 0.05 * y[2], y[1] / 5]

    corners = np.add.outer(365 * np.arange(4), [100.5, 200, 260, *middles]).ravel()
    y, onsets = np.array([0, 0, 1e4, 0]), [0.0]
    for a, b in pairwise(np.union1d(ts, corners[corners < ts[-1]])):
        nets = 0.75 if 200 <= a % 365 < 260 else 1.0
        y = solve_ivp(slope, (a, b), y, "DOP853", args=(nets,), rtol=1e-11, atol=1e-8).y[:, -1]
        y[2] *= 1 - share * (b % 365 == 100.5)
        onsets += [y[3]] * int(b in ts)
    return np.diff(onsets)


@pytest.mark.parametrize("unit", ["week", "month", "year"])
def test_a_run_between_dates_is_the_same_in_any_unit(unit):
    days = (EDGES - EDGES[0]).astype(float)
    run = sn.simulate(in_units(unit), EDGES, totals="onset")
    assert run.totals["onset"][1:] == approx(by_scipy(days))
    assert run.ts == approx(days / DAYS[unit]) and (run.to_frame()["date"] == EDGES).all()
    again = sn.simulate(in_units(unit), days / DAYS[unit], totals="onset")
    assert again["I"] == approx(run["I"], rel=1e-12)


def test_a_growth_rate_is_per_unit():
    daily, monthly = (sn.monodromy(in_units(unit)) for unit in ("day", "month"))
    assert monthly.multipliers[0] == approx(daily.multipliers[0])
    assert monthly.growth_rate == approx(daily.growth_rate * 365 / 12)


def test_a_fit_in_months_recovers_the_share_of_a_pulse():
    counts = by_scipy((EDGES - EDGES[0]).astype(float), beta=0.005, share=0.3)
    options = {"likelihood": "squares", "start": "initial", "starts": 2}
    cases = sn.Cases(EDGES[:-1], EDGES[1:], counts)
    fit = fitting.fit(in_units("month"), cases, CLIMATE, free=["beta", "share"], **options)
    assert [fit.estimates[name] for name in ("beta", "share")] == approx([0.005, 0.3], rel=1e-4)


def test_the_default_period_is_a_year_in_any_unit():
    assert [in_units(unit).period for unit in DAYS] == approx([365, 365 / 7, 12, 1])
    assert SEIS.replace(time_unit="month").period == 12
    assert SEIS.replace(period=365).replace(time_unit="week").period == 365
    with pytest.raises(sn.InputError, match="Set `time_unit` first"):
        in_units("day").replace(time_unit="week")
    with pytest.raises(sn.InputError, match="Did you mean 'month'"):
        SEIS.replace(time_unit="months")
