"""A fit of a model with a fixed delay, to cases from the method of steps."""

import numpy as np
from scipy.integrate import solve_ivp
from support import approx

import fitting
import seasonal as sn


def weekly_onsets(beta, lag, weeks):
    """Nobody is exposed at the start, so onsets are the infections of `lag` days before."""
    past = []

    def slope(t, y):
        then = (
            next(part for part in past if part.t_max >= t - lag - 1e-9)(t - lag) if past else 0 * y
        )
        onsets = beta * then[0] * then[1]
        return [-beta * y[0] * y[1], onsets - 0.2 * y[1], onsets]

    y = np.array([0.999, 0.001, 0.0])
    for start in np.arange(0, 7 * weeks, lag):
        part = solve_ivp(slope, (start, start + lag), y, dense_output=True, rtol=1e-9, atol=1e-13)
        past.append(part.sol)
        y = part.y[:, -1]
    ts = 7 * np.arange(weeks + 1)
    return np.diff([next(part for part in past if part.t_max >= t)(t)[2] for t in ts])


def test_a_fit_recovers_a_lag():
    def flows(t, y, p, env):
        return {
            "infection": sn.Infection("S", "E", p.beta * y.S * y.I / 1e6),
            "onset": sn.Delay("E", "I", lag=p.lag),
            "recovery": sn.Flow("I", None, 0.2 * y.I),
        }

    params = {"beta": sn.Parameter(0.5, range=(0.3, 1)), "lag": sn.Parameter(9.0, range=(6, 16))}
    initial = {"S": 999_000, "E": 0, "I": 1000}
    model = sn.Model(flows, initial, ["E", "I"], params, disease_free={"S": 1e6}, cases="onset")
    edges = np.datetime64("2020-01-01") + 7 * np.arange(31)
    counts = np.random.default_rng(0).poisson(1e6 * weekly_onsets(0.6, 11.0, 30))
    cases = sn.Cases(edges[:-1], edges[1:], counts)
    fit = fitting.fit(
        model,
        cases,
        free=["beta", "lag"],
        reporting=1.0,
        start="initial",
        likelihood="poisson",
        starts=1,
    )
    assert [fit.estimates["beta"], fit.estimates["lag"], fit.r0] == approx(
        [0.6, 11.0, 3.0], rel=0.01
    )
