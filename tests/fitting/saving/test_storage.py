import dataclasses
import os
from pathlib import Path

import pandas as pd
import pytest
from support import SIRS

import fitting
import seasonal as sn
from fitting.problem.request import Request
from fitting.saving.provenance import input_hashes
from fitting.saving.storage import plain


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


def test_a_changed_model_neither_passes_for_a_saved_result_nor_reuses_it(fit, cases, tmp_path):
    def keener(t, y, p, env):
        found = SIRS.flows(t, y, p, env)
        return found | {"infection": sn.Infection("S", "I", 1.01 * found["infection"].rate)}

    def digest(model):
        return input_hashes(Request.of(model, cases, None, fit.settings))["request"]

    fit.save(tmp_path)
    for model, changed in (
        (SIRS.replace(flows=keener), "expected cases"),
        (SIRS.replace(disease_free={"S": 1e3}), "R0"),
    ):
        with pytest.raises(sn.InputError, match=f"not the model that was fitted.*other {changed}"):
            fitting.load(tmp_path, model)
        assert digest(model) != digest(SIRS) == fit.input_hashes["request"]


def test_a_users_model_opens_what_format_1_saved_with_it():
    """Never regenerate this file."""
    folder = Path(__file__).parents[2] / "released/format1_own"
    fit = fitting.load(folder, SIRS)
    assert fit.versions["seasonal"] == "0.1.0" and fit.forecast(1)["q50"].item() > 0
