import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dcsae
from dcsae.models.model import Model
from tests.table.tables import changed, count_table, normal_table

RAO_YU = "fit rao-yu panel.csv --formula 'y ~ x' --area area --time year --variance v"
QUICK = "fit fay-herriot areas.csv --formula 'y ~ x' --area area --variance v --clones limit"


@pytest.fixture(autouse=True)
def _tables(dcsae_command):
    normal_table().to_csv("panel.csv", index=False)
    normal_table(20, [2001]).to_csv("areas.csv", index=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "dcsae", "fit", "rao-yu", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--formula" in done.stdout and "typer" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "numba", "rich"}


def test_the_files_hold_what_python_gives(dcsae_command):
    code, out, err = dcsae_command(f"{RAO_YU} --level 0.9 --seed 3 --out out")
    fit = dcsae.RaoYu("y ~ x", normal_table(), area="area", time="year", variance="v").fit(seed=3)
    assert (code, err) == (0, "") and f"Status: {fit.status}" in out and "steps of 1" in out
    expected = {
        "estimates": fit.summary(0.9).reset_index(),
        "predictions": fit.predict(level=0.9),
        "diagnostics": fit.diagnostics.reset_index(),
    }
    for name, table in expected.items():
        pd.testing.assert_frame_equal(pd.read_csv(f"out/{name}.csv"), table, check_dtype=False)
    headers = [Path(f"out/{name}.csv").read_text().split()[0] for name in expected]
    assert headers[0] == "parameter,estimate,se,lower,upper,status"
    assert headers[1].startswith("area,time,direct,estimate,mspe,lower,upper,cv,sampled")
    assert headers[2] == "clones,lambda_max,lambda_ratio,ms_error,r_squared,r_hat,ess,divergences"
    record = json.loads(Path("out/fit.json").read_text())
    for name in ("status", "log_likelihood", "aic", "bic", "clones", "engine", "seed"):
        assert record[name] == getattr(fit, name)
    assert record["versions"]["dcsae"] == dcsae.__version__
    pd.testing.assert_frame_equal(dcsae.load("out/fit.nc").summary(), fit.summary())


def test_the_recorded_command_repeats_a_run_without_a_seed(dcsae_command):
    dcsae_command(QUICK.replace("limit", "10,100") + " --excel --out first")
    record = json.loads(Path("first/fit.json").read_text())
    dcsae_command(record["command"].removeprefix("dcsae"))
    first, second = contents("first"), contents("results")
    again = json.loads(second.pop("fit.json"))
    del first["fit.json"], record["seconds"], again["seconds"]
    assert first == second and record == again


def test_model_flags_reach_the_model(dcsae_command):
    flags = "--time-effects random-walk --method reml --fixed sigma2_v=0.5 --predict analytic"
    assert (
        dcsae_command(f"{RAO_YU.replace('variance', 'se')} {flags} --clones limit --out o")[0] == 0
    )
    model = dcsae.RaoYu(
        "y ~ x", normal_table(), area="area", time="year", se="v", time_effects="random_walk"
    )
    expected = model.fit("limit", method="reml", fixed={"sigma2_v": 0.5}).predict("analytic")
    pd.testing.assert_frame_equal(pd.read_csv("o/predictions.csv")[expected.columns], expected)


def test_a_doubtful_fit_exits_3_with_its_files(dcsae_command):
    table = count_table(12, [2001])
    table.assign(cases=table["cases"].where(table["g"] != "west", 0)).to_csv("c.csv", index=False)
    code, out, _ = dcsae_command(
        "fit fay-herriot c.csv --formula 'cases ~ g' --area area --family binomial --trials n "
        "--clones limit --out out"
    )
    assert code == 3 and "not_estimable" in out and "g[west]" in out
    assert {"estimates.csv", "predictions.csv", "diagnostics.csv", "fit.nc"} < set(contents("out"))


def test_bad_input_names_the_line_of_the_file(dcsae_command):
    table = changed(normal_table(), 7, y="*").to_csv(index=False)
    Path("panel.csv").write_text(f"A title\n\n{table}")
    code, out, err = dcsae_command(f"{RAO_YU} --clones limit --out out")
    assert (code, out) == (2, "") and err.count("\n") == 1 and not Path("out").exists()
    assert "'y'" in err and "line 11 (area A2, year 2003): '*'" in err and "--missing '*'" in err
    assert dcsae_command(f"{RAO_YU} --clones limit --missing '*' --out out")[0] == 0
    assert np.flatnonzero(~pd.read_csv("out/predictions.csv")["sampled"]).tolist() == [7]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--level 95", "--level"),
        ("--level nan", "--level"),
        ("--seed -1", "--seed"),
        ("--clones 10,1", "--clones"),
        ("--fixed rho", "NAME=VALUE"),
        ("--predict best", "--predict"),
        ("--predict bootstrap --replicates 5", "--replicates 39"),
        ("--decimal x", "decimal mark"),
        ("--encoding klingon", "not an encoding"),
        ("--sheet Data", "not an Excel workbook"),
        ("--trials v", "--family binomial"),
        ("--area aera", "Did you mean 'area'"),
        ("--out areas.csv", "not a folder"),
        ("--out areas.csv/deeper", "not a folder"),
        (f"--out new/{'x' * 300}", "Cannot write"),
    ],
)
def test_bad_flags_are_refused_before_fitting(dcsae_command, monkeypatch, flags, message):
    monkeypatch.setattr(Model, "fit", lambda *_, **__: pytest.fail("fitted"))
    code, _, err = dcsae_command(f"{QUICK} --out out {flags}")
    assert code == 2 and message in err
    assert sorted(os.listdir()) == ["areas.csv", "panel.csv"]


