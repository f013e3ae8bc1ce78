from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.models.functional.tables import bending_table, fit_of

FIT = "fit functional t.csv --formula 'y ~ x' --area area --time time --variance d --out out"
TABLE = bending_table()


@pytest.fixture(autouse=True)
def _table(dcsae_command):
    TABLE.to_csv("t.csv", index=False)


def test_the_files_hold_what_python_gives(dcsae_command):
    code, _, errors = dcsae_command(
        f"{FIT} --clones limit --seed 1 --method reml --predict analytic --knots 4,8.5 --degree 2 "
        "--constant x --process independent --process x=none --area-effect --no-centre "
        "--test-constancy intercept --test-replicates 19 --family normal"
    )
    assert code == 0, errors
    fit = fit_of(
        TABLE,
        method="reml",
        knots=[4, 8.5],
        degree=2,
        constant="x",
        process={"Intercept": "independent", "x": None},
        area_effect=True,
        centre=False,
    )
    for name in ("curves", "area_curves", "scaled_residuals", "mse_terms"):
        written, expected = pd.read_csv(f"out/{name}.csv"), getattr(fit, name)()
        assert list(written) == list(expected)
        assert_allclose(written.select_dtypes("number"), expected.select_dtypes("number"), 1e-5)
    test = pd.read_csv("out/constancy.csv").iloc[0]
    assert (test.terms, test.p_value) == ("Intercept", 0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--knots 4,99", "strictly between"),
        ("--knots ,", "--knots takes"),
        ("--process arma", "'arma'"),
        ("--process ar1 --process none", "two processes"),
        ("--constant x --test-constancy x", "declared constant"),
        ("--test-constancy z", "'z'"),
        ("--family poisson", "normal"),
    ],
)
def test_bad_flags_exit_2_and_write_nothing(dcsae_command, flags, message):
    code, _, errors = dcsae_command(f"{FIT} {flags}")
    assert code == 2 and message in errors
    assert not Path("out").exists()
