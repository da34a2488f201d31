import dataclasses
import json
import os

import numpy as np
import pandas as pd
import pytest
from support import SIRS, monthly_cases

import fitting
import seasonal as sn
from fitting import locations
from fitting.storage import plain

QUICK = {"free": ["beta", "eps", "reporting"], "start": "initial", "starts": 3}


def test_a_saved_fit_reloads_whole_and_forecasts_the_same(fit, tmp_path):
    fit.save(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["fitted.csv", "report.html", "result.json"]
    loaded = fitting.load(tmp_path, SIRS)
    for field in dataclasses.fields(fit):
        if field.name != "base":
            assert plain(getattr(loaded, field.name)) == plain(getattr(fit, field.name)), field.name
    pd.testing.assert_frame_equal(loaded.forecast(4), fit.forecast(4))
    loaded.save(tmp_path)  # the same result again is no loss
    bare = fitting.load(tmp_path)
    assert bare.summary() == fit.summary()
    with pytest.raises(sn.InputError, match="your own code"):
        bare.forecast(1)
    with pytest.raises(sn.InputError, match="not the model that was fitted"):
        fitting.load(tmp_path, sn.models.thermal())


def test_an_earlier_result_survives_a_refusal_and_a_failed_write(fit, tmp_path, monkeypatch):
    fit.save(tmp_path)
    before = {p.name: p.read_bytes() for p in tmp_path.iterdir()}
    other = dataclasses.replace(fit, r0=9.0)
    with pytest.raises(sn.InputError, match="--overwrite"):
        other.save(tmp_path)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(sn.InputError, match="No space left"):
        patch.setattr(os, "fsync", full_disk)
        other.save(tmp_path, overwrite=True)
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == before
    other.save(tmp_path, overwrite=True)
    assert fitting.load(tmp_path).r0 == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format_version": 1}', "damaged"),
        ('{"format_version": 99}', "Upgrade"),
    ],
)
def test_unreadable_results(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(sn.InputError, match=message):
        fitting.load(tmp_path)


HOSTILE = ["=1+1", "../up", "<script>$\\frac$"]


@pytest.fixture
def places():
    rng = np.random.default_rng(0)
    parts = [monthly_cases(rng, beta) for beta in (0.2, 0.25, 0.3)]
    columns = [
        np.concatenate([getattr(p, c) for p in [*parts, parts[0]]])
        for c in ("start", "end", "values")
    ]
    columns[2][-72:] = 0
    return sn.Cases(*columns, location=np.repeat([*HOSTILE, "Empty"], 72))


def test_many_locations_resume_and_keep_their_names_as_text(places, tmp_path, monkeypatch):
    out, attempt, calls = tmp_path / "out", locations._attempt, []

    def interrupted(model, parts):
        calls.append(parts["cases"].locations[0])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return attempt(model, parts)

    monkeypatch.setattr(locations, "_attempt", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fitting.fit_many(SIRS, places, out=out, **QUICK)
    fits = fitting.fit_many(SIRS, places, out=out, **QUICK)
    assert calls[3:] == [calls[2], "Empty"]
    assert [fits[name].r0 for name in HOSTILE] == pytest.approx([2, 2.5, 3], rel=0.1)
    assert "No case was counted" in str(fits.failures["Empty"])

    assert os.listdir(tmp_path) == ["out"] and len(list(out.glob("*/result.json"))) == 3
    table = pd.read_csv(out / "summary.csv")
    assert len(table) == 4 and not table["location"].str.startswith("=").any()
    for path in out.glob("*/report.html"):
        assert (
            "<script" not in path.read_text() and "http" not in path.read_text().split("base64")[0]
        )
    assert json.loads((out / table["folder"][0] / "result.json").read_text())["location"] == "../up"

    def doubled(t, y, p, env):
        return {
            k: type(f)(f.source, f.target, 2 * f.rate) for k, f in SIRS.flows(t, y, p, env).items()
        }

    for model, options in ((SIRS, {"seed": 1}), (SIRS.replace(flows=doubled), {})):
        with pytest.raises(sn.InputError, match="exists already"):
            fitting.fit_many(model, places, out=out, **QUICK, **options)


def test_fits_on_dask_workers_equal_the_serial_ones(places):
    serial, remote = (fitting.fit_many(SIRS, places, workers=n, **QUICK) for n in (None, 1))
    pd.testing.assert_frame_equal(remote.to_frame(), serial.to_frame())
    assert sn.r0(remote["../up"].model) == pytest.approx(serial["../up"].r0)


def test_a_plan_carries_the_fits_uncertainty_into_cases_averted(fit):
    def masks(model):
        return sn.interventions.custom(
            model, "masks", reduces="infection", coverage=0.5, efficacy=0.5
        )

    plan = fitting.plan(fit, [masks])
    assert plan.r0 == pytest.approx(0.75 * fit.r0)
    assert plan.cases_before == pytest.approx(fit.fitted[-12:].sum(), rel=0.01)
    value, low, high = plan.averted
    assert 0.5 * value < low < 0.99 * value and 1.01 * value < high < 2 * value
    assert plan.least_coverage is None