def test_results_never_replace_the_input(dcsae_command):
    Path("areas.csv").rename("estimates.csv")
    code, _, err = dcsae_command(QUICK.replace("areas.csv", "estimates.csv") + " --out .")
    assert code == 2 and "replace the input" in err


@pytest.mark.parametrize("failure", ["interrupt", "full disk", "locked file"])
def test_a_failed_run_leaves_earlier_results_whole(dcsae_command, monkeypatch, failure):
    dcsae_command(f"{QUICK} --seed 1 --excel --out out")
    before, replace = contents("out"), os.replace

    def save(fit, path):
        raise KeyboardInterrupt if failure == "interrupt" else OSError(28, "No space left")

    def replace_unless_locked(source, target):
        if Path(source) == Path("out/predictions.csv"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    if failure == "locked file":
        monkeypatch.setattr(os, "replace", replace_unless_locked)
    else:
        monkeypatch.setattr(dcsae.Fit, "save", save)
    assert dcsae_command(f"{QUICK} --level 0.5 --out out")[0] not in (0, 3)
    assert contents("out") == before


@pytest.fixture
def interruptible():
    """A background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_waits_until_the_files_are_all_in_place(dcsae_command, monkeypatch):
    dcsae_command(f"{QUICK} --seed 1 --level 0.5 --out expected")
    dcsae_command(f"{QUICK} --seed 1 --out out")
    replace = os.replace

    def interrupted(source, target):
        replace(source, target)
        if Path(target) == Path("out/estimates.csv"):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", interrupted)
    assert dcsae_command(f"{QUICK} --seed 1 --level 0.5 --out out")[0] not in (0, 3)
    assert contents("out") | {"fit.json": None} == contents("expected") | {"fit.json": None}


def test_only_unchanged_earlier_results_are_removed(dcsae_command):
    dcsae_command(f"{QUICK} --excel --out out")
    Path("out/notes.txt").write_text("mine")
    dcsae_command(f"{QUICK} --out out")
    assert "results.xlsx" not in contents("out") and contents("out")["notes.txt"] == b"mine"
    dcsae_command(f"{QUICK} --excel --out out")
    Path("out/results.xlsx").write_text("edited")
    dcsae_command(f"{QUICK} --out out")
    assert contents("out")["results.xlsx"] == b"edited"


def test_labels_are_unchanged_and_stay_text(dcsae_command):
    labels = ["01001", "1001", "NA", "=1+1", "<b>x</b>", "#N/A", "1E5", "1.10", "1.1", "Doña Ana"]
    normal_table(10, [2001]).assign(area=labels).to_csv("areas.csv", index=False)
    assert dcsae_command(f"{QUICK} --excel --out out")[0] == 0
    predictions = pd.read_csv("out/predictions.csv", dtype={"area": str}, keep_default_na=False)
    assert predictions["area"].tolist() == [label.replace("=", "'=") for label in labels]
    assert dcsae.load("out/fit.nc").predict()["area"].tolist() == labels
    sheet = openpyxl.load_workbook("out/results.xlsx")["predictions"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(x, "s") for x in labels]
    np.testing.assert_allclose([cell.value for cell in sheet["C"][1:]], predictions["estimate"])


@pytest.mark.slow
def test_accents_under_an_ascii_locale():
    normal_table(20, [2001]).rename(columns={"x": "année"}).to_csv("areas.csv", index=False)
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    line = QUICK.replace("y ~ x", "y ~ année") + " --out out"
    command = [sys.executable, "-m", "dcsae", *shlex.split(line)]
    subprocess.run(command, env=os.environ | locale, check=True)
    assert "année" in pd.read_csv("out/estimates.csv")["parameter"].tolist()


@pytest.mark.slow
def test_the_demo(dcsae_command):
    code, out, _ = dcsae_command("demo")
    assert code == 0 and "simulated" in out
    assert len(pd.read_csv("dcsae-demo/predictions.csv")) == 56 * 10
