"""`lifecycle` against the paper's tables and against values computed apart with SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import seasonal as sn

PRESETS = ("high_risk", "low_risk")
TABLE = [sn.models.lifecycle(preset) for preset in PRESETS]
CURVES = [sn.models.lifecycle(preset, rates="climate") for preset in PRESETS]
SEASONS = sn.Climate.sinusoid(temperature=(25, 2, 0), rainfall=(12, 4, 60))

both = pytest.mark.parametrize("area", [0, 1], ids=PRESETS)


def to_digits(text):
    """Equal to whatever rounds to `text`."""
    mantissa, _, exponent = text.partition("e")
    last = int(exponent or 0) - len(mantissa.partition(".")[2])
    return pytest.approx(float(text), rel=0, abs=0.5 * 10.0**last)


@both
def test_r0_with_and_without_protection(area):
    assert sn.r0(TABLE[area]) == pytest.approx((2.68176314, 1.30740419)[area], rel=1e-6)
    unprotected = sn.r0(TABLE[area], {"g": 0, "gamma": 0})
    assert unprotected == pytest.approx((3.21860823, 1.56912512)[area], rel=1e-6)


@both
def test_tables_7_and_8(area):
    printed = {
        "S_h": ("1.4865e6", "5.7970e7"),
        "P_h": ("1.1187e6", "3.1199e7"),
        "E_h": ("4.1183e4", "5.7453e5"),
        "I_h": ("1.1536e6", "1.0118e7"),
        "R_h": ("3.5042e6", "2.4541e7"),
        "E": ("9.8556e6", "9.9081e7"),
        "L": ("1.2714e6", "1.7554e7"),
        "P": ("4.3893e5", "8.796593e6"),  # Table 8 misprints this as 1.2027e7
        "S_v": ("1.0433e6", "6.0109e7"),
        "I_v": ("1.2048e6", "9.6389e6"),
    }
    found = sn.equilibrium(TABLE[area])
    assert found.stable
    assert {k: float(v) for k, v in found.state.items()} == {
        k: to_digits(v[area]) for k, v in printed.items()
    }


@both
def test_table_9(area):
    expected = {
        "epsilon": (1.0, 1.0),
        "C_vh": (0.5, 0.5),
        "Lambda": (-0.5, -0.5),
        "xi_l": (0.4581, 0.4391),
        "C_hv": (0.3835, 0.4024),
        "K_L": (0.3195, 0.3666),
        "xi_p": (0.2569, 0.1456),
        "tau": (-0.2243, -0.2260),
        "K_E": (0.1805, 0.1334),
        "f": (0.1507, 0.1507),
        "alpha": (-0.1496, -0.1695),
        "C_hv_tilde": (0.1165, 0.0976),
        "delta": (-0.1104, -0.0947),
        "b": (0.0026, 0.0012),
        "mu_e": (-0.0016, -0.0005),
        "mu_d": (-0.0012, -0.0008),
        "phi": (0.0, 0.0),
        # The printed table departs from the paper's own formula in these.
        "mu_h": (0.4850, 0.4905),
        "mu_v": (-1.0026, -1.0012),
        "g": (-0.1505, -0.1505),
        "gamma": (-0.0034, -0.0034),
        "xi_e": (0.1820, 0.1338),
        "mu_l": (-0.1386, -0.0725),
        "mu_p": (-0.2569, -0.1456),
        "eta": (0.0003, 0.0003),
    }
    found = {k: float(v) for k, v in sn.sensitivity(TABLE[area]).items()}
    assert found == {k: pytest.approx(v[area], rel=0, abs=5e-5) for k, v in expected.items()}


@both
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("epsilon", ("0.111867", "0.152975")),
        ("mu_v", ("0.118544", "0.079068")),
        ("C_vh", ("0.0055618", "0.0234013")),
        ("xi_l", ("0.021187", "0.187512")),
    ],
)
def test_thresholds(area, name, values):
    assert sn.threshold(TABLE[area], name) == to_digits(values[area])


def test_a_parameter_that_r0_ignores_has_no_threshold():
    with pytest.raises(sn.SolveError, match="no threshold in 'phi'"):
        sn.threshold(TABLE[0], "phi")


@both
def test_the_curves_give_table_6_but_for_a_few_rates(area):
    model = CURVES[area]
    weather = {name: getattr(model.climate, name)(0.0) for name in model.weather}
    found = model.rates(0.0, _Values(model.params), _Values(weather))
    differing = (
        {"epsilon": 0.2817, "mu_l": 0.5285, "mu_p": 0.3518},
        {"epsilon": 0.1975, "xi_p": 0.4840, "mu_l": 0.4183, "mu_p": 0.3092},
    )[area]
    expected = {**TABLE[area].params, **differing}
    assert len(found) == 9
    for name, value in found.items():
        assert float(value) == to_digits(f"{expected[name]:.{0 if name == 'b' else 4}f}"), name
    assert sn.r0(model) == pytest.approx((2.238634, 1.192485)[area], rel=1e-6)


class _Values(dict):
    __getattr__ = dict.__getitem__


def test_periodic_r0():
    assert sn.r0(CURVES[0], climate=SEASONS) == pytest.approx(2.61827021, rel=1e-6)


def test_r0_is_0_with_a_reason_where_mosquitoes_cannot_persist():
    with pytest.warns(sn.SeasonalWarning, match="cannot persist"):
        assert sn.r0(CURVES[0], climate=sn.Climate.sinusoid((23, 2, 0), (113, 4, 60))) == 0


def test_table_rates_refuse_a_climate():
    for ask in (sn.r0, sn.equilibrium, sn.periodic_orbit):
        with pytest.raises(sn.InputError, match='rates="climate"'):
            ask(TABLE[0], climate=SEASONS)


def test_the_curves_need_rainfall():
    with pytest.raises(sn.InputError, match="rainfall"):
        sn.r0(CURVES[0], climate=sn.Climate.constant(temperature=25))


def test_no_equilibrium_under_a_varying_climate():
    with pytest.raises(sn.InputError, match="periodic_orbit"):
        sn.equilibrium(CURVES[0], climate=SEASONS)


def test_unknown_options_offer_the_nearest():
    with pytest.raises(sn.InputError, match="Did you mean 'low_risk'"):
        sn.models.lifecycle("low-risk")
    with pytest.raises(sn.InputError, match="Did you mean 'climate'"):
        sn.models.lifecycle(rates="climat")


def high_risk_field(t, y):
    """Equations (1)–(10) and (24)–(30) under SEASONS, typed from the paper."""
    T = 25 + 2 * np.cos(2 * np.pi * t / 365)
    R = 12 + 4 * np.cos(2 * np.pi * (t - 60) / 365)

    def moving(top, a, best, s):
        wet = np.exp(-0.05 * (R - best) ** 2)
        return top * np.exp(-a * (T - 22) ** 2) * (1 + s) * wet / (wet + s)

    def dying(c, d, e):
        return (c * (T - 20) ** 2 + d) * (1 + e * R / (1 + R))

    b, xe = moving(200, 0.015, 10, 1.2), moving(0.5, 0.011, 15, 1.5)
    xl, xp = moving(0.35, 0.013, 15, 1.5), moving(0.5, 0.014, 15, 1.5)
    me, ml, mp = dying(0.001, 0.15, 0.98), dying(0.0025, 0.2, 1.1), dying(0.001, 0.15, 1.1)
    bite, mv, mh = 0.000203 * T * (T - 11.7) * (42.3 - T) ** 0.5, 5e-4 * (T - 28) ** 2 + 0.04, 43e-6
    Sh, Ph, Eh, Ih, Rh, E, L, P, Sv, Iv = y
    N = Sh + Ph + Eh + Ih + Rh
    bh, bv = 0.04 * bite * Iv / N, bite * (0.83 * Ih + 0.083 * Rh) / N
    return np.array(
        [
            0.68 * 321 + 0.002 * Ph + 0.68 * 0.00078 * Rh - (bh + 0.00088 + mh) * Sh,
            0.32 * 321 + 0.00088 * Sh + 0.32 * 0.00078 * Rh - (0.002 + mh) * Ph,
            bh * Sh - (0.0714 + mh) * Eh,
            0.0714 * Eh - (0.0025 + 6e-6 + mh) * Ih,
            0.0025 * Ih - (0.00078 + mh) * Rh,
            b * (1 - E / 1e7) * (Sv + Iv) - (xe + me) * E,
            xe * (1 - L / 2e6) * E - (xl + ml) * L,
            xl * L - (xp + mp) * P,
            xp * P - (bv + mv) * Sv,
            bv * Sv - mv * Iv,
        ]
    )


def test_the_stiff_orbit_closes_and_has_scipys_multipliers():
    orbit = sn.periodic_orbit(CURVES[0], climate=SEASONS)
    start = np.array([orbit.state[name] for name in CURVES[0].states])

    def variational(t, z):  # in units of `start`, with the slopes by a complex step
        y, slopes = z[:10, None], z[10:].reshape(10, 10)
        change = high_risk_field(t, start[:, None] * (y + 1e-30j * slopes)) / start[:, None]
        return np.append(change[:, 0].real, change.imag * 1e30)

    z0 = np.append(np.ones(10), np.eye(10))
    end = solve_ivp(variational, (0, 365), z0, "LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
    assert np.abs(end[:10] - 1).max() < 1e-8
    multipliers = np.sort_complex(np.linalg.eigvals(end[10:].reshape(10, 10)))
    np.testing.assert_allclose(np.sort_complex(orbit.multipliers), multipliers, 1e-6, 1e-9)
    assert orbit.stable
    assert orbit["I_h"].min() > 1e5
