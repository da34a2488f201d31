import json
import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import QUICK, SIRS, monthly_cases

import fitting
import seasonal as sn
from fitting.studies import locations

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
    out, attempt, calls = tmp_path / "out", locations._fitted, []

    def interrupted(request, warm):
        calls.append(request.series.locations[0])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return attempt(request, warm)

    monkeypatch.setattr(locations, "_fitted", interrupted)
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
        text, pictures = re.subn(r'"data:image/png;base64,[\w+/=]+"', "PICTURE", path.read_text())
        assert pictures and text.rstrip().endswith("</html>")
        assert not re.search(
            r"<script|<link|http|//|url\(|@import|href=|src(set)?=(?!PICTURE)", text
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


def test_a_fit_that_loses_to_monthly_means_is_marked(fit):
    means = replace(fit.scores["monthly means"], aic=fit.aic - 1)
    fits = fitting.Fits(
        {"a": fit, "b": replace(fit, scores=fit.scores | {"monthly means": means})}, {}
    )
    assert fits.to_frame()["loses_to_monthly_means"].tolist() == [False, True]
    assert ["WORSE" in line for line in str(fits).splitlines()[-2:]] == [False, True]
