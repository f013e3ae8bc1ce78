import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dcsae
from tests.publishing import examples as ex
from tests.table.tables import normal_table

FIT = "--formula 'y ~ x' --area area --clones limit --seed 1 --out out"
COUNTS = f"fit rao-yu t.csv {FIT} --time year --family binomial --trials n"


def write_counts():
    table = ex.count_fit()[0]
    table = table.assign(region=table["region"].map({"east": "01", "north": "02", "west": "NA"}))
    table["cases"] = (table["people"] * table["truth"]).groupby(table["year"]).transform("sum")
    table.to_csv("t.csv", index=False)
    return table


def test_every_table_is_the_one_that_python_gives(dcsae_command):
    table = write_counts()
    code, out, _ = dcsae_command(
        f"{COUNTS} --per 1000 --threshold 150 --cv-limits 0.25,0.35 --group-by region --weights "
        "people --change difference --change-from 2001 --benchmark-total cases --checks --excel"
    )
    assert code == 0
    assert "caution above a CV of 0.25" in out
    record = json.loads(Path("out/fit.json").read_text())
    assert (record["per"], record["threshold"], record["cv_limits"]) == (1000, 150, [0.25, 0.35])
    fit, flags = dcsae.load("out/fit.nc"), {"per": 1000, "reliability": (0.25, 0.35)}
    expected = {
        "predictions": fit.predict(threshold=150, **flags),
        "aggregates": fit.aggregate("region", weights="people", threshold=150, **flags),
        "changes": fit.change(2001, per=1000),
        "aggregate_changes": fit.aggregate_change("region", 2001, weights="people", per=1000),
        "benchmarked": fit.benchmark("cases", weights="people", **flags),
        "direct_comparison": fit.compare_direct(fit.predict(per=1000)),
    }
    for name, frame in expected.items():
        assert Path(f"out/{name}.csv").read_text() == frame.to_csv(index=False), name
    assert set(expected["aggregates"]["group"]) == {"01", "02", "NA"}
    residuals = pd.read_csv("out/residuals.csv")
    np.testing.assert_allclose(residuals["direct"], 1000 * table["y"] / table["n"])


@pytest.mark.parametrize("model", ["fay-herriot t.csv", "functional t.csv --time year"])
def test_the_other_models_transform_and_aggregate(dcsae_command, model):
    table = ex.normal_table(years=1 if model.startswith("fay") else 6)
    table.assign(y=table["y"] / 20).to_csv("t.csv", index=False)
    flags = "--transform arcsine --effective-size people --aggregate total --weights equal"
    assert dcsae_command(f"fit {model} {FIT} {flags}")[0] == 0
    assert json.loads(Path("out/fit.json").read_text())["transform"] == "arcsine"
    totals, rows = (pd.read_csv(f"out/{name}.csv") for name in ("aggregates", "predictions"))
    assert totals["estimate"].sum() == pytest.approx(rows["estimate"].sum())


def test_cautions_are_printed_and_recorded(dcsae_command):
    write_counts().iloc[1:].to_csv("t.csv", index=False)
    out = dcsae_command(f"{COUNTS} --aggregate mean --weights people --change ratio")[1]
    assert out.count("Warning: Some areas have no row") == 1
    assert "Some areas have no row" in json.loads(Path("out/fit.json").read_text())["warnings"][-1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--per 0", "per must be"),
        ("--threshold 150", "units of the estimates"),
        ("--cv-limits 0.2", "two fractions"),
        ("--group-by region", "--weights"),
        ("--weights people", "needs --aggregate"),
        ("--change-from 2001", "needs --change"),
        ("--change ratio --change-to 1990", "table's times"),
        ("--change ratio --predict bootstrap", "joint draws"),
        ("--benchmark-exact", "needs --benchmark-total"),
        ("--benchmark-total x --weights people", "several targets"),
        ("--transform log", "its own link"),
    ],
)
def test_bad_flags_are_refused_before_the_fit(dcsae_command, monkeypatch, flags, message):
    write_counts()
    monkeypatch.setattr(dcsae.RaoYu, "fit", None)
    code, _, errors = dcsae_command(f"{COUNTS} {flags}")
    assert (code, Path("out").exists()) == (2, False)
    assert message in " ".join(errors.split())


def test_validation_is_written_and_shown_in_the_annex(dcsae_command):
    normal_table(20).to_csv("panel.csv", index=False)
    line = "fit rao-yu panel.csv --formula y~x --area area --time year --variance v --seed 1"
    code, out, _ = dcsae_command(f"{line} --clones limit --validate --out o")
    assert code == 0 and "of what was held out" in out
    written = pd.read_csv("o/validation.csv")
    pd.testing.assert_frame_equal(written, dcsae.load("o/fit.nc").validate(), check_dtype=False)
    page = Path("o/report.html").read_text("utf-8")
    assert page.index("Model checks</h") < page.index("of what was held out")
