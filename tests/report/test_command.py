import json
import shlex

import numpy as np
import pytest

from dcsae.cli import main
from tests.plots import fits
from tests.report.pages import Page
from tests.table.tables import count_table, normal_table


def run_command(line):
    with pytest.raises(SystemExit) as stopped:
        main(shlex.split(line))
    return stopped.value.code


def test_the_command_line_writes_the_report_with_its_map(tmp_path, monkeypatch, capsys):
    pytest.importorskip("geopandas")
    monkeypatch.chdir(tmp_path)
    count_table(12, [2001]).to_csv("cases.csv", index=False)
    fits.squares([f"A{i}" for i in range(2, 13)]).to_file("areas.geojson")
    line = (
        "fit fay-herriot cases.csv --formula 'cases ~ 1' --area area --family binomial --trials n "
        "--clones limit --per 1000 --title Cases --boundaries areas.geojson --seed 1"
    )
    assert run_command(f"{line} --out out") == 0
    page = Page(tmp_path / "out" / "report.html")
    record = json.loads((tmp_path / "out" / "fit.json").read_text())
    assert page.root.find(".//h1").text == "Cases"
    assert "Coefficient of variation" in page.charts()
    assert "not on the map (1): 'A1'" in page.text("map")
    assert "not on the map (1): 'A1'" in capsys.readouterr().out
    assert record["command"] in page.text("rerun")
    assert record["input_sha256"] in page.text("rerun")


def test_bad_boundaries_are_refused_before_the_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("dcsae.models.model.Model.fit")
    normal_table(12, [2001]).to_csv("y.csv", index=False)
    line = "fit fay-herriot y.csv --formula 'y ~ 1' --area area --variance v --out out"
    assert run_command(f"{line} --boundaries absent.shp") == 2
    assert run_command(f"{line} --boundary-key code") == 2
    assert "--boundaries FILE" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("report_of")
def test_doubts_are_printed_and_recorded(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = normal_table(30, range(8))
    table.assign(y=table["y"] + 3.0 * np.sin(table["year"])).to_csv("y.csv", index=False)
    line = "fit rao-yu y.csv --formula 'y ~ x' --area area --time year --variance v --clones limit"
    assert run_command(f"{line} --seed 1 --out out") == 0
    assert "Doubt: The areas move together" in capsys.readouterr().out
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["doubts"]
