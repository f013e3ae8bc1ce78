"""The one table of options, as Python, the command line and a type checker see it."""

import inspect
import re
import subprocess
import sys
from pathlib import Path
from typing import Annotated, TypedDict, Unpack

import pytest
import typer
from typer.testing import CliRunner

import dcsae
from dcsae import options
from dcsae.cli.flags import with_groups
from dcsae.families.links import TRANSFORMS
from dcsae.models import links, rao_yu
from dcsae.table.prepare import FAMILIES
from tests.table.tables import normal_table

ROOT = Path(__file__).parents[1]
NORMAL = {"area": "area", "variance": "v"}


class Extra(TypedDict, total=False):
    rounded_to: Annotated[int, options.Option("The base.", "N", int, 1)]
    zero: Annotated[list[str], options.several("A mark for 0.", "MARK")]
    way: Annotated[str | None, options.Option("How.", choices=("at_random", "plainly"))]


def test_one_entry_gives_a_keyword_and_a_flag():
    seen = []

    @options.with_options
    def build(**given: Unpack[Extra]):
        seen.append(given)

    def command(*, given: Extra):
        build(**given)

    app = typer.Typer()
    app.command()(with_groups(command))
    CliRunner().invoke(app, [])
    CliRunner().invoke(app, ["--rounded-to=5", "--zero=-", "--zero=nil", "--way=at-random"])
    assert seen == [
        {"rounded_to": 1, "zero": (), "way": None},
        {"rounded_to": 5, "zero": ["-", "nil"], "way": "at_random"},
    ]
    with pytest.raises(dcsae.InputError, match="way must be one of at_random, plainly"):
        build(way="up")
    with pytest.raises(TypeError, match="'rounded'"):
        build(rounded=5)


@pytest.mark.parametrize("name", ["Model", "RaoYu", "FayHerriot", "Functional", "read_table"])
def test_every_keyword_is_described(name):
    function = getattr(dcsae, name)
    texts = function.__doc__ + ("" if name == "read_table" else dcsae.Model.__doc__)
    headings = re.findall(r"^ {4}([a-z_, ]+)(?: :|$)", texts, re.M)
    described = set(re.split(r"[, ]+", " ".join(headings)))
    assert set(inspect.signature(function).parameters) <= described


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("family", FAMILIES),
        ("transform", TRANSFORMS),
        ("spatial", [*links.SPATIAL, "none"]),
        ("space_time", links.SPACE_TIME),
        ("time_effects", rao_yu.TIME_EFFECTS),
    ],
)
def test_the_choices_are_the_parts_that_exist(name, known):
    assert set(options.entries(options.RaoYuOptions)[name][0].choices) == set(known)


def test_a_model_shows_only_the_members_that_the_manual_teaches():
    table, manual = normal_table(8, range(8)), " ".join(map(Path.read_text, ROOT.glob("docs/*.md")))
    for model in (
        dcsae.Model("y ~ x", table, time="year", effects=[], **NORMAL),
        dcsae.RaoYu("y ~ x", table, time="year", **NORMAL),
        dcsae.Functional("y ~ x", table, time="year", **NORMAL),
        dcsae.FayHerriot("y ~ x", normal_table(20, [1]), **NORMAL),
    ):
        shown = {name for name in dir(model) if not name.startswith("_")}
        assert {"fit", "notes", "simulate", "to_pymc"} <= shown
        assert [name for name in shown if not re.search(rf"(`|model\.){name}\b", manual)] == []
        assert "with_result" not in shown and callable(model.with_result)


CALLS = """\
import pandas as pd
from dcsae.families import Poisson
from dcsae.files.read import read_table
from dcsae.models.fay_herriot import FayHerriot
from dcsae.models.functional import Functional
from dcsae.models.model import Model
from dcsae.models.rao_yu import RaoYu

t = pd.DataFrame()
RaoYu("y ~ 1", t, area="a", time="t", family="poisson", exposure=1.0, season=True)
RaoYu("y ~ 1", t, area="a", time="t", famly="poisson")  # wrong
RaoYu("y ~ 1", t, area="a", time="t", overlap="5")  # wrong
Model("y ~ 1", t, area=["a", "b"], effects=[], family=Poisson())
Model("y ~ 1", t, area="a", effects=[], spatial="sar")  # wrong
FayHerriot("y ~ 1", t, area="a", se="s", clusters=3, combine=True)
FayHerriot("y ~ 1", t, area="a", time="t")  # wrong
Functional("y ~ x", t, area="a", time="t", knots=3, process={"x": None})
Functional("y ~ x", t, area="a", time="t", nots=3)  # wrong
read_table("a.csv", missing=["*", -9], where={"sex": "F"})
read_table("a.csv", mising="*")  # wrong
"""


@pytest.mark.slow
def test_mypy_rejects_exactly_the_wrong_calls(tmp_path):
    (script := tmp_path / "calls.py").write_text(CALLS)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(script)]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    refused = {int(line) for line in re.findall(r"calls\.py:(\d+): error", printed)}
    assert refused == {n for n, line in enumerate(CALLS.splitlines(), 1) if "# wrong" in line}
