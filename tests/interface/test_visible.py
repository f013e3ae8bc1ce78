"""What editors and mypy see of the package is what the manual documents."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import dcsae
from tests.interface import surface

ROOT = Path(__file__).parents[2]
PROGRAM = """import dcsae
table = dcsae.datasets.health_panel()
fit = dcsae.RaoYu("y ~ x", table, area="area", time="year", family="poisson").fit()
fit.aggregate("region", weights="n").to_csv("totals.csv")
dcsae.load("fit.nc").predict(level=0.9)
dcsae.RaoYu("y ~ x", table, area="area", time="year", famly="poisson")  # wrong
fit.aggregate(weigths="n")  # wrong
fit.agregate()  # wrong
dcsae.Typo  # wrong
"""


def test_the_names_that_editors_see_are_those_that_load():
    tree = ast.parse(Path(dcsae.__file__).read_text())
    (static,) = (node.body for node in tree.body if isinstance(node, ast.If))
    homes = {alias.name: node.module for node in static for alias in node.names}
    assert {name for name, home in homes.items() if home != "dcsae"} == set(dcsae.__all__)
    assert {name: homes[name] for name in dcsae.__all__} == dcsae._HOMES
    assert set(homes) - set(dcsae.__all__) == set(dcsae._MODULES)


def test_fits_and_models_show_only_documented_members():
    page = (ROOT / "docs" / "api.md").read_text()
    shown = {name for fit in surface.fits().values() for name in [*dir(fit), *dir(fit.model)]}
    public = {name for name in shown if not name.startswith("_")}
    assert {"aggregate", "simulate"} <= public
    assert {n for n in public if f"`{n}`" not in page and f"`{n}(" not in page} == set()


@pytest.mark.slow
def test_mypy_finds_the_misspellings_and_nothing_else(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    found = subprocess.run(
        [sys.executable, "-m", "mypy", str(program)], cwd=ROOT, capture_output=True, text=True
    )
    flagged = {int(line.split(":")[1]) for line in found.stdout.splitlines() if "error:" in line}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert flagged == {number for number, line in lines if line.endswith("# wrong")}, found.stdout
