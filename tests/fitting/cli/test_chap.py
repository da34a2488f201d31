"""The MLproject's commands, called as CHAP's command-line runner calls them."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from support import approx, country

from fitting.cli import main

PLACES = {"007": 0.2, "NA": 0.3, "no counts": 0.2, "zeros": 0.2}
FILES = {name: f"{name}.csv" for name in ("train_data", "historic_data", "future_data", "out_file")}


def call(words, status=0):
    with pytest.raises(SystemExit) as stop:
        main(words)
    assert stop.value.code == status


def test_train_and_predict_give_finite_samples_for_every_future_row(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my {model}.py").write_text("from support import SIRS\n")
    flags = ["--model", "my {model}.py:SIRS", "--free", "beta,eps,reporting", "--start", "initial"]
    call(["chap", "--out", "project", "--starts", "2", *flags])
    commands = re.findall(r"command: (.*)", (tmp_path / "project/MLproject").read_text())
    train, predict = (
        shlex.split(json.loads(c).format(model="model", **FILES))[3:] for c in commands
    )
    monkeypatch.chdir("project")

    cases = country(PLACES, np.random.default_rng(0))
    table = pd.DataFrame(
        {
            "time_period": cases.start.astype("datetime64[M]").astype(str),
            "rainfall": 90.0,
            "disease_cases": cases.values * np.repeat([1, 1, np.nan, 0], 72),
            "population": 1e5,
            "location": cases.location,
        }
    )
    period = table["time_period"]
    table[period < "2005"].to_csv("train_data.csv")
    table[period < "2006-10"].to_csv("historic_data.csv")
    future = table[period >= "2006-10"].sample(frac=1, random_state=0)
    future.drop(columns="disease_cases").to_csv("future_data.csv")
    call(predict, status=2)  # not trained yet
    call(train)
    call(predict)

    found = pd.read_csv("out_file.csv", dtype={"location": str}, keep_default_na=False)
    assert list(found)[:3] == ["time_period", "location", "sample_0"]
    assert found.iloc[:, :2].to_numpy().tolist() == future[list(found)[:2]].to_numpy().tolist()
    samples, seen = found.iloc[:, 2:].to_numpy(float), future["disease_cases"].to_numpy()
    assert np.isfinite(samples).all() and (samples >= 0).all()
    known = ~np.isnan(seen)
    assert np.median(samples[known], axis=1) == approx(seen[known], rel=0.4)


@pytest.mark.parametrize("words", ["chap", "chap train only.csv", "chap a b", "chap train a.csv m"])
def test_a_wrong_call_is_explained(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    call(words.split(), status=2)
    assert capsys.readouterr().err.startswith("Error: ") and not list(tmp_path.iterdir())
