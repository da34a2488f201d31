"""PRCC and Sobol indices, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import stats
from support import SEIS, approx

import seasonal as sn

ANGLES = dict.fromkeys(("beta", "eps", "sigma"), (-np.pi, np.pi))


def ishigami(p):
    return np.sin(p["beta"]) * (1 + 0.1 * p["sigma"] ** 4) + 7 * np.sin(p["eps"]) ** 2


def test_sobol_indices_are_those_of_ishigamis_function():
    found = sn.global_sensitivity(SEIS, ANGLES, of=ishigami, method="sobol", samples=4000)
    table = found.to_frame()
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    first, total = (
        np.array([[1, 0, 0], [0, 1, 0], [0, 0, 0]]),
        np.array([[1, 0, 1], [0, 1, 0], [0, 0, 1]]),
    )
    for kind, shares in (("first", first), ("total", total)):
        exact = shares @ parts / parts.sum()
        assert table[kind].to_numpy() == approx(exact, abs=0.01)
        assert np.all((table[f"{kind}_low"] < exact) & (exact < table[f"{kind}_high"]))
    a, b, *mixed = found.samples["value"].to_numpy().reshape(5, 1, 4096)
    theirs = stats.sobol_indices(func={"f_A": a, "f_B": b, "f_AB": np.array(mixed)}, n=4096)
    assert table["first"].to_numpy() == approx(theirs.first_order, abs=1e-9)
    assert len(found.plot().patches) == 6


def test_prcc_of_r0_is_the_partial_correlation_of_ranks():
    ranges = {"beta": (0.2, 0.4), "gamma": stats.loguniform(0.1, 0.3), "eps": (0, 0.9)}
    found = sn.global_sensitivity(SEIS, ranges, samples=300, seed=3)
    samples, table = found.samples, found.to_frame()
    assert np.array_equal(np.floor((np.sort(samples["beta"]) - 0.2) / 0.2 * 300), np.arange(300))
    assert samples["value"][7] == sn.r0(SEIS, samples.loc[7, list(ranges)].to_dict())
    precision = np.linalg.inv(stats.spearmanr(samples).statistic)
    exact = -precision[-1, :-1] / np.sqrt(np.diag(precision)[:-1] * precision[-1, -1])
    assert table["prcc"].to_numpy() == approx(exact)
    assert table.equals(sn.global_sensitivity(SEIS, ranges, samples=300, seed=3).to_frame())
    assert [label.get_text() for label in found.plot().get_yticklabels()][-1] == "eps"


def test_a_parameter_without_effect_is_covered_nine_times_in_ten():
    def noisy(model, p, climate):
        return p["beta"] + np.sin(1e4 * p["eps"])

    runs = [sn.global_sensitivity(SEIS, ANGLES, of=noisy, samples=60, seed=k) for k in range(300)]
    rows = [run.to_frame().loc["sigma"] for run in runs]
    assert np.mean([row.low < 0 < row.high for row in rows]) == approx(0.9, abs=0.05)
    assert np.mean([row.p_value < 0.1 for row in rows]) == approx(0.1, abs=0.05)


@pytest.mark.parametrize("method", ["prcc", "sobol"])
def test_failed_samples_are_counted_and_left_out(method):
    def partly(p, limit=np.pi / 2):
        return np.nan if p.beta > limit else p["eps"]

    with pytest.warns(sn.SeasonalWarning, match="samples failed and were left out"):
        found = sn.global_sensitivity(SEIS, ANGLES, of=partly, method=method, samples=256)
    assert found.failed == len(found.samples) // 4 and f"{found.failed} failed" in repr(found)
    assert found.to_frame().iloc[:, 0].to_numpy() == approx([0, 1, 0], abs=0.15)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"ranges": {"beta": (2, 1)}}, sn.InputError, "low < high"),
        ({"ranges": {"bet": (1, 2)}}, sn.InputError, "Did you mean 'beta'"),
        ({"method": "morris"}, sn.InputError, "Unknown method"),
        ({"of": lambda p: 1.0}, sn.SolveError, "1 in every sample"),
        ({"of": lambda p: [1.0, 2.0]}, sn.InputError, "must return one number"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        sn.global_sensitivity(SEIS, **{"ranges": ANGLES, "samples": 20, **arguments})
