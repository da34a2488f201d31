import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import approx

import fitting
import seasonal as sn
from fitting.cli import main
from seasonal.tables import example_path
from seasonal.tables.writing import csv_text

MODEL_FILE = "from support import SIRS\n\ndef model():\n    return SIRS\n"
WET_MODEL = """
import seasonal as sn
from support import SIRS

model = sn.with_effect(SIRS, "beta", "rainfall").replace(free="beta", levers={"biting": "beta"})
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MODEL_FILE)

    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return out if status == 0 else err

    return run


def test_the_default_fit_follows_phalombe_and_forecasts_again(run, tmp_path):
    out = run("fit --example malawi --location Phalombe --out demo")
    assert "time-averaged R0" in out and "monthly means" in out
    saved = json.loads((tmp_path / "demo/result.json").read_text())
    assert saved["converged"] and saved["format_version"] == 3 and saved["r0"] > 0
    table = pd.read_csv(tmp_path / "demo/fitted.csv")
    assert list(table) == ["start", "end", "observed", "fitted"] and len(table) == 96
    by_month = table.groupby(table["start"].str[5:7])["observed"].transform("mean")
    assert table["observed"].corr(table["fitted"]) > 0.85 > 0.7 > table["observed"].corr(by_month)
    assert (tmp_path / "demo/report.html").read_text().count("<img") == 8
    assert "--location Phalombe --model endemic" in " ".join(out.split())
    forecast = fitting.load(tmp_path / "demo").forecast(3)
    assert (forecast["q05"] > 1000).all() and (forecast["q95"] < 40_000).all()


def test_adam_alone_recovers_thermal_and_surveys_alone_calibrate_it(run, tmp_path):
    truth = {"alpha": 0.15, "Lambda": 0.595, "gamma_h": 0.02}
    edges = np.arange("2001-01", "2005-02", dtype="datetime64[M]").astype("datetime64[D]")
    counts = sn.simulate(sn.models.thermal(), edges, truth, totals="onset").totals["onset"][1:]
    pd.DataFrame({"month": edges[:-1].astype("datetime64[M]").astype(str), "cases": counts}).to_csv(
        "onsets.csv", index=False
    )
    run(
        "fit onsets.csv --model thermal --free alpha,Lambda,gamma_h --likelihood squares "
        "--start initial --starts 2 --optimiser adam --out adam"
    )
    fit = fitting.load("adam")
    assert {name: fit.optimum[name] for name in truth} == approx(truth, rel=0.01)
    assert fit.optimiser == "adam"
    assert len(fit.loss) > 100

    (tmp_path / "surveys.csv").write_text("date,positive,examined\n2010,30,2000\n")
    out = run("fit --surveys surveys.csv --model mine.py:model --free beta --starts 1 --out alone")
    assert "fitted to surveys" in out
    assert fitting.load("alone").survey_fitted == approx([0.015], rel=0.05)


def test_a_doubt_about_the_rain_is_printed_once_and_heads_every_report(run, tmp_path, capsys):
    table = pd.read_csv(example_path("malawi")).query("location == 'Phalombe'")
    table.assign(rainfall=table["rainfall"] / 30).to_csv("dry.csv", index=False)
    (tmp_path / "wet.py").write_text(WET_MODEL)
    for command in (
        "inspect dry.csv --csv",
        "fit dry.csv --model wet.py:model --bounds beta=0.15:0.4 --starts 1 --out fit",
        "r0 fit --model wet.py:model",
        "r0 --climate dry.csv --model wet.py:model",
        "forecast fit --model wet.py:model --out forecast",
        "plan fit --model wet.py:model --intervention bed_nets --out plan",
    ):
        with pytest.raises(SystemExit):
            main(command.split())
        assert capsys.readouterr().err.count("--rainfall-unit mm/day") == 1, command
    for folder in ("fit", "forecast", "plan"):
        first = (tmp_path / folder / "report.html").read_text().split("<h2")[1]
        assert "Check the input" in first and "--rainfall-unit mm/day" in first, folder


def test_a_saved_fit_is_mapped_and_planned_from_its_own_level(run, tmp_path):
    released = Path(__file__).parents[2] / "released/format1"
    fit = fitting.load(released)
    run(f"map {released} --example malawi --out map")
    assert pd.read_csv("map/r0.csv", index_col="location")["r0"]["Phalombe"] == approx(fit.r0)
    assert "does not determine R0" in (tmp_path / "map/report.html").read_text()
    run(f"plan {released} --intervention bed_nets --out plan")
    plan = json.loads((tmp_path / "plan/plan.json").read_text())
    assert plan["cases_before"] == approx(fit.fitted.sum() / 8, rel=1e-3)
    assert any("gives 1.56 times the cases" in warning for warning in plan["warnings"])
    assert plan["averted"]["low"] < plan["cases_before"] - plan["cases"] < plan["averted"]["high"]
    assert plan["averted"]["value"] == approx(plan["cases_before"] - plan["cases"])


def test_ones_own_model_from_fit_to_comparison(run, tmp_path, cases):
    (tmp_path / "cases.csv").write_text(csv_text(cases.to_frame()))
    command = (
        "fit cases.csv --model mine.py:model --start initial --starts 3 --free beta,eps,reporting"
    )
    first = run(f"{command} --out a")
    assert "90% interval for R0" in first and run(f"{command} --out a") == first
    assert "--overwrite" in run(f"{command} --seed 1 --out a", 2)
    assert "did not converge" in run(
        f"{command} --starts 1 --set beta=3 --max-iterations 1 --out b", 3
    )
    assert not fitting.load(tmp_path / "b").converged
    assert run("compare a b").splitlines()[2].startswith("model (a)")
    assert "and its total" in run("forecast a --model mine.py:model --horizon 4 --out ahead")
    assert len(pd.read_csv(tmp_path / "ahead/forecast.csv")) == 4
    assert "report would be lost" in run("forecast a --out a --overwrite", 2)
    assert "AR(1)" in run(f"{command.replace('fit', 'backtest')} --origins 2 --out c")


def test_r0_simulate_inspect_map_and_plan(run, tmp_path):
    found = json.loads(run("r0 --model thermal --set alpha=0.4 --json"))
    assert (found["r0"], found["r0_averaged"]) == approx((2 * 1.518246, 2 * 0.759024))
    path = pd.read_csv(io.StringIO(run("simulate --model thermal --days 20")))
    assert len(path) == 21 and path["I_h"][0] == 200 and path["onset"][1] > 0
    assert "Chikwawa, Dedza, Phalombe" in run("inspect --example malawi")
    assert run("inspect --example malawi --csv").startswith("location,start,end,cases,population,")
    run("map --example malawi --model thermal --warming 0,1 --out map")
    table = pd.read_csv(tmp_path / "map/r0.csv").set_index(["location", "warming"])
    one = json.loads(run("r0 --model thermal --example malawi --location Dedza --json"))
    assert table["r0"]["Dedza", 0] == approx(one["r0"]) and "mean year" in one["r0_basis"]
    run("plan --model thermal --intervention bed_nets:efficacy=0.8 --out plan")
    plan = json.loads((tmp_path / "plan/plan.json").read_text())
    assert plan["least_coverage"] == approx((1 - 1 / 1.518246) / 0.8, rel=1e-5)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("r0 --model termal", "Did you mean 'thermal'"),
        ("r0 --model thermal --set alfa=1", "Did you mean 'alpha'"),
        ("r0 --model thermal --set alpha", "NAME=VALUE"),
        ("r0 --model thermal --set alpha=-1", "'alpha' is negative"),
        ("r0 --model thermal --set alpha=nan", "'alpha' is NaN"),
        ("r0 --model lifecycle --example malawi --location Dedza", 'rates="climate"'),
        ("r0 --model mine.py:modle", "Did you mean 'model'"),
        ("r0 --model absent.py:model", "no file absent.py"),
        ("fit absent.csv --out x", "absent.csv"),
        ("fit --out x", "--example malawi"),
        ("fit --example malawi --location Blantyre --out x", "Chikwawa, Dedza, Phalombe"),
        ("fit --example malawi --location Dedza --out mine.py/x", "not a writable folder"),
        ("fit --example malawi --prior m=3:1 --out x", "--prior m: A prior is a 90% interval"),
        ("fit --example malawi --prior m=3 --out x", "NAME=LOW:HIGH"),
        ("fit --example malawi --covariate nets --out x", "Unknown --covariate 'nets'"),
        ("fit --example malawi --surveys absent.csv --out x", "absent.csv"),
        ("fit --example malawi --surveys x/surveys.csv --out x", "would write over"),
        ("r0 --model endemic --preset vivax", "no presets"),
        ("map . --out x", "Give the weather to map the fit over"),
        ("plan --model thermal --out x", "would do nothing"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, command, message):
    assert message in run(command, 2)
    assert not (tmp_path / "x").exists()


def test_the_command_prints_no_traceback(tmp_path):
    (tmp_path / "broken.py").write_text("import seasonal\nmodel = 1 / 0\n")
    command = [sys.executable, "-m", "fitting.cli", "r0", "--model", f"{tmp_path}/broken.py:model"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "line 2: ZeroDivisionError" in done.stderr
    assert "Traceback" not in done.stderr
