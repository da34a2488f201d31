"""Models whose time is not in days."""

import numpy as np
import pytest
from support import SEIS, W, approx

import seasonal as sn


def warm_flows(t, y, p, env):
    return {
        "infection": sn.Infection("S", "I", 0.1 * env.temperature * y.S * y.I),
        "recovery": sn.Flow("I", "S", 2 * y.I),
    }


@pytest.mark.parametrize(("period", "unit"), [(12, "months"), (1, "years"), (52.18, "weeks")])
def test_a_climate_or_dates_in_days_do_not_override_another_unit(period, unit):
    model = sn.Model(warm_flows, {"S": 1, "I": 0}, "I", period=period)
    with pytest.raises(sn.InputError, match=f"seems to be in {unit}"):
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
