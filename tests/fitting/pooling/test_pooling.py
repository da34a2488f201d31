import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import SIRS, approx, country

import fitting
import seasonal as sn
from fitting.pooling import rounds
from fitting.studies import locations

BETAS = {"007": 0.17, "<b>$x$": 0.2, "Lake": 0.24, "ນະຄອນ": 0.3}
FREE = {"free": ["beta", "eps", "reporting"], "start": "initial", "starts": 3}


@pytest.fixture(scope="module")
def places():
    return country(BETAS, np.random.default_rng(0), rows=30)


@pytest.fixture(scope="module")
def pooled(places):
    return fitting.fit_many(SIRS, places, pool=True, **FREE)


def test_pooling_finds_what_is_shared_and_keeps_each_level(pooled):
    assert [pooled[place].r0 for place in BETAS] == approx(
        10 * np.array([*BETAS.values()]), rel=0.1
    )
    assert pooled["Lake"].common.level == "beta" and not pooled.warnings
    for name, truth in (("eps", 0.3), ("reporting", 0.1)):
        assert pooled.common["low"][name] < truth < pooled.common["high"][name]


def test_pooling_lowers_the_error_where_each_location_has_few_cases(places):
    errors = {pool: np.zeros(2) for pool in (True, False)}
    for seed in range(3):
        few = np.random.default_rng(seed).binomial(places.values.astype(int), 0.02)
        small = replace(places, values=few, population=0.02 * places.population)
        for pool, total in errors.items():
            for fit in fitting.fit_many(SIRS, small, pool=pool, **FREE).values():
                total += np.log([fit.estimates["eps"] / 0.3, fit.estimates["reporting"] / 0.1]) ** 2
    assert (errors[True] < errors[False]).all()


def test_bad_locations_neither_stop_nor_move_the_others(places, pooled):
    lake, rng = places.select("Lake"), np.random.default_rng(1)
    bad = {"Empty": 0 * lake.values, "Reversed": np.roll(lake.values, 6), "Huge": 8 * lake.values}
    bad["Noise"] = rng.permutation(lake.values)
    more = sn.Cases(
        np.append(places.start, np.tile(lake.start, 4)),
        np.append(places.end, np.tile(lake.end, 4)),
        np.concatenate([places.values, *bad.values()]),
        np.full(8 * 30, 1e5),
        np.append(places.location, np.repeat([*bad], 30)),
    )
    fits = fitting.fit_many(SIRS, more, pool=True, **FREE)
    assert list(fits.failures) == ["Empty"]
    assert [fits[p].r0 for p in BETAS] == approx([pooled[p].r0 for p in BETAS], rel=0.03)
    doubts = fits.to_frame().set_index("location")["doubts"]
    assert "unlike" in doubts["Huge"] and doubts["Reversed"] and not any(doubts[list(BETAS)])


def test_it_resumes_and_writes_one_report(places, pooled, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    def run(**options):
        return fitting.fit_many(SIRS, places, pool=True, out=tmp_path, **FREE, **options)

    # Each stage is interrupted in turn, and what came before it may not run again.
    for stopped in (((rounds, "together"),), ((rounds, "alone"), (locations, "_fitted"))):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            for module, name in stopped:
                patch.setattr(module, name, stop)
            run()
    assert json.loads((tmp_path / "pool.json").read_text())["finished"]
    monkeypatch.setattr(rounds, "together", stop)
    pd.testing.assert_frame_equal(run().to_frame(), pooled.to_frame())
    monkeypatch.setattr(locations, "_fitted", stop)
    pd.testing.assert_frame_equal(run().to_frame(), pooled.to_frame())
    with pytest.raises(sn.InputError, match="exists already"):
        run(seed=1)

    page = re.sub(r"base64,[\w+/=]+", "", (tmp_path / "report.html").read_text())
    assert re.findall(r">\d\. ([^<]+)<", page) == ["ນະຄອນ", "Lake", "&lt;b&gt;$x$", "007"]
    assert all((tmp_path / link).is_file() for link in re.findall(r'href="([^"]+)"', page))
    assert page.count("<img") == 2 + len(BETAS)
    loaded = fitting.load(tmp_path / "Lake", SIRS)
    assert loaded.common.covariance == approx(pooled["Lake"].common.covariance)
    assert fitting.profile(loaded, "eps").low == approx(loaded.intervals["eps"].low, rel=0.03)


def test_workers_give_the_same_pool(places, pooled):
    remote = fitting.fit_many(SIRS, places, pool=True, workers=1, **FREE)
    pd.testing.assert_frame_equal(remote.to_frame(), pooled.to_frame())


def test_a_survey_with_no_location_is_of_the_weighted_whole(places):
    """Its expected value is put together here from plain runs of each fitted model."""
    sizes = np.repeat([1e5, 1e5, 1e5, 5e5], 30)
    larger = replace(places, population=sizes, values=places.values * sizes / 1e5)

    def whole(fits):
        days = [0.0, *np.arange(365, 396) + 0.5]
        shares = [sn.simulate(fits[p].model, days)["I"][1:].mean() / 1e5 for p in BETAS]
        return np.average(shares, weights=sizes[::30])

    before = whole(fitting.fit_many(SIRS, larger, pool=True, **FREE))
    survey = pd.DataFrame(
        {"date": ["2002-01"], "positive": [round(1.05e7 * before)], "examined": [10**7]}
    )
    fits = fitting.fit_many(SIRS, larger, pool=True, surveys=survey, **FREE)
    assert whole(fits) == approx(1.05 * before, rel=0.01)
    assert fits.surveys["fitted"][0] == approx(whole(fits), rel=2e-3)
    with pytest.raises(sn.InputError, match="--pool"):
        fitting.fit_many(SIRS, larger, surveys=survey, **FREE)
    with pytest.raises(sn.InputError, match="weighs them by population"):
        fitting.fit_many(SIRS, replace(larger, population=None), pool=True, surveys=survey, **FREE)
