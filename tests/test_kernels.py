"""Where compiled code is kept, shown on a copy of the package with two kernels of its own."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dcsae import kernels
from tests.shared import ROOT

INNER = "from dcsae.kernels import kernel\n@kernel\ndef inner():\n    return {}\n"
OUTER = (
    INNER.replace("def inner", "def outer")
    .format("inner()")
    .replace("@kernel", "from dcsae.inner import inner\n@kernel")
)


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "dcsae"
    package.mkdir()
    shutil.copy(ROOT / "dcsae" / "kernels.py", package)
    for name, text in {"__init__": "", "inner": INNER.format(1), "outer": OUTER}.items():
        (package / f"{name}.py").write_text(text)

    def run(**environment):
        command = [sys.executable, "-B", "-c", "from dcsae.outer import outer; print(outer())"]
        environment = os.environ | {"NUMBA_CACHE_DIR": ""} | environment
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout.strip(), done.stderr

    return run


def test_a_kernel_is_compiled_once_and_again_when_one_that_it_calls_changes(run, tmp_path):
    value, said = run()
    assert value == "1" and said.count("compiling") == 1
    assert run() == ("1", "")
    (tmp_path / "dcsae" / "inner.py").write_text(INNER.format(2))
    assert run() == ("2", said)
    assert len(list((tmp_path / "dcsae" / "__pycache__").iterdir())) == 1


@pytest.mark.parametrize(
    ("statement", "expression"),
    [
        ("from dcsae.far.middle import HALF", "2 * HALF"),
        ("from dcsae.far import (\n    middle as m,\n)", "2 * m.HALF"),
        ("import dcsae.far.middle", "2 * dcsae.far.middle.HALF"),
    ],
)
def test_a_kernel_follows_a_constant_through_files_without_kernels(
    run, tmp_path, statement, expression
):
    package = tmp_path / "dcsae"
    (package / "far").mkdir()
    (package / "far" / "__init__.py").write_text("WHOLE = 1")
    (package / "far" / "middle.py").write_text("from dcsae.far import WHOLE\nHALF = WHOLE / 2")
    (package / "inner.py").write_text(f"{statement}\n{INNER.format(expression)}")
    assert run()[0] == "1.0"
    (package / "far" / "__init__.py").write_text("WHOLE = 3")
    assert run()[0] == "3.0"


def test_an_edit_that_no_kernel_can_see_compiles_nothing(run, tmp_path):
    run()
    (tmp_path / "dcsae" / "words.py").write_text("from dcsae.inner import inner")
    assert run() == ("1", "")


def test_whatever_a_watched_file_imports_is_watched():
    """The package reads imports by a pattern, for speed. Here Python's own parser reads them."""
    watched = kernels._watched()
    assert {"quadrature.py", "binomial.py"} <= {path.name for path in watched}
    for path, text in watched.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                start = [node.module] if isinstance(node, ast.ImportFrom) else []
                for name in (*start, *(".".join([*start, each.name]) for each in node.names)):
                    place = kernels._PACKAGE.parent.joinpath(*name.split("."))
                    files = filter(Path.exists, [place.with_suffix(".py"), place / "__init__.py"])
                    assert not name.startswith("dcsae") or {*files} <= {*watched}, (path, name)


def test_kernels_run_where_nothing_can_be_written(run, tmp_path):
    blocked = tmp_path / "dcsae" / "__pycache__"
    blocked.write_text("A file where the folder belongs stops even the superuser.")
    value, said = run(XDG_CACHE_HOME=str(blocked), NUMBA_CACHE_DIR=str(blocked))
    assert value == "1" and "set NUMBA_CACHE_DIR" in said
